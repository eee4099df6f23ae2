"""The measures of an aged compartment at a step's stages, as linear functions of the step's inflow."""

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, spread, sum_of
from agesim.native.views import LaneRows, Reals
from agesim.solver.history.cohorts import add_atoms, add_live_steps, add_start
from agesim.solver.history.convolution import add_current_step, add_past_steps
from agesim.solver.history.point_delays import read_tap
from agesim.solver.radau.state import PAST, SIZE, TERM_ROWS, Cohorts, Timeline, looked_at
from agesim.solver.radau.tableau import LEFT, NODES, STAGES


@compiled
def sum_terms(cohorts: Cohorts, timeline: Timeline) -> None:
    looked = looked_at(timeline)
    cohorts.live.broken_guard = -1
    for stage in range(STAGES if timeline.width > 0.0 else 1):
        elapsed = NODES[stage] * timeline.width
        _sum_integrals(cohorts, timeline, stage, elapsed, looked[stage])
        for tap in range(len(cohorts.tap_ages)):
            read_tap(cohorts, timeline, tap, stage, elapsed, looked[stage])
    for k in range(0 if timeline.width > 0.0 else len(cohorts.terms)):
        for j in range(TERM_ROWS):
            cohorts.terms[k, j] = spread(cohorts.term_cells[k, j, 0])


@compiled
def _sum_integrals(cohorts: Cohorts, timeline: Timeline, stage: int, elapsed: float, looked: float) -> None:
    live = cohorts.live
    for k in range(len(live.peaks)):
        live.peaks[k] = 0.0
    for k in range(len(cohorts.sums)):
        cohorts.sums[k], cohorts.sizes[k] = spread(0.0), 0.0
        for j in range(2 * len(live.signals)):
            live.pulls[k, j] = spread(0.0)
        for j in range(LEFT + 1):
            cohorts.moments[k, j] = spread(0.0)
    add_atoms(cohorts, timeline, elapsed, looked)
    if cohorts.is_live:
        add_live_steps(cohorts, timeline, elapsed)
    else:
        add_current_step(cohorts, timeline, elapsed)
        add_past_steps(cohorts, timeline, elapsed)
    add_start(cohorts, timeline, elapsed)
    for k in range(len(cohorts.sums)):
        cells = cohorts.term_cells[k]
        cells[PAST, stage], cells[SIZE, stage] = sum_of(cohorts.sums[k]), cohorts.sizes[k]
        for j in range(LEFT + 1):
            cells[j, stage] = sum_of(cohorts.moments[k, j])
        for j in range(2 * len(live.signals)):
            live.effect_cells[k, j, stage] = sum_of(live.pulls[k, j])


@compiled
def measure_from(terms: LaneRows, inflow: Reals) -> Lanes:
    total: Lanes = terms[PAST]
    for j in range(LEFT + 1):
        total = total + terms[j] * inflow[j]
    return total
