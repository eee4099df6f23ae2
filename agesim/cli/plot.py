"""`agesim plot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from agesim.cli import options, terminal
from agesim.cli.formatting import table
from agesim.cli.options import Texts, option
from agesim.errors import InputError

if TYPE_CHECKING:
    from agesim.results.result import Result

Picture = Annotated[
    Path | None, option("--output -o FILE", "A .png, .pdf or .svg; by default RESULT as .png.")
]
Views = Annotated[Texts, option("--view LIST", "What to draw; --list shows the choice.")]
Variables = Annotated[
    Texts, option("--variable LIST", "The compartments, outputs or measures to draw; S[child] is one group.")
]
Totals = Annotated[bool, option("--totals", "Draw the sum over groups, in place of each group.")]
Log = Annotated[
    Texts, option("--log LIST", "Logarithmic axes: their names, or `values` for all that is drawn.")
]
Ranges = Annotated[
    Texts, option("--range NAME=LOW:HIGH", "The ends of an axis; one may be left out. Repeatable.")
]
Along = Annotated[Texts, option("--along LIST", "The swept parameters to put on the axes, in order.")]
At = Annotated[
    Texts, option("--at NAME=VALUE", "Hold a swept parameter, or the time of a profile. Repeatable.")
]
Title = Annotated[str | None, option("--title TEXT", "In place of the scenario's name; '' for none.")]
Size = Annotated[str | None, option("--size WIDTHxHEIGHT", "In inches.")]
Dpi = Annotated[float, option("--dpi NUMBER", "Dots per inch.")]
Listing = Annotated[bool, option("--list", "List the views and their variables, and draw nothing.")]
Quiet = Annotated[bool, option("--quiet -q", "Do not name the file written.")]


def command(
    result_file: options.ResultFile,
    output: Picture = None,
    views: Views = None,
    variables: Variables = None,
    totals: Totals = False,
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
        raise InputError(f"the picture would replace the result {result_file}", hint="Name another with -o.")
    result.plot(
        picture,
        views=views or (),
        variables=variables or (),
        totals=totals,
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
            hint = f"Write it as in {option} {example}."
            raise InputError(f"{option}: `{text}` names no axis", hint=hint)
        if name in found:
            raise InputError(f"{option}: `{name}` is given twice")
        found[name] = value
    return found


def _range(name: str, text: str) -> tuple[float | None, float | None]:
    if text.count(":") != 1 or not text.strip(": "):
        hint = f"Write {name}=LOW:HIGH, {name}=LOW: or {name}=:HIGH."
        raise InputError(f"--range: `{text}` is no range", hint=hint)
    low, high = (_number(end, "--range") if end.strip() else None for end in text.split(":"))
    return low, high


def _size(text: str) -> tuple[float, float]:
    width, cross, height = text.lower().replace("×", "x").partition("x")
    if not cross:
        raise InputError(f"--size: `{text}` is no size", hint="Give inches, as in --size 7x4.5.")
    return _number(width, "--size"), _number(height, "--size")


def _number(text: str, option: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"{option}: `{text}` is not a number") from None
