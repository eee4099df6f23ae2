"""Eight doubles handled as one value: a Gauss rule's nodes, or a step's stages.

In compiled code `Lanes` is an LLVM vector, so vector instructions do not depend on the loop
vectoriser's mood. Without the JIT it is a NumPy array. Comparisons give 0 or 1 in each lane.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH = 8
Lanes = NDArray[Any]


def spread(value: float) -> Lanes:
    return np.full(WIDTH, value, dtype=float)


def where(condition: Lanes | bool, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return np.where(condition, then, otherwise).astype(float)


def sum_of(lanes: Lanes) -> float:
    return float(np.sum(lanes))


def largest(lanes: Lanes) -> float:
    """Unspecified if a lane is NaN: test `sum_of` for that."""
    return float(np.max(lanes))


def floor(lanes: Lanes) -> Lanes:
    return np.asarray(np.floor(lanes))


def sqrt(lanes: Lanes) -> Lanes:
    return np.asarray(np.sqrt(lanes))


def power_of_two(whole: Lanes) -> Lanes:
    """For whole numbers from -1022 to 1023."""
    return np.asarray(np.exp2(whole))
