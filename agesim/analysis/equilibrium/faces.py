"""Who can be absent, and who can then invade.

A face is a set of occupied compartments from which no flow leads into the empty ones. A population is a
set of compartments that lead to each other and grow in proportion to themselves: a strain, an immune
response, a predator, a host without immigrants. Beside a resident it may be larger than alone: one who has
both infections spreads the newcomer too.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.starts import start_counts
from agesim.analysis.equilibrium.structure import FlowStructure, Total, probes, structures
from agesim.numerics.aliases import Flags, Indices
from agesim.numerics.batched import alike, indices
from agesim.numerics.graphs import classes, reachable


class UnlikePoints(Exception):
    """A parameter switches a flow off at some points only. Each part must be searched by itself."""

    def __init__(self, parts: list[Indices]) -> None:
        self.parts = parts


def common(table: Flags) -> Flags:
    """The row that all points have."""
    if (table != table[0]).any():
        raise UnlikePoints(list(alike(table)))
    return np.asarray(table[0])


class _Links(NamedTuple):
    reach: Flags  # from one empty compartment to another, if it alone began to fill
    invaders: list[Flags]


class Faces:
    """Of points that are alike, or it raises `UnlikePoints`. Flags are by compartment."""

    def __init__(self, equations: RestEquations, points: Points) -> None:
        self.equations, self.points = equations, points.on_trial()
        self._everyone = np.arange(len(equations.names))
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
            fed = self._links_beside(below).reach[invader].all(axis=0)  # as a mutant is by its parent
            found += [own for own in level if not (own & fed).any()]
            below = self.around(np.any([below, *level], axis=0))
        return found

    def structure(self, face: Flags) -> FlowStructure:
        """Beside the face, those count as present that are empty but could start nothing."""
        reach, invaders = self._links_beside(face)
        starting = np.any([self.equations.infected & ~face, *invaders], axis=0)
        structure = self.structure_among(~(reach @ starting))
        return replace(structure, totals=tuple(self._traced(x, structure, face) for x in structure.totals))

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

    def _traced(self, total: Total, structure: FlowStructure, face: Flags) -> Total:
        """It is known if it is all that remains of a total which is kept from the start."""
        ever = self.around(face | self.started)
        if not ever[total.members].any():
            return total._replace(origins=indices([]))
        others = structure.lasting & ~np.isin(self._everyone, total.members)
        for early in self.structure_among(ever).early_totals:
            if np.isin(total.members[ever[total.members]], early.members).all():
                return total._replace(origins=None if others[early.members].any() else early.members)
        return total

    def _flowing(self, occupied: Flags) -> Flags:
        """By term."""
        if (key := occupied.tobytes()) not in self._active:
            self._active[key] = common((probes(self.equations, self.points, occupied)[0] != 0).any(axis=0))
        return self._active[key]

    def _filled(self, terms: Flags) -> Flags:
        return np.isin(self._everyone, self.equations.targets[terms])

    def _links_beside(self, face: Flags) -> _Links:
        if (key := face.tobytes()) not in self._links:
            equations, (links, births) = self.equations, np.zeros((2, len(face), len(face)), bool)
            for k in np.flatnonzero(~face):
                terms = self._flowing(face | (self._everyone == k))
                links[k] = self._filled(terms) & ~face
                births[k] = self._filled(terms & (equations.is_new | (equations.sources != k)))
            reach = reachable(links)
            renewed = (own for own in classes(reach & reach.T, ~face) if births[np.ix_(own, own)].any())
            self._links[key] = _Links(reach, [np.isin(self._everyone, own) for own in renewed])
        return self._links[key]
