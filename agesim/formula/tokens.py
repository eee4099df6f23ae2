"""The words of a formula, as typed or as pasted from a paper."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple

from agesim import limits


class FormulaError(ValueError):
    """A fault at `offset` characters into a formula."""

    def __init__(self, message: str, offset: int, hint: str | None = None) -> None:
        super().__init__(message)
        self.message, self.offset, self.hint = message, offset, hint


class Token(NamedTuple):
    kind: Literal["number", "name", "label", "sign", "superscript", "end"]
    text: str  # in its standard spelling
    offset: int


# One character for one, so that offsets still point into the user's text.
_PLAIN = str.maketrans(
    dict.fromkeys("−–‐‑‒－", "-")
    | dict.fromkeys("×∗⋅∙•\u2062", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u00ad\u200b\u2060\u2061\ufeff", " ")
    | {"ˆ": "^", "（": "(", "）": ")"}
)
_SIGNS = {"**": "^", "·": "*", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_DIGITS = r"[0-9]+(?:_[0-9]{3})*"
_NUMBER = rf"(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_INFINITY = r"∞|\.(?:inf|Inf|INF)\b"
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER}|{_INFINITY})"
    r"|(?P<superscript>[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),·≤⩽≥⩾≠])"
    r"|(?P<space>\s+)"
)
_OF_GROUPS = re.compile(r"""(?P<sign>[\[\]@])|(?P<label>"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)""")
_PRIMES = re.compile("['′’″]*")
# Some journals print 0·5 for a half. Only 2·10⁻³ is surely a product.
_RAISED_DECIMAL_POINT = re.compile(r"(?<=[0-9])·(?=[0-9])(?!10(?:\^|\*\*|[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]))")
_YEAR, _DAY = r"(?:1[5-9]|2[01])[0-9]{2}", r"(?:3[01]|[12][0-9]|0?[1-9])"  # a month is a day here
_DATE = re.compile(rf"(?:{_YEAR}([-/]){_DAY}\1{_DAY}|{_DAY}([-/]){_DAY}\2{_YEAR})(?![0-9.eE_])")
# 1/7/2000 is more likely a rate than a day.
_ROUND_FRACTION = re.compile(r"[0-9]{2}00/[1-9][0-9]?/[1-9][0-9]?|[1-9][0-9]?/[1-9][0-9]?/[0-9]{2}00")
_MENDS = {
    "=": "Compare with ==, <= or >=. A formula has no left-hand side.",
    "%": "Write a percentage as a fraction (0.05), and a remainder as mod(x, y).",
    "&": "Write `and`.",
    "|": "Write `or`, or abs(x).",
    "!": "Write `not`, or != to compare.",
    "#": "Put a space before a comment.",
    ".": "A decimal point stands in a number. Functions have no prefix: exp(x).",
    "√": "Write sqrt(x).",
    "∫": "Write integral(body).",
    ";": "Separate arguments with commas.",
    ":": "Write a choice as where(condition, x, y). A new key starts a line of its own.",
    **dict.fromkeys("[]{}", "Group with round brackets."),
    **dict.fromkeys("“”„‘’", "Quotes in YAML are straight: \" or '."),
}
_MENDS_WITH_GROUPS = _MENDS | dict.fromkeys(
    "\"'′’", 'A label has a quote at each end, as in "0-4". A prime follows its index at once, as in age\'.'
)


def standard_name(name: str) -> str:
    """One spelling for names that look alike: µ and μ, β₁ and β1, é in one character or two."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    return bool(text) and _end_of_name(text, 0) == len(text)


def _end_of_name(text: str, start: int) -> int:
    if not text[start].isidentifier():
        return start
    end = start
    while end < len(text) and _continues_name(text[end]):
        end += 1
    return end


def _continues_name(character: str) -> bool:
    if character.isascii():
        return character.isalnum() or character == "_"
    if character in "·ˆ" or unicodedata.decomposition(character).startswith("<super>"):
        return False
    return f"_{character}".isidentifier() or "₀" <= character <= "₉"


def number_value(text: str) -> float:
    """The value of a number token, which must survive being rounded to double precision."""
    if re.fullmatch(_INFINITY, text):
        return math.inf
    value = float(text)
    if math.isinf(value):
        raise ValueError("this number is too large; the largest is about 1.8e308")
    if value == 0 and re.match(r"[0._]*[1-9]", text):
        raise ValueError("this number is too small; the smallest is about 5e-324")
    return value


def read_number(text: str) -> float:
    """One number, such as `1e-3`, `.5`, `010`, `−2` or `inf`. A ValueError gives the cause."""
    plain = text.translate(_PLAIN).strip()
    if found := re.fullmatch(rf"([-+]?)\s*(?:({_NUMBER}|{_INFINITY})|inf)", plain):
        size = number_value(found[2] or "∞")
        return -size if found[1] == "-" else size
    if not plain:
        raise ValueError("a number is missing")
    cause = f"{plain[:40]!r} is not a number"
    if re.fullmatch(r"[-+]?[0-9.]*,[0-9.,]+(?:[eE][-+]?[0-9]+)?", plain):
        raise ValueError(f"{cause}; write it with a decimal point and no commas")
    raise ValueError(cause)


def _date_at(text: str, start: int) -> str | None:
    found = _DATE.match(text, start)
    return found[0] if found and not _ROUND_FRACTION.fullmatch(found[0]) else None


def standard_primes(text: str) -> str:
    return re.sub("[′’]", "'", text).replace("″", "''")


def without_primes(name: str) -> str:
    return name.rstrip("'")


def tokens(formula: str, with_groups: bool = True) -> Iterator[Token]:
    """A label keeps its quotes, so that it is never taken for a sign."""
    if len(formula) > limits.FORMULA_CHARACTERS:
        message = f"this formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters"
        raise FormulaError(message, 0, "Split it into definitions.")
    text, start = formula.translate(_PLAIN), 0
    after_number, mends = False, _MENDS_WITH_GROUPS if with_groups else _MENDS
    while start < len(text):
        found = _TOKEN.match(text, start) or (_OF_GROUPS.match(text, start) if with_groups else None)
        end = found.end() if found else _end_of_name(text, start)
        kind, word = found.lastgroup if found else "name", text[start:end]
        if text.startswith((".nan", ".NaN", ".NAN"), start):
            raise FormulaError("NaN is not a value that a model can use", start)
        if kind == "number" and (date := _date_at(text, start)):
            hint = "Write the time since the start. If it is arithmetic, put spaces around the signs."
            raise FormulaError(f"{date} looks like a date, which a formula cannot hold", start, hint)
        if not word:
            raise FormulaError(f"a formula cannot contain {text[start]!r}", start, mends.get(text[start]))
        if after_number and _RAISED_DECIMAL_POINT.match(text, start):
            raise FormulaError("this · could be a decimal point or a product", start, "Write . or *.")
        if kind == "name":
            primes = found[0] if with_groups and (found := _PRIMES.match(text, end)) else ""
            yield Token("name", standard_name(word) + standard_primes(primes), start)
            end += len(primes)
        elif kind == "label":
            yield Token("label", formula[start:end], start)
        elif kind == "number":
            yield Token("number", word, start)
        elif kind == "superscript":
            yield Token("superscript", word.translate(_RAISED), start)
        elif kind == "sign":
            yield Token("sign", _SIGNS.get(word, word), start)
        start, after_number = end, kind == "number"
    yield Token("end", "", len(text.rstrip()))
