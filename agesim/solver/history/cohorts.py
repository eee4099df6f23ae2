"""Sums over cohorts that no fixed kernel describes: initial ones, point masses, and all under varying rates.

    z = Σ over sources ∫ weight(a) · density at birth · exp(−hazard met since) da

A source is cut into pieces that a Gauss rule can follow: no polynomial in the product changes its panel
within one, and the exponent falls only so far.
"""

import math
from typing import NamedTuple

from agesim.ages.kernels import store_tails
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, sum_of, where
from agesim.numerics.interpreter import Interval
from agesim.numerics.lanes import LANE, exp, smallest
from agesim.numerics.panels import end_of, on_panel, panel_at
from agesim.numerics.polynomials import GAUSS_NODES, GAUSS_WEIGHTS, TERMS, value_at
from agesim.solver.history.convolution import add_moments
from agesim.solver.history.cumulative_hazard import hazard_in_step
from agesim.solver.history.sources import (
    Born,
    CohortSource,
    density_at_birth,
    density_bound,
    log_survival,
    log_survival_since_start,
)
from agesim.solver.history.state import NEGLIGIBLE, History, is_negligible, share_of_sums
from agesim.solver.history.timeline import Timeline, row_at, step_start
from agesim.solver.history.varying_rates import (
    WEIGHTING,
    WEIGHTS,
    add_signal_slopes,
    is_smooth,
    run_varying,
    until_switch,
    varying_result,
)

_FEW_LEFT, _UNDERFLOW, _OVERFLOW = -30.0, -745.0, 700.0  # logarithms of survival
_ABSURD = 30.0  # a cohort that grows so much: a wild iterate has made a rate negative
_BEYOND_NODES = 0.05  # a piece reaches less than this share of their span beyond its outer nodes
_MINOR = 1e-3  # so small a share of the sums can do with rules twice as wide
_NARROWEST = 1e-14  # of a piece's age; rounding leaves no narrower one
_STRETCH = 0.999  # a piece may be this much too wide, rather than be cut in two by rounding
_INSIDE = 1.0 - 1e-15  # a factor that keeps an age on its side of an edge
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.0625, 4.0  # by which one piece's width sets the next
_LEVEL = 0.2  # an exponent that falls by less than this share of what it may says nothing of the width
_ROUGH_FACTOR = 0.4  # after rates that mix age and signals have failed their probe


class Cursor(NamedTuple):
    """The panels in which a cohort lies."""

    rates: int  # at its present age
    first_rates: int  # at its age at t = 0, if it is an initial one
    carried: int  # by its time of birth, if it carries a cumulative varying hazard


class Piece(NamedTuple):
    source: CohortSource
    cursor: Cursor
    age: float
    width: float
    bound: float  # on the density at birth
    steepest: float  # how far the exponent may fall
    can_shrink: bool


class Cohorts(NamedTuple):
    """Eight at once."""

    ages: Lanes
    masses: Lanes
    size: float  # to which their rounding is relative
    is_current: bool  # born in the current step, so the masses still lack the inflow's factor


class Attempt(NamedTuple):
    is_done: bool  # or the piece was too wide
    mass: float  # a bound
    factor: float  # for the next width


@compiled
def begin_cohorts(history: History, timeline: Timeline) -> None:
    fitted, initial, mass = history.fitted, history.initial, 0.0
    # Eight nodes integrate an exponential that falls by f to within (f / 8)^16.
    history.steepest = WIDTH * math.exp(math.log(timeline.tolerance) / TERMS)
    for panel in range(initial.count - 1, -1, -1):
        mass += abs(initial.means[panel, 0]) * (initial.edges[panel + 1] - initial.edges[panel])
        history.initial_tails[panel] = mass
    history.initial_left = history.initial_seen = mass * history.initial_kept
    store_tails(fitted.rate_tails, fitted.rates, 1)
    for k in range(len(history.sums)):
        for panel in range(fitted.rates.count if history.varying.has_weight[k] else 0):
            fitted.rate_tails[panel, k] = 1e100  # unknown beforehand


@compiled
def add_point_masses(history: History, timeline: Timeline, elapsed: float, one_sided: float) -> None:
    rates = history.fitted.rates
    for k in range(history.point_mass_count - 1, -1, -1):
        before = step_start(timeline) - history.births[k]
        if before + one_sided >= end_of(rates):
            break
        panel, ages = panel_at(rates, before + one_sided), spread(before + elapsed)
        exponent = log_survival(rates, panel, ages) - hazard_in_step(history, timeline, elapsed, ages)
        masses = where(LANE == 0, exp(exponent) * history.masses[k, 0], 0.0)
        _add_cohorts(history, timeline, panel, elapsed, Cohorts(ages, masses, masses[0], False))


