"""The growth rate: the leading real root of the infected subsystem at the disease-free state.

With growth at the rate λ, a unit in one infected compartment sustains A(λ) units in the others. The
logarithm of A's spectral radius is convex and falls as λ rises, so it passes zero at most once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agesim.ages.laplace import Kernels
from agesim.ages.rates import DEPTHS
from agesim.analysis.equilibrium.clock_generations import ClockGenerations
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.next_generation import onset_near
from agesim.analysis.equilibrium.points import Points
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, binned, distinct, times
from agesim.numerics.graphs import Graph
from agesim.numerics.perron import perron_root
from agesim.numerics.sparse import Sparse
from agesim.numerics.zeros import find_zeros

_ROWS_AT_ONCE = 1024  # their kernels are all in memory
_MOST_WIDENINGS, _NEARER = 40, 8  # of the bracket; each comes at most so many times nearer to a pole
_AT_THE_POLE, _RATE_ROUNDING = 1e-13, 1e-16  # relative to the rate, and to the fastest one
_MOST_DOUBT = 1e-11  # of a transform, from its tail


def growth_rates(equations: RestEquations, points: Points, x: Array) -> Array:
    """NaN where the kernels' transforms diverge before a root is reached."""
    if equations.clocks:
        flows = onset_near(equations, points, x, equations.infected)
        return ClockGenerations(
            equations, points, x, flows, equations.infected, equations.is_new
        ).growth_rates()
    rates = np.full(len(points), np.nan)
    inputs = [column for site in equations.sites_among(equations.infected) for column in site.cohort.inputs]
    order = np.argsort(distinct(points.values[:, inputs])[1])  # so that few kernels are fitted twice
    for rows in np.array_split(order, 1 + len(points) // _ROWS_AT_ONCE):
        for depth in DEPTHS:
            if len(rows):
                found, sure = _Renewal(equations, points[rows], x[rows], depth).solve()
                rates[rows[sure]], rows = found[sure], rows[~sure]
    return rates


def mean_slopes(equations: RestEquations, points: Points, x: Array) -> Array:
    """dκ/dλ at 0 for the infected compartments of one point, by unknown."""
    slopes, signals = np.zeros_like(x), equations.signal_values(points, x)
    for site in equations.sites_among(equations.infected):
        keys = equations.keys(site, points, signals)[0]
        for same in alike(keys):
            kernels = site.cohort.kernels(points, keys[same[0]])
            slopes[:, site.measures[same]] = kernels.transform(np.zeros(1))[1]
    return slopes


class _Stays(NamedTuple):
    """The kernels of one aged compartment."""

    columns: Indices  # by cell and measure
    which: Indices  # by point and cell
    kernels: list[Kernels]


class _Renewal:
    def __init__(self, equations: RestEquations, points: Points, x: Array, depth: float) -> None:
        infected, self.depth = equations.infected, depth
        leads, columns = equations.leads[infected], np.flatnonzero(infected[equations.owners])
        self.owners = (np.cumsum(infected) - 1)[equations.owners[columns]]
        self.is_plain = ~equations.is_aged[infected]
        linear = onset_near(equations, points, x, infected).of(equations.net).block(leads, columns).merged()
        is_own = (linear.rows == self.owners[linear.columns]) & self.is_plain[linear.rows]
        self.own_rates = binned(linear.rows[is_own], linear.values[:, is_own], len(leads))
        # A compartment that only counts cases has the root 0, which says nothing of the epidemic.
        self.own_rates[~(_in_use(linear)[:, np.searchsorted(columns, leads)] & self.is_plain)] = -np.inf
        self.linear = self._within_loops(linear.only(~is_own))
        self.eigenvectors = np.ones((len(x), len(leads)))
        self.needed = _in_use(self.linear)
        self.pole = self.own_rates.max(axis=1, initial=-np.inf)
        self.floor = self.pole.copy()
        signals, sites = equations.signal_values(points, x), equations.sites_among(infected)
        self.stays: list[_Stays] = []
        for site in sites:
            keys = equations.keys(site, points, signals).reshape(len(x) * len(site.cells), -1)
            firsts, which = distinct(keys)
            found = [site.cohort.kernels(points, key, depth) for key in keys[firsts]]
            own = _Stays(np.searchsorted(columns, site.measures), which.reshape(len(x), -1), found)
            self.stays.append(own)
            abscissas = np.array([item.abscissas for item in found])[own.which]
            edges = np.where(self.needed[:, own.columns], abscissas, -np.inf)
            self.floor = np.maximum(self.floor, edges.max(axis=(1, 2)))
        stays = equations.means(points, signals, infected)[:, equations.heads[infected & equations.is_aged]]
        # Where nobody infects, a stay without memory decays as a plain compartment does.
        forgets = [site.cohort.is_memoryless for site in sites for _ in site.cells]
        decays = np.where(np.array(forgets, bool) & (stays < np.inf), -1 / stays, -np.inf)
        slowest = np.maximum(self.pole, decays.max(axis=1, initial=-np.inf))
        idle = ~self.needed.any(axis=1)
        self.pole[idle] = self.floor[idle] = slowest[idle]
        paces = np.abs(np.hstack([1 / stays, self.own_rates]))
        self.pace = paces.max(axis=1, where=paces < np.inf, initial=0.0)
        self.pace[self.pace == 0] = 1.0

    def solve(self) -> tuple[Array, Flags]:
        """The rates, and whether kernels of this depth suffice."""
        everyone = np.arange(len(self.floor))
        start = np.where(self.floor < 0, 0.0, self.floor + self.pace)
        ends, values = np.array([start, start]), np.tile(self._log_radius(everyone, start), (2, 1))
        rises, rows = values[0] > 0, everyone[values[0] != 0]
        for k in range(_MOST_WIDENINGS):
            ends[0, rows], values[0, rows] = ends[1, rows], values[1, rows]
            stride = self.pace[rows] * 4.0 ** (k - 1)
            nearest = self.floor[rows] + (ends[0, rows] - self.floor[rows]) / _NEARER
            down = np.fmax(ends[0, rows] - stride, nearest)
            ends[1, rows] = np.where(rises[rows], ends[0, rows] + stride, down)
            values[1, rows] = self._log_radius(rows, ends[1, rows])
            room = ends[1, rows] - self.floor[rows] > _AT_THE_POLE * np.abs(ends[1, rows])
            rows = rows[((values[1, rows] > 0) == rises[rows]) & room & (values[1, rows] > -np.inf)]
            if not len(rows):
                break
        rows = np.flatnonzero((values[1] > 0) != rises)
        at_pole = (self.floor == self.pole) & (self.pole > -np.inf)
        rates = np.where(rises, np.inf, np.where(at_pole, self.pole, np.nan))
        rates[values[0] == 0] = ends[0, values[0] == 0]
        bracket = ends[:, rows], values[:, rows], _RATE_ROUNDING * self.pace[rows]
        rates[rows] = find_zeros(lambda which, rate: self._log_radius(rows[which], rate), *bracket)
        return rates, self._is_sure(rates) | ~self.needed.any(axis=1)

    def _within_loops(self, linear: Sparse) -> Sparse:
        """Without the links from which no path leads back."""
        sources, links = self.owners[linear.columns], np.abs(linear.values) > 0
        for rows in alike(links):
            numbers = Graph(linear.shape[0], sources[links[rows[0]]], linear.rows[links[rows[0]]]).components
            linear.values[rows[:, None], np.flatnonzero(numbers[sources] != numbers[linear.rows])] = 0.0
        return linear.pruned()

    def _by_column(self, rows: Indices, of: Callable[[Kernels, Indices], Array], otherwise: float) -> Array:
        """`of` gives a row of values by measure for each of the points that have these kernels."""
        values = np.full((len(rows), self.linear.shape[1]), otherwise)
        for columns, which, kernels in self.stays:
            codes = which[rows] * len(rows) + np.arange(len(rows))[:, None]  # of kernels and points
            pairs, places = np.unique(codes, return_inverse=True)
            kinds, own = np.divmod(pairs, len(rows))
            found = [of(kernels[kinds[same[0]]], own[same]) for same in alike(kinds[:, None])]
            values[:, columns] = np.vstack(found)[places.reshape(len(rows), -1)]
        return values

    def _log_radius(self, rows: Indices, rates: Array) -> Array:
        if not len(rows):
            return np.zeros(0)
        transforms = self._by_column(rows, lambda kernels, own: kernels.transform(rates[own])[0], 1.0)
        linear, gaps = self.linear, np.where(self.is_plain, rates[:, None] - self.own_rates[rows], 1.0)
        values = times(linear.values[rows], transforms[:, linear.columns]) / gaps[:, linear.rows]
        matrix = Sparse(linear.rows, self.owners[linear.columns], values, (linear.shape[0],) * 2)
        radii = perron_root(matrix, guesses := self.eigenvectors[rows])
        self.eigenvectors[rows] = guesses
        return np.log(np.maximum(radii, 0.0))

    def _is_sure(self, rates: Array) -> Flags:
        sure, rows = ~np.isnan(rates), np.flatnonzero(rates < 0)

        def is_accurate(kernels: Kernels, own: Indices) -> Array:
            doubt = kernels.doubt(rates[rows[own]], trust_trend=self.depth > DEPTHS[0])
            return np.asarray(doubt <= _MOST_DOUBT * np.abs(kernels.transform(rates[rows[own]])[0]), float)

        if len(rows):
            sure[rows] &= ((self._by_column(rows, is_accurate, 1.0) == 1) | ~self.needed[rows]).all(axis=1)
        return sure


def _in_use(linear: Sparse) -> Flags:
    """By point and column."""
    return binned(linear.columns, linear.values != 0, linear.shape[1]) > 0
