"""Solves one step's collocation equations, for the stages Y of all variables at once:

state     Y = left + h A F(Y)
formula   Y = G(Y)
flag      Y = left; while it slides, its function stays level instead
measure   Y = past + Σ terms · (the inflow's row)
"""

import math

from agesim.solver.march.blocks import factorise, solve, times
from agesim.solver.march.measures import measure_from, sum_terms
from agesim.solver.march.radau import (
    BUTCHER_COLUMNS,
    EXTRAPOLATION,
    FLOOR,
    LEFT,
    NODES,
    ROW_SLOPES,
    STAGES,
    store_row,
)
from agesim.solver.march.state import SIZE, Status, Stepper, looked_at
from agesim.solver.native.jit import compiled
from agesim.solver.native.lanes import Lanes, largest, spread, sum_of, where
from agesim.solver.native.views import constant_lanes
from agesim.solver.polynomials import LANE, NEARBY, NOISE, TINY, exp, smallest
from agesim.solver.quadrature import run

_CONVERGED = 1e-3  # of the tolerance; unlike the error of collocation, this one adds up over the steps
_MOST_ITERATIONS = 24
_ROUGH = constant_lanes([1.0, -0.7, 0.9, -1.0, 0.8, -0.9, 1.0, -0.8])  # stands in for rounding errors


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
def run_stretch(stepper: Stepper, stretch: int) -> None:
    machine, timeline = stepper.machine, stepper.timeline
    scope = machine.scopes[0]
    if stretch == 0:
        machine.registers[scope.variables[0]] = timeline.times[timeline.count] + looked_at(timeline)
        for variable in range(len(stepper.stages)):
            machine.registers[scope.variables[variable + 1]] = stepper.stages[variable]
    run(machine, scope.stretches[stretch], scope.stretches[stretch + 1])


@compiled
def result(stepper: Stepper, stretch: int, index: int) -> Lanes:
    values: Lanes = stepper.machine.registers[stepper.machine.scopes[0].results[stretch, index]]
    return values


@compiled
def store_rows(stepper: Stepper) -> None:
    """While a flag slides, only states keep their left values: the others would pass on an error eightfold."""
    rows = stepper.timeline.rows[stepper.timeline.count]
    for variable in range(len(stepper.stages)):
        if is_sliding(stepper) and variable >= stepper.first_formula:
            stages = stepper.stages[variable]
            rows[variable, LEFT] = stages[0] + sum_of(EXTRAPOLATION * (stages - stages[0]))
        store_row(rows[variable], stepper.stages[variable])


@compiled
def _find_residuals(stepper: Stepper, is_first: bool) -> None:
    """Into `changes`. On the first round the measures simply take the values that their equations give."""
    timeline, stages, changes = stepper.timeline, stepper.stages, stepper.changes
    rows, switches = timeline.rows[timeline.count], stepper.switches
    store_rows(stepper)
    for index in range(len(stepper.cohorts)):
        cohorts = stepper.cohorts[index]
        if is_first or cohorts.is_live:
            sum_terms(cohorts, timeline)
        for k in range(len(cohorts.terms)):
            variable, value = cohorts.first_measure + k, measure_from(cohorts.terms[k], rows[cohorts.inflow])
            if is_first:
                stages[variable] = where(abs(value) < math.inf, value, 0.0)
            changes[variable] = value - stages[variable]
    run_stretch(stepper, 0)
    for variable in range(stepper.first_flag):
        value = result(stepper, 0, variable)
        if variable < stepper.first_formula:
            value = rows[variable, LEFT] + timeline.width * times(BUTCHER_COLUMNS, value)
        changes[variable] = value - stages[variable]
    for k in range(len(switches.functions)):
        slides = switches.sliding[k] and is_sliding(stepper)
        changes[stepper.first_flag + k] = (
            switches.levels[k] - stages[switches.functions[k]] if slides else spread(0.0)
        )


