"""Many sets of parameter values at once, and what went wrong at each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agesim.errors import AgesimError, ComputationError, InputError, Problem
from agesim.formula.tree import Node
from agesim.model.system import System
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import indices
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME, parameter
from agesim.scenario.parameters import parameter_values
from agesim.solver.case import Case


@dataclass(frozen=True)
class Points:
    """Row k is the point `numbers[k]`. A selection shares `faults` and `doubts` with the whole."""

    values: Array  # the parameters in the scenario's order, then the frozen time
    numbers: Indices
    tables: Bindings
    faults: dict[int, AgesimError]  # why a point has no result
    doubts: dict[int, Problem]  # why its equilibria may be inexact or incomplete

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Indices | Flags) -> "Points":
        return Points(self.values[rows], self.numbers[rows], self.tables, self.faults, self.doubts)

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
    values = [case.values[name] for name in case.system.scenario.parameters]
    return Points(np.array([[*values, at_time]]), indices([0]), Bindings({}, case.bindings.curves), {}, {})


def many_points(case: Case, overrides: Mapping[str, Array], at_time: float) -> Points:
    """Points that break a requirement have failed already."""
    system = case.system
    arrays = {name: np.array(values, dtype=float, ndmin=1) for name, values in overrides.items()}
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


class Formulas:
    """Formulas of the parameters, the frozen time and some more variables, by point."""

    def __init__(self, system: System, nodes: Sequence[Node], variables: Sequence[Node] = ()) -> None:
        inputs = inputs_of(system, nodes)
        self._columns, self._count = indices(inputs.values()), len(nodes)
        self._routine = Routine([nodes], [*inputs, *variables])

    def __call__(self, points: Points, variables: Array | None = None) -> Array:
        if not self._count or not len(points):
            return np.zeros((len(points), self._count))
        arguments = points.values[:, self._columns]
        if variables is not None:
            arguments = np.concatenate([arguments, variables], axis=1)
        try:
            return self._routine.at(points.tables, arguments)
        except ComputationError as error:
            if len(points) == 1:
                points.fail(0, error)
                return np.full((1, self._count), np.nan)
        halves = np.array_split(np.arange(len(points)), 2)
        return np.vstack([self(points[k], None if variables is None else variables[k]) for k in halves])


def _requirements(system: System) -> Formulas:
    needs = [item for item in system.requirements if not item.is_warning]
    return Formulas(system, [*(item.holds for item in needs), *(item.shown for item in needs)])
