"""Carries the cohorts through a step under the fields that they cause, with as few true transports as may be.

Newton's method for the fields runs on rough transports, which the last true one corrects.
"""

import math

from agesim.native.jit import compiled
from agesim.solver.cohorts.corrections import (
    are_inputs_near,
    correct_densities,
    correct_sums,
    drop_anchor,
    find_bias,
)
from agesim.solver.cohorts.fields import (
    correct_fields,
    field_residual,
    find_responses,
    has_looser_fields,
    has_responses,
    smooth_guess,
)
from agesim.solver.cohorts.state import ClockState, Trouble
from agesim.solver.cohorts.transport import transport
from agesim.solver.history.timeline import Timeline

MOST_TRANSPORTS = 16
_SLOW, _HOPELESS = 0.15, 0.8  # rates of convergence; at the first the responses are renewed
_BEST_RATE, _MOST_ROUNDS = 1e-3, 12
_ROUGH_ERROR = 1e-6  # of its fields; a guess is improved no further
_AIM = 0.2  # of the residual that is allowed, since what is left looks like an error of the step


@compiled
def settle(clock: ClockState, timeline: Timeline, allowed: float) -> bool:
    """Leaves the sums and `spare`, with fields whose residual is at most so much."""
    mixing, last = clock.mixing, math.inf
    if mixing.is_guessed:
        if not (has_looser_fields(clock) or _improve_guess(clock, timeline)):
            return False
        smooth_guess(clock)
        mixing.is_guessed = 0
    # A gate would read what a correction leaves wrong, and without fields a true transport costs little more.
    may_correct = mixing.cells > 0 or clock.held_until == 0.0
    is_near = may_correct and clock.anchor.is_set != 0 and are_inputs_near(clock)
    is_corrected = is_near and find_bias(clock, timeline) and correct_sums(clock, timeline)
    if is_corrected and _finish_roughly(clock, timeline, field_residual(clock), allowed):
        return True
    for _ in range(MOST_TRANSPORTS):
        if clock.trouble != Trouble.NONE.value or not transport(clock, timeline, False):
            return False
        drop_anchor(clock)
        residual = field_residual(clock)
        if residual <= allowed and not clock.is_doubtful:
            return True
        if not (residual < last or clock.is_doubtful):
            return False
        if residual > allowed:
            last = residual
            if not find_bias(clock, timeline):
                return False
            if _finish_roughly(clock, timeline, residual, allowed) and not clock.is_doubtful:
                return True
    return False


@compiled
def _improve_guess(clock: ClockState, timeline: Timeline) -> bool:
    clock.sums.first_body = clock.sums.tallies
    first = field_residual(clock) if correct_sums(clock, timeline) else math.inf
    left = _iterate(clock, timeline, first, _ROUGH_ERROR, False)
    clock.sums.first_body = 0
    return left <= max(_ROUGH_ERROR, _SLOW * first) < math.inf


@compiled
def _finish_roughly(clock: ClockState, timeline: Timeline, residual: float, allowed: float) -> bool:
    left = _iterate(clock, timeline, residual, _AIM * allowed, True)
    return left <= allowed and correct_densities(clock, timeline)


@compiled
def _iterate(clock: ClockState, timeline: Timeline, residual: float, aim: float, is_checked: bool) -> float:
    """Returns the residual that is left; infinite after a failure."""
    mixing, is_renewed = clock.mixing, False
    for _ in range(_MOST_ROUNDS):
        if not aim < residual < math.inf:
            break
        if not is_renewed and clock.width > 0.0 and (not has_responses(clock) or mixing.rate > _SLOW):
            find_responses(clock, timeline)
            is_renewed, mixing.rate = True, _SLOW
        if not correct_fields(clock, residual):
            return math.inf
        if not is_checked and residual * mixing.rate <= aim:
            return residual * mixing.rate
        if not correct_sums(clock, timeline):
            return math.inf
        last, residual = residual, field_residual(clock)
        mixing.rate = max(residual / last, _BEST_RATE)
        if is_renewed and not mixing.rate < _HOPELESS:
            break
    return residual
