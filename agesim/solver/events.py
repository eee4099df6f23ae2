"""Instant moves: events, and point masses that reach the end of a fixed stay."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agesim import limits
from agesim.errors import ComputationError, Place
from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Indexed, Positions
from agesim.formula.tree import Axes, Node, symbol
from agesim.model.system import Jump
from agesim.model.transitions import Target
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import quietly
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import Among, FixedStay, count
from agesim.scenario.moves import SHARE_TOLERANCE
from agesim.solver.history.compartment import AgedCompartment
from agesim.solver.history.timeline import JUST_AFTER, LEFT
from agesim.solver.radau.state import Stepper
from agesim.solver.schedule import existing_cells, schedule
from agesim.solver.symbols import TRIGGER, flow_total
from agesim.solver.variables import Variables
from agesim.solver.workspace import Workspace

_MOST_ROUNDS = 10_000  # of releases at one time; more go round in a circle
_MOST_REPEATS, _MOMENT = 16, 1e-7  # of each event with a condition, within so much of the run


class _Instant(NamedTuple):
    """An event, or the end of a fixed stay."""

    groups: Among
    cells: Indices  # in which it acts now
    place: Place


class Jumps:
    """They change the stepper's values at its current time. Arrays are by cell."""

    def __init__(self, stepper: Stepper, variables: Variables, aged: dict[str, AgedCompartment]) -> None:
        self.system, self.variables, self.stepper, self.aged = variables.system, variables, stepper, aged
        rows, self._routines = (item.transition for item in self.system.releases), Workspace()
        self.fixed = list(dict.fromkeys(str(row.source) for row in rows if isinstance(row.law, FixedStay)))
        self._watching = [jump for jump in self.system.jumps if jump.condition]

    def begin(self, bindings: Bindings) -> None:
        self.bindings, self._triggered = bindings, list[float]()
        self.events = schedule(self.system, self._constant, self.stepper.end)
        if self._watching:
            self.stepper.triggers.armed[:], self.stepper.triggers.due[:] = 1, 0

    @property
    def now(self) -> float:
        return float(self.stepper.timeline.times[self.stepper.timeline.count])

    def next_time(self) -> float:
        releases = (self.aged[name].next_release() for name in self.fixed)
        return min([self.events[0].time if self.events else math.inf, *releases])

    def make_due(self, initialise: Callable[[], None]) -> None:
        """Releases come first, and conditions last. Each event sees the state that those before it left."""
        soon = self.now * JUST_AFTER
        for _ in range(len(self.events) * (len(self.fixed) + 1) + _MOST_ROUNDS):
            if due := [name for name in self.fixed if self.aged[name].next_release() <= soon]:
                self.release(due[0], self.aged[due[0]].release(soon))
            elif self.events and self.events[0].time <= soon:
                initialise()
                _, number, cells = self.events.popleft()
                self._occur(self.system.jumps[number], cells)
            elif not (self._watching and self._make_triggered(initialise)):
                return
        raise ComputationError(f"at t = {self.now:.6g} people pass through stays of length zero in a circle")

    def _make_triggered(self, initialise: Callable[[], None]) -> bool:
        """All events whose conditions have become true, even if one of them makes another's false again."""
        initialise()
        triggers = self.stepper.triggers
        due, triggers.due[:] = triggers.variables[triggers.due > 0], 0
        for jump in self._watching if len(due) else ():
            event, cells = jump.event, existing_cells(jump.event.groups)
            conditions = self.variables.numbers_over(symbol(TRIGGER, jump.condition), event.groups.axes)
            is_due = np.isin(conditions, due)
            if event.until:
                is_due &= self.now <= self._constant(event.until.node, event.groups.axes) * JUST_AFTER
            if is_due[cells].any():
                self._count_trigger(_Instant(event.groups, cells[is_due[cells]], event.place))
                initialise()
                self._occur(jump, cells[is_due[cells]])
                self.stepper.switches.flips[:] = 0  # a flag that now turns back does not slide
        return bool(len(due))

    def _count_trigger(self, move: _Instant) -> None:
        times = self._triggered
        most = _MOST_REPEATS * max(len(self._watching), len(self.stepper.triggers.due))
        times.append(self.now)
        if len(times) > most and self.now - times[-most - 1] < _MOMENT * self.stepper.end:
            hint = "Let the event that undoes it wait for another threshold."
            message = f"at t = {self.now:.6g} this event is set off again and again without end"
            where = self.system.scenario.for_cell(move.groups.axes, move.cells[0])
            raise ComputationError(message + where, place=move.place, hint=hint)
        if len(times) > limits.EVENTS:
            raise self._fault(
                f"events have occurred more often than the limit of {limits.EVENTS:,}", move.place
            )

    def release(self, name: str, masses: Array) -> None:
        for release in self.system.releases if masses.any() else ():
            if (row := release.transition).source == name:
                part, *shares = self._evaluate(row.groups.axes, release.part, *release.shares.values())
                moved = part * masses[self._cells(name, row.groups.origin, row.groups)]
                move = _Instant(row.groups, np.flatnonzero(moved), row.place)
                self._share_out(move, moved, dict(zip(release.shares, shares, strict=True)))
                if row.name is not None:
                    self._add(flow_total(row.name), moved)

    def arrive(self, name: str, masses: Array) -> None:
        if name not in self.aged:
            self._add(count(name), masses)
        elif np.count_nonzero(masses):
            self.aged[name].add_point_masses(self.now, masses)
            self.stepper.is_inconsistent = 1

    def _values(self, variable: Node) -> Array:
        """A view."""
        timeline = self.stepper.timeline
        values: Array = timeline.rows[timeline.count, self.variables.families[variable].cells, LEFT]
        return values

    def _add(self, variable: Node, amounts: Array) -> None:
        self._values(variable)[:] += amounts
        self.stepper.is_inconsistent = 1

    def _constant(self, node: Node, axes: Axes) -> Array:
        return np.array(self._routines.part(Routine, ((Indexed(node, axes),),)).constants(self.bindings))

    def _evaluate(self, axes: Axes, *nodes: Node) -> Array:
        """By formula and cell."""
        routine, used = self._routines.part(self.variables.routine, *(Indexed(node, axes) for node in nodes))
        point = np.concatenate([[self.now * JUST_AFTER, 0.0], *map(self._values, used)])
        return routine.at(self.bindings, point[None]).reshape(len(nodes), -1)

    def _cells(self, name: str, positions: Positions, groups: Among) -> Indices:
        """Of a compartment, by cell of a flow or an event."""
        return self._routines.part(cell_numbers, self.system.scenario.axes_of(name), positions, groups.axes)

    def _fault(self, message: str, place: Place) -> ComputationError:
        return ComputationError(f"at t = {self.now:.6g} {message}", place=place)

    def _require(self, move: _Instant, holds: Flags, message: Callable[[int], str]) -> None:
        for cell in move.cells[~holds[move.cells]][:1]:
            raise self._fault(
                message(cell) + self.system.scenario.for_cell(move.groups.axes, cell), move.place
            )

    def _share_out(self, move: _Instant, moved: Array, shares: dict[Target, Array]) -> None:
        if not shares:
            return
        every = np.array(list(shares.values()))

        def listed(cell: int) -> str:
            given = ", ".join(f"{share:.12g}" for share in every[:, cell])
            return f"these shares are {given}: they must sum to 1, and none be negative"

        is_whole = np.abs(every.sum(axis=0) - 1) <= SHARE_TOLERANCE
        self._require(move, is_whole & (every.min(axis=0) >= -SHARE_TOLERANCE), listed)
        for (name, positions), share in shares.items():
            targets = self._cells(name, positions, move.groups)[move.cells]
            masses = moved[move.cells] * np.maximum(share[move.cells], 0.0)
            self.arrive(name, np.bincount(targets, masses, len(self._values(count(name)))).astype(float))

    def _occur(self, jump: Jump, cells: Indices) -> None:
        event, move = jump.event, _Instant(jump.event.groups, cells, jump.event.place)
        size, *shares = self._evaluate(event.groups.axes, jump.size, *jump.shares.values())
        if event.fraction:
            fault = "this event's fraction is {:.6g}, not between 0 and 1"
            self._require(move, (size >= 0) & (size <= 1), lambda cell: fault.format(size[cell]))
        fault = "this event's count is {:.6g}; it must be finite and not negative"
        self._require(move, (size >= 0) & (size < math.inf), lambda cell: fault.format(size[cell]))
        moved = self._take(event.source, move, size, bool(event.fraction)) if event.source else size
        self._share_out(move, moved, dict(zip(jump.shares, shares, strict=True)))

    @quietly
    def _take(self, source: str, move: _Instant, size: Array, is_fraction: bool) -> Array:
        """Several cells of an event may take from one of its source. Returns how many each moves."""
        origins = self._cells(source, move.groups.origin, move.groups)
        there = np.maximum(self._values(count(source)), 0.0)
        taken = np.bincount(origins[move.cells], size[move.cells], len(there))
        whole = np.ones_like(there) if is_fraction else there
        for cell in np.flatnonzero(taken > whole * (1 + self.stepper.timeline.tolerance))[:1]:
            name, wanted = self.system.scenario.cell_names(source)[cell], taken[cell]
            if is_fraction:
                raise self._fault(
                    f"this event's fractions of {name} sum to {wanted:.6g}, more than 1", move.place
                )
            message = f"this event takes {wanted:.6g} from {name}, which holds {there[cell]:.6g}"
            raise self._fault(f"{message} and would turn negative", move.place)
        kept = np.where(there > 0, np.maximum(whole - taken, 0.0) / whole, 1.0)
        if (kept < 1).any():
            self._values(count(source))[:] *= kept
            self.stepper.is_inconsistent = 1
            if source in self.aged:
                self.aged[source].thin(self.stepper.timeline, kept)
        per_size = np.where(taken > whole, there / taken, there if is_fraction else 1.0)
        return np.asarray(size * per_size[origins])
