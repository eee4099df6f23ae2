"""Forms such as 1 − exp(−x), which lose every digit of a small x unless they are computed as one."""

from typing import NamedTuple

from agesim.formula.tree import ONE, Node, Op


class Fused(NamedTuple):
    """`sign` times `op` of the operands. `inner` is the node whose own rounding that avoids."""

    op: Op
    operands: tuple[Node, ...]
    sign: int
    inner: Node


def fused(node: Node) -> Fused | None:
    if node.op is Op.SUBTRACT and ONE in node.args:
        inner, sign = (node.args[1], -1) if node.args[0] is ONE else (node.args[0], 1)
        if inner.op is Op.EXP:
            return Fused(Op.EXP_MINUS_ONE, inner.args, sign, inner)
        if inner.op is Op.POWER and inner.args[1].op is not Op.NUMBER:
            return Fused(Op.POWER_MINUS_ONE, inner.args, sign, inner)
    if node.op is Op.LOG and (inner := node.args[0]).op is Op.ADD and ONE in inner.args:
        return Fused(Op.LOG_ONE_PLUS, (inner.args[inner.args[0] is ONE],), 1, inner)
    return None
