"""Two columns of a table file as a function."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from agesim.scenario.checked import Formula, Table
from agesim.scenario.files import decode
from agesim.scenario.findings import Findings
from agesim.scenario.schema import TableSection


class TableFiles:
    def __init__(self, kept: Mapping[str, bytes], folder: Path | None, findings: Findings) -> None:
        self.contents, self.folder = dict(kept), folder

    def table(self, section: TableSection, outside: Formula | None) -> Table | None:
        assert section.table and section.x and section.y
        if self.folder:
            self.contents[section.table.text] = (self.folder / section.table.text).read_bytes()
        rows = list(csv.DictReader(decode(self.contents[section.table.text]).splitlines()))
        x, y = (np.array([float(row[column.text]) for row in rows]) for column in (section.x, section.y))
        return Table(x, y, section.interpolate or "linear", outside, section.place)
