"""∫ K(a) B(t − a) da for fixed kernels: Gauss sums over the steps and the panels, merged.

What a step's inflow adds to each stage is a small matrix times its row. That matrix serves all members, and
it depends only on the two steps' widths and on the gap between them, so it is kept for when these recur.

Each aligned run of 4, 8, 16, ... steps is also kept as a block: 16 weights that integrate B times
any polynomial of degree 15 exactly. A block within one panel then costs as much as two steps, so N
steps cost N log N. An FFT would be as fast, but would put a floor of noise under small values.
"""

import math

from agesim.ages.kernels import cumulative_hazard
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, floor, largest, spread, sum_of, where
from agesim.native.views import LaneRows, Reals, load, store
from agesim.numerics.lanes import exp, maximum, minimum, smallest
from agesim.numerics.panels import Panels, end_of, on_panel, panel_at
from agesim.numerics.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    PANEL_NODES,
    PANEL_WEIGHTS,
    TERMS,
    position,
    size_of,
    value_at,
)
from agesim.numerics.rounding import LEAST
from agesim.solver.history.state import NEGLIGIBLE, TERM_ROWS, History
from agesim.solver.history.timeline import DEGREE, LEFT, Timeline, row_at, step_start

BOUND = TERM_ROWS  # the last row of a step's weights bounds the sum of their sizes
_SMALLEST_BLOCK = 4  # steps; a block of two would save nothing
_LATEST = 12  # steps that are summed singly, so that a short memory builds no blocks
_CURRENT_SHARE = 0.1  # of what the current step would add if its inflow held still, so much is counted on
_PROBES = 4  # places in the table that a key may take
_SCATTER = (7919.618033988749, 104729.41421356237)  # spread the keys over the table


@compiled
def add_moments(moments: LaneRows, weights: Lanes, theta: Lanes) -> None:
    """The current step's inflow is still unknown, so sum what multiplies each entry of its row."""
    moments[LEFT] = moments[LEFT] + weights
    term, x = weights * theta, 2.0 * theta - 1.0
    for j in range(DEGREE):
        moments[j] = moments[j] + term
        term = term * x


@compiled
def _weights(history: History, panel: int, gap: float, span: float, elapsed: Lanes) -> int:
    """Where in the table the weights are for a step of this span that ended `gap` before the current began.

    `panel` holds its youngest age at the first stage.
    """
    fitted, integrals, width = history.fitted, len(history.sums), elapsed[WIDTH - 1]
    keys = fitted.weight_keys
    mixed = (gap * _SCATTER[0] + span * _SCATTER[1]) / (span + abs(gap) + width * math.pi) + width * _SCATTER[
        0
    ]
    first = int((mixed - floor(spread(mixed))[0]) * (len(keys) - _PROBES))
    slot = first + fitted.weight_misses % _PROBES
    for other in range(first, first + _PROBES):
        if keys[other, 0] == gap and keys[other, 1] == span and keys[other, 2] == width:
            return other * integrals
        if keys[other, 1] == 0.0:
            slot = other
            break
    keys[slot, 0], keys[slot, 1], keys[slot, 2] = gap, span, width
    fitted.weight_misses += 1
    for k in range(integrals):
        _integrate(fitted.kernels, k, panel, gap, span, elapsed, fitted.weights[slot * integrals + k])
    return int(slot * integrals)


@compiled
def _integrate(
    kernels: Panels, k: int, first: int, gap: float, span: float, elapsed: Lanes, weights: LaneRows
) -> None:
    youngest, oldest = gap + elapsed, (gap + span) + elapsed
    for j in range(len(weights)):
        weights[j] = spread(0.0)
    for panel in range(first, kernels.count):
        if kernels.edges[panel] > oldest[WIDTH - 1]:
            break
        young, old = (
            maximum(youngest, spread(kernels.edges[panel])),
            minimum(oldest, spread(kernels.edges[panel + 1])),
        )
        is_whole = (young == youngest) * (old == oldest) * (youngest < kernels.edges[panel + 1])
        width = where(is_whole, span, maximum(old - young, spread(0.0)))
        if largest(width) == 0.0:
            continue
        for node in range(WIDTH):
            back = width * GAUSS_NODES[node]
            x = where(width, on_panel(kernels, panel, old - back), 0.0)
            theta = where(width, ((oldest - old) + back) * (1.0 / span), 0.0)
            add_moments(
                weights, value_at(kernels.coefficients[panel, k], x) * (width * GAUSS_WEIGHTS[node]), theta
            )
        weights[BOUND] = weights[BOUND] + width * kernels.bounds[panel, k]


@compiled
def add_current_step(history: History, timeline: Timeline, elapsed: Lanes) -> None:
    width = timeline.width
    if width > 0.0:
        first = _weights(history, 0, -width, width, elapsed)
        for k in range(len(history.sums)):
            for j in range(TERM_ROWS):
                history.terms[k, j] = history.fitted.weights[first + k, j]


@compiled
def add_past_steps(history: History, timeline: Timeline, elapsed: Lanes) -> None:
    """From the latest step back, for as long as the rest matters."""
    kernels, times, end, panel = history.fitted.kernels, timeline.times, timeline.count, 0
    began = times[end]
    while end > 0 and (began - times[end]) + elapsed[0] < end_of(kernels):
        while kernels.edges[panel + 1] <= (began - times[end]) + elapsed[0]:
            panel += 1
        if not _rest_matters(history, timeline, panel, end):
            return
        size = end & -end if timeline.count - end >= _LATEST else 1
        while (
            size >= _SMALLEST_BLOCK
            and (began - times[end - size]) + elapsed[WIDTH - 1] > kernels.edges[panel + 1]
        ):
            size >>= 1
        if size >= _SMALLEST_BLOCK:
            _add_block(history, timeline, panel, end, size, elapsed)
        else:
            _add_step(history, timeline, panel, end - 1, elapsed)
        end -= size if size >= _SMALLEST_BLOCK else 1


