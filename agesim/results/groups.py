"""Arrays by group in a tree. Their last axes are indices, which the attribute `grouping` marks."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agesim.formula.groups import index_of
from agesim.formula.tree import Axes, Node
from agesim.numerics.aliases import Array
from agesim.results.tree import Attribute, Group, Variable
from agesim.scenario.checked import Scenario, cell_names

GROUPING = "grouping"


class GroupAxes:
    """Adds variables to a part of a tree, and each index when it is first needed.

    An index gives way to the names that are there, and to those `coming`.
    """

    def __init__(self, group: Group, scenario: Scenario, coming: Collection[str]) -> None:
        self._group, self._scenario, self._coming = group, scenario, coming
        self._names: dict[Node, str] = {}

    def add(
        self, name: str, values: ArrayLike, first: Sequence[str], indices: Axes, **attributes: Attribute
    ) -> None:
        self._group.add(name, values, [*first, *map(self._axis, indices)], **attributes)

    def _axis(self, node: Node) -> str:
        if node not in self._names:
            index = index_of(node)
            grouping = self._scenario.groups[index.grouping]
            labels = np.arange(index.size) + 1 if grouping.is_numbered else np.array(grouping.labels, object)
            self._names[node] = add_index(self._group, index.name, index.grouping, labels, self._coming)
        return self._names[node]


def add_index(group: Group, name: str, grouping: str, labels: NDArray[Any], coming: Collection[str]) -> str:
    """Returns the name that the axis got."""
    free = name
    while free in coming or free in group.variables:
        free += "_"
    return group.add_axis(
        free, labels, **{GROUPING: grouping}, **({"long_name": name} if free != name else {})
    )


def add_values(parent: Group, name: str, scenario: Scenario, values: Mapping[str, float | Array]) -> None:
    """A group with a number or an array for each of some names of the scenario."""
    axes = GroupAxes(parent.add_group(name), scenario, values)
    for key, value in values.items():
        axes.add(key, np.asarray(value, float), (), scenario.axes_of(key))


def is_index(variable: Variable) -> bool:
    return GROUPING in variable.attributes


def indices_of(group: Group, variable: Variable) -> tuple[str, ...]:
    return tuple(axis for axis in variable.axes if is_index(group.variables[axis]))


def labels_of(group: Group, variable: Variable) -> list[list[str]]:
    """Along each of its indices."""
    return [list(map(str, group[axis].tolist())) for axis in indices_of(group, variable)]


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
