"""The characteristic roots of one equilibrium: how many are unstable, and which lie furthest right."""

from functools import cached_property

import numpy as np

from agesim.analysis.linear.characteristic import Block, Characteristic
from agesim.analysis.linear.counting import Census, census
from agesim.analysis.linear.edge import survival_decays
from agesim.analysis.linear.roots import find_roots
from agesim.analysis.steady.cohort import DEPTHS
from agesim.analysis.steady.rows import Numbers
from agesim.errors import ComputationError

_MARGINAL = 1e-10  # a real part this small, relative to the slowest rate, counts as zero
_GENTLE, _HARSH = 1e4, 1e100  # how much a kernel's transform may have grown on the leftmost line
_NEAR_EDGE = (0.9993, 0.991, 0.953, 0.907, 0.81, 0.67)
_FEW_SAMPLES, _MANY_SAMPLES = 1500, 100_000
_MOST_LINES = 40


class Spectrum:
    def __init__(self, characteristic: Characteristic, feasible_only: bool = False) -> None:
        """Of an absent infection only the leading root is feasible: other modes have negative counts."""
        self.feasible_only = feasible_only
        self.characteristic, self.pace = characteristic, characteristic.pace
        self.margin = _MARGINAL * self.pace

    @cached_property
    def edge(self) -> float:
        return 0.0 - min(self._decays.values(), default=np.inf)

    @cached_property
    def _decays(self) -> dict[int, float]:
        return survival_decays(self.characteristic)

    @cached_property
    def is_stable(self) -> bool:
        return not self.characteristic.is_steep and self._count(self._axis) == 0

    @cached_property
    def unstable_count(self) -> int:
        return 1 if self.characteristic.is_steep else 0 if self.is_stable else self._count(self.margin)

    def determinant_near_zero(self) -> tuple[float, float]:
        """Its sign and logarithm, at 0 if the transforms converge there. The sign turns with a real root."""
        rate = np.array([self.margin if self._abscissa(self._shallow) >= 0 else 0.0])
        parts = [np.linalg.slogdet(block.matrices(rate)[0][0]) for block in self._shallow]
        return float(np.prod([sign for sign, _ in parts])), float(sum(size for _, size in parts))

    def rightmost(self, least: int, most: int) -> tuple[Numbers, float]:
        """All roots right of some line, rightmost first, and that line. It aims at so many roots."""
        if self.characteristic.is_steep:
            return np.zeros(0, complex), np.inf
        # Only a kernel that decays little faster than the slowest must be known to a great age.
        depths = {
            k: 2 * DEPTHS[0] if -2 * self.edge < decay < np.inf else DEPTHS[1]
            for k, decay in self._decays.items()
        }
        blocks = self.characteristic.blocks(depths)
        left = self._leftmost(blocks, _GENTLE)
        counts = self._censuses(blocks, left)
        if self._total(counts) == 0 and (further := self._leftmost(blocks, _HARSH)) < left:
            left, counts = further, self._censuses(blocks, further)
        if self._total(counts) > most:
            left, counts = self._closer(blocks, left, counts, least, most)
        found = [
            np.sort(find_roots(block, left, self.pace, x))[::-1][: self._most(block)] for block, x in counts
        ]
        roots = np.concatenate([np.zeros(0, complex), *found])
        return roots[np.lexsort((-roots.imag, -roots.real))], left

    @cached_property
    def _shallow(self) -> list[Block]:
        return self.characteristic.blocks(dict.fromkeys(self.characteristic.equations.sites, DEPTHS[0]))

    @property
    def _axis(self) -> float:
        """Just left of the imaginary axis; just right of it where a kernel fades more slowly than that."""
        return self.margin if self._abscissa(self._shallow) > -2 * self.margin else -self.margin

    def _count(self, left: float) -> int:
        count = self._total(
            [(block, census(block, left, self.pace, _MANY_SAMPLES)) for block in self._shallow]
        )
        if count == np.inf:
            raise ComputationError(
                "stability cannot be decided: roots of ever higher frequency crowd on the imaginary axis, "
                "as when fixed stays form a loop that nobody leaves"
            )
        return int(count)

    def _censuses(
        self, blocks: list[Block], left: float, samples: int = _FEW_SAMPLES
    ) -> list[tuple[Block, Census]]:
        trimmed = [block.trimmed(left) for block in blocks]
        return [(block, census(block, left, self.pace, samples)) for block in trimmed]

    def _closer(
        self, blocks: list[Block], left: float, counts: list[tuple[Block, Census]], least: int, most: int
    ) -> tuple[float, list[tuple[Block, Census]]]:
        """Moves the line right, but not beyond the axis: every unstable root is listed."""
        axis = self.margin if self.edge > -2 * self.margin else self._axis
        right, fewer = axis, self._censuses(blocks, axis, _MANY_SAMPLES)
        if self._total(fewer) == np.inf:
            self._count(axis)
        for _ in range(_MOST_LINES):
            if self._total(fewer) >= least or right - left < 1e-3 * abs(left):
                break
            middle = 0.293 * left if right == axis else (left + right) / 2
            found = self._censuses(blocks, middle)
            if self._total(found) > most:
                left, counts = middle, found
            else:
                right, fewer = middle, found
        return (left, counts) if self._total(fewer) == 0 and self._total(counts) < np.inf else (right, fewer)

    def _abscissa(self, blocks: list[Block]) -> float:
        memories = [memory for block in blocks for memory in block.memories]
        return max((float(memory.kernels.abscissas.max()) for memory in memories), default=-np.inf)

    def _leftmost(self, blocks: list[Block], growth: float) -> float:
        """The line nearest the edge on which the transforms are accurate, and have grown at most so."""
        if self.edge > -2 * self.margin:
            return self.margin
        fastest = max((float(np.abs(block.plain_constant).sum()) for block in blocks), default=0.0)
        kernels = [memory.kernels for block in blocks for memory in block.memories]
        limit = self.edge if self.edge > -np.inf else -2 * (fastest + (1e3 if kernels else 1) * self.pace)
        lines = limit * np.append(
            _NEAR_EDGE, 0.53 * 0.7 ** np.arange(_MOST_LINES + 10 * np.log10(1 - limit / self.pace))
        )
        for line in lines:
            rates = np.array([line, 0.0])
            sizes = (np.abs(item.transform(rates)[0]) for item in kernels)
            if all(
                (
                    (size[0] <= growth * size[1]) & (item.doubt(rates[:1])[0] <= 1e-10 * size[0])
                    | (size[1] == 0)
                ).all()
                for item, size in zip(kernels, sizes, strict=True)
            ):
                return float(line)
        return self.margin

    def _total(self, counts: list[tuple[Block, Census]]) -> float:
        return sum(min(x.number, self._most(block)) if x.number < np.inf else np.inf for block, x in counts)

    def _most(self, block: Block) -> int:
        return 1 if self.feasible_only and block.is_empty else _MANY_SAMPLES
