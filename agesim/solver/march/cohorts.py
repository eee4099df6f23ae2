"""Sums over cohorts whose survival is no fixed kernel: the start, point masses, and all of a live compartment.

Survival is carried by its logarithm. Dividing by it would fail for an initial cohort that is older
than anyone could normally get.
"""

import math

from agesim.solver.march.convolution import add_moments
from agesim.solver.march.exposure import fresh_exposure, kept_exposure, run_live
from agesim.solver.march.kernels import cumulative_hazard, is_negligible, on_panel
from agesim.solver.march.radau import LEFT, row_at
from agesim.solver.march.state import PAST, SIZE, Cohorts, Timeline
from agesim.solver.native.jit import compiled
from agesim.solver.native.lanes import Lanes, largest, spread, sum_of, where
from agesim.solver.polynomials import (
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    LANE,
    exp,
    locate,
    size_of,
    slope_between,
    smallest,
    value_at,
)

# A source of cohorts is a step, or for -1 - p the panel p of the start.


@compiled
def _log_survival(cohorts: Cohorts, panel: int, origin: int, ages: Lanes, now: float) -> Lanes:
    """Of the fixed hazard: since birth, or if `origin` is a panel, since t = 0."""
    rates = cohorts.rates
    x, hazard = on_panel(rates, panel, ages), cumulative_hazard(rates, panel)
    if origin < 0:
        return -value_at(hazard, x)
    then = on_panel(rates, origin, ages - now)
    if origin == panel:
        return slope_between(hazard, then, x) * float(
            -2.0 * now / (rates.edges[panel + 1] - rates.edges[panel])
        )
    return value_at(cumulative_hazard(rates, origin), then) - value_at(hazard, x)


@compiled
def _newborn(cohorts: Cohorts, timeline: Timeline, source: int, elapsed: float, ages: Lanes) -> Lanes:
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
    is_current: bool,
) -> None:
    """For cohorts of the current step the masses still lack the factor of the inflow."""
    rates, live = cohorts.rates, cohorts.live
    x, mass = on_panel(rates, panel, ages), sum_of(abs(masses))
    has_run = False
    for k in range(len(cohorts.sums)):
        if cohorts.is_live and live.weights[k] >= 0:
            if not has_run:
                run_live(cohorts, timeline, panel, x, spread(elapsed), 2)
            weights, has_run = live.machine.registers[live.weights[k]], True
            bound = largest(abs(weights))
        else:
            weights, bound = value_at(rates.coefficients[panel, k + 1], x), rates.bounds[panel, k + 1]
        if is_current:
            add_moments(cohorts.moments[k], weights * masses, (elapsed - ages) * (1.0 / timeline.width))
        else:
            cohorts.sums[k] = cohorts.sums[k] + weights * masses
            cohorts.sizes[k] += bound * mass


@compiled
def _add_source(
    cohorts: Cohorts, timeline: Timeline, source: int, elapsed: float, age: float, oldest: float
) -> float:
    """Sum from `age` to `oldest`, in pieces that a Gauss rule can follow. Returns a bound on the mass."""
    rates, exposure, start = cohorts.rates, cohorts.live.exposure, cohorts.start
    now, is_current = timeline.times[timeline.count] + elapsed, source == timeline.count
    is_exposed = cohorts.is_live and exposure.count > 0 and not is_current
    panel, oldest = locate(rates.edges, rates.count, age), min(oldest, rates.edges[rates.count])
    exposed = locate(exposure.edges, exposure.count, now - age) if is_exposed else 0
    origin, reach, bound = -1, math.inf, 1.0
    if source < 0:
        origin = locate(rates.edges, rates.count, start.edges[-1 - source])
        reach, bound = 0.5 * (oldest - age), size_of(start.coefficients[-1 - source, 0]) * cohorts.start_kept
    elif not is_current:
        bound = 2.0 * largest(abs(row_at(timeline.rows[source, cohorts.inflow], GAUSS_NODES)))
    steepest = 8.0 * math.sqrt(math.sqrt(math.sqrt(math.sqrt(timeline.tolerance))))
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
        longest = max(min(wish, reach, 0.5 * (rates.edges[panel + 1] - rates.edges[panel])), 1e-14 * stop)
        width = (stop - age) / max(math.ceil(0.999 * (stop - age) / longest), 1)
        ages = age + width * GAUSS_NODES
        exponent = _log_survival(cohorts, panel, origin, ages, now)
        if is_exposed:
            exponent = exponent - value_at(
                exposure.coefficients[exposed, 0], on_panel(exposure, exposed, now - ages)
            )
        most = width * bound * math.exp(min(1.05 * largest(exponent) - 0.05 * smallest(exponent), 700.0))
        if not is_current and is_negligible(cohorts, cohorts.rate_tails[panel], most, timeline.tolerance):
            mass, wish = mass + most, 4.0 * width
        else:
            if cohorts.is_live:
                exponent = exponent - fresh_exposure(cohorts, timeline, elapsed, ages)
            fall = largest(exponent) - smallest(exponent)
            wish = width * max(0.0625, min(4.0, 0.9 * steepest / (fall + 1e-9)))
            if (
                fall > steepest
                and width > 2e-14 * stop
                and 1.05 * largest(exponent) - 0.05 * smallest(exponent) > -745
            ):
                continue
            masses = exp(exponent) * (width * GAUSS_WEIGHTS)
            masses = masses if is_current else masses * _newborn(cohorts, timeline, source, elapsed, ages)
            _add_masses(cohorts, timeline, panel, elapsed, ages, masses, is_current)
            mass += sum_of(abs(masses))
        age, wish = (age + width, wish) if width < stop - age else (stop, max(wish, longest))
    return mass


