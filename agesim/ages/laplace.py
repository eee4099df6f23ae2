"""The kernels of one aged compartment, weight × survival, and their Laplace transforms κ(λ)."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from agesim.ages.filon import NODE_COUNT
from agesim.ages.mesh import Mesh
from agesim.ages.rates import ENDLESS, Delays, End
from agesim.numerics.aliases import Array, Flags, Indices, Numbers
from agesim.numerics.batched import times
from agesim.numerics.rounding import FINEST_TOLERANCE

_VANISHING, _LOST = 1e-200, 1e-250  # a weight this small is about to underflow
_LATE, _DIVERGES = ENDLESS**0.8, 1e-9  # an integral diverges if such ages still add so much of it
_UNSEEN, _TRIMMED = 1e-14, 1e-15  # of an integral: what may lie beyond the mesh, and what is cut from it
_LAST_NODES = 8  # several, since a weight may pass through zero
_MOST_DERIVED = 4
_BETWEEN_NODES = 1.05  # a kernel varies a little more than its nodes show

Made = TypeVar("Made")
Values = TypeVar("Values", float, Array)  # of one column, or by column


class DelayTerms(NamedTuple):
    """By column, a point mass in the kernel; a weight of zero for none."""

    ages: Array
    weights: Array


class _Tails(NamedTuple, Generic[Values]):
    """The kernel is sign·exp(level − rate·(a − start)) beyond `start`; a sign of zero for none."""

    start: Values
    sign: Values
    level: Values
    rate: Values
    drift: Values  # how much that rate was still changing
    envelope: Values  # the logarithm of the kernel's largest size shortly before `start`


_NO_TAIL = _Tails(start=0.0, sign=0.0, level=0.0, rate=0.0, drift=0.0, envelope=-np.inf)


@dataclass(frozen=True)
class Kernels:
    mesh: Mesh
    end: End
    delays: DelayTerms

    def _remembered(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Along a branch of equilibria most kernels stay the same, and so does what is asked of them."""
        if key not in self._derived:
            if len(self._derived) >= _MOST_DERIVED:
                self._derived.clear()
            self._derived[key] = make()
        made: Made = self._derived[key]
        return made

    @cached_property
    def _derived(self) -> dict[Hashable, Any]:
        return {}

    def select(self, columns: Indices) -> "Kernels":
        return self._remembered(("select", columns.tobytes()), lambda: self._select(columns))

    def _select(self, columns: Indices) -> "Kernels":
        delays = DelayTerms(self.delays.ages[columns], self.delays.weights[columns])
        return Kernels(self.mesh.select(slice(None), columns), self.end, delays)

    @cached_property
    def masses(self) -> Array:
        """Of the point delays, at λ = 0."""
        return self._delayed(np.zeros(1)).ravel()

    @cached_property
    def rule(self) -> Array:
        return self.mesh.filon.weights(0.0)

    @cached_property
    def totals(self) -> Array:
        """κ(0) without the tails, which `is_deep_enough` finds negligible; infinite if it diverges."""
        parts = self.rule[..., None] * self.mesh.values
        totals: Array = parts.sum(axis=(0, 1)) + self.masses
        if self.end is End.NEVER:
            late = np.abs(parts[self.mesh.middles > _LATE].sum(axis=(0, 1)))
            totals[late > _DIVERGES * np.abs(totals)] = np.inf
        return totals

    def is_deep_enough(self) -> bool:
        if self.end is not End.DEPLETED:
            return True
        mesh = self.mesh
        last = np.abs(mesh.values[-1] * mesh.survival[-1, :, None])[-_LAST_NODES:] * mesh.ages[-1, -1]
        return bool((last.max(axis=0) < _UNSEEN * np.abs(self.totals)).all() and not self._unseen.any())

    def transform(self, rates: Numbers) -> tuple[Numbers, Numbers]:
        """κ and dκ/dλ, by rate and column."""
        sums = self._kept.filon.integrals(self._columns, rates)
        value, moment = sums[:, : len(self._lengths)], sums[:, len(self._lengths) :]
        tails, delayed = self._tails, self._delayed(rates)
        gap = rates[:, None] + tails.rate
        beyond = times(tails.sign, np.exp(tails.level - rates[:, None] * tails.start) / gap)
        moment = moment + times(beyond, tails.start + 1 / gap) + delayed * self.delays.ages
        return value + beyond + delayed, -moment

    @property
    def abscissas(self) -> Array:
        """Left of these, the transforms diverge."""
        return np.where(self._tails.envelope > -np.inf, -self._tails.rate, -np.inf)

    def doubt(self, rates: Array, trust_trend: bool = True) -> Array:
        """By real rate and column, an estimate of the error that the tail brings into κ."""
        tails = self._tails
        gap = rates[:, None] + tails.rate
        size = np.exp(tails.envelope - rates[:, None] * tails.start) / np.maximum(gap, 0.0)
        if self.end is End.NEVER:
            size = np.where(gap < 0, np.inf, 0.0)
        share = np.fmin(tails.drift / np.abs(gap), 1.0) if trust_trend else 1.0
        doubt = np.where(tails.envelope > -np.inf, np.where(size < np.inf, size * share, np.inf), 0.0)
        return doubt + np.where(self._unseen, np.abs(self._delayed(rates)), 0.0)

    def bounds(self, rate: float, distances: Array) -> Array:
        """By distance and column, a bound on |κ(λ)| where Re λ ≥ rate and |λ − rate| is at least that.

        The young count by their mass and, integrating by parts, the rest by the kernel's variation.
        """
        young, variation = self._remembered(("bounds", rate), lambda: self._mass_and_variation(rate))
        return np.asarray((young + variation / distances[:, None, None]).min(axis=1))

    def _mass_and_variation(self, rate: float) -> tuple[Array, Array]:
        """By edge and column: of the ages before it and the point delays; and of the ages behind it."""
        mesh, tails, rates = self._kept, self._tails, np.array([rate])
        values = mesh.values.reshape(-1, len(self._lengths))
        curve = times(values, np.exp(-mesh.cumulative_hazard - rate * mesh.ages).reshape(-1, 1))
        curve = np.vstack([curve, np.zeros((2, curve.shape[1]))])
        variation = np.cumsum(np.abs(np.diff(curve, axis=0))[::-1], axis=0)[::-1] + np.abs(curve[:-1])
        mass = np.abs(values * mesh.filon.weights(rate).reshape(-1, 1))
        young = np.vstack([np.zeros((1, curve.shape[1])), np.cumsum(mass, axis=0)])
        young[-1] += np.abs(times(tails.sign, np.exp(tails.level - rate * tails.start) / (rate + tails.rate)))
        cuts = slice(None, None, NODE_COUNT)
        return young[cuts] + np.abs(self._delayed(rates)), _BETWEEN_NODES * variation[cuts]

    def trimmed(self, rate: float) -> "Kernels":
        """Without the old ages that add nothing where Re λ ≥ rate."""
        return self._remembered(("trimmed", rate), lambda: self._trimmed(rate)) or self

    def _trimmed(self, rate: float) -> "Kernels | None":
        mesh, rates = self.mesh, np.array([rate])
        sizes = np.abs(mesh.filon.weights(rate)[..., None] * mesh.values).sum(axis=1)
        least = _TRIMMED * sizes.sum(axis=0)
        if self.end is End.NEVER or (self.doubt(rates, trust_trend=False) > least).any():
            return None
        needed = (np.cumsum(sizes[::-1], axis=0) > least).any(axis=1)[::-1]
        needed |= mesh.middles - mesh.halves <= self.delays.ages.max(initial=0.0)
        return replace(self, mesh=mesh.select(slice(int(needed.sum())), slice(None)), end=End.COMPLETE)

    @cached_property
    def _unseen(self) -> Flags:
        """Point delays beyond the mesh, whose survival is only bounded."""
        reach = self.mesh.ages[-1, -1] if self.end is End.DEPLETED else np.inf
        return np.asarray(self.delays.ages > reach)

    @cached_property
    def _delay_hazards(self) -> Array:
        ages, weights = self.delays
        return self.mesh.at(self.mesh.cumulative_hazard, ages) if weights.any() else weights

    def _delayed(self, rates: Numbers) -> Numbers:
        return times(self.delays.weights, np.exp(-self._delay_hazards - rates[:, None] * self.delays.ages))

    @cached_property
    def _lengths(self) -> Indices:
        """By column, how many panels come before the kernel is zero, lost or constant for good."""
        present = np.abs(self.mesh.values).max(axis=1) > _LOST
        if self.end is End.NEVER:
            sizes = self.mesh.values * self.mesh.survival[..., None]
            changes = np.abs(sizes - sizes[-1, -1]) >= FINEST_TOLERANCE * np.abs(sizes[-1, -1])
            present[1:] &= changes[1:].any(axis=1)
        return np.asarray((present * np.arange(1, len(present) + 1)[:, None]).max(axis=0, initial=0))

    @cached_property
    def _kept(self) -> Mesh:
        """The panels and values that count."""
        mesh = self.mesh.select(slice(self._lengths.max(initial=0)), slice(None))
        counts = np.arange(len(mesh.middles))[:, None, None] < self._lengths
        return replace(mesh, values=mesh.values * counts)

    @cached_property
    def _columns(self) -> Array:
        """The weights, then age times the weights."""
        mesh = self._kept
        return mesh.filon.columns(np.concatenate([mesh.values, mesh.values * mesh.ages[..., None]], axis=2))

    @cached_property
    def _tails(self) -> _Tails[Array]:
        tails = np.tile(_NO_TAIL, (len(self._lengths), 1))
        for column, length in enumerate(self._lengths):
            goes_on = length == len(self.mesh.middles) and self.end is not End.COMPLETE
            if self.end is End.NEVER and abs(self.mesh.values[-1, -1, column]) > _LOST:
                last = self.mesh.values[-1, -1, column] * self.mesh.survival[-1, -1]
                start = self.mesh.middles[length - 1] + self.mesh.halves[length - 1]
                sign = 0.0 if goes_on else np.sign(last)
                tails[column] = _Tails(start, sign, np.log(abs(last)), rate=0.0, drift=0.0, envelope=0.0)
            elif length and (goes_on or 0 < abs(self.mesh.values[length - 1, -1, column]) < _VANISHING):
                tails[column] = self._tail(column, length)
        return _Tails(*tails.T)

    def _tail(self, column: int, length: int) -> _Tails[float]:
        mesh = self.mesh
        ages, values = mesh.ages[:length].ravel(), mesh.values[:length, :, column].ravel()
        logs = np.log(np.abs(values)) - mesh.cumulative_hazard[:length].ravel()
        start = mesh.middles[length - 1] + mesh.halves[length - 1]
        marks = np.append(np.searchsorted(ages, [0.5 * start, 0.75 * start]), len(ages) - 1)
        early, late = -np.diff(logs[marks]) / np.diff(ages[marks])
        drift, sign = abs(late - early), np.sign(values[-1])
        if not drift < 0.5 * abs(late):  # no trend to continue; the survival bounds what is left
            late = float(np.diff(mesh.cumulative_hazard.ravel()[marks[1:]])[0] / np.diff(ages[marks[1:]])[0])
            drift, sign = np.inf, 0.0
        envelope = (logs - late * (start - ages))[marks[1] :].max()
        level = logs[-1] - late * (start - ages[-1]) if sign else 0.0
        return _Tails(start, sign, level, late, drift, envelope)


def kernels_of(rates: Mesh, integrals: int, end: End, delays: Delays) -> Kernels:
    """By measure, from the columns of `Rates`."""
    ages, weights = np.pad([delays.ages, delays.weights], [(0, 0), (integrals, 0)])
    values = np.zeros((*rates.ages.shape, len(weights)))
    values[..., :integrals] = rates.values[..., 1 : 1 + integrals]
    return Kernels(replace(rates, values=values), end, DelayTerms(np.where(weights != 0, ages, 0.0), weights))
