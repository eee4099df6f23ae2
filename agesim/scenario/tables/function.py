"""Two columns of a sheet as a function."""

import numpy as np
from numpy.typing import NDArray

from agesim.errors import InputError, Problem
from agesim.scenario.checked import Formula, Table
from agesim.scenario.findings import printable, quoted
from agesim.scenario.schema import TableSection
from agesim.scenario.tables.cells import Cells, Row
from agesim.scenario.tables.columns import chosen, each
from agesim.scenario.tables.numbers import is_number
from agesim.scenario.tables.sheet import Sheet


def read_function(cells: Cells, section: TableSection, outside: Formula | None) -> tuple[Table, Sheet]:
    """The table, and its sheet with warnings about the rows that it leaves out."""
    assert section.x and section.y
    wanted = [name.text for name in (section.x, section.y, *section.where)]
    sheet = Sheet(cells, wanted)
    (x_column, y_column), rows = chosen(sheet, [section.x, section.y], section.where)
    _doubt_header(sheet, wanted, (x_column, y_column))
    return function_of(sheet, rows, (x_column, y_column), section, outside), sheet


def function_of(
    sheet: Sheet, rows: list[Row], columns: tuple[int, int], section: TableSection, outside: Formula | None
) -> Table:
    x_column, y_column = columns
    rows = [row for row in rows if row.cell(x_column) or row.cell(y_column)]
    # Columns may be of unequal length: the rows before the first value of y and after its last are left out.
    filled = [k for k, row in enumerate(rows) if row.cell(y_column)]
    first, stop = (filled[0], filled[-1] + 1) if filled else (0, len(rows))
    jobs = [(x_column, rows, section.decimal, True), (y_column, rows[first:stop], section.decimal, False)]
    every_x, y = each(lambda job: sheet.numbers(*job), jobs)
    x, kept = every_x[first:stop], rows[first:stop]
    if len(x) < 2:
        labels = "With `where`, each row must have its label."
        hint = labels if section.where else "For a constant, use a parameter."
        message = f"a table needs at least 2 rows, and this has {len(x)}"
        raise InputError(message, place=section.place, hint=hint)
    low, high = x.min(), x.max()
    if inside := [rows[k] for k in (*range(first), *range(stop, len(rows))) if low < every_x[k] < high]:
        sheet.numbers(y_column, inside)  # reports them as gaps
    order = np.argsort(x, kind="stable")
    _check_distinct(sheet, [kept[k] for k in order], x[order], x_column, y_column)
    if first:
        message = f"{sheet.label(y_column)} is empty up to here, so the table begins with the row below"
        sheet.warn(message, rows[first - 1], y_column)
    if stop < len(rows):
        message = f"{sheet.label(y_column)} is empty from here on, so the table ends with the row above"
        sheet.warn(message, rows[stop], y_column)
    return Table(x[order], y[order], section.interpolate or "linear", outside, section.place)


def _check_distinct(
    sheet: Sheet, rows: list[Row], x: NDArray[np.float64], x_column: int, y_column: int
) -> None:
    repeats = np.flatnonzero(x[1:] == x[:-1])
    if not len(repeats):
        return
    first, second = rows[repeats[0]], rows[repeats[0] + 1]
    message = f"{quoted(second.cell(x_column))} is repeated in {sheet.label(x_column)}"
    message += f"; it is also on line {first.line}"
    hint = "Keep one of the rows, or pick rows by another column with `where: {COLUMN: VALUE}`."
    others = [k for k in range(len(sheet.names)) if k not in (x_column, y_column)]
    differing = [k for k in others if first.cell(k) not in ("", second.cell(k))][:20]
    groups, column = min(((len({row.cell(k) for row in rows}), k) for k in differing), default=(len(rows), 0))
    if groups <= len(rows) / 2:
        example = printable(f"{sheet.names[column][:40] or column + 1}: {first.cell(column)[:40]}")
        hint = f"Pick one set of rows with `where`, as in `where: {{{example}}}`."
    raise InputError(Problem(message, sheet.place(second, x_column), hint))


def _doubt_header(sheet: Sheet, wanted: list[str], columns: tuple[int, int]) -> None:
    """If columns are only given by number, `O,0.5` could be a header or a mistyped first row."""
    header = sheet.header
    if header and all(map(str.isdigit, wanted)) and any(is_number(header.cell(k)) for k in columns):
        hint = "If it is data, mend the cell that is not a number."
        sheet.warn("this row is taken for the header", header, 0, hint)
