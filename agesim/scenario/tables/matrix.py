"""A file that is the matrix or the vector itself, with or without labels along either side."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agesim.errors import InputError
from agesim.scenario.findings import listed, quoted
from agesim.scenario.tables.cells import Cells, Row
from agesim.scenario.tables.columns import chosen
from agesim.scenario.tables.labels import is_counter
from agesim.scenario.tables.matching import Side
from agesim.scenario.tables.matrix_layout import find_matrix, is_all_labels, is_text, lies_across
from agesim.scenario.tables.sections import ArraySection
from agesim.scenario.tables.sheet import Sheet

_SAMPLE_ROWS = 20
_FOR_LONG = "For a column of a longer table, name it with `value`, and the columns of labels with `by`."


def read_matrix(
    cells: Cells, section: ArraySection, sides: Sequence[Side]
) -> tuple[NDArray[np.float64], Sheet]:
    if section.by:
        raise InputError("`by` needs `value`, the column of numbers", place=section.by[0].place)
    if len(sides) > 2:
        raise InputError(f"a matrix has two indices, and this has {len(sides)}", hint=_FOR_LONG)
    down: Side | None = sides[0]
    across = sides[1] if sides[1:] else None
    if not across:
        cells = cells.unsplit(section.decimal == "comma")
        down, across = (None, down) if lies_across(cells, sides[0]) else (down, None)
    sheet = Sheet(cells, layout=find_matrix(cells, down, across))
    picking, rows = chosen(sheet, list(section.where), section.where)
    values = _Grid(sheet, rows, picking, down, across).values(section)
    return values.reshape([side.size for side in sides]), sheet


class _Grid:
    """`columns` are those of the values, and `label_column` has the labels of the rows."""

    def __init__(
        self, sheet: Sheet, rows: list[Row], picking: list[int], down: Side | None, across: Side | None
    ) -> None:
        self.sheet, self.rows, self.down, self.across = sheet, rows, down, across
        self.shape = down.size if down else 1, across.size if across else 1
        self.columns = [
            k
            for k, name in enumerate(sheet.names)
            if k not in picking and (name or any(row.cell(k) for row in rows))
        ]
        self.label_column = self._take_label_column()

    def values(self, section: ArraySection) -> NDArray[np.float64]:
        row_order, column_order = self._row_order(), self._column_order()
        if (len(self.rows), len(self.columns)) != self.shape:
            raise self._wrong_size()
        if self.down and self.across and self.down.name == self.across.name:
            row_order, column_order = self._one_order_for_both(row_order, column_order)
        self._doubt_numbers()
        rows = [self.rows[k] for k in np.argsort(row_order)] if row_order else self.rows
        columns = [self.columns[k] for k in np.argsort(column_order)] if column_order else self.columns
        return self.sheet.block(rows, columns, section.decimal, self._labels_at)

    def _labels_at(self, row: int, column: int) -> str:
        sides = (self.down, row), (self.across, column)
        return ", ".join(quoted(side.labels[offset]) for side, offset in sides if side)

    def _cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def _is_headed_by_label(self, column: int) -> bool:
        return self.across is not None and self.across.has(self.sheet.names[column])

    def _take_label_column(self) -> int | None:
        """A column of words; or else a first one of numbers, if there is one too many."""
        found = self._column_of_words()
        if found is not None:
            self.columns.remove(found)
        if not self.columns:
            return found
        first, names = self.columns[0], self.sheet.names
        cells, is_surplus = self._cells(first), len(self.columns) > self.shape[1]
        is_corner = any(names) and not names[first]
        is_leading = found is None or first < found
        if is_surplus and is_leading and is_counter(cells) and (self.down or is_corner):
            del self.columns[0]
            return first if found is None else found
        if found is None and self.down and self.columns[1:]:
            labels = len({*map(self.down.find, cells)} - {None})
            is_free = is_surplus or (self.across and any(names) and not self._is_headed_by_label(first))
            if is_corner or (is_free and 2 * labels > len(cells)):
                return self.columns.pop(0)
        return found

    def _column_of_words(self) -> int | None:
        sample, scores = self.rows[:_SAMPLE_ROWS], dict[int, int]()
        for column in self.columns:
            words = [cell for row in sample if is_text(cell := row.cell(column))]
            labels = sum(map(self.down.has, words)) if self.down else 0
            is_spare = column == self.columns[0] or len(self.columns) > self.shape[1]
            if labels or (2 * len(words) > len(sample) and is_spare and not self._is_headed_by_label(column)):
                scores[column] = labels
        best = max(scores, key=scores.__getitem__, default=None)
        # A column of remarks must not hide a first one of numeric labels.
        is_remark = best is not None and best != self.columns[0] and not any(scores.values())
        return None if is_remark else best

    def _row_order(self) -> list[int] | None:
        """The group of each row, if labels tell it."""
        if not self.down or self.label_column is None:
            return None
        spots = [(row, self.label_column) for row in self.rows]
        order = self.down.each_once(self.sheet, spots, "row")
        return None if self.down.only_counts(self._cells(self.label_column)) else order

    def _column_order(self) -> list[int] | None:
        """The same for the columns, of which it leaves out those that the matrix does not need."""
        sheet, across, header = self.sheet, self.across, self.sheet.header
        if not across:
            self._leave_out([k for k in self.columns if all(is_text(x) or not x for x in self._cells(k))])
        if not (across and header):
            return None
        names = [sheet.names[k] for k in self.columns]
        if across.only_counts(names):
            across.offsets(sheet, [(header, k) for k in self.columns])
            return None
        if len({*map(across.find, names)} - {None}) == across.size:
            self._leave_out([k for k in self.columns if not self._is_headed_by_label(k)])
        return across.each_once(sheet, [(header, k) for k in self.columns], "column")

    def _leave_out(self, further: list[int]) -> None:
        if further and len(further) < len(self.columns):
            sheet, unwanted = self.sheet, set(further)
            self.columns = [k for k in self.columns if k not in unwanted]
            why = f"it is not a group of {self.across.name}" if self.across else "it has no numbers"
            shown = listed([sheet.label(k) for k in further], most=4)
            message = f"{shown} are left out" if further[1:] else f"{shown} is left out, as {why}"
            sheet.warn(message, sheet.header or self.rows[0], further[0])

    def _one_order_for_both(
        self, rows: list[int] | None, columns: list[int] | None
    ) -> tuple[list[int] | None, list[int] | None]:
        """A square matrix that is labelled along one side has the same order along the other."""
        if (rows and columns) or not (order := rows or columns):
            return rows, columns
        if order != sorted(order):
            bare, labelled = ("columns", "rows") if rows else ("rows", "columns")
            message = f"the {bare} have no labels, and are taken to be in the same order as the {labelled}"
            self.sheet.warn(message, self.rows[0], self.columns[0], "Label both sides.")
        return order, order

    def _doubt_numbers(self) -> None:
        """Numeric labels of a matrix that lacks a row or a column would make up its size."""
        if not (self.down and self.across) or min(self.shape) < 3:
            return
        first_row, first_column = [self.rows[0].cell(k) for k in self.columns], self._cells(self.columns[0])
        for what, side, cells, is_labelled in (
            ("row", self.across, first_row, self.sheet.header is not None),
            ("column", self.down, first_column, self.label_column is not None),
        ):
            if not is_labelled and (is_all_labels(side, cells) or (side.size > 3 and is_counter(cells[1:]))):
                message = f"the first {what} is read as values, though it could be labels"
                hint = "Check that no row or column is missing. Labels along both sides would settle it."
                self.sheet.warn(message, self.rows[0], self.columns[0], hint)
                return

    def _wrong_size(self) -> InputError:
        def counted(count: int, what: str) -> str:
            return f"{count:,} {what}{'s' * (count != 1)}"

        found = f"{counted(len(self.rows), 'row')} and {counted(len(self.columns), 'column')} of numbers"
        sides = {"row": self.down, "column": self.across}
        needed = [f"{counted(side.size, what)} for {side.name}" for what, side in sides.items() if side]
        if len(needed) == 1:
            needed[0] += ", in one column" if self.down else ", in one row"
        hint = _FOR_LONG if self.sheet.header else "Give a number for each group, or change the groups."
        hint = f"{hint} {self.sheet.cells.other_sheets or ''}".strip()
        message = f"the table has {found}, but it needs {' and '.join(needed)}"
        return InputError(message, place=self.sheet.place(self.rows[0]), hint=hint)
