"""Whether a run approaches an equilibrium, and how few are infected late in it."""

from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import ARRIVED, NEARING
from agesim.analysis.lyapunov.report import Counts
from agesim.analysis.simulation.run import Simulation
from agesim.errors import ComputationError
from agesim.scenario.checked import count
from agesim.solver.solution import Solution

_NEAR = 0.01  # so near, it is enough to be nearing
_CLOSING = 0.5  # otherwise the distance must fall to this from one quarter of the run to the next
_SAMPLES = 8  # in each step
_LONGER = (4, 16)  # a slow approach is followed to these multiples of the scenario's end


class Approach(NamedTuple):
    approaches: bool
    followed_to: float
    distance: float
    late_infected: float


def approach(run: Simulation, counts: Counts) -> Approach:
    """Whole quarters of the run are compared, so that the phase of an oscillation does not decide."""
    solution, longer = run.solution, list(_LONGER)
    while True:
        before, distance, infected = _late(solution, counts)
        if distance <= ARRIVED * run.tolerance or distance <= min(_NEAR, NEARING * before):
            return Approach(True, solution.end, distance, infected)
        if not longer:
            break
        try:
            end = longer.pop(0) * run.end
            solution = run.case.problem.solve(solution.bindings, end, solution.tolerance)
        except ComputationError:  # the scenario promises nothing past its end
            break
    return Approach(distance <= _CLOSING * before, solution.end, distance, infected)


def _late(solution: Solution, counts: Counts) -> tuple[float, float, float]:
    """The largest distance in the third quarter and in the last, and the fewest infected in the last.

    A count that is zero at the equilibrium is measured against its own peak.
    """
    edges = np.union1d(solution.step_times, solution.end * np.array([0.5, 0.75]))
    times = np.interp(np.arange(_SAMPLES * (len(edges) - 1) + 1) / _SAMPLES, np.arange(len(edges)), edges)
    courses = solution.values([count(name) for name in counts], times)  # by cell and time
    steady = np.concatenate([np.ravel(cells) for cells in counts.values()])[:, None]
    is_bounded, peaks = steady[:, 0] < np.inf, courses.max(axis=1, keepdims=True)
    sizes = np.where(steady, steady, np.where(peaks, peaks, 1.0))[is_bounded]
    distance, quarter = (np.abs(courses - steady)[is_bounded] / sizes).max(axis=0), 4 * times / solution.end
    compartments = solution.system.scenario.compartments
    cells = list(map(np.size, counts.values()))
    is_infected = np.repeat([compartments[name].infected for name in counts], cells)
    infected = courses[is_infected].sum(axis=0)
    late = quarter >= 3
    third = distance[(quarter >= 2) & ~late]
    return float(third.max()), float(distance[late].max()), max(float(infected[late].min()), 0.0)
