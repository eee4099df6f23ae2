"""Solves a step's equations by updating one family after another, or else by Newton's method.

An update costs what the formulas do, and no matrix is made. The rounds converge while a step spans few
generations and few mean stays, as in an outbreak. Where they fail, Newton's method takes over for a while.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, sum_of
from agesim.numerics.block_lu import times
from agesim.numerics.lanes import maximum
from agesim.numerics.quadrature import run
from agesim.numerics.rounding import NEARBY, TINY
from agesim.solver.history.interface import by_stages, evaluate, measure_from_stages
from agesim.solver.history.timeline import FLOOR, LEFT
from agesim.solver.radau.floors import add_history_noise, set_plain_floors, spare_fronts
from agesim.solver.radau.newton import by_newton, guess, is_wild
from agesim.solver.radau.residual import can_shrink, load_time, one_sided_times, store_rows
from agesim.solver.radau.state import Iteration, Status, Stepper, Update
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, NODES, ROW_SLOPES, STAGES

_CONVERGED = 4e-3  # the last change, as a share of the tolerance
_MOST_ROUNDS = 30
_PATIENCE, _HOPELESS_RATE = 6, 0.6  # the first rounds may gain little, as those of any Volterra equation
_FINEST_TOLERANCE = 1e-11  # below this, the rounding that the matrix passes on matters
_MOST_STRIKES, _FORGIVEN_AFTER = 5, 8  # each strike doubles the rest; so many good steps clear them
_MOST_REJECTIONS, _MOST_SHRINKING = 5, 12  # in a row; more may come of rounding, which only the matrix shows


@compiled
def collocate(stepper: Stepper) -> Status:
    iteration, timeline = stepper.iteration, stepper.timeline
    is_troubled = stepper.rejections >= _MOST_REJECTIONS or iteration.shrinking >= _MOST_SHRINKING
    if iteration.is_possible and not iteration.rest and timeline.tolerance >= _FINEST_TOLERANCE:
        if not is_troubled and _iterate(stepper):
            if add_history_noise(stepper):
                return Status.FINE
            is_troubled = True
        iteration.strikes, iteration.successes = iteration.strikes + 1, 0
        if iteration.strikes == 1 and not is_troubled and can_shrink(stepper):  # perhaps the step is absurd
            return Status.STUCK
        iteration.rest = 2 << min(iteration.strikes, _MOST_STRIKES)
    return by_newton(stepper) if stepper.has_matrix else Status.NEEDS_MATRIX


@compiled
def note_step(iteration: Iteration, factor: float) -> None:
    """After a good step, which asks for the next to be this much wider."""
    iteration.shrinking = iteration.shrinking + 1 if factor < 1.0 and not iteration.rest else 0
    iteration.successes += int(not iteration.rest)
    iteration.strikes *= int(iteration.successes < _FORGIVEN_AFTER)
    iteration.rest = max(iteration.rest - 1, 0)


@compiled
def _iterate(stepper: Stepper) -> bool:
    iteration, timeline, last = stepper.iteration, stepper.timeline, math.inf
    _begin(stepper)
    for round_ in range(_MOST_ROUNDS):
        change = _update(stepper, 0, iteration.loop) / timeline.tolerance
        if change <= _CONVERGED and round_ > 0:
            break
        if (
            not change < math.inf
            or round_ == _MOST_ROUNDS - 1
            or (round_ > _PATIENCE and change > _HOPELESS_RATE * last)
        ):
            return False
        if round_ == 1:
            spare_fronts(stepper)
        last = change
    if not _update(stepper, iteration.loop, len(iteration.updates)) < math.inf or is_wild(stepper):
        return False
    set_plain_floors(stepper, 0, len(stepper.stages))
    spare_fronts(stepper)
    store_rows(stepper)
    return True


@compiled
def _begin(stepper: Stepper) -> None:
    timeline, registers, stages = stepper.timeline, stepper.machine.registers, stepper.stages
    offset = load_time(stepper, stepper.machine)
    for index in range(len(stepper.histories)):
        history = stepper.histories[index]
        evaluate(history, timeline, NODES * timeline.width, one_sided_times(timeline), True)
        by_stages(history, timeline, ROW_SLOPES[0])
    for k in range(len(stepper.iteration.updates)):
        update = stepper.iteration.updates[k]
        for variable in range(update.first, update.last):
            stages[variable] = spread(0.0)
        if update.is_guessed:
            for variable in range(update.first, update.last):
                stages[variable] = registers[offset + variable] = guess(stepper, variable)
            set_plain_floors(stepper, update.first, update.last)


@compiled
def _update(stepper: Stepper, start: int, stop: int) -> float:
    """Returns the largest relative change of what was guessed; infinite if anything is not finite."""
    machine, stages, timeline = stepper.machine, stepper.stages, stepper.timeline
    rows, registers, offset = (
        timeline.rows[timeline.count],
        machine.registers,
        machine.scopes[0].variables[0] + 1,
    )
    worst = total = spread(0.0)
    for k in range(start, stop):
        update = stepper.iteration.updates[k]
        _compute(stepper, update, offset)
        for variable in range(update.first, update.last):
            new = registers[offset + variable]
            if update.is_guessed:
                nearby = NEARBY * (abs(rows[variable, LEFT]) + abs(new[STAGES - 1])) + TINY
                worst = maximum(
                    worst,
                    (abs(new - stages[variable]) - _CONVERGED * rows[variable, FLOOR]) / (abs(new) + nearby),
                )
            stages[variable], total = new, total + abs(new)
    return largest(worst) if sum_of(total) < math.inf else math.inf


@compiled
def _compute(stepper: Stepper, update: Update, offset: int) -> None:
    """Into the family's own registers."""
    timeline, registers = stepper.timeline, stepper.machine.registers
    if update.measure >= 0:
        for index in range(update.start, update.stop):
            measure_from_stages(stepper.histories[index], update.measure, stepper.stages, registers, offset)
        return
    run(stepper.machine, update.start, update.stop)
    rows = timeline.rows[timeline.count]
    for variable in range(update.first, update.last):
        value = registers[stepper.right_sides[variable]]
        if variable < stepper.first_formula:
            value = rows[variable, LEFT] + timeline.width * times(BUTCHER_COLUMNS, value)
        registers[offset + variable] = value
