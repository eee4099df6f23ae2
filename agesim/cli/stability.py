"""`agesim stability`."""

import math
from typing import TYPE_CHECKING

from agesim.cli import options
from agesim.cli.formatting import figure, heading, table, totals
from agesim.cli.job import Job, scenario_command

if TYPE_CHECKING:
    from agesim.analysis.stability.report import Equilibrium

_ROOTS_SHOWN = 6


@scenario_command
def command(job: Job, at_time: options.AtTime = 0.0, plot: options.Plot = None) -> None:
    """Find every equilibrium, and whether it is stable."""
    model = job.prepare(plot)
    with job.working("Finding roots"):
        result = model.stability(at_time=at_time)
    lines = [heading(result), "", f"R0 = {figure(result.r0, 9)}", *result.report()["notes"]]
    for equilibrium in result.equilibria:
        lines += ["", *_description(equilibrium)]
    job.deliver(result, plot, lines)


def _description(equilibrium: "Equilibrium") -> list[str]:
    title = f"{equilibrium.kind.replace('_', '-').capitalize()} equilibrium, {equilibrium.verdict}"
    roots = [figure(x.real) + (f" ± {figure(x.imag)}i" if x.imag else "") for x in equilibrium.roots]
    if len(roots) > _ROOTS_SHOWN:
        roots[_ROOTS_SHOWN:] = [f"and {len(roots) - _ROOTS_SHOWN} more"]
    lines = [title, *table((name, float(count)) for name, count in totals(equilibrium.state).items())]
    if roots:
        lines += [f"  Rightmost roots: {', '.join(roots)}"]
    if math.isfinite(equilibrium.essential_edge):
        lines += [f"  The essential spectrum lies left of {figure(equilibrium.essential_edge)}."]
    return lines
