"""Formulas over groups. One formula stands for all cells, and its free indices are its `axes`.

An index is a symbol whose value is a position from 1. So whatever rearranges formulas treats it as it
treats a parameter, and only evaluation loops over it.
"""

import functools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agesim.formula.traversal import rewrite, walk
from agesim.formula.tree import INDEX, ONE, ZERO, Axes, Node, Op, array, make, symbol

Positions = tuple[Node, ...]  # each an index, an index plus a whole number, or a whole number
_BOUND = 1000  # the primes of a summed index begin here, so that no substitution can capture it


class Index(NamedTuple):
    """What an index runs over. Indices sort by the order of their groupings in the scenario."""

    rank: int
    primes: int
    grouping: str
    size: int

    @property
    def name(self) -> str:
        return self.grouping + "'" * self.primes

    @property
    def node(self) -> Node:
        return symbol(INDEX, self)


class Indexed(NamedTuple):
    """A formula for every cell of these axes, in C order. It need not use them all."""

    node: Node
    axes: Axes = ()


@dataclass(frozen=True, eq=False)
class ArrayValues:
    values: NDArray[np.float64]


def index_of(node: Node) -> Index:
    found: Index = node.label[1]
    return found


def is_index(node: Node) -> bool:
    return node.op is Op.SYMBOL and node.label[0] == INDEX


def with_primes(index: Node, primes: int) -> Node:
    return index_of(index)._replace(primes=primes).node


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(index_of(axis).size for axis in axes)


def cells_of(axes: Axes) -> int:
    return math.prod(shape_of(axes))


def in_order(axes: Iterable[Node]) -> Axes:
    return tuple(sorted(set(axes), key=index_of))


def element(whole: Node, axes: Axes, positions: Sequence[Node] | None = None) -> Node:
    """Of a symbol that was declared with these axes; by default at those indices themselves."""
    return make(Op.ELEMENT, whole, *(positions or axes), label=axes) if axes else whole


def written_array(values: NDArray[np.float64], axes: Axes) -> Node:
    return element(array(ArrayValues(values)), axes)


def index_and_shift(position: Node) -> tuple[Node | None, int]:
    """A fixed position has no index."""
    if position.op is Op.NUMBER:
        return None, int(position.label)
    return (position, 0) if is_index(position) else (position.args[0], int(position.args[1].label))


def at(root: Node, positions: Mapping[Node, Node]) -> Node:
    """The formula with other positions for its free indices, all at once."""
    changes = {index: new for index, new in positions.items() if new is not index and root.uses(index)}

    def moved(node: Node) -> Node | None:
        if node in changes or changes.keys().isdisjoint(node.axes):
            return changes.get(node, node)
        is_shadowed = node.op in (Op.SUM, Op.SPECTRAL_RADIUS) and not changes.keys().isdisjoint(node.label)
        return at(node, changes) if is_shadowed else None

    return rewrite(root, moved) if changes else root


def _bound(op: Op, body: Node, indices: Axes) -> Node:
    """Named by the sums within, so that equal sums are one node."""
    inner = (item.label for item in walk([body], lambda item: not item.has_groups) if item.op is Op.SUM)
    taken = [*(index for label in inner for index in label), *body.axes]
    first = max([_BOUND, *(index_of(index).primes + 1 for index in taken)])
    names = tuple(with_primes(index, first + k) for k, index in enumerate(indices))
    return make(op, at(body, dict(zip(indices, names, strict=True))), label=names)


def summed(body: Node, indices: Iterable[Node]) -> Node:
    """One index at a time, which lets each factor leave the sums that do not concern it."""
    for index in indices:
        body = _bound(Op.SUM, body, (index,)) if body.uses(index) else body * index_of(index).size
    return body


def spectral_radius(body: Node, rows: Axes, columns: Axes) -> Node:
    return _bound(Op.SPECTRAL_RADIUS, body, (*rows, *columns))


def is_in_range(position: Node, axis: Node) -> Node:
    index, shift = index_and_shift(position)
    if index is None or shift == 0:
        return ONE
    return make(Op.LESS_EQUAL, *((1, position) if shift < 0 else (position, index_of(axis).size)))


@functools.cache
def member(axes: Axes) -> Node:
    """The number of the cell, from 0, for a family of curves. It follows when the indices are replaced."""
    return written_array(np.arange(float(cells_of(axes))).reshape(shape_of(axes)), axes) if axes else ZERO


class Placement(NamedTuple):
    """How something that acts for each value of some indices bears on one cell of an array."""

    solved: dict[Node, Node]  # those indices that the cell determines, in terms of its own
    reaches: Node  # whether any value leads to the cell
    others: Axes  # the rest, under new names; `solved` has these too

    def total(self, amount: Node) -> Node:
        """What all values that lead to the cell bring together."""
        return summed(self.reaches * at(amount, self.solved), self.others)


def placement(indices: Axes, positions: Positions, axes: Axes) -> Placement:
    """The `positions`, in terms of `indices`, lie on `axes`."""
    solved, reaches = dict[Node, Node](), ONE
    for position, axis in zip(positions, axes, strict=True):
        index, shift = index_and_shift(position)
        if index is None or index in solved:
            reaches = reaches * make(Op.EQUAL, at(position, solved), axis)
        else:
            solved[index] = axis + -shift
            reaches = reaches * is_in_range(solved[index], index)
    rest = [index for index in indices if index not in solved]
    others = tuple(with_primes(index, _BOUND // 2 + k) for k, index in enumerate(rest))
    return Placement(solved | dict(zip(rest, others, strict=True)), reaches, others)


class Standard(NamedTuple):
    """Formulas in standard indices, so that I[age] and I[age' - 1] lead to one family."""

    nodes: tuple[Node, ...]
    positions: dict[Node, Node]  # what each of those indices stood for

    @property
    def axes(self) -> Axes:
        return tuple(self.positions)

    def element(self, family: Node) -> Node:
        return element(family, self.axes, tuple(self.positions.values()))


def in_standard_indices(nodes: Sequence[Node], unshifted: Collection[Node] = ()) -> Standard:
    """The order of the axes is kept, and with it that of the cells."""
    uses: dict[Node, set[Node]] = {axis: set() for axis in in_order(x for node in nodes for x in node.axes)}
    for node in walk(nodes, lambda item: item.op is Op.ELEMENT or not item.axes):
        for position in node.args[1:] if node.op is Op.ELEMENT else [node] * is_index(node):
            uses.get(index_and_shift(position)[0] or position, set()).add(position)
    taken, renamed, positions = Counter[str](), {}, {}
    for axis, found in uses.items():
        standard = with_primes(axis, taken[index_of(axis).grouping])
        taken[index_of(axis).grouping] += 1
        positions[standard] = found.pop() if len(found) == 1 and axis not in unshifted else axis
        renamed[axis] = standard + -index_and_shift(positions[standard])[1]
    return Standard(tuple(at(node, renamed) for node in nodes), positions)
