"""A clock in a run: its start, its point masses, what jumps do to it, and a log from which to replay it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from agesim.errors import InputError, Problem
from agesim.formula.evaluate import like_cells
from agesim.formula.groups import cells_of, element
from agesim.model.clock import Clock
from agesim.model.symbols import inflow, uses_state
from agesim.native.records import integers
from agesim.native.views import zero_lanes
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import indices
from agesim.numerics.rounding import TINY
from agesim.numerics.routine import Bindings
from agesim.solver.cohort_log import CohortLog, PointMass
from agesim.solver.cohorts.ages import layout_of
from agesim.solver.cohorts.engine import ClockEngine
from agesim.solver.cohorts.interface import serve
from agesim.solver.cohorts.replay import Checkpoint, ClockLog, Replay
from agesim.solver.cohorts.snapshot import Snapshot
from agesim.solver.cohorts.starts import ClockStarts
from agesim.solver.cohorts.state import Effect, Task, Trouble
from agesim.solver.history.timeline import TIME_RESOLUTION, Timeline
from agesim.solver.radau.state import Stepper
from agesim.solver.radau.tableau import STAGES
from agesim.solver.variables import Variables

_ROOM_TO_AGE, _LEAST_FLOOR = 1.001, 1e-2
_WAYPOINT_LEGS, _MANY_VALUES = 2000, 500_000  # the gap between waypoints grows once they hold so many


class RunningClock:
    def __init__(self, clock: Clock, variables: Variables) -> None:
        system = variables.system
        self.clock, self.engine, self._variables = clock, ClockEngine(clock, system), variables
        self.cells = self.engine.formulas.cells
        self.state = self.engine.state
        self._has_survival = clock.names[0] in system.off_clock  # then it is the only member
        self.state.least_floor = _LEAST_FLOOR * self._has_survival  # which gives its profiles
        self._starts = ClockStarts(clock, system)
        inputs = [
            (element(inflow(x.name), x.axes), x.axes, system.aged[x.name].inflow) for x in clock.members
        ]
        inputs += [(own, node.axes, node) for node, own in clock.signal_families.items()]
        self.state.inputs = np.concatenate([variables.numbers_over(own, axes) for own, axes, _ in inputs])
        self.state.variables = variables.numbers(item.symbol for item in clock.tallies)
        formulas = self.engine.formulas
        effects = [Effect.BIRTHS] * len(clock.members) + list(map(formulas.effect_of, clock.signal_families))
        firsts = np.cumsum([0, *(cells_of(axes) for _, axes, _ in inputs)])
        # What does not depend on the state needs no slope: Newton's first step gets it right.
        matters = [uses_state(formula) for *_, formula in inputs]
        is_timed = [k >= len(clock.members) and not x for k, x in enumerate(matters)]
        self.state.timed = self.state.inputs[np.repeat(is_timed, np.diff(firsts))]
        # But the slopes by a loss are made of those by the births.
        matters[0] |= any(
            x in (Effect.COMMON_LOSS, Effect.THINNING) for x in itertools.compress(effects, matters)
        )
        probed = np.flatnonzero(matters)
        self.state.probed = integers([(*firsts[k : k + 2], effects[k]) for k in probed]).reshape(-1, 3)
        causes = [firsts[k] + like_cells(inputs[k][1], item.axes) for k in probed for item in clock.tallies]
        self._causes = self.state.inputs[np.concatenate([indices([]), *causes])]
        self.state.slopes = zero_lanes(len(self._causes), STAGES)
        self._laid_out_for: tuple[Bindings, float, float] | None = None

    def unsigned_tallies(self) -> Indices:
        """The variables of those that are negative only by rounding."""
        formulas, signed = self.engine.formulas, self.engine.layout.ages.signed
        return self._variables.numbers(
            x.symbol for x in self.clock.tallies if formulas.is_unsigned(x.body, signed)
        )

    def couplings(self) -> Iterator[tuple[int, int]]:
        """The rows and columns that it fills in the step's matrix."""
        return zip(itertools.cycle(self.state.variables.tolist()), self._causes.tolist())

    def take_blocks(self, blocks: dict[tuple[int, int], int]) -> None:
        self.state.blocks = integers([blocks[pair] for pair in self.couplings()])

    def load(
        self, bindings: Bindings, end: float, tolerance: float, sliver: float, past: Snapshot | None
    ) -> None:
        """`past` is what the histories have left at t = 0."""
        engine, start = self.engine, self._starts.densities(bindings, self.cells, tolerance, sliver, past)
        self._bindings, needed, known = bindings, _ROOM_TO_AGE * (start.oldest + end), self._laid_out_for
        if not (known and known[0] is bindings and known[1] >= start.oldest + end and known[2] == sliver):
            self._laid_out_for = None
            engine.bind(bindings)
            engine.layout = engine.ages.layout(bindings, needed, sliver)
            self._laid_out_for = bindings, needed, sliver
        engine.lay_out(engine.layout)
        engine.load(start)
        self.state.peaks.fill(0.0)
        self.state.weighty.fill(math.inf)
        self.state.legs, self.state.waypoint_after, self._noted_values = 0, math.inf, 0
        self.log, self.warnings, self.is_unsettled = ClockLog(self.clock), list[Problem](), True
        self._ages_when_moved = np.zeros(0)
        self._own_log = CohortLog(start.oldest, [np.zeros(len(self.state.peaks))])

    def follow_up(self, looser: Replay) -> None:
        """Guess the fields from a looser solve, if their panels still hold. This one may be replayed."""
        self.state.waypoint_after = math.inf if self._has_survival else _WAYPOINT_LEGS
        last, times = looser.log.checkpoints[-1], looser.step_times
        if last.layout is self.engine.layout:
            times = times[last.mixing.first_step :]
            self.state.mixing.looser = Timeline(count=len(times) - 1, times=times, rows=last.mixing.history)

    def add_point_masses(self, now: float, name: str, masses: Array) -> None:
        if place := self.clock.nonlinear:
            message = f"this flow is not linear in the densities, so {name} cannot take people all at age 0"
            hint = "Give an `initial_density` in place of `initial`; in place of an event, use a brief flow."
            raise InputError(message, place=place, hint=hint)
        state = self.state
        if self.log.births[-1:] != [now]:
            self.log.births.append(now)
            state.mass_ages, state.due = np.append(state.mass_ages, 0.0), np.append(state.due, 0)
            state.masses = np.pad(state.masses, [(0, 1), (0, 0)])
            state.spare_masses, state.mass_count = state.masses.copy(), len(state.masses)
        state.masses[-1, self.cells[name]] += masses
        self.is_unsettled, state.is_current = True, 0
        if self._has_survival:
            self._own_log.add_point_masses(now, masses)

    def thin(self, timeline: Timeline, kept: Array) -> None:
        """Leave this fraction of each cell, at all ages. It must have a survival."""
        cohorts = self.engine.snapshot()
        self.replace_cohorts(
            replace(cohorts, coefficients=cohorts.coefficients * kept[:, None], masses=cohorts.masses * kept)
        )
        self._own_log.thin(float(timeline.times[timeline.count]), kept)

    def next_release(self, now: float) -> float:
        """When a point mass next meets a break, or else someone must move on."""
        waits = self._next_breaks()[1]
        return now if self.is_unsettled else now + float(waits.min(initial=math.inf))

    def _next_breaks(self) -> tuple[Indices, Array]:
        """By point mass, the first that it has not passed, and how long it has to go."""
        state, breaks = self.state, np.append(self.engine.layout.breaks, math.inf)
        ahead = np.searchsorted(breaks, self._passed_ages(), side="right")
        return ahead, np.where(
            (np.abs(state.masses) > TINY).any(axis=1), breaks[ahead] - state.mass_ages, math.inf
        )

    def _passed_ages(self) -> Array:
        """The point masses' ages when last moved. No break lies between that and the present."""
        return np.pad(self._ages_when_moved, (0, self.state.mass_count - len(self._ages_when_moved)))

    def release(self, timeline: Timeline) -> Array:
        """Moves on whoever must now. By variable, how many the tallies of gates count."""
        state, now = self.state, float(timeline.times[timeline.count])
        ahead, waits = self._next_breaks()
        due = waits <= 2 * TIME_RESOLUTION * now
        state.due[due], state.mass_ages[due] = ahead[due], self.engine.layout.breaks[ahead[due]]
        if serve(state, timeline, Task.MOVE.value):
            raise self.engine.fault(f"at t = {now:.6g}")
        state.due[:], self.is_unsettled, self._ages_when_moved = -1, False, state.mass_ages.copy()
        self._note(timeline)
        counted = np.zeros(self._variables.size)
        counted[state.variables] = state.sums.found[: len(state.variables), 0]
        return counted

    def replace_cohorts(self, snapshot: Snapshot) -> None:
        due = self.state.due
        self.engine.load(snapshot)
        self.state.due, self.is_unsettled = due, True

    def _note(self, timeline: Timeline) -> None:
        checkpoints = self.log.checkpoints
        if checkpoints and checkpoints[-1].step == timeline.count:
            checkpoints.pop()
        checkpoints.append(
            Checkpoint(timeline.count, self.engine.snapshot(), self.engine.layout, self.state.mixing)
        )

    def replay(self, timeline: Timeline) -> Replay:
        return Replay(self.log, timeline, self._bindings, self.state.inputs)

    def logs(self) -> dict[str, CohortLog]:
        """Without a survival, only the times of the point masses; their sizes come from a replay."""
        if self._has_survival:
            return dict.fromkeys(self.cells, self._own_log)
        extent, nobody = self.log.checkpoints[0].snapshot.oldest, np.zeros(0)
        masses = [PointMass(birth, nobody, nobody) for birth in self.log.births]
        return dict.fromkeys(self.cells, CohortLog(extent, [], masses))

    def make_room(self, stepper: Stepper) -> None:
        """Or else mend whatever stopped the step."""
        state, timeline = self.state, stepper.timeline
        if state.trouble == Trouble.NO_ROOM:
            is_history_full = state.mixing.cells and timeline.count - state.mixing.first_step >= len(
                state.mixing.history
            )
            state.mixing.enlarge("history") if is_history_full else self.engine.enlarge()
        elif state.trouble == Trouble.COARSE_FIELD:
            self._refine(stepper)
        elif state.trouble == Trouble.WAYPOINT:
            self._note(timeline)
            self._noted_values += self.log.checkpoints[-1].snapshot.coefficients.size
            state.waypoint_after = state.legs + _WAYPOINT_LEGS * (1 + self._noted_values / _MANY_VALUES) ** 2
        elif state.trouble == Trouble.UNSOLVED:
            stepper.proposed_step = timeline.width / 2
        elif state.trouble:
            raise self.engine.fault(f"at t = {timeline.times[timeline.count]:.6g}")
        state.trouble = Trouble.NONE

    def _refine(self, stepper: Stepper) -> None:
        engine, (ages, mesh, _) = self.engine, self.engine.layout
        if not (finer := engine.ages.kernels.refined(self._bindings, mesh, self.state.mixing.roughness)):
            self.warnings.append(engine.ages.kernels.too_rough("the run may miss its tolerance"))
            self.state.mixing.can_refine = 0
            return
        engine.lay_out(layout_of(ages, finer))
        self.state.mixing.first_step, stepper.is_inconsistent = stepper.timeline.count, 1
        self._ages_when_moved = self.state.mass_ages.copy()
        self._note(stepper.timeline)
