"""Pseudo-transient continuation: implicit Euler steps of growing length, which end as Newton's method.

They follow a surrogate in which each aged compartment forgets ages, but keeps its mean stay and the shares
of its exits. It has the model's equilibria and totals.
Kelley and Keyes (1998), doi:10.1137/S0036142996304796.
"""

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY, ROUNDED_ZERO
from agesim.analysis.equilibrium.equations import Rest, RestEquations
from agesim.analysis.equilibrium.layout import at_ends
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.structure import FlowStructure, memberships
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import indices, row_sums
from agesim.numerics.graphs import marked
from agesim.numerics.rounding import NOISE
from agesim.numerics.sparse import LinearSystems, Sparse, added

_MOST_STEPS = 400
_CONVERGED = 1e-11  # the last relative change
# Steps: the shortest and the first, in times of the fastest rate; and the last, in those of the slowest.
_SHORTEST, _FIRST, _LAST = 1e-4, 0.1, 1e3
_MOST_ERROR, _SMALL_ERROR = 0.1, 0.01  # of a step: the path need only lead to the right state
_LEAP, _RETREAT = 16.0, 0.2  # factors for the step after a small error, and after a failure
_MINOR = 1e-6  # of the largest count: a smaller one is judged against this
_CANCELLED, _EXTINCT = 1e-14, 1e-30  # of a count's last value and of its peak: what is left is zero
_SMALLEST, _LARGEST = 1e-200, 1e150  # counts that can be divided by, and multiplied
WIDEST_RATES = 1e-12  # a rate so much slower than the fastest is lost in its rounding


def state_of_counts(
    equations: RestEquations, structure: FlowStructure, points: Points, counts: Array
) -> Array:
    """Given the head counts of the compartments present, with the ages that they would have at rest."""
    x = np.zeros((len(points), equations.size))
    x[:, equations.heads[structure.present]] = counts
    means = equations.means(points, equations.signal_values(points, x), structure.present)
    for site in equations.sites_among(structure.present):
        heads, others = site.measures[:, 0], site.measures[:, 1:]
        x[:, site.inflows] = np.where(means[:, heads] > 0, x[:, heads] / means[:, heads], 0.0)
        x[:, others] = np.nan_to_num(means[:, others] * x[:, site.inflows, None])
    for clock in equations.clocks:  # as many enter each compartment as give the clock's head count
        heads = equations.heads[clock.cells]
        stays = np.where(np.isinf(means[:, heads]), 0.0, means[:, heads])
        inflows = np.nan_to_num(row_sums(x[:, heads] * (stays > 0)) / row_sums(stays))[:, None]
        x[:, clock.inflows] = inflows * structure.present[clock.cells]
        x[:, clock.measures] = np.where(
            np.isinf(means[:, clock.measures]), x[:, clock.measures], means[:, clock.measures] * inflows
        )
    return x


