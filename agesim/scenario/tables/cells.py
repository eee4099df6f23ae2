"""A table file as rows of text, before any row is taken for a title, a header or data."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from agesim import limits
from agesim.errors import InputError, Place, Problem
from agesim.scenario.findings import printable
from agesim.scenario.tables.numbers import is_number

UNCALCULATED = "=…"  # stands for a workbook's formula that has no value yet


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]  # without padding or quotes

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        """Without the empty cells at its end."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width


@dataclass(frozen=True)
class Cells:
    file: str
    rows: list[Row]  # without the empty ones
    separator: str | None = None  # None in a workbook, which has no `lines` either
    lines: list[str] | None = None
    other_sheets: str | None = None  # a hint, in case the wrong sheet of a workbook was read

    def text(self, row: Row) -> str:
        return self.lines[row.line - 1] if self.lines else " | ".join(row.cells)

    def as_one_column(self) -> "Cells":
        rows = [
            Row(row.line, [self.text(row).strip() if row.cells[1:] else row.cells[0]]) for row in self.rows
        ]
        return replace(self, rows=rows, separator="\t")

    def unsplit(self, has_decimal_commas: bool) -> "Cells":
        """One column of numbers such as 0,5 is at first taken for two."""
        if not (has_decimal_commas and self.separator == ","):
            return self
        split = (row for row in self.rows if row.cells[1:] and not row.cells[0].startswith("#"))
        return self.as_one_column() if all(is_number(self.text(row).strip()) for row in split) else self

    def place(self, row: Row, column: int = 0) -> Place:
        text, offset = self.text(row), 0
        between = self.separator or "|"
        for cell in row.cells[:column]:
            offset = max(text.find(cell, offset), offset) + len(cell)
            following = text.find(between, offset)
            offset = following + 1 if following >= 0 else offset
        if cell := row.cell(column):
            offset = max(text.find(cell, offset), offset)
        return Place(self.file, row.line, offset + 1, printable(text))


def fault(file: str, message: str, hint: str | None = None, line: int = 1, text: str = "") -> InputError:
    """A fault of the whole file, or of a whole line."""
    return InputError(Problem(message, Place(file, line, 1, printable(text)), hint))


def about(labels: str, problem: Problem) -> Problem:
    return replace(problem, message=f"for {labels}, {problem.message}")


def check_size(file: str, rows: int, cells: int) -> None:
    if rows > limits.TABLE_ROWS:
        raise fault(file, f"this table passes the limit of {limits.TABLE_ROWS:,} rows", "Keep fewer rows.")
    if cells > limits.TABLE_CELLS:
        message = f"this table passes the limit of {limits.TABLE_CELLS:,} cells"
        raise fault(file, message, "Remove the columns that you do not need.")
