"""Picking a table's columns and rows as a scenario names them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import TypeVar

from agesim.errors import InputError, Problem
from agesim.scenario.document import Scalar
from agesim.scenario.findings import listed, quoted, suggestion
from agesim.scenario.tables.cells import Row
from agesim.scenario.tables.delimited import SEPARATORS
from agesim.scenario.tables.layout import folded
from agesim.scenario.tables.numbers import values_of
from agesim.scenario.tables.sheet import Sheet

Item = TypeVar("Item")
Result = TypeVar("Result")


def each(read: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Like `map`, but with the errors of all items at once."""
    results, problems = [], list[Problem]()
    for item in items:
        try:
            results.append(read(item))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return results


def chosen(
    sheet: Sheet, wanted: Sequence[Scalar], where: Mapping[Scalar, Scalar | None]
) -> tuple[list[int], list[Row]]:
    """The wanted columns, and the rows that `where` picks."""
    conditions = {key: value for key, value in where.items() if value}
    columns = each(lambda name: find_column(sheet, name), [*wanted, *conditions])
    picking = dict(zip(columns[len(wanted) :], conditions.values(), strict=True))
    return columns[: len(wanted)], rows_where(sheet, picking)


def find_column(sheet: Sheet, wanted: Scalar) -> int:
    """By its header, or by its number from 1."""
    name, names = wanted.text.strip(), sheet.names
    file = PurePath(sheet.cells.file).name
    named = [k for k, header in enumerate(names) if header and header == name]
    named = named or [k for k, header in enumerate(names) if header and folded(header) == folded(name)]
    position = int(name) - 1 if name.isascii() and name.isdigit() and len(name) < 9 else None
    counted = position if position is not None and 0 <= position < len(names) else None
    if len(named) > 1:
        message = f"{file} has {len(named)} columns called {quoted(name)}"
        hint = f"Give the number of the one you mean: {listed([str(k + 1) for k in named], 'or')}."
    elif named and counted not in (None, named[0]) and not wanted.style:
        message = f"{name} could be the number of a column in {file}, or the header of column {named[0] + 1}"
        hint = "Give the header of the one you mean, in quotes."
    elif named:
        return named[0]
    elif counted is not None:
        return counted
    else:
        message, hint = f"{file} has no column {quoted(name)}", _columns_hint(sheet, name, position is None)
        hint = f"{hint} {sheet.cells.other_sheets or ''}".strip()
    raise InputError(Problem(message, wanted.place, hint))


def _columns_hint(sheet: Sheet, name: str, by_name: bool) -> str:
    headers, count = list(filter(None, sheet.names)), len(sheet.names)
    if by_name and headers:
        return suggestion(name, headers, "columns")
    hint = f"It has {count} column{'s' * (count > 1)}"
    if count > 1 and sheet.cells.separator in SEPARATORS:
        hint += f", separated by {SEPARATORS[sheet.cells.separator]}"
    no_header = ", and no header that fits them. Give a number from 1."
    return hint + (no_header if by_name else ". They count from 1.")


def rows_where(sheet: Sheet, conditions: Mapping[int, Scalar]) -> list[Row]:
    """A label matches in any letter case, unless the column has it exactly; a number in any spelling."""
    rows = sheet.rows
    for column, wanted in conditions.items():
        value = wanted.text.strip()
        labels = dict.fromkeys(sheet.labels(column, rows))
        if numbers := values_of(value):
            matching = {label for label in labels if values_of(label)[:1] == numbers[:1]}
        else:
            matching = {value} if value in labels else {x for x in labels if folded(x) == folded(value)}
        if not matching:
            others = " together with the other values in `where`" * (rows is not sheet.rows)
            message = f"no row has {quoted(value)} in {sheet.label(column)}{others}"
            hint = suggestion(value, filter(None, labels), "values there")
            raise InputError(message, place=wanted.place, hint=hint)
        rows = [row for row in rows if row.cell(column) in matching]
    return rows
