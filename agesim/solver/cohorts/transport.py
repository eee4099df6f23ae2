"""Carries all cohorts through a step, for given inflows, signals and fields.

The densities are polynomials on panels of age that move with their cohorts. Each parcel is followed at 16
Gauss nodes, and split until these give its polynomials and its share of the tallies.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of
from agesim.native.views import constant_lanes
from agesim.numerics.panels import FASTEST_FADE, end_of, misses, on_panel, store_panel
from agesim.numerics.polynomials import GAUSS_NODES, GAUSS_WEIGHTS, PANEL_NODES, PANEL_WEIGHTS, value_at
from agesim.numerics.rounding import TINY
from agesim.solver.cohorts.characteristics import Way, follow
from agesim.solver.cohorts.floors import everybody_on, find_peaks, is_misjudged, set_floors, weigh_parcel
from agesim.solver.cohorts.instants import FIRST_LANE, read_gates
from agesim.solver.cohorts.legs import input_at, theta_at
from agesim.solver.cohorts.lumps import make_lumps
from agesim.solver.cohorts.noise import (
    add_switch_noise,
    find_noise,
    find_onset_noise,
    inherited_noise,
    node_blur,
    switch_blur,
)
from agesim.solver.cohorts.parcels import (
    BORN,
    age_shift,
    blur_at,
    can_split,
    forget_legs,
    interval_at,
    is_instant,
    split,
)
from agesim.solver.cohorts.state import ClockState, Parcel, Trouble
from agesim.solver.cohorts.sums import clear_parcel, clear_sums, parcel_error, project
from agesim.solver.history.timeline import Timeline, row_size, time_resolution

OF_PANELS = 0.1  # of the tolerance; with more, their errors would upset the choice of steps
_FORGETTING = 2.0  # by each transport, of what was weighty
_MOST_SPLITS, _LONG_STEP = 400, 2.0**6  # slivers; a wild iterate asks for more, and a shorter step mends it


def _to_youngest(nodes: Lanes) -> Lanes:
    """The weights that extrapolate from these nodes to 0."""
    x = 2 * np.ravel(nodes) - 1
    return constant_lanes(
        legendre.legval(-1.0, np.linalg.inv(legendre.legvander(x, len(x) - 1))).reshape(-1, WIDTH)
    )


# Both halves of a panel's rule, then the one of eight nodes that will do for slopes.
_NODES = constant_lanes([*PANEL_NODES, GAUSS_NODES])
_WEIGHTS = constant_lanes([*PANEL_WEIGHTS, GAUSS_WEIGHTS])
_TO_YOUNGEST = constant_lanes([*_to_youngest(PANEL_NODES), *_to_youngest(GAUSS_NODES)])


@compiled
def transport(clock: ClockState, timeline: Timeline, only_births: bool) -> bool:
    """Into the sums' `found`; a true one also into `spare`."""
    sums, number, reached, counted_from = clock.sums, 0 if clock.parcel_count else -1, -1, 0
    clear_sums(sums)
    clock.transports += 1
    is_true, most_parcels = not clock.is_probing, 2 * clock.parcel_count + _MOST_SPLITS
    parcels = clock.parcels if is_true else clock.lumps.parcels
    if not is_true:
        make_lumps(clock)
        clock.lumps.route_at = 0
    else:
        for cell in range(len(clock.peaks) if clock.width > 0.0 else 0):
            clock.peaks[cell] = clock.peaks[cell] if clock.peaks[cell] > 0.0 else row_size(clock.rows[cell])
            clock.weighty[cell] *= _FORGETTING
        clock.spare.count, clock.spare.edges[0], clock.is_doubtful, clock.negative_guard = 0, 0.0, 0, -1
        find_noise(clock, clock.peaks, end_of(clock.densities) + clock.width, clock.width)
        if clock.is_linear and clock.has_tallies:
            find_onset_noise(clock)
    while number >= 0 and not (only_births and parcels[number].panel != BORN):
        parcel = parcels[number]
        sums.is_counting |= int(number == counted_from)
        if not carry(clock, timeline, parcel, number, parcel.last > reached and not is_instant(clock)):
            return False
        if is_true and _is_too_wide(clock, parcel):
            # What it has added to the sums stands for its parts.
            counted_from, sums.is_counting = parcel.next if sums.is_counting else counted_from, 0
            if clock.parcel_count > most_parcels and clock.width > _LONG_STEP * timeline.sliver > 0.0:
                return False
            if not split(clock, number):
                return _lacks_room(clock)
            continue
        if is_true and not _store(clock, parcel):
            return _lacks_room(clock)
        if is_true and clock.has_tallies:
            weigh_parcel(clock, parcel.high - parcel.low)
            add_switch_noise(clock, parcel)
        number, reached = parcel.next, parcel.last
    sums.is_counting = 1
    for k in range(0 if only_births else clock.mass_count):
        if not carry_point_mass(clock, timeline, k):
            return False
    project(clock)
    read_gates(clock)
    if is_true:
        _take_stock(clock)
    elif not only_births and clock.lumps.route_length < 0:
        clock.lumps.route_length = clock.lumps.route_at
    return clock.trouble == Trouble.NONE.value


