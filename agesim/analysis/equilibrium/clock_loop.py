"""The matrix A(R, λ) of `clock_generations` at one point, and where its spectral radius is 1."""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from agesim.ages.laplace import Kernels
from agesim.ages.rates import DEPTHS
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.layout import Site
from agesim.analysis.equilibrium.next_generation import Onset, term_sums
from agesim.analysis.equilibrium.points import Points
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, binned, row_sums, solve, times
from agesim.numerics.graphs import marked
from agesim.numerics.m_matrices import HUGE
from agesim.numerics.sparse import Sparse, places_in
from agesim.numerics.zeros import one_zero

if TYPE_CHECKING:
    from agesim.analysis.equilibrium.clock_site import ClockSite
    from agesim.solver.cohorts.kernels import FieldMesh

_FEW = 1e-100  # cases; their square is lost, and their product with a long survival is not
_BEYOND_MEASURE = 92.0  # the logarithm of an R that is infinite, or minus that of one that is zero
_LOG_ROUNDING, _MOST_WIDENINGS = 1e-13, 60
_ON_A_ROOT = 1e-6  # of the radius; more is left where it jumps to infinity
_STEEP = 4.0  # a larger one comes of growth along a life, and says little of the rate
_SHIFT = 1e-9  # of the resolvent that gives the eigenvectors
_OFFSETS, _RULE, _STEP = np.array([-2.0, -1.0, 1.0, 2.0]), np.array([1, -8, 8, -1]) / 12, 1e-3  # for slopes


