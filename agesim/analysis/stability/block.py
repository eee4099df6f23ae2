"""A part of the characteristic matrix that cannot be split, its determinant, and a bound on its roots."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agesim.ages.laplace import Kernels
from agesim.analysis.stability.eigenvalues import Eigenvalues, eigenvalues
from agesim.numerics.aliases import Array, Indices, Numbers
from agesim.numerics.batched import solve
from agesim.numerics.reduction import Reduced, Reduction, Summands

if TYPE_CHECKING:
    from agesim.analysis.stability.clock_transfer import ClockTransfer

FEW_ROWS = 16  # a block with more is worth a plan for its determinant, or an eigenvalue routine
_MOST_ENTRIES = 2**18  # of matrices in memory at once
_WIDENINGS = 2.0 ** np.arange(0, 72, 0.5)  # radii to try, in units of the slowest rate
_DOMINANCE, _CLEARANCE = 0.995, 1.3  # margins: against rounding, and to keep a contour away from all roots


class Memory(NamedTuple):
    """Some columns of T hold −slopes @ the transforms of the same kernels."""

    columns: Indices
    slopes: Array  # by row, column and kernel, with the kept totals in place
    plain_slopes: Array  # the same without them
    kernels: Kernels


class ClockMemory(NamedTuple):
    """Some columns of T hold −slopes @ a clock's transfer."""

    columns: Indices
    slopes: Array  # by row and output
    plain_slopes: Array
    transfer: "ClockTransfer"


