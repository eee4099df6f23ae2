"""Weights and survival on the Gauss nodes of panels, on which the cumulative hazard is nearly straight."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from agesim.ages.filon import NODE_COUNT, NODES, TO_SERIES, WEIGHTS, FilonRule
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import powers
from agesim.numerics.panels import Panels
from agesim.numerics.polynomials import TERMS

_STEEPEST = 16.0  # the rise of the cumulative hazard over half a piece, until it is twice that itself
_MOST_BY_SLOPE, _MOST_PIECES = 64, 1024  # of one panel; the rule is exact for any slope, but not any bend
_RUNNING = legendre.legvander(NODES, NODE_COUNT) @ legendre.legint(TO_SERIES, lbnd=-1)


@dataclass(frozen=True)
class Mesh:
    middles: Array
    halves: Array  # half the width of each panel
    cumulative_hazard: Array  # by panel and node
    values: Array  # by panel, node and column

    @cached_property
    def ages(self) -> Array:
        return self.middles[:, None] + self.halves[:, None] * NODES

    @cached_property
    def survival(self) -> Array:
        return np.exp(-self.cumulative_hazard)

    @cached_property
    def filon(self) -> FilonRule:
        return FilonRule(self.middles, self.halves, self.cumulative_hazard)

    def select(self, panels: slice, columns: Indices | slice) -> "Mesh":
        values = self.values[panels][..., columns]
        return Mesh(self.middles[panels], self.halves[panels], self.cumulative_hazard[panels], values)

    def running(self, values: Array) -> Array:
        """∫₀ᵃ f on the nodes, from f on the nodes."""
        whole = values @ WEIGHTS * self.halves
        return (np.cumsum(whole) - whole)[:, None] + values @ _RUNNING.T * self.halves[:, None]

    def at(self, values: Array, ages: Array) -> Array:
        """f at any ages, from f on the nodes. Beyond the mesh it holds its last value."""
        if not len(ages) or not len(self.middles):
            return np.zeros(len(ages))
        panels = np.searchsorted(self.middles + self.halves, ages).clip(max=len(self.middles) - 1)
        x = ((ages - self.middles[panels]) / self.halves[panels]).clip(-1, 1)
        series = values[panels] @ TO_SERIES[: TERMS + 1].T
        return np.asarray(legendre.legval(x, series.T, tensor=False))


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
    x = (centre - 1)[:, None] + share[:, None] * NODES
    values = powers(x, TERMS) @ coefficients[parent].transpose(0, 2, 1)
    halves = np.diff(edges)[parent] / 2
    return Mesh(edges[parent] + centre * halves, share * halves, values[..., -1].copy(), values[..., :-1])
