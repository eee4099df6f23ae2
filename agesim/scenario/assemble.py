"""From the sections of a file to a checked scenario."""

import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import TypeVar

from agesim import limits
from agesim.errors import Place, Problem
from agesim.formula.groups import cells_of, element
from agesim.formula.tokens import standard_name
from agesim.formula.tree import Axes
from agesim.scenario.arrays import ValueReader
from agesim.scenario.cell_names import name_and_brackets
from agesim.scenario.checked import (
    Compartment,
    EquilibriumKind,
    Flow,
    Formula,
    Scenario,
    Settings,
    Source,
    parameter,
)
from agesim.scenario.clock_warnings import lone_clocks, restarted_ages
from agesim.scenario.definitions import read_definitions
from agesim.scenario.document import Scalar, report_repeat
from agesim.scenario.findings import Findings, printable, quoted
from agesim.scenario.formulas import PARAMETER_ROLE, FormulaReader, Need, Role, constant
from agesim.scenario.groupings import read_grouping
from agesim.scenario.moves import MoveReader
from agesim.scenario.presets import check_cycles, read_presets
from agesim.scenario.schema import CompartmentSection, ScenarioSection, SimulationSection
from agesim.scenario.shapes import check_size
from agesim.scenario.subscripts import declared_axes, split_key
from agesim.scenario.tables.files import TableFiles
from agesim.scenario.vocabulary import Vocabulary, declared_name, signature

DEFAULT_TOLERANCE = 1e-6
TOLERANCES = 1e-12, 1e-2

_START = Need.EQUILIBRIUM | Need.CALCULUS
_START_HINT = "A start may use parameters, endemic(...) and disease_free(...)"
_START_ROLES = {
    "initial": Role("`initial`", _START, f"{_START_HINT}. A formula in `a` is an `initial_density`."),
    "initial_density": Role("`initial_density`", _START | Need.AGE, f"{_START_HINT}, and here `a`."),
    "history": Role("`history`", _START | Need.TIME, f"{_START_HINT}, and here `t`."),
}
_RECORDED = Need.EVERYTHING & ~Need.AGE
_RECORDED_HINT = "It is one number at each time. Sum over ages with integral(...), or pick one, as in i(0)."
_OUTPUT = Role("an output", _RECORDED, _RECORDED_HINT)

Item = TypeVar("Item")


def assemble(root: ScenarioSection, source: Source, files: TableFiles, findings: Findings) -> Scenario:
    if not root.compartments:  # then every name in every formula would be unknown
        findings.raise_errors()
        findings.stop("the scenario has no compartments", root.given["compartments"].place)
    return _Assembler(root, findings).scenario(source, files)


