"""∫ K(a) B(t − a) da for fixed kernels: Gauss sums over the steps and the panels, merged.

Each aligned run of 4, 8, 16, ... steps is also kept as a block: 16 weights that integrate B times
any polynomial of degree 15 exactly. A block within one panel then costs as much as two steps, so N
steps cost N log N. An FFT would be as fast, but would put a floor of noise under small values.
"""

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of
from agesim.native.views import LaneRows
from agesim.numerics.panels import end_of, on_panel, panel_at
from agesim.numerics.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    PANEL_NODES,
    PANEL_WEIGHTS,
    TERMS,
    position,
    value_at,
)
from agesim.solver.history.state import History, is_negligible
from agesim.solver.history.timeline import DEGREE, LEFT, Timeline, row_at, row_size

_SMALLEST_BLOCK = 4  # steps; a block of two would save nothing


@compiled
def add_moments(moments: LaneRows, weights: Lanes, theta: Lanes) -> None:
    """The current step's inflow is still unknown, so sum what multiplies each entry of its row."""
    moments[LEFT] = moments[LEFT] + weights
    term, x = weights * theta, 2.0 * theta - 1.0
    for j in range(DEGREE):
        moments[j] = moments[j] + term
        term = term * x


@compiled
def add_current_step(history: History, timeline: Timeline, elapsed: float) -> None:
    kernels = history.fitted.kernels
    for panel in range(kernels.count):
        young = kernels.edges[panel]
        width = min(kernels.edges[panel + 1], elapsed) - young
        if width <= 0.0:
            break
        ages = young + width * GAUSS_NODES
        x, theta = on_panel(kernels, panel, ages), (elapsed - ages) * (1.0 / timeline.width)
        for k in range(len(history.sums)):
            weights = value_at(kernels.coefficients[panel, k], x) * (width * GAUSS_WEIGHTS)
            add_moments(history.moments[k], weights, theta)


@compiled
def _add_masses(history: History, panel: int, ages: Lanes, masses: Lanes, size: float) -> None:
    kernels = history.fitted.kernels
    x = on_panel(kernels, panel, ages)
    for k in range(len(history.sums)):
        history.sums[k] = history.sums[k] + value_at(kernels.coefficients[panel, k], x) * masses
        history.sizes[k] += kernels.bounds[panel, k] * size


@compiled
def add_past_steps(history: History, timeline: Timeline, elapsed: float) -> None:
    """From the latest step back, for as long as the rest matters."""
    kernels, tails, times = history.fitted.kernels, history.fitted.kernel_tails, timeline.times
    end, began, young = timeline.count, times[timeline.count], elapsed
    edges, panel = kernels.edges, panel_at(kernels, young)
    while end > 0 and young < end_of(kernels):
        if edges[panel + 1] <= young:
            panel += 1
            if is_negligible(history, tails[panel], history.entered[end], timeline.tolerance):
                return
        youngest = (began - times[end]) + elapsed
        size = end & -end if young == youngest else 1
        while size >= _SMALLEST_BLOCK and (began - times[end - size]) + elapsed > edges[panel + 1]:
            size >>= 1
        size = size if size >= _SMALLEST_BLOCK else 1
        oldest, span = (began - times[end - size]) + elapsed, times[end] - times[end - size]
        old = min(oldest, edges[panel + 1])
        if size > 1:
            block = history.blocks[_block_index(end, size)]
            for half in range(2):
                ages = oldest - span * PANEL_NODES[half]
                _add_masses(history, panel, ages, block[half], sum_of(abs(block[half])))
        else:
            width = span if young == youngest and old == oldest else old - young
            theta = ((oldest - old) + width * GAUSS_NODES) * (1.0 / span)
            row, share = timeline.rows[end - 1, history.inflow], width * history.kept[end - 1]
            masses = row_at(row, theta) * (GAUSS_WEIGHTS * share)
            _add_masses(history, panel, old - width * GAUSS_NODES, masses, share * row_size(row))
        young = old
        if old == oldest:
            end -= size


@compiled
def _block_index(end: int, size: int) -> int:
    return (end - size // 2) // 2


@compiled
def complete_blocks(history: History, timeline: Timeline, end: int) -> None:
    """Build those whose last step comes before step `end`."""
    times, size = timeline.times, _SMALLEST_BLOCK
    while end % size == 0:
        block, part = history.blocks[_block_index(end, size)], 1 if size == _SMALLEST_BLOCK else size // 2
        block[0] = block[1] = spread(0.0)
        for last in range(end - size + part, end + 1, part):
            span = times[last] - times[last - part]
            for half in range(2):
                if part == 1:
                    masses = row_at(timeline.rows[last - 1, history.inflow], PANEL_NODES[half])
                    masses = masses * PANEL_WEIGHTS[half] * (span * history.kept[last - 1])
                else:
                    masses = history.blocks[_block_index(last, part), half]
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
