"""Kernels, K(a) = weight(a) exp(−H(a)), as polynomials on panels; and bounds on what lies beyond a panel."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, sum_of
from agesim.native.views import Reals, Reals2
from agesim.numerics.panels import Panels, misfit, store_panel, width_factor
from agesim.numerics.polynomials import NOISE, PANEL_NODES, exp, smallest, value_at
from agesim.solver.radau.state import Cohorts

_UNDERFLOW = 690.0  # a survival of exp(−690) is 1e-300
_NEGLIGIBLE = 1e-4  # of the tolerance
_FIRST_DECAY = 5.0  # about what one panel can follow


@compiled
def cumulative_hazard(rates: Panels, panel: int) -> Reals:
    coefficients: Reals = rates.coefficients[panel, len(rates.means[0]) - 1]
    return coefficients


@compiled
def share_of_sums(cohorts: Cohorts, bounds: Reals, mass: float) -> float:
    """The most that so much mass, with weights so bounded, could change any of the sums, relatively.

    What to drop is judged by this, never by the kernel alone: a dying epidemic's past is as large
    as its kernel is small.
    """
    share = 0.0
    for k in range(len(cohorts.sums)):
        share = max(share, bounds[k] * mass / (abs(sum_of(cohorts.sums[k])) + 1e-305))
    return share


@compiled
def is_negligible(cohorts: Cohorts, bounds: Reals, mass: float, tolerance: float) -> bool:
    return share_of_sums(cohorts, bounds, mass) <= _NEGLIGIBLE * tolerance


@compiled
def _store_tails(tails: Reals2, panels: Panels, first_column: int) -> None:
    for k in range(len(tails[0])):
        bound = 0.0
        for panel in range(panels.count - 1, -1, -1):
            tails[panel, k] = bound = max(bound, panels.bounds[panel, first_column + k])


@compiled
def prepare(cohorts: Cohorts, tolerance: float, end: float) -> bool:
    """Derive all else from the fitted rates and start. False if the kernels need more room."""
    _store_tails(cohorts.rate_tails, cohorts.rates, 1)
    start, mass = cohorts.start, 0.0
    for panel in range(start.count - 1, -1, -1):
        mass += abs(start.means[panel, 0]) * (start.edges[panel + 1] - start.edges[panel])
        cohorts.start_tails[panel] = mass
    cohorts.start_left, cohorts.start_kept = mass, 1.0
    cohorts.kernels.count, cohorts.kernels.edges[0] = 0, 0.0
    if cohorts.is_live:
        for k in range(len(cohorts.sums)):
            for panel in range(cohorts.rates.count if cohorts.live.has_weight[k] else 0):
                cohorts.rate_tails[panel, k] = 1e100  # unknown beforehand
    elif not _fit_kernels(cohorts, tolerance, end):
        return False
    _store_tails(cohorts.kernel_tails, cohorts.kernels, 0)
    return True


@compiled
def _fit_kernels(cohorts: Cohorts, tolerance: float, end: float) -> bool:
    rates, kernels = cohorts.rates, cohorts.kernels
    for panel in range(rates.count):
        left, stop = rates.edges[panel], rates.edges[panel + 1]
        wish = _FIRST_DECAY / (abs(rates.means[panel, 0]) + 1e-300)
        while left < stop:
            if kernels.count == len(kernels.means):
                return False
            width = (stop - left) / math.ceil((stop - left) / max(wish, 1e-13 * stop))
            right = left + width if width < stop - left else stop
            error, depth = _try_panel(cohorts, panel, left, right, tolerance)
            wish = width * (width_factor(error) if error < math.inf else 0.125)
            if error <= 1.0 or width <= 2e-13 * stop:
                kernels.count += 1
                kernels.edges[kernels.count] = left = right
                wish = max(wish, width)
                if depth > _UNDERFLOW or right > end:
                    return True
    return True


@compiled
def _try_panel(
    cohorts: Cohorts, panel: int, left: float, right: float, tolerance: float
) -> tuple[float, float]:
    """The misfit, and the cumulative hazard reached."""
    rates = cohorts.rates
    # Not by way of ages, whose rounding would show on a narrow panel.
    offset, scale = left - rates.edges[panel], 2.0 / (rates.edges[panel + 1] - rates.edges[panel])
    first = (offset + (right - left) * PANEL_NODES[0]) * scale - 1.0
    second = (offset + (right - left) * PANEL_NODES[1]) * scale - 1.0
    young, old = (
        value_at(cumulative_hazard(rates, panel), first),
        value_at(cumulative_hazard(rates, panel), second),
    )
    depth = largest(old)
    young, old = exp(-young), exp(-old)
    top = max(largest(young), largest(old))
    fall = (min(smallest(young), smallest(old)) + 1e-305) / (top + 1e-305)
    worst = 1e-3 / fall if fall < 1e-5 else 0.0
    for k in range(len(cohorts.sums)):
        weight = rates.coefficients[panel, k + 1]
        low, high = value_at(weight, first) * young, value_at(weight, second) * old
        noise = NOISE * rates.bounds[panel, k + 1] * top * (1.0 + abs(depth))
        worst = max(worst, misfit(low, high, tolerance * min(1.0, 100.0 * fall), noise))
        store_panel(cohorts.kernels, k, low, high)
    return worst, depth
