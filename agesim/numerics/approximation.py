"""Fits formulas of one variable with polynomials on adaptive panels, to a relative tolerance.

Panels end on switch points and shrink toward singular ends. The last sliver before such an end
holds a constant with the right integral, so nobody is lost to a hazard that is infinite there.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, largest, spread, sum_of, where
from agesim.native.views import LaneRows2, Reals
from agesim.numerics.breakpoints import find_switch_points, last_straight_switch
from agesim.numerics.interpreter import Machine
from agesim.numerics.lanes import smallest
from agesim.numerics.panels import SHARPEST_CUT, Panels, end_of, misfit, store_panel, width_factor
from agesim.numerics.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    PANEL_NODES,
    panel_mean,
    singular_mean,
    value_at,
)
from agesim.numerics.quadrature import run
from agesim.numerics.rounding import NOISE, TINY

SLIVER = 2.0**-40  # relative to its position; on a narrower panel the nodes are badly rounded
_FIRST_WIDTH = 16.0  # only a guess: a wrong one costs a few trials
_WINDOW = 64.0  # switch points are sought so many times as far at once; a periodic formula has no last one
WIDEST_RANGE = 1e7  # of one panel's values; beyond it rounding spoils the small ones
_LARGEST_RISE = 64.0  # of a cumulative hazard on one panel, beyond doubling; more would lose its digits
_TOO_WIDE, _FAR_TOO_WIDE = 1e3, 1e12  # misfits that cut a panel to a half and to an eighth
_MOST_SLIVERS = 200  # in a row: more are no singular point, but a function that cannot be resolved
_NOBODY_LEFT, _WALL = 20.0, 100.0  # cumulative hazards before a last sliver, and within it
_DEEPEST, _FLAT_ENOUGH = 1e-100, 1e-7  # a sliver at zero is summed to this share, or until so little is added
_ROUNDED_NEGATIVE = 1e-12  # of a panel's size: a value no further below zero is zero


class Ending(IntEnum):
    """What may end a fit early. It looks at column 0."""

    NEVER = 0
    FADED = 1  # a panel adds less than the fraction `level` to the integral
    DEPLETED = 2  # the integral from `anchor` on exceeds `level`; a last, extra column holds it from 0


class Outcome(IntEnum):
    FITTED = 0
    FULL = 1
    NOT_FINITE = 2
    UNRESOLVED = 3
    UNFINISHED = 4


class _Segment(NamedTuple):
    """From one switch point to the next, or to the end of a window."""

    start: float
    stop: float
    ends_in_switch: bool


class Fit(Struct):
    """A request and its result. The machine's stretches give the columns and their rounding scales."""

    high: float  # every fit begins at 0
    tolerance: float
    sliver: float
    widest_range: float
    ending: int
    level: float
    anchor: float
    panels: Panels
    values: LaneRows2  # by column and half of the panel
    noise: Reals  # by column: the most on the panel
    least_noise: Reals
    first_negative: Reals  # by column; NaN if it never is
    failed_at: float
    proposed_width: float
    slivers: int  # in a row
    last_switch: float  # nothing counts as faded before it
    integral: float  # of column 0 so far
    since_anchor: float


@compiled
def fit_panels(machine: Machine, fit: Fit) -> Outcome:
    """From left to right, predicting each panel's width from the misfit of the last."""
    scope, panels = machine.scopes[0], fit.panels
    panels.count, panels.edges[0], panels.is_switch[0] = 0, 0.0, 0
    fit.proposed_width, fit.last_switch = _FIRST_WIDTH, last_straight_switch(machine, scope)
    fit.slivers, fit.integral, fit.since_anchor = 0, 0.0, 0.0
    for column in range(len(fit.values)):
        fit.first_negative[column] = math.nan
    while end_of(panels) < fit.high and not machine.out_of_room:
        low = end_of(panels)
        points = find_switch_points(machine, scope, low, min(fit.high, _WINDOW * (low + _FIRST_WIDTH)))
        for k in range(1, points):
            segment = _Segment(scope.points[k - 1], scope.points[k], k < points - 1)
            while end_of(panels) < segment.stop and not machine.out_of_room:
                outcome = _add_panel(machine, fit, segment)
                if outcome != Outcome.UNFINISHED:
                    return outcome
    return Outcome.FITTED


