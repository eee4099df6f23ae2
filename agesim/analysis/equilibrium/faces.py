"""Who can be absent, and who can then invade.

A face is a set of occupied compartments from which no flow leads into the empty ones. A population is a
set of compartments that lead to each other and grow in proportion to themselves: a strain, an immune
response, a predator, a host without immigrants. Beside a resident it may be larger than alone: one who has
both infections spreads the newcomer too.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.layout import at_ends
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.starts import start_counts
from agesim.analysis.equilibrium.structure import FlowStructure, Total, probes, structures
from agesim.numerics.aliases import Flags, Indices, Numbers
from agesim.numerics.batched import alike, indices
from agesim.numerics.graphs import Graph, classes, marked

_MOST_PROBED = 2**18  # values at once, for each probe


class UnlikePoints(Exception):
    """A parameter switches a flow off at some points only. Each part must be searched by itself."""

    def __init__(self, parts: list[Indices]) -> None:
        self.parts = parts


def common(table: Numbers) -> Numbers:
    """The row that all points have."""
    if (table != table[0]).any():
        raise UnlikePoints(list(alike(table)))
    return np.asarray(table[0])


class _Links(NamedTuple):
    moves: Graph  # from one empty compartment to another, if it alone began to fill
    invaders: list[Flags]


class Faces:
    """Of points that are alike, or it raises `UnlikePoints`. Flags are by compartment."""

    def __init__(self, equations: RestEquations, points: Points) -> None:
        self.equations, self.points = equations, points.on_trial()
        self._everyone = np.arange(equations.cell_count)
        self._active: dict[bytes, Flags] = {}
        self._links: dict[bytes, _Links] = {}
        self._structures: dict[bytes, FlowStructure] = {}

    def around(self, occupied: Flags) -> Flags:
        """The least face that holds these compartments."""
        while not occupied.all() and (filled := self._filled(self._flowing(occupied)) & ~occupied).any():
            occupied = occupied | filled
        return occupied

    def invaders(self, face: Flags) -> list[Flags]:
        """The absent populations."""
        return self._links_beside(face).invaders

    def residents(self, core: Flags, face: Flags, invader: Flags) -> list[Flags]:
        """The populations that build a face up from the core, and could vanish beside the invader."""
        found, below = [], self.around(core & face)
        while (face & ~below).any() and (level := [own for own in self.invaders(below) if face[own].any()]):
            fed = _reached_by_each(self._links_beside(below).moves, invader)  # as a mutant is by its parent
            found += [own for own in level if not (own & fed).any()]
            below = self.around(np.any([below, *level], axis=0))
        return found

    def structure(self, face: Flags) -> FlowStructure:
        """Beside the face, those count as present that are empty but could start nothing."""
        moves, invaders = self._links_beside(face)
        starting = np.any([self.equations.infected & ~face, *invaders], axis=0)
        structure = self.structure_among(~moves.reversed.reached(starting))
        return replace(structure, totals=tuple(self._traced(structure, face)))

    def structure_among(self, present: Flags) -> FlowStructure:
        if (key := present.tobytes()) not in self._structures:
            found = list(structures(self.equations, self.points, present))
            if len(found) > 1:
                raise UnlikePoints([rows for _, rows in found])
            self._structures[key] = found[0][0]
        return self._structures[key]

    @cached_property
    def started(self) -> Flags:
        return common(start_counts(self.equations, self.points, self._everyone) != 0)

    def _traced(self, structure: FlowStructure, face: Flags) -> Iterator[Total]:
        """A total is known if it is all that remains of one which is kept from the start."""
        if not structure.totals:
            return
        ever = self.around(face | self.started)
        homes = {
            k: total for total in self.structure_among(ever).early_totals for k in total.members.tolist()
        }
        for total in structure.totals:
            earlier = [homes.get(k) for k in total.members[ever[total.members]].tolist()]
            first, *others = earlier or [Total(indices([]))]
            if first is not None and all(other is first for other in others):
                remains = structure.lasting & ~marked(total.members, len(face))
                total = total._replace(origins=None if remains[first.members].any() else first.members)
            yield total

    def _flowing(self, occupied: Flags) -> Flags:
        """By term."""
        if (key := occupied.tobytes()) not in self._active:
            self._active[key] = common((probes(self.equations, self.points, occupied)[0] != 0).any(axis=0))
        return self._active[key]

    def _filled(self, terms: Flags) -> Flags:
        return marked(self.equations.targets[terms], len(self._everyone))

    def _flowing_beside(self, face: Flags) -> Iterator[tuple[Indices, Indices]]:
        """Pairs of an empty compartment and a term that flows if it alone is filled."""
        equations, count, empty = self.equations, len(self.points), np.flatnonzero(~face)
        values = len(empty) * count * (equations.term_count + equations.size)
        for part in np.array_split(empty, min(len(empty), 1 + values // _MOST_PROBED)) if len(empty) else ():
            occupied = np.repeat(face | (self._everyone == part[:, None]), count, axis=0)
            amounts = probes(equations, self.points[np.tile(np.arange(count), len(part))], occupied)[0]
            flowing = (amounts != 0).any(axis=0).reshape(len(part), count, equations.term_count)
            for table in flowing if count > 1 else ():
                common(table)
            filled, terms = np.nonzero(flowing[:, 0] & at_ends(~face, equations.targets))
            yield part[filled], terms

    def _links_beside(self, face: Flags) -> _Links:
        if (key := face.tobytes()) not in self._links:
            equations = self.equations
            filled, terms = np.hstack([np.zeros((2, 0), np.intp), *self._flowing_beside(face)])
            moves = Graph(len(face), filled, equations.targets[terms])
            numbers, births = moves.components, equations.is_new[terms] | (equations.sources[terms] != filled)
            renewed = marked(numbers[filled[births & (numbers[filled] == numbers[moves.targets])]], len(face))
            invaders = [marked(own, len(face)) for own in classes(numbers, renewed[numbers])]
            self._links[key] = _Links(moves, invaders)
        return self._links[key]


def _reached_by_each(moves: Graph, among: Flags) -> Flags:
    reached = np.ones_like(among)
    for members in classes(moves.components, among):
        if reached.any():
            reached &= moves.reached(marked(members, len(among)))
    return reached
