"""The spectral radius of matrices without negative entries."""

from typing import Any

import numpy as np

from agesim.numerics.aliases import Array
from agesim.numerics.batched import row_sums
from agesim.numerics.graphs import Graph, classes
from agesim.numerics.m_matrices import has_positive_pivots
from agesim.numerics.rounding import EPSILON
from agesim.numerics.sparse import LinearSystems, Sparse, diagonal

_FEW = 24  # rows; up to here an eigenvalue routine is the fastest
_TOLERANCE = 1e-13
_ROUGH = 1e-4  # times the square of its distance from 1: enough of a radius for a search for 1
_KRYLOV_STEPS, _POWER_STEPS, _INVERSE_STEPS = 20, 3, 15
_ROWS_PER_RESTART = 60  # so many restarts cost about as much as the factorisations that they may save
_NEGLIGIBLE = 1e-13  # of the largest entry: a negative one this small is rounding
_LEAST_SHARE = 1e-100  # of a vector's largest entry, in one step


def perron_root(matrices: Sparse | Array, guesses: Array | None = None) -> Array:
    """Where some entries are negative, the largest real part of an eigenvalue.

    A search for the radius 1 gives positive guesses at the eigenvectors, which are improved in place.
    A large matrix's radius is then only rough where it is far from 1.
    """
    if matrices.shape[1] <= _FEW:
        return _by_eigenvalues(matrices.dense() if isinstance(matrices, Sparse) else matrices)
    if not isinstance(matrices, Sparse):
        rows, columns = np.nonzero(matrices.any(axis=0))
        matrices = Sparse(rows, columns, matrices[:, rows, columns], (matrices.shape[1],) * 2)
    every = range(len(matrices))
    return np.array(
        [_large_root(matrices[k : k + 1], None if guesses is None else guesses[k]) for k in every]
    )


def _by_eigenvalues(matrices: Array) -> Array:
    roots: Array = row_sums(row_sums(matrices))
    if matrices.shape[1] > 1:
        finite = np.isfinite(matrices).all(axis=(1, 2))
        roots[finite] = np.linalg.eigvals(matrices[finite]).real.max(axis=1)
    return roots


def _large_root(matrix: Sparse, guess: Array | None) -> float:
    """That of its largest irreducible part."""
    values = matrix.values[0]
    if not np.isfinite(values).all() or values.min(initial=0.0) < -_NEGLIGIBLE * values.max(initial=0.0):
        return float(_by_eigenvalues(matrix.dense())[0])
    matrix = matrix if (values > 0).all() else matrix.only(values > 0)
    whole = _Bracket(matrix, guess)
    if whole.narrow_by_products():
        return whole.high
    numbers = Graph(matrix.shape[0], matrix.rows, matrix.columns).components
    if not numbers.any():
        return whole.closed()
    matrix = matrix.only(numbers[matrix.rows] == numbers[matrix.columns])
    best, sums = float(matrix.diagonal().max()), matrix.apply(np.ones((1, len(numbers))))[0]
    for members in classes(numbers, np.ones(len(numbers), bool)):
        if sums[members].max() > best:
            best = max(best, float(perron_root(matrix.block(members, members))[0]))
    return best


class _Bracket:
    """For any positive vector x, the radius lies between the least and the largest of Ax / x.

    Unlike an eigenvalue routine's answer, that holds however far from normal the matrix is.
    """

    def __init__(self, matrix: Sparse, guess: Array | None) -> None:
        self.matrix, self.ones, self.is_search = matrix, np.ones((1, matrix.shape[0])), guess is not None
        self.vector = np.ones(matrix.shape[0]) if guess is None else guess
        self.low, self.high = 0.0, np.inf

    @property
    def is_closed(self) -> bool:
        away = min(max(self.low - 1, 1 - self.high, 0.0), 1.0) if self.is_search else 0.0
        return self.high - self.low <= max(_TOLERANCE, _ROUGH * away**2) * self.high < np.inf

    def narrow_by_products(self) -> bool:
        """Arnoldi's method, restarted in units of the best vector, so that its small entries count too."""
        matrix, vector = self.matrix.matrix(0), self.vector.copy()
        for _ in range(3 + len(vector) // _ROWS_PER_RESTART):
            ratios = matrix @ vector / vector
            if ratios.max() <= self.high:
                self.vector[:] = vector
            if self._admit(ratios) or not ratios.all():
                break
            vector = vector * _leading_ritz_vector(matrix, vector)
            for _ in range(_POWER_STEPS):
                vector = _positive(matrix @ _positive(vector))
        return self.is_closed

    def closed(self) -> float:
        """Noda's inverse iteration (1971), doi:10.1007/BF01436087; then bisection by the signs of pivots."""
        self._rescale(self.vector)
        for _ in range(_INVERSE_STEPS):
            before = self.high
            systems = LinearSystems(self._shifted(before * (1 + _TOLERANCE)), self.ones)
            if np.isfinite(change := np.abs(systems.solve(self.ones)[0])).all():
                self._rescale(_positive(change))
                self.vector[:] = _positive(self.vector * _positive(change))
            if self.is_closed or before - self.high < _TOLERANCE * before:
                break
        trial = self.high * (1 - _TOLERANCE / 2)
        while not self.is_closed and self.low < trial < self.high:
            if has_positive_pivots(self._shifted(trial).matrix(0)):
                self.high = trial
            else:
                self.low = trial
            trial = (self.low + self.high) / 2
        return self.high

    def _shifted(self, shift: float) -> Sparse:
        return diagonal(shift * self.ones) + -self.matrix

    def _rescale(self, vector: Array) -> None:
        """The matrix takes the vector in, which may therefore span any number of decades."""
        matrix = self.matrix
        self.matrix = matrix.with_values(matrix.values * (vector[matrix.columns] / vector[matrix.rows]))
        self._admit(self.matrix.apply(self.ones))

    def _admit(self, ratios: Array) -> bool:
        self.low, self.high = max(self.low, float(ratios.min())), min(self.high, float(ratios.max()))
        return self.is_closed


def _positive(vector: Array) -> Array:
    return np.asarray(np.fmax(vector / vector.max(), _LEAST_SHARE))


def _leading_ritz_vector(matrix: Any, units: Array) -> Array:
    """Of the matrix in these units, from a vector of ones."""
    basis, upper = np.zeros((_KRYLOV_STEPS + 1, len(units))), np.zeros((_KRYLOV_STEPS + 1, _KRYLOV_STEPS))
    basis[0] = len(units) ** -0.5
    for k in range(_KRYLOV_STEPS):
        image = matrix @ (basis[k] * units) / units
        for _ in range(2):  # once leaves too much rounding
            parts = basis[: k + 1] @ image
            image -= parts @ basis[: k + 1]
            upper[: k + 1, k] += parts
        upper[k + 1, k] = np.sqrt(image @ image)
        if not upper[k + 1, k] > EPSILON * np.abs(upper[: k + 1, k]).max():
            break
        basis[k + 1] = image / upper[k + 1, k]
    if not np.isfinite(upper).all():
        return np.asarray(basis[0])
    values, vectors = np.linalg.eig(upper[: k + 1, : k + 1])
    return np.asarray(np.abs(vectors[:, values.real.argmax()] @ basis[: k + 1]))