@compiled
def _rest_matters(history: History, timeline: Timeline, panel: int, end: int) -> bool:
    """Judged against the sums, as in `share_of_sums`."""
    rows, share = timeline.rows[timeline.count], NEGLIGIBLE * timeline.tolerance
    for k in range(len(history.sums)):
        current, tail = abs(history.terms[k, LEFT]) * _CURRENT_SHARE, history.fitted.kernel_tails[panel, k]
        for member in range(len(history.inflows)):
            size = abs(history.past[k, member]) + current * abs(rows[history.inflows[member], LEFT]) + LEAST
            if tail * history.entered[end, member] > share * smallest(size):
                return True
    return False


@compiled
def _add_step(history: History, timeline: Timeline, panel: int, step: int, elapsed: Lanes) -> None:
    times, rows, kept = timeline.times, timeline.rows[step], history.kept[step]
    gap, span = times[timeline.count] - times[step + 1], times[step + 1] - times[step]
    first = _weights(history, panel, gap, span, elapsed)
    for k in range(len(history.sums)):
        weights, past, sizes = history.fitted.weights[first + k], history.past[k], history.sizes[k]
        for member in range(len(history.inflows)):
            past[member] = past[member] + times_row(weights, rows[history.inflows[member]]) * kept[member]
            sizes[member] = sizes[member] + weights[BOUND] * (
                history.inflow_sizes[step, member] * kept[member]
            )


@compiled
def times_row(terms: LaneRows, row: Reals) -> Lanes:
    even, odd = terms[LEFT] * row[LEFT], spread(0.0)
    for j in range(0, DEGREE, 2):
        even, odd = even + terms[j] * row[j], odd + terms[j + 1] * row[j + 1]
    total: Lanes = even + odd
    return total


@compiled
def _add_block(history: History, timeline: Timeline, panel: int, end: int, size: int, elapsed: Lanes) -> None:
    kernels, times, weights = history.fitted.kernels, timeline.times, history.block_weights
    while history.blocked_steps < end:
        history.blocked_steps += _SMALLEST_BLOCK
        for member in range(len(history.inflows)):
            _complete_blocks(history, timeline, history.blocked_steps, member)
    oldest, span = (times[timeline.count] - times[end - size]) + elapsed, times[end] - times[end - size]
    for k in range(len(history.sums)):
        for node in range(TERMS):
            ages = oldest - span * PANEL_NODES[node // WIDTH][node % WIDTH]
            weights[node] = value_at(kernels.coefficients[panel, k], on_panel(kernels, panel, ages))
        for member in range(len(history.inflows)):
            block, total = history.blocks[_block_index(end, size), member], spread(0.0)
            for node in range(TERMS):
                total = total + weights[node] * block[node]
            history.past[k, member] = history.past[k, member] + total
            history.sizes[k, member] = history.sizes[k, member] + kernels.bounds[panel, k] * size_of(block)


@compiled
def add_fixed_point_masses(history: History, timeline: Timeline, elapsed: Lanes, one_sided: Lanes) -> None:
    rates = history.fitted.rates
    for number in range(history.point_mass_count - 1, -1, -1):
        before, masses = step_start(timeline) - history.births[number], history.masses[number]
        sided = before + one_sided
        if sided[0] >= end_of(rates):
            break
        for panel in range(panel_at(rates, sided[0]), rates.count):
            if rates.edges[panel] > sided[WIDTH - 1]:
                break
            inside = (rates.edges[panel] <= sided) * (sided < rates.edges[panel + 1])
            if largest(inside) == 0.0:
                continue
            x = where(inside, on_panel(rates, panel, before + elapsed), 0.0)
            survival = inside * exp(-value_at(cumulative_hazard(rates, panel), x))
            rounding = 1.0 + 0.25 * (before + elapsed) / (rates.edges[panel + 1] - rates.edges[panel])
            for k in range(len(history.sums)):
                weight = value_at(rates.coefficients[panel, k + 1], x) * survival
                size = rounding * survival * rates.bounds[panel, k + 1]
                for member in range(len(masses)):
                    history.past[k, member] = history.past[k, member] + weight * masses[member]
                    history.sizes[k, member] = history.sizes[k, member] + size * masses[member]


@compiled
def _block_index(end: int, size: int) -> int:
    return (end - size // 2) // 2


@compiled
def _complete_blocks(history: History, timeline: Timeline, end: int, member: int) -> None:
    """Build those whose last step comes before step `end`."""
    times, size = timeline.times, _SMALLEST_BLOCK
    while end % size == 0:
        block, part = (
            history.blocks[_block_index(end, size), member],
            1 if size == _SMALLEST_BLOCK else size // 2,
        )
        for node in range(TERMS):
            block[node] = 0.0
        for last in range(end - size + part, end + 1, part):
            span = times[last] - times[last - part]
            for half in range(2):
                if part == 1:
                    masses = row_at(timeline.rows[last - 1, history.inflows[member]], PANEL_NODES[half])
                    masses = masses * PANEL_WEIGHTS[half] * (span * history.kept[last - 1, member])
                else:
                    masses = load(history.blocks[_block_index(last, part), member], half * WIDTH)
                since = (times[last - part] - times[end - size]) + span * PANEL_NODES[half]
                _project(block, position(0.0, times[end] - times[end - size], since), masses)
        size *= 2


@compiled
def _project(block: Reals, points: Lanes, masses: Lanes) -> None:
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
        store(block, half * WIDTH, load(block, half * WIDTH) + series * PANEL_WEIGHTS[half])
