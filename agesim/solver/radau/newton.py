"""Newton's method for a step's equations, with the rule to stop of Hairer and Wanner.

Solving Ordinary Differential Equations II, section IV.8; doi:10.1007/978-3-642-05221-7.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, largest, sum_of
from agesim.numerics.lanes import exp, finite_or_zero
from agesim.numerics.rounding import TINY
from agesim.solver.history.timeline import FLOOR, LEFT, read_across_steps, step_start
from agesim.solver.radau.floors import find_floors
from agesim.solver.radau.jacobian import assemble
from agesim.solver.radau.krylov import solve_step
from agesim.solver.radau.residual import (
    RIGHT_SIDES,
    can_shrink,
    find_residuals,
    load_time,
    one_sided_times,
    run_stretch,
    size_of_variable,
    store_rows,
)
from agesim.solver.radau.state import Status, Stepper
from agesim.solver.radau.tableau import NODES

_CONVERGED = 1e-3  # of the tolerance; unlike the error of collocation, this one adds up over the steps
_MOST_ITERATIONS = 24
_LINEAR_REDUCTION = 1e-5  # of the residual, where the matrix lacks some couplings
_FAR_OFF = 0.1  # after a larger relative change, the floors belong to another iterate
_WILD = 1e3  # no step can follow a population that grows so much, and its floors would excuse any error
_FASTEST_FALL, _FASTEST_RISE = -12.0, 4.0  # exponents over a step; beyond them the last rate misleads
_MOST_SUBSTITUTIONS, _NEAR_ENOUGH = 16, 0.01  # for a first guess after a jump
# Rates of convergence: none is trusted to be faster; a slower one renews the matrix; the last gives up.
_BEST_RATE, _SLOW_RATE, _HOPELESS_RATE = 1e-4, 0.02, 0.8


@compiled
def _apply_changes(stepper: Stepper) -> float:
    """Returns the largest change, relative to the tolerance."""
    timeline, worst = stepper.timeline, 0.0
    for variable in range(len(stepper.stages)):
        change = stepper.changes[variable]
        stepper.stages[variable] = stepper.stages[variable] + change
        if not sum_of(abs(stepper.stages[variable])) < math.inf:
            stepper.culprit = variable
            return math.inf
        excess = largest(abs(change)) - timeline.rows[timeline.count, variable, FLOOR]
        excess /= timeline.tolerance * size_of_variable(stepper, variable) + TINY
        if excess > worst:
            worst, stepper.culprit = excess, variable
    return worst


@compiled
def _is_finite(stepper: Stepper) -> bool:
    for variable in range(len(stepper.changes) - 1, -1, -1):
        if not sum_of(abs(stepper.changes[variable])) < math.inf:
            stepper.culprit = variable
            return False
    return True


@compiled
def is_wild(stepper: Stepper) -> bool:
    rows = stepper.timeline.rows[stepper.timeline.count]
    before = most = 0.0
    for k in range(len(stepper.head_counts)):
        variable = stepper.head_counts[k]
        before, most = before + abs(rows[variable, LEFT]), max(most, largest(abs(stepper.stages[variable])))
    return most > _WILD * before > 0.0


@compiled
def guess(stepper: Stepper, variable: int) -> Lanes:
    """Epidemics grow and fade exponentially; extrapolating the last polynomial does far worse."""
    timeline = stepper.timeline
    growth = stepper.growth[variable] * timeline.width
    growth = growth if _FASTEST_FALL < growth < _FASTEST_RISE else 0.0
    return exp(growth * NODES) * float(timeline.rows[timeline.count, variable, LEFT])


@compiled
def _predict_for_clocks(stepper: Stepper) -> None:
    """Each round costs a transport, and a switch that moves with a wrong guess at the time costs far more."""
    timeline, looser = stepper.timeline, stepper.iteration.looser
    if looser.count and not stepper.switches.any_sliding:
        since = one_sided_times(timeline)
        read_across_steps(looser, step_start(timeline), since, stepper.stages, 0, stepper.first_flag)
    load_time(stepper, stepper.machine)
    run_stretch(stepper, RIGHT_SIDES)
    for index in range(len(stepper.clocks)):
        for k in range(len(stepper.clocks[index].timed)):
            variable = stepper.clocks[index].timed[k]
            stepper.stages[variable] = stepper.machine.registers[stepper.right_sides[variable]]


@compiled
def _predict(stepper: Stepper) -> None:
    timeline = stepper.timeline
    for variable in range(len(stepper.stages)):
        stepper.stages[variable] = guess(stepper, variable)
    if timeline.width > 0.0:
        if len(stepper.clocks):
            _predict_for_clocks(stepper)
        return
    for _ in range(_MOST_SUBSTITUTIONS):  # formulas may be far off, or undefined, until their inputs follow
        find_residuals(stepper, True)
        changed = False
        for variable in range(stepper.first_formula, stepper.first_flag):
            value = stepper.machine.registers[stepper.right_sides[variable]]
            changed |= not abs(stepper.changes[variable][0]) <= _NEAR_ENOUGH * abs(value[0])
            stepper.stages[variable] = finite_or_zero(value)
        if not changed:
            break


@compiled
def by_newton(stepper: Stepper) -> Status:
    _predict(stepper)
    last, rate = math.inf, 1.0
    for iteration in range(_MOST_ITERATIONS):
        find_residuals(stepper, iteration == 0)
        if not _is_finite(stepper):
            return Status.NOT_FINITE
        if iteration < 2 or rate > _SLOW_RATE:
            assemble(stepper)
        if last * stepper.timeline.tolerance > _FAR_OFF:
            find_floors(stepper)
        if not solve_step(stepper, stepper.changes, _LINEAR_REDUCTION):
            return Status.STUCK
        change = _apply_changes(stepper)
        if not change < math.inf or (can_shrink(stepper) and is_wild(stepper)):
            return Status.STUCK
        rate = change / last
        will_have_converged = iteration > 0 and change * max(rate, _BEST_RATE) <= _CONVERGED * (1.0 - rate)
        if change <= _CONVERGED or will_have_converged:
            store_rows(stepper)
            return Status.FINE
        if iteration > 3 and rate > _HOPELESS_RATE and can_shrink(stepper):
            break
        last = change
    return Status.STUCK
