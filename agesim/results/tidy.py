"""Any part of a result as a tidy CSV table: a column for each axis and variable, a row for each point."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from agesim.errors import InputError
from agesim.results.groups import BY_GROUP, indices_of, is_index, without_indices
from agesim.results.tree import Group, Variable
from agesim.scenario.findings import quoted, suggestion

_ROWS_AT_A_TIME = 10_000
_FORMULA_STARTS = ("=", "+", "-", "@")


def parts(tree: Group) -> list[str]:
    """The groups that hold variables."""
    return [path.lstrip("/") for path, group in tree.walk() if group.variables]


def select(tree: Group, part: str) -> Group:
    """The group at a path; for a variable, a group of it and its axes alone."""
    found, part = tree.find(part), part.strip("/")
    if isinstance(found, Variable):
        path, owner = next(
            it for it in tree.walk() if it[1].variables.get(f"/{part}".removeprefix(f"{it[0]}/")) is found
        )
        return Group(variables={key: owner.variables[key] for key in (*found.axes, part[len(path) :])})
    if found is None or not parts(found):
        hint = suggestion(part, parts(tree), "parts")
        cause = found and found.attributes.get("reason")
        message = f"the result has nothing at {quoted(part)}" + (f": {cause}" if cause else "")
        raise InputError(message, hint=None if found else hint)
    return found


def left_out(group: Group) -> list[str]:
    """The variables that have other axes than the table of their group, and its head counts by group."""
    return [
        f"{path}/{name}".lstrip("/")
        for path, table in _tables(group)
        for name in table.variables
        if name not in _columns(table) and table.variables[name].axes != (name,)
    ] + [BY_GROUP] * (BY_GROUP in group.groups)


def csv_text(group: Group) -> Iterator[str]:
    """In pieces. Single numbers are listed by name, and the groups of a group are stacked."""
    if group.variables and not _axes(group):
        yield from _listing(group)
        return
    tables = _tables(group)
    header = list(dict.fromkeys(name for _, table in tables for name in _columns(table)))
    first = [_free("part", header)] * (not group.variables)
    yield _lines([first + [text_cell(name) for name in header]])
    for path, table in tables:
        label = [text_cell(path.lstrip("/"))] * (not group.variables)
        for names in _blocks(table):
            for rows in _rows(table, names, header):
                yield _lines([*label, *row] for row in rows)


def _listing(group: Group) -> Iterator[str]:
    """Numbers by name, with a row for each group of those that have groups."""
    tables = [(path, table) for path, table in group.walk() if not _axes(table)]
    indices = list(dict.fromkeys(name for _, table in tables for name in _indices(table)))
    yield _lines([[_free("name", indices), *map(text_cell, indices), _free("value", indices)]])
    for path, table in tables:
        for name, item in without_indices(table).items():
            label = text_cell(f"{path}/{name}".lstrip("/"))
            header = [*(index if index in item.axes else "" for index in indices), name]
            for rows in _rows(table, [name], header):
                yield _lines([label, *row] for row in rows)


def _free(name: str, taken: Sequence[str]) -> str:
    return _free(name + "_", taken) if name in taken else name


def text_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from taking text for a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) or text[:1] in ("\t", "\r") else text


def _tables(group: Group) -> list[tuple[str, Group]]:
    return [("", group)] if group.variables else [item for item in group.walk() if item[1].variables]


def _indices(group: Group) -> list[str]:
    return [name for name, item in group.variables.items() if is_index(item)]


def _axes(group: Group) -> tuple[str, ...]:
    """Those of the first variable that has the most, leaving its indices aside."""
    indices = _indices(group)
    own = (tuple(axis for axis in item.axes if axis not in indices) for item in group.variables.values())
    return max(own, key=len, default=())


def _columns(group: Group) -> list[str]:
    axes = (*_axes(group), *_indices(group))
    fitting = [name for name, item in group.variables.items() if set(item.axes) <= set(axes)]
    return list(dict.fromkeys([*axes, *fitting]))


def _blocks(group: Group) -> list[list[str]]:
    """Variables with other indices get rows of their own: a count that was repeated would be summed twice."""
    blocks: dict[frozenset[str], list[str]] = {}
    for name in _columns(group):
        if (item := group.variables[name]).axes != (name,):
            blocks.setdefault(frozenset(indices_of(group, item)), []).append(name)
    return list(blocks.values()) or [[]]


def _rows(group: Group, names: Sequence[str], header: Sequence[str]) -> Iterator[Iterable[Sequence[Any]]]:
    """Of variables that have the same indices."""
    axes = (*_axes(group), *(indices_of(group, group.variables[names[0]]) if names else ()))
    shape = tuple(len(group[axis]) for axis in axes)
    arrays = {name: group.variables[name].values for name in (*axes, *names)}
    for start in range(0, math.prod(shape), _ROWS_AT_A_TIME):
        flat = np.arange(start, min(start + _ROWS_AT_A_TIME, math.prod(shape)))
        index = dict(zip(axes, np.unravel_index(flat, shape or (1,)), strict=False))
        taken = {name: x[tuple(map(index.get, group.variables[name].axes))] for name, x in arrays.items()}
        cells = {name: _cells(np.broadcast_to(values, flat.shape)) for name, values in taken.items()}
        yield zip(*(cells.get(name, [""] * len(flat)) for name in header), strict=True)


def _cells(values: np.ndarray[Any, Any]) -> list[Any]:
    """Numbers keep every digit. NaN and Inf are spelled so that both pandas and R read them."""
    if values.dtype.kind in "OU":
        return [text_cell(text) for text in values.tolist()]
    if values.dtype.kind != "f":
        return list(values.astype(np.int64).tolist())
    cells = values.astype(object)
    cells[np.isnan(values)], cells[values == np.inf], cells[values == -np.inf] = "NaN", "Inf", "-Inf"
    return list(cells)


def _lines(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
