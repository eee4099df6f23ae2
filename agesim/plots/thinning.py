"""Fewer points that look the same, so that a picture's cost does not grow with the result."""

import numpy as np

from agesim.numerics.aliases import Array, Indices


def spread(count: int, most: int) -> Indices:
    """At most so many of `count` indices, evenly spaced, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.intp))


def envelope(x: Array, y: Array, columns: int = 2000) -> Indices:
    """The ends, the extremes and a gap of a line in each column of the picture: no spike is lost."""
    if len(x) <= 5 * columns:
        return np.arange(len(x))
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], columns, endpoint=False)))
    lengths = np.diff(starts, append=len(x))
    kept = [starts, starts + lengths - 1]
    lowest, highest = (np.repeat(best.reduceat(y, starts), lengths) for best in (np.fmin, np.fmax))
    for is_wanted in (y == lowest, y == highest, np.isnan(y)):
        wanted = np.append(np.flatnonzero(is_wanted), len(x) - 1)
        kept.append(wanted[np.searchsorted(wanted, starts)])
    return np.unique(np.concatenate(kept))


def one_per_cell(x: Array, y: Array, cells: int) -> Indices:
    """One of the points in each cell of a square grid: no outlier is lost."""
    if len(x) <= cells:
        return np.arange(len(x))
    column, row = (((v - v.min()) / (np.ptp(v) or 1) * (cells - 1)).round().astype(np.intp) for v in (x, y))
    owner = np.full(cells * cells, -1)
    owner[column * cells + row] = np.arange(len(x))
    return np.sort(owner[owner >= 0])
