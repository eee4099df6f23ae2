"""Plans the elimination of a step's matrix once per model, so that its cost follows the flows."""

import heapq
import itertools
from collections.abc import Collection, Iterable
from typing import NamedTuple

from agesim.native.records import integers, table
from agesim.native.vectors import WIDTH
from agesim.native.views import Integers, Rows, zero_lanes
from agesim.numerics.block_lu import Matrix, Pivot


class Elimination(NamedTuple):
    blocks: dict[tuple[int, int], int]  # each one's number, by row and column
    pivots: Rows
    neighbours: Integers
    updates: Integers

    def matrix(self) -> Matrix:
        blocks, scratch = zero_lanes(len(self.blocks), WIDTH), zero_lanes(WIDTH)
        return Matrix(**self._asdict() | {"blocks": blocks, "scratch": scratch})


class _Turn(NamedTuple):
    """A variable as it is eliminated, with the rows below it and the columns beside it."""

    variable: int
    is_identity: bool
    rows: list[int]
    columns: list[int]


def plan_elimination(
    size: int, couplings: Iterable[tuple[int, int]], last: Collection[int], most_updates: int
) -> Elimination | None:
    """Least fill first: Markowitz (1957), doi:10.1287/mnsc.3.3.255. Those in `last` may start as zero.

    None if it would take more than so many products of blocks.
    """
    beside: list[set[int]] = [set() for _ in range(size)]
    below: list[set[int]] = [set() for _ in range(size)]
    altered = set(last)

    def fill(pairs: Iterable[tuple[int, int]]) -> None:
        for row, column in pairs:
            if row == column:
                altered.add(row)
            else:
                beside[row].add(column)
                below[column].add(row)

    def cost(variable: int) -> tuple[bool, int, bool, int]:
        return variable in last, len(below[variable]) * len(beside[variable]), variable in altered, variable

    fill(couplings)
    turns: dict[int, _Turn] = {}
    queue = sorted(map(cost, range(size)))
    while queue:
        entry = heapq.heappop(queue)
        if (pivot := entry[-1]) in turns or entry != cost(pivot):
            continue
        rows, columns = sorted(below[pivot]), sorted(beside[pivot])
        if (most_updates := most_updates - len(rows) * len(columns)) < 0:
            return None
        turns[pivot] = _Turn(pivot, pivot not in altered, rows, columns)
        fill(itertools.product(rows, columns))
        for other in {*rows, *columns}:
            beside[other].discard(pivot)
            below[other].discard(pivot)
            heapq.heappush(queue, cost(other))
    return _laid_out(list(turns.values()))


def _laid_out(turns: list[_Turn]) -> Elimination:
    """First each pivot with the blocks below it; then, from the last pivot back, the blocks beside each."""
    lower = [(row, turn.variable) for turn in turns for row in (turn.variable, *turn.rows)]
    upper = [(turn.variable, column) for turn in reversed(turns) for column in turn.columns]
    blocks = {pair: number for number, pair in enumerate(lower + upper)}
    pivots, end = [], len(blocks)
    for variable, is_identity, rows, columns in turns:
        own = blocks[variable, variable]
        pivots.append(Pivot(variable, is_identity, own, own + 1 + len(rows), end - len(columns), end))
        end -= len(columns)
    neighbours = [row for row, _ in lower] + [column for _, column in upper]
    updates = [blocks[pair] for turn in turns for pair in itertools.product(turn.rows, turn.columns)]
    return Elimination(blocks, table(Pivot, pivots), integers(neighbours), integers(updates))
