"""Exit rates that move. A cohort born at b has survived them with probability exp(−Λ), where

    Λ(t, b) = ∫ live hazard(s − b, signals(s)) ds,  from max(b, 0) to t,

is its exposure. Up to the current step it is kept as polynomials in b; the rest is integrated afresh.
"""

import math

from agesim.solver.fitting import Panels, store_panel, width_factor
from agesim.solver.march.kernels import on_panel
from agesim.solver.march.radau import row_at
from agesim.solver.march.state import Cohorts, Live, Timeline, lean_at
from agesim.solver.native.jit import compiled
from agesim.solver.native.lanes import WIDTH, Lanes, largest, spread, where
from agesim.solver.polynomials import (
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
from agesim.solver.quadrature import run

# What an edge of the exposure is. A passing kink is smoothed away by the next step, unless that follows a break.
_SMOOTH, _LASTING, _PASSING = 0, 1, 2


@compiled
def run_live(
    cohorts: Cohorts, timeline: Timeline, panel: int, x: Lanes, elapsed: Lanes, stretches: int
) -> None:
    live = cohorts.live
    scope, registers, parts = live.machine.scopes[0], live.machine.registers, len(live.columns)
    for k in range(parts):
        registers[scope.variables[k]] = value_at(cohorts.rates.coefficients[panel, live.columns[k]], x)
    theta = elapsed * (1.0 / timeline.width) if timeline.width > 0.0 else spread(1.0)
    for k in range(len(live.signals)):
        registers[scope.variables[parts + k]] = row_at(timeline.rows[timeline.count, live.signals[k]], theta)
    run(live.machine, scope.stretches[0], scope.stretches[stretches])


@compiled
def fresh_exposure(cohorts: Cohorts, timeline: Timeline, elapsed: float, ages: Lanes) -> Lanes:
    """What cohorts of these ages have met since the step began."""
    rates, live = cohorts.rates, cohorts.live
    total, span = spread(0.0), minimum(ages, spread(elapsed))
    if elapsed == 0.0 or rates.count == 0:
        return total
    results = live.machine.scopes[0].results[0]
    first, last = (
        locate(rates.edges, rates.count, smallest(ages - span)),
        locate(rates.edges, rates.count, largest(ages)),
    )
    for panel in range(first, last + 1 if len(live.columns) else first + 1):
        recent, earlier = spread(0.0), span
        if len(live.columns) and panel < last:
            recent = minimum(maximum(ages - rates.edges[panel + 1], recent), span)
        if panel > first:
            earlier = minimum(maximum(ages - rates.edges[panel], spread(0.0)), span)
        width = earlier - recent
        for node in range(WIDTH):
            ago = recent + width * GAUSS_NODES[node]
            x = minimum(maximum(on_panel(rates, panel, ages - ago), spread(-1.0)), spread(1.0))
            run_live(cohorts, timeline, panel, x, elapsed - ago, 1)
            total = total + live.machine.registers[results[0]] * (width * GAUSS_WEIGHTS[node])
            for guard in range(len(live.guard_sizes)):
                values = where(width, live.machine.registers[results[guard + 1]], 0.0)
                _watch(live, guard, values, ages - ago, timeline.tolerance)
    return total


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
            lasts = after_break or old.is_switch[edge] == _LASTING
            stop, mark = (
                old.edges[edge],
                _LASTING if lasts else _PASSING if old.edges[edge] == stop else _SMOOTH,
            )
        if new.count == len(new.means):
            return False
        width = (stop - left) / max(math.ceil((stop - left) / wish), 1)
        right = left + width if width < stop - left else stop
        error = _try_panel(cohorts, timeline, left, right - left)
        if error > 1.0 and width > max(timeline.sliver, 1e-12 * abs(left)):
            wish = width * width_factor(error)
            continue
        new.count += 1
        new.edges[new.count], new.is_switch[new.count] = right, mark if right == stop else _SMOOTH
        left, wish = right, math.inf if right == stop else width * max(width_factor(error), 1.0)
    new.is_switch[0] = _SMOOTH if new.count else _PASSING
    return True


@compiled
def _try_panel(cohorts: Cohorts, timeline: Timeline, left: float, width: float) -> float:
    """An absolute error in the exposure is a relative one in the density."""
    first = second = spread(0.0)
    for half in range(2):
        births = left + width * PANEL_NODES[half]
        ages = (timeline.times[timeline.count] - births) + timeline.width
        fresh = fresh_exposure(cohorts, timeline, timeline.width, ages)
        first, second = second, kept_exposure(cohorts.live.exposure, births) + fresh
    store_panel(cohorts.live.spare, 0, first, second)
    size = max(largest(abs(first)), largest(abs(second)))
    return tail_of(to_legendre(first, second)[1]) / (0.02 * timeline.tolerance + 4.0 * NOISE * size)


@compiled
def keep_exposure(cohorts: Cohorts, timeline: Timeline) -> None:
    """Make what `carry_exposure` fitted the exposure, and thin the point masses likewise."""
    live = cohorts.live
    live.exposure, live.spare = live.spare, live.exposure
    for atom in range(cohorts.atom_count):
        age = (timeline.times[timeline.count] - cohorts.atoms[atom, 0]) + timeline.width
        if cohorts.atoms[atom, 1] > 0.0:
            cohorts.atoms[atom, 1] *= math.exp(
                -fresh_exposure(cohorts, timeline, timeline.width, spread(age))[0]
            )
