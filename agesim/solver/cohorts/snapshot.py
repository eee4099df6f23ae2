"""The cohorts of a clock at one time, for Python to read and to change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import powers
from agesim.numerics.fitter import knots_from
from agesim.numerics.interpreter import Curve
from agesim.numerics.panels import Panels
from agesim.numerics.polynomials import TERMS, gauss_rule, legendre_monomials
from agesim.solver.history.timeline import JUST_AFTER, TIME_RESOLUTION

_NODES, _WEIGHTS = gauss_rule(TERMS)
_PANELS_PER_KNOT = 16
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * _NODES - 1, TERMS - 1))
_TO_MONOMIALS = legendre_monomials(TERMS)


def nodes_of(edges: Array) -> tuple[Array, Array]:
    """Gauss's nodes and weights, by panel."""
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * _NODES, widths * _WEIGHTS


def series_of(values: Array) -> Array:
    """Legendre coefficients from the values at the nodes, along the last axis. A constant stays exact."""
    series: Array = (values - values[..., :1]) @ _TO_LEGENDRE.T
    series[..., 0] += values[..., 0]
    return series


def polynomials_of(values: Array) -> Array:
    return series_of(values) @ _TO_MONOMIALS


def values_on(edges: Array, coefficients: Array, finer: Array) -> Array:
    """At the nodes of finer panels, by panel, cell and node. It is zero beyond its own."""
    values = np.zeros((len(finer) - 1, coefficients.shape[1], TERMS))
    panels = np.searchsorted(edges, (finer[:-1] + finer[1:]) / 2, side="right") - 1
    own = np.flatnonzero(panels < len(coefficients))
    lows, widths = edges[panels[own], None], np.diff(edges)[panels[own], None]
    x = 2 * ((finer[own, None] - lows) + np.diff(finer)[own, None] * _NODES) / widths - 1
    values[own] = coefficients[panels[own]] @ (powers(x, TERMS).swapaxes(1, 2))
    return values


@dataclass(frozen=True)
class Snapshot:
    edges: Array
    coefficients: Array  # by panel and cell
    mass_ages: Array  # of the point masses, oldest first
    masses: Array  # by those and cell
    breaks: Array | None = None  # if it is smooth at all other edges

    @property
    def oldest(self) -> float:
        return float(self.edges[-1])

    def head_counts(self) -> Array:
        spread: Array = np.einsum("pcn,pn->c", self.at_nodes(self.edges), nodes_of(self.edges)[1])
        return np.asarray(spread + self.masses.sum(axis=0))

    def cut_at(self, ages: Array) -> "Snapshot":
        """A stay's end releases whole panels, so none may lie across it."""
        edges = distinct_ages(self.edges, ages[ages < self.oldest])
        return replace(self, edges=edges, coefficients=polynomials_of(self.at_nodes(edges)))

    def at_nodes(self, finer: Array) -> Array:
        return values_on(self.edges, self.coefficients, finer)

    def at(self, ages: Array) -> Array:
        """By age and cell. At a jump the value after it, but at the oldest age that before."""
        if not len(self.coefficients):
            return np.zeros((len(ages), self.coefficients.shape[1]))
        panels = np.searchsorted(self.edges[1:-1], ages * JUST_AFTER, side="right")
        x = np.minimum(2 * (ages - self.edges[panels]) / np.diff(self.edges)[panels] - 1, 1.0)
        values = np.einsum("acn,an->ac", self.coefficients[panels], powers(x, TERMS))
        return np.where(ages[:, None] <= self.oldest * JUST_AFTER, values, 0.0)

    def curves(self, cells: Indices) -> list[Curve]:
        """A last panel holds zero for all older ages."""
        edges = np.append(self.edges, 2 * self.oldest + 1)
        knots = self.edges
        if self.breaks is not None:  # some edges stay, or a brief density could hide between a fit's nodes
            knots = distinct_ages(
                self.breaks[self.breaks < self.oldest], knots[::_PANELS_PER_KNOT], self.oldest
            )
        padded = np.pad(self.coefficients[:, cells].transpose(1, 0, 2), [(0, 0), (0, 1), (0, 0)])
        return [Curve(edges=edges, coefficients=np.ascontiguousarray(own), knots=knots) for own in padded]

    def store_in(self, panels: Panels) -> None:
        count = panels.count = len(self.coefficients)
        series = series_of(self.at_nodes(self.edges))
        panels.edges[: count + 1], panels.coefficients[:count] = self.edges, self.coefficients
        panels.means[:count], panels.bounds[:count] = series[..., 0], np.abs(series).sum(axis=2)


def summed_densities(cell_count: int, parts: Sequence[tuple[Indices, Array, Array]]) -> Snapshot:
    """Each part has its cells, its edges and its coefficients. There are no point masses."""
    edges = distinct_ages(0.0, *(own for _, own, _ in parts))
    values = np.zeros((len(edges) - 1, cell_count, TERMS))
    for cells, own, coefficients in parts:
        values[:, cells] += values_on(own, coefficients, edges)
    return Snapshot(edges, polynomials_of(values), np.zeros(0), np.zeros((0, cell_count)))


def distinct_ages(*ages: ArrayLike) -> Array:
    """In order. Of those that only rounding parts, the first stays."""
    found = knots_from(*ages)
    return np.asarray(found[np.append(True, np.diff(found) > TIME_RESOLUTION * found[1:])])
