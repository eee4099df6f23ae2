"""Zeros of many independent functions of one variable, one per row."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from agesim.numerics.aliases import Array, Flags, Indices

_Pair = Array | Sequence[ArrayLike]
_MOST_ITERATIONS = 200
_OFF_THE_ENDS = 0.01  # the first secant keeps this share away from them, or it might gain nothing
_SPACING = 2e-16  # of floats, relative
_CLOSE = 2.0**-44  # relative; there are still enough floats between such points to cut in sixteen


def find_zeros(
    function: Callable[[Indices, Array], Array], ends: _Pair, values: _Pair, tolerance: Array | float
) -> Array:
    """Where each row's function changes sign between its ends; NaN if it fails.

    Inverse quadratic interpolation where three points allow it, and else bisection: Chandrupatla (1997),
    doi:10.1016/S0965-9978(96)00051-8.
    """
    new, far, at_new, at_far = (np.asarray(x, float) for x in (*ends, *values))
    zeros, rows = np.full(len(new), np.nan), np.arange(len(new))
    allowed = np.broadcast_to(tolerance, new.shape)
    share = np.nan_to_num(at_new / (at_new - at_far), nan=0.5).clip(_OFF_THE_ENDS, 1 - _OFF_THE_ENDS)
    for _ in range(_MOST_ITERATIONS):
        if not len(rows):
            break
        trial = new + share * (far - new)
        value = function(rows, trial)
        same = (value > 0) == (at_new > 0)
        old, at_old = np.where(same, new, far), np.where(same, at_new, at_far)
        far, at_far = np.where(same, far, new), np.where(same, at_far, at_new)
        new, at_new = trial, value
        xi, phi = (new - far) / (old - far), (at_new - at_far) / (at_old - at_far)
        smooth = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        share = at_new / (at_far - at_new) * at_old / (at_far - at_old)
        share += (old - new) / (far - new) * at_new / (at_old - at_new) * at_far / (at_old - at_far)
        share = np.where(smooth, share, 0.5)
        least = (allowed[rows] + _SPACING * np.abs(new)) / np.abs(far - new)
        done = (least > 0.5) | (smooth & (np.abs(share) < least)) | (value == 0)
        zeros[rows[done]] = np.where(value == 0, new, new + share * (far - new))[done]
        going = ~done & ~np.isnan(value)
        share = np.clip(share, least, 1 - least)
        rows, share, new, far, at_new, at_far = (x[going] for x in (rows, share, new, far, at_new, at_far))
    return zeros


def last_true(holds: Callable[[Array], Flags], high: float) -> tuple[float, float]:
    """Two close points between 0 and `high`, of which a condition holds at the first but not the second."""
    low = 0.0
    while high - low > _CLOSE * max(high, _CLOSE):
        points = np.linspace(low, high, 17)
        last = np.flatnonzero(np.append(True, holds(points[1:-1])))[-1]
        low, high = points[last : last + 2].tolist()
    return low, high


def one_zero(
    function: Callable[[float], float],
    ends: tuple[float, float],
    values: tuple[float, float],
    tolerance: float,
) -> float:
    def by_rows(_: object, points: Array) -> Array:
        return np.array([function(float(points[0]))])

    return float(find_zeros(by_rows, np.reshape(ends, (2, 1)), np.reshape(values, (2, 1)), tolerance)[0])
