"""The density at one age, such as the outflow at the end of a fixed stay."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import spread
from agesim.numerics.polynomials import locate
from agesim.solver.history.cohorts import log_survival, newborn
from agesim.solver.history.cumulative_hazard import fresh_exposure, kept_exposure
from agesim.solver.radau.state import PAST, SIZE, Cohorts, Timeline
from agesim.solver.radau.tableau import LEFT, row_size


@compiled
def read_tap(
    cohorts: Cohorts, timeline: Timeline, tap: int, stage: int, elapsed: float, looked: float
) -> None:
    """Fill in its terms at one stage."""
    rates, start, began = cohorts.rates, cohorts.start, timeline.times[timeline.count]
    terms, age = cohorts.term_cells[len(cohorts.sums) + tap], cohorts.tap_ages[tap]
    for j in range(len(terms)):
        terms[j, stage] = 0.0
    birth, ages, origin = (began - age) + looked, spread(age), -1
    if not 0.0 <= age <= rates.edges[rates.count] or birth < -start.edges[start.count]:
        return
    source = timeline.count if looked >= age else locate(timeline.times, timeline.count, birth)
    if birth < 0.0:
        source = -1 - locate(start.edges, start.count, -birth)
        origin = locate(rates.edges, rates.count, -birth)
    exponent = spread(0.0)
    if age > 0.0:
        exponent = log_survival(cohorts, locate(rates.edges, rates.count, age), origin, ages, began + elapsed)
    if cohorts.is_live:
        exponent = exponent - kept_exposure(cohorts.live.exposure, spread((began - age) + elapsed))
        exponent = exponent - fresh_exposure(cohorts, timeline, elapsed, ages)
    gain = cohorts.tap_weights[tap] * math.exp(exponent[0])
    if source == timeline.count:
        theta = (elapsed - age) / timeline.width if timeline.width > 0.0 else 1.0
        terms[LEFT, stage], term = gain, gain * theta
        for j in range(LEFT):
            terms[j, stage], term = term, term * (2.0 * theta - 1.0)
    else:
        terms[PAST, stage] = gain * newborn(cohorts, timeline, source, elapsed, ages)[0]
        row = timeline.rows[max(source, 0), cohorts.inflow]
        size = start.bounds[-1 - source, 0] if source < 0 else row_size(row)
        terms[SIZE, stage] = abs(gain) * size
