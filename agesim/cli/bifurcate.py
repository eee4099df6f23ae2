"""`agesim bifurcate`."""

from typing import TYPE_CHECKING, Annotated

from agesim.cli import options
from agesim.cli.completion import parameter_assignments
from agesim.cli.formatting import figure, heading, table
from agesim.cli.job import Job, scenario_command
from agesim.cli.options import option
from agesim.errors import InputError

if TYPE_CHECKING:
    from agesim.analysis.continuation.report import SpecialPoint
    from agesim.results.bifurcation import BifurcationResult

Vary = Annotated[str, option("--vary NAME=LOW:HIGH", "The parameter and its range.", parameter_assignments)]


@scenario_command
def command(job: Job, vary: Vary, at_time: options.AtTime = 0.0, plot: options.Plot = None) -> None:
    """Follow the equilibria along a parameter.

    Locates transcritical points, folds and Hopf points. The branches go to the file given with -o.
    """
    model = job.prepare(plot)
    name, low, high = _range(vary)
    name = model._check_range(name, low, high)
    job.warn_of_idle_settings([name])
    with job.working("Following branches") as progress:
        result = model.bifurcate(name, low, high, at_time=at_time, progress=progress)
    job.deliver(result, plot, _summary(result))


def _range(text: str) -> tuple[str, float, float]:
    from agesim.formula.tokens import read_number
    from agesim.scenario.cell_names import split_assignment
    from agesim.scenario.findings import quoted

    name, ends = split_assignment(text)
    try:
        low, high = (read_number(end.strip()) for end in ends.split(":"))
    except ValueError:
        message = f"--vary {quoted(text)} is not of the form NAME=LOW:HIGH"
        raise InputError(message, hint="Give two numbers, as in --vary beta=0.1:2.") from None
    return name, low, high


def _summary(result: "BifurcationResult") -> list[str]:
    report = result.report()
    name = report["parameter"]
    lines = [heading(result), ""]
    if result.points:
        lines += table([["", name, "infected", ""], *map(_row, result.points)])
    else:
        lines += [
            f"No bifurcation was found for {name} from {figure(report['low'])} to {figure(report['high'])}."
        ]
    stretches = [
        [item["kind"].replace("_", "-"), item["from"], item["to"], "stable" if item["stable"] else "unstable"]
        for item in report["stretches"]
    ]
    return [*lines, "", *table([["branch", f"from {name}", "to", ""], *stretches]), *report["notes"]]


def _row(point: "SpecialPoint") -> list[str | float]:
    remark = point.direction or (f"angular frequency {figure(point.frequency)}" if point.frequency else "")
    return ["Hopf" if point.kind == "hopf" else point.kind, point.value, point.infected, remark]
