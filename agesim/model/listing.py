"""A scenario's equations laid out for the terminal, for a manuscript, or as data."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from agesim.errors import Problem
from agesim.formula.display import Ascii, Plain, Unicode
from agesim.formula.evaluate import Value
from agesim.formula.latex import Latex, escaped
from agesim.formula.parse import Binding, Chain, Name, Number, Prefix, Syntax, parse
from agesim.formula.tree import Node, Op
from agesim.model.matrix_readings import matrix_readings
from agesim.model.printed import PrintedEquations
from agesim.model.printed_arrays import described, printed_groups
from agesim.model.printed_indices import Indices
from agesim.model.printed_terms import Equation
from agesim.scenario.checked import Formula, Scenario
from agesim.scenario.findings import printable, quoted
from agesim.scenario.parameters import parameter_values

_LATEX_WIDTH = 70  # in characters of the plain notation, about what fits across a page
_NARROWEST = 30  # of a line of prose
_DEEPEST_INDENT = 30  # of the lines that continue an equation


def unused_names(scenario: Scenario, formulas: Mapping[str, Node]) -> list[Problem]:
    """A parameter counts as used if a preset or `--set` derives a used one from it."""
    needed = (node for name, node in formulas.items() if name not in scenario.unused)
    inputs = {name for node in needed for _, name in node.symbols}
    kinds = {name: "parameter" if name in scenario.parameters else "definition" for name in scenario.unused}
    hint = "Remove it, or look for a flow that is missing."
    return [
        Problem(f"the {kinds[name]} {quoted(name)} is never used", place, hint)
        for name, place in scenario.unused.items()
        if name not in inputs
    ]


class Listing:
    """`formulas` are those of the parameters in force, as `chosen_parameters` gives them."""

    def __init__(self, scenario: Scenario, formulas: Mapping[str, Node]) -> None:
        equations = PrintedEquations(scenario)
        self._names = equations.names, equations.functions
        self._groups = {name: list(grouping.labels) for name, grouping in scenario.groups.items()}
        self.values, written = parameter_values(scenario, formulas), _written(scenario, formulas)
        parameters = [_parameter(scenario, name, written.get(name), x) for name, x in self.values.items()]
        self.sections = equations.sections | {"parameters": parameters}
        if scenario.groups:
            matrices = list(matrix_readings(scenario, written, self.values))
            self.sections = {"groups": list(printed_groups(scenario)), **self.sections, "matrices": matrices}

    def text(self, ascii_only: bool = False, width: int = 100) -> str:
        notation = (Ascii if ascii_only else Unicode)(*self._names)
        blocks = []
        for title, equations in self._filled():
            lines = [title]
            for equation in equations:
                left, terms, remark = _parts(equation, notation)
                head = f"  {left} = " if terms else f"  {left}: "
                indent = "\n" + " " * min(len(head), _DEEPEST_INDENT)
                remarks = _remarks(remark, equation, notation, width - len(head))
                pieces = [*terms, *(f"  {text}" if terms else text for text in remarks)]
                lines.append(head + indent.join(_filled_lines(pieces, width - len(head))))
            blocks.append("\n".join(lines))
        return "\n\n".join(blocks)

    def latex(self) -> str:
        """A fragment for a document that uses amsmath."""
        notation, plain = Latex(*self._names), Unicode(*self._names)
        blocks = []
        for title, equations in self._filled():
            rows = []
            for equation in equations:
                left, terms, remark = _parts(equation, notation)
                _, plain_terms, plain_remark = _parts(equation, plain)
                remarks = _remarks(remark, equation, notation, _LATEX_WIDTH)
                pieces = [*terms, *(rf"\quad {text}" if terms else text for text in remarks)]
                sizes = list(map(len, [*plain_terms, *_remarks(plain_remark, equation, plain, _LATEX_WIDTH)]))
                right = " \\\\\n    &\\quad ".join(_filled_lines(pieces, _LATEX_WIDTH, sizes))
                rows.append(f"  {left} &= {right}" if terms else f"  {left} &\\colon {right}")
            body = " \\\\\n".join(rows)
            blocks.append(f"{escaped(title)}:\n\\begin{{align*}}\n{body}\n\\end{{align*}}")
        return "\n".join(blocks)

    def data(self) -> dict[str, Any]:
        """Each equation as `left`, `right` and `remark`, in the notation of scenario files."""
        notation = Plain(*self._names)

        def entry(equation: Equation) -> dict[str, str | None]:
            left, terms, remark = _parts(equation, notation)
            return {
                "left": left,
                "right": " ".join(terms) or None,
                "remark": remark or equation.prose or None,
            }

        sections = {key: list(map(entry, equations)) for key, equations in self.sections.items()}
        values = {name: np.asarray(value, float).tolist() for name, value in self.values.items()}
        return sections | {"parameters": values} | ({"groups": self._groups} if self._groups else {})

    def _filled(self) -> list[tuple[str, list[Equation]]]:
        return [(key.replace("_", " ").capitalize(), items) for key, items in self.sections.items() if items]


def _written(scenario: Scenario, formulas: Mapping[str, Node]) -> dict[str, Formula]:
    """The formulas in force that are in the file."""
    blocks = reversed((scenario.parameters, *scenario.presets.values()))
    return {name: item for block in blocks for name, item in block.items() if item.node is formulas[name]}


def _parameter(scenario: Scenario, name: str, written: Formula | None, value: Value) -> Equation:
    """With the formula or the table that gave its value."""
    indices, formula = Indices(scenario), None
    if written and not written.is_data and written.node.op is not Op.NUMBER:
        formula = indices.written_out(parse(written.text))
    if axes := scenario.axes_of(name):
        prose = described(np.asarray(value), list(map(scenario.labels, axes)))
        if written and written.is_data and written.text.startswith("from "):
            prose += f"; {printable(written.text)}"
        return Equation(indices.declared(name), formula, prose=f"that is, {prose}" if formula else prose)
    if formula:
        return Equation(Name(name), formula, ("= ", _signed(float(f"{value:.10g}"))))
    return Equation(Name(name), _signed(float(value)))


def _signed(value: float) -> Syntax:
    return Prefix("-", Number(-value)) if value < 0 else Number(value)


def _parts(equation: Equation, notation: Plain) -> tuple[str, list[str], str]:
    """The left side, the terms of the right side, and the remark."""
    left, right, remark, of_left, _ = equation
    if isinstance(right, Chain) and right.binding is Binding.SUM:
        terms = notation.terms(right)
    else:
        terms = [notation.formula(right)] if right else []
    words = "".join(notation.words(x) if isinstance(x, str) else notation.remark(x) for x in remark)
    return getattr(notation, of_left)(left), terms, words


def _remarks(remark: str, equation: Equation, notation: Plain, width: int) -> list[str]:
    """The remark in one piece, or the prose in lines."""
    lines = textwrap.wrap(
        equation.prose, max(width, _NARROWEST), break_long_words=False, break_on_hyphens=False
    )
    return [remark] if remark else list(map(notation.words, lines))


def _filled_lines(pieces: list[str], width: int, sizes: list[int] | None = None) -> list[str]:
    lines, used = list[list[str]](), 0
    for piece, size in zip(pieces, sizes or map(len, pieces), strict=False):
        if not lines or used + size > width:
            lines.append([])
            used = 0
        lines[-1].append(piece)
        used += size + 1
    return [" ".join(line).strip() for line in lines]
