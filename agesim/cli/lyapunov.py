"""`agesim lyapunov`."""

import itertools
import math
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from agesim.cli import options
from agesim.cli.formatting import figure, heading, sparkline, with_unit
from agesim.cli.job import Job, scenario_command
from agesim.cli.options import option
from agesim.errors import InputError

if TYPE_CHECKING:
    from agesim.results.lyapunov import LyapunovResult

Starts = Annotated[int, option("--starts N", "Also test from N random positive starts.")]
Seed = Annotated[int | None, option("--seed S", "The seed of the random starts; by default 0.")]
Equilibrium = Annotated[
    str | None, option("--equilibrium KIND", "endemic or disease_free; by default the one that R0 predicts.")
]
Counterexample = Annotated[
    Path | None,
    option(
        "--counterexample FILE",
        "Where a random start that fails the test goes; by default NAME-counterexample.yaml.",
    ),
]


@scenario_command
def command(
    job: Job,
    starts: Starts = 0,
    seed: Seed = None,
    equilibrium: Equilibrium = None,
    counterexample: Counterexample = None,
    tolerance: options.Tolerance = None,
    plot: options.Plot = None,
) -> None:
    """Test whether the scenario's Lyapunov functional ever rises.

    The status is 0 whether it does or not.
    """
    from agesim.results.destination import check_destination

    model = job.prepare(plot)
    model._check_lyapunov(equilibrium, starts, seed or 0, tolerance)
    if not starts and (seed is not None or counterexample):
        raise InputError("--seed and --counterexample concern random starts; ask for some with --starts N")
    if counterexample:
        check_destination(counterexample, job.force, _is_counterexample)
        if counterexample.resolve() in [path.resolve() for path in (job.output, plot) if path]:
            raise InputError(f"--counterexample and another option both name {counterexample}")
    with job.working("Following the functional") as progress:
        result = model.lyapunov(
            equilibrium=equilibrium, starts=starts, seed=seed or 0, tolerance=tolerance, progress=progress
        )
    written = _write(job, result.counterexample, counterexample) if result.counterexample else None
    job.deliver(result, plot, _summary(result, written), counterexample=written)


def _is_counterexample(path: Path) -> bool:
    from agesim.analysis.lyapunov.report import COUNTEREXAMPLE_MARK

    with path.open("rb") as file:
        return file.read(len(COUNTEREXAMPLE_MARK)) == COUNTEREXAMPLE_MARK.encode()


def _write(job: Job, text: str, path: Path | None) -> Path:
    """Under a default name nothing is replaced: an earlier counterexample may have been edited since."""
    from agesim.results.destination import file_name
    from agesim.results.unpack import unpack

    if path is None:
        endings = (f"-counterexample{f'-{k}' if k > 1 else ''}.yaml" for k in itertools.count(1))
        paths = (file_name(job.model.name, ending) for ending in endings)
        path = next(p for p in paths if not p.exists() or (p.is_file() and p.read_bytes() == text.encode()))
    elif path.is_file() and _is_counterexample(path):
        path.unlink()
    return unpack(replace(job.scenario.source, text=text), path, job.force)[0]


def _summary(result: "LyapunovResult", counterexample: Path | None) -> list[str]:
    report, values = result.report(), result.value.tolist()
    name, end = result.equilibrium.replace("_", "-"), with_unit(report["time"][-1], result)
    first, last = ("infinite" if value == math.inf else figure(value) for value in (values[0], values[-1]))
    if abs(values[-1]) < report["error"][-1]:
        last = f"0 ± {report['error'][-1]:.1g}"
    lines = [heading(result), "", f"R0 = {figure(report['r0'])}; the {name} functional:"]
    lines += [f"  {sparkline(values)}  {first} at t = 0, {last} at t = {end}", ""]
    if report["rise"]:
        lines += [f"It rises {_rise(report)}, so it is no Lyapunov functional here."]
    elif any(map(math.isfinite, values)):
        lines += ["Along this run it never rises by more than the numerical error."]
    if report["starts"]:
        lines += ["", *_starts(report["starts"], name)]
    if counterexample:
        is_predicted = (result.equilibrium == "endemic") == (report["r0"] > 1)
        again = [str(counterexample), *([] if is_predicted else ["--equilibrium", result.equilibrium])]
        lines += [f"  Wrote a counterexample. Try: agesim lyapunov {shlex.join(again)}"]
    return [*lines, "", *report["notes"]]


def _rise(run: dict[str, Any]) -> str:
    size = "to infinity" if run["rise"] == math.inf else f"by {figure(run['rise'], 4)}"
    since, until = figure(run["rise_from"], 4), figure(run["rise_to"], 4)
    return f"{size} at t = {until}" if since == until else f"{size} from t = {since} to {until}"


def _starts(starts: dict[str, Any], name: str) -> list[str]:
    done = [run for run in starts["runs"] if not run["failure"]]
    failed = f", of which {starts['failed']} failed" if starts["failed"] else ""
    count = starts["count"]
    lines = [f"From {count} random start{'s' * (count > 1)} (seed {starts['seed']}){failed}:"]
    if not done:
        return lines
    worst, away = max(done, key=lambda run: run["rise"]), [run for run in done if not run["approaches"]]
    rises = f"rises in {starts['rising']}, at most {_rise(worst)}" if worst["rise"] else "never rises"
    lines += [f"  It {rises}."]
    if away:
        until = figure(max(run["followed_to"] for run in away))
        lines += [f"  By t = {until}, {len(away)} of {len(done)} have not approached the {name} equilibrium."]
    else:
        lines += [f"  {'All others' if failed else 'All'} approach the {name} equilibrium."]
    return [*lines, f"  The lowest late level of infection is {figure(starts['lowest_late_infected'])}."]
