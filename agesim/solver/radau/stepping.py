"""The march through time: choose a step, solve it, judge it, keep it."""

import math

from agesim.ages.kernels import prepare
from agesim.native.jit import compiled, entry_point
from agesim.native.vectors import largest, spread, where
from agesim.numerics.polynomials import TINY, smallest
from agesim.numerics.quadrature import run_constants
from agesim.solver.history.convolution import remember_step
from agesim.solver.history.cumulative_hazard import carry_exposure, keep_exposure
from agesim.solver.radau.discontinuities import next_landing, note_break, pass_landings, schedule
from agesim.solver.radau.newton import collocate
from agesim.solver.radau.residual import GUARDS, RIGHT_SIDES, can_shrink, load_stages, result, run_stretch
from agesim.solver.radau.sliding import cut_step, first_flip, flip, flip_at_the_brink, follow_jumps
from agesim.solver.radau.state import Status, Stepper, lean_at
from agesim.solver.radau.step_control import aim, grow, reject, step_error, step_factor
from agesim.solver.radau.tableau import FLOOR, LEFT, NODES, STAGES, store_row

FIT_TOLERANCE = 1e-2  # of functions of age, relative to that of the steps
_MOST_FORCED = 400
_LOST = 1e3 * TINY


@entry_point
def advance(stepper: Stepper, stop: float, attempts: int) -> int:
    """March to `stop`, or pause after so many attempts. If it is the current time, only settle."""
    timeline = stepper.timeline
    if stepper.is_fresh and not _begin(stepper):
        return Status.FULL.value
    for _ in range(attempts):
        if not _has_room(stepper):
            return Status.FULL.value
        status = _settle(stepper) if stepper.unsettled else Status.FINE
        if status == Status.FINE and timeline.times[timeline.count] < stop:
            status = _attempt(stepper, stop)
        if status != Status.FINE or timeline.times[timeline.count] >= stop:
            return status.value
    return Status.PAUSED.value


@compiled
def _begin(stepper: Stepper) -> bool:
    timeline = stepper.timeline
    timeline.width, timeline.steepest = 0.0, 8.0 * math.exp(math.log(timeline.tolerance) / 16.0)
    run_constants(stepper.machine)
    for index in range(len(stepper.cohorts)):
        cohorts = stepper.cohorts[index]
        if not prepare(cohorts, FIT_TOLERANCE * timeline.tolerance, stepper.end):
            return False
        if cohorts.is_live:
            run_constants(cohorts.live.machine)
            run_constants(cohorts.live.signature)
            cohorts.live.exposure.count = cohorts.live.exposure.is_switch[0] = 0
            if not carry_exposure(cohorts, timeline, True):
                return False
            keep_exposure(cohorts, timeline)
    return True


@compiled
def _has_room(stepper: Stepper) -> bool:
    agenda, echoes = stepper.agenda, 2
    for index in range(len(stepper.cohorts)):
        echoes += len(stepper.cohorts[index].sharp_kinks)
    has_steps = stepper.timeline.count + 2 < len(stepper.timeline.times)
    return has_steps and agenda.count + echoes < len(agenda.heap) and agenda.break_count < len(agenda.breaks)


@compiled
def _settle(stepper: Stepper) -> Status:
    """Find the values just after the current time, and schedule the echoes of inflows that jump there."""
    timeline, agenda = stepper.timeline, stepper.agenda
    rows, now = timeline.rows[timeline.count], timeline.times[timeline.count]
    timeline.width, timeline.lands = 0.0, 0
    pass_landings(agenda, now + 0.5 * lean_at(timeline))
    for round_ in range(2 * len(stepper.switches.functions) + 3):
        status = collocate(stepper)
        if not follow_jumps(stepper):
            break
        status = Status.CHATTER if round_ else status
    if status != Status.FINE:
        return status
    for index in range(len(stepper.cohorts)):
        cohorts = stepper.cohorts[index]
        inflow, after = rows[cohorts.inflow], stepper.stages[cohorts.inflow][0]
        jumps = abs(after - inflow[LEFT]) > timeline.tolerance * abs(after) + 4.0 * inflow[FLOOR]
        jumps |= stepper.switches.any_sliding != 0  # its flag shows a jump only in the next step
        if (jumps and agenda.generation >= 0) or cohorts.has_new_atom or stepper.is_fresh:
            for k in range(len(cohorts.sharp_kinks)):
                # A sliver at age zero shows only in what a point mass does.
                matters = cohorts.has_new_atom or cohorts.sharp_kinks[k] > 4.0 * timeline.sliver
                if matters and now + cohorts.sharp_kinks[k] < stepper.end:
                    schedule(agenda, now + cohorts.sharp_kinks[k], 1)
        cohorts.has_new_atom = 0
    for variable in range(len(stepper.stages)):
        rows[variable, LEFT] = stepper.stages[variable][0]
    note_break(agenda, now)
    pass_landings(agenda, now + 0.5 * lean_at(timeline))
    stepper.unsettled, stepper.is_fresh, timeline.has_settled = 0, 0, 1
    return _check_guards(stepper)


