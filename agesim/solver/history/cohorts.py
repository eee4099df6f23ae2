"""Sums over cohorts whose survival is no fixed kernel: the start, point masses, and live compartments.

Survival is carried by its logarithm. Dividing by it would fail for an initial cohort that is older
than anyone could normally get.
"""

import math
from typing import NamedTuple

from agesim.ages.kernels import cumulative_hazard, is_negligible, share_of_sums
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, sum_of, where
from agesim.numerics.panels import on_panel
from agesim.numerics.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    LANE,
    exp,
    locate,
    slope_between,
    smallest,
    value_at,
)
from agesim.solver.history.convolution import add_moments
from agesim.solver.history.cumulative_hazard import fresh_exposure
from agesim.solver.history.varying_rates import (
    SLOPES,
    WEIGHTS,
    is_smooth,
    live_result,
    run_live,
    until_switch,
)
from agesim.solver.radau.state import Cohorts, Timeline
from agesim.solver.radau.tableau import row_at, row_size

# A source of cohorts is a step, or for -1 - p the panel p of the start.

_FADED, _UNDERFLOW = -30.0, -745.0
_CANCELS = 32.0  # a difference of larger cumulative hazards would lose digits
_MINOR = 1e-3  # so small a share of the sums can do with rules twice as wide
_ABSURD = 30.0  # a cohort that grows: a wild iterate has made a rate negative


class Piece(NamedTuple):
    """Cohorts over which every polynomial stays the same."""

    source: int
    panel: int  # of the rates, at their present age
    origin: int  # of the rates, at their age at t = 0; -1 if they were born since
    exposed: int  # of the exposure; -1 if they have none yet
    bound: float  # on their density at birth
    shortest: float  # a width that rounding still allows
    steepest: float  # how far the exponent may fall within one Gauss rule


@compiled
def log_survival(cohorts: Cohorts, panel: int, origin: int, ages: Lanes, now: float) -> Lanes:
    """Of the fixed hazard: since birth, or if `origin` is a panel, since t = 0."""
    rates = cohorts.rates
    x, hazard = on_panel(rates, panel, ages), cumulative_hazard(rates, panel)
    if origin < 0:
        return -value_at(hazard, x)
    then = on_panel(rates, origin, ages - now)
    if origin == panel and hazard[0] > _CANCELS:
        scale: float = 2.0 / (rates.edges[panel + 1] - rates.edges[panel])
        return slope_between(hazard, then, x) * (-now * scale)
    return value_at(cumulative_hazard(rates, origin), then) - value_at(hazard, x)


@compiled
def newborn(cohorts: Cohorts, timeline: Timeline, source: int, elapsed: float, ages: Lanes) -> Lanes:
    """The density of these cohorts when they were born, or at t = 0, less what events took."""
    times = timeline.times
    if source < 0:
        x = on_panel(cohorts.start, -1 - source, ages - (times[timeline.count] + elapsed))
        return value_at(cohorts.start.coefficients[-1 - source, 0], x) * cohorts.start_kept
    theta = (((times[timeline.count] - times[source]) + elapsed) - ages) / (times[source + 1] - times[source])
    return row_at(timeline.rows[source, cohorts.inflow], theta) * float(cohorts.kept[source])


