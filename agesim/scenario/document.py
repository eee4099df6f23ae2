"""YAML as scalars, sequences and mappings that remember their places.

Only PyYAML's parser is used. Every scalar stays text, so `no` is no flag, `010` is not octal, and
no tag constructs anything.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from agesim import limits
from agesim.errors import Place
from agesim.formula.parse import COMMA_IN_DOUBT, COMMA_IN_NUMBER, POINT_OR_SPACE, USE_A_POINT
from agesim.scenario.findings import Findings, printable, quoted
from agesim.scenario.yaml_errors import INTERVAL, TOO_DEEP, cut_label, explained

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TYPES = ("str", "int", "float", "bool", "null", "map", "seq", "merge")
_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in _PLAIN_TYPES)}
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Page:
    """The lines of a file, fit to be shown."""

    def __init__(self, file: str, text: str) -> None:
        self.file, self.lines = printable(file), text.split("\n")
        self._shown: dict[int, str] = {}

    def place(self, row: int, column: int) -> Place:
        """From a position that counts from 0."""
        row = min(row, len(self.lines) - 1)
        if row not in self._shown:
            self._shown[row] = printable(self.lines[row])
        return Place(self.file, row + 1, column + 1, self._shown[row])


@dataclass(frozen=True, eq=False, slots=True)
class Scalar:
    text: str
    style: str  # empty if plain, else the quote or block sign
    place: Place
    page: Page

    @property
    def blank(self) -> bool:
        return not self.style and self.text in ("", "~")

    def place_of(self, offset: int) -> Place:
        """Where character `offset` of the text stands. Folding and quoting change little but the spaces."""
        row, column = self.place.line - 1, self.place.column - 1
        if self.style in ("|", ">"):
            row, column = row + 1, 0
        lines, characters = self.page.lines, "".join(self.text[: offset + 1].split())
        for character in characters:
            while row < len(lines) and (column := lines[row].find(character, column)) < 0:
                row, column = row + 1, 0
            if row >= len(lines):
                return self.place
            column += 1
        return self.page.place(row, column - 1) if characters else self.place


@dataclass(frozen=True, eq=False, slots=True)
class Sequence:
    items: list[Value]
    place: Place


@dataclass(frozen=True, eq=False, slots=True)
class Mapping:
    entries: dict[Scalar, Value]
    place: Place


Value = Scalar | Sequence | Mapping


def read_document(file: str, text: str, findings: Findings) -> Value:
    text = _ODD_SPACES.sub(" ", text)
    page = Page(file, text)
    if control := _CONTROL.search(text):
        start = control.start()
        place = page.place(text.count("\n", 0, start), start - text.rfind("\n", 0, start) - 1)
        findings.stop(f"the file contains the control character U+{ord(control[0]):04X}", place, "Delete it.")
    # Tabs at the end of a line, or alone on it, mean nothing but would upset the parser.
    trimmed = "\n".join(line.rstrip(" \t") for line in page.lines)
    try:
        return _Composer(yaml.parse(trimmed, _LOADER), page, findings).document()
    except yaml.MarkedYAMLError as error:
        message, (row, column), hint = explained(error, page.lines)
        findings.stop(message, page.place(row, column), hint)
    except (UnicodeError, OverflowError, ValueError):  # an escape such as "\UFFFFFFFF", or %FF in a tag
        findings.stop("an escape code in this file stands for no character", page.place(0, 0))


class _Composer:
    def __init__(self, events: Iterator[Any], page: Page, findings: Findings) -> None:
        self.events, self.page, self.findings = events, page, findings
        self.anchors: dict[str, tuple[Value, int, int]] = {}  # with its values and characters
        self.values = self.characters = 0

    def document(self) -> Value:
        root = None
        for event in self.events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            value = self.value(event, 0)
            if isinstance(value, Scalar) and value.blank:
                continue
            if root is not None:
                hint = "Keep one scenario in a file."
                self.findings.stop("a second document begins here", value.place, hint)
            root = value
        hint = "A scenario needs `compartments` and `flows`."
        return root or self.findings.stop("the file is empty", self.page.place(0, 0), hint)

    def value(self, event: Any, depth: int) -> Value:
        place = self.page.place(event.start_mark.line, event.start_mark.column)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(str(event.anchor), place)
        if depth > limits.YAML_NESTING:
            self.findings.stop(TOO_DEEP, place)
        if event.tag not in _HARMLESS_TAGS:
            tag = event.tag.replace("tag:yaml.org,2002:", "!!")
            self.findings.stop(f"the tag {quoted(tag)} has no meaning in a scenario", place, "Remove it.")
        values, characters = self.values, self.characters
        self.spend(1, len(getattr(event, "value", "")), place)
        value: Value
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event, place)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(self.children(depth), bool(event.flow_style), place)
        else:
            value = self.mapping(self.children(depth), event.flow_style, place)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - values, self.characters - characters
        return value

    def children(self, depth: int) -> list[Value]:
        found = []
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            found.append(self.value(event, depth + 1))
        return found

    def spend(self, values: int, characters: int, place: Place) -> None:
        self.values += values
        self.characters += characters
        if self.values > limits.YAML_VALUES or self.characters > limits.SCENARIO_BYTES:
            limit = f"{limits.YAML_VALUES:,} values or {limits.SCENARIO_BYTES:,} characters"
            self.findings.stop(f"with any aliases written out, the file passes the limit of {limit}", place)

    def alias(self, anchor: str, place: Place) -> Value:
        if anchor not in self.anchors:
            hint = f"Mark a value above with &{anchor[:60]}. An alias cannot stand inside its own anchor."
            self.findings.stop(f"the alias {quoted('*' + anchor)} has no anchor before it", place, hint)
        value, values, characters = self.anchors[anchor]
        self.spend(values, characters, place)
        return value

    def scalar(self, event: yaml.ScalarEvent, place: Place) -> Scalar:
        if _CONTROL.search(event.value):
            hint = "Between double quotes, \\ starts an escape code. Use single quotes, or / in a path."
            self.findings.stop("this text contains a control character", place, hint)
        return Scalar(event.value, event.style or "", place, self.page)

    def sequence(self, items: list[Value], in_brackets: bool, place: Place) -> Sequence:
        if not in_brackets:
            return Sequence(items, place)
        whole: list[Value] = []
        for item in items:
            if whole and (joined := self.rejoined(whole[-1], item, numbers=False)):
                whole[-1] = joined
            else:
                whole.append(item)
        self.check_spacing(whole)
        return Sequence(whole, place)

    def check_spacing(self, items: list[Value]) -> None:
        """[1,5, 2,5] is probably two numbers, while [1,5,2,5] may well be four."""
        later = [item for item in items[1:] if isinstance(item, Scalar) and item.text[:1].isdigit()]
        tight = [item for item in later if re.fullmatch(r"\d,", _before(item.place))]
        if tight and any(_before(item.place) == ", " for item in later):
            self.findings.error(COMMA_IN_DOUBT, tight[0].place, POINT_OR_SPACE)

    def mapping(self, children: list[Value], in_braces: bool, place: Place) -> Mapping:
        pairs: list[tuple[Value, Value]] = []
        for key, value in zip(children[::2], children[1::2], strict=True):
            if in_braces and pairs:
                last_key, last_value = pairs[-1]
                if _is_blank(last_value) and (joined := self.rejoined(last_key, key, numbers=False)):
                    pairs[-1] = joined, value
                    continue
                if _is_blank(value) and (joined := self.rejoined(last_value, key, numbers=True)):
                    pairs[-1] = last_key, joined
                    continue
            pairs.append((key, value))
        return Mapping(self.merged(pairs), place)

    def rejoined(self, head: Value, tail: Value, numbers: bool) -> Scalar | None:
        """Report a text that YAML has cut at a comma, and put it together again so that checking goes on."""
        if not (isinstance(head, Scalar) and isinstance(tail, Scalar)) or head.style or tail.style:
            return None
        if len(head.text) > limits.FORMULA_CHARACTERS // 10:
            return None
        if head.text.count("(") > head.text.count(")"):
            hint = 'Inside { } or [ ], put quotes around a formula that has commas: "max(x, y)".'
            message = "YAML cuts this formula at its comma"
            if label := INTERVAL.match(head.place.text, head.place.column - 1):
                message, hint = cut_label(label[0])
            self.findings.error(message, head.place, hint)
            return Scalar(f"{head.text}, {tail.text}", "", head.place, self.page)
        if numbers and head.text[-1:].isdigit() and tail.text[:1].isdigit():
            self.findings.error(COMMA_IN_NUMBER, head.place, USE_A_POINT)
            return head
        return None

    def merged(self, pairs: list[tuple[Value, Value]]) -> dict[Scalar, Value]:
        """A mapping's own keys win over those merged in with `<<`, and earlier merged ones over later."""
        own: dict[str, tuple[Scalar, Value]] = {}
        inherited: dict[str, tuple[Scalar, Value]] = {}
        for key, value in pairs:
            if not isinstance(key, Scalar):
                self.findings.error("a key must be a name, not a list or a mapping", key.place)
            elif key.text == "<<":
                for source in value.items if isinstance(value, Sequence) else [value]:
                    if not isinstance(source, Mapping):
                        self.findings.error("<< can only merge mappings", key.place, "Write <<: *anchor.")
                        continue
                    for entry in source.entries.items():
                        inherited.setdefault(entry[0].text, entry)
            elif key.text in own:
                report_repeat(key, own[key.text][0], self.findings)
            else:
                own[key.text] = key, value
        return dict((inherited | own).values())


def _before(place: Place) -> str:
    return place.text[max(place.column - 3, 0) : place.column - 1]


def _is_blank(value: Value) -> bool:
    return isinstance(value, Scalar) and value.blank


def report_repeat(key: Scalar, first: Scalar, findings: Findings) -> None:
    message = f"{quoted(key.text)} is given twice; it is first given on line {first.place.line}"
    findings.error(message, key.place, "Keep one of them.")
