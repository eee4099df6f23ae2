"""Formulas as trees. Equal subtrees are one object, so `is` compares formulas and sharing is free."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Hashable, Iterable
from enum import IntEnum, auto
from typing import Any
from weakref import WeakValueDictionary


class Op(IntEnum):
    NUMBER = auto()  # label: the value
    SYMBOL = auto()  # label: (kind, name)
    APPLY = auto()  # label: (kind, name); a function that a later stage replaces
    CURVE = auto()  # label: its name; a piecewise polynomial. A second argument picks one of a family
    CURVE_SLOPE = auto()
    CURVE_SIZE = auto()  # a bound on the piece that holds the argument
    INTEGRAL = auto()  # label: the variable; arguments: body, low, high
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()  # zero times anything is zero, so that (a > 2) * sqrt(a - 2) is defined
    DIVIDE = auto()
    POWER = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    WHERE = auto()  # the second argument where the first is not zero, else the third
    MIN = auto()
    MAX = auto()
    ABS = auto()
    FLOOR = auto()
    EXP = auto()
    LOG = auto()
    SQRT = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    TANH = auto()
    LOG_GAMMA = auto()
    GAMMA_HAZARD = auto()  # of (x, shape), at unit scale
    NORMAL_HAZARD = auto()
    # See `formula.groups`.
    ARRAY = auto()  # label: its `ArrayValues`
    ELEMENT = auto()  # label: the array's axes; arguments: the array, and a position on each axis
    SUM = auto()  # label: the indices that it binds
    SPECTRAL_RADIUS = auto()  # label: the indices of the rows, then those of the columns
    CONTRACTION = auto()  # label: an index and a constant weight; see `formula.sums`
    # Only on tapes; see `formula.cancellation`.
    GATHER = auto()
    EXP_MINUS_ONE = auto()
    POWER_MINUS_ONE = auto()
    LOG_ONE_PLUS = auto()


COMPARISONS = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL)
INDEX = "index"  # the kind of symbol that runs over groups
_BINDING = (Op.SUM, Op.SPECTRAL_RADIUS)


class Node:
    """One operation on its arguments. Build nodes with the functions below, or with + - * / **."""

    __slots__ = ("__weakref__", "args", "axes", "has_groups", "label", "op", "symbols")

    def __init__(self, op: Op, args: tuple[Node, ...], label: Any) -> None:
        self.op, self.args, self.label = op, args, label
        free: frozenset[tuple[str, Hashable]] = frozenset().union(*[arg.symbols for arg in args])
        if op in (Op.SYMBOL, Op.APPLY):
            free |= {label}
        elif op is Op.INTEGRAL:
            free = (args[0].symbols - {label.label}) | args[1].symbols | args[2].symbols
        elif op in _BINDING:
            free -= {index.label for index in label}
        elif op is Op.CONTRACTION:
            free = (free | label[1].symbols) - {label[0].label}
        self.symbols: frozenset[tuple[str, Hashable]] = free  # labels of free symbols and applied functions
        is_index = op is Op.SYMBOL and label[0] == INDEX
        self.has_groups: bool = (
            is_index or op in (Op.ELEMENT, Op.CONTRACTION, *_BINDING) or any(arg.has_groups for arg in args)
        )
        self.axes: Axes = (self,) if is_index else ()  # its free indices, in their standard order
        if self.has_groups and not is_index:
            self.axes = tuple(symbol(*item) for item in sorted(item for item in free if item[0] == INDEX))

    def uses(self, variable: Node) -> bool:
        """Of an element, whether it uses its array."""
        return array_of(variable).label in self.symbols

    def uses_kind(self, *kinds: str) -> bool:
        return any(kind in kinds for kind, _ in self.symbols)

    def __repr__(self) -> str:
        label = [] if self.label is None else [repr(self.label)]
        return f"{self.op.name}({', '.join(label + [repr(arg) for arg in self.args])})"

    def __add__(self, other: Operand) -> Node:
        return make(Op.ADD, self, other)

    def __radd__(self, other: Operand) -> Node:
        return make(Op.ADD, other, self)

    def __sub__(self, other: Operand) -> Node:
        return make(Op.SUBTRACT, self, other)

    def __rsub__(self, other: Operand) -> Node:
        return make(Op.SUBTRACT, other, self)

    def __mul__(self, other: Operand) -> Node:
        return make(Op.MULTIPLY, self, other)

    def __rmul__(self, other: Operand) -> Node:
        return make(Op.MULTIPLY, other, self)

    def __truediv__(self, other: Operand) -> Node:
        return make(Op.DIVIDE, self, other)

    def __rtruediv__(self, other: Operand) -> Node:
        return make(Op.DIVIDE, other, self)

    def __pow__(self, other: Operand) -> Node:
        return make(Op.POWER, self, other)

    def __neg__(self) -> Node:
        return make(Op.SUBTRACT, ZERO, self)


Operand = Node | float
Axes = tuple[Node, ...]  # indices

_known: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()
_making = threading.Lock()
_fresh = itertools.count()


def _shared(op: Op, args: tuple[Node, ...], label: Hashable) -> Node:
    key = (op, args, label)
    node = _known.get(key)
    if node is None:
        with _making:  # two threads must not both make it
            node = _known.setdefault(key, Node(op, args, label))
    return node


def number(value: float) -> Node:
    return _shared(Op.NUMBER, (), float(value) + 0.0)


def symbol(kind: str, name: Hashable) -> Node:
    return _shared(Op.SYMBOL, (), (kind, name))


def array(values: Hashable) -> Node:
    return _shared(Op.ARRAY, (), values)


def array_of(variable: Node) -> Node:
    """The symbol behind an element; any other symbol is its own."""
    return variable.args[0] if variable.op is Op.ELEMENT else variable


def bound_variable(name: str = "s") -> Node:
    """A variable of integration unlike every other, so that substitution never captures it."""
    return symbol("bound", (name, next(_fresh)))


ZERO, ONE, INFINITY = number(0), number(1), number(float("inf"))


def make(op: Op, *operands: Operand, label: Hashable = None) -> Node:
    args = tuple([item if isinstance(item, Node) else number(item) for item in operands])
    return _simplified(op, args) or _shared(op, args, label)


def _simplified(op: Op, args: tuple[Node, ...]) -> Node | None:
    """Only rewrites that change no bit of the result; derivatives rely on them to stay small."""
    first, last = args[0], args[-1]
    if op is Op.WHERE and (first.op is Op.NUMBER or args[1] is last):
        return last if first is ZERO else args[1]
    if op in (Op.INTEGRAL, Op.SUM, Op.CONTRACTION) and first is ZERO:
        return ZERO
    if op is Op.ELEMENT and first.op is Op.NUMBER:
        return first
    if op is Op.ADD and _is_shifted_index(first) and _is_whole(last):
        return first.args[0] + (first.args[1] + last)
    if op in (Op.ADD, Op.SUBTRACT) and last is ZERO:
        return first
    if op in (Op.MULTIPLY, Op.DIVIDE, Op.POWER) and last is ONE:
        return first
    if (op is Op.ADD and first is ZERO) or (op is Op.MULTIPLY and first is ONE):
        return last
    if op is Op.MULTIPLY and ZERO in args:
        return ZERO
    if op in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY) and first.op is last.op is Op.NUMBER:
        x, y = first.label, last.label
        return number(x + y if op is Op.ADD else x - y if op is Op.SUBTRACT else x * y)
    return None


def _is_whole(node: Node) -> bool:
    return node.op is Op.NUMBER and node.label.is_integer()


def _is_shifted_index(node: Node) -> bool:
    return node.op is Op.ADD and node.axes == node.args[:1] and _is_whole(node.args[1])


def integral(body: Node, variable: Node, low: Operand = 0.0, high: Operand = INFINITY) -> Node:
    return make(Op.INTEGRAL, body, low, high, label=variable)


def curve(name: Hashable, argument: Operand, member: Node = ZERO) -> Node:
    """The members of a family of curves count from 0."""
    return make(Op.CURVE, argument, *([] if member is ZERO else [member]), label=name)


def where(condition: Operand, then: Operand, otherwise: Operand) -> Node:
    return make(Op.WHERE, condition, then, otherwise)


def less(left: Operand, right: Operand) -> Node:
    return make(Op.LESS, left, right)


def exp(argument: Operand) -> Node:
    return make(Op.EXP, argument)


def log(argument: Operand) -> Node:
    return make(Op.LOG, argument)


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, ZERO)
