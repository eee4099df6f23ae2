"""The bifurcation report: all branches of equilibria over a range of one parameter, with special points."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from agesim.analysis.continuation.branch import BranchCurve, BranchPoint, Floors, Range
from agesim.analysis.continuation.report import Bifurcation, Branch, SpecialPoint
from agesim.analysis.continuation.stability_changes import Crossing, crossings_on
from agesim.analysis.equilibrium.accuracy import ACCURACY, LEAST_SCALE, SAME_COUNT
from agesim.analysis.equilibrium.disease_free import disease_free, require_infection
from agesim.analysis.equilibrium.endemic import endemic, require_dense
from agesim.analysis.equilibrium.equations import rest_equations
from agesim.analysis.equilibrium.equilibria import frozen_notes, head_counts
from agesim.analysis.equilibrium.pinned import is_at_rest, with_piles
from agesim.analysis.equilibrium.ranking import number_infected
from agesim.analysis.stability.characteristic import Characteristic
from agesim.analysis.stability.spectrum import Spectrum
from agesim.errors import AgesimError, ComputationError, Problem
from agesim.numerics.aliases import Array, Progress
from agesim.numerics.batched import quietly
from agesim.scenario.checked import EquilibriumKind
from agesim.solver.case import Case

_PLACES = np.linspace(0.0, 1.0, 41)
# Not the ends, nor other round values: a rate of 0 changes which totals are kept.
_SEEDS = np.append([1e-4, 1 - 1e-4], (np.arange(16) + 0.382) / 16)
_BESIDE = 1e-3  # how far from a transcritical point its branch is sought
_SAME_PLACE = 1e-5  # a branch that ends so near to a special point ends on it
_OFF_THE_END = 4e-5  # of a step between disease-free states, which is 1e-6 of the range
_FLOOR = 0.05  # of the largest count at any seed; see `Floors`
_MEETS, _NOBODY = 1e-3, 1e-4  # of that floor: a branch ends at a point, and at no infection
_BULGE = 0.1 * _PLACES[1]  # at a fold, a curve reaches so far beyond the points on either side
_NO_TANGENT = np.zeros(0)
_Between = Callable[[BranchPoint, BranchPoint, float], BranchPoint | None]


@quietly
def bifurcate(
    case: Case, name: str, low: float, high: float, at_time: float = 0.0, progress: Progress | None = None
) -> Bifurcation:
    require_infection(rest_equations(case))
    require_dense(rest_equations(case), "to follow its equilibria")
    diagram, report = _Diagram(Range(case, name, low, high, at_time)), progress or (lambda _: None)
    diagram.add_disease_free()
    if not diagram.branches:
        raise ComputationError(*diagram.warnings)
    report(0.2)
    diagram.add_endemic(lambda share: report(0.4 + 0.6 * share))
    points = tuple(sorted((point for _, point in diagram.special), key=lambda point: point.value))
    notes, warnings = tuple(diagram.notes), tuple(dict.fromkeys(diagram.warnings))
    return Bifurcation(name, low, high, tuple(diagram.branches), points, at_time, notes, warnings)


class _Diagram:
    def __init__(self, span: Range) -> None:
        self.span, self.equations = span, rest_equations(span.case)
        self._told: set[Problem] = set()
        self.branches: list[Branch] = []
        self.curves: list[tuple[BranchCurve, list[BranchPoint]]] = []
        self.special: list[tuple[BranchPoint, SpecialPoint]] = []
        self.notes = frozen_notes(span.case, span.at_time)
        self.warnings: list[Problem] = list(span.case.system.scenario.warnings)

    def add_disease_free(self) -> None:
        """Values without a disease-free state leave a gap; the whole range without one is an error."""
        points = self.span.points(*_PLACES)
        rows, x, structures = disease_free(self.equations, points)
        if not len(rows):
            points.raise_fault()
        for row, error in list(points.faults.items())[:1]:
            more = len(points.faults) - 1
            self._leave_out(self._where(_PLACES[row]) + (f" and {more} more values" if more else ""), error)
        stops = [BranchPoint(_PLACES[row], x[k], structures[k], _NO_TANGENT) for k, row in enumerate(rows)]
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1):
            marked = self._marked(self._without_jumps([stops[k] for k in run]), self._disease_free_between)
            if marked:
                self.branches.append(self._branch("disease_free", marked))

    def add_endemic(self, report: Progress) -> None:
        """Branches are sought at some values of the parameter, and beside each point where one may begin."""
        marked: list[list[tuple[BranchPoint, bool]]] = []
        places, searched = _SEEDS, 0
        while True:
            forks = [stop.place for stop, point in self.special[searched:] if point.kind == "transcritical"]
            beside = np.clip([fork + side for fork in forks for side in (-_BESIDE, _BESIDE)], *_SEEDS[:2])
            if not len(places := np.append(places, beside)):
                break
            searched = len(self.special)
            self._add_curves(places)
            for curve, stops in self.curves[len(marked) :]:
                report(len(marked) / (len(self.curves) + 1))
                marked.append(self._marked(self._allowed(stops), curve.between))
            places = places[:0]
        for (curve, _), own in zip(self.curves, marked, strict=True):
            for end in (0, -1) if own else ():
                if (origin := self._origin(own[end][0], curve.floor)) is not None:
                    own.insert(0 if end == 0 else len(own), (origin, False))
            if own:
                self.branches.append(self._branch("endemic", own))

    def _add_curves(self, places: Array) -> None:
        """Through every endemic state at these places."""
        points = self.span.points(*places)
        seeds, _, notes = endemic(self.equations, points, disease_free(self.equations, points))
        self.notes += [note for note in notes if note not in self.notes]
        for row, doubt in sorted(points.doubts.items()):
            self._tell(doubt, f"at {self._where(places[row])}")
        largest = seeds.x.max(axis=0, where=np.isfinite(seeds.x), initial=0.0)
        floors = Floors(_FLOOR * number_infected(self.equations, seeds.x).max(initial=0.0), _FLOOR * largest)
        for k in np.argsort(np.abs(places[seeds.rows] - 0.5)):
            place, x = float(places[seeds.rows[k]]), seeds.x[k]
            if seeds.rows[k] not in points.faults and not any(_holds(*old, place, x) for old in self.curves):
                curve = BranchCurve(self.span, seeds.structures[k], x, floors)
                stops, whole = curve.through(place, x)
                if not whole:
                    self._warn(f"the branch through {self._where(place)} could not be followed to its ends")
                if len(stops) > 1:
                    self.curves.append((curve, stops))

    def _allowed(self, stops: list[BranchPoint]) -> list[BranchPoint]:
        """Without the stops at which a rate is negative, or a flow has set in that their structure lacks."""
        points = self.span.points(*(stop.place for stop in stops))
        x = np.array([stop.x for stop in stops])
        self.equations.check_guards(points, x, "an endemic state")
        steady = is_at_rest(self.equations, stops[0].structure, points, x)
        for row, error in list(points.faults.items())[:1]:
            self._leave_out(self._where(stops[row].place), error)
        return [stops[row] for row in points.sound() if steady[row]]

    def _origin(self, end: BranchPoint, floor: float) -> BranchPoint | None:
        """The transcritical point at which a branch ends, which thereby learns its direction."""
        infected = float(number_infected(self.equations, end.x[None])[0])
        candidates = [
            (abs(stop.place - end.place), k)
            for k, (stop, point) in enumerate(self.special)
            if point.kind == "transcritical" and abs(point.infected - infected) < _MEETS * floor
        ]
        if not candidates:
            return None
        distance, k = min(candidates)
        stop, point = self.special[k]
        is_empty = point.infected == 0 and infected < _NOBODY * floor
        shifted = distance >= _SAME_PLACE and is_empty and end.structure.totals
        if shifted:
            self.notes.append(
                f"The endemic branch reaches zero at {self._where(end.place)}, not where R0 = 1: "
                "its closed population includes those infected at the start."
            )
        if point.infected == 0 and (shifted or distance < _SAME_PLACE):
            self.special[k] = stop, replace(point, direction=self._direction(stop, end))
        return stop if distance < _SAME_PLACE else None

    def _direction(self, origin: BranchPoint, end: BranchPoint) -> Literal["forward", "backward"]:
        """Forward if the branch lies on the side on which the infection can invade."""
        side = np.sign(end.tangent[-1] * end.tangent[self.equations.heads[self.equations.infected]].sum())
        places = np.clip(origin.place + side * _SAME_PLACE * np.array([-1, 1]), 0, 1).tolist()
        behind, ahead = (self._spectrum(self._disease_free_at(place)).unstable_count for place in places)
        return "forward" if ahead > behind else "backward"

    def _without_jumps(self, stops: list[BranchPoint]) -> list[BranchPoint]:
        """Where a rate is exactly zero, the state may be of another kind, and no limit of those beside it."""
        for end, inner in ((0, 1), (-1, -2)) if len(stops) > 1 else ():
            with contextlib.suppress(AgesimError):
                if stops[end].structure.is_like(stops[inner].structure):
                    continue
                beside = self._disease_free_between(stops[end], stops[inner], _OFF_THE_END)
                if (own := self._spectrum(stops[end])).is_stable != self._spectrum(beside).is_stable:
                    note = (
                        f"At {self._where(stops[end].place)} itself the disease-free state is of another kind"
                    )
                    self.notes.append(f"{note}, and {'stable' if own.is_stable else 'not stable'}.")
                    stops[end] = beside
        return stops

    def _marked(self, stops: list[BranchPoint], between: _Between) -> list[tuple[BranchPoint, bool]]:
        """Each stop with whether it is stable, and the special points between them."""
        judged = [pair for stop in stops if self._is_decided(*(pair := (stop, self._spectrum(stop))))]
        marked = [(stop, spectrum.is_stable) for stop, spectrum in judged[:1]]
        for first, second in itertools.pairwise(judged):
            way = functools.partial(between, first[0], second[0])
            for stop in self._special_between({0.0: first, 1.0: second}, way):
                if _coincide(marked[-1][0], stop):  # it would end a stretch of no length
                    marked.pop()
                marked.append((stop, False))
            if not _coincide(marked[-1][0], second[0]):
                marked.append((second[0], second[1].is_stable))
        return marked

    def _is_decided(self, stop: BranchPoint, spectrum: Spectrum) -> bool:
        try:
            return spectrum.unstable_count >= 0
        except ComputationError as error:
            self._leave_out(self._where(stop.place), error)
            return False

    def _warn(self, message: str) -> None:
        self.warnings.append(Problem(message))

    def _leave_out(self, where: str, error: AgesimError) -> None:
        self._tell(error.problems[0], f"{where} left out:")

    def _tell(self, problem: Problem, lead: str) -> None:
        """Each cause is told once."""
        if problem not in self._told:
            self._told.add(problem)
            self.warnings.append(replace(problem, message=f"{lead} {problem.message}"))

    def _special_between(
        self, known: dict[float, tuple[BranchPoint, Spectrum]], between: Callable[[float], BranchPoint | None]
    ) -> list[BranchPoint]:
        first, second = known[0.0][0], known[1.0][0]

        def path(share: float) -> Spectrum:
            if share not in known:
                if (stop := between(share)) is None:
                    raise ComputationError("an equilibrium between two others was not found")
                known[share] = stop, self._spectrum(stop)
            return known[share][1]

        try:
            crossings = sorted(crossings_on(path), key=lambda crossing: crossing.share)
        except AgesimError as error:
            self._warn(f"a change of stability near {self._where(first.place)} was not located: {error}")
            return []
        turns = len(first.tangent) > 0 and first.tangent[-1] * second.tangent[-1] < 0
        for crossing in crossings:
            self._record(known[crossing.share][0], crossing, turns)
        return [known[crossing.share][0] for crossing in crossings]

    def _record(self, stop: BranchPoint, crossing: Crossing, turns: bool) -> None:
        """A fold may also lie on a kink of the branch, where the roots jump."""
        if crossing.frequency is None and not turns:
            if _SAME_PLACE < stop.place < 1 - _SAME_PLACE:
                self._warn(f"at {self._where(stop.place)} roots jump across the imaginary axis")
            return
        x = self._counted(stop)
        point = SpecialPoint(
            kind="hopf" if crossing.frequency else "fold" if turns else "transcritical",
            value=float(self.span.values(np.array([stop.place]))[0]),
            state=head_counts(self.equations, x),
            infected=float(number_infected(self.equations, x[None])[0]),
            frequency=crossing.frequency or None,
        )
        if not any(_is_same(point, stop.place, *other) for other in self.special):
            self.special.append((stop, point))

    def _disease_free_between(self, first: BranchPoint, second: BranchPoint, share: float) -> BranchPoint:
        return self._disease_free_at(first.place + share * (second.place - first.place))

    def _disease_free_at(self, place: float) -> BranchPoint:
        points = self.span.points(place)
        found = disease_free(self.equations, points)
        points.raise_fault()
        return BranchPoint(place, found.x[0], found.structures[0], _NO_TANGENT)

    def _spectrum(self, stop: BranchPoint) -> Spectrum:
        point = self.span.points(stop.place)
        return Spectrum(Characteristic(self.equations, stop.structure, point, stop.x), feasible_only=True)

    def _counted(self, stop: BranchPoint) -> Array:
        point = self.span.points(stop.place)
        return np.asarray(with_piles(self.equations, stop.structure, point, stop.x[None])[0])

    def _branch(self, kind: EquilibriumKind, marked: list[tuple[BranchPoint, bool]]) -> Branch:
        if marked[0][0].place > marked[-1][0].place:
            marked = marked[::-1]
        x = np.array([self._counted(stop) for stop, _ in marked])
        return Branch(
            kind=kind,
            values=self.span.values(np.array([stop.place for stop, _ in marked])),
            counts={
                name: self.equations.shaped(name, x[:, self.equations.heads]) for name in self.equations.cells
            },
            infected=number_infected(self.equations, x),
            stable=np.array([stable for _, stable in marked]),
        )

    def _where(self, place: float) -> str:
        return f"{self.span.name} = {self.span.values(np.array([place]))[0]:.6g}"


def _coincide(one: BranchPoint, other: BranchPoint) -> bool:
    return abs(one.place - other.place) < ACCURACY and np.allclose(one.x, other.x, SAME_COUNT, 0)


def _is_same(point: SpecialPoint, place: float, stop: BranchPoint, other: SpecialPoint) -> bool:
    is_alike = point.kind == other.kind and math.isclose(point.infected, other.infected, rel_tol=SAME_COUNT)
    return is_alike and abs(place - stop.place) < ACCURACY


def _holds(curve: BranchCurve, stops: list[BranchPoint], place: float, x: Array) -> bool:
    """Whether a curve passes through this equilibrium."""
    free = np.isfinite(x)
    for first, second in itertools.pairwise(stops):
        low, high = sorted((first.place, second.place))
        bulge = _BULGE if first.tangent[-1] * second.tangent[-1] < 0 else _SAME_PLACE
        if low - bulge <= place <= high + bulge:
            share = np.nan_to_num((place - first.place) / (second.place - first.place)).clip(0, 1)
            for guess in (np.where(free, first.x + share * (second.x - first.x), 0.0), first.x, second.x):
                found = curve.at(place, guess)
                if found and np.allclose(found.x[free], x[free], SAME_COUNT, LEAST_SCALE * curve.floor):
                    return True
    return False
