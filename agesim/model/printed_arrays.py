"""Groupings and array parameters, briefly."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from agesim.formula.parse import Name
from agesim.model.printed_terms import Equation
from agesim.scenario.checked import Scenario

_MOST_LABELS, _MOST_VALUES, _MOST_NAMED = 20, 36, 8


def printed_groups(scenario: Scenario) -> Iterator[Equation]:
    for name, grouping in scenario.groups.items():
        labels, size = grouping.labels, len(grouping.labels)
        shown = labels if size <= _MOST_LABELS else (*labels[:5], "...", *labels[-2:])
        words = _separator(labels).join(shown) + f" ({size:,} groups)" * (size > _MOST_NAMED)
        yield Equation(Name(name), None, prose=f"1 to {size:,}" if grouping.is_numbered else words)


def described(values: NDArray[np.float64], labels: Sequence[Sequence[str]]) -> str:
    """The values if they are few, or else their shape and range."""
    low, high = values.min(), values.max()
    if low == high and values.size > 1:
        return f"{shown_value(low)} in all groups"
    if values.ndim == 1 and values.size <= _MOST_NAMED:
        pairs = zip(values, labels[0], strict=True)
        return _separator(labels[0]).join(f"{shown_value(value)} for {label}" for value, label in pairs)
    if values.size <= _MOST_VALUES:
        return _nested(values)
    shape = " x ".join(f"{size:,}" for size in values.shape)
    return f"{shape} values from {shown_value(low)} to {shown_value(high)}"


def shown_value(value: float) -> str:
    return f"{value:.15g}" if value == round(value, 0) and abs(value) < 1e12 else f"{value:.6g}"


def _nested(values: NDArray[np.float64]) -> str:
    return f"[{', '.join(map(_nested if values.ndim > 1 else shown_value, values))}]"


def _separator(labels: Sequence[str]) -> str:
    return "; " if any("," in label for label in labels) else ", "
