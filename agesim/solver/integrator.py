"""Drives the compiled stepper through one solve. Python takes over only for jumps, room and progress."""

import math
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from agesim import limits
from agesim.errors import ComputationError, InputError, Problem
from agesim.model.clock import Clock, Counted
from agesim.model.renewal import build_system
from agesim.model.system import System
from agesim.numerics.aliases import Array, Progress
from agesim.numerics.approximation import SLIVER
from agesim.numerics.quadrature import FAR
from agesim.numerics.routine import Bindings
from agesim.scenario.checked import Compartment, count
from agesim.solver.assembly import StepEquations
from agesim.solver.beginning import Beginning
from agesim.solver.cohorts.snapshot import Snapshot
from agesim.solver.cohorts.starts import PAST, overdue_counts, past_of
from agesim.solver.demand import Demand, Seen
from agesim.solver.events import Jumps
from agesim.solver.failures import cause_of_failure
from agesim.solver.history.compartment import AgedCompartment
from agesim.solver.history.state import FIT_TOLERANCE
from agesim.solver.history.timeline import TIME_RESOLUTION, Timeline
from agesim.solver.matrix_plan import MatrixPlan
from agesim.solver.radau.state import Status
from agesim.solver.radau.stepping import advance
from agesim.solver.radau.tableau import STAGES
from agesim.solver.solution import Solution
from agesim.solver.variables import Variables

if TYPE_CHECKING:
    from agesim.solver.cohorts.running import RunningClock

_FIRST_STEP = 1 / 32  # of the run; a wrong guess costs a few failed steps
_LOOSE = 1e-5  # the tolerance at which that holds
_ONSET_STEP = 1 / 4  # of the first time that is reported; it is tried if that step fails
_WITHIN_STEPS = 300.0  # a step's end, and integrals over it, have the order 15, and its inside the order 9
_NO_STEPS = Timeline()
_BREATH = 0.1  # seconds between looks at Ctrl-C and the progress bar
_FIRST_ATTEMPTS, _MOST_FIRST_ATTEMPTS = 16, 128  # steps tried in one breath
_MOST_GROWTH = 8.0  # of their number
_MOST_ROW_VALUES = 100_000_000  # 800 MB
_NOTICEABLE = 1e-7  # of a head count; fewer who are overdue come only of where a fit was cut


