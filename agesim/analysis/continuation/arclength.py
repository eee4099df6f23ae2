"""Follows endemic states as one parameter changes, by pseudo-arclength continuation.

Steps are measured in the plane of the parameter's place in its range, from 0 to 1, and of the number
infected. A fold is an ordinary point of the curve there. Allgower and Georg, doi:10.1137/1.9780898719154.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import LEAST_SCALE, NEWTON_STEPS, NEWTON_TOLERANCE, ROUNDED_ZERO
from agesim.analysis.equilibrium.equations import rest_equations
from agesim.analysis.equilibrium.levels import kept_totals, pinned_rest
from agesim.analysis.equilibrium.points import Points, many_points
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.numerics.aliases import Array
from agesim.numerics.batched import solve
from agesim.solver.case import Case

_LONGEST_STEP = 0.025
_KINK_STEP, _AFTER_KINK, _ACROSS_KINK = 1e-6, 1.6e-5, 1e-3  # a step at a kink; the next; how far it may land
_TOWARD_EMPTY, _NEARLY_EMPTY, _LAST_BIT = 0.7, 1e-3, 0.99  # of the way to a count of zero, if far and if near
_BEFORE_THE_END = 0.8  # one that empties later does so with a rate at the range's end, and holds no step back
_CLOSES = 0.1  # of a step: a curve that passes so near to its start is closed
_VANISHING = 1e-7  # a branch ends this near to where an infected compartment empties
_MOST_TURN = 0.2  # radians in one step
_MOST_STEPS = 2000
_NUDGE = 1e-7  # of the place, for the one derivative that is a difference
_GROWTH = 0.1  # a step of this length changes the number infected by a factor e, unless it is tiny
_WIDE = 100.0  # a range that spans a greater ratio is walked in the logarithm


@dataclass(frozen=True)
class Range:
    case: Case
    name: str
    low: float
    high: float
    at_time: float

    def values(self, places: Array) -> Array:
        if 0 < _WIDE * self.low < self.high:
            inside = self.low * (self.high / self.low) ** places
        else:
            inside = self.low + (self.high - self.low) * places
        return np.where(places == 1, self.high, inside)

    def points(self, *places: float) -> Points:
        return many_points(self.case, {self.name: self.values(np.array(places))}, self.at_time)


class BranchPoint(NamedTuple):
    """An equilibrium on a curve. The last entry of the tangent belongs to the place."""

    place: float
    x: Array
    structure: FlowStructure
    tangent: Array

    @property
    def position(self) -> Array:
        return np.append(self.x, self.place)


class Continuation:
    """The equilibria of one structure. `floor` is the number infected below which steps stop shrinking."""

    def __init__(self, span: Range, structure: FlowStructure, floor: float) -> None:
        self.span, self.structure, self.floor = span, structure, floor
        self.equations = rest_equations(span.case)
        self.free = np.append(structure.free, self.equations.size)
        self._along_place = np.append(np.zeros(self.equations.size), 1.0)
        self._heads = np.intersect1d(self.equations.heads, structure.free)
        self._infected = np.isin(np.arange(self.equations.size + 1), self._heads)
        self._infected[:-1] &= self.equations.infected[self.equations.owners]

    def through(self, place: float, x: Array) -> tuple[list[BranchPoint], bool]:
        """The whole curve through an equilibrium, and whether it was followed to its ends."""
        start = self.at(place, x)
        if start is None:
            return [], False
        ahead, whole = self._follow(start)
        if ahead and ahead[-1] is start:
            return [start, *ahead], True
        behind, also_whole = self._follow(start._replace(tangent=-start.tangent))
        turned = [stop._replace(tangent=-stop.tangent) for stop in reversed(behind)]
        return [*turned, start, *ahead], whole and also_whole

    def at(self, place: float, guess: Array) -> BranchPoint | None:
        """Its tangent points toward higher values."""
        return self._corrected(np.append(guess, place), self._along_place)

    def between(self, first: BranchPoint, second: BranchPoint, share: float) -> BranchPoint | None:
        ends = np.array([first.position, second.position])
        guess = np.where(ends[0] == ends[1], ends[0], (1 - share) * ends[0] + share * ends[1])
        chord = np.where(ends[0] == ends[1], 0.0, ends[1] - ends[0])
        if first.tangent[-1] * second.tangent[-1] < 0:  # at a fold, only the number infected keeps its way
            chord[-1] = 0.0
        return self._corrected(guess, self._normal(chord, first))

    def _follow(self, start: BranchPoint) -> tuple[list[BranchPoint], bool]:
        stops: list[BranchPoint] = []
        here, step = start, _LONGEST_STEP / 4
        while len(stops) < _MOST_STEPS:
            direction = here.tangent / abs(self._plane(here.tangent, here))
            counts, changes = here.x[self._heads], direction[self._heads]
            rooms = np.where((changes < 0) & (counts > 0), -counts / changes, np.inf)
            at_end = here.place == (1.0 if direction[-1] > 0 else 0.0)
            if at_end or (rooms[self._infected[self._heads]] < _VANISHING).any():
                return stops, True
            to_end = (float(direction[-1] > 0) - here.place) / direction[-1]
            binding = self._infected[self._heads] | (rooms < _BEFORE_THE_END * to_end)
            room = rooms.min(where=binding, initial=np.inf)
            step = min(step, room * (_LAST_BIT if room < _NEARLY_EMPTY else _TOWARD_EMPTY))
            found, turn = self._step(here, direction, step)
            if found is None and step < _KINK_STEP / 4:
                if min(here.place, 1 - here.place) < _KINK_STEP:  # the end of the range may be degenerate
                    return stops, True
                found, step = self._over_kink(here, direction), _AFTER_KINK
                if found is None:
                    break
            if found is None:
                step /= 3
            elif len(stops) > 3 and self._passes(start, here, found):
                return [*stops, start], True
            else:
                stops.append(here := found)
                step = min(step * (2.0 if turn < _MOST_TURN / 3 else 1.0), _LONGEST_STEP)
        return stops, False

    def _step(self, here: BranchPoint, direction: Array, step: float) -> tuple[BranchPoint | None, float]:
        """The next stop, unless the curve turns too much on the way; and the angle by which it does."""
        guess = here.position + step * direction
        if 0 < guess[-1] < 1:
            found = self._corrected(guess, self._normal(direction, here))
        else:
            end = float(guess[-1] > 0)
            guess = here.position + (end - here.place) / direction[-1] * direction
            guess[-1] = end
            found = self._corrected(guess, self._along_place * np.sign(direction[-1]))
        if found is None or (found.x[self._heads] < -ROUNDED_ZERO * self.floor).any():
            return None, np.inf
        found.x[self._heads] = np.maximum(found.x[self._heads], 0.0)
        bend = np.angle(self._plane(found.tangent, here) / self._plane(direction, here))
        turn = max(abs(float(bend)), abs(self._plane(found.position - guess, here)) / step)
        return found if turn < _MOST_TURN else None, turn

    def _over_kink(self, here: BranchPoint, direction: Array) -> BranchPoint | None:
        """At a `min` or `max` the curve may turn right back, in the parameter or in the number infected."""
        for part in (self._infected, self._along_place):
            normal = self._normal(direction * part, here)
            found = self._corrected(here.position + _KINK_STEP * direction, normal)
            if found and abs(self._plane(found.position - here.position, here)) < _ACROSS_KINK:
                return found if (found.x[self._heads] >= 0).all() else None
        return None

    def _scale(self, near: BranchPoint) -> float:
        return _GROWTH / (float(near.position[self._infected].sum()) + self.floor)

    def _plane(self, change: Array, near: BranchPoint) -> complex:
        """A change of position as a step in the plane."""
        return complex(change[-1], self._scale(near) * change[self._infected].sum())

    def _normal(self, change: Array, near: BranchPoint) -> Array:
        """The linear form that measures progress along this change."""
        heading = np.exp(1j * np.angle(self._plane(change, near)))
        normal = self._along_place * heading.real + self._infected * heading.imag * self._scale(near)
        return np.asarray(normal)

    def _passes(self, start: BranchPoint, here: BranchPoint, found: BranchPoint) -> bool:
        """Whether a step closes the curve."""
        target, chord = (self._plane(stop.position - here.position, here) for stop in (start, found))
        ratio, along = target / chord, self._plane(start.tangent, here) / chord
        return 0 < ratio.real <= 1 and abs(ratio.imag) < _CLOSES and along.real > 0

    def _corrected(self, guess: Array, normal: Array) -> BranchPoint | None:
        """Newton's method within the plane through the guess that has this normal."""
        point, free = guess.copy(), self.free
        for _ in range(NEWTON_STEPS):
            if not 0 <= point[-1] <= 1:
                return None
            nudge = _NUDGE if point[-1] < 0.5 else -_NUDGE
            points, x = self.span.points(point[-1], point[-1] + nudge), np.tile(point[:-1], (2, 1))
            totals = kept_totals(self.equations, self.structure, points)
            rest = pinned_rest(self.equations, self.structure, points, x, totals)
            if points.faults:
                return None
            matrix = np.column_stack([rest.jacobian[0], (rest.residual[1] - rest.residual[0]) / nudge])
            right = np.zeros((len(point), 2))
            right[:-1, 0], right[-1, 1] = -rest.residual[0], 1.0
            size = np.append(np.maximum(np.abs(point[free[:-1]]), LEAST_SCALE * self.floor), 1.0)
            bordered = np.vstack([matrix, normal])[np.ix_(free, free)]
            steps = solve((bordered * size)[None], right[None, free])[0]
            point[free] += steps[:, 0] * size
            if not normal[:-1].any():  # rounding must not move it off the end of the range
                point[-1] = guess[-1]
            if np.abs(steps[:, 0]).max() < NEWTON_TOLERANCE:
                tangent = np.zeros(len(point))
                tangent[free] = steps[:, 1] * size
                return BranchPoint(float(point[-1]), point[:-1], self.structure, tangent)
        return None
