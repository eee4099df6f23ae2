"""The derivative of a step's equations."""

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, where
from agesim.native.views import LaneRows2, prefetch
from agesim.numerics.block_lu import AHEAD, factorise
from agesim.numerics.lanes import LANE, finite_or_zero
from agesim.solver.cohorts.link import linearise_tallies
from agesim.solver.history.interface import StageBasis, linearise
from agesim.solver.radau.residual import DERIVATIVES, is_sliding, result, run_stretch
from agesim.solver.radau.state import Stepper
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, EXTRAPOLATION, ROW_SLOPES, STAGES


@compiled
def assemble(stepper: Stepper) -> None:
    blocks, width, switches = stepper.matrix.blocks, stepper.timeline.width, stepper.switches
    for variable in range(stepper.first_flag):
        stepper.term_sizes[variable] = 0.0
    run_stretch(stepper, DERIVATIVES)
    stepper.krylov.stiffness = 0.0
    cleared = 0
    for k in range(len(stepper.entries)):
        row, column, block, number = stepper.entries[k]
        cleared = _clear(blocks, cleared, block + 1)
        slope = finite_or_zero(result(stepper, DERIVATIVES, number))  # as of sqrt at zero; iterating mends it
        if row == column:
            stepper.krylov.stiffness = max(stepper.krylov.stiffness, width * largest(abs(slope)))
        stepper.term_sizes[row] += largest(abs(slope * stepper.stages[column]))
        for m in range(STAGES):
            is_state = row < stepper.first_formula
            effect = BUTCHER_COLUMNS[m] * (width * slope[m]) if is_state else where(m == LANE, slope, 0.0)
            blocks[block, m] = blocks[block, m] - effect
    _clear(blocks, cleared, len(blocks))
    for k in range(len(stepper.fixed_entries)):
        row, column, block, weight = stepper.fixed_entries[k]
        if max(row, column) < len(stepper.stages):  # a pool is no variable
            stepper.term_sizes[row] += abs(weight) * largest(abs(stepper.stages[column]))
        for m in range(STAGES):
            blocks[block, m] = blocks[block, m] - where(m == LANE, weight, 0.0)
    sliding = int(is_sliding(stepper))
    for k in range(len(switches.functions)):
        for m in range(STAGES * sliding * switches.sliding[k]):
            blocks[switches.blocks[k, 0], m], blocks[switches.blocks[k, 1], m] = -(m == LANE), m == LANE
    basis = StageBasis(ROW_SLOPES[sliding], sliding * EXTRAPOLATION)
    for index in range(len(stepper.histories)):
        linearise(stepper.histories[index], basis, stepper.matrix)
    for index in range(len(stepper.clocks)):
        linearise_tallies(stepper.clocks[index], stepper.timeline, sliding != 0, stepper.matrix)
    factorise(stepper.matrix)


@compiled
def _clear(blocks: LaneRows2, first: int, stop: int) -> int:
    """Just ahead of the entries, so that one pass through memory clears and fills the blocks."""
    for block in range(first, stop):
        prefetch(blocks, block + AHEAD)
        for m in range(STAGES):
            blocks[block, m] = spread(0.0)
    return stop