class Integrator:
    """A stepper with its histories. It serves any number of solves, one at a time."""

    def __init__(self, equations: StepEquations) -> None:
        self.variables = variables = equations.variables
        self.aged = {
            name: AgedCompartment(aged, variables) for name, aged in variables.system.convolved.items()
        }
        self.histories = [item for own in self.aged.values() for item in own.histories]
        self._beginning, self._routines = Beginning(variables), equations.routines()
        records = {name: [item.history for item in own.histories] for name, own in self.aged.items()}
        self.clocks, self._pasts = _running_clocks(variables), _pasts(variables.system)
        self.stepper = equations.stepper(*self._routines, records, [item.state for item in self.clocks])
        self._plan = MatrixPlan(equations, self._routines[0], self.stepper)
        self._jumps = Jumps(self.stepper, variables, self.aged, self.clocks)
        self._bound: tuple[Bindings, float] | None = None
        self._attempts = _FIRST_ATTEMPTS
        # A point delay brings back what was within a step, and a switch is located there.
        has_gates = any(x.counted != Counted.OVER_AGES for own in self.clocks for x in own.clock.tallies)
        self._is_smooth = not (
            variables.comparisons or has_gates or any(x.aged.delays for x in self.aged.values())
        )

    def solve(
        self,
        bindings: Bindings,
        end: float,
        tolerance: float,
        progress: Progress | None,
        demand: Demand,
        looser: Solution | None,
    ) -> Solution:
        self._progress, self._attempts = progress, min(self._attempts, _MOST_FIRST_ATTEMPTS)
        jumps = self._jumps
        self._begin(bindings, end, tolerance)
        self.stepper.leniency.unseen_until = demand.first_time
        if not self._is_smooth:
            demand = demand._replace(seen=max(demand.seen, Seen.COUNTS), first_time=0.0)
        if self.clocks:  # their breaks cut through the steps
            demand = demand._replace(seen=max(demand.seen, Seen.COUNTS))
        self._allow(demand)
        self.stepper.iteration.looser = looser.timeline if looser else _NO_STEPS
        if looser:
            for clock in self.clocks:
                clock.follow_up(looser.replays[clock.clock.names[0]])
        warnings = self._release_overdue()
        jumps.make_due(self._initialise)
        while jumps.now < end:
            stop = jumps.next_time()
            self._advance(stop if stop < end * (1 - TIME_RESOLUTION) else end)
            jumps.make_due(self._initialise)
        self._initialise()
        logs = {name: item.log for name, item in self.aged.items()}
        warnings += [problem for item in self.clocks for problem in item.warnings]
        return Solution(self.variables, bindings, self.stepper, demand, logs, warnings, self.clocks)

    def _left_by_history(
        self, clock: "RunningClock", bindings: Bindings, end: float, tolerance: float
    ) -> Snapshot | None:
        """Unless all stays end, the past is made longer until that adds nobody."""
        if not (past := self._pasts.get(clock.clock)):
            return None
        longest, before = clock.engine.ages.longest_stay(bindings), None
        length = longest if longest < math.inf else end
        while 0 < length < FAR:
            past.solve(
                bindings.extended({PAST: length}), length, tolerance, None, Demand(first_time=length), None
            )
            left = _gathered(past.clocks, clock)
            counts = left.head_counts()
            if length >= longest or (
                before is not None and counts.any() and np.allclose(counts, before, tolerance, 0)
            ):
                return left
            length, before = 4 * length, counts
        if before is None or not before.any():
            return None
        given = next(item.compartment.history for item in clock.clock.members if item.compartment.history)
        raise InputError(
            "this start has an infinite head count", place=given.place, hint="It must fade with age."
        )

    def _begin(self, bindings: Bindings, end: float, tolerance: float) -> None:
        stepper, timeline = self.stepper, self.stepper.timeline
        timeline.count, timeline.tolerance, timeline.rows[0] = 0, tolerance, 0
        timeline.sliver = sliver = SLIVER * 2.0 ** math.ceil(math.log2(end))
        stepper.end = end
        stepper.is_inconsistent = stepper.is_fresh = 1
        for own in self.aged.values():
            own.load(bindings, end, FIT_TOLERANCE * tolerance, sliver)
        for clock in self.clocks:
            past = self._left_by_history(clock, bindings, end, tolerance)
            clock.load(bindings, end, FIT_TOLERANCE * tolerance, sliver, past)
            stepper.is_nonnegative[clock.state.variables[len(clock.state.peaks) :]] = 0
            stepper.is_nonnegative[clock.unsigned_tallies()] = 1
        self._jumps.begin(bindings)
        if not (self._bound and self._bound[0] is bindings and self._bound[1] == end):  # as in a second solve
            self._bound = None
            for routine in self._routines:
                routine.bind(bindings)
            self._beginning.bind(bindings, end)
            self._bound = bindings, end
        stepper.has_matrix = self._plan.is_current
        self._beginning.list_discontinuities(stepper.discontinuities, stepper.histories, end)
        for name, counts in self._beginning.head_counts.items():
            self._jumps.arrive(name, counts)

    def _allow(self, demand: Demand) -> None:
        stepper, leniency = self.stepper, self.stepper.leniency
        leniency.first_time = demand.first_time
        leniency.within_steps = _WITHIN_STEPS if demand.seen is Seen.END else 1.0
        leniency.spares_inflows, leniency.front = demand.seen < Seen.DENSITIES, demand.front
        leniency.tight_until, leniency.later_tolerance = demand.tight_until, demand.later_tolerance
        # Two solves must not share their first steps, or they would share what is spared in them.
        shrink = min(stepper.timeline.tolerance / _LOOSE, 1.0) ** (1 / STAGES)
        stepper.proposed_step = _FIRST_STEP * stepper.end * shrink
        leniency.first_step = _ONSET_STEP * leniency.first_time * shrink

    def _release_overdue(self) -> list[Problem]:
        warnings = [problem for clock in self.clocks for problem in _overdue_on(clock)]
        overdue = {name: item for name, item in self.aged.items() if np.count_nonzero(item.overdue)}
        if overdue or self._jumps.next_time() == 0:
            self._initialise()  # shares may use the state
        for name, item in overdue.items():
            there = self.stepper.stages[self.variables.families[count(name)].cells, 0]
            warnings += _overdue_warnings(item.aged.compartment, item.overdue, there)
            self._jumps.release(name, item.overdue)
        return warnings

    def _initialise(self) -> None:
        self._advance(self._jumps.now)

    def _advance(self, stop: float) -> None:
        stepper = self.stepper
        while True:
            began = time.perf_counter()
            status = Status(advance(stepper, stop, self._attempts))
            if stepper.machine.out_of_room or stepper.machine.inexact:
                stepper.machine.out_of_room = stepper.machine.inexact = 0
                raise ComputationError("an integral over time in a flow does not reach the tolerance")
            if self._progress:
                self._progress(self._jumps.now / stepper.end)
            if status in (Status.FINE, Status.TRIGGERED):
                return
            if status is Status.PAUSED:
                growth = min(_MOST_GROWTH, _BREATH / (time.perf_counter() - began))
                self._attempts = max(1, int(self._attempts * growth))
                if stepper.attempts > 4 * limits.STEPS:
                    raise self._too_long()
            elif status is Status.NEEDS_MATRIX:
                self._plan.make(self._jumps.bindings, [*self.histories, *self.clocks])
            elif status is Status.FULL:
                self._make_room()
            else:
                bindings = self._jumps.bindings
                raise ComputationError(
                    cause_of_failure(status, stepper, self.variables, bindings, self.clocks)
                )

    def _make_room(self) -> None:
        timeline, known = self.stepper.timeline, self.stepper.discontinuities
        if timeline.count + 2 >= len(timeline.times):
            if timeline.count >= limits.STEPS or 2 * timeline.rows.size > _MOST_ROW_VALUES:
                raise self._too_long()
            timeline.enlarge("times", "rows")
        kinks = sum(len(history.fitted.sharp_kinks) for history in self.stepper.histories)
        if known.stop_count + 3 + kinks >= len(known.stops):
            known.enlarge("stops")
        if known.past_count == len(known.past):
            known.enlarge("past")
        for item in self.histories:
            item.make_room(len(timeline.times))
        for clock in self.clocks:
            clock.make_room(self.stepper)

    def _too_long(self) -> ComputationError:
        steps = self.stepper.timeline.count
        message = f"at t = {self._jumps.now:.6g} the run reached the limit on steps, after {steps:,}"
        return ComputationError(message, hint="Shorten `end`, or loosen `tolerance`.")


