"""The parameter values in force: the file's, then a preset's, then those of `--set`, then a sweep's."""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from agesim.errors import InputError, Place, Problem, warn
from agesim.formula.evaluate import Value, evaluate
from agesim.formula.groups import shape_of
from agesim.formula.residues import without_residues
from agesim.formula.tokens import standard_name
from agesim.formula.tree import Axes, Node, Op, number
from agesim.scenario import document
from agesim.scenario.arrays import Patch, ValueReader, patched
from agesim.scenario.cell_names import name_and_brackets
from agesim.scenario.checked import PARAMETER, Formula, Scenario, parameter
from agesim.scenario.elements import Offsets, find_part, part_name
from agesim.scenario.findings import Findings, listed, printable, quoted, suggestion
from agesim.scenario.formulas import FormulaReader, Role
from agesim.scenario.full_arrays import Change, full_array
from agesim.scenario.order import circular, dependency_order
from agesim.scenario.vocabulary import Vocabulary

_SET = "--set"
_NAME_WITH_LABELS = re.compile(r"([^=\[]*\[.*?\]\s*)(=)(.*)", re.DOTALL)  # a label may be >=65

_Symbols = frozenset[tuple[str, Hashable]]
Setting = float | str | NDArray[np.float64]


def parse_settings(options: Sequence[str]) -> dict[str, str]:
    """Split each `NAME=VALUE`. A name given twice takes its last value, as shell scripts expect."""
    settings: dict[str, str] = {}
    findings = Findings()
    for option in options:
        with_labels = _NAME_WITH_LABELS.fullmatch(option)
        name, _, value = (
            part.strip() for part in (with_labels.groups() if with_labels else option.partition("="))
        )
        if re.search(r"[,;]\s*\w+\s*=(?!=)", value):
            findings.error(f"{_SET} {quoted(option)} gives several values", None, f"Use one {_SET} for each.")
        elif name and value:
            settings.pop(name := standard_name(name), None)  # its turn is that of its last value
            is_quoted = value[0] in "'\"" and value[-1] == value[0]  # cmd.exe leaves single quotes in place
            settings[name] = value[1:-1] if is_quoted else value
        else:
            hint = f"Write it without spaces, as in {_SET} beta=0.5."
            findings.error(f"{_SET} {quoted(option)} is not of the form NAME=VALUE", None, hint)
    findings.raise_errors()
    return settings


def find_parameter(scenario: Scenario, name: str, option: str) -> str:
    """The standard spelling of a parameter, or of one element, that was named in `option`."""
    name, offsets = _named_part(scenario, name, option)
    standard = part_name(name, offsets, scenario.axes_of(name), scenario.groups)
    if None in offsets and standard != name:
        hint = f"Give a group for each index, or {name} for all."
        raise InputError(f"{printable(option)}: {quoted(standard)} is more than one element", hint=hint)
    return standard


def located(scenario: Scenario, standard: str) -> tuple[str, tuple[int, ...]]:
    """The parameter behind a name from `find_parameter`, and the offsets from 0 of its element, if any."""
    if standard in scenario.parameters:
        return standard, ()
    name, brackets = name_and_brackets(standard)
    offsets = find_part(name, brackets, scenario.axes_of(name), scenario.groups).offsets
    return name, tuple(offset for offset in offsets if offset is not None)


def _named_part(scenario: Scenario, text: str, option: str) -> tuple[str, Offsets]:
    name, brackets = name_and_brackets(text)
    if name not in scenario.parameters:
        raise parameter_error(scenario, name, option)

    def in_option(problem: Problem) -> Problem:
        return replace(problem, message=f"{printable(option)}: {problem.message}")

    try:
        part = find_part(name, brackets, scenario.axes_of(name), scenario.groups)
    except InputError as error:
        raise InputError(*map(in_option, error.problems)) from None
    warn(*map(in_option, part.doubts))
    return name, part.offsets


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
    if name in vocabulary.groups:
        return Problem(
            f"{quoted(name)} is a grouping, not a parameter", place, "Only the file can change it."
        )
    hint = suggestion(name, vocabulary.parameters, "parameters")
    return Problem(f"unknown parameter {quoted(name)}", place, hint)


