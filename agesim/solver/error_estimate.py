"""A solve with an honest error bar: it is compared with a looser one, and tightened until the two agree."""

import math
from dataclasses import dataclass

import numpy as np

from agesim.errors import Problem
from agesim.numerics.aliases import Progress
from agesim.numerics.rounding import FINEST_TOLERANCE
from agesim.numerics.routine import Bindings
from agesim.scenario.checked import count
from agesim.solver.demand import EVERYTHING, Demand
from agesim.solver.history.timeline import LEFT
from agesim.solver.problem import PreparedProblem
from agesim.solver.solution import Solution
from agesim.solver.work_left import WorkLeft

TIGHTER = 32.0  # the second solve's error then hides little of the first's, for half as many steps again
LOOSEST = 1e-5  # beyond this both solves could miss the same thing, and are hardly faster
_ROUNDING = 2.0**-47  # per step; both solves may share it, so their difference cannot show it
_UNDERFLOW, _FADING = 1e-280, 1e-200  # to fall below the first from above the second is to be removed
_TOO_FAST = "Groups exchange people so fast that they act as one. Merge them, or slow the exchange."


@dataclass(frozen=True)
class Verified:
    solution: Solution  # the tightest one
    error_estimate: float
    trusted_until: float | None
    warnings: tuple[Problem, ...]


def solve_verified(
    problem: PreparedProblem,
    parameters: Bindings,
    end: float,
    tolerance: float,
    progress: Progress | None,
    demand: Demand,
) -> Verified:
    work = WorkLeft(progress)

    def solve(local: float, solves_left: int, looser: Solution | None = None) -> Solution:
        report = work.of_solve(solves_left, looser.step_times if looser else None)
        return problem.solve(parameters, end, local, report, demand, looser)

    coarse = solve(min(tolerance, LOOSEST), 2)
    local, agreed, worst = max(coarse.tolerance / TIGHTER, FINEST_TOLERANCE), 0.0, 0.0
    while True:
        fine = solve(local, _solves_left(worst / tolerance, local), coarse)
        differences = fine.differences_from(coarse)
        worst = float(differences.max())
        if worst <= tolerance or local <= FINEST_TOLERANCE:
            break
        coarse, looser, local = fine, local, max(local / TIGHTER, FINEST_TOLERANCE)
        if local < tolerance / TIGHTER**2:  # what was spared may have mattered after all
            demand = EVERYTHING
        # From where the two agree up to the end, as they do after a rough start, nothing need be tighter.
        first_agreed = int(np.flatnonzero(~(differences <= tolerance))[-1]) + 1
        agreed = max(agreed, float(differences[first_agreed:].max(initial=0.0)))
        demand = demand._replace(tight_until=fine.step_times[first_agreed], later_tolerance=looser)
    warnings = [*fine.warnings, *_underflow_warnings(fine)]
    rounding = _ROUNDING * fine.steps + fine.drift
    if rounding > tolerance:
        message = f"over {fine.steps:,} steps rounding may add up to {rounding:.0e}"
        hint = _TOO_FAST if 2 * fine.drift > rounding else None
        warnings.append(Problem(f"{message}, which is above the tolerance", None, hint))
    if worst <= tolerance:
        return Verified(fine, max(worst, agreed, rounding), None, tuple(warnings))
    step = int(np.argmin(differences <= tolerance))
    until = float(fine.step_times[step])
    message = f"from t = {until:.6g} on the run cannot be trusted to a tolerance of {tolerance:g}"
    hint = f"The two tightest solves differ by up to {worst:.1e}. The model may magnify errors"
    hint += ", as where it only grazes a threshold." if fine.variables.comparisons else ", as chaos does."
    warnings.append(Problem(message, None, hint))
    return Verified(fine, float(differences[:step].max(initial=0.0)), until, tuple(warnings))


def _solves_left(excess: float, local: float) -> int:
    """With the one at this tolerance, if the last two differed by so many times what is allowed."""
    gain = min(TIGHTER * local / FINEST_TOLERANCE, excess)
    return math.ceil(math.log(max(gain, 2.0), TIGHTER))


def _underflow_warnings(solution: Solution) -> list[Problem]:
    """An infection that fades out of the floating-point range could not come back."""
    compartments = [item for item in solution.system.scenario.compartments.values() if item.infected]
    numbers = solution.variables.numbers(count(item.name) for item in compartments)
    infected = solution.timeline.rows[:, numbers, LEFT].sum(axis=1)
    if min(infected.tolist()) >= _UNDERFLOW:
        return []
    fades = (infected[1:] < _UNDERFLOW) & (infected[:-1] >= _UNDERFLOW) & (infected[:-1] < _FADING)
    if not fades.any():
        return []
    time = solution.step_times[1 + fades.argmax()]
    message = f"near t = {time:.6g} the infected fall below {_UNDERFLOW:g} and lose their digits"
    hint = "A later wave that grows from so few would be missed or mistimed."
    return [Problem(message, compartments[0].place, hint)]
