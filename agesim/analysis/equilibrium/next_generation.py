"""R0 as the spectral radius of the next-generation matrix K = N V⁻¹.

Near the disease-free state the infected counts and inflows y obey 0 = (N − V) y at rest. N holds the new
infections and V all other moves; each measure of an aged compartment enters as κ(0) times its inflow.
Diekmann, Heesterbeek and Roberts (2010), doi:10.1098/rsif.2009.0386.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.ages.rates import ENDLESS
from agesim.analysis.equilibrium.equations import NEARLY_ZERO, RestEquations, TermSums
from agesim.analysis.equilibrium.points import Points
from agesim.errors import ComputationError
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import block, indices, perron_root, product, row_sums, times
from agesim.numerics.rounding import LEAST

_HUGE = 1e60  # stands for an infinite stay or slope, so that it can meet a zero
_BEYOND_MEASURE = 1e40  # a result this large has met it, and is infinite
_FALLING, _RISING = 0.999, 1.001  # ratios of a slope at two tiny states; between them it has a limit
_SHIFT, _SQUARINGS = 1e-7, 3  # of the resolvent: roots further from the radius than this fade to rounding
_NO_EXIT = 1e-14  # of a diagonal entry: a smaller pivot is what rounding left of zero


def slopes_near(equations: RestEquations, points: Points, x: Array, empty: Flags) -> tuple[Array, Array]:
    """The slopes of terms and signals as the empty compartments begin to fill.

    An incidence such as min(I, 1) or I/(I + E) has no slope at zero itself. Two tiny states give the limit,
    and tell the powers of I whose slope vanishes or is infinite. Compartments that nothing can fill, such as
    those of an empty group, stay empty for all slopes but those of their own that have a limit.
    """
    filling = np.tile(empty, (len(x), 1))
    *slopes, arriving = _limits(equations, points, x, filling)
    rows = np.flatnonzero(row_sums(filling & ~arriving))
    filling, arriving = filling[rows], arriving[rows]
    while (filling & ~arriving).any():
        filling &= arriving
        *without, arriving = _limits(equations, points[rows], x[rows], filling)
    if len(rows):
        idle = (empty & ~filling)[:, equations.owners]
        columns = (idle[:, indices(j for _, j in equations.entries)], idle[:, None])
        for every, sound, own in zip(slopes, without, columns, strict=True):
            every[rows] = np.where(own & np.isfinite(every[rows]), every[rows], sound)
    return slopes[0], slopes[1]


def _limits(equations: RestEquations, points: Points, x: Array, filling: Flags) -> tuple[Array, Array, Flags]:
    """Both kinds of slopes; and by point and compartment, whether anybody arrives."""
    states = (np.where(filling[:, equations.owners], tiny, x) for tiny in (NEARLY_ZERO**0.75, NEARLY_ZERO))
    near, nearer = (equations.local(points, state) for state in states)

    def limit(first: Array, second: Array) -> Array:
        ratio = second / first
        return np.where(ratio < _FALLING, 0.0, np.where(ratio > _RISING, second * np.inf, second))

    arriving = (near.amounts != 0) @ (equations.targets[:, None] == np.arange(len(equations.names)))
    return limit(near.slopes, nearer.slopes), limit(near.signal_slopes, nearer.signal_slopes), arriving


class Onset(NamedTuple):
    """How the flows respond as some compartments begin to fill, by point.

    A rate such as 1 − exp(−a I) is no product of an age's part and the state's. Its flow is a measure of
    the source, which I moves through the weight.
    """

    slopes: Array  # by entry of `RestEquations.entries`
    weighed: list[tuple[slice, Array]]  # such measures, with their slopes by unknown

    def of(self, sums: TermSums) -> Array:
        """By equation and unknown."""
        direct = total = sums.slopes(self.slopes)
        for measures, slopes in self.weighed:
            total = total + times(direct[:, :, measures, None], slopes[:, None]).sum(axis=2)
        return total


def onset(
    equations: RestEquations, points: Points, x: Array, empty: Flags, slopes: tuple[Array, Array]
) -> Onset:
    """`slopes` are those of the terms and of the signals."""
    weighed, filling = [], empty[equations.owners]
    for cohort, lead, measures, own in equations.sites_among(~empty):
        if equations.uses[len(equations.terms) :][own][:, filling].any() and x[:, measures].any():
            totals = cohort.totals(points, equations.local(points, x).signals[:, own])
            # Those who never leave are spread over all ages up to `ENDLESS`, so nearly all are that old.
            resting = np.isinf(totals.values[:, 0])
            entering = np.where(resting, x[:, lead + 1] / (ENDLESS * totals.limits[:, 0]), x[:, lead])
            from_zero = np.where(totals.values[..., None] == 0, totals.slopes, 0)
            by_signal = times(entering[:, None, None], from_zero)
            weighed.append((measures, times(by_signal[..., None], slopes[1][:, None, own]).sum(axis=2)))
    return Onset(slopes[0], weighed)


def onset_near(equations: RestEquations, points: Points, x: Array, empty: Flags) -> Onset:
    return onset(equations, points, x, empty, slopes_near(equations, points, x, empty))


def gains_of(equations: RestEquations, among: Flags) -> Flags:
    """The terms by which some compartments spread: new infections, and takings from other strains."""
    inside = np.append(among, False)  # the last is OUTSIDE
    return np.asarray(equations.is_new | (inside[equations.targets] & ~inside[equations.sources]))


def term_sums(equations: RestEquations, chosen: Flags, with_losses: bool = False) -> TermSums:
    return equations.workspace.part(TermSums, equations, chosen.tobytes(), with_losses)


class Generations:
    """The linear spread among some infected compartments, by point. The terms `new` begin a generation."""

    def __init__(
        self, equations: RestEquations, flows: Onset, means: Array, among: Flags, new: Flags
    ) -> None:
        self.equations, self.among = equations, among
        weighed = [(measures, slopes.clip(-_HUGE, _HUGE)) for measures, slopes in flows.weighed]
        self.flows = Onset(flows.slopes.clip(-_HUGE, _HUGE), weighed)
        self.means = means.clip(-_HUGE, _HUGE)
        self.rows, self.columns = equations.leads[among], np.flatnonzero(among[equations.owners])
        self.entered = np.flatnonzero(np.isin(np.flatnonzero(among), equations.targets[new]))
        self._new = self._linear(term_sums(equations, new))
        self._other = self._linear(term_sums(equations, ~new, with_losses=True))

    @cached_property
    def lifetimes(self) -> Array:
        """The columns of V⁻¹ for the compartments that new infections enter."""
        return self._inverse[:, :, self.entered]

    @cached_property
    def matrix(self) -> Array:
        return product(self._reduced(self._new, self.means)[:, self.entered], self.lifetimes)

    @cached_property
    def r0(self) -> Array:
        radius = np.maximum(perron_root(self.matrix), 0.0)
        return np.where(radius > _BEYOND_MEASURE, np.inf, radius)

    @cached_property
    def projector(self) -> Array:
        """Right times left eigenvector, with trace 1. Powers of the resolvent give it even for a tie."""
        radius = np.maximum(perron_root(self.matrix), LEAST)[:, None, None]
        scaled = np.nan_to_num(self.matrix / radius).clip(-_HUGE, _HUGE)
        power = _inverse_of_moves((1 + _SHIFT) * np.eye(len(self.entered)) - scaled)
        for _ in range(_SQUARINGS):
            power = product(power, power)
            power /= _trace(power)[:, None, None]
        return power

    def pathways(self) -> dict[str, Array]:
        shares = {}
        for name in dict.fromkeys(term.pathway for term in self.equations.terms if term.pathway is not None):
            chosen = np.array([term.pathway == name for term in self.equations.terms])
            own = self._reduced(self._linear(term_sums(self.equations, chosen)), self.means)
            share = _trace(product(product(own[:, self.entered], self.lifetimes), self.projector))
            shares[name] = np.where(self.r0 == 0, 0.0, np.where(share > _BEYOND_MEASURE, np.inf, share))
        return shares

    def generation_time(self, mean_slopes: Array) -> Array:
        """−d log ρ(K(λ))/dλ at 0, given dκ/dλ by unknown: the mean time from one infection to the next."""
        plain = np.diag(~self.equations.is_aged[self.among] * 1.0)
        moves = plain - self._reduced(self._other, mean_slopes)
        new = self._reduced(self._new, self.means)
        change = self._reduced(self._new, mean_slopes) - product(product(new, self._inverse), moves)
        return -_trace(product(product(change[:, self.entered], self.lifetimes), self.projector)) / self.r0

    def _linear(self, sums: TermSums) -> Array:
        return block(self.flows.of(sums), self.rows, self.columns)

    def _reduced(self, linear: Array, means: Array) -> Array:
        return gathered(times(linear, means[:, None, self.columns]), np.searchsorted(self.columns, self.rows))

    @cached_property
    def _inverse(self) -> Array:
        aged = np.diag(self.equations.is_aged[self.among] * 1.0)
        return _inverse_of_moves(aged - self._reduced(self._other, self.means))


def gathered(columns: Array, firsts: Indices) -> Array:
    """Adds up the columns of each compartment."""
    return np.add.reduceat(np.ascontiguousarray(columns), firsts, axis=2)


def spread_near(equations: RestEquations, points: Points, x: Array, empty: Flags, new: Flags) -> Generations:
    """Of infected compartments that are empty at the states x."""
    signals = equations.local(points, x).signals if equations.signals else np.zeros((len(x), 0))
    means = equations.means(points, signals, empty)
    return Generations(equations, onset_near(equations, points, x, empty), means, empty, new)


def near_disease_free(equations: RestEquations, points: Points, x: Array) -> Generations:
    """Points at which the slopes are undefined fail."""
    found = spread_near(equations, points, x, equations.infected, equations.is_new)
    slopes = found.flows.slopes
    for row in np.flatnonzero(np.isnan(found.r0)):
        undefined = itertools.compress(equations.entries, np.isnan(slopes[row]))
        place = next((equations.terms[k].place for k, _ in undefined), None)
        message = "R0 is undefined: a flow has no slope at the disease-free state"
        points.fail(row, ComputationError(message, place=place))
    return found


def _trace(matrices: Array) -> Array:
    return row_sums(np.diagonal(matrices, axis1=1, axis2=2))


def _inverse_of_moves(matrices: Array) -> Array:
    """Gauss–Jordan without pivoting, which keeps an M-matrix's zeros and signs exact.

    A pivot that is not positive means that some never leave. What they reach is then huge.
    """
    size = matrices.shape[1]
    work = np.concatenate([matrices, np.broadcast_to(np.eye(size), matrices.shape)], axis=2)
    for k in range(size):
        pivot = work[:, k, k]
        pivot = np.where(pivot <= _NO_EXIT * np.abs(matrices[:, k, k]), 1 / _HUGE, pivot)
        row = (work[:, k] / pivot[:, None]).clip(-(_HUGE**2), _HUGE**2)
        work -= work[:, :, k, None] * row[:, None]
        work[:, k] = row
    return work[:, :, size:].clip(-_HUGE, _HUGE)
