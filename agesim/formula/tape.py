"""Formulas flattened to a tape: each instruction reads what earlier ones wrote, and writes other registers.

Whatever does not vary is computed once, in the tape's first stretch. A formula over groups has a register
for each cell of its axes, and one instruction fills them all. Each integral has a scope of its own, for one
cell at a time, which gets the values that are constant within it from the scope around it.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agesim.formula.cancellation import fused
from agesim.formula.derivative import rounding_scales
from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Indexed, cells_of
from agesim.formula.instructions import Instruction, with_registers_reused
from agesim.formula.sums import (
    contracted,
    is_constant,
    is_group_constant,
    without_sums_in_integrals,
    written_out,
)
from agesim.formula.switches import SwitchLevels, line, switches
from agesim.formula.traversal import depends_on, walk
from agesim.formula.tree import ONE, Axes, Node, Op, array_of

_CURVE_OPS = (Op.CURVE, Op.CURVE_SLOPE, Op.CURVE_SIZE)
_LARGEST_UNROLLED_POWER = 8
Registers = Sequence[int] | NDArray[np.int64]  # by cell


class Capture(NamedTuple):
    """A scope's own register gets a value from the scope around it."""

    own: int
    outer: int
    step: int


class TapedSwitch(NamedTuple):
    """For a straight line `start` equals `stop`, and `value` holds the intercept."""

    levels: int
    curve: int
    member: int
    start: int
    stop: int
    value: int
    slope: int


@dataclass
class TapedScope:
    """Stretch k is `stretches[k]` to `stretches[k + 1]`. Run after those before, it fills `results[k]`."""

    variables: list[int] = field(default_factory=list)
    stretches: list[int] = field(default_factory=list)
    results: list[list[Registers]] = field(default_factory=list)  # by stretch and formula
    ends: list[list[int]] = field(default_factory=list)  # where the instructions for each formula end
    captures: list[Capture] = field(default_factory=list)
    switches: list[TapedSwitch] = field(default_factory=list)


class _Registers:
    """The registers of a scope. Unless it loops over cells, every formula in it is one number."""

    def __init__(self, loops: bool, registers: Mapping[Node, int] = {}) -> None:
        self.loops, self.registers = loops, dict(registers)
        self.spread: dict[tuple[Node, Axes], int] = {}  # copies of values on more axes
        self.waiting: list[_ScopePlan] = []  # integrals' scopes, which are taped after its stretches

    def axes(self, node: Node) -> Axes:
        return node.axes if self.loops else ()

    def is_input(self, node: Node) -> bool:
        """A constant of several axes is left to NumPy, whose numbers take an eighth of the room."""
        return node.has_groups and (
            is_group_constant(node) or (len(self.axes(node)) > 1 and is_constant(node))
        )

    def cells(self, node: Node, over: Axes) -> Registers:
        first = self.registers[node]
        return first + cell_numbers(self.axes(node), self.axes(node), over) if over else [first]


