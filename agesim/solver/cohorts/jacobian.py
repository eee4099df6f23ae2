"""The tallies' slopes by the inputs at each stage, for Newton's method.

Differences cost nine rough transports for an input. An inflow needs fewer, since each cohort answers only
to its own birth; and so does a signal that only thins the cohorts.
"""

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, spread
from agesim.native.views import load, store
from agesim.numerics.block_lu import times
from agesim.numerics.lanes import finite_or_zero
from agesim.numerics.polynomials import GAUSS_NODES
from agesim.solver.cohorts.legs import input_at, theta_at
from agesim.solver.cohorts.lumps import make_lumps
from agesim.solver.cohorts.parcels import BORN, is_instant
from agesim.solver.cohorts.slopes import Probe, begin_probe, find_slopes, nudge_for, transport_roughly
from agesim.solver.cohorts.state import ClockState, Effect
from agesim.solver.cohorts.sums import clear_sums, project_shares
from agesim.solver.cohorts.transport import carry
from agesim.solver.history.timeline import LEFT, Timeline
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, EXTRAPOLATION, NODES, ROW_SLOPES, STAGES


@compiled
def linearise_inputs(clock: ClockState, timeline: Timeline, slides: int, is_renewal: bool) -> None:
    """If the first slopes have served badly, those by a loss are found by differences."""
    tallies, is_brief = len(clock.values), is_instant(clock)
    for k in range(len(clock.probed)):
        first, stop, effect = clock.probed[k, 0], clock.probed[k, 1], clock.probed[k, 2]
        probe = Probe(first, stop, 1, slides, effect == Effect.BIRTHS)
        if effect == Effect.BIRTHS and not is_brief:
            _by_births(clock, timeline, probe, k * tallies)
        elif effect == Effect.BIRTHS or effect == Effect.OTHER or is_renewal:
            _by_differences(clock, timeline, probe, k * tallies)
        else:
            _by_loss(clock, timeline, probe, k * tallies, effect == Effect.COMMON_LOSS or is_brief)


@compiled
def _by_differences(clock: ClockState, timeline: Timeline, probe: Probe, place: int) -> None:
    nudge = begin_probe(clock, timeline, probe)
    for stage in range(STAGES):
        find_slopes(clock, timeline, probe, stage, nudge)
        for tally in range(len(clock.values)):
            clock.slopes[place + tally, stage] = clock.sums.found[tally]


@compiled
def _by_births(clock: ClockState, timeline: Timeline, probe: Probe, place: int) -> None:
    """The inflows are raised at all times. Where all is linear, what they were need not be subtracted."""
    nudge, cells = nudge_for(clock, probe), len(clock.cohorts)
    for tally in range(len(clock.values)):
        for stage in range(STAGES):
            clock.slopes[place + tally, stage] = spread(0.0)
    if not clock.is_linear:
        _add_births(clock, timeline, probe, place, -1.0 / nudge)
    for cell in range(cells):
        row, kept = clock.rows[cell], clock.kept_rows[cell]
        store(kept, 0, load(row, 0))
        kept[LEFT] = row[LEFT]
        if clock.is_linear:
            store(row, 0, spread(0.0))
            row[LEFT] = 0.0
        row[LEFT] += nudge * int(probe.first <= cell < probe.stop)
    _add_births(clock, timeline, probe, place, 1.0 / nudge)
    for cell in range(cells):
        store(clock.rows[cell], 0, load(clock.kept_rows[cell], 0))
        clock.rows[cell, LEFT] = clock.kept_rows[cell, LEFT]


@compiled
def _add_births(clock: ClockState, timeline: Timeline, probe: Probe, place: int, factor: float) -> None:
    """Each cohort counts for a stage as much as the inflow at its birth moves with that stage."""
    make_lumps(clock)
    number, reached, clock.is_probing, clock.lumps.route_at = 0, -1, 1, 0
    while number >= 0 and clock.lumps.parcels[number].panel == BORN:
        parcel = clock.lumps.parcels[number]
        clear_sums(clock.sums)
        carry(clock, timeline, parcel, number, parcel.last > reached)
        births = theta_at(clock, clock.width - (parcel.low + (parcel.high - parcel.low) * GAUSS_NODES))
        for stage in range(STAGES):
            project_shares(clock, factor * _basis_at(probe.slides, stage, births))
            for tally in range(len(clock.values)):
                slopes = clock.slopes[place + tally]
                slopes[stage] = slopes[stage] + finite_or_zero(clock.sums.found[tally])
        number, reached = parcel.next, parcel.last
    clock.is_probing = 0


@compiled
def _basis_at(slides: int, stage: int, theta: Lanes) -> Lanes:
    """How a variable at these times moves with its value at one stage."""
    row, x, total = ROW_SLOPES[slides, stage], 2.0 * theta - 1.0, spread(0.0)
    for k in range(STAGES - 1, -1, -1):
        total = total * x + float(row[k])
    return total * theta + float(slides * EXTRAPOLATION[stage])


@compiled
def _by_loss(clock: ClockState, timeline: Timeline, probe: Probe, place: int, is_common: bool) -> None:
    """A change δc of a signal thins all cohorts by f ∫δc, where f = ∂loss/∂c. With W = ∂z/∂B,

        δz = −f (z ∫δc − W (B ∫δc)).

    That is exact if f is the same at all ages. Otherwise its mean serves, which one difference gives.
    """
    nudge = 1.0
    if not is_common:
        nudge = begin_probe(clock, timeline, probe)
        for k in range(probe.first, probe.stop):
            clock.kept_rows[k, LEFT] = clock.rows[k, LEFT]
            clock.rows[k, LEFT] += nudge
        transport_roughly(clock, timeline, False)
        for k in range(probe.first, probe.stop):
            clock.rows[k, LEFT] = clock.kept_rows[k, LEFT]
    for tally in range(len(clock.values)):
        factor = spread(-1.0)
        if not is_common:
            change = clock.sums.found[tally] - clock.saved[tally]
            factor = finite_or_zero(change / (nudge * _thinned(clock, tally, NODES)))
        for stage in range(STAGES):
            clock.slopes[place + tally, stage] = factor * _thinned(clock, tally, BUTCHER_COLUMNS[stage])


@compiled
def _thinned(clock: ClockState, tally: int, summed: Lanes) -> Lanes:
    """`summed` is ∫δc by stage, for a step of width 1. The first slopes are those by the births."""
    born = input_at(clock, clock.owners[tally], NODES) * summed
    thinned: Lanes = clock.values[tally] * summed - times(clock.slopes[tally], born)
    return thinned * clock.width
