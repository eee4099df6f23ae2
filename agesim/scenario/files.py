"""From a path to the text of a scenario or a table, however an editor or a spreadsheet saved it."""

import codecs
import itertools
import re
import stat
from pathlib import Path

from agesim.errors import Place, Problem
from agesim.scenario.findings import nearest, printable, quoted

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LINE_END, _RARE_LINE_END = re.compile("\r{0,2}\n|\r"), re.compile("[\x85\u2028\u2029]")
_UTF8_BY_CHANCE = re.compile(rb"\xd7[\x96\xb5]|[\xc4-\xef]\xa0")  # ×–, ×µ, and × or é before a hard space
_ANOTHER_ALPHABET = re.compile("[À-ÿ]{4}")  # what Cyrillic or Greek looks like when read as Windows-1252


class UnreadableFile(ValueError):
    """Its text completes the sentence "cannot read FILE: ..."."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line

    def problem(self, file: str, hint: str | None = None) -> Problem:
        file = printable(file)
        if self.line:
            return Problem(str(self), Place(file, self.line, 1, ""), "Save the file as UTF-8.")
        return Problem(f"cannot read {file}: {self}", None, hint)


def read_bytes(path: Path, limit: int, pipes: bool = False) -> bytes:
    """At most one byte past the limit, so that the caller can tell that it was passed."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise UnreadableFile("it is a folder")
        if not (stat.S_ISREG(mode) or (pipes and stat.S_ISFIFO(mode))):
            raise UnreadableFile("it is not a regular file")
        with path.open("rb") as file:
            return file.read(limit + 1)
    except FileNotFoundError:
        raise UnreadableFile("there is no such file") from None
    except OSError as error:
        raise UnreadableFile(str(error.strerror).lower()) from None
    except UnicodeEncodeError:
        raise UnreadableFile("this system's encoding cannot spell its name") from None


def missing_hint(path: Path) -> str | None:
    """The file that a misspelt path may have meant."""
    try:
        names = [other.name for other in itertools.islice(path.parent.iterdir(), 10_000)]
    except (OSError, ValueError):
        return None
    close = None if path.name in names else nearest(path.name, names)
    return close and f"Did you mean {quoted(close)}?"


def decode(data: bytes) -> str:
    """Text with \\n for every line end, and no byte-order mark."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        name = encoding.removesuffix("-sig").upper()
        line = _last_line(data[: error.start].decode(encoding, "replace"))
        raise UnreadableFile(f"this line is not valid {name} text", line) from None
    if "\0" in text:
        raise UnreadableFile("it is not a text file")
    if encoding == "cp1252" and (word := _ANOTHER_ALPHABET.search(text)):
        line = _last_line(text[: word.start()])
        raise UnreadableFile("this line is in an encoding other than UTF-8, UTF-16 or Windows-1252", line)
    return _with_plain_line_ends(text).lstrip("\ufeff").removesuffix("\x1a")


def _with_plain_line_ends(text: str) -> str:
    """An editor shows a stray U+2028 within its line. It ends lines only in a file with few other ends."""
    if text.isascii() and "\r\r" not in text:  # twenty times as fast, for a large matrix
        return text.replace("\r\n", "\n").replace("\r", "\n")
    text, lines = _LINE_END.subn("\n", text)
    return _RARE_LINE_END.sub("\n" if len(_RARE_LINE_END.findall(text)) > lines else " ", text)


def _last_line(text: str) -> int:
    return 1 + _with_plain_line_ends(text).count("\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Accented letters in Windows-1252 all but never form UTF-8, so a file with some is damaged UTF-8.
        return "cp1252" if _UTF8_BY_CHANCE.sub(b" ", data).decode("utf-8", "ignore").isascii() else "utf-8"
    return "utf-8"
