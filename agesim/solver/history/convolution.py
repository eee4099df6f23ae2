"""∫ K(a) B(t − a) da for fixed kernels: Gauss sums over the steps and the panels, merged.

What a step's inflow adds to each stage is a small matrix times its row. That matrix serves all members, and
it depends only on the two steps' widths and on the gap between them, so it is kept for when these recur.

Each aligned run of 4, 8, 16, ... steps is also kept as a block: 16 weights that integrate B times
any polynomial of degree 15 exactly. A block within one panel then costs as much as two steps, so N
steps cost N log N. An FFT would be as fast, but would put a floor of noise under small values.
"""

import math

import numpy as np

from agesim.ages.kernels import cumulative_hazard
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, floor, largest, spread, sum_of, where
from agesim.native.views import LaneRows, Reals, constant_lanes, load, store
from agesim.numerics.block_lu import times
from agesim.numerics.lanes import exp, maximum, minimum, smallest
from agesim.numerics.panels import end_of, on_panel, panel_at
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
from agesim.solver.history.direct_sums import add_step_directly, is_summed_directly
from agesim.solver.history.stage_panels import kernel_at, kernel_bound, move_to
from agesim.solver.history.state import NEGLIGIBLE, TERM_ROWS, History
from agesim.solver.history.timeline import DEGREE, LEFT, Timeline, row_at, step_start

BOUND = TERM_ROWS  # the last row of a step's weights bounds the sum of their sizes
_SMALLEST_BLOCK = 4  # steps; a block of two would save nothing
_LATEST = 16  # so many steps, or one for each member, are summed singly: each needs blocks of its own
_CURRENT_SHARE = 0.1  # of what the current step would add if its inflow held still, so much is counted on
_PROBES = 4  # places in the table that a key may take
_theta = np.asarray(GAUSS_NODES)
_ROW_AT_NODES = constant_lanes([*(_theta * (2 * _theta - 1) ** j for j in range(DEGREE)), np.ones(WIDTH)])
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
def _weights(history: History, gap: float, span: float, elapsed: Lanes) -> int:
    """Where the table has the weights for a step of this span that ended `gap` before the current one."""
    fitted, integrals, width = history.fitted, len(history.sums), elapsed[WIDTH - 1]
    keys = fitted.weight_keys
    shape = (gap * _SCATTER[0] + span * _SCATTER[1]) / (span + abs(gap) + width * math.pi)
    mixed = shape + width * _SCATTER[0]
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
    _integrate(history, gap + elapsed, (gap + span) + elapsed, span, slot * integrals)
    return int(slot * integrals)


@compiled
def _integrate(history: History, youngest: Lanes, oldest: Lanes, span: float, first: int) -> None:
    """Each stage goes through its own panels, until the last has covered its ages."""
    panels, table = history.stage_panels, history.fitted.weights
    young, is_going = maximum(youngest, spread(0.0)), spread(1.0)
    for k in range(len(history.sums)):
        for j in range(BOUND + 1):
            table[first + k, j] = spread(0.0)
    masses = history.at_nodes
    while largest(is_going):
        move_to(panels, history.fitted.kernels, young)
        old = minimum(oldest, panels.highs[0])
        width = is_going * where((young == youngest) * (old == oldest), span, old - young)
        for k in range(len(history.sums)):
            weights = table[first + k]
            for node in range(WIDTH):
                ages = old - width * GAUSS_NODES[node]
                masses[node] = kernel_at(panels, k, ages) * (width * GAUSS_WEIGHTS[node])
            if smallest(width) == span:
                for j in range(TERM_ROWS):
                    weights[j] = weights[j] + times(masses, _ROW_AT_NODES[j])
            else:
                for node in range(WIDTH):
                    since = (oldest - old) + width * GAUSS_NODES[node]
                    add_moments(weights, masses[node], since * (1.0 / span))
            weights[BOUND] = weights[BOUND] + width * kernel_bound(panels, k)
        is_going = old < oldest
        young = where(is_going, old, young)


@compiled
def add_current_step(history: History, timeline: Timeline, elapsed: Lanes) -> None:
    width = timeline.width
    if width > 0.0:
        first = _weights(history, -width, width, elapsed)
        for k in range(len(history.sums)):
            for j in range(TERM_ROWS):
                history.terms[k, j] = history.fitted.weights[first + k, j]


