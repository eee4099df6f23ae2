"""Collecting a file's faults so that all are reported at once, and the phrases that messages share."""

import difflib
import itertools
from collections.abc import Iterable, Sequence
from typing import NoReturn

from agesim import limits
from agesim.errors import InputError, Place, Problem
from agesim.formula.display import greek_name

_MOST_NAMES = 3000  # that are searched for a spelling


class Findings:
    def __init__(self) -> None:
        self._errors: dict[Problem, None] = {}  # a set in order: aliases meet the same fault many times
        self.warnings: dict[Problem, None] = {}

    def error(self, message: str, place: Place | None, hint: str | None = None) -> None:
        self.add(Problem(message, place, hint))

    def add(self, *problems: Problem) -> None:
        for problem in problems:
            self._errors[problem] = None
            if len(self._errors) == limits.PROBLEMS:
                stopped = f"reading stopped at the limit of {limits.PROBLEMS} errors"
                raise InputError(*self._in_order(), stopped)

    def warn(self, *problems: Problem) -> None:
        self.warnings |= dict.fromkeys(problems)

    def stop(self, message: str, place: Place | None, hint: str | None = None) -> NoReturn:
        """A fault after which nothing more can be read."""
        self.error(message, place, hint)
        raise InputError(*self._in_order())

    def raise_errors(self) -> None:
        if self._errors:
            raise InputError(*self._in_order())

    def _in_order(self) -> list[Problem]:
        files = list(dict.fromkeys(problem.place.file for problem in self._errors if problem.place))

        def position(problem: Problem) -> tuple[int, ...]:
            place = problem.place
            return (files.index(place.file), place.line, place.column) if place else ()

        return sorted(self._errors, key=position)


def printable(text: str) -> str:
    """The same length of text, without the characters that would steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def quoted(text: str) -> str:
    return f"'{printable(text if len(text) <= 60 else text[:57] + '...')}'"


def listed(words: Sequence[str], conjunction: str = "and", most: int = 16) -> str:
    shown = [printable(word[:60]) for word in words[:most]]
    if len(words) > most:
        shown.append(f"{len(words) - most} more")
    return f" {conjunction} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The likeliest meaning of a misspelt word. Letter case counts least."""
    by_folded = {_simplified(name): name for name in itertools.islice(known, _MOST_NAMES)}
    word = _simplified(word)
    # A full comparison is slow, so only the names with the most letters in common get one.
    likely = sorted(by_folded, key=lambda name: len(set(name) ^ set(word)) + abs(len(name) - len(word)))
    close = difflib.get_close_matches(word, likely[:20], n=1)
    return by_folded[close[0]] if close else None


def _simplified(name: str) -> str:
    """So that β is near to `beta`."""
    name = name[: limits.NAME_LENGTH]
    return (name if name.isascii() else "".join(greek_name(c) or c for c in name)).casefold()


def suggestion(word: str, known: Iterable[str], plural: str) -> str:
    known = list(known)
    if close := nearest(word, known):
        return f"Did you mean {quoted(close)}?"
    return f"The {plural} are: {listed(known)}." if known else f"There are no {plural}."
