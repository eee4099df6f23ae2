"""Formulas made callable: Python's side of the interpreter and the quadrature."""

import copy
import itertools
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from agesim import limits
from agesim.errors import ComputationError
from agesim.formula.evaluate import cell_numbers, evaluate, is_same
from agesim.formula.groups import Indexed, shape_of
from agesim.formula.instructions import Instruction
from agesim.formula.tape import Capture, Tape, TapedScope, TapedSwitch
from agesim.formula.tree import INDEX, Axes, Node, symbol
from agesim.native.jit import entry_point
from agesim.native.records import Struct, integers, table
from agesim.native.vectors import WIDTH
from agesim.native.views import Reals2, zero_lanes
from agesim.numerics.aliases import Array
from agesim.numerics.breakpoints import find_switch_points
from agesim.numerics.contraction import Contraction, matrices_of, planned_contraction
from agesim.numerics.interpreter import Curve, Interval, Machine, Quadrature, Scope
from agesim.numerics.quadrature import run, run_constants
from agesim.numerics.rounding import FINEST_TOLERANCE

Result = TypeVar("Result")
_FIRST_ROOM = 128  # switch points, and pieces of an integral


@dataclass
class Bindings:
    """The values of a formula's symbols and curves. A family of curves is a list by member."""

    values: dict[Node, Any] = field(default_factory=dict)  # floats, and arrays that never change
    curves: dict[Hashable, Any] = field(default_factory=dict)
    cell: Mapping[Node, int] = field(default_factory=dict)  # from 0, by index; for formulas of one cell

    def extended(self, values: Mapping[Node, Any], curves: Mapping[Hashable, Any] = {}) -> "Bindings":
        return Bindings({**self.values, **values}, {**self.curves, **curves}, self.cell)

    def members(self, name: Hashable) -> list[Curve]:
        found = self.curves[name]
        return found if isinstance(found, list) else [found]

    def in_cells(self, axes: Axes) -> list["Bindings"]:
        if not axes:
            return [self]
        cells = itertools.product(*map(range, shape_of(axes)))
        return [Bindings(self.values, self.curves, dict(zip(axes, cell, strict=True))) for cell in cells]

    def family(self, make: Callable[["Bindings"], Result], own: Axes, axes: Axes) -> list[Result]:
        """By cell of `axes`. It is made only once for each cell of its `own` axes, which are among those."""
        made = list(map(make, self.in_cells(own)))
        return [made[k] for k in cell_numbers(own, own, axes)] if own != axes else made

    def number(self, node: Node) -> float:
        """Of a symbol, or of a constant of the groups in the cell."""
        if (value := self.values.get(node)) is None:
            value = evaluate(node, self.values)
            value = np.asarray(value)[tuple(self.cell[axis] for axis in node.axes)] if node.axes else value
        return float(value)


class _Evaluation(Struct):
    arguments: Reals2  # by point and variable
    results: Reals2


@entry_point
def _evaluate(machine: Machine, batch: _Evaluation) -> None:
    run_constants(machine)
    scope, cells, count = machine.scopes[0], machine.cells, len(batch.results)
    for first in range(0, count, WIDTH):
        for k in range(len(scope.variables)):
            for lane in range(WIDTH):
                cells[scope.variables[k], lane] = batch.arguments[min(first + lane, count - 1), k]
        run(machine, scope.stretches[0], scope.stretches[1])
        for point in range(first, min(first + WIDTH, count)):
            for k in range(len(batch.results[0])):
                batch.results[point, k] = cells[scope.results[0, k], point - first]


@entry_point
def _switch_points(machine: Machine, low: float, high: float) -> int:
    run_constants(machine)
    return find_switch_points(machine, machine.scopes[0], low, high)


def _scope(taped: TapedScope) -> Scope:
    flat = [np.concatenate([integers([]), *formulas]) for formulas in taped.results]
    results = np.zeros((len(flat), max(map(len, flat))), np.int64)
    for row, registers in zip(results, flat, strict=True):
        row[: len(registers)] = registers
    return Scope(
        variables=integers(taped.variables),
        stretches=integers(taped.stretches),
        results=results,
        captures=table(Capture, taped.captures),
        switches=table(TapedSwitch, taped.switches),
        points=np.zeros(_FIRST_ROOM),
        quadrature=Quadrature(queue=table(Interval, _FIRST_ROOM)),
    )


