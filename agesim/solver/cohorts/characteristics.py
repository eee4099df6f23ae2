"""Follows eight cohorts from break to break, in legs as long as their errors allow."""

import math
from typing import NamedTuple

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, largest, spread, sum_of, where
from agesim.numerics.lanes import maximum, minimum, smallest
from agesim.numerics.rounding import TINY
from agesim.solver.cohorts.floors import set_floors
from agesim.solver.cohorts.gates import cross_gate
from agesim.solver.cohorts.legs import (
    Leg,
    are_rates_rough,
    density_at,
    density_error,
    run_members,
    solve_leg,
    theta_at,
)
from agesim.solver.cohorts.moving_switches import until_switch
from agesim.solver.cohorts.noise import switch_blur
from agesim.solver.cohorts.parcels import blur_at, is_instant
from agesim.solver.cohorts.resting import rest_after
from agesim.solver.cohorts.state import ClockState, Trouble
from agesim.solver.cohorts.sums import Crossers, add_leg, body_error
from agesim.solver.history.timeline import Timeline
from agesim.solver.radau.tableau import STAGES

# Shares of the tolerance. The errors of densities add up along a life, and those of tallies do not.
_OF_DENSITIES, _OF_TALLIES = 0.1, 0.2
# Factors on those where the rates are rough. The errors of many legs then add up; and what all cohorts get
# wrong at one time shows most in a tally's last terms.
_IF_ROUGH, _AT_ONE_TIME = 0.02, 0.1
_ROUGHLY = 1e-2  # the tolerance of a rough transport
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR, _ORDER = 0.85, 0.1, 4.0, 10  # by which a leg's error sets the next
_JUST_ENTERED, _OUT_OF_LAYER = 0.02, 1.5  # of a way; and how much faster legs grow as a break's layer fades
_STRETCH = 1.1  # a leg is this much longer rather than leave a stub; times the safety, it stays below 1
_SHORTEST, _EARLIEST = 2.0**-44, 2.0**-70  # of the age, and of the whole way
_MOST_LEGS = 100_000  # in one interval; a wild iterate asks for more


class Way(NamedTuple):
    """The cohorts begin in the interval `first` and end in `last`, or leave at its start if it is none."""

    age: Lanes
    elapsed: Lanes
    remaining: Lanes
    masses: Lanes
    at_end: Lanes  # see `Crossers`; for the last gate
    first: int
    last: int
    is_born: bool
    parcel: int
    half: int


@compiled
def follow(clock: ClockState, way: Way, profile: Timeline) -> bool:
    """Moves `clock.cohorts` along. At rest it may record the first of them in the profile."""
    age, elapsed, remaining = way.age, way.elapsed, way.remaining
    for interval in range(way.first, way.last + 1):
        if clock.is_gate[interval] and (interval > way.first or way.is_born):
            at_end = way.at_end * int(interval == way.last)
            masses = way.masses * int(clock.is_at_rest != 0 or not is_instant(clock))  # else they are read
            cross_gate(clock, interval, Crossers(theta_at(clock, elapsed), masses, at_end, way.half))
        if interval + 1 == len(clock.breaks) or clock.faded:
            break
        span = remaining
        if interval < way.last:
            span = minimum(maximum(clock.breaks[interval + 1] - age, spread(0.0)), remaining)
        if not _pass_switches(clock, way, Leg(interval, age, elapsed, span), profile):
            return False
        if clock.is_at_rest:  # each interval is entered only once
            clock.entry_legs[interval + 1, 0] = clock.entry_legs[interval, 0]
        age, elapsed, remaining = spread(clock.breaks[interval + 1]), elapsed + span, remaining - span
    return clock.trouble == Trouble.NONE.value


@compiled
def _pass_switches(clock: ClockState, way: Way, rest: Leg, profile: Timeline) -> bool:
    """Within one interval. Cohorts that have passed all theirs wait for the others."""
    for _ in range(_MOST_LEGS):
        interval, age, elapsed, span = rest
        reach = until_switch(clock, rest, 1.0) if clock.moving_switches else span
        is_over = not largest(span - reach) > 0.0
        whole, is_known = Leg(interval, age, elapsed, reach), clock.lumps.route_at < clock.lumps.route_length
        if not (
            _retrace(clock, way, whole, is_over)
            if clock.is_probing and is_known
            else _go_through(clock, way, whole, is_over, profile)
        ):
            return False
        if is_over or clock.faded:
            return True
        rest = Leg(interval, age + reach, elapsed + reach, span - reach)
    return False


