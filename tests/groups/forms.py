"""One model in two forms: with indices, and written out as scalars. Nothing here uses agesim."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np


class Term(NamedTuple):
    """A formula: its text with indices, and its text in one cell, which maps indices to offsets from 0."""

    text: str
    at: Callable[[dict], str]


def grouped(value):
    if isinstance(value, dict):
        return {grouped(key): grouped(entry) for key, entry in value.items()}
    return value.text if isinstance(value, Term) else value


def scalar(value, cell):
    if isinstance(value, dict):
        return {scalar(key, cell): scalar(entry, cell) for key, entry in value.items()}
    return value.at(cell) if isinstance(value, Term) else value


def formula(template, *parts):
    """`formula("{} * {}", x, y)`, in brackets."""
    return Term(
        f"({template.format(*map(grouped, parts))})",
        lambda cell: f"({template.format(*(scalar(part, cell) for part in parts))})",
    )


def called(function, argument):
    return Term(f"{function.text}({argument})", lambda cell: f"{function.at(cell)}({argument})")


def position(index):
    return Term(index, lambda cell: str(cell[index] + 1))


def scalar_name(name, offsets):
    return "_".join([name, *map(str, offsets)])


class Forms:
    """Collects a scenario. A subscript is an index, a pair of an index and a shift, or a label."""

    def __init__(self, labels):
        self.labels = labels
        self.axes = {}
        self.arrays = {}
        self.declared = {"definitions": [], "compartments": [], "outputs": []}
        self.moves = {"flows": [], "events": []}

    def size(self, index):
        return len(self.labels[index.rstrip("'")])

    def cells(self, axes):
        offsets = product(*(range(self.size(axis)) for axis in axes))
        return [dict(zip(axes, cell, strict=True)) for cell in offsets]

    def offset(self, subscript, axis, cell):
        if isinstance(subscript, tuple):
            shifted = cell[subscript[0]] + subscript[1]
            if not 0 <= shifted < self.size(axis):
                raise IndexError(subscript)
            return shifted
        return cell[subscript] if subscript in cell else self.labels[axis.rstrip("'")].index(subscript)

    def name(self, name, replaced=None):
        """A name at its own indices, but for those that `replaced` maps to other subscripts."""
        axes = self.axes[name]
        subscripts = [(replaced or {}).get(axis, axis) for axis in axes]
        texts = [each if isinstance(each, str) else "{} {:+}".format(*each) for each in subscripts]

        def at(cell):
            offsets = [self.offset(each, axis, cell) for each, axis in zip(subscripts, axes, strict=True)]
            if name in self.arrays:
                return repr(float(self.arrays[name][tuple(offsets)]))
            return scalar_name(name, offsets)

        return Term(name if subscripts == list(axes) else f"{name}[{', '.join(texts)}]", at)

    def parameter(self, axes, values):
        name = f"p{len(self.arrays)}"
        self.axes[name], self.arrays[name] = tuple(axes), np.asarray(values)
        return name

    def declare(self, section, name, axes, value, arguments=""):
        self.axes[name] = tuple(axes)
        self.declared[section].append((name, arguments, value))
        return self.name(name)

    def move(self, section, axes, entry):
        self.moves[section].append((tuple(axes), entry))
        if "name" in entry:
            self.axes[entry["name"] + "_rate"] = self.axes[entry["name"] + "_total"] = tuple(axes)

    def sum(self, body, axes):
        if not axes:
            return body
        return Term(
            f"sum({', '.join([body.text, *axes])})",
            lambda cell: f"({' + '.join(body.at(cell | inner) for inner in self.cells(axes))})",
        )

    def product(self, matrix, vector, index):
        """`matrix @ vector` over one grouping."""

        def at(cell):
            primed, others = index + "'", range(self.size(index))
            terms = (f"{matrix.at(cell | {primed: k})} * {vector.at(cell | {index: k})}" for k in others)
            return f"({' + '.join(terms)})"

        return Term(f"({matrix.text} @ {vector.text})", at)

    def is_label(self, index, label):
        return Term(
            f'({index} == "{label}")', lambda cell: str(int(self.labels[index][cell[index]] == label))
        )

    def below(self, name, index):
        """The group before, or 0 in the first."""
        shifted = self.name(name, {index: (index, -1)})
        return Term(
            f"where({index} > 1, {shifted.text}, 0)", lambda cell: shifted.at(cell) if cell[index] else "0"
        )

    def heading(self, name):
        return f"{name}[{', '.join(self.axes[name])}]" if self.axes[name] else name

    def with_indices(self):
        scenario = {"groups": self.labels}
        scenario["parameters"] = {self.heading(name): array.tolist() for name, array in self.arrays.items()}
        for section, entries in self.declared.items():
            scenario[section] = {self.heading(name) + tail: grouped(value) for name, tail, value in entries}
        return scenario | {
            section: [grouped(entry) for _, entry in self.moves[section]] for section in self.moves
        }

    def as_scalars(self):
        scenario = {
            section: {
                scalar_name(name, cell.values()) + tail: scalar(value, cell)
                for name, tail, value in entries
                for cell in self.cells(self.axes[name])
            }
            for section, entries in self.declared.items()
        }
        return scenario | {section: list(self.scalar_moves(section)) for section in self.moves}

    def scalar_moves(self, section):
        for axes, entry in self.moves[section]:
            # Last group first, so that an event that shifts groups up moves nobody twice.
            for cell in reversed(self.cells(axes)):
                try:
                    move = scalar(entry, cell)
                except IndexError:
                    continue
                if "name" in move:
                    move["name"] = scalar_name(move["name"], cell.values())
                if move.get("from") != move.get("to"):
                    yield move
