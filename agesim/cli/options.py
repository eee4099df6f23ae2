"""The arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from agesim.cli.completion import parameter_assignments, preset_names

Texts = list[str] | None
Completion = Callable[..., list[str]] | None


def option(usage: str, about: str, complete: Completion = None) -> Any:
    """`usage` is the flags, then the name of the value if there is one."""
    flags, value = [word for word in usage.split() if word[0] == "-"], usage.split()[-1]
    metavar = None if value in flags else value
    return Option(*flags, metavar=metavar, help=about, autocompletion=complete, readable=False)


def argument(name: str, about: str, complete: Completion = None) -> Any:
    """Typer's own test for reading would refuse a path with less helpful words than ours."""
    return Argument(metavar=name, help=about, autocompletion=complete, readable=False)


ScenarioFile = Annotated[Path, argument("SCENARIO", "A scenario file, or - for standard input.")]
ResultFile = Annotated[Path, argument("RESULT", "A result file.")]
Settings = Annotated[
    Texts,
    option("--set NAME=VALUE", "Give a parameter a number or a formula. Repeatable.", parameter_assignments),
]
Preset = Annotated[
    str | None, option("--preset NAME", "Use one of the scenario's presets; --set wins.", preset_names)
]
Json = Annotated[bool, option("--json", "Print the report as JSON.")]
Quiet = Annotated[bool, option("--quiet -q", "Show no progress, and no summary of a written file.")]
Output = Annotated[Path | None, option("--output -o FILE", "The file to write.")]
Force = Annotated[bool, option("--force", "Replace a file even if it is not an earlier result.")]
Tolerance = Annotated[
    float | None, option("--tolerance NUMBER", "The relative error allowed, in place of the scenario's.")
]
AtTime = Annotated[float, option("--at-time TIME", "The time at which formulas in t are frozen.")]
Plot = Annotated[Path | None, option("--plot FILE", "Also draw the result, to .png, .pdf or .svg.")]