@compiled
def _go_through(clock: ClockState, way: Way, whole: Leg, is_over: bool, profile: Timeline) -> bool:
    """All eight take the same shares of their spans."""
    longest, done, was_rejected = largest(whole.span) + TINY, 0.0, False
    is_rough = are_rates_rough(clock, whole.age[0], whole.age[0] + longest)
    is_rough &= not (clock.is_probing or clock.is_at_rest)
    has_entered = whole.interval > way.first or way.is_born
    has_entered |= smallest(whole.age) < clock.breaks[whole.interval] + _JUST_ENTERED * longest
    first_leg = clock.entry_legs[whole.interval] if has_entered else clock.first_legs[way.parcel]
    share = min(first_leg[clock.is_probing] / longest, 1.0)
    for _ in range(_MOST_LEGS):
        is_last = done + _STRETCH * share >= 1.0
        share = 1.0 - done if is_last else min(share, 0.5 * (1.0 - done))
        leg = _part_of(whole, done, share)
        error = _try_leg(clock, way, leg, is_rough)
        factor = _SAFETY * math.exp(-math.log(error + TINY) / _ORDER) if error < math.inf else _LEAST_FACTOR
        can_shrink = share * longest > _SHORTEST * largest(leg.age) and share > _EARLIEST
        can_shrink &= not clock.moving_switches or share * longest > blur_at(clock, 0.0)
        if error > 1.0 and can_shrink:
            share *= max(factor, _LEAST_FACTOR)
            was_rejected |= done > 0.0
            if done == 0.0:
                first_leg[clock.is_probing] = share * longest
            continue
        if not error < math.inf:
            clock.negative_at = largest(leg.age)
            return False
        if done == 0.0 and has_entered:
            first_leg[clock.is_probing] = max(
                first_leg[clock.is_probing], share * longest * min(factor, _MOST_FACTOR)
            )
        _keep_leg(clock, way, leg, is_last and is_over and whole.interval == way.last)
        if clock.is_probing and not _add_to_route(clock, 1.0 if is_last else done + share):
            return False
        if clock.is_at_rest and not rest_after(clock, leg, profile):
            return False
        if is_last or clock.faded:
            return True
        factor *= _OUT_OF_LAYER if has_entered and not was_rejected else 1.0
        done, share = done + share, share * (min(factor, _MOST_FACTOR) if error <= 1.0 else 2.0)
    return False


@compiled
def _part_of(whole: Leg, done: float, share: float) -> Leg:
    since = done * whole.span
    return Leg(whole.interval, whole.age + since, whole.elapsed + since, share * whole.span)


@compiled
def _add_to_route(clock: ClockState, done: float) -> bool:
    lumps = clock.lumps
    if lumps.route_at == len(lumps.route):
        clock.trouble = Trouble.NO_ROOM.value
        return False
    lumps.route[lumps.route_at] = done
    lumps.route_at += 1
    return True


@compiled
def _retrace(clock: ClockState, way: Way, whole: Leg, is_over: bool) -> bool:
    lumps, done = clock.lumps, 0.0
    while done < 1.0:
        leg, done = _part_of(whole, done, lumps.route[lumps.route_at] - done), lumps.route[lumps.route_at]
        lumps.route_at += 1
        if not solve_leg(clock, leg) <= 1.0:
            return False
        run_members(clock, len(clock.members))
        _keep_leg(clock, way, leg, done == 1.0 and is_over and whole.interval == way.last)
    return True


@compiled
def _try_leg(clock: ClockState, way: Way, leg: Leg, is_rough: bool) -> float:
    """The error over what is allowed; infinite if the members did not settle, and NaN if a formula is."""
    is_point_mass = way.parcel + 1 == len(clock.first_legs)
    if clock.is_linear and not (clock.is_at_rest or is_point_mass):
        set_floors(clock, smallest(leg.age), 0.0)  # or a layer would be followed through hundreds of decades
    change = solve_leg(clock, leg)
    if not change <= 1.0:
        return math.inf if change > 1.0 else math.nan
    tolerance = _ROUGHLY if clock.is_probing else clock.tolerance
    blur = 0.0 if is_point_mass or clock.is_at_rest else switch_blur(clock, leg.age[0], sum_of(way.masses))
    error = density_error(clock, leg) / (_OF_DENSITIES * tolerance * (_IF_ROUGH if is_rough else 1.0) + blur)
    if error > 1.0 or not clock.has_tallies:
        return error
    run_members(clock, len(clock.members))
    tolerance *= _AT_ONE_TIME if is_rough and not way.is_born else 1.0
    of_bodies = body_error(clock, leg, way.masses) / (_OF_TALLIES * tolerance)
    return error if error > of_bodies else of_bodies


@compiled
def _keep_leg(clock: ClockState, way: Way, leg: Leg, is_last: bool) -> None:
    if clock.has_tallies:
        add_leg(clock, leg, way.masses, way.half, is_last)
    if clock.has_tallies and len(clock.guard_sizes) and not clock.is_probing:
        _check_guards(clock)
    for cell in range(len(clock.cohorts)):
        clock.ends[cell, 2] = clock.cohorts[cell]
        clock.cohorts[cell] = density_at(clock, cell, STAGES - 1)


@compiled
def _check_guards(clock: ClockState) -> None:
    """A guard counts as zero within the tolerance of the largest that it has been."""
    machine, stretch = clock.tape.machine, len(clock.members) + 1
    run_members(clock, stretch)
    for guard in range(len(clock.guard_sizes)):
        lowest = highest = spread(0.0)
        for s in range(STAGES):
            values = machine.registers[machine.scopes[0].results[stretch, guard * STAGES + s]]
            lowest, highest = minimum(lowest, values), maximum(highest, values)
        clock.guard_sizes[guard] = max(clock.guard_sizes[guard], largest(highest))
        slack = math.sqrt(clock.tolerance) if clock.has_rough_guards else clock.tolerance
        if smallest(lowest) < -slack * clock.guard_sizes[guard] - TINY:
            ages = where(lowest == smallest(lowest), machine.registers[clock.tape.ages + STAGES // 2], 0.0)
            clock.negative_guard, clock.negative_at = guard, largest(ages)
