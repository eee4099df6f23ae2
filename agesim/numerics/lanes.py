"""Elementary functions of eight values at once."""

import math

import numpy as np

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, floor, largest, power_of_two, spread, where
from agesim.native.views import constant_lanes

LANE = constant_lanes(np.arange(WIDTH))
_INVERSE_FACTORIALS = tuple(1 / math.factorial(k) for k in range(24))
_LOG_2 = math.log(2)
_LOG_2_HEAD, _LOG_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10  # multiples of the head are exact
_PI_HEAD, _PI_TAIL = 3.1415926534682512, 1.2154201013012384e-10


@compiled
def maximum(x: Lanes, y: Lanes) -> Lanes:
    return where(x < y, y, x)


@compiled
def minimum(x: Lanes, y: Lanes) -> Lanes:
    return where(y < x, y, x)


@compiled
def smallest(x: Lanes) -> float:
    return -largest(-x)


@compiled
def finite_or_zero(x: Lanes) -> Lanes:
    return where(abs(x) < math.inf, x, 0.0)


@compiled
def exp(x: Lanes) -> Lanes:
    """exp(x) = 2^k exp(r) with |r| ≤ log(2)/2, within two units in the last place."""
    x = where(x < -750.0, -750.0, where(x > 710.0, 710.0, x))  # beyond these it is 0 and infinite
    k = floor(x * (1.0 / _LOG_2) + 0.5)
    r = (x - k * _LOG_2_HEAD) - k * _LOG_2_TAIL
    series = spread(_INVERSE_FACTORIALS[13])
    for term in range(12, -1, -1):
        series = series * r + _INVERSE_FACTORIALS[term]
    half = floor(0.5 * k)  # two factors reach subnormal and infinite results
    result: Lanes = series * power_of_two(half) * power_of_two(k - half)
    return result


@compiled
def cos_and_sin(x: Lanes) -> tuple[Lanes, Lanes]:
    """Of x = kπ + r with |r| ≤ π/2, to a few roundings of 1 while k is below a million."""
    k = floor(x * (1.0 / math.pi) + 0.5)
    r = (x - k * _PI_HEAD) - k * _PI_TAIL
    square, even, odd = -r * r, spread(0.0), spread(0.0)
    for term in range(22, -1, -2):
        even = even * square + _INVERSE_FACTORIALS[term]
        odd = odd * square + _INVERSE_FACTORIALS[term + 1]
    sign = 1.0 - 2.0 * (k - 2.0 * floor(0.5 * k))
    return sign * even, sign * r * odd
