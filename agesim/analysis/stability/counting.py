"""Counts the roots right of a line by the argument principle, without finding any."""

from typing import NamedTuple

import numpy as np

from agesim.analysis.stability.block import Block
from agesim.numerics.aliases import Numbers

_MOST_ROUNDS, _MOST_PIECES = 40, 8  # of cutting, and from one stretch in one round
_CORNERS = np.array([1, 1 + 0.5j, 1 + 1j, 0.5 + 1j, 0.1 + 1j])  # first samples on the box, in radii
_LOWEST, _PER_E_FOLD = 1e-4, 1.7  # on the line they fall geometrically, to this share of `root_scale`
_NEAR_AXIS = 0.01  # of the slowest rate
_NEAR_A_ROOT = 8.0
_CLEAR = 1e-3  # of the distance to the nearest root, as the slopes of log det T show it


class Census(NamedTuple):
    number: float  # infinite if they are too many to count, or one lies on the line
    radius: float
    path: Numbers  # the samples, with the derivative of log det T at each
    slopes: Numbers

    def near_roots(self) -> Numbers:
        """The samples on the line that are close to a root, for their height; and how large a root may be."""
        is_on_line = self.path.real == self.path.real.min(initial=np.inf)
        near = self.path[is_on_line & (np.abs(self.slopes) * self.path.imag > _NEAR_A_ROOT)]
        return np.append(near, self.radius / 2 if 0 < self.number < np.inf else 0.0)

    def is_clear_within(self, distance: float) -> bool:
        """Whether no root lies so near to the line. One that did would have drawn samples to itself."""
        return len(self.path) > 0 and bool(np.abs(self.slopes).max() * distance < _CLEAR)


def root_scale(left: float, pace: float) -> float:
    """The size of the smallest roots that matter beside a line."""
    return min(pace, max(abs(left), _NEAR_AXIS * pace))


def census(block: Block, left: float, pace: float, most_samples: int) -> Census:
    """T(conj λ) = conj T(λ), so the phase is followed round the upper half of a box that holds them all.

    A stretch is cut until the logarithmic derivatives at its ends account for the change across it.
    A root near the stretch would make them differ by about 4 over its length.
    """
    nothing = np.zeros(0, complex)
    if block.known:
        number = int((block.known.roots.real > left).sum()) if left > block.known.trusted_to else np.inf
        return Census(number, 0.0, nothing, nothing)
    radius = block.radius(left, pace)
    if radius == np.inf:
        return Census(np.inf, radius, nothing, nothing)
    finest = _LOWEST * root_scale(left, pace)
    heights = np.geomspace(radius, finest, 2 + int(_PER_E_FOLD * np.log(radius / finest)))
    path = left + np.concatenate([radius * _CORNERS, 1j * heights, [0]])
    logs, slopes = block.logarithm(path)
    for _ in range(_MOST_ROUNDS):
        steps = np.diff(path)
        expected = steps * (slopes[1:] + slopes[:-1]) / 2
        defect = np.diff(logs) - expected
        defect -= 2j * np.pi * np.round(defect.imag / (2 * np.pi))
        speed = np.maximum(np.abs(slopes[1:]), np.abs(slopes[:-1])) / (2 + len(block.constant) / 2)
        excess = np.maximum(np.abs(steps) * np.maximum(np.abs(np.diff(slopes)), speed), 4 * np.abs(defect))
        if (excess <= 1).all():
            return Census(round((expected + defect).imag.sum() / np.pi), radius, path, slopes)
        if not np.isfinite(excess).all() or len(path) > most_samples:
            break
        cuts = np.where(excess > 1, np.ceil(excess).clip(max=_MOST_PIECES - 1), 0).astype(np.intp)
        stretch = np.repeat(np.arange(len(cuts)), cuts)
        share = (np.arange(len(stretch)) - (np.cumsum(cuts) - cuts)[stretch] + 1) / (cuts[stretch] + 1)
        added = path[stretch] + share * steps[stretch]
        path, logs, slopes = (
            np.insert(old, stretch + 1, new)
            for old, new in zip((path, logs, slopes), (added, *block.logarithm(added)), strict=True)
        )
    return Census(np.inf, radius, path, slopes)
