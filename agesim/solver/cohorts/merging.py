"""After a step: joins the panels that one polynomial can hold, and drops the oldest once they are empty.

A jump or a kink that travels with its cohort stays an edge for as long as it shows.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, where
from agesim.native.views import Reals, load, store
from agesim.numerics.lanes import maximum
from agesim.numerics.panels import Panels, misses, store_panel
from agesim.numerics.polynomials import PANEL_NODES, TERMS, panel_mean, position, slope_between, value_at
from agesim.numerics.rounding import NOISE, TINY
from agesim.solver.cohorts.floors import everybody_on, floor_share, set_floors
from agesim.solver.cohorts.legs import BESIDE_ZERO, are_rates_rough
from agesim.solver.cohorts.moving_switches import first_meeting
from agesim.solver.cohorts.parcels import UNSURE, blur_at, interval_at, is_beside_birth
from agesim.solver.cohorts.state import ClockState
from agesim.solver.cohorts.transport import OF_PANELS, trusted_fade
from agesim.solver.history.timeline import Timeline, step_start

_DROPPED = 1e-3  # of the error that is allowed
_SLIVER = 1e-6  # of the tolerance, and of both panels: on a narrower one only the head count matters
_WORTH_A_STOP = 10.0  # tolerances, by which a step's polynomials would miss a jump or a kink
_AT_HAND, _BLURRED = 0.01, 2.0**-26  # of a step, and of an age
_KINK = 1 / 50  # the error that a kink leaves, as a share of the change of slope times the step


@compiled
def keep_spare(clock: ClockState) -> None:
    kept, spare = clock.densities, clock.spare
    kept.count, kept.edges[0] = 0, 0.0
    while spare.count and _is_empty(clock, spare.count - 1):
        spare.count -= 1
    for panel in range(spare.count):
        low = spare.edges[panel]
        is_smooth = panel > 0 and clock.breaks[interval_at(clock, low)] < low - blur_at(clock, low)
        if not (is_smooth and _join(clock, panel)):
            _copy(spare, panel, kept, kept.count)
            kept.count += 1
        kept.edges[kept.count] = spare.edges[panel + 1]
    for k in range(clock.mass_count):
        clock.mass_ages[k] += clock.width
        for cell in range(len(clock.cohorts)):
            clock.masses[k, cell] = clock.spare_masses[k, cell]


@compiled
def _is_empty(clock: ClockState, panel: int) -> bool:
    spare, dropped = clock.spare, _DROPPED * clock.tolerance**2 / floor_share(clock)
    set_floors(clock, spare.edges[panel], everybody_on(spare, panel))
    for cell in range(len(clock.cohorts)):
        is_minor = spare.edges[panel] > clock.peak_ages[cell] and clock.peaks[cell] > 0.0
        if spare.bounds[panel, cell] > dropped * clock.floors[cell] * is_minor + TINY:
            return False
    return True


@compiled
def _copy(source: Panels, panel: int, target: Panels, place: int) -> None:
    for cell in range(len(source.means[panel])):
        for half in range(2):
            store(
                target.coefficients[place, cell],
                half * WIDTH,
                load(source.coefficients[panel, cell], half * WIDTH),
            )
        target.means[place, cell] = source.means[panel, cell]
        target.bounds[place, cell] = source.bounds[panel, cell]


@compiled
def _join(clock: ClockState, panel: int) -> bool:
    """The last panel kept takes this one in, if every cell allows it. The one after it serves as room."""
    kept, spare = clock.densities, clock.spare
    last = kept.count - 1
    low = kept.edges[kept.count - 1]
    middle = spare.edges[panel]
    high = spare.edges[panel + 1]
    if is_beside_birth(low, high) and are_rates_rough(clock, low, high):  # its tallies would not be exact
        return False
    set_floors(clock, low, everybody_on(spare, panel))
    share = (middle - low) / (high - low)
    for cell in range(len(clock.cohorts)):
        young, old = kept.coefficients[last, cell], spare.coefficients[panel, cell]
        left, right = _on_both(young, old, share, PANEL_NODES[0]), _on_both(young, old, share, PANEL_NODES[1])
        mean = share * kept.means[last, cell] + (1.0 - share) * spare.means[panel, cell]
        lost = mean - panel_mean(left, right)
        store_panel(kept, cell, left + lost, right + lost)
        if kept.bounds[last, cell] + spare.bounds[panel, cell] == 0.0:
            continue
        both, tolerance = kept.coefficients[kept.count, cell], OF_PANELS * clock.tolerance
        noise = tolerance * clock.floors[cell] + clock.cell_noise[cell]
        if misses(left, right, tolerance, noise, trusted_fade(clock, low)):
            return False  # the next step would split it again
        floor = clock.floors[cell] + BESIDE_ZERO * largest(maximum(abs(left), abs(right))) + TINY
        floor += clock.cell_noise[cell] / tolerance
        gap = _gap(both, young, 0.0, share, floor, tolerance)
        if max(gap, _gap(both, old, share, 1.0, floor, tolerance)) > 1.0:
            return False
    _copy(kept, kept.count, kept, last)
    return True


@compiled
def _on_both(young: Reals, old: Reals, share: float, points: Lanes) -> Lanes:
    values = value_at(young, position(0.0, share, points))
    return where(points < share, values, value_at(old, position(share, 1.0, points)))


@compiled
def _gap(both: Reals, part: Reals, low: float, high: float, floor: float, tolerance: float) -> float:
    """Between the joint polynomial and that of a part, over what is allowed."""
    worst = spread(0.0)
    for half in range(2):
        own = value_at(part, 2.0 * PANEL_NODES[half] - 1.0)
        joint = value_at(both, 2.0 * (low + (high - low) * PANEL_NODES[half]) - 1.0)
        worst = maximum(worst, abs(joint - own) / (abs(own) + floor))
    return (
        largest(worst)
        * min((high - low) / (_SLIVER * tolerance), 1.0)
        / (tolerance + TERMS * NOISE / BESIDE_ZERO)
    )


@compiled
def next_rough_crossing(clock: ClockState, timeline: Timeline) -> float:
    """When within this step a jump or a sharp kink first meets a break; infinite if none does."""
    densities, first, now = clock.densities, math.inf, step_start(timeline)
    # What began at the last stop does not show yet. But one stop on suspicion must not lead to the next.
    may_have_jumped = timeline.begins_at_stop and not abs(clock.stop - now) <= blur_at(clock, 0.0)
    for edge in range(densities.count + 1):
        age = densities.edges[edge]
        interval = interval_at(clock, age)
        if interval + 1 >= len(clock.breaks):
            break
        ahead = clock.next_sharp[interval]
        is_behind_sharp = interval == 0 or clock.next_sharp[interval - 1] == interval
        wait = clock.breaks[ahead] - age
        is_on_break = is_behind_sharp and clock.breaks[interval] >= age - blur_at(clock, age)
        # Beside a pole each step leaves new edges, which would stop the next.
        near = _AT_HAND * timeline.width
        is_at_pole = wait < _BLURRED * age or (wait < near and are_rates_rough(clock, age - near, age + wait))
        if wait < min(first, timeline.width - blur_at(clock, age + wait)) and not is_at_pole:
            is_rough = (
                may_have_jumped and clock.is_gate[ahead] if is_on_break else _is_rough(clock, edge, timeline)
            )
            first = wait if is_rough else first
    return now + first


@compiled
def next_switch_crossing(clock: ClockState, timeline: Timeline) -> float:
    """When in the step that has just failed a moving switch first met a break, a point mass or a jump."""
    densities, first = clock.densities, math.inf
    for k in range(len(clock.breaks)):
        first = min(first, first_meeting(clock, clock.breaks[k], 0.0))
    for k in range(clock.mass_count):
        first = min(first, _cohort_meets(clock, clock.mass_ages[k]))
    for edge in range(1, densities.count + 1):
        if edge == densities.count or _is_rough(clock, edge, timeline):
            first = min(first, _cohort_meets(clock, densities.edges[edge]))
    return clock.now + first


@compiled
def _cohort_meets(clock: ClockState, age: float) -> float:
    """Not one that has left by then, nor one that travels along the switch."""
    wait, margin = first_meeting(clock, age, 1.0), UNSURE * blur_at(clock, age)
    if not age + wait < clock.breaks[len(clock.breaks) - 1]:
        return math.inf
    beside = max(first_meeting(clock, age - margin, 1.0), first_meeting(clock, age + margin, 1.0))
    return wait if beside < math.inf else math.inf


@compiled
def _is_rough(clock: ClockState, edge: int, timeline: Timeline) -> bool:
    densities, end, is_oldest = clock.densities, spread(1.0), edge == clock.densities.count
    if is_oldest and densities.edges[edge] < clock.held_until:  # a tally may leave zero, however smoothly
        return True
    # Between narrow panels a change of slope may be their own error.
    reach = min(timeline.width, densities.edges[edge + 1 - int(is_oldest)] - densities.edges[edge - 1])
    for cell in range(len(clock.cohorts)):
        young = densities.coefficients[edge - 1, cell]
        old = densities.coefficients[edge - int(is_oldest), cell]
        before, after = value_at(young, end)[0], 0.0 if is_oldest else value_at(old, -end)[0]
        slope = slope_between(young, end, end)[0] / (densities.edges[edge] - densities.edges[edge - 1])
        if not is_oldest:
            slope -= slope_between(old, -end, -end)[0] / (densities.edges[edge + 1] - densities.edges[edge])
        miss = abs(after - before) + 2.0 * _KINK * abs(slope) * reach
        if miss > _WORTH_A_STOP * timeline.tolerance * clock.peaks[cell] + TINY:
            return True
    return False
