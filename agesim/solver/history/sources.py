"""Where cohorts come from: the initial data, or the inflow of a step. And their fixed survival since.

Survival is carried by its logarithm. Dividing by it would fail for an initial cohort that is older
than anyone could normally get.
"""

from enum import IntEnum
from typing import NamedTuple

from agesim.ages.kernels import cumulative_hazard
from agesim.native.jit import compiled
from agesim.native.vectors import Lanes
from agesim.numerics.panels import Panels, on_panel
from agesim.numerics.polynomials import slope_between, value_at
from agesim.solver.history.state import History
from agesim.solver.history.timeline import Timeline, row_at, step_start

_CANCELS = 32.0  # a difference of larger cumulative hazards would lose digits


class Born(IntEnum):
    INITIALLY = 0
    IN_PAST_STEP = 1
    IN_CURRENT_STEP = 2


class CohortSource(NamedTuple):
    born: Born
    number: int  # of the initial data's panel, or of the step


@compiled
def density_at_birth(
    history: History, timeline: Timeline, source: CohortSource, member: int, elapsed: float, ages: Lanes
) -> Lanes:
    """Or at t = 0; less what events took since. The current step's is not known yet.

    The initial density is still to be multiplied by the member's share of it.
    """
    times, k = timeline.times, source.number
    if source.born == Born.INITIALLY:
        x = on_panel(history.initial, k, ages - (step_start(timeline) + elapsed))
        return value_at(history.initial.coefficients[k, 0], x) * history.initial_kept
    theta = (((step_start(timeline) - times[k]) + elapsed) - ages) / (times[k + 1] - times[k])
    return row_at(timeline.rows[k, history.inflows[member]], theta) * float(history.kept[k, member])


@compiled
def density_bound(history: History, source: CohortSource, member: int) -> float:
    if source.born == Born.INITIALLY:
        return float(history.initial.bounds[source.number, 0]) * history.initial_kept
    return float(history.inflow_sizes[source.number, member]) if source.born == Born.IN_PAST_STEP else 1.0


@compiled
def log_survival(rates: Panels, panel: int, ages: Lanes) -> Lanes:
    return -value_at(cumulative_hazard(rates, panel), on_panel(rates, panel, ages))


@compiled
def log_survival_since_start(rates: Panels, panel: int, first_panel: int, ages: Lanes, now: float) -> Lanes:
    """Of initial cohorts, whose ages lay in `first_panel` at t = 0."""
    hazard, x = cumulative_hazard(rates, panel), on_panel(rates, panel, ages)
    then = on_panel(rates, first_panel, ages - now)
    if first_panel == panel and hazard[0] > _CANCELS:
        scale: float = 2.0 / (rates.edges[panel + 1] - rates.edges[panel])
        return slope_between(hazard, then, x) * (-now * scale)
    return value_at(cumulative_hazard(rates, first_panel), then) - value_at(hazard, x)
