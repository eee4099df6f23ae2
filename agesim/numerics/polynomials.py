"""Gauss rules, and the degree-15 polynomials that hold functions of age on a panel.

A polynomial is stored by its monomial coefficients on [-1, 1]. They are reached through the Legendre
ones, whose decay measures the error and keeps the monomials from cancelling.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of, where
from agesim.native.views import Reals, constant_lanes, load, store
from agesim.numerics.lanes import LANE

TERMS = 2 * WIDTH
_SAME_POWER = 1e-4  # two estimates of a power law agree so well; those of a logarithm do not
_DIVERGENT = -0.995  # a power that rounding could not tell from −1, which has no integral


def gauss_rule(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def legendre_monomials(count: int) -> NDArray[np.float64]:
    """Row k holds the monomial coefficients of the Legendre polynomial k."""
    rows = np.eye(count)
    for k in range(2, count):
        rows[k] = ((2 * k - 1) * np.roll(rows[k - 1], 1) - (k - 1) * rows[k - 2]) / k
    return rows


GAUSS_NODES, GAUSS_WEIGHTS = map(constant_lanes, gauss_rule(WIDTH))
_nodes, _weights = gauss_rule(TERMS)
PANEL_NODES, PANEL_WEIGHTS = (constant_lanes(item.reshape(2, WIDTH)) for item in (_nodes, _weights))
_to_legendre = np.linalg.inv(legendre.legvander(2 * _nodes - 1, TERMS - 1))
_TO_LEGENDRE = constant_lanes(_to_legendre.T.reshape(-1, 2, WIDTH))
_TO_MONOMIALS = constant_lanes(legendre_monomials(TERMS).reshape(-1, 2, WIDTH))


@compiled
def position(low: float, high: float, x: Lanes) -> Lanes:
    """Maps [low, high] to [-1, 1]."""
    return (x - low) * (2.0 / (high - low)) - 1.0


@compiled
def value_at(coefficients: Reals, x: Lanes) -> Lanes:
    """Even and odd terms form two chains, which halves the latency of Horner's rule."""
    square = x * x
    even, odd = spread(coefficients[TERMS - 2]), spread(coefficients[TERMS - 1])
    for k in range(TERMS - 4, -1, -2):
        even = even * square + coefficients[k]
        odd = odd * square + coefficients[k + 1]
    result: Lanes = even + odd * x
    return result


@compiled
def slope_between(coefficients: Reals, x: Lanes, y: Lanes) -> Lanes:
    """(p(y) − p(x)) / (y − x) without cancellation; the derivative where they meet."""
    value, slope = spread(coefficients[len(coefficients) - 1]), spread(0.0)
    for k in range(len(coefficients) - 2, -1, -1):
        slope = slope * y + value
        value = value * x + coefficients[k]
    return slope


@compiled
def size_of(coefficients: Reals) -> float:
    """A bound on the polynomial, and the scale of its rounding error."""
    return sum_of(abs(load(coefficients, 0)) + abs(load(coefficients, WIDTH)))


@compiled
def to_legendre(left: Lanes, right: Lanes) -> tuple[Lanes, Lanes]:
    """From the values at the panel nodes. Taking one value out first keeps a constant exact."""
    base = left[WIDTH - 1]
    left, right = left - base, right - base
    low, high = where(LANE == 0, base, 0.0), spread(0.0)
    for k in range(WIDTH):
        low = low + (_TO_LEGENDRE[k, 0] * left[k] + _TO_LEGENDRE[WIDTH + k, 0] * right[k])
        high = high + (_TO_LEGENDRE[k, 1] * left[k] + _TO_LEGENDRE[WIDTH + k, 1] * right[k])
    return low, high


@compiled
def panel_mean(left: Lanes, right: Lanes) -> float:
    return sum_of(PANEL_WEIGHTS[0] * left + PANEL_WEIGHTS[1] * right)


@compiled
def tail_of(high: Lanes) -> float:
    """The last two Legendre coefficients: one alone vanishes for an even or odd function."""
    return float(abs(high[WIDTH - 2]) + abs(high[WIDTH - 1]))


@compiled
def store_monomials(coefficients: Reals, low: Lanes, high: Lanes) -> None:
    first, second = spread(0.0), spread(0.0)
    for k in range(WIDTH):
        first = first + (_TO_MONOMIALS[k, 0] * low[k] + _TO_MONOMIALS[WIDTH + k, 0] * high[k])
        second = second + _TO_MONOMIALS[WIDTH + k, 1] * high[k]
    store(coefficients, 0, first)
    store(coefficients, WIDTH, second)


@compiled
def locate(edges: Reals, count: int, x: float) -> int:
    """Which of `count` panels holds x; the nearest one if none does."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) >> 1
        if edges[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@compiled
def _from_singular_end(left: Lanes, right: Lanes) -> tuple[float, float, float]:
    """The values at nodes 0, 6 and 15, counted from the end at which the function is steeper."""
    at_left, at_right = left[0] / left[1], right[WIDTH - 1] / right[WIDTH - 2]
    if at_left + 1.0 / at_left > at_right + 1.0 / at_right:
        return left[0], left[WIDTH - 2], right[WIDTH - 1]
    return right[WIDTH - 1], right[1], left[0]


@compiled
def _power_between(value: float, far: float, node: int) -> float:
    return math.log(far / value) / math.log(PANEL_NODES[1][WIDTH - 1] / PANEL_NODES[0][node])


@compiled
def is_power_law(left: Lanes, right: Lanes) -> bool:
    near, middle, far = _from_singular_end(left, right)
    power = _power_between(middle, far, WIDTH - 2)
    return abs(_power_between(near, far, 0) - power) < _SAME_POWER * abs(power)


@compiled
def singular_mean(left: Lanes, right: Lanes) -> float:
    """The mean over a sliver with a singular end, taking the function for a power of the distance."""
    _, middle, far = _from_singular_end(left, right)
    if not middle * far > 0.0:
        return panel_mean(left, right)
    power = _power_between(middle, far, WIDTH - 2)
    if power <= _DIVERGENT:
        return math.copysign(math.inf, far)
    return float(far * math.exp(-power * math.log(PANEL_NODES[1][WIDTH - 1])) / (power + 1.0))
