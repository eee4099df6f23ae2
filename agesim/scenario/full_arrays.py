"""A parameter's value in every cell. Later stages tell by an array's identity that it has not changed."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from agesim.formula.evaluate import Value, is_same, spread_over
from agesim.formula.tree import Axes
from agesim.scenario.checked import Formula

Change = tuple[tuple[int, ...], float]  # the offsets of a cell, and its value


class FullArray(NamedTuple):
    values: NDArray[np.float64]
    has_nan: bool


_LAST: WeakKeyDictionary[Formula, tuple[Value, object, FullArray]] = WeakKeyDictionary()


def full_array(written: Formula, value: Value, own: Axes, axes: Axes, changes: list[Change]) -> FullArray:
    """`value` has the axes `own`; if none are given, it may have all. `written` stands for the parameter."""
    recipe = own, axes, changes
    if (last := _LAST.get(written)) and is_same(last[0], value) and last[1] == recipe:
        return last[2]
    values = np.array(spread_over(value, own, axes), float, order="C")
    for cell, new in changes:
        values[cell] = new
    result = FullArray(values, bool(np.isnan(values).any()))
    _LAST[written] = value, recipe, result
    return result
