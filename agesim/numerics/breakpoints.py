"""Finds the switch points of a scope in an interval, however close together they lie."""

import math

import numpy as np

from agesim.formula.switches import SwitchLevels
from agesim.formula.tape import TapedSwitch
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, sum_of, where
from agesim.native.views import Reals, constant_lanes
from agesim.numerics.interpreter import Interval, Machine, Scope, curve_in, execute
from agesim.numerics.lanes import LANE
from agesim.numerics.polynomials import PANEL_NODES, TERMS, locate, to_legendre
from agesim.numerics.rounding import EPSILON

RESOLUTION = 2.0**-46  # points closer than this, relative to their size, are one point
_NARROWEST = 2.0**-30  # a function that only touches a level drowns in rounding below this width
_degrees = np.arange(TERMS).reshape(2, WIDTH)
_STEEPEST = constant_lanes(_degrees * (_degrees + 1) / 2)  # the largest slope of each Legendre polynomial
_FARTHEST_SWITCH = 1e12  # one beyond this comes of a slope that is zero but for rounding
_SWING_MARGIN, _SLOPE_MARGIN = 1.5, 0.25  # for the terms that a series of degree 15 leaves out
_MOST_CUTS = 24  # a root at zero has no neighbouring floats to end between


@compiled
def find_switch_points(machine: Machine, scope: Scope, low: float, high: float) -> int:
    """Fill `scope.points` with low, the switch points in order, and high. Returns how many."""
    scope.points[0], scope.points[1] = low, high
    count = 2
    for index in range(len(scope.switches)):
        switch = scope.switches[index]
        if switch.start == switch.stop:
            offset, slope = machine.cells[switch.value, 0], machine.cells[switch.slope, 0]
            ends = offset + slope * low, offset + slope * high
            count = _cross(machine, scope, switch, count, Interval(low, high), ends)
        else:
            count = _sort_and_merge(scope.points, count)
            for piece in range(count - 1):
                count = _search(machine, scope, switch, count, scope.points[piece], scope.points[piece + 1])
    count = _sort_and_merge(scope.points, count)
    scope.points[max(count - 1, 1)] = high
    return max(count, 2)


@compiled
def last_straight_switch(machine: Machine, scope: Scope) -> float:
    """Up to this point the formula may still switch on, however faded it looks."""
    last = -math.inf
    for index in range(len(scope.switches)):
        switch = scope.switches[index]
        if switch.start == switch.stop and switch.levels != SwitchLevels.INTEGERS:
            offset, slope = machine.cells[switch.value, 0], machine.cells[switch.slope, 0]
            level = _level(machine, switch, _levels_below(machine, switch, math.inf) - 1 if slope > 0 else 0)
            if last < (level - offset) / slope < _FARTHEST_SWITCH:
                last = (level - offset) / slope
    return last


@compiled
def _knots(machine: Machine, switch: TapedSwitch) -> Reals:
    return curve_in(machine, switch.curve, machine.cells[switch.member, 0]).knots


@compiled
def _levels_below(machine: Machine, switch: TapedSwitch, value: float) -> int:
    """The index of the first level that is not below the value."""
    if switch.levels == SwitchLevels.ZERO:
        return int(value > 0.0)
    if switch.levels == SwitchLevels.INTEGERS:
        return math.ceil(max(min(value, 1e18), -1e18))  # it must fit an integer
    knots = _knots(machine, switch)
    below = locate(knots, len(knots), value)
    return below + int(knots[below] < value)


@compiled
def _level(machine: Machine, switch: TapedSwitch, index: int) -> float:
    return _knots(machine, switch)[index] if switch.levels == SwitchLevels.KNOTS else float(index)


@compiled
def _sample(machine: Machine, scope: Scope, switch: TapedSwitch, points: Lanes) -> Lanes:
    machine.registers[scope.variables[0]] = points
    execute(machine, switch.start, switch.stop)
    values: Lanes = 1.0 * machine.registers[switch.value]
    return values


@compiled
def _search(machine: Machine, scope: Scope, switch: TapedSwitch, count: int, low: float, high: float) -> int:
    """Narrow a piece until its Legendre series shows it clear of every level, or monotone."""
    left, right = low + RESOLUTION * abs(low), high - RESOLUTION * abs(high)
    width = right - left
    for _ in range(16 * len(scope.points)):
        if left >= right:
            return count
        end = min(left + width, right)
        width = end - left
        first = _sample(machine, scope, switch, left + width * PANEL_NODES[0])
        second = _sample(machine, scope, switch, left + width * PANEL_NODES[1])
        lower, upper = to_legendre(first, second)
        swing = _SWING_MARGIN * sum_of(where(LANE == 0, 0.0, abs(lower)) + abs(upper))
        if math.isfinite(swing):
            reached = _levels_below(machine, switch, lower[0] - swing)
            clear = reached == _levels_below(machine, switch, lower[0] + swing)
        else:
            clear = sum_of(where(abs(first) < math.inf, 1.0, abs(second) < math.inf)) == 0.0
        steepest = sum_of(_STEEPEST[0] * abs(lower) + _STEEPEST[1] * abs(upper))
        monotone = (2.0 - _SLOPE_MARGIN) * abs(lower[1]) > steepest
        if not (clear or monotone or width < _NARROWEST * max(abs(left), min(high - low, 1.0))):
            width *= 0.5
            continue
        ends = _sample(machine, scope, switch, where(LANE == 0, left, end))
        count = _cross(machine, scope, switch, count, Interval(left, end), (ends[0], ends[1]))
        left, width = end, 2.0 * width
    machine.out_of_room = 1
    return count


@compiled
def _cross(
    machine: Machine, scope: Scope, switch: TapedSwitch, count: int, span: Interval, ends: tuple[float, float]
) -> int:
    """Add the points at which a function, monotone between its values at the ends, passes its levels."""
    (low, high), (start, end) = span, ends
    if math.isnan(start - end):
        return count
    first, last = _levels_below(machine, switch, start), _levels_below(machine, switch, end)
    if count + abs(last - first) > len(scope.points):
        machine.out_of_room = 1
        return count
    for index in range(min(first, last), max(first, last)):
        level = _level(machine, switch, index)
        if switch.start == switch.stop:
            point = (level - machine.cells[switch.value, 0]) / machine.cells[switch.slope, 0]
        else:
            point = _root(machine, scope, switch, level, low, high, end > start)
        if low <= point <= high:
            scope.points[count] = point
            count += 1
    return count


@compiled
def _root(
    machine: Machine, scope: Scope, switch: TapedSwitch, level: float, low: float, high: float, rises: bool
) -> float:
    """Bisection with eight cuts at a time, down to neighbouring floats."""
    for _ in range(_MOST_CUTS):
        cuts = low + (high - low) * ((LANE + 1.0) / (WIDTH + 1))
        above = int(sum_of(_sample(machine, scope, switch, cuts) > level))
        before = WIDTH - above if rises else above
        low, high = cuts[before - 1] if before else low, cuts[before] if before < WIDTH else high
        if high - low <= EPSILON * abs(high):
            break
    return high


@compiled
def _sort_and_merge(points: Reals, count: int) -> int:
    """Shell sort, since NumPy's sorts allocate."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for source in range(gap, count):
            point, at = points[source], source
            while at >= gap and points[at - gap] > point:
                points[at] = points[at - gap]
                at -= gap
            points[at] = point
    kept = 1
    for source in range(1, count):
        if points[source] - points[kept - 1] > RESOLUTION * abs(points[source]):
            points[kept] = points[source]
            kept += 1
    return kept
