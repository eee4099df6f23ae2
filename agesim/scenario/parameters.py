"""The parameter values in force: the file's, then a preset's, then those of `--set`, then a sweep's."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from agesim.errors import InputError, Place, Problem
from agesim.formula.evaluate import Value, evaluate
from agesim.formula.residues import without_residues
from agesim.formula.tokens import standard_name
from agesim.formula.tree import Node, Op, number
from agesim.scenario.checked import PARAMETER, Formula, Scenario, parameter
from agesim.scenario.document import Page, Scalar
from agesim.scenario.findings import Findings, listed, printable, quoted, suggestion
from agesim.scenario.formulas import FormulaReader, Role
from agesim.scenario.order import circular, dependency_order
from agesim.scenario.vocabulary import Vocabulary

_SET = "--set"


def parse_settings(options: Sequence[str]) -> dict[str, str]:
    """Split each `NAME=VALUE`. A name given twice takes its last value, as shell scripts expect."""
    settings: dict[str, str] = {}
    findings = Findings()
    for option in options:
        name, _, value = (part.strip() for part in option.partition("="))
        if re.search(r"[,;]\s*\w+\s*=(?!=)", value):
            findings.error(f"{_SET} {quoted(option)} gives several values", None, f"Use one {_SET} for each.")
        elif name and value:
            settings[standard_name(name)] = value.strip("'\"")  # cmd.exe leaves single quotes in place
        else:
            hint = f"Write it without spaces, as in {_SET} beta=0.5."
            findings.error(f"{_SET} {quoted(option)} is not of the form NAME=VALUE", None, hint)
    findings.raise_errors()
    return settings


def find_parameter(scenario: Scenario, name: str, option: str) -> str:
    """The standard spelling of a parameter that was named in `option`."""
    name = standard_name(name.strip())
    if name not in scenario.parameters:
        raise parameter_error(scenario, name, option)
    return name


def parameter_error(scenario: Scenario, name: str, option: str) -> InputError:
    problem = unknown_parameter(name, _vocabulary(scenario), None)
    return InputError(f"{printable(option)}: {problem.message}", hint=problem.hint)


def unknown_parameter(name: str, vocabulary: Vocabulary, place: Place | None) -> Problem:
    if name in vocabulary.compartments:
        hint = f"To vary its start, add a parameter {name}0 and write `initial: {name}0`."
        return Problem(f"{quoted(name)} is a compartment, not a parameter", place, hint)
    if name in vocabulary.signatures:
        hint = "To vary a number in it, give that number a name under `parameters`."
        return Problem(f"{quoted(name)} is a definition, not a parameter", place, hint)
    hint = suggestion(name, vocabulary.parameters, "parameters")
    return Problem(f"unknown parameter {quoted(name)}", place, hint)


def chosen_parameters(
    scenario: Scenario, preset: str | None, settings: Mapping[str, float | str]
) -> dict[str, Node]:
    """Every parameter's formula. A setting is a number, or the text of a formula of other parameters."""
    chosen = scenario.parameters | (_preset(scenario, preset) if preset is not None else {})
    formulas = {name: formula.node for name, formula in chosen.items()}
    if not settings:
        return formulas
    findings = Findings()
    reader = FormulaReader(_vocabulary(scenario), findings)
    for given, value in settings.items():
        try:
            name = find_parameter(scenario, given, _SET)
        except InputError as error:
            findings.add(*error.problems)
            continue
        if isinstance(value, str):
            page = Page(_SET, f"{name}={value}")
            text = Scalar(value, "", page.place(0, len(name) + 1), page)
            if formula := reader.read(text, Role("a parameter")):
                formulas[name] = formula.node
        elif math.isnan(value):
            findings.error(f"the value given for {quoted(name)} is not a number (NaN)", None)
        else:
            formulas[name] = number(value)
    for cycle in parameter_order(formulas)[1]:
        hint = "A new value replaces the old one, so it cannot use it."
        findings.error(f"{_SET}: {circular(cycle)}", None, hint)
    findings.raise_errors()
    return formulas


def parameter_values(
    scenario: Scenario, formulas: Mapping[str, Node], overrides: Mapping[str, Value] = MappingProxyType({})
) -> dict[str, Value]:
    """Every value, in the file's order. Derived ones follow the overrides, which may be arrays.

    A single NaN is an error. In an array it stays, so that the other points of a sweep are kept.
    """
    values: dict[str, Value] = {name: node.label for name, node in formulas.items() if node.op is Op.NUMBER}
    values.update(overrides)
    if derived := {name: node for name, node in formulas.items() if name not in values}:
        for name in parameter_order(derived)[0]:
            inputs = {parameter(other): values[other] for other in _inputs(derived[name])}
            values[name] = evaluate(_without_residues(derived[name]), inputs)
    for name, value in values.items():  # inputs come first, so this finds where a NaN arose
        if not isinstance(value, np.ndarray) and math.isnan(value):
            raise InputError(_not_a_number(scenario, name, derived.get(name), values))
    return {name: values[name] for name in formulas}


@functools.lru_cache(maxsize=1024)  # a sweep asks at every point
def _without_residues(formula: Node) -> Node:
    return without_residues(formula, lambda node: not node.args)


def parameter_order(formulas: Mapping[str, Node]) -> tuple[list[str], list[list[str]]]:
    """As `dependency_order` gives it."""
    return dependency_order({name: _inputs(node) for name, node in formulas.items()})


def _inputs(node: Node) -> list[str]:
    return [str(name) for kind, name in node.symbols if kind == PARAMETER]


def _not_a_number(scenario: Scenario, name: str, node: Node | None, values: Mapping[str, Value]) -> Problem:
    written = [block[name] for block in (scenario.parameters, *scenario.presets.values()) if name in block]
    place = next((formula.place for formula in written if formula.node is node), None)
    message = f"the parameter {quoted(name)} is not a number (NaN)"
    if node and (inputs := sorted(_inputs(node))):
        message += f" with {listed([f'{other} = {values[other]:g}' for other in inputs])}"
    return Problem(message, place, "Look for 0/0, inf - inf, or a root or logarithm of a negative number.")


def _preset(scenario: Scenario, name: str) -> dict[str, Formula]:
    for title, values in scenario.presets.items():
        if standard_name(title) == standard_name(name.strip()):
            return values
    hint = suggestion(name, scenario.presets, "presets")
    raise InputError(f"--preset: unknown preset {quoted(name)}", hint=hint)


def _vocabulary(scenario: Scenario) -> Vocabulary:
    return Vocabulary(
        parameters=scenario.parameters.keys(),
        compartments=scenario.compartments.keys(),
        aged={name for name, compartment in scenario.compartments.items() if compartment.aged},
        signatures={name: definition.arguments for name, definition in scenario.definitions.items()},
        definitions=scenario.definitions,
    )
