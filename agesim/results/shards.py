"""Joining the shards of a sweep into the result that one command would have given."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agesim.errors import InputError, Problem
from agesim.numerics.aliases import Array, Progress
from agesim.results.groups import stored_indices
from agesim.results.kinds import read_streamed
from agesim.results.result import tree_of
from agesim.results.store import unreadable
from agesim.results.sweep import (
    SHARD,
    SweepResult,
    add_sweep,
    arrays_of_kind,
    status_of,
    stored_identity,
    trajectory_of,
)
from agesim.results.tree import Group, Variable, of_kind
from agesim.scenario.findings import Findings, listed
from agesim.sweep.journal import Journal
from agesim.sweep.plan import OK, Chunk, SweepLayout, differences
from agesim.sweep.points import Shard, SweepPoints, read_shard

_VALUES_AT_ONCE = 1 << 18


class ShardFile(NamedTuple):
    path: Path
    shard: Shard
    identity: dict[str, str]
    scenario_name: str


def whole_set(paths: Sequence[Path]) -> list[ShardFile]:
    """The shards in order. One `InputError` names each that is missing, repeated or foreign."""
    files, problems = [], list[Problem]()
    for path in paths:
        try:
            files.append(_shard_file(path))
        except InputError as error:
            problems += error.problems
    by_number: dict[int, list[ShardFile]] = defaultdict(list)
    if files:
        # The sweep that most of the files belong to; of equals, the first.
        votes = Counter((str(file.identity), file.shard.count) for file in files)
        usual = max(files, key=lambda file: votes[str(file.identity), file.shard.count])
        for file in files:
            if changed := differences(usual.identity, file.identity):
                cause = f"it differs from {usual.path} in {listed(changed)}"
            elif file.shard.count != usual.shard.count:
                cause = f"it is shard {file.shard}, but {usual.path} is one of {usual.shard.count}"
            else:
                by_number[file.shard.number].append(file)
                continue
            problems.append(Problem(f"{file.path} is a foreign shard: {cause}"))
        problems = [*_gaps_and_repeats(by_number, usual.shard.count), *problems]
    findings = Findings()
    findings.add(*problems)
    findings.raise_errors()
    return [by_number[number][0] for number in sorted(by_number)]


def _shard_file(path: Path) -> ShardFile:
    if path.name.endswith((".unfinished", ".unfinished-wal")):
        raise InputError(f"{path} is an unfinished sweep", hint="Finish it with --resume.")
    result = read_streamed(path)
    try:
        shard = read_shard(str(result.attributes[SHARD]))
        return ShardFile(path, shard, stored_identity(result), str(result.attributes["name"]))
    except (KeyError, TypeError, ValueError, InputError):
        hint = "`agesim sweep --shard K/N` writes one."
        raise InputError(f"{path} is a result, but not a shard of a sweep", hint=hint) from None


def _gaps_and_repeats(by_number: dict[int, list[ShardFile]], count: int) -> Iterator[Problem]:
    if missing := [str(Shard(number, count)) for number in range(1, count + 1) if number not in by_number]:
        names = listed(missing, most=len(missing))
        message = f"shard {names} is missing" if len(missing) == 1 else f"shards {names} are missing"
        yield Problem(message, None, "Run the sweep with each missing --shard, and --resume if it was begun.")
    for files in by_number.values():
        if len(files) > 1:
            paths = " and ".join(str(file.path) for file in files)
            yield Problem(f"shard {files[0].shard} is repeated: {paths}")


def merge(files: Sequence[ShardFile], journal: Journal, progress: Progress) -> SweepResult:
    """The result reads from the journal, which must be empty."""
    warnings: dict[str, None] = {}
    for count, file in enumerate(files, 1):
        result = read_streamed(file.path)
        tree = tree_of(result)
        try:
            layout = _layout(tree)
            for chunk in _chunks(tree.groups["sweep"], layout, file.shard):
                journal.add(chunk)
        except (LookupError, ValueError):
            raise unreadable(file.path, "a part of it is missing or was changed") from None
        warnings.update(dict.fromkeys(result.warnings))
        progress(count / len(files))
    conditions = tree.groups.pop("sweep").attributes
    del tree.groups["shard"], tree.attributes[SHARD]
    tree.attributes["warnings"] = "\n".join(warnings)
    add_sweep(tree, layout, journal, files[0].identity, None, conditions)
    return SweepResult(tree)


def _layout(tree: Group) -> SweepLayout:
    whole, sweep = tree.groups["shard"], tree.groups["sweep"]
    swept = {name: item.values for name, item in whole.variables.items() if "kind" not in item.attributes}
    carried = arrays_of_kind(whole, "carried")
    points = SweepPoints(swept, bool(whole.attributes["is_grid"]), carried)
    trajectory = trajectory_of(sweep)
    measures = tuple(of_kind(sweep, "measure"))
    series = {name: stored_indices(trajectory, item) for name, item in of_kind(trajectory, "series").items()}
    return SweepLayout(points, measures, series, trajectory["time"], int(whole.attributes["chunk_size"]))


def _chunks(sweep: Group, layout: SweepLayout, shard: Shard) -> Iterator[Chunk]:
    status, count = status_of(sweep), layout.points_in(shard)
    fields = [*of_kind(sweep, "measure").values(), *of_kind(trajectory_of(sweep), "series").values()]
    if status.data.shape != (count,):
        raise ValueError("these are not as many as the shard's points")
    numbers, size = shard.chunks(layout.chunk_count), layout.chunk_size
    per_point = sum(math.prod(field.data.shape[1:]) for field in fields)
    at_once = max(1, _VALUES_AT_ONCE // (size * (per_point + 1)))
    for turn in range(0, len(numbers), at_once):
        start, stop = turn * size, min((turn + at_once) * size, count)
        if not np.array_equal(sweep.variables["point"].part(start, stop), layout.indices(shard, start, stop)):
            raise ValueError("these are not the shard's points")
        statuses, values = status.part(start, stop), [_rows(field, start, stop) for field in fields]
        for offset, number in enumerate(numbers[turn : turn + at_once]):
            rows = slice(offset * size, (offset + 1) * size)
            reasons = {row: text for row, text in enumerate(statuses[rows]) if text != OK}
            yield Chunk(number, [field[rows] for field in values], reasons)


def _rows(field: Variable, start: int, stop: int) -> Array:
    shape = field.data.shape[1:]
    return field.part(start * math.prod(shape), stop * math.prod(shape)).reshape(stop - start, *shape)
