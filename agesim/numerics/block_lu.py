"""Gaussian elimination on 8 × 8 blocks, one for each pair of coupled variables.

Rows are exchanged only within a block. That leaves the result independent of the variables'
scales, so a count of 1e-200 keeps its digits beside a count of 1.
"""

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread
from agesim.native.views import LaneRows
from agesim.numerics.polynomials import LANE
from agesim.solver.radau.state import Matrix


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
        if not pivot[1]:
            _invert(blocks[pivot[0]], matrix.scratch)
            for beside in range(pivot[3], pivot[4]):
                upper = blocks[neighbours[beside, 1]]
                for m in range(WIDTH):
                    upper[m] = times(blocks[pivot[0]], upper[m])
        for below in range(pivot[2], pivot[3]):
            lower = blocks[neighbours[below, 1]]
            for beside in range(pivot[3], pivot[4]):
                upper, target = blocks[neighbours[beside, 1]], blocks[matrix.updates[update]]
                for m in range(WIDTH):
                    target[m] = target[m] - times(lower, upper[m])
                update += 1


@compiled
def solve(matrix: Matrix, vector: LaneRows) -> None:
    blocks, neighbours = matrix.blocks, matrix.neighbours
    for k in range(len(matrix.pivots)):
        pivot = matrix.pivots[k]
        own = vector[pivot[0]] if pivot[1] else times(blocks[pivot[0]], vector[pivot[0]])
        vector[pivot[0]] = own
        for below in range(pivot[2], pivot[3]):
            other = neighbours[below, 0]
            vector[other] = vector[other] - times(blocks[neighbours[below, 1]], own)
    for k in range(len(matrix.pivots) - 1, -1, -1):
        pivot = matrix.pivots[k]
        own = vector[pivot[0]]
        for beside in range(pivot[3], pivot[4]):
            own = own - times(blocks[neighbours[beside, 1]], vector[neighbours[beside, 0]])
        vector[pivot[0]] = own
