"""Fits formulas of one variable with polynomials on adaptive panels, to a relative tolerance.

Panels end on switch points and shrink toward singular ends. The last sliver before such an end
holds a constant with the right integral, so nobody is lost to a hazard that is infinite there.
"""

import math
from enum import IntEnum

import numpy as np

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, Lanes, largest, spread, sum_of, where
from agesim.native.views import Integers, LaneRows2, Reals, Reals2, Reals3
from agesim.numerics.breakpoints import find_switch_points, last_straight_switch
from agesim.numerics.interpreter import Machine
from agesim.numerics.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    NOISE,
    PANEL_NODES,
    PANEL_WEIGHTS,
    TERMS,
    TINY,
    maximum,
    minimum,
    singular_mean,
    smallest,
    store_monomials,
    tail_of,
    to_legendre,
    value_at,
)
from agesim.numerics.quadrature import run

_FIRST_WIDTH = 16.0
_WIDEST_RANGE = 1e7  # of one panel's values; beyond it rounding spoils the small ones
_MOST_SLIVERS = 200
_NOBODY_LEFT = 20.0  # a cumulative hazard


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


class Panels(Struct):
    """Several functions, the columns, on one partition."""

    count: int
    edges: Reals
    is_switch: Integers  # by edge
    coefficients: Reals3  # by panel and column
    means: Reals2
    bounds: Reals2


def empty_panels(columns: int, room: int = 64) -> Panels:
    return Panels(
        edges=np.zeros(room + 1),
        is_switch=np.zeros(room + 1, np.int64),
        coefficients=np.zeros((room, columns, TERMS)),
        means=np.zeros((room, columns)),
        bounds=np.zeros((room, columns)),
    )


def enlarge_panels(panels: Panels) -> None:
    panels.enlarge("edges", "is_switch", "coefficients", "means", "bounds")


class Fit(Struct):
    """A request and its result. The machine's stretches give the columns and their rounding scales."""

    low: float
    high: float
    tolerance: float
    sliver: float
    ending: int
    level: float
    anchor: float
    panels: Panels
    values: LaneRows2  # by column and half of the panel
    noise: Reals  # by column: the most on the panel
    least_noise: Reals
    first_negative: Reals  # by column; NaN if it never is
    failed_column: int
    failed_at: float


@compiled
def misfit(left: Lanes, right: Lanes, tolerance: float, noise: float) -> float:
    """The error of the interpolant over what is allowed. Near a zero, the size nearby counts."""
    top, bottom = largest(maximum(abs(left), abs(right))), smallest(minimum(abs(left), abs(right)))
    allowed = tolerance * max(bottom, 0.01 * top) + NOISE * top + noise + TINY
    return tail_of(to_legendre(left, right)[1]) / allowed


@compiled
def width_factor(error: float) -> float:
    if error == 0.0:
        return 64.0
    return max(0.125, min(4.0, 0.9 * math.exp(-math.log(error) / (TERMS - 2))))


@compiled
def store_panel(panels: Panels, column: int, left: Lanes, right: Lanes) -> None:
    low, high = to_legendre(left, right)
    store_monomials(panels.coefficients[panels.count, column], low, high)
    panels.means[panels.count, column] = low[0]
    panels.bounds[panels.count, column] = sum_of(abs(low) + abs(high))


