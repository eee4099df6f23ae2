"""Many sets of parameter values at once, and what went wrong at each."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.errors import AgesimError, ComputationError, InputError, Problem
from agesim.formula.evaluate import Value
from agesim.formula.groups import Indexed, cells_of
from agesim.formula.tree import Node
from agesim.model.system import System
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, indices
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME, parameter
from agesim.scenario.parameters import parameter_values
from agesim.solver.case import Case


@dataclass(frozen=True)
class Points:
    """Row k is the point `numbers[k]`. A selection shares `faults` and `doubts` with the whole.

    The value of a parameter with indices is the place of its array in `arrays`.
    """

    values: Array  # the parameters in the scenario's order, then the frozen time
    numbers: Indices
    tables: Bindings
    faults: dict[int, AgesimError]  # why a point has no result
    doubts: dict[int, Problem]  # why its equilibria may be inexact or incomplete
    arrays: Sequence[Array] = ()

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Indices | Flags) -> "Points":
        return Points(
            self.values[rows], self.numbers[rows], self.tables, self.faults, self.doubts, self.arrays
        )

    def key(self, row: int, inputs: Mapping[Node, int]) -> bytes:
        """It tells sets of parameters apart, also those of other `Points`."""
        return self.values[row, list(inputs.values())].tobytes() + self._arrays_key

    @cached_property
    def _arrays_key(self) -> bytes:
        return (
            hashlib.blake2b(b"".join(array.tobytes() for array in self.arrays)).digest()
            if self.arrays
            else b""
        )

    def fail(self, row: int | np.intp, error: AgesimError) -> None:
        self.faults.setdefault(int(self.numbers[row]), error)

    def doubt(self, rows: Indices, problem: Problem) -> None:
        for row in rows:
            self.doubts.setdefault(int(self.numbers[row]), problem)

    def sound(self) -> Indices:
        """The rows that have not failed."""
        return np.flatnonzero(~np.isin(self.numbers, indices(self.faults)))

    def on_trial(self) -> "Points":
        """The same points, for an attempt whose failure is not theirs."""
        return replace(self, faults={}, doubts={})

    def apart(self) -> "Points":
        """On trial, and each row a point of its own."""
        return replace(self.on_trial(), numbers=np.arange(len(self)))

    def raise_fault(self) -> None:
        for error in self.faults.values():
            raise error


def one_point(case: Case, at_time: float) -> Points:
    case.check()
    return _points_of(case, [case], at_time)


def _points_of(like: Case, cases: Sequence[Case], at_time: float) -> Points:
    arrays: dict[int, tuple[int, Array]] = {}

    def column(value: Value) -> float:
        if not isinstance(value, np.ndarray):
            return value
        return arrays.setdefault(id(value), (len(arrays), value))[0]

    names = like.system.scenario.parameters
    values = np.array([[*(column(case.values[name]) for name in names), at_time] for case in cases], float)
    tables = Bindings({}, like.bindings.curves)
    return Points(values, np.arange(len(cases)), tables, {}, {}, [array for _, array in arrays.values()])


def _case_by_case(case: Case, overrides: Mapping[str, Array], at_time: float) -> Points:
    count, cases, faults = max(map(len, overrides.values()), default=1), list[Case](), {}
    columns = {name: np.broadcast_to(x, (count, *x.shape[1:])) for name, x in overrides.items()}
    for row in range(count):
        values = {name: x[row] if x.ndim > 1 else float(x[row]) for name, x in columns.items()}
        try:
            own = case.with_values(values)
            own.check()
        except AgesimError as error:
            own, faults[row] = case, type(error)(error.problems[0])
        cases.append(own)
    return replace(_points_of(case, cases, at_time), faults=faults)


def many_points(case: Case, overrides: Mapping[str, Array], at_time: float) -> Points:
    """The overrides are by point. Points that break a requirement have failed already."""
    system = case.system
    arrays = {name: np.array(values, dtype=float, ndmin=1) for name, values in overrides.items()}
    if system.scenario.groups:
        return _case_by_case(case, arrays, at_time)
    found = parameter_values(system.scenario, case.formulas, {**case.overrides, **arrays})
    values = np.full((max(map(len, arrays.values()), default=1), len(found) + 1), at_time, dtype=float)
    for column, name in enumerate(system.scenario.parameters):
        values[:, column] = found[name]
    points = Points(values, np.arange(len(values)), Bindings({}, case.bindings.curves), {}, {})
    for row, column in np.argwhere(np.isnan(values[:, :-1])):
        name = list(system.scenario.parameters)[column]
        points.fail(row, InputError(f"the parameter `{name}` is not a number (NaN)"))
    needs = [item for item in system.requirements if not item.is_warning]
    holds, shown = np.hsplit(case.workspace.part(_requirements, system)(points), 2)
    for row, k in np.argwhere(holds != 1):
        points.fail(row, InputError(needs[k].problem(shown[row, k])))
    return points


def inputs_of(system: System, nodes: Iterable[Node]) -> dict[Node, int]:
    """The columns of `Points.values` that some formulas use."""
    used = frozenset().union(*(node.symbols for node in nodes))
    symbols = [*map(parameter, system.scenario.parameters), TIME]
    return {symbol: column for column, symbol in enumerate(symbols) if symbol.label in used}


def bindings_of(system: System, points: Points, row: int, inputs: Mapping[Node, int]) -> Bindings:
    """With the values that one point gives these symbols."""
    values = {x: float(points.values[row, k]) for x, k in inputs.items()}
    indexed = (x for x in inputs if x is not TIME and system.scenario.axes_of(x.label[1]))
    return points.tables.extended(values | {x: points.arrays[int(values[x])] for x in indexed})


class Formulas:
    """Formulas of the parameters, the frozen time and some more variables, by point.

    Without groups the parameters are variables too, so that all points are evaluated at once. With groups
    they make up the constant weights of sums, and only points that agree on them go together.
    """

    def __init__(
        self, system: System, nodes: Sequence[Node | Indexed], variables: Iterable[Node] = ()
    ) -> None:
        formulas = [item if isinstance(item, Indexed) else Indexed(item, item.axes) for item in nodes]
        inputs = inputs_of(system, (item.node for item in formulas))
        self._system = system
        self._constants = {x: k for x, k in inputs.items() if system.scenario.groups and x is not TIME}
        varied = {x: k for x, k in inputs.items() if x not in self._constants}
        self._columns, self._count = indices(varied.values()), sum(cells_of(item.axes) for item in formulas)
        self._routine = Routine([formulas], [*varied, *variables])
        self.spans = self._routine.spans

    def __call__(self, points: Points, variables: Array | None = None) -> Array:
        if not self._count or not len(points):
            return np.zeros((len(points), self._count))
        arguments = points.values[:, self._columns]
        if variables is not None:
            arguments = np.concatenate([arguments, variables], axis=1)
        try:
            return self._at(points, arguments)
        except ComputationError as error:
            if len(points) == 1:
                points.fail(0, error)
                return np.full((1, self._count), np.nan)
        halves = np.array_split(np.arange(len(points)), 2)
        return np.vstack([self(points[k], None if variables is None else variables[k]) for k in halves])

    def batches(self, points: Points) -> Iterator[tuple[Indices, Bindings]]:
        """The rows that agree on the constants, with these."""
        constants = points.values[:, list(self._constants.values())]
        every = [indices([0])] if len(points) == 1 else alike(constants)
        return ((rows, bindings_of(self._system, points, rows[0], self._constants)) for rows in every)

    def _at(self, points: Points, arguments: Array) -> Array:
        if not self._constants:
            return self._routine.at(points.tables, arguments)
        results = np.empty((len(points), self._count))
        for rows, bindings in self.batches(points):
            results[rows] = self._routine.at(bindings, arguments[rows])
        return results


def _requirements(system: System) -> Formulas:
    needs = [item for item in system.requirements if not item.is_warning]
    return Formulas(system, [*(item.holds for item in needs), *(item.shown for item in needs)])


class Divided(NamedTuple):
    """What these terms bring is divided by a number for each point."""

    terms: Flags
    by: Array
