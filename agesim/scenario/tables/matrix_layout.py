"""Which rows of a file hold a matrix, and which one has the labels of its columns.

The labels and the size are known, which settles most doubts. Since the size is checked afterwards, a faulty
row that passed for a title or a note would still be missed.
"""

from collections import Counter

from agesim.errors import InputError
from agesim.scenario.tables import dates
from agesim.scenario.tables.cells import UNCALCULATED, Cells, Row
from agesim.scenario.tables.labels import is_counter
from agesim.scenario.tables.layout import (
    TableLayout,
    check_widths,
    folded,
    is_comment,
    is_meant_as_number,
    no_numbers,
)
from agesim.scenario.tables.matching import Side
from agesim.scenario.tables.numbers import is_number

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 200, 50


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def is_text(cell: str) -> bool:
    return bool(cell) and cell != UNCALCULATED and not is_number(cell)


def _kinds(row: Row) -> tuple[int, int]:
    """How many of its first cells are numbers, and how many text."""
    cells = _filled(row)[:_SAMPLE_COLUMNS]
    texts = sum(map(is_text, cells))
    return len(cells) - texts, texts


def _words_among(side: Side | None, cells: list[str]) -> int:
    """How many are labels that cannot be taken for values."""
    words = (cell for cell in cells[:_SAMPLE_COLUMNS] if is_text(cell))
    return sum(side.has(cell) or dates.is_date(cell) for cell in words) if side else 0


def is_all_labels(side: Side, cells: list[str]) -> bool:
    return len(cells) == side.size and (
        is_counter(cells) or set(map(side.find, cells)) == {*range(side.size)}
    )


def _heads(side: Side, row: Row) -> bool:
    """With or without a corner cell."""
    return any(is_all_labels(side, _filled(row)[start:]) for start in (0, 1, 2))


def lies_across(cells: Cells, side: Side) -> bool:
    """Whether a vector is written as a row."""
    if side.size == 1:
        return False
    if any(_words_among(side, row.cells) > 1 for row in cells.rows[:_SAMPLE_ROWS]):
        return True
    first, *rest = _Finder(cells, side, None).body()
    if not rest:
        return _kinds(first)[0] > 1
    if len(rest) == 1 and len(_filled(rest[0])) >= side.size > 2:
        return True
    is_labelled_down = is_all_labels(side, [_filled(row)[0] for row in (first, *rest)][-side.size :])
    return _heads(side, first) and not is_labelled_down


def find_matrix(cells: Cells, down: Side | None, across: Side | None) -> TableLayout:
    """A vector has only one of the sides."""
    return _Finder(cells, down, across).layout()


