"""R0 as the spectral radius of the next-generation matrix K = N V⁻¹.

Near the disease-free state the infected counts and inflows y obey 0 = (N − V) y at rest. N holds the new
infections and V all other moves; each measure of an aged compartment enters as κ(0) times its inflow.
Diekmann, Heesterbeek and Roberts (2010), doi:10.1098/rsif.2009.0386.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.ages.rates import ENDLESS
from agesim.analysis.equilibrium.equations import NEARLY_ZERO, RestEquations
from agesim.analysis.equilibrium.layout import at_ends
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.term_sums import TermSums
from agesim.numerics.aliases import Array, Flags
from agesim.numerics.batched import product, row_sums, times
from agesim.numerics.graphs import marked
from agesim.numerics.m_matrices import HUGE, Moves, inverse_of_moves
from agesim.numerics.perron import perron_root
from agesim.numerics.rounding import LEAST
from agesim.numerics.sparse import Sparse, added, diagonal

_BEYOND_MEASURE = 1e40  # a result this large has met it, and is infinite
_FALLING, _RISING = 0.999, 1.001  # ratios of a slope at two tiny states; between them it has a limit
_SHIFT, _SQUARINGS = 1e-7, 3  # of the resolvent: roots further from the radius than this fade to rounding
_NEAR = NEARLY_ZERO**0.75  # the larger of those states
_MOST_GRADED = 1e150  # between the ends of an eigenvector; its square does not overflow


def slopes_near(equations: RestEquations, points: Points, x: Array, empty: Flags) -> Array:
    """The entries of the slopes as the empty compartments begin to fill.

    An incidence such as min(I, 1) or I/(I + E) has no slope at zero itself. Two tiny states give the limit,
    and tell the powers of I whose slope vanishes or is infinite. Compartments that nothing can fill, such as
    those of an empty group, stay empty for all slopes but those of their own that have a limit.
    """
    filling = np.tile(empty, (len(x), 1))
    slopes, arriving = _limits(equations, points, x, filling), _arriving(equations, points, x, filling)
    if not len(rows := np.flatnonzero((filling & ~arriving).any(axis=1))):
        return slopes
    points, x, filling, arriving = points[rows], x[rows], filling[rows], arriving[rows]
    while (filling & ~arriving).any():
        filling &= arriving
        arriving = _arriving(equations, points, x, filling)
    own = (empty & ~filling)[:, equations.owners][:, equations.formulas.columns]
    others = _limits(equations, points, x, filling)
    slopes[rows] = np.where(own & np.isfinite(slopes[rows]), slopes[rows], others)
    return slopes


def _arriving(equations: RestEquations, points: Points, x: Array, filling: Flags) -> Flags:
    """By point and compartment, whether anybody arrives."""
    amounts = equations.amounts(points, np.where(filling[:, equations.owners], _NEAR, x))
    return equations.filled_by(amounts != 0)


def _limits(equations: RestEquations, points: Points, x: Array, filling: Flags) -> Array:
    states = (np.where(filling[:, equations.owners], tiny, x) for tiny in (_NEAR, NEARLY_ZERO))
    ratio, slopes = (equations.local(points, state).slopes for state in states)
    np.divide(slopes, ratio, out=ratio)
    slopes[ratio < _FALLING] = 0.0
    slopes[ratio > _RISING] *= np.inf
    return slopes


class Onset(NamedTuple):
    """How the flows respond as some compartments begin to fill, by point.

    A rate such as 1 − exp(−a I) is no product of an age's part and the state's. Its flow is a measure of
    the source, which I moves through the weight.
    """

    slopes: Array  # by entry of `RestEquations.formulas`
    weighed: list[Sparse]  # the slopes of such measures by unknown

    def of(self, sums: TermSums) -> Sparse:
        """By equation and unknown."""
        direct = sums.slopes(self.slopes)
        return added([direct, *map(direct.chained, self.weighed)])


def onset(equations: RestEquations, points: Points, x: Array, empty: Flags, slopes: Array) -> Onset:
    weighed, filling = [], empty[equations.owners]
    for site in equations.sites_among(~empty):
        if not (site.cohort.signals and x[:, site.measures].any()):
            continue
        signals = marked(equations.term_count + site.signals, equations.formulas.count)
        if equations.used_by(signals)[filling].any():
            totals = equations.totals(site, points, equations.signal_values(points, x))
            # Those who never leave are spread over all ages up to `ENDLESS`, so nearly all are that old.
            resting, heads = np.isinf(totals.values[..., 0]), x[:, site.measures[:, 0]]
            entering = np.where(resting, heads / (ENDLESS * totals.limits[..., 0]), x[:, site.inflows])
            from_zero = np.where(totals.values[..., None] == 0, totals.slopes, 0)
            by_signal = times(entering[..., None, None], from_zero)
            weighed.append(equations.through_signals(site, by_signal, slopes))
    return Onset(slopes, weighed)


def onset_near(equations: RestEquations, points: Points, x: Array, empty: Flags) -> Onset:
    return onset(equations, points, x, empty, slopes_near(equations, points, x, empty))


def gains_of(equations: RestEquations, among: Flags) -> Flags:
    """The terms by which some compartments spread: new infections, and takings from other strains."""
    return np.asarray(
        at_ends(among, equations.targets) & (equations.is_new | ~at_ends(among, equations.sources))
    )


def term_sums(equations: RestEquations, chosen: Flags, with_losses: bool = False) -> TermSums:
    return equations.workspace.part(TermSums, equations, equations.formulas, chosen.tobytes(), with_losses)


class Generations:
    """The linear spread among some infected compartments, by point. The terms `new` begin a generation."""

    def __init__(
        self, equations: RestEquations, flows: Onset, means: Array, among: Flags, new: Flags
    ) -> None:
        self.equations, self.among, self.flows = equations, among, flows
        self.means = means.clip(-HUGE, HUGE)
        self.rows, self.columns = equations.leads[among], np.flatnonzero(among[equations.owners])
        self._owners = (np.cumsum(among) - 1)[equations.owners[self.columns]]
        self.entered = np.flatnonzero(marked(equations.targets[new], len(among))[among])
        self._new = self._linear(term_sums(equations, new))
        self._other = self._linear(term_sums(equations, ~new, with_losses=True))

    @cached_property
    def lifetimes(self) -> Array:
        """The columns of V⁻¹ for the compartments that new infections enter."""
        return self._moves.columns(self.entered)

    @cached_property
    def matrix(self) -> Array:
        return self._entering(self._new, self.means).product(self.lifetimes)

    @cached_property
    def r0(self) -> Array:
        return np.where(self._radius > _BEYOND_MEASURE, np.inf, np.maximum(self._radius, 0.0))

    @cached_property
    def projector(self) -> Array:
        """Right times left eigenvector, with trace 1. Powers of the resolvent give it even for a tie."""
        scaled = np.nan_to_num(self.matrix / np.maximum(self._radius, LEAST)[:, None, None]).clip(-HUGE, HUGE)
        power = inverse_of_moves((1 + _SHIFT) * np.eye(len(self.entered)) - scaled, _MOST_GRADED)
        for _ in range(_SQUARINGS):
            power = product(power, power)
            power = (power / _trace(power)[:, None, None]).clip(-_MOST_GRADED, _MOST_GRADED)
        return power

    def leading_cases(self) -> Array:
        """The unknowns along the leading eigenvector."""
        return self._unknowns(row_sums(product(self.lifetimes, self.projector)))

    def first_cases(self) -> Array:
        """Those that one new infection in each compartment leaves."""
        return self._unknowns(row_sums(self.lifetimes))

    def _unknowns(self, among: Array) -> Array:
        leads = np.zeros((len(among), len(self.among)))
        leads[:, self.among] = among
        return times(leads[:, self.equations.owners], self.means)

    def r0_of(self, part: Flags) -> Array:
        """Of some compartments that lead to each other, by themselves."""
        own = np.flatnonzero(part[self.among][self.entered])
        return perron_root(self.matrix[:, own[:, None], own])

    def shares(self, parts: Sequence[Flags]) -> Array:
        """Of R0, by set of new terms and point."""
        news = (self._entering(self._linear(term_sums(self.equations, own)), self.means) for own in parts)
        shares = np.reshape([_trace_of_product(own, self._infected) for own in news], (-1, len(self.means)))
        return np.where(self.r0 == 0, 0.0, np.where(shares > _BEYOND_MEASURE, np.inf, shares))

    def generation_time(self, mean_slopes: Array) -> Array:
        """−d log ρ(K(λ))/dλ at 0, given dκ/dλ by unknown: the mean time from one infection to the next."""
        moves = self._diagonal(~self.equations.is_aged) + -self._reduced(self._other, mean_slopes)
        later = self._moves.solve(moves.product(self._infected))
        sooner = _trace_of_product(self._entering(self._new, mean_slopes), self._infected)
        return (_trace_of_product(self._entering(self._new, self.means), later) - sooner) / self.r0

    @cached_property
    def _radius(self) -> Array:
        return perron_root(self.matrix)

    @cached_property
    def _infected(self) -> Array:
        return product(self.lifetimes, self.projector)

    def _linear(self, sums: TermSums) -> Sparse:
        linear = self.flows.of(sums).block(self.rows, self.columns)
        return linear.with_values(linear.values.clip(-HUGE, HUGE))

    def _reduced(self, linear: Sparse, means: Array) -> Sparse:
        """By compartment on both sides."""
        values = times(linear.values, means[:, self.columns[linear.columns]])
        return Sparse(linear.rows, self._owners[linear.columns], values, (len(self.rows), len(self.rows)))

    def _entering(self, linear: Sparse, means: Array) -> Sparse:
        return self._reduced(linear, means).block(self.entered, np.arange(len(self.rows)))

    def _diagonal(self, chosen: Flags) -> Sparse:
        return diagonal(np.tile(chosen[self.among] * 1.0, (len(self.means), 1)))

    @cached_property
    def _moves(self) -> Moves:
        return Moves(self._diagonal(self.equations.is_aged) + -self._reduced(self._other, self.means))


def _trace(matrices: Array) -> Array:
    return row_sums(np.diagonal(matrices, axis1=1, axis2=2))


def _trace_of_product(left: Sparse, right: Array) -> Array:
    return row_sums(left.values * right[:, left.columns, left.rows])
