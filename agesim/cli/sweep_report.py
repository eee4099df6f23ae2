"""What `sweep` and `merge` say when they are done."""

import math
from pathlib import Path

import numpy as np

from agesim.cli import terminal
from agesim.cli.formatting import table
from agesim.cli.job import Job
from agesim.cli.main import FAILED
from agesim.errors import InputError
from agesim.results.result import tree_of
from agesim.results.sweep import SweepResult, failure_report, pieces, sweep_csv, swept_values
from agesim.results.tree import Group, Variable, of_kind

_ROWS_SHOWN, _COLUMNS_SHOWN = 24, 9


def check_formats(job: Job, as_csv: bool) -> None:
    if as_csv and job.as_json:
        raise InputError("--csv cannot go with --json: each wants standard output for itself")


def report(job: Job, result: SweepResult, plot: Path | None, as_csv: bool) -> int:
    """Saves the result and prints it. Returns the exit status."""
    sweep = tree_of(result).groups["sweep"]
    job.deliver(result, plot, None if as_csv or job.as_json or job.quiet else _summary(result, sweep))
    if as_csv:
        terminal.show_data(sweep_csv(sweep))
    if failures := failure_report(result):
        terminal.complain(failures, "error")
    return FAILED if failures else 0


def _summary(result: SweepResult, sweep: Group) -> list[str]:
    """Every point of a small sweep; the range of each measure in a large one."""
    counts, measures = result.report(), of_kind(sweep, "measure")
    points, swept = counts["points"], counts["swept"]
    title = f"{result.attributes['name']}: {points:,} point{'s' * (points != 1)} over {', '.join(swept)}"
    if len(counts["shape"]) > 1:
        title += f" ({' × '.join(map(str, counts['shape']))})"
    if counts["shard"]:
        title += f", shard {counts['shard']}"
    if points > _ROWS_SHOWN or len(swept) + len(measures) > _COLUMNS_SHOWN:
        ranges = [(name, *_extremes(sweep, item)) for name, item in measures.items()]
        return [title, "", *table([("", "lowest", "highest"), *ranges])]
    columns = [*swept_values(sweep, 0, points).values(), *(x.part(0, points) for x in measures.values())]
    return [title, "", *table([(*swept, *measures), *zip(*columns, strict=True)])]


def _extremes(sweep: Group, measure: Variable) -> tuple[float, float]:
    lowest = highest = math.nan
    for start, stop in pieces(sweep):
        values = measure.part(start, stop)
        lowest, highest = np.fmin.reduce(values, initial=lowest), np.fmax.reduce(values, initial=highest)
    return lowest, highest
