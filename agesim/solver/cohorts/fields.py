"""A step's fields: their modes must be the kernels times the moments that they cause.

In Newton's step for that, a panel's moments answer to that panel's modes alone.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, sum_of
from agesim.native.views import LaneRows, constant_lanes
from agesim.numerics.block_lu import times
from agesim.numerics.lanes import exp, maximum
from agesim.numerics.rounding import NEARBY, TINY
from agesim.solver.cohorts.parcels import interval_at
from agesim.solver.cohorts.slopes import Probe, find_slopes, nudge_for
from agesim.solver.cohorts.state import ClockState, Mixing
from agesim.solver.history.timeline import LEFT, Timeline, read_across_steps
from agesim.solver.radau.tableau import (
    EXTRAPOLATION,
    FASTEST_DECAY,
    NODES,
    STAGE_WEIGHTS,
    STAGES,
    last_terms,
    store_row,
)

_REDUCTION, _MOST_ROUNDS = 1e-3, 400  # of the rounds that solve for a Newton step
_SIMILAR = 1.55  # a ratio of widths
_FEW_MODES = 200  # with more, those rounds take only the means
_FASTEST_FALL, _FASTEST_RISE = -12.0, 4.0  # as for the stepper's own guesses
_ROUGHNESS_POWER = 2 / 3  # of the tolerance: a panel's last modes have no mean, so cohorts average them out
_FEW_THERE = 1e-3  # a panel with less of every peak is held to less
_UNEVEN = 0.1  # what a residual counts for at one stage; only its mean over the step adds up
_RIPPLE = constant_lanes(legendre.legval(2 * np.asarray(NODES) - 1, [0] * (STAGES - 2) + [-0.5, 0.5]))
_WEIGHTS = constant_lanes(STAGE_WEIGHTS)


@compiled
def guess_fields(clock: ClockState) -> None:
    mixing = clock.mixing
    for k in range(len(mixing.modes)):
        growth = mixing.growth[k // mixing.degrees] * clock.width
        growth = growth if _FASTEST_FALL < growth < _FASTEST_RISE else 0.0
        mixing.modes[k] = exp(growth * NODES) * float(clock.rows[len(clock.inputs) + k, LEFT])
    if has_looser_fields(clock):
        read_across_steps(mixing.looser, clock.now, NODES * clock.width, mixing.modes, 0, len(mixing.modes))
    _store_modes(clock)
    mixing.is_guessed = int(mixing.cells > 0 and clock.width > 0.0)


@compiled
def has_looser_fields(clock: ClockState) -> bool:
    looser = clock.mixing.looser
    return looser.count > 0 and clock.width > 0.0 and looser.times[0] <= clock.now


@compiled
def smooth_guess(clock: ClockState) -> None:
    """Take out the term of degree 8. Legs of different lengths see it differently, so it must be no error."""
    modes = clock.mixing.modes
    for k in range(len(modes)):
        gap = sum_of(EXTRAPOLATION * (modes[k] - clock.rows[len(clock.inputs) + k, LEFT]))
        modes[k] = modes[k] + gap * _RIPPLE
    _store_modes(clock)


@compiled
def _store_modes(clock: ClockState) -> None:
    for k in range(len(clock.mixing.modes)):
        row = clock.rows[len(clock.inputs) + k]
        if clock.width == 0.0:
            row[LEFT] = clock.mixing.modes[k][STAGES - 1]
        store_row(row, clock.mixing.modes[k])


@compiled
def _mix(mixing: Mixing, moments: LaneRows, modes: LaneRows, down: int, across: int) -> None:
    """Modes = kernel · moments, for every so many of both."""
    size = len(modes) // mixing.cells
    for cell in range(mixing.cells):
        kernel, first = mixing.kernels[mixing.kernel_numbers[cell]], cell * size
        for i in range(0, size, down):
            total = spread(0.0)
            for j in range(0, size, across):
                total = total + moments[first + j] * kernel[i, j]
            modes[first + i] = total


@compiled
def field_residual(clock: ClockState) -> float:
    """After a transport; relative."""
    mixing, panels = clock.mixing, len(clock.mixing.edges) - 1
    for k in range(len(mixing.modes)):
        mixing.moments[k] = clock.sums.found[clock.sums.tallies + k]
    if not mixing.cells:
        return 0.0
    _mix(mixing, mixing.moments, mixing.residuals, 1, 1)
    for cell in range(mixing.cells):
        most = TINY
        for k in range(cell * panels, (cell + 1) * panels):
            mixing.sizes[k] = (
                largest(abs(mixing.residuals[k * mixing.degrees]) + abs(mixing.modes[k * mixing.degrees])) / 2
            )
            most = max(most, mixing.sizes[k])
        for k in range(cell * panels, (cell + 1) * panels):
            mixing.sizes[k] += NEARBY * most
    for k in range(len(mixing.modes)):
        mixing.residuals[k] = mixing.residuals[k] - mixing.modes[k]
    worst = _UNEVEN * _norm(mixing, mixing.residuals, 1)
    for k in range(len(mixing.modes)):
        worst = max(worst, abs(sum_of(mixing.residuals[k] * _WEIGHTS)) / mixing.sizes[k // mixing.degrees])
    return worst


@compiled
def _norm(mixing: Mixing, modes: LaneRows, stride: int) -> float:
    worst = total = spread(0.0)
    for k in range(0, len(modes), stride):
        size = abs(modes[k]) * (1.0 / mixing.sizes[k // mixing.degrees])
        worst, total = maximum(worst, size), total + size
    return largest(worst) if sum_of(total) < math.inf else math.inf


@compiled
def has_responses(clock: ClockState) -> bool:
    """For a step about as wide."""
    known = clock.mixing.responses_width
    return known / _SIMILAR <= clock.width <= known * _SIMILAR


@compiled
def find_responses(clock: ClockState, timeline: Timeline) -> None:
    """Of each panel's first moment, to one field raised at all ages. The rough sums are in `saved`."""
    mixing = clock.mixing
    panels, size = len(mixing.sizes), len(mixing.modes) // mixing.cells
    wanted, clock.sums.first_body = clock.sums.first_body, clock.sums.tallies
    for field in range(len(mixing.families) - 1):
        first = len(clock.inputs) + mixing.families[field] * size
        stop = len(clock.inputs) + mixing.families[field + 1] * size
        probe = Probe(first, stop, mixing.degrees, 0, False)
        nudge = nudge_for(clock, probe)
        for stage in range(STAGES):
            find_slopes(clock, timeline, probe, stage, nudge)
            for k in range(panels):
                mixing.responses[field * panels + k, stage] = clock.sums.found[
                    clock.sums.tallies + k * mixing.degrees
                ]
    mixing.responses_width, clock.sums.first_body = clock.width, wanted


