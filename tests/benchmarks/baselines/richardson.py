"""The strong baseline: the trapezoid rule on several grids, extrapolated to step zero.

The grids divide the problem's unit into first, first + stride, ..., last steps. Work grows as the
square of the divisions, so such a sequence reaches a given order far sooner than halving the step.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from .attempt import Attempt, HeadCounts
from .problems import PROBLEMS

# (first, last, stride, digits), where kernel tails below 10^−digits are dropped. These were the fastest
# settings for errors from 1e-3 to 1e-11 in a search over all such sequences of 2 to 9 levels. They
# were chosen knowing the answer, which favours this baseline: it has no error control.
SETTINGS = {
    "sir-infection-age": [
        (2, 3, 1, 10), (1, 3, 1, 10), (2, 4, 1, 10), (1, 4, 1, 10), (2, 5, 1, 10), (1, 5, 1, 10),
        (3, 6, 1, 11), (2, 6, 1, 11), (1, 6, 1, 12),
    ],
    "sir-protection-phase": [
        (3, 4, 1, 15), (5, 6, 1, 15), (8, 10, 2, 15), (6, 8, 1, 15), (2, 6, 1, 15), (5, 8, 1, 15),
        (3, 7, 1, 15), (4, 8, 1, 15), (3, 8, 1, 15), (6, 10, 1, 15), (4, 9, 1, 15), (5, 10, 1, 15),
    ],
    "seir-latency-relapse": [
        (4, 10, 3, 15), (3, 7, 1, 15), (6, 12, 2, 15), (4, 12, 2, 15), (5, 9, 1, 6), (3, 9, 1, 15),
        (4, 10, 1, 15), (3, 10, 1, 15), (8, 13, 1, 15), (4, 11, 1, 15), (5, 12, 1, 15), (4, 18, 2, 15),
    ],
    "sveir-vaccination-age": [
        (9, 11, 1, 6), (9, 12, 1, 6), (5, 17, 3, 6), (5, 15, 2, 7), (6, 12, 1, 9), (7, 13, 1, 9),
        (6, 13, 1, 11), (5, 13, 1, 11), (7, 19, 2, 11), (5, 19, 2, 11), (6, 20, 2, 11), (8, 16, 1, 14),
        (10, 24, 2, 14),
    ],
    "tb-imperfect-treatment": [
        (1, 2, 1, 9), (2, 3, 1, 6), (1, 3, 1, 9), (2, 4, 1, 9), (1, 4, 1, 9), (2, 5, 1, 10),
        (1, 5, 1, 11), (1, 5, 1, 12),
    ],
    "gamma-durations": [
        (3, 5, 1, 9), (2, 5, 1, 9), (3, 6, 1, 9), (2, 6, 1, 9), (3, 7, 1, 9), (2, 7, 1, 12),
        (4, 8, 1, 12), (3, 8, 1, 12), (1, 8, 1, 12), (3, 9, 1, 14),
    ],
}  # fmt: skip


def extrapolation(name: str, divisions: Sequence[int], digits: int) -> Attempt:
    """The value at step zero of the polynomial in step² through the results on these grids."""
    problem = PROBLEMS[name]
    grids = [problem.grid(k, 10.0**-digits) for k in divisions]
    weights = np.array([prod(k * k / (k * k - j * j) for j in divisions if j != k) for k in divisions])

    def solve() -> HeadCounts:
        levels = np.array([problem.model.trapezoid(grid) for grid in grids])
        return dict(zip(problem.compartments, weights @ levels.swapaxes(0, 1), strict=True))

    return Attempt(f"steps {problem.unit}/({', '.join(map(str, divisions))}), tails 1e-{digits}", solve)


def attempts(name: str) -> list[Attempt]:
    return [
        extrapolation(name, range(first, last + 1, stride), digits)
        for first, last, stride, digits in SETTINGS[name]
    ]


def reference(name: str) -> HeadCounts:
    """Head counts at the sample times with a relative error below 1e-11.

    The steps run from 1/2 to 1/16. They are spread more widely than those of the timed attempts, so
    that the extrapolation does not amplify rounding errors.
    """
    unit = PROBLEMS[name].unit
    return extrapolation(name, [unit * k for k in (2, 3, 4, 6, 8, 12, 16)], digits=18).solve()