@compiled
def _check_guards(stepper: Stepper) -> Status:
    """Each guard is followed by the size of its terms, within whose tolerance it counts as zero."""
    load_stages(stepper, True)
    run_stretch(stepper, RIGHT_SIDES)
    run_stretch(stepper, GUARDS)
    for guard in range(len(stepper.guard_sizes)):
        values, terms = result(stepper, GUARDS, 2 * guard), result(stepper, GUARDS, 2 * guard + 1)
        size = stepper.guard_sizes[guard] = max(stepper.guard_sizes[guard], min(largest(values), 1e300))
        slack = stepper.timeline.tolerance * (size + where(terms < math.inf, terms, 0.0)) + TINY
        if smallest(values + slack) < 0.0:
            stepper.culprit = guard
            return Status.NEGATIVE
    for index in range(len(stepper.cohorts)):
        if stepper.cohorts[index].live.broken_guard >= 0:
            stepper.culprit = index
            return Status.NEGATIVE_AT_AGE
    return Status.FINE


@compiled
def _attempt(stepper: Stepper, stop: float) -> Status:
    timeline = stepper.timeline
    end = aim(stepper, stop)
    stepper.attempts += 1
    status = collocate(stepper)
    error = step_error(stepper) if status == Status.FINE else math.inf
    factor = step_factor(error)
    if error > 1.0 and can_shrink(stepper):
        reject(stepper, factor if status == Status.FINE else 0.0)
        return Status.FINE
    if status != Status.FINE:
        return Status.FINE if flip_at_the_brink(stepper) else status
    stepper.forced = stepper.forced + 1 if error > 1.0 else 0
    if stepper.forced > _MOST_FORCED:
        return Status.STUCK
    tried = timeline.width
    theta, switch, flag = first_flip(stepper)
    if switch >= 0 and theta * tried < 4.0 * timeline.sliver:
        return flip(stepper, switch, flag)
    if switch >= 0 and (1.0 - theta) * tried > lean_at(timeline):
        cut_step(stepper, theta)
        end = timeline.times[timeline.count] + timeline.width
    status = _check_guards(stepper)
    if status != Status.FINE and can_shrink(stepper):
        stepper.wish = 0.25 * timeline.width  # close in on the moment
        return Status.FINE
    if status != Status.FINE:
        return status
    if not _accept(stepper, end):
        return Status.FULL
    grow(stepper, tried, factor)
    if end >= stop:
        stepper.unsettled, stepper.agenda.generation = 1, 0
    return flip(stepper, switch, flag) if switch >= 0 else Status.FINE


@compiled
def _flush_underflow(stepper: Stepper) -> bool:
    """What has lost its digits becomes zero. Else it might be negative, and grow again as such."""
    rows, any_flushed = stepper.timeline.rows[stepper.timeline.count], False
    for variable in range(stepper.first_flag):
        if 0.0 < largest(abs(stepper.stages[variable])) < _LOST and not stepper.is_signed[variable]:
            stepper.stages[variable], rows[variable, LEFT], any_flushed = spread(0.0), 0.0, True
            store_row(rows[variable], spread(0.0))
    return any_flushed


@compiled
def _accept(stepper: Stepper, end: float) -> bool:
    timeline, agenda = stepper.timeline, stepper.agenda
    for index in range(len(stepper.cohorts)):
        if stepper.cohorts[index].is_live and not carry_exposure(
            stepper.cohorts[index], timeline, agenda.generation == 0
        ):
            return False
    for index in range(len(stepper.cohorts)):
        if stepper.cohorts[index].is_live:
            keep_exposure(stepper.cohorts[index], timeline)
    any_flushed = _flush_underflow(stepper)
    timeline.count += 1
    timeline.times[timeline.count] = end
    gap = (1.0 - NODES[STAGES - 2]) * timeline.width
    for variable in range(len(stepper.stages)):
        last, before = stepper.stages[variable][STAGES - 1], stepper.stages[variable][STAGES - 2]
        timeline.rows[timeline.count, variable, LEFT] = last
        stepper.growth[variable] = 2.0 * (last - before) / ((last + before) * gap)
    for index in range(len(stepper.cohorts)):
        cohorts = stepper.cohorts[index]
        cohorts.start_left = cohorts.start_seen
        remember_step(cohorts, timeline)
    for k in range(len(stepper.switches.flips)):
        stepper.switches.flips[k] = 0
    agenda.generation, timeline.has_settled = -1, 0
    stepper.unsettled = any_flushed or next_landing(agenda) <= end + 0.5 * lean_at(timeline)
    return True
