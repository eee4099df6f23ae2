"""One step's collocation equations, for the stages Y of all variables at once:

state     Y = left + h A F(Y)
formula   Y = G(Y)
flag      Y = left; while it slides, its function stays level instead
measure   Y = past + Σ terms · (the inflow's row)
"""

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, largest, spread, sum_of
from agesim.numerics.block_lu import times
from agesim.numerics.interpreter import Machine
from agesim.numerics.lanes import finite_or_zero, maximum, minimum, smallest
from agesim.numerics.quadrature import run
from agesim.numerics.rounding import NEARBY
from agesim.solver.cohorts.link import evaluate_tallies
from agesim.solver.history.interface import evaluate, measure
from agesim.solver.history.timeline import LEFT, Timeline, shortest_step, step_start, time_resolution
from agesim.solver.radau.state import Stepper
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, EXTRAPOLATION, NODES, store_row

RIGHT_SIDES, DERIVATIVES, ROUNDING_SCALES = range(3)  # the machine's stretches


@compiled
def one_sided_times(timeline: Timeline) -> Lanes:
    """The time since the step began at each stage, kept a little inside the step.

    Whatever jumps is looked up there, so rounding cannot put a stage on the wrong side of a jump.
    """
    resolution = time_resolution(timeline)
    last = timeline.width - resolution if timeline.ends_at_stop else timeline.width
    return maximum(minimum(NODES * timeline.width, spread(last)), spread(resolution))


@compiled
def is_sliding(stepper: Stepper) -> bool:
    return stepper.switches.any_sliding != 0 and stepper.timeline.width > 0.0


@compiled
def size_of_variable(stepper: Stepper, variable: int) -> float:
    """What the variable's error is relative to."""
    values = abs(stepper.stages[variable])
    if stepper.is_signed[variable]:
        return largest(values) + float(stepper.term_sizes[variable])
    return max(smallest(values), NEARBY * largest(values))


@compiled
def load_time(stepper: Stepper, machine: Machine) -> int:
    """Returns the register of variable 0. The others follow it."""
    time: int = machine.scopes[0].variables[0]
    machine.registers[time] = step_start(stepper.timeline) + one_sided_times(stepper.timeline)
    return time + 1


@compiled
def run_stretch(stepper: Stepper, stretch: int) -> None:
    stretches = stepper.machine.scopes[0].stretches
    run(stepper.machine, stretches[stretch], stretches[stretch + 1])


@compiled
def result(stepper: Stepper, stretch: int, index: int) -> Lanes:
    values: Lanes = stepper.machine.registers[stepper.machine.scopes[0].results[stretch, index]]
    return values


@compiled
def is_extrapolated(stepper: Stepper, variable: int) -> bool:
    """In a slide only states and held flags keep their left values: others would grow an error eightfold."""
    switch, sliding = variable - stepper.first_flag, stepper.switches.sliding
    return bool(sliding[switch]) if 0 <= switch < len(sliding) else variable >= stepper.first_formula


@compiled
def store_rows(stepper: Stepper) -> None:
    rows, slides = stepper.timeline.rows[stepper.timeline.count], is_sliding(stepper)
    for variable in range(len(stepper.stages)):
        stages = stepper.stages[variable]
        if slides and is_extrapolated(stepper, variable):
            rows[variable, LEFT] = stages[0] + sum_of(EXTRAPOLATION * (stages - stages[0]))
        store_row(rows[variable], stages)


@compiled
def _compare_measure(stepper: Stepper, variable: int, value: Lanes, is_first: bool) -> None:
    if is_first:
        stepper.stages[variable] = finite_or_zero(value)
    stepper.changes[variable] = value - stepper.stages[variable]


@compiled
def find_residuals(stepper: Stepper, is_first: bool) -> None:
    """Into `changes`. On the first round the measures simply take the values that their equations give."""
    timeline, stages, changes = stepper.timeline, stepper.stages, stepper.changes
    rows, switches = timeline.rows[timeline.count], stepper.switches
    store_rows(stepper)
    for index in range(len(stepper.histories)):
        history = stepper.histories[index]
        if is_first and not stepper.iteration.has_past:  # no iterate changes it
            evaluate(history, timeline, NODES * timeline.width, one_sided_times(timeline))
        for k in range(len(history.terms)):
            for member in range(len(history.inflows)):
                _compare_measure(
                    stepper, history.measures[k, member], measure(history, timeline, k, member), is_first
                )
    for index in range(len(stepper.clocks)):
        clock = stepper.clocks[index]
        evaluate_tallies(clock, timeline, is_first)
        for k in range(len(clock.values)):
            _compare_measure(stepper, clock.variables[k], clock.values[k], is_first)
    load_time(stepper, stepper.machine)
    run_stretch(stepper, RIGHT_SIDES)
    for variable in range(stepper.first_flag):
        value = stepper.machine.registers[stepper.right_sides[variable]]
        if variable < stepper.first_formula:
            value = rows[variable, LEFT] + timeline.width * times(BUTCHER_COLUMNS, value)
        changes[variable] = value - stages[variable]
    for k in range(len(switches.functions)):
        slides = switches.sliding[k] and is_sliding(stepper)
        drift, flag = switches.levels[k] - stages[switches.functions[k]], stepper.first_flag + k
        changes[flag] = drift if slides else rows[flag, LEFT] - stages[flag]


@compiled
def can_shrink(stepper: Stepper) -> bool:
    return stepper.timeline.width > 1.01 * shortest_step(stepper.timeline)  # its end was rounded
