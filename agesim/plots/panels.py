"""A picture before it is drawn, so that every name asked for can be checked first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from agesim.plots.choice import Choice
from agesim.plots.frame import Frame
from agesim.plots.words import with_unit
from agesim.results.tree import Group
from agesim.scenario.cell_names import LabelledAxis, whole_name

Indices = Mapping[str, tuple[LabelledAxis, ...]]  # by variable


class Quantity(NamedTuple):
    """What an axis or a colour bar shows. `--log` and `--range` find it by any of its names."""

    label: str
    names: tuple[str, ...] = ()
    is_log: bool = False


@dataclass(frozen=True)
class Panel:
    """`z` is shown by colour, and for a surface also by height."""

    draw: Callable[[Frame], None]
    title: str
    x: Quantity
    y: Quantity
    z: Quantity | None = None
    is_surface: bool = False


class ViewRequest(NamedTuple):
    """What a view is to show. It adds to `notes` whatever the reader must know, such as what it left out."""

    names: list[str]  # those of the variables chosen that the view offers; empty if none were chosen
    choice: Choice
    notes: list[str]

    def first(self, names: Sequence[str], most: int, plural: str) -> Sequence[str]:
        """The variables chosen, or else as many as stay readable."""
        if not self.names and len(names) > most:
            self.notes.append(f"The first {most} of {len(names)} {plural}; --variable picks others.")
        return self.names or names[:most]


@dataclass(frozen=True)
class View:
    """`build` gives groups of panels that belong side by side."""

    name: str
    about: str
    variables: Sequence[str]
    build: Callable[[ViewRequest], list[list[Panel]]]
    is_default: bool = True
    options: tuple[str, ...] = ()  # which of `along` and `at` it heeds
    indices: Indices = field(default_factory=dict)  # of the variables of which it can show one group

    def offers(self, name: str) -> bool:
        return name in self.variables or bool(self.indices.get(whole_name(name)))


def time_axis(tree: Group) -> Quantity:
    return Quantity(with_unit("time", tree), ("time",))


def age_axis(tree: Group) -> Quantity:
    return Quantity(with_unit("age", tree), ("age",))
