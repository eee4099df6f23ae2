"""Stepping through time: choose a step, solve it, judge it, keep it."""

import math

from agesim.native.jit import compiled, entry_point
from agesim.native.vectors import largest, spread
from agesim.numerics.quadrature import run_constants
from agesim.numerics.rounding import TINY
from agesim.solver.cohorts.link import ask, needs_python
from agesim.solver.cohorts.state import Task
from agesim.solver.history.interface import accept, begin
from agesim.solver.history.timeline import FLOOR, LEFT, shortest_step, step_start, time_resolution
from agesim.solver.radau.discontinuities import (
    SMOOTH,
    next_stop,
    pass_stops,
    propagate_jump,
    record_discontinuity,
    stop_at_crossing,
    stop_at_foreseen,
)
from agesim.solver.radau.guards import check_guards
from agesim.solver.radau.iteration import collocate, note_step
from agesim.solver.radau.residual import can_shrink, is_extrapolated
from agesim.solver.radau.sliding import cut_step, first_flip, flip_near_zero, flip_together, follow_jumps
from agesim.solver.radau.state import Status, Stepper
from agesim.solver.radau.step_control import RETREAT, choose_step, grow, reject, step_error, step_factor
from agesim.solver.radau.tableau import NODES, STAGES, store_row

_MOST_FORCED = 400  # shortest steps in a row that miss the tolerance; a singular point takes fewer
_UNDECIDED = 1e-9  # a truth further than this from 0 and 1
_LAST_STEPS = 256.0  # shortest ones: a count that would not outlast them is empty
_AS_PRINTED = 1e-8  # a message gives a time to seven digits
_NO_DIGITS = 1e3 * TINY  # errors up to TINY pass unseen


@entry_point
def advance(stepper: Stepper, stop: float, attempts: int) -> int:
    """Step to `stop`, or pause after so many attempts. If it is the current time, only initialise."""
    timeline = stepper.timeline
    if stepper.is_fresh and not _begin(stepper):
        return Status.FULL.value
    for _ in range(attempts):
        if not _has_room(stepper):
            return Status.FULL.value
        status = _initialise(stepper) if stepper.is_inconsistent else Status.FINE
        if status == Status.FINE and step_start(timeline) < stop:
            status = _attempt(stepper, stop)
        if status != Status.FINE or step_start(timeline) >= stop:
            return status.value
    return Status.PAUSED.value


@compiled
def _begin(stepper: Stepper) -> bool:
    iteration, has_room = stepper.iteration, True
    stepper.timeline.width, stepper.drift, stepper.rejections, stepper.forced = 0.0, 0.0, 0, 0
    iteration.strikes = iteration.rest = iteration.successes = iteration.shrinking = 0
    stepper.discontinuities.failures = stepper.discontinuities.foreseen = 0
    stepper.attempts = stepper.level_steps = stepper.switches.any_sliding = 0
    stepper.last_factor = 0.0
    for k in range(len(stepper.switches.flips)):
        stepper.switches.sliding[k] = stepper.switches.flips[k] = 0
    for guard in range(len(stepper.guards.sizes)):
        stepper.guards.sizes[guard] = 0.0
    for variable in range(len(stepper.stages)):
        stepper.growth[variable] = stepper.term_sizes[variable] = 0.0
        stepper.leniency.has_arrived[variable] = 0
    run_constants(stepper.machine)
    run_constants(stepper.guards.machine)
    for index in range(len(stepper.histories)):
        history = stepper.histories[index]
        has_room &= begin(history, stepper.timeline, stepper.end)
        for k in range(len(history.sums)):
            for member in range(len(history.inflows)):
                stepper.is_nonnegative[history.measures[k, member]] = 1 - history.fitted.is_signed[k]
    return has_room


@compiled
def _has_room(stepper: Stepper) -> bool:
    known, stops = stepper.discontinuities, stepper.discontinuities.stop_count + 3
    for index in range(len(stepper.histories)):
        stops += len(stepper.histories[index].fitted.sharp_kinks)
    has_steps = stepper.timeline.count + 2 < len(stepper.timeline.times)
    return has_steps and stops < len(known.stops) and known.past_count < len(known.past)


