"""A variable that has groups: a line for each, a heat map for many, their total, or the one named."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agesim.numerics.aliases import Array
from agesim.plots import fields, style
from agesim.plots.frame import Frame
from agesim.plots.panels import Indices, Panel, Quantity
from agesim.plots.thinning import spread
from agesim.plots.words import plain
from agesim.results.groups import stored_indices
from agesim.results.tree import Group, Variable
from agesim.scenario.cell_names import LabelledAxis, find_cell, whole_name

MOST_LINES = 10
_ROWS_NAMED = 16


class Subject(NamedTuple):
    """What one name under `--variable` asks for."""

    name: str  # as asked, such as `S` or `S[child]`
    variable: str
    indices: tuple[LabelledAxis, ...]
    offsets: tuple[int, ...] = ()  # of a single group
    is_total: bool = False

    @property
    def size(self) -> int:
        return math.prod(len(axis.labels) for axis in self.indices)

    @property
    def is_split(self) -> bool:
        return bool(self.indices) and not (self.offsets or self.is_total)

    @property
    def names(self) -> tuple[str, ...]:
        """For `--log` and `--range`."""
        return tuple(dict.fromkeys([self.name, self.variable]))

    @property
    def labels(self) -> list[str]:
        """Of the columns."""
        every = itertools.product(*(axis.labels for axis in self.indices if self.is_split))
        return [plain(",".join(map(str, cell)), 24) for cell in every]

    @property
    def is_many(self) -> bool:
        return self.is_split and self.size > MOST_LINES

    @property
    def scope(self) -> str:
        """To follow a title."""
        return ", all groups" if self.indices and self.is_total and not self.offsets else ""

    @property
    def rows(self) -> Quantity:
        return Quantity(f"group ({plain(', '.join(axis.name for axis in self.indices))})")

    def summed(self) -> "Subject":
        """For a panel that has no room for several groups."""
        return self._replace(is_total=True)

    def columns(self, values: Array) -> Array:
        """With the indices, which come last, made into one axis."""
        if self.offsets:
            return values[(..., *self.offsets, None)]
        flat = values.reshape(*values.shape[: values.ndim - len(self.indices)], self.size)
        return flat.sum(axis=-1, keepdims=True) if self.is_total and self.indices else flat

    def single(self, values: Array) -> Array:
        """The group named, or else the total."""
        return self.summed().columns(values)[..., 0]


def subject_of(name: str, indices: Indices, is_total: bool) -> Subject:
    if name in indices:
        return Subject(name, name, indices[name], (), is_total)
    variable = whole_name(name)
    return Subject(name, variable, indices[variable], find_cell(name, indices[variable], "--variable")[1])


def indices_by_name(group: Group, variables: Mapping[str, Variable]) -> Indices:
    return {name: stored_indices(group, item) for name, item in variables.items()}


def as_heat_map(panel: Panel, subject: Subject) -> Panel:
    """Where lines would be too many, the groups take the place of the values, which become colours."""
    return replace(panel, y=subject.rows, z=panel.y) if subject.is_many else panel


def draw_groups(frame: Frame, x: Array, columns: Array, subject: Subject, **pen: Any) -> None:
    """The pen is that of a lone line."""
    if subject.is_many:
        draw_rows(frame, x, columns, subject.labels)
    elif subject.is_split:
        for index, label in enumerate(subject.labels):
            frame.line(x, columns[:, index], label, **style.pen(index))
        frame.legend_title = subject.rows.label
    else:
        frame.line(x, columns[:, 0], **pen)


def draw_rows(
    frame: Frame, x: Array, columns: Array, labels: Sequence[str], ends: Sequence[float] = (0,)
) -> None:
    """A cell of the heat map has the largest value of its stretch, so that no outbreak is lost.

    The colours reach at least to `ends`.
    """
    shown = frame.x.window(x)
    starts, rows = spread(len(x[shown]), fields.CELLS), spread(len(labels), fields.CELLS)
    peaks = np.fmax.reduceat(np.fmax.reduceat(columns[shown], starts), rows, axis=1)
    field = fields.Field(x[shown][starts], np.arange(float(len(rows))), peaks)
    norm, colours = frame.z.norm(np.append(peaks, ends)), fields.colours(style.SEQUENTIAL)
    fields.heat_map(frame, field, norm, colours, whole_rows=True)
    fields.colour_bar(frame, norm, colours, peaks)
    name_some_rows(frame, [labels[row] for row in rows])


def name_some_rows(frame: Frame, labels: Sequence[str]) -> None:
    frame.name_rows(labels, every=-(-len(labels) // _ROWS_NAMED))
