"""Elementary functions of eight values at once."""

import math

import numpy as np

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, floor, largest, power_of_two, spread, where
from agesim.native.views import constant_lanes

LANE = constant_lanes(np.arange(WIDTH))
_INVERSE_FACTORIALS = tuple(1 / math.factorial(k) for k in range(14))
_LOG_2 = math.log(2)
_LOG_2_HEAD, _LOG_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10  # multiples of the head are exact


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
