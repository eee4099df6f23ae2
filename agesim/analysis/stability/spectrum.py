"""The characteristic roots of one equilibrium: how many are unstable, and which lie furthest right."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.ages.laplace import Kernels
from agesim.ages.rates import DEPTHS
from agesim.analysis.stability.block import Block
from agesim.analysis.stability.characteristic import Characteristic
from agesim.analysis.stability.counting import Census, census
from agesim.analysis.stability.essential_spectrum import clock_decays, survival_decays
from agesim.analysis.stability.roots import find_roots
from agesim.errors import ComputationError
from agesim.numerics.aliases import Numbers

_MARGINAL = 1e-10  # a real part this small, relative to the slowest rate, counts as zero
_GENTLE, _HARSH = 1e6, 1e100  # how much a kernel's transform may have grown on the leftmost line
# Lines to try, as shares of the edge, and then in a fixed ratio. None is round, as a root might lie on it.
_NEAR_EDGE, _HALFWAY, _RATIO = (0.9993, 0.991, 0.953, 0.907, 0.81, 0.67), 0.53, 0.7
_MOST_LINES, _LINES_PER_DECADE, _STRIDE = 40, 10, 3.7
_SAME_LINE = 0.999  # a ratio: no line between two such would part their roots
_NEAR_LINE, _NEARER_LINE = 0.7, 0.97  # the same for a large block, with some roots listed and with none
_FEW_SAMPLES, _MANY_SAMPLES = 1500, 100_000  # on a line that can be given up, and on the axis
_FEWER_SAMPLES = 250  # with a clock, where each takes a whole life
_WITHOUT_EDGE = 1e3  # slowest rates: how far left the roots of kernels are sought then
_MOST_DOUBT = 1e-10  # of a transform, from its tail
_UNDECIDED = (
    "stability cannot be decided: the roots near the imaginary axis cannot be counted, "
    "as when fixed stays form a loop that nobody leaves"
)


class _Line(NamedTuple):
    """The roots right of Re λ = left, counted block by block."""

    left: float
    total: float
    censuses: list[tuple[Block, Census]]


class Spectrum:
    def __init__(self, characteristic: Characteristic, feasible_only: bool = False) -> None:
        """Of an absent infection only the leading root is feasible: other modes have negative counts."""
        self.feasible_only = feasible_only
        self.characteristic, self.pace = characteristic, characteristic.pace
        self.margin = _MARGINAL * self.pace
        self._on_axis: dict[Block, tuple[float, Block, Census]] = {}  # the line, and the block as trimmed

    @cached_property
    def edge(self) -> float:
        return 0.0 - min([*self._decays, *clock_decays(self.characteristic)], default=np.inf)

    @cached_property
    def _decays(self) -> list[float]:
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
        blocks = self._deep(DEPTHS[1])
        self.__dict__.setdefault("_shallow", blocks)  # they serve too, with their count on the axis
        axis = self.margin if self.edge > -2 * self.margin else self._axis
        line = self._line(blocks, axis, _MANY_SAMPLES)
        if line.total == np.inf:
            raise ComputationError(_UNDECIDED)
        limit = self._leftmost(blocks, _GENTLE)
        line = self._leftward(blocks, line, limit, least, most)
        if line.total == 0 and _NEAR_EDGE[0] * self.edge < line.left == limit < 0:
            blocks = self._deep(DEPTHS[2] if self.edge > -np.inf else DEPTHS[1])
            line = self._leftward(blocks, line, self._leftmost(blocks, _HARSH), 1, most)
        found = [
            np.sort(find_roots(block, line.left, self.pace, counted))[::-1][: self._most(block)]
            for block, counted in line.censuses
        ]
        if sum(block.refined_for(own) for (block, _), own in zip(line.censuses, found, strict=True)):
            return self.rightmost(least, most)
        roots = np.concatenate([np.zeros(0, complex), *found])
        return roots[np.lexsort((-roots.imag, -roots.real))], line.left

    @cached_property
    def _shallow(self) -> list[Block]:
        return self.characteristic.blocks([DEPTHS[0]] * len(self.characteristic.stays))

    def _deep(self, depth: float) -> list[Block]:
        """Only a kernel that decays little faster than the slowest must be known to a great age."""
        depths = [2 * DEPTHS[0] if -2 * self.edge < decay < np.inf else depth for decay in self._decays]
        return self.characteristic.blocks(depths)

    @property
    def _axis(self) -> float:
        """Just left of the imaginary axis; just right of it where a kernel fades more slowly than that."""
        return self.margin if self._abscissa(self._shallow) > -2 * self.margin else -self.margin

    def _count(self, left: float) -> int:
        total = self._line(self._shallow, left, _MANY_SAMPLES).total
        if total == np.inf:
            raise ComputationError(_UNDECIDED)
        return int(total)

    def _line(self, blocks: list[Block], left: float, samples: int) -> _Line:
        found = [self._census(block, left, samples) for block in blocks]
        if abs(left) <= self.margin:
            if sum(block.refined_for(x.near_roots()) for block, x in found if block.clocks):
                self._on_axis.clear()
                return self._line(blocks, left, samples)
            for block, (trimmed, counted) in zip(blocks, found, strict=True):
                if counted.number < np.inf:
                    self._on_axis.setdefault(block, (left, trimmed, counted))
        total = sum(min(x.number, self._most(block)) if x.number < np.inf else np.inf for block, x in found)
        return _Line(left, total, found)

    def _census(self, block: Block, left: float, samples: int) -> tuple[Block, Census]:
        """One count serves both sides of the axis, unless a root may lie between them."""
        if abs(left) <= self.margin and block in self._on_axis:
            line, trimmed, counted = self._on_axis[block]
            if line == left or (line < left and counted.is_clear_within(left - line)):
                return trimmed, counted
        trimmed = block.trimmed(left)
        return trimmed, census(trimmed, left, self.pace, samples)

    def _leftward(self, blocks: list[Block], line: _Line, limit: float, least: int, most: int) -> _Line:
        """Moves the line toward the limit until enough roots lie right of it, and back if too many do."""
        crowded: _Line | None = None
        # Where a count is dear, the lines begin at the slowest rate and give up sooner on a crowd of roots.
        is_large, has_clocks = any(x.reduction for x in blocks), any(x.clocks for x in blocks)
        is_dear, samples = is_large or has_clocks, _FEWER_SAMPLES if has_clocks else _FEW_SAMPLES
        first = limit / _STRIDE ** (1 if has_clocks else 3)
        first = max(first, -_HALFWAY * self.pace) if is_large else first
        for _ in range(_MOST_LINES):
            near = _SAME_LINE if not is_dear else _NEAR_LINE if line.total else _NEARER_LINE
            is_hemmed_in = crowded and line.left / crowded.left > near
            if line.total >= least or line.left <= limit or is_hemmed_in:
                break
            stride = min(_STRIDE * line.left, first)
            halfway = (line.left + crowded.left) / 2 if crowded else limit
            trial = self._line(blocks, max(stride, halfway), samples)
            line, crowded = (line, trial) if trial.total > most else (trial, crowded)
        return crowded if line.total == 0 and crowded and crowded.total < np.inf else line

    def _abscissa(self, blocks: list[Block]) -> float:
        memories = [memory for block in blocks for memory in block.memories]
        ends = [item.transfer.leftmost for block in blocks for item in block.clocks]
        return max([*(float(memory.kernels.abscissas.max()) for memory in memories), *ends], default=-np.inf)

    def _leftmost(self, blocks: list[Block], growth: float) -> float:
        """The line nearest the edge on which the transforms are accurate, and have grown at most so."""
        if self.edge > -2 * self.margin:
            return self.margin
        fastest = max((float(np.abs(block.plain_constant).sum()) for block in blocks), default=0.0)
        kernels = [memory.kernels for block in blocks for memory in block.memories]
        transfers = [item.transfer for block in blocks for item in block.clocks]
        far = -2 * (fastest + (_WITHOUT_EDGE if kernels or transfers else 1) * self.pace)
        limit = self.edge if self.edge > -np.inf else far
        count = _MOST_LINES + _LINES_PER_DECADE * np.log10(1 - limit / self.pace)
        lines = (limit * np.append(_NEAR_EDGE, _HALFWAY * _RATIO ** np.arange(count))).tolist()
        lines = [x for x in lines if all(x > item.leftmost for item in transfers)]
        usable = (x for x in lines if all(_is_usable(k, x, growth) for k in kernels))
        gentle = (x for x in usable if all(item.growth_at(x) <= growth for item in transfers))
        return next(gentle, self.margin)

    def _most(self, block: Block) -> int:
        return 1 if self.feasible_only and block.is_empty else _MANY_SAMPLES


def _is_usable(kernels: Kernels, left: float, growth: float) -> bool:
    there, at_zero = np.abs(kernels.transform(np.array([left, 0.0]))[0])
    accurate = kernels.doubt(np.array([left]))[0] <= _MOST_DOUBT * there
    return bool(((accurate & (there <= growth * at_zero)) | (at_zero == 0)).all())
