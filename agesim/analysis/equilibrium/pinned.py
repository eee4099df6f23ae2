"""The equations of one structure's equilibria: each kept total takes the place of one that it implies."""

import numpy as np

from agesim.analysis.equilibrium.accuracy import ROUNDED_ZERO
from agesim.analysis.equilibrium.equations import Rest, RestEquations
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.starts import start_counts
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.numerics.aliases import Array, Flags
from agesim.numerics.batched import block, product, row_sums

_IMBALANCE = 1e-7  # of what passes through a compartment; a flow that the search left out makes far more


def kept_totals(equations: RestEquations, structure: FlowStructure, points: Points) -> Array:
    """By point and total of the structure. NaN if it is not known."""
    totals = np.full((len(points), len(structure.totals)), np.nan)
    for k, total in enumerate(structure.totals):
        if total.origins is not None:
            totals[:, k] = row_sums(start_counts(equations, points, total.origins))
    return totals


def pinned_rest(
    equations: RestEquations, structure: FlowStructure, points: Points, x: Array, totals: Array
) -> Rest:
    rest = equations.rest(points, x, structure.lasting)
    for k, total in enumerate(structure.totals):
        heads, row = equations.heads[total.members], equations.leads[total.replaced]
        rest.residual[:, row], rest.jacobian[:, row] = totals[:, k] - row_sums(x[:, heads]), 0.0
        rest.jacobian[:, row, heads] = -1.0
    return rest


def is_saddle(equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> Flags:
    """Whether an odd number of roots are real and positive.

    The characteristic determinant is positive far to the right, and at zero it is that of −Jacobian.
    """
    any_totals = np.zeros((len(x), len(structure.totals)))
    jacobian = pinned_rest(equations, structure, points, x, any_totals).jacobian
    return np.asarray(np.linalg.slogdet(-block(jacobian, structure.free, structure.free)).sign < 0)


def is_at_rest(equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> Flags:
    """Holds each state against the equations that the structure let the search leave out."""
    x = np.where(structure.pools.diagonal()[equations.owners], 0.0, x)
    rest = equations.rest(points, x, structure.lasting)
    everyone = np.arange(len(equations.names))
    touches = 1.0 * (equations.sources[:, None] == everyone) + (equations.targets[:, None] == everyone)
    traffic = product(np.abs(rest.local.amounts)[:, None], touches)[:, 0]
    allowed = _IMBALANCE * traffic + ROUNDED_ZERO * traffic.max(axis=1, keepdims=True, initial=0.0)
    balanced = np.abs(rest.residual[:, equations.leads]) <= allowed
    return np.asarray((balanced | structure.piles[equations.leads]).all(axis=1))


def with_piles(equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> Array:
    """What accumulates at these states becomes infinite."""
    if not structure.piles.any():
        return x
    arriving = equations.net.amounts(equations.local(points, x).amounts)[:, equations.leads] > 0
    return np.where(structure.piles & (arriving | arriving @ structure.pools)[:, equations.owners], np.inf, x)
