"""Instant moves: events, and point masses that reach the end of a fixed stay."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence

from agesim import limits
from agesim.errors import ComputationError, InputError, Place
from agesim.formula.tree import Node
from agesim.model.system import Jump, System
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import FixedStay, count
from agesim.scenario.moves import SHARE_TOLERANCE
from agesim.solver.history.setup import PreparedHistory
from agesim.solver.history.timeline import JUST_AFTER, LEFT
from agesim.solver.radau.state import Stepper
from agesim.solver.variables import Variables, flow_total, state_routine
from agesim.solver.workspace import Workspace

_MOST_ROUNDS = 10_000  # of releases at one time; more go round in a circle
_MOST_REPEATS, _MOMENT = 16, 1e-7  # of each event with a condition, within so much of the run


def event_times(system: System, values: Callable[..., list[float]], end: float) -> deque[tuple[float, int]]:
    """Each occurrence up to the end, with its event's position. Simultaneous ones go in the file's order."""
    found: list[tuple[float, int]] = []
    for index, jump in enumerate(system.jumps):
        event = jump.event
        every = values(event.every.node)[0] if event.every else math.inf
        until = values(event.until.node)[0] if event.until else end
        if event.every and not (every > 0 and until == until):
            raise InputError(f"`every` must be positive, but it is {every:g}", place=event.every.place)
        for given, first in zip(event.at, values(*(time.node for time in event.at)), strict=True):
            if not first >= 0:
                raise InputError(f"time starts at 0, but this event is at {first:g}", place=given.place)
            span = min(until, end) * JUST_AFTER - first
            if span >= 0 and len(found) + span / every > limits.EVENTS:
                message = f"events occur more often than the limit of {limits.EVENTS:,}"
                raise InputError(message, place=event.place)
            repeats = int(span / every) + 1 if span >= 0 else 0
            found += [(first + k * every if k else first, index) for k in range(repeats)]
    return deque(sorted(found, key=lambda item: (float(f"{item[0]:.13g}"), item[1])))


class Jumps:
    """They change the stepper's values at its current time."""

    def __init__(self, stepper: Stepper, variables: Variables, histories: dict[str, PreparedHistory]) -> None:
        self.system, self.index = variables.system, variables.index
        self.stepper, self.histories, self._conditions = stepper, histories, list(variables.triggers)
        rows, self._routines = (item.transition for item in self.system.releases), Workspace()
        self.fixed = list(dict.fromkeys(str(row.source) for row in rows if isinstance(row.law, FixedStay)))

    def begin(self, bindings: Bindings) -> None:
        def values(*nodes: Node) -> list[float]:
            return self._routines.part(Routine, (nodes,)).constants(bindings)

        self.bindings, self.events = bindings, event_times(self.system, values, self.stepper.end)
        self.stepper.triggers.armed[:], self.stepper.triggers.due[:] = 1, 0
        self._watching = [
            (jump, values(jump.event.until.node)[0] if jump.event.until else math.inf)
            for jump in self.system.jumps
            if jump.condition
        ]
        self._triggered: list[float] = []

    @property
    def now(self) -> float:
        return float(self.stepper.timeline.times[self.stepper.timeline.count])

    def next_time(self) -> float:
        releases = (self.histories[name].next_release() for name in self.fixed)
        return min([self.events[0][0] if self.events else math.inf, *releases])

    def make_due(self, initialise: Callable[[], None]) -> None:
        """Releases come first, and conditions last. Each event sees the state that those before it left."""
        soon = self.now * JUST_AFTER
        for _ in range(len(self.events) * (len(self.fixed) + 1) + _MOST_ROUNDS):
            if due := [name for name in self.fixed if self.histories[name].next_release() <= soon]:
                self.release(due[0], self.histories[due[0]].release())
            elif self.events and self.events[0][0] <= soon:
                initialise()
                self._occur(self.system.jumps[self.events.popleft()[1]])
            elif not (self._watching and self._make_triggered(initialise)):
                return
        raise ComputationError(f"at t = {self.now:.6g} people pass through stays of length zero in a circle")

    def _make_triggered(self, initialise: Callable[[], None]) -> bool:
        """All events whose conditions have become true, even if one of them makes another's false again."""
        initialise()
        due = list(itertools.compress(self._conditions, self.stepper.triggers.due))
        self.stepper.triggers.due[:] = 0
        for jump, until in self._watching:
            if jump.condition in due and self.now <= until * JUST_AFTER:
                self._count_trigger(jump.event.place)
                initialise()
                self._occur(jump)
                self.stepper.switches.flips[:] = 0  # a flag that now turns back does not slide
        return bool(due)

    def _count_trigger(self, place: Place) -> None:
        times, most = self._triggered, _MOST_REPEATS * len(self._watching)
        times.append(self.now)
        if len(times) > most and self.now - times[-most - 1] < _MOMENT * self.stepper.end:
            hint = "Let the event that undoes it wait for another threshold."
            message = f"at t = {self.now:.6g} this event is set off again and again without end"
            raise ComputationError(message, place=place, hint=hint)
        if len(times) > limits.EVENTS:
            raise self._fault(f"events have occurred more often than the limit of {limits.EVENTS:,}", place)

    def release(self, name: str, mass: float) -> None:
        for release in self.system.releases:
            if release.transition.source == name and mass > 0:
                part, *shares = self._evaluate(release.part, *release.shares.values())
                if part:
                    self._share_out(
                        part * mass, [x.compartment for x in release.shares], shares, release.transition.place
                    )
                if release.transition.name is not None:
                    self._add(flow_total(release.transition.name), part * mass)

    def arrive(self, name: str, mass: float) -> None:
        if name not in self.histories:
            self._add(count(name), mass)
        elif mass > 0:
            self.histories[name].add_point_mass(self.now, mass)
            self.stepper.is_inconsistent = 1

    def _value(self, variable: Node) -> float:
        return float(self.stepper.timeline.rows[self.stepper.timeline.count, self.index[variable], LEFT])

    def _add(self, variable: Node, amount: float) -> None:
        self.stepper.timeline.rows[self.stepper.timeline.count, self.index[variable], LEFT] += amount
        self.stepper.is_inconsistent = 1

    def _evaluate(self, *nodes: Node) -> list[float]:
        routine, used = self._routines.part(state_routine, *nodes)
        point = [self.now * JUST_AFTER, 0.0, *map(self._value, used)]
        return list(routine.at(self.bindings, [point])[0].tolist())

    def _fault(self, message: str, place: Place) -> ComputationError:
        return ComputationError(f"at t = {self.now:.6g} {message}", place=place)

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
            message = f"this event's count is {size:.6g}; it must be finite and not negative"
            raise self._fault(message, event.place)
        if event.count and size > there * (1 + self.stepper.timeline.tolerance):
            message = f"this event takes {size:.6g} from {source}, which holds {there:.6g}"
            raise self._fault(f"{message} and would turn negative", event.place)
        moved = size * there if event.fraction else min(size, there)
        if source and moved > 0:
            self._thin(source, 1 - size if event.fraction else (there - moved) / there)
        self._share_out(moved, [x.compartment for x in jump.shares], shares, event.place)

    def _thin(self, name: str, kept: float) -> None:
        timeline, self.stepper.is_inconsistent = self.stepper.timeline, 1
        timeline.rows[timeline.count, self.index[count(name)], LEFT] *= kept
        if name in self.histories:
            self.histories[name].thin(timeline, kept)
