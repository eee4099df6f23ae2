"""Arrays as compiled code sees them: a pointer and a shape, with no reference count or negative index."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from agesim.native.vectors import WIDTH, Lanes


@dataclass(frozen=True)
class Contents:
    """What a record's array holds."""

    element: Any  # int, float, Lanes, a named tuple or a record
    dimensions: int


Reals = Annotated[NDArray[Any], Contents(float, 1)]
Reals2 = Annotated[NDArray[Any], Contents(float, 2)]
Reals3 = Annotated[NDArray[Any], Contents(float, 3)]
Integers = Annotated[NDArray[Any], Contents(int, 1)]
Integers2 = Annotated[NDArray[Any], Contents(int, 2)]
# The lanes are one more, last axis of the NumPy array.
LaneRows = Annotated[NDArray[Any], Contents(Lanes, 1)]
LaneRows2 = Annotated[NDArray[Any], Contents(Lanes, 2)]
Rows = NDArray[Any]  # annotated with the named tuple, of ints and floats, that is its row


def zero_lanes(*shape: int) -> NDArray[Any]:
    """With the lanes as one more axis. They begin on a cache line, or half of all loads would span two."""
    count = math.prod(shape) * WIDTH
    memory = np.zeros(count + WIDTH)
    skipped = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[skipped : skipped + count].reshape(*shape, WIDTH)


def store(row: NDArray[Any], offset: int, lanes: Lanes) -> None:
    row[offset : offset + WIDTH] = lanes


def load(row: NDArray[Any], offset: int) -> Lanes:
    return row[offset : offset + WIDTH].copy()


def prefetch(blocks: NDArray[Any], index: int) -> None:
    """Asks for a square block of lanes to be brought into the cache. The index may be out of range."""


class ConstantLanes(np.ndarray[Any, Any]):
    pass


def constant_lanes(values: Any) -> Lanes:
    """A module-level table whose last axis compiled code reads as lanes."""
    return np.ascontiguousarray(values, dtype=float).view(ConstantLanes)


def spread_table(values: Any) -> Lanes:
    """The same with each number in all lanes, for a matrix that acts on eight vectors at once."""
    return constant_lanes(np.repeat(np.asarray(values, float)[..., None], WIDTH, axis=-1))