@compiled
def _collocate(stepper: Stepper) -> Status:
    status = collocate(stepper)
    for index in range(len(stepper.clocks)):
        if needs_python(stepper.clocks[index]):
            return Status.FULL
    return status


@compiled
def _initialise(stepper: Stepper) -> Status:
    """Consistent initialisation: find the values just after the current time, and propagate their jumps."""
    timeline, known = stepper.timeline, stepper.discontinuities
    rows, now = timeline.rows[timeline.count], step_start(timeline)
    timeline.width, timeline.ends_at_stop = 0.0, 0
    pass_stops(known, now + 0.5 * time_resolution(timeline))
    for round_ in range(2 * len(stepper.switches.functions) + 3):
        status = _collocate(stepper)
        if status == Status.NEEDS_MATRIX or status == Status.FULL or not follow_jumps(stepper):
            break
        status = Status.CHATTER if round_ else status
    if status != Status.FINE:
        return status
    for index in range(len(stepper.histories)):
        history = stepper.histories[index]
        jumps = stepper.switches.any_sliding != 0  # its flag shows a jump only in the next step
        for member in range(len(history.inflows)):
            inflow, after = rows[history.inflows[member]], stepper.stages[history.inflows[member]][0]
            jumps |= abs(after - inflow[LEFT]) > timeline.tolerance * abs(after) + 4.0 * inflow[FLOOR]
        if (jumps and known.generation < SMOOTH) or history.has_jumped or stepper.is_fresh:
            propagate_jump(stepper, history)
        history.has_jumped = 0
    for variable in range(len(stepper.stages)):
        rows[variable, LEFT] = stepper.stages[variable][0]
    record_discontinuity(known, now)
    pass_stops(known, now + 0.5 * time_resolution(timeline))
    stepper.is_inconsistent, stepper.is_fresh, timeline.begins_at_stop = 0, 0, 1
    status = check_guards(stepper)
    return Status.TRIGGERED if status == Status.FINE and _pull_triggers(stepper) else status


@compiled
def _pull_triggers(stepper: Stepper) -> bool:
    """A condition is neither true nor false while its flag slides. It has just been true, then."""
    triggers, any_due = stepper.triggers, False
    for k in range(len(triggers.variables)):
        truth = stepper.stages[triggers.variables[k]][0]
        if triggers.armed[k] and truth > 1.0 - _UNDECIDED:
            triggers.due[k], any_due = 1, True
        triggers.armed[k] = truth < _UNDECIDED
    return any_due


@compiled
def _attempt(stepper: Stepper, stop: float) -> Status:
    """A sliding step overwrites left values. If it is not kept they may be wild, and spoil the next try."""
    timeline, step, slides = stepper.timeline, stepper.timeline.count, stepper.switches.any_sliding
    if slides:
        for variable in range(len(stepper.stages)):
            stepper.lefts[variable] = timeline.rows[step, variable, LEFT]
    status = _try_step(stepper, stop)
    if slides and timeline.count == step:
        for variable in range(len(stepper.stages)):
            if is_extrapolated(stepper, variable):
                timeline.rows[step, variable, LEFT] = stepper.lefts[variable]
    return status


