"""Matrices without negative entries, and the M-matrices s·I − A that go with them.

Elimination without pivoting keeps an M-matrix's zeros and signs exact, and its pivots are all positive just
if s exceeds the spectral radius of A. Berman and Plemmons (1994), doi:10.1137/1.9781611971262.
"""

from typing import Any

import numpy as np

from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import product, row_sums
from agesim.numerics.graphs import Graph, classes
from agesim.numerics.sparse import LARGE, LinearSystems, Sparse, diagonal

HUGE = 1e60  # stands for an infinite stay or slope, so that it can meet a zero
_FEW = 24  # rows; up to here the plainest method is the fastest
_NO_EXIT = 1e-14  # of a diagonal entry: a smaller pivot is what rounding left of zero
_TOLERANCE = 1e-13  # of a spectral radius
_POWER_STEPS, _INVERSE_STEPS = 40, 15  # at most; there are more of the first for a large matrix
_NEGLIGIBLE = 1e-13  # of the largest entry: a negative one this small is rounding
_MOST_SCALING = 1e100  # in one step


def perron_root(matrices: Sparse | Array) -> Array:
    """The spectral radius; where some entries are negative, the largest real part of an eigenvalue."""
    if matrices.shape[1] <= _FEW:
        return _by_eigenvalues(matrices.dense() if isinstance(matrices, Sparse) else matrices)
    if not isinstance(matrices, Sparse):
        rows, columns = np.nonzero(matrices.any(axis=0))
        matrices = Sparse(rows, columns, matrices[:, rows, columns], (matrices.shape[1],) * 2)
    return np.array([_large_root(matrices[k : k + 1]) for k in range(len(matrices))])


def _by_eigenvalues(matrices: Array) -> Array:
    roots: Array = row_sums(row_sums(matrices))
    if matrices.shape[1] > 1:
        finite = np.isfinite(matrices).all(axis=(1, 2))
        roots[finite] = np.linalg.eigvals(matrices[finite]).real.max(axis=1)
    return roots


def _large_root(matrix: Sparse) -> float:
    """That of its largest irreducible part."""
    values = matrix.values[0]
    if not np.isfinite(values).all() or values.min(initial=0.0) < -_NEGLIGIBLE * values.max(initial=0.0):
        return float(_by_eigenvalues(matrix.dense())[0])
    matrix = matrix if (values > 0).all() else matrix.only(values > 0)
    whole = _Bracket(matrix)
    if whole.narrow_by_powers():
        return whole.high
    numbers = Graph(matrix.shape[0], matrix.rows, matrix.columns).components
    if not numbers.any():
        return whole.closed()
    matrix = matrix.only(numbers[matrix.rows] == numbers[matrix.columns])
    best, sums = float(matrix.diagonal().max()), matrix.apply(np.ones((1, len(numbers))))[0]
    for members in classes(numbers, np.ones(len(numbers), bool)):
        if sums[members].max() > best:
            part = matrix.block(members, members)
            best = max(best, float(perron_root(part)[0]))
    return best


class _Bracket:
    """The radius lies between the least and the largest row sum of every diagonal similarity transform.

    Unlike an eigenvalue routine's answer, that holds however far from normal the matrix is.
    """

    def __init__(self, matrix: Sparse) -> None:
        self.matrix, self.ones = matrix, np.ones((1, matrix.shape[0]))
        self.low, self.high = 0.0, np.inf
        self._rescale(self.ones[0])

    @property
    def is_closed(self) -> bool:
        return self.high - self.low <= _TOLERANCE * self.high

    def narrow_by_powers(self) -> bool:
        """The shift keeps a cycle, as of hosts and vectors, from swinging for ever."""
        matrix, vector = self.matrix.matrix(0), self.ones[0]
        for _ in range(0 if self.is_closed else _POWER_STEPS + len(vector) // 4):
            image = matrix @ vector
            vector = np.maximum(image / image.max() + vector / 2, 1 / _MOST_SCALING) / 1.5
        self._rescale(vector)
        return self.is_closed

    def closed(self) -> float:
        """Noda's inverse iteration (1971), doi:10.1007/BF01436087; then bisection by the signs of pivots."""
        for _ in range(_INVERSE_STEPS):
            before = self.high
            self._rescale(
                np.abs(LinearSystems(self._shifted(before * (1 + _TOLERANCE)), self.ones).solve(self.ones)[0])
            )
            if self.is_closed or before - self.high < _TOLERANCE * before:
                break
        trial = self.high * (1 - _TOLERANCE / 2)
        while not self.is_closed:
            if _has_positive_pivots(self._shifted(trial).matrix(0)):
                self.high = trial
            else:
                self.low = trial
            trial = (self.low + self.high) / 2
        return self.high

    def _shifted(self, shift: float) -> Sparse:
        return diagonal(shift * self.ones) + -self.matrix

    def _rescale(self, vector: Array) -> None:
        if not np.isfinite(vector).all():
            return
        matrix, vector = self.matrix, np.maximum(vector / vector.max(), 1 / _MOST_SCALING)
        self.matrix = matrix.with_values(matrix.values * (vector[matrix.columns] / vector[matrix.rows]))
        sums = self.matrix.apply(self.ones)
        self.low, self.high = max(self.low, float(sums.min())), min(self.high, float(sums.max()))


def _has_positive_pivots(matrix: Any) -> bool:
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
            right[:, members] = product(inverse_of_moves(own.dense_block(members, members)), known).clip(
                -HUGE, HUGE
            )
        return right
