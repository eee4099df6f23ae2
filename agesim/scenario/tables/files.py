"""The table files of one scenario: found, read once, kept for the result file, and held to the limits."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from agesim import limits
from agesim.errors import InputError, Problem
from agesim.scenario.checked import Formula, Grouping, Table
from agesim.scenario.document import Scalar
from agesim.scenario.files import UnreadableFile, missing_hint, read_bytes
from agesim.scenario.findings import Findings, printable, quoted
from agesim.scenario.schema import TableSection
from agesim.scenario.tables.band_matrix import BandMatrix, read_band_matrix
from agesim.scenario.tables.cells import Cells
from agesim.scenario.tables.function import read_function
from agesim.scenario.tables.groupings import read_labels
from agesim.scenario.tables.long import read_functions, read_long
from agesim.scenario.tables.matching import Side
from agesim.scenario.tables.matrix import read_matrix
from agesim.scenario.tables.sections import ArraySection, FileSection, LabelsSection
from agesim.scenario.tables.sheet import Sheet, is_workbook, read_cells, size_limit, size_of

Section = FileSection | TableSection
Result = TypeVar("Result")


class TableFiles:
    """Without a folder, only the `kept` contents are there to read."""

    def __init__(self, kept: Mapping[str, bytes], folder: Path | None, findings: Findings) -> None:
        self.contents, self.folder, self.findings = dict(kept), folder, findings
        self._cells: dict[tuple[str, str | None], Cells] = {}
        self._faulty: set[tuple[str, str | None]] = set()
        self._opened: dict[int, Section] = {}
        self._bytes = Counter[int]()  # by the limit that they count toward
        self._rows = self._cell_count = 0

    def open(self, sections: Iterable[Section]) -> None:
        """Read every file first, so that a refusal need not wait for the tables before it."""
        for section in (section for section in sections if id(section) not in self._opened):
            self._opened[id(section)] = section
            if len(self._opened) > limits.TABLES:
                self.findings.stop(f"the scenario passes the limit of {limits.TABLES} tables", section.place)
            if section.table and (cells := self._read(section.table, section.sheet)):
                self._rows += len(cells.rows)
            if self._rows > limits.ROWS_OF_ALL_TABLES:
                message = f"the tables together pass the limit of {limits.ROWS_OF_ALL_TABLES:,} rows"
                self.findings.stop(message, section.place, "Each table counts all rows of its file.")

    def table(self, section: TableSection, outside: Formula | None) -> Table | None:
        """None, once its faults are reported; and so for the other methods."""
        if not (section.x and section.y):
            return None
        return self._interpret(section, lambda cells: read_function(cells, section, outside))

    def band_matrix(self, name: str, section: TableSection) -> BandMatrix | None:
        return self._interpret(section, lambda cells: read_band_matrix(cells, section), quoted(name))

    def labels(self, section: LabelsSection) -> tuple[str, ...] | None:
        if not section.column:
            return None
        return self._interpret(section, lambda cells: read_labels(cells, section), "the labels")

    def array(
        self, name: str, section: ArraySection, groupings: Sequence[Grouping]
    ) -> NDArray[np.float64] | None:
        """With an axis for each of the groupings."""
        is_faulty = any(key in section.given and not getattr(section, key) for key in ("value", "by"))
        if section.garbled or is_faulty:
            return None
        read, sides = read_long if section.value else read_matrix, list(map(Side, groupings))
        return self._interpret(section, lambda cells: read(cells, section, sides), quoted(name))

    def tables_by_group(
        self,
        name: str,
        section: TableSection,
        by: Sequence[Scalar],
        groupings: Sequence[Grouping],
        outside: Formula | None,
    ) -> list[Table] | None:
        """A function for each cell, in C order."""
        if not (section.x and section.y):
            return None
        sides = list(map(Side, groupings))
        return self._interpret(
            section, lambda cells: read_functions(cells, section, by, sides, outside), quoted(name)
        )

    def _interpret(
        self, section: Section, read: Callable[[Cells], tuple[Result, Sheet]], subject: str | None = None
    ) -> Result | None:
        """With a `subject`, a fault may as well be the scenario's, and so is placed there."""
        self.open([section])
        if not (section.table and (cells := self._read(section.table, section.sheet))):
            return None

        def placed(problem: Problem) -> Problem:
            place = problem.place
            if not subject:
                return problem
            if place and place.file != cells.file:
                return replace(problem, message=f"{subject}: {problem.message}")
            where = f"{cells.file}, {'line' if cells.lines else 'row'} {place.line}" if place else cells.file
            return Problem(f"{subject} from {where}: {problem.message}", section.place, problem.hint)

        try:
            result, sheet = read(cells)
        except InputError as error:
            self.findings.add(*map(placed, error.problems))
            return None
        self.findings.warn(*map(placed, sheet.warnings))
        return result

    def _read(self, name: Scalar, sheet: Scalar | None) -> Cells | None:
        key = name.text, sheet.text.strip() if sheet else None
        if key in self._cells or key in self._faulty:
            return self._cells.get(key)
        self._faulty.add(key)
        path = _located(self.folder, name.text) if self.folder else Path(name.text)
        try:
            data = self._content(name.text, path)
        except UnreadableFile as error:
            hint = (self.folder and missing_hint(path)) or f"The path starts at the scenario's folder: {path}"
            self.findings.error(f"cannot read {quoted(name.text)}: {error}", name.place, printable(hint))
            return None
        self._bytes[limit := size_limit(data)] += size_of(data)
        if self._bytes[limit] > limit:
            kind, advice = ("workbooks", "Save large ones as CSV.") if is_workbook(data) else ("tables", None)
            self.findings.stop(f"the scenario's {kind} pass the limit of {limit:,} bytes", name.place, advice)
        if sheet and not is_workbook(data):
            self.findings.error(f"{quoted(name.text)} is not a workbook, so it has no sheets", sheet.place)
        try:
            self._cells[key] = read_cells(printable(str(path)), data, key[1])
        except InputError as error:
            self.findings.add(*error.problems)
            return None
        self._cell_count += sum(len(row.cells) for row in self._cells[key].rows)
        if self._cell_count > limits.CELLS_OF_ALL_TABLES:
            message = f"the tables together pass the limit of {limits.CELLS_OF_ALL_TABLES:,} cells"
            self.findings.stop(message, name.place)
        return self._cells[key]

    def _content(self, name: str, path: Path) -> bytes:
        if name not in self.contents:
            if self.folder is None:
                raise UnreadableFile("it was not kept with the scenario")
            self.contents[name] = read_bytes(path, limits.TABLE_BYTES)
        return self.contents[name]


def _located(folder: Path, name: str) -> Path:
    """The path as written; or else as Windows or macOS would have taken it, with \\ or loose accents."""
    slashed = name.replace("\\", "/")
    spellings = [name, slashed, unicodedata.normalize("NFC", slashed), unicodedata.normalize("NFD", slashed)]
    return next((folder / text for text in spellings if os.path.lexists(folder / text)), folder / name)
