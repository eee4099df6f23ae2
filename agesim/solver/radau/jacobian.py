"""The derivative of a step's equations, and what it says about rounding."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, where
from agesim.native.views import constant_lanes
from agesim.numerics.block_lu import factorise, solve
from agesim.numerics.lanes import LANE, finite_or_zero
from agesim.numerics.rounding import NOISE, TINY
from agesim.solver.history.interface import StageBasis, linearise, measure_noise
from agesim.solver.history.timeline import FLOOR
from agesim.solver.radau.residual import DERIVATIVES, ROUNDING_SCALES, is_sliding, result, run_stretch
from agesim.solver.radau.state import Stepper
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, EXTRAPOLATION, ROW_SLOPES, STAGES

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
        row, column, block = stepper.entries[k]
        slope = finite_or_zero(result(stepper, DERIVATIVES, k))  # as of sqrt at zero; iterating mends it
        stepper.term_sizes[row] += largest(abs(slope * stepper.stages[column]))
        for m in range(STAGES):
            is_state = row < stepper.first_formula
            effect = BUTCHER_COLUMNS[m] * (width * slope[m]) if is_state else where(m == LANE, slope, 0.0)
            blocks[block, m] = blocks[block, m] - effect
    sliding = int(is_sliding(stepper))
    for k in range(len(switches.functions)):
        for m in range(STAGES * sliding * switches.sliding[k]):
            blocks[stepper.first_flag + k, m], blocks[switches.blocks[k], m] = spread(0.0), m == LANE
    basis = StageBasis(ROW_SLOPES[sliding], sliding * EXTRAPOLATION, BUTCHER_COLUMNS)
    for index in range(len(stepper.histories)):
        linearise(stepper.histories[index], width, stepper.stages, basis, stepper.matrix)
    factorise(stepper.matrix)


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
    for k in range(len(stepper.switches.sliding)):
        jitter[stepper.first_flag + k] = jitter[stepper.first_flag + k] * float(stepper.switches.sliding[k])
    for index in range(len(stepper.histories)):
        history = stepper.histories[index]
        for k in range(len(history.terms)):
            variable = history.first_measure + k
            jitter[variable] = jitter[variable] + measure_noise(history, k, timeline.tolerance) * _ROUGH
    solve(stepper.matrix, jitter)
    for variable in range(len(jitter)):
        floor = max(largest(abs(jitter[variable])), NOISE * largest(abs(stepper.stages[variable])))
        timeline.rows[timeline.count, variable, FLOOR] = floor + TINY if floor < math.inf else TINY