class Relaxation:
    """mass · dx/dt = residual, on the unknowns of the compartments present. It moves `x` in place."""

    def __init__(self, equations: RestEquations, structure: FlowStructure, points: Points, x: Array) -> None:
        self.equations, self.structure, self.points, self.x = equations, structure, points.on_trial(), x
        self.moving = np.flatnonzero(structure.present[equations.owners])
        self.kept = equations.leads[indices(total.replaced for total in structure.early_totals)]
        heads = equations.heads[structure.present]
        rows = np.where(structure.piles[heads], heads, equations.leads[structure.present])
        # On a clock a head count need not follow its own inflow, so the inflow itself has the inertia.
        heads = columns = np.where(equations.is_on_clock[structure.present], rows, heads)
        if structure.early_totals:
            own, (totals, members) = ~np.isin(rows, self.kept), memberships(structure.early_totals)
            rows = np.append(rows[own], self.kept[totals])
            columns = np.append(heads[own], equations.heads[members])
        mass = Sparse(rows, columns, np.ones((1, len(rows))), (equations.size, equations.size))
        self.mass = mass.block(self.moving, self.moving)
        self._is_kept = marked(self.kept, equations.size)[self.moving]

    def run(self) -> Flags:
        """Returns which unknowns were still moving when it gave up."""
        start, restless = self.x.copy(), self._steps()
        # Right at its threshold a population fades so slowly that rounding halts it short of zero.
        least = np.minimum(ACCURACY * start, ROUNDED_ZERO * start.max(axis=1)[:, None])
        faint = (self.x > 0) & (self.x < least)
        if len(rows := np.flatnonzero(faint.any(axis=1))):
            without = np.where(faint, 0.0, self.x)[rows]
            is_fed = ((self._equations(rows, without)[0] != 0) & faint[rows][:, self.moving]).any(axis=1)
            self.x[rows[~is_fed]] = without[~is_fed]
            restless[rows[~is_fed]] &= ~faint[rows[~is_fed]]
        return restless

    def _steps(self) -> Flags:
        x, moving, rows = self.x, self.moving, np.arange(len(self.x))
        restless, peak = np.zeros_like(x, bool), x[:, moving]
        if not len(moving):
            return restless
        residual, jacobian, (slowest, fastest) = self._equations(rows, x)
        if not residual.any():
            return restless
        shortest, step = _SHORTEST / fastest, _FIRST / fastest
        orientation = LinearSystems(self._mass_over(shortest) + -jacobian, np.ones_like(peak)).signs()
        for count in range(_MOST_STEPS):
            old = x[rows][:, moving]
            mass = self._mass_over(step)
            size = np.maximum(old, _EXTINCT * old.max(axis=1, keepdims=True) + _SMALLEST)
            systems = LinearSystems(mass + -jacobian, size)
            change = systems.solve(residual)
            new = old + change
            overdrawn = new < -ACCURACY * np.maximum(old, _MINOR * peak.max(axis=1, keepdims=True))
            new[(new < _CANCELLED * old) | ((new < _EXTINCT * peak) & (change < 0))] = 0.0
            trial = x[rows]
            trial[:, moving] = new
            next_residual, next_jacobian, (next_slowest, _) = self._equations(rows, trial)
            defect = next_residual - mass.apply(change)
            size = np.maximum(old, new)
            scale = size + _MINOR * size.max(axis=1, keepdims=True) + _SMALLEST
            error = (np.abs(systems.solve(defect)) / scale).max(axis=1)
            # A step longer than the time in which something grows would lead to an unstable state.
            turned = (systems.signs() != orientation) & (count < _MOST_STEPS // 2)
            good = ((error < _MOST_ERROR) & ~turned) | (step <= shortest)
            good &= np.isfinite(error) & ~overdrawn.any(axis=1)
            x[rows[good]], peak[good] = trial[good], np.maximum(peak, new)[good]
            residual[good], jacobian = next_residual[good], next_jacobian.where(good, jacobian)
            slowest = np.where(good, next_slowest, slowest)
            changing = ~(np.abs(new - old) <= _CONVERGED * size) & ~self.structure.piles[moving] | overdrawn
            done = (good & (step * slowest >= _LAST) & ~changing.any(axis=1)) | ~residual.any(axis=1)
            blamed = changing | ~changing.any(axis=1, keepdims=True)
            restless[rows[:, None], moving] = blamed & ~done[:, None]
            factor = np.where(good, np.where(error < _SMALL_ERROR, _LEAP, 2.0), _RETREAT)
            step = np.maximum(step * factor, shortest)
            # A longer step would turn the residual's rounding into a drift of any total that is kept.
            is_rounding = np.abs(residual) <= NOISE * jacobian.with_values(np.abs(jacobian.values)).apply(new)
            step = np.where(good & is_rounding.all(axis=1), np.minimum(step, 2 * _LAST / slowest), step)
            going = ~done & (size.max(axis=1) < _LARGEST)
            if not going.any():
                break
            rows, jacobian = rows[going], jacobian[going]
            residual, step, peak, slowest, shortest, orientation = (
                item[going] for item in (residual, step, peak, slowest, shortest, orientation)
            )
        return restless

    def _equations(self, rows: Indices, x: Array) -> tuple[Array, Sparse, tuple[Array, Array]]:
        rest = self.equations.rest(self.points[rows], x, self.structure.present)
        rest.residual[:, self.kept] = 0.0
        jacobian = added([self.equations.net.slopes(rest.local.slopes), *rest.of_sites])
        jacobian = jacobian.block(self.moving, self.moving)
        jacobian = jacobian.only(~self._is_kept[jacobian.rows]) if len(self.kept) else jacobian
        return rest.residual[:, self.moving], jacobian, self._rates(rest, jacobian.diagonal(), x)

    def _mass_over(self, step: Array) -> Sparse:
        return self.mass.with_values(self.mass.values / step[:, None])

    def _rates(self, rest: Rest, diagonal: Array, x: Array) -> tuple[Array, Array]:
        """The slowest and the fastest rate per head; 1 if there is none."""
        equations, present = self.equations, self.structure.present
        plain, aged = (equations.heads[present & kind] for kind in (~equations.is_aged, equations.is_aged))
        leaving = at_ends(present, equations.sources)
        per_head = rest.local.amounts[:, leaving] / x[:, equations.heads[equations.sources[leaving]]]
        of_plain = diagonal[:, np.searchsorted(self.moving, plain)]
        rates = np.abs(np.hstack([of_plain, 1 / rest.means[:, aged], per_head]))
        known = (rates > 0) & (rates < np.inf)
        fastest = rates.max(axis=1, where=known, initial=0.0)
        fastest[fastest == 0] = 1.0
        slowest = rates.min(axis=1, where=known, initial=np.inf)
        return np.clip(slowest, WIDEST_RATES * fastest, fastest), fastest
