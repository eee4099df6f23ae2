"""A scenario's equations laid out for the terminal, for a manuscript, or as data."""

from collections.abc import Mapping
from typing import Any

from agesim.errors import Problem
from agesim.formula.display import Ascii, Plain, Unicode
from agesim.formula.latex import Latex, escaped
from agesim.formula.parse import Binding, Chain, Name, Number, Prefix, Syntax, parse
from agesim.formula.tree import Node, Op
from agesim.model.printed import Equation, PrintedEquations
from agesim.scenario.checked import Scenario
from agesim.scenario.findings import quoted
from agesim.scenario.parameters import parameter_values

_LATEX_WIDTH = 70  # in characters of the plain notation, about what fits across a page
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
        self.values = {name: float(value) for name, value in parameter_values(scenario, formulas).items()}
        parameters = [_parameter(scenario, name, formulas[name], x) for name, x in self.values.items()]
        self.sections = equations.sections | {"parameters": parameters}

    def text(self, ascii_only: bool = False, width: int = 100) -> str:
        notation = (Ascii if ascii_only else Unicode)(*self._names)
        blocks = []
        for title, equations in self._filled():
            lines = [title]
            for equation in equations:
                left, terms, remark = _parts(equation, notation)
                head = f"  {left} = " if terms else f"  {left}: "
                pieces = [*terms, f"  {remark}" if terms else remark] if remark else terms
                indent = "\n" + " " * min(len(head), _DEEPEST_INDENT)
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
                pieces = [*terms, rf"\quad {remark}" if terms else remark] if remark else terms
                sizes = [*map(len, plain_terms), len(plain_remark)]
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
            return {"left": left, "right": " ".join(terms) or None, "remark": remark or None}

        sections = {key: list(map(entry, equations)) for key, equations in self.sections.items()}
        return sections | {"parameters": self.values}

    def _filled(self) -> list[tuple[str, list[Equation]]]:
        return [(key.replace("_", " ").capitalize(), items) for key, items in self.sections.items() if items]


def _parameter(scenario: Scenario, name: str, node: Node, value: float) -> Equation:
    """With the formula that gave its value, if that is in the file."""
    blocks = (scenario.parameters, *scenario.presets.values())
    written = next((block[name] for block in blocks if name in block and block[name].node is node), None)
    if written and node.op is not Op.NUMBER:
        return Equation(Name(name), parse(written.text), ("= ", _signed(float(f"{value:.10g}"))))
    return Equation(Name(name), _signed(value))


def _signed(value: float) -> Syntax:
    return Prefix("-", Number(-value)) if value < 0 else Number(value)


def _parts(equation: Equation, notation: Plain) -> tuple[str, list[str], str]:
    """The left side, the terms of the right side, and the remark."""
    left, right, remark, of_left = equation
    if isinstance(right, Chain) and right.binding is Binding.SUM:
        terms = notation.terms(right)
    else:
        terms = [notation.formula(right)] if right else []
    words = "".join(notation.words(x) if isinstance(x, str) else notation.remark(x) for x in remark)
    return getattr(notation, of_left)(left), terms, words


def _filled_lines(pieces: list[str], width: int, sizes: list[int] | None = None) -> list[str]:
    lines, used = list[list[str]](), 0
    for piece, size in zip(pieces, sizes or map(len, pieces), strict=False):
        if not lines or used + size > width:
            lines.append([])
            used = 0
        lines[-1].append(piece)
        used += size + 1
    return [" ".join(line).strip() for line in lines]
