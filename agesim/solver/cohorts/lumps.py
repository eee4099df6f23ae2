"""A coarser copy of the cohorts, for the transports that only serve to find fields and slopes.

What becomes of a cohort depends smoothly on its age, among those that pass the same breaks, however rough
their density is. So a density may be replaced by the polynomial that has the same first 16 moments.
"""

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, spread, sum_of, where
from agesim.numerics.lanes import LANE
from agesim.numerics.panels import on_panel, panel_at
from agesim.numerics.polynomials import PANEL_NODES, PANEL_WEIGHTS, TERMS, position, store_monomials, value_at
from agesim.solver.cohorts.floors import set_floors
from agesim.solver.cohorts.parcels import BORN, blur_at
from agesim.solver.cohorts.state import ClockState, Parcel

_CONTRAST = 4.0  # of a density within a lump; with more its polynomial might dip to zero, and spoil a ratio


@compiled
def make_lumps(clock: ClockState) -> None:
    """From the parcels, unless none was split since."""
    lumps, number = clock.lumps, 0 if clock.parcel_count else -1
    if lumps.made_of == clock.parcel_count:
        return
    lumps.made_of, lumps.count, lumps.densities.count, lumps.route_length = clock.parcel_count, 0, 0, -1
    while number >= 0:
        last = _last_in_lump(clock, number)
        panel, low, _high, first_interval, last_interval, _next = clock.parcels[number]
        high, older = clock.parcels[last].high, clock.parcels[last].next
        if panel != BORN:
            panel = lumps.densities.count
            lumps.densities.edges[panel], lumps.densities.edges[panel + 1] = low, high
            for cell in range(len(clock.cohorts)):
                _project(clock, number, older, cell)
            lumps.densities.count += 1
        following = lumps.count + 1 if older >= 0 else -1
        lumps.parcels[lumps.count] = Parcel(panel, low, high, first_interval, last_interval, following)
        lumps.count, number = lumps.count + 1, older


@compiled
def _last_in_lump(clock: ClockState, number: int) -> int:
    """A lump lies in one panel of the rates' fits, which show where those are rough."""
    youngest, parts = clock.parcels[number], clock.parts
    part = panel_at(parts, youngest.low + blur_at(clock, youngest.low))
    set_floors(clock, youngest.low, 0.0)
    while youngest.panel != BORN and clock.parcels[number].next >= 0 and not clock.moving_switches:
        other = clock.parcels[clock.parcels[number].next]
        is_alike = other.first == youngest.first and other.last == youngest.last
        if not (is_alike and panel_at(parts, other.high - blur_at(clock, other.high)) == part):
            break
        if not _is_level(clock, youngest.panel, other.panel):
            break
        number = clock.parcels[number].next
    return number


@compiled
def _is_level(clock: ClockState, panel: int, other: int) -> bool:
    for cell in range(len(clock.cohorts)):
        own, others = abs(clock.densities.means[panel, cell]), abs(clock.densities.means[other, cell])
        if max(own, others) > _CONTRAST * min(own, others) + clock.floors[cell]:
            return False
    return True


@compiled
def _project(clock: ClockState, number: int, stop: int, cell: int) -> None:
    """The parcels from this one on, into the lumps' next panel."""
    densities, lumped, moments = clock.densities, clock.lumps.densities, clock.work
    low, high = lumped.edges[lumped.count], lumped.edges[lumped.count + 1]
    for degree in range(WIDTH):
        moments[0, degree] = moments[1, degree] = spread(0.0)
    while number != stop:
        parcel = clock.parcels[number]
        number, width = parcel.next, parcel.high - parcel.low
        for half in range(2 * int(densities.bounds[parcel.panel, cell] != 0.0)):
            ages = parcel.low + width * PANEL_NODES[half]
            own = value_at(
                densities.coefficients[parcel.panel, cell], on_panel(densities, parcel.panel, ages)
            )
            x, before = position(low, high, ages), spread(0.0)
            own = own * PANEL_WEIGHTS[half] * (width / (high - low))
            for k in range(TERMS):
                moments[k // WIDTH, k % WIDTH] = moments[k // WIDTH, k % WIDTH] + own
                before, own = own, ((2 * k + 1) / (k + 1)) * x * own - (k / (k + 1)) * before
    first = second = spread(0.0)
    for k in range(WIDTH):
        first = where(k == LANE, (2 * k + 1) * sum_of(moments[0, k]), first)
        second = where(k == LANE, (2 * (k + WIDTH) + 1) * sum_of(moments[1, k]), second)
    store_monomials(lumped.coefficients[lumped.count, cell], first, second)
    lumped.bounds[lumped.count, cell] = sum_of(abs(first) + abs(second))
