"""What a worksheet shows though its cells store no value: merged cells, and formulas never calculated.

openpyxl tells of neither when it reads values row by row, and otherwise it would make every merged cell.
"""

import bisect
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from agesim.scenario.tables.cells import UNCALCULATED, Row, check_size
from agesim.scenario.tables.numbers import is_number

_FORMULA_OR_MERGE = re.compile(rb"<(?:\w+:)?(?:f|mergeCell)[\s/>]")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_WORKBOOK = "xl/workbook.xml"


def as_shown(file: str, rows: list[Row], archive: zipfile.ZipFile, path: str) -> list[Row]:
    if not _FORMULA_OR_MERGE.search(source := archive.read(path)):
        return rows
    sheet, cells = ElementTree.fromstring(source), {row.line: row.cells for row in rows}
    is_pending = _WORKBOOK in archive.namelist() and bool(_TO_BE_CALCULATED.search(archive.read(_WORKBOOK)))
    for line, column in _uncalculated(sheet, is_pending):
        _put(cells.setdefault(line, []), column, UNCALCULATED)
    lines, work = sorted(cells), 0
    for merge in sheet.iterfind(".//{*}mergeCell"):
        (top, left), (bottom, right) = (_position(merge.attrib["ref"].split(":")[end]) for end in (0, -1))
        if text := Row(top, cells.get(top, [])).cell(left):
            below = lines[bisect.bisect_left(lines, top) : bisect.bisect_right(lines, bottom)]
            columns = range(left, right + 1 if is_number(text) else left + 1)  # a title is not repeated
            check_size(file, 0, work := work + len(below) * columns.stop)
            for line in below:
                for column in columns:
                    _put(cells[line], column, text)
    return [Row(line, cells[line]) for line in lines]


def _uncalculated(sheet: ElementTree.Element, is_pending: bool) -> list[tuple[int, int]]:
    """Programs that cannot calculate store nothing for a formula, or store 0 and ask for a calculation."""
    values = {
        position: cell.findtext("{*}v") or ("text" if cell.get("t") in ("str", "inlineStr") else "")
        for position, cell in _cells(sheet)
        if cell.find("{*}f") is not None
    }
    are_all_zero = is_pending and set(values.values()) <= {"", "0"}
    return [position for position, value in values.items() if are_all_zero or not value]


def _cells(sheet: ElementTree.Element) -> Iterator[tuple[tuple[int, int], ElementTree.Element]]:
    """One that does not say where it is follows the one before."""
    line = 0
    for row in sheet.iterfind("{*}sheetData/{*}row"):
        line, column = int(row.get("r", line + 1)), -1
        for cell in row:
            column = _position(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            yield (line, column), cell


def _position(reference: str) -> tuple[int, int]:
    """The line from 1 and the column from 0."""
    from openpyxl.utils.cell import coordinate_to_tuple

    line, column = coordinate_to_tuple(reference.replace("$", ""))
    return line, column - 1


def _put(cells: list[str], column: int, text: str) -> None:
    cells += [""] * (column + 1 - len(cells))
    cells[column] = text
