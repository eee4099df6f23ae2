"""Matrices s·I − A, where A has no negative entries.

Elimination without pivoting keeps their zeros and signs exact, and its pivots are all positive just if s
exceeds the spectral radius of A. Berman and Plemmons (1994), doi:10.1137/1.9781611971262.
"""

from typing import Any

import numpy as np

from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import product
from agesim.numerics.graphs import Graph, classes
from agesim.numerics.sparse import LARGE, Sparse

HUGE = 1e60  # stands for an infinite stay or slope, so that it can meet a zero
_FEW = 24  # rows that are eliminated one by one
_NO_EXIT = 1e-14  # of a diagonal entry: a smaller pivot is what rounding left of zero


def inverse_of_moves(matrices: Array, most: float = HUGE) -> Array:
    """Of M-matrices. A pivot that is not positive means that some never leave: what they reach is huge."""
    rounding = _NO_EXIT * max(1.0, matrices.shape[1] / _FEW)
    return _inverse(matrices, rounding * np.abs(np.diagonal(matrices, axis1=1, axis2=2)), most)


def _inverse(matrices: Array, least_pivots: Array, most: float) -> Array:
    """By halves, and at last by Gauss–Jordan."""
    size = matrices.shape[1]
    if size > _FEW:
        top, rest = slice(size // 2), slice(size // 2, None)
        first = _inverse(matrices[:, top, top], least_pivots[:, top], most)
        right, left = product(first, matrices[:, top, rest]), product(matrices[:, rest, top], first)
        schur = matrices[:, rest, rest] - product(matrices[:, rest, top], right)
        last = _inverse(schur, least_pivots[:, rest], most)
        upper, lower = -product(right, last).clip(-most, most), -product(last, left)
        return np.asarray(np.block([[first - product(upper, left), upper], [lower, last]]).clip(-most, most))
    work = np.concatenate([matrices, np.broadcast_to(np.eye(size), matrices.shape)], axis=2)
    for k in range(size):
        pivot = work[:, k, k]
        pivot = np.where(pivot <= least_pivots[:, k], 1 / HUGE, pivot)
        row = (work[:, k] / pivot[:, None]).clip(-most * HUGE, most * HUGE)
        work -= work[:, :, k, None] * row[:, None]
        work[:, k] = row
    return work[:, :, size:].clip(-most, most)


class Moves:
    """Linear systems of M-matrices, with `inverse_of_moves` for a meaning."""

    def __init__(self, matrices: Sparse) -> None:
        self._matrices = matrices if matrices.shape[0] < LARGE else matrices.merged()
        self._inverse = inverse_of_moves(matrices.dense()) if matrices.shape[0] < LARGE else None

    def columns(self, chosen: Indices) -> Array:
        """Of the inverses."""
        if self._inverse is not None:
            return self._inverse[:, :, chosen]
        units = np.zeros((len(self._matrices), self._matrices.shape[0], len(chosen)))
        units[:, chosen, np.arange(len(chosen))] = 1.0
        return self.solve(units)

    def solve(self, right: Array) -> Array:
        """A large one is solved part by part, and overwrites `right`."""
        if self._inverse is not None:
            return product(self._inverse, right)
        matrices, size = self._matrices, self._matrices.shape[0]
        numbers = Graph(size, matrices.rows, matrices.columns).components
        matrices = matrices.only(np.argsort(numbers[matrices.rows], kind="stable"))
        ends = np.searchsorted(numbers[matrices.rows], np.arange(size + 1))
        for members in sorted(classes(numbers, np.ones(size, bool)), key=lambda own: numbers[own[0]]):
            own = matrices.only(np.arange(*ends[numbers[members[0]] + np.arange(2)]))
            earlier = np.setdiff1d(own.columns, members)
            known = right[:, members] - product(own.dense_block(members, earlier), right[:, earlier])
            inverse = inverse_of_moves(own.dense_block(members, members))
            right[:, members] = product(inverse, known).clip(-HUGE, HUGE)
        return right


def has_positive_pivots(matrix: Any) -> bool:
    if not isinstance(matrix, np.ndarray):
        from scipy.sparse.linalg import splu

        try:
            factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:  # singular
            return False
        return bool((factors.U.diagonal() > 0).all())
    matrix = matrix.copy()
    for first in range(0, len(matrix), _FEW):
        stop = min(first + _FEW, len(matrix))
        for k in range(first, stop):
            if not matrix[k, k] > 0:
                return False
            matrix[k + 1 :, k] /= matrix[k, k]
            matrix[k + 1 :, k + 1 : stop] -= matrix[k + 1 :, k, None] * matrix[k, k + 1 : stop]
            matrix[k + 1 : stop, stop:] -= matrix[k + 1 : stop, k, None] * matrix[k, stop:]
        matrix[stop:, stop:] -= matrix[stop:, first:stop] @ matrix[first:stop, stop:]
    return True
