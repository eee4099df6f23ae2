"""Exit rates that move. A cohort born at b has survived them with probability exp(−Λ), where

    Λ(t, b) = ∫ live hazard(s − b, signals(s)) ds,  from max(b, 0) to t,

is its exposure. Up to the current step it is kept as polynomials in b; the rest is integrated afresh.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, where
from agesim.native.views import constant_lanes
from agesim.numerics.panels import Panels, on_panel, store_panel, width_factor
from agesim.numerics.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    LANE,
    NOISE,
    PANEL_NODES,
    TINY,
    locate,
    maximum,
    minimum,
    smallest,
    tail_of,
    to_legendre,
    value_at,
)
from agesim.solver.history.varying_rates import (
    HAZARD,
    TO_END,
    TO_START,
    allowed_mismatch,
    live_result,
    run_live,
    signature_at,
    until_switch,
)
from agesim.solver.radau.state import Cohorts, Live, Timeline, lean_at, shortest_step

# What an edge of the exposure is. The next step smooths a passing kink away, unless it follows a break.
_SMOOTH, _LASTING, _PASSING = 0, 1, 2
_MARGINS = constant_lanes([1e-6, 1e-3, 0.015, 0.5, 0.985, 0.999, 0.9999, 1 - 1e-6])
_EXTINCT = 800.0  # beyond this exposure nobody is left, and its digits do not matter


@compiled
def fresh_exposure(cohorts: Cohorts, timeline: Timeline, elapsed: float, ages: Lanes) -> Lanes:
    """What cohorts of these ages have met since the step began, integrated over how long ago."""
    parts, uses_age = cohorts.live.parts, cohorts.live.part_count > 0
    total, span = spread(0.0), minimum(ages, spread(elapsed))
    if elapsed == 0.0 or cohorts.rates.count == 0:
        return total
    youngest = locate(parts.edges, parts.count, smallest(ages - span)) if uses_age else 0
    oldest = locate(parts.edges, parts.count, largest(ages)) if uses_age else 0
    recent = spread(0.0)
    for panel in range(oldest, youngest - 1, -1):
        earliest = span if panel == youngest else minimum(maximum(ages - parts.edges[panel], recent), span)
        wish = earliest - recent
        while largest(earliest - recent) > 0.0:
            width = minimum(wish, earliest - recent)
            part, error = _gauss_exposure(cohorts, timeline, panel, elapsed - recent, ages - recent, width)
            fails = (error > 1e-3 * timeline.tolerance) * (width > 1e-14 * elapsed)
            total = total + where(fails, 0.0, part)
            recent = where(fails, recent, where(width < earliest - recent, recent + width, earliest))
            wish = width * where(fails, 0.25, 4.0)
    return total


@compiled
def _gauss_exposure(
    cohorts: Cohorts, timeline: Timeline, panel: int, elapsed: Lanes, ages: Lanes, width: Lanes
) -> tuple[Lanes, Lanes]:
    """Over the last `width` of time, and a bound on its error where a mixed hazard is not smooth."""
    live = cohorts.live
    mean = first = last = spread(0.0)
    for node in range(WIDTH):
        ago = width * GAUSS_NODES[node]
        run_live(cohorts, timeline, panel, ages - ago, elapsed - ago, HAZARD)
        hazard = live_result(cohorts, HAZARD, 0)
        mean = mean + hazard * GAUSS_WEIGHTS[node]
        first, last = first + hazard * TO_START[node], last + hazard * TO_END[node]
        for guard in range(len(live.guard_sizes)):
            _watch(
                live,
                guard,
                where(width, live_result(cohorts, HAZARD, guard + 1), 0.0),
                ages - ago,
                timeline.tolerance,
            )
    mismatch = size = switches = spread(0.0)
    for end in range(2 * live.is_mixed):
        ago = width * end
        run_live(cohorts, timeline, panel, ages - ago, elapsed - ago, HAZARD)
        hazard = live_result(cohorts, HAZARD, 0)
        mismatch, size = mismatch + abs(hazard - (last if end else first)), size + abs(hazard)
        if live.has_signature:
            switches = signature_at(cohorts, timeline, ages - ago, elapsed - ago) - switches
    is_rough = abs(switches) + (mismatch > allowed_mismatch(timeline) * size)
    return where(width, mean * width, 0.0), where(is_rough, mismatch * width, 0.0)


@compiled
def _watch(live: Live, guard: int, values: Lanes, ages: Lanes, tolerance: float) -> None:
    lowest = smallest(values)
    live.guard_sizes[guard] = max(live.guard_sizes[guard], largest(values))
    if lowest < -tolerance * live.guard_sizes[guard] - TINY:
        live.broken_guard, live.broken_age = guard, largest(where(values == lowest, ages, 0.0))


@compiled
def kept_exposure(exposure: Panels, births: Lanes) -> Lanes:
    """Zero for those born in the current step."""
    result = piece = spread(0.0)
    low = high = 0.0
    for lane in range(WIDTH if exposure.count else 0):
        if not low <= births[lane] < high:
            panel = locate(exposure.edges, exposure.count, births[lane])
            low, high = exposure.edges[panel], exposure.edges[panel + 1]
            x = maximum(on_panel(exposure, panel, births), spread(-1.0))
            piece = value_at(exposure.coefficients[panel, 0], x)
        result = where(lane == LANE, piece, result)
    return where(births < exposure.edges[exposure.count], result, 0.0)


@compiled
def carry_exposure(cohorts: Cohorts, timeline: Timeline, after_break: bool) -> bool:
    """Fit the exposure at the end of the current step. False if that needs more room."""
    live, kinks = cohorts.live, cohorts.kinks
    old, new = live.exposure, live.spare
    now = timeline.times[timeline.count] + timeline.width
    left = max(-cohorts.start.edges[cohorts.start.count], now - cohorts.rates.edges[cohorts.rates.count])
    new.count, new.edges[0] = 0, left
    edge, kink, wish, close = 0, len(kinks) - 1, math.inf, 0.5 * lean_at(timeline)
    while left < now:
        while edge <= old.count and (old.edges[edge] <= left + close or old.is_switch[edge] == _SMOOTH):
            edge += 1
        while kink >= 0 and now - kinks[kink] <= left + close:
            kink -= 1
        stop, mark = now - kinks[kink] if kink >= 0 else now, _PASSING
        if edge <= old.count and old.edges[edge] <= stop:
            passes = _PASSING if old.edges[edge] == stop else _SMOOTH
            stop, mark = (
                old.edges[edge],
                _LASTING if after_break or old.is_switch[edge] == _LASTING else passes,
            )
        smooth = -until_switch(cohorts, timeline, timeline.width, now - left, left - stop)
        if smooth < stop - left - close:
            stop, mark = left + smooth, _LASTING
        if new.count == len(new.means):
            return False
        width = (stop - left) / max(math.ceil((stop - left) / wish), 1)
        right = left + width if width < stop - left else stop
        error = _try_panel(cohorts, timeline, left, right - left)
        if error > 1.0 and width > max(shortest_step(timeline), 1e-12 * abs(left)):
            wish = width * width_factor(error)
            continue
        new.count += 1
        new.edges[new.count], new.is_switch[new.count] = right, mark if right == stop else _SMOOTH
        left, wish = right, math.inf if right == stop else width * max(width_factor(error), 1.0)
    new.is_switch[0] = _SMOOTH if new.count else _PASSING
    return True


@compiled
def _exposure_at_end(cohorts: Cohorts, timeline: Timeline, births: Lanes) -> Lanes:
    ages = (timeline.times[timeline.count] - births) + timeline.width
    return kept_exposure(cohorts.live.exposure, births) + fresh_exposure(
        cohorts, timeline, timeline.width, ages
    )


@compiled
def _try_panel(cohorts: Cohorts, timeline: Timeline, left: float, width: float) -> float:
    """An absolute error in the exposure is a relative one in the density."""
    new = cohorts.live.spare
    first = _exposure_at_end(cohorts, timeline, left + width * PANEL_NODES[0])
    second = _exposure_at_end(cohorts, timeline, left + width * PANEL_NODES[1])
    store_panel(new, 0, first, second)
    # The latest steps may lie beyond the outer nodes. Unseen, they would be extrapolated ever further.
    fitted = value_at(new.coefficients[new.count, 0], 2.0 * _MARGINS - 1.0)
    drift = largest(abs(_exposure_at_end(cohorts, timeline, left + width * _MARGINS) - fitted))
    size, least = max(largest(abs(first)), largest(abs(second))), min(smallest(first), smallest(second))
    allowed = 0.02 * timeline.tolerance + 16.0 * NOISE * (1.0 + size) + 1e-4 * max(least - _EXTINCT, 0.0)
    return max(tail_of(to_legendre(first, second)[1]), drift) / allowed


@compiled
def keep_exposure(cohorts: Cohorts, timeline: Timeline) -> None:
    """Make what `carry_exposure` fitted the exposure, and thin the point masses likewise."""
    live = cohorts.live
    live.exposure, live.spare = live.spare, live.exposure
    exposure, least = live.exposure, math.inf
    for panel in range(exposure.count):
        least = min(least, 2.0 * exposure.means[panel, 0] - exposure.bounds[panel, 0])
        exposure.bounds[panel, 0] = least
    for atom in range(cohorts.atom_count):
        age = (timeline.times[timeline.count] - cohorts.atoms[atom, 0]) + timeline.width
        if cohorts.atoms[atom, 1] > 0.0:
            fresh = fresh_exposure(cohorts, timeline, timeline.width, spread(age))
            cohorts.atoms[atom, 1] *= math.exp(-fresh[0])
