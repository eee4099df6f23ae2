"""Names such as `weakness[child]` in options and presets. There a label needs no quotes: `w[[0,20)]`."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from agesim.errors import InputError, Problem
from agesim.formula.display import in_quotes
from agesim.formula.groups import index_of
from agesim.formula.tokens import standard_name, standard_primes
from agesim.formula.tree import Axes, Node
from agesim.scenario.cell_names import cuts, unquoted
from agesim.scenario.checked import Grouping
from agesim.scenario.findings import quoted, suggestion
from agesim.scenario.subscripts import Groups, doubt_about, grouping_of, spelt
from agesim.scenario.tables.labels import find_label

Offsets = tuple[int | None, ...]  # from 0; None for all of an axis
_Axis = tuple[Node, Grouping]

_NOT_FOUND = -1


class Selection(NamedTuple):
    offsets: Offsets
    doubts: tuple[Problem, ...] = ()


def find_part(name: str, brackets: str, axes: Axes, groups: Groups) -> Selection:
    """Raises an `InputError` without a place."""
    if not brackets:
        return Selection((None,) * len(axes))
    return _part(name, brackets, tuple((axis, grouping_of(axis, groups)) for axis in axes))


def part_name(name: str, offsets: Offsets, axes: Axes, groups: Groups) -> str:
    """The standard spelling. A label has quotes only where it would otherwise be misread."""
    if all(offset is None for offset in offsets):
        return name
    over = [(axis, grouping_of(axis, groups)) for axis in axes]

    def written(quotes_all: bool) -> str:
        pieces = []
        for offset, axis in zip(offsets, over, strict=True):
            piece = index_of(axis[0]).name if offset is None else axis[1].labels[offset]
            is_quoted = offset is not None and (quotes_all or _offset(piece, axis) != offset)
            pieces.append(in_quotes(piece) if is_quoted else piece)
        return ",".join(pieces)

    return f"{name}[{written(set(_readings(written(False), over)) != {offsets})}]"


@functools.lru_cache(maxsize=4096)  # a sweep asks at every point
def _part(name: str, brackets: str, over: tuple[_Axis, ...]) -> Selection:
    if not over:
        raise InputError(f"{quoted(name)} has no indices", hint=f"Write just {name}.")
    declared = f"It is declared as {spelt(name, tuple(axis for axis, _ in over))}."
    if not brackets.endswith("]"):
        raise InputError(f"{quoted(name + brackets)} does not end with ]", hint=declared)
    readings = _readings(brackets[1:-1], over)
    if len(readings) > 1:
        raise InputError(f"{quoted(name + brackets)} can be read in two ways", hint="Quote its labels.")
    for offsets, pieces in readings.items():
        positions = ((x, axis[1]) for x, axis in zip(pieces, over, strict=True) if _is_position(x, axis))
        return Selection(offsets, tuple(filter(None, (doubt_about(float(x), y) for x, y in positions))))
    pieces = _outside_brackets(brackets[1:-1])
    if len(pieces) == len(over):
        for piece, axis in zip(pieces, over, strict=True):
            if _offset(piece, axis) == _NOT_FOUND:
                raise _unknown_group(piece, axis[1])
    wanted = f"{len(over)} {'index' if len(over) == 1 else 'indices'}"
    raise InputError(f"{quoted(name)} has {wanted}, not {len(pieces)}", hint=declared)


def _unknown_group(piece: str, grouping: Grouping) -> InputError:
    hint = f"Positions run from 1 to {len(grouping.labels)}."
    if not grouping.is_numbered:
        hint = suggestion(piece.strip("\"'"), grouping.labels, "labels")
    message = f"{quoted(piece)} is not a group of {quoted(index_of(grouping.index).grouping)}"
    return InputError(message, hint=hint)


def _outside_brackets(text: str) -> list[str]:
    """Cut where a reader would, which is not at the comma of [0,20)."""
    pieces: list[str] = []
    for piece in text.split(","):
        if pieces and sum(map(pieces[-1].count, "[(")) > sum(map(pieces[-1].count, "])")):
            pieces[-1] += f",{piece}"
        else:
            pieces.append(piece)
    return [piece.strip() for piece in pieces]


def _readings(text: str, over: Sequence[_Axis]) -> dict[Offsets, list[str]]:
    found = cuts(text, lambda piece, k: _offset(piece, over[k]) != _NOT_FOUND, len(over))
    return {tuple(map(_offset, pieces, over)): pieces for pieces in found}


def _is_position(piece: str, axis: _Axis) -> bool:
    is_whole = piece.isascii() and piece.isdigit() and len(piece) < 10 and not piece.startswith("0")
    return is_whole and int(piece) <= len(axis[1].labels)


def _offset(piece: str, axis: _Axis) -> int | None:
    """As in a formula, a number is a position, and an index stands for all its groups."""
    if _is_position(piece, axis):
        return int(piece) - 1
    if standard_primes(standard_name(piece)) == index_of(axis[0]).name:
        return None
    found = find_label(unquoted(piece), axis[1].labels)
    return _NOT_FOUND if found is None else found