class Tape:
    """Groups of formulas in the given variables; scope 0 is theirs. Other symbols are `inputs`.

    A bare formula with free indices is for one cell, and so is any with `find_switches`, for which the
    switches in the first variable are taped too.
    """

    def __init__(
        self,
        groups: Sequence[Sequence[Node | Indexed]],
        variables: Sequence[Node],
        find_switches: bool = False,
    ) -> None:
        self.code: list[Instruction] = []
        self.size = 0  # in registers
        self.numbers: dict[int, float] = {}
        self.inputs: dict[Node, int] = {}
        self.curves: dict[Hashable, int] = {}
        self.contractions: list[Node] = []
        self.sources: list[int] = []  # what gathers read, counted from their `x`
        self.scopes: list[TapedScope] = []
        self.loops = not find_switches and not any(
            isinstance(x, Node) and x.axes for own in groups for x in own
        )
        formulas = [[self._prepared(item, variables) for item in group] for group in groups]
        scope, constants = _ScopePlan(self, formulas, variables, find_switches), _Registers(self.loops)
        self.emit(scope.constants, constants)
        self.constant_stretch = 0, len(self.code)
        self._emit_waiting(constants)
        scope.emit(_Registers(self.loops, constants.registers))
        if any(item.cells > 1 for item in self.code):
            self._reuse_registers()

    def _reuse_registers(self) -> None:
        outermost = self.scopes[0]
        entries = [*outermost.stretches, *itertools.chain(*outermost.ends)]
        results = [int(cells[0]) for cells in itertools.chain(*outermost.results)]
        captured = [item.outer for scope in self.scopes for item in scope.captures]
        self.code = with_registers_reused(self.code, entries, results + captured)

    def _prepared(self, formula: Node | Indexed, variables: Sequence[Node]) -> Indexed:
        node, axes = (formula, ()) if isinstance(formula, Node) else formula
        if node.has_groups:
            node = without_sums_in_integrals(node) if self.loops else written_out(node)
            node = contracted(node, depends_on(variables))
        return Indexed(node, axes)

    def reserve(self, cells: int = 1) -> int:
        self.size += cells
        return self.size - cells

    def _append(self, op: Op, cells: int, *operands: int) -> int:
        self.code.append(Instruction(op, target := self.reserve(cells), cells, *operands))
        return target

    def emit_stretches(self, groups: Sequence[Sequence[Node]], frame: _Registers) -> list[list[int]]:
        """Returns for each group where it begins, and where each of its formulas ends."""
        bounds = [[len(self.code), *(self.emit([node], frame) for node in group)] for group in groups]
        self._emit_waiting(frame)
        return bounds

    def _emit_waiting(self, frame: _Registers) -> None:
        while frame.waiting:
            frame.waiting.pop(0).emit_captured()

    def emit(self, roots: Sequence[Node], frame: _Registers) -> int:
        """Returns where the tape ends now."""
        known = frame.registers
        for node in walk(
            roots, lambda x: x in known or x.op in (Op.INTEGRAL, Op.ELEMENT) or frame.is_input(x)
        ):
            if node not in known:
                known[node] = self._emit_node(node, frame)
        return len(self.code)

    def _emit_node(self, node: Node, frame: _Registers) -> int:
        axes = frame.axes(node)
        cells = cells_of(axes)

        def operands(*nodes: Node) -> list[int]:
            return [item for arg in nodes for item in self._operand(arg, axes, frame)]

        if node.op is Op.NUMBER:
            return self._number(node.label)
        if node.op is Op.SYMBOL or frame.is_input(node):
            return self.inputs.setdefault(node, self.reserve(cells))
        if node.op is Op.ELEMENT:
            return self._gathered(
                frame.registers[node.args[0]], cell_numbers(node.label, node.args[1:], axes)
            )
        if node.op is Op.CONTRACTION:
            self.contractions.append(node)
            body = frame.registers[node.args[0]]
            return self._append(node.op, cells, body, 0, body, 0, len(self.contractions) - 1)
        if node.op is Op.INTEGRAL:
            scope = self._inner_scope(node, frame)
            return self._append(node.op, cells, *operands(*node.args[1:]), scope)
        if node.op in _CURVE_OPS:
            return self._append(
                node.op, cells, *operands(node.args[0], node.args[-1]), self.curve_slot(node.label)
            )
        if (form := fused(node)) and all(operand in frame.registers for operand in form.operands):
            value = self._append(form.op, cells, *operands(form.operands[0], form.operands[-1]))
            return (
                value if form.sign > 0 else self._append(Op.SUBTRACT, cells, self._number(0.0), 0, value, 1)
            )
        if node.op is Op.POWER and _is_small_whole(node.args[1]):
            product = base = frame.registers[node.args[0]]
            for _ in range(int(node.args[1].label) - 1):
                product = self._append(Op.MULTIPLY, cells, product, 1, base, 1)
            return product
        return self._append(node.op, cells, *operands(*node.args))

    def _number(self, value: float) -> int:
        self.numbers[register := self.reserve()] = value
        return register

    def _operand(self, node: Node, over: Axes, frame: _Registers) -> tuple[int, int]:
        """Its first register, and its step."""
        if not frame.axes(node) or node.axes == over:
            return frame.registers[node], int(bool(frame.axes(node)))
        if (node, over) not in frame.spread:
            frame.spread[node, over] = self._gathered(
                frame.registers[node], cell_numbers(node.axes, node.axes, over)
            )
        return frame.spread[node, over], 1

    def _gathered(self, first: int, cells: NDArray[np.int64]) -> int:
        """Cells that already lie in a row are not copied."""
        if (np.diff(cells) == 1).all():
            return first + int(cells[0])
        self.sources += cells.tolist()
        return self._append(Op.GATHER, len(cells), first, 0, first, 0, len(self.sources) - len(cells))

    def _inner_scope(self, integral: Node, frame: _Registers) -> int:
        body, variable = integral.args[0], integral.label
        (noise,) = rounding_scales([body], depends_on([variable]))
        scope = _ScopePlan(self, [[Indexed(body)], [Indexed(noise)]], [variable], find_switches=True)
        self.emit([*scope.constants, *integral.args[1:]], frame)
        operands = (self._operand(node, frame.axes(integral), frame) for node in scope.constants)
        self.scopes[scope.number].captures = [Capture(self.reserve(), *operand) for operand in operands]
        frame.waiting.append(scope)
        return scope.number

    def curve_slot(self, name: Hashable) -> int:
        return self.curves.setdefault(name, len(self.curves))


