"""Locates where roots cross the imaginary axis between two neighbouring equilibria of a branch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agesim.analysis.stability.spectrum import Spectrum
from agesim.numerics.zeros import one_zero

Path = Callable[[float], Spectrum]  # by the share of the way from one equilibrium to the next
_NARROWEST = 1e-3  # crossings closer together than this share are located one by one, as they lie
_SHARE_TOLERANCE, _BESIDE = 1e-11, 1e-10  # to which a crossing is located, and a share safely to one side
_CROSSES = 1e-4  # of its size at the ends: what is no nearer to zero at a crossing has jumped
_SPARE_ROOTS = 7  # so many more than are needed may be found


class Crossing(NamedTuple):
    share: float
    frequency: float | None  # zero for a real root; None if the roots jump across the axis


def crossings_on(path: Path, low: float = 0.0, high: float = 1.0) -> list[Crossing]:
    """As many as the counts of unstable roots at the two ends call for."""
    counts = sorted(path(end).unstable_count for end in (low, high))
    if counts[0] == counts[1]:
        return []
    if counts[1] - counts[0] > 2 and high - low > _NARROWEST:
        middle = (low + high) / 2
        return crossings_on(path, low, middle) + crossings_on(path, middle, high)
    if counts[1] - counts[0] == 1:
        return [_real_crossing(path, low, high)]
    found: list[Crossing] = []
    rank = counts[0]
    while rank < counts[1]:
        found.append(_ranked_crossing(path, low, high, rank))
        rank += 2 if found[-1].frequency else 1
    return found


def _zero(function: Callable[[float], float], low: float, high: float) -> float:
    """An end at which the function is zero but for rounding may have the wrong sign."""
    values = function(low), function(high)
    if values[0] * values[1] >= 0:
        return (low, high)[abs(values[1]) < abs(values[0])]
    return one_zero(function, (low, high), values, _SHARE_TOLERANCE)


def _real_crossing(path: Path, low: float, high: float) -> Crossing:
    usual = max(path(end).determinant_near_zero()[1] for end in (low, high))

    def determinant(share: float) -> float:
        sign, size = path(share).determinant_near_zero()
        return float(sign * np.exp(size - usual))

    share = _zero(determinant, low, high)
    return Crossing(share, 0.0 if abs(determinant(share)) < _CROSSES else None)


def _ranked_crossing(path: Path, low: float, high: float, rank: int) -> Crossing:
    """Follows the real part of the root that has `rank` others to its right."""

    def root(share: float) -> complex:
        roots, line = path(share).rightmost(rank + 1, rank + 1 + _SPARE_ROOTS)
        return complex(roots[rank]) if rank < len(roots) else complex(min(line, -path(share).pace), np.nan)

    share = _zero(lambda share: root(share).real, low, high)
    # Where the axis is the edge of the essential spectrum, the root exists on one side only.
    nearby = [root(share)]
    if np.isnan(nearby[0].imag):
        nearby += [root(min(max(share + offset, low), high)) for offset in (-_BESIDE, _BESIDE)]
    spread = abs(root(low).real - root(high).real)
    near = [item for item in nearby if abs(item.real) < _CROSSES * spread and not np.isnan(item.imag)]
    return Crossing(share, abs(near[0].imag) if near else None)