@compiled
def _add_panel(machine: Machine, fit: Fit, segment: _Segment) -> Outcome:
    panels, left = fit.panels, end_of(fit.panels)
    if panels.count == len(panels.means):
        return Outcome.FULL
    sliver = max(fit.sliver, SLIVER * left)
    right, error = _widest_panel(machine, fit, left, segment.stop, sliver)
    width, is_resolved, is_last = right - left, error <= 1.0, right == segment.stop
    fit.slivers = 0 if is_resolved else fit.slivers + 1

    is_narrow = width <= 4.0 * sliver < 0.25 * (segment.stop - segment.start)
    is_singular = (is_narrow or not is_resolved) and (left == segment.start or is_last)
    is_wall = is_singular and is_last and _is_wall(fit, width)
    if is_singular:
        _flatten_sliver(machine, fit, left, width, is_wall)
        panels.is_switch[panels.count] |= int(panels.count > 0)
    if not _store_columns(fit, left, width):
        return Outcome.NOT_FINITE
    if fit.slivers > _MOST_SLIVERS:
        return Outcome.UNRESOLVED
    panels.count += 1
    panels.edges[panels.count] = right
    panels.is_switch[panels.count] = (is_last and segment.ends_in_switch) or is_singular or fit.slivers == 1

    fit.proposed_width = _next_width(fit.proposed_width, width, error, segment, is_last)
    has_ended = _has_ended(fit, left, right) or (is_wall and right >= fit.anchor)
    return Outcome.FITTED if has_ended else Outcome.UNFINISHED


@compiled
def _widest_panel(machine: Machine, fit: Fit, left: float, stop: float, sliver: float) -> tuple[float, float]:
    """Narrow the proposed panel until it fits, or is a sliver. Gives its right end and its misfit."""
    while True:
        right = stop
        if stop - left > max(fit.proposed_width, 2.0 * sliver):
            right = left + max(min(fit.proposed_width, 0.5 * (stop - left)), sliver)
        width = right - left
        error = _panel_error(machine, fit, left, width)
        if fit.ending == Ending.DEPLETED and width * largest(fit.values[0, 0]) > _LARGEST_RISE + fit.integral:
            error = max(error, _TOO_WIDE)
        if error <= 1.0 or width <= 2.0 * sliver or machine.out_of_room:
            return right, error
        fit.proposed_width = max(width * width_factor(error), sliver)


@compiled
def _next_width(proposed: float, width: float, error: float, segment: _Segment, is_last: bool) -> float:
    if not error <= 1.0:
        proposed = 2.0 * width
    elif is_last:  # the segment's end cut it short
        proposed = max(proposed, width)
    else:  # never narrower after a success: an error that is only rounding would shrink panels without end
        proposed = width * max(1.0, width_factor(error))
    if is_last:  # a new segment need be neither as rough as the end of the last, nor as smooth
        least = SHARPEST_CUT * (segment.stop - segment.start)
        return min(max(proposed, least), _FIRST_WIDTH + 4.0 * segment.stop)
    return proposed


@compiled
def _is_wall(fit: Fit, width: float) -> bool:
    """A hazard such as 1 / (τ − a) has no integral, but by its last sliver it has left nobody."""
    is_steep: bool = width * fit.values[0, 1][WIDTH - 1] > _WALL
    return fit.ending == Ending.DEPLETED and is_steep and fit.integral > _NOBODY_LEFT


@compiled
def _has_ended(fit: Fit, left: float, right: float) -> bool:
    """Add the last panel to the integral of column 0, and see what `Ending` makes of it."""
    added: float = (right - left) * fit.panels.means[fit.panels.count - 1, 0]
    fit.integral += added
    fit.since_anchor += added if left >= fit.anchor else 0.0
    if fit.ending == Ending.FADED:
        as_wide_as_all = abs(added) * (right / (right - left))
        return left >= fit.last_switch and as_wide_as_all < fit.level * abs(fit.integral)
    return fit.ending == Ending.DEPLETED and fit.since_anchor > fit.level


