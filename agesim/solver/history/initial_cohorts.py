"""What those who were there at t = 0 add to the measures:

    z = ∫ weight(a) · density at t = 0 · exp(−hazard met since) da

The start is cut into pieces that a Gauss rule can follow: no polynomial in the product changes its panel
within one, and the exponent falls only so far.
"""

import math
from typing import NamedTuple

from agesim.ages.kernels import store_tails
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, sum_of
from agesim.numerics.lanes import exp, smallest
from agesim.numerics.panels import Panels, end_of, on_panel, panel_at
from agesim.numerics.polynomials import GAUSS_NODES, GAUSS_WEIGHTS, TERMS, value_at
from agesim.solver.history.sources import Born, CohortSource, density_at_birth, log_survival_since_start
from agesim.solver.history.state import NEGLIGIBLE, History, is_negligible, share_of_sums
from agesim.solver.history.timeline import Timeline, step_start

_FEW_LEFT, _UNDERFLOW, _OVERFLOW = -30.0, -745.0, 700.0  # logarithms of survival
_BEYOND_NODES = 0.05  # a piece reaches less than this share of their span beyond its outer nodes
_MINOR = 1e-3  # so small a share of the sums can do with rules twice as wide
_NARROWEST = 1e-14  # of a piece's age; rounding leaves no narrower one
_STRETCH = 0.999  # a piece may be this much too wide, rather than be cut in two by rounding
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.0625, 4.0  # by which one piece's width sets the next
_LEVEL = 0.2  # an exponent that falls by less than this share of what it may says nothing of the width


class Cursor(NamedTuple):
    """The panels of the rates in which a cohort lies."""

    now: int
    first: int  # at t = 0


class Piece(NamedTuple):
    panel: int  # of the start
    cursor: Cursor
    age: float
    width: float
    steepest: float  # how far the exponent may fall
    can_shrink: bool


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


@compiled
def add_initial_cohorts(history: History, timeline: Timeline, elapsed: float) -> None:
    rates, initial, now, mass = history.fitted.rates, history.initial, step_start(timeline) + elapsed, 0.0
    for panel in range(initial.count):
        young = initial.edges[panel] + now
        if young >= end_of(rates):
            break
        rest = min(history.initial_left, history.initial_tails[panel] * history.initial_kept)
        share = share_of_sums(history, history.fitted.rate_tails[panel_at(rates, young)], rest)
        if share <= NEGLIGIBLE * timeline.tolerance:
            mass += rest
            break
        mass += _add_panel(history, timeline, panel, elapsed, 2.0 if share < _MINOR else 1.0)
    history.initial_seen = min(mass, history.initial_left)


@compiled
def _add_panel(history: History, timeline: Timeline, panel: int, elapsed: float, slack: float) -> float:
    """Sum over a panel of the start, and return a bound on the mass.

    With a slack of 1 a piece spans half a panel at most, since the rule meets a product of polynomials.
    """
    rates, edges, now = history.fitted.rates, history.initial.edges, step_start(timeline) + elapsed
    age, old = edges[panel] + now, min(edges[panel + 1] + now, end_of(rates))
    cursor, whole = Cursor(panel_at(rates, age), panel_at(rates, edges[panel])), old - age
    proposed, mass = math.inf, 0.0
    while age < old:
        cursor = _moved_on(rates, cursor, now, age)
        stop = min(old, rates.edges[cursor.first + 1] + now, rates.edges[cursor.now + 1])
        span = min(whole, rates.edges[cursor.now + 1] - rates.edges[cursor.now])
        widest = max(min(proposed, 0.5 * slack * span), _NARROWEST * stop)
        width = (stop - age) / max(math.ceil(_STRETCH * (stop - age) / widest), 1)
        piece = Piece(panel, cursor, age, width, slack * history.steepest, width > 2.0 * _NARROWEST * stop)
        attempt = _add_piece(history, timeline, piece, elapsed)
        proposed, mass = width * attempt.factor, mass + attempt.mass
        if attempt.is_done:
            age, proposed = (age + width, proposed) if width < stop - age else (stop, max(proposed, widest))
    return mass


@compiled
def _moved_on(rates: Panels, cursor: Cursor, now: float, age: float) -> Cursor:
    panel, first = cursor
    while rates.edges[panel + 1] <= age:
        panel += 1
    while rates.edges[first + 1] + now <= age:
        first += 1
    return Cursor(panel, first)


@compiled
def _add_piece(history: History, timeline: Timeline, piece: Piece, elapsed: float) -> Attempt:
    rates, cursor, ages = history.fitted.rates, piece.cursor, piece.age + piece.width * GAUSS_NODES
    exponent = log_survival_since_start(rates, cursor.now, cursor.first, ages, step_start(timeline) + elapsed)
    fall = largest(exponent) - smallest(exponent)
    bound = history.initial.bounds[piece.panel, 0] * history.initial_kept
    if not (fall <= piece.steepest and exponent[0] > _FEW_LEFT):  # too few may be left to matter
        top = (1.0 + _BEYOND_NODES) * largest(exponent) - _BEYOND_NODES * smallest(exponent)
        most = piece.width * bound * math.exp(min(top, _OVERFLOW))
        weights = history.fitted.rate_tails[cursor.now]
        if top < _UNDERFLOW or is_negligible(history, weights, most, timeline.tolerance):
            return Attempt(True, most, _MOST_FACTOR)
    is_level = fall < _LEVEL * piece.steepest
    factor = _MOST_FACTOR if is_level else max(_LEAST_FACTOR, _SAFETY * piece.steepest / fall)
    if piece.can_shrink and fall > piece.steepest:
        return Attempt(False, 0.0, factor)
    masses, source = exp(exponent) * (piece.width * GAUSS_WEIGHTS), CohortSource(Born.INITIALLY, piece.panel)
    size = bound * sum_of(masses)
    masses = masses * density_at_birth(history, timeline, source, 0, elapsed, ages)
    _add_cohorts(history, cursor.now, ages, masses, size)
    return Attempt(True, sum_of(abs(masses)), factor)


@compiled
def _add_cohorts(history: History, panel: int, ages: Lanes, masses: Lanes, size: float) -> None:
    """Their rounding is relative to the size."""
    rates = history.fitted.rates
    x, young, old = on_panel(rates, panel, ages), rates.edges[panel], rates.edges[panel + 1]
    span = min(old - young, ages[WIDTH - 1] - ages[0]) if ages[WIDTH - 1] > ages[0] else old - young
    size *= 1.0 + 0.25 * ages[0] / span  # on a short span, the rounding of ages shows
    for k in range(len(history.sums)):
        history.sums[k] = history.sums[k] + value_at(rates.coefficients[panel, k + 1], x) * masses
        history.sum_sizes[k] += rates.bounds[panel, k + 1] * size
