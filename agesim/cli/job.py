"""The course of every command that takes a scenario: read it, check the destinations, work, deliver."""

import inspect
import shlex
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from agesim.cli import options, terminal
from agesim.cli.progress import progress_bar
from agesim.cli.shipped import shipped_scenarios
from agesim.errors import InputError, Problem, warn

if TYPE_CHECKING:
    from agesim.api import Model
    from agesim.results.result import Result
    from agesim.scenario.checked import Scenario

_OTHER_FORMATS = {
    **dict.fromkeys([".csv", ".tsv", ".xlsx"], "`agesim export` turns a result file into CSV."),
    **dict.fromkeys([".png", ".pdf", ".svg"], "--plot FILE draws a picture."),
    ".json": "--json prints the report as JSON.",
}


@dataclass
class Job:
    """Its fields are the options that all these commands take."""

    context: typer.Context
    scenario_file: options.ScenarioFile
    settings: options.Settings = None
    preset: options.Preset = None
    as_json: options.Json = False
    quiet: options.Quiet = False
    output: options.Output = None
    force: options.Force = False

    @cached_property
    def scenario(self) -> "Scenario":
        from agesim.scenario.load import load_scenario

        _check_is_copied(self.scenario_file)
        scenario = load_scenario(self.scenario_file)
        warn(*scenario.warnings)
        return scenario

    @cached_property
    def model(self) -> "Model":
        from agesim.api import Model
        from agesim.scenario.parameters import parse_settings
        from agesim.solver.problem import PreparedProblem

        return Model(PreparedProblem(self.scenario), self.preset, parse_settings(self.settings or []))

    def prepare(self, plot: Path | None, default_ending: str | None = None) -> "Model":
        """Finds all that can be wrong before the work. With an ending, a file is written even without -o."""
        from agesim.results.destination import file_name

        model = self.model
        if self.output is None and default_ending:
            self.output = file_name(model.name, default_ending)
        check_destinations(self.output, plot, self.force)
        return model

    def warn_of_idle_settings(self, varied: Collection[str]) -> None:
        from agesim.scenario.cell_names import whole_name

        for name in self.model._settings:
            if cause := next((whole for whole in (name, whole_name(name)) if whole in varied), None):
                warn(Problem(f"--set {name} has no effect, since {cause} is varied"))

    def working(self, label: str) -> AbstractContextManager[Callable[[float], None]]:
        """Gives a function to call with the fraction done."""
        return progress_bar(label, self.quiet)

    def deliver(
        self, result: "Result", plot: Path | None, summary: Sequence[str] | None, **files: Path | None
    ) -> None:
        """Saves, draws and reports. Without a summary, standard output is left to the caller."""
        result.attributes["command"] = shlex.join(self.context.obj)
        if self.output:
            result.save(self.output, force=self.force)
        if plot:
            result.plot(plot, force=self.force)
        if self.as_json:
            paths = {key: path and str(path) for key, path in {"output": self.output, **files}.items()}
            terminal.show_json({**paths, **result.report()})
        elif summary is not None and not (self.quiet and self.output):
            written = " and ".join(str(path) for path in (self.output, plot) if path)
            terminal.show(*summary, *(["", f"Wrote {written}"] if written else []))


def _check_is_copied(path: Path) -> None:
    """A newcomer may take the names that `agesim init` lists for files."""
    name = str(path).removesuffix(".yaml")
    if name in shipped_scenarios() and not path.exists():
        copy = f"{name}.yaml"
        hint = f"Did you mean '{copy}'?" if Path(copy).exists() else f"Copy it here with: agesim init {name}"
        raise InputError(f"cannot read {path}: there is no such file", hint=hint)


def check_destinations(output: Path | None, plot: Path | None, force: bool) -> None:
    from agesim.results.destination import check_picture
    from agesim.results.store import check_result_path

    if output:
        if str(output) == "-":
            raise InputError("-o: a result file cannot go to standard output; --json prints the report")
        check_result_path(output, force)
        if hint := _OTHER_FORMATS.get(output.suffix.lower()):
            warn(Problem(f"-o: {output} will be an HDF5 file, whatever its ending", None, hint))
    if plot:
        check_picture(plot, force)
    if output and plot and output.resolve() == plot.resolve():
        raise InputError(f"-o and --plot both name {plot}")


def scenario_command(function: Callable[..., int | None]) -> Callable[..., int | None]:
    """Shows Typer the fields of `Job` in place of the function's first argument."""
    shared = [field.name for field in fields(Job)]

    def command(**given: Any) -> int | None:
        return function(Job(**{name: given.pop(name) for name in shared}), **given)

    own = list(inspect.signature(function).parameters.values())[1:]
    every = (*own, *inspect.signature(Job).parameters.values())
    parameters = [item.replace(kind=item.KEYWORD_ONLY) for item in every]
    command.__dict__["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {item.name: item.annotation for item in parameters}
    command.__doc__ = function.__doc__
    return command
