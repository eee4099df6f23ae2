"""Where steps must end. A discontinuity at time s propagates to s + σ, for each kink σ of a kernel.

Steps always stop where a jump or a point mass first returns. Later generations grow smoother and multiply,
so they are looked for only after a step has failed, as Guglielmi and Hairer do for delay equations
("Computing breaking points in implicit delay differential equations").
"""

import math

from agesim.native.jit import compiled
from agesim.numerics.polynomials import locate
from agesim.solver.cohorts.link import ask
from agesim.solver.cohorts.state import Task
from agesim.solver.history.state import History
from agesim.solver.history.timeline import step_start, time_resolution
from agesim.solver.radau.state import Discontinuities, Discontinuity, Stepper
from agesim.solver.radau.tableau import STAGES

SMOOTH = STAGES  # a discontinuity of this generation is smoother than a step's polynomial
_FEW = 8  # with more discontinuities in a failed step, a shorter step is the better cure
_MOST_FORESEEN = 16
_MOST_SEARCHED = 4096  # of the latest; this bounds what a failed step costs


@compiled
def add_stop(known: Discontinuities, stop: Discontinuity) -> None:
    heap, at = known.stops, known.stop_count
    known.stop_count += 1
    while at > 0 and heap[(at - 1) // 2].time > stop.time:
        heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
    heap[at] = stop


@compiled
def _drop_first(known: Discontinuities) -> None:
    known.stop_count -= 1
    heap, last, at = known.stops, known.stops[known.stop_count], 0
    while 2 * at + 1 < known.stop_count:
        child = 2 * at + 1
        child += int(child + 1 < known.stop_count and heap[child + 1].time < heap[child].time)
        if heap[child].time >= last.time:
            break
        heap[at], at = heap[child], child
    heap[at] = last


@compiled
def next_stop(known: Discontinuities) -> float:
    return float(known.stops[0].time) if known.stop_count else math.inf


@compiled
def pass_stops(known: Discontinuities, time: float) -> None:
    """Strike off all up to this time. The earliest generation among them counts."""
    while next_stop(known) <= time:
        known.generation = min(known.generation, known.stops[0].generation)
        _drop_first(known)


@compiled
def record_discontinuity(known: Discontinuities, time: float) -> None:
    is_new = known.past_count == 0 or known.past[known.past_count - 1].time < time
    if known.generation + 1 < SMOOTH and is_new:
        known.past[known.past_count] = Discontinuity(time, known.generation)
        known.past_count += 1


@compiled
def propagate_jump(stepper: Stepper, history: History) -> None:
    """Stop wherever a jump of its inflow at the current time returns."""
    kinks, now = history.fitted.sharp_kinks, step_start(stepper.timeline)
    for k in range(len(kinks)):
        # A sliver at age zero shows only in what a point mass does.
        matters = history.has_jumped or kinks[k] > 4.0 * stepper.timeline.sliver
        if matters and now + kinks[k] < stepper.end:
            add_stop(stepper.discontinuities, Discontinuity(now + kinks[k], 1))


@compiled
def stop_after_failure(stepper: Stepper) -> bool:
    """If step after step fails on one, as on the rows of a table, ever more steps stop without a trial."""
    known, has_stopped = stepper.discontinuities, _stop_at_propagated(stepper)
    known.failures = known.failures + 1 if has_stopped else 0
    known.foreseen = min(known.failures // 2, _MOST_FORESEEN)
    return has_stopped


@compiled
def stop_at_foreseen(stepper: Stepper) -> bool:
    known = stepper.discontinuities
    if stepper.rejections:
        return False
    if not known.foreseen:
        known.failures *= stepper.timeline.begins_at_stop
        return False
    known.foreseen -= 1
    return _stop_at_propagated(stepper)


@compiled
def _stop_at_propagated(stepper: Stepper) -> bool:
    """Stop at the first discontinuity within the step, if there are some but not many."""
    known, timeline = stepper.discontinuities, stepper.timeline
    began, resolution = step_start(timeline), time_resolution(timeline)
    low, high = began + max(resolution, 4.0 * timeline.sliver), began + timeline.width - resolution
    first, generation, found = math.inf, 0, 0
    for index in range(len(stepper.histories)):
        kinks = stepper.histories[index].fitted.kinks
        for k in range(known.past_count - 1, max(known.past_count - _MOST_SEARCHED, 0) - 1, -1):
            cause = known.past[k]
            if len(kinks) == 0 or cause.time + kinks[len(kinks) - 1] <= low:
                break
            kink = locate(kinks, len(kinks), low - cause.time)
            kink += int(cause.time + kinks[kink] <= low)
            if kink == len(kinks) or cause.time + kinks[kink] >= high:
                continue
            # Those of an evenly spaced table return together, so only each cause's first is compared.
            time = cause.time + kinks[kink]
            found += int(abs(time - first) > resolution)
            if found > _FEW or (kink + _FEW < len(kinks) and cause.time + kinks[kink + _FEW] < high):
                return False
            if time < first:
                first, generation = time, cause.generation + 1
    if found:
        add_stop(known, Discontinuity(first, generation))
    return found > 0


@compiled
def stop_at_crossing(stepper: Stepper) -> bool:
    """Stop where a jump that travels with its cohort meets a break, if that is within the step."""
    first = math.inf
    for index in range(len(stepper.clocks)):
        ask(stepper.clocks[index], stepper.timeline, Task.FIND_STOP)
        first = min(first, stepper.clocks[index].stop)
    if first < math.inf:
        add_stop(stepper.discontinuities, Discontinuity(first, 1))
    return first < math.inf
