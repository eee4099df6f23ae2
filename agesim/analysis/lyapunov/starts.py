"""Random positive starts. They are written as scenario text, so that any of them can be run again."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import yaml

from agesim.analysis.equilibrium.points import one_point
from agesim.analysis.equilibrium.starts import StartCount
from agesim.formula.tokens import standard_name
from agesim.scenario import document
from agesim.scenario.findings import Findings
from agesim.scenario.parameters import chosen_parameters
from agesim.solver.case import Case
from agesim.solver.problem import problem_from_source
from agesim.solver.workspace import Workspace

_FACTORS = (0.01, 10.0)  # of the typical head count; drawn evenly in the logarithm
# A history is positive at all the ages that a compartment can hold, and at no others.
_HISTORY = "{level} * exp({fade} * t + {bump} * exp(-((t + {age}) / {width})^2))"
_SHAPE = {"fade": (0.05, 1.0), "bump": (-3.0, 3.0), "age": (0.0, 3.0), "width": (0.3, 1.0)}  # in stays
_TIME_POWERS = {"fade": -1, "bump": 0, "age": 1, "width": 1}
_STARTS = ("initial", "initial_density", "history")
_TEXT = "tag:yaml.org,2002:str"

Tree = dict[str, "Tree"] | list["Tree"] | yaml.ScalarNode | str


class RandomStarts:
    """The scenario with parameters for its starts, so that all of them share one system."""

    def __init__(self, case: Case, tolerance: float) -> None:
        self._base, self._tolerance, scenario = case, tolerance, case.system.scenario
        self._prefix = "start"
        while any(name.startswith(self._prefix) for name in _names(case)):
            self._prefix += "_"
        self._own = {
            name: {key: f"{self._prefix}_{key}_{k + 1}" for key in ("level", *(_SHAPE if item.aged else ()))}
            for k, (name, item) in enumerate(scenario.compartments.items())
        }
        ones = {parameter: 1.0 for own in self._own.values() for parameter in own.values()}
        source = replace(scenario.source, file="<random start>", text=self.text(ones))
        varied = problem_from_source(source)
        self._case = Case(varied, Workspace(), chosen_parameters(varied.system.scenario, None, {}))

    def draw(
        self,
        random: np.random.Generator,
        sizes: Mapping[str, float],
        stays: Mapping[str, float],
        total: float | None = None,
    ) -> Case:
        """Around these head counts and lengths of stay. With a total, the head counts are scaled to it."""
        counts = {name: size * math.exp(random.uniform(*np.log(_FACTORS))) for name, size in sizes.items()}
        values = {
            self._own[name][key]: float(f"{random.uniform(*span) * stay ** _TIME_POWERS[key]:.3g}")
            for name, stay in stays.items()
            for key, span in _SHAPE.items()
        }
        scale = total / sum(counts.values()) if total else 1.0
        for name, unit in self._unit_counts(self._case.with_values(values), list(stays)).items():
            counts[name] = counts[name] / unit if unit else 0.0
        for name, level in counts.items():
            values[self._own[name]["level"]] = level * scale if total else float(f"{level:.4g}")
        return self._case.with_values(values)

    def _unit_counts(self, case: Case, names: list[str]) -> dict[str, float]:
        """The head counts of histories of level 1."""
        point = one_point(case, 0.0)
        starts = {name: case.workspace.part(StartCount, case.system, name) for name in names}
        return {name: float(start.counts(point)[0]) for name, start in starts.items()}

    def text(self, starts: Mapping[str, float]) -> str:
        """The scenario with these starts, and with the parameters and the tolerance in force."""
        scenario = self._base.system.scenario
        source = scenario.source
        root = _section(_plain(document.read_document(source.file, source.text, Findings())))
        root.pop("name", None)
        parameters = _named(root.get("parameters"))
        for name, formula in scenario.parameters.items():
            if self._base.formulas[name] is not formula.node or name in self._base.overrides:
                parameters[name] = repr(self._base.values[name])
        parameters |= {name: repr(starts[name]) for own in self._own.values() for name in own.values()}
        compartments = _named(root["compartments"])
        for name, own in self._own.items():
            kept = {key: value for key, value in _section(compartments[name]).items() if key not in _STARTS}
            start = {"history": _HISTORY.format(**own)} if len(own) > 1 else {"initial": own["level"]}
            compartments[name] = {**kept, **start}
        simulation = {**_section(root["simulation"]), "tolerance": repr(self._tolerance)}
        root |= {"parameters": parameters, "compartments": compartments, "simulation": simulation}
        return yaml.serialize(_node(root), Dumper=yaml.BaseDumper, allow_unicode=True, width=110)


def _names(case: Case) -> list[str]:
    scenario = case.system.scenario
    return [*scenario.parameters, *scenario.definitions, *scenario.compartments, *scenario.outputs]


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
        return yaml.SequenceNode("tag:yaml.org,2002:seq", [_node(item) for item in tree])
    return yaml.ScalarNode(_TEXT, tree) if isinstance(tree, str) else tree
