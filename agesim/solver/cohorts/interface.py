"""The one way into the compiled work on a clock, for the stepper and for Python."""

import math

from agesim.native.jit import compiled, entry_point
from agesim.native.vectors import largest, spread, sum_of
from agesim.native.views import load, store
from agesim.numerics.panels import end_of
from agesim.numerics.polynomials import GAUSS_NODES
from agesim.numerics.rounding import EPSILON, NOISE, TINY
from agesim.solver.cohorts.characteristics import Way, follow
from agesim.solver.cohorts.fields import field_error, guess_fields, is_field_coarse, keep_fields
from agesim.solver.cohorts.floors import find_peaks
from agesim.solver.cohorts.instants import move_at_once
from agesim.solver.cohorts.jacobian import linearise_inputs
from agesim.solver.cohorts.merging import keep_spare, next_rough_crossing, next_switch_crossing
from agesim.solver.cohorts.parcels import is_instant, plan_parcels, replan_parcels
from agesim.solver.cohorts.resting import prepare_leg
from agesim.solver.cohorts.settling import MOST_TRANSPORTS, settle
from agesim.solver.cohorts.state import ClockState, Task, Trouble
from agesim.solver.cohorts.sums import clear_sums, project
from agesim.solver.cohorts.transport import transport
from agesim.solver.history.timeline import LEFT, Timeline, row_at, step_start

_SETTLED = 1e-2  # of the tolerance: how far the fields, or the stepper's last change, may leave the cohorts
_COHORT_NOISE = 24.0 * NOISE
_OF_CANCELLED = 0.01  # of the tolerance: the error of the terms that cancel in a tally
_IN_AN_INSTANT = 0.05  # of a tally: beside a pole, the blur of an edge is so much of it
_AT_THE_END, _DIED_OUT = 1e-3, 1e-40  # of the last age that is known; and of those who are there
_RENEWED_AT = 3  # the stepper asks for slopes so often only if they serve badly


@entry_point
def serve(clock: ClockState, timeline: Timeline, task: int) -> int:
    clock.trouble = Trouble.NONE.value
    if not _do(clock, timeline, task) and clock.trouble == Trouble.NONE.value:
        clock.trouble = Trouble.UNSOLVED.value
    return clock.trouble


@compiled
def _do(clock: ClockState, timeline: Timeline, task: int) -> bool:
    if task == Task.START_STEP and timeline.width > 0.0 and clock.legs > clock.waypoint_after:
        clock.trouble = Trouble.WAYPOINT.value
        return False
    is_same_instant = (
        clock.is_current and clock.width == timeline.width == 0.0 and clock.now == step_start(timeline)
    )
    if (task == Task.START_STEP and not is_same_instant) or (
        task == Task.PREPARE and clock.width != timeline.width
    ):
        if not _start_step(clock, timeline, timeline.width):
            return False
        guess_fields(clock)
    if task == Task.START_STEP or task == Task.EVALUATE or task == Task.PREPARE:
        least = _SETTLED * clock.tolerance if task == Task.PREPARE else 0.0
        clock.is_current &= int(not _load_inputs(clock, timeline, least))
        return (clock.is_current != 0 or _evaluate(clock, timeline)) and (
            task != Task.PREPARE or _can_keep(clock, timeline)
        )
    if task == Task.LINEARISE or task == Task.LINEARISE_SLIDING:
        clock.linearised += 1
        if clock.linearised == 1 or clock.linearised == _RENEWED_AT:
            linearise_inputs(clock, timeline, int(task == Task.LINEARISE_SLIDING), clock.linearised > 1)
    elif task == Task.FIND_STOP:
        # Only a step that has been tried shows how the switches move.
        has_failed = clock.is_current and clock.width > 0.0 and clock.now == step_start(timeline)
        switch = next_switch_crossing(clock, timeline) if clock.moving_switches and has_failed else math.inf
        clock.now, clock.width, clock.is_current = step_start(timeline), timeline.width, 0
        clock.stop = min(next_rough_crossing(clock, timeline), switch)
    elif task == Task.ACCEPT:
        keep_spare(clock)
        if clock.has_tallies:
            keep_fields(clock, timeline.count)
    elif task == Task.MOVE:
        _move(clock, timeline)
    elif task == Task.REPLAY:
        return _replay(clock, timeline)
    elif task == Task.REST:
        return _rest(clock, timeline)
    return True


@compiled
def _set_out(clock: ClockState, timeline: Timeline, width: float) -> None:
    clock.now, clock.width, clock.tolerance = step_start(timeline), width, timeline.tolerance
    clock.per_time = 1.0 / timeline.width if width > 0.0 else 0.0
    clock.is_current = clock.linearised = clock.anchor.is_set = 0


@compiled
def _start_step(clock: ClockState, timeline: Timeline, width: float) -> bool:
    _set_out(clock, timeline, width)
    known = clock.breaks[len(clock.breaks) - 1]
    if not clock.is_bounded and _oldest(clock) + width > known:  # a shorter step may show that nobody does
        clock.trouble = Trouble.UNSOLVED.value if width > _AT_THE_END * known else Trouble.TOO_OLD.value
    elif not plan_parcels(clock):
        clock.trouble = Trouble.NO_ROOM.value
    return clock.trouble == Trouble.NONE.value


