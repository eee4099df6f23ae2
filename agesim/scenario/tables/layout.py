"""Which rows of a table are its title, its header and its data.

A faulty row of data must not pass for a heading or a note: it would be dropped without a word.
"""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from agesim.errors import InputError, Problem
from agesim.formula.tokens import standard_name
from agesim.scenario.tables.bands import lower_end
from agesim.scenario.tables.cells import UNCALCULATED, Cells, Row, fault
from agesim.scenario.tables.numbers import is_number

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 200, 100
_SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+(?:$|[,;]))"
_COMMENT = re.compile(rf"(?!{_SPREADSHEET_ERROR})#")
_MEANT_AS_NUMBER = re.compile(rf"[-+<>~≤≥−.,$\s]*\d|{_SPREADSHEET_ERROR}|(?i:nan?|n/a|null|none|-?inf)$")
_PROSE = re.compile(r"^\*|:|(?:\S+ +){4}\S")


class TableLayout(NamedTuple):
    header: Row | None
    units: list[Row]  # rows of text between the header and the data
    data: list[Row]


def folded(text: str) -> str:
    """Headers and labels are compared without regard to letter case or padding."""
    return " ".join(standard_name(text).casefold().split())


def is_comment(row: Row) -> bool:
    return bool(_COMMENT.match(row.cells[0]))


def is_meant_as_number(cell: str) -> bool:
    return bool(_MEANT_AS_NUMBER.match(cell))


def no_numbers(cells: Cells) -> InputError:
    if not cells.rows:
        return fault(cells.file, "this table is empty", cells.other_sheets)
    place = cells.place(cells.rows[-1])
    return InputError("this table has no rows of numbers", place=place, hint=cells.other_sheets)


def find_layout(cells: Cells, expected: Collection[str], has_labels: bool = False) -> TableLayout:
    """`expected` are names that the header may have. They tell it from a title or a row of units.

    A table that `has_labels` needs no numbers, and its bands are labels.
    """
    rows = [row for row in cells.rows if not is_comment(row)]
    columns = _numeric_columns([_without_bands(row) for row in rows[:_SAMPLE_ROWS]] if has_labels else rows)
    if not (columns or (has_labels and rows)):
        raise no_numbers(cells)
    names = {folded(name) for name in expected if not is_number(name)}
    data = rows[(_start_of_labels if has_labels else _start)(rows, columns, names) :]
    if not data:
        raise InputError("this table has no rows under its header", place=cells.place(rows[-1]))
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    stop = len(data)
    while stop > 1 and _is_note(data[stop - 1], columns, width, cells.separator):
        stop -= 1
    while has_labels and stop < len(data) and not _is_set_apart(data[stop], data[stop - 1]):
        stop += 1
    del data[stop:]
    above = [row for row in cells.rows[: _SAMPLE_ROWS * 5] if row.line < data[0].line]
    headings = [heading for row in above if (heading := _as_heading(row, cells, data[0], width, names))]
    header = max(reversed(headings), key=lambda row: _matches(row, names), default=None)
    check_widths(cells, header, data, width)
    units = [row for row in above if header and row.line > header.line and not is_comment(row)]
    return TableLayout(header, units, data)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell == UNCALCULATED or lower_end(cell) is not None


def _may_be_value(cell: str) -> bool:
    return bool(_MEANT_AS_NUMBER.match(cell)) or _is_value(cell)


