"""The operators, functions and constants that every formula knows, in terms of the few `Op`s."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from agesim.formula.parse import INFIX, Binding
from agesim.formula.tree import (
    COMPARISONS,
    INFINITY,
    ONE,
    ZERO,
    Node,
    Op,
    exp,
    less,
    log,
    make,
    number,
    total,
    where,
)

CONSTANTS = {"pi": number(math.pi), "π": number(math.pi), "inf": INFINITY}

# Up to here a chain is computed from left to right, and rounds as the same line of Python would.
_SHORT_CHAIN = 32


def pairwise(op: Op, *operands: Node) -> Node:
    """Join by halves, which keeps the tree shallow however many operands there are."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return make(op, pairwise(op, *operands[:half]), pairwise(op, *operands[half:]))


def _negation(x: Node) -> Node:
    return make(Op.EQUAL, x, ZERO)


def _truth(x: Node) -> Node:
    return x if x.op in COMPARISONS else where(x, ONE, ZERO)


_BINARY: dict[str, Callable[[Node, Node], Node]] = {
    "+": partial(make, Op.ADD),
    "-": partial(make, Op.SUBTRACT),
    "*": partial(make, Op.MULTIPLY),
    "/": partial(make, Op.DIVIDE),
    "^": partial(make, Op.POWER),
    "<": less,
    "<=": partial(make, Op.LESS_EQUAL),
    ">": lambda x, y: less(y, x),
    ">=": lambda x, y: make(Op.LESS_EQUAL, y, x),
    "==": partial(make, Op.EQUAL),
    "!=": lambda x, y: _negation(make(Op.EQUAL, x, y)),
}


def prefix(operator: str, operand: Node) -> Node:
    return _negation(operand) if operator == "not" else -operand if operator == "-" else operand


def chain(operators: Sequence[str], operands: Sequence[Node]) -> Node:
    """Operands joined by operators that bind equally."""
    binding = INFIX[operators[0]]
    if binding is Binding.OR:
        return where(pairwise(Op.ADD, *map(_truth, operands)), ONE, ZERO)
    if binding is Binding.AND:
        return pairwise(Op.MULTIPLY, *map(_truth, operands))
    if binding is Binding.COMPARISON:
        links = zip(operators, itertools.pairwise(operands), strict=True)
        return pairwise(Op.MULTIPLY, *(_BINARY[operator](*pair) for operator, pair in links))
    steps = list(zip(operators, operands[1:], strict=True))
    if len(operands) > _SHORT_CHAIN:
        if binding is Binding.SUM:
            return pairwise(Op.ADD, operands[0], *itertools.starmap(prefix, steps))
        return pairwise(Op.MULTIPLY, operands[0], *(x if sign == "*" else 1 / x for sign, x in steps))
    result = operands[0]
    for operator, operand in steps:
        result = _BINARY[operator](result, operand)
    return result


# Each density is one exponential of its logarithm: its factors overflow long before it does.


def _gamma_pdf(x: Node, shape: Node, scale: Node) -> Node:
    z = x / scale
    return where(less(x, 0), 0, exp((shape - 1) * log(z) - z - make(Op.LOG_GAMMA, shape) - log(scale)))


def _weibull_pdf(x: Node, shape: Node, scale: Node) -> Node:
    z = x / scale
    return where(less(x, 0), 0, exp((shape - 1) * log(z) - z**shape + log(shape) - log(scale)))


def _lognormal_pdf(x: Node, meanlog: Node, sdlog: Node) -> Node:
    z = (log(x) - meanlog) / sdlog
    log_density = -total([z * z / 2, log(x), log(sdlog), number(math.log(2 * math.pi) / 2)])
    return where(make(Op.LESS_EQUAL, x, 0), 0, exp(log_density))


class Function(NamedTuple):
    arguments: tuple[str, ...]
    build: Callable[..., Node]
    takes_more: bool = False


FUNCTIONS = {
    **{
        op.name.lower(): Function(("x",), partial(make, op))
        for op in (Op.EXP, Op.LOG, Op.SQRT, Op.SIN, Op.COS, Op.TAN, Op.TANH, Op.ABS, Op.FLOOR)
    },
    "min": Function(("x", "y"), partial(pairwise, Op.MIN), takes_more=True),
    "max": Function(("x", "y"), partial(pairwise, Op.MAX), takes_more=True),
    "mod": Function(("x", "y"), lambda x, y: x - y * make(Op.FLOOR, x / y)),
    "where": Function(("condition", "x", "y"), where),
    "gamma_pdf": Function(("x", "shape", "scale"), _gamma_pdf),
    "weibull_pdf": Function(("x", "shape", "scale"), _weibull_pdf),
    "lognormal_pdf": Function(("x", "meanlog", "sdlog"), _lognormal_pdf),
}
