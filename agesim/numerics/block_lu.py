"""Gaussian elimination on 8 × 8 blocks, one for each pair of coupled variables.

Rows are exchanged only within a block. That leaves the result independent of the variables'
scales, so a count of 1e-200 keeps its digits beside a count of 1.
"""

from typing import Annotated, NamedTuple

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, Lanes, spread
from agesim.native.views import Integers, LaneRows, LaneRows2, Rows
from agesim.numerics.lanes import LANE


class Pivot(NamedTuple):
    """Its neighbours below are those from `below` up to `beside`, and those beside it go on to `end`."""

    variable: int
    is_identity: int
    below: int
    beside: int
    end: int


class Neighbour(NamedTuple):
    variable: int
    block: int


class Matrix(Struct):
    """A sparse matrix of blocks, with its elimination planned by `plan_elimination`."""

    blocks: LaneRows2  # by block and column; block v is variable v's on the diagonal
    pivots: Annotated[Rows, Pivot]
    neighbours: Annotated[Rows, Neighbour]
    updates: Integers  # the block that each product goes to
    scratch: LaneRows


@compiled
def times(block: LaneRows, vector: Lanes) -> Lanes:
    even = odd = spread(0.0)
    for m in range(0, WIDTH, 2):
        even = even + block[m] * vector[m]
        odd = odd + block[m + 1] * vector[m + 1]
    return even + odd


@compiled
def _invert(block: LaneRows, scratch: LaneRows) -> None:
    """Gauss–Jordan by columns."""
    for m in range(WIDTH):
        scratch[m] = block[m]
        block[m] = m == LANE
    for row in range(WIDTH):
        best = row
        for m in range(row + 1, WIDTH):
            if abs(scratch[m][row]) > abs(scratch[best][row]):
                best = m
        scale = 1.0 / scratch[best][row]
        column, inverse = scratch[best] * scale, block[best] * scale
        scratch[best], block[best] = scratch[row], block[row]
        for m in range(WIDTH):
            factor = scratch[m][row]
            scratch[m], block[m] = scratch[m] - column * factor, block[m] - inverse * factor
        scratch[row], block[row] = column, inverse


@compiled
def factorise(matrix: Matrix) -> None:
    blocks, neighbours = matrix.blocks, matrix.neighbours
    update = 0
    for k in range(len(matrix.pivots)):
        pivot = matrix.pivots[k]
        if not pivot.is_identity:
            _invert(blocks[pivot.variable], matrix.scratch)
            for beside in range(pivot.beside, pivot.end):
                upper = blocks[neighbours[beside].block]
                for m in range(WIDTH):
                    upper[m] = times(blocks[pivot.variable], upper[m])
        for below in range(pivot.below, pivot.beside):
            lower = blocks[neighbours[below].block]
            for beside in range(pivot.beside, pivot.end):
                upper, target = blocks[neighbours[beside].block], blocks[matrix.updates[update]]
                for m in range(WIDTH):
                    target[m] = target[m] - times(lower, upper[m])
                update += 1


@compiled
def solve(matrix: Matrix, vector: LaneRows) -> None:
    blocks, neighbours = matrix.blocks, matrix.neighbours
    for k in range(len(matrix.pivots)):
        pivot = matrix.pivots[k]
        own = vector[pivot.variable]
        own = own if pivot.is_identity else times(blocks[pivot.variable], own)
        vector[pivot.variable] = own
        for below in range(pivot.below, pivot.beside):
            other = neighbours[below].variable
            vector[other] = vector[other] - times(blocks[neighbours[below].block], own)
    for k in range(len(matrix.pivots) - 1, -1, -1):
        pivot = matrix.pivots[k]
        own = vector[pivot.variable]
        for beside in range(pivot.beside, pivot.end):
            own = own - times(blocks[neighbours[beside].block], vector[neighbours[beside].variable])
        vector[pivot.variable] = own
