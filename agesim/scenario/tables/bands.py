"""Bands of age or time, as tables label them: 0-4, [5,10), 110+, <1."""

import math
import re

_NUMBER = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)"
_UNIT = r"(?:\s*(?:y|yrs?|years?))?"  # another unit could differ from row to row
_CLOSED = re.compile(rf"[\[(]?\s*{_NUMBER}\s*(?:[-–—−]|to)\s*{_NUMBER}\s*[\])]?{_UNIT}", re.IGNORECASE)
_INTERVAL = re.compile(rf"[\[(\]]\s*{_NUMBER}\s*[,;]\s*(?:{_NUMBER}|\+?inf|∞)\s*[\])\[]", re.IGNORECASE)
_LAST = re.compile(
    rf"(?:>=|≥)\s*{_NUMBER}{_UNIT}|{_NUMBER}{_UNIT}\s*(?:\+|(?:and|or) (?:over|older|more)){_UNIT}",
    re.IGNORECASE,
)
_FIRST = re.compile(rf"(?:<|under )\s*{_NUMBER}{_UNIT}", re.IGNORECASE)


def lower_end(cell: str) -> float | None:
    """None if the cell is no band. 2020-03 is none, since it falls."""
    if found := _CLOSED.fullmatch(cell) or _INTERVAL.fullmatch(cell):
        return float(found[1]) if float(found[1]) <= float(found[2] or "inf") else None
    if found := _LAST.fullmatch(cell):
        return float(found[1] or found[2])
    return 0.0 if _FIRST.fullmatch(cell) else None


def band_ends(cell: str) -> tuple[float, float] | None:
    """As in [low, high). Whole numbers count completed years, so 0-4 ends at 5, and (4,9] begins there."""
    if (low := lower_end(cell)) is None:
        return None
    if first := _FIRST.fullmatch(cell):
        return low, float(first[1])
    found = _CLOSED.fullmatch(cell) or _INTERVAL.fullmatch(cell)
    high = float(found[2]) if found and found[2] else math.inf
    has_low = cell[0] not in "(]" or not _INTERVAL.fullmatch(cell)
    has_high = not (cell[0] in "[]" or not has_low) or "]" in cell[1:]
    return low + (low.is_integer() and not has_low), high + (high.is_integer() and has_high)
