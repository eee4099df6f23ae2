"""Points as the user gives them: `--grid`, or arrays from Python."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Context, Decimal, localcontext
from itertools import accumulate, repeat
from operator import mul

import numpy as np
from numpy.typing import ArrayLike

from agesim import limits
from agesim.errors import InputError, Problem
from agesim.formula.tokens import read_number
from agesim.numerics.aliases import Array
from agesim.scenario.cell_names import split_assignment
from agesim.scenario.checked import Scenario
from agesim.scenario.findings import Findings, quoted
from agesim.scenario.parameters import find_parameter
from agesim.sweep.points import SweepPoints

_FORMS = "Write 1,6,12 or low:high:count or low:high:count:log, with decimal points."


def split_grids(options: Sequence[str]) -> list[tuple[str, str]]:
    pairs = list(map(split_assignment, options))
    hint = "Write it without spaces, as in --grid beta=0.1:0.5:9."
    problems = [
        Problem(f"--grid {quoted(option)} is not of the form NAME=VALUES", None, hint)
        for option, (name, spec) in zip(options, pairs, strict=True)
        if not (name.strip() and spec.strip())
    ]
    if problems:
        raise InputError(*problems)
    return pairs


def grid_points(scenario: Scenario, axes: Sequence[tuple[str, ArrayLike]]) -> SweepPoints:
    """Each axis is a parameter with its values, or with the text that follows `--grid NAME=`."""
    if len(axes) > limits.SWEEP_AXES:
        raise InputError(f"--grid: {len(axes)} grids pass the limit of {limits.SWEEP_AXES}")
    # Before any value is made: refusing must be quick.
    _check_size(math.prod(_stated_count(spec) for _, spec in axes))
    values: dict[str, Array] = {}
    findings = Findings()
    for given, spec in axes:
        try:
            name = new_parameter(scenario, given, values, "--grid")
            values[name] = _distinct(_read_spec(spec) if isinstance(spec, str) else _numbers(spec))
        except InputError as error:
            findings.add(*error.problems)
        except ValueError as error:
            shown, hint = (f"{given}={spec}", _FORMS) if isinstance(spec, str) else (given, None)
            findings.error(f"--grid {quoted(shown)}: {error}", None, hint)
    findings.raise_errors()
    points = SweepPoints(values, is_grid=True)
    _check_size(points.count)
    return points


def listed_points(scenario: Scenario, columns: Mapping[str, ArrayLike]) -> SweepPoints:
    values: dict[str, Array] = {}
    for given in columns:
        name = new_parameter(scenario, given, values, "points")
        try:
            values[name] = _numbers(columns[given])
        except ValueError as error:
            raise InputError(f"points {quoted(given)}: {error}") from None
    if len(set(map(len, values.values()))) != 1:
        raise InputError("points: give at least one parameter, and the same number of values for each")
    points = SweepPoints(values, is_grid=False)
    _check_size(points.count)
    return points


def new_parameter(scenario: Scenario, given: str, earlier: Iterable[str], option: str) -> str:
    name = find_parameter(scenario, given, option)
    if name in earlier:
        raise InputError(f"{option}: the parameter {quoted(name)} is given twice")
    return name


def _check_size(count: int) -> None:
    if count > limits.SWEEP_POINTS:
        message = f"this sweep has {count:,} points or more"
        message += f", which passes the limit of {limits.SWEEP_POINTS:,}"
        raise InputError(message, hint="Use fewer values.")


def _stated_count(spec: ArrayLike) -> int:
    """1 unless it is a range with a count that is allowed."""
    try:
        return _read_count(spec.split(":")[2]) if isinstance(spec, str) else 1
    except (IndexError, ValueError):
        return 1


def _numbers(given: ArrayLike) -> Array:
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError("its values are not all numbers") from None
    if values.ndim > 1 or not len(values):
        raise ValueError("give a flat list of at least one number")
    if np.isnan(values).any():
        raise ValueError("one of its values is not a number (NaN)")
    return values


def _distinct(values: Array) -> Array:
    """An axis labels its results, so no value may come twice."""
    if len(values) > limits.SWEEP_AXIS_VALUES:
        raise ValueError(f"this passes the limit of {limits.SWEEP_AXIS_VALUES:,} values on one axis")
    ordered = np.sort(values)
    if len(repeats := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise ValueError(f"the value {repeats[0]:g} comes more than once")
    return values


def _read_spec(spec: str) -> Array:
    if ":" not in spec:
        items = spec.split(",")
        if ";" in spec or re.search(r"[0-9]\s+[0-9]", spec):
            raise ValueError("separate the values with commas")
        # 010 is ten elsewhere, but in 0,05 it is surely the end of one number.
        if cut := re.search(r"(?<![0-9.])[0-9]+,0[0-9]+", spec):
            raise ValueError(f"{cut[0]} could be one number or two")
        return np.array([read_number(item) for item in items])
    parts = spec.split(":")
    if len(parts) not in (3, 4):
        raise ValueError("a range needs a count too" if len(parts) == 2 else "this has too many colons")
    if len(parts) == 4 and parts[3].strip().casefold() != "log":
        raise ValueError(f"only 'log' can follow the count, not {quoted(parts[3])}")
    return _spaced(read_number(parts[0]), read_number(parts[1]), _read_count(parts[2]), len(parts) == 4)


def _read_count(text: str) -> int:
    count = read_number(text)
    if count > limits.SWEEP_AXIS_VALUES:
        raise ValueError(f"this passes the limit of {limits.SWEEP_AXIS_VALUES:,} values on one axis")
    if count < 1 or count != int(count):
        raise ValueError("the third part is the count of values, a whole number from 1, and not a step")
    return int(count)


def _spaced(low: float, high: float, count: int, is_log: bool) -> Array:
    """In decimal arithmetic, so that 0:1:11 holds exactly what `--set` reads from 0.3, on any machine."""
    if math.isinf(low) or math.isinf(high):
        raise ValueError("the ends of a range must be finite")
    if is_log and min(low, high) <= 0:
        raise ValueError("both ends of a log range must be positive")
    if count == 1:
        if low != high:
            raise ValueError("a range with two ends needs a count of at least 2")
        return np.array([low])
    with localcontext(Context(prec=40)):
        first, last, steps = Decimal(repr(low)), Decimal(repr(high)), count - 1
        values: Iterable[Decimal]
        if is_log:
            values = accumulate(repeat((last / first) ** (Decimal(1) / steps), steps), mul, initial=first)
        else:
            values = ((first * (steps - k) + last * k) / steps for k in range(count))
        return np.fromiter(map(float, values), float, count)
