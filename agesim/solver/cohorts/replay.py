"""The cohorts at any time of a finished solve. Keeping every step's would fill the memory, so they are
carried along again, from the last jump or waypoint."""

import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from agesim.model.clock import Clock
from agesim.model.system import System
from agesim.numerics.aliases import Indices
from agesim.numerics.routine import Bindings
from agesim.solver.cohorts.ages import AgeLayout
from agesim.solver.cohorts.engine import ClockEngine
from agesim.solver.cohorts.interface import serve
from agesim.solver.cohorts.snapshot import Snapshot
from agesim.solver.cohorts.state import Mixing, Task, Trouble
from agesim.solver.history.timeline import JUST_AFTER, Timeline
from agesim.solver.workspace import Workspace

_MOST_KEPT_VALUES = 10_000_000


class Checkpoint(NamedTuple):
    """As the step begins, after all jumps."""

    step: int
    snapshot: Snapshot
    layout: AgeLayout
    mixing: Mixing  # its history has the fields of the steps from here on


@dataclass
class ClockLog:
    clock: Clock
    checkpoints: list[Checkpoint] = field(default_factory=list)
    births: list[float] = field(default_factory=list)  # of the point masses


class Replay:
    def __init__(self, log: ClockLog, timeline: Timeline, bindings: Bindings, inputs: Indices) -> None:
        self.log, self._bindings, self._inputs, self._steps = log, bindings, inputs, timeline.count
        self._timeline = Timeline(times=timeline.times, rows=timeline.rows, tolerance=timeline.tolerance)
        self.step_times = timeline.times[: timeline.count + 1]
        self._start: Checkpoint | None = None
        self._kept: dict[float, Snapshot] = {}

    def engine_in(self, workspace: Workspace, system: System) -> ClockEngine:
        return workspace.part(ClockEngine, self.log.clock, system)

    def snapshots(self, engine: ClockEngine, times: Iterable[float]) -> Iterator[Snapshot]:
        """At rising times. At a jump, after it."""
        self._engine, self._start = engine, None
        for time in times:
            if (found := self._kept.get(time)) is None:
                found = self._at(time)
                if len(self._kept) * found.coefficients.size < _MOST_KEPT_VALUES:
                    self._kept[time] = found
            yield found

    def _at(self, time: float) -> Snapshot:
        engine, timeline = self._engine, self._timeline
        step = min(bisect.bisect_right(timeline.times, time * JUST_AFTER) - 1, self._steps)
        start = self.log.checkpoints[
            bisect.bisect_right(self.log.checkpoints, step, key=lambda x: x.step) - 1
        ]
        if self._start is None or not start.step <= timeline.count <= step:
            self._resume(start)
        while timeline.count < step:
            self._carry(start, timeline.times[timeline.count + 1] - timeline.times[timeline.count])
            serve(engine.state, timeline, Task.ACCEPT.value)
            timeline.count += 1
        if step == self._steps or time <= timeline.times[step]:
            return engine.snapshot()
        self._carry(start, time - timeline.times[step])
        return engine.snapshot(is_spare=True)

    def _resume(self, start: Checkpoint) -> None:
        engine, last, self._start = self._engine, self._start, start
        if not (last and last.layout is start.layout):
            engine.bind(self._bindings)
            engine.lay_out(start.layout)
        engine.load(start.snapshot)
        engine.state.peaks.fill(0.0)
        engine.state.inputs, engine.state.has_tallies, self._timeline.count = self._inputs, 0, start.step

    def _carry(self, start: Checkpoint, width: float) -> None:
        state, timeline, step = self._engine.state, self._timeline, self._timeline.count
        if start.mixing.cells:
            state.rows[len(self._inputs) :] = start.mixing.history[step - start.mixing.first_step]
        state.width, timeline.width = width, timeline.times[step + 1] - timeline.times[step]
        while trouble := serve(state, timeline, Task.REPLAY.value):
            if trouble != Trouble.NO_ROOM:
                raise self._engine.fault(f"at t = {timeline.times[step]:.6g}")
            self._engine.enlarge()
