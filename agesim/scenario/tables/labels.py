"""Telling which of a grouping's labels a text means, and whether texts only count."""

import functools
import re
from collections.abc import Callable, Hashable, Iterable, Sequence

from agesim.scenario.tables.bands import band_ends
from agesim.scenario.tables.layout import folded
from agesim.scenario.tables.numbers import values_of

# As R, pandas, MATLAB and spreadsheets name the rows and columns that have no names
_COUNTER = re.compile(
    r"(V|X|Var|col|column|row|Unnamed:|\.\.\.|\[,?)[ _]?([0-9]{1,9}),?\]?",
    re.IGNORECASE,
)


def find_label(text: str, labels: Sequence[str]) -> int | None:
    """The offset of the label: as written, else in any letter case, else as the same band or number."""
    return label_finder(tuple(labels)).find(text)


class LabelFinder:
    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = labels
        self._offsets: dict[Callable[[str], Hashable], dict[Hashable, int | None]] = {}

    def find(self, text: str) -> int | None:
        """None also if it could be either of two."""
        for spelling in (str, folded, _extent):
            if (key := spelling(text)) is not None and key in (offsets := self._by(spelling)):
                return offsets[key]
        return None

    def _by(self, spelling: Callable[[str], Hashable]) -> dict[Hashable, int | None]:
        if spelling not in self._offsets:
            offsets = self._offsets[spelling] = {}
            for offset, key in enumerate(map(spelling, self.labels)):
                offsets[key] = None if key in offsets else offset
        return self._offsets[spelling]


label_finder = functools.lru_cache(maxsize=32)(LabelFinder)


def _extent(text: str) -> tuple[float, float] | None:
    """The age 5 is the band [5,6)."""
    text = text.strip()
    if numbers := values_of(text):
        return numbers[0], numbers[0] + numbers[0].is_integer()
    return band_ends(text)


def is_counter(texts: Iterable[str]) -> bool:
    """V1, V2, ..., or 1, 2, ..., or 0, 1, ..., in order."""
    starts = set[tuple[str, float]]()
    for offset, text in enumerate(texts):
        found = _COUNTER.fullmatch(text)
        if not (numbers := values_of(found[2] if found else text)):
            return False
        starts.add((found[1] if found else "", numbers[0] - offset))
        if len(starts) > 1:
            return False
    return any(start in (0, 1) for _, start in starts)
