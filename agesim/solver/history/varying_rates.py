"""Evaluates exit rates and weights that vary, and finds out where they are smooth in age.

Most are a function of age times a signal, and the fit of the former says all. One that mixes the
two, such as exp(−a I) or a > t, has to be probed as it changes.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, sum_of, where
from agesim.native.views import constant_lanes
from agesim.numerics.lanes import LANE, maximum, minimum, smallest
from agesim.numerics.panels import on_panel, panel_at
from agesim.numerics.polynomials import GAUSS_NODES, value_at
from agesim.numerics.quadrature import run
from agesim.solver.history.state import NEGLIGIBLE, History, VaryingRates
from agesim.solver.history.timeline import Timeline, row_at, step_start

# The machine's stretches. PROBED repeats the hazard and the weights; the last two are slopes by the signals.
HAZARD, GUARDS, WEIGHTS, PROBED, THINNING, WEIGHTING = range(6)
_BLUR = 1e-12  # of age and time; within it, rounding decides on which side of a moving switch a cohort is
_SHARP_ENOUGH = 0.01  # of that blur: a switch is located no better
_NEIGHBOURS = 1e-15  # relative; there is hardly a float between such offsets
_INSET = 0.001  # of a piece, at most: its ends are probed from within, since a switch may lie on them
_MISMATCH = 0.1  # see `allowed_mismatch`

_series = np.linalg.inv(legendre.legvander(2 * np.asarray(GAUSS_NODES) - 1, WIDTH - 1))
TO_START, TO_END = map(constant_lanes, legendre.legval([-1.0, 1.0], _series).T)  # from the Gauss nodes


@compiled
def _theta(timeline: Timeline, elapsed: Lanes) -> Lanes:
    return elapsed * (1.0 / timeline.width) if timeline.width > 0.0 else spread(1.0)


@compiled
def run_varying(
    varying: VaryingRates, timeline: Timeline, panel: int, ages: Lanes, elapsed: Lanes, last: int
) -> None:
    """Run the stretches up to `last`, for ages in one panel of the parts."""
    theta = _theta(timeline, elapsed)
    scope, registers, parts = varying.machine.scopes[0], varying.machine.registers, varying.part_count
    x = minimum(maximum(on_panel(varying.parts, panel, ages), spread(-1.0)), spread(1.0))
    for k in range(parts):
        registers[scope.variables[k]] = value_at(varying.parts.coefficients[panel, k], x)
    for k in range(len(varying.signals)):
        row = timeline.rows[timeline.count, varying.signals[k]]
        registers[scope.variables[parts + k]] = row_at(row, theta)
    run(varying.machine, scope.stretches[0], scope.stretches[last + 1])


@compiled
def varying_result(varying: VaryingRates, stretch: int, index: int) -> Lanes:
    values: Lanes = varying.machine.registers[varying.machine.scopes[0].results[stretch, index]]
    return values


@compiled
def add_signal_slopes(varying: VaryingRates, integral: int, people: Lanes, weights: Lanes) -> None:
    thinning, weighting, signals = varying.thinning_sums, varying.weight_sums, len(varying.signals)
    for j in range(signals):
        by_weight = varying_result(varying, WEIGHTING, integral * signals + j)
        by_hazard = varying_result(varying, THINNING, j)
        thinning[integral, j] = thinning[integral, j] + people * weights * by_hazard
        weighting[integral, j] = weighting[integral, j] + people * by_weight


@compiled
def signature_at(varying: VaryingRates, timeline: Timeline, ages: Lanes, elapsed: Lanes) -> Lanes:
    """A number that changes wherever a moving switch does."""
    theta = _theta(timeline, elapsed)
    scope, registers = varying.signature.scopes[0], varying.signature.registers
    registers[scope.variables[0]] = ages
    for k in range(len(varying.signals)):
        registers[scope.variables[k + 1]] = row_at(timeline.rows[timeline.count, varying.signals[k]], theta)
    run(varying.signature, scope.stretches[0], scope.stretches[1])
    values: Lanes = registers[scope.results[0, 0]]
    return values


@compiled
def _blur(timeline: Timeline, age: float) -> float:
    return _BLUR * (age + step_start(timeline) + timeline.width + timeline.sliver)


@compiled
def until_switch(history: History, timeline: Timeline, elapsed: float, age: float, width: float) -> float:
    """How far from `age`, up or down, all cohorts have been on the same side of every moving switch."""
    if not history.varying.has_signature:
        return width
    varying, blur = history.varying, math.copysign(_blur(timeline, age), width)
    low, high = blur, width
    while abs(high - low) > _SHARP_ENOUGH * abs(blur) and abs(width) > abs(blur):
        offsets = low + (high - low) * (LANE / (WIDTH - 1))
        ages = age + offsets
        span = minimum(ages, spread(elapsed))
        then = signature_at(varying, timeline, ages - span, elapsed - span)
        both = then + math.pi * signature_at(varying, timeline, ages, spread(elapsed))
        first = int(smallest(where(abs(both - both[0]) > 0.0, LANE, WIDTH)))
        if first == WIDTH or abs(high - low) < _NEIGHBOURS * abs(high):
            break
        low, high = offsets[first - 1], offsets[first]
    return high


@compiled
def allowed_mismatch(timeline: Timeline) -> float:
    """Of a Gauss rule's interpolant at the ends, relative. The rule's own error is about its square."""
    return _MISMATCH * math.sqrt(timeline.tolerance)


@compiled
def is_smooth(history: History, timeline: Timeline, elapsed: float, age: float, width: float) -> bool:
    """Whether a Gauss rule can follow the hazard and the weights over these ages."""
    varying, inset = history.varying, min(_INSET * width, 2.0 * _blur(timeline, age))
    panel = panel_at(varying.parts, age + 0.5 * width)
    ends = where(LANE == 0, age + inset, age + width - inset)
    run_varying(varying, timeline, panel, ends, spread(elapsed), PROBED)
    for k in range(len(varying.ends)):
        varying.ends[k] = varying_result(varying, PROBED, k)
    run_varying(varying, timeline, panel, age + width * GAUSS_NODES, spread(elapsed), PROBED)
    for k in range(len(varying.ends)):
        values, ends = varying_result(varying, PROBED, k), varying.ends[k]
        size = max(largest(abs(values)), largest(abs(ends)))
        mismatch = abs(sum_of(TO_START * values) - ends[0]) + abs(sum_of(TO_END * values) - ends[1])
        if mismatch > allowed_mismatch(timeline) * size + NEGLIGIBLE * timeline.tolerance * varying.peaks[k]:
            return False
        varying.peaks[k] = max(varying.peaks[k], size)
    return True
