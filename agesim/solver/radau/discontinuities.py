"""Where steps must end. A break at time s echoes at s + σ, for each age σ at which a kernel has a kink.

The echoes of a jump or of a point mass are always landed on. Weaker ones grow smoother with each
generation and multiply, so they are looked for only after a step has failed.
"""

import math

from agesim.native.jit import compiled
from agesim.numerics.polynomials import locate
from agesim.solver.radau.state import Agenda, Stepper, lean_at

_LAST_GENERATION = 7  # its echoes are smoother than a step's polynomial
_FEW = 8  # with more echoes in a failed step, a shorter step is the better cure
_BREAKS_SEARCHED = 4096


@compiled
def schedule(agenda: Agenda, time: float, generation: int) -> None:
    heap, at = agenda.heap, agenda.count
    agenda.count += 1
    while at > 0 and heap[(at - 1) // 2, 0] > time:
        parent = (at - 1) // 2
        heap[at, 0], heap[at, 1], at = heap[parent, 0], heap[parent, 1], parent
    heap[at, 0], heap[at, 1] = time, generation


@compiled
def _drop_first(agenda: Agenda) -> None:
    heap, at = agenda.heap, 0
    agenda.count -= 1
    time, generation = heap[agenda.count, 0], heap[agenda.count, 1]
    while 2 * at + 1 < agenda.count:
        child = 2 * at + 1
        child += int(child + 1 < agenda.count and heap[child + 1, 0] < heap[child, 0])
        if heap[child, 0] >= time:
            break
        heap[at, 0], heap[at, 1], at = heap[child, 0], heap[child, 1], child
    heap[at, 0], heap[at, 1] = time, generation


@compiled
def next_landing(agenda: Agenda) -> float:
    return float(agenda.heap[0, 0]) if agenda.count else math.inf


@compiled
def pass_landings(agenda: Agenda, time: float) -> None:
    """Strike off all up to this time; the earliest generation among them is that of the break."""
    while next_landing(agenda) <= time:
        generation = int(agenda.heap[0, 1])
        agenda.generation = generation if agenda.generation < 0 else min(agenda.generation, generation)
        _drop_first(agenda)


@compiled
def note_break(agenda: Agenda, time: float) -> None:
    is_new = agenda.break_count == 0 or agenda.breaks[agenda.break_count - 1, 0] < time
    if 0 <= agenda.generation < _LAST_GENERATION and is_new:
        agenda.breaks[agenda.break_count, 0], agenda.breaks[agenda.break_count, 1] = time, agenda.generation
        agenda.break_count += 1


@compiled
def schedule_hidden_echo(stepper: Stepper) -> bool:
    """Land on the first echo within the step that failed, if there are some but not many."""
    agenda, timeline = stepper.agenda, stepper.timeline
    began, lean = timeline.times[timeline.count], lean_at(timeline)
    low, high = began + max(lean, 4.0 * timeline.sliver), began + timeline.width - lean
    first, generation, found = math.inf, 0, 0
    for index in range(len(stepper.cohorts)):
        kinks = stepper.cohorts[index].kinks
        for k in range(agenda.break_count - 1, max(agenda.break_count - _BREAKS_SEARCHED, 0) - 1, -1):
            time = agenda.breaks[k, 0]
            if len(kinks) == 0 or time + kinks[len(kinks) - 1] <= low:
                break
            for kink in range(locate(kinks, len(kinks), low - time), len(kinks)):
                echo = time + kinks[kink]
                if echo >= high or found > _FEW:
                    break
                if echo > low:
                    found += int(abs(echo - first) > lean)
                    if echo < first:
                        first, generation = echo, int(agenda.breaks[k, 1]) + 1
    if 0 < found <= _FEW:
        schedule(agenda, first, generation)
    return 0 < found <= _FEW
