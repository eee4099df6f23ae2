"""The number in a cell, written with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from agesim.formula.tokens import read_number
from agesim.scenario.tables.sections import DecimalMark

_GROUPS = "'’ \u00a0\u2009\u202f"  # besides the mark that is not the decimal one
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋−–", "0123456789.,-+--")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{group}{_GROUPS}][0-9]{{3}})+(?![eE])|[0-9]+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}][0-9]+|\.)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_PLAIN: dict[DecimalMark, dict[int, int | None]] = {
    "point": str.maketrans("", "", f",{_GROUPS}"),
    "comma": str.maketrans(",", ".", f".{_GROUPS}"),
}
# Most cells are like this: `float` reads them, within its range, and no point in them can mark thousands.
ORDINARY = re.compile(
    r"(?!-?[1-9][0-9]{0,2}\.[0-9]{3}$)-?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:[eE][-+]?[0-9]{1,2})?"
)


def marks(cell: str) -> list[DecimalMark]:
    """The decimal marks under which a cell is a number."""
    plain = cell.translate(_FULL_WIDTH)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(plain)]


def is_number(cell: str) -> bool:
    return bool(ORDINARY.fullmatch(cell) or marks(cell))


def readings(cell: str) -> dict[DecimalMark, float]:
    """`1,234` has two values. A ValueError says that the number is out of range."""
    plain = cell.translate(_FULL_WIDTH)
    return {mark: read_number(plain.translate(_PLAIN[mark])) for mark in marks(cell)}


def values_of(cell: str) -> list[float]:
    """Its readings, that with a decimal point first; none if it is no number."""
    try:
        return [float(cell)] if ORDINARY.fullmatch(cell) else list(readings(cell).values())
    except ValueError:
        return []


def plain_numbers(cells: Sequence[str], mark: DecimalMark) -> NDArray[np.float64] | None:
    """All at once; None unless all are finite, and have only digits, signs, exponents and this mark."""
    if "".join(cells).encode().translate(None, b"0123456789+-eE" + (b"." if mark == "point" else b",")):
        return None
    try:
        values = np.array(cells if mark == "point" else [cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def marks_shown(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks of those cells that leave no doubt, such as `0,5`."""
    doubtless = (marks(cell) for cell in set(cells) if "." in cell or "," in cell)
    return {found[0] for found in doubtless if len(found) == 1}
