"""The table files of one scenario: found, read once, kept for the result file, and held to the limits."""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

from agesim import limits
from agesim.errors import InputError
from agesim.scenario.checked import Formula, Table
from agesim.scenario.document import Scalar
from agesim.scenario.files import UnreadableFile, missing_hint, read_bytes
from agesim.scenario.findings import Findings, printable, quoted
from agesim.scenario.schema import TableSection
from agesim.scenario.tables.cells import Cells
from agesim.scenario.tables.function import read_function
from agesim.scenario.tables.sheet import TOO_LARGE, is_workbook, read_cells, size_of


class TableFiles:
    """Without a folder, only the `kept` contents are there to read."""

    def __init__(self, kept: Mapping[str, bytes], folder: Path | None, findings: Findings) -> None:
        self.contents, self.folder, self.findings = dict(kept), folder, findings
        self._cells: dict[tuple[str, str | None], Cells] = {}
        self._faulty: set[tuple[str, str | None]] = set()
        self._bytes = 0

    def open(self, sections: Iterable[TableSection]) -> None:
        """Read every file first, so that a refusal need not wait for the tables before it."""
        rows = 0
        for count, section in enumerate(sections, 1):
            if count > limits.TABLES:
                self.findings.stop(f"the scenario passes the limit of {limits.TABLES} tables", section.place)
            if section.table and (cells := self._read(section.table, section.sheet)):
                rows += len(cells.rows)
            if rows > limits.ROWS_OF_ALL_TABLES:
                message = f"the tables together pass the limit of {limits.ROWS_OF_ALL_TABLES:,} rows"
                self.findings.stop(message, section.place, "Each table counts all rows of its file.")

    def table(self, section: TableSection, outside: Formula | None) -> Table | None:
        """None, once its faults are reported."""
        if not (section.table and section.x and section.y):
            return None
        if not (cells := self._read(section.table, section.sheet)):
            return None
        try:
            table, warnings = read_function(cells, section, outside)
        except InputError as error:
            self.findings.add(*error.problems)
            return None
        self.findings.warn(*warnings)
        return table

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
        self._bytes += size_of(data)
        if self._bytes > limits.TABLE_BYTES:
            self.findings.stop(f"the scenario's tables pass {TOO_LARGE}", name.place)
        if sheet and not is_workbook(data):
            self.findings.error(f"{quoted(name.text)} is not a workbook, so it has no sheets", sheet.place)
        try:
            self._cells[key] = read_cells(printable(str(path)), data, key[1])
        except InputError as error:
            self.findings.add(*error.problems)
        return self._cells.get(key)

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