class _Assembler:
    def __init__(self, root: ScenarioSection, findings: Findings) -> None:
        self.root, self.findings, self.vocabulary = root, findings, Vocabulary()
        self.formulas = FormulaReader(self.vocabulary, findings)
        self.declared: dict[str, tuple[str, Place]] = {}
        self.cells = 0

    def scenario(self, source: Source, files: TableFiles) -> Scenario:
        root, vocabulary = self.root, self.vocabulary
        self.groupings(files)
        # Every name is declared before any formula is read, so the order of the file does not matter.
        parameter_texts = dict(self.declare("parameter", root.parameters))
        sections = dict(self.declare("compartment", root.compartments))
        entries = dict(self.declare("definition", root.definitions))
        vocabulary.parameters, vocabulary.compartments = parameter_texts.keys(), sections.keys()
        written = {name_and_brackets(key.text)[0] for key in root.compartments}
        vocabulary.refused_compartments = written - sections.keys()
        vocabulary.aged = {name for name, (_, section) in sections.items() if _may_be_aged(section)}
        vocabulary.outputs = {name_and_brackets(key.text)[0] for key in root.outputs}
        if len(sections) > limits.COMPARTMENTS:
            message = f"the scenario passes the limit of {limits.COMPARTMENTS:,} compartments"
            self.findings.stop(message, root.given["compartments"].place)
        for name, (key, _) in sections.items():
            self.count_cells(vocabulary.axes_of(name), key.place)

        tables = read_definitions(entries, self.formulas, files)
        values = ValueReader(self.formulas, PARAMETER_ROLE, files)
        parameters = {
            name: formula
            for name, (_, value) in parameter_texts.items()
            if (formula := values.whole(name, value))
        }
        check_cycles(parameters, parameters, self.findings)
        compartments = {name: self.compartment(name, *entry) for name, entry in sections.items()}
        moves = MoveReader(self.formulas)
        flows = tuple(flow for section in root.flows for flow in moves.flows(section))
        events = tuple(event for section in root.events for event in moves.events(section))
        presets = read_presets(root.presets, parameters, values)
        outputs, lyapunov = self.outputs(), self.lyapunov()
        simulation = self.settings(root.simulation) if root.simulation else None
        self.check_flow_names(flows)
        title = self.name(source.file)
        self.findings.raise_errors()
        self.findings.warn(*lone_clocks(compartments), *restarted_ages(compartments, flows))
        return Scenario(
            name=title,
            description=root.description,
            reference=root.reference,
            time_unit=" ".join(root.time_unit.split()),
            parameters=parameters,
            presets=presets,
            tables=tables,
            compartments=compartments,
            flows=flows,
            events=events,
            outputs=outputs,
            lyapunov=lyapunov,
            simulation=simulation,
            source=Source(source.file, source.text, files.contents),
            warnings=tuple(self.findings.warnings),
            definitions={name: vocabulary.definitions[name] for name in entries},
            unused={name: self.declared[name][1] for name in self.formulas.unused()},
            groups=vocabulary.groups,
            axes=vocabulary.axes,
        )

    def groupings(self, files: TableFiles) -> None:
        block, groups = self.root.groups, self.vocabulary.groups
        if len(block) > limits.GROUPINGS:
            message = f"the scenario passes the limit of {limits.GROUPINGS} groupings"
            self.findings.stop(message, self.root.given["groups"].place)
        for key, value in block.items():
            if (name := declared_name(key.text, key.place, self.findings)) and self.is_new(name, key.place):
                self.declared[name] = "grouping", key.place
                if grouping := read_grouping(name, len(groups), key, value, files, self.findings):
                    groups[name] = grouping
        if len(groups) < len(block):  # every use of the missing one would only add a message
            self.findings.raise_errors()

    def axes(self, name: str, brackets: str, key: Scalar) -> Axes | None:
        axes = declared_axes(brackets, key, self.vocabulary.groups, self.findings)
        return axes if axes is None or check_size(quoted(name), axes, key.place, self.findings) else None

    def count_cells(self, axes: Axes, place: Place) -> None:
        self.cells += cells_of(axes)
        if self.cells > limits.CELLS:
            message = f"the compartments, outputs and named flows pass the limit of {limits.CELLS:,} cells"
            self.findings.stop(message, place, "Each counts once for every combination of its groups.")

    def declare(self, kind: str, block: Mapping[Scalar, Item]) -> Iterator[tuple[str, tuple[Scalar, Item]]]:
        for key, value in block.items():
            text, brackets = split_key(key.text)
            text, arguments = (
                signature(text, key.place, self.findings) if kind == "definition" else (text, ())
            )
            if kind == "parameter" and re.fullmatch(r"\w+\s*\(.*\)", text):
                self.findings.error("a parameter takes no arguments", key.place, "Move it to `definitions`.")
                self.vocabulary.signatures[standard_name(text.partition("(")[0].strip())] = None
            elif (name := declared_name(text, key.place, self.findings)) and self.is_new(name, key.place):
                self.declared[name] = kind, key.place
                if kind == "definition":
                    self.vocabulary.signatures[name] = arguments
                if (axes := self.axes(name, brackets, key)) is None:
                    self.vocabulary.refused_axes.add(name)
                elif axes:
                    self.vocabulary.axes[name] = axes
                yield name, (key, value)

    def is_new(self, name: str, place: Place) -> bool:
        if name in self.declared:
            kind, first = self.declared[name]
            message = f"{quoted(name)} is defined twice; it is also the {kind} on line {first.line}"
            self.findings.error(message, place, "Rename one of them.")
        return name not in self.declared

    def name(self, file: str) -> str:
        """It names the result file, so it must not lead to another folder or pass for an option."""
        if not (name := self.root.name):
            return printable(PurePath(file).stem).strip("<>") or "scenario"
        if len(name) > limits.NAME_LENGTH or not name.isprintable() or re.search(r"[/\\]|^[-.~]|^\w:", name):
            hint = f"It is one line of at most {limits.NAME_LENGTH} characters, has no / or \\, and does not"
            hint += " begin with - . ~ or a drive. Choose the result's place with -o."
            message = f"{quoted(name)} cannot name a result file"
            self.findings.error(message, self.root.given["name"].place, hint)
        return name

    def compartment(self, name: str, key: Scalar, section: CompartmentSection) -> Compartment:
        starts = [start for start in section.given if start in _START_ROLES]
        if len(starts) > 1:
            message = f"{quoted(name)} has two starts, `{starts[0]}` and `{starts[1]}`"
            self.findings.error(message, section.given[starts[1]].place, "Keep one of them.")
        for start in starts:
            if start != "initial" and not _may_be_aged(section):
                message = f"`{start}` is for an aged compartment, and {quoted(name)} is not one"
                hint = "Add `aged: true`, or use `initial`."
                self.findings.error(message, section.given[start].place, hint)
        initial, density, history = (
            self.formulas.read(getattr(section, start), role.declared(name, self.vocabulary.sound_axes(name)))
            for start, role in _START_ROLES.items()
        )
        clock = standard_name(section.clock.text).strip() if section.clock else None
        if clock is not None and section.aged is False:
            message = f"{quoted(name)} has a clock, so it is aged"
            self.findings.error(message, section.given["aged"].place, "Remove `aged: false`, or the clock.")
        aged, infected, axes = _may_be_aged(section), bool(section.infected), self.vocabulary.axes_of(name)
        return Compartment(name, aged, infected, initial, density, history, key.place, axes, clock)

    def outputs(self) -> dict[str, Formula]:
        outputs, keys, known = {}, dict[str, Scalar](), self.vocabulary
        for key, written in self.root.outputs.items():
            text, brackets = split_key(key.text)
            first = keys.setdefault(standard_name(text.strip()), key)
            if first is not key:  # YAML took µ and μ for two
                report_repeat(key, first, self.findings)
                continue
            name, axes = declared_name(text, key.place, self.findings), self.axes(text, brackets, key)
            formula = self.formulas.read(written, _OUTPUT.declared(name or "it", axes))
            if not (name and formula) or axes is None:
                continue
            # `N: N` records a definition or a parameter under its own name, which confuses nobody.
            definition = known.definitions.get(name)
            namesake = definition.body.node if definition else element(parameter(name), axes)
            if (formula.node is namesake and axes == known.axes_of(name)) or self.is_new(name, key.place):
                outputs[name] = formula
                self.declared.setdefault(name, ("output", key.place))
                self.count_cells(axes, key.place)
                known.axes |= {name: axes} if axes else {}
        return outputs

    def lyapunov(self) -> dict[EquilibriumKind, Formula]:
        if not (section := self.root.lyapunov):
            return {}
        texts: dict[EquilibriumKind, Scalar | None] = {
            "disease_free": section.disease_free,
            "endemic": section.endemic,
        }
        role = Role("a functional", _RECORDED, _RECORDED_HINT)
        return {kind: formula for kind, text in texts.items() if (formula := self.formulas.read(text, role))}

    def check_flow_names(self, flows: tuple[Flow, ...]) -> None:
        for name, flow in {flow.name: flow for flow in flows if flow.name}.items():
            self.count_cells(flow.groups.axes, flow.place)
            for column in (f"{name}_rate", f"{name}_total"):
                if column in self.vocabulary.compartments or column in self.vocabulary.outputs:
                    message = f"the name {quoted(column)} is taken, so results add a `_` to it for this flow"
                    self.findings.warn(Problem(message, flow.place))

    def settings(self, section: SimulationSection) -> Settings | None:
        end, every = self.positive(section.end, "end"), self.positive(section.every, "every")
        profiles = section.profiles
        profile_every, age_step, max_age = (
            self.positive(getattr(profiles, key), key) if profiles else None
            for key in ("every", "age_step", "max_age")
        )
        tolerance = self.tolerance(section.tolerance)
        return Settings(end, every, tolerance, profile_every, age_step, max_age) if end else None

    def positive(self, text: Scalar | None, key: str) -> Formula | None:
        formula = self.formulas.read(text, Role(f"`{key}`"))
        if formula and (value := constant(formula)) is not None and not 0 < value < float("inf"):
            self.findings.error(f"`{key}` must be positive and finite, but is {value:g}", formula.place)
        return formula

    def tolerance(self, text: Scalar | None) -> float:
        if not (formula := self.formulas.read(text, Role("`tolerance`", hint="It is a number."))):
            return DEFAULT_TOLERANCE
        value, (tightest, loosest) = constant(formula), TOLERANCES
        if value is not None and tightest <= value <= loosest:
            return value
        self.findings.error(f"`tolerance` must be a number from {tightest:g} to {loosest:g}", formula.place)
        return DEFAULT_TOLERANCE


def _may_be_aged(section: CompartmentSection) -> bool:
    """If a fault has left it open, yes: that spares the user a message for every use of its age."""
    if "clock" in section.given:
        return True
    return section.aged if section.aged is not None else section.garbled or "aged" in section.given
