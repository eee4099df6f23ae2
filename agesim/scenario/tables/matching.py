"""From the labels written in a table to the groups that they mean. Each fault is located in the table."""

from collections.abc import Sequence

from agesim.errors import InputError, Problem
from agesim.formula.groups import index_of
from agesim.scenario.checked import Grouping
from agesim.scenario.findings import listed, nearest, quoted
from agesim.scenario.tables import dates
from agesim.scenario.tables.bands import band_ends
from agesim.scenario.tables.cells import Row
from agesim.scenario.tables.labels import is_counter, label_finder
from agesim.scenario.tables.sheet import Sheet

Spot = tuple[Row, int]  # a row and a column

_MOST_FAULTS = 3


class Side:
    """The groups of one index, as a table may name them."""

    def __init__(self, grouping: Grouping) -> None:
        self.name, self.labels = index_of(grouping.index).grouping, grouping.labels
        self.size, self.is_numbered = len(grouping.labels), grouping.is_numbered
        self.find = label_finder(grouping.labels).find

    def has(self, text: str) -> bool:
        return self.find(text) is not None

    def only_counts(self, texts: Sequence[str]) -> bool:
        """Whether they number the rows or columns, and are not the labels."""
        return len(texts) == self.size and is_counter(texts) and not all(map(self.has, texts))

    def offsets(self, sheet: Sheet, spots: Sequence[Spot]) -> list[int]:
        """The group that each cell names. They may repeat."""
        first = dict[str, Spot]()
        for row, column in spots:
            first.setdefault(row.cell(column), (row, column))
        found = {text: self.find(text) for text in first}
        if self.only_counts(list(first)):
            self._doubt_counter(sheet, first)
            found = {text: offset for offset, text in enumerate(first)}
        offsets = {text: offset for text, offset in found.items() if offset is not None}
        if unknown := [text for text in first if text not in offsets]:
            if not offsets and is_counter(first):
                message = f"this counts {len(first):,} groups, but {self.name} has {self.size:,}"
                raise InputError(message, place=sheet.place(*first[unknown[-1]]))
            lacking = self.lacking(list(offsets.values()))
            unknown.sort(key=lambda text: not dates.label_before_date(text, self.labels))
            faults = unknown[: _MOST_FAULTS if offsets else 1]
            raise InputError(*(self._unknown(sheet, first[text], lacking) for text in faults))
        return [offsets[row.cell(column)] for row, column in spots]

    def each_once(self, sheet: Sheet, spots: Sequence[Spot], what: str) -> list[int]:
        """The offsets of rows or columns, of which each group must have one."""
        offsets, seen = self.offsets(sheet, spots), dict[int, Spot]()
        for offset, spot in zip(offsets, spots, strict=True):
            if (before := seen.setdefault(offset, spot)) is not spot:
                other = f"on line {before[0].line}" if what == "row" else f"column {before[1] + 1}"
                message = f"{quoted(self.labels[offset])} has a second {what}; the first is {other}"
                raise InputError(message, place=sheet.place(*spot), hint="Keep one of them.")
        if lacking := self.lacking(offsets):
            message = f"there is no {what} for {listed([quoted(x) for x in lacking], 'or', most=5)}"
            hint = f"Each label of {self.name} needs one."
            raise InputError(message, place=sheet.place(*spots[-1]), hint=hint)
        return offsets

    def lacking(self, offsets: Sequence[int]) -> list[str]:
        present = set(offsets)
        return [label for offset, label in enumerate(self.labels) if offset not in present]

    def _doubt_counter(self, sheet: Sheet, first: dict[str, Spot]) -> None:
        if is_counter(self.labels):
            return
        for offset, (text, spot) in enumerate(first.items()):
            if self.find(text) not in (None, offset):
                message = f"these numbers are taken to count the groups of {self.name} in order"
                message += f", though {quoted(text)} is also a label"
                sheet.warn(message, *spot, "Write the labels in their place.")
                return

    def _unknown(self, sheet: Sheet, spot: Spot, lacking: list[str]) -> Problem:
        (row, column), place = spot, sheet.place(*spot)
        if not (text := sheet.labels(column, [row])[0]):
            return Problem(f"there is a gap: this cell needs a label of {self.name}", place, "Fill it in.")
        before = dates.label_before_date(text, lacking)
        if before or (dates.is_date(text) and any(map(band_ends, lacking))):
            return Problem(dates.turned_into_date(text, before), place, dates.MEND)
        if self.is_numbered:
            hint = f"Its groups are numbered from 1 to {self.size:,}. List their labels under `groups`."
        elif not lacking:
            hint = "Remove it, put # before its row, or pick rows with `where`."
        elif close := nearest(text, lacking):
            hint = f"Did you mean {quoted(close)}?"
        else:
            hint = f"The table lacks {listed([quoted(label) for label in lacking], most=8)}."
        return Problem(f"{quoted(text)} is not a label of {self.name}", place, hint)
