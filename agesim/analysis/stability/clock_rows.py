"""Where a clock's inputs and outputs are in the characteristic matrix."""

from collections.abc import Iterator

import numpy as np

from agesim.analysis.equilibrium.clock_site import ClockSite
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.stability.block import ClockMemory
from agesim.analysis.stability.clock_response import ClockResponse
from agesim.analysis.stability.clock_transfer import Transfer
from agesim.analysis.stability.linear_life import LinearLife
from agesim.numerics.aliases import Array, Flags, Indices


class ClockRows:
    def __init__(
        self, site: ClockSite, point: Points, x: Array, signals: Array, first_signal: int, first_mode: int
    ) -> None:
        self.site, self.response = site, ClockResponse(life := LinearLife(site, point, x, signals))
        self._tallies, self._mesh, self._first_mode = (
            site.measures[: life.tally_count],
            life.layout.mesh,
            first_mode,
        )
        modes = first_mode + np.arange(self.response.mode_count)
        self.causes = np.concatenate(
            [site.cells, first_signal + site.signals[: len(site.signal_rows)], modes]
        )
        self.is_zero: Flags = np.repeat(x[site.amplitudes] == 0, self._mesh.kernels.shape[1])  # by mode
        self.pattern = self.response.pattern

    def slopes(self, by_unknown: Array | Flags, rows: Indices) -> Array:
        """Of these rows by output, from their slopes by unknown."""
        size, modes = self._mesh.kernels.shape[1], rows - self._first_mode
        own = np.flatnonzero((modes >= 0) & (modes < self.response.mode_count))
        fields, degrees = np.divmod(modes[own], size)
        by_moment = np.zeros((len(rows), len(self._mesh.numbers), size))
        by_moment[own, fields] = self._mesh.kernels[self._mesh.numbers[fields], degrees]
        return np.hstack([by_unknown[:, self._tallies], by_moment.reshape(len(rows), -1)])

    def memories(
        self, members: Indices, slopes: Array, places: Indices, constants: Array
    ) -> Iterator[ClockMemory]:
        """Of one block, if it has any. What an input changes at once goes into the constants."""
        both, columns = np.array([self.slopes(own, members) for own in slopes]), places[self.causes]
        pattern = self.pattern & (columns < len(members)) & both.any(axis=(0, 1))[:, None]
        outputs, inputs = np.flatnonzero(pattern.any(axis=1)), np.flatnonzero(pattern.any(axis=0))
        if len(inputs):
            transfer, both = Transfer(self.response, outputs, inputs), both[..., outputs]
            constants[:, :, columns[inputs]] -= both @ transfer.direct
            yield ClockMemory(columns[inputs], both[0], both[1], transfer)
