"""The state at which many populations that do not compete, such as infections in groups apart, all rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY, LEAST_SCALE
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.faces import common
from agesim.analysis.equilibrium.layout import at_ends
from agesim.analysis.equilibrium.next_generation import gains_of
from agesim.analysis.equilibrium.pinned import kept_totals, pinned_rest, take_per_head
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.spreading import spread_near
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.numerics.aliases import Array, Flags
from agesim.numerics.arclength import MOST_FALL, NEWTON_TOLERANCE
from agesim.numerics.batched import row_sums, solve
from agesim.numerics.graphs import marked

_SEED = 1e-6  # of the population, in all
_MOST_STEPS = 60


def strongest(
    equations: RestEquations,
    points: Points,
    x: Array,
    face: Flags,
    invaders: Sequence[Flags],
    population: Array,
) -> tuple[list[Flags], Array]:
    """Those that spread at the states x, and of rivals for the same hosts the fastest; and x with a few."""
    if not invaders:
        return [], x
    empty = ~face & ~np.isinf(x[:, equations.heads]).any(axis=0)
    gains = gains_of(equations, empty)
    spread = spread_near(equations, points, x, empty, gains)
    numbers = np.column_stack([spread.r0_of(own) for own in invaders])
    ranks = common(np.argsort(-numbers, axis=1, kind="stable"))
    spreads, chosen, taken = common(numbers > 1 + ACCURACY), list[Flags](), np.zeros_like(face)
    for k in ranks[spreads[ranks]]:
        hosts = marked(equations.sources[gains & at_ends(invaders[k], equations.targets)], len(face))
        if not (hosts & taken).any():
            chosen.append(invaders[k])
            taken |= hosts
    shape = spread.first_cases()
    shape *= _SEED * (population / row_sums(shape[:, equations.heads[np.any(invaders, axis=0)]]))[:, None]
    return chosen, np.where(empty[equations.owners] & (shape < population[:, None]), shape, x)


def joint_rest(
    equations: RestEquations, structure: FlowStructure, points: Points, x: Array, populations: Sequence[Flags]
) -> Array:
    """By Newton's method; NaN where that fails."""
    inside = np.any(populations, axis=0)
    structure = replace(structure, totals=tuple(total.sparing(1 * inside) for total in structure.totals))
    free, totals, going = structure.free, kept_totals(equations, structure, points), np.arange(len(x))
    is_head, owners = marked(equations.heads, equations.size)[free], equations.owners[free]
    is_pinned = marked(equations.leads[[total.replaced for total in structure.totals]], equations.size)[free]
    parts = [
        (np.flatnonzero(own[owners] & ~is_pinned), np.flatnonzero(own[owners] & is_head))
        for own in populations
    ]
    for _ in range(_MOST_STEPS):
        residual, jacobian, *_ = pinned_rest(equations, structure, points[going], x[going], totals[going])
        y = x[going][:, free]
        for rows, heads in parts:
            take_per_head(jacobian, residual, y, rows, heads)
        sizes = np.maximum(np.abs(y), LEAST_SCALE * row_sums(y[:, is_head & inside[owners]])[:, None])
        change = solve(jacobian * sizes[:, None], -residual[..., None])[..., 0]
        x[going[:, None], free] = y + np.maximum(change * sizes, np.where(y > 0, -MOST_FALL * y, -np.inf))
        if not len(going := going[np.abs(change).max(axis=1) > NEWTON_TOLERANCE]):
            break
    x[going] = np.nan
    return x
