"""`agesim merge`."""

import glob
from pathlib import Path
from typing import Annotated

import typer

from agesim.cli import options
from agesim.cli.job import Job, check_destinations
from agesim.cli.options import argument
from agesim.cli.progress import progress_bar
from agesim.cli.sweep import Csv
from agesim.errors import InputError

ShardFiles = Annotated[list[Path], argument("SHARD...", "The files of all shards, in any order.")]


def command(
    context: typer.Context,
    paths: ShardFiles,
    as_csv: Csv = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    output: options.Output = None,
    force: options.Force = False,
) -> int:
    """Join the shards of a sweep into one result."""
    from agesim.cli.sweep_report import check_formats, report
    from agesim.results.destination import file_name
    from agesim.results.shards import merge, whole_set
    from agesim.sweep.journal import Journal
    from agesim.sweep.resuming import take_up

    paths = [match for path in paths for match in _matches(path)]
    files = whole_set(paths)
    output = output or file_name(files[0].scenario_name, "-sweep.h5")
    job = Job(context, paths[0], as_json=as_json, quiet=quiet, output=output, force=force)
    check_formats(job, as_csv)
    check_destinations(output, plot, force)
    if output.exists() and any(map(output.samefile, paths)):
        raise InputError(f"-o names {output}, which is one of the shards", hint="Choose another name.")
    with Journal(output) as journal:
        take_up(journal, {}, resume=False, force=force)
        with progress_bar("Merging", quiet) as progress:
            result = merge(files, journal, progress)
        return report(job, result, plot, as_csv)


def _matches(path: Path) -> list[Path]:
    """The shells of Windows leave wildcards to the program."""
    if path.exists() or not any(mark in str(path) for mark in "*?"):
        return [path]
    found = glob.glob(str(path).replace("[", "[[]"))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    if not found:
        raise InputError(f"no file matches {path}")
    return sorted(map(Path, found))
