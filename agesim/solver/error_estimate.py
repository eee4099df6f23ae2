"""A solve with an honest error bar: it is compared with a looser one, and tightened until the two agree."""

from dataclasses import dataclass

import numpy as np

from agesim.errors import Problem
from agesim.numerics.aliases import Progress
from agesim.numerics.routine import Bindings
from agesim.scenario.checked import count
from agesim.solver.case import Case
from agesim.solver.integrator import Integrator
from agesim.solver.radau.tableau import LEFT
from agesim.solver.solution import Solution

_FINEST = 1e-13  # below this, rounding outweighs the steps' errors
_TIGHTER = 32.0
_ROUNDING = 2.0**-47  # per step; both solves may share it, so their difference cannot show it
_UNDERFLOW = 1e-280


@dataclass(frozen=True)
class Verified:
    solution: Solution  # the tighter one
    error_estimate: float
    trusted_until: float | None
    warnings: tuple[Problem, ...]


def solve_verified(
    case: Case, bindings: Bindings, end: float, tolerance: float, progress: Progress | None
) -> Verified:
    integrator, done = case.system.part(Integrator), 0.0

    def solve(local: float, share: float) -> Solution:
        nonlocal done
        began, done = done, done + share * (1 - done)
        report = progress and (lambda fraction: progress(began + fraction * (done - began)))
        return integrator.solve(case, bindings, end, local, report)

    # Beyond 1e-5 both solves could miss the same thing, and are hardly faster.
    coarse = solve(min(tolerance, 1e-5), 0.35)
    local = max(coarse.tolerance / _TIGHTER, _FINEST)
    while True:
        fine = solve(local, 0.9)
        differences = fine.differences_from(coarse)
        worst = float(differences.max())
        if worst <= tolerance or local <= _FINEST:
            break
        coarse, local = fine, max(local / _TIGHTER, _FINEST)
    warnings = [*fine.warnings, *_underflow_warnings(fine)]
    rounding = _ROUNDING * fine.steps
    if rounding > tolerance:
        message = (
            f"over {fine.steps:,} steps rounding may add up to {rounding:.0e}, which is above the tolerance"
        )
        warnings.append(Problem(message))
    if worst <= tolerance:
        return Verified(fine, max(worst, rounding), None, tuple(warnings))
    step = int(np.argmin(differences <= tolerance))
    until = float(fine.step_times[step])
    message = f"from t = {until:.6g} on the run cannot be trusted to a tolerance of {tolerance:g}"
    hint = f"The two tightest solves differ by up to {worst:.1e}. The model magnifies errors, as chaos does."
    return Verified(
        fine, float(differences[:step].max(initial=0.0)), until, (*warnings, Problem(message, None, hint))
    )


def _underflow_warnings(solution: Solution) -> list[Problem]:
    """An infection that fades out of the floating-point range could not come back."""
    compartments = [item for item in solution.system.scenario.compartments.values() if item.infected]
    indices = [solution.variables.index[count(item.name)] for item in compartments]
    infected = solution.timeline.rows[:, indices, LEFT].sum(axis=1)
    fades = (infected[1:] < _UNDERFLOW) & (infected[:-1] >= _UNDERFLOW) & (infected[:-1] < 1e-200)
    if not fades.any():
        return []
    time = solution.step_times[1 + fades.argmax()]
    message = f"near t = {time:.6g} the infected fall below {_UNDERFLOW:g} and lose their digits"
    return [
        Problem(
            message, compartments[0].place, "A later wave that grows from so few would be missed or mistimed."
        )
    ]
