"""A scenario that has passed every check: plain data, with definitions expanded into the formulas.

Formulas speak of the model through the leaves made here. A table is `curve(name, argument)`, with
its data in `Scenario.tables[name]`. With groups, `parameter(name)` and `count(name)` are whole arrays, and
formulas hold their elements.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agesim.errors import Place, Problem
from agesim.formula.groups import Positions, index_of, shape_of
from agesim.formula.tree import ONE, Axes, Node, Op, make, symbol

PARAMETER, COUNT, DENSITY, EQUILIBRIUM = "parameter", "count", "density", "equilibrium"
AGE, TIME = symbol("age", "a"), symbol("time", "t")

Distribution = Literal["exponential", "gamma", "weibull", "lognormal", "uniform"]
EquilibriumKind = Literal["disease_free", "endemic"]
KIND_NAMES = {"disease_free": "disease-free", "endemic": "endemic"}  # in sentences


def parameter(name: str) -> Node:
    return symbol(PARAMETER, name)


def count(compartment: str) -> Node:
    return symbol(COUNT, compartment)


def density(compartment: str, age: Node, positions: Positions = ()) -> Node:
    return make(Op.APPLY, age, *positions, label=(DENSITY, compartment))


def at_equilibrium(kind: EquilibriumKind, body: Node) -> Node:
    return make(Op.APPLY, body, label=(EQUILIBRIUM, kind))


@dataclass(frozen=True)
class Formula:
    node: Node
    text: str
    place: Place
    is_data: bool = False  # from a list, a mapping, a table or single elements; `text` then says so in words


@dataclass(frozen=True, eq=False)
class Grouping:
    index: Node  # without a prime
    labels: tuple[str, ...]
    is_numbered: bool  # its labels are then 1, 2, ...
    place: Place


@dataclass(frozen=True)
class Definition:
    """As written, for showing and for `--set`. The model's formulas already hold it expanded."""

    arguments: tuple[str, ...]
    body: Formula  # the text of a table says where its values come from
    is_table: bool
    place: Place
    summed: frozenset[str] = frozenset()  # the arguments that stand inside a sum over groups


@dataclass(frozen=True)
class Table:
    """`x` rises strictly and all values are finite. A step table holds `y[k]` from `x[k]` on."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    interpolate: Literal["linear", "step", "cubic"]
    outside: Formula | None  # of parameters; already applied by the formulas that call the table
    place: Place


@dataclass(frozen=True)
class Compartment:
    """At most one start is given. Starts use parameters and equilibria, and `AGE` or `TIME` as named."""

    name: str
    aged: bool
    infected: bool
    initial: Formula | None
    initial_density: Formula | None  # of AGE
    history: Formula | None  # of TIME
    place: Place
    axes: Axes = ()
    clock: str | None = None  # those that name one share their age

    @property
    def start(self) -> Formula | None:
        return self.initial or self.initial_density or self.history


@dataclass(frozen=True)
class Share:
    target: str
    fraction: Formula
    positions: Positions = ()


@dataclass(frozen=True)
class FixedStay:
    length: Formula


@dataclass(frozen=True)
class DensityStay:
    density: Formula  # of AGE and parameters; not yet normalised
    until: Formula | None


@dataclass(frozen=True)
class NamedStay:
    """Arguments are formulas of parameters, under the names that the user gave (`mean`, `sd`, ...)."""

    distribution: Distribution
    arguments: dict[str, Formula]
    until: Formula | None
    place: Place


Stay = FixedStay | DensityStay | NamedStay


@dataclass(frozen=True)
class AtAge:
    """A part of those who reach an age moves at once."""

    age: Formula  # of parameters
    fraction: Formula


class Among(NamedTuple):
    """A flow or an event acts once for each cell of `axes` in which it `exists`."""

    axes: Axes = ()  # those of its source and its targets, in the order in which they first appear
    exists: Node = ONE  # 0 or 1; a formula of the indices alone
    origin: Positions = ()  # in its source


UNGROUPED = Among()


@dataclass(frozen=True)
class Flow:
    """One source (a list in `from` gives one flow each) and one of `rate`, `flux`, `after` and `at_age`."""

    name: str | None
    source: str | None  # None: from outside
    shares: tuple[Share, ...]  # empty: death
    rate: Formula | None
    flux: Formula | None
    after: Stay | None
    at_age: AtAge | None
    new_infection: bool | None
    place: Place
    groups: Among = UNGROUPED


@dataclass(frozen=True)
class Event:
    """Exactly one of `at` and `when`, and of `fraction` and `count`. Times are formulas of parameters."""

    at: tuple[Formula, ...]
    when: Formula | None
    every: Formula | None
    until: Formula | None
    source: str | None
    shares: tuple[Share, ...]
    fraction: Formula | None
    count: Formula | None
    place: Place
    groups: Among = UNGROUPED

    @property
    def size(self) -> Formula:
        size = self.fraction or self.count
        assert size is not None
        return size


@dataclass(frozen=True)
class Settings:
    """The `simulation` block, as formulas of parameters. None: chosen from the model."""

    end: Formula
    every: Formula | None
    tolerance: float
    profile_every: Formula | None
    age_step: Formula | None
    max_age: Formula | None


@dataclass(frozen=True)
class Source:
    """All that is needed to read the scenario again: its text, and each table file by the path it gives."""

    file: str
    text: str
    tables: dict[str, bytes]


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str
    reference: str
    time_unit: str
    parameters: dict[str, Formula]  # in the file's order; formulas of other parameters
    presets: dict[str, dict[str, Formula]]
    tables: dict[str, Table]
    compartments: dict[str, Compartment]
    flows: tuple[Flow, ...]
    events: tuple[Event, ...]
    outputs: dict[str, Formula]
    lyapunov: dict[EquilibriumKind, Formula]
    simulation: Settings | None  # only the commands that simulate need it
    source: Source
    warnings: tuple[Problem, ...]
    definitions: dict[str, Definition] = field(default_factory=dict)
    unused: dict[str, Place] = field(default_factory=dict)  # parameters and definitions that nothing needs
    groups: dict[str, Grouping] = field(default_factory=dict)
    axes: dict[str, Axes] = field(default_factory=dict)  # of each declared name that has indices

    def axes_of(self, name: str) -> Axes:
        """Of a parameter, a definition, a compartment or an output."""
        return self.axes.get(name, ())

    def keeps_age(self, move: Flow | Event, share: Share) -> bool:
        """Along a shared clock, and between the groups of an aged compartment."""
        if move.source is None or not (source := self.compartments[move.source]).aged:
            return False
        if source.clock is not None:
            return source.clock == self.compartments[share.target].clock
        return share.target == source.name and share.positions != move.groups.origin

    def labels(self, axis: Node) -> tuple[str, ...]:
        return self.groups[index_of(axis).grouping].labels

    def for_cell(self, axes: Axes, cell: int) -> str:
        """The end of a message, such as " for age = child"; nothing without axes."""
        pairs = zip(axes, np.unravel_index(cell, shape_of(axes)) if axes else (), strict=True)
        return " for " * bool(axes) + ", ".join(f"{index_of(x).name} = {self.labels(x)[k]}" for x, k in pairs)

    def cell_names(self, name: str) -> list[str]:
        """In C order."""
        return cell_names(name, map(self.labels, self.axes_of(name)))


def cell_names(name: str, labels: Iterable[Iterable[str]]) -> list[str]:
    """`S[child,3]` and the others, from the labels of each axis; without axes, the name itself."""
    return [f"{name}[{','.join(cell)}]" if cell else name for cell in itertools.product(*labels)]
