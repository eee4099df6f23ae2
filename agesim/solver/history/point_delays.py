"""The density at one age, such as the outflow at the end of a fixed stay."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, spread, where
from agesim.numerics.panels import end_of, panel_at
from agesim.numerics.polynomials import locate
from agesim.solver.history.convolution import add_moments
from agesim.solver.history.sources import (
    Born,
    CohortSource,
    density_at_birth,
    density_bound,
    log_survival,
    log_survival_since_start,
)
from agesim.solver.history.state import History
from agesim.solver.history.timeline import LEFT, Timeline, step_start

_SOON, _SOON_IN_SLIVERS = 1 / 16, 2.0**31  # of the delay; but at most 1/256 of the run


@compiled
def read_delay(
    history: History, timeline: Timeline, delay: int, own: Lanes, elapsed: float, one_sided: float
) -> None:
    """Fill in its terms at one stage, whose lanes are `own`."""
    rates, initial, began = history.fitted.rates, history.initial, step_start(timeline)
    k, age = len(history.sums) + delay, history.fitted.delay_ages[delay]
    birth, ages, panel = (began - age) + one_sided, spread(age), panel_at(rates, age)
    if not 0.0 <= age <= end_of(rates) or birth < -end_of(initial):
        return
    if birth < 0.0:
        source = CohortSource(Born.INITIALLY, panel_at(initial, -birth))
        exponent = log_survival_since_start(rates, panel, panel_at(rates, -birth), ages, began + elapsed)
    else:
        born = Born.IN_CURRENT_STEP if one_sided >= age else Born.IN_PAST_STEP
        source = CohortSource(born, locate(timeline.times, timeline.count, birth))
        exponent = log_survival(rates, panel, ages) if age > 0.0 else spread(0.0)
    gain = history.fitted.delay_weights[delay] * math.exp(exponent[0])
    if source.born == Born.IN_CURRENT_STEP:
        theta = (elapsed - age) / timeline.width if timeline.width > 0.0 else 1.0
        add_moments(history.terms[k], where(own, gain, 0.0), spread(theta))
        return
    soon = _soon_after(timeline, birth, age)
    for member in range(len(history.inflows)):
        own_gain = gain * history.initial_shares[member] if birth < 0.0 else gain
        value = own_gain * density_at_birth(history, timeline, source, member, elapsed, ages)
        size = density_bound(history, source, member)
        if birth >= 0.0:
            size = max(size, abs(timeline.rows[soon, history.inflows[member], LEFT]))
        history.past[k, member] = where(own, value, history.past[k, member])
        history.sizes[k, member] = where(own, abs(own_gain) * size, history.sizes[k, member])


@compiled
def _soon_after(timeline: Timeline, birth: float, age: float) -> int:
    """What is lost in this step's rounding need not be followed: an onset may span hundreds of decades."""
    return locate(
        timeline.times, timeline.count, birth + min(_SOON * age, _SOON_IN_SLIVERS * timeline.sliver)
    )
