"""Shifted indices such as `w[age + 1]`: whether a formula reads beyond the first or the last group."""

from typing import Any, NamedTuple

import numpy as np

from agesim.formula.conditions import alternatives, is_truth
from agesim.formula.evaluate import evaluate, is_plain, spread_over
from agesim.formula.groups import at, in_order, index_and_shift, index_of, shape_of, written_array
from agesim.formula.traversal import walk
from agesim.formula.tree import INDEX, ZERO, Axes, Node, Op, make
from agesim.scenario.checked import DENSITY


class Overrun(NamedTuple):
    name: str | None  # None: a definition
    position: Node
    axis: Node


class _ByCell(NamedTuple):
    """Values for the cells of some indices."""

    values: Any
    axes: Axes = ()


_NOWHERE, _ALWAYS = _ByCell(0), _ByCell(True)


def _joined(combine: Any, first: _ByCell, second: _ByCell) -> _ByCell:
    axes = in_order((*first.axes, *second.axes))
    return _ByCell(combine(spread_over(*first, axes), spread_over(*second, axes)), axes)


def _both(first: _ByCell, second: _ByCell) -> _ByCell:
    return _NOWHERE if first is _NOWHERE else _joined(np.multiply, first, second)


def _either(first: _ByCell, second: _ByCell) -> _ByCell:
    if first is _NOWHERE or second is _NOWHERE:
        return second if first is _NOWHERE else first
    return _joined(np.maximum, first, second)


def _positions(node: Node) -> tuple[Node, ...]:
    is_read = node.op is Op.ELEMENT or (node.op is Op.APPLY and node.label[0] == DENSITY)
    return node.args[1:] if is_read else ()


def definition_at(body: Node, axes: Axes, positions: tuple[Node, ...]) -> Node:
    """If the body might not show that a shift has left the groups, a factor of one shows it."""
    shifted = [axis for axis, x in zip(axes, positions, strict=True) if x.op is Op.ADD]
    if shifted:
        read = {x for node in walk([body], lambda node: node.op is Op.WHERE) for x in _positions(node)}
        for axis in shifted:
            if axis not in read:
                body = body * written_array(np.ones(shape_of((axis,))), (axis,))
    return at(body, dict(zip(axes, positions, strict=True)))


class Shifts:
    """For each node and cell it keeps the number, from 1, of an overrun that is used there; else 0."""

    def __init__(self, axes: dict[str, Axes]) -> None:
        self._axes = axes
        self._overruns: list[Overrun] = []
        self._used: dict[Node, _ByCell] = {}
        self._outcomes: dict[Node, tuple[_ByCell, _ByCell]] = {}

    def overrun(self, root: Node, exists: Node) -> Overrun | None:
        for node in walk([root], lambda node: node in self._used or not node.has_groups):
            if node not in self._used:
                self._used[node] = self._used_by(node) if node.has_groups else _NOWHERE
        if self._used[root] is _NOWHERE:
            return None
        found = int(np.max(_both(self._used[root], self._may_be(exists)[0]).values))
        return self._overruns[found - 1] if found else None

    def _used_by(self, node: Node) -> _ByCell:
        below = [self._used[arg] for arg in node.args]
        if node.op is Op.WHERE and not (below[1] is below[2] is _NOWHERE):
            below[1:] = map(_both, below[1:], self._may_be(node.args[0]))
        used = _NOWHERE
        for cells in (*below, *self._own(node)):
            used = _either(used, cells)
        if node.op in (Op.SUM, Op.SPECTRAL_RADIUS) and used is not _NOWHERE:
            bound = tuple(k for k, axis in enumerate(used.axes) if axis in node.label)
            used = _ByCell(np.max(used.values, bound), tuple(x for x in used.axes if x not in node.label))
        return used

    def _own(self, node: Node) -> list[_ByCell]:
        if not (positions := _positions(node)):
            return []
        whole = node.args[0] if node.op is Op.ELEMENT else node
        name = None if whole.op is Op.ARRAY else whole.label[1]
        found = []
        for position, axis in zip(positions, self._axes[name] if name else node.label, strict=True):
            (index, shift), size = index_and_shift(position), index_of(axis).size
            if shift == 0 if index else 1 <= shift <= size:
                continue
            self._overruns.append(Overrun(name, position, axis))
            values = np.asarray(evaluate(position, {}))
            found.append(_ByCell(((values < 1) | (values > size)) * len(self._overruns), position.axes))
        return found

    def _may_be(self, condition: Node) -> tuple[_ByCell, _ByCell]:
        """Where it may be true, and where false. What is not of indices alone may be either."""
        known = self._outcomes
        for node in walk([condition], lambda node: node in known or _is_of_indices(node)):
            if node not in known:
                known[node] = self._outcomes_of(node)
        return known[condition]

    def _outcomes_of(self, node: Node) -> tuple[_ByCell, _ByCell]:
        if _is_of_indices(node):
            holds = np.asarray(evaluate(make(Op.EQUAL, node, ZERO), {})) == 0
            return _ByCell(holds, node.axes), _ByCell(~holds, node.axes)
        parts = [self._outcomes[arg] for arg in node.args]
        if node.op is Op.EQUAL and node.args[1] is ZERO:
            return parts[0][1], parts[0][0]
        if node.op is Op.MULTIPLY:
            return _both(parts[0][0], parts[1][0]), _either(parts[0][1], parts[1][1])
        if node.op is Op.ADD and all(map(is_truth, alternatives(node))):
            return _either(parts[0][0], parts[1][0]), _both(parts[0][1], parts[1][1])
        if node.op is Op.WHERE:
            true, false = (
                _either(_both(parts[0][0], parts[1][k]), _both(parts[0][1], parts[2][k])) for k in (0, 1)
            )
            return true, false
        return _ALWAYS, _ALWAYS


def _is_of_indices(node: Node) -> bool:
    return all(kind == INDEX for kind, _ in node.symbols) and is_plain(node)
