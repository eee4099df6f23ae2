"""Weights and survival on Gauss nodes, and the rule that integrates them against any exponential.

On each panel the survival is an exponential times a factor near 1. The exponential joins e^(−λa) and
is integrated exactly, so a panel may span many periods of λ or many mean stays. That is a Filon rule;
see Iserles and Nørsett (2005), doi:10.1098/rspa.2004.1401.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from agesim.numerics.aliases import Array, Indices, Numbers
from agesim.numerics.panels import Panels
from agesim.numerics.polynomials import TERMS

NODE_COUNT = 32
_DEGREES = 24  # of the Legendre series that stands for a panel's values under a fast exponential
_FAST = 20.0  # up to this |z| the Gauss rule itself integrates e^(−zx) times those values
_LARGEST_EXPONENT = 600.0  # a weight is capped here, so that products with it do not overflow
_STEEPEST = 16.0  # the rise of the cumulative hazard over half a piece, until it is twice that itself
_MOST_BY_SLOPE, _MOST_PIECES = 64, 1024  # of one panel; the rule is exact for any slope, but not any bend

_NODES, _WEIGHTS = legendre.leggauss(NODE_COUNT)
_LEGENDRE = legendre.legvander(_NODES, NODE_COUNT - 1)
_TO_SERIES = (_LEGENDRE * _WEIGHTS[:, None] * (np.arange(NODE_COUNT) + 0.5)).T
_RUNNING = legendre.legvander(_NODES, NODE_COUNT) @ legendre.legint(_TO_SERIES, lbnd=-1)


@dataclass(frozen=True)
class Mesh:
    middles: Array
    halves: Array  # half the width of each panel
    cumulative_hazard: Array  # by panel and node
    values: Array  # by panel, node and column

    @cached_property
    def ages(self) -> Array:
        return self.middles[:, None] + self.halves[:, None] * _NODES

    @cached_property
    def survival(self) -> Array:
        return np.exp(-self.cumulative_hazard)

    @cached_property
    def _trend(self) -> tuple[Array, Array, Array]:
        """The cumulative hazard as mean + slope·x + bend(x), with x from −1 to 1."""
        mean, slope = self.cumulative_hazard @ _TO_SERIES[0], self.cumulative_hazard @ _TO_SERIES[1]
        return mean, slope, self.cumulative_hazard - mean[:, None] - slope[:, None] * _NODES

    @cached_property
    def _bent(self) -> Array:
        return self.halves[:, None] * np.exp(-self._trend[2])

    def select(self, panels: slice, columns: Indices | slice) -> "Mesh":
        values = self.values[panels][..., columns]
        return Mesh(self.middles[panels], self.halves[panels], self.cumulative_hazard[panels], values)

    def rule(self, rates: Numbers) -> Numbers:
        """By rate λ, panel and node: the weights that give ∫ f(a) survival(a) e^(−λa) da from f's values."""
        mean, slope, _ = self._trend
        z, level = rates[:, None] * self.halves + slope, -mean - rates[:, None] * self.middles
        level = level - np.maximum(level.real + np.abs(z.real) - _LARGEST_EXPONENT, 0.0)
        fast = np.abs(z) > _FAST
        weights: Numbers = np.empty((*z.shape, NODE_COUNT), z.dtype)
        weights[~fast] = _gauss_rule(z[~fast], level[~fast])
        if fast.any():
            weights[fast] = _filon_rule(z[fast], level[fast])
        return weights * self._bent

    def running(self, values: Array) -> Array:
        """∫₀ᵃ f on the nodes, from f on the nodes."""
        whole = values @ _WEIGHTS * self.halves
        return (np.cumsum(whole) - whole)[:, None] + values @ _RUNNING.T * self.halves[:, None]

    def at(self, values: Array, ages: Array) -> Array:
        """f at any ages, from f on the nodes. Beyond the mesh it holds its last value."""
        if not len(ages) or not len(self.middles):
            return np.zeros(len(ages))
        panels = np.searchsorted(self.middles + self.halves, ages).clip(max=len(self.middles) - 1)
        x = ((ages - self.middles[panels]) / self.halves[panels]).clip(-1, 1)
        series = values[panels] @ _TO_SERIES[: TERMS + 1].T
        return np.asarray(legendre.legval(x, series.T, tensor=False))


def _gauss_rule(z: Numbers, level: Numbers) -> Numbers:
    """The nodes lie in pairs ±x, and a division costs less than a complex exponential."""
    rising = np.exp(z[:, None] * _NODES[NODE_COUNT // 2 :])
    weights: Numbers = np.concatenate([rising[:, ::-1], 1 / rising], axis=1)
    weights *= np.exp(level)[:, None]
    weights *= _WEIGHTS
    return weights


def _filon_rule(z: Numbers, level: Numbers) -> Numbers:
    """m(n) = ∫ Pₙ(x) e^(level − zx) dx obeys m(n+1) = m(n−1) + (2n+1) m(n)/z, which is stable for large z."""
    left, right, inverse = np.exp(level + z), np.exp(level - z), 1 / z
    moments = [(left - right) * inverse]
    moments.append((moments[0] - left - right) * inverse)
    for n in range(1, _DEGREES - 1):
        moments.append(moments[n - 1] + (2 * n + 1) * inverse * moments[n])
    weights: Numbers = (np.stack(moments, axis=1)[:, None, :] @ _TO_SERIES[:_DEGREES].astype(z.dtype))[:, 0]
    return weights


def mesh_of(rates: Panels) -> Mesh:
    """The panels are cut until their last column, the cumulative hazard, is nearly straight."""
    edges, coefficients = rates.edges[: rates.count + 1], rates.coefficients[: rates.count]
    sizes = np.abs(coefficients[:, -1])
    start = coefficients[:, -1] @ (-1.0) ** np.arange(TERMS)
    by_bend = np.sqrt(sizes[:, 2:] @ (np.arange(2, TERMS) * np.arange(1, TERMS - 1)))
    by_slope = sizes[:, 1:] @ np.arange(1, TERMS) / np.maximum(_STEEPEST, start / 2)
    wanted = np.maximum(by_bend, by_slope.clip(max=_MOST_BY_SLOPE))
    pieces = np.ceil(wanted).clip(1, _MOST_PIECES).astype(np.intp)
    parent = np.repeat(np.arange(len(pieces)), pieces)
    share = 1 / pieces[parent]
    centre = (2 * (np.arange(len(parent)) - (np.cumsum(pieces) - pieces)[parent]) + 1) * share
    x = (centre - 1)[:, None] + share[:, None] * _NODES
    powers = np.vander(x.ravel(), TERMS, increasing=True).reshape(-1, NODE_COUNT, TERMS)
    values = powers @ coefficients[parent].transpose(0, 2, 1)
    halves = np.diff(edges)[parent] / 2
    return Mesh(edges[parent] + centre * halves, share * halves, values[..., -1].copy(), values[..., :-1])