class Routine:
    """Groups of formulas on a machine of their own. Making one takes milliseconds; using it, microseconds."""

    def __init__(
        self,
        groups: Sequence[Sequence[Node | Indexed]],
        variables: Sequence[Node] = (),
        find_switches: bool = False,
    ) -> None:
        self._load(Tape(groups, variables, find_switches))

    def twin(self) -> "Routine":
        """The same formulas on another machine, to be bound to other values."""
        other = copy.copy(self)
        other._load(self.tape)
        return other

    def _load(self, tape: Tape) -> None:
        self.tape = tape
        registers = zero_lanes(tape.size + 1)
        registers[list(tape.numbers)] = np.array(list(tape.numbers.values()))[:, None]
        self.curve_names = list(tape.curves)
        self.inputs = [node for node in tape.inputs if not (tape.loops and node.axes)]
        self._input_registers = integers([tape.inputs[node] for node in self.inputs])
        self._arrays = [node for node in tape.inputs if tape.loops and node.axes]
        self._arrays += [node.label[1] for node in tape.contractions]
        labels = {label for node in self._arrays for label in node.symbols if label[0] != INDEX}
        self._array_sources = [symbol(*label) for label in labels]
        self._bound_sources: list[Any] | None = None
        self._bound: list[float] | None = None
        self._bound_arrays: list[Any] = [None] * len(self._arrays)
        self._evaluated: Hashable = None  # the key of what `_batch` holds
        ends = list(itertools.accumulate(map(len, tape.scopes[0].results[0]), initial=0))
        self.spans, self._count = list(itertools.starmap(slice, itertools.pairwise(ends))), ends[-1]
        arguments = np.zeros((1, len(tape.scopes[0].variables)))
        self._batch = _Evaluation(arguments=arguments, results=np.zeros((1, self._count)))
        self.machine = Machine(
            code=table(Instruction, tape.code),
            registers=registers,
            cells=registers,
            constant_start=tape.constant_stretch[0],
            constant_stop=tape.constant_stretch[1],
            scopes=[_scope(scope) for scope in tape.scopes],
            curves=[],
            contractions=[Contraction() for _ in tape.contractions],
            sources=integers(tape.sources),
        )

    def key(self, bindings: Bindings) -> tuple[Hashable, ...]:
        """All but arrays that its results depend on. A curve not yet bound is left to the caller."""
        values = (bindings.number(x) if x.has_groups else bindings.values.get(x) for x in self.inputs)
        curves = map(bindings.curves.get, self.curve_names)
        return (*values, *(tuple(item) if isinstance(item, list) else item for item in curves))

    def bind(self, bindings: Bindings, tolerance: float = FINEST_TOLERANCE) -> None:
        machine, given = self.machine, bindings.values
        values = [given[node] if node in given else bindings.number(node) for node in self.inputs]
        if values != self._bound:
            machine.registers[self._input_registers] = np.array(values)[:, None]
            self._bound = values
        self._bind_arrays(bindings)
        if self.curve_names:
            families = list(map(bindings.members, self.curve_names))
            machine.curves = list(itertools.chain(*families))
            machine.families = integers([0, *itertools.accumulate(map(len, families))])
        machine.tolerance = tolerance

    def _bind_arrays(self, bindings: Bindings) -> None:
        """The inputs that have axes, then the weights of contractions."""
        machine, contractions = self.machine, self.tape.contractions
        sources = [bindings.values[item] for item in self._array_sources]
        if self._bound_sources is not None and all(map(operator.is_, sources, self._bound_sources)):
            return
        for k, node in enumerate(self._arrays):
            if is_same(values := evaluate(node, bindings.values), self._bound_arrays[k]):
                continue
            if (which := k - len(self._arrays) + len(contractions)) < 0:
                first = self.tape.inputs[node]
                machine.registers[first : first + np.size(values)] = np.reshape(values, (-1, 1))
            else:
                planned = machine.contractions.copy()
                planned[which] = planned_contraction(matrices_of(contractions[which], values))
                machine.contractions = planned
            self._bound_arrays[k], self._evaluated = values, None
        self._bound_sources = sources

    def with_room(self, call: Callable[..., Result], *arguments: Any) -> Result:
        """Call compiled code on this machine, again with more room for as long as it runs out."""
        machine = self.machine
        while True:
            machine.out_of_room = machine.inexact = 0
            result = call(machine, *arguments)
            if not machine.out_of_room:
                break
            if len(machine.scopes[0].points) > limits.PANELS:
                message = f"a formula switches or turns more often than the limit of {limits.PANELS:,}"
                raise ComputationError(message)
            for scope in machine.scopes:
                scope.enlarge("points")
                scope.quadrature.enlarge("queue")
        if machine.inexact:
            raise ComputationError("an integral does not converge to the tolerance; is its body bounded?")
        return result

    def constants(self, bindings: Bindings) -> list[float]:
        """The first group's values, where no variable enters."""
        self._bind_arrays(bindings)
        if (key := self.key(bindings)) != self._evaluated:
            self._evaluated = None  # in case it fails halfway
            self.bind(bindings)
            self.with_room(_evaluate, self._batch)
            self._evaluated = key
        return list(self._batch.results[0].tolist())

    def run_constants(self) -> None:
        """For compiled code that runs the other stretches itself."""
        self.with_room(_evaluate, _Evaluation(arguments=self._batch.arguments, results=np.zeros((0, 0))))

    def at(self, bindings: Bindings, points: ArrayLike, tolerance: float = FINEST_TOLERANCE) -> Array:
        """The first group's values by point, for points given by row."""
        self.bind(bindings, tolerance)
        arguments = np.ascontiguousarray(points, dtype=float)
        arguments = arguments[:, None] if arguments.ndim == 1 else arguments
        batch = _Evaluation(arguments=arguments, results=np.empty((len(arguments), self._count)))
        self.with_room(_evaluate, batch)
        return batch.results

    def switch_points(self, bindings: Bindings, low: float, high: float) -> Array:
        """In rising order, with both ends."""
        self.bind(bindings)
        count = self.with_room(_switch_points, float(low), float(high))
        return np.array(self.machine.scopes[0].points[:count])
