"""Lists of records, such as equilibria, as arrays along one axis. None is stored as NaN or as empty text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agesim.formula.groups import shape_of
from agesim.numerics.aliases import Array
from agesim.results.groups import BY_GROUP, GroupAxes, cells, indices_in
from agesim.results.tree import Group, of_kind
from agesim.scenario.checked import Scenario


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
    counts = states(group)
    columns.append([dict(zip(counts, row, strict=True)) for row in np.transpose([*counts.values()]).tolist()])
    return [dict(zip([*fields, "state"], row, strict=True)) for row in zip(*columns, strict=True)]


def add_states(group: Group, axis: str, scenario: Scenario, counts: Mapping[str, ArrayLike]) -> None:
    """Head counts along an axis: `state` has the totals, and `by_group` the compartments that have groups."""
    length, names = len(group[axis]), list(scenario.compartments)
    arrays = {x: np.array(counts[x], float).reshape(length, *shape_of(scenario.axes_of(x))) for x in names}
    totals = np.column_stack([values.sum(tuple(range(1, values.ndim))) for values in arrays.values()])
    group.add("state", totals, [axis, group.add_axis("compartment", names)])
    if grouped := [name for name in names if scenario.axes_of(name)]:
        inner = group.add_group(BY_GROUP)
        # xarray hands these axes down the tree, so their names are taken there too.
        inner.variables |= {name: item for name, item in group.variables.items() if item.axes == (name,)}
        axes = GroupAxes(inner, grouped)
        for name in grouped:
            axes.add(name, arrays[name], [axis], indices_in(scenario, name), kind="compartment")


def states_of(items: Sequence[Any], scenario: Scenario) -> dict[str, list[Any]]:
    """The `state` of each record, as `add_states` takes them."""
    return {name: [item.state[name] for item in items] for name in scenario.compartments}


def states(group: Group) -> dict[str, Array]:
    """The totals and then each single group, along the axis of `add_states`."""
    counts = dict(zip(group["compartment"], group["state"].T, strict=True))
    inner = group.groups.get(BY_GROUP, Group())
    for name, item in of_kind(inner, "compartment").items():
        counts |= cells(inner, name, item)
    return counts


def none_for_nan(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)
