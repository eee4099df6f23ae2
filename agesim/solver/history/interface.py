"""All that the stepper asks of an aged compartment: begin, evaluate, linearise and accept.

A measure at the stages of a step is  z = past + W · (the inflow's row).  Convolution gives what the inflow
and the point masses add, `initial_cohorts` what the start does, and `point_delays` a density at one age.
"""

import math
from typing import NamedTuple

from agesim.ages.kernels import fit_kernels, store_tails
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of, where
from agesim.native.views import LaneRows
from agesim.numerics.block_lu import Matrix, times
from agesim.numerics.lanes import LANE
from agesim.numerics.rounding import NOISE
from agesim.solver.history.convolution import (
    add_current_step,
    add_fixed_point_masses,
    add_past_steps,
    times_row,
)
from agesim.solver.history.initial_cohorts import add_initial_cohorts, begin_cohorts
from agesim.solver.history.point_delays import read_delay
from agesim.solver.history.stage_panels import forget_panels
from agesim.solver.history.state import FIT_TOLERANCE, TERM_ROWS, History
from agesim.solver.history.timeline import LEFT, Timeline, row_size


class StageBasis(NamedTuple):
    """By stage: how a variable's polynomial on the step changes with its value there."""

    rows: LaneRows
    lefts: Lanes


@compiled
def begin(history: History, timeline: Timeline, end: float) -> bool:
    """False if it needs more room."""
    fitted = history.fitted
    begin_cohorts(history, timeline)
    forget_panels(history.stage_panels)
    if not fitted.has_kernels:
        fitted.has_kernels = fit_kernels(fitted, FIT_TOLERANCE * timeline.tolerance, end)
        store_tails(fitted.kernel_tails, fitted.kernels, 0)
    return fitted.has_kernels != 0


@compiled
def evaluate(history: History, timeline: Timeline, elapsed: Lanes, one_sided: Lanes) -> None:
    """Find past and W, at these times since the step began. Whatever jumps is looked up at `one_sided`."""
    _clear_terms(history)
    add_fixed_point_masses(history, timeline, elapsed, one_sided)
    add_current_step(history, timeline, elapsed)
    add_past_steps(history, timeline, elapsed)
    for stage in range(WIDTH if timeline.width > 0.0 else 1):
        own = where(stage == LANE, 1.0, 1.0 * (timeline.width == 0.0))
        if history.initial.count:
            _clear_sums(history, stage)
            add_initial_cohorts(history, timeline, elapsed[stage])
            _store_sums(history, own)
        for delay in range(len(history.fitted.delay_ages)):
            read_delay(history, timeline, delay, own, elapsed[stage], one_sided[stage])


@compiled
def measure(history: History, timeline: Timeline, k: int, member: int) -> Lanes:
    inflow = timeline.rows[timeline.count, history.inflows[member]]
    total: Lanes = history.past[k, member] + times_row(history.terms[k], inflow)
    return total


@compiled
def by_stages(history: History, timeline: Timeline, row_slopes: LaneRows) -> None:
    """Prepare `measure_from_stages`, which spares an iteration the inflow's rows."""
    rows = timeline.rows[timeline.count]
    for k in range(len(history.terms)):
        by_left = history.terms[k, LEFT]
        for m in range(WIDTH):
            history.stage_terms[k, m] = times(history.terms[k], row_slopes[m])
            by_left = by_left - history.stage_terms[k, m]
        for member in range(len(history.inflows)):
            left = rows[history.inflows[member], LEFT]
            history.stage_rests[k, member] = history.past[k, member] + by_left * left


@compiled
def measure_from_stages(history: History, k: int, stages: LaneRows) -> None:
    terms, rests, measures = history.stage_terms[k], history.stage_rests[k], history.measures[k]
    for member in range(len(measures)):
        stages[measures[member]] = rests[member] + times(terms, stages[history.inflows[member]])


@compiled
def measure_noise(history: History, k: int, member: int, tolerance: float) -> Lanes:
    """How far rounding moves it. Where a weight changes sign, the error of its fit counts too."""
    cancels = k < len(history.sums) and history.fitted.is_signed[k]
    sizes: Lanes = history.sizes[k, member] * (NOISE + FIT_TOLERANCE * tolerance * cancels)
    return sizes


@compiled
def linearise(history: History, basis: StageBasis, matrix: Matrix) -> None:
    """Put the measures' derivatives by the inflow into the matrix."""
    for k in range(len(history.terms)):
        terms = history.terms[k]
        for m in range(WIDTH):
            by_inflow = times(terms, basis.rows[m]) + terms[LEFT] * basis.lefts[m]
            for member in range(len(history.inflows)):
                matrix.blocks[history.inflow_blocks[k, member], m] = -by_inflow


@compiled
def accept(history: History, timeline: Timeline) -> None:
    """Take in the current step, whose end is in the timeline already."""
    step = timeline.count
    for member in range(len(history.inflows)):
        size = history.inflow_sizes[step, member] = row_size(timeline.rows[step, history.inflows[member]])
        history.entered[step + 1, member] = history.entered[step, member] + timeline.width * size
        history.kept[step, member] = 1.0
    history.initial_left = history.initial_seen


@compiled
def _clear_terms(history: History) -> None:
    for k in range(len(history.terms)):
        for j in range(TERM_ROWS):
            history.terms[k, j] = spread(0.0)
        for member in range(len(history.inflows)):
            history.past[k, member] = history.sizes[k, member] = spread(0.0)


@compiled
def _clear_sums(history: History, stage: int) -> None:
    for k in range(len(history.sums)):
        history.sums[k], history.sum_sizes[k], history.beside[k] = spread(0.0), 0.0, math.inf
        for member in range(len(history.inflows)):
            if history.initial_shares[member] > 0.0:
                found = abs(history.past[k, member][stage]) / history.initial_shares[member]
                history.beside[k] = min(history.beside[k], found)


@compiled
def _store_sums(history: History, own: Lanes) -> None:
    """Into the lanes that are `own`."""
    for k in range(len(history.sums)):
        total, size = where(own, sum_of(history.sums[k]), 0.0), where(own, history.sum_sizes[k], 0.0)
        for member in range(len(history.inflows)):
            history.past[k, member] = history.past[k, member] + total * history.initial_shares[member]
            history.sizes[k, member] = history.sizes[k, member] + size * history.initial_shares[member]
