"""The growth rate: the leading real root of the infected subsystem at the disease-free state.

With growth at the rate λ, a unit in one infected compartment sustains A(λ) units in the others. The
logarithm of A's spectral radius is convex and falls as λ rises, so it passes zero at most once.
"""

from collections.abc import Iterator

import numpy as np

from agesim.ages.laplace import Kernels
from agesim.ages.rates import DEPTHS
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.next_generation import gathered, onset_near
from agesim.analysis.equilibrium.points import Points
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, block, distinct, perron_root, times
from agesim.numerics.graphs import reachable
from agesim.numerics.zeros import find_zeros

_ROWS_AT_ONCE = 1024  # their kernels are all in memory
_MOST_WIDENINGS, _NEARER = 40, 8  # of the bracket; each comes at most so many times nearer to a pole
_AT_THE_POLE, _RATE_ROUNDING = 1e-13, 1e-16  # relative to the rate, and to the fastest one
_MOST_DOUBT = 1e-11  # of a transform, from its tail


def growth_rates(equations: RestEquations, points: Points, x: Array) -> Array:
    """NaN where the kernels' transforms diverge before a root is reached."""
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
    slopes, signals = np.zeros_like(x), equations.local(points, x).signals
    for cohort, _, measures, own in equations.sites_among(equations.infected):
        kernels = cohort.kernels(points, cohort.keys(points, signals[:, own])[0])
        slopes[:, measures] = kernels.transform(np.zeros(1))[1]
    return slopes


class _Renewal:
    def __init__(self, equations: RestEquations, points: Points, x: Array, depth: float) -> None:
        infected, self.depth = equations.infected, depth
        leads, columns = equations.leads[infected], np.flatnonzero(infected[equations.owners])
        self.firsts = np.searchsorted(columns, leads)
        self.plain = np.flatnonzero(~equations.is_aged[infected])
        linear = block(onset_near(equations, points, x, infected).of(equations.net), leads, columns)
        self.own_rates = linear[:, self.plain, self.firsts[self.plain]]
        # A compartment that only counts cases has the root 0, which says nothing of the epidemic.
        self.own_rates[~linear[:, :, self.firsts[self.plain]].any(axis=1)] = -np.inf
        linear[:, self.plain, self.firsts[self.plain]] = 0.0
        returns = reachable(gathered(np.abs(linear), self.firsts) > 0).transpose(0, 2, 1)
        self.linear = np.where(returns[:, :, np.cumsum(np.isin(columns, leads)) - 1], linear, 0.0)
        self.pole = self.own_rates.max(axis=1, initial=-np.inf)
        self.floor = self.pole.copy()
        self.kernels: list[tuple[Indices, Indices, list[Kernels]]] = []
        signals, needed = equations.local(points, x).signals, np.asarray(self.linear.any(axis=1))
        for cohort, _, measures, own in equations.sites_among(infected):
            places = np.searchsorted(columns, np.arange(measures.start, measures.stop))
            keys, which, found = cohort.keys(points, signals[:, own]), np.zeros(len(x), np.intp), []
            for k, rows in enumerate(alike(keys)):
                which[rows] = k
                found.append(cohort.kernels(points, keys[rows[0]], depth))
                edges = np.where(needed[rows][:, places], found[k].abscissas, -np.inf)
                self.floor[rows] = np.maximum(self.floor[rows], edges.max(axis=1))
            self.kernels.append((places, which, found))
        stays = equations.means(points, signals, infected)[:, equations.heads[infected & equations.is_aged]]
        # Where nobody infects, a stay without memory decays as a plain compartment does.
        forgets = [site.cohort.is_memoryless for site in equations.sites_among(infected)]
        decays = np.where(np.array(forgets, bool) & (stays < np.inf), -1 / stays, -np.inf)
        slowest = np.maximum(self.pole, decays.max(axis=1, initial=-np.inf))
        idle = ~self.linear.any(axis=(1, 2))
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
        return rates, self._is_sure(rates) | ~self.linear.any(axis=(1, 2))

    def _groups(self, rows: Indices) -> Iterator[tuple[Indices, Indices, Kernels]]:
        for places, which, found in self.kernels:
            for same in alike(which[rows, None]):
                yield places, same, found[which[rows[same[0]]]]

    def _log_radius(self, rows: Indices, rates: Array) -> Array:
        transforms = np.ones((len(rows), self.linear.shape[2]))
        for places, same, kernels in self._groups(rows):
            transforms[same[:, None], places] = kernels.transform(rates[same])[0]
        matrix = gathered(times(self.linear[rows], transforms[:, None]), self.firsts)
        matrix[:, self.plain] /= (rates[:, None] - self.own_rates[rows])[..., None]
        return np.log(np.maximum(perron_root(matrix), 0.0))

    def _is_sure(self, rates: Array) -> Flags:
        sure, rows = ~np.isnan(rates), np.flatnonzero(rates < 0)
        for places, same, kernels in self._groups(rows):
            own = rows[same]
            doubt = kernels.doubt(rates[own], trust_trend=self.depth > DEPTHS[0])
            small = doubt <= _MOST_DOUBT * np.abs(kernels.transform(rates[own])[0])
            sure[own] &= (small | ~self.linear[own][:, :, places].any(axis=1)).all(axis=1)
        return sure