@compiled
def _lacks_room(clock: ClockState) -> bool:
    clock.trouble = Trouble.NO_ROOM.value
    return False


@compiled
def carry(clock: ClockState, timeline: Timeline, parcel: Parcel, number: int, is_next_to_break: bool) -> bool:
    """Leaves the densities at the step's end in `ends`."""
    densities, step = clock.lumps.densities if clock.is_probing else clock.densities, clock.width
    width, is_born = parcel.high - parcel.low, parcel.panel == BORN
    set_floors(clock, parcel.low, math.inf if is_born else everybody_on(densities, parcel.panel))
    clear_parcel(clock.sums)
    for rule in range(2 * clock.is_probing, 2 + clock.is_probing):
        given = parcel.low + width * _NODES[rule]
        age, remaining = (spread(0.0), given) if is_born else (given, spread(step))
        for cell in range(len(clock.cohorts)):
            if is_born:
                clock.cohorts[cell] = input_at(clock, cell, theta_at(clock, step - given))
            else:
                clock.cohorts[cell] = value_at(
                    densities.coefficients[parcel.panel, cell], on_panel(densities, parcel.panel, age)
                )
        masses, at_end = width * _WEIGHTS[rule], _TO_YOUNGEST[rule] * int(is_next_to_break)
        way = Way(
            age,
            step - remaining,
            remaining,
            masses,
            at_end,
            parcel.first,
            parcel.last,
            is_born,
            number,
            rule % 2,
        )
        if not follow(clock, way, timeline):
            return False
        for cell in range(len(clock.cohorts)):
            if clock.is_probing:
                clock.lumps.ends[number, cell] = clock.cohorts[cell]
            else:
                clock.ends[cell, rule] = clock.cohorts[cell]
    return True


@compiled
def _is_too_wide(clock: ClockState, parcel: Parcel) -> bool:
    if not can_split(clock, parcel):
        return False
    tolerance = OF_PANELS * clock.tolerance
    if (
        clock.has_tallies
        and parcel_error(clock, parcel.high - parcel.low, node_blur(clock, parcel)) > tolerance
    ):
        clock.is_doubtful = 1
        return True
    fade = trusted_fade(clock, parcel.low)
    tolerance += switch_blur(clock, parcel.high, parcel.high - parcel.low)
    for cell in range(len(clock.cohorts)):
        left, right = clock.ends[cell, 0], clock.ends[cell, 1]
        floor = tolerance * clock.floors[cell] + clock.cell_noise[cell]
        if misses(left, right, tolerance, floor, fade) and misses(
            left, right, tolerance, floor + inherited_noise(clock, parcel, cell), fade
        ):
            clock.is_doubtful |= int(len(clock.readings) > 0)  # a value at the step's end was extrapolated
            return True
    return False


@compiled
def trusted_fade(clock: ClockState, age: float) -> float:
    """None for those who may yet pass a gate, where a tally reads their density as it is."""
    return 1.0 if age < clock.held_until else FASTEST_FADE


@compiled
def _store(clock: ClockState, parcel: Parcel) -> bool:
    spare, edge = clock.spare, parcel.high + age_shift(clock, parcel.panel)
    if parcel.last + 1 == len(clock.breaks):
        return True
    if edge + blur_at(clock, edge) >= clock.breaks[parcel.last + 1]:
        edge = clock.breaks[parcel.last + 1]
    if spare.count + 1 >= len(spare.means):
        return False
    if edge > end_of(spare):
        for cell in range(len(clock.cohorts)):
            store_panel(spare, cell, clock.ends[cell, 0], clock.ends[cell, 1])
        spare.count += 1
        spare.edges[spare.count] = edge
    return True


@compiled
def carry_point_mass(clock: ClockState, timeline: Timeline, k: int) -> bool:
    """It passes no break, since steps end where it meets one."""
    age, hints, everybody = clock.mass_ages[k], len(clock.first_legs) - 1, 0.0
    interval, nothing = min(interval_at(clock, age), len(clock.breaks) - 2), spread(0.0)
    for cell in range(len(clock.cohorts)):
        clock.cohorts[cell] = spread(clock.masses[k, cell])
        everybody += abs(clock.masses[k, cell])
    for cell in range(len(clock.cohorts)):
        clock.floors[cell] = clock.tolerance**2 * everybody
    forget_legs(clock, hints)
    age += time_resolution(timeline) * int(clock.width == 0.0)  # just after a jump, as the signals are
    way = Way(
        spread(age), nothing, spread(clock.width), FIRST_LANE, nothing, interval, interval, False, hints, 0
    )
    is_done = everybody < TINY or follow(clock, way, timeline)
    for cell in range(0 if clock.is_probing else len(clock.cohorts)):
        clock.spare_masses[k, cell] = clock.cohorts[cell][0]
    return is_done


@compiled
def _take_stock(clock: ClockState) -> None:
    """What errors are measured against from now on."""
    sums = clock.sums
    find_peaks(clock, clock.spare)
    for k in range(len(sums.scales) if clock.has_tallies else 0):
        scale = sum_of(sums.sizes[k]) / (clock.width if clock.width > 0.0 else 1.0)
        clock.is_doubtful |= is_misjudged(sums.scales[k], scale)
        sums.scales[k] = scale
