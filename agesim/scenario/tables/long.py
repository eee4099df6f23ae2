"""Tables with a row for each group, or for each combination of groups, and columns of labels."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agesim.errors import InputError
from agesim.scenario.checked import Formula, Table
from agesim.scenario.document import Scalar
from agesim.scenario.findings import listed, printable, quoted
from agesim.scenario.schema import TableSection
from agesim.scenario.tables.cells import Cells, Row, about
from agesim.scenario.tables.columns import chosen, find_column
from agesim.scenario.tables.function import function_of
from agesim.scenario.tables.matching import Side
from agesim.scenario.tables.sections import ArraySection
from agesim.scenario.tables.sheet import Sheet


def read_long(
    cells: Cells, section: ArraySection, sides: Sequence[Side]
) -> tuple[NDArray[np.float64], Sheet]:
    assert section.value
    wanted = [section.value, *section.by]
    cells = cells.unsplit(section.decimal == "comma" and not (section.by or section.where))
    sheet = Sheet(cells, [name.text for name in (*wanted, *section.where)], has_labels=True)
    (column, *by), rows = chosen(sheet, wanted, section.where)
    if by:
        # A first row whose value is mistyped looks like one of units, but for its labels.
        rows = [row for row in sheet.units if sides[0].has(row.cell(by[0])) and not section.where] + rows
        rows = [row for row in rows if any(row.cell(k) for k in (column, *by))]
        groups = _rows_by_cell(sheet, rows, section.by, sides)
        for cell, group in enumerate(groups):
            if group[1:]:
                raise _repeated(sheet, _labels(sides, cell), group, [*by, column])
        rows = [group[0] for group in groups]
    else:
        rows = _in_order(sheet, rows, column, sides)
    values = sheet.block(rows, [column], section.decimal, lambda cell, _: _labels(sides, cell))
    return values.reshape([side.size for side in sides]), sheet


def read_functions(
    cells: Cells, section: TableSection, by: Sequence[Scalar], sides: Sequence[Side], outside: Formula | None
) -> tuple[list[Table], Sheet]:
    """A function for each cell, in C order."""
    assert section.x and section.y
    wanted = [section.x, section.y, *by]
    sheet = Sheet(cells, [name.text for name in (*wanted, *section.where)])
    (x, y, *_), rows = chosen(sheet, wanted, section.where)
    filled, tables = [row for row in rows if row.cell(x) or row.cell(y)], []
    for cell, group in enumerate(_rows_by_cell(sheet, filled, by, sides)):
        try:
            tables.append(function_of(sheet, group, (x, y), section, outside))
        except InputError as error:
            raise InputError(*(about(_labels(sides, cell), fault) for fault in error.problems)) from None
    return tables, sheet


def _labels(sides: Sequence[Side], cell: int) -> str:
    offsets = np.unravel_index(cell, [side.size for side in sides])
    return ", ".join(quoted(side.labels[offset]) for side, offset in zip(sides, offsets, strict=True))


def _rows_by_cell(
    sheet: Sheet, rows: list[Row], by: Sequence[Scalar], sides: Sequence[Side]
) -> list[list[Row]]:
    """In C order. Each cell has at least one."""
    if len(by) != len(sides):
        message = f"`by` must name a column of labels for each index: {listed([x.name for x in sides])}"
        raise InputError(message, place=by[0].place if by else None)
    columns = [find_column(sheet, name) for name in by]
    for k, name in enumerate(by):
        if columns[k] in columns[:k]:
            raise InputError(f"`by` names {sheet.label(columns[k])} twice", place=name.place)
    cells = [0] * len(rows)
    for side, column in zip(sides, columns, strict=True):
        offsets = side.offsets(sheet, [(row, column) for row in rows])
        cells = [cell * side.size + offset for cell, offset in zip(cells, offsets, strict=True)]
    groups = dict[int, list[Row]]()
    for cell, row in zip(cells, rows, strict=True):
        groups.setdefault(cell, []).append(row)
    size = math.prod(side.size for side in sides)
    if lacking := size - len(groups):
        first = next(cell for cell in range(size) if cell not in groups)
        more = f", nor for {lacking - 1:,} more" * (lacking > 1)
        where = " and ".join(map(sheet.label, columns))
        hint = "Each group needs a row, even if its value is 0."
        raise InputError(f"no row has {_labels(sides, first)} in {where}{more}", hint=hint)
    return [groups[cell] for cell in range(size)]


def _repeated(sheet: Sheet, labels: str, rows: list[Row], used: list[int]) -> InputError:
    first, second = rows[:2]
    hint = "Keep one of the rows."
    differing = [k for k in range(len(sheet.names)) if k not in used and first.cell(k) != second.cell(k)]
    if differing:
        column = min(differing[:20], key=lambda k: len({row.cell(k) for row in sheet.rows}))
        example = printable(f"{sheet.names[column][:40] or column + 1}: {first.cell(column)[:40]}")
        hint = f"Keep one of the rows, or pick one set with `where`, as in `where: {{{example}}}`."
    message = f"{labels} has a second row; the first is on line {first.line}"
    return InputError(message, place=sheet.place(second, used[0]), hint=hint)


def _in_order(sheet: Sheet, rows: list[Row], column: int, sides: Sequence[Side]) -> list[Row]:
    shape = [side.size for side in sides]
    size = math.prod(shape)
    while len(rows) > size and not rows[-1].cell(column):  # columns may be of unequal length
        rows = rows[:-1]
    if len(rows) != size:
        groups = " by ".join(side.name for side in sides)
        message = f"{sheet.label(column)} has {len(rows):,} rows, but {groups} has {size:,} groups"
        hint = "Give one row for each group, or pick rows with `where`."
        raise InputError(message, place=sheet.place(rows[-1], column), hint=hint)
    in_order = np.indices(shape).reshape(len(shape), -1).tolist()
    for other in (k for k in range(len(sheet.names)) if k != column):
        texts = sheet.labels(other, rows) if any(side.has(rows[0].cell(other)) for side in sides) else []
        found = [[side.find(text) for text in texts] for side in sides]
        has_labels = any(set(x) == set(range(side.size)) for x, side in zip(found, sides, strict=True))
        if has_labels and all(x != order for x, order in zip(found, in_order, strict=True)):
            message = f"the rows are taken in order, but {sheet.label(other)} has the labels in another order"
            sheet.warn(message, rows[0], other, "Name the columns of labels with `by`.")
    return rows