@compiled
def add_born_cohorts(history: History, timeline: Timeline, elapsed: float) -> None:
    """From the current step back, for as long as the rest matters."""
    rates, carried, times, young = history.fitted.rates, history.varying.carried, timeline.times, 0.0
    for step in range(timeline.count, -1, -1):
        if young >= end_of(rates):
            break
        if step < timeline.count and step % 4 == 3:  # the test costs about as much as a step's sum
            panel, least = panel_at(rates, young), carried.bounds[panel_at(carried, times[step + 1]), 0]
            rest = history.entered[step + 1, 0] * math.exp(
                log_survival(rates, panel, spread(young))[0] - least
            )
            if is_negligible(history, history.fitted.rate_tails[panel], rest, timeline.tolerance):
                break
        source = CohortSource(Born.IN_PAST_STEP if step < timeline.count else Born.IN_CURRENT_STEP, step)
        old = (step_start(timeline) - times[step]) + elapsed
        _add_source(history, timeline, source, elapsed, Interval(young, old), 1.0)
        young = old


@compiled
def add_initial_cohorts(history: History, timeline: Timeline, elapsed: float) -> None:
    rates, initial, now, mass = history.fitted.rates, history.initial, step_start(timeline) + elapsed, 0.0
    for panel in range(initial.count):
        young, old = initial.edges[panel] + now, initial.edges[panel + 1] + now
        if young >= end_of(rates):
            break
        rest = min(history.initial_left, history.initial_tails[panel] * history.initial_kept)
        share = share_of_sums(history, history.fitted.rate_tails[panel_at(rates, young)], rest)
        if share <= NEGLIGIBLE * timeline.tolerance:
            mass += rest
            break
        source, slack = CohortSource(Born.INITIALLY, panel), 2.0 if share < _MINOR else 1.0
        mass += _add_source(history, timeline, source, elapsed, Interval(young, old), slack)
    history.initial_seen = min(mass, history.initial_left)


@compiled
def _add_source(
    history: History, timeline: Timeline, source: CohortSource, elapsed: float, ages: Interval, slack: float
) -> float:
    """Sum over these ages, and return a bound on the mass.

    With a slack of 1 a piece spans half a panel at most, since the rule meets a product of polynomials.
    """
    rates, now = history.fitted.rates, step_start(timeline) + elapsed
    age, old, bound = ages.low, min(ages.high, end_of(rates)), density_bound(history, source, 0)
    source_width = old - age if source.born == Born.INITIALLY else math.inf
    cursor, proposed, mass = _first_cursor(history, source, now, age), math.inf, 0.0
    while age < old:
        cursor, stop = _next_edge(history, source, cursor, now, age, old)
        span = min(source_width, rates.edges[cursor.rates + 1] - rates.edges[cursor.rates])
        widest = max(min(proposed, 0.5 * slack * span), _NARROWEST * stop)
        width = (stop - age) / max(math.ceil(_STRETCH * (stop - age) / widest), 1)
        width = until_switch(history, timeline, elapsed, age, width)
        can_shrink = width > 2.0 * _NARROWEST * stop
        piece = Piece(source, cursor, age, width, bound, slack * history.steepest, can_shrink)
        attempt = _add_piece(history, timeline, piece, elapsed)
        proposed, mass = width * attempt.factor, mass + attempt.mass
        if attempt.is_done:
            age, proposed = (age + width, proposed) if width < stop - age else (stop, max(proposed, widest))
    return mass


@compiled
def _carries_hazard(history: History, source: CohortSource) -> bool:
    return history.varying.carried.count > 0 and source.born != Born.IN_CURRENT_STEP


@compiled
def _first_cursor(history: History, source: CohortSource, now: float, age: float) -> Cursor:
    rates = history.fitted.rates
    first = panel_at(rates, history.initial.edges[source.number]) if source.born == Born.INITIALLY else 0
    carried = panel_at(history.varying.carried, now - age) if _carries_hazard(history, source) else 0
    return Cursor(panel_at(rates, age), first, carried)


@compiled
def _next_edge(
    history: History, source: CohortSource, cursor: Cursor, now: float, age: float, stop: float
) -> tuple[Cursor, float]:
    """Move the cursor on to this age, and find the next age at which some panel ends."""
    edges, births, parts = history.fitted.rates.edges, history.varying.carried.edges, history.varying.parts
    panel, first, carried = cursor
    while edges[panel + 1] <= age:
        panel += 1
    if source.born == Born.INITIALLY:
        while edges[first + 1] + now <= age:
            first += 1
        stop = min(stop, edges[first + 1] + now)
    while carried > 0 and now - births[carried] <= age:
        carried -= 1
    if carried > 0:
        stop = min(stop, now - births[carried])
    if history.varying.part_count:
        stop = min(stop, parts.edges[panel_at(parts, age) + 1])
    return Cursor(panel, first, carried), min(stop, edges[panel + 1])


