"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agesim.cli.completion import parameter_assignments, preset_names

# Typer's own test for reading would refuse a path with less helpful words than ours.
ScenarioFile = Annotated[
    Path, Argument(metavar="SCENARIO", help="A scenario file, or - for standard input.", readable=False)
]
ResultFile = Annotated[Path, Argument(metavar="RESULT", help="A result file.", readable=False)]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Give a parameter a number or a formula. Repeatable.",
        autocompletion=parameter_assignments,
    ),
]
Preset = Annotated[
    str | None,
    Option(
        "--preset",
        metavar="NAME",
        help="Use one of the scenario's presets; --set wins.",
        autocompletion=preset_names,
    ),
]
Json = Annotated[bool, Option("--json", help="Print the report as JSON.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress, and no summary of a written file.")]
Output = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="The file to write.", readable=False)
]
Force = Annotated[bool, Option("--force", help="Replace a file even if it is not an earlier result.")]
Tolerance = Annotated[
    float | None,
    Option("--tolerance", metavar="NUMBER", help="The relative error allowed, in place of the scenario's."),
]
AtTime = Annotated[
    float, Option("--at-time", metavar="TIME", help="The time at which formulas in t are frozen.")
]
Plot = Annotated[
    Path | None,
    Option("--plot", metavar="FILE", help="Also draw the result, to .png, .pdf or .svg.", readable=False),
]
