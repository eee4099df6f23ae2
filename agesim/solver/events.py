"""Instant moves: events, and point masses that reach the end of a fixed stay."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agesim import limits
from agesim.errors import ComputationError, Place
from agesim.formula.evaluate import cell_numbers
from agesim.formula.groups import Indexed, Positions, cells_of
from agesim.formula.tree import Axes, Node, symbol
from agesim.model.laws import Jump, Release
from agesim.model.transitions import Target
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import quietly
from agesim.numerics.fitter import knots_from
from agesim.numerics.graphs import marked
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, TIME, Among, FixedStay, count
from agesim.scenario.moves import SHARE_TOLERANCE
from agesim.solver.cohorts.events import resampled, sampled, switch_ages
from agesim.solver.history.compartment import AgedCompartment
from agesim.solver.history.timeline import JUST_AFTER, LEFT
from agesim.solver.radau.state import Stepper
from agesim.solver.schedule import existing_cells, schedule
from agesim.solver.symbols import TRIGGER, flow_total
from agesim.solver.variables import Variables
from agesim.solver.workspace import Workspace

if TYPE_CHECKING:
    from agesim.solver.cohorts.running import RunningClock

_MOST_ROUNDS = 10_000  # of releases at one time; more go round in a circle
_MOST_REPEATS, _MOMENT = 16, 1e-7  # of each event with a condition, within so much of the run


class _Instant(NamedTuple):
    """An event, or the end of a fixed stay."""

    groups: Among
    cells: Indices  # in which it acts now
    place: Place


class Jumps:
    """They change the stepper's values at its current time. Arrays are by cell."""

    def __init__(
        self,
        stepper: Stepper,
        variables: Variables,
        aged: dict[str, AgedCompartment],
        clocks: "list[RunningClock]",
    ) -> None:
        self.clocks, self._clock_of = clocks, {name: clock for clock in clocks for name in clock.cells}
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
        releases = [self.aged[name].next_release() for name in self.fixed]
        releases += [clock.next_release(self.now) for clock in self.clocks]
        return min([self.events[0].time if self.events else math.inf, *releases])

    def make_due(self, initialise: Callable[[], None]) -> None:
        """Releases come first, and conditions last. Each event sees the state that those before it left."""
        soon = self.now * JUST_AFTER
        for _ in range(len(self.events) * (len(self.fixed) + len(self.clocks) + 1) + _MOST_ROUNDS):
            if due := [name for name in self.fixed if self.aged[name].next_release() <= soon]:
                self.release(due[0], self.aged[due[0]].release(soon))
            elif moving := [clock for clock in self.clocks if clock.next_release(self.now) <= soon]:
                initialise()
                self.pass_gates(moving[0])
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
                self._leave(release, masses[self._cells(name, row.groups.origin, row.groups)])

    def pass_gates(self, clock: "RunningClock") -> None:
        counted, self.stepper.is_inconsistent = clock.release(self.stepper.timeline), 1
        for release, tally in clock.clock.exits if counted.any() else ():
            self._leave(release, counted[self.variables.numbers_over(tally, release.transition.groups.axes)])

    def _leave(self, release: Release, reaching: Array) -> None:
        row = release.transition
        part, *shares = self._evaluate(row.groups.axes, release.part, *release.shares.values())
        move = _Instant(row.groups, np.flatnonzero(moved := part * reaching), row.place)
        self._share_out(move, moved, dict(zip(release.shares, shares, strict=True)), row.keeping)
        if row.name is not None:
            self._add(flow_total(row.name), moved)

    def arrive(self, name: str, masses: Array) -> None:
        if name not in self.system.aged:
            self._add(count(name), masses)
        elif np.count_nonzero(masses):
            if name in self.aged:
                self.aged[name].add_point_masses(self.now, masses)
            else:
                self._clock_of[name].add_point_masses(self.now, name, masses)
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
        return self._at_ages(axes, nodes, np.zeros(1))[:, 0]

    def _at_ages(self, axes: Axes, nodes: Sequence[Node], ages: Array) -> Array:
        """By formula, age and cell."""
        routine, used = self._routines.part(self.variables.routine, *(Indexed(node, axes) for node in nodes))
        points = np.tile(
            np.concatenate([[self.now * JUST_AFTER, 0.0], *map(self._values, used)]), (len(ages), 1)
        )
        points[:, 1] = ages
        return routine.at(self.bindings, points).reshape(len(ages), len(nodes), cells_of(axes)).swapaxes(0, 1)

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

    def _share_out(
        self, move: _Instant, moved: Array, shares: dict[Target, Array], keeping: frozenset[Target]
    ) -> None:
        """Those who keep their age have arrived already."""
        if not shares:
            return
        every = np.array(list(shares.values()))

        def listed(cell: int) -> str:
            given = ", ".join(f"{share:.12g}" for share in every[:, cell])
            return f"these shares are {given}: they must sum to 1, and none be negative"

        is_whole = np.abs(every.sum(axis=0) - 1) <= SHARE_TOLERANCE
        self._require(move, is_whole & (every.min(axis=0) >= -SHARE_TOLERANCE), listed)
        for (name, positions), share in (item for item in shares.items() if item[0] not in keeping):
            targets = self._cells(name, positions, move.groups)[move.cells]
            masses = moved[move.cells] * np.maximum(share[move.cells], 0.0)
            self.arrive(name, np.bincount(targets, masses, len(self._values(count(name)))).astype(float))

    def _occur(self, jump: Jump, cells: Indices) -> None:
        event, move = jump.event, _Instant(jump.event.groups, cells, jump.event.place)
        if event.source in self._clock_of and event.source not in self.system.off_clock:
            return self._occur_on_clock(jump, move, event.source)
        size, *shares = self._evaluate(event.groups.axes, jump.size, *jump.shares.values())
        self._check_size(jump, move, size)
        moved = self._take(event.source, move, size, bool(event.fraction)) if event.source else size
        return self._share_out(move, moved, dict(zip(jump.shares, shares, strict=True)), jump.keeping)

    @quietly
    def _occur_on_clock(self, jump: Jump, move: _Instant, source: str) -> None:
        """Arrays are by node first. The checks and the other targets see the means over the source's ages."""
        clock, axes, formulas = self._clock_of[source], move.groups.axes, (jump.size, *jump.shares.values())
        cohorts = clock.engine.snapshot().cut_at(clock.engine.layout.ages.closing)
        bindings = self.bindings.extended({TIME: self.now * JUST_AFTER})
        switches = self._routines.part(switch_ages, formulas)
        cuts = knots_from(*(switches.switch_points(x, 0.0, cohorts.oldest) for x in bindings.in_cells(axes)))
        edges, weights, densities, (sizes, *shares) = sampled(
            cohorts, cuts, lambda ages: self._at_ages(axes, formulas, ages), self.stepper.timeline.tolerance
        )
        origins = clock.cells[source][self._cells(source, move.groups.origin, move.groups)]
        there, is_fraction = densities[:, origins], bool(jump.event.fraction)
        occupied = (there > 0) | (not sizes.size or not jump.size.uses(AGE))
        for extreme in (np.min, np.max):
            self._check_size(jump, move, extreme(np.where(occupied, sizes, 0.0), axis=0, initial=0.0))
        size = _mean(sizes, there * weights[:, None]) if is_fraction else self._evaluate(axes, jump.size)[0]
        moved = self._take(source, move, size, is_fraction)
        leaving = there * (sizes if is_fraction else np.nan_to_num(moved / (weights @ there)))
        leaving = np.where(marked(move.cells, len(origins)) & (there != 0), leaving, 0.0)
        np.subtract.at(densities.T, origins, leaving.T)
        for target, share in zip(jump.shares, shares, strict=True):
            if target in jump.keeping:
                np.add.at(densities.T, clock.engine.formulas.cells_at(target, axes), (leaving * share).T)
        clock.replace_cohorts(resampled(cohorts, edges, densities))
        self.stepper.is_inconsistent = 1
        means = {
            x: _mean(share, leaving * weights[:, None]) for x, share in zip(jump.shares, shares, strict=True)
        }
        self._share_out(move._replace(cells=move.cells[moved[move.cells] > 0]), moved, means, jump.keeping)

    def _check_size(self, jump: Jump, move: _Instant, size: Array) -> None:
        if jump.event.fraction:
            fault = "this event's fraction is {:.6g}, not between 0 and 1"
            self._require(move, (size >= 0) & (size <= 1), lambda cell: fault.format(size[cell]))
        fault = "this event's count is {:.6g}; it must be finite and not negative"
        self._require(move, (size >= 0) & (size < math.inf), lambda cell: fault.format(size[cell]))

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
            if source in self.system.off_clock:
                (self.aged.get(source) or self._clock_of[source]).thin(self.stepper.timeline, kept)
        per_size = np.where(taken > whole, there / taken, there if is_fraction else 1.0)
        return np.asarray(size * per_size[origins])


def _mean(values: Array, weights: Array) -> Array:
    """By cell; zero where there is no weight."""
    means: Array = np.where(weights != 0, values * weights, 0.0).sum(axis=0) / weights.sum(axis=0)
    return np.nan_to_num(means)