class _Finder:
    def __init__(self, cells: Cells, down: Side | None, across: Side | None) -> None:
        self.cells, self.down, self.across = cells, down, across
        self.rows = [row for row in cells.rows if not is_comment(row)]
        kinds = map(_kinds, self.rows[:_SAMPLE_ROWS])
        self.numbers, self.texts = max(kinds, key=lambda kind: (kind[0], -kind[1]), default=(0, 0))
        if not self.numbers:
            raise no_numbers(cells)

    def layout(self) -> TableLayout:
        body = self.body()
        above = [row for row in self.cells.rows[: _SAMPLE_ROWS * 5] if row.line < body[0].line]
        header = self._header_among(above, body[0])
        is_settled = header and _words_among(self.across, header.cells) > 1
        if not is_settled and body[1:] and self._is_header(body):
            header, *body = body
        header = header and self._aligned(header, body)
        check_widths(self.cells, header, body, Counter(len(row.cells) for row in body).most_common(1)[0][0])
        between = [row for row in above if header and row.line > header.line and not is_comment(row)]
        return TableLayout(header, [row for row in between if _filled(row)[1:]], body)

    def body(self) -> list[Row]:
        """From the first row of numbers to the last, with the faulty ones at either end."""
        rows = self.rows
        start = next((k for k, row in enumerate(rows) if self._is_data(row)), None)
        if start is None:
            raise no_numbers(self.cells)
        stop = len(rows)
        while start and self._is_faulty_data(rows[start - 1]):
            start -= 1
        while self._is_note(rows[stop - 1]):
            stop -= 1
        return rows[start:stop]

    def _has_row_label(self, row: Row) -> bool:
        return self.down is not None and self.down.has(_filled(row)[0])

    def _is_data(self, row: Row) -> bool:
        numbers, texts = _kinds(row)
        if _words_among(self.across, row.cells) > 1:
            return False
        has_several = min(self.numbers, numbers) > 1
        return 2 * numbers >= self.numbers and texts < self.texts + numbers + has_several

    def _is_faulty_data(self, row: Row) -> bool:
        first, *rest = _filled(row)
        may_be_values = all(map(is_meant_as_number, rest)) and not _words_among(self.across, rest)
        return may_be_values and is_text(first) and self._has_row_label(row)

    def _is_note(self, row: Row) -> bool:
        first, *rest = _filled(row)
        if self._is_data(row) or self._has_row_label(row):
            return False
        if ":" in first:
            return True
        if self.cells.separator == " " and rest:
            return sum(_kinds(row)) != self.numbers + self.texts or not any(map(is_meant_as_number, rest))
        return not any(map(is_meant_as_number, rest or [first] * (self.texts == 0)))

    def _is_header(self, body: list[Row]) -> bool:
        """Whether the first row of numbers is one of labels."""
        first, second = body[:2]
        is_surplus = len(body) != (self.down.size if self.down else 1)
        corner = first.cell(next(k for k, cell in enumerate(second.cells) if cell))
        if self.across is None:
            assert self.down
            return is_surplus and folded(corner) in ("", folded(self.down.name))
        over_numbers = [cell for k, cell in enumerate(first.cells) if is_number(second.cell(k))]
        has_corner = not corner or (is_text(corner) and not self._has_row_label(first))
        if _words_among(self.across, over_numbers):
            return is_surplus or has_corner or first.width < second.width
        if is_surplus and not corner:
            return True
        if _heads(self.across, first):
            return is_surplus or first.width < second.width or (has_corner and self.down is not None)
        cells = _filled(first)
        return is_surplus and 2 * len({*map(self.across.find, cells)} - {None}) > len(cells)

    def _header_among(self, above: list[Row], first: Row) -> Row | None:
        """The row with the most labels; or else the last that is as wide as the data."""
        width, found = len(_filled(first)), list[tuple[int, Row]]()
        for row in above:
            names = _uncommented(row) if is_comment(row) else row
            cells = _filled(names)
            labels = _words_among(self.across, cells)
            if self.across and _heads(self.across, names):
                found.append((_SAMPLE_COLUMNS + (not is_comment(row)), names))
            elif is_comment(row):
                found += [(labels, names)] * (2 * labels > min(len(cells), _SAMPLE_COLUMNS) > 1)
            elif labels > 1 or (len(cells) > 1 and len(cells) - width in (0, -1)):
                is_title = self.across is None and len(cells) != width
                found += [(labels, names)] * (not is_title)
            elif self.across is None and width == 2 and row is above[-1]:
                self._refuse_split_numbers(first)
        return max(reversed(found), key=lambda item: item[0], default=(0, None))[1]

    def _refuse_split_numbers(self, first: Row) -> None:
        if self.cells.separator == "," and is_number(self.cells.text(first).strip()):
            message = "a comma could be a separator or a decimal mark here"
            hint = "Give each column a header, or give the table `decimal: comma`."
            raise InputError(message, place=self.cells.place(first), hint=hint)

    def _aligned(self, header: Row, body: list[Row]) -> Row:
        """R's write.table leaves out the corner cell."""
        if header.width != max(row.width for row in body) - 1 or not (names := _filled(header)):
            return header
        if not header.cell(next(k for k, cell in enumerate(body[0].cells) if cell)):
            return header
        is_quoted = all(self.cells.text(row).startswith('"') for row in (header, body[0]))
        lacks_corner = self.across and (self.across.has(names[0]) or len(names) <= self.across.size)
        if lacks_corner or (is_quoted and len(header.cells) < len(body[0].cells)):
            return Row(header.line, ["", *header.cells])
        return header


def _uncommented(row: Row) -> Row:
    """numpy.savetxt writes its header as a comment."""
    first, *rest = row.cells
    return Row(row.line, [first.lstrip("# "), *rest] if first.strip("#") else rest)
