"""Gathers what the transitions do on each clock, as the equations are built."""

import functools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from agesim.formula.groups import Indexed, at, element, placement
from agesim.formula.traversal import substitute
from agesim.formula.tree import ONE, ZERO, Node, Op, make, symbol
from agesim.model.clock import APART, WEIGHT, Clock, Counted, GateExit, Member, within_stay
from agesim.model.guards import Guards
from agesim.model.laws import Release
from agesim.model.on_clocks import Lowering
from agesim.model.stays import Departure
from agesim.model.symbols import local, passing
from agesim.model.system import Aged
from agesim.model.tallies import Clocks, Tallies, joined_clocks
from agesim.model.transitions import Target, Transition, keeping_age
from agesim.scenario.checked import AGE, Event, Flow, Scenario

_LEAST_SURVIVAL = 1e-200
_ROUNDING = 1e-14  # of fractions that sum to 1
_SAME_AGE = 2.0**-40  # relative; closer gates are one


def declared_clocks(scenario: Scenario) -> Clocks:
    """Those that are named; and by itself each compartment that people enter or leave at chosen ages."""
    compartments = scenario.compartments
    sets = [
        [x.name for x in compartments.values() if x.clock == clock]
        for clock in {x.clock for x in compartments.values()} - {None}
    ]
    moves: list[Flow | Event] = [*scenario.flows, *scenario.events]
    for move in moves:
        if isinstance(move, Event):
            is_by_age = any(x.node.uses(AGE) for x in (move.size, *(share.fraction for share in move.shares)))
        else:
            is_by_age = move.at_age is not None
        if move.source and (is_by_age or keeping_age(scenario, move)):
            sets.append([move.source])
    return functools.reduce(joined_clocks, map(frozenset, sets), frozenset())


def hazard_of(departure: Departure) -> Node:
    """That of a stay given by its density is infinite at its end."""
    if departure.density is ZERO:
        return departure.hazard
    survival = make(Op.APPLY, departure.survival, label=(APART, 0))
    return departure.density * (1 / make(Op.MAX, survival, _LEAST_SURVIVAL))


class ClockBuilder:
    """With `is_weighted`, the arrivals that keep their age each have a `weight` by their target's cell."""

    def __init__(self, scenario: Scenario, tallies: Tallies, is_weighted: bool) -> None:
        self.scenario, self.tallies, self._is_weighted = scenario, tallies, is_weighted
        self._sums: dict[tuple[str, str], Node] = defaultdict(lambda: ZERO)  # by compartment and formula
        self._gates: list[tuple[Transition, Node]] = []
        self._exits: list[GateExit] = []

    def add_hazard(self, row: Transition, hazard: Node, shares: Mapping[Target, Node]) -> None:
        source, hazard = _source(row), row.groups.exists * hazard
        self._sums[source.compartment, "loss"] += row.leaving.total(hazard)
        self._arrive(row, "gain", hazard * local(*source), shares)

    def add_release(self, release: Release, hazard: Node) -> Node:
        """Returns how many leave by it per unit time.

        A stay's own hazard leaves only rounding for its end, and no step could hold that to a relative
        tolerance. So the two are tallied together.
        """
        row = release.transition
        self._arrive(row, "released", release.part * passing(*_source(row)), release.shares)
        if not self._is_counted(row):
            return ZERO
        before = hazard * local(*_source(row))
        whole = self._exit(release, self.tallies.released(_source(row), before))
        return whole - release.part * self.tallies.over_ages(before)

    def add_gate(self, release: Release, age: Node) -> Node:
        """The same for `at_age`."""
        row, source = release.transition, _source(release.transition)
        part = make(Op.LESS_EQUAL, make(Op.ABS, AGE - age), _SAME_AGE * AGE) * release.part
        self._gates.append((row, age))
        self._sums[source.compartment, "taken"] += row.leaving.total(part)
        self._arrive(row, "brought", part * local(*source), release.shares)
        if not self._is_counted(row):
            return ZERO
        return self._exit(release, self.tallies.at_gate(Counted.AT_GATE, source, age))

    def guard_gates(self, guards: Guards) -> None:
        """All flows with `at_age` take from the same people, so those of one age share them."""
        for row, age in self._gates:
            name, origin = _source(row)
            if row.leaving.others or sum(other.source == name for other, _ in self._gates) > 1:
                own = dict(zip(self.scenario.axes_of(name), origin, strict=True))
                taken = substitute(at(self._sums[name, "taken"], own), {AGE: age})
                fault = f"the part of {name} that leaves at this age, by all flows, is more than 1"
                guards.at_most_one(row, taken - _ROUNDING, fault, row.place)

    def _is_counted(self, row: Transition) -> bool:
        return bool(row.name or self._is_weighted or row.shares.keys() - row.keeping)

    def _exit(self, release: Release, tally: Node) -> Node:
        self._exits.append(GateExit(release, tally))
        return release.part * tally

    def _arrive(self, row: Transition, formula: str, moving: Node, shares: Mapping[Target, Node]) -> None:
        for target in (target for target in shares if target in row.keeping):
            axes = self.scenario.axes_of(target.compartment)
            arrivals = placement(row.groups.axes, target.positions, axes).total(shares[target] * moving)
            weight = element(symbol(WEIGHT, (row, target)), axes) if self._is_weighted else ONE
            self._sums[target.compartment, formula] += weight * arrivals

    def clock(self, names: frozenset[str], aged: Mapping[str, Aged], lowering: Lowering) -> Clock:
        for name in names if self._is_weighted else ():
            axes = aged[name].axes
            self._sums[name, "loss"] += element(symbol(WEIGHT, (None, Target(name, axes))), axes)
        members = [
            Member(
                item.compartment,
                item.longest_stay,
                **{key: self._sums[name, key] for key in ("loss", "gain", "released", "taken", "brought")},
                guards=tuple(replace(x, value=within_stay(x.value, item.longest_stay)) for x in item.guards),
            )
            for name, item in aged.items()
            if name in names
        ]
        return Clock(
            members=tuple(members),
            tallies=self.tallies.of_clock(names),
            fields=self.tallies.fields_of(names),
            gates=tuple(Indexed(age, age.axes) for row, age in self._gates if row.source in names),
            exits=tuple(item for item in self._exits if item.release.transition.source in names),
            kernels=tuple(guard for (name, _), guard in lowering.kernels.items() if name in names),
            nonlinear=next((place for name, place in lowering.nonlinear.items() if name in names), None),
        )


def _source(row: Transition) -> Target:
    assert row.source is not None
    return Target(row.source, row.groups.origin)