@compiled
def _try_step(stepper: Stepper, stop: float) -> Status:
    timeline = stepper.timeline
    end = choose_step(stepper, stop)
    if stop_at_crossing(stepper) | stop_at_foreseen(stepper):
        end = choose_step(stepper, stop)
    stepper.attempts += 1
    stepper.step_drift = 0.0
    status = _collocate(stepper)
    if status == Status.NEEDS_MATRIX or status == Status.FULL:
        return status
    error = step_error(stepper) if status == Status.FINE else math.inf
    factor = step_factor(error)
    if error > 1.0 and can_shrink(stepper):
        reject(stepper, factor if status == Status.FINE else 0.0)
        return Status.FINE
    if status != Status.FINE:
        return Status.FINE if flip_near_zero(stepper) else status
    stepper.forced = stepper.forced + 1 if error > 1.0 else 0
    if stepper.forced > _MOST_FORCED:
        return Status.STUCK
    tried = timeline.width
    theta, switch, flag = first_flip(stepper)
    if theta * tried < 4.0 * timeline.sliver:
        return flip_together(stepper, switch, flag, tried)
    if (1.0 - theta) * tried > time_resolution(timeline):
        cut_step(stepper, theta)
        for index in range(len(stepper.clocks)):  # it may lie beyond the cut; if not, the next step shows it
            stepper.clocks[index].negative_guard = -1
        end = step_start(timeline) + timeline.width
    status = check_guards(stepper)
    # Far shorter steps could miss the ages beside a gate at which a rate is negative, and creep on for ever.
    is_located = status == Status.NEGATIVE_ON_CLOCK and timeline.width < _AS_PRINTED * end
    if status != Status.FINE and can_shrink(stepper) and not is_located:
        stepper.proposed_step = RETREAT * timeline.width  # close in on the moment
        return Status.FINE
    if status != Status.FINE:
        return status
    if not _accept(stepper, end):
        return Status.FULL
    grow(stepper, tried, factor)
    note_step(stepper.iteration, factor)
    if end > stepper.leniency.tight_until:
        timeline.tolerance = stepper.leniency.later_tolerance
    if end >= stop:
        stepper.is_inconsistent, stepper.discontinuities.generation = 1, 0
    return flip_together(stepper, switch, flag, tried) if theta < math.inf else Status.FINE


@compiled
def _flush_underflow(stepper: Stepper) -> bool:
    """What has lost its digits becomes zero. Else it might be negative, and grow again as such."""
    rows, any_flushed = stepper.timeline.rows[stepper.timeline.count], False
    for variable in range(stepper.first_flag):
        values = abs(stepper.stages[variable])
        if values[0] < _NO_DIGITS and 0.0 < largest(values) < _NO_DIGITS and not stepper.is_signed[variable]:
            stepper.stages[variable], rows[variable, LEFT], any_flushed = spread(0.0), 0.0, True
            store_row(rows[variable], spread(0.0))
    return any_flushed


@compiled
def _finish_emptying(stepper: Stepper) -> bool:
    """Steps only close in on the moment at which a root empties a count, since no polynomial follows it."""
    timeline, any_emptied = stepper.timeline, False
    before, rows = timeline.rows[timeline.count - 1], timeline.rows[timeline.count]
    for variable in range(len(stepper.can_empty)):
        is_soon = stepper.growth[variable] * _LAST_STEPS * shortest_step(timeline) < -1.0
        was_filled = stepper.can_empty[variable] and before[variable, LEFT] > 0.0
        if was_filled and (is_soon or rows[variable, LEFT] < 0.0):
            rows[variable, LEFT], stepper.growth[variable], any_emptied = 0.0, 0.0, True
    return any_emptied


@compiled
def _log_ratio(x: float, y: float) -> float:
    """For numbers of like size, by the series of artanh; and bounded where a logarithm is not."""
    u = (x - y) / (x + y)
    square = min(u * u, 1.0)
    return 2.0 * u * (1.0 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7))))


@compiled
def _accept(stepper: Stepper, end: float) -> bool:
    timeline, known = stepper.timeline, stepper.discontinuities
    for index in range(len(stepper.clocks)):
        if not ask(stepper.clocks[index], timeline, Task.PREPARE):
            return False
    any_flushed = _flush_underflow(stepper)
    timeline.times[timeline.count + 1] = end
    for index in range(len(stepper.histories)):
        accept(stepper.histories[index], timeline)
    for index in range(len(stepper.clocks)):
        ask(stepper.clocks[index], timeline, Task.ACCEPT)
    timeline.count += 1
    stepper.drift += stepper.step_drift
    gap = (1.0 - NODES[STAGES - 2]) * timeline.width
    for variable in range(len(stepper.stages)):
        last, before = stepper.stages[variable][STAGES - 1], stepper.stages[variable][STAGES - 2]
        timeline.rows[timeline.count, variable, LEFT] = last
        stepper.growth[variable] = _log_ratio(last, before) / gap
    any_flushed |= _finish_emptying(stepper)
    for k in range(len(stepper.switches.flips)):
        stepper.switches.flips[k] = 0
    known.generation, timeline.begins_at_stop = SMOOTH, 0
    stepper.is_inconsistent = any_flushed or next_stop(known) <= end + 0.5 * time_resolution(timeline)
    return True
