"""All that reaches the terminal passes through here, so a user's text stays text: nothing reads it as
markup, no line is wrapped, and characters that would steer the terminal are replaced."""

import contextlib
import io
import json
import math
import os
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, TextIO

from agesim.errors import ComputationError, Problem

_COLOURS = {"error": "\x1b[1;31m", "warning": "\x1b[1;33m"}
_RESET = "\x1b[0m"
_ASCII = {"−": "-", "–": "-", "—": "-", "×": "*", "·": "*", "±": "+/-", "≤": "<=", "≥": ">=", "→": "->"}
_ASCII |= {"…": "...", "’": "'", "‘": "'", "“": '"', "”": '"', "∞": "inf", "∫": "integral", "∂": "d"}


def show(*lines: str) -> None:
    """A report for people, on standard output."""
    _write(sys.stdout, "".join(f"{inert(line)}\n" for line in lines))


def show_json(report: Mapping[str, Any]) -> None:
    """Strict JSON, in ASCII. It has no NaN and no infinity, so these become null."""
    _write(sys.stdout, json.dumps(_strict(report), indent=2, allow_nan=False) + "\n")


def show_data(pieces: Iterable[str]) -> None:
    """Text for programs, such as CSV: unchanged and in UTF-8, unless a person is looking.

    Stops early when the reader has gone.
    """
    is_seen = _is_terminal(sys.stdout)
    for piece in pieces:
        if not _write(sys.stdout, inert(piece) if is_seen else piece.encode(errors="replace")):
            return


def note(line: str) -> None:
    """A remark on standard error."""
    _write(sys.stderr, f"{inert(line)}\n")


def complain(problem: Problem, severity: Literal["error", "warning"]) -> None:
    place = problem.place
    rest = inert(str(replace(problem, message="")).removeprefix(f"{place}: "))
    label = f"{_COLOURS[severity]}{severity}:{_RESET}" if is_styled(sys.stderr) else f"{severity}:"
    start = f"{inert(str(place))}: " if place else ""
    _write(sys.stderr, f"{start}{label} {inert(problem.message)}{rest}\n")


def inert(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else " " if c.isspace() else "?" for c in text)


def is_styled(stream: TextIO) -> bool:
    return _is_terminal(stream) and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def can_show(text: str, stream: TextIO | None = None) -> bool:
    """Whether the encoding of a stream, by default standard output, has these characters."""
    try:
        text.encode(getattr(stream or sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True


def spelled(text: str, stream: TextIO | None = None) -> str:
    """With what the stream's encoding lacks spelled out: β as beta, é as e."""
    if can_show(text, stream):
        return text
    return "".join(c if can_show(c, stream) else _in_ascii(c) for c in text)


def _in_ascii(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        letter = words[3].lower().replace("lamda", "lambda")
        return letter.capitalize() if character.isupper() else letter
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _ASCII.get(character) or plain or character.encode("ascii", "backslashreplace").decode()


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _write(stream: TextIO | None, content: str | bytes) -> bool:
    """False if nobody reads any more. That is no error: `| head` does it."""
    if stream is None:
        return False
    try:
        if isinstance(content, bytes) and hasattr(stream, "buffer"):
            stream.buffer.write(content)
        else:
            stream.write(spelled(content.decode() if isinstance(content, bytes) else content, stream))
        stream.flush()
    except OSError as error:
        _discard(stream)
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise ComputationError(f"cannot write to standard output: {error.strerror}") from None
        return False
    return True


def _discard(stream: TextIO) -> None:
    """Or Python would try to flush it again on leaving, and complain."""
    with contextlib.suppress(io.UnsupportedOperation), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
