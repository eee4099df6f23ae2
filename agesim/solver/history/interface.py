"""All that the stepper asks of an aged compartment: begin, evaluate, linearise and accept.

A measure at the stages of a step is  z = past + W · (the inflow's row).  The two methods that give it,
convolution and cohorts, are told apart here and nowhere else. `point_delays` reads a density for both.
"""

from typing import NamedTuple

from agesim.ages.kernels import fit_kernels, store_tails
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of, where
from agesim.native.views import LaneRows
from agesim.numerics.block_lu import Matrix, times
from agesim.numerics.lanes import LANE, finite_or_zero
from agesim.numerics.polynomials import GAUSS_NODES, GAUSS_WEIGHTS
from agesim.numerics.rounding import NOISE
from agesim.solver.history.cohorts import (
    add_born_cohorts,
    add_initial_cohorts,
    add_point_masses,
    begin_cohorts,
)
from agesim.solver.history.convolution import add_current_step, add_past_steps, complete_blocks
from agesim.solver.history.cumulative_hazard import begin_carrying, keep_carried, refit_carried
from agesim.solver.history.point_delays import read_delay
from agesim.solver.history.state import FIT_TOLERANCE, PAST, SIZE, TERM_ROWS, History, Method
from agesim.solver.history.timeline import LEFT, Timeline, row_at

_COHORT_NOISE = 24.0  # how much more rounding a sum over cohorts has, with its exponents, than a convolution


class StageBasis(NamedTuple):
    """By stage: how a variable's polynomial on the step changes with its value there."""

    rows: LaneRows
    lefts: Lanes
    integrals: LaneRows  # from the step's start to each stage, for a width of 1


@compiled
def begin(history: History, timeline: Timeline, end: float) -> bool:
    """False if it needs more room."""
    fitted = history.fitted
    begin_cohorts(history, timeline)
    if history.method == Method.COHORTS:
        return begin_carrying(history, timeline)
    if not fitted.has_kernels:
        fitted.has_kernels = fit_kernels(fitted, FIT_TOLERANCE * timeline.tolerance, end)
        store_tails(fitted.kernel_tails, fitted.kernels, 0)
    return fitted.has_kernels != 0


@compiled
def evaluate(history: History, timeline: Timeline, elapsed: Lanes, one_sided: Lanes, is_first: bool) -> None:
    """Find past and W, at these times since the step began. Whatever jumps is looked up at `one_sided`."""
    if history.method == Method.CONVOLUTION and not is_first:  # no iterate changes them
        return
    history.varying.is_negative = 0
    for stage in range(WIDTH if timeline.width > 0.0 else 1):
        _clear_sums(history)
        add_point_masses(history, timeline, elapsed[stage], one_sided[stage])
        if history.method == Method.COHORTS:
            add_born_cohorts(history, timeline, elapsed[stage])
        else:
            add_current_step(history, timeline, elapsed[stage])
            add_past_steps(history, timeline, elapsed[stage])
        add_initial_cohorts(history, timeline, elapsed[stage])
        _store_sums(history, stage)
        for delay in range(len(history.fitted.delay_ages)):
            read_delay(history, timeline, delay, stage, elapsed[stage], one_sided[stage])
    for k in range(0 if timeline.width > 0.0 else len(history.terms)):
        for j in range(TERM_ROWS):
            history.terms[k, j] = spread(history.term_cells[k, j, 0])


@compiled
def measure(history: History, timeline: Timeline, k: int) -> Lanes:
    inflow = timeline.rows[timeline.count, history.inflow]
    total: Lanes = history.terms[k, PAST]
    for j in range(LEFT + 1):
        total = total + history.terms[k, j] * inflow[j]
    return total


@compiled
def measure_noise(history: History, k: int, tolerance: float) -> Lanes:
    """How far rounding moves it. Where a weight changes sign, the error of its fit counts too."""
    cancels = k < len(history.sums) and history.fitted.is_signed[k]
    noise = NOISE * (_COHORT_NOISE if history.method == Method.COHORTS else 1.0)
    sizes: Lanes = history.terms[k, SIZE] * (noise + FIT_TOLERANCE * tolerance * cancels)
    return sizes


@compiled
def linearise(history: History, width: float, stages: LaneRows, basis: StageBasis, matrix: Matrix) -> None:
    """Put the measures' derivatives by the inflow B, and by the signals, into the matrix.

    A change δc of a signal thins all cohorts by f ∫δc, where f = ∂hazard/∂c, so

        δz = −f (z ∫δc − W (B ∫δc)).

    That is exact if f is the same at all ages. Otherwise its mean serves, and iterating does the rest.
    """
    varying, by_inflow = history.varying, matrix.scratch
    for k in range(len(history.terms)):
        terms, own = history.terms[k], stages[history.first_measure + k]
        for m in range(WIDTH):
            by_inflow[m] = times(terms, basis.rows[m]) + terms[LEFT] * basis.lefts[m]
            matrix.blocks[history.inflow_blocks[k], m] = -by_inflow[m]
        like = k if k < len(history.sums) else 0  # a point delay takes the mean over the head count
        for j in range(len(varying.signals) if width > 0.0 else 0):
            mean = finite_or_zero(varying.thinning[like, j] / stages[history.first_measure + like])
            direct = finite_or_zero(varying.weighting[k, j]) if like == k else spread(0.0)
            block = matrix.blocks[varying.blocks[k, j]]
            for m in range(WIDTH):
                summed = basis.integrals[m] * width
                thinned = own * summed - times(by_inflow, stages[history.inflow] * summed)
                block[m] = block[m] + mean * thinned - where(m == LANE, direct, 0.0)


@compiled
def can_accept(history: History, timeline: Timeline, after_jump: bool) -> bool:
    """Do the part of accepting the step that may need more room, and changes nothing yet."""
    return history.method == Method.CONVOLUTION or refit_carried(history, timeline, after_jump)


@compiled
def accept(history: History, timeline: Timeline) -> None:
    """Take in the current step, whose end is in the timeline already."""
    step = timeline.count
    inflow = abs(row_at(timeline.rows[step, history.inflow], GAUSS_NODES))
    history.entered[step + 1] = history.entered[step] + timeline.width * sum_of(inflow * GAUSS_WEIGHTS)
    history.kept[step], history.initial_left = 1.0, history.initial_seen
    if history.method == Method.COHORTS:
        keep_carried(history, timeline)
    else:
        complete_blocks(history, timeline, step + 1)


@compiled
def _clear_sums(history: History) -> None:
    varying = history.varying
    for k in range(len(varying.peaks)):
        varying.peaks[k] = 0.0
    for k in range(len(history.sums)):
        history.sums[k], history.sizes[k] = spread(0.0), 0.0
        for j in range(LEFT + 1):
            history.moments[k, j] = spread(0.0)
        for j in range(len(varying.signals)):
            varying.thinning_sums[k, j] = varying.weight_sums[k, j] = spread(0.0)


@compiled
def _store_sums(history: History, stage: int) -> None:
    varying, own = history.varying, stage == LANE
    for k in range(len(history.sums)):
        cells = history.term_cells[k]
        cells[PAST, stage], cells[SIZE, stage] = sum_of(history.sums[k]), history.sizes[k]
        for j in range(LEFT + 1):
            cells[j, stage] = sum_of(history.moments[k, j])
        for j in range(len(varying.signals)):
            varying.thinning[k, j] = where(own, sum_of(varying.thinning_sums[k, j]), varying.thinning[k, j])
            varying.weighting[k, j] = where(own, sum_of(varying.weight_sums[k, j]), varying.weighting[k, j])
