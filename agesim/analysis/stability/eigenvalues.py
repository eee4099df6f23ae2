"""The roots of a block without memory, which are eigenvalues.

Long chains of groups make a matrix far from normal, and rounding then scatters some eigenvalues widely. So
they are computed in two ways, and trusted only as far left as both agree.
"""

from typing import NamedTuple

import numpy as np

from agesim.numerics.aliases import Array, Numbers
from agesim.numerics.batched import solve

_SAME, _AGREE = 1e-7, 1e-9  # relative: closer ones are one multiple root; and how well the two ways agree
_ROUNDING = 1e-14  # of the fastest rate
_BALANCING_STEPS, _HALVINGS = 20, 10
_BALANCED = 1e-6  # of the sum of squares: a smaller gain ends it
_LOOSE = 1e-12  # of the largest weight; it makes the Laplacian regular


class Eigenvalues(NamedTuple):
    roots: Numbers
    trusted_to: float  # none is missing or wrong right of this real part


def eigenvalues(inertia: Array, constant: Array, pace: float) -> Eigenvalues | None:
    """Of λ·diag(inertia) + constant, where the inertia is 0 or 1. None if the rest is singular."""
    moving, rigid = np.flatnonzero(inertia), np.flatnonzero(inertia == 0)
    following = solve(constant[np.ix_(rigid, rigid)][None], constant[np.ix_(rigid, moving)][None])[0]
    matrix = constant[np.ix_(moving, rigid)] @ following - constant[np.ix_(moving, moving)]
    if not np.isfinite(matrix).all():
        return None
    found = _checked(matrix, pace)
    trusted = (found.roots.real > found.trusted_to).sum()
    if not len(matrix) or (trusted > len(matrix) / 2 and found.trusted_to < 0):
        return found
    return min(found, _checked(_balanced(matrix), pace), key=lambda item: item.trusted_to)


def _checked(matrix: Array, pace: float) -> Eigenvalues:
    noise = _ROUNDING * np.abs(matrix.diagonal()).max(initial=0.0)
    first, second = (_gathered(np.linalg.eigvals(x), pace, noise) for x in (matrix, matrix.T[::-1, ::-1] * 3))
    second = second / 3  # the factor changes every rounding
    agree = np.abs(first[:, None] - second) <= _AGREE * np.maximum(np.abs(second), pace) + noise
    doubtful = np.append(first[~agree.any(axis=1)], second[~agree.any(axis=0)])
    return Eigenvalues(first, float(doubtful.real.max(initial=-np.inf)))


def _gathered(roots: Numbers, pace: float, noise: float) -> Numbers:
    """Rounding splits a multiple root, but leaves the mean of its parts."""
    same = np.abs(roots[:, None] - roots) <= _SAME * np.maximum(np.abs(roots), _SAME * pace) + noise
    means = (same @ roots.astype(complex)) / same.sum(axis=1)
    return np.asarray(np.where(np.abs(means.imag) <= _SAME * np.abs(means) + noise, means.real, means))


def _balanced(matrix: Array) -> Array:
    """The diagonal similarity with the least sum of squares, by Newton's method in the logarithms.

    LAPACK's own balancing looks at one row at a time, so it leaves a steady drift along a chain as it is.
    """
    rest = matrix - np.diag(matrix.diagonal())
    for _ in range(_BALANCING_STEPS):
        weights = rest**2
        both = weights + weights.T
        laplacian = np.diag(both.sum(axis=1) * (1 + _LOOSE) + _LOOSE**2 * both.max()) - both
        step = solve(laplacian[None], (weights.sum(axis=1) - weights.sum(axis=0))[None, :, None] / 2)[0, :, 0]
        changes = ((step - step[:, None]) / 2**k for k in range(_HALVINGS))
        trials = (np.where(rest != 0, rest * np.exp(change), 0.0) for change in changes)
        better = next((x for x in trials if (x**2).sum() < (1 - _BALANCED) * weights.sum()), None)
        if better is None:
            break
        rest = better
    return rest + np.diag(matrix.diagonal())
