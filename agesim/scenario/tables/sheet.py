"""A table as a header and rows, whose cells can be read as numbers. Every fault is a located InputError."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agesim import limits
from agesim.errors import InputError, Place, Problem
from agesim.scenario.files import UnreadableFile, decode, missing_hint, read_bytes
from agesim.scenario.findings import printable, quoted
from agesim.scenario.tables.bands import lower_end
from agesim.scenario.tables.cells import UNCALCULATED, Cells, Row, about, fault
from agesim.scenario.tables.delimited import read_delimited
from agesim.scenario.tables.layout import TableLayout, find_layout
from agesim.scenario.tables.numbers import ORDINARY, marks_shown, plain_numbers, readings
from agesim.scenario.tables.sections import DecimalMark
from agesim.scenario.tables.workbook import read_workbook, unpacked_size

_MOST_FAULTS = 5  # in one column
_EVIDENCE_ROWS, _EVIDENCE_CELLS = 1000, 2000


def load_sheet(path: str | Path, expected: Collection[str] = ()) -> "Sheet":
    """Read a text table or a workbook. `expected` are names that its header may have."""
    file = printable(str(path))
    try:
        data = read_bytes(Path(path), limits.TABLE_BYTES, pipes=True)
    except UnreadableFile as error:
        raise InputError(error.problem(file, missing_hint(Path(path)))) from None
    return Sheet(read_cells(file, data), expected)


def size_of(data: bytes) -> int:
    """What a file counts toward its limit."""
    return max(len(data), unpacked_size(data) if is_workbook(data) else 0)


def size_limit(data: bytes) -> int:
    return limits.WORKBOOK_BYTES if is_workbook(data) else limits.TABLE_BYTES


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_cells(file: str, data: bytes, worksheet: str | None = None) -> Cells:
    if size_of(data) > size_limit(data):
        hint = "Remove the rows and columns that you do not need."
        raise fault(file, f"this table passes the limit of {size_limit(data):,} bytes", hint)
    if is_workbook(data):
        return read_workbook(file, data, worksheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise fault(file, "this is an old .xls workbook, or one with a password", "Save it as .xlsx or CSV.")
    try:
        return read_delimited(file, decode(data))
    except UnreadableFile as error:
        hint = "Save it as CSV in UTF-8."
        raise fault(file, f"cannot read this table: {error}", hint, error.line or 1) from None


class Sheet:
    """Columns count from 0. `names` has one entry for each, which is empty if the column has no header."""

    def __init__(
        self,
        cells: Cells,
        expected: Collection[str] = (),
        has_labels: bool = False,
        layout: TableLayout | None = None,
    ) -> None:
        self.cells = cells
        self.header, self.units, self.rows = layout or find_layout(cells, expected, has_labels)
        written = [self.header, *self.rows] if self.header else self.rows
        width = max(row.width for row in written)
        self.names = [" ".join(self.header.cell(k).split()) if self.header else "" for k in range(width)]
        self.warnings: list[Problem] = []
        for row in self.units[:1]:
            message = "this row under the header has no numbers, and is skipped as a row of units"
            self.warn(message, row, 0, "Put # before it if that is right.")

    def place(self, row: Row, column: int = 0) -> Place:
        return self.cells.place(row, column)

    def label(self, column: int) -> str:
        return f"column {quoted(self.names[column]) if self.names[column] else column + 1}"

    def warn(self, message: str, row: Row, column: int, hint: str | None = None) -> None:
        self.warnings.append(Problem(message, self.place(row, column), hint))

    def numbers(
        self,
        column: int,
        rows: Sequence[Row] | None = None,
        decimal: DecimalMark | None = None,
        bands: bool = False,
    ) -> NDArray[np.float64]:
        """The finite numbers in a column, of all rows by default. `decimal` settles what `1,234` means.

        With `bands`, a band stands for its lower end.
        """
        values, problems = [], []
        for row in self.rows if rows is None else rows:
            cell = row.cell(column)
            try:
                value = float(cell) if ORDINARY.fullmatch(cell) else lower_end(cell) if bands else None
                values.append(self._number(cell, column, decimal) if value is None else value)
            except _BadCell as error:
                problems.append(Problem(error.args[0], self.place(row, column), error.args[1]))
                if len(problems) == _MOST_FAULTS or isinstance(error, _DoubtfulCell):
                    break
        if problems:
            raise InputError(*problems)
        return np.array(values, dtype=float)

    def block(
        self,
        rows: Sequence[Row],
        columns: Sequence[int],
        decimal: DecimalMark | None,
        labels_at: Callable[[int, int], str],
    ) -> NDArray[np.float64]:
        """The finite numbers where rows and columns meet. A fault names the labels at its two offsets."""
        width = len(self.names)
        padded = (row.cells + [""] * (width - len(row.cells)) for row in rows)
        cells = [line[column] for line in padded for column in columns]
        mark = decimal or self._only_mark(cells[:: 1 + len(cells) // _EVIDENCE_CELLS])
        if not mark or (values := plain_numbers(cells, mark)) is None:
            values, problems = np.empty(len(cells)), list[Problem]()
            for k, cell in enumerate(cells):
                row, column = divmod(k, len(columns))
                try:
                    is_ordinary = ORDINARY.fullmatch(cell)
                    values[k] = float(cell) if is_ordinary else self._number(cell, columns[column], decimal)
                except _BadCell as error:
                    problem = Problem(error.args[0], self.place(rows[row], columns[column]), error.args[1])
                    problems.append(about(labels_at(row, column), problem))
                    if len(problems) == _MOST_FAULTS or isinstance(error, _DoubtfulCell):
                        break
            if problems:
                raise InputError(*problems)
        return values.reshape(len(rows), len(columns))

    def _only_mark(self, cells: Sequence[str]) -> DecimalMark | None:
        """The decimal mark, if these cells leave no doubt of it."""
        shown = marks_shown(cells)
        if not shown and self.cells.separator != ";":
            with_commas = (cell for row in self.rows for cell in row.cells if "," in cell)
            return None if marks_shown(with_commas) else "point"
        return shown.pop() if len(shown) == 1 else None

    def labels(self, column: int, rows: Sequence[Row] | None = None) -> list[str]:
        """The text in a column, of all rows by default."""
        rows = self.rows if rows is None else rows
        for row in (row for row in rows if row.cell(column) == UNCALCULATED):
            message, hint = _not_a_number(UNCALCULATED, self.label(column)).args
            raise InputError(Problem(message, self.place(row, column), hint))
        return [row.cell(column) for row in rows]

    def _number(self, cell: str, column: int, decimal: DecimalMark | None) -> float:
        try:
            found = readings(cell)
        except ValueError as error:
            raise _BadCell(str(error), None) from None
        if not found:
            raise _not_a_number(cell, self.label(column))
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if mark := decimal or self._decimal_mark(cell, column):
            return found[mark]
        low, high = sorted(found.values(), key=abs)
        sign = "comma" if "," in cell else "point"
        raise _DoubtfulCell(
            f"{quoted(cell)} could mean {low:g} or {high:g}: its {sign} may be a decimal mark or a thousands "
            "separator",
            "Write it without a thousands separator and with a fourth decimal, or give the table in the "
            "scenario `decimal: point` or `decimal: comma`.",
        )

    def _decimal_mark(self, cell: str, column: int) -> DecimalMark | None:
        """What the other cells of the column show, or else those of the whole table."""
        shown = self._marks[column] or set().union(*self._marks)
        if self.cells.separator is None:  # stored numbers say nothing of how text was typed
            shown = shown - {"point"}
        if not shown and "." in cell and self.cells.separator != ";":
            return "point"
        return next(iter(shown)) if len(shown) == 1 else None

    @cached_property
    def _marks(self) -> list[set[DecimalMark]]:
        columns: list[list[str]] = [[] for _ in self.names]
        for row in self.rows[:: 1 + len(self.rows) // _EVIDENCE_ROWS]:
            for cells, cell in zip(columns, row.cells, strict=False):
                cells.append(cell)
        return [marks_shown(cells) for cells in columns]


class _BadCell(Exception):
    """Its arguments are the message and the hint."""


class _DoubtfulCell(_BadCell):
    """One message is enough, since one mend serves the whole column."""


def _not_a_number(cell: str, column: str) -> _BadCell:
    if not cell:
        return _BadCell(f"there is a gap in {column}: this cell is empty", "Fill it in, or delete the row.")
    if cell == UNCALCULATED:
        hint = "Open the workbook in a spreadsheet program and save it, which stores the values."
        return _DoubtfulCell(f"this cell in {column} holds a formula that was never calculated", hint)
    hint = "Write a number alone in the cell, or put # before a row to skip it."
    if cell.endswith("%"):
        hint = "Write a percentage as a fraction: 0.05 for 5%."
    elif re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d", cell):
        hint = "Write a date as the time since the start, and check that no number was turned into a date."
    finite = "finite " * bool(re.fullmatch(r"[-+]?(?:inf(?:inity)?|∞)", cell, re.IGNORECASE))
    return _BadCell(f"{quoted(cell)} in {column} is not a {finite}number", hint)
