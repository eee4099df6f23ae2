"""The value of a parameter: a formula or, with indices, a list, a mapping by label or a table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agesim import limits
from agesim.errors import Place
from agesim.formula.builtins import pairwise
from agesim.formula.groups import at, cells_of, index_of, shape_of, written_array
from agesim.formula.tokens import FormulaError, read_number
from agesim.formula.tree import ZERO, Axes, Node, Op, make, number, where
from agesim.scenario import document
from agesim.scenario.checked import Among, Formula
from agesim.scenario.document import Scalar, Value, report_repeat
from agesim.scenario.elements import Offsets
from agesim.scenario.fields import expected, single
from agesim.scenario.findings import listed, quoted
from agesim.scenario.formulas import FormulaReader, Role, constant
from agesim.scenario.subscripts import cell_mask, grouping_of, labelled_position, spelt
from agesim.scenario.tables.files import TableFiles
from agesim.scenario.tables.labels import find_label
from agesim.scenario.tables.sections import ArraySection


class Patch(NamedTuple):
    """Values for some cells of an array."""

    offsets: Offsets
    values: float | NDArray[np.float64] | Node  # an array has the shape of the axes without an offset


def patched(base: Node, axes: Axes, patches: Sequence[Patch]) -> Node:
    """Later patches win. The numbers form one array, so only each distinct formula costs nodes."""
    if not patches:
        return base
    numbers, source = np.zeros(shape_of(axes)), np.ones(shape_of(axes))
    formulas = {base: 1}  # numbered as in `source`, where 0 stands for the numbers
    for offsets, values in patches:
        cells = tuple(slice(None) if offset is None else offset for offset in offsets)
        if isinstance(values, Node):
            numbers[cells], source[cells] = 0, formulas.setdefault(values, len(formulas) + 1)
        else:
            numbers[cells], source[cells] = values, 0
    used, choice = set(np.unique(source)), written_array(source, axes)
    terms = (where(make(Op.EQUAL, choice, k), node, 0) for node, k in formulas.items() if k in used)
    return pairwise(Op.ADD, written_array(numbers, axes), *terms)


class ValueReader:
    """Each method reports what is wrong and then gives None. Without `files`, tables are refused."""

    def __init__(self, formulas: FormulaReader, role: Role, files: TableFiles | None = None) -> None:
        self.formulas, self.role, self.files = formulas, role, files
        self.vocabulary, self.findings = formulas.vocabulary, formulas.findings

    def whole(self, name: str, value: Value) -> Formula | None:
        axes = self.vocabulary.sound_axes(name)
        if isinstance(value, Scalar) or axes == ():
            hint = None
            if self.vocabulary.groups and not isinstance(value, Scalar):
                hint = (
                    f"For a value in each group, declare it as {name}[{next(iter(self.vocabulary.groups))}]."
                )
            text = single("a number or a formula", value, self.findings, hint)
            return self.formulas.read(text, self.role.declared(name, axes), name)
        if axes is None or (patches := self.patches(name, (None,) * len(axes), value)) is None:
            return None
        if isinstance(table := patches[0].values, np.ndarray) and table.ndim == len(axes):
            assert isinstance(value, document.Mapping)
            file = next(x for key, x in value.entries.items() if _is_table_key(key) and isinstance(x, Scalar))
            return Formula(written_array(table, axes), f"from {file.text}", value.place, is_data=True)
        return self.changed(name, ZERO, patches, value.place)

    def changed(self, name: str, base: Node, patches: Sequence[Patch], place: Place) -> Formula | None:
        axes = self.vocabulary.axes_of(name)
        formulas = {patch.values for patch in patches if isinstance(patch.values, Node)}
        if len(formulas) * cells_of(axes) > limits.ARRAY_CELLS:
            message = f"the formulas in {quoted(name)}, each counted for all its cells, pass the limit"
            hint = "Write one formula for all groups, with where(...) or with other arrays."
            self.findings.error(f"{message} of {limits.ARRAY_CELLS:,} cells", place, hint)
            return None
        return Formula(patched(base, axes, patches), "given by group", place, is_data=True)

    def patches(self, name: str, offsets: Offsets, value: Value) -> list[Patch] | None:
        """The value of the cells at these offsets."""
        found = [self._entry(name, offsets, value)] if isinstance(value, Scalar) else None
        found = found or list(self._nested(name, offsets, value))
        return None if any(patch is None for patch in found) else list(filter(None, found))

    def _nested(self, name: str, offsets: Offsets, value: Value) -> Iterator[Patch | None]:
        if None not in offsets:
            yield self._entry(name, offsets, value)
            return
        k = offsets.index(None)
        axis = self.vocabulary.axes[name][k]
        if isinstance(value, document.Mapping) and self._is_table(value, axis):
            yield self._table(name, offsets, value)
        elif (items := self._along(name, axis, value)) is None:
            yield None
        else:
            for offset, item in enumerate(items):
                yield from self._nested(name, (*offsets[:k], offset, *offsets[k + 1 :]), item)

    def _entry(self, name: str, offsets: Offsets, value: Value) -> Patch | None:
        axes = self.vocabulary.axes[name]
        hint = None if isinstance(value, Scalar) else f"It is declared as {spelt(name, axes)}."
        if not (text := single(f"one value of {quoted(name)}", value, self.findings, hint)):
            return None
        if (plain := _plain_number(text.text)) is not None:
            return Patch(offsets, plain)
        role = replace(self.role.declared(name, axes), cells=(Among(axes, cell_mask(axes, offsets)),))
        if not (formula := self.formulas.read(text, role, name)):
            return None
        node = at(
            formula.node, {x: number(k + 1) for x, k in zip(axes, offsets, strict=True) if k is not None}
        )
        known = constant(replace(formula, node=node))
        return Patch(offsets, node if known is None else known)

    def _along(self, name: str, axis: Node, value: Value) -> list[Value] | None:
        """An item for each group of this axis, in order."""
        _, _, title, size = index_of(axis)
        declared = spelt(name, self.vocabulary.axes[name])
        if isinstance(value, Scalar):
            hint = f"{declared} takes a list of rows, as in [[1, 2], [3, 4]], or one formula for all."
            expected(f"a row of {size} values of {quoted(name)}", value, self.findings, hint)
        elif isinstance(value, document.Mapping):
            return self._by_label(name, axis, value)
        elif len(value.items) != size:
            message = f"this list for {quoted(name)} has a length of {len(value.items)}"
            message += f", but {quoted(title)} has {size} group{'s' * (size > 1)}"
            self.findings.error(message, value.place, f"It is declared as {declared}.")
        else:
            return value.items
        return None

    def _by_label(self, name: str, axis: Node, value: document.Mapping) -> list[Value] | None:
        groups = self.vocabulary.groups
        keys: dict[int, Scalar] = {}
        for key in value.entries:
            try:
                offset = int(labelled_position(key.text.strip(), 0, axis, groups).label) - 1
            except FormulaError as error:
                self.findings.error(f"in {quoted(name)}, {error.message}", key.place, error.hint)
                continue
            if (first := keys.setdefault(offset, key)) is not key:
                report_repeat(key, first, self.findings)
        if len(keys) < len(value.entries):
            return None
        labels = grouping_of(axis, groups).labels
        if missing := [quoted(label) for offset, label in enumerate(labels) if offset not in keys]:
            hint = f"Give a value for each group. A preset changes single ones as {name}[LABEL]: VALUE."
            self.findings.error(f"{quoted(name)} has no value for {listed(missing)}", value.place, hint)
            return None
        return [value.entries[keys[offset]] for offset in range(len(labels))]

    def _is_table(self, value: document.Mapping, axis: Node) -> bool:
        """Unless all its keys are labels, as they may be in a grouping of furniture."""
        labels, keys = grouping_of(axis, self.vocabulary.groups).labels, value.entries
        return any(map(_is_table_key, keys)) and any(find_label(key.text, labels) is None for key in keys)

    def _table(self, name: str, offsets: Offsets, value: document.Mapping) -> Patch | None:
        if self.files is None:
            self.findings.error("a table can only be named in the scenario", value.place, "Use a preset.")
            return None
        section = ArraySection.model_validate(value, context=self.findings)
        pairs = zip(self.vocabulary.axes[name], offsets, strict=True)
        groupings = [grouping_of(axis, self.vocabulary.groups) for axis, offset in pairs if offset is None]
        values = None if section.garbled else self.files.array(name, section, groupings)
        return None if values is None else Patch(offsets, values)


def _is_table_key(key: Scalar) -> bool:
    return key.text.strip().casefold() == "table"


def _plain_number(text: str) -> float | None:
    """A matrix may have thousands, which need not pass through the parser."""
    try:
        return read_number(text) if text[-1:].isdigit() else None
    except ValueError:
        return None