@compiled
def add_past_steps(history: History, timeline: Timeline, elapsed: Lanes) -> None:
    """From the latest step back, for as long as the rest matters."""
    kernels, times, end, panel = history.fitted.kernels, timeline.times, timeline.count, 0
    while end > 0:
        youngest = (times[timeline.count] - times[end]) + elapsed[0]
        if youngest >= end_of(kernels):
            return
        while kernels.edges[panel + 1] <= youngest:
            panel += 1
        if not _rest_matters(history, timeline, panel, end):
            return
        size = _block_size(history, timeline, end, kernels.edges[panel + 1], elapsed)
        if size > 1:
            _add_block(history, timeline, end, size, elapsed)
        elif is_summed_directly(history, timeline, end - 1):
            add_step_directly(history, timeline, end - 1, panel, elapsed)
        else:
            _add_step(history, timeline, end - 1, elapsed)
        end -= size


@compiled
def _block_size(history: History, timeline: Timeline, end: int, edge: float, elapsed: Lanes) -> int:
    """Of the largest that ends here within one panel for each stage, or 1. The first's ends at `edge`."""
    times, panels, size = timeline.times, history.stage_panels, end & -end
    if size < _SMALLEST_BLOCK or timeline.count - end < min(len(history.inflows), _LATEST):
        return 1
    began = times[timeline.count]
    if (began - times[end - _SMALLEST_BLOCK]) + elapsed[0] > edge:
        return 1
    move_to(panels, history.fitted.kernels, (began - times[end]) + elapsed)
    while size >= _SMALLEST_BLOCK and largest((began - times[end - size]) + elapsed > panels.highs[0]):
        size >>= 1
    return size if size >= _SMALLEST_BLOCK else 1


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
def _add_step(history: History, timeline: Timeline, step: int, elapsed: Lanes) -> None:
    times, rows, kept, inflows = timeline.times, timeline.rows[step], history.kept[step], history.inflows
    gap, span = times[timeline.count] - times[step + 1], times[step + 1] - times[step]
    first, inflow_sizes = _weights(history, gap, span, elapsed), history.inflow_sizes[step]
    for k in range(len(history.sums)):
        weights, past, sizes = history.fitted.weights[first + k], history.past[k], history.sizes[k]
        bound = weights[BOUND]
        for member in range(len(inflows)):
            past[member] = past[member] + times_row(weights, rows[inflows[member]]) * kept[member]
            sizes[member] = sizes[member] + bound * (inflow_sizes[member] * kept[member])


@compiled
def times_row(terms: LaneRows, row: Reals) -> Lanes:
    even, odd = terms[LEFT] * row[LEFT], spread(0.0)
    for j in range(0, DEGREE, 2):
        even, odd = even + terms[j] * row[j], odd + terms[j + 1] * row[j + 1]
    total: Lanes = even + odd
    return total


@compiled
def _add_block(history: History, timeline: Timeline, end: int, size: int, elapsed: Lanes) -> None:
    panels, times, weights = history.stage_panels, timeline.times, history.at_nodes
    while history.blocked_steps < end:
        history.blocked_steps += _SMALLEST_BLOCK
        for member in range(len(history.inflows)):
            _complete_blocks(history, timeline, history.blocked_steps, member)
    oldest, span = (times[timeline.count] - times[end - size]) + elapsed, times[end] - times[end - size]
    for k in range(len(history.sums)):
        for node in range(TERMS):
            ages = oldest - span * PANEL_NODES[node // WIDTH][node % WIDTH]
            weights[node] = kernel_at(panels, k, ages)
        for member in range(len(history.inflows)):
            block, total = history.blocks[_block_index(end, size), member], spread(0.0)
            for node in range(TERMS):
                total = total + weights[node] * block[node]
            history.past[k, member] = history.past[k, member] + total
            history.sizes[k, member] = history.sizes[k, member] + kernel_bound(panels, k) * size_of(block)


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
        block = history.blocks[_block_index(end, size), member]
        part = 1 if size == _SMALLEST_BLOCK else size // 2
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
