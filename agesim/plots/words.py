"""Labels and numbers as they appear in a picture."""

import math
import unicodedata
from collections.abc import Mapping

from agesim.results.tree import Group

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain(text: str, most: int = 40) -> str:
    """One line of at most so many characters, with none that XML forbids or that turns text round."""
    line = " ".join(text.split())
    line = "".join("�" if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in line)
    line = "".join(c for c in line if not ("\u202a" <= c <= "\u202e" or "\u2066" <= c <= "\u2069"))
    # Long names tend to differ at their ends.
    return line if len(line) <= most else f"{line[: most - most // 3 - 1]}…{line[-(most // 3) :]}"


def number(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return {math.inf: "∞", -math.inf: "−∞"}.get(value, "NaN")
    if 10**digits <= abs(value) < 1e7 or (1e4 <= abs(value) < 1e7 and value % 1 == 0):
        return f"{value:,.0f}".replace("-", "−")
    return _typeset(f"{value + 0.0:.{digits}g}")


def power(value: float) -> str:
    """For the ticks of a logarithmic axis."""
    return number(value) if value == 0 or 0.01 <= abs(value) <= 1000 else _typeset(f"{value:.0e}")


def _typeset(digits: str) -> str:
    mantissa, _, exponent = digits.replace("-", "−").partition("e")
    if not exponent:
        return mantissa
    factor = {"1": "", "−1": "−"}.get(mantissa, f"{mantissa}×")
    return f"{factor}10{str(int(exponent.replace('−', '-'))).translate(_SUPERSCRIPTS)}"


def r0_text(r0: float) -> str:
    """With digits enough to tell on which side of 1 it lies."""
    digits = next((n for n in range(4, 10) if number(r0, n) != "1"), 4)
    return f"R₀ = {number(r0, digits)}"


def assignments(values: Mapping[str, float]) -> str:
    return ", ".join(f"{plain(name)} = {number(value)}" for name, value in values.items())


def with_unit(label: str, tree: Group, per: bool = False) -> str:
    unit = plain(str(tree.attributes["time_unit"]), 20)
    return f"{label} ({'1/' * per}{unit})" if unit else label