def _is_small_whole(node: Node) -> bool:
    return node.op is Op.NUMBER and node.label in range(2, _LARGEST_UNROLLED_POWER + 1)


def _constant_parts(roots: Sequence[Node], variables: list[Node]) -> list[Node]:
    """The largest parts that use neither the variables nor those of the integrals around them."""
    varies = depends_on(variables)
    found: list[Node] = []
    for node in walk(roots, lambda item: item.op in (Op.INTEGRAL, Op.ELEMENT) or not varies(item)):
        if not varies(node):
            found.append(node)
        elif node.op is Op.INTEGRAL:
            found += _constant_parts(node.args, [*variables, node.label])
    return list(dict.fromkeys(found))


class _ScopePlan:
    """Plans a scope first, since the scope around it must compute its `constants` beforehand."""

    def __init__(
        self, tape: Tape, groups: Sequence[Sequence[Indexed]], variables: Sequence[Node], find_switches: bool
    ) -> None:
        self.tape, self.groups, self.variables = tape, groups, variables
        self.number = len(tape.scopes)
        tape.scopes.append(TapedScope())
        found = switches([item.node for item in groups[0]], variables[0]) if find_switches else []
        self.switches = [(item, line(item.function, variables[0])) for item in found]
        roots = [item.node for group in groups for item in group]
        for item, straight in self.switches:
            roots += (*(straight or (item.function, ONE)), item.member)
        self.constants = _constant_parts(roots, list(variables))

    def emit_captured(self) -> None:
        captures = self.tape.scopes[self.number].captures
        self.emit(
            _Registers(False, {node: item.own for node, item in zip(self.constants, captures, strict=True)})
        )

    def emit(self, frame: _Registers) -> None:
        """The frame holds the constants."""
        tape, taped = self.tape, self.tape.scopes[self.number]
        for variable in self.variables:
            first = tape.reserve(cells := cells_of(frame.axes(variable)))
            frame.registers[array_of(variable) if frame.loops else variable] = first
            taped.variables += range(first, first + cells)
        given = dict(frame.registers)
        bounds = tape.emit_stretches([[item.node for item in group] for group in self.groups], frame)
        taped.stretches = [bounds[0][0], *(own[-1] for own in bounds)]
        taped.ends = [own[1:] for own in bounds]
        taped.results = [[frame.cells(*item) for item in group] for group in self.groups]
        for item, straight in self.switches:
            (value, slope), own = straight or (item.function, ONE), _Registers(False, given)
            ((start, stop),) = tape.emit_stretches([[value]], own)
            slot = tape.curve_slot(item.curve) if item.levels is SwitchLevels.KNOTS else 0
            registers = own.registers[value], given[slope]
            taped.switches.append(TapedSwitch(item.levels, slot, given[item.member], start, stop, *registers))
