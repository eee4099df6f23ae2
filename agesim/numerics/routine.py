"""Formulas made callable: Python's side of the interpreter and the quadrature."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from agesim import limits
from agesim.errors import ComputationError
from agesim.formula.tape import Capture, Instruction, Tape, TapedScope, TapedSwitch
from agesim.formula.tree import Node
from agesim.native.jit import entry_point
from agesim.native.records import Struct, integers, table
from agesim.native.vectors import WIDTH
from agesim.native.views import Reals2
from agesim.numerics.aliases import Array
from agesim.numerics.breakpoints import find_switch_points
from agesim.numerics.interpreter import Curve, Interval, Machine, Quadrature, Scope
from agesim.numerics.quadrature import run, run_constants
from agesim.numerics.rounding import FINEST_TOLERANCE

Result = TypeVar("Result")
_FIRST_ROOM = 128  # switch points, and pieces of an integral


@dataclass
class Bindings:
    """The values of a formula's symbols and curves."""

    values: dict[Node, float] = field(default_factory=dict)
    curves: dict[Hashable, Curve] = field(default_factory=dict)

    def extended(self, values: Mapping[Node, float], curves: Mapping[Hashable, Curve] = {}) -> "Bindings":
        return Bindings({**self.values, **values}, {**self.curves, **curves})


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
    results = np.zeros((len(taped.results), max(map(len, taped.results))), np.int64)
    for row, registers in zip(results, taped.results, strict=True):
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
        self, groups: Sequence[Sequence[Node]], variables: Sequence[Node] = (), find_switches: bool = False
    ) -> None:
        tape = Tape(groups, variables, find_switches)
        registers = np.zeros((len(tape.code) + 1, WIDTH))
        registers[list(tape.numbers)] = np.array(list(tape.numbers.values()))[:, None]
        self.inputs = list(tape.inputs)
        self.curve_names = list(tape.curves)
        self._input_registers = integers(list(tape.inputs.values()))
        self._bound: list[float] | None = None
        self._evaluated: Hashable = None  # the key of what `_batch` holds
        self._count = len(groups[0])
        self._batch = _Evaluation(arguments=np.zeros((1, len(variables))), results=np.zeros((1, self._count)))
        self.machine = Machine(
            code=table(Instruction, tape.code),
            registers=registers,
            cells=registers,
            constant_start=tape.constant_stretch[0],
            constant_stop=tape.constant_stretch[1],
            scopes=[_scope(scope) for scope in tape.scopes],
            curves=[],
        )

    def key(self, bindings: Bindings) -> tuple[Hashable, ...]:
        """All that its results depend on. A curve that is not bound yet is left to the caller."""
        return (*map(bindings.values.get, self.inputs), *map(bindings.curves.get, self.curve_names))

    def bind(self, bindings: Bindings, tolerance: float = FINEST_TOLERANCE) -> None:
        values = [bindings.values[symbol] for symbol in self.inputs]
        if values != self._bound:
            self.machine.registers[self._input_registers] = np.array(values)[:, None]
            self._bound = values
        if self.curve_names:
            self.machine.curves = [bindings.curves[name] for name in self.curve_names]
        self.machine.tolerance = tolerance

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
        if (key := self.key(bindings)) != self._evaluated:
            self._evaluated = None  # in case it fails halfway
            self.bind(bindings)
            self.with_room(_evaluate, self._batch)
            self._evaluated = key
        return list(self._batch.results[0].tolist())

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
