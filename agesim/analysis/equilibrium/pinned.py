"""The equations of one structure's equilibria: each kept total takes the place of one that it implies."""

from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import ROUNDED_ZERO
from agesim.analysis.equilibrium.equations import Local, RestEquations
from agesim.analysis.equilibrium.points import Divided, Points
from agesim.analysis.equilibrium.starts import start_counts
from agesim.analysis.equilibrium.structure import FlowStructure, Total, memberships
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import binned, indices, row_sums, times
from agesim.numerics.sparse import added, places_in

_IMBALANCE = 1e-7  # of what passes through a compartment; a flow that the search left out makes far more


def kept_totals(equations: RestEquations, structure: FlowStructure, points: Points) -> Array:
    """By point and total of the structure. NaN if it is not known."""
    if not structure.totals:
        return np.zeros((len(points), 0))
    origins = [Total(indices([]) if x.origins is None else x.origins) for x in structure.totals]
    numbers, members = memberships(origins)
    totals = binned(numbers, start_counts(equations, points, members), len(origins))
    return np.where([total.origins is None for total in structure.totals], np.nan, totals)


class Pinned(NamedTuple):
    """By free unknown of a structure."""

    residual: Array
    jacobian: Array
    local: Local
    by_divisor: Array


def pinned_rest(
    equations: RestEquations,
    structure: FlowStructure,
    points: Points,
    x: Array,
    totals: Array,
    divided: Divided | None = None,
) -> Pinned:
    (residual, of_sites, local, _, by_divisor) = equations.rest(points, x, structure.lasting, divided)
    free = structure.free
    residual, jacobian = residual[:, free], equations.net.block(local.slopes, free, free)
    if of_sites:
        jacobian += added(of_sites).dense_block(free, free)
    if structure.totals:
        numbers, members = memberships(structure.totals)
        places, heads = places_in(free, equations.size), equations.heads[members]
        rows = places[equations.leads[[total.replaced for total in structure.totals]]]
        residual[:, rows], jacobian[:, rows] = totals - binned(numbers, x[:, heads], len(rows)), 0.0
        jacobian[:, rows[numbers], places[heads]] = -1.0
    return Pinned(residual, jacobian, local, by_divisor[:, free])


def is_saddle(equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> Flags:
    """Whether an odd number of roots are real and positive.

    The characteristic determinant is positive far to the right, and at zero it is that of −Jacobian.
    """
    any_totals = np.zeros((len(x), len(structure.totals)))
    jacobian = pinned_rest(equations, structure, points, x, any_totals).jacobian
    return np.asarray(np.linalg.slogdet(-jacobian).sign < 0)


def is_at_rest(equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> Flags:
    """Holds each state against the equations that the structure let the search leave out."""
    x = np.where(structure.pooled[equations.owners], 0.0, x)
    rest = equations.rest(points, x, structure.lasting)
    size, amounts = equations.cell_count + 1, np.abs(rest.local.amounts)  # the last is OUTSIDE
    leaving, arriving = (binned(end % size, amounts, size) for end in (equations.sources, equations.targets))
    traffic = (leaving + arriving)[:, :-1]
    allowed = _IMBALANCE * traffic + ROUNDED_ZERO * traffic.max(axis=1, keepdims=True, initial=0.0)
    balanced = np.abs(rest.residual[:, equations.leads]) <= allowed
    return np.asarray((balanced | structure.piles[equations.leads]).all(axis=1))


def with_piles(equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> Array:
    """What accumulates at these states becomes infinite."""
    if not structure.piles.any():
        return x
    arriving = equations.net.amounts(equations.amounts(points, x))[:, equations.leads] > 0
    grows = arriving | structure.in_pools_with(arriving)
    return np.where(structure.piles & grows[:, equations.owners], np.inf, x)


def take_per_head(jacobian: Array, residual: Array, y: Array, rows: Indices, heads: Indices) -> None:
    """Newton's step as if these equations were divided by the head count, so that its absence solves none."""
    per_head = times(residual[:, rows], 1 / row_sums(y[:, heads])[:, None])
    jacobian[:, rows[:, None], heads] -= per_head[..., None]
