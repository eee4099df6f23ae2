"""Differences such as 1 − 0.8 − 0.2, which are meant to be zero but leave a residue of either sign."""

from collections.abc import Callable

from agesim.formula.traversal import rewrite, walk
from agesim.formula.tree import COMPARISONS, ONE, Node, Op, make, number, where

_ARITHMETIC = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE)
_ABSORBS = 4  # a few roundings of some terms are lost when added to so many times their size


def without_residues(root: Node, is_level: Callable[[Node], bool]) -> Node:
    """Each difference of three terms or more that passes the test is zero where only rounding is left."""

    def cleared(node: Node) -> Node | None:
        if node.op in COMPARISONS:
            return node
        if node.op not in (Op.ADD, Op.SUBTRACT):
            return None
        operations = [item.op for item in walk([node], lambda item: item.op not in _ARITHMETIC)]
        is_long = Op.SUBTRACT in operations and operations.count(Op.SUBTRACT) + operations.count(Op.ADD) > 1
        if not (is_long and is_level(node)):
            return None
        large = _ABSORBS * _size_of_terms(node)
        return where(make(Op.EQUAL, (node + large) - large, 0), 0, node)

    return rewrite(root, cleared)


def _size_of_terms(root: Node) -> Node:
    """With every comparison true, so that it adds no switch point."""
    sizes: dict[Node, Node] = {}
    for node in walk([root], lambda item: item.op not in (*_ARITHMETIC, Op.WHERE)):
        if node.op in (Op.ADD, Op.SUBTRACT, Op.WHERE):
            sizes[node] = sizes[node.args[-2]] + sizes[node.args[-1]]
        elif node.op is Op.MULTIPLY:
            sizes[node] = sizes[node.args[0]] * sizes[node.args[1]]
        elif node.op is Op.DIVIDE:
            sizes[node] = sizes[node.args[0]] / make(Op.ABS, node.args[1])
        elif node.op is Op.NUMBER:
            sizes[node] = number(abs(node.label))
        else:
            sizes[node] = ONE if node.op in COMPARISONS else make(Op.ABS, node)
    return sizes[root]