@compiled
def _add_piece(history: History, timeline: Timeline, piece: Piece, elapsed: float) -> Attempt:
    rates, carried, now = history.fitted.rates, history.varying.carried, step_start(timeline) + elapsed
    source, cursor, ages = piece.source, piece.cursor, piece.age + piece.width * GAUSS_NODES
    if source.born == Born.INITIALLY:
        exponent = log_survival_since_start(rates, cursor.rates, cursor.first_rates, ages, now)
    else:
        exponent = log_survival(rates, cursor.rates, ages)
    is_costly = _carries_hazard(history, source)
    if is_costly:
        x = on_panel(carried, cursor.carried, now - ages)
        exponent = exponent - value_at(carried.coefficients[cursor.carried, 0], x)
        skipped = _skip(history, piece, exponent, timeline.tolerance)
        if skipped.is_done:
            return skipped
    exponent = exponent - hazard_in_step(history, timeline, elapsed, ages)
    fall, is_mixed = largest(exponent) - smallest(exponent), history.varying.is_mixed
    if is_costly or not (fall <= piece.steepest and exponent[0] > _FEW_LEFT):
        skipped = _skip(history, piece, exponent, timeline.tolerance)
        if skipped.is_done:
            return skipped
    if largest(exponent) > _ABSURD:
        return Attempt(True, 0.0, _MOST_FACTOR)
    is_level = fall < _LEVEL * piece.steepest
    factor = _MOST_FACTOR if is_level else max(_LEAST_FACTOR, _SAFETY * piece.steepest / fall)
    if piece.can_shrink and fall > piece.steepest:
        return Attempt(False, 0.0, factor)
    if piece.can_shrink and is_mixed and not is_smooth(history, timeline, elapsed, piece.age, piece.width):
        return Attempt(False, 0.0, _ROUGH_FACTOR)
    masses, is_current = exp(exponent) * (piece.width * GAUSS_WEIGHTS), source.born == Born.IN_CURRENT_STEP
    size = piece.bound * sum_of(masses)
    masses = masses if is_current else masses * density_at_birth(history, timeline, source, 0, elapsed, ages)
    _add_cohorts(history, timeline, cursor.rates, elapsed, Cohorts(ages, masses, size, is_current))
    return Attempt(True, sum_of(abs(masses)), min(factor, 2.0) if is_mixed else factor)


@compiled
def _skip(history: History, piece: Piece, exponent: Lanes, tolerance: float) -> Attempt:
    """A piece is done without a sum if too few are left in it to matter."""
    top = (1.0 + _BEYOND_NODES) * largest(exponent) - _BEYOND_NODES * smallest(exponent)
    most = piece.width * piece.bound * math.exp(min(top, _OVERFLOW))
    weights = history.fitted.rate_tails[piece.cursor.rates]
    is_known = piece.source.born != Born.IN_CURRENT_STEP
    is_done = top < _UNDERFLOW or (is_known and is_negligible(history, weights, most, tolerance))
    return Attempt(is_done, most, _MOST_FACTOR)


@compiled
def _add_cohorts(history: History, timeline: Timeline, panel: int, elapsed: float, cohorts: Cohorts) -> None:
    ages, masses, size, is_current = cohorts
    rates, varying = history.fitted.rates, history.varying
    x, young, old = on_panel(rates, panel, ages), rates.edges[panel], rates.edges[panel + 1]
    span = min(old - young, ages[WIDTH - 1] - ages[0]) if ages[WIDTH - 1] > ages[0] else old - young
    size *= 1.0 + 0.25 * ages[0] / span  # on a short span, the rounding of ages shows
    theta, people = spread(1.0), masses
    if is_current:
        theta = (elapsed - ages) * (1.0 / timeline.width)
        people = masses * row_at(timeline.rows[timeline.count, history.inflows[0]], theta)
    if len(varying.signals):
        part = panel_at(varying.parts, min(max(ages[WIDTH // 2], young), old * _INSIDE))
        run_varying(varying, timeline, part, ages, spread(elapsed), WEIGHTING)
    for k in range(len(history.sums)):
        if varying.has_weight[k]:
            weights = varying_result(varying, WEIGHTS, k)
            bound = largest(abs(weights))
        else:
            weights, bound = value_at(rates.coefficients[panel, k + 1], x), rates.bounds[panel, k + 1]
        if is_current:
            add_moments(history.moments[k], weights * masses, theta)
        else:
            history.sums[k] = history.sums[k] + weights * masses
            history.sum_sizes[k] += bound * size
        add_signal_slopes(varying, k, people, weights)
