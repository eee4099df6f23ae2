"""Arrays by group in a tree. Their last axes are indices, which the attribute `grouping` marks."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agesim.numerics.aliases import Array
from agesim.results.tree import Attribute, Group, Streamed, Variable
from agesim.scenario.cell_names import LabelledAxis, labelled_axes
from agesim.scenario.checked import Scenario, cell_names

GROUPING = "grouping"
FORCE = "force_of_infection"  # the name and the kind of that variable in a profile
BY_GROUP = "by_group"  # beside a `state` of totals


class GroupAxes:
    """Adds variables to a part of a tree, and each index when it is first needed.

    An index gives way to the names that are there, and to those `coming`.
    """

    def __init__(self, group: Group, coming: Collection[str]) -> None:
        self._group, self._coming = group, coming
        self._names: dict[str, str] = {}

    def add(
        self,
        name: str,
        values: ArrayLike | Streamed,
        first: Sequence[str],
        indices: Sequence[LabelledAxis],
        **attributes: Attribute,
    ) -> None:
        self._group.add(name, values, [*first, *map(self._axis, indices)], **attributes)

    def _axis(self, index: LabelledAxis) -> str:
        if index.name not in self._names:
            free, attributes = index.name, {GROUPING: index.grouping}
            while free in self._coming or free in self._group.variables:
                free, attributes["long_name"] = free + "_", index.name
            self._names[index.name] = self._group.add_axis(free, index.labels, **attributes)
        return self._names[index.name]


def indices_in(scenario: Scenario, name: str) -> tuple[LabelledAxis, ...]:
    return labelled_axes(scenario, scenario.axes_of(name))


def add_values(parent: Group, name: str, scenario: Scenario, values: Mapping[str, float | Array]) -> None:
    """A group with a number or an array for each of some names of the scenario."""
    axes = GroupAxes(parent.add_group(name), values)
    for key, value in values.items():
        axes.add(key, np.asarray(value, float), (), indices_in(scenario, key))


def is_index(variable: Variable) -> bool:
    return GROUPING in variable.attributes


def indices_of(group: Group, variable: Variable) -> tuple[str, ...]:
    return tuple(axis for axis in variable.axes if is_index(group.variables[axis]))


def stored_indices(group: Group, variable: Variable) -> tuple[LabelledAxis, ...]:
    """As `GroupAxes.add` was given them."""
    axes = {name: group.variables[name] for name in indices_of(group, variable)}
    return tuple(
        LabelledAxis(
            str(x.attributes.get("long_name", name)), str(x.attributes[GROUPING]), tuple(x.values.tolist())
        )
        for name, x in axes.items()
    )


def labels_of(group: Group, variable: Variable) -> list[list[str]]:
    return [list(map(str, axis.labels)) for axis in stored_indices(group, variable)]


def without_indices(group: Group) -> dict[str, Variable]:
    """The variables other than the axes of groupings."""
    return {name: item for name, item in group.variables.items() if not is_index(item)}


def values_of(group: Group) -> dict[str, Any]:
    """What `add_values` was given."""
    return {
        name: item.values if item.axes else float(item.values)
        for name, item in without_indices(group).items()
    }


def total(group: Group, variable: Variable) -> Array:
    """Over all groups."""
    count = len(indices_of(group, variable))
    return np.asarray(variable.values.sum(tuple(range(-count, 0))) if count else variable.values)


def cells(group: Group, name: str, variable: Variable) -> dict[str, Array]:
    """`S[child]` and the others, each over the axes that are no index. Without groups, the name itself."""
    names, values = cell_names(name, labels_of(group, variable)), variable.values
    first = values.shape[: values.ndim - len(indices_of(group, variable))]
    return dict(zip(names, np.moveaxis(values.reshape(*first, len(names)), -1, 0), strict=True))


def head_counts(group: Group, arrays: Mapping[str, Variable]) -> dict[str, float]:
    """All totals, and then each single group, of variables that have no axes but indices."""
    counts = {name: float(total(group, item)) for name, item in arrays.items()}
    for name, item in arrays.items():
        if item.axes:
            counts.update(
                zip(cell_names(name, labels_of(group, item)), item.values.ravel().tolist(), strict=True)
            )
    return counts