class Loop:
    """A of one point. Its ξ are the unknowns that vanish with the compartments, then the fields' modes."""

    def __init__(
        self, equations: RestEquations, point: Points, x: Array, flows: Onset, among: Flags, new: Flags
    ) -> None:
        """`flows` are those of this point alone."""
        self.equations, self.point, self.x, self._flows = equations, point, x, flows
        self.among, self.new, self.signals = among, new, equations.signal_values(point, x[None])[0]
        is_measure = ~marked(np.append(equations.leads, equations.heads), equations.size)
        self.own = np.flatnonzero(among[equations.owners] | (is_measure & (x == 0)))
        formulas, shape = equations.formulas, (equations.formulas.count, equations.size)
        slopes = Sparse(formulas.rows, formulas.columns, flows.slopes.clip(-HUGE, HUGE), shape)
        self._slopes = slopes.block(np.arange(formulas.count), self.own)
        self._weighed = [item.block(self.own, self.own) for item in flows.weighed]
        self._places = places_in(self.own, equations.size)
        losses = term_sums(equations, np.zeros_like(new), with_losses=True).slopes(flows.slopes)
        self._own_rates = -losses.diagonal()[0, equations.leads]
        self._there = among | (x[equations.heads] != 0) | (x[equations.leads] != 0)
        self._meshes: list[FieldMesh] = []
        self._moments: dict[ClockSite, Array] = {}  # of the fields' bodies, when last applied

    def restricted(self, part: Flags) -> "Loop":
        return Loop(self.equations, self.point, self.x, self._flows, part, self.new)

    def settled(self, find: Callable[["Loop"], Array | float]) -> Array | float:
        """ξ has the fields' modes, so all is found afresh when those change."""
        from agesim.solver.cohorts.lives import again_if_laid_out_anew

        def attempt() -> Array | float:
            meshes = [clock.lives_at(self.point, 0).table.layout.mesh for clock in self.equations.clocks]
            if not all(map(operator.is_, meshes, self._meshes)):
                self.__dict__.pop("_critical", None)
                self.__dict__.pop("bases", None)
            self._meshes = meshes
            return find(self)

        return again_if_laid_out_anew(attempt)

    @cached_property
    def bases(self) -> list[Array]:
        """By clock, the inputs of the life without these cases."""
        from agesim.solver.cohorts.lives import LaidOutAnew

        clocks = self.equations.clocks
        bases = [
            clock.life(self.point, self.x, self.signals, self._there & ~self.among).inputs for clock in clocks
        ]
        if any(
            clock.lives_at(self.point, 0).table.layout.mesh is not mesh
            for clock, mesh in zip(clocks, self._meshes, strict=False)
            if clock.amplitude_count
        ):
            raise LaidOutAnew
        return bases

    def _modes(self, clock: "ClockSite", base: Array) -> Indices:
        """The rows of those of its fields that vanish."""
        size = (len(base) - clock.input_count) // max(clock.amplitude_count, 1)
        return clock.input_count + np.flatnonzero(np.repeat(self.x[clock.amplitudes] == 0, size))

    @property
    def size(self) -> int:
        return len(self.own) + sum(
            len(self._modes(*pair)) for pair in zip(self.equations.clocks, self.bases, strict=True)
        )

    def apply(self, vectors: Array, factors: Array, rates: Array) -> Array:
        """A ξ, by vector. Each has its own factors on what the terms bring, and its own λ."""
        equations, given = self.equations, vectors[:, : len(self.own)]
        flows = self._slopes.product(given.T[None])[0].T
        amounts, result = flows[:, : equations.term_count], np.zeros((len(vectors), len(self.own) + 1))
        cells, size = np.flatnonzero(self.among), equations.cell_count + 1
        gains = binned(equations.targets % size, amounts * factors * ~equations.keeps_age, size)[:, cells]
        leads, own_rates = self._places[equations.leads[cells]], self._own_rates[cells]
        others = binned(equations.sources % size, amounts, size)[:, cells] - own_rates * given[:, leads]
        plain = (gains - others) / np.maximum(rates[:, None] + own_rates, 1 / HUGE)
        result[:, leads] = np.where(equations.is_aged[cells], gains, plain)
        for item in self._weighed:
            result[:, :-1] += item.product(given.T[None])[0].T
        for site, kernels in self._stays:
            inflows = given[:, self._places[site.inflows], None]
            result[:, self._places[site.measures]] = times(_transforms(kernels, rates)[:, None], inflows)
        first, modes = len(self.own), []
        for clock, base in zip(equations.clocks, self.bases, strict=True):
            rows, changes = self._modes(clock, base), np.zeros((len(vectors), len(base)))
            padded = np.pad(given, [(0, 0), (0, 1)])
            changes[:, : len(clock.cells)] = padded[:, self._places[clock.inflows]]
            changes[:, clock.signal_rows] = flows[
                :, equations.term_count + clock.signals[: len(clock.signal_rows)]
            ]
            changes[:, rows], first = vectors[:, first : first + len(rows)], first + len(rows)
            measures, caused = self._answer(clock, base, changes * (base == 0), factors, rates)
            result[:, self._places[clock.measures]] = measures
            modes.append(caused[:, rows - clock.input_count])
        return np.hstack([result[:, :-1], *modes])

    @cached_property
    def _stays(self) -> list[tuple[Site, Kernels]]:
        found = []
        for site in self.equations.sites_among(self.among):
            keys = self.equations.keys(site, self.point, self.signals[None])[0]
            found += [
                (site.only(same), site.cohort.kernels(self.point, keys[same[0]], DEPTHS[1]))
                for same in alike(keys)
            ]
        return found

    def _answer(
        self, clock: "ClockSite", base: Array, changes: Array, factors: Array, rates: Array
    ) -> tuple[Array, Array]:
        """The measures and the modes that these changes of a clock's inputs cause."""
        lives, sizes = clock.lives_at(self.point, 0), np.abs(changes).max(axis=1, keepdims=True) / _FEW
        outputs = np.zeros((len(changes), len(base) - clock.input_count + lives.engine.tally_count))
        if len(used := np.flatnonzero(sizes[:, 0] > 0)):
            inputs = np.tile(base, (len(used), 1))
            for own, k in zip(inputs, used, strict=True):
                own[: clock.input_count] = clock.inputs(
                    self.x[clock.inflows], self.signals, self._there, factors[k]
                )
                own[clock.discount_rows] = rates[k] * self.among[clock.discounted]
            outputs[used] = lives.answer(inputs + changes[used] / sizes[used]) * sizes[used]
        tallies, mesh = lives.engine.tally_count, lives.table.layout.mesh
        outputs = np.nan_to_num(outputs, nan=HUGE).clip(-HUGE, HUGE)
        moments = outputs[:, tallies:].reshape(len(changes), clock.amplitude_count, mesh.kernels.shape[1])
        self._moments[clock] = moments
        measures = np.hstack([outputs[:, :tallies], moments[..., :: mesh.degrees].sum(axis=2)])
        return measures.clip(-HUGE, HUGE), lives.mixed(moments).reshape(len(changes), -1)

    def _factors(self, number: float) -> Array:
        return np.where(self.new, 1 / number, 1.0)

    def matrix(self, number: float, rate: float) -> Array:
        size = self.size
        return self.apply(np.eye(size), np.tile(self._factors(number), (size, 1)), np.full(size, rate)).T

    def log_radius(self, number: float, rate: float) -> float:
        matrix = self.matrix(number, rate)
        radius = np.abs(np.linalg.eigvals(matrix)).max(initial=0.0) if np.isfinite(matrix).all() else np.nan
        return float(np.log(radius).clip(-_BEYOND_MEASURE, _BEYOND_MEASURE))

    def _resolved(self, number: float, rate: float) -> tuple[Array, Array]:
        """The right and the left eigenvector. The fields' modes must be enough for the former."""
        shifted = (1 + _SHIFT) * np.eye(self.size) - self.matrix(number, rate)
        right, left = np.ones((2, len(shifted)))
        for _ in range(3):
            right, left = (
                solve(a[None], x[None, :, None])[0, :, 0] for a, x in ((shifted, right), (shifted.T, left))
            )
            right, left = (x / x[np.abs(x).argmax()] for x in (right, left))
        self.apply(right[None], self._factors(number)[None], np.array([rate]))
        for clock in self.equations.clocks:
            lives = clock.lives_at(self.point, 0)
            moments = self._moments[clock][:, self.x[clock.amplitudes] == 0]
            if moments.any():
                lives.require_resolved(
                    lives.mixed(self._moments[clock])[0, self.x[clock.amplitudes] == 0], moments[0]
                )
        return right * np.sign(right[self._places[self.equations.heads[self.among]]].sum()), left

    @cached_property
    def _critical(self) -> tuple[float, tuple[Array, Array]]:
        """R0, and the eigenvectors there."""

        def excess(log_number: float) -> float:
            return self.log_radius(np.exp(log_number), 0.0)

        first = excess(0.0)
        found = _falling_zero(excess, 0.0, first, 2 * first, (-_BEYOND_MEASURE, _BEYOND_MEASURE))
        if abs(found) < _BEYOND_MEASURE:
            return float(np.exp(found)), self._resolved(np.exp(found), 0.0)
        return float(np.exp(found * np.inf)), (self._descendants(1.0), np.ones(self.size))

    @property
    def r0(self) -> float:
        return self._critical[0]

    @property
    def eigenvectors(self) -> tuple[Array, Array]:
        return self._critical[1]

    def unknowns(self, vector: Array) -> Array:
        x = np.zeros(self.equations.size)
        x[self.own] = vector[: len(self.own)]
        return x

    def first_cases(self) -> Array:
        return self._descendants(max(self.r0, 1.0))

    def _descendants(self, number: float) -> Array:
        """A few generations after one case of every kind."""
        matrix = self.matrix(number, 0.0)
        return row_sums(np.linalg.matrix_power((matrix + np.eye(len(matrix))) / 2, 16))

    def new_cases(self) -> Array:
        amounts = self._slopes.apply(self.eigenvectors[0][None, : len(self.own)])[
            :, : self.equations.term_count
        ]
        size = self.equations.cell_count + 1
        return binned(self.equations.targets % size, amounts * self.new, size)[0, :-1]

    def _slopes_along(self, parts: Sequence[Flags], rate_step: float = 0.0) -> Array:
        """Of the spectral radius, by the logarithm of each part's factor; or by λ in these steps."""
        (right, left), count = self.eigenvectors, len(parts) * len(_OFFSETS)
        offsets = np.tile(_OFFSETS, len(parts))
        factors = self._factors(self.r0) * np.exp(
            _STEP * offsets[:, None] * np.repeat(parts, len(_OFFSETS), axis=0)
        )
        found = self.apply(np.tile(right, (count, 1)), factors, offsets * rate_step) @ left / (left @ right)
        return np.asarray(found.reshape(len(parts), -1) @ _RULE / (rate_step or _STEP))

    def shares(self, parts: Sequence[Flags]) -> Array:
        if not 0 < self.r0 < np.inf or len(parts) == 1:
            return np.full(len(parts), self.r0 if len(parts) == 1 or self.r0 == 0 else np.nan)
        slopes = self._slopes_along(parts)
        return np.asarray(self.r0 * slopes / slopes.sum())

    @cached_property
    def _pace(self) -> float:
        equations = self.equations
        stays = equations.means(self.point.on_trial(), self.signals[None], self.among)[0, equations.heads]
        paces = np.where(equations.is_aged, 1 / stays, self._own_rates)[self.among]
        return float(
            paces.min(where=(paces > 0) & (paces < np.inf), initial=np.inf).clip(max=HUGE) % HUGE or 1.0
        )

    def generation_time(self) -> float:
        by_rate = self._slopes_along([np.zeros_like(self.new)], _STEP * self._pace)[0]
        return float(-by_rate / self._slopes_along([self.new])[0])

    def growth_rate(self) -> float:
        """NaN if the radius stays below 1 for as long as the transforms converge."""

        def excess(rate: float) -> float:
            """1 − 1/radius, which is linear in the rate where a stay is exponential."""
            return float(-np.expm1(-max(self.log_radius(1.0, rate), -_STEEP)))

        is_plain = self.among & ~self.equations.is_aged & self.equations.is_used[self.equations.leads]
        edges = [
            *-self._own_rates[is_plain & (self._own_rates > 0)],
            *(x.abscissas.max() for _, x in self._stays),
        ]
        first, floor = self.log_radius(1.0, 0.0), max(edges, default=-np.inf)
        if first <= -_BEYOND_MEASURE:
            return np.nan
        step = 2 * self._pace * np.expm1(min(first, _STEEP))
        rate = _falling_zero(excess, 0.0, excess(0.0), step, (floor, np.inf))
        if not floor < rate < np.inf or abs(excess(rate)) > _ON_A_ROOT:
            return np.inf if rate == np.inf else np.nan
        self._resolved(1.0, rate)
        return rate


