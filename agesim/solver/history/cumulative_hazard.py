"""Exit rates that vary. A cohort born at b has survived them with probability exp(−Λ), where

    Λ(t, b) = ∫ varying hazard(s − b, signals(s)) ds,  from max(b, 0) to t.

Up to the current step Λ is carried along, as polynomials in b. The rest is integrated afresh.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, where
from agesim.native.views import constant_lanes
from agesim.numerics.lanes import LANE, maximum, minimum, smallest
from agesim.numerics.panels import Panels, end_of, on_panel, panel_at, store_panel, width_factor
from agesim.numerics.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    PANEL_NODES,
    TERMS,
    tail_of,
    to_legendre,
    value_at,
)
from agesim.numerics.quadrature import run_constants
from agesim.numerics.rounding import NOISE, TINY
from agesim.solver.history.state import History, VaryingRates
from agesim.solver.history.timeline import Timeline, shortest_step, step_start, time_resolution
from agesim.solver.history.varying_rates import (
    GUARDS,
    HAZARD,
    TO_END,
    TO_START,
    allowed_mismatch,
    run_varying,
    signature_at,
    until_switch,
    varying_result,
)

# What an edge of its panels is. The next step smooths a passing kink away, unless it follows a jump.
_SMOOTH, _LASTING, _PASSING = 0, 1, 2
_MARGINS = constant_lanes([1e-6, 1e-3, 0.015, 0.5, 0.985, 0.999, 0.9999, 1 - 1e-6])  # see `_try_panel`
_EXTINCT, _EXTINCT_TOLERANCE = 800.0, 1e-4  # beyond this Λ nobody is left, and its digits do not matter
_STEP_TOLERANCE, _CARRIED_TOLERANCE = 1e-3, 0.02  # of the tolerance, since these errors add up over the steps
_NARROWEST_SPAN, _NARROWEST_PANEL = 1e-14, 1e-12  # of the time; rounding leaves no narrower ones


@compiled
def hazard_in_step(history: History, timeline: Timeline, elapsed: float, ages: Lanes) -> Lanes:
    """What cohorts of these ages have met since the step began."""
    is_any = len(history.varying.signals) > 0 and elapsed != 0.0 and history.fitted.rates.count > 0
    return _integrate_back(history.varying, timeline, elapsed, ages) if is_any else spread(0.0)


@compiled
def _integrate_back(varying: VaryingRates, timeline: Timeline, elapsed: float, ages: Lanes) -> Lanes:
    """Over how long ago, part by part, with a width of its own for each cohort."""
    parts, uses_age = varying.parts, varying.part_count > 0
    total, span = spread(0.0), minimum(ages, spread(elapsed))
    youngest = panel_at(parts, smallest(ages - span)) if uses_age else 0
    oldest = panel_at(parts, largest(ages)) if uses_age else 0
    recent = spread(0.0)
    for panel in range(oldest, youngest - 1, -1):
        earliest = span if panel == youngest else minimum(maximum(ages - parts.edges[panel], recent), span)
        proposed = earliest - recent
        while largest(earliest - recent) > 0.0:
            width = minimum(proposed, earliest - recent)
            part, error = _gauss_hazard(varying, timeline, panel, elapsed - recent, ages - recent, width)
            fails = (error > _STEP_TOLERANCE * timeline.tolerance) * (width > _NARROWEST_SPAN * elapsed)
            total = total + where(fails, 0.0, part)
            recent = where(fails, recent, where(width < earliest - recent, recent + width, earliest))
            proposed = width * where(fails, 0.25, 4.0)
    return total


@compiled
def _gauss_hazard(
    varying: VaryingRates, timeline: Timeline, panel: int, elapsed: Lanes, ages: Lanes, width: Lanes
) -> tuple[Lanes, Lanes]:
    """Over the last `width` of time, and a bound on its error where a mixed hazard is not smooth."""
    mean = first = last = spread(0.0)
    for node in range(WIDTH):
        ago = width * GAUSS_NODES[node]
        run_varying(varying, timeline, panel, ages - ago, elapsed - ago, GUARDS)
        hazard = varying_result(varying, HAZARD, 0)
        mean = mean + hazard * GAUSS_WEIGHTS[node]
        first, last = first + hazard * TO_START[node], last + hazard * TO_END[node]
        for guard in range(len(varying.guard_sizes)):
            values = where(width, varying_result(varying, GUARDS, guard), 0.0)
            _watch(varying, guard, values, ages - ago, timeline.tolerance)
    mismatch = size = switches = spread(0.0)
    for end in range(2 * varying.is_mixed):
        ago = width * end
        run_varying(varying, timeline, panel, ages - ago, elapsed - ago, HAZARD)
        hazard = varying_result(varying, HAZARD, 0)
        mismatch, size = mismatch + abs(hazard - (last if end else first)), size + abs(hazard)
        if varying.has_signature:
            switches = signature_at(varying, timeline, ages - ago, elapsed - ago) - switches
    is_rough = abs(switches) + (mismatch > allowed_mismatch(timeline) * size)
    return where(width, mean * width, 0.0), where(is_rough, mismatch * width, 0.0)


@compiled
def _watch(varying: VaryingRates, guard: int, values: Lanes, ages: Lanes, tolerance: float) -> None:
    lowest = smallest(values)
    varying.guard_sizes[guard] = max(varying.guard_sizes[guard], largest(values))
    if lowest < -tolerance * varying.guard_sizes[guard] - TINY:
        varying.is_negative, varying.negative_guard = 1, guard
        varying.negative_at = largest(where(values == lowest, ages, 0.0))


@compiled
def carried_hazard(carried: Panels, births: Lanes) -> Lanes:
    """Zero for those born in the current step."""
    result = piece = spread(0.0)
    low = high = 0.0
    for lane in range(WIDTH if carried.count else 0):
        if not low <= births[lane] < high:
            panel = panel_at(carried, births[lane])
            low, high = carried.edges[panel], carried.edges[panel + 1]
            x = maximum(on_panel(carried, panel, births), spread(-1.0))
            piece = value_at(carried.coefficients[panel, 0], x)
        result = where(lane == LANE, piece, result)
    return where(births < end_of(carried), result, 0.0)


@compiled
def begin_carrying(history: History, timeline: Timeline) -> bool:
    """False if that needs more room."""
    run_constants(history.varying.machine)
    run_constants(history.varying.signature)
    history.varying.carried.count = history.varying.carried.is_switch[0] = 0
    has_room = refit_carried(history, timeline, True)
    if has_room:
        keep_carried(history, timeline)
    return has_room


@compiled
def refit_carried(history: History, timeline: Timeline, after_jump: bool) -> bool:
    """Fit Λ at the end of the current step. False if that needs more room."""
    varying, kinks = history.varying, history.fitted.kinks
    old, new = varying.carried, varying.spare
    now = step_start(timeline) + timeline.width
    left = max(-end_of(history.initial), now - end_of(history.fitted.rates))
    new.count, new.edges[0] = 0, left
    edge, kink, proposed, close = 0, len(kinks) - 1, math.inf, 0.5 * time_resolution(timeline)
    while left < now:
        while edge <= old.count and (old.edges[edge] <= left + close or old.is_switch[edge] == _SMOOTH):
            edge += 1
        while kink >= 0 and now - kinks[kink] <= left + close:
            kink -= 1
        stop, mark = now - kinks[kink] if kink >= 0 else now, _PASSING
        if edge <= old.count and old.edges[edge] <= stop:
            passes = _PASSING if old.edges[edge] == stop else _SMOOTH
            lasts = after_jump or old.is_switch[edge] == _LASTING
            stop, mark = old.edges[edge], _LASTING if lasts else passes
        smooth = -until_switch(history, timeline, timeline.width, now - left, left - stop)
        if smooth < stop - left - close:
            stop, mark = left + smooth, _LASTING
        if new.count == len(new.means):
            return False
        width = (stop - left) / max(math.ceil((stop - left) / proposed), 1)
        right = left + width if width < stop - left else stop
        error = _try_panel(history, timeline, left, right - left)
        if error > 1.0 and width > max(shortest_step(timeline), _NARROWEST_PANEL * abs(left)):
            proposed = width * width_factor(error)
            continue
        new.count += 1
        new.edges[new.count], new.is_switch[new.count] = right, mark if right == stop else _SMOOTH
        left, proposed = right, math.inf if right == stop else width * max(width_factor(error), 1.0)
    new.is_switch[0] = _SMOOTH if new.count else _PASSING
    return True


@compiled
def _hazard_at_end(history: History, timeline: Timeline, births: Lanes) -> Lanes:
    ages = (step_start(timeline) - births) + timeline.width
    carried = carried_hazard(history.varying.carried, births)
    return carried + hazard_in_step(history, timeline, timeline.width, ages)


@compiled
def _try_panel(history: History, timeline: Timeline, left: float, width: float) -> float:
    """An absolute error in Λ is a relative one in the density."""
    new = history.varying.spare
    first = _hazard_at_end(history, timeline, left + width * PANEL_NODES[0])
    second = _hazard_at_end(history, timeline, left + width * PANEL_NODES[1])
    store_panel(new, 0, first, second)
    # The latest steps may lie beyond the outer nodes. Unseen, they would be extrapolated ever further.
    fitted = value_at(new.coefficients[new.count, 0], 2.0 * _MARGINS - 1.0)
    drift = largest(abs(_hazard_at_end(history, timeline, left + width * _MARGINS) - fitted))
    size, least = max(largest(abs(first)), largest(abs(second))), min(smallest(first), smallest(second))
    allowed = _CARRIED_TOLERANCE * timeline.tolerance + TERMS * NOISE * (1.0 + size)
    allowed += _EXTINCT_TOLERANCE * max(least - _EXTINCT, 0.0)
    return max(tail_of(to_legendre(first, second)[1]), drift) / allowed


@compiled
def keep_carried(history: History, timeline: Timeline) -> None:
    """Make what `refit_carried` fitted the carried Λ, and thin the point masses likewise."""
    varying = history.varying
    varying.carried, varying.spare = varying.spare, varying.carried
    carried, least = varying.carried, math.inf
    for panel in range(carried.count):
        least = min(least, 2.0 * carried.means[panel, 0] - carried.bounds[panel, 0])
        carried.bounds[panel, 0] = least
    for k in range(history.point_mass_count):
        ages = spread((step_start(timeline) - history.births[k]) + timeline.width)
        if history.masses[k, 0] > 0.0:
            history.masses[k, 0] *= math.exp(-hazard_in_step(history, timeline, timeline.width, ages)[0])
