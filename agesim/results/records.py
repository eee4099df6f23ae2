"""Lists of records, such as equilibria, as arrays along one axis. None is stored as NaN or as empty text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agesim.results.tree import Group


def add_records(group: Group, axis: str, items: Sequence[object], fields: Mapping[str, type]) -> None:
    """`fields` gives the type of each attribute to store; that of text is `object`."""
    if axis not in group.variables:
        group.add_axis(axis, np.arange(len(items)))
    for name, kind in fields.items():
        missing = "" if kind is object else math.nan
        values = [getattr(item, name) for item in items]
        group.add(name, np.array([missing if value is None else value for value in values], kind), [axis])


def records(group: Group, fields: Mapping[str, type]) -> list[dict[str, Any]]:
    """Each with its `state`."""
    columns = [[None if x == "" or x != x else x for x in group[name].tolist()] for name in fields]
    columns.append([dict(zip(group["compartment"], row, strict=True)) for row in group["state"].tolist()])
    return [dict(zip([*fields, "state"], row, strict=True)) for row in zip(*columns, strict=True)]


def add_states(group: Group, axis: str, rows: Sequence[Sequence[float]], compartments: list[str]) -> None:
    counts = np.array(rows, float).reshape(len(rows), len(compartments))
    group.add("state", counts, [axis, group.add_axis("compartment", compartments)])


def none_for_nan(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)
