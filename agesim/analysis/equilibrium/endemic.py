"""All endemic states. Every absent population, infected or not, invades every state found."""

import numpy as np

from agesim import limits
from agesim.analysis.equilibrium.accuracy import ACCURACY, SAME_COUNT
from agesim.analysis.equilibrium.crossings import crossings
from agesim.analysis.equilibrium.disease_free import States
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.faces import Faces, UnlikePoints, common
from agesim.analysis.equilibrium.invasion import Invasion
from agesim.analysis.equilibrium.many_strains import joint_rest, strongest
from agesim.analysis.equilibrium.next_generation import gains_of
from agesim.analysis.equilibrium.pinned import is_at_rest, kept_totals, pinned_rest, with_piles
from agesim.analysis.equilibrium.points import Points
from agesim.analysis.equilibrium.ranking import Endemic, Rests, number_infected, ranked
from agesim.analysis.equilibrium.relaxation import Relaxation, state_of_counts
from agesim.analysis.equilibrium.size import require_at_most
from agesim.analysis.equilibrium.spreading import spread_near
from agesim.analysis.equilibrium.starts import start_counts
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.errors import Problem
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import alike, indices, row_sums, solve

_NEWTON_STEPS = 12
_MOST_INVADERS = 5  # of the disease-free state; with more, only the states of each alone are sought
_MOST_HOSTS = 3  # populations in it; with more, the states that lack some of them are not sought
_SEED = 1e-13  # of the population: first cases that change no total
_BROKE_OFF = Problem("the search for endemic states broke off, so some may be missing")
_ON_A_SWITCH = Problem(
    "an endemic state may be missing: the infection is held where a rate jumps",
    hint="`agesim run` follows it there. For an equilibrium, smooth the jump, for example with tanh.",
)
_NONE_HOLDS = Problem(
    "every equilibrium found can be invaded, so an endemic state may be missing",
    hint="There may be none: `agesim run` shows whether the infection drives its hosts extinct.",
)
_UNKNOWN_TOTAL = Problem(
    "endemic states are unknown, since the size of the closed population is",
    hint="Give its starts as numbers, in compartments from which nobody is lost.",
)
_MANY_STRAINS = Problem(
    f"of more than {_MOST_INVADERS} strains, states in which several coexist are not sought"
)
_MANY_GROUPS = (
    f"The infection can persist separately in more than {_MOST_INVADERS} sets of groups. "
    "Only an endemic state with infection in each set where a few cases spread was sought."
)


def require_dense(equations: RestEquations, task: str) -> None:
    require_at_most(equations.system, equations.size, limits.DENSE_UNKNOWNS, "unknowns at rest", task)


def endemic(equations: RestEquations, points: Points, free: States) -> Endemic:
    """A point whose search is incomplete gets a doubt."""
    require_dense(equations, "to seek endemic states")
    found, notes = list[Rests](), set[str]()
    waiting = [rows for rows in equations.chunks(len(free.rows)) if len(rows)]
    while waiting:
        base = free.take(which := waiting.pop())
        try:
            search = _Search(equations, points[base.rows], base)
            found += [part._replace(rows=base.rows[part.rows]) for part in search.run()]
            notes |= search.notes
        except UnlikePoints as unlike:
            waiting += [which[part] for part in unlike.parts]
    return ranked(equations, points, found)._replace(notes=tuple(notes))