@compiled
def add_live_steps(cohorts: Cohorts, timeline: Timeline, elapsed: float) -> None:
    times, young = timeline.times, 0.0
    for step in range(timeline.count, -1, -1):
        if young >= cohorts.rates.edges[cohorts.rates.count]:
            break
        old = (times[timeline.count] - times[step]) + elapsed
        _add_source(cohorts, timeline, step, elapsed, young, old)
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
        mass += _add_source(cohorts, timeline, -1 - panel, elapsed, young, start.edges[panel + 1] + now)
    cohorts.start_seen = min(mass, cohorts.start_left)


@compiled
def add_atoms(cohorts: Cohorts, timeline: Timeline, elapsed: float, looked: float) -> None:
    rates = cohorts.rates
    for atom in range(cohorts.atom_count - 1, -1, -1):
        before = timeline.times[timeline.count] - cohorts.atoms[atom, 0]
        if before + looked >= rates.edges[rates.count]:
            break
        panel, ages = locate(rates.edges, rates.count, before + looked), spread(before + elapsed)
        exponent = _log_survival(cohorts, panel, -1, ages, 0.0)
        if cohorts.is_live:
            exponent = exponent - fresh_exposure(cohorts, timeline, elapsed, ages)
        masses = where(LANE == 0, exp(exponent) * cohorts.atoms[atom, 1], 0.0)
        _add_masses(cohorts, timeline, panel, elapsed, ages, masses, False)


@compiled
def read_tap(
    cohorts: Cohorts, timeline: Timeline, tap: int, stage: int, elapsed: float, looked: float
) -> None:
    """Fill in the terms of a density at one age."""
    rates, start, began = cohorts.rates, cohorts.start, timeline.times[timeline.count]
    terms, age = cohorts.term_cells[len(cohorts.sums) + tap], cohorts.tap_ages[tap]
    for j in range(len(terms)):
        terms[j, stage] = 0.0
    birth, ages, origin = (began - age) + looked, spread(age), -1
    if not 0.0 <= age <= rates.edges[rates.count] or birth < -start.edges[start.count]:
        return
    source = timeline.count if looked >= age else locate(timeline.times, timeline.count, birth)
    if birth < 0.0:
        source, origin = (
            -1 - locate(start.edges, start.count, -birth),
            locate(rates.edges, rates.count, -birth),
        )
    exponent = spread(0.0)
    if age > 0.0:
        exponent = _log_survival(
            cohorts, locate(rates.edges, rates.count, age), origin, ages, began + elapsed
        )
    if cohorts.is_live:
        exponent = exponent - kept_exposure(cohorts.live.exposure, spread(birth))
        exponent = exponent - fresh_exposure(cohorts, timeline, elapsed, ages)
    gain = cohorts.tap_weights[tap] * math.exp(exponent[0])
    if source == timeline.count:
        theta = (elapsed - age) / timeline.width if timeline.width > 0.0 else 1.0
        terms[LEFT, stage], term = gain, gain * theta
        for j in range(LEFT):
            terms[j, stage], term = term, term * (2.0 * theta - 1.0)
    else:
        terms[PAST, stage] = gain * _newborn(cohorts, timeline, source, elapsed, ages)[0]
        row = timeline.rows[max(source, 0), cohorts.inflow]
        size = start.bounds[-1 - source, 0] if source < 0 else abs(row[LEFT]) + abs(row[0]) + abs(row[1])
        terms[SIZE, stage] = abs(gain) * size
