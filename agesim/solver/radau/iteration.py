"""Solves a step's equations by updating one family after another, or else by Newton's method.

An update costs what the formulas do, and no matrix is made. The rounds converge while a step spans few
generations and few mean stays, as in an outbreak. Where they fail, Newton's method takes over for a while.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, sum_of
from agesim.native.views import LaneRows
from agesim.numerics.block_lu import times
from agesim.numerics.lanes import maximum
from agesim.numerics.quadrature import run
from agesim.numerics.rounding import NEARBY, TINY
from agesim.solver.history.interface import by_stages, evaluate, measure_from_stages
from agesim.solver.history.timeline import FLOOR, LEFT, read_across_steps, step_start
from agesim.solver.radau.floors import add_history_noise, set_plain_floors, spare_fronts
from agesim.solver.radau.newton import by_newton, guess, is_wild
from agesim.solver.radau.residual import can_shrink, load_time, one_sided_times, store_rows
from agesim.solver.radau.state import Iteration, Status, Stepper, Update
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, NODES, ROW_SLOPES, STAGES

_CONVERGED = 1e-2  # the last change, as a share of the tolerance
_MOST_ROUNDS = 30
_MANY = 100  # variables; with more, a shorter step is tried before a matrix is made
_PATIENCE, _HOPELESS_RATE = 6, 0.6  # the first rounds may gain little, as those of any Volterra equation
_FINEST_TOLERANCE = 1e-11  # below this, the rounding that the matrix passes on matters
_MOST_STRIKES, _FORGIVEN_AFTER = 5, 8  # each strike doubles the rest; so many good steps clear them
_MOST_REJECTIONS, _MOST_SHRINKING = 5, 12  # in a row; more may come of rounding, which only the matrix shows


@compiled
def collocate(stepper: Stepper) -> Status:
    iteration, timeline = stepper.iteration, stepper.timeline
    is_troubled = stepper.rejections >= _MOST_REJECTIONS or iteration.shrinking >= _MOST_SHRINKING
    iteration.has_past = 0
    if iteration.is_possible and not iteration.rest and timeline.tolerance >= _FINEST_TOLERANCE:
        if not is_troubled and _iterate(stepper):
            if add_history_noise(stepper):
                return Status.FINE
            is_troubled = True
        iteration.strikes, iteration.successes = iteration.strikes + 1, 0
        if iteration.strikes == 1 and len(stepper.stages) > _MANY and not is_troubled and can_shrink(stepper):
            return Status.STUCK
        iteration.rest = 2 << min(iteration.strikes, _MOST_STRIKES)
    is_too_coarse = stepper.krylov.hides_switches and stepper.switches.any_sliding
    return by_newton(stepper) if stepper.has_matrix and not is_too_coarse else Status.NEEDS_MATRIX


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
        is_slow = round_ > _PATIENCE and change > _HOPELESS_RATE * last
        if is_slow or not change < math.inf or round_ == _MOST_ROUNDS - 1:
            return False
        if round_ == 1:
            spare_fronts(stepper)
        last = change
    _update(stepper, iteration.loop, len(iteration.updates))
    if not _is_finite(stepper.stages) or is_wild(stepper):
        return False
    set_plain_floors(stepper, 0, len(stepper.stages))
    spare_fronts(stepper)
    store_rows(stepper)
    return True


@compiled
def _begin(stepper: Stepper) -> None:
    timeline, stages = stepper.timeline, stepper.stages
    load_time(stepper, stepper.machine)
    for index in range(len(stepper.histories)):
        history = stepper.histories[index]
        evaluate(history, timeline, NODES * timeline.width, one_sided_times(timeline))
        by_stages(history, timeline, ROW_SLOPES[0])
    stepper.iteration.has_past = 1
    for k in range(len(stepper.iteration.updates)):
        update = stepper.iteration.updates[k]
        if update.is_guessed:
            _guess(stepper, update.first, update.last)
            set_plain_floors(stepper, update.first, update.last)
        else:
            for variable in range(update.first, update.last):
                stages[variable] = spread(0.0)


@compiled
def _guess(stepper: Stepper, first: int, stop: int) -> None:
    """From a looser solve, if there is one. That saves rounds, and does not change where they lead."""
    looser, began, width = stepper.iteration.looser, step_start(stepper.timeline), stepper.timeline.width
    if not looser.count or width == 0.0:
        for variable in range(first, stop):
            stepper.stages[variable] = guess(stepper, variable)
        return
    read_across_steps(looser, began, NODES * width, stepper.stages, first, stop)


@compiled
def _update(stepper: Stepper, start: int, stop: int) -> float:
    """Returns the largest relative change of what was guessed; infinite if that is not finite."""
    stages, before, rows = stepper.stages, stepper.changes, stepper.timeline.rows[stepper.timeline.count]
    worst = total = spread(0.0)
    for k in range(start, stop):
        update = stepper.iteration.updates[k]
        if not update.is_guessed:
            _compute(stepper, update)
            continue
        for variable in range(update.first, update.last):
            before[variable] = stages[variable]
        _compute(stepper, update)
        for variable in range(update.first, update.last):
            size, row = abs(stages[variable]), rows[variable]
            change = abs(stages[variable] - before[variable]) - _CONVERGED * row[FLOOR]
            worst = maximum(worst, change / (size + (NEARBY * (abs(row[LEFT]) + size[STAGES - 1]) + TINY)))
            total = total + size
    return largest(worst) if sum_of(total) < math.inf else math.inf


@compiled
def _compute(stepper: Stepper, update: Update) -> None:
    timeline, registers, stages = stepper.timeline, stepper.machine.registers, stepper.stages
    if update.measure >= 0:
        for index in range(update.start, update.stop):
            measure_from_stages(stepper.histories[index], update.measure, stages)
        return
    run(stepper.machine, update.start, update.stop)
    rows, right_sides, width = timeline.rows[timeline.count], stepper.right_sides, timeline.width
    if update.first >= stepper.first_formula:
        for variable in range(update.first, update.last):
            stages[variable] = registers[right_sides[variable]]
        return
    for variable in range(update.first, update.last):
        slopes = registers[right_sides[variable]]
        stages[variable] = rows[variable, LEFT] + width * times(BUTCHER_COLUMNS, slopes)


@compiled
def _is_finite(stages: LaneRows) -> bool:
    total = spread(0.0)
    for variable in range(len(stages)):
        total = total + abs(stages[variable])
    return sum_of(total) < math.inf
