"""The parameter sets of a sweep, numbered from 0, and their division into chunks and shards."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agesim import limits
from agesim.errors import InputError
from agesim.numerics.aliases import Array
from agesim.scenario.findings import quoted

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class SweepPoints:
    """A grid has every combination of its values, the last parameter varying fastest. A list has rows."""

    values: dict[str, Array]
    is_grid: bool
    carried: dict[str, NDArray[Any]] = field(default_factory=dict)  # a list's columns that are no parameter

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(map(len, self.values.values()))
        return lengths if self.is_grid else lengths[:1]

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def at(self, indices: Indices) -> dict[str, Array]:
        positions = np.unravel_index(indices, self.shape) if self.is_grid else [indices] * len(self.values)
        return {name: values[at] for (name, values), at in zip(self.values.items(), positions, strict=True)}


@dataclass(frozen=True)
class Shard:
    """One of `count` parts of a sweep. Chunks are dealt in turn, so that a costly region is shared out."""

    number: int = 1
    count: int = 1

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def chunks(self, total: int) -> range:
        return range(self.number - 1, total, self.count)


def read_shard(text: str) -> Shard:
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not found:
        cause = "this is not of the form K/N"
    elif int(found[2]) > limits.SWEEP_SHARDS:
        cause = f"this passes the limit of {limits.SWEEP_SHARDS:,} shards"
    elif not 1 <= int(found[1]) <= int(found[2]):
        cause = "shards count from 1 to N"
    else:
        return Shard(int(found[1]), int(found[2]))
    raise InputError(f"--shard {quoted(text)}: {cause}", hint="The third of eight is --shard 3/8.")