def _overdue_warnings(compartment: Compartment, overdue: Array, there: Array) -> list[Problem]:
    if not (compartment.start and (overdue > _NOTICEABLE * there).any()):
        return []
    message = f"{overdue.sum():.6g} of this start are past the longest stay, and leave at once"
    return [Problem(message, compartment.start.place)]


def _overdue_on(clock: "RunningClock") -> Iterator[Problem]:
    """Of a clock that is just loaded. Its first move releases them."""
    start = clock.engine.snapshot()
    overdue, there = overdue_counts(start, clock.engine.layout.ages.closing), start.head_counts()
    for item in clock.clock.members:
        cells = clock.cells[item.name]
        yield from _overdue_warnings(item.compartment, overdue[cells], there[cells])


def _running_clocks(variables: Variables) -> "list[RunningClock]":
    """Their compiled code is not even imported for a model without them."""
    if not variables.system.clocks:
        return []
    from agesim.solver.cohorts.running import RunningClock

    return [RunningClock(clock, variables) for clock in variables.system.clocks]


def _pasts(system: System) -> dict[Clock, Integrator]:
    scenarios = {
        clock: past_of(system.scenario, clock)
        for clock in system.clocks
        if system.aged[clock.names[0]].is_on_clock
    }
    return {
        clock: Integrator(StepEquations(build_system(scenario, together=clock.names)))
        for clock, scenario in scenarios.items()
        if scenario
    }


def _gathered(clocks: "list[RunningClock]", like: "RunningClock") -> Snapshot:
    return next(item for item in clocks if item.clock.names == like.clock.names).engine.snapshot()
