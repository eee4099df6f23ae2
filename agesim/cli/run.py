"""`agesim run`."""

from typing import TYPE_CHECKING, Any

from agesim.cli import options
from agesim.cli.formatting import figure, heading, sparkline, table, totals, with_unit
from agesim.cli.job import Job, scenario_command

if TYPE_CHECKING:
    from agesim.results.run import RunResult


@scenario_command
def command(job: Job, tolerance: options.Tolerance = None, plot: options.Plot = None) -> None:
    """Simulate a scenario.

    Trajectories, age profiles and the threshold report go to NAME.h5, or to the file given with -o.
    """
    from agesim.results.result import tree_of

    model = job.prepare(plot, ".h5")
    model._check_simulation(tolerance)
    with job.working("Running") as progress:
        result = model.run(tolerance=tolerance, progress=progress)
        tree_of(result)  # completes it, while the user sees a sign of life
    job.deliver(result, plot, _summary(result))


def _summary(result: "RunResult") -> list[str]:
    report, threshold = result.report(), result.threshold
    approach, series = report["approach"], result.trajectory
    state = threshold.report()[approach["equilibrium"]] if threshold and approach else {}
    rows: list[list[Any]] = [["", "", "final", "equilibrium" if state else ""]]
    for name, final in totals(report["final"]).items():
        course = series[name].reshape(len(result.time), -1).sum(axis=1)
        rows.append([name, sparkline(course.tolist()), final, state.get(name, "")])
    lines = [heading(result), "", *table(rows), ""]
    if threshold:
        lines += [f"R0 = {figure(threshold.r0)}", *threshold.report()["notes"]]
    else:
        lines += [f"No R0: {report['no_threshold_reason']}"]
    if approach:
        lines += [_nearness(report["tolerance"], **approach)]
    accuracy = f"estimated relative error {report['error_estimate']:.1e}"
    if result.trusted_until is not None:
        accuracy += f" up to t = {figure(result.trusted_until)}, and not to be trusted after that"
    return [*lines, f"{report['steps']:,} steps to t = {with_unit(report['end'], result)}; {accuracy}."]


def _nearness(tolerance: float, equilibrium: str, distance: float, approaching: bool) -> str:
    name = f"the {equilibrium.replace('_', '-')} equilibrium"
    gap = f"{100 * distance:,.0f}%" if distance > 0.1 else f"{100 * distance:.2g}%"
    if approaching and distance <= tolerance:
        return f"Approaching {name}: the final counts match it to within the tolerance."
    if approaching:
        return f"Approaching {name}: the final counts differ from it by at most {gap}."
    return f"Not clearly approaching {name}: the final counts differ from it by up to {gap}."
