"""`agesim sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from agesim import limits
from agesim.cli import options, terminal
from agesim.cli.job import Job, scenario_command
from agesim.cli.options import Texts, option
from agesim.errors import ComputationError, InputError, warn

if TYPE_CHECKING:
    from agesim.results.sweep import SweepResult
    from agesim.sweep.journal import Journal
    from agesim.sweep.plan import Plan
    from agesim.sweep.points import Shard

Grids = Annotated[
    Texts, option("--grid NAME=VALUES", "1,6,12 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log. Repeatable.")
]
PointsFile = Annotated[Path | None, option("--points FILE", "A table of parameter sets, in place of grids.")]
Measures = Annotated[
    Texts,
    option(
        "--measure LIST",
        "Of r0, growth_rate, stable, leading_root, endemic_X, final_X, peak_X and peak_time_X. "
        "By default r0 and every compartment's final count.",
    ),
]
Trajectories = Annotated[bool, option("--trajectories", "Also keep each point's whole time course.")]
Jobs = Annotated[int | None, option("--jobs -j N", "Processes to use; by default all cores.")]
Csv = Annotated[bool, option("--csv", "Print a table with a row for each point.")]
Resume = Annotated[bool, option("--resume", "Compute only what an earlier try left undone.")]
ShardText = Annotated[
    str | None, option("--shard K/N", "Compute part K of N; `agesim merge` joins the parts.")
]
Scheduler = Annotated[
    str | None, option("--scheduler ADDRESS", "Compute on the workers of a Dask scheduler.")
]


@scenario_command
def command(
    job: Job,
    grids: Grids = None,
    points: PointsFile = None,
    measures: Measures = None,
    trajectories: Trajectories = False,
    tolerance: options.Tolerance = None,
    at_time: options.AtTime = 0.0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    shard_text: ShardText = None,
    resume: Resume = False,
    as_csv: Csv = False,
    plot: options.Plot = None,
) -> int:
    """Compute measures over grids or lists of parameter values."""
    from agesim.cli.sweep_report import check_formats, report
    from agesim.results.sweep import SweepResult
    from agesim.sweep.grids import split_grids
    from agesim.sweep.journal import Journal
    from agesim.sweep.points import read_shard
    from agesim.sweep.request import Workforce, read_request
    from agesim.sweep.resuming import take_up

    check_formats(job, as_csv)
    workforce, shard = Workforce(jobs, scheduler), None if shard_text is None else read_shard(shard_text)
    model = job.prepare(plot, f"-sweep-{shard.number}-of-{shard.count}.h5" if shard else "-sweep.h5")
    axes = split_grids(grids or [])
    request = read_request(job.scenario, axes, points, measures, trajectories, tolerance, at_time)
    model._check_sweep(request)
    with job.working("Checking"):
        plan = model._plan(request, limits.SWEEP_VALUES)
    job.warn_of_idle_settings(request.points.values)
    warn(*plan.warnings)
    with Journal(job.output) as journal:
        if resume and not journal.identity() and (finished := _finished(job, plan, shard)):
            return report(job, finished, plot, as_csv)
        take_up(journal, _identity(plan.identity, shard), resume, job.force)
        held = journal.work().points
        if held and not job.quiet:
            terminal.note(f"Resuming with {held:,} points done.")
        try:
            with job.working("Sweeping") as progress:
                tree, problems = model._sweep(plan, journal, shard, workforce, progress)
            status = report(job, model._result(SweepResult, tree, problems), plot, as_csv)
            if journal.lost_points():
                _tell_what_is_kept(journal)
            return status
        except (KeyboardInterrupt, ComputationError):
            _tell_what_is_kept(journal)
            raise


def _identity(identity: dict[str, str], shard: object) -> dict[str, str]:
    return identity | {"the shard": str(shard)}


def _finished(job: Job, plan: "Plan", shard: "Shard | None") -> "SweepResult | None":
    """The result of this very sweep, if an earlier try got to the end."""
    from agesim.results.kinds import read_streamed
    from agesim.results.store import is_result
    from agesim.results.sweep import SHARD, SweepResult, stored_identity
    from agesim.sweep.resuming import check_unchanged

    if not (job.output and is_result(job.output)):
        return None
    if not isinstance(result := read_streamed(job.output), SweepResult):
        hint = "Leave out --resume to replace it."
        raise InputError(f"cannot resume {job.output}: it is not the result of a sweep", hint=hint)
    earlier = _identity(stored_identity(result), result.attributes.get(SHARD))
    check_unchanged(earlier, _identity(plan.identity, shard), job.output)
    if not job.quiet:
        terminal.note("This sweep was finished already.")
    return result


def _tell_what_is_kept(journal: "Journal") -> None:
    if points := journal.work().points - journal.lost_points():
        terminal.note(f"{points:,} points are kept in {journal.path}; add --resume to go on from there.")
