"""Reading names such as `S[child,3]`, as reports spell them: with labels unquoted, whatever they hold."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from agesim.errors import InputError
from agesim.formula.groups import index_of
from agesim.formula.tokens import is_name, standard_name
from agesim.formula.tree import Axes
from agesim.scenario.checked import Scenario
from agesim.scenario.findings import listed, quoted, suggestion
from agesim.scenario.tables.labels import find_label

_MOST_PIECES = 200  # between the separators within one name
_QUOTES = ('""', "''", "“”", "‘’")


class LabelledAxis(NamedTuple):
    """An index, as a result holds it. The labels of a numbered grouping are numbers."""

    name: str
    grouping: str
    labels: tuple[str, ...] | tuple[int, ...]


def labelled_axes(scenario: Scenario, axes: Axes) -> tuple[LabelledAxis, ...]:
    found = []
    for index in map(index_of, axes):
        grouping = scenario.groups[index.grouping]
        labels = tuple(range(1, index.size + 1)) if grouping.is_numbered else grouping.labels
        found.append(LabelledAxis(index.name, index.grouping, labels))
    return tuple(found)


def name_and_brackets(text: str) -> tuple[str, str]:
    name, bracket, rest = text.strip().partition("[")
    if not is_name(name.strip()):
        return standard_name(text.strip()), ""
    return standard_name(name.strip()), bracket + rest


def whole_name(name: str) -> str:
    """`S` for `S[child]`."""
    return name.partition("[")[0]


def cuts(text: str, fits: Callable[[str, int], bool], count: int) -> Iterator[list[str]]:
    """Each way to cut the text into so many pieces that fit their axes. A label may hold commas."""
    words = text.split(",")

    def from_word(start: int, axis: int) -> Iterator[list[str]]:
        is_last = axis == count - 1
        for stop in [len(words)] if is_last else range(start + 1, len(words)):
            if fits(piece := ",".join(words[start:stop]).strip(), axis):
                yield from ([piece, *rest] for rest in ([[]] if is_last else from_word(stop, axis + 1)))

    return from_word(0, 0) if len(words) <= _MOST_PIECES else iter(())


def unquoted(label: str) -> str:
    return label[1:-1] if label[:1] + label[1:][-1:] in _QUOTES else label


def split_names(text: str, check: Callable[[str], object], separator: str = ",") -> list[str]:
    """A label may hold separators and unpaired brackets, as `[0,20)` does.

    So a name with brackets ends at the first `]` for which `check` raises no `InputError`.
    """
    pieces, names, start = re.split(f"({separator})", text), [], 0
    while start < len(pieces):
        stop = start + 1
        if "[" in pieces[start]:
            ahead = range(start + 1, min(len(pieces), start + 2 * _MOST_PIECES) + 1, 2)
            ends = [end for end in ahead if pieces[end - 1].rstrip().endswith("]")]
            sound = (end for end in ends if _passes(check, "".join(pieces[start:end])))
            stop = next(sound, ends[0] if ends else stop)
        names.append("".join(pieces[start:stop]))
        start = stop + 1
    return names


def split_assignment(text: str) -> tuple[str, str]:
    """`NAME=VALUES`, where a label such as `>=65` may hold the sign too."""
    name, value = re.split(r"=(?=[^\]]*$)|$", text, maxsplit=1) if "[" in text else text.partition("=")[::2]
    return name, value


def _passes(check: Callable[[str], object], name: str) -> bool:
    try:
        check(name)
    except InputError:
        return False
    return True


def find_cell(text: str, axes: Sequence[LabelledAxis], option: str) -> tuple[str, tuple[int, ...]]:
    """The standard spelling of a name with brackets, and the offsets from 0 that its labels mean."""
    name, _, inside = text.strip().partition("[")
    name, start = standard_name(name.strip()), f"{option}: {quoted(text.strip())}"
    if not axes:
        raise InputError(f"{start}: {quoted(name)} has no groups", hint="Leave out the brackets.")
    example = f"{name}[{','.join(str(axis.labels[0]) for axis in axes)}]"
    if not inside.endswith("]"):
        raise InputError(f"{start} lacks its closing bracket", hint=f"Write it as {quoted(example)}.")
    for pieces in cuts(inside[:-1], lambda piece, k: _offset(piece, axes[k]) is not None, len(axes)):
        offsets = tuple(_offset(piece, axis) or 0 for piece, axis in zip(pieces, axes, strict=True))
        labels = (str(axis.labels[offset]) for axis, offset in zip(axes, offsets, strict=True))
        return f"{name}[{','.join(labels)}]", offsets
    given = [inside[:-1]] if len(axes) == 1 else inside[:-1].split(",")
    for word, axis in zip(given, axes, strict=False):
        if len(given) == len(axes) and _offset(word, axis) is None:
            hint = suggestion(word.strip(), map(str, axis.labels), "labels")
            if isinstance(axis.labels[0], int):
                hint = f"Its groups are numbered from 1 to {len(axis.labels):,}."
            raise InputError(f"{start}: {axis.grouping} has no label {quoted(word.strip())}", hint=hint)
    message = f"{start} does not give a label of {listed([axis.name for axis in axes])}, in this order"
    raise InputError(message, hint=f"Write it as {quoted(example)}.")


def _offset(word: str, axis: LabelledAxis) -> int | None:
    """Reports print labels unquoted, so here a number is a position only where it could be no label."""
    labels, word = tuple(map(str, axis.labels)), word.strip()
    if word in labels:
        return labels.index(word)
    if (found := find_label(unquoted(word), labels)) is not None:
        return found
    is_position = re.fullmatch("[1-9][0-9]{0,8}", word) and not any(label[:1].isdigit() for label in labels)
    return int(word) - 1 if is_position and int(word) <= len(labels) else None
