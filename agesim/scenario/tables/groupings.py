"""The labels of a grouping, from a column."""

import re

from agesim import limits
from agesim.errors import InputError
from agesim.scenario.findings import quoted
from agesim.scenario.tables import dates
from agesim.scenario.tables.bands import band_ends
from agesim.scenario.tables.cells import Cells, Row
from agesim.scenario.tables.columns import chosen
from agesim.scenario.tables.layout import folded
from agesim.scenario.tables.numbers import is_number
from agesim.scenario.tables.sections import LabelsSection
from agesim.scenario.tables.sheet import Sheet

_WHOLE = re.compile(r"-?[0-9]{1,15}(?:[.,]0+|\.[0-9]+[eE]\+?[0-9]{1,2})")  # 1.0, and as numpy.savetxt has it
_HEADING = re.compile(r"(?:age|(?:age.?)?(?:group|band|class)|label|name|town|region|place)s?", re.IGNORECASE)


def read_labels(cells: Cells, section: LabelsSection) -> tuple[tuple[str, ...], Sheet]:
    """In the order in which they first appear."""
    assert section.column
    # Under a header of one name, `District 9` is one label.
    is_list = cells.separator == " " and any(
        folded(cells.text(row).strip('"')) == folded(section.column.text) and not is_number(row.cells[0])
        for row in cells.rows[:1]
    )
    cells = cells.as_one_column() if is_list else cells
    sheet = Sheet(cells, [name.text for name in (section.column, *section.where)], has_labels=True)
    (column,), rows = chosen(sheet, [section.column], section.where)
    while rows[1:] and not rows[-1].cell(column):  # columns may be of unequal length
        rows = rows[:-1]
    first = dict[str, Row]()
    for row, text in zip(rows, sheet.labels(column, rows), strict=True):
        if not text:
            message = f"there is a gap in {sheet.label(column)}: this cell needs a label"
            raise InputError(message, place=sheet.place(row, column), hint="Fill it in, or delete the row.")
        first.setdefault(_tidied(text), row)
    if len(first) > limits.GROUPS:
        raise InputError(f"the labels pass the limit of {limits.GROUPS:,} in a grouping")
    _check_labels(sheet, first, column)
    if not sheet.header:
        _doubt_first_row(sheet, rows, column, has_repeats=len(first) < len(rows))
    return tuple(first), sheet


def _tidied(text: str) -> str:
    if _WHOLE.fullmatch(text) and (value := float(text.replace(",", "."))).is_integer():
        return str(int(value))
    return " ".join(text.split())


def _check_labels(sheet: Sheet, first: dict[str, Row], column: int) -> None:
    spellings, has_bands = dict[str, str](), any(map(band_ends, first))
    for text, row in first.items():
        if not text.isprintable():
            raise InputError(
                f"the label {quoted(text)} has a control character", place=sheet.place(row, column)
            )
        if has_bands and (dates.is_date(text) or dates.is_serial(text)):
            raise InputError(
                dates.turned_into_date(text, None), place=sheet.place(row, column), hint=dates.MEND
            )
        if (other := spellings.setdefault(folded(text), text)) != text:
            message = f"{quoted(text)} and {quoted(other)} are taken for two groups"
            sheet.warn(message, row, column, "If they are one, spell them alike.")


def _doubt_first_row(sheet: Sheet, rows: list[Row], column: int, has_repeats: bool) -> None:
    text = rows[0].cell(column)
    if _HEADING.fullmatch(text):
        hint = f"If it is the header, write `column: {text}`."
        sheet.warn(f"{quoted(text)} is taken for the first label", rows[0], column, hint)
    elif has_repeats and sheet.cells.separator == " " and len(sheet.names) == 2:
        hint = "If the labels have spaces in them, give the column a header."
        sheet.warn(
            f"spaces separate the columns, so the first label is {quoted(text)}", rows[0], column, hint
        )
