"""A result in memory: groups of labelled arrays with attributes, laid out as in its file."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Attribute = str | int | float


@dataclass(frozen=True)
class Streamed:
    """An array that may not fit in memory. `read(start, stop)` gives part of it, flattened in C order."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int], NDArray[Any]]


@dataclass(frozen=True)
class Variable:
    """Numbers, flags or text (of dtype object). An axis is a variable that has itself as its one axis."""

    data: NDArray[Any] | Streamed
    axes: tuple[str, ...]
    attributes: dict[str, Attribute]

    @property
    def values(self) -> NDArray[Any]:
        if isinstance(self.data, Streamed):
            return self.part(0, math.prod(self.data.shape)).reshape(self.data.shape)
        return self.data

    def part(self, start: int, stop: int) -> NDArray[Any]:
        return self.data.read(start, stop) if isinstance(self.data, Streamed) else self.data.flat[start:stop]


@dataclass
class Group:
    """Variables use the axes of their own group. A group that has axes should have no groups with
    axes or variables of those names, because xarray hands axes down the tree."""

    attributes: dict[str, Attribute] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    groups: dict[str, "Group"] = field(default_factory=dict)

    def add(
        self, name: str, values: ArrayLike | Streamed, axes: Sequence[str] = (), **attributes: Attribute
    ) -> str:
        """Returns the name that it got: one that is taken gains a `_`, and stays in `long_name`."""
        data = _data(values)
        if data.shape != tuple(self.variables[axis].data.shape[0] for axis in axes):
            raise ValueError(f"{name} has the shape {data.shape}, which is not that of {axes}")
        free = self._free_name(name, attributes)
        self.variables[free] = Variable(data, tuple(axes), attributes)
        return free

    def add_axis(self, name: str, values: ArrayLike | Streamed, **attributes: Attribute) -> str:
        free = self._free_name(name, attributes)
        self.variables[free] = Variable(_data(values), (free,), attributes)
        return free

    def add_group(self, name: str, **attributes: Attribute) -> "Group":
        self.groups[self._free_name(name, attributes)] = group = Group(attributes)
        return group

    def add_number(self, name: str, value: float | None) -> None:
        self.add(name, math.nan if value is None else float(value))

    def add_numbers(self, name: str, numbers: Mapping[str, float | None]) -> "Group":
        """A group of single numbers, with NaN for None."""
        group = self.add_group(name)
        for key, value in numbers.items():
            group.add_number(key, value)
        return group

    def numbers(self) -> dict[str, float]:
        return {name: float(item.values) for name, item in self.variables.items() if not item.axes}

    def find(self, path: str) -> "Group | Variable | None":
        """What lies at a path such as `profiles/i/density`."""
        if path in self.variables:  # a label in a measure's name may hold a slash
            return self.variables[path]
        name, _, rest = path.strip("/").partition("/")
        if not name:
            return self
        if name in self.groups:
            return self.groups[name].find(rest)
        return None if rest else self.variables.get(name)

    def __getitem__(self, path: str) -> NDArray[Any]:
        if not isinstance(found := self.find(path), Variable):
            raise KeyError(path)
        return found.values

    def walk(self, path: str = "") -> Iterator[tuple[str, "Group"]]:
        """This group and all below it, with their paths."""
        yield path, self
        for name, group in self.groups.items():
            yield from group.walk(f"{path}/{name}")

    def _free_name(self, name: str, attributes: dict[str, Attribute]) -> str:
        free = name
        while free in self.variables or free in self.groups:
            attributes.setdefault("long_name", name)
            free += "_"
        return free


def _data(values: ArrayLike | Streamed) -> NDArray[Any] | Streamed:
    if isinstance(values, Streamed):
        return values
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind in "UT" else array


def of_kind(group: Group, kind: str) -> dict[str, Variable]:
    """Under their own names, even if one had to be stored under another."""
    variables = group.variables.items()
    return {
        str(item.attributes.get("long_name", name)): item
        for name, item in variables
        if item.attributes.get("kind") == kind
    }
