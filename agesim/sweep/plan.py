"""A sweep as plain data: all that another process needs to compute any chunk of it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from agesim.errors import Problem
from agesim.numerics.aliases import Array
from agesim.scenario.cell_names import LabelledAxis, whole_name
from agesim.scenario.checked import Source
from agesim.scenario.parameters import Setting
from agesim.sweep.measures import Measure
from agesim.sweep.points import Indices, Shard, SweepPoints
from agesim.version import __version__

OK = "ok"  # the status of a point that did not fail
MISSING = "missing: "  # begins that of one which was never computed


@dataclass(frozen=True)
class SweepLayout:
    """What a sweep records. Its fields: the measures, by point, then the series, by point, time and group."""

    points: SweepPoints
    measures: tuple[str, ...]
    series: dict[str, tuple[LabelledAxis, ...]]  # empty without trajectories
    time: Array
    chunk_size: int

    @property
    def chunk_count(self) -> int:
        return -(-self.points.count // self.chunk_size)

    def span(self, chunk: int) -> range:
        return range(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.points.count))

    def shape_of(self, series: str) -> tuple[int, ...]:
        """At one point."""
        return len(self.time), *(len(axis.labels) for axis in self.series[series])

    def blank_fields(self, chunk: int) -> list[Array]:
        size = len(self.span(chunk))
        shapes = [(size,)] * len(self.measures) + [(size, *self.shape_of(name)) for name in self.series]
        return [np.full(shape, np.nan) for shape in shapes]

    def indices(self, shard: Shard, start: int, stop: int) -> Indices:
        """The numbers of a shard's points, from its `start`-th to before its `stop`-th."""
        turn, within = np.divmod(np.arange(start, stop), self.chunk_size)
        indices: Indices = (turn * shard.count + shard.number - 1) * self.chunk_size + within
        return indices

    def points_in(self, shard: Shard) -> int:
        chunks = shard.chunks(self.chunk_count)
        return (len(chunks) - 1) * self.chunk_size + len(self.span(chunks[-1])) if chunks else 0


@dataclass(frozen=True)
class Chunk:
    number: int
    fields: list[Array]  # all NaN for a point that failed
    reasons: dict[int, str] = field(default_factory=dict)  # by the point's place in the chunk
    warnings: tuple[Problem, ...] = ()
    seconds: float = 0.0


@dataclass(frozen=True)
class Plan:
    source: Source
    preset: str | None
    settings: dict[str, Setting]
    varying: frozenset[str]  # the parameters that are swept whole, and those derived from any
    measures: tuple[Measure, ...]
    tolerance: float | None
    at_time: float
    layout: SweepLayout
    warnings: tuple[Problem, ...]
    version: str = __version__

    @cached_property
    def identity(self) -> dict[str, str]:
        """A digest of each thing that the values depend on, under the name that messages give it."""
        points = self.layout.points
        parts: dict[str, object] = {
            "the scenario": self.source.text,
            "the scenario's tables": [
                (name, _digest(data)) for name, data in sorted(self.source.tables.items())
            ],
            "the preset": self.preset,
            "the values of --set": [  # the order matters only within one parameter
                (name, _digest(value.astype("<f8").tobytes()) if isinstance(value, np.ndarray) else value)
                for name, value in sorted(self.settings.items(), key=lambda item: whole_name(item[0]))
            ],
            "the grid or the list of points": (
                points.is_grid,
                [(name, _digest(values.astype("<f8").tobytes())) for name, values in points.values.items()],
            ),
            "the measures": self.layout.measures,
            "the choice of --trajectories": bool(self.layout.series),
            "the tolerance": self.tolerance,
            "the value of --at-time": self.at_time,
            "the version of agesim": self.version,
        }
        if points.carried:
            parts["the other columns of --points"] = [
                (name, x.tolist()) for name, x in points.carried.items()
            ]
        return {name: _digest(ascii(part).encode()) for name, part in parts.items()}

    def conditions(self) -> dict[str, float]:
        """What a result records beside its values."""
        return {"at_time": self.at_time} | ({"tolerance": self.tolerance} if self.tolerance else {})

    def lost(self, chunk: int) -> Chunk:
        """Stands in for a chunk that keeps killing its workers, until the sweep is resumed."""
        size = len(self.layout.span(chunk))
        where = "this point" if size == 1 else f"a chunk of {size} points that holds this one"
        reason = f"{MISSING}worker processes kept dying on {where}, perhaps for lack of memory"
        return Chunk(chunk, self.layout.blank_fields(chunk), dict.fromkeys(range(size), reason))


def differences(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    """The names of what differs between two identities."""
    return [name for name in {**one, **other} if one.get(name) != other.get(name)]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
