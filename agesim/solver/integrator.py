"""Drives the compiled stepper through one solve. Python takes over only for jumps, room and progress."""

import math
import time
from collections.abc import Callable

from agesim import limits
from agesim.errors import ComputationError, InputError, Problem
from agesim.formula.separate import largest_parts
from agesim.model.system import System, uses_state
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import TIME
from agesim.solver.assembly import build_stepper
from agesim.solver.case import Case
from agesim.solver.events import Jumps
from agesim.solver.failures import failure
from agesim.solver.history.setup import Ages, kinks_of
from agesim.solver.radau.state import LEAN, Status
from agesim.solver.radau.stepping import FIT_TOLERANCE, advance
from agesim.solver.solution import Solution
from agesim.solver.variables import Variables

_SLIVER = 2.0**-40  # of the end time
_BREATH = 0.1  # seconds between looks at Ctrl-C and the progress bar
_MOST_ROW_VALUES = 100_000_000


class Integrator:
    """Made once per system, and used for any number of solves."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.variables = variables = Variables(system)
        self.ages = {name: Ages(aged, system.starts[name], variables) for name, aged in system.aged.items()}
        self.head_counts = {
            name: item.initial for name, item in system.scenario.compartments.items() if item.initial
        }
        constants = [system.starts[name] for name in self.head_counts]
        for aged in system.aged.values():
            constants += [aged.longest_stay, *(node for tap in aged.taps for node in (tap.age, tap.weight))]
        self._constants = Routine([constants])
        clocks = largest_parts(
            variables.sources,
            lambda node: node.uses(TIME) and not (uses_state(node) or node.uses_kind("bound")),
        )
        self._clock = Routine([clocks], [TIME], find_switches=True) if clocks else None
        self._equations, self.stepper = build_stepper(variables, list(self.ages.values()))

    def solve(
        self,
        case: Case,
        bindings: Bindings,
        end: float,
        tolerance: float,
        progress: Callable[[float], None] | None = None,
    ) -> Solution:
        """`tolerance` bounds each step's error. The bindings include any equilibria that the starts use."""
        self._progress, self._bindings, self._attempts = progress, bindings, 16
        jumps = self._begin(case, end, tolerance)
        warnings = self._release_overdue(jumps)
        while True:
            jumps.make_due(self._settle)
            if jumps.now >= end:
                break
            stop = jumps.next_time()
            self._march(stop if stop < end * (1 - LEAN) else end)
        self._settle()
        extents = {name: ages.start.extent for name, ages in self.ages.items()}
        return Solution(self.system, bindings, self.variables, self.stepper, jumps.ledgers, extents, warnings)

    def _begin(self, case: Case, end: float, tolerance: float) -> Jumps:
        stepper, timeline, bindings = self.stepper, self.stepper.timeline, self._bindings
        timeline.count, timeline.tolerance = 0, tolerance
        timeline.sliver = _SLIVER * 2.0 ** math.ceil(math.log2(end))
        stepper.end, stepper.wish = end, end / 32
        stepper.unsettled = stepper.is_fresh = 1
        stepper.rejections = stepper.forced = stepper.attempts = 0
        switches = stepper.switches
        switches.any_sliding = 0
        timeline.rows[0] = 0
        for table in (stepper.growth, stepper.guard_sizes, switches.sliding, switches.flips):
            table.fill(0)
        self._equations.bind(bindings)
        values = self._constants.constants(bindings)
        first = len(self.head_counts)
        for ages in self.ages.values():
            last = first + 1 + 2 * len(ages.aged.taps)
            ages.load(bindings, values[first:last], end, FIT_TOLERANCE * tolerance, timeline.sliver)
            first = last
        self._fill_agenda(end)
        jumps = Jumps(case, bindings, stepper, self.variables, self.ages)
        for (name, given), value in zip(self.head_counts.items(), values, strict=False):
            if not 0 <= value < math.inf:
                message = f"the start of {name} must be finite and not negative, but it is {value:g}"
                raise InputError(Problem(message, given.place))
            jumps.arrive(name, value)
        return jumps

    def _fill_agenda(self, end: float) -> None:
        """The switch times, and the echoes of the starts' kinks, which are breaks before t = 0."""
        times = self._clock.switch_points(self._bindings, 0, end)[1:-1].tolist() if self._clock else []
        landings = [(point, 0.0) for point in times]
        breaks: list[tuple[float, float]] = []
        for ages in self.ages.values():
            if ages.start.panels.count and len(ages.cohorts.kinks):
                kinks, sharp = (
                    [*points.tolist(), ages.start.extent] for points in kinks_of(ages.start.panels)
                )
                breaks += [(-age, 0.0) for age in kinks]
                if len(sharp) * len(ages.cohorts.sharp_kinks) <= limits.EVENTS:
                    echoes = (kink - age for kink in ages.cohorts.sharp_kinks.tolist() for age in sharp)
                    landings += [(echo, 1.0) for echo in echoes if 0 < echo < end]
        agenda = self.stepper.agenda
        agenda.count, agenda.break_count, agenda.generation = len(landings), len(breaks), 0
        for name, entries in (("heap", landings), ("breaks", breaks)):
            while len(getattr(agenda, name)) <= len(entries):
                agenda.enlarge(name)
            if entries:
                getattr(agenda, name)[: len(entries)] = sorted(entries)

    def _release_overdue(self, jumps: Jumps) -> list[Problem]:
        overdue = [ages for ages in self.ages.values() if ages.start.overdue > 0]
        if overdue or jumps.next_time() == 0:
            self._settle()  # shares may use the state
        warnings = []
        for ages in overdue:
            head_count = self.stepper.stages[ages.cohorts.first_measure, 0]
            if ages.start.given and ages.start.overdue > 1e-7 * head_count:
                message = (
                    f"{ages.start.overdue:.6g} of this start are past the longest stay, and leave at once"
                )
                warnings.append(Problem(message, ages.start.given.place))
            jumps.release(ages.name, ages.start.overdue)
        return warnings

    def _settle(self) -> None:
        timeline = self.stepper.timeline
        self._march(timeline.times[timeline.count])

    def _march(self, stop: float) -> None:
        stepper, timeline = self.stepper, self.stepper.timeline
        while True:
            began = time.perf_counter()
            status = Status(advance(stepper, stop, self._attempts))
            if stepper.machine.out_of_room or stepper.machine.inexact:
                stepper.machine.out_of_room = stepper.machine.inexact = 0
                raise ComputationError("an integral over time in a flow does not reach the tolerance")
            if self._progress:
                self._progress(timeline.times[timeline.count] / stepper.end)
            if status is Status.FINE:
                return
            if status is Status.PAUSED:
                self._attempts = max(
                    1, int(self._attempts * min(8.0, _BREATH / (time.perf_counter() - began)))
                )
                if stepper.attempts > 4 * limits.STEPS:
                    raise self._too_long()
            elif status is Status.FULL:
                self._make_room()
            else:
                raise failure(
                    status, self.system, self._bindings, stepper, self.variables, list(self.ages.values())
                )

    def _make_room(self) -> None:
        timeline, agenda = self.stepper.timeline, self.stepper.agenda
        if timeline.count + 2 >= len(timeline.times):
            if timeline.count >= limits.STEPS or 2 * timeline.rows.size > _MOST_ROW_VALUES:
                raise self._too_long()
            timeline.enlarge("times", "rows")
            for ages in self.ages.values():
                ages.cohorts.enlarge("kept", "entered", "blocks")
        if agenda.count + 2 + sum(len(ages.cohorts.sharp_kinks) for ages in self.ages.values()) >= len(
            agenda.heap
        ):
            agenda.enlarge("heap")
        if agenda.break_count == len(agenda.breaks):
            agenda.enlarge("breaks")
        for ages in self.ages.values():
            ages.make_room()

    def _too_long(self) -> ComputationError:
        steps, times = self.stepper.timeline.count, self.stepper.timeline.times
        message = f"at t = {times[steps]:.6g} the run reached the limit on steps, after {steps:,}"
        return ComputationError(Problem(message, None, "Shorten `end`, or loosen `tolerance`."))
