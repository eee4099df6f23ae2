"""A large sparse matrix T whose entries are sums of a few functions, reduced to a small dense one.

Rows with few entries are eliminated round by round, as many at once as do not touch each other. That is
planned once. The crowded rows, which a contact matrix fills, take no part: sparse rows stand in for them,
and one product at the end restores them.
"""

from typing import NamedTuple

import numpy as np

from agesim.numerics.aliases import Array, Flags, Indices, Numbers
from agesim.numerics.batched import solve
from agesim.numerics.graphs import marked
from agesim.numerics.sparse import equal_pairs, places_in

_SMALL = 16  # rows: the dense method is then as fast
_CROWDED = 12  # entries of a row
_MOST_PRODUCTS = 64  # for one pivot
_LEAST_GAIN = 0.05  # of the rows, in one round
_CANCELLED = 1e-5  # of its terms: after a smaller pivot too few digits are left


class Summands(NamedTuple):
    """Each adds its coefficient times a function to one entry. Function 0 is the constant 1."""

    rows: Indices
    columns: Indices
    functions: Indices
    coefficients: Array


class Reduced(NamedTuple):
    """By point: det T = exp(logs) · det value. Each has its derivative."""

    value: Numbers
    slope: Numbers
    logs: Numbers
    log_slopes: Numbers

    def logarithm(self) -> tuple[Numbers, Numbers]:
        phase, size = np.linalg.slogdet(self.value)
        slopes = np.trace(solve(self.value, self.slope), axis1=1, axis2=2)
        return self.logs + size + 1j * np.angle(phase), self.log_slopes + slopes


class _SumsByPlace:
    """Adds up the rows of an array that belong to the same place."""

    def __init__(self, places: Indices) -> None:
        self._order = np.argsort(places, kind="stable")
        self.places, self._firsts = np.unique(places[self._order], return_index=True)

    def __call__(self, values: Numbers) -> Numbers:
        sums: Numbers = np.add.reduceat(values[self._order], self._firsts)
        return sums


class _Round:
    """From the entries of a matrix to those of the Schur complement of these pivots."""

    def __init__(self, rows: Indices, columns: Indices, is_pivot: Flags) -> None:
        size, self.unknowns = len(is_pivot), np.flatnonzero(is_pivot)
        in_row, in_column = is_pivot[rows], is_pivot[columns]
        self.pivots, self._kept = np.flatnonzero(in_row & in_column), np.flatnonzero(~in_row & ~in_column)
        lower, upper = np.flatnonzero(in_column & ~in_row), np.flatnonzero(in_row & ~in_column)
        left, right = equal_pairs(columns[lower], rows[upper], size)
        self._left, self._right = lower[left], upper[right]
        self._divisors = self.pivots[places_in(self.unknowns, size)[columns[self._left]]]
        filled = rows[self._left] * size + columns[self._right]
        self._sums = _SumsByPlace(np.append(rows[self._kept] * size + columns[self._kept], filled))
        self.rows, self.columns = np.divmod(self._sums.places, size)

    def __call__(self, value: Numbers, slope: Numbers) -> tuple[Numbers, Numbers]:
        """Both are by entry first."""
        factor, right = -value[self._left] / value[self._divisors], value[self._right]
        change = -(slope[self._left] + factor * slope[self._divisors]) / value[self._divisors]
        slope = self._sums(np.concatenate([slope[self._kept], change * right + factor * slope[self._right]]))
        return self._sums(np.concatenate([value[self._kept], factor * right])), slope


class Reduction:
    def __init__(self, size: int, terms: Summands) -> None:
        is_crowded = np.bincount(terms.rows, minlength=size) > _CROWDED
        terms, weights = _with_stand_ins(size, terms, is_crowded)
        whole = size + weights.shape[1]
        self._terms, self._sums = terms, _SumsByPlace(terms.rows * whole + terms.columns)
        self._diagonal = np.zeros((whole, terms.functions.max() + 1))  # the sizes of its coefficients
        on = terms.rows == terms.columns
        self._diagonal[terms.rows[on], terms.functions[on]] = np.abs(terms.coefficients[on])
        rows, columns = np.divmod(self._sums.places, whole)
        self._rounds, left = list[_Round](), np.arange(whole) < size
        while left.sum() > _SMALL:
            is_pivot = _apart(rows, columns, left & (self._diagonal[:, 0] != 0))
            if is_pivot.sum() < _LEAST_GAIN * left.sum():
                break
            self._rounds.append(last := _Round(rows, columns, is_pivot))
            rows, columns, left = last.rows, last.columns, left & ~is_pivot
        self.size, places = int(left.sum()), places_in(np.flatnonzero(left), whole)
        self._crowded, self._is_own = places[np.flatnonzero(is_crowded)], rows < size
        self._own = places[rows[self._is_own]], places[columns[self._is_own]]
        # Each column of the crowded rows is a few weights times the entries that the stand-ins have there.
        entries = np.flatnonzero(~self._is_own)
        entries = entries[np.argsort(columns[entries], kind="stable")]
        ranks = np.arange(len(entries)) - np.searchsorted(columns[entries], columns[entries])
        self._entries = np.zeros((self.size, ranks.max(initial=0) + 1), np.intp)
        self._weights = np.zeros((self.size, len(weights), self._entries.shape[1]))
        self._entries[places[columns[entries]], ranks] = entries
        self._weights[places[columns[entries]], :, ranks] = weights[:, rows[entries] - size].T

    def reduced(self, values: Numbers, slopes: Numbers) -> tuple[Reduced, Flags]:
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
        return Reduced(self._dense(value), self._dense(slope), logs, changes), is_sure

    def _dense(self, entries: Numbers) -> Numbers:
        dense = np.zeros((self.size, self.size, entries.shape[1]), complex)
        dense[self._own] = entries[self._is_own]
        crowded = (self._weights @ entries[self._entries].view(float)).view(complex)
        dense[self._crowded] = crowded.swapaxes(0, 1)
        return np.ascontiguousarray(dense.transpose(2, 0, 1))


def _apart(rows: Indices, columns: Indices, allowed: Flags) -> Flags:
    """Cheap pivots of which none is in another's row."""
    size = len(allowed)
    products = (np.bincount(rows, minlength=size) - 1) * (np.bincount(columns, minlength=size) - 1)
    touches, free, chosen = np.zeros((size, size), bool), allowed & (products <= _MOST_PRODUCTS), []
    touches[rows, columns] = touches[columns, rows] = True
    for k in np.argsort(products, kind="stable").tolist():
        if free[k]:
            chosen.append(k)
            free &= ~touches[k]
    return marked(chosen, size)


def _with_stand_ins(size: int, terms: Summands, is_crowded: Flags) -> tuple[Summands, Array]:
    """The crowded rows are weights × new rows, each of which holds one function in one column."""
    moved = is_crowded[terms.rows]
    pairs, which = np.unique(terms.functions[moved] * size + terms.columns[moved], return_inverse=True)
    weights = np.zeros((is_crowded.sum(), len(pairs)))
    weights[(np.cumsum(is_crowded) - 1)[terms.rows[moved]], which] = terms.coefficients[moved]
    functions, columns = np.divmod(pairs, size)
    added = size + np.arange(len(pairs)), columns, functions, np.ones(len(pairs))
    return Summands(*(np.append(old[~moved], new) for old, new in zip(terms, added, strict=True))), weights