def chosen_parameters(
    scenario: Scenario, preset: str | None, settings: Mapping[str, Setting]
) -> dict[str, Node]:
    """Every parameter's formula. Settings take effect in their order.

    Each is a number, an array of the parameter's shape, or the text of a formula of parameters or of a list.
    """
    chosen = scenario.parameters | (_preset(scenario, preset) if preset is not None else {})
    formulas = {name: formula.node for name, formula in chosen.items()}
    if not settings:
        return formulas
    findings = Findings()
    reader = ValueReader(FormulaReader(_vocabulary(scenario), findings), Role("a parameter"))
    patches: dict[str, list[Patch]] = defaultdict(list)
    for given, value in settings.items():
        try:
            name, offsets = _named_part(scenario, given, _SET)
            shown = part_name(name, offsets, scenario.axes_of(name), scenario.groups)
            setting = _setting(shown, value, scenario.axes_of(name), offsets, findings)
        except InputError as error:
            findings.add(*error.problems)
            continue
        if shown == name:
            patches.pop(name, None)
        if isinstance(setting, float) and shown == name:
            formulas[name] = number(setting)
        elif isinstance(setting, float | np.ndarray):
            patches[name].append(Patch(offsets, setting))
        elif shown != name:
            patches[name] += reader.patches(name, offsets, setting) or []
        elif formula := reader.whole(name, setting):
            formulas[name] = formula.node
    formulas |= {
        name: patched(formulas[name], scenario.axes_of(name), some) for name, some in patches.items()
    }
    for cycle in parameter_order(formulas)[1]:
        hint = "A new value replaces the old one, so it cannot use it."
        findings.error(f"{_SET}: {circular(cycle)}", None, hint)
    findings.raise_errors()
    warn(*findings.warnings)
    return formulas


def _setting(
    name: str, value: Setting, axes: Axes, offsets: Offsets, findings: Findings
) -> Value | document.Value:
    """Numbers as they are, and a text as if it stood in a file."""
    if isinstance(value, str) and axes and value.lstrip().startswith(("[", "{")):
        return document.read_document(_SET, value, findings)
    if isinstance(value, str):
        page = document.Page(_SET, f"{name}={value}")
        return document.Scalar(value, "", page.place(0, len(name) + 1), page)
    shape = shape_of(tuple(axis for axis, offset in zip(axes, offsets, strict=True) if offset is None))
    if np.shape(value) not in ((), shape):
        raise InputError(f"the value given for {quoted(name)} has the shape {np.shape(value)}, not {shape}")
    if np.isnan(value).any():
        raise InputError(f"the value given for {quoted(name)} is not a number (NaN)")
    return np.asarray(value, float) if np.ndim(value) else float(value)


def parameter_values(
    scenario: Scenario, formulas: Mapping[str, Node], overrides: Mapping[str, Value] = MappingProxyType({})
) -> dict[str, Value]:
    """Every value, in the file's order. Derived ones follow the overrides.

    Without groups, an override may be an array of points. A single NaN is an error; among points it stays,
    so that the others are kept. A parameter with indices is the same array while its inputs are the same.
    """
    values: dict[str, Value] = {name: node.label for name, node in formulas.items() if node.op is Op.NUMBER}
    changes: dict[str, list[Change]] = defaultdict(list)
    for given, value in overrides.items():
        name, offsets = located(scenario, given) if scenario.axes else (given, ())
        if offsets:
            changes[name].append((offsets, float(value)))
        else:
            values[name] = value
    derived = {name: node for name, node in formulas.items() if name not in values}
    for name in [*values, *_order(tuple((name, node.symbols) for name, node in derived.items()))]:
        own: Axes = ()
        if node := derived.get(name):
            inputs = {parameter(other): values[other] for other in _inputs(node.symbols)}
            node = node if node.op is Op.ELEMENT else _without_residues(node)
            values[name], own = evaluate(node, inputs), node.axes
        if axes := scenario.axes.get(name):
            values[name], is_nan = full_array(
                scenario.parameters[name], values[name], own, axes, changes[name]
            )
        else:
            is_nan = not isinstance(value := values[name], np.ndarray) and math.isnan(value)
        if is_nan:  # inputs come first, so this is where it arose
            raise InputError(_not_a_number(scenario, name, derived.get(name), values))
    return {name: values[name] for name in formulas}


@functools.lru_cache(maxsize=64)  # a sweep asks at every point
def _order(symbols: tuple[tuple[str, _Symbols], ...]) -> list[str]:
    return dependency_order({name: _inputs(used) for name, used in symbols})[0]


@functools.lru_cache(maxsize=1024)  # a sweep asks at every point
def _without_residues(formula: Node) -> Node:
    return without_residues(formula, lambda node: not node.args)


def parameter_order(formulas: Mapping[str, Node]) -> tuple[list[str], list[list[str]]]:
    """As `dependency_order` gives it."""
    return dependency_order({name: _inputs(node.symbols) for name, node in formulas.items()})


def _inputs(symbols: _Symbols) -> list[str]:
    return [str(name) for kind, name in symbols if kind == PARAMETER]


def _not_a_number(scenario: Scenario, name: str, node: Node | None, values: Mapping[str, Value]) -> Problem:
    written = [block[name] for block in (scenario.parameters, *scenario.presets.values()) if name in block]
    place = next((formula.place for formula in written if formula.node is node), None)
    if axes := scenario.axes_of(name):
        cell = tuple(map(int, np.argwhere(np.isnan(values[name]))[0]))
        name = part_name(name, cell, axes, scenario.groups)
    message = f"the parameter {quoted(name)} is not a number (NaN)"
    if node and (inputs := sorted(set(_inputs(node.symbols)) - scenario.axes.keys())):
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
        groups=scenario.groups,
        axes=scenario.axes,
    )
