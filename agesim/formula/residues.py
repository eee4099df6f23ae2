"""Differences such as 1 − 0.8 − 0.2, which are meant to be zero but leave a residue of either sign."""

from collections.abc import Callable
from typing import NamedTuple

from agesim.formula.derivative import size_of
from agesim.formula.traversal import rewrite, walk
from agesim.formula.tree import COMPARISONS, ONE, Node, Op, make, where

_SUMS = (Op.ADD, Op.SUBTRACT)
_ABSORBS = 4  # a few roundings of some terms are lost when added to so many times their size


class _Terms(NamedTuple):
    size: Node  # of all together, with every comparison true, so that it adds no switch point
    sums: int  # how many additions and subtractions, up to 2
    cancels: bool


def without_residues(
    root: Node, is_constant: Callable[[Node], bool], may_join: Callable[[Node], bool] = lambda _: True
) -> Node:
    """A difference of three or more constants, or of steps, becomes zero where only rounding is left.

    It thereby becomes one function of all its terms, which `may_join` can forbid.
    """
    nodes = walk([root], lambda node: node.op in COMPARISONS)
    if not any(node.op is Op.SUBTRACT for node in nodes):
        return root
    level: dict[Node, _Terms] = {}
    for node in nodes:
        if node.op in COMPARISONS or is_constant(node) or (node.args and all(x in level for x in node.args)):
            level[node] = _terms(node, level)

    def cleared(node: Node) -> Node | None:
        if (
            node.op in _SUMS
            and (terms := level.get(node))
            and terms.sums > 1
            and terms.cancels
            and may_join(node)
        ):
            large = _ABSORBS * terms.size
            return where(make(Op.EQUAL, (node + large) - large, 0), 0, node)
        return node if node.op in COMPARISONS else None

    return rewrite(root, cleared)


def _terms(node: Node, known: dict[Node, _Terms]) -> _Terms:
    if node.op not in (*_SUMS, Op.WHERE, Op.MULTIPLY, Op.DIVIDE):
        return _Terms(ONE if node.op in COMPARISONS else size_of(node), 0, False)
    left, right = (known[arg] for arg in node.args[-2:])
    if node.op is Op.DIVIDE:
        return left._replace(size=left.size / make(Op.ABS, node.args[1]))
    size = left.size * right.size if node.op is Op.MULTIPLY else left.size + right.size
    sums = min(left.sums + right.sums + (node.op in _SUMS), 2)
    return _Terms(size, sums, left.cancels or right.cancels or node.op is Op.SUBTRACT)
