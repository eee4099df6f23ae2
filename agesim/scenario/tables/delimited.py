"""The cells of a text table, separated by tabs, semicolons, commas or spaces."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from agesim import limits
from agesim.scenario.tables.cells import Cells, Row, check_size, fault
from agesim.scenario.tables.numbers import is_number

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}

_SAMPLE_LINES, _SAMPLE_WIDTH = 100, 400
_DECLARED = re.compile(r'"?sep=([\t;,| ])"?\n', re.IGNORECASE)  # a first line that Excel understands
_NUMBERS_AND_SEPARATORS = re.compile(r"[-+.eE0-9]*[0-9][\s,;][-+.eE0-9\s,;]*")
_UNQUOTED_INTERVAL = re.compile(r"(?<![^,]) *([\[(][0-9.]{1,20}, ?(?:[0-9.]{1,20}|[Ii]nf)[)\]]) *(?![^,])")


def read_delimited(file: str, text: str) -> Cells:
    last_line_end = text.find("\n", len(text.rstrip(" \t\n,;")))  # spreadsheets write empty rows as ,,,
    text = text[:last_line_end] if last_line_end >= 0 else text
    check_size(file, text.count("\n"), 0)
    lines = text.split("\n")
    declared = _DECLARED.match(text)
    separator = declared[1] if declared else _separator(lines)
    is_spaced = separator == " "
    cells = text.count(separator) + len(lines) + is_spaced * text.count("\t")
    if is_spaced and cells > limits.TABLE_CELLS:  # several spaces may separate two cells
        cells = sum(len(line.split(None, limits.TABLE_CELLS)) for line in lines)
    check_size(file, 0, cells)
    rows = list(_rows(file, lines, separator))
    return Cells(file, rows[1:] if declared else rows, separator, lines)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif separator == ",":
        lines = map(_with_intervals_quoted, lines)
    return csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _with_intervals_quoted(line: str) -> str:
    """[0,5) is one cell."""
    has_bare_brackets = ("[" in line or "(" in line) and '"' not in line
    return _UNQUOTED_INTERVAL.sub(r'"\1"', line) if has_bare_brackets else line


def _rows(file: str, lines: list[str], separator: str) -> Iterator[Row]:
    line = 1
    try:
        for cells in _split(lines, separator):
            # A cell in quotes may have several lines, but a stray quote must not swallow rows of data.
            more = [part for cell in cells for part in cell.split("\n")[1:]] if '"' in lines[line - 1] else []
            if any(separator in part and any(map(is_number, part.split(separator))) for part in more):
                raise csv.Error
            if any(cells := list(map(str.strip, cells))):
                yield Row(line, cells)
            line += 1 + len(more)
    except csv.Error:
        text = lines[line - 1]
        cause = "a quote in this line is never closed" if '"' in text else "a cell in this line is too long"
        raise fault(file, cause, None, line, text) from None


def _separator(lines: list[str]) -> str:
    """The separator that sets the most numbers free; of equals, the first."""
    filled = (line[:_SAMPLE_WIDTH] for line in lines if line.strip() and not line.startswith("#"))
    sample = list(itertools.islice(filled, _SAMPLE_LINES))
    splits = {
        mark: [[cell.strip() for cell in cells] for line in sample for cells in _split([line], mark)]
        for mark in SEPARATORS
    }
    clean = {separator: _clean_rows(rows, separator) for separator, rows in splits.items()}
    if not any(clean.values()):  # one column, or no numbers: go by the marks alone
        return next((mark for mark in "\t;," if sum(mark in line for line in sample) > len(sample) / 2), "\t")

    def numbers(separator: str) -> tuple[int, int]:
        """How many, and with how many digits. `1 000` counts twice, as it would if spaces split it."""
        found = " ".join(cell for cells in clean[separator] for cell in cells if is_number(cell))
        return len(found.split()), sum(map(str.isdigit, found))

    def equal_rows(separator: str) -> int:
        return max(Counter(map(len, splits[separator])).values())

    best = max(SEPARATORS, key=numbers)
    # Two tabs in a row are an empty cell, unless they only line the columns up.
    if best == "\t" and numbers(" ") == numbers(best) and equal_rows(" ") > equal_rows(best):
        return " "
    # Spaces also cut through labels, such as `District 9`; the header then has fewer cells than the rows.
    if best == " " and equal_rows(best) < len(sample):
        return next((mark for mark in SEPARATORS if clean[mark] and equal_rows(mark) == len(sample)), best)
    return best


def _clean_rows(rows: list[list[str]], separator: str) -> list[list[str]]:
    """The rows of several cells in which no numbers are left joined by another separator."""

    def is_joined(cell: str) -> bool:
        if separator == "," and " " in cell:  # 0,5 100 is two numbers, neither of them 5100
            return bool(_NUMBERS_AND_SEPARATORS.fullmatch(cell))
        return bool(_NUMBERS_AND_SEPARATORS.fullmatch(cell)) and not is_number(cell)

    numeric = (cells for cells in rows if len(cells) > 1 and any(map(is_number, cells)))
    return [cells for cells in numeric if not any(map(is_joined, cells))]