@compiled
def _assemble(stepper: Stepper) -> None:
    blocks, width, switches = stepper.matrix.blocks, stepper.timeline.width, stepper.switches
    for block in range(len(blocks)):
        for m in range(STAGES):
            blocks[block, m] = m == LANE if block < len(stepper.stages) else spread(0.0)
    for variable in range(stepper.first_flag):
        stepper.term_sizes[variable] = 0.0
    run_stretch(stepper, 1)
    for k in range(len(stepper.entries)):
        row, column, block = stepper.entries[k, 0], stepper.entries[k, 1], stepper.entries[k, 2]
        slope = result(stepper, 1, k)
        slope = where(abs(slope) < math.inf, slope, 0.0)  # as of sqrt at zero; iterating mends it
        stepper.term_sizes[row] += largest(abs(slope * stepper.stages[column]))
        for m in range(STAGES):
            is_state = row < stepper.first_formula
            effect = BUTCHER_COLUMNS[m] * (width * slope[m]) if is_state else where(m == LANE, slope, 0.0)
            blocks[block, m] = blocks[block, m] - effect
    sliding = int(is_sliding(stepper))
    for k in range(len(switches.functions)):
        for m in range(STAGES * sliding * switches.sliding[k]):
            blocks[stepper.first_flag + k, m], blocks[switches.blocks[k], m] = spread(0.0), m == LANE
    for index in range(len(stepper.cohorts)):
        cohorts = stepper.cohorts[index]
        for k in range(len(cohorts.terms)):
            terms, target = cohorts.terms[k], blocks[stepper.measure_blocks[cohorts.first_measure + k]]
            for m in range(STAGES):
                target[m] = -times(terms, ROW_SLOPES[sliding, m]) - terms[LEFT] * (sliding * EXTRAPOLATION[m])
    factorise(stepper.matrix)


@compiled
def _find_floors(stepper: Stepper) -> None:
    """How far rounding moves each variable: the equations' own jitter, sent through the step's matrix."""
    timeline, jitter = stepper.timeline, stepper.jitter
    run_stretch(stepper, 2)
    for variable in range(len(jitter)):
        size = abs(stepper.stages[variable])
        if variable < stepper.first_flag:
            scale = result(stepper, 2, variable) * (
                timeline.width if variable < stepper.first_formula else 1.0
            )
            size = size + where(scale < math.inf, scale, 0.0)
        jitter[variable] = size * _ROUGH * NOISE
    for index in range(len(stepper.cohorts)):
        cohorts = stepper.cohorts[index]
        for k in range(len(cohorts.terms)):
            cancels = k < len(cohorts.sums) and cohorts.is_signed[k]
            noise = NOISE + 0.01 * timeline.tolerance * cancels
            jitter[cohorts.first_measure + k] = (
                jitter[cohorts.first_measure + k] + cohorts.terms[k, SIZE] * _ROUGH * noise
            )
    solve(stepper.matrix, jitter)
    for variable in range(len(jitter)):
        floor = max(largest(abs(jitter[variable])), NOISE * largest(abs(stepper.stages[variable])))
        timeline.rows[timeline.count, variable, FLOOR] = floor + TINY if floor < math.inf else TINY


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
def _predict(stepper: Stepper) -> None:
    """Epidemics grow and fade exponentially; extrapolating the last polynomial does far worse."""
    timeline = stepper.timeline
    for variable in range(len(stepper.stages)):
        growth = stepper.growth[variable] * timeline.width
        growth = growth if -12.0 < growth < 4.0 else 0.0
        stepper.stages[variable] = timeline.rows[timeline.count, variable, LEFT] * exp(growth * NODES)
    if timeline.width > 0.0:
        return
    for _ in range(16):  # after a jump the formulas may be far off, or undefined, until their inputs follow
        _find_residuals(stepper, True)
        changed = False
        for variable in range(stepper.first_formula, stepper.first_flag):
            value = result(stepper, 0, variable)
            changed |= not abs(stepper.changes[variable][0]) <= 0.01 * abs(value[0])
            stepper.stages[variable] = where(abs(value) < math.inf, value, 0.0)
        if not changed:
            break


@compiled
def collocate(stepper: Stepper) -> Status:
    _predict(stepper)
    last, rate = math.inf, 1.0
    for iteration in range(_MOST_ITERATIONS):
        stepper.iterations += 1
        _find_residuals(stepper, iteration == 0)
        if not _is_finite(stepper):
            return Status.NOT_FINITE
        if iteration < 2 or rate > 0.02:
            _assemble(stepper)
            _find_floors(stepper)
        solve(stepper.matrix, stepper.changes)
        change = _apply_changes(stepper)
        if not change < math.inf:
            return Status.STUCK
        rate = change / last
        if change <= _CONVERGED or (iteration > 0 and change * max(rate, 1e-4) <= _CONVERGED * (1.0 - rate)):
            store_rows(stepper)
            return Status.FINE
        if iteration > 3 and rate > 0.8 and can_shrink(stepper):
            break
        last = change
    return Status.STUCK


@compiled
def can_shrink(stepper: Stepper) -> bool:
    return stepper.timeline.width > 1.01 * stepper.timeline.sliver
