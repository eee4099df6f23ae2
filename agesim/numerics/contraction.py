"""Sums over one index with constant weights, such as a contact matrix times the infected.

Four rows of weights are kept together, with only the columns in which one of them is not zero. So a dense
matrix runs at the speed of the multiplier, and one of neighbours costs what its entries do.
"""

import math
from typing import NamedTuple

import numpy as np

from agesim.formula.evaluate import Value, like_cells, spread_over
from agesim.formula.groups import cells_of, index_of
from agesim.formula.tree import Node
from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import Lanes, spread, sum_of, where
from agesim.native.views import Integers, Integers2, LaneRows, Reals2
from agesim.numerics.aliases import Array, Indices

_BAND = 4  # rows; their sums fill half of the sixteen registers of AVX2


class Contraction(Struct):
    """Rows and columns are cells of the result and of the body."""

    rows: Integers2  # by band; the last row is repeated to fill it
    starts: Integers  # of each band's columns
    columns: Integers
    weights: Reals2  # by column and row of the band
    copies: Integers2  # for each cell of the axes that only the body has: how far rows and columns move


@compiled
def contract(sums: Contraction, values: LaneRows, source: int, results: LaneRows, target: int) -> None:
    columns, weights = sums.columns, sums.weights
    for copy in range(len(sums.copies)):
        row, column = target + sums.copies[copy, 0], source + sums.copies[copy, 1]
        for band in range(len(sums.rows)):
            first = second = third = fourth = spread(0.0)
            for k in range(sums.starts[band], sums.starts[band + 1]):
                x = values[column + columns[k]]
                first, second = first + x * weights[k, 0], second + x * weights[k, 1]
                third, fourth = third + x * weights[k, 2], fourth + x * weights[k, 3]
            rows = sums.rows[band]
            results[row + rows[0]], results[row + rows[1]] = first, second
            results[row + rows[2]], results[row + rows[3]] = third, fourth
            if math.isnan(sum_of(first + second + third + fourth)):
                for own in range(_BAND):
                    results[row + rows[own]] = _careful_sum(sums, band, own, values, column)


@compiled
def _careful_sum(sums: Contraction, band: int, own: int, values: LaneRows, column: int) -> Lanes:
    """Zero times anything is zero, as in any formula."""
    total = spread(0.0)
    for k in range(sums.starts[band], sums.starts[band + 1]):
        x, weight = values[column + sums.columns[k]], sums.weights[k, own]
        if weight != 0.0:
            total = total + where(x == 0.0, 0.0, x * weight)
    return total


class Matrices(NamedTuple):
    """A contraction's weights by set, row and column. The axes shared with the body give the sets."""

    weights: Array
    rows: Indices  # by set
    columns: Indices
    copies: Indices  # as in `Contraction`


def matrices_of(node: Node, weight_values: Value) -> Matrices:
    (index, weight), (body,) = node.label, node.args
    shared = tuple(axis for axis in weight.axes if axis in body.axes and axis is not index)
    own = tuple(axis for axis in weight.axes if axis not in body.axes and axis is not index)
    passing = tuple(axis for axis in body.axes if axis not in weight.axes and axis is not index)
    sets, size = cells_of(shared), index_of(index).size
    return Matrices(
        weights=spread_over(weight_values, weight.axes, (*shared, *own, index)).reshape(sets, -1, size),
        rows=like_cells(node.axes, (*shared, *own)).reshape(sets, -1),
        columns=like_cells(body.axes, (*shared, index)).reshape(sets, size),
        copies=np.column_stack([like_cells(node.axes, passing), like_cells(body.axes, passing)]),
    )


def planned_contraction(matrices: Matrices) -> Contraction:
    _, rows, size = matrices.weights.shape
    padded = np.minimum(np.arange(-(-rows // _BAND) * _BAND), rows - 1)
    bands = matrices.weights[:, padded].reshape(-1, _BAND, size).transpose(0, 2, 1)
    band, column = np.nonzero(is_used := (bands != 0).any(axis=2))
    return Contraction(
        rows=np.ascontiguousarray(matrices.rows[:, padded]).reshape(-1, _BAND),
        starts=np.append(0, np.cumsum(is_used.sum(axis=1))),
        columns=matrices.columns[band // (len(padded) // _BAND), column],
        weights=np.ascontiguousarray(bands[is_used]),
        copies=matrices.copies,
    )