@dataclass(frozen=True, eq=False)
class Block:
    """A part of T that cannot be split: T(λ) = λ·diag(inertia) + constant − memories."""

    inertia: Array
    constant: Array
    plain_inertia: Array  # these two are without the kept totals
    plain_constant: Array
    memories: tuple[Memory, ...]
    is_empty: bool  # it holds only infected compartments in which there is nobody
    clocks: tuple[ClockMemory, ...] = ()
    known: Eigenvalues | None = None  # its roots, if they take no search
    reduction: Reduction | None = None

    def prepared(self, pace: float, infections: tuple[Indices, Indices]) -> "Block":
        """With its roots or a plan. `infections` pairs the rows of those at risk with those they enter."""
        size = len(self.constant)
        if self.clocks:
            return self
        if size == 1 and not self.memories:
            return replace(self, known=Eigenvalues(-self.constant[0, self.inertia != 0] + 0j, -np.inf))
        if size <= FEW_ROWS:
            return self
        if not self.memories and (known := eigenvalues(self.inertia, self.constant, pace)):
            return replace(self, known=known)
        return replace(self, reduction=Reduction(size, self._terms(*infections)))

    def trimmed(self, left: float) -> "Block":
        """The same where Re λ ≥ left, and cheaper."""
        memories = tuple(item._replace(kernels=item.kernels.trimmed(left)) for item in self.memories)
        return replace(self, memories=memories) if memories else self

    def refined_for(self, roots: Numbers) -> bool:
        """Whether a clock's panels were too wide for these."""
        return sum(item.transfer.response.refined_for(roots) for item in self.clocks) > 0

    def matrices(self, rates: Numbers) -> tuple[Numbers, Numbers]:
        """T and dT/dλ."""
        slope = np.tile(np.diag(self.inertia).astype(rates.dtype), (len(rates), 1, 1))
        value = slope * rates[:, None, None] + self.constant
        for columns, slopes, _, kernels in self.memories:
            transform, change = kernels.transform(rates)
            value[:, :, columns] -= np.inner(transform, slopes)
            slope[:, :, columns] -= np.inner(change, slopes)
        for columns, slopes, _, transfer in self.clocks:
            for whole, part in zip((value, slope), transfer.transform(rates), strict=True):
                whole[:, :, columns] -= (slopes @ np.ascontiguousarray(part).view(float)).view(part.dtype)
        return value, slope

    def logarithm(self, rates: Numbers) -> tuple[Numbers, Numbers]:
        """log det T, and its derivative."""
        found = np.empty((2, len(rates)), complex)
        for own, reduced in self._reduced(rates.astype(complex)):
            found[:, own] = reduced.logarithm()
        return found[0], found[1]

    def tangent_roots(self, rates: Numbers) -> list[Numbers]:
        """For each rate, where T would be singular if it went on straight from there."""
        found: dict[int, Numbers] = {}
        for own, (value, slope, _, _) in self._reduced(rates.astype(complex)):
            inverses = solve(value, slope)
            steps = -1 / np.linalg.eigvals(np.where(np.isfinite(inverses), inverses, 0.0))
            found |= dict(zip(own.tolist(), rates[own, None] + steps, strict=True))
        return [found[k] for k in range(len(rates))]

    def _reduced(self, rates: Numbers) -> Iterator[tuple[Indices, Reduced]]:
        is_done = np.zeros(len(rates), bool)
        if self.reduction and len(rates):
            parts = [(np.vander(rates, 2, True), np.tile([0, 1], (len(rates), 1)))]
            parts += [item.kernels.transform(rates) for item in self.memories]
            values, slopes = map(np.hstack, zip(*parts, strict=True))
            for own in _chunks(np.arange(len(rates)), self.reduction.size**2 + len(self.constant)):
                reduced, is_done[own] = self.reduction.reduced(values[own], slopes[own])
                yield own[is_done[own]], Reduced(*(part[is_done[own]] for part in reduced))
        for own in _chunks(np.flatnonzero(~is_done), self.constant.size):
            yield own, Reduced(*self.matrices(rates[own]), *np.zeros((2, len(own))))

    def _terms(self, at_risk: Indices, entered: Indices) -> Summands:
        """Of 1, λ and the transforms. What one row gains by infection another loses: their sum is sparse."""
        size, every = len(self.constant), np.arange(len(self.constant))
        parts = [(every, self.constant), (every, np.diag(self.inertia))]
        parts += [(x.columns, -x.slopes[..., k]) for x in self.memories for k in range(x.slopes.shape[2])]
        table = np.hstack([coefficients for _, coefficients in parts])
        for row, other in zip(at_risk.tolist(), entered.tolist(), strict=True):
            both = table[row] + table[other]
            if np.count_nonzero(both) < np.count_nonzero(table[row]) - size / FEW_ROWS:
                table[row] = both
        columns = np.concatenate([own for own, _ in parts])
        functions = np.repeat(np.arange(len(parts)), [len(own) for own, _ in parts])
        rows, places = np.nonzero(table)
        return Summands(rows, columns[places], functions[places], table[rows, places])

    def radius(self, left: float, pace: float) -> float:
        """No root with Re λ ≥ left lies further than this from `left`; infinite if there is no such bound.

        Out there T's diagonal outweighs bounds on all its other entries, in the sense of an M-matrix.
        """
        radii = max(pace, abs(left)) * _WIDENINGS
        bounds = [memory.kernels.bounds(left, radii) for memory in self.memories]
        of_clocks = [item.transfer.bounds(left, radii) for item in self.clocks]
        shift = left * self.plain_inertia + np.diag(self.plain_constant)

        def is_clear(k: int) -> bool:
            matrix = -np.abs(self.plain_constant)
            diagonal = np.where(shift > 0, np.hypot(radii[k], shift), radii[k] + shift)
            diagonal = np.where(self.plain_inertia != 0, diagonal, np.abs(shift))
            np.fill_diagonal(matrix, _DOMINANCE * diagonal)
            for memory, bound in zip(self.memories, bounds, strict=True):
                matrix[:, memory.columns] -= np.abs(memory.plain_slopes) @ bound[k]
            for item, bound in zip(self.clocks, of_clocks, strict=True):
                matrix[:, item.columns] -= np.abs(item.plain_slopes) @ bound[k]
            return bool((diagonal > 0).all() and (solve(matrix[None], diagonal[None, :, None]) > 0).all())

        low, high = -1, len(radii) - 1
        if not is_clear(high):
            return np.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_clear(middle) else (middle, high)
        return float(_CLEARANCE * radii[high])


def _chunks(points: Indices, entries: int) -> list[Indices]:
    step = max(1, _MOST_ENTRIES // entries)
    return [points[first : first + step] for first in range(0, len(points), step)]
