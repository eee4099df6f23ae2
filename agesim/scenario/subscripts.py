"""What stands in square brackets: the indices with which a name is declared, and the groups where it is used.

A fault is a `FormulaError`, whose offset is into the text that holds the brackets.
"""

import math
from collections.abc import Mapping, Sequence

from agesim.errors import Problem
from agesim.formula.display import Plain, in_quotes
from agesim.formula.groups import Positions, index_and_shift, index_of, with_primes
from agesim.formula.parse import IN_BRACKETS, Call, Chain, Label, Name, Number, Syntax
from agesim.formula.tokens import FormulaError, standard_name, standard_primes, without_primes
from agesim.formula.tree import ONE, Axes, Node, Op, make, number
from agesim.scenario.checked import Grouping
from agesim.scenario.document import Scalar
from agesim.scenario.findings import Findings, printable, quoted, suggestion
from agesim.scenario.tables.labels import find_label

Groups = Mapping[str, Grouping]

_MOST_PRIMES = 9


def find_index(name: str, groups: Groups) -> Node | None:
    stem = without_primes(name)
    primes = len(name) - len(stem)
    return with_primes(groups[stem].index, primes) if stem in groups and primes <= _MOST_PRIMES else None


def grouping_of(axis: Node, groups: Groups) -> Grouping:
    return groups[index_of(axis).grouping]


def spelt(name: str, axes: Axes) -> str:
    """`C[age, age']`."""
    return f"{name}[{', '.join(index_of(axis).name for axis in axes)}]" if axes else name


def quoted_index(axis: Node) -> str:
    """Between backticks, as a quote would pass for a prime."""
    return f"`{index_of(axis).name}`"


def indices_among(positions: Positions) -> Axes:
    """In the order in which they first appear."""
    return tuple(dict.fromkeys(filter(None, (index_and_shift(position)[0] for position in positions))))


def split_key(text: str) -> tuple[str, str]:
    """`beta[age](a)` as `beta(a)` and `[age]`."""
    start, end = text.find("["), text.rfind("]") + 1
    if start <= 0 or not text[:start].strip():
        return text, ""
    return text[:start].rstrip() + text[end or len(text) :].strip(), text[start : end or len(text)]


def declared_axes(brackets: str, key: Scalar, groups: Groups, findings: Findings) -> Axes | None:
    """The indices on the left of a declaration; None, once their fault is reported."""
    if not brackets:
        return ()
    if not brackets.endswith("]"):
        findings.error("this bracket is never closed", key.place_of(key.text.find("[")), "Add the missing ].")
        return None
    axes: list[Node] = []
    offset = key.text.find("[") + 1
    for text in brackets[1:-1].split(","):
        name = standard_primes(standard_name(text.strip()))
        place = key.place_of(offset + len(text) - len(text.lstrip()))
        if (axis := find_index(name, groups)) is None:
            findings.error(f"{quoted(name)} is not an index", place, _index_hint(name, groups))
            return None
        if axis in axes:
            hint = f"A second index over the same groups is {name}'."
            findings.error(f"the index {quoted_index(axis)} is given twice", place, hint)
            return None
        axes.append(axis)
        offset += len(text) + 1
    return tuple(axes)


def _index_hint(name: str, groups: Groups) -> str:
    if not groups:
        return "List the groupings in a block `groups`, as in `age: [child, adult]`."
    for title, grouping in groups.items():
        if find_label(name.strip("\"'"), grouping.labels) is not None:
            return f"A name is declared once for all its groups: write [{title}], and a value for each."
    return (
        "Write the indices in one pair of brackets." if "]" in name else suggestion(name, groups, "groupings")
    )


def labelled_position(label: str, offset: int, axis: Node, groups: Groups) -> Node:
    labels = grouping_of(axis, groups).labels
    if (found := find_label(label, labels)) is None:
        message = f"{quoted(label)} is not a label of {quoted(index_of(axis).grouping)}"
        owners = (title for title, other in groups.items() if find_label(label, other.labels) is not None)
        hint = f"It is a label of {quoted(owner)}." if (owner := next(owners, None)) else None
        raise FormulaError(message, offset, hint or suggestion(label, labels, "labels"))
    return number(found + 1)


def doubt_about(position: float, grouping: Grouping) -> Problem | None:
    """If a number that is read as a position is also the label of another group."""
    text, labels = f"{position:.15g}", grouping.labels
    if grouping.is_numbered or (found := find_label(text, labels)) is None or found + 1 == position:
        return None
    message = f"{text} is read as a position from 1 in {quoted(index_of(grouping.index).grouping)}"
    hint = f'For the label, write "{text}".'
    if position.is_integer() and 1 <= position <= len(labels):
        hint += f" This position has the label {in_quotes(labels[int(position) - 1])}."
    return Problem(f"{message}, not as the label {quoted(text)}", None, hint)


