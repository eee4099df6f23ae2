"""Locates the switches at an age that moves, such as a > t / 2, a > 1 + I or t − a > 1.

Each cohort meets one at its own time, where its leg must end. Across the cohorts, all is smooth between those
that are on a switch when the step begins or ends, so parcels are cut there.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, where
from agesim.numerics.lanes import LANE, minimum, smallest
from agesim.numerics.quadrature import run
from agesim.solver.cohorts.legs import Leg, input_at, theta_at
from agesim.solver.cohorts.state import ClockState

_BLUR = 2.0**-46  # of age and time; within it, rounding decides on which side of a switch a cohort is
_SAMPLES = 4  # along a way. A switch that turns back between two is left to the control of errors
_APART, _EARLY = 2.0**-36, 1e-9  # of age and time, and of a step: so near to its ends no stop is made
_MOST_HALVINGS = 200


@compiled
def _sides(clock: ClockState, ages: Lanes, elapsed: Lanes) -> Lanes:
    """A number that changes wherever a switch does. With unrelated factors, no two can cancel."""
    tape, cells, theta, total = clock.switch_tape, len(clock.cohorts), theta_at(clock, elapsed), spread(0.0)
    registers, scope = tape.machine.registers, tape.machine.scopes[0]
    registers[tape.ages] = ages
    for k in range(len(clock.inputs) - cells):
        registers[tape.signals + k] = input_at(clock, cells + k, theta)
    run(tape.machine, scope.stretches[0], scope.stretches[1])
    for k in range(clock.moving_switches):
        total = total + registers[scope.results[0, k]] * math.sqrt(2.0 + k * math.e)
    return total


@compiled
def _blur(clock: ClockState, ages: Lanes) -> Lanes:
    return _BLUR * (ages + (0.0 if clock.is_at_rest else clock.now + clock.width))


@compiled
def _has_switched(clock: ClockState, way: Leg, ageing: float, since: Lanes, first: Lanes) -> Lanes:
    return abs(_sides(clock, way.age + ageing * since, way.elapsed + since) - first) > 0.0


@compiled
def until_switch(clock: ClockState, way: Leg, ageing: float) -> Lanes:
    """How long each cohort goes until just before its next switch, or else its span. It may begin on one."""
    near = minimum(3.0 * _blur(clock, way.age), way.span)
    first = _sides(clock, way.age + ageing * near, way.elapsed + near)
    low, high, is_found = near, way.span, spread(0.0)
    for k in range(1, _SAMPLES + 1):
        since = near + (way.span - near) * (k / _SAMPLES)
        has_switched = _has_switched(clock, way, ageing, since, first)
        low, high = where(is_found + has_switched, low, since), where(is_found, high, since)
        is_found = is_found + has_switched
    for _ in range(_MOST_HALVINGS):
        if not largest(is_found * (high - low > 0.25 * _blur(clock, way.age + high))):
            break
        middle = 0.5 * (low + high)
        has_switched = _has_switched(clock, way, ageing, middle, first)
        low, high = where(has_switched, low, middle), where(has_switched, middle, high)
    return where(is_found, low - _blur(clock, way.age + low), way.span)


@compiled
def first_meeting(clock: ClockState, age: float, ageing: float) -> float:
    """How long after the step's start a switch passes a cohort, or without `ageing` an age; else infinite."""
    skipped = _APART * (clock.now + age) + _EARLY * clock.width
    span = clock.width - 2.0 * skipped
    way = Leg(0, spread(age + ageing * skipped), spread(skipped), spread(max(span, 0.0)))
    wait = float(until_switch(clock, way, ageing)[0])
    return skipped + wait if wait < span else math.inf


@compiled
def alike_until(clock: ClockState, is_born: bool, low: float, high: float, blur: float) -> float:
    """Up to where a parcel's cohorts are on the same sides, where their ways begin and where they end."""
    start, stop, width, is_found = low + blur, high - blur, spread(clock.width), False
    while stop - start > 0.25 * _blur(clock, spread(stop))[0]:
        given = start + (stop - start) * (LANE / (WIDTH - 1))
        ages, elapsed = (spread(0.0), width - given) if is_born else (given, spread(0.0))
        sides = _sides(clock, ages, elapsed) + math.pi * _sides(
            clock, given if is_born else given + width, width
        )
        lane = int(smallest(where(abs(sides - sides[0]) > 0.0, LANE, WIDTH)))
        if lane == WIDTH:
            break
        start, stop, is_found = given[lane - 1], given[lane], True
    return stop if is_found else high
