"""The steps taken so far, with every variable a polynomial on each.

On a step, θ runs from 0 to 1. A variable is kept as a row:  p(θ) = left + θ Σ row[j] (2θ − 1)^j.
"""

import numpy as np

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of, where
from agesim.native.views import LaneRows, Reals, Reals3, load
from agesim.numerics.aliases import Array
from agesim.numerics.polynomials import TERMS, locate

DEGREE = WIDTH
LEFT, FLOOR = DEGREE, DEGREE + 1  # in a row; the floor is the absolute error that rounding allows
ROW = DEGREE + 2
TIME_RESOLUTION = 2.0**-42  # closer times, relatively, are one: sums of delays are no more exact
JUST_AFTER = 1 + TIME_RESOLUTION  # a factor that takes a time past a jump
_FIRST_SHORTEST = 2.0**-16  # of a sliver: near t = 0, floats allow steps this short


class Timeline(Struct):
    """Step `count` is being tried. A width of zero asks for the values at one time."""

    count: int
    times: Reals
    rows: Reals3  # by step and variable
    width: float
    ends_at_stop: int  # where something may jump
    begins_at_stop: int
    sliver: float  # the narrowest panel
    tolerance: float


@compiled
def step_start(timeline: Timeline) -> float:
    return float(timeline.times[timeline.count])


@compiled
def time_resolution(timeline: Timeline) -> float:
    return TIME_RESOLUTION * max(step_start(timeline) + timeline.width, timeline.sliver)


@compiled
def shortest_step(timeline: Timeline) -> float:
    return max(4.0 * TIME_RESOLUTION * step_start(timeline), _FIRST_SHORTEST * timeline.sliver)


@compiled
def row_at(row: Reals, theta: Lanes) -> Lanes:
    x = 2.0 * theta - 1.0
    square = x * x
    even, odd = spread(row[DEGREE - 2]), spread(row[DEGREE - 1])
    for k in range(DEGREE - 4, -1, -2):
        even = even * square + row[k]
        odd = odd * square + row[k + 1]
    return (even + odd * x) * theta + float(row[LEFT])


@compiled
def read_across_steps(
    timeline: Timeline, began: float, elapsed: Lanes, values: LaneRows, first: int, stop: int
) -> None:
    """These variables of a finished solve, at eight rising times."""
    times = timeline.times
    for step in range(locate(times, timeline.count, began), timeline.count):
        if times[step] > began + elapsed[WIDTH - 1]:
            break
        theta = (elapsed + (began - times[step])) / (times[step + 1] - times[step])
        for variable in range(first, stop):
            values[variable] = where(
                theta <= 0.0, values[variable], row_at(timeline.rows[step, variable], theta)
            )


@compiled
def row_size(row: Reals) -> float:
    """A bound on the polynomial, and the scale of its rounding error even where it vanishes."""
    return float(abs(row[LEFT])) + sum_of(abs(load(row, 0)))


def monomials_of(rows: Array) -> Array:
    """The polynomials as panels hold them, in x = 2θ − 1."""
    coefficients = np.zeros((*rows.shape[:-1], TERMS))
    coefficients[..., 0] = rows[..., LEFT]
    for shift in range(2):
        coefficients[..., shift : LEFT + shift] += rows[..., :LEFT] / 2
    return coefficients