@compiled
def _oldest(clock: ClockState) -> float:
    """Not a point mass that has died out."""
    oldest = end_of(clock.densities)
    for k in range(clock.mass_count):
        for cell in range(len(clock.peaks)):
            if abs(clock.masses[k, cell]) > _DIED_OUT * clock.peaks[cell] * clock.mass_ages[k] + TINY:
                oldest = max(oldest, clock.mass_ages[k])
    return oldest


@compiled
def _load_inputs(clock: ClockState, timeline: Timeline, least: float) -> bool:
    """Whether any has changed by more than so much of itself. If none has, they stay as they were."""
    rows, has_changed = timeline.rows[timeline.count], clock.is_current == 0
    is_any_born = clock.width > 0.0 or clock.is_gate[0]
    for k in range(0 if is_any_born else len(clock.cohorts), len(clock.inputs)):
        new, old = rows[clock.inputs[k]], clock.rows[k]
        change = largest(abs(row_at(new, GAUSS_NODES) - row_at(old, GAUSS_NODES)))
        has_changed |= not change <= least * largest(abs(row_at(new, GAUSS_NODES)))
    for k in range(len(clock.inputs) if has_changed else 0):
        store(clock.rows[k], 0, load(rows[clock.inputs[k]], 0))
        clock.rows[k, LEFT] = rows[clock.inputs[k], LEFT]
    return has_changed


@compiled
def _evaluate(clock: ClockState, timeline: Timeline) -> bool:
    if not replan_parcels(clock) or not settle(clock, timeline, _SETTLED * clock.tolerance + _COHORT_NOISE):
        return False
    _report(clock)
    return True


@compiled
def _report(clock: ClockState) -> None:
    sums, rounding = clock.sums, _COHORT_NOISE
    if clock.width > 0.0:  # ages at a gate, or at a step of a weight, are differences
        is_blurred = clock.held_until > 0.0 and is_instant(clock)
        rounding += _IN_AN_INSTANT if is_blurred else EPSILON * clock.held_until / clock.width
    for k in range(len(clock.values)):
        clock.values[k] = sums.found[k]
        cancelled = max(sums.scales[k] - largest(abs(sums.found[k])), 0.0)
        clock.noise[k] = spread(
            rounding * sums.scales[k] + sums.noise[k] + _OF_CANCELLED * clock.tolerance * cancelled
        )
    clock.error, clock.is_current = field_error(clock) if clock.width > 0.0 else 0.0, 1


@compiled
def _can_keep(clock: ClockState, timeline: Timeline) -> bool:
    mixing = clock.mixing
    if mixing.cells and timeline.count - mixing.first_step >= len(mixing.history):
        clock.trouble = Trouble.NO_ROOM.value
    elif mixing.cells and is_field_coarse(clock):
        clock.trouble = Trouble.COARSE_FIELD.value
    return clock.trouble == Trouble.NONE.value


@compiled
def _move(clock: ClockState, timeline: Timeline) -> None:
    _set_out(clock, timeline, 0.0)
    for k in range(len(clock.inputs)):
        store(clock.rows[k], 0, spread(0.0))
        clock.rows[k, LEFT] = timeline.rows[timeline.count, clock.inputs[k], LEFT]
    move_at_once(clock)


@compiled
def _replay(clock: ClockState, timeline: Timeline) -> bool:
    """So much of a finished step as `clock.width` says. The fields' rows are in place."""
    if not _start_step(clock, timeline, clock.width):
        return False
    _load_inputs(clock, timeline, 0.0)
    if not replan_parcels(clock):
        return False
    find_peaks(clock, clock.densities)
    for _ in range(MOST_TRANSPORTS):
        if not transport(clock, timeline, False):
            return False
        if not clock.is_doubtful:
            break
    return True


@compiled
def _rest(clock: ClockState, profile: Timeline) -> bool:
    """Follows one life in each lane, under the steady inputs of that lane."""
    oldest, nothing, sums = len(clock.breaks) - 1, spread(0.0), clock.sums
    clock.width, clock.faded, clock.negative_guard, profile.count = clock.breaks[oldest], 0, -1, 0
    clear_sums(sums)
    for cell in range(len(clock.cohorts)):
        clock.cohorts[cell] = clock.steady[cell]
        if largest(abs(clock.cohorts[cell])) > clock.peaks[cell]:
            clock.peaks[cell], clock.peak_ages[cell] = largest(abs(clock.cohorts[cell])), 0.0
    prepare_leg(clock, 0.0, math.inf, min(clock.width, 1.0))
    # One leg over endless ages would leave a stiff remainder, which looks like people who never leave.
    clock.entry_legs[0, 0] = math.inf if clock.is_bounded else 1.0
    last = oldest if clock.is_bounded else oldest - 1
    way = Way(nothing, nothing, spread(clock.width), spread(1.0), nothing, 0, last, True, 0, 0)
    is_done = follow(clock, way, profile)
    project(clock)
    for k in range(len(sums.scales)):
        sums.scales[k] = sum_of(sums.sizes[k])
    return is_done
