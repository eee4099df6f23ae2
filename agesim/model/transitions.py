"""The table of transitions: who moves where, and by what law.

The solved equations (`renewal`) and the printed ones (`printed`) are both read from it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from agesim.errors import Place
from agesim.formula.groups import Placement, Positions, placement
from agesim.scenario.checked import (
    Among,
    AtAge,
    DensityStay,
    Event,
    FixedStay,
    Flow,
    Formula,
    NamedStay,
    Scenario,
    Share,
)


class Hazard(NamedTuple):
    formula: Formula  # per head in the source


class Flux(NamedTuple):
    formula: Formula  # in all


class Target(NamedTuple):
    compartment: str
    positions: Positions = ()


@dataclass(frozen=True, eq=False)
class Transition:
    source: str | None  # None: from outside
    shares: dict[Target, Formula]  # empty for a death
    keeping: frozenset[Target]  # whoever arrives in any other has age 0
    law: Hazard | Flux | AtAge | FixedStay | DensityStay | NamedStay
    pathways: dict[str, str]  # its name as a way of infection, for each compartment in which it is a new one
    name: str | None
    place: Place
    groups: Among
    leaving: Placement  # of its cells on those of its source

    @property
    def rate(self) -> Formula | None:
        return self.law.formula if isinstance(self.law, Hazard | Flux) else None

    def targets_in(self, compartment: str) -> list[Target]:
        return [target for target in self.shares if target.compartment == compartment]


class Move(NamedTuple):
    transition: Transition
    is_gain: bool


@dataclass
class Balance:
    """What the transitions do to one compartment, in the order of the file."""

    moves: list[Move] = field(default_factory=list)

    @property
    def gains(self) -> list[Transition]:
        return [move.transition for move in self.moves if move.is_gain]

    def losses(self, *laws: type) -> list[Transition]:
        return [item for item, is_gain in self.moves if not is_gain and isinstance(item.law, laws)]


class Transitions:
    def __init__(self, scenario: Scenario) -> None:
        self.rows = tuple(_transition(scenario, flow) for flow in scenario.flows)
        self.balances = {name: Balance() for name in scenario.compartments}
        for row in self.rows:
            for target in dict.fromkeys(target.compartment for target in row.shares):
                self.balances[target].moves.append(Move(row, is_gain=True))
            if row.source is not None:
                self.balances[row.source].moves.append(Move(row, is_gain=False))


def by_target(shares: Iterable[Share]) -> dict[Target, Formula]:
    return {Target(share.target, share.positions): share.fraction for share in shares}


def keeping_age(scenario: Scenario, move: Flow | Event) -> frozenset[Target]:
    return frozenset(by_target(share for share in move.shares if scenario.keeps_age(move, share)))


def _transition(scenario: Scenario, flow: Flow) -> Transition:
    """Unless the scenario says otherwise, an infection is new if it comes from no infected compartment."""
    law = Hazard(flow.rate) if flow.rate else Flux(flow.flux) if flow.flux else flow.after or flow.at_age
    assert law is not None
    from_infected = flow.source is not None and scenario.compartments[flow.source].infected
    is_new = not from_infected if flow.new_infection is None else flow.new_infection
    pathways = {
        target: flow.name or f"{flow.source or 'outside'} to {target}"
        for target in (share.target for share in flow.shares)
        if is_new and scenario.compartments[target].infected
    }
    leaving = placement(flow.groups.axes, flow.groups.origin, scenario.axes_of(flow.source or ""))
    keeping = keeping_age(scenario, flow)
    return Transition(
        flow.source,
        by_target(flow.shares),
        keeping,
        law,
        pathways,
        flow.name,
        flow.place,
        flow.groups,
        leaving,
    )
