"""The rule that integrates a weight times a survival against any exponential.

On each panel the survival is an exponential times a factor near 1. The exponential joins e^(−λa) and
is integrated exactly, so a panel may span many periods of λ or many mean stays. That is a Filon rule;
see Iserles and Nørsett (2005), doi:10.1098/rspa.2004.1401.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled, entry_point
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, spread, sum_of
from agesim.native.views import LaneRows, LaneRows2, Reals, Reals2, constant_lanes
from agesim.numerics.aliases import Array, Numbers
from agesim.numerics.lanes import cos_and_sin, exp

NODE_COUNT = 32
NODES, WEIGHTS = legendre.leggauss(NODE_COUNT)
TO_SERIES = (legendre.legvander(NODES, NODE_COUNT - 1) * WEIGHTS[:, None] * (np.arange(NODE_COUNT) + 0.5)).T

_DEGREES = 24  # of the Legendre series that stands for a panel's values under a fast exponential
_FAST = 20.0  # up to this |z| the Gauss rule itself integrates e^(−zx) times those values
_LARGEST_EXPONENT = 600.0  # a weight is capped here, so that products with it do not overflow
_ROWS, _HALF = NODE_COUNT // WIDTH, NODE_COUNT // WIDTH // 2  # of lanes
# Compiled code has the nodes x > 0 and then their mirror images, which share the exponentials.
_PAIRED = np.append(np.arange(NODE_COUNT // 2, NODE_COUNT), np.arange(NODE_COUNT // 2)[::-1])
_UNPAIRED = np.argsort(_PAIRED)
_NODES, _WEIGHTS = (constant_lanes(x[_PAIRED].reshape(_ROWS, WIDTH)) for x in (NODES, WEIGHTS))
_TO_SERIES = constant_lanes(TO_SERIES[:_DEGREES, _PAIRED].reshape(-1, _ROWS, WIDTH))


class _Integration(Struct):
    """Values at the nodes are by panel and row of lanes, flat."""

    middles: Reals
    halves: Reals
    means: Reals  # the cumulative hazard is mean + slope·x + bend(x), with x from −1 to 1
    slopes: Reals
    rates: Reals2  # by rate: real and imaginary part
    columns: LaneRows2  # the functions to integrate, with the bend and the width in them
    sums: Reals2  # by rate: the real and the imaginary part of each column in turn
    weights: LaneRows  # for the last rate, without the bend and the width
    imaginary_weights: LaneRows


@entry_point
def _integrate(job: _Integration) -> None:
    for k in range(len(job.rates)):
        for panel in range(len(job.middles)):
            _weigh(job, panel, complex(job.rates[k, 0], job.rates[k, 1]))
        for column in range(len(job.columns)):
            values, real, imaginary = job.columns[column], spread(0.0), spread(0.0)
            for row in range(len(values)):
                real = real + job.weights[row] * values[row]
                imaginary = imaginary + job.imaginary_weights[row] * values[row]
            job.sums[k, 2 * column], job.sums[k, 2 * column + 1] = sum_of(real), sum_of(imaginary)


@compiled
def _weigh(job: _Integration, panel: int, rate: complex) -> None:
    """The weights for ∫ f(x) e^(level − zx) dx."""
    z = complex(rate.real * job.halves[panel] + job.slopes[panel], rate.imag * job.halves[panel])
    height = min(-job.means[panel] - rate.real * job.middles[panel], _LARGEST_EXPONENT - abs(z.real))
    level = complex(height, -rate.imag * job.middles[panel])
    if z.real * z.real + z.imag * z.imag > _FAST * _FAST:
        _by_moments(job, _ROWS * panel, z, level)
    else:
        _by_gauss(job, _ROWS * panel, z, _exp(level))


@compiled
def _exp(z: complex) -> complex:
    size = math.exp(z.real)
    return complex(size * math.cos(z.imag), size * math.sin(z.imag))


@compiled
def _by_gauss(job: _Integration, first: int, z: complex, factor: complex) -> None:
    for row in range(_HALF):
        rising, (cos, sin) = exp(z.real * _NODES[row]), cos_and_sin(z.imag * _NODES[row])
        for side in range(2):
            size = _WEIGHTS[row] * rising if side else _WEIGHTS[row] / rising
            at, sin = first + side * _HALF + row, -sin
            job.weights[at] = size * (factor.real * cos - factor.imag * sin)
            job.imaginary_weights[at] = size * (factor.real * sin + factor.imag * cos)


@compiled
def _by_moments(job: _Integration, first: int, z: complex, level: complex) -> None:
    """m(n) = ∫ Pₙ(x) e^(level − zx) dx obeys m(n+1) = m(n−1) + (2n+1) m(n)/z, which is stable for large z."""
    largest = max(abs(z.real), abs(z.imag))
    across, up = z.real / largest, z.imag / largest  # the square of z may overflow
    scale = 1.0 / (largest * (across * across + up * up))
    left, right, inverse = _exp(level + z), _exp(level - z), complex(across * scale, -up * scale)
    for row in range(_ROWS):
        job.weights[first + row] = job.imaginary_weights[first + row] = spread(0.0)
    moment = (left - right) * inverse
    following = (moment - left - right) * inverse
    for n in range(_DEGREES):
        for row in range(_ROWS):
            job.weights[first + row] += moment.real * _TO_SERIES[n, row]
            job.imaginary_weights[first + row] += moment.imag * _TO_SERIES[n, row]
        moment, following = following, moment + (2.0 * n + 3.0) * inverse * following


class FilonRule:
    """For ∫ f(a) survival(a) e^(−λa) da. Values are by panel and node."""

    def __init__(self, middles: Array, halves: Array, cumulative_hazard: Array) -> None:
        means, slopes = cumulative_hazard @ TO_SERIES[0], cumulative_hazard @ TO_SERIES[1]
        self._bent = halves[:, None] * np.exp(means[:, None] + slopes[:, None] * NODES - cumulative_hazard)
        self._job = _Integration(middles=middles, halves=halves, means=means, slopes=slopes)
        self._job.weights, self._job.imaginary_weights = np.empty((2, _ROWS * len(middles), WIDTH))

    def weights(self, rate: float) -> Array:
        """Those that give the integral from f's values."""
        self.integrals(np.zeros((0, 0, WIDTH)), np.array([rate]))
        weights: Array = self._job.weights.reshape(-1, NODE_COUNT)[:, _UNPAIRED] * self._bent
        return weights

    def columns(self, values: Array) -> Array:
        """What `integrals` takes, from values by panel, node and function."""
        by_function = (values * self._bent[..., None])[:, _PAIRED].transpose(2, 0, 1)
        return np.ascontiguousarray(by_function).reshape(values.shape[2], _ROWS * len(values), WIDTH)

    def integrals(self, columns: Array, rates: Numbers) -> Numbers:
        """By rate and function."""
        job, sums = self._job, np.empty((len(rates), len(columns)), complex)
        job.rates = rates.astype(complex).view(float).reshape(-1, 2)
        job.columns, job.sums = columns, sums.view(float)
        _integrate(job)
        return sums if rates.dtype == complex else sums.real
