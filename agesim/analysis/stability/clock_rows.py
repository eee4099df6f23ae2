"""Where a clock's inputs and outputs are in the characteristic matrix."""

from collections.abc import Iterator

import numpy as np

from agesim.analysis.equilibrium.clock_site import ClockSite
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.stability.block import ClockMemory
from agesim.analysis.stability.clock_response import ClockResponse
from agesim.analysis.stability.clock_transfer import ClockTransfer
from agesim.analysis.stability.linear_life import LinearLife
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import indices

_NEGLIGIBLE = 1e-13  # of a kernel's largest singular value


def _factors(kernel: Array) -> tuple[Array, Array]:
    """Its product is the kernel. A smooth one has a low rank, so that few patterns make up every field."""
    left, values, right = np.linalg.svd(kernel)
    rank = int((values > _NEGLIGIBLE * values[0]).sum())
    if 2 * rank > len(kernel):
        return np.eye(len(kernel)), kernel
    return left[:, :rank], values[:rank, None] * right[:rank]


class ClockRows:
    """Its `causes` are the columns of the inflows, the signals, and the sizes of the fields' patterns."""

    def __init__(
        self, site: ClockSite, point: Points, x: Array, signals: Array, first_signal: int, first_pattern: int
    ) -> None:
        self.site, self.response = site, ClockResponse(life := LinearLife(site, point, x, signals))
        self._tallies = site.measures[: life.tally_count]
        self._first_pattern = first_pattern
        mesh = life.layout.mesh
        factors = list(map(_factors, mesh.kernels[: mesh.numbers.max(initial=-1) + 1]))
        plain = np.append(site.cells, first_signal + site.signals[: len(site.signal_rows)])
        self._basis = _diagonal([np.eye(len(plain)), *(factors[k][0] for k in mesh.numbers)])
        self._by_moment = _diagonal([factors[k][1] for k in mesh.numbers])
        self.causes = np.append(plain, first_pattern + np.arange(len(self._by_moment)))
        ranks = indices(len(factors[k][1]) for k in mesh.numbers)
        self.is_zero: Flags = np.repeat(x[site.amplitudes] == 0, ranks)  # by pattern
        self.links = self.response.pattern @ np.abs(self._basis) > 0  # by output and cause

    def slopes(self, by_unknown: Array | Flags, rows: Indices) -> Array:
        """Of these rows by output, from their slopes by unknown."""
        patterns, by_moment = rows - self._first_pattern, np.zeros((len(rows), self.response.mode_count))
        own = (patterns >= 0) & (patterns < len(self._by_moment))
        by_moment[own] = self._by_moment[patterns[own]]
        return np.hstack([by_unknown[:, self._tallies], by_moment])

    def memories(
        self, members: Indices, slopes: Array, places: Indices, constants: Array
    ) -> Iterator[ClockMemory]:
        """Of one block, if it has any. What a cause changes at once goes into the constants."""
        both, columns = np.array([self.slopes(own, members) for own in slopes]), places[self.causes]
        links = self.links & (columns < len(members)) & np.asarray(both.any(axis=(0, 1)))[:, None]
        outputs, causes = np.flatnonzero(links.any(axis=1)), np.flatnonzero(links.any(axis=0))
        if len(causes):
            transfer, both = ClockTransfer(self.response, outputs, self._basis[:, causes]), both[..., outputs]
            constants[:, :, columns[causes]] -= both @ transfer.direct
            yield ClockMemory(columns[causes], both[0], both[1], transfer)


def _diagonal(blocks: list[Array]) -> Array:
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    whole = np.zeros(corners[-1])
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        whole[top:bottom, left:right] = block
    return whole
