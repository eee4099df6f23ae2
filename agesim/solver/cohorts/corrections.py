"""Defect correction: the last true transport, moved by the difference of two rough ones.

That serves while the inputs and the fields stay near, so most steps need only one true transport. What it
leaves wrong is about that difference, times the rough transport's relative error.
Stetter (1978), doi:10.1007/BF01432879.
"""

import numpy as np
from numpy.polynomial import legendre

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread
from agesim.native.views import Reals, constant_lanes, load, store
from agesim.numerics.lanes import maximum
from agesim.numerics.panels import store_panel
from agesim.numerics.polynomials import GAUSS_NODES, PANEL_NODES, position, store_monomials, value_at
from agesim.numerics.rounding import TINY
from agesim.solver.cohorts.floors import everybody_on, set_floors
from agesim.solver.cohorts.legs import BESIDE_ZERO
from agesim.solver.cohorts.parcels import age_shift
from agesim.solver.cohorts.slopes import save_sums, transport_roughly
from agesim.solver.cohorts.state import ClockState
from agesim.solver.cohorts.transport import carry_point_mass
from agesim.solver.history.timeline import LEFT, Timeline, row_at

_TO_SERIES = constant_lanes(np.linalg.inv(legendre.legvander(2 * np.asarray(GAUSS_NODES) - 1, WIDTH - 1)).T)
_NEAR = 100.0  # tolerances
# Shares of the tolerance. What is wrong in a lump has no mean, and profiles come from a far tighter solve.
_OF_SUMS, _OF_DENSITIES = 0.1, 3.0
_OF_SLOPES, _BEST_SLOPES = 10.0, 1e-4  # a rough slope's error, as a multiple of its value's; and at least


@compiled
def drop_anchor(clock: ClockState) -> None:
    """After a true transport."""
    anchor = clock.anchor
    anchor.is_set, anchor.has_bias = 1, 0
    for k in range(len(clock.rows)):
        store(anchor.rows[k], 0, load(clock.rows[k], 0))
        anchor.rows[k, LEFT] = clock.rows[k, LEFT]
    for row in range(len(anchor.found)):
        anchor.found[row] = clock.sums.found[row]


@compiled
def are_inputs_near(clock: ClockState) -> bool:
    for k in range(len(clock.inputs)):
        new, old = row_at(clock.rows[k], GAUSS_NODES), row_at(clock.anchor.rows[k], GAUSS_NODES)
        if not largest(abs(new - old)) <= _NEAR * clock.tolerance * largest(abs(old)):
            return False
    return True


@compiled
def _swap_rows(clock: ClockState) -> None:
    for k in range(len(clock.rows)):
        own, kept = clock.rows[k], clock.anchor.rows[k]
        for j in range(LEFT + 1):
            own[j], kept[j] = kept[j], own[j]


@compiled
def find_bias(clock: ClockState, timeline: Timeline) -> bool:
    anchor, lumps = clock.anchor, clock.lumps
    if anchor.has_bias:
        return True
    lumps.route_length = -1
    _swap_rows(clock)
    anchor.has_bias = int(transport_roughly(clock, timeline, False))
    _swap_rows(clock)
    save_sums(clock)
    for row in range(len(anchor.found)):
        anchor.bias[row] = anchor.found[row] - clock.sums.found[row]
    for lump in range(lumps.count):
        for cell in range(len(clock.cohorts)):
            anchor.ends[lump, cell] = lumps.ends[lump, cell]
    return anchor.has_bias != 0


@compiled
def correct_sums(clock: ClockState, timeline: Timeline) -> bool:
    """Into `found`. Without an anchor they are just rough."""
    anchor, found = clock.anchor, clock.sums.found
    if not transport_roughly(clock, timeline, False):
        return False
    save_sums(clock)
    for row in range(len(found) if anchor.is_set else 0):
        found[row] = found[row] + anchor.bias[row]
    return True


@compiled
def correct_densities(clock: ClockState, timeline: Timeline) -> bool:
    """After `correct_sums`. False if those or the densities are now too far from a true transport."""
    lumps, spare, panel = clock.lumps, clock.spare, 0
    if lumps.route_at != lumps.route_length or not _are_sums_near(clock):
        return False
    for lump in range(lumps.count):
        parcel, first = lumps.parcels[lump], panel
        oldest = parcel.high + age_shift(clock, parcel.panel)
        while panel < spare.count and spare.edges[panel] + spare.edges[panel + 1] < 2.0 * oldest:
            panel += 1
        if panel > first:
            set_floors(clock, spare.edges[first], everybody_on(spare, first))
        for cell in range(len(clock.cohorts) if panel > first else 0):
            if not _shift(clock, lump, cell, first, panel) <= _OF_DENSITIES * clock.tolerance:
                return False
    has_tallies, clock.has_tallies, is_done = clock.has_tallies, 0, True
    for k in range(clock.mass_count):
        is_done &= carry_point_mass(clock, timeline, k)
    clock.has_tallies = has_tallies
    return is_done


@compiled
def _are_sums_near(clock: ClockState) -> bool:
    """A panel's moments are measured against its first."""
    sums, anchor, size = clock.sums, clock.anchor, 0.0
    for row in range(len(sums.found)):
        if row < sums.tallies:
            size = max(largest(abs(anchor.found[row])), sums.scales[row]) + TINY
        elif (row - sums.tallies) % clock.mixing.degrees == 0:
            size = largest(abs(anchor.found[row])) + TINY
        unsure = max(_OF_SLOPES * largest(abs(anchor.bias[row])) / size, _BEST_SLOPES)
        if (
            not unsure * largest(abs(sums.found[row] - anchor.found[row]))
            <= _OF_SUMS * clock.tolerance * size
        ):
            return False
    return True


@compiled
def _fit(coefficients: Reals, values: Lanes) -> None:
    series = spread(0.0)
    for k in range(WIDTH):
        series = series + _TO_SERIES[k] * values[k]
    store_monomials(coefficients, series, spread(0.0))


@compiled
def _shift(clock: ClockState, lump: int, cell: int, first: int, stop: int) -> float:
    """These panels of `spare`, by the lump's change. Returns the relative error that this may leave."""
    spare, parcel, count = clock.spare, clock.lumps.parcels[lump], clock.spare.count
    old, new = clock.anchor.ends[lump, cell], clock.lumps.ends[lump, cell]
    change = largest(abs(new - old)) / (largest(abs(old)) + TINY)
    if change == 0.0:
        return 0.0
    rough, shift, ahead = clock.anchor.fits[0], clock.anchor.fits[1], age_shift(clock, parcel.panel)
    _fit(rough, old)
    _fit(shift, new - old)
    clock.anchor.ends[lump, cell], worst = new, spread(0.0)
    for panel in range(first, stop):
        low, width, ends = spare.edges[panel], spare.edges[panel + 1] - spare.edges[panel], clock.ends[cell]
        floor = clock.floors[cell] + BESIDE_ZERO * spare.bounds[panel, cell] + TINY
        for half in range(2):
            x = position(parcel.low + ahead, parcel.high + ahead, low + width * PANEL_NODES[half])
            true = value_at(spare.coefficients[panel, cell], 2.0 * PANEL_NODES[half] - 1.0)
            worst = maximum(worst, abs(value_at(rough, x) - true) / (abs(true) + floor))
            ends[half] = true + value_at(shift, x)
        spare.count = panel
        store_panel(spare, cell, ends[0], ends[1])
    spare.count = count
    return change * max(largest(worst), _BEST_SLOPES)
