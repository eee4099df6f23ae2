"""From the terms, and their slopes, to the equations that they enter."""

from functools import cached_property

import numpy as np

from agesim.analysis.equilibrium.layout import Layout, at_ends
from agesim.analysis.equilibrium.slopes import Slopes
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import binned
from agesim.numerics.sparse import Sparse, places_in

_HEADROOM = 2**12  # so many terms add up exactly, once rounded to this multiple of the largest
_MANY_ENTRIES = 100_000  # of more, only those that are not zero are carried on
_MOST_BLOCKS = 16  # whose plans are remembered


class TermSums:
    """Adds up by equation what the chosen terms bring, and perhaps what all terms take away.

    An aged source loses through its kernels, and a clock sees to those who keep their age.
    `chosen` holds a flag for each term.
    """

    def __init__(self, layout: Layout, formulas: Slopes, chosen: bytes, with_losses: bool) -> None:
        self._formulas, self._size = formulas, layout.size
        leads, losing = np.append(layout.leads, -1), at_ends(~layout.is_aged & with_losses, layout.sources)
        self._equations = np.full((2, formulas.count), -1)  # that gain and that lose, by row
        self._equations[:, : len(layout.kinds)] = np.where(
            [np.frombuffer(chosen, bool) & ~layout.keeps_age, losing],
            leads[[layout.targets, layout.sources]],
            -1,
        )
        self._of_terms = self._postings(np.arange(len(layout.kinds)))

        self._blocks: dict[tuple[bytes, bytes], tuple[Indices, Indices, Array]] = {}

    def amounts(self, amounts: Array) -> Array:
        """The leading digits are added apart, and exactly, so that a fast exchange hides no slow flow."""
        terms, rows, signs = self._of_terms
        largest = np.abs(amounts).max(axis=1, keepdims=True, where=np.isfinite(amounts), initial=0.0)
        coarse, amounts = _HEADROOM * largest, amounts[:, terms] * signs
        leading = np.copysign((np.abs(amounts) + coarse) - coarse, amounts)
        return binned(rows, leading, self._size) + binned(rows, amounts - leading, self._size)

    def slopes(self, slopes: Array) -> Sparse:
        """By equation and unknown, from the entries."""
        if slopes.shape[1] > _MANY_ENTRIES:
            entries, rows, columns, signs = self._plan(np.flatnonzero(slopes.any(axis=0)))
        else:
            entries, rows, columns, signs = self._of_entries
        return Sparse(rows, columns, slopes.take(entries, axis=1) * signs, (self._size, self._size))

    def block(self, slopes: Array, rows: Indices, columns: Indices) -> Array:
        """A dense part of `slopes`. Newton's method asks for the same one again and again."""
        if (key := (rows.tobytes(), columns.tobytes())) not in self._blocks:
            if len(self._blocks) >= _MOST_BLOCKS:
                self._blocks.clear()
            entries, down, across, signs = self._of_entries
            down, across = places_in(rows, self._size)[down], places_in(columns, self._size)[across]
            inside = (down < len(rows)) & (across < len(columns))
            self._blocks[key] = entries[inside], (down * len(columns) + across)[inside], signs[inside]
        entries, places, signs = self._blocks[key]
        flat = binned(places, slopes.take(entries, axis=1) * signs, len(rows) * len(columns))
        return flat.reshape(len(slopes), len(rows), len(columns))

    @cached_property
    def _of_entries(self) -> tuple[Indices, Indices, Indices, Array]:
        return self._plan(np.arange(len(self._formulas.rows)))

    def _plan(self, entries: Indices) -> tuple[Indices, Indices, Indices, Array]:
        posted, rows, signs = self._postings(self._formulas.rows[entries])
        return entries[posted], rows, self._formulas.columns[entries[posted]], signs

    def _postings(self, terms: Indices) -> tuple[Indices, Indices, Array]:
        """Which of them, to which equation, and with which sign."""
        equations = self._equations[:, terms]
        sides, posted = np.nonzero(equations >= 0)
        return posted, equations[sides, posted], 1.0 - 2.0 * sides