class Subscripts:
    """Reads the brackets within one text."""

    def __init__(self, text: Scalar, groups: Groups, findings: Findings) -> None:
        self.text, self.groups, self.findings = text, groups, findings

    def positions(self, use: Name | Call, axes: Axes) -> Positions:
        """A name without brackets stands at the indices that it was declared with."""
        if not use.subscripts:
            return axes
        if not axes:
            hint = "Declare it with them, or leave them out. A formula groups its terms with round brackets."
            raise FormulaError(f"{quoted(use.name)} has no indices", use.offset, hint)
        if len(use.subscripts) != len(axes):
            wanted = f"{len(axes)} {'index' if len(axes) == 1 else 'indices'}"
            hint = f"It is declared as {spelt(use.name, axes)}. Give something for each, in that order."
            raise FormulaError(
                f"{quoted(use.name)} has {wanted}, not {len(use.subscripts)}", use.offset, hint
            )
        return tuple(self._position(*pair, use, axes) for pair in zip(use.subscripts, axes, strict=True))

    def warn_of_label(self, position: float, axis: Node, offset: int) -> None:
        if doubt := doubt_about(position, grouping_of(axis, self.groups)):
            self.findings.warn(Problem(doubt.message, self.text.place_of(offset), doubt.hint))

    def _position(self, written: Syntax, axis: Node, use: Name | Call, axes: Axes) -> Node:
        title, labels = index_of(axis).grouping, grouping_of(axis, self.groups).labels
        if isinstance(written, Label):
            return labelled_position(written.text, written.offset, axis, self.groups)
        if isinstance(written, Number):
            return self._fixed(written.value, axis, use)
        name, shift = _name_and_shift(written)
        index = find_index(name.name, self.groups) if name else None
        if index and index_of(index).grouping == title:
            return index + shift
        if isinstance(written, Name) and name and (not index or find_label(name.name, labels) is not None):
            return labelled_position(name.name, name.offset, axis, self.groups)
        if name and index:
            message = f"{quoted(use.name)} needs an index of {quoted(title)} here, not {quoted_index(index)}"
            raise FormulaError(message, name.offset, f"It is declared as {spelt(use.name, axes)}.")
        text = Plain().formula(written)
        hint = IN_BRACKETS
        if (found := find_label(text.replace(" ", ""), labels)) is not None:
            hint = f"Put quotes around the label: {printable(in_quotes(labels[found]))}."
        raise FormulaError(
            f"{quoted(text)} cannot stand in the brackets of {quoted(use.name)}", use.offset, hint
        )

    def _fixed(self, position: float, axis: Node, use: Name | Call) -> Node:
        index, text = index_of(axis), f"{position:.15g}"
        if position.is_integer() and 1 <= position <= index.size:
            self.warn_of_label(position, axis, use.offset)
            return number(position)
        hint = f"Positions run from 1 to {index.size}."
        if find_label(text, grouping_of(axis, self.groups).labels) is not None:
            hint += f' A number is a label only in quotes: "{text}".'
        raise FormulaError(f"{quoted(index.grouping)} has no position {text}", use.offset, hint)


def _name_and_shift(written: Syntax) -> tuple[Name | None, float]:
    match written:
        case Name(subscripts=()):
            return written, 0
        case Chain(("+" | "-" as sign,), (Name(subscripts=()) as name, Number(shift))) if shift.is_integer():
            return name, shift if sign == "+" else -shift
        case Chain(("+",), (Number(shift), Name(subscripts=()) as name)) if shift.is_integer():
            return name, shift
    return None, 0


def named_indices(written: Sequence[Syntax], offset: int, groups: Groups) -> Axes:
    """The indices that a sum names."""
    found: list[Node] = []
    for part in written:
        if not (isinstance(part, Name) and not part.subscripts and (index := find_index(part.name, groups))):
            hint = f"Write sum(body), or sum(body, {next(iter(groups))}). Add terms with +."
            message = f"{quoted(Plain().formula(part))} is not an index"
            raise FormulaError(message, getattr(part, "offset", offset), hint)
        if index in found:
            raise FormulaError(f"the index {quoted_index(index)} is given twice", part.offset)
        found.append(index)
    return tuple(found)


def cell_mask(axes: Axes, offsets: Sequence[int | None]) -> Node:
    """1 at these offsets from 0, and 0 elsewhere. None stands for all of an axis."""
    pairs = zip(axes, offsets, strict=True)
    return math.prod((make(Op.EQUAL, axis, k + 1) for axis, k in pairs if k is not None), start=ONE)
