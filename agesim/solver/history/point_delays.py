"""The density at one age, such as the outflow at the end of a fixed stay."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import spread
from agesim.numerics.panels import end_of, panel_at
from agesim.numerics.polynomials import locate
from agesim.solver.history.cumulative_hazard import carried_hazard, hazard_in_step
from agesim.solver.history.sources import (
    Born,
    CohortSource,
    density_at_birth,
    density_bound,
    log_survival,
    log_survival_since_start,
)
from agesim.solver.history.state import PAST, SIZE, History
from agesim.solver.history.timeline import DEGREE, LEFT, Timeline, step_start

_SOON, _SOON_IN_SLIVERS = 1 / 16, 2.0**31  # of the delay; but at most 1/256 of the run


@compiled
def read_delay(
    history: History, timeline: Timeline, delay: int, stage: int, elapsed: float, one_sided: float
) -> None:
    """Fill in its terms at one stage."""
    rates, initial, began = history.fitted.rates, history.initial, step_start(timeline)
    terms, age = history.term_cells[len(history.sums) + delay], history.fitted.delay_ages[delay]
    for j in range(len(terms)):
        terms[j, stage] = 0.0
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
    exponent = exponent - carried_hazard(history.varying.carried, spread((began - age) + elapsed))
    exponent = exponent - hazard_in_step(history, timeline, elapsed, ages)
    gain = history.fitted.delay_weights[delay] * math.exp(exponent[0])
    if source.born == Born.IN_CURRENT_STEP:
        theta = (elapsed - age) / timeline.width if timeline.width > 0.0 else 1.0
        terms[LEFT, stage], term = gain, gain * theta
        for j in range(DEGREE):
            terms[j, stage], term = term, term * (2.0 * theta - 1.0)
    else:
        terms[PAST, stage] = gain * density_at_birth(history, timeline, source, elapsed, ages)[0]
        size = max(
            density_bound(history, timeline, source), _inflow_soon_after(history, timeline, birth, age)
        )
        terms[SIZE, stage] = abs(gain) * size


@compiled
def _inflow_soon_after(history: History, timeline: Timeline, birth: float, age: float) -> float:
    """What is lost in its rounding need not be followed: an onset may rise through hundreds of decades."""
    soon = birth + min(_SOON * age, _SOON_IN_SLIVERS * timeline.sliver)
    if birth < 0.0 or timeline.count == 0:
        return 0.0
    return float(abs(timeline.rows[locate(timeline.times, timeline.count, soon), history.inflow, LEFT]))
