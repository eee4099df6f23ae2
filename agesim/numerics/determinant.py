"""log det T and its derivative, for a large sparse T whose entries are sums of a few functions.

Unknowns that do not touch each other have a diagonal block, and are eliminated together at little cost.
That is planned once. Only what remains is factorised as a dense matrix.
"""

from typing import NamedTuple

import numpy as np

from agesim.numerics.aliases import Array, Flags, Indices, Numbers
from agesim.numerics.batched import solve
from agesim.numerics.graphs import marked
from agesim.numerics.sparse import equal_pairs, places_in

_SMALL = 16  # rows: the dense method is then as fast
_MOST_PRODUCTS = 4  # for one pivot, in rows of the matrix
_LEAST_GAIN = 0.1  # of the rows, in one round
_CANCELLED = 1e-5  # of its terms: after a smaller pivot too few digits are left


class Terms(NamedTuple):
    """Each adds its coefficient times a function to one entry. Function 0 is the constant 1."""

    rows: Indices
    columns: Indices
    functions: Indices
    coefficients: Array


def dense_logarithm(value: Numbers, slope: Numbers) -> tuple[Numbers, Numbers]:
    """From T and its derivative."""
    phase, size = np.linalg.slogdet(value)
    return size + 1j * np.angle(phase), np.trace(solve(value, slope), axis1=1, axis2=2)


class _Sums:
    """Adds up rows that belong to the same place. Most are alone, so it goes layer by layer."""

    def __init__(self, places: Indices) -> None:
        self.places, firsts, which = np.unique(places, return_index=True, return_inverse=True)
        self._firsts, self._layers = firsts, list[tuple[Indices, Indices]]()
        left = np.flatnonzero(~marked(firsts, len(places)))
        while len(left):
            targets, firsts = np.unique(which[left], return_index=True)
            self._layers.append((targets, left[firsts]))
            left = np.delete(left, firsts)

    def __call__(self, values: Numbers) -> Numbers:
        sums = values[self._firsts]
        for targets, sources in self._layers:
            sums[targets] += values[sources]
        return sums


class _Round:
    """From the entries of a matrix to those of the Schur complement of these pivots."""

    def __init__(self, rows: Indices, columns: Indices, is_pivot: Flags) -> None:
        size, self.unknowns = len(is_pivot), np.flatnonzero(is_pivot)
        in_row, in_column = is_pivot[rows], is_pivot[columns]
        self.pivots, self._kept = np.flatnonzero(in_row & in_column), np.flatnonzero(~in_row & ~in_column)
        self._lower, upper = np.flatnonzero(in_column & ~in_row), np.flatnonzero(in_row & ~in_column)
        self._divisors = places_in(self.unknowns, size)[columns[self._lower]]
        self._left, right = equal_pairs(columns[self._lower], rows[upper], size)
        self._right = upper[right]
        filled = rows[self._lower[self._left]] * size + columns[self._right]
        self._sums = _Sums(np.append(rows[self._kept] * size + columns[self._kept], filled))
        self.rows, self.columns = np.divmod(self._sums.places, size)

    def __call__(self, value: Numbers, slope: Numbers) -> tuple[Numbers, Numbers]:
        """Both are by entry first."""
        inverse = (-1 / value[self.pivots])[self._divisors]
        factor = value[self._lower] * inverse
        change = ((slope[self._lower] + factor * slope[self.pivots][self._divisors]) * inverse)[self._left]
        factor, right = factor[self._left], value[self._right]
        slope = self._sums(np.concatenate([slope[self._kept], change * right + factor * slope[self._right]]))
        return self._sums(np.concatenate([value[self._kept], factor * right])), slope


class Determinant:
    def __init__(self, size: int, terms: Terms) -> None:
        self._terms, self._sums = terms, _Sums(terms.rows * size + terms.columns)
        self._diagonal = np.zeros((size, terms.functions.max() + 1))  # the sizes of its coefficients
        on = terms.rows == terms.columns
        self._diagonal[terms.rows[on], terms.functions[on]] = np.abs(terms.coefficients[on])
        rows, columns = np.divmod(self._sums.places, size)
        self._rounds, left = list[_Round](), np.ones(size, bool)
        while left.sum() > _SMALL:
            is_pivot = _apart(
                rows, columns, left & (self._diagonal[:, 0] != 0), _MOST_PRODUCTS * int(left.sum())
            )
            if is_pivot.sum() < _LEAST_GAIN * left.sum():
                break
            self._rounds.append(last := _Round(rows, columns, is_pivot))
            rows, columns, left = last.rows, last.columns, left & ~is_pivot
        self._left, places = int(left.sum()), places_in(np.flatnonzero(left), size)
        self._places = places[rows] * self._left + places[columns]
        self.entries = max(len(terms.rows), self._left**2)

    def logarithm(self, values: Numbers, slopes: Numbers) -> tuple[Numbers, Numbers, Flags]:
        """From the functions and their slopes, by point. It is not sure where a pivot nearly vanishes."""
        terms, count = self._terms, len(values)
        value, slope = (
            self._sums(x.T[terms.functions] * terms.coefficients[:, None]) for x in (values, slopes)
        )
        sizes = self._diagonal @ np.abs(values[:, : self._diagonal.shape[1]]).T
        logs, changes, is_sure = np.zeros(count, complex), np.zeros(count, complex), np.ones(count, bool)
        for step in self._rounds:
            pivots = value[step.pivots]
            is_sure &= (np.abs(pivots) > _CANCELLED * sizes[step.unknowns]).all(axis=0)
            logs += np.log(pivots).sum(axis=0)
            changes += (slope[step.pivots] / pivots).sum(axis=0)
            value, slope = step(value, slope)
        dense = np.zeros((2, count, self._left**2), complex)
        dense[0][:, self._places], dense[1][:, self._places] = value.T, slope.T
        log, change = (
            dense_logarithm(*dense.reshape(2, count, self._left, self._left)) if self._left else (0, 0)
        )
        return logs + log, changes + change, is_sure


def _apart(rows: Indices, columns: Indices, allowed: Flags, most_products: int) -> Flags:
    """Cheap pivots of which none is in another's row."""
    size = len(allowed)
    products = (np.bincount(rows, minlength=size) - 1) * (np.bincount(columns, minlength=size) - 1)
    touches, free, chosen = np.zeros((size, size), bool), allowed & (products <= most_products), []
    touches[rows, columns] = touches[columns, rows] = True
    for k in np.argsort(products, kind="stable").tolist():
        if free[k]:
            chosen.append(k)
            free &= ~touches[k]
    return marked(chosen, size)
