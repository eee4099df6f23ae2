"""Formulas made callable: Python's side of the interpreter, the quadrature and the fit."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agesim import limits
from agesim.errors import ComputationError
from agesim.formula.derivative import rounding_scales
from agesim.formula.tape import Tape, TapedScope
from agesim.formula.tree import Node, depends_on
from agesim.solver.fitting import Ending, Fit, Outcome, Panels, empty_panels, enlarge_panels, fit_panels
from agesim.solver.interpreter import Curve, Machine, Scope, Switch
from agesim.solver.native.jit import entry_point
from agesim.solver.native.lanes import WIDTH
from agesim.solver.native.structs import Struct, integers
from agesim.solver.native.views import Reals2
from agesim.solver.quadrature import run, run_constants
from agesim.solver.switch_points import find_switch_points

Array = NDArray[np.float64]
Result = TypeVar("Result")
FINEST_TOLERANCE = 1e-13


@dataclass
class Bindings:
    """The values of a formula's symbols and curves."""

    values: dict[Node, float] = field(default_factory=dict)
    curves: dict[Hashable, Curve] = field(default_factory=dict)

    def extended(self, values: Mapping[Node, float], curves: Mapping[Hashable, Curve] = {}) -> "Bindings":
        return Bindings({**self.values, **values}, {**self.curves, **curves})


class _Batch(Struct):
    arguments: Reals2  # by point and variable
    results: Reals2


@entry_point
def _evaluate(machine: Machine, batch: _Batch) -> None:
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


@entry_point
def _fit(machine: Machine, fit: Fit) -> int:
    run_constants(machine)
    return fit_panels(machine, fit).value


