"""Cuts the cohorts of a step into parcels, so that all in one pass the same breaks."""

import math

from agesim.native.jit import compiled
from agesim.numerics.panels import Panels, end_of, panel_at
from agesim.numerics.polynomials import locate
from agesim.solver.cohorts.legs import are_rates_rough
from agesim.solver.cohorts.moving_switches import alike_until
from agesim.solver.cohorts.state import ClockState, Parcel, Trouble
from agesim.solver.history.timeline import TIME_RESOLUTION

_OF_AGES = 2.0**-44  # an edge gathers so much rounding as it moves
_NARROWEST, _EARLIEST = 2.0**-40, 2.0**-60  # of a parcel's age, and of the step
_TOWARD_BIRTH = 0.25  # where a parcel that begins at age 0 is cut, since rates may be singular there
_APART = 1e-9  # of the step; an edge that is nearer makes no cut
UNSURE = 32.0  # blurs; a switch this near to an edge makes no cut
_INSTANT = 2.0**12  # blurs; in a shorter step, rounding decides who passes a gate
BORN = -1


@compiled
def blur_at(clock: ClockState, age: float) -> float:
    """An edge this near to a break is on it."""
    return 2.0 * TIME_RESOLUTION * (clock.now + clock.width) + _OF_AGES * age


@compiled
def age_shift(clock: ClockState, panel: int) -> float:
    """From a parcel's edges to its ages at the step's end. The edges of the newborn are those already."""
    return 0.0 if panel == BORN else clock.width


@compiled
def is_instant(clock: ClockState) -> bool:
    return clock.width <= _INSTANT * blur_at(clock, clock.held_until)


@compiled
def interval_at(clock: ClockState, age: float) -> int:
    return locate(clock.breaks, len(clock.breaks), age + blur_at(clock, age))


@compiled
def plan_parcels(clock: ClockState) -> bool:
    """From the youngest on. False if that needs more room."""
    densities, clock.parcel_count, clock.lumps.made_of = clock.densities, 0, -1
    has_room = _cut(clock, BORN, 0.0, clock.width)
    for panel in range(densities.count):
        has_room &= _cut(clock, panel, densities.edges[panel], densities.edges[panel + 1])
    if clock.parcel_count:
        last = clock.parcels[clock.parcel_count - 1]
        clock.parcels[clock.parcel_count - 1] = Parcel(
            last.panel, last.low, last.high, last.first, last.last, -1
        )
    return has_room


@compiled
def replan_parcels(clock: ClockState) -> bool:
    """For new signals, with which switches move. False if that needs more room."""
    if clock.moving_switches:
        clock.anchor.is_set = 0
        if not plan_parcels(clock):
            clock.trouble = Trouble.NO_ROOM.value
    return clock.trouble == Trouble.NONE.value


@compiled
def _cut(clock: ClockState, panel: int, low: float, high: float) -> bool:
    ahead, breaks = age_shift(clock, panel), clock.breaks
    while low < high:
        first = 0 if panel == BORN else interval_at(clock, low)
        last = interval_at(clock, low + ahead)
        stop = high
        if last + 1 < len(breaks):
            stop = min(stop, breaks[last + 1] - ahead)
        if panel != BORN and first + 1 < len(breaks):
            stop = min(stop, breaks[first + 1])
        if (panel == BORN or last > first) and not are_rates_rough(clock, low, stop + ahead):
            stop = min(stop, _edge_beyond(clock.densities, low + ahead + _APART * clock.width) - ahead)
        stop = high if stop >= high - blur_at(clock, high + ahead) or stop <= low else stop
        if clock.moving_switches:
            stop = alike_until(clock, panel == BORN, low, stop, UNSURE * blur_at(clock, stop + ahead))
        if not _add(clock, Parcel(panel, low, stop, first, last, clock.parcel_count + 1)):
            return False
        low = stop
    return True


@compiled
def _edge_beyond(densities: Panels, age: float) -> float:
    """Those who pass a break will need panels like those that now lie behind it. Trying would cost more."""
    return float(densities.edges[panel_at(densities, age) + 1]) if age < end_of(densities) else math.inf


@compiled
def _add(clock: ClockState, parcel: Parcel) -> bool:
    """The last row of `first_legs` is left to point masses."""
    if clock.parcel_count + 1 >= len(clock.parcels):
        return False
    clock.parcels[clock.parcel_count] = parcel
    forget_legs(clock, clock.parcel_count)
    clock.parcel_count += 1
    return True


@compiled
def forget_legs(clock: ClockState, number: int) -> None:
    clock.first_legs[number, 0] = clock.first_legs[number, 1] = math.inf


@compiled
def can_split(clock: ClockState, parcel: Parcel) -> bool:
    width = parcel.high - parcel.low
    if clock.moving_switches and width <= UNSURE * blur_at(clock, parcel.high):
        return False
    return width > _NARROWEST * parcel.high and width > _EARLIEST * max(clock.width, clock.densities.edges[1])


@compiled
def is_beside_birth(low: float, high: float) -> bool:
    return low < 0.5 * _TOWARD_BIRTH * high


@compiled
def split(clock: ClockState, number: int) -> bool:
    """The younger part keeps its number. False if that needs more room."""
    panel, low, high, first, last, older = clock.parcels[number]
    middle, new = (
        _TOWARD_BIRTH * high if is_beside_birth(low, high) else 0.5 * (low + high),
        clock.parcel_count,
    )
    if not _add(clock, Parcel(panel, middle, high, first, last, older)):
        return False
    clock.parcels[number] = Parcel(panel, low, middle, first, last, new)
    clock.first_legs[new, 0] = clock.first_legs[number, 0]
    return True
