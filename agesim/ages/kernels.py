"""Kernels as polynomials on panels, for convolution; and bounds on what lies beyond each panel."""

import math

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import largest
from agesim.native.views import Integers, LaneRows2, Reals, Reals2
from agesim.numerics.lanes import exp, smallest
from agesim.numerics.panels import Panels, misfit, store_panel, width_factor
from agesim.numerics.polynomials import PANEL_NODES, value_at
from agesim.numerics.rounding import LEAST, NOISE, TINY

_UNDERFLOW = 690.0  # a survival of exp(−690) is 1e-300
_FIRST_DECAY = 5.0  # about what one panel can follow
_NARROWEST = 1e-13  # of a panel's age; rounding leaves no narrower one
# A polynomial's error is relative to its top. So where survival falls below these, a panel is fitted
# tighter; is at its best; and is cut back toward that.
_STEEP, _BEST_FALL, _TOO_STEEP = 1e-2, 1e-3, 1e-5


class FittedKernels(Struct):
    """An aged compartment's functions of age, at one set of parameters."""

    rates: Panels  # see `Rates`; each integral's weight follows the hazard
    rate_tails: Reals2  # by panel and integral: a bound on the weight from there on
    kernels: Panels
    kernel_tails: Reals2
    has_kernels: int  # they are fitted when first needed
    weight_keys: Reals2  # with `weights`, a table that `convolution` fills
    weights: LaneRows2
    weight_misses: int
    is_signed: Integers  # by integral
    delay_ages: Reals
    delay_weights: Reals
    kinks: Reals  # the ages through which a discontinuity propagates
    sharp_kinks: Reals  # those that pass on a jump so sharply that a step must end there


@compiled
def cumulative_hazard(rates: Panels, panel: int) -> Reals:
    coefficients: Reals = rates.coefficients[panel, len(rates.means[0]) - 1]
    return coefficients


@compiled
def store_tails(tails: Reals2, panels: Panels, first_column: int) -> None:
    for k in range(len(tails[0])):
        bound = 0.0
        for panel in range(panels.count - 1, -1, -1):
            tails[panel, k] = bound = max(bound, panels.bounds[panel, first_column + k])


@compiled
def fit_kernels(fitted: FittedKernels, tolerance: float, end: float) -> bool:
    """Cut the rates' panels until the products fit, up to the age `end`. False if that needs more room."""
    rates, kernels = fitted.rates, fitted.kernels
    kernels.count, kernels.edges[0] = 0, 0.0
    for panel in range(rates.count):
        left, stop = rates.edges[panel], rates.edges[panel + 1]
        proposed = _FIRST_DECAY / (abs(rates.means[panel, 0]) + TINY)
        while left < stop:
            if kernels.count == len(kernels.means):
                return False
            width = (stop - left) / math.ceil((stop - left) / max(proposed, _NARROWEST * stop))
            right = left + width if width < stop - left else stop
            error, depth = _try_panel(fitted, panel, left, right, tolerance)
            proposed = width * width_factor(error)
            if error <= 1.0 or width <= 2.0 * _NARROWEST * stop:
                kernels.count += 1
                kernels.edges[kernels.count] = left = right
                proposed = max(proposed, width)
                if depth > _UNDERFLOW or right > end:
                    return True
    return True


@compiled
def _try_panel(
    fitted: FittedKernels, panel: int, left: float, right: float, tolerance: float
) -> tuple[float, float]:
    """The misfit, and the cumulative hazard reached."""
    rates, hazard = fitted.rates, cumulative_hazard(fitted.rates, panel)
    # Not by way of ages, whose rounding would show on a narrow panel.
    offset, scale = left - rates.edges[panel], 2.0 / (rates.edges[panel + 1] - rates.edges[panel])
    first = (offset + (right - left) * PANEL_NODES[0]) * scale - 1.0
    second = (offset + (right - left) * PANEL_NODES[1]) * scale - 1.0
    depth = largest(value_at(hazard, second))
    young, old = exp(-value_at(hazard, first)), exp(-value_at(hazard, second))
    top = max(largest(young), largest(old))
    fall = (min(smallest(young), smallest(old)) + LEAST) / (top + LEAST)
    worst = _BEST_FALL / fall if fall < _TOO_STEEP else 0.0
    for k in range(len(fitted.is_signed)):
        weight = rates.coefficients[panel, k + 1]
        low, high = value_at(weight, first) * young, value_at(weight, second) * old
        noise = NOISE * rates.bounds[panel, k + 1] * top * (1.0 + abs(depth))
        worst = max(worst, misfit(low, high, tolerance * min(1.0, fall * (1.0 / _STEEP)), noise))
        store_panel(fitted.kernels, k, low, high)
    return worst, depth
