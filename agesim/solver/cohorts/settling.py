"""Solves for a step's fields by defect correction.

A rough transport costs a third of a true one. Newton's method runs on rough ones, shifted to agree with the
last true one, so that two true ones usually do. Stetter (1978), doi:10.1007/BF01432879.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import spread
from agesim.solver.cohorts.fields import correct_fields, field_residual, find_responses
from agesim.solver.cohorts.slopes import transport_roughly
from agesim.solver.cohorts.state import ClockState
from agesim.solver.history.timeline import Timeline

_SLOW, _HOPELESS = 0.1, 0.8  # rates of convergence; at the first the responses are renewed
_BEST_RATE, _MOST_ROUNDS = 1e-3, 12
_ROUGH_ERROR = 1e-5  # of its fields; a guess is improved no further
_AIM = 0.2  # of the residual that is allowed, since the last round is not checked


@compiled
def improve_guess(clock: ClockState, timeline: Timeline) -> bool:
    mixing = clock.mixing
    mixing.is_guessed = 0
    for k in range(len(mixing.bias)):
        mixing.bias[k] = spread(0.0)
    if not transport_roughly(clock, timeline, False):
        return False
    residual = field_residual(clock, True)
    return residual <= _ROUGH_ERROR or _settle(clock, timeline, residual, _ROUGH_ERROR)


@compiled
def mend_fields(clock: ClockState, timeline: Timeline, residual: float, allowed: float) -> bool:
    """After a true transport."""
    mixing = clock.mixing
    if residual * mixing.rate <= _AIM * allowed and mixing.responses_width == clock.width:
        mixing.rate = min(2.0 * mixing.rate, 1.0)  # it goes unchecked, and must not stay so for long
        return correct_fields(clock, residual)
    if not (residual < math.inf and transport_roughly(clock, timeline, False)):
        return False
    for k in range(len(mixing.bias)):
        mixing.bias[k] = mixing.moments[k] - clock.sums.found[clock.sums.tallies + k]
    return _settle(clock, timeline, residual, _AIM * allowed)


@compiled
def _settle(clock: ClockState, timeline: Timeline, residual: float, aim: float) -> bool:
    """False if that leaves the fields worse than they were."""
    mixing, first, is_renewed = clock.mixing, residual, False
    for _ in range(_MOST_ROUNDS):
        if not is_renewed and (mixing.responses_width != clock.width or mixing.rate > _SLOW):
            find_responses(clock, timeline)
            is_renewed, mixing.rate = True, _SLOW
        if not (residual < math.inf and correct_fields(clock, residual)):
            return False
        if residual * mixing.rate <= aim:
            return True
        if not transport_roughly(clock, timeline, False):
            return False
        last, residual = residual, field_residual(clock, True)
        mixing.rate = max(residual / last, _BEST_RATE)
        if residual <= _BEST_RATE * aim:  # nothing is left to correct, as where a field does not feed back
            return True
        if is_renewed and not mixing.rate < _HOPELESS:
            break
    return residual < _SLOW * first
