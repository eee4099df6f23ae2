"""Which way each matrix is read, in words. To transpose it is the commonest mistake, and R0 hides it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import Enum

import numpy as np

from agesim.formula.evaluate import Value
from agesim.formula.groups import index_of
from agesim.formula.parse import Call, Name, Syntax, parse, parts
from agesim.formula.tree import Axes
from agesim.model.printed_arrays import shown_value
from agesim.model.printed_indices import Indices
from agesim.model.printed_terms import Equation
from agesim.scenario.checked import COUNT, DENSITY, Event, Flow, Formula, Scenario
from agesim.scenario.subscripts import indices_among

# The role of an index: it is the source's or the target's alone, or so many sums over people lie around it.
_FROM, _TO, _OWN = -2, -1, 0
Roles = Mapping[str, int]
Pair = tuple[int, int]  # the axes of the rows and of the columns


class MatrixReading(Enum):
    """The entry is in the row of `first` and the column of `second`."""

    ROW_GETS = "{entry} is what one in {first} gets from those in {second}"
    COLUMN_GETS = "It is read as its transpose: {entry} is what one in {second} gets from those in {first}"
    ROW_TO_COLUMN = "People move from row to column: {entry} is for moves from {first} to {second}"
    COLUMN_TO_ROW = "People move from column to row: {entry} is for moves from {second} to {first}"


def matrix_readings(
    scenario: Scenario, written: Mapping[str, Formula], values: Mapping[str, Value]
) -> Iterator[Equation]:
    """`written` are the parameters in force whose formulas are known."""
    uses = _Uses(scenario, written)
    for name in (*scenario.parameters, *scenario.definitions):
        axes = scenario.axes_of(name)
        pairs = _square_pairs(axes) or [(0, 1)] * (len(axes) == 2 and name in values)
        for pair in pairs:
            entries = _Entries(scenario, name, pair, values.get(name))
            prose = entries.explained([x for x in MatrixReading if x in uses.readings[name, pair]])
            yield Equation(uses.indices.declared(name), None, prose=prose)


def _square_pairs(axes: Axes) -> list[Pair]:
    groupings = [index_of(axis).grouping for axis in axes]
    return [(i, j) for i, j in itertools.combinations(range(len(axes)), 2) if groupings[i] == groupings[j]]


class _Uses:
    """Follows the formulas of moves and outputs down through definitions and derived parameters."""

    def __init__(self, scenario: Scenario, written: Mapping[str, Formula]) -> None:
        self.scenario, self.indices = scenario, Indices(scenario)
        self.readings = defaultdict[tuple[str, Pair], set[MatrixReading]](set)
        self._bodies = {name: item for name, item in written.items() if not item.is_data}
        self._bodies |= {name: item.body for name, item in scenario.definitions.items() if not item.is_table}
        self._seen = set[tuple[str, tuple[int | None, ...]]]()
        self._waiting: list[tuple[Formula, tuple[str, ...], Roles]] = []
        moves: list[Flow | Event] = [*scenario.flows, *scenario.events]
        for move in moves if scenario.groups else ():
            sizes = (move.rate, move.flux) if isinstance(move, Flow) else (move.size,)
            for formula in filter(None, (*sizes, *(share.fraction for share in move.shares))):
                self._waiting.append((formula, (), _roles_in(move)))
        for name, formula in scenario.outputs.items() if scenario.groups else ():
            self._waiting.append((formula, (), {index_of(x).name: _OWN for x in scenario.axes_of(name)}))
        while self._waiting:
            formula, arguments, roles = self._waiting.pop()
            self._visit(Indices(scenario, arguments).written_out(parse(formula.text)), roles)

    def _visit(self, syntax: Syntax, roles: Roles) -> None:
        if bound := self.indices.bound(syntax):
            # A sum that meets no compartment, such as the total of a row, says nothing of who gets what.
            people = self._indices_of_people(syntax)
            depth = 1 + max((_OWN, *roles.values()))
            roles = {index: role for index, role in roles.items() if index not in bound}
            roles |= dict.fromkeys(people.intersection(bound), depth)
        if isinstance(syntax, Name | Call) and syntax.name in self.scenario.axes:
            positions = map(self.indices.index_in, syntax.subscripts)
            self._use(syntax.name, tuple(roles.get(found[0]) if found else None for found in positions))
        elif isinstance(syntax, Name | Call):
            self._use(syntax.name, ())
        for part in parts(syntax):
            self._visit(part, roles)

    def _use(self, name: str, roles: tuple[int | None, ...]) -> None:
        axes = self.scenario.axes_of(name)
        if len(roles) != len(axes):  # an argument of that name
            return
        depths = sorted({_OWN, *(role for role in roles if role is not None and role > _OWN)})
        roles = tuple(depths.index(role) if role in depths else role for role in roles)
        if (name, roles) in self._seen:
            return
        self._seen.add((name, roles))
        for row, column in _square_pairs(axes):
            if reading := _reading(roles[row], roles[column]):
                self.readings[name, (row, column)].add(reading)
        if body := self._bodies.get(name):
            definition = self.scenario.definitions.get(name)
            inner = {index_of(axis).name: x for axis, x in zip(axes, roles, strict=True) if x is not None}
            self._waiting.append((body, definition.arguments if definition else (), inner))

    def _indices_of_people(self, syntax: Syntax) -> set[str]:
        found = set[str]().union(*map(self._indices_of_people, parts(syntax)))
        if isinstance(syntax, Name | Call):
            definition = self.scenario.definitions.get(syntax.name)
            is_state = definition and definition.body.node.uses_kind(COUNT, DENSITY)
            if is_state or syntax.name in self.scenario.compartments:
                found |= {x[0] for x in map(self.indices.index_in, syntax.subscripts) if x}
        return found


def _roles_in(move: Flow | Event) -> Roles:
    source = indices_among(move.groups.origin)
    targets = indices_among(tuple(position for share in move.shares for position in share.positions))
    return {
        index_of(axis).name: _FROM if axis not in targets else _OWN if axis in source else _TO
        for axis in move.groups.axes
    }


def _reading(row: int | None, column: int | None) -> MatrixReading | None:
    if row is None or column is None or row == column:
        return None
    if max(row, column) > _OWN:
        return MatrixReading.ROW_GETS if column > row else MatrixReading.COLUMN_GETS
    return MatrixReading.ROW_TO_COLUMN if row == _FROM or column == _TO else MatrixReading.COLUMN_TO_ROW


class _Entries:
    """The example is the entry that most exceeds its mirror image, as that one shows a mistake best."""

    def __init__(self, scenario: Scenario, name: str, pair: Pair, values: Value | None) -> None:
        self.scenario, self.name, self.pair = scenario, name, pair
        self.axes, self.values = scenario.axes_of(name), None if values is None else np.asarray(values)
        self.is_square, self.is_symmetric = pair in _square_pairs(self.axes), False
        self.cell = [0] * len(self.axes)
        self.cell[pair[1]] = min(1, index_of(self.axes[pair[1]]).size - 1)
        if self.is_square and self.values is not None:
            mirrored = np.swapaxes(self.values, *pair)
            differs = ~np.isclose(self.values, mirrored, rtol=1e-9, atol=0)
            self.is_symmetric = not differs.any()
            if not self.is_symmetric:
                excess = np.subtract(self.values, mirrored, out=np.zeros(differs.shape), where=differs)
                self.cell = list(map(int, np.unravel_index(excess.argmax(), excess.shape)))

    def explained(self, readings: list[MatrixReading]) -> str:
        row, column = self.pair
        sentences = [f"row = {index_of(self.axes[row]).name}, column = {index_of(self.axes[column]).name}"]
        first, second = (self._group(k) for k in self.pair)
        entry, mirrored = self._entry(self.cell), list(self.cell)
        mirrored[row], mirrored[column] = self.cell[column], self.cell[row]
        sentences += [x.value.format(entry=entry, first=first, second=second) for x in readings]
        if not readings:
            sentences.append(f"{entry} is in the row of {first} and the column of {second}")
        if self.is_symmetric:
            sentences.append("The matrix is symmetric")
        elif self.is_square and self.values is not None:
            sentences.append(f"The other way round is {self._entry(mirrored)}")
        return ". ".join(sentences) + "."

    def _group(self, k: int) -> str:
        title = index_of(self.axes[k]).grouping
        grouping = self.scenario.groups[title]
        return f"{title} " * grouping.is_numbered + grouping.labels[self.cell[k]]

    def _entry(self, cell: list[int]) -> str:
        labels = (self.scenario.labels(axis)[offset] for axis, offset in zip(self.axes, cell, strict=True))
        value = "" if self.values is None else f" = {shown_value(self.values[tuple(cell)])}"
        return f"{self.name}[{', '.join(labels)}]{value}"
