"""A scenario's text with other parameters and starts."""

from collections.abc import Mapping

import numpy as np
import yaml

from agesim.formula.groups import index_of
from agesim.formula.tokens import standard_name
from agesim.formula.tree import Axes
from agesim.numerics.aliases import Array
from agesim.scenario import document
from agesim.scenario.cell_names import whole_name
from agesim.scenario.checked import Source
from agesim.scenario.findings import Findings

_STARTS = ("initial", "initial_density", "history")
_TEXT, _LIST = "tag:yaml.org,2002:str", "tag:yaml.org,2002:seq"

Tree = dict[str, "Tree"] | list["Tree"] | yaml.Node | str


def rewritten(
    source: Source,
    values: Mapping[str, float | Array],
    axes: Mapping[str, Axes],
    starts: Mapping[str, Mapping[str, str]],
    tolerance: float,
) -> str:
    """`values` replace parameters or add some; `axes` are those of the added ones."""
    root = _section(_plain(document.read_document(source.file, source.text, Findings())))
    root.pop("name", None)
    parameters, compartments = _named(root.get("parameters")), _named(root["compartments"])
    keys = {whole_name(key).strip(): key for key in (*parameters, *compartments)}
    for name, value in values.items():
        indices = ", ".join(index_of(axis).name for axis in axes.get(name, ()))
        parameters[keys.get(name, f"{name}[{indices}]" if indices else name)] = _numbers(np.asarray(value))
    for name, start in starts.items():
        given = _section(compartments[keys[name]])
        compartments[keys[name]] = {**{key: x for key, x in given.items() if key not in _STARTS}, **start}
    simulation = {**_section(root["simulation"]), "tolerance": repr(tolerance)}
    root |= {"parameters": parameters, "compartments": compartments, "simulation": simulation}
    return str(yaml.serialize(_node(root), Dumper=yaml.BaseDumper, allow_unicode=True, width=110))


def _numbers(values: Array) -> yaml.Node:
    """One number stands for all elements."""
    return _node(repr(float(values.flat[0]))) if (values == values.flat[0]).all() else _rows(values)


def _rows(values: Array) -> yaml.Node:
    if not values.ndim:
        return _node(repr(float(values)))
    return yaml.SequenceNode(_LIST, list(map(_rows, values)), flow_style=values.ndim == 1)


def _plain(value: document.Value) -> Tree:
    """Scalars keep their quotes, which tell a column's header from its number."""
    if isinstance(value, document.Scalar):
        return yaml.ScalarNode(_TEXT, value.text, style=value.style or None)
    if isinstance(value, document.Sequence):
        return [_plain(item) for item in value.items]
    return {key.text: "~" if _is_blank(item) else _plain(item) for key, item in value.entries.items()}


def _is_blank(value: document.Value) -> bool:
    return isinstance(value, document.Scalar) and value.blank


def _section(tree: Tree | None) -> dict[str, Tree]:
    return {key.casefold(): value for key, value in tree.items()} if isinstance(tree, dict) else {}


def _named(tree: Tree | None) -> dict[str, Tree]:
    return {standard_name(key): value for key, value in tree.items()} if isinstance(tree, dict) else {}


def _node(tree: Tree) -> yaml.Node:
    if isinstance(tree, dict):
        pairs = [(_node(key), _node(value)) for key, value in tree.items()]
        return yaml.MappingNode("tag:yaml.org,2002:map", pairs)
    if isinstance(tree, list):
        return yaml.SequenceNode(_LIST, [_node(item) for item in tree])
    return yaml.ScalarNode(_TEXT, tree) if isinstance(tree, str) else tree
