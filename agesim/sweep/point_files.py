"""The points of a sweep from a table: `--points`."""

import contextlib
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agesim.errors import InputError, Place, Problem
from agesim.numerics.aliases import Array
from agesim.scenario.cell_names import name_and_brackets
from agesim.scenario.checked import Scenario
from agesim.scenario.findings import Findings, listed, nearest, quoted
from agesim.scenario.parameters import parameter_error
from agesim.scenario.tables.sheet import Sheet, load_sheet
from agesim.sweep.grids import new_parameter
from agesim.sweep.points import SweepPoints

_IDENTIFIER = re.compile(r"0[0-9]+|-?[0-9]{16,}")
_MOST_SPELT = 200  # columns that are compared with the parameters' names


def read_points(scenario: Scenario, path: str | Path) -> tuple[SweepPoints, list[Problem]]:
    """A table with a column for each parameter and a row for each point; and warnings about it."""
    sheet = load_sheet(path, expected=scenario.parameters)
    values: dict[str, Array] = {}
    carried: dict[str, NDArray[Any]] = {}
    findings, unknown = Findings(), list[int]()
    place_of = partial(sheet.place, sheet.header or sheet.rows[0])  # slow in a wide file: for messages only
    for column, header in enumerate(sheet.names):
        name = _spelling(scenario, header)
        try:
            if _is_swept(scenario, name):
                values[new_parameter(scenario, name, values, "--points")] = sheet.numbers(column)
            elif header or any(sheet.labels(column)):
                label = header if header and header not in carried else f"{header or 'column'}_{column + 1}"
                carried[label] = _as_they_are(sheet, column)
                unknown.append(column)
        except InputError as error:
            place = place_of(column)
            findings.add(*(Problem(item.message, item.place or place, item.hint) for item in error.problems))
    findings.raise_errors()
    if not values:
        findings.add(*(_no_parameter(scenario, sheet.names[k], k, place_of(k)) for k in unknown))
        findings.raise_errors()
    unswept = [name for name in scenario.parameters if name not in values]
    remarks = [_carrying(list(carried), unswept, place_of(unknown[0]))] if carried else []
    return SweepPoints(values, False, carried), sheet.warnings + remarks


def _is_swept(scenario: Scenario, header: str) -> bool:
    name, brackets = name_and_brackets(header)
    return name in scenario.parameters and bool(scenario.axes_of(name) or not brackets)


def _no_parameter(scenario: Scenario, header: str, column: int, place: Place) -> Problem:
    if not header:
        hint = "Write a parameter's name above each column."
        return Problem(f"--points: column {column + 1} has no header", place, hint)
    return replace(parameter_error(scenario, header, "--points").problems[0], place=place)


def _carrying(columns: list[str], unswept: list[str], place: Place | None) -> Problem:
    """One of them may be a parameter misspelt."""
    names = listed([quoted(name) for name in columns])
    verdict = "is no parameter, and is" if len(columns) == 1 else "are no parameters, and are"
    likely = ((name, nearest(name, unswept)) for name in columns[:_MOST_SPELT])
    hint = next(
        (f"By {quoted(name)}, did you mean {quoted(close)}?" for name, close in likely if close), None
    )
    return Problem(f"--points: {names} {verdict} only carried into the result", place, hint)


def _as_they_are(sheet: Sheet, column: int) -> NDArray[Any]:
    """Numbers, unless one of them would lose something by it, as 007 and a long seed would."""
    cells = sheet.labels(column)
    with contextlib.suppress(InputError):
        if not any(map(_IDENTIFIER.fullmatch, cells)):
            return sheet.numbers(column)
    return np.array(cells, object)


def _spelling(scenario: Scenario, header: str) -> str:
    """As in any table, a header may be in another letter case, if that leaves no doubt."""
    header, brackets = name_and_brackets(header)
    alike = [name for name in scenario.parameters if name.casefold() == header.casefold()]
    return (alike[0] if len(alike) == 1 else header) + brackets