class _Search:
    """For points whose flows are alike. Row k is that of the disease-free state k."""

    def __init__(self, equations: RestEquations, points: Points, free: States) -> None:
        self.equations, self.points, self.free = equations, points, free
        self.faces, self.every = Faces(equations, points), np.arange(len(points))
        counts = free.x[:, equations.heads]
        self.counts = np.where(np.isinf(counts), 0.0, counts)
        self.population = np.where(self.counts.any(axis=1), row_sums(self.counts), 1.0)
        self.healthy = self.faces.around(common(counts > 0)) & ~equations.infected
        # The core is there whatever happens: it is supplied from outside, or nobody leaves it.
        distinct = {id(item): item for item in free.structures}.values()
        self.core = self.healthy & common(np.array([item.permanent(equations) for item in distinct]))
        self.found: dict[bytes, list[Rests]] = {}  # by face
        self.waiting: list[tuple[Flags, Rests]] = []
        self.takes_hold = np.zeros(len(points), bool)
        self.notes: set[str] = set()

    def run(self) -> list[Rests]:
        """The disease-free states are among them."""
        strains = self.faces.invaders(self.healthy)
        self._keep(self.healthy, self.faces.structure(self.healthy), self.every, self.free.x)
        if len(strains) > _MOST_INVADERS and self.equations.system.scenario.groups:
            self._settle_all(np.any(strains, axis=0))
            return self._all()
        if len(strains) > _MOST_INVADERS:
            self.points.doubt(self.every, _MANY_STRAINS)
            self._invade_by_all(*self.waiting.pop())
            return self._all()
        # The infection may oust a predator or a competitor, so the search also begins without them.
        hosts = self.faces.residents(self.core, self.healthy, self.equations.infected)
        if 0 < len(hosts) <= _MOST_HOSTS:
            self._relax(self.faces.around(self.core), self.every, self.counts)
        self._invade_all_waiting()
        # Where that explains no end of an epidemic, or strains may need each other, follow the epidemic.
        doubted = np.isin(self.points.numbers, indices(self.points.doubts))
        unexplained = ~self._has_stronghold() & (self.takes_hold | doubted | (len(strains) > 1))
        if unexplained.any():
            self._relax_from_starts(np.flatnonzero(unexplained))
            self._invade_all_waiting()
        holding = np.concatenate([part.rows[part.holds] for part in self._all()])
        self.points.doubt(np.setdiff1d(self.every[self.takes_hold], holding), _NONE_HOLDS)
        return self._all()

    def _all(self) -> list[Rests]:
        return [part for parts in self.found.values() for part in parts]

    def _has_stronghold(self) -> Flags:
        """By row, whether an endemic state was found that nothing can invade."""
        rows = [x.rows[x.holds & (number_infected(self.equations, x.x) > 0)] for x in self._all()]
        return np.isin(self.every, np.concatenate(rows))

    def _invade_all_waiting(self) -> None:
        while self.waiting:
            self.waiting.sort(key=lambda item: (item[0].sum(), item[0].tobytes()))
            self._invade_by_all(*self.waiting.pop(0))

    def _invade_by_all(self, face: Flags, base: Rests) -> None:
        for invader in self.faces.invaders(face):
            wider = self.faces.around(face | invader)
            structure = self.faces.structure(wider)
            if structure.restless:
                continue
            lasting = wider & ~structure.transient
            if any(invader[total.members].all() for total in structure.totals):
                self._engulf(lasting, structure, invader, base)
            elif (invader & structure.transient).any():  # it uses up those at risk, and may live on others
                for heir in self.faces.invaders(lasting & (face | ~self.equations.infected)):
                    if lasting[heir].all():
                        self._invade(face, lasting, structure, heir, base)
            else:
                self._invade(face, lasting, structure, invader, base)

    def _invade(
        self, face: Flags, wider: Flags, structure: FlowStructure, invader: Flags, base: Rests
    ) -> None:
        known = self._has_totals(structure, base.rows)
        rows, x = base.rows[known], self._within(structure, base.x[known])
        residents = self.faces.residents(self.core, face & wider, invader)
        invasion = Invasion(
            self.equations, structure, invader, residents, self.points[rows], x, self.population[rows]
        )
        found = crossings(invasion)
        self.points.doubt(rows[found.is_held | (found.broke_off & bool(self.equations.jumps))], _ON_A_SWITCH)
        self.points.doubt(rows[found.broke_off], _BROKE_OFF)
        self.takes_hold[rows[found.takes_hold]] = True
        self._add(wider, structure, rows[found.rows], found.x)

    def _engulf(self, face: Flags, structure: FlowStructure, invader: Flags, base: Rests) -> None:
        """An infection that nobody recovers from ends with everybody in it, and the total fixes its size."""
        equations, free, known = self.equations, structure.free, self._has_totals(structure, base.rows)
        rows, x = base.rows[known], np.where(invader[equations.owners], 1.0, base.x[known])
        points, x = self.points[rows].on_trial(), self._within(structure, x)
        totals = kept_totals(equations, structure, points)
        own = [invader[total.members].all() for total in structure.totals]
        for _ in range(_NEWTON_STEPS):
            rest = pinned_rest(equations, structure, points, x, totals)
            x[:, free] -= solve(rest.jacobian, rest.residual[..., None])[..., 0]
        is_peopled = totals[:, own].any(axis=1)
        self._add(face, structure, rows[is_peopled], x[is_peopled])

    def _settle_all(self, strains: Flags) -> None:
        """Groups that do not infect each other have too many states. Only one that holds is sought."""
        equations, face, x = self.equations, self.healthy, self.free.x
        lasting = ~self.faces.structure(self.faces.around(face | strains)).transient
        if not (strains & lasting).any():
            return
        self.notes.add(_MANY_GROUPS)
        settled: list[Flags] = []
        while True:
            candidates = [own for own in self.faces.invaders(face) if lasting[own].all()]
            newcomers, seeded = strongest(equations, self.faces.points, x, face, candidates, self.population)
            if not newcomers:
                break
            face = self.faces.around(np.any([face, *newcomers], axis=0))
            settled += [own for own in candidates if face[own].all()]
            structure = self.faces.structure(face)
            if structure.restless or not common(self._has_totals(structure, self.every)[:, None]).all():
                return
            x = joint_rest(equations, structure, self.faces.points, self._within(structure, seeded), settled)
            if not common(np.isfinite(x[:, structure.free])).all():
                self.points.doubt(self.every, _ON_A_SWITCH if equations.jumps else _BROKE_OFF)
                return
        if settled:
            self._add(face & ~structure.transient, structure, self.every, x)

    def _relax_from_starts(self, rows: Indices) -> None:
        infected = self.equations.infected
        starts = start_counts(self.equations, self.faces.points[rows], np.arange(len(infected)))
        starts = np.where(np.isnan(starts), self.counts[rows], starts)
        starts = np.where(infected & (starts == 0), _SEED * self.population[rows, None], starts)
        self._relax(self.faces.around(self.faces.started | infected), rows, starts)

    def _relax(self, face: Flags, rows: Indices, counts: Array) -> None:
        """Adds the states at which these head counts come to rest, if they do."""
        equations, points = self.equations, self.faces.points[rows]
        structure = self.faces.structure_among(face)
        x = state_of_counts(equations, structure, points, counts[:, structure.present])
        still = np.flatnonzero(~Relaxation(equations, structure, points, x).run().any(axis=1))
        rows, points, x = rows[still], points[still], x[still]
        for same in alike(x[:, equations.heads] > 0):
            reached = self.faces.around(x[same[0], equations.heads] > 0)
            structure = self.faces.structure(reached)
            if not structure.restless and all(total.origins is not None for total in structure.totals):
                own = same[is_at_rest(equations, structure, points[same], x[same])]
                self._add(reached & ~structure.transient, structure, rows[own], x[own])

    def _within(self, structure: FlowStructure, x: Array) -> Array:
        """Without those who are gone in this structure."""
        stays = np.where(np.isinf(x), structure.piles, structure.lasting[self.equations.owners])
        return np.where(stays, x, 0.0)

    def _has_totals(self, structure: FlowStructure, rows: Indices) -> Flags:
        known = ~np.isnan(kept_totals(self.equations, structure, self.points[rows])).any(axis=1)
        self.points.doubt(rows[~known], _UNKNOWN_TOTAL)
        return np.asarray(known)

    def _add(self, face: Flags, structure: FlowStructure, rows: Indices, x: Array) -> None:
        equations, points = self.equations, self.faces.points[rows]
        x[:, equations.heads] = np.maximum(x[:, equations.heads], 0.0)
        steady = is_at_rest(equations, structure, points, x)
        self.points.doubt(rows[~steady], _BROKE_OFF)
        self._keep(face, structure, rows[steady], with_piles(equations, structure, points[steady], x[steady]))

    def _keep(self, face: Flags, structure: FlowStructure, rows: Indices, x: Array) -> None:
        """Those that are new wait to be invaded."""
        equations, known = self.equations, self.found.setdefault(face.tobytes(), [])
        fresh = _are_fresh(rows, x, known)
        rows, x, holds = rows[fresh], x[fresh], np.ones(fresh.sum(), bool)
        if not len(rows):
            return
        if self.faces.invaders(face):
            empty = ~structure.present & ~structure.pooled
            spread = spread_near(equations, self.faces.points[rows], x, empty, gains_of(equations, empty))
            holds = ~(spread.r0 > 1 + ACCURACY)
        known.append(Rests(rows, x, structure, holds))
        self.waiting.append((face, known[-1]))


def _are_fresh(rows: Indices, x: Array, known: list[Rests]) -> Flags:
    """Whether each state differs from those of its point that are known, or come before it."""
    every_row = np.concatenate([*(part.rows for part in known), rows])
    order, every = np.argsort(every_row, kind="stable"), np.vstack([*(part.x for part in known), x])
    fresh = np.ones(len(order), bool)
    for gap in range(1, np.bincount(every_row).max(initial=0)):
        earlier, later = order[:-gap], order[gap:]
        is_same = np.isclose(every[earlier], every[later], rtol=SAME_COUNT, atol=0).all(axis=1)
        fresh[later[is_same & (every_row[earlier] == every_row[later])]] = False
    return fresh[len(fresh) - len(rows) :]
