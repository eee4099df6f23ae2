"""Where a formula is not smooth in one variable, or hides a narrow feature from a sampler."""

from collections.abc import Hashable, Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from agesim.formula.derivative import derivative
from agesim.formula.traversal import substitute, walk
from agesim.formula.tree import INFINITY, ZERO, Node, Op, make

LOST_IN_ROUNDING = 36.0  # exp(−this) is, beside 1
_COMPARISONS = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.MIN, Op.MAX)
_ARITHMETIC = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.POWER)


class SwitchLevels(IntEnum):
    ZERO = 0
    INTEGERS = 1
    KNOTS = 2


class SwitchFunction(NamedTuple):
    """A switch point lies wherever `function` crosses one of the levels."""

    function: Node
    levels: SwitchLevels = SwitchLevels.ZERO
    curve: Hashable = None
    member: Node = ZERO  # of a family of curves


def switches(roots: Iterable[Node], variable: Node) -> list[SwitchFunction]:
    """Inner switches come first, so each function is smooth between the points of those before it."""
    found: dict[SwitchFunction, None] = {}
    for node in walk(roots, lambda item: item.op is Op.INTEGRAL or not item.uses(variable)):
        if node.uses(variable):
            found |= dict.fromkeys(item for item in _own(node, variable) if item.function.uses(variable))
    return [item for item in found if not _integrates(item.function, variable)]


def degree(root: Node, variable: Node) -> float:
    """The degree as a polynomial; infinite for anything else."""
    found: dict[Node, float] = {}
    for node in walk([root], lambda item: item.op not in _ARITHMETIC or not item.uses(variable)):
        if node is variable or not node.uses(variable):
            found[node] = float(node is variable)
        elif node.op in _ARITHMETIC:
            found[node] = _combined_degree(node, *(found[arg] for arg in node.args))
        else:
            found[node] = float("inf")
    return found[root]


def _combined_degree(node: Node, left: float, right: float) -> float:
    if node.op in (Op.ADD, Op.SUBTRACT):
        return max(left, right)
    if node.op is Op.MULTIPLY:
        return left + right
    if node.op is Op.DIVIDE and right == 0:
        return left
    if node.op is Op.POWER and node.args[1].op is Op.NUMBER and node.args[1].label == 2:
        return 2 * left
    return float("inf")


def _integrates(root: Node, variable: Node) -> bool:
    return any(node.op is Op.INTEGRAL and node.uses(variable) for node in walk([root]))


def _own(node: Node, variable: Node) -> Iterator[SwitchFunction]:
    if node.op in _COMPARISONS:
        yield SwitchFunction(node.args[0] - node.args[1])
    elif node.op is Op.ABS:
        yield SwitchFunction(node.args[0])
    elif node.op is Op.FLOOR:
        yield SwitchFunction(node.args[0], SwitchLevels.INTEGERS)
    elif node.op is Op.CURVE:
        yield SwitchFunction(node.args[0], SwitchLevels.KNOTS, node.label, *node.args[1:])
    elif node.op is Op.TANH:
        yield from (SwitchFunction(node.args[0] + side * LOST_IN_ROUNDING / 2) for side in (-1, 1))
    elif node.op is Op.EXP:
        yield from map(SwitchFunction, _landmarks(node.args[0], variable))
    elif node.op is Op.INTEGRAL:
        yield from _through_integral(node, variable)


def _landmarks(exponent: Node, variable: Node) -> list[Node]:
    """Functions that vanish where exp(exponent) fades, so that no decay or bump falls between nodes."""
    if _integrates(exponent, variable) or any(node.op is Op.CURVE for node in walk([exponent])):
        return []
    order = degree(exponent, variable)
    if order == 1:
        return [exponent + LOST_IN_ROUNDING, exponent - LOST_IN_ROUNDING]
    slope = derivative(exponent, variable)
    curvature = derivative(slope, variable)
    if order == 2:
        reach = make(Op.SQRT, -2 * LOST_IN_ROUNDING * curvature)
        return [slope + reach, slope - reach]
    return [slope * slope + 2 * LOST_IN_ROUNDING * curvature]


def _through_integral(node: Node, variable: Node) -> Iterator[SwitchFunction]:
    """An integral has a kink where a switch point of its body passes one of its limits."""
    body, *limits = node.args
    yield from switches(limits, variable)
    yield from (item for item in switches([body], variable) if not item.function.uses(node.label))
    for item in switches([body], node.label):
        for limit in limits:
            if limit is not INFINITY:
                yield item._replace(function=substitute(item.function, {node.label: limit}))


def line(function: Node, variable: Node) -> tuple[Node, Node] | None:
    """Intercept and slope, if the function is a straight line."""
    if degree(function, variable) != 1:
        return None
    return substitute(function, {variable: ZERO}), derivative(function, variable)
