"""`agesim export`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from agesim.cli import options, terminal
from agesim.cli.options import argument, option
from agesim.errors import InputError

if TYPE_CHECKING:
    from agesim.results.tree import Group

Part = Annotated[
    str | None, argument("PART", "A group or a variable, such as profiles/i. By default the main table.")
]
Folder = Annotated[Path | None, option("--scenario FOLDER", "Write the scenario and its tables there.")]
Listing = Annotated[bool, option("--list", "List the parts.")]

_MAIN_TABLES = {"run": "trajectory", "r0": "threshold", "bifurcate": "bifurcation/branches"}


def command(
    result_file: options.ResultFile,
    part: Part = None,
    listing: Listing = False,
    folder: Folder = None,
    output: options.Output = None,
    force: options.Force = False,
) -> None:
    """Get CSV, or the scenario, out of a result file.

    The CSV goes to standard output, or to the file given with -o.
    """
    from agesim.results.kinds import read_streamed
    from agesim.results.result import tree_of
    from agesim.results.tidy import parts

    if listing + (folder is not None) + (part is not None or output is not None) > 1:
        raise InputError("choose one of --list, --scenario, and a table (PART, -o)")
    tree = tree_of(read_streamed(result_file))
    if listing:
        terminal.show(*parts(tree))
    elif folder:
        _write_scenario(tree, folder, force)
    else:
        kind = str(tree.attributes["kind"])
        _write_table(tree, part or _MAIN_TABLES.get(kind, kind), output, force)


def _write_table(tree: "Group", part: str, output: Path | None, force: bool) -> None:
    from agesim.results.destination import check_destination, replacing
    from agesim.results.tidy import csv_text, left_out, select

    group = select(tree, part)
    if output is None or str(output) == "-":
        terminal.show_data(csv_text(group))
    else:
        check_destination(output, force)
        with replacing(output) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(csv_text(group))
    for name in left_out(group):
        terminal.note(f"{part.strip('/')}/{name} has other axes than this table; export it by that name.")


def _write_scenario(tree: "Group", folder: Path, force: bool) -> None:
    from agesim.results.destination import file_name
    from agesim.results.origin import stored_source
    from agesim.results.unpack import unpack

    files = unpack(stored_source(tree), folder / file_name(str(tree.attributes["name"]), ".yaml"), force)
    terminal.show(*(f"Wrote {file}" for file in files), f"Repeat the result with: {_repeat(tree, files[0])}")


def _repeat(tree: "Group", scenario: Path) -> str:
    """The stored command with the new path; for a result made in Python, what the file tells of it."""
    from agesim.results.origin import stored_settings

    about = {key: str(value) for key, value in tree.attributes.items()}
    words = shlex.split(about["command"])
    for index, word in enumerate(words[2:], 2):
        if Path(word) == Path(about["scenario_file"].replace("<stdin>", "-")):
            return shlex.join([*words[:index], str(scenario), *words[index + 1 :]])
    words = ["agesim", about["kind"], str(scenario), *(["--preset", about["preset"]] * bool(about["preset"]))]
    words += [f"--set={name}={value}" for name, value in stored_settings(tree).items()]
    for group in tree.groups.values():
        used = group.attributes
        given = [key for key in ("tolerance", "at_time") if used.get(key)]
        words += [f"--{key.replace('_', '-')}={used[key]}" for key in given]
        if "low" in used:
            words.append(f"--vary={used['parameter']}={used['low']}:{used['high']}")
    if sweep := tree.groups.get("sweep"):
        words += _sweep_options(sweep)
    return shlex.join(words)


def _sweep_options(sweep: "Group") -> list[str]:
    from agesim.results.sweep import is_grid
    from agesim.results.tree import of_kind

    swept = of_kind(sweep, "parameter")
    grids = (f"--grid={name}={','.join(map(str, item.values.tolist()))}" for name, item in swept.items())
    words = list(grids) if is_grid(sweep) else ["--points=A_TABLE_OF_THE_POINTS"]
    measures = ",".join(of_kind(sweep, "measure"))
    return words + [f"--measure={measures}"] * bool(measures) + ["--trajectories"] * bool(sweep.groups)