@compiled
def fit_panels(machine: Machine, fit: Fit) -> Outcome:
    """March from `low` to `high`, predicting each panel's width from the error of the last."""
    scope, panels = machine.scopes[0], fit.panels
    surprise = last_straight_switch(machine, scope)
    panels.count, panels.edges[0], panels.is_switch[0] = 0, fit.low, 0
    for column in range(len(fit.values)):
        fit.first_negative[column] = math.nan
    left, wish, integral, counted = fit.low, _FIRST_WIDTH, 0.0, 0.0
    point = points = slivers = 0
    while left < fit.high and not machine.cramped:
        if point == points:  # windows, since a periodic formula has switch points without end
            points = find_switch_points(
                machine, scope, left, min(fit.high, 64.0 * (abs(left) + _FIRST_WIDTH))
            )
            point = 1
        if panels.count == len(panels.means):
            return Outcome.FULL
        start, stop = scope.points[point - 1], scope.points[point]
        sliver = max(fit.sliver, 2.0**-40 * abs(left))
        right = (
            stop
            if stop - left <= max(wish, 2.0 * sliver)
            else left + max(min(wish, 0.5 * (stop - left)), sliver)
        )
        width = right - left
        error = _panel_error(machine, fit, left, width)
        if fit.ending == Ending.DEPLETED and width * largest(fit.values[0, 0]) > 64.0 + integral:
            error = max(error, 1e3)  # a longer panel would lose digits of the cumulative hazard
        unresolved = not error <= 1.0
        if unresolved and width > 2.0 * sliver:
            wish = max(width * (width_factor(error) if error < math.inf else 0.125), sliver)
            continue
        slivers = slivers + 1 if unresolved else 0
        is_narrow = width <= 4.0 * sliver < 0.25 * (stop - start)  # only a singular end shrinks panels so far
        is_flat = (unresolved or is_narrow) and (left == start or right == stop)
        # A hazard such as 1 / (τ − a) has no integral, but by now it has left nobody.
        is_wall = fit.ending == Ending.DEPLETED and width * fit.values[0, 1][WIDTH - 1] > 100.0
        is_wall = is_wall and is_flat and right == stop and integral > _NOBODY_LEFT
        if is_flat:
            _flatten_sliver(machine, fit, left, width, is_wall)
            panels.is_switch[panels.count] |= int(panels.count > 0)
        if not _keep_panel(fit, left, width):
            return Outcome.NOT_FINITE
        if slivers > _MOST_SLIVERS:
            return Outcome.UNRESOLVED
        added = width * panels.means[panels.count, 0]
        if fit.ending == Ending.DEPLETED:
            _store_cumulative(panels, width, integral)
        integral += added
        counted += added if left >= fit.anchor else 0.0
        panels.count += 1
        panels.edges[panels.count] = right
        panels.is_switch[panels.count] = int(
            (right == stop and point < points - 1) or is_flat or slivers == 1
        )
        if fit.ending == Ending.DEPLETED and (counted > fit.level or (is_wall and right >= fit.anchor)):
            break
        faded = left >= surprise and abs(added) * (right / width) < fit.level * abs(integral)
        if fit.ending == Ending.FADED and faded:
            break
        # Never narrower after a success: an error that is only rounding would shrink panels without end.
        growth = 2.0 if unresolved else max(1.0, width_factor(error))
        wish = width * growth if unresolved or right < stop else max(wish, width)
        if right == stop:
            point, wish = point + 1, min(max(wish, 0.125 * (stop - start)), _FIRST_WIDTH + 4.0 * abs(right))
        left = right
    return Outcome.FITTED


@compiled
def _sample(machine: Machine, fit: Fit, left: float, width: float, with_noise: bool) -> None:
    scope, machine.roughness = machine.scopes[0], 0.0
    for half in range(2):
        machine.registers[scope.variables[0]] = left + width * PANEL_NODES[half]
        run(machine, scope.stretches[0], scope.stretches[1 + int(with_noise)])
        for column in range(len(fit.values)):
            fit.values[column, half] = machine.registers[scope.results[0, column]]
            noise = NOISE * machine.registers[scope.results[1, column]] if with_noise else spread(0.0)
            noise = where(noise < math.inf, noise, 0.0) + 4.0 * machine.roughness * abs(
                fit.values[column, half]
            )
            fit.noise[column] = max(fit.noise[column] if half else 0.0, largest(noise))
            fit.least_noise[column] = min(fit.least_noise[column] if half else math.inf, smallest(noise))


@compiled
def _panel_error(machine: Machine, fit: Fit, left: float, width: float) -> float:
    """The worst column's misfit. Only a panel that fails pays for the rounding scales."""
    worst = 0.0
    for attempt in range(2):
        _sample(machine, fit, left, width, attempt == 1)
        worst = 0.0
        for column in range(len(fit.values)):
            first, second, noise = fit.values[column, 0], fit.values[column, 1], fit.noise[column]
            error = misfit(first, second, fit.tolerance, noise)
            start, end = abs(first[0]), abs(second[WIDTH - 1])
            if max(start, end) > _WIDEST_RANGE * (
                min(start, end) + fit.least_noise[column] / fit.tolerance + TINY
            ):
                error = max(error, 1e12 if start < end and left == fit.low else 1e3)
            if not error <= worst:
                worst, fit.failed_column = error if error < math.inf else math.inf, column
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
    while left == 0.0 and share > 1e-100:
        _sample(machine, fit, 0.25 * share * width, 0.75 * share * width, False)
        pending = False
        for column in range(len(fit.values)):
            values = PANEL_WEIGHTS[0] * fit.values[column, 0] + PANEL_WEIGHTS[1] * fit.values[column, 1]
            added = 0.75 * share * sum_of(values)
            means[column] += added
            pending |= abs(added) > 1e-7 * abs(means[column])
        share *= 0.25
        if not pending:
            break
    _sample(machine, fit, left, share * width, False)
    for column in range(len(fit.values)):
        first, second = fit.values[column, 0], fit.values[column, 1]
        mean = means[column] + share * (first[0] if is_wall else singular_mean(first, second))
        fit.values[column, 0] = fit.values[column, 1] = spread(mean)


@compiled
def _keep_panel(fit: Fit, left: float, width: float) -> bool:
    fit.failed_at = left
    for column in range(len(fit.values)):
        store_panel(fit.panels, column, fit.values[column, 0], fit.values[column, 1])
        bound = fit.panels.bounds[fit.panels.count, column]
        if not bound < math.inf:
            fit.failed_column = column
            return False
        for half in range(2):
            negative = fit.values[column, half] < -(1e-12 * bound + fit.noise[column])
            if sum_of(negative) > 0 and math.isnan(fit.first_negative[column]):
                fit.first_negative[column] = left + width * smallest(where(negative, PANEL_NODES[half], 1.0))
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
