"""What can go wrong, and where in the user's files."""

import warnings
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """A position in a file or an option. Lines and columns count from 1; `text` is the whole line."""

    file: str
    line: int
    column: int
    text: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"


@dataclass(frozen=True)
class Problem:
    """One fault or warning: its cause, its place if it has one, and how to mend it."""

    message: str
    place: Place | None = None
    hint: str | None = None

    @property
    def headline(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message

    def __str__(self) -> str:
        lines = [self.headline]
        if self.place and self.place.text:
            lines += _excerpt(self.place)
        if self.hint:
            lines.append(f"  {self.hint}")
        return "\n".join(lines)


def _excerpt(place: Place, width: int = 160) -> list[str]:
    start = max(0, min(place.column - width // 2, len(place.text) - width))
    shown = place.text[start : start + width].replace("\t", " ")
    return [f"    {shown}", " " * (3 + place.column - start) + "^"]


class AgesimError(Exception):
    """The base of every error that agesim raises on purpose."""

    def __init__(self, *problems: Problem | str, place: Place | None = None, hint: str | None = None) -> None:
        self.problems = tuple(Problem(x, place, hint) if isinstance(x, str) else x for x in problems)
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InputError(AgesimError):
    """A scenario, table, option or file is wrong. The commands exit with status 2."""


class ComputationError(AgesimError):
    """The input was understood, but no trustworthy result could be had. Status 3."""


class AgesimWarning(UserWarning):
    """A result was had, but its reader should know something about it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        super().__init__(problem)


def warn(*problems: Problem) -> None:
    for problem in problems:
        warnings.warn(AgesimWarning(problem), stacklevel=2)
