"""`agesim plot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from agesim.cli import options, terminal
from agesim.cli.formatting import table
from agesim.errors import InputError, Problem

if TYPE_CHECKING:
    from agesim.results.result import Result

Texts = list[str] | None
Picture = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="A .png, .pdf or .svg; by default RESULT as .png.",
        readable=False,
    ),
]
Views = Annotated[Texts, Option("--view", metavar="LIST", help="What to draw; --list shows the choice.")]
Variables = Annotated[
    Texts, Option("--variable", metavar="LIST", help="The compartments, outputs or measures to draw.")
]
Log = Annotated[
    Texts,
    Option("--log", metavar="LIST", help="Logarithmic axes: their names, or `values` for all that is drawn."),
]
Ranges = Annotated[
    Texts,
    Option("--range", metavar="NAME=LOW:HIGH", help="The ends of an axis; one may be left out. Repeatable."),
]
Along = Annotated[
    Texts, Option("--along", metavar="LIST", help="The swept parameters to put on the axes, in order.")
]
At = Annotated[
    Texts,
    Option(
        "--at", metavar="NAME=VALUE", help="Hold a swept parameter, or the time of a profile. Repeatable."
    ),
]
Title = Annotated[
    str | None, Option("--title", metavar="TEXT", help="In place of the scenario's name; '' for none.")
]
Size = Annotated[str | None, Option("--size", metavar="WIDTHxHEIGHT", help="In inches.")]
Dpi = Annotated[float, Option("--dpi", metavar="NUMBER", help="Dots per inch.")]
Listing = Annotated[bool, Option("--list", help="List the views and their variables, and draw nothing.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Do not name the file written.")]


def command(
    result_file: options.ResultFile,
    output: Picture = None,
    views: Views = None,
    variables: Variables = None,
    log: Log = None,
    ranges: Ranges = None,
    along: Along = None,
    at: At = None,
    title: Title = None,
    size: Size = None,
    dpi: Dpi = 150,
    listing: Listing = False,
    quiet: Quiet = False,
    force: options.Force = False,
) -> None:
    """Draw a result file."""
    from agesim.results.kinds import read

    ends = {name: _range(name, text) for name, text in _assignments(ranges, "--range", "time=0:100").items()}
    held = {name: _number(text, "--at") for name, text in _assignments(at, "--at", "beta=0.5").items()}
    inches = None if size is None else _size(size)
    result = read(result_file)
    if listing:
        _list_views(result)
        return
    picture = output or result_file.with_suffix(".png")
    if picture.resolve() == result_file.resolve():
        raise InputError(
            Problem(f"the picture would replace the result {result_file}", None, "Name another with -o.")
        )
    result.plot(
        picture,
        views=views or (),
        variables=variables or (),
        log=log or (),
        ranges=ends,
        along=along or (),
        at=held,
        title=title,
        size=inches,
        dpi=dpi,
        force=force,
    )
    if not quiet:
        terminal.show(f"Wrote {picture}")


def _list_views(result: "Result") -> None:
    from agesim.plots.catalogue import views_of
    from agesim.results.result import tree_of

    rows = []
    for view in views_of(tree_of(result)):
        rows.append([view.name, view.about + ("" if view.is_default else " (on request)")])
        rows += [["", f"variables: {', '.join(view.variables)}"]] if view.variables else []
    terminal.show(*table(rows))


def _assignments(texts: Texts, option: str, example: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, _, value = text.rpartition("=")
        if not name:
            raise InputError(
                Problem(f"{option}: `{text}` names no axis", None, f"Write it as in {option} {example}.")
            )
        if name in found:
            raise InputError(f"{option}: `{name}` is given twice")
        found[name] = value
    return found


def _range(name: str, text: str) -> tuple[float | None, float | None]:
    if text.count(":") != 1 or not text.strip(": "):
        raise InputError(
            Problem(
                f"--range: `{text}` is no range", None, f"Write {name}=LOW:HIGH, {name}=LOW: or {name}=:HIGH."
            )
        )
    low, high = (_number(end, "--range") if end.strip() else None for end in text.split(":"))
    return low, high


def _size(text: str) -> tuple[float, float]:
    width, cross, height = text.lower().replace("×", "x").partition("x")
    if not cross:
        raise InputError(Problem(f"--size: `{text}` is no size", None, "Give inches, as in --size 7x4.5."))
    return _number(width, "--size"), _number(height, "--size")


def _number(text: str, option: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{option}: `{text}` is not a number") from None
