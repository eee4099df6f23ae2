"""Numerics on many independent problems, one per row. No row's result depends on another, to the last bit."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from agesim.numerics.aliases import Array, Indices, Numbers

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def quietly(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A row that fails carries NaN until it is reported, so NumPy has nothing to warn of."""

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return wrapped


def indices(items: Any) -> Indices:
    return np.array(list(items), dtype=np.intp)


def row_sums(values: Numbers) -> Numbers:
    """Over the last axis. The order of a sum follows the layout in memory, so that is fixed first."""
    sums: Numbers = np.ascontiguousarray(values).sum(axis=-1)
    return sums


def product(left: Numbers, right: Numbers) -> Numbers:
    result: Numbers = np.ascontiguousarray(left) @ np.ascontiguousarray(right)
    return result


def times(left: Numbers, right: Numbers) -> Numbers:
    """Zero times anything is zero, as in formulas."""
    return np.where((left == 0) | (right == 0), 0.0, left * right)


def block(matrices: Numbers, rows: Indices, columns: Indices) -> Numbers:
    return matrices[:, rows[:, None], columns]


def solve(matrices: Numbers, right: Numbers) -> Numbers:
    """Linear systems with their equations scaled alike; NaN for a singular one."""
    scale = 1 / np.abs(matrices).max(axis=2, keepdims=True, initial=0.0)
    matrices, right = matrices * scale, right * scale
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.slogdet(matrices).sign) > 0)
        matrices[singular], right[singular] = np.eye(matrices.shape[1]), np.nan
        return np.linalg.solve(matrices, right)


def perron_root(matrices: Array) -> Array:
    """The spectral radius of matrices without negative entries."""
    if matrices.shape[1] <= 1:
        return row_sums(row_sums(matrices))
    finite = np.isfinite(matrices).all(axis=(1, 2))
    roots = row_sums(row_sums(matrices))
    roots[finite] = np.linalg.eigvals(matrices[finite]).real.max(axis=1)
    return roots


def distinct(table: Numbers) -> tuple[Indices, Indices]:
    """One index for each different row, and for every row the place of its like among those."""
    varying = np.ascontiguousarray(table[:, (table != table[:1]).any(axis=0)])
    if not varying.size:
        return np.zeros(min(len(table), 1), np.intp), np.zeros(len(table), np.intp)
    keys = varying if varying.shape[1] == 1 else varying.view(f"V{varying[0].nbytes}")
    return np.unique(keys.ravel(), return_index=True, return_inverse=True)[1:]


def alike(table: Numbers) -> Iterator[Indices]:
    """The indices of equal rows, set by set."""
    firsts, which = distinct(table)
    if len(firsts):
        yield from np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])


class Sums:
    """A sparse linear map: each entry (place, column, factor) adds factor × column to that place."""

    def __init__(self, entries: Sequence[tuple[int, int, float]], size: int) -> None:
        table = np.array(sorted(entries), dtype=float).reshape(-1, 3)
        self._places, self._starts = np.unique(table[:, 0].astype(np.intp), return_index=True)
        self._columns, self._factors, self._size = table[:, 1].astype(np.intp), table[:, 2], size

    def __call__(self, values: Numbers) -> Array:
        sums = np.zeros((len(values), self._size))
        if len(self._places):
            parts = np.ascontiguousarray(values[:, self._columns] * self._factors)
            sums[:, self._places] = np.add.reduceat(parts, self._starts, axis=1)
        return sums
