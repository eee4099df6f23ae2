"""Matrices with few entries, one for each of many problems. Small ones are solved as dense."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import binned, product, solve, times
from agesim.numerics.graphs import Graph

LARGE = 500  # rows; from here on a sparse method repays the import of SciPy's
_CROWDED = 0.05  # a matrix with this share of entries is as good as dense


@dataclass(slots=True)
class Sparse:
    """All have their entries at the same places. Entries at one place add up."""

    rows: Indices
    columns: Indices
    values: Array  # by problem and entry
    shape: tuple[int, int]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, problems: Indices | Flags | slice) -> "Sparse":
        return self.with_values(self.values[problems])

    def __add__(self, other: "Sparse") -> "Sparse":
        return added([self, other])

    def __neg__(self) -> "Sparse":
        return self.with_values(-self.values)

    def with_values(self, values: Array) -> "Sparse":
        return Sparse(self.rows, self.columns, values, self.shape)

    def only(self, entries: Indices | Flags) -> "Sparse":
        return Sparse(self.rows[entries], self.columns[entries], self.values[:, entries], self.shape)

    def pruned(self) -> "Sparse":
        """Without the entries that are zero in all problems."""
        return self.only(np.flatnonzero(self.values.any(axis=0)))

    def block(self, rows: Indices, columns: Indices) -> "Sparse":
        down, across = self._places(rows, columns)
        inside = np.flatnonzero((down < len(rows)) & (across < len(columns)))
        return Sparse(down[inside], across[inside], self.values[:, inside], (len(rows), len(columns)))

    def dense(self) -> Array:
        height, width = self.shape
        flat = binned(self.rows * width + self.columns, self.values, height * width)
        return flat.reshape(len(self), height, width)

    def dense_block(self, rows: Indices, columns: Indices) -> Array:
        down, across = self._places(rows, columns)
        shape = len(rows) + 1, len(columns) + 1
        return Sparse(down, across, self.values, shape).dense()[:, :-1, :-1]

    def diagonal(self) -> Array:
        on = self.rows == self.columns
        return binned(self.rows[on], self.values[:, on], self.shape[0])

    def merged(self) -> "Sparse":
        """With one entry at each place, row by row, and none that is zero in all problems."""
        places, which = np.unique(self.rows * self.shape[1] + self.columns, return_inverse=True)
        whole = Sparse(*np.divmod(places, self.shape[1]), binned(which, self.values, len(places)), self.shape)
        return whole.pruned()

    def apply(self, vectors: Array) -> Array:
        return binned(self.rows, self.values * vectors[:, self.columns], self.shape[0])

    def product(self, matrices: Array) -> Array:
        if self.is_dense:
            return product(self.dense(), matrices)
        return np.array([self.matrix(k) @ matrices[k] for k in range(len(self))])

    def chained(self, inner: "Sparse") -> "Sparse":
        """The product with another. Zero times anything is zero."""
        own, other = equal_pairs(self.columns, inner.rows, self.shape[1])
        values = times(self.values[:, own], inner.values[:, other])
        return Sparse(self.rows[own], inner.columns[other], values, (self.shape[0], inner.shape[1]))

    def where(self, chosen: Flags, others: "Sparse") -> "Sparse":
        """These for the chosen problems, and the others for the rest."""
        if chosen.all() or not chosen.any():
            return self if chosen.all() else others
        own, rest = np.where(chosen[:, None], self.values, 0.0), np.where(chosen[:, None], 0.0, others.values)
        if np.array_equal(self.rows, others.rows) and np.array_equal(self.columns, others.columns):
            return self.with_values(own + rest)
        both = self.with_values(own) + others.with_values(rest)
        return both.pruned()

    @property
    def is_dense(self) -> bool:
        return max(self.shape) < LARGE or len(self.rows) > _CROWDED * self.shape[0] * self.shape[1]

    def matrix(self, problem: int) -> Any:
        """One of them, as NumPy's array or as SciPy's sparse one."""
        if self.is_dense:
            return self[problem : problem + 1].dense()[0]
        from scipy.sparse import csc_array

        return csc_array((self.values[problem], (self.rows, self.columns)), self.shape)

    def _places(self, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
        return places_in(rows, self.shape[0])[self.rows], places_in(columns, self.shape[1])[self.columns]


def places_in(chosen: Indices, size: int) -> Indices:
    """By number, its place among the chosen; one past their end for any other."""
    places = np.full(size, len(chosen))
    places[chosen] = np.arange(len(chosen))
    return places


def equal_pairs(left: Indices, right: Indices, size: int) -> tuple[Indices, Indices]:
    """The places in both of every pair of equal numbers, which are below `size`."""
    order, counts = np.argsort(right, kind="stable"), np.bincount(right, minlength=size)
    own = np.repeat(np.arange(len(left)), counts[left])
    return own, order[np.arange(len(own)) + (np.cumsum(counts)[left] - np.cumsum(counts[left]))[own]]


def added(parts: Sequence[Sparse]) -> Sparse:
    if len(parts) == 1:
        return parts[0]
    rows, columns = np.concatenate([x.rows for x in parts]), np.concatenate([x.columns for x in parts])
    return Sparse(rows, columns, np.concatenate([x.values for x in parts], axis=1), parts[0].shape)


def diagonal(values: Array) -> Sparse:
    every = np.arange(values.shape[1])
    return Sparse(every, every, values, (len(every), len(every)))


class LinearSystems:
    """Square ones, whose unknowns are of about these sizes. A singular one gives NaN."""

    def __init__(self, matrices: Sparse, sizes: Array) -> None:
        self._sizes = sizes
        self._dense = matrices.dense() * sizes[:, None] if matrices.is_dense else None
        if self._dense is None:
            scaled = matrices.with_values(matrices.values * sizes[:, matrices.columns])
            self._factors = [_Factors(scaled[k : k + 1]) for k in range(len(sizes))]

    def solve(self, right: Array) -> Array:
        if self._dense is not None:
            return np.asarray(solve(self._dense, right[..., None])[..., 0] * self._sizes)
        solved = [item.solve(own) for item, own in zip(self._factors, right, strict=True)]
        return np.array(solved) * self._sizes

    def signs(self) -> Array:
        """Of the determinants."""
        if self._dense is not None:
            return np.asarray(np.linalg.slogdet(self._dense).sign)
        return np.array([item.sign() for item in self._factors])


class _Factors:
    def __init__(self, matrix: Sparse) -> None:
        from scipy.sparse.linalg import splu

        self._largest = np.zeros(matrix.shape[0])
        np.maximum.at(self._largest, matrix.rows, np.abs(matrix.values[0]))
        try:
            self._lu: Any = splu(matrix.with_values(matrix.values / self._largest[matrix.rows]).matrix(0))
        except RuntimeError:  # singular
            self._lu = None

    def solve(self, right: Array) -> Array:
        return np.asarray(self._lu.solve(right / self._largest)) if self._lu else np.full_like(right, np.nan)

    def sign(self) -> float:
        if not self._lu:
            return 0.0
        every = np.arange(len(self._largest))
        swaps = len(every) - 1 - Graph(len(every), self._lu.perm_r, self._lu.perm_c).components.max()
        return float((-1) ** swaps * np.sign(self._lu.U.diagonal()).prod())


def full_block(rows: Indices, columns: Indices, values: Array, shape: tuple[int, int]) -> Sparse:
    """The values are by problem, row and column."""
    flat = values.reshape(len(values), len(rows) * len(columns))
    return Sparse(np.repeat(rows, len(columns)), np.tile(columns, len(rows)), flat, shape)
