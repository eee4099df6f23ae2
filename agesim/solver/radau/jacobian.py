"""The derivative of a step's equations, and what it says about rounding."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, where
from agesim.native.views import constant_lanes
from agesim.numerics.block_lu import factorise, solve, times
from agesim.numerics.polynomials import LANE, NOISE, TINY
from agesim.solver.radau.residual import DERIVATIVES, ROUNDING_SCALES, is_sliding, result, run_stretch
from agesim.solver.radau.state import SIZE, Cohorts, Stepper
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, EXTRAPOLATION, FLOOR, LEFT, ROW_SLOPES, STAGES

_ROUGH = constant_lanes([1.0, -0.7, 0.9, -1.0, 0.8, -0.9, 1.0, -0.8])  # stands in for rounding errors


@compiled
def assemble(stepper: Stepper) -> None:
    blocks, width, switches = stepper.matrix.blocks, stepper.timeline.width, stepper.switches
    for block in range(len(blocks)):
        for m in range(STAGES):
            blocks[block, m] = m == LANE if block < len(stepper.stages) else spread(0.0)
    for variable in range(stepper.first_flag):
        stepper.term_sizes[variable] = 0.0
    run_stretch(stepper, DERIVATIVES)
    for k in range(len(stepper.entries)):
        row, column, block = stepper.entries[k, 0], stepper.entries[k, 1], stepper.entries[k, 2]
        slope = result(stepper, DERIVATIVES, k)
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
        for k in range(len(stepper.cohorts[index].terms)):
            _assemble_measure(stepper, stepper.cohorts[index], k, sliding)
    factorise(stepper.matrix)


@compiled
def _assemble_measure(stepper: Stepper, cohorts: Cohorts, k: int, sliding: int) -> None:
    """z = past + W B. A change δc of a signal thins all cohorts by f ∫δc, where f = ∂hazard/∂c, so

        δz = −f (z ∫δc − W (B ∫δc)).

    That is exact if f is the same at all ages. Otherwise its mean serves, and iterating does the rest.
    """
    live, blocks, inflow_effect = cohorts.live, stepper.matrix.blocks, stepper.matrix.scratch
    terms, signals, variable = cohorts.terms[k], len(live.signals), cohorts.first_measure + k
    for m in range(STAGES):
        inflow_effect[m] = times(terms, ROW_SLOPES[sliding, m]) + terms[LEFT] * (sliding * EXTRAPOLATION[m])
        blocks[stepper.measure_blocks[variable], m] = -inflow_effect[m]
    like = k if k < len(cohorts.sums) else 0  # a tap takes the mean over the head count
    for j in range(signals if stepper.timeline.width > 0.0 else 0):
        mean = live.effects[like, j] / stepper.stages[cohorts.first_measure + like]
        mean, direct = where(abs(mean) < math.inf, mean, 0.0), live.effects[like, signals + j]
        direct = where(abs(direct) < math.inf, direct, 0.0) if like == k else spread(0.0)
        block = blocks[live.blocks[k, j]]
        for m in range(STAGES):
            summed = BUTCHER_COLUMNS[m] * stepper.timeline.width
            thinned = stepper.stages[variable] * summed - times(
                inflow_effect, stepper.stages[cohorts.inflow] * summed
            )
            block[m] = block[m] + mean * thinned - where(m == LANE, direct, 0.0)


@compiled
def find_floors(stepper: Stepper) -> None:
    """How far rounding moves each variable: the equations' own jitter, sent through the step's matrix."""
    timeline, jitter = stepper.timeline, stepper.jitter
    run_stretch(stepper, ROUNDING_SCALES)
    for variable in range(len(jitter)):
        size = abs(stepper.stages[variable])
        if variable < stepper.first_flag:
            width = timeline.width if variable < stepper.first_formula else 1.0
            scale = result(stepper, ROUNDING_SCALES, variable) * width
            size = size + where(scale < math.inf, scale, 0.0)
        jitter[variable] = size * _ROUGH * NOISE
    for index in range(len(stepper.cohorts)):
        cohorts = stepper.cohorts[index]
        for k in range(len(cohorts.terms)):
            cancels = k < len(cohorts.sums) and cohorts.is_signed[k]
            noise = NOISE * (24.0 if cohorts.is_live else 1.0) + 0.01 * timeline.tolerance * cancels
            variable = cohorts.first_measure + k
            jitter[variable] = jitter[variable] + cohorts.terms[k, SIZE] * _ROUGH * noise
    solve(stepper.matrix, jitter)
    for variable in range(len(jitter)):
        floor = max(largest(abs(jitter[variable])), NOISE * largest(abs(stepper.stages[variable])))
        timeline.rows[timeline.count, variable, FLOOR] = floor + TINY if floor < math.inf else TINY
