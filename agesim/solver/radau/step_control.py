"""How wide a step is, and whether it is good enough."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest
from agesim.numerics.polynomials import TINY
from agesim.solver.radau.discontinuities import next_landing, schedule_hidden_echo
from agesim.solver.radau.residual import can_shrink, is_sliding, size_of_variable
from agesim.solver.radau.state import Stepper, lean_at, shortest_step
from agesim.solver.radau.tableau import FLOOR, LEFT, NODES, STAGES, last_terms

_SAFETY = 0.85
_ROUNDING_PER_LEAN = 2.0**-9


@compiled
def aim(stepper: Stepper, stop: float) -> float:
    """Set the step's width, in equal parts if a landing is near. Returns where it ends."""
    timeline = stepper.timeline
    began, target = timeline.times[timeline.count], next_landing(stepper.agenda)
    target = stop if target > stop * (1.0 - 2.0**-43) else target
    wish = max(stepper.wish, shortest_step(timeline))
    parts = math.ceil((target - began) / wish - 0.1) if wish == stepper.wish else 4
    timeline.lands = parts <= 1 or target - began <= wish
    end = target if timeline.lands else began + (wish if parts > 3 else (target - began) / parts)
    timeline.width = end - began
    return float(end)


@compiled
def step_error(stepper: Stepper) -> float:
    """The last Legendre coefficient of each variable, over what is allowed.

    That bounds the error between the stages, which is what gets reported. The usual embedded
    formula would judge only the step's end.
    """
    timeline, worst = stepper.timeline, 0.0
    rows = timeline.rows[timeline.count]
    # Rounding the time, or leaning away from a jump, shifts a stage by this much of the step.
    leans = timeline.lands or timeline.has_settled or NODES[0] * timeline.width < lean_at(timeline)
    shift = lean_at(timeline) / timeline.width * (1.0 if leans else _ROUNDING_PER_LEAN)
    for variable in range(len(stepper.stages)):
        rise = stepper.stages[variable] - rows[variable, LEFT]
        seventh, eighth = last_terms(rise)
        rows[variable, FLOOR] += 2.0 * min(shift, 0.01) * largest(abs(rise))
        if is_sliding(stepper) and variable >= stepper.first_formula:
            eighth = seventh / 4.0
        error = max(eighth, seventh / 64.0)  # the eighth alone vanishes by chance
        allowed = timeline.tolerance * size_of_variable(stepper, variable) + TINY
        excess = (error - 2.0 * rows[variable, FLOOR]) / allowed
        if excess > worst:
            worst, stepper.culprit = excess, variable
        if excess > 1.0 and not can_shrink(stepper):
            rows[variable, FLOOR] += error
    return worst


@compiled
def step_factor(error: float) -> float:
    return _SAFETY * math.exp(-math.log(error + 1e-30) / STAGES)


@compiled
def grow(stepper: Stepper, tried: float, factor: float) -> None:
    """After a good step. One that a landing cut short says little against the width wished for."""
    keeps_wish = factor > 1.0 or tried < 0.01 * stepper.wish
    stepper.wish = max(tried * min(factor, 1.0 if stepper.rejections else 4.0), stepper.wish * keeps_wish)
    stepper.rejections = 0


@compiled
def reject(stepper: Stepper, factor: float) -> None:
    """A factor of zero means that the equations were not even solved."""
    stepper.rejections += 1
    if factor == 0.0:
        stepper.wish = 0.25 * stepper.timeline.width
        for variable in range(len(stepper.growth)):
            stepper.growth[variable] = 0.0
    elif stepper.rejections > 2 or not schedule_hidden_echo(stepper):
        stepper.wish = stepper.timeline.width * max(min(factor, 0.25 if stepper.rejections > 2 else 1.0), 0.1)
    # A left value that is slightly off spoils every step, however short.
    stepper.unsettled |= stepper.rejections == 2
