"""Gaussian elimination on 8 × 8 blocks, one for each pair of coupled variables.

Rows are exchanged only within a block. That leaves the result independent of the variables'
scales, so a count of 1e-200 keeps its digits beside a count of 1.
"""

from typing import Annotated, NamedTuple

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, Lanes, spread
from agesim.native.views import Integers, LaneRows, LaneRows2, Rows, prefetch
from agesim.numerics.lanes import LANE

AHEAD = 24  # blocks; they are asked for so long before their turn


class Pivot(NamedTuple):
    """Its own block is followed by those below it, up to `below_end`. Those beside it lie elsewhere."""

    variable: int
    is_identity: int
    block: int
    below_end: int
    beside: int
    beside_end: int


class Matrix(Struct):
    """The identity plus a sparse matrix of blocks, with its elimination planned by `plan_elimination`.

    They lie in the order in which a solve reads them, since a large matrix does not fit the cache.
    """

    blocks: LaneRows2  # by block and column
    pivots: Annotated[Rows, Pivot]
    neighbours: Integers  # by block: its variable other than the pivot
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
    """The inverse of 1 + block, by Gauss–Jordan on columns."""
    for m in range(WIDTH):
        scratch[m] = block[m] + (m == LANE)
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
    blocks, update = matrix.blocks, 0
    for k in range(len(matrix.pivots)):
        pivot = matrix.pivots[k]
        for block in range(pivot.block, pivot.below_end):
            prefetch(blocks, block + AHEAD)
        for block in range(pivot.beside, pivot.beside_end):
            prefetch(blocks, block - AHEAD)
        if not pivot.is_identity:
            _invert(blocks[pivot.block], matrix.scratch)
            for beside in range(pivot.beside, pivot.beside_end):
                for m in range(WIDTH):
                    blocks[beside, m] = times(blocks[pivot.block], blocks[beside, m])
        for below in range(pivot.block + 1, pivot.below_end):
            for beside in range(pivot.beside, pivot.beside_end):
                target = blocks[matrix.updates[update]]
                for m in range(WIDTH):
                    target[m] = target[m] - times(blocks[below], blocks[beside, m])
                update += 1


@compiled
def solve(matrix: Matrix, vector: LaneRows) -> None:
    blocks, neighbours = matrix.blocks, matrix.neighbours
    for k in range(len(matrix.pivots)):
        pivot = matrix.pivots[k]
        own = vector[pivot.variable]
        own = own if pivot.is_identity else times(blocks[pivot.block], own)
        vector[pivot.variable] = own
        prefetch(blocks, pivot.block + AHEAD)
        for below in range(pivot.block + 1, pivot.below_end):
            prefetch(blocks, below + AHEAD)
            vector[neighbours[below]] = vector[neighbours[below]] - times(blocks[below], own)
    for k in range(len(matrix.pivots) - 1, -1, -1):
        pivot = matrix.pivots[k]
        own = vector[pivot.variable]
        for beside in range(pivot.beside, pivot.beside_end):
            prefetch(blocks, beside + AHEAD)
            own = own - times(blocks[beside], vector[neighbours[beside]])
        vector[pivot.variable] = own
