"""Numbers and tables for people to read."""

import math
import unicodedata
from collections.abc import Iterable, Sequence

from agesim.cli.terminal import inert, spelled


def figure(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return "-"
    return "unbounded" if value == math.inf else f"{value + 0.0:.{digits}g}"


def table(rows: Iterable[Sequence[str | float | None]]) -> list[str]:
    """Indented lines with aligned columns. A column that holds a number is set flush right."""
    given = list(rows)
    cells = [[spelled(inert(c)) if isinstance(c, str) else figure(c) for c in row] for row in given]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    numeric = [any(not isinstance(c, str) for c in column) for column in zip(*given, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        space = " " * (width - _width(cell))
        return space + cell if right else cell + space

    return [("  " + "  ".join(map(padded, row, widths, numeric))).rstrip() for row in cells]


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
