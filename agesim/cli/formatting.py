"""Numbers and tables for people to read."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from agesim.cli.terminal import can_show, inert, spelled

if TYPE_CHECKING:
    from agesim.results.result import Result

Count = TypeVar("Count")

_BARS, _ASCII_BARS = "▁▂▃▄▅▆▇█", "_.-~=+*#"
_SPARKLINE_WIDTH = 24


def heading(result: "Result") -> str:
    name, preset = result.attributes["name"], result.attributes["preset"]
    return f"{name}, preset {preset}" if preset else str(name)


def with_unit(time: float, result: "Result") -> str:
    return f"{figure(time)} {result.attributes['time_unit']}".rstrip()


def totals(counts: Mapping[str, Count]) -> dict[str, Count]:
    """Without the single groups."""
    return {name: count for name, count in counts.items() if "[" not in name}


def sparkline(values: Sequence[float]) -> str:
    """From zero to the largest value. A character shows the largest of its stretch, so no peak is lost."""
    bars = _BARS if can_show(_BARS) else _ASCII_BARS
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    low, high = min(0.0, *finite), max(finite)
    line = ""
    for column in range(_SPARKLINE_WIDTH):
        start, stop = (len(values) * edge // _SPARKLINE_WIDTH for edge in (column, column + 1))
        top = max(filter(math.isfinite, values[start : max(stop, start + 1)]), default=None)
        line += " " if top is None else bars[round((top - low) / (high - low or 1) * (len(bars) - 1))]
    return line


def figure(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return "-"
    return "unbounded" if value == math.inf else f"{value + 0.0:.{digits}g}"


def table(rows: Iterable[Sequence[str | float | None]], digits: int = 6) -> list[str]:
    """Indented lines with aligned columns. A column that holds a number is set flush right."""
    given = list(rows)
    cells = [[spelled(inert(c)) if isinstance(c, str) else figure(c, digits) for c in row] for row in given]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    numeric = [any(not isinstance(c, str) for c in column) for column in zip(*given, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        space = " " * (width - _width(cell))
        return space + cell if right else cell + space

    return [("  " + "  ".join(map(padded, row, widths, numeric))).rstrip() for row in cells]


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
