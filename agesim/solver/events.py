"""Instant moves: events, and point masses that reach the end of a fixed stay."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agesim import limits
from agesim.errors import ComputationError, InputError, Place, Problem
from agesim.formula.tree import Node
from agesim.model.system import Jump, System
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME, FixedStay, count
from agesim.scenario.moves import SHARE_TOLERANCE
from agesim.solver.case import Case
from agesim.solver.history.setup import Ages
from agesim.solver.radau.state import LEAN, Stepper
from agesim.solver.radau.tableau import LEFT
from agesim.solver.variables import Variables, flow_total, variables_in

_MOST_ROUNDS = 10_000
_ALL_TAKEN = -800.0  # stands for the logarithm of zero


class Atom(NamedTuple):
    birth: float
    mass: float
    log_kept: float  # by the events before it


@dataclass
class Ledger:
    """What jumps did to one aged compartment. Each event leaves a fraction of everyone who is there."""

    atoms: list[Atom] = field(default_factory=list)
    event_times: list[float] = field(default_factory=list)
    log_kept: list[float] = field(default_factory=lambda: [0.0])  # before the first event, and after each
    released: int = 0


def event_times(case: Case, end: float) -> deque[tuple[float, int]]:
    """Each occurrence up to the end, with its event's position. Simultaneous ones go in the file's order."""
    found: list[tuple[float, int]] = []
    for index, jump in enumerate(case.system.jumps):
        event = jump.event
        every = case.constants(event.every.node)[0] if event.every else math.inf
        until = case.constants(event.until.node)[0] if event.until else end
        if event.every and not (every > 0 and until == until):
            raise InputError(Problem(f"`every` must be positive, but it is {every:g}", event.every.place))
        for given, first in zip(event.at, case.constants(*(time.node for time in event.at)), strict=True):
            if not first >= 0:
                raise InputError(Problem(f"time starts at 0, but this event is at {first:g}", given.place))
            span = min(until, end) * (1 + LEAN) - first
            if span >= 0 and len(found) + span / every > limits.EVENTS:
                raise InputError(
                    Problem(f"events occur more often than the limit of {limits.EVENTS:,}", event.place)
                )
            found += [
                (first + k * every if k else first, index)
                for k in range(int(span / every) + 1 if span >= 0 else 0)
            ]
    return deque(sorted(found, key=lambda item: (float(f"{item[0]:.13g}"), item[1])))


def _sizes(system: System, *nodes: Node) -> tuple[Routine, list[Node]]:
    used = list(dict.fromkeys(variable for node in nodes for variable in variables_in(node)))
    return Routine([nodes], [TIME, *used]), used


class Jumps:
    """The jumps of one solve. They change the stepper's values at its current time."""

    def __init__(
        self, case: Case, bindings: Bindings, stepper: Stepper, variables: Variables, ages: Mapping[str, Ages]
    ) -> None:
        self.system, self.bindings, self.stepper = case.system, bindings, stepper
        self.index, self.ages = variables.index, ages
        self.events = event_times(case, stepper.end)
        self.ledgers = {name: Ledger() for name in ages}
        releases = self.system.releases
        self.fixed = list(
            dict.fromkeys(
                str(item.flow.source) for item in releases if isinstance(item.flow.after, FixedStay)
            )
        )

    @property
    def now(self) -> float:
        return float(self.stepper.timeline.times[self.stepper.timeline.count])

    def next_time(self) -> float:
        return min([self.events[0][0] if self.events else math.inf, *map(self._next_release, self.fixed)])

    def _next_release(self, name: str) -> float:
        ledger = self.ledgers[name]
        is_left = ledger.released < len(ledger.atoms)
        return ledger.atoms[ledger.released].birth + self.ages[name].longest if is_left else math.inf

    def make_due(self, settle: Callable[[], None]) -> None:
        """Releases come first. Each event then sees the state that those before it left."""
        soon = self.now * (1 + LEAN)
        for _ in range(len(self.events) * (len(self.fixed) + 1) + _MOST_ROUNDS):
            if due := [name for name in self.fixed if self._next_release(name) <= soon]:
                ledger, ages = self.ledgers[due[0]], self.ages[due[0]]
                mass = ages.cohorts.atoms[ledger.released, 1] * ages.survival_to_the_end()
                ages.cohorts.atoms[ledger.released, 1] = 0.0
                ledger.released += 1
                self.release(due[0], mass)
            elif self.events and self.events[0][0] <= soon:
                settle()
                self._occur(self.system.jumps[self.events.popleft()[1]])
            else:
                return
        raise ComputationError(f"at t = {self.now:.6g} people pass through stays of length zero in a circle")

    def release(self, name: str, mass: float) -> None:
        for release in self.system.releases:
            if release.flow.source == name and mass > 0:
                part, *shares = self._evaluate(release.part, *release.shares.values())
                if part:
                    self._share_out(part * mass, list(release.shares), shares, release.flow.place)
                if release.flow.name is not None:
                    self._add(flow_total(release.flow.name), part * mass)

    def arrive(self, name: str, mass: float) -> None:
        if name not in self.ages:
            self._add(count(name), mass)
        elif mass > 0:
            cohorts, ledger = self.ages[name].cohorts, self.ledgers[name]
            if cohorts.atom_count == len(cohorts.atoms):
                cohorts.enlarge("atoms")
            cohorts.atoms[cohorts.atom_count] = self.now, mass
            cohorts.atom_count += 1
            cohorts.has_new_atom = self.stepper.unsettled = 1
            ledger.atoms.append(Atom(self.now, mass, ledger.log_kept[-1]))

    def _value(self, variable: Node) -> float:
        return float(self.stepper.timeline.rows[self.stepper.timeline.count, self.index[variable], LEFT])

    def _add(self, variable: Node, amount: float) -> None:
        self.stepper.timeline.rows[self.stepper.timeline.count, self.index[variable], LEFT] += amount
        self.stepper.unsettled = 1

    def _evaluate(self, *nodes: Node) -> list[float]:
        routine, used = self.system.part(_sizes, *nodes)
        return list(routine.at(self.bindings, [[self.now * (1 + LEAN), *map(self._value, used)]])[0].tolist())

    def _fault(self, message: str, place: Place) -> ComputationError:
        return ComputationError(Problem(f"at t = {self.now:.6g} {message}", place))

    def _share_out(self, mass: float, targets: Sequence[str], shares: Sequence[float], place: Place) -> None:
        if shares and not (abs(sum(shares) - 1) <= SHARE_TOLERANCE and min(shares) >= -SHARE_TOLERANCE):
            listed = ", ".join(f"{share:.12g}" for share in shares)
            raise self._fault(f"these shares are {listed}: they must sum to 1, and none be negative", place)
        for target, share in zip(targets, shares, strict=True):
            self.arrive(target, mass * max(share, 0.0))

    def _occur(self, jump: Jump) -> None:
        event, source = jump.event, jump.event.source
        size, *shares = self._evaluate(jump.size, *jump.shares.values())
        there = max(self._value(count(source)), 0.0) if source else math.inf
        if event.fraction and not 0 <= size <= 1:
            raise self._fault(f"this event's fraction is {size:.6g}, not between 0 and 1", event.place)
        if not 0 <= size < math.inf:
            raise self._fault(
                f"this event's count is {size:.6g}; it must be finite and not negative", event.place
            )
        if event.count and size > there * (1 + self.stepper.timeline.tolerance):
            message = (
                f"this event takes {size:.6g} from {source}, which holds {there:.6g} and would turn negative"
            )
            raise self._fault(message, event.place)
        moved = size * there if event.fraction else min(size, there)
        if source and moved > 0:
            self._thin(source, 1 - size if event.fraction else (there - moved) / there)
        self._share_out(moved, list(jump.shares), shares, event.place)

    def _thin(self, name: str, kept: float) -> None:
        timeline = self.stepper.timeline
        self.stepper.unsettled = 1
        timeline.rows[timeline.count, self.index[count(name)], LEFT] *= kept
        if name in self.ages:
            cohorts, ledger = self.ages[name].cohorts, self.ledgers[name]
            for masses in (
                cohorts.kept[: timeline.count],
                cohorts.blocks[: timeline.count // 2],
                cohorts.atoms[:, 1],
            ):
                np.multiply(masses, kept, out=masses)
            cohorts.start_kept *= kept
            cohorts.has_new_atom = 1  # the density now jumps at age zero, which echoes likewise
            ledger.event_times.append(self.now)
            ledger.log_kept.append(ledger.log_kept[-1] + (math.log(kept) if kept else _ALL_TAKEN))
