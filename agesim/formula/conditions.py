"""Formulas that are only ever 0 or 1."""

from agesim.formula.separate import largest_parts
from agesim.formula.tree import COMPARISONS, ONE, ZERO, Node, Op


def alternatives(condition: Node) -> list[Node]:
    """`or` is a sum of truths."""
    return largest_parts([condition], lambda node: node.op is not Op.ADD)


def is_truth(root: Node) -> bool:
    """Whether it is built as a comparison is, or `and`, `or` and `not`."""
    return all(
        node.op in COMPARISONS or node is ONE or (node.op is Op.WHERE and node.args[1:] == (ONE, ZERO))
        for node in largest_parts([root], lambda node: node.op is not Op.MULTIPLY)
    )
