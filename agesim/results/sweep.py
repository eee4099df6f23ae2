"""A sweep as a result. Its arrays are read from the journal piece by piece, so none need fit in memory."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from agesim.errors import Problem
from agesim.numerics.aliases import Array
from agesim.results.groups import GroupAxes
from agesim.results.result import Result, tree_of
from agesim.results.tidy import csv_text
from agesim.results.tree import Attribute, Group, Streamed, Variable, of_kind
from agesim.sweep.plan import OK, SweepLayout
from agesim.sweep.points import Shard

if TYPE_CHECKING:
    from agesim.sweep.journal import Journal

IDENTITY, SHARD = "sweep_identity", "sweep_shard"  # root attributes
_FLOAT = np.dtype(float)
_PIECE = 1 << 14  # points read at a time
_FAILURES_SHOWN = 3


class SweepResult(Result):
    """Each array has one axis for each grid, in their order; or, for a list of points, one axis."""

    @property
    def swept(self) -> dict[str, Array]:
        """The values along each axis of a grid, or the columns of a list of points."""
        return arrays_of_kind(self._tree.groups["sweep"], "parameter")

    @property
    def carried(self) -> dict[str, NDArray[Any]]:
        """The columns of a file of points that are no parameters: numbers, or text."""
        return arrays_of_kind(self._tree.groups["sweep"], "carried")

    @property
    def measures(self) -> dict[str, Array]:
        """NaN where a point failed."""
        return arrays_of_kind(self._tree.groups["sweep"], "measure")

    @property
    def status(self) -> NDArray[np.object_]:
        """For each point "ok", or why it failed."""
        return status_of(self._tree.groups["sweep"]).values

    @property
    def time(self) -> Array:
        """The output times of `trajectories`; empty without them."""
        return trajectory_of(self._tree.groups["sweep"])["time"]

    @property
    def trajectories(self) -> dict[str, Array]:
        """Each compartment and output, with time and then its groups as the last axes."""
        return arrays_of_kind(trajectory_of(self._tree.groups["sweep"]), "series")

    def report(self) -> dict[str, Any]:
        sweep = self._tree.groups["sweep"]
        shape = status_of(sweep).data.shape
        return {
            "points": math.prod(shape),
            "failed": int(sweep.attributes["failed"]),
            "shape": list(shape),
            "swept": list(of_kind(sweep, "parameter")),
            "measures": list(of_kind(sweep, "measure")),
            "shard": self.attributes.get(SHARD),
            "warnings": self.warnings,
        }


def status_of(sweep: Group) -> Variable:
    return of_kind(sweep, "status")["status"]


def is_grid(sweep: Group) -> bool:
    return all(sweep.variables[axis].attributes.get("kind") == "parameter" for axis in status_of(sweep).axes)


def trajectory_of(sweep: Group) -> Group:
    return next(iter(sweep.groups.values()), Group(variables={"time": Variable(np.empty(0), ("time",), {})}))


def pieces(sweep: Group) -> Iterator[tuple[int, int]]:
    """Where to start and stop, to go through all points a few at a time."""
    count = math.prod(status_of(sweep).data.shape)
    return ((start, min(start + _PIECE, count)) for start in range(0, count, _PIECE))


def swept_values(sweep: Group, start: int, stop: int) -> dict[str, Array]:
    """The value of each swept parameter at each of some points."""
    status, parameters = status_of(sweep), of_kind(sweep, "parameter")
    if not is_grid(sweep):
        return {name: item.part(start, stop) for name, item in parameters.items()}
    positions = np.unravel_index(np.arange(start, stop), status.data.shape)
    return {name: item.values[at] for (name, item), at in zip(parameters.items(), positions, strict=True)}


def sweep_csv(sweep: Group) -> Iterator[str]:
    """The table that `export` gives, with only a few points in memory at a time."""
    axes = status_of(sweep).axes
    for start, stop in pieces(sweep):
        positions = np.unravel_index(np.arange(start, stop), status_of(sweep).data.shape)
        columns = {
            name: item.part(start, stop) if item.axes == axes else item.values[positions[axes.index(name)]]
            for name, item in sweep.variables.items()
        }
        piece = Group(variables={name: Variable(values, axes[:1], {}) for name, values in columns.items()})
        yield from islice(csv_text(piece), 1 if start else 0, None)  # one header


def failure_report(result: SweepResult) -> Problem | None:
    """How many points failed, and why the first few did."""
    counts = result.report()
    if not counts["failed"]:
        return None
    share = f"{counts['failed']:,} of {counts['points']:,}"
    examples = islice(_failures(tree_of(result).groups["sweep"]), _FAILURES_SHOWN)
    return Problem(f"{share} points failed and are NaN; /sweep/status says why", None, "\n  ".join(examples))


def _failures(sweep: Group) -> Iterator[str]:
    for start, stop in pieces(sweep):
        statuses = status_of(sweep).part(start, stop)
        for row in np.flatnonzero(statuses != OK).tolist():
            values = swept_values(sweep, start + row, start + row + 1)
            yield f"{', '.join(f'{name} = {at[0]:g}' for name, at in values.items())}: {statuses[row]}"


def stored_identity(result: Result) -> dict[str, str]:
    return dict(json.loads(str(result.attributes[IDENTITY])))


def arrays_of_kind(group: Group, kind: str) -> dict[str, Array]:
    return {name: item.values for name, item in of_kind(group, kind).items()}


def add_sweep(
    tree: Group,
    layout: SweepLayout,
    journal: "Journal",
    identity: Mapping[str, str],
    shard: Shard | None,
    conditions: Mapping[str, Attribute],
) -> None:
    """The journal must stay open while the tree is used. A shard is laid out as a list of points."""
    tree.attributes[IDENTITY] = json.dumps(identity)
    sweep = tree.add_group("sweep", **{**conditions, "failed": journal.work().failed})
    axes = _add_points(sweep, layout, shard)
    shape = tuple(sweep.variables[axis].data.shape[0] for axis in axes)
    numbers = (shard or Shard()).chunks(layout.chunk_count)

    def streamed(read: Callable[[range], NDArray[Any]], dtype: np.dtype[Any], *more: int) -> Streamed:
        size = layout.chunk_size * math.prod(more)

        def part(start: int, stop: int) -> NDArray[Any]:
            first = start // size
            chosen = numbers[first : -(-stop // size)]
            return read(chosen)[start - first * size : stop - first * size] if chosen else np.empty(0, dtype)

        return Streamed((*shape, *more), dtype, part)

    for field, name in enumerate(layout.measures):
        sweep.add(name, streamed(partial(journal.values, field), _FLOAT), axes, kind="measure")
    sweep.add("status", streamed(journal.statuses, np.dtype(object)), axes, kind="status")
    if layout.series:
        trajectory = sweep.add_group("trajectory")
        trajectory.variables.update({axis: sweep.variables[axis] for axis in axes})
        trajectory.add_axis("time", layout.time)
        by_group = GroupAxes(trajectory, layout.series)
        for field, (name, indices) in enumerate(layout.series.items(), len(layout.measures)):
            values = streamed(partial(journal.values, field), _FLOAT, *layout.shape_of(name))
            by_group.add(name, values, [*axes, "time"], indices, kind="series")
    for name, column in layout.points.carried.items():  # last, so that they take no name from the others
        sweep.add(name, column[layout.indices(shard or Shard(), 0, shape[0])], axes, kind="carried")
    if shard:
        tree.attributes[SHARD] = str(shard)
        whole = tree.add_group("shard", is_grid=int(layout.points.is_grid), chunk_size=layout.chunk_size)
        for name, values_of_all in layout.points.values.items():
            whole.add_axis(name, values_of_all)
        for name, column in layout.points.carried.items():
            whole.add_axis(name, column, kind="carried")


def _add_points(sweep: Group, layout: SweepLayout, shard: Shard | None) -> list[str]:
    """Returns the axes."""
    points = layout.points
    if points.is_grid and not shard:
        return [sweep.add_axis(name, values, kind="parameter") for name, values in points.values.items()]
    indices, shape = partial(layout.indices, shard or Shard()), (layout.points_in(shard or Shard()),)

    def column(name: str, start: int, stop: int) -> Array:
        return points.at(indices(start, stop))[name]

    axis = sweep.add_axis("point", Streamed(shape, np.dtype(np.int64), indices))
    for name in points.values:
        sweep.add(name, Streamed(shape, _FLOAT, partial(column, name)), [axis], kind="parameter")
    return [axis]


def hold_in_memory(tree: Group) -> None:
    """Frees the tree from its journal."""
    for _, group in tree.walk():
        for name, item in group.variables.items():
            if isinstance(item.data, Streamed):
                group.variables[name] = replace(item, data=item.values.copy())
