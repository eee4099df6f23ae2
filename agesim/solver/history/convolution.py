"""∫ K(a) B(t − a) da for fixed kernels: Gauss sums over the steps and the panels, merged.

Each aligned run of 4, 8, 16, ... steps is also kept as a block: 16 weights that integrate B times
any polynomial of degree 15 exactly. A block within one panel then costs as much as two steps, so N
steps cost N log N. An FFT would be as fast, but would put a floor of noise under small values.
"""

from agesim.ages.kernels import is_negligible
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of
from agesim.native.views import LaneRows
from agesim.numerics.panels import on_panel
from agesim.numerics.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    PANEL_NODES,
    PANEL_WEIGHTS,
    TERMS,
    locate,
    position,
    value_at,
)
from agesim.solver.radau.state import Cohorts, Timeline
from agesim.solver.radau.tableau import LEFT, STAGES, row_at, row_size

_SMALLEST_BLOCK = 4


@compiled
def add_moments(moments: LaneRows, weights: Lanes, theta: Lanes) -> None:
    """The current step's inflow is still unknown, so sum what multiplies each entry of its row."""
    moments[LEFT] = moments[LEFT] + weights
    term, x = weights * theta, 2.0 * theta - 1.0
    for j in range(STAGES):
        moments[j] = moments[j] + term
        term = term * x


@compiled
def add_current_step(cohorts: Cohorts, timeline: Timeline, elapsed: float) -> None:
    kernels = cohorts.kernels
    for panel in range(kernels.count):
        young = kernels.edges[panel]
        width = min(kernels.edges[panel + 1], elapsed) - young
        if width <= 0.0:
            break
        ages = young + width * GAUSS_NODES
        x, theta = on_panel(kernels, panel, ages), (elapsed - ages) * (1.0 / timeline.width)
        for k in range(len(cohorts.sums)):
            weights = value_at(kernels.coefficients[panel, k], x) * (width * GAUSS_WEIGHTS)
            add_moments(cohorts.moments[k], weights, theta)


@compiled
def _add_masses(cohorts: Cohorts, panel: int, ages: Lanes, masses: Lanes, size: float) -> None:
    kernels = cohorts.kernels
    x = on_panel(kernels, panel, ages)
    for k in range(len(cohorts.sums)):
        cohorts.sums[k] = cohorts.sums[k] + value_at(kernels.coefficients[panel, k], x) * masses
        cohorts.sizes[k] += kernels.bounds[panel, k] * size


@compiled
def add_past_steps(cohorts: Cohorts, timeline: Timeline, elapsed: float) -> None:
    """From the latest step back, for as long as the rest matters."""
    edges, panels, times = cohorts.kernels.edges, cohorts.kernels.count, timeline.times
    end, began, young = timeline.count, times[timeline.count], elapsed
    panel = locate(edges, panels, young)
    while end > 0 and young < edges[panels]:
        if edges[panel + 1] <= young:
            panel += 1
            if is_negligible(cohorts, cohorts.kernel_tails[panel], cohorts.entered[end], timeline.tolerance):
                return
        youngest = (began - times[end]) + elapsed
        size = end & -end if young == youngest else 1
        while size >= _SMALLEST_BLOCK and (began - times[end - size]) + elapsed > edges[panel + 1]:
            size >>= 1
        size = size if size >= _SMALLEST_BLOCK else 1
        oldest, span = (began - times[end - size]) + elapsed, times[end] - times[end - size]
        old = min(oldest, edges[panel + 1])
        if size > 1:
            block = cohorts.blocks[_block_index(end, size)]
            for half in range(2):
                _add_masses(
                    cohorts, panel, oldest - span * PANEL_NODES[half], block[half], sum_of(abs(block[half]))
                )
        else:
            width = span if young == youngest and old == oldest else old - young
            theta = ((oldest - old) + width * GAUSS_NODES) * (1.0 / span)
            row, share = timeline.rows[end - 1, cohorts.inflow], width * cohorts.kept[end - 1]
            masses = row_at(row, theta) * (GAUSS_WEIGHTS * share)
            _add_masses(cohorts, panel, old - width * GAUSS_NODES, masses, share * row_size(row))
        young = old
        if old == oldest:
            end -= size


@compiled
def _block_index(end: int, size: int) -> int:
    return (end - size // 2) // 2


@compiled
def remember_step(cohorts: Cohorts, timeline: Timeline) -> None:
    """Take in the step just finished, and build the blocks that it completes."""
    end, times = timeline.count, timeline.times
    inflow = row_at(timeline.rows[end - 1, cohorts.inflow], GAUSS_NODES)
    cohorts.entered[end] = cohorts.entered[end - 1] + timeline.width * sum_of(abs(inflow) * GAUSS_WEIGHTS)
    cohorts.kept[end - 1] = 1.0
    size = _SMALLEST_BLOCK
    while end % size == 0 and not cohorts.is_live:
        block, part = cohorts.blocks[_block_index(end, size)], 1 if size == _SMALLEST_BLOCK else size // 2
        block[0] = block[1] = spread(0.0)
        for last in range(end - size + part, end + 1, part):
            span = times[last] - times[last - part]
            for half in range(2):
                if part == 1:
                    masses = row_at(timeline.rows[last - 1, cohorts.inflow], PANEL_NODES[half])
                    masses = masses * PANEL_WEIGHTS[half] * (span * cohorts.kept[last - 1])
                else:
                    masses = cohorts.blocks[_block_index(last, part), half]
                since = (times[last - part] - times[end - size]) + span * PANEL_NODES[half]
                _project(block, position(0.0, times[end] - times[end - size], since), masses)
        size *= 2


@compiled
def _project(block: LaneRows, points: Lanes, masses: Lanes) -> None:
    """Add weights at the panel nodes that have the same first 16 Legendre moments as these masses."""
    for half in range(TERMS // WIDTH):
        nodes = 2.0 * PANEL_NODES[half] - 1.0
        here, there, here_before, there_before = spread(1.0), masses, spread(0.0), spread(0.0)
        series = spread(0.0)
        for k in range(TERMS):
            series = series + here * ((2 * k + 1) * sum_of(there))
            rise, fall = (2 * k + 1) / (k + 1), k / (k + 1)
            here, here_before = rise * nodes * here - fall * here_before, here
            there, there_before = rise * points * there - fall * there_before, there
        block[half] = block[half] + series * PANEL_WEIGHTS[half]
