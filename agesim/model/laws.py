"""Conditions on a model, and what its flows and events do in an instant."""

from dataclasses import dataclass, replace

from agesim.errors import Place, Problem
from agesim.formula.groups import summed
from agesim.formula.tree import Node, Op, make, where
from agesim.model.transitions import Target, Transition
from agesim.scenario.checked import Event


@dataclass(frozen=True)
class Guard:
    """A formula that must not be negative. `fault` says what it means if it is."""

    value: Node
    fault: str
    place: Place


@dataclass(frozen=True)
class Requirement:
    """A condition on the parameters. The message ends where the value of `shown` belongs."""

    holds: Node
    shown: Node
    message: str
    place: Place
    is_warning: bool = False
    hint: str | None = None
    by_cell: Node | None = None  # with groups, the condition that must hold in every cell

    def problem(self, shown: float, cell: str = "") -> Problem:
        return Problem(f"{self.message} {shown:.12g}{cell}", self.place, self.hint)

    def wherever(self, exists: Node) -> "Requirement":
        """As one condition on all cells."""
        if not self.holds.axes:
            return self
        by_cell = where(exists, make(Op.EQUAL, self.holds, 1), 1)
        return replace(self, holds=make(Op.EQUAL, summed(1 - by_cell, by_cell.axes), 0), by_cell=by_cell)


@dataclass(frozen=True)
class Release:
    """At the end of the longest stay, or at the flow's age, this `part` leaves, split by `shares`."""

    transition: Transition
    part: Node
    shares: dict[Target, Node]


@dataclass(frozen=True)
class Jump:
    event: Event
    condition: Node | None  # of an event with `when`
    size: Node  # the fraction or the count
    shares: dict[Target, Node]
    keeping: frozenset[Target]  # those in which the age is kept
