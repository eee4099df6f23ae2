"""The instructions of a tape, and the reuse of registers that none of them will read again."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from agesim.formula.tree import Op


class Instruction(NamedTuple):
    """From one cell to the next, each operand moves on by its step: 1, or 0 if all cells share it."""

    op: int
    target: int
    cells: int
    x: int = 0  # registers; of an integral, its limits
    x_step: int = 0
    y: int = 0
    y_step: int = 0
    extra: int = 0  # a third register; or the number of a curve, a scope, a contraction or a first source
    extra_step: int = 0

    @property
    def operands(self) -> dict[str, int]:
        """The registers at which it begins to read, by field."""
        return {"x": self.x, "y": self.y} | ({"extra": self.extra} if self.op == Op.WHERE else {})


def with_registers_reused(
    code: Sequence[Instruction], entries: Iterable[int], results: Iterable[int]
) -> list[Instruction]:
    """The same instructions, using so few registers for their many cells that these stay in the cache.

    The tape may be run from any of the `entries`. So a value that is read beyond one keeps its
    registers, as do those that hold any of the `results`.
    """
    targets, entries = [item.target for item in code], sorted(entries)

    def writer_of(register: int) -> int | None:
        k = bisect(targets, register) - 1
        return k if k >= 0 and code[k].cells > 1 and register < targets[k] + code[k].cells else None

    last_readers = {writer_of(x): k for k, item in enumerate(code) for x in item.operands.values()}
    kept, last_read_by = set(map(writer_of, results)), defaultdict[int, list[int]](list)
    for writer, reader in last_readers.items():
        if writer is not None and writer not in kept and bisect(entries, writer) == bisect(entries, reader):
            last_read_by[reader].append(writer)
    passing = {writer for writers in last_read_by.values() for writer in writers}

    free, moved = defaultdict[int, list[int]](list), list[Instruction]()

    def place_of(register: int) -> int:
        writer = writer_of(register)
        return register if writer is None else moved[writer].target + (register - targets[writer])

    for k, item in enumerate(code):
        target = free[item.cells].pop() if k in passing and free[item.cells] else item.target
        operands = {field: place_of(x) for field, x in item.operands.items()}
        moved.append(item._replace(target=target, **operands))
        for writer in last_read_by[k]:
            free[code[writer].cells].append(moved[writer].target)
    return moved
