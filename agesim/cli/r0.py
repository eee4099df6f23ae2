"""`agesim r0`."""

from typing import TYPE_CHECKING, Annotated, Any

from agesim.cli import options
from agesim.cli.completion import parameter_names
from agesim.cli.formatting import figure, heading, table, totals, with_unit
from agesim.cli.job import Job, scenario_command
from agesim.cli.options import Texts, option

if TYPE_CHECKING:
    from agesim.results.threshold import ThresholdResult
    from agesim.scenario.checked import Scenario

Critical = Annotated[
    Texts,
    option(
        "--critical NAME",
        "Find the value of this parameter at which R0 = 1. Repeatable, or a list with commas.",
        parameter_names,
    ),
]
Sensitivity = Annotated[bool, option("--sensitivity", "Rank the parameters by the elasticity of R0.")]

_DRIVERS_SHOWN, _ELEMENTS_SHOWN = 5, 10
_TIED_DIGITS = 12  # groups that are alike stay in their order


@scenario_command
def command(
    job: Job,
    critical: Critical = None,
    sensitivity: Sensitivity = False,
    at_time: options.AtTime = 0.0,
    plot: options.Plot = None,
) -> None:
    """Find R0, the growth rate and the equilibria."""
    model = job.prepare(plot)
    names = model._check_critical(critical or [])
    with job.working("Finding R0"):
        result = model.r0(critical=names, sensitivity=sensitivity, at_time=at_time)
    job.deliver(result, plot, _summary(result, job.scenario))


def _summary(result: "ThresholdResult", scenario: "Scenario") -> list[str]:
    report = result.report()
    lines = [heading(result), "", f"R0 = {figure(result.r0, 9)}"]
    if len(result.pathways) > 1:
        lines += table([name, share] for name, share in result.pathways.items())
    lines += [*_speed(result, report), "", *_drivers(report.get("spread")), *_equilibria(result), ""]
    if report["endemic_count"] > 1:
        lines += [f"Of {report['endemic_count']} endemic equilibria, this is the leading one.", ""]
    if result.critical:
        lines += [*(_critical(name, value, result, scenario) for name, value in result.critical.items()), ""]
    if result.elasticities:
        lines += ["Elasticities (per cent of R0 for one per cent of the parameter)"]
        lines += [*_elasticities(result.elasticities), ""]
    return [*lines, *report["notes"], report["verdict"]]


def _speed(result: "ThresholdResult", report: dict[str, Any]) -> list[str]:
    lines = []
    if result.growth_rate is not None:
        lines = [f"Growth rate {figure(result.growth_rate)}"]
        for change in ("doubling", "halving"):
            if time := report[f"{change}_time"]:
                lines[0] += f"; {change} time {with_unit(time, result)}"
    if result.generation_time is not None:
        lines += [f"Mean generation time {with_unit(result.generation_time, result)}"]
    if result.mean_age_at_infection is not None:
        lines += [f"Mean age at infection {with_unit(result.mean_age_at_infection, result)}, when endemic"]
    return lines


def _drivers(spread: dict[str, dict[str, float]] | None) -> list[str]:
    """The groups that contribute most to R0."""
    if not spread:
        return []
    shares, cases, values = (
        {name: round(value, _TIED_DIGITS) for name, value in spread[key].items()}
        for key in ("contribution", "cases", "reproductive_value")
    )
    ranked = sorted(shares, key=lambda name: -shares[name])
    shown = ranked if len(ranked) <= _DRIVERS_SHOWN + 1 else ranked[:_DRIVERS_SHOWN]
    rows: list[list[Any]] = [[name, 100 * shares[name], 100 * cases[name], values[name]] for name in shown]
    if rest := ranked[len(shown) :]:
        rows.append(
            [f"{len(rest):,} others", *(100 * sum(x[name] for name in rest) for x in (shares, cases)), ""]
        )
    header = ["", "% of R0", "% of cases", "reproductive value"]
    return ["Groups that drive the spread", *table([header, *rows], digits=3), ""]


def _equilibria(result: "ThresholdResult") -> list[str]:
    states = {"disease-free": result.disease_free} | ({"endemic": result.endemic} if result.endemic else {})
    rows: list[list[Any]] = [[x, *(s[x] for s in states.values())] for x in totals(result.disease_free)]
    return table([["", *states], *rows])


def _elasticities(ranked: dict[str, float]) -> list[str]:
    """Of single elements, only the leading ones."""
    hidden = set([name for name in ranked if "[" in name][_ELEMENTS_SHOWN:])
    lines = table(item for item in ranked.items() if item[0] not in hidden)
    return lines + [f"  --json also has {len(hidden):,} smaller ones of single elements."] * bool(hidden)


def _critical(name: str, value: float | None, result: "ThresholdResult", scenario: "Scenario") -> str:
    import numpy as np

    from agesim.scenario.parameters import located

    if value is None:
        return f"No value of {name} was found that gives R0 = 1."
    whole, offsets = located(scenario, name)
    values = np.asarray(result.parameters[whole])[offsets]
    now = " to ".join(dict.fromkeys([figure(values.min()), figure(values.max())]))
    return f"R0 = 1 at {name} = {figure(value, 9)}{' in all groups' * bool(values.ndim)} (now {now})."
