"""How wide a step is, and whether it is good enough."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, power_of_two, spread
from agesim.numerics.rounding import TINY
from agesim.solver.history.timeline import (
    FLOOR,
    LEFT,
    TIME_RESOLUTION,
    shortest_step,
    step_start,
    time_resolution,
)
from agesim.solver.radau.discontinuities import next_stop, stop_after_failure
from agesim.solver.radau.floors import spare_onsets
from agesim.solver.radau.residual import can_shrink, is_sliding, size_of_variable
from agesim.solver.radau.state import Stepper
from agesim.solver.radau.tableau import FASTEST_DECAY, NODES, STAGES, last_terms

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.1, 4.0  # by which one step's error sets the next width
RETREAT = 0.25  # the factor where there is no error to go by
_UNITS = 4  # a step spans at least so many of those to which its end is rounded
_ROUNDED_UP = 0.4  # of a unit, at most
_STRETCH = 0.1  # a step is this much longer rather than leave a stub before a stop
_LEVEL, _PATIENCE = 0.02, 12  # after so many steps whose factors hardly differ, a wider one is tried
_STUB = 0.01  # of the proposed step: the error of a shorter one is rounding, and says nothing
_TIME_ROUNDING = 2.0**-9  # of the time's resolution
_MOST_SHIFT = 0.01  # of a step; no more of its error is excused by the shift of its stages
_DECAY = 4.0  # of Legendre coefficients: the least that is no rounding, and one assumed in a slide
_OF_FLOOR = 1 / 16  # the error that a step aims at, where the tolerance is below its floor
_STEADY = _SAFETY**STAGES  # the error that keeps the width


@compiled
def choose_step(stepper: Stepper, stop: float) -> float:
    """Set the step's width, in equal parts if a stop is near. Returns where it ends."""
    timeline = stepper.timeline
    began, target = step_start(timeline), next_stop(stepper.discontinuities)
    target = stop if target > stop * (1.0 - TIME_RESOLUTION / 2) else target
    width = max(stepper.proposed_step, shortest_step(timeline))
    parts = math.ceil((target - began) / width - _STRETCH) if width == stepper.proposed_step else 4
    timeline.ends_at_stop = parts <= 1 or target - began <= width
    end = target if timeline.ends_at_stop else began + (width if parts > 3 else (target - began) / parts)
    if (
        not timeline.ends_at_stop
        and width == stepper.proposed_step
        and len(stepper.histories) + len(stepper.clocks)
    ):
        end = _round_time(began, end, 0.0 if stepper.rejections else _ROUNDED_UP)
    timeline.width = end - began
    return float(end)


@compiled
def _round_time(began: float, end: float, lift: float) -> float:
    """Nearby, on a multiple of a power of two. Steps then repeat, and so do a history's weights."""
    unit = power_of_two(spread(math.floor(math.log(end - began) * (1.0 / math.log(2.0)))))[0] / _UNITS
    return float(math.floor(end / unit + lift) * unit)


@compiled
def step_error(stepper: Stepper) -> float:
    """The last Legendre coefficient of each variable, over what is allowed.

    That bounds the error between the stages, which is what gets reported. The usual embedded
    formula would judge only the step's end.
    """
    timeline, worst = stepper.timeline, 0.0
    rows, tolerance = timeline.rows[timeline.count], timeline.tolerance * stepper.leniency.within_steps
    spare_onsets(stepper)
    # Rounding the time, or keeping to one side of a jump, shifts a stage by this much of the step.
    shift = time_resolution(timeline) / timeline.width
    is_at_stop = timeline.ends_at_stop or timeline.begins_at_stop
    shift *= 1.0 if is_at_stop or NODES[0] < shift else _TIME_ROUNDING
    first_sliding = stepper.first_formula if is_sliding(stepper) else len(stepper.stages)
    for variable in range(len(stepper.stages)):
        row = rows[variable]
        seventh, eighth = last_terms(row)
        row[FLOOR] += 2.0 * min(shift, _MOST_SHIFT) * largest(abs(stepper.stages[variable] - row[LEFT]))
        error = max(eighth, seventh / FASTEST_DECAY) if variable < first_sliding else seventh / _DECAY
        allowed = tolerance * size_of_variable(stepper, variable) + TINY
        excess = (error - 2.0 * row[FLOOR]) / allowed
        if not is_at_stop:  # there the floor is far higher than that of the steps to come
            aimed = error / (allowed + _OF_FLOOR * row[FLOOR])
            excess = _beside_floor(excess, aimed, _DECAY * eighth < seventh)
        if excess > worst:
            worst, stepper.culprit = excess, variable
        if excess > 1.0 and not can_shrink(stepper):
            row[FLOOR] += error
    for index in range(len(stepper.clocks)):
        worst = max(worst, stepper.clocks[index].error)
    return worst


@compiled
def _beside_floor(excess: float, aimed: float, is_smooth: bool) -> float:
    """What sets the next width; above 1 just where the excess is. `aimed` is the error over its target.

    Rounding does not grow with the width, so the excess leaves it out. But an error that only hides below the
    floor does, and its terms decay. It must hold the width back, or every other step would fail; and well
    below the floor, since it adds up over the steps and both solves of a run would share it.
    """
    return aimed if excess > 1.0 else max(excess, min(aimed, _STEADY) if is_smooth else 0.0)


@compiled
def step_factor(error: float) -> float:
    return _SAFETY * math.exp(-math.log(error + TINY) / STAGES)


@compiled
def grow(stepper: Stepper, tried: float, factor: float) -> None:
    """After a good step. One that a stop cut short says little against the width proposed."""
    is_level = len(stepper.clocks) > 0 and abs(factor - stepper.last_factor) < _LEVEL
    stepper.level_steps, stepper.last_factor = (stepper.level_steps + 1) % _PATIENCE * is_level, factor
    if stepper.level_steps == _PATIENCE - 1:  # it may be a clock's own error, which no width changes
        factor = _MOST_FACTOR
    kept = stepper.proposed_step if factor > 1.0 or tried < _STUB * stepper.proposed_step else 0.0
    stepper.proposed_step = max(tried * min(factor, 1.0 if stepper.rejections else _MOST_FACTOR), kept)
    stepper.rejections = 0


@compiled
def reject(stepper: Stepper, factor: float) -> None:
    """A factor of zero means that the equations were not even solved."""
    stepper.rejections += 1
    if factor == 0.0:
        stepper.proposed_step = RETREAT * stepper.timeline.width
        for variable in range(len(stepper.growth)):
            stepper.growth[variable] = 0.0
    elif stepper.rejections > 2 or not stop_after_failure(stepper):
        factor = min(factor, RETREAT if stepper.rejections > 2 else 1.0)
        stepper.proposed_step = stepper.timeline.width * max(factor, _LEAST_FACTOR)
    if step_start(stepper.timeline) == 0.0 < stepper.leniency.first_step:
        stepper.proposed_step = min(stepper.proposed_step, stepper.leniency.first_step)
    # A left value that is slightly off spoils every step, however short.
    stepper.is_inconsistent |= stepper.rejections == 2
