"""`agesim init`."""

import shlex
from pathlib import Path
from typing import Annotated

from agesim.cli import options, terminal
from agesim.cli.completion import shipped_names
from agesim.cli.formatting import table
from agesim.cli.options import argument
from agesim.cli.shipped import shipped_scenarios
from agesim.errors import InputError

Name = Annotated[str | None, argument("NAME", "The scenario to copy.", shipped_names)]


def command(
    name: Name = None,
    output: options.Output = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """List the shipped scenarios, or copy one to edit.

    The copy is NAME.yaml, or the file given with -o.
    """
    if name is not None:
        path = _copy(name, output, force)
        report: dict[str, object] = {"output": str(path)}
        lines = [f"Wrote {path}. Edit it, or go on with: agesim run {shlex.quote(str(path))}"]
    elif output:
        raise InputError("-o needs the name of a scenario to copy; `agesim init` lists them")
    else:
        descriptions = _descriptions()
        report = {"scenarios": descriptions}
        lines = [*table(descriptions.items()), "", "Copy one with: agesim init NAME"]
    if as_json:
        terminal.show_json(report)
    else:
        terminal.show(*lines)


def _descriptions() -> dict[str, str]:
    from agesim.scenario.load import load_scenario

    texts = {name: load_scenario(path).description for name, path in shipped_scenarios().items()}
    return {name: " ".join(text.split()).partition(". ")[0].rstrip(".") for name, text in texts.items()}


def _copy(name: str, output: Path | None, force: bool) -> Path:
    from agesim.results.unpack import unpack
    from agesim.scenario.findings import quoted, suggestion
    from agesim.scenario.load import load_scenario

    shipped, name = shipped_scenarios(), name.removesuffix(".yaml")
    if name not in shipped:
        hint = suggestion(name, shipped, "scenarios")
        raise InputError(f"no shipped scenario is called {quoted(name)}", hint=hint)
    path = output or Path()
    path = path / shipped[name].name if path.is_dir() else path
    return unpack(load_scenario(shipped[name]).source, path, force)[0]
