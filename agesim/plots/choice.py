"""What the user asks of a picture, checked as far as that can be without the result."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

from agesim import limits
from agesim.errors import InputError
from agesim.formula.tokens import standard_name
from agesim.scenario.cell_names import split_names
from agesim.scenario.findings import quoted, suggestion

Names = str | Iterable[str]
Range = tuple[float | None, float | None]


@dataclass(frozen=True)
class Choice:
    """The options of `agesim plot` and `Result.plot`."""

    views: Names = ()
    variables: Names = ()
    log: Names = ()
    ranges: Mapping[str, Range] = field(default_factory=dict)
    along: Names = ()
    at: Mapping[str, float] = field(default_factory=dict)
    title: str | None = None
    size: tuple[float, float] | None = None
    dpi: float = 150
    totals: bool = False

    def __post_init__(self) -> None:
        for option in ("views", "variables", "log", "along"):
            given = getattr(self, option)
            object.__setattr__(self, option, (given,) if isinstance(given, str) else tuple(given))
        for name, ends in self.ranges.items():
            if not all(end is None or math.isfinite(end) for end in ends):
                raise InputError(f"--range: the ends of {quoted(name)} must be finite; leave an open end out")
            low, high = ends
            if low is not None and high is not None and low >= high:
                raise InputError(f"--range: {quoted(name)} must rise, but goes from {low:g} to {high:g}")
        for name, value in self.at.items():
            if not math.isfinite(value):
                raise InputError(f"--at: the value of {quoted(name)} must be finite")
        for inches in self.size or ():
            _check_between("--size: the width and height in inches", inches, 2, limits.PICTURE_INCHES)
        _check_between("--dpi: the dots per inch", self.dpi, 30, limits.PICTURE_DPI)


def _check_between(what: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{what} must be from {low:g} to {high:g}, not {value:g}")


def find_name(word: str, known: Collection[str], option: str, what: str) -> str:
    for spelling in (word, word.strip(), standard_name(word.strip())):
        if spelling in known:
            return spelling
    hint = suggestion(word, known, "axes" if what == "axis" else f"{what}s")
    raise InputError(f"{option}: there is no {what} {quoted(word)} here", hint=hint)


def find_names(
    texts: Names, known: Collection[str], option: str, what: str, find: Callable[[str], str] | None = None
) -> list[str]:
    """Each text is a name or a list with commas. A flow's name, or a label, may itself hold a comma."""
    find = find or partial(find_name, known=known, option=option, what=what)
    words = [word for text in texts for word in ([text] if text in known else split_names(text, find))]
    return list(dict.fromkeys(map(find, words)))