@compiled
def _add_masses(
    cohorts: Cohorts,
    timeline: Timeline,
    panel: int,
    elapsed: float,
    ages: Lanes,
    masses: Lanes,
    size: float,
    is_current: bool,
) -> None:
    """Those of the current step still lack the inflow's factor. Their rounding is relative to `size`."""
    rates, live = cohorts.rates, cohorts.live
    x, span = on_panel(rates, panel, ages), rates.edges[panel + 1] - rates.edges[panel]
    span = min(span, ages[WIDTH - 1] - ages[0]) if ages[WIDTH - 1] > ages[0] else span
    size *= 1.0 + 0.25 * ages[0] / span  # on a short span, the rounding of ages shows
    theta = (elapsed - ages) * (1.0 / timeline.width) if is_current else spread(1.0)
    signals, people = len(live.signals), masses
    looked = min(max(ages[WIDTH // 2], rates.edges[panel]), rates.edges[panel + 1] * (1.0 - 1e-15))
    if cohorts.is_live:
        run_live(
            cohorts,
            timeline,
            locate(live.parts.edges, live.parts.count, looked),
            ages,
            spread(elapsed),
            SLOPES,
        )
        if is_current:
            people = masses * row_at(timeline.rows[timeline.count, cohorts.inflow], theta)
    for k in range(len(cohorts.sums)):
        if cohorts.is_live and live.has_weight[k]:
            weights = live_result(cohorts, WEIGHTS, k)
            bound = largest(abs(weights))
        else:
            weights, bound = value_at(rates.coefficients[panel, k + 1], x), rates.bounds[panel, k + 1]
        if is_current:
            add_moments(cohorts.moments[k], weights * masses, theta)
        else:
            cohorts.sums[k] = cohorts.sums[k] + weights * masses
            cohorts.sizes[k] += bound * size
        for j in range(signals):
            pulls = live.pulls[k]
            pulls[j] = pulls[j] + people * weights * live_result(cohorts, SLOPES, j)
            pulls[signals + j] = pulls[signals + j] + people * live_result(
                cohorts, SLOPES, (k + 1) * signals + j
            )


@compiled
def _top(exponent: Lanes) -> float:
    """Its largest value, allowing for the bit of a piece that lies beyond the outer nodes."""
    return 1.05 * largest(exponent) - 0.05 * smallest(exponent)


@compiled
def _add_piece(
    cohorts: Cohorts, timeline: Timeline, piece: Piece, elapsed: float, age: float, width: float
) -> tuple[float, float]:
    """Gives a bound on its mass, or -1 if it is too wide; and by what factor to change the width."""
    exposure, now = cohorts.live.exposure, timeline.times[timeline.count] + elapsed
    source, panel, origin, exposed, bound, shortest, steepest = piece
    is_current, can_shrink = source == timeline.count, width > 2.0 * shortest
    ages = age + width * GAUSS_NODES
    exponent = log_survival(cohorts, panel, origin, ages, now)
    if exposed >= 0:
        exponent = exponent - value_at(
            exposure.coefficients[exposed, 0], on_panel(exposure, exposed, now - ages)
        )
    is_plain = not cohorts.is_live and largest(exponent) - smallest(exponent) <= steepest
    is_plain = is_plain and exponent[0] > _FADED
    # Where more work is due, see if the piece matters at all; first without the costly fresh exposure.
    for with_fresh in range(0 if is_plain else 1 + cohorts.is_live):
        if with_fresh:
            exponent = exponent - fresh_exposure(cohorts, timeline, elapsed, ages)
        most = width * bound * math.exp(min(_top(exponent), 700.0))
        if _top(exponent) < _UNDERFLOW or (
            not is_current and is_negligible(cohorts, cohorts.rate_tails[panel], most, timeline.tolerance)
        ):
            return most, 4.0
    fall = largest(exponent) - smallest(exponent)
    factor = 4.0 if fall < 0.2 * steepest else max(0.0625, 0.9 * steepest / fall)
    if largest(exponent) > _ABSURD:
        return 0.0, 4.0
    if can_shrink and fall > steepest:
        return -1.0, factor
    if can_shrink and cohorts.live.is_mixed and not is_smooth(cohorts, timeline, elapsed, age, width):
        return -1.0, 0.4
    masses = exp(exponent) * (width * GAUSS_WEIGHTS)
    size = bound * sum_of(masses)
    masses = masses if is_current else masses * newborn(cohorts, timeline, source, elapsed, ages)
    _add_masses(cohorts, timeline, panel, elapsed, ages, masses, size, is_current)
    return sum_of(abs(masses)), min(factor, 2.0) if cohorts.live.is_mixed else factor


@compiled
def _add_source(
    cohorts: Cohorts, timeline: Timeline, source: int, elapsed: float, age: float, oldest: float, slack: float
) -> float:
    """Sum from `age` to `oldest`, in pieces that a Gauss rule can follow. Returns a bound on the mass.

    With a slack of 1 a piece spans half a panel at most, since the rule meets a product of polynomials.
    """
    rates, exposure, parts, start = cohorts.rates, cohorts.live.exposure, cohorts.live.parts, cohorts.start
    now, is_current = timeline.times[timeline.count] + elapsed, source == timeline.count
    panel, oldest = locate(rates.edges, rates.count, age), min(oldest, rates.edges[rates.count])
    exposed, origin, reach, bound = -1, -1, math.inf, 1.0
    if cohorts.is_live and exposure.count > 0 and not is_current:
        exposed = locate(exposure.edges, exposure.count, now - age)
    if source < 0:
        origin = locate(rates.edges, rates.count, start.edges[-1 - source])
        reach, bound = oldest - age, start.bounds[-1 - source, 0] * cohorts.start_kept
    elif not is_current:
        bound = row_size(timeline.rows[source, cohorts.inflow])
    wish, mass = math.inf, 0.0
    while age < oldest:
        while rates.edges[panel + 1] <= age:
            panel += 1
        while origin >= 0 and rates.edges[origin + 1] + now <= age:
            origin += 1
        while exposed > 0 and now - exposure.edges[exposed] <= age:
            exposed -= 1
        stop = min(oldest, rates.edges[panel + 1])
        stop = min(stop, rates.edges[origin + 1] + now) if origin >= 0 else stop
        stop = min(stop, now - exposure.edges[exposed]) if exposed > 0 else stop
        if cohorts.live.part_count:
            stop = min(stop, parts.edges[locate(parts.edges, parts.count, age) + 1])
        piece = Piece(source, panel, origin, exposed, bound, 1e-14 * stop, slack * timeline.steepest)
        longest = max(
            min(wish, 0.5 * slack * min(reach, rates.edges[panel + 1] - rates.edges[panel])), piece.shortest
        )
        width = (stop - age) / max(math.ceil(0.999 * (stop - age) / longest), 1)
        width = until_switch(cohorts, timeline, elapsed, age, width) if cohorts.live.has_signature else width
        added, factor = _add_piece(cohorts, timeline, piece, elapsed, age, width)
        wish = width * factor
        if not added < 0.0:
            mass += added
            age, wish = (age + width, wish) if width < stop - age else (stop, max(wish, longest))
    return mass


@compiled
def add_live_steps(cohorts: Cohorts, timeline: Timeline, elapsed: float) -> None:
    """From the current step back, for as long as the rest matters."""
    rates, exposure, times, young = cohorts.rates, cohorts.live.exposure, timeline.times, 0.0
    for step in range(timeline.count, -1, -1):
        if young >= rates.edges[rates.count]:
            break
        if step < timeline.count and step % 4 == 3:
            panel = locate(rates.edges, rates.count, young)
            least = exposure.bounds[locate(exposure.edges, exposure.count, times[step + 1]), 0]
            rest = cohorts.entered[step + 1] * math.exp(
                log_survival(cohorts, panel, -1, spread(young), 0.0)[0] - least
            )
            if is_negligible(cohorts, cohorts.rate_tails[panel], rest, timeline.tolerance):
                break
        old = (times[timeline.count] - times[step]) + elapsed
        _add_source(cohorts, timeline, step, elapsed, young, old, 1.0)
        young = old


@compiled
def add_start(cohorts: Cohorts, timeline: Timeline, elapsed: float) -> None:
    rates, start, now = cohorts.rates, cohorts.start, timeline.times[timeline.count] + elapsed
    mass = 0.0
    for panel in range(start.count):
        young = start.edges[panel] + now
        if young >= rates.edges[rates.count]:
            break
        rest = min(cohorts.start_left, cohorts.start_tails[panel])
        weights = cohorts.rate_tails[locate(rates.edges, rates.count, young)]
        if is_negligible(cohorts, weights, rest, timeline.tolerance):
            mass += rest
            break
        slack = 2.0 if share_of_sums(cohorts, weights, rest) < _MINOR else 1.0
        mass += _add_source(
            cohorts, timeline, -1 - panel, elapsed, young, start.edges[panel + 1] + now, slack
        )
    cohorts.start_seen = min(mass, cohorts.start_left)


@compiled
def add_atoms(cohorts: Cohorts, timeline: Timeline, elapsed: float, looked: float) -> None:
    rates = cohorts.rates
    for atom in range(cohorts.atom_count - 1, -1, -1):
        before = timeline.times[timeline.count] - cohorts.atoms[atom, 0]
        if before + looked >= rates.edges[rates.count]:
            break
        panel, ages = locate(rates.edges, rates.count, before + looked), spread(before + elapsed)
        exponent = log_survival(cohorts, panel, -1, ages, 0.0)
        if cohorts.is_live:
            exponent = exponent - fresh_exposure(cohorts, timeline, elapsed, ages)
        masses = where(LANE == 0, exp(exponent) * cohorts.atoms[atom, 1], 0.0)
        _add_masses(cohorts, timeline, panel, elapsed, ages, masses, masses[0], False)