def _matches(row: Row, names: set[str]) -> int:
    return len(names.intersection(map(folded, row.cells)))


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Those in which the rows that have any number mostly have a number."""
    balance: Counter[int] = Counter()
    for row in rows[:_SAMPLE_ROWS]:
        kinds = {k: _is_value(cell) for k, cell in enumerate(row.cells[:_SAMPLE_COLUMNS]) if cell}
        if any(kinds.values()):
            balance.update({k: 1 if numeric else -1 for k, numeric in kinds.items()})
    return sorted(k for k, excess in balance.items() if excess >= 0)


def _start(rows: list[Row], columns: list[int], names: set[str]) -> int:
    """From the first row that is surely data, back over those that may be faulty data."""

    def numbers(row: Row) -> int:
        return sum(_is_value(row.cell(k)) for k in columns)

    def filled(row: Row) -> list[str]:
        return [cell for k in columns if (cell := row.cell(k))]

    def is_sure(row: Row) -> bool:
        is_header = bool(names.intersection(map(folded, filled(row))))
        return min(2, len(columns)) <= numbers(row) == len(filled(row)) and not is_header

    def is_data(k: int) -> bool:
        row = rows[k]
        if not filled(row) or any(folded(cell) in names for cell in filled(row)):
            return False
        if not numbers(row):  # a row of faults, unless it is a title such as "2020 survey"
            return len(filled(row)) == len(columns) and all(map(_MEANT_AS_NUMBER.match, filled(row)))
        # `age, 2019, 2020` is a header, unless there is one above it.
        return _may_be_value(filled(row)[0]) or is_below_header(k)

    def is_below_header(k: int) -> bool:
        previous = next((row for row in reversed(rows[:k]) if not numbers(row)), None)
        return previous is not None and len(previous.cells) == len(rows[k].cells) and bool(previous.cells[-1])

    sample = list(enumerate(rows[:_SAMPLE_ROWS]))
    first = next(k for k, row in sample if numbers(row))
    start = next((k for k, row in sample if is_sure(row)), first)
    while start and is_data(start - 1):
        start -= 1
    return start


def _without_bands(row: Row) -> Row:
    cells = row.cells[:_SAMPLE_COLUMNS]
    return Row(row.line, [cell if lower_end(cell) is None else f"band {cell}" for cell in cells])


def _start_of_labels(rows: list[Row], columns: list[int], names: set[str]) -> int:
    """Under the row that has the names; else with the numbers; else under any titles."""
    sample = rows[:_SAMPLE_ROWS]
    width = Counter(row.width for row in reversed(sample)).most_common(1)[0][0]
    header = max(sample, key=lambda row: (_matches(row, names), row.width >= width - 1))
    if _matches(header, names):
        start = sample.index(header) + 1
        below = [row.cell(k) for row in rows[start : start + 1] for k in columns]
        has_units = bool(below) and all(cell and not _may_be_value(cell) for cell in below)
        return start + has_units
    if not columns:
        return next(k for k, row in enumerate(sample) if row.width >= width)
    start = _start([_without_bands(row) for row in sample], columns, names)
    has_empty_corner = not rows[start].cell(0) and all(row.cell(0) for row in sample[start + 1 :])
    return start + (has_empty_corner and start + 1 < len(rows))


def _is_set_apart(row: Row, before: Row) -> bool:
    """Whether a line of text is surely a note, and not a label whose row is empty."""
    text = " ".join(row.cells)
    return row.line > before.line + 1 or bool(_PROSE.search(text))


def _is_note(row: Row, columns: list[int], width: int, separator: str | None) -> bool:
    """A line of text under the table, such as its source."""
    if width == 1 or any(_may_be_value(row.cell(k)) for k in columns):
        return False
    if separator == " ":
        return len(row.cells) != width and not any(map(is_number, row.cells))
    return not any(row.cells[1:])


def _as_heading(row: Row, cells: Cells, first: Row, width: int, expected: set[str]) -> Row | None:
    """A row above the data that may be its header, or None if it is a title or a comment."""
    names = _names(row, cells, first, width)
    has_numbers = any(map(is_number, names))
    if is_comment(row) and names != row.cells:
        is_title = len(names) != width or has_numbers
    elif cells.separator == " " and len(names) != width:
        is_title = len(row.cells) > width or not (has_numbers or expected.intersection(map(folded, names)))
    else:
        is_title = any(first.cells[1:]) and not any(names[1:]) and folded(names[0]) not in expected
    return None if is_title else Row(row.line, names)


def _names(row: Row, cells: Cells, first: Row, width: int) -> list[str]:
    """The cells of a header, as the programs that write tables mean them."""
    names, text = row.cells, cells.text(row)
    if _COMMENT.match(text) and (names[0] != "#" or len(names) != width):  # numpy.savetxt
        names = names[1:] if names[0] == "#" and names[1:] else [names[0].lstrip("# "), *names[1:]]
    if cells.separator == " " and len(names) > width:  # names with spaces in them, lined up
        return re.split(r"\s{2,}|\t", text.strip("# \t"))
    is_quoted = text.startswith('"') and cells.text(first).startswith('"')
    if is_quoted and cells.separator != "," and 1 < len(names) == width - 1:  # R's write.table
        return ["", *names]
    return names


def check_widths(cells: Cells, header: Row | None, data: list[Row], width: int) -> None:
    """A row with a cell too many or too few could put numbers under the wrong header."""
    if cells.separator is None:
        return
    usual = len(header.cells) if header else width
    named = header.width if header else usual
    for row in data:
        count = len(row.cells)
        if count > usual and (cells.separator == " " or any(map(is_number, row.cells[named:]))):
            column = named
        elif count < usual and (cells.separator == " " or (cells.separator == "," and not header)):
            column = count
        else:
            continue
        other = f"the header on line {header.line} has" if header else "most rows have"
        message = f"this row has {count} cell{'s' * (count > 1)}, but {other} {usual}"
        hint = "Give every column a header, and every row a value in each. Put # before a title or a note."
        if cells.separator == ",":
            message += ": a comma could be a separator or a decimal mark here"
            hint = "Write decimal points, or separate the columns with semicolons."
            hint += " Give every column a header."
        raise InputError(Problem(message, cells.place(row, column), hint))
