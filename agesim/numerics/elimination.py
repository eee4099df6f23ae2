"""Plans the elimination of a step's matrix once per model, so that its cost follows the flows."""

import heapq
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from agesim.native.records import integers, table
from agesim.native.vectors import WIDTH
from agesim.native.views import Integers, Rows
from agesim.numerics.block_lu import Matrix, Neighbour, Pivot


class Elimination(NamedTuple):
    blocks: dict[tuple[int, int], int]  # each one's number, by row and column
    pivots: Rows
    neighbours: Rows
    updates: Integers

    def matrix(self) -> Matrix:
        blocks, scratch = np.zeros((len(self.blocks), WIDTH, WIDTH)), np.zeros((WIDTH, WIDTH))
        return Matrix(**self._asdict() | {"blocks": blocks, "scratch": scratch})


def plan_elimination(
    size: int, couplings: Iterable[tuple[int, int]], last: Collection[int], most_updates: int
) -> Elimination | None:
    """Least fill first: Markowitz (1957), doi:10.1287/mnsc.3.3.255. Those in `last` may start as zero.

    None if it would take more than so many products of blocks.
    """
    blocks = {(variable, variable): variable for variable in range(size)}
    beside: list[set[int]] = [set() for _ in range(size)]
    below: list[set[int]] = [set() for _ in range(size)]
    altered = set(last)

    def block(row: int, column: int) -> int:
        if row == column:
            altered.add(row)
        else:
            beside[row].add(column)
            below[column].add(row)
        return blocks.setdefault((row, column), len(blocks))

    def cost(variable: int) -> tuple[bool, int, bool, int]:
        return variable in last, len(below[variable]) * len(beside[variable]), variable in altered, variable

    for row, column in couplings:
        block(row, column)
    pivots: list[Pivot] = []
    neighbours: list[Neighbour] = []
    updates: list[int] = []
    queue, pending = sorted(map(cost, range(size))), set(range(size))
    while queue:
        entry = heapq.heappop(queue)
        if (pivot := entry[-1]) not in pending or entry != cost(pivot):
            continue
        pending.remove(pivot)
        rows, columns, first = sorted(below[pivot]), sorted(beside[pivot]), len(neighbours)
        if len(updates) + len(rows) * len(columns) > most_updates:
            return None
        neighbours += [Neighbour(row, blocks[row, pivot]) for row in rows]
        neighbours += [Neighbour(column, blocks[pivot, column]) for column in columns]
        pivots.append(Pivot(pivot, pivot not in altered, first, first + len(rows), len(neighbours)))
        updates += [block(row, column) for row in rows for column in columns]
        for other in {*rows, *columns}:
            beside[other].discard(pivot)
            below[other].discard(pivot)
            heapq.heappush(queue, cost(other))
    return Elimination(blocks, table(Pivot, pivots), table(Neighbour, neighbours), integers(updates))
