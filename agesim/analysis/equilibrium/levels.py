"""States that hold one strain at a chosen level, by dividing its new infections by a number R.

R is the strain's effective reproduction number at that level, and the state is an equilibrium where R = 1.
Unlike the equilibria, these states form one curve that starts where the strain is absent.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY, LEAST_SCALE, NEWTON_STEPS, NEWTON_TOLERANCE
from agesim.analysis.equilibrium.equations import Rest, RestEquations
from agesim.analysis.equilibrium.next_generation import Generations, gains_of, onset, term_sums
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.starts import start_counts
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import block, indices, product, row_sums, solve, times

_SOON = 0.01  # in the level
_LEAST_R = 1e-3  # R is measured against itself, or at least against this
_RAREST = 1e-14  # of the strain: a mutant's count is tiny on either side of zero


class Held(NamedTuple):
    """By row. The last column of `x` and of `tangent` is R. Where no state was found, `x` is NaN."""

    level: Array  # the logarithm of the strain's head count
    x: Array
    tangent: Array  # dx/dlevel

    def take(self, rows: Indices | Flags) -> "Held":
        return Held(self.level[rows], self.x[rows], self.tangent[rows])

    def put(self, rows: Indices, other: "Held") -> None:
        self.level[rows], self.x[rows], self.tangent[rows] = other

    @property
    def number(self) -> Array:
        """R."""
        return self.x[:, -1]

    @property
    def excess(self) -> Array:
        """R − 1, squeezed into the range from −1 to 1."""
        return np.asarray((self.number - 1) / (np.abs(self.number) + 1))

    @property
    def slope(self) -> Array:
        """Of the excess."""
        return np.asarray(2 * self.tangent[:, -1] / (np.abs(self.number) + 1) ** 2)


def kept_totals(equations: RestEquations, structure: FlowStructure, points: Points) -> Array:
    """By point and total of the structure: all who start in it or drain into it. NaN if that is not known."""
    totals = np.zeros((len(points), len(structure.totals)))
    for k, (members, _) in enumerate(structure.totals):
        feeding = np.flatnonzero(structure.reach[:, members].any(axis=1))
        starts = start_counts(equations, points, feeding)
        totals[:, k] = row_sums(starts)
        if not any(np.array_equal(feeding, early.members) for early in structure.early_totals):
            may_go_elsewhere = structure.forks | structure.reach[:, structure.dies].any(axis=1)
            unsure = (structure.transient & may_go_elsewhere)[feeding]
            totals[(starts[:, unsure] != 0).any(axis=1), k] = np.nan
    return totals


def pinned_rest(
    equations: RestEquations, structure: FlowStructure, points: Points, x: Array, totals: Array
) -> Rest:
    """The equations at rest, with each kept total in place of the equation that it makes redundant."""
    rest = equations.rest(points, x, structure.present & ~structure.transient)
    for k, (members, row) in enumerate(structure.totals):
        heads = equations.heads[members]
        rest.residual[:, row], rest.jacobian[:, row] = totals[:, k] - row_sums(x[:, heads]), 0.0
        rest.jacobian[:, row, heads] = -1.0
    return rest


@dataclass(frozen=True)
class Levels:
    equations: RestEquations
    structure: FlowStructure
    strain: Flags  # by compartment
    residents: list[Flags]  # the strains that it invades, and could oust
    points: Points
    totals: Array

    def first(self, base: Array, level: Array) -> Held:
        """From a state without the strain, along the leading eigenvector of its next generation."""
        equations, own = self.equations, self.strain[self.equations.owners]
        others = np.where(self.structure.present[equations.owners], base, 0.0)
        x = np.where(own, np.exp(level)[:, None], others)
        x[:, self.structure.transient[equations.owners]] = 0.0
        local = equations.local(self.points, x)
        means = equations.means(self.points, local.signals, self.strain)
        flows = onset(equations, self.points, x, self.strain, (local.slopes, local.signal_slopes))
        spread = Generations(equations, flows, means, self.strain, self._gains)
        leads = np.zeros((len(x), len(self.strain)))
        leads[:, self.strain] = row_sums(product(spread.lifetimes, spread.projector))
        shape = times(leads[:, equations.owners], spread.means)
        shape *= np.exp(level)[:, None] / row_sums(shape[:, self._heads])[:, None]
        guess = np.column_stack([np.where(own, shape, x), spread.r0])
        return self._solved(np.arange(len(x)), guess, level, NEWTON_TOLERANCE, 4 * NEWTON_STEPS)

    def moved(self, rows: Indices, start: Held, level: Array, tolerance: float) -> Held:
        """The guess takes each unknown for a power of the head count."""
        power = np.nan_to_num(start.tangent / start.x).clip(-2.0, 2.0)
        guess = start.x * np.exp(power * (level - start.level)[:, None])
        return self._solved(rows, guess, level, tolerance, NEWTON_STEPS)

    def ousts(self, held: Held) -> Flags:
        """By row, whether the count of a resident strain is negative, or about to be."""
        soon = held.x + _SOON * np.minimum(held.tangent, 0.0)
        ousted = np.zeros(len(soon), bool)
        for _, heads in self._resident_places:
            ousted |= row_sums(soon[:, heads]) < 0
        return ousted

    def overdraws(self, held: Held) -> Flags:
        """By row, whether a count is negative."""
        heads = self._free_heads
        slack = np.where(self.equations.infected[self.equations.owners[heads]], _RAREST, ACCURACY)
        return np.asarray((held.x[:, heads] < -slack * np.exp(held.level)[:, None]).any(axis=1))

    @cached_property
    def _free_heads(self) -> Indices:
        return np.intersect1d(self.equations.heads, self.structure.free)

    @cached_property
    def _resident_places(self) -> list[tuple[Indices, Indices]]:
        """The equations and the head counts of each."""
        equations, free = self.equations, self.structure.free
        return [
            (np.setdiff1d(own, self._pinned), np.intersect1d(own, equations.heads))
            for strain in self.residents
            if len(own := free[strain[equations.owners[free]]])
        ]

    @cached_property
    def _pinned(self) -> Indices:
        return indices(row for _, row in self.structure.totals)

    @cached_property
    def _gains(self) -> Flags:
        return gains_of(self.equations, self.strain)

    @cached_property
    def _entered(self) -> Indices:
        """The equations that the strain's new infections enter."""
        targets = np.unique(self.equations.targets[self._gains & self.structure.active])
        return np.setdiff1d(self.equations.leads[targets[self.strain[targets]]], self._pinned)

    @cached_property
    def _heads(self) -> Indices:
        heads = self.equations.heads[self.strain]
        return heads[~self.structure.piles[heads]]

    def _solved(self, rows: Indices, x: Array, level: Array, tolerance: float, most: int) -> Held:
        """Newton's method, in place."""
        free = np.append(self.structure.free, self.equations.size)
        tangent, going, count = np.zeros_like(x), np.arange(len(x)), np.exp(level)
        for _ in range(most):
            matrix, right = self._linearised(rows[going], x[going], count[going], free)
            size = np.maximum(np.abs(x[going][:, free]), LEAST_SCALE * count[going, None])
            size[:, -1] = np.abs(x[going, -1]) + _LEAST_R
            steps = solve(matrix * size[:, None], right)
            x[going[:, None], free] += steps[..., 0] * size
            tangent[going[:, None], free] = steps[..., 1] * size
            going = going[np.abs(steps[..., 0]).max(axis=1) > tolerance]
            if not len(going):
                break
        x[going] = np.nan
        return Held(level, x, tangent)

    def _linearised(self, rows: Indices, x: Array, count: Array, free: Indices) -> tuple[Array, Array]:
        """An equation that new infections enter reads R × (all other moves) + new infections = 0."""
        equations, size, number = self.equations, self.equations.size, x[:, -1:]
        rest = pinned_rest(equations, self.structure, self.points[rows], x[:, :-1], self.totals[rows])
        entered, gains = self._entered, term_sums(equations, self._gains)
        new, new_slopes = gains.amounts(rest.local.amounts), gains.slopes(rest.local.slopes)
        matrix, right = np.zeros((len(x), size + 1, size + 1)), np.zeros((len(x), size + 1, 2))
        matrix[:, :-1, :-1], right[:, :-1, 0] = rest.jacobian, -rest.residual
        other = (rest.residual - new)[:, entered]
        other_slopes = (rest.jacobian - new_slopes)[:, entered]
        matrix[:, entered, :-1] = number[..., None] * other_slopes + new_slopes[:, entered]
        matrix[:, entered, -1], right[:, entered, 0] = other, -(number * other + new[:, entered])
        # A resident's equations are taken per head, so that its absence does not solve them.
        for own, heads in self._resident_places:
            per_head = times(rest.residual[:, own], 1 / row_sums(x[:, heads])[:, None])
            matrix[:, own[:, None], heads] -= per_head[..., None]
        matrix[:, -1, self._heads] = 1.0
        right[:, -1, 0], right[:, -1, 1] = count - row_sums(x[:, self._heads]), count
        return block(matrix, free, free), right[:, free]
