"""`agesim check`."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from agesim.cli import terminal
from agesim.cli.job import Job, scenario_command
from agesim.cli.options import option
from agesim.errors import InputError, Problem, warn

if TYPE_CHECKING:
    from agesim.solver.case import Case

Latex = Annotated[bool, option("--latex", "Write the equations as LaTeX, for a document with amsmath.")]

_MARK = "Written by agesim check"  # the first line of a file, so that a later one may replace it


@scenario_command
def command(job: Job, latex: Latex = False) -> None:
    """Validate a scenario, and show the equations that it means.

    Warns of parameters and definitions that nothing uses. With -o, the equations go to that file.
    """
    from agesim.model.listing import Listing, unused_names
    from agesim.results.destination import check_destination, write_bytes

    scenario, formulas = job.scenario, job.model._formulas
    if job.output:
        if str(job.output) == "-":
            raise InputError("-o: leave it out to write to standard output")
        check_destination(job.output, job.force, _is_listing)
    with job.working("Checking"):
        problems = [*job.model._compute(_check_values), *unused_names(scenario, formulas)]
    warn(*problems)

    listing = Listing(scenario, formulas)
    if job.output:
        content = f"% {_MARK}\n{listing.latex()}\n" if latex else f"# {_MARK}\n{listing.text()}\n"
        write_bytes(job.output, content.encode())
    if job.as_json:
        report = {"output": job.output and str(job.output), "name": scenario.name, **listing.data()}
        report["warnings"] = [str(problem).partition("\n")[0] for problem in problems]
        terminal.show_json(report | ({"latex": listing.latex()} if latex else {}))
    elif job.quiet and (job.output or not latex):
        return
    elif job.output:
        terminal.show(f"Wrote {job.output}")
    elif latex:
        terminal.show_data([f"{listing.latex()}\n"])
    else:
        text = listing.text(width=shutil.get_terminal_size((100, 0)).columns)
        shown = text if terminal.can_show(text) else listing.text(ascii_only=True)
        terminal.show(shown, "", f"No errors in {scenario.source.file}.")


def _check_values(case: "Case") -> tuple[Problem, ...]:
    """The parameters, the size of the output, and the starts."""
    from agesim.analysis.simulation.grids import output_times
    from agesim.analysis.simulation.profiles import ProfilePlan
    from agesim.analysis.simulation.run import try_starts

    problems = case.check()
    if case.system.scenario.simulation:
        output_times(case)
        ProfilePlan(case)
        problems += try_starts(case)
    return problems


def _is_listing(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(100)[2:].strip() == _MARK.encode()