def _scope(taped: TapedScope) -> Scope:
    results = np.zeros((len(taped.results), max(map(len, taped.results))), np.int64)
    for row, registers in zip(results, taped.results, strict=True):
        row[: len(registers)] = registers
    return Scope(
        variables=integers(taped.variables),
        stretches=integers(taped.stretches),
        results=results,
        captures=integers(taped.captures).reshape(-1, 2),
        switches=[Switch(**vars(switch)) for switch in taped.switches],
        points=np.zeros(128),
        pending=np.zeros((128, 2)),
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
        self._outputs = len(groups[0])
        self._batch = _Batch(arguments=np.zeros((1, len(variables))), results=np.zeros((1, self._outputs)))
        self.machine = Machine(
            code=integers(tape.code).reshape(-1, 4),
            registers=registers,
            cells=registers,
            constant_start=tape.constant_stretch[0],
            constant_stop=tape.constant_stretch[1],
            scopes=[_scope(scope) for scope in tape.scopes],
            curves=[],
        )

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
            machine.cramped = machine.inexact = 0
            result = call(machine, *arguments)
            if not machine.cramped:
                break
            if len(machine.scopes[0].points) > limits.PANELS:
                raise ComputationError(
                    f"a formula switches or turns more often than the limit of {limits.PANELS:,}"
                )
            for scope in machine.scopes:
                scope.enlarge("points", "pending")
        if machine.inexact:
            raise ComputationError("an integral does not converge to the tolerance; is its body bounded?")
        return result

    def constants(self, bindings: Bindings) -> list[float]:
        """The first group's values, where no variable enters."""
        self.bind(bindings)
        self.with_room(_evaluate, self._batch)
        return list(self._batch.results[0].tolist())

    def at(self, bindings: Bindings, points: ArrayLike, tolerance: float = FINEST_TOLERANCE) -> Array:
        """The first group's values by point, for points given by row."""
        self.bind(bindings, tolerance)
        arguments = np.ascontiguousarray(points, dtype=float)
        arguments = arguments[:, None] if arguments.ndim == 1 else arguments
        batch = _Batch(arguments=arguments, results=np.empty((len(arguments), self._outputs)))
        self.with_room(_evaluate, batch)
        return batch.results

    def switch_points(self, bindings: Bindings, low: float, high: float) -> Array:
        """In rising order, with both ends."""
        self.bind(bindings)
        count = self.with_room(_switch_points, float(low), float(high))
        return np.array(self.machine.scopes[0].points[:count])


class FitError(Exception):
    """The caller knows what the column means, and words the message."""

    def __init__(self, column: int, at: float, outcome: Outcome) -> None:
        super().__init__(column, at, outcome)
        self.column, self.at, self.outcome = column, at, outcome


class Fitter:
    """Fits formulas of one variable. Each fit overwrites the panels of the last.

    The last few fits are remembered, so a sweep does not repeat those that its parameters leave alone.
    """

    remembered = 4

    def __init__(self, columns: Sequence[Node], variable: Node, ending: Ending = Ending.NEVER) -> None:
        noise = rounding_scales(list(columns), depends_on([variable]))
        self.routine = Routine([columns, noise], [variable], find_switches=True)
        self.panels = empty_panels(len(columns) + (ending is Ending.DEPLETED))
        self.first_negative = np.zeros(len(columns))
        self._memory: dict[Hashable, tuple[int, list[Array]]] = {}
        self._request = Fit(
            ending=ending,
            panels=self.panels,
            values=np.zeros((len(columns), 2, WIDTH)),
            noise=np.zeros(len(columns)),
            least_noise=np.zeros(len(columns)),
            first_negative=self.first_negative,
        )

    def fit(
        self,
        bindings: Bindings,
        high: float,
        tolerance: float = FINEST_TOLERANCE,
        sliver: float = 2.0**-40,
        level: float = 0.0,
        anchor: float = 0.0,
    ) -> Panels:
        """From 0 to `high`; see `Ending` for `level` and `anchor`."""
        inputs = [bindings.values[symbol] for symbol in self.routine.inputs]
        key = (
            high,
            tolerance,
            sliver,
            level,
            anchor,
            *inputs,
            *map(bindings.curves.get, self.routine.curve_names),
        )
        panels = self.panels
        if key in self._memory:
            panels.count, kept = self._memory[key]
            for table, values in zip(self._tables(), kept, strict=True):
                table[:] = values
            return panels
        self._fit(bindings, high, tolerance, sliver, level, anchor)
        if self.remembered:
            if len(self._memory) == self.remembered:
                del self._memory[next(iter(self._memory))]
            self._memory[key] = panels.count, [table.copy() for table in self._tables()]
        return panels

    def _tables(self) -> list[Array]:
        panels, count = self.panels, self.panels.count
        by_edge, by_panel = (
            (panels.edges, panels.is_switch),
            (panels.coefficients, panels.means, panels.bounds),
        )
        return [
            self.first_negative,
            *(table[: count + 1] for table in by_edge),
            *(table[:count] for table in by_panel),
        ]

    def _fit(
        self, bindings: Bindings, high: float, tolerance: float, sliver: float, level: float, anchor: float
    ) -> None:
        request = self._request
        request.high, request.sliver, request.level, request.anchor = high, sliver, level, anchor
        request.tolerance = max(tolerance, FINEST_TOLERANCE)
        self.routine.bind(bindings, request.tolerance)
        while (outcome := self.routine.with_room(_fit, request)) != Outcome.FITTED:
            if outcome != Outcome.FULL or self.panels.count > limits.PANELS:
                raise FitError(request.failed_column, request.failed_at, Outcome(outcome))
            enlarge_panels(self.panels)


def knots_from(*points: ArrayLike) -> Array:
    """In order and without repeats. `np.unique` would import a slow module for it."""
    ordered = np.sort(np.concatenate([np.ravel(part) for part in points]))
    return ordered[np.diff(ordered, prepend=-np.inf) > 0]


def curve_of(panels: Panels, column: int, extra_knots: ArrayLike = ()) -> Curve:
    """A copy of one column that formulas can call."""
    edges = panels.edges[: panels.count + 1].copy()
    if column == -1:  # a cumulative hazard: no quadrature may step over the ages at which survival fades
        fades = np.diff(np.floor(np.log2(1 + np.abs(panels.means[: panels.count, -1]) / 8)), prepend=0.0)
        extra_knots = np.append(extra_knots, edges[:-1][fades != 0])
    knots = knots_from(edges[panels.is_switch[: panels.count + 1] > 0], extra_knots, 0.0)
    return Curve(edges=edges, coefficients=panels.coefficients[: panels.count, column].copy(), knots=knots)
