"""Evaluates exit rates and weights that move, and finds out where they are smooth in age.

Most are a function of age times a signal, and the fit of the former says all. One that mixes the
two, such as exp(−a I) or a > t, has to be probed as it changes.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, sum_of, where
from agesim.native.views import constant_lanes
from agesim.numerics.panels import on_panel
from agesim.numerics.polynomials import GAUSS_NODES, LANE, locate, maximum, minimum, smallest, value_at
from agesim.numerics.quadrature import run
from agesim.solver.radau.state import Cohorts, Timeline
from agesim.solver.radau.tableau import row_at

HAZARD, WEIGHTS, SLOPES = range(3)  # stretches of the live machine

_series = np.linalg.inv(legendre.legvander(2 * np.asarray(GAUSS_NODES) - 1, WIDTH - 1))
TO_START, TO_END = map(constant_lanes, legendre.legval([-1.0, 1.0], _series).T)  # from the Gauss nodes


@compiled
def _theta(timeline: Timeline, elapsed: Lanes) -> Lanes:
    return elapsed * (1.0 / timeline.width) if timeline.width > 0.0 else spread(1.0)


@compiled
def run_live(
    cohorts: Cohorts, timeline: Timeline, panel: int, ages: Lanes, elapsed: Lanes, last: int
) -> None:
    """Run the stretches up to `last`, for ages in one panel of the parts."""
    live, theta = cohorts.live, _theta(timeline, elapsed)
    scope, registers, parts = live.machine.scopes[0], live.machine.registers, live.part_count
    x = minimum(maximum(on_panel(live.parts, panel, ages), spread(-1.0)), spread(1.0))
    for k in range(parts):
        registers[scope.variables[k]] = value_at(live.parts.coefficients[panel, k], x)
    for k in range(len(live.signals)):
        registers[scope.variables[parts + k]] = row_at(timeline.rows[timeline.count, live.signals[k]], theta)
    run(live.machine, scope.stretches[0], scope.stretches[last + 1])


@compiled
def live_result(cohorts: Cohorts, stretch: int, index: int) -> Lanes:
    machine = cohorts.live.machine
    values: Lanes = machine.registers[machine.scopes[0].results[stretch, index]]
    return values


@compiled
def signature_at(cohorts: Cohorts, timeline: Timeline, ages: Lanes, elapsed: Lanes) -> Lanes:
    """A number that changes wherever a moving switch does."""
    live, theta = cohorts.live, _theta(timeline, elapsed)
    scope, registers = live.signature.scopes[0], live.signature.registers
    registers[scope.variables[0]] = ages
    for k in range(len(live.signals)):
        registers[scope.variables[k + 1]] = row_at(timeline.rows[timeline.count, live.signals[k]], theta)
    run(live.signature, scope.stretches[0], scope.stretches[1])
    values: Lanes = registers[scope.results[0, 0]]
    return values


@compiled
def _blur(timeline: Timeline, age: float) -> float:
    """Within so much, rounding decides on which side of a moving switch a cohort is."""
    return 1e-12 * (age + float(timeline.times[timeline.count]) + timeline.width + timeline.sliver)


@compiled
def until_switch(cohorts: Cohorts, timeline: Timeline, elapsed: float, age: float, width: float) -> float:
    """How far from `age`, up or down, all cohorts have been on the same side of every moving switch."""
    blur = math.copysign(_blur(timeline, age), width)
    low, high = blur, width
    while cohorts.live.has_signature and abs(high - low) > 0.01 * abs(blur) and abs(width) > abs(blur):
        offsets = low + (high - low) * (LANE / (WIDTH - 1))
        ages = age + offsets
        span = minimum(ages, spread(elapsed))
        then = signature_at(cohorts, timeline, ages - span, elapsed - span)
        both = then + math.pi * signature_at(cohorts, timeline, ages, spread(elapsed))
        first = int(smallest(where(abs(both - both[0]) > 0.0, LANE, WIDTH)))
        if first == WIDTH or abs(high - low) < 1e-15 * abs(high):
            break
        low, high = offsets[first - 1], offsets[first]
    return high


@compiled
def allowed_mismatch(timeline: Timeline) -> float:
    """Of a Gauss rule's interpolant at the ends, relative. The rule's own error is about its square."""
    return 0.1 * math.sqrt(timeline.tolerance)


@compiled
def is_smooth(cohorts: Cohorts, timeline: Timeline, elapsed: float, age: float, width: float) -> bool:
    """Whether a Gauss rule can follow the hazard and the weights over these ages."""
    panel = locate(cohorts.live.parts.edges, cohorts.live.parts.count, age + 0.5 * width)
    live, inset = cohorts.live, min(0.001 * width, 2.0 * _blur(timeline, age))
    run_live(
        cohorts, timeline, panel, where(LANE == 0, age + inset, age + width - inset), spread(elapsed), WEIGHTS
    )
    for k in range(len(live.ends)):
        live.ends[k] = live_result(cohorts, WEIGHTS, k - 1) if k else live_result(cohorts, HAZARD, 0)
    run_live(cohorts, timeline, panel, age + width * GAUSS_NODES, spread(elapsed), WEIGHTS)
    for k in range(len(live.ends)):
        values, ends = (
            live_result(cohorts, WEIGHTS, k - 1) if k else live_result(cohorts, HAZARD, 0),
            live.ends[k],
        )
        size = max(largest(abs(values)), largest(abs(ends)))
        mismatch = abs(sum_of(TO_START * values) - ends[0]) + abs(sum_of(TO_END * values) - ends[1])
        if mismatch > allowed_mismatch(timeline) * size + 1e-4 * timeline.tolerance * live.peaks[k]:
            return False
        live.peaks[k] = max(live.peaks[k], size)
    return True