def _transforms(kernels: Kernels, rates: Array) -> Array:
    """A heavy tail has none left of zero, where the tangent serves for a slope."""
    distinct, which = np.unique(rates, return_inverse=True)
    at_zero, slopes = kernels.transform(np.zeros(1))
    tangents = at_zero + times(slopes, distinct[:, None])
    found = np.where(
        distinct[:, None] > np.minimum(kernels.abscissas, 0.0), kernels.transform(distinct)[0], tangents
    )
    return np.where(np.isinf(kernels.totals) & (distinct[:, None] <= 0), HUGE, found)[which]


def _falling_zero(
    function: Callable[[float], float], near: float, at_near: float, step: float, span: tuple[float, float]
) -> float:
    """The end of the span, if the function keeps its sign up to there."""
    end = span[at_near > 0]
    for _ in range(_MOST_WIDENINGS):
        if at_near == 0 or np.isnan(at_near):
            return near + at_near
        far = near + step if abs(step) < abs(end - near) else end + (near - end) / 16
        if (at_far := function(far)) * at_near < 0:
            tolerance = _LOG_ROUNDING * max(abs(far - near), abs(far))
            return one_zero(function, (near, far), (at_near, at_far), tolerance)
        if abs(far - end) <= _LOG_ROUNDING * abs(end) < np.inf:
            break
        near, at_near, step = far, at_far, 3 * step
    return end