@compiled
def _sample(machine: Machine, fit: Fit, left: float, width: float, with_noise: bool) -> None:
    scope, machine.roughness = machine.scopes[0], 0.0
    for half in range(2):
        machine.registers[scope.variables[0]] = left + width * PANEL_NODES[half]
        run(machine, scope.stretches[0], scope.stretches[1 + int(with_noise)])
        for column in range(len(fit.values)):
            values = fit.values[column, half] = machine.registers[scope.results[0, column]]
            noise = NOISE * machine.registers[scope.results[1, column]] if with_noise else spread(0.0)
            noise = where(noise < math.inf, noise, 0.0) + 4.0 * machine.roughness * abs(values)
            fit.noise[column] = max(fit.noise[column] if half else 0.0, largest(noise))
            fit.least_noise[column] = min(fit.least_noise[column] if half else math.inf, smallest(noise))


@compiled
def _panel_error(machine: Machine, fit: Fit, left: float, width: float) -> float:
    """The worst column's misfit. Only a panel that fails pays for the rounding scales."""
    for attempt in range(2):
        _sample(machine, fit, left, width, attempt == 1)
        worst = 0.0
        for column in range(len(fit.values)):
            first, second, noise = fit.values[column, 0], fit.values[column, 1], fit.noise[column]
            error = misfit(first, second, fit.tolerance, noise)
            start, end = abs(first[0]), abs(second[WIDTH - 1])
            least = min(start, end) + fit.least_noise[column] / fit.tolerance + TINY
            if max(start, end) > fit.widest_range * least:
                error = max(error, _FAR_TOO_WIDE if start < end and left == 0.0 else _TOO_WIDE)
            worst = max(worst, error if error < math.inf else math.inf)
        if worst <= 1.0:
            break
    return worst


@compiled
def _flatten_sliver(machine: Machine, fit: Fit, left: float, width: float, is_wall: bool) -> None:
    """Replace each column by its mean. At zero, floats allow a long way in before a power is assumed."""
    means = fit.panels.means[fit.panels.count]
    for column in range(len(fit.values)):
        means[column] = 0.0
    share = 1.0
    while left == 0.0 and share > _DEEPEST:
        _sample(machine, fit, 0.25 * share * width, 0.75 * share * width, False)
        pending = False
        for column in range(len(fit.values)):
            added = 0.75 * share * panel_mean(fit.values[column, 0], fit.values[column, 1])
            means[column] += added
            pending |= abs(added) > _FLAT_ENOUGH * abs(means[column])
        share *= 0.25
        if not pending:
            break
    _sample(machine, fit, left, share * width, False)
    for column in range(len(fit.values)):
        first, second = fit.values[column, 0], fit.values[column, 1]
        mean = means[column] + share * (first[0] if is_wall else singular_mean(first, second))
        fit.values[column, 0] = fit.values[column, 1] = spread(mean)


@compiled
def _store_columns(fit: Fit, left: float, width: float) -> bool:
    """False if one is not finite."""
    fit.failed_at = left
    for column in range(len(fit.values)):
        store_panel(fit.panels, column, fit.values[column, 0], fit.values[column, 1])
        bound = fit.panels.bounds[fit.panels.count, column]
        if not bound < math.inf:
            return False
        for half in range(2):
            negative = fit.values[column, half] < -(_ROUNDED_NEGATIVE * bound + fit.noise[column])
            if sum_of(negative) > 0 and math.isnan(fit.first_negative[column]):
                fit.first_negative[column] = left + width * smallest(where(negative, PANEL_NODES[half], 1.0))
    if fit.ending == Ending.DEPLETED:
        _store_cumulative(fit.panels, width, fit.integral)
    return True


@compiled
def _store_cumulative(panels: Panels, width: float, before: float) -> None:
    """The integral of column 0 goes to the last column. Its term of degree 16 is below the tolerance."""
    rate, last = panels.coefficients[panels.count, 0], len(panels.means[0]) - 1
    first = second = spread(0.0)
    for k in range(WIDTH):  # eight Gauss nodes integrate degree 15 exactly
        first = first + GAUSS_WEIGHTS[k] * value_at(rate, 2.0 * GAUSS_NODES[k] * PANEL_NODES[0] - 1.0)
        second = second + GAUSS_WEIGHTS[k] * value_at(rate, 2.0 * GAUSS_NODES[k] * PANEL_NODES[1] - 1.0)
    store_panel(panels, last, width * PANEL_NODES[0] * first, width * PANEL_NODES[1] * second)
    panels.coefficients[panels.count, last, 0] += before
