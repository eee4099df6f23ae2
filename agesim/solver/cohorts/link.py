"""All that the stepper asks of a clock. The work is compiled apart, so that other models do not wait."""

import math

from agesim.native.calls import call_at
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, spread
from agesim.numerics.block_lu import Matrix
from agesim.solver.cohorts.state import ClockState, Task, Trouble
from agesim.solver.history.timeline import Timeline


@compiled
def ask(clock: ClockState, timeline: Timeline, task: Task) -> bool:
    """False if it ran into trouble."""
    return call_at(clock.server, clock, timeline, task.value) == Trouble.NONE.value


@compiled
def evaluate_tallies(clock: ClockState, timeline: Timeline, is_first: bool) -> None:
    if not ask(clock, timeline, Task.START_STEP if is_first else Task.EVALUATE):
        for k in range(len(clock.values)):
            clock.values[k] = spread(math.nan)


@compiled
def linearise_tallies(clock: ClockState, timeline: Timeline, slides: bool, matrix: Matrix) -> None:
    ask(clock, timeline, Task.LINEARISE_SLIDING if slides else Task.LINEARISE)
    for k in range(len(clock.blocks)):
        block = matrix.blocks[clock.blocks[k]]
        for m in range(WIDTH):
            block[m] = block[m] - clock.slopes[k, m]


@compiled
def needs_python(clock: ClockState) -> bool:
    return clock.trouble > Trouble.UNSOLVED.value
