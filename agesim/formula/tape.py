"""Formulas flattened to a tape: instruction k reads earlier registers and writes register k.

Whatever does not vary is computed once, in the tape's first stretch. Each integral has a scope of
its own, which gets the values that are constant within it from the scope around it.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from agesim.formula.cancellation import fused
from agesim.formula.derivative import rounding_scales
from agesim.formula.switches import SwitchLevels, line, switches
from agesim.formula.traversal import depends_on, walk
from agesim.formula.tree import ONE, Node, Op

_CURVE_OPS = (Op.CURVE, Op.CURVE_SLOPE, Op.CURVE_SIZE)
_LARGEST_UNROLLED_POWER = 8


class Instruction(NamedTuple):
    op: int
    x: int = 0  # registers; of an integral, its limits
    y: int = 0
    extra: int = 0  # a third register, a curve, or an integral's scope


class Capture(NamedTuple):
    """Two registers: a scope's own gets a value from the scope around it."""

    outer: int
    own: int


class TapedSwitch(NamedTuple):
    """For a straight line `start` equals `stop`, and `value` holds the intercept."""

    levels: int
    curve: int
    start: int
    stop: int
    value: int
    slope: int


@dataclass
class TapedScope:
    """Stretch k is `stretches[k]` to `stretches[k + 1]`. Run after those before, it fills `results[k]`."""

    variables: list[int] = field(default_factory=list)
    stretches: list[int] = field(default_factory=list)
    results: list[list[int]] = field(default_factory=list)
    captures: list[Capture] = field(default_factory=list)
    switches: list[TapedSwitch] = field(default_factory=list)


class Tape:
    """Groups of formulas in the given variables; scope 0 is theirs. Other symbols are `inputs`.

    With `find_switches`, the switches in the first variable are taped too.
    """

    def __init__(
        self, groups: Sequence[Sequence[Node]], variables: Sequence[Node], find_switches: bool = False
    ) -> None:
        self.code: list[Instruction] = []
        self.numbers: dict[int, float] = {}
        self.inputs: dict[Node, int] = {}
        self.curves: dict[Hashable, int] = {}
        self.scopes: list[TapedScope] = []
        scope = _ScopePlan(self, groups, variables, find_switches)
        constants: dict[Node, int] = {}
        self.constant_stretch = self.emit([scope.constants], constants)
        scope.emit(constants)

    def reserve(self) -> int:
        return self._append(Op.SYMBOL)

    def _append(self, op: Op, *operands: int) -> int:
        self.code.append(Instruction(op, *operands))
        return len(self.code) - 1

    def emit(self, groups: Sequence[Sequence[Node]], registers: dict[Node, int]) -> list[int]:
        """Append the groups' instructions, and return the bounds of their stretches."""
        inner: dict[Node, _ScopePlan] = {}
        bounds = [len(self.code)]
        for group in groups:
            self._emit_nodes(group, registers, inner)
            bounds.append(len(self.code))
        for scope in inner.values():
            scope.emit(registers)
        return bounds

    def _emit_nodes(
        self, roots: Sequence[Node], registers: dict[Node, int], inner: "dict[Node, _ScopePlan]"
    ) -> None:
        for node in walk(roots, lambda item: item in registers or item.op is Op.INTEGRAL):
            if node in registers:
                continue
            if node.op is Op.INTEGRAL:
                body, variable = node.args[0], node.label
                noise = rounding_scales([body], depends_on([variable]))
                scope = inner[node] = _ScopePlan(self, [[body], noise], [variable], find_switches=True)
                self._emit_nodes([*scope.constants, *node.args[1:]], registers, inner)
                self._append(node.op, registers[node.args[1]], registers[node.args[2]], scope.index)
            elif (form := fused(node)) and all(operand in registers for operand in form.operands):
                self._append(form.op, registers[form.operands[0]], registers[form.operands[-1]])
                if form.sign < 0:
                    self.numbers[zero := self.reserve()] = 0.0
                    self._append(Op.SUBTRACT, zero, zero - 1)
            else:
                self._emit_operation(node, [registers[arg] for arg in node.args])
            registers[node] = len(self.code) - 1

    def _emit_operation(self, node: Node, operands: list[int]) -> None:
        if node.op is Op.NUMBER:
            self.numbers[self.reserve()] = node.label
        elif node.op is Op.SYMBOL:
            self.inputs[node] = self.reserve()
        elif node.op in _CURVE_OPS:
            self._append(node.op, operands[0], operands[0], self.curve_slot(node.label))
        elif node.op is Op.POWER and _is_small_whole(node.args[1]):
            product = operands[0]
            for _ in range(int(node.args[1].label) - 1):
                product = self._append(Op.MULTIPLY, product, operands[0])
        else:
            self._append(node.op, *operands)

    def curve_slot(self, name: Hashable) -> int:
        return self.curves.setdefault(name, len(self.curves))


def _is_small_whole(node: Node) -> bool:
    return node.op is Op.NUMBER and node.label in range(2, _LARGEST_UNROLLED_POWER + 1)


def _constant_parts(roots: Sequence[Node], variables: list[Node]) -> list[Node]:
    """The largest parts that use neither the variables nor those of the integrals around them."""
    varies = depends_on(variables)
    found: list[Node] = []
    for node in walk(roots, lambda item: item.op is Op.INTEGRAL or not varies(item)):
        if not varies(node):
            found.append(node)
        elif node.op is Op.INTEGRAL:
            found += _constant_parts(node.args, [*variables, node.label])
    return list(dict.fromkeys(found))


class _ScopePlan:
    """Plans a scope first, since the scope around it must compute its `constants` beforehand."""

    def __init__(
        self, tape: Tape, groups: Sequence[Sequence[Node]], variables: Sequence[Node], find_switches: bool
    ) -> None:
        self.tape, self.groups, self.variables = tape, groups, variables
        self.index = len(tape.scopes)
        tape.scopes.append(TapedScope())
        found = switches(groups[0], variables[0]) if find_switches else []
        self.switches = [(item, line(item.function, variables[0])) for item in found]
        roots = [node for group in groups for node in group]
        for item, straight in self.switches:
            roots += straight or (item.function, ONE)
        self.constants = _constant_parts(roots, list(variables))

    def emit(self, outer: dict[Node, int]) -> None:
        tape, taped = self.tape, self.tape.scopes[self.index]
        given = {node: tape.reserve() for node in (*self.variables, *self.constants)}
        taped.variables = [given[variable] for variable in self.variables]
        taped.captures = [Capture(outer[node], given[node]) for node in self.constants]
        registers = dict(given)
        taped.stretches = tape.emit(self.groups, registers)
        taped.results = [[registers[node] for node in group] for group in self.groups]
        for item, straight in self.switches:
            value, slope = straight or (item.function, ONE)
            registers = dict(given)
            start, stop = tape.emit([[value]], registers)
            slot = tape.curve_slot(item.curve) if item.levels is SwitchLevels.KNOTS else 0
            taped.switches.append(TapedSwitch(item.levels, slot, start, stop, registers[value], given[slope]))
