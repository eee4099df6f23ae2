"""Exact derivatives of formulas, and bounds on their rounding errors."""

from collections.abc import Callable, Sequence

from agesim.formula.cancellation import fused
from agesim.formula.traversal import rebuild, substitute, walk
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, integral, less, log, make, number, total, where

_PIECEWISE_CONSTANT = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.FLOOR, Op.CURVE_SIZE)
_CHOICES = (Op.WHERE, Op.MIN, Op.MAX)
_LONG_SUM = 16  # the rounding errors of a quadrature or a series, in those of one operation


def derivative(root: Node, variable: Node) -> Node:
    """Between switch points: jumps contribute nothing. By an element, the rest of its array holds still."""
    found: dict[Node, Node] = {variable: ONE}
    for node in walk([root], lambda item: item.op is Op.ELEMENT or not item.uses(variable)):
        if node is variable:
            continue
        if not node.uses(variable) or node.op is Op.ELEMENT:
            found[node] = ZERO
        elif node.op in (Op.SUM, Op.CONTRACTION):
            found[node] = rebuild(node, [found[node.args[0]]])
        elif node.op is Op.INTEGRAL:
            inside = integral(found[node.args[0]], node.label, *node.args[1:])
            found[node] = inside + _chain(node, [ZERO, *(found[arg] for arg in node.args[1:])])
        else:
            found[node] = _chain(node, [found[arg] for arg in node.args])
    return found[root]


def jacobian(formulas: Sequence[Node], variables: Sequence[Node]) -> dict[tuple[int, int], Node]:
    """The derivatives that are not zero, by formula and variable, row by row."""
    columns = {variable.label: column for column, variable in enumerate(variables)}
    return {
        (row, column): slope
        for row, formula in enumerate(formulas)
        for column in sorted(columns[label] for label in formula.symbols if label in columns)
        if (slope := derivative(formula, variables[column])) is not ZERO
    }


def rounding_scales(roots: list[Node], varies: Callable[[Node], bool]) -> list[Node]:
    """For each formula a size that, times the machine epsilon, bounds the jitter in its value.

    This is running error analysis. It tells cancellation, as in 1 - tanh(a), from a feature that
    still needs resolving. Parts that do not vary are off by a constant and so do not jitter.
    """
    found: dict[Node, Node] = {}
    for node in walk(roots, lambda item: item.op is Op.ELEMENT or not varies(item)):
        if not varies(node) or node.op in _PIECEWISE_CONSTANT:
            found[node] = ZERO
            continue
        if node.op in (Op.ELEMENT, Op.SUM, Op.CONTRACTION):
            found[node] = size_of(node) if node.op is Op.ELEMENT else _of_terms(node, found[node.args[0]])
            continue
        scales = [found[arg] for arg in node.args]
        if form := fused(node):
            handed_on = _chain(form.inner, [found[arg] for arg in form.inner.args], size_of)
            scales[node.args.index(form.inner)] = handed_on
        own = ZERO if node.op in _CHOICES else size_of(node)
        if node.op is Op.INTEGRAL:
            scales[0], own = ZERO, _LONG_SUM * own
        elif node.op is Op.CURVE:
            own = make(Op.CURVE_SIZE, *node.args, label=node.label)
        elif node.op in (Op.GAMMA_HAZARD, Op.NORMAL_HAZARD):
            own = own * (_LONG_SUM + size_of(node.args[-1]) * size_of(log(size_of(node.args[-1]) + 1)))
        found[node] = own + _chain(node, scales, size_of)
    return [found[root] for root in roots]


def _of_terms(node: Node, scale: Node) -> Node:
    """The rounding scale of a sum over groups, from that of its terms."""
    label = (node.label[0], size_of(node.label[1])) if node.op is Op.CONTRACTION else node.label
    return make(node.op, scale + size_of(node.args[0]), label=label)


def size_of(node: Node) -> Node:
    return number(abs(node.label)) if node.op is Op.NUMBER else make(Op.ABS, node)


def _chain(node: Node, changes: list[Node], adjust: Callable[[Node], Node] = lambda slope: slope) -> Node:
    """The change of a node, given those of its arguments."""
    if node.op is Op.WHERE:
        return where(node.args[0], changes[1], changes[2])
    if node.op is Op.MIN:
        return where(less(*node.args), changes[0], changes[1])
    if node.op is Op.MAX:
        return where(less(*node.args), changes[1], changes[0])
    if node.op in _PIECEWISE_CONSTANT:
        return ZERO
    return total(adjust(_slope(node, k)) * change for k, change in enumerate(changes) if change is not ZERO)


def _slope(node: Node, k: int) -> Node:
    """The partial derivative of a node by its argument k."""
    x, y = node.args[0], node.args[-1]
    match node.op:
        case Op.ADD:
            return ONE
        case Op.SUBTRACT:
            return -ONE if k else ONE
        case Op.MULTIPLY:
            return x if k else y
        case Op.DIVIDE:
            return -node / y if k else 1 / y
        case Op.POWER:
            return node * log(x) if k else y * x ** (y - 1)
        case Op.ABS:
            return where(less(x, 0), -1, 1)
        case Op.EXP:
            return node
        case Op.LOG:
            return 1 / x
        case Op.SQRT:
            return 0.5 / node
        case Op.SIN:
            return make(Op.COS, x)
        case Op.COS:
            return -make(Op.SIN, x)
        case Op.TAN:
            return 1 + node * node
        case Op.TANH:
            return 1 - node * node
        case Op.LOG_GAMMA:
            return _digamma(x)
        case Op.GAMMA_HAZARD if k == 0:
            return node * ((y - 1) / x - 1 + node)
        case Op.NORMAL_HAZARD:
            return node * (node - x)
        case Op.CURVE:
            return make(Op.CURVE_SLOPE, *node.args, label=node.label)
        case Op.INTEGRAL:
            limit = node.args[k]
            edge = ZERO if limit is INFINITY else substitute(x, {node.label: limit})
            return edge if k == 2 else -edge
        case Op.CURVE_SLOPE:
            return ZERO  # only rounding scales ask, and curvature is no source of rounding
    raise NotImplementedError(f"the derivative of {node.op.name}")


def _digamma(x: Node) -> Node:
    """The series DLMF 5.11.2 at x + 16, good to 1e-15 there, brought back by ψ(x) = ψ(x + 1) − 1/x."""
    far = x + 16
    r = 1 / (far * far)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return log(far) - 0.5 / far - series - total(1 / (x + k) for k in range(16))
