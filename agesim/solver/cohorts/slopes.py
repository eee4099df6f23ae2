"""How the tallies and the fields' moments answer to the inputs, by differences on a rough transport."""

from typing import NamedTuple

from agesim.native.jit import compiled
from agesim.native.vectors import spread
from agesim.native.views import load, store
from agesim.numerics.lanes import finite_or_zero
from agesim.numerics.rounding import TINY
from agesim.solver.cohorts.parcels import replan_parcels
from agesim.solver.cohorts.state import ClockState
from agesim.solver.cohorts.transport import transport
from agesim.solver.history.timeline import LEFT, Timeline, row_size
from agesim.solver.radau.tableau import EXTRAPOLATION, ROW_SLOPES, STAGES

_NUDGE, _FROM_ZERO = 1e-6, 1e-30  # of the largest input; and the nudge if all are zero


class Probe(NamedTuple):
    """These rows are nudged together."""

    first: int
    stop: int
    stride: int
    slides: int
    only_births: bool


@compiled
def begin_probe(clock: ClockState, timeline: Timeline, probe: Probe) -> float:
    """Leaves the rough values in `saved`, and returns the nudge."""
    _transport_for(clock, timeline, probe)
    save_sums(clock)
    return nudge_for(clock, probe)


@compiled
def save_sums(clock: ClockState) -> None:
    for row in range(len(clock.saved)):
        clock.saved[row] = clock.sums.found[row]


@compiled
def nudge_for(clock: ClockState, probe: Probe) -> float:
    size = 0.0
    for k in range(probe.first, probe.stop, probe.stride):
        size = max(size, row_size(clock.rows[k]))
    return _NUDGE * size if size > TINY / _NUDGE else _FROM_ZERO


@compiled
def find_slopes(clock: ClockState, timeline: Timeline, probe: Probe, stage: int, nudge: float) -> None:
    """By the inputs' values at one stage; into `found`."""
    found, matters = clock.sums.found, clock.width > 0.0 or stage == STAGES - 1
    if matters:
        for k in range(probe.first, probe.stop, probe.stride):
            row = clock.rows[k]
            store(clock.kept_rows[k], 0, load(row, 0))
            clock.kept_rows[k, LEFT] = row[LEFT]
            store(row, 0, load(row, 0) + nudge * ROW_SLOPES[probe.slides, stage])
            row[LEFT] += nudge * probe.slides * EXTRAPOLATION[stage]
        matters = _transport_for(clock, timeline, probe)
        for k in range(probe.first, probe.stop, probe.stride):
            store(clock.rows[k], 0, load(clock.kept_rows[k], 0))
            clock.rows[k, LEFT] = clock.kept_rows[k, LEFT]
    for k in range(len(found)):
        found[k] = finite_or_zero((found[k] - clock.saved[k]) * (1.0 / nudge)) if matters else spread(0.0)


@compiled
def _transport_for(clock: ClockState, timeline: Timeline, probe: Probe) -> bool:
    is_signal = len(clock.cohorts) <= probe.first < len(clock.inputs)
    return (not is_signal or replan_parcels(clock)) and transport_roughly(clock, timeline, probe.only_births)


@compiled
def transport_roughly(clock: ClockState, timeline: Timeline, only_births: bool) -> bool:
    clock.is_probing = 1
    is_done = transport(clock, timeline, only_births)
    clock.is_probing = 0
    return is_done
