"""Reading a scenario's formulas, and holding each to what its place in the file allows."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Flag, auto

from agesim.errors import Place
from agesim.formula.evaluate import evaluate, is_plain
from agesim.formula.parse import Syntax, parse, size
from agesim.formula.tokens import FormulaError
from agesim.formula.traversal import walk
from agesim.formula.tree import Axes, Node, Op
from agesim.scenario.budget import OverBudget
from agesim.scenario.checked import AGE, COUNT, DENSITY, EQUILIBRIUM, TIME, UNGROUPED, Among, Formula
from agesim.scenario.document import Scalar
from agesim.scenario.findings import Findings, quoted
from agesim.scenario.meaning import Meaning, Scope
from agesim.scenario.shapes import ShapeCheck
from agesim.scenario.vocabulary import Vocabulary


class Need(Flag):
    """What a formula depends on, besides numbers and parameters."""

    NOTHING = 0
    AGE = auto()
    TIME = auto()
    STATE = auto()
    EQUILIBRIUM = auto()
    TABLE = auto()
    INTEGRAL = auto()

    CALCULUS = TABLE | INTEGRAL
    DYNAMICS = TIME | STATE | CALCULUS
    EVERYTHING = AGE | EQUILIBRIUM | DYNAMICS


_NOUNS = {
    Need.AGE: "the age `a`",
    Need.TIME: "the time `t`",
    Need.STATE: "a compartment",
    Need.EQUILIBRIUM: "an equilibrium",
    Need.TABLE: "a table",
    Need.INTEGRAL: "an integral",
}
_LEAVES = {
    AGE.label[0]: Need.AGE,
    TIME.label[0]: Need.TIME,
    COUNT: Need.STATE,
    DENSITY: Need.STATE,
    EQUILIBRIUM: Need.EQUILIBRIUM,
}
_FROZEN_AT_EQUILIBRIUM = Need.STATE | Need.TIME


@dataclass(frozen=True)
class Role:
    """A place for a formula. `subject` begins the sentence "... cannot depend on ...", and `hint` follows."""

    subject: str
    allows: Need = Need.NOTHING
    hint: str = "It is a number or a formula of parameters."
    is_deferred: bool = False  # it is held to the role of each use instead
    cells: tuple[Among, ...] = (UNGROUPED,)  # it must suit each; none, if a fault has left them open
    holder: str = ""  # of the indices, if that is not the subject
    adding: str = ""  # ends a hint with how the holder would gain the index {}

    def declared(self, name: str, axes: Axes | None) -> "Role":
        """For the formula of a name with these indices on its left."""
        cells = () if axes is None else (Among(axes),)
        adding = f", or add {{}} to the indices of {name}"
        return replace(self, cells=cells, holder="the left side", adding=adding)


PARAMETER_ROLE = Role(
    "a parameter", hint="A parameter is a number or a formula of parameters. Move this one to `definitions`."
)
DEFINITION_ROLE = Role("a definition", Need.EVERYTHING, is_deferred=True)


def constant(formula: Formula | None) -> float | None:
    """The value of a formula made of numbers alone."""
    if formula is None or formula.node.symbols:
        return None
    node = formula.node
    return (
        float(node.label) if node.op is Op.NUMBER else float(evaluate(node, {})) if is_plain(node) else None
    )


class FormulaReader:
    """Each method reports what is wrong and then gives None, as it does for a text that is absent."""

    def __init__(self, vocabulary: Vocabulary, findings: Findings) -> None:
        self.vocabulary, self.findings = vocabulary, findings
        self.mentions: dict[str | None, set[str]] = defaultdict(set)  # by owner; None is the model itself
        self.summed: dict[str | None, set[str]] = {}  # by definition, its arguments that stand inside a sum
        self._needs: dict[Node, Need] = {}
        self._shapes = ShapeCheck(vocabulary, findings)

    def read(self, text: Scalar | None, role: Role, owner: str | None = None) -> Formula | None:
        if text is None or (syntax := self.parsed(text)) is None:
            return None
        return self.understood(text, syntax, role, owner, {})

    def parsed(self, text: Scalar) -> Syntax | None:
        try:
            syntax = parse(text.text, self.vocabulary.may_have_groups)
        except FormulaError as error:
            self.findings.error(error.message, text.place_of(error.offset), error.hint)
            return None
        with self.within_budget(text.place):
            self.vocabulary.budget.read(size(syntax))
        return syntax

    def understood(
        self, text: Scalar, syntax: Syntax, role: Role, owner: str | None, scope: Scope
    ) -> Formula | None:
        meaning = Meaning(text, self.vocabulary, self.findings)
        with self.within_budget(text.place):
            term = meaning.term(syntax, scope)
        node, self.summed[owner] = term.node, meaning.summed
        self.mentions[owner] |= meaning.mentioned
        if excess := self._need(node) & ~role.allows:
            self._refuse(excess, meaning, role)
        if excess or meaning.faulty:
            return None
        if not self._shapes.spans(term, text, role.cells, role.holder or role.subject, role.adding):
            return None
        if not (role.is_deferred or self._shapes.is_sound(node, text.place, role.cells)):
            return None
        formula = Formula(node, " ".join(text.text.split()), text.place)
        if not (node.symbols or self._needs[node] or node.has_groups) and self._is_nan(node, text):
            self.findings.error(f"{quoted(formula.text)} is not a number (NaN)", text.place)
            return None
        return formula

    @contextmanager
    def within_budget(self, place: Place) -> Iterator[None]:
        try:
            yield
        except OverBudget as error:
            self.findings.stop(str(error), place)

    @contextmanager
    def repeated(self, times: int, place: Place) -> Iterator[None]:
        """Counts the formulas that are read meanwhile so many times toward the limit."""
        before = self.vocabulary.budget.symbols
        yield
        with self.within_budget(place):
            self.vocabulary.budget.read((self.vocabulary.budget.symbols - before) * max(times - 1, 0))

    def unused(self) -> list[str]:
        """The parameters and definitions on which nothing in the model depends."""
        reached: set[str] = set()
        pending = list(self.mentions[None])
        while pending:
            if (name := pending.pop()) not in reached:
                reached.add(name)
                pending += self.mentions[name]
        names = (*self.vocabulary.parameters, *self.vocabulary.signatures)
        return [name for name in names if name not in reached]

    def _is_nan(self, node: Node, text: Scalar) -> bool:
        if node.op is Op.NUMBER:
            return math.isnan(node.label)
        with self.within_budget(text.place):
            self.vocabulary.budget.spend(len(walk([node])))
        return math.isnan(evaluate(node, {}))

    def _need(self, root: Node) -> Need:
        known = self._needs
        for node in walk([root], known.__contains__):
            if node not in known:
                need = Need.NOTHING
                for arg in node.args:
                    need |= known[arg]
                own = _own_need(node)
                known[node] = own | (need & ~_FROZEN_AT_EQUILIBRIUM if own is Need.EQUILIBRIUM else need)
        return known[root]

    def _refuse(self, excess: Need, meaning: Meaning, role: Role) -> None:
        """Point at the name that brings in the first thing that is not allowed."""
        need = next(iter(excess))
        frozen = need in _FROZEN_AT_EQUILIBRIUM
        uses = (use for use in meaning.uses if not (frozen and use.at_equilibrium))
        use = next(use for use in uses if need in self._need(use.node))
        message = f"{role.subject} cannot depend on {_NOUNS[need]}"
        if (definition := self.vocabulary.definitions.get(use.name)) and not definition.is_table:
            message += f", as {quoted(use.name)} does"
        self.findings.error(message, meaning.text.place_of(use.offset), role.hint)


def _own_need(node: Node) -> Need:
    if node.op in (Op.SYMBOL, Op.APPLY):
        return _LEAVES.get(node.label[0], Need.NOTHING)
    return Need.TABLE if node.op is Op.CURVE else Need.INTEGRAL if node.op is Op.INTEGRAL else Need.NOTHING
