"""Functions as polynomials on panels, and how well one panel's polynomial fits."""

import math

import numpy as np

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, Lanes, largest, sum_of
from agesim.native.views import Integers, Reals, Reals2, Reals3
from agesim.numerics.lanes import maximum, minimum, smallest
from agesim.numerics.polynomials import TERMS, locate, position, store_monomials, tail_of, to_legendre
from agesim.numerics.rounding import NOISE, TINY

_BESIDE_ZERO = 0.01  # a smaller value is measured against this much of its panel's largest
_SAFETY = 0.9  # aim below the tolerance, since a panel that fails is wasted
FASTEST_FADE = 0.03  # of a series, over two terms; a faster one may be chance
SHARPEST_CUT, _MOST_GROWTH, _EXACT_GROWTH = 0.125, 4.0, 64.0  # an error says little of far other widths


class Panels(Struct):
    """Several functions, the columns, on one partition."""

    count: int
    edges: Reals
    is_switch: Integers  # by edge
    coefficients: Reals3  # by panel and column
    means: Reals2
    bounds: Reals2

    @property
    def end(self) -> float:
        return float(self.edges[self.count])


def empty_panels(columns: int, room: int = 64) -> Panels:
    return Panels(
        edges=np.zeros(room + 1),
        is_switch=np.zeros(room + 1, np.int64),
        coefficients=np.zeros((room, columns, TERMS)),
        means=np.zeros((room, columns)),
        bounds=np.zeros((room, columns)),
    )


def enlarge_panels(panels: Panels) -> None:
    panels.enlarge("edges", "is_switch", "coefficients", "means", "bounds")


@compiled
def on_panel(panels: Panels, panel: int, points: Lanes) -> Lanes:
    return position(panels.edges[panel], panels.edges[panel + 1], points)


@compiled
def panel_at(panels: Panels, point: float) -> int:
    return locate(panels.edges, panels.count, point)


@compiled
def end_of(panels: Panels) -> float:
    return float(panels.edges[panels.count])


@compiled
def misfit(left: Lanes, right: Lanes, tolerance: float, noise: float) -> float:
    """The error of the interpolant over what is allowed. Near a zero, the size nearby counts."""
    top, bottom = largest(maximum(abs(left), abs(right))), smallest(minimum(abs(left), abs(right)))
    allowed = tolerance * max(bottom, _BESIDE_ZERO * top) + NOISE * top + noise + TINY
    return tail_of(to_legendre(left, right)[1]) / allowed


@compiled
def misses(left: Lanes, right: Lanes, tolerance: float, noise: float, fastest_fade: float) -> bool:
    """Less cautious: the terms that it lacks are below its last two, as those are below the two before."""
    error = misfit(left, right, tolerance, noise)
    if not error > 1.0:
        return False
    high = to_legendre(left, right)[1]
    decay = tail_of(high) / (float(abs(high[WIDTH - 4]) + abs(high[WIDTH - 3])) + TINY)
    return error * max(decay, fastest_fade) > 1.0


@compiled
def width_factor(error: float) -> float:
    """By how much to change a width, for a misfit of 1: the tail goes with the width's 14th power."""
    if not 0.0 < error < math.inf:
        return _EXACT_GROWTH if error == 0.0 else SHARPEST_CUT
    return max(SHARPEST_CUT, min(_MOST_GROWTH, _SAFETY * math.exp(-math.log(error) / (TERMS - 2))))


@compiled
def store_panel(panels: Panels, column: int, left: Lanes, right: Lanes) -> None:
    low, high = to_legendre(left, right)
    store_monomials(panels.coefficients[panels.count, column], low, high)
    panels.means[panels.count, column] = low[0]
    panels.bounds[panels.count, column] = sum_of(abs(low) + abs(high))