@compiled
def _respond(mixing: Mixing, stride: int) -> None:
    """The moments that the changes cause."""
    panels, degrees = len(mixing.edges) - 1, mixing.degrees
    for k in range(len(mixing.sizes)):
        for degree in range(0, degrees, stride):
            total = spread(0.0)
            for field in range(len(mixing.partners)):
                cause = (mixing.partners[field, k // panels] * panels + k % panels) * degrees + degree
                total = total + times(mixing.responses[field * len(mixing.sizes) + k], mixing.changes[cause])
            mixing.moments[k * degrees + degree] = total * (1.0 / (2 * degree + 1))


@compiled
def correct_fields(clock: ClockState, residual: float) -> bool:
    """False if Newton's step is not found, as when the step spans many generations of growth."""
    mixing = clock.mixing
    stride = 1 if len(mixing.modes) <= _FEW_MODES * mixing.cells else mixing.degrees
    for k in range(len(mixing.modes)):
        mixing.changes[k] = mixing.residuals[k]
    change = math.inf
    for _ in range(_MOST_ROUNDS):
        _respond(mixing, stride)
        _mix(mixing, mixing.moments, mixing.trial, stride, stride)
        for k in range(0, len(mixing.modes), stride):
            new = mixing.residuals[k] + mixing.trial[k]
            mixing.trial[k], mixing.changes[k] = new - mixing.changes[k], new
        change = _norm(mixing, mixing.trial, stride)
        if not _REDUCTION * residual < change < math.inf:
            break
    _mix(mixing, mixing.moments, mixing.trial, 1, stride)
    generations = clock.width / mixing.responses_width  # what a residual causes grows with the step
    for k in range(len(mixing.modes)):
        mixing.modes[k] = mixing.modes[k] + mixing.residuals[k] + generations * mixing.trial[k]
    _store_modes(clock)
    return change < residual


@compiled
def field_error(clock: ClockState) -> float:
    """In time, as the stepper judges its own variables."""
    mixing, worst = clock.mixing, 0.0
    for k in range(len(mixing.sizes)):
        seventh, eighth = last_terms(clock.rows[len(clock.inputs) + k * mixing.degrees])
        worst = max(worst, max(eighth, seventh / FASTEST_DECAY) / mixing.sizes[k])
    return worst / clock.tolerance


@compiled
def is_field_coarse(clock: ClockState) -> bool:
    """Leaves each panel's `roughness`."""
    mixing, spare, panels = clock.mixing, clock.spare, len(clock.mixing.edges) - 1
    if not mixing.can_refine:
        return False
    for panel in range(panels):
        mixing.roughness[panel] = 0.0
    for own in range(spare.count):
        panel = mixing.panels[min(interval_at(clock, spare.edges[own]), len(mixing.panels) - 1)]
        for cell in range(len(clock.peaks)):
            there = min(spare.bounds[own, cell] / (_FEW_THERE * clock.peaks[cell] + TINY), 1.0)
            mixing.roughness[panel] = max(mixing.roughness[panel], there)
    allowed, is_coarse = math.exp(_ROUGHNESS_POWER * math.log(clock.tolerance)), False
    for panel in range(panels):
        worst = 0.0
        for k in range(panel, len(mixing.sizes), panels):
            last = (k + 1) * mixing.degrees - 1
            worst = max(
                worst, largest(abs(mixing.modes[last - 1]) + abs(mixing.modes[last])) / mixing.sizes[k]
            )
        mixing.roughness[panel] *= worst / allowed
        is_coarse |= mixing.roughness[panel] > 1.0
    return is_coarse


@compiled
def keep_fields(clock: ClockState, step: int) -> None:
    """Record their rows, and begin the next ones."""
    mixing = clock.mixing
    for k in range(len(mixing.modes)):
        row, stages = clock.rows[len(clock.inputs) + k], mixing.modes[k]
        for j in range(LEFT + 1):
            mixing.history[step - mixing.first_step, k, j] = row[j]
        row[LEFT] = stages[STAGES - 1]
        if k % mixing.degrees == 0:
            gap = (1.0 - NODES[STAGES - 2]) * clock.width
            mixing.growth[k // mixing.degrees] = math.log(stages[STAGES - 1] / stages[STAGES - 2]) / gap
