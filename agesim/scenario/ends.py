"""The two ends of a flow or an event, and the groups among which it acts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from agesim.errors import Problem
from agesim.formula.builtins import prefix
from agesim.formula.groups import Positions, index_of, is_in_range
from agesim.formula.parse import Chain, Label, Name, Syntax, parse
from agesim.formula.tokens import FormulaError, standard_name
from agesim.formula.tree import ONE, Node, Op, make
from agesim.scenario.checked import Among
from agesim.scenario.document import Scalar, report_repeat
from agesim.scenario.findings import Findings, quoted, suggestion
from agesim.scenario.shapes import check_size
from agesim.scenario.subscripts import Subscripts, indices_among, quoted_index
from agesim.scenario.vocabulary import Vocabulary


class Endpoint(NamedTuple):
    compartment: str
    positions: Positions
    text: Scalar


class EndReader:
    def __init__(self, vocabulary: Vocabulary, findings: Findings) -> None:
        self.vocabulary, self.findings = vocabulary, findings

    def ends(self, texts: Sequence[Scalar], own: str | None = None) -> list[Endpoint]:
        """The sound ones. Brackets alone mean the compartment `own`."""
        found: dict[tuple[str, Positions], Endpoint] = {}
        for end in filter(None, (self._end(text, own) for text in texts)):
            if (first := found.setdefault((end.compartment, end.positions), end)) is not end:
                report_repeat(end.text, first.text, self.findings)
        return list(found.values())

    def _end(self, text: Scalar, own: str | None) -> Endpoint | None:
        known = self.vocabulary
        head, bracket, rest = text.text.partition("[") if known.may_have_groups else (text.text, "", "")
        name = standard_name(head.strip())
        if bracket and not name:
            if own is None:
                message = (
                    "brackets alone mean the source's own compartment, so they need a `from`, and go in `to`"
                )
                self.findings.error(message, text.place, "Name the compartment, as in S[age].")
                return None
            name = own
        if name not in known.compartments:
            self._report_unknown(name, text)
        elif (axes := known.sound_axes(name)) is not None:
            if not bracket:
                return Endpoint(name, axes, text)
            try:
                use = _with_subscripts(name, len(head), rest)
                return Endpoint(
                    name, Subscripts(text, known.groups, self.findings).positions(use, axes), text
                )
            except FormulaError as error:
                self.findings.error(error.message, text.place_of(error.offset), error.hint)
        return None

    def _report_unknown(self, name: str, text: Scalar) -> None:
        if name in self.vocabulary.refused_compartments:
            return
        hint = suggestion(name, self.vocabulary.compartments, "compartments")
        if "," in name:
            hint = "Write several sources as [S, I], and several targets as shares: {S: 0.3, I: 0.7}."
        elif name.lower() in ("null", "none", "death", "dead", "outside"):
            hint = "Leave out `to` for deaths, and `from` for arrivals from outside."
        self.findings.error(f"unknown compartment {quoted(name)}", text.place, hint)

    def among(self, source: Endpoint | None, targets: Sequence[Endpoint]) -> Among | None:
        ends = [source, *targets] if source else targets
        axes = indices_among(tuple(position for end in ends for position in end.positions))
        if ends and not check_size("this move", axes, ends[-1].text.place, self.findings):
            return None
        exists = ONE
        pairs = (zip(end.positions, self.vocabulary.axes_of(end.compartment), strict=True) for end in ends)
        for condition in dict.fromkeys(is_in_range(*pair) for end in pairs for pair in end):
            exists = exists * condition
        if source is None:
            return Among(axes, exists)
        for target in targets:
            self._check_move(source, target)
        return Among(axes, exists * _leaves_its_cell(source, targets), source.positions)

    def _check_move(self, source: Endpoint, target: Endpoint) -> None:
        name, place = source.compartment, target.text.place
        pairs = zip(self.vocabulary.axes_of(name), source.positions, strict=True)
        fixed = [axis for axis, position in pairs if position.op is Op.NUMBER]
        for axis in fixed if "[" not in target.text.text else ():
            if axis in target.positions:
                message = f"this moves people from one group into every group of {quoted_index(axis)}"
                hint = (
                    f"Name the group that they reach, or write {index_of(axis).name} in brackets to mean all."
                )
                self.findings.warn(Problem(message, place, hint))


def _with_subscripts(name: str, start: int, rest: str) -> Name:
    """The brackets open at `start`. A stand-in takes the place of the name, which may be absent."""
    try:
        syntax = parse(f"x[{rest}")
    except FormulaError as error:
        raise FormulaError(error.message, error.offset + start - 1, error.hint) from None
    if not isinstance(syntax, Name):
        raise FormulaError("nothing can follow the brackets of a compartment here", start)
    return Name(name, 0, tuple(_moved(part, start - 1) for part in syntax.subscripts))


def _moved(part: Syntax, by: int) -> Syntax:
    if isinstance(part, Chain):
        return replace(part, operands=tuple(_moved(operand, by) for operand in part.operands))
    return replace(part, offset=part.offset + by) if isinstance(part, Name | Label) else part


def _leaves_its_cell(source: Endpoint, targets: Sequence[Endpoint]) -> Node:
    """A move between groups of one compartment does not exist where it would lead back to the same group."""
    if not targets or any(target.compartment != source.compartment for target in targets):
        return ONE
    pairs = [pair for target in targets for pair in zip(source.positions, target.positions, strict=True)]
    differing = [(one, other) for one, other in pairs if one is not other]
    # Positions on the same index, or on none, differ in every cell.
    if not differing or any(one.axes == other.axes for one, other in differing):
        return ONE
    return prefix("not", math.prod((make(Op.EQUAL, *pair) for pair in differing), start=ONE))
