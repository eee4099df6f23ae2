"""What every result holds of its origin: enough to compute it again from the file alone."""

import base64
import json
from collections.abc import Mapping

import numpy as np

from agesim import limits
from agesim.numerics.aliases import Array
from agesim.results.groups import add_values
from agesim.results.store import FORMAT_VERSION, PROGRAM
from agesim.results.tree import Group
from agesim.scenario.checked import Scenario, Source
from agesim.scenario.parameters import Setting
from agesim.version import __version__


def new_tree(
    kind: str,
    scenario: Scenario,
    parameters: Mapping[str, float | Array],
    preset: str | None,
    settings: Mapping[str, Setting],
) -> Group:
    """`kind` is the name of the command; `settings` is what was changed after the preset."""
    tree = Group(
        {
            "format_version": FORMAT_VERSION,
            "program": PROGRAM,
            "program_version": __version__,
            "kind": kind,
            "command": f"agesim.Model.{kind}",
            "name": scenario.name,
            "description": scenario.description,
            "reference": scenario.reference,
            "time_unit": scenario.time_unit,
            "scenario": scenario.source.text,
            "scenario_file": scenario.source.file,
            "preset": preset or "",
            "settings": json.dumps({name: _written(name, value) for name, value in settings.items()}),
            "warnings": "",
        }
    )
    add_values(tree, "parameters", scenario, parameters)
    compartments = tree.add_group("compartments")
    compartments.add_axis("compartment", list(scenario.compartments))
    compartments.add("aged", [item.aged for item in scenario.compartments.values()], ["compartment"])
    compartments.add("infected", [item.infected for item in scenario.compartments.values()], ["compartment"])
    if any(clocks := [item.clock or "" for item in scenario.compartments.values()]):
        compartments.add("clock", clocks, ["compartment"])
    if files := scenario.source.tables:
        tables = tree.add_group("tables")
        tables.add_axis("path", list(files))
        encodings, contents = zip(*map(_as_text, files.values()), strict=True)
        tables.add("encoding", encodings, ["path"])
        tables.add("content", np.array(contents, object), ["path"])
    return tree


def _written(name: str, value: Setting) -> str:
    """As `--set` reads it, unless it is too long for that."""
    if not isinstance(value, np.ndarray):
        return str(value)
    return str(value.tolist()) if value.size < limits.YAML_VALUES else f"<see /parameters/{name}>"


def _as_text(data: bytes) -> tuple[str, str]:
    text = data.decode(errors="replace")
    if "\0" not in text and (data.isascii() or text.encode() == data):
        return "utf-8", text
    return "base64", base64.b64encode(data).decode()


def stored_source(tree: Group) -> Source:
    files = {}
    if tables := tree.groups.get("tables"):
        for path, encoding, text in zip(tables["path"], tables["encoding"], tables["content"], strict=True):
            files[path] = base64.b64decode(text) if encoding == "base64" else text.encode()
    return Source(str(tree.attributes["scenario_file"]), str(tree.attributes["scenario"]), files)


def stored_settings(tree: Group) -> dict[str, str]:
    return dict(json.loads(str(tree.attributes["settings"])))


def check_origin(tree: Group) -> None:
    """Raises `LookupError` or `ValueError` if another program has removed or garbled a part."""
    attributes = {"command", "name", "description", "time_unit", "preset", "warnings"}
    groups = {"parameters", "compartments"}
    if missing := (attributes - tree.attributes.keys()) | (groups - tree.groups.keys()):
        raise KeyError(min(missing))
    stored_source(tree)
    stored_settings(tree)
