"""Numerics on many independent problems, one per row. No row's result depends on another, to the last bit."""

import functools
from collections.abc import Callable, Iterator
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


def powers(x: Array, count: int) -> Array:
    """From the 0th on, along a new last axis. `**` and `np.vander` take several times as long."""
    found = np.ones((count, *x.shape))
    for k in range(1, count):
        np.multiply(found[k - 1], x, out=found[k])
    return np.moveaxis(found, 0, -1)


def times(left: Numbers, right: Numbers) -> Numbers:
    """Zero times anything is zero, as in formulas."""
    return np.where((left == 0) | (right == 0), 0.0, left * right)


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


def binned(places: Indices, values: Numbers, size: int) -> Array:
    """By row, the sum of the values that belong to each place."""
    count = len(values)
    if count != 1:
        places = (places + size * np.arange(count)[:, None]).ravel()
    return np.bincount(places, values.ravel(), count * size).astype(float, copy=False).reshape(count, size)
