"""Tallies as polynomials in time, from integrals along the characteristics.

At one time, a density has a kink at each break, and often a thin layer behind it. Along a characteristic
that is cut at the breaks all is smooth. So a tally z is found from ∫ z(t) Lᵢ(t) dt for the Lagrange
polynomials of the stages, and from its value at the step's end: its Gauss–Radau projection.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, spread, sum_of, where
from agesim.native.views import LaneRows, constant_lanes, spread_table
from agesim.numerics.lanes import LANE, maximum, minimum, smallest
from agesim.numerics.polynomials import PANEL_NODES, TERMS, panel_mean
from agesim.numerics.rounding import NOISE, TINY
from agesim.solver.cohorts.legs import Leg, decay_of
from agesim.solver.cohorts.state import ClockState, StepSums
from agesim.solver.radau.tableau import NODES, STAGE_WEIGHTS, STAGES

_nodes, _weights = np.asarray(NODES), STAGE_WEIGHTS
_WEIGHTS = spread_table(_weights)
_TO_MEANS = constant_lanes(np.linalg.inv(chebyshev.chebvander(2 * _nodes - 1, STAGES - 1)) / _weights)
_LAST_LEGENDRE = constant_lanes(legendre.legval(2 * _nodes - 1, np.eye(STAGES)[-1]))
_TAILS = constant_lanes(
    np.linalg.inv(legendre.legvander(2 * np.ravel(PANEL_NODES) - 1, TERMS - 1))[[10, 11, 14, 15]].reshape(
        4, 2, WIDTH
    )
)
AT_END = 2  # where the values at the end begin in `of_parcel`


@compiled
def clear_sums(sums: StepSums) -> None:
    for row in range(len(sums.at_end)):
        sums.at_end[row] = spread(0.0)
        for i in range(STAGES):
            sums.by_stage[row, i] = sums.by_degree[row, i] = spread(0.0)
    for k in range(len(sums.sizes)):
        sums.sizes[k] = spread(0.0)
    sums.is_counting = 1


@compiled
def clear_parcel(sums: StepSums) -> None:
    for k in range(len(sums.sizes)):
        for part in range(2 * AT_END):
            sums.of_parcel[k, part] = spread(0.0)


@compiled
def _chebyshev(basis: LaneRows, theta: Lanes, weight: Lanes) -> None:
    """Weight times each polynomial."""
    x = 2.0 * theta - 1.0
    own, following = weight, weight * x
    for i in range(STAGES):
        basis[i], own, following = own, following, (x + x) * following - own


@compiled
def _load_body(clock: ClockState, k: int, stages: LaneRows) -> Lanes:
    """Returns its mean size."""
    machine, size = clock.tape.machine, spread(0.0)
    results = machine.scopes[0].results[len(clock.members)]
    for s in range(STAGES):
        stages[s] = machine.registers[results[k * STAGES + s]]
        size = size + abs(stages[s]) * _WEIGHTS[s]
    return size


@compiled
def body_error(clock: ClockState, leg: Leg, masses: Lanes) -> float:
    """What the leg may add to the error of any tally, relatively. NaN if a body is not a number."""
    sums, stages, worst = clock.sums, clock.work[0], 0.0
    # The rule is exact to degree 14, and on a short leg the step's polynomials have hardly any high terms.
    share = leg.span * clock.per_time
    steepness = 4.0 * (share * share) * (share * share)
    for k in range(sums.first_body, len(sums.sizes)):
        size = sum_of(_load_body(clock, k, stages) * masses * leg.span)
        if not size < math.inf:
            return math.nan
        if size > 0.0 and sums.scales[k] > 0.0:
            last, decay = decay_of(stages)
            fade = decay * decay if clock.is_at_rest else minimum(decay + steepness, spread(1.0))
            error = sum_of(last * decay * fade * masses * leg.span)
            whole = max(sums.scales[k] * (1.0 if clock.is_at_rest else clock.width), size)
            worst = max(worst, (error - NOISE * size - sums.noise[k] * largest(leg.span)) / (whole + TINY))
    return worst


@compiled
def add_leg(clock: ClockState, leg: Leg, masses: Lanes, half: int, is_last: bool) -> None:
    sums, mixing, stages, weights = clock.sums, clock.mixing, clock.work[0], masses * leg.span
    is_aligned = clock.is_at_rest != 0 or smallest(leg.span) == clock.width  # its stages are the step's
    for s in range(0 if is_aligned or not sums.is_counting else STAGES):
        _chebyshev(sums.basis[s], clock.thetas[s], weights * _WEIGHTS[s])
    for k in range(sums.first_body, len(sums.sizes)):
        size = _load_body(clock, k, stages)
        if sum_of(size) == 0.0:
            continue
        sums.of_parcel[k, half] = sums.of_parcel[k, half] + size * leg.span
        if is_last:
            sums.of_parcel[k, AT_END + half] = stages[STAGES - 1]
        if not sums.is_counting:
            continue
        sums.sizes[k] = sums.sizes[k] + size * (weights if clock.width > 0.0 else masses)
        row, rows = k, 1
        if k >= sums.tallies:
            panel = (k - sums.tallies) * (len(mixing.edges) - 1) + mixing.panels[leg.interval]
            row, rows = sums.tallies + panel * mixing.degrees, mixing.degrees
        for degree in range(rows):
            terms = clock.work[1] if degree else stages
            for s in range(STAGES if degree else 0):
                terms[s] = stages[s] * mixing.legendre[s, degree]
            _add_row(sums, row + degree, terms, weights, is_aligned)
            if is_last:
                sums.at_end[row + degree] = sums.at_end[row + degree] + masses * terms[STAGES - 1]


@compiled
def _add_row(sums: StepSums, row: int, terms: LaneRows, weights: Lanes, is_aligned: bool) -> None:
    if is_aligned:
        for s in range(STAGES):
            sums.by_stage[row, s] = sums.by_stage[row, s] + terms[s] * weights
        return
    for i in range(STAGES):
        total = sums.by_degree[row, i]
        for s in range(STAGES):
            total = total + sums.basis[s, i] * terms[s]
        sums.by_degree[row, i] = total


class Crossers(NamedTuple):
    """Eight cohorts at a gate."""

    theta: Lanes
    masses: Lanes
    at_end: Lanes  # the weights that give the value at the step's end
    half: int


@compiled
def add_crossers(clock: ClockState, tally: int, densities: Lanes, crossers: Crossers) -> None:
    sums, basis = clock.sums, clock.sums.basis[0]
    sums.of_parcel[tally, crossers.half] = sums.of_parcel[tally, crossers.half] + abs(densities)
    if not sums.is_counting:
        return
    _chebyshev(basis, spread(1.0) if clock.is_at_rest else crossers.theta, crossers.masses * densities)
    for i in range(STAGES):
        sums.by_degree[tally, i] = sums.by_degree[tally, i] + basis[i]
    sums.at_end[tally] = sums.at_end[tally] + crossers.at_end * densities
    sums.sizes[tally] = sums.sizes[tally] + abs(crossers.masses * densities)


@compiled
def parcel_error(clock: ClockState, width: float, blur: float) -> float:
    """What Gauss's rule over the parcel's births may add to the error of any tally, relatively."""
    sums, worst = clock.sums, 0.0
    for k in range(len(sums.sizes)):
        for part in range(0, 2 * AT_END, AT_END):
            left, right = sums.of_parcel[k, part], sums.of_parcel[k, part + 1]
            size = panel_mean(abs(left), abs(right))
            if size > 0.0 and sums.scales[k] > 0.0:
                before = _term(0, left, right) + _term(1, left, right)
                last = _term(2, left, right) + _term(3, left, right)
                error = last * min(last / (before + TINY), 1.0) ** 2 - NOISE * size
                error -= blur * (largest(maximum(left, right)) - smallest(minimum(left, right)))
                scale = max(sums.scales[k], sum_of(sums.sizes[k]) * clock.per_time)  # it may have grown
                whole = max(scale * (1.0 if part else clock.width), size * width)
                noise = sums.noise[k] * (1.0 if part else clock.width)
                worst = max(worst, (error * width - noise) / (whole + TINY))
    return worst


@compiled
def _term(k: int, left: Lanes, right: Lanes) -> float:
    return abs(sum_of(_TAILS[k, 0] * left + _TAILS[k, 1] * right))


@compiled
def project(clock: ClockState) -> None:
    """Into `found`."""
    project_shares(clock, spread(1.0))


@compiled
def project_shares(clock: ClockState, shares: Lanes) -> None:
    """With a factor for each of the eight cohorts that were followed side by side."""
    sums = clock.sums
    for row in range(len(sums.found)):
        means, whole = spread(0.0), sums.by_degree[row, 0]
        for i in range(STAGES):
            means = means + where(i == LANE, sum_of(shares * sums.by_stage[row, i]), 0.0)
            means = means + _TO_MEANS[i] * sum_of(shares * sums.by_degree[row, i])
            whole = whole + sums.by_stage[row, i] * _WEIGHTS[i]
        end = sum_of(shares * sums.at_end[row])
        if clock.is_at_rest or clock.width == 0.0:
            sums.found[row] = whole if clock.is_at_rest else spread(end)
        else:
            means = means * (1.0 / clock.width)
            sums.found[row] = means + _LAST_LEGENDRE * (end - means[STAGES - 1])
