"""The linear spread of compartments that are empty, by the method that suits the model."""

import numpy as np

from agesim.analysis.equilibrium.clock_generations import ClockGenerations
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.next_generation import Generations, onset, slopes_near
from agesim.analysis.equilibrium.points import Points
from agesim.errors import ComputationError
from agesim.numerics.aliases import Array, Flags

Spread = Generations | ClockGenerations


def pathways_of(spread: Spread) -> dict[str, Array]:
    """Each one's share of R0, by point."""
    arrivals, kinds = spread.equations.arrivals, spread.equations.kinds
    names = list(dict.fromkeys(item.pathway for item in arrivals if item.pathway is not None))
    parts = [np.array([item.pathway == name for item in arrivals])[kinds] for name in names]
    return dict(zip(names, spread.shares(parts), strict=True))


def spread_with(
    equations: RestEquations, points: Points, x: Array, near: Array, slopes: Array, empty: Flags, new: Flags
) -> Spread:
    """Beside the states x, with the slopes of the states `near`. The terms `new` begin a generation."""
    flows = onset(equations, points, near, empty, slopes)
    if equations.clocks:
        return ClockGenerations(equations, points, x, flows, empty, new)
    means = equations.means(points, equations.signal_values(points, near), empty)
    return Generations(equations, flows, means, empty, new)


def spread_near(equations: RestEquations, points: Points, x: Array, empty: Flags, new: Flags) -> Spread:
    """Of infected compartments that are empty at the states x."""
    return spread_with(equations, points, x, x, slopes_near(equations, points, x, empty), empty, new)


def near_disease_free(equations: RestEquations, points: Points, x: Array) -> Spread:
    """Points at which the slopes are undefined fail."""
    found = spread_near(equations, points, x, equations.infected, equations.is_new)
    slopes = found.flows.slopes
    for row in np.flatnonzero(np.isnan(found.r0)):
        undefined = equations.formulas.rows[np.isnan(slopes[row])].min(initial=equations.term_count)
        place = equations.arrival_of(undefined).place if undefined < equations.term_count else None
        message = "R0 is undefined: a flow has no slope at the disease-free state"
        points.fail(row, ComputationError(message, place=place))
    return found
