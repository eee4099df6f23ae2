"""The `presets` block: other values for whole parameters, and for some of their groups."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from agesim.errors import InputError
from agesim.scenario.arrays import Patch, ValueReader
from agesim.scenario.cell_names import name_and_brackets
from agesim.scenario.checked import PARAMETER, Formula
from agesim.scenario.document import Scalar, Value, report_repeat
from agesim.scenario.elements import Offsets, find_part
from agesim.scenario.findings import Findings
from agesim.scenario.order import circular
from agesim.scenario.parameters import parameter_order, unknown_parameter

Formulas = dict[str, Formula]


def check_cycles(parameters: Formulas, suspects: Formulas, findings: Findings) -> None:
    for cycle in parameter_order({name: formula.node for name, formula in parameters.items()})[1]:
        if blamed := next((suspects[name] for name in cycle if name in suspects), None):
            hint = "Give one of them a number."
            if len(cycle) == 1 and blamed.node.has_groups:
                hint = "No group of a parameter can use another. Give the shared value a name of its own."
            findings.error(circular(cycle), blamed.place, hint)


def read_presets(
    blocks: Mapping[Scalar, Mapping[Scalar, Value]], parameters: Formulas, reader: ValueReader
) -> dict[str, Formulas]:
    presets = {}
    for title, block in blocks.items():
        values = presets[title.text.strip()] = _preset(block, parameters, reader)
        if any(formula.node.uses_kind(PARAMETER) for formula in values.values()):
            with reader.formulas.within_budget(title.place):
                reader.vocabulary.budget.spend(len(parameters))
            check_cycles(parameters | values, values, reader.findings)
    return presets


def _preset(block: Mapping[Scalar, Value], parameters: Formulas, reader: ValueReader) -> Formulas:
    """A mapping has no order, so the value for fewer groups wins."""
    values: Formulas = {}
    for name, keys in _keys(block, reader).items():
        patches: list[Patch] = []
        for offsets, key in sorted(keys.items(), key=lambda item: -item[0].count(None)):
            if any(offset is not None for offset in offsets):
                patches += reader.patches(name, offsets, block[key]) or []
            elif formula := reader.whole(name, block[key]):
                values[name] = formula
        base = values.get(name) or parameters.get(name)
        if patches and base and (formula := reader.changed(name, base.node, patches, key.place)):
            values[name] = formula
    return values


def _keys(block: Mapping[Scalar, Value], reader: ValueReader) -> dict[str, dict[Offsets, Scalar]]:
    known, findings = reader.vocabulary, reader.findings
    found: dict[str, dict[Offsets, Scalar]] = defaultdict(dict)
    for key in block:
        name, brackets = name_and_brackets(key.text)
        if name not in known.parameters:
            findings.add(unknown_parameter(name, known, key.place))
        elif (axes := known.sound_axes(name)) is not None:
            try:
                part = find_part(name, brackets, axes, known.groups)
            except InputError as error:
                findings.add(*(replace(problem, place=key.place) for problem in error.problems))
                continue
            findings.warn(*(replace(problem, place=key.place) for problem in part.doubts))
            if (first := found[name].setdefault(part.offsets, key)) is not key:
                report_repeat(key, first, findings)
    return found
