"""The curve of equilibria through one of them, as a parameter changes.

Steps are measured in the parameter's place in its range, from 0 to 1, and in the logarithms of the counts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import LEAST_SCALE, ROUNDED_ZERO
from agesim.analysis.equilibrium.equations import rest_equations
from agesim.analysis.equilibrium.pinned import kept_totals, pinned_rest
from agesim.analysis.equilibrium.points import Points, many_points
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.arclength import KINK_STEP, Continuation, Stops
from agesim.numerics.batched import indices
from agesim.solver.case import Case

_LONGEST_STEP = 0.025
_TOWARD_EMPTY, _NEARLY_EMPTY, _LAST_BIT = 0.7, 1e-3, 0.99  # of the way to a count of zero, if far and if near
_BEFORE_THE_END = 0.8  # one that empties later does so with a rate at the range's end, and holds no step back
_CLOSES = 0.1  # of a step: a curve that passes so near to its start is closed
_VANISHING = 1e-7  # a branch ends this near to where an infected compartment empties
_VERTICAL = 0.01  # a branch runs along the end of the range if the place has no more share in its steps
_NUDGE = 1e-7  # of the place, for the one derivative that is a difference
_GROWTH = 0.1  # a step of this length changes the number infected by a factor e, unless it is tiny
_OTHERS = 0.5  # of that weight, all head counts together: they matter where the number infected stands still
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


class Floors(NamedTuple):
    """Below these, steps stop shrinking with the counts."""

    infected: float
    counts: Array  # by unknown


class BranchCurve(Continuation):
    """The equilibria of one structure. Its y holds the free unknowns, then the place."""

    most_turn, most_steps = 0.2, 4000

    def __init__(self, span: Range, structure: FlowStructure, like: Array, floors: Floors) -> None:
        """`like` is a state that gives the unknowns that are not free."""
        self.span, self.structure, self.like, self.floor = span, structure, like, floors.infected
        self.equations = equations = rest_equations(span.case)
        self.free = structure.free
        self._heads = np.flatnonzero(np.isin(self.free, equations.heads))
        self._is_infected = equations.infected[equations.owners[self.free[self._heads]]]
        self._floors = floors.counts[self.free[self._heads]]
        self._along_place = np.append(np.zeros(len(self.free)), 1.0)[None]

    def through(self, place: float, x: Array) -> tuple[list[BranchPoint], bool]:
        """The whole curve through an equilibrium, and whether it was followed to its ends."""
        start = self.at(place, x)
        if start is None:
            return [], False
        ahead, whole = self._walk(start)
        if ahead and ahead[-1] is start:
            return [start, *ahead], True
        behind, also_whole = self._walk(start._replace(tangent=-start.tangent))
        turned = [stop._replace(tangent=-stop.tangent) for stop in reversed(behind)]
        return [*turned, start, *ahead], whole and also_whole

    def at(self, place: float, guess: Array) -> BranchPoint | None:
        """Its tangent points toward higher values."""
        y = np.append(guess[self.free], place)[None]
        return self._point(self.corrected(indices([0]), y, self._along_place))

    def between(self, first: BranchPoint, second: BranchPoint, share: float) -> BranchPoint | None:
        low, high = self._stops(first), self._stops(second)
        guess = np.where(low.y == high.y, low.y, (1 - share) * low.y + share * high.y)
        return self._point(self.corrected(low.curves, guess, self.progress(low, high)))

    def linearised(self, curves: Indices, y: Array) -> tuple[Array, Array]:
        place, free = y[0, -1], self.free
        if 0 <= place <= 1:
            nudge = _NUDGE if place < 0.5 else -_NUDGE
            points, x = self.span.points(place, place + nudge), np.tile(self._state(y[0]), (2, 1))
            totals = kept_totals(self.equations, self.structure, points)
            residual, jacobian, *_ = pinned_rest(self.equations, self.structure, points, x, totals)
            if not points.faults:
                by_place = (residual[1] - residual[0]) / nudge
                return residual[:1], np.column_stack([jacobian[0], by_place])[None]
        return np.full((1, len(free)), np.nan), np.full((1, len(free), len(free) + 1), np.nan)

    def sizes(self, curves: Indices, y: Array) -> Array:
        return np.where(self._along_place == 1, 1.0, np.maximum(np.abs(y), LEAST_SCALE * self.floor))

    def metric(self, curves: Indices, y: Array) -> Array:
        heads, gradients = self._heads, np.zeros((len(y), 2 + len(self._heads), y.shape[1]))
        infected = heads[self._is_infected]
        gradients[:, 0, infected] = _GROWTH / (y[:, infected].sum(axis=1, keepdims=True) + self.floor)
        gradients[:, 1, -1] = 1.0
        weights = np.where(self._floors > 0, _OTHERS * _GROWTH / (np.abs(y[:, heads]) + self._floors), 0.0)
        gradients[:, 2 + np.arange(len(heads)), heads] = weights / np.sqrt(len(heads))
        return gradients

    def room(self, here: Stops) -> Array:
        """Short of where a count empties. One that is not infected may do so at a kink, and stay empty."""
        rooms, way = self._rooms(here), here.tangent[0, -1]
        left = float(way > 0) - here.y[0, -1]
        diverges = abs(left) < KINK_STEP and abs(way) < _VERTICAL  # as a count does when its exit closes
        if left == 0 or diverges or (rooms[self._is_infected] < _VANISHING).any():
            return np.zeros(1)
        to_end = left / way
        room = rooms.min(where=self._is_infected | (rooms < _BEFORE_THE_END * to_end), initial=np.inf)
        step = room * (_LAST_BIT if room < _NEARLY_EMPTY else _TOWARD_EMPTY)
        return np.array([_VANISHING * 2 if room < _VANISHING else min(step, _LONGEST_STEP)])

    def aim(self, here: Stops, step: Array) -> tuple[Array, Array]:
        """A step that would leave the range lands on its end."""
        guess, way = here.y + step * here.tangent, here.tangent[0, -1]
        if 0 < guess[0, -1] < 1:
            return guess, self.normal(here, here.y)
        guess = here.y + (float(way > 0) - here.y[0, -1]) / way * here.tangent
        guess[0, -1] = float(way > 0)
        return guess, self._along_place * np.sign(way)

    def strain(self, old: Stops, new: Stops, step: Array) -> Array:
        return np.where((new.y[:, self._heads] < -ROUNDED_ZERO * self.floor).any(axis=1), np.inf, 0.0)

    def _rooms(self, here: Stops) -> Array:
        """By head count, the step after which it would be empty."""
        counts, changes = here.y[0, self._heads], here.tangent[0, self._heads]
        return np.where((changes < 0) & (counts > 0), -counts / changes, np.inf)

    def _walk(self, start: BranchPoint) -> tuple[list[BranchPoint], bool]:
        stops, origin, here = list[BranchPoint](), self._stops(start), self._stops(start)
        for old, new in self.follow(here, _LONGEST_STEP / 4):
            if len(new.y) and (stop := self._point(new)):
                if len(stops) > 3 and self._passes(origin, old, new):
                    return [*stops, start], True
                stops.append(stop)
        is_at_end = min(here.y[0, -1], 1 - here.y[0, -1]) < KINK_STEP  # which may be degenerate
        return stops, is_at_end or bool(self._rooms(here).min() < KINK_STEP)

    def _passes(self, start: Stops, old: Stops, new: Stops) -> bool:
        """Whether a step closes the curve."""
        changes = np.vstack([start.y - old.y, new.y - old.y, start.tangent])
        target, chord, heading = changes @ self.metric(old.curves, old.y)[0].T
        share, length = target @ chord / (chord @ chord), np.linalg.norm(chord)
        is_near = np.linalg.norm(target - share * chord) < _CLOSES * length
        return bool(0 < share <= 1 and is_near and heading @ chord > 0)

    def _state(self, y: Array) -> Array:
        x = self.like.copy()
        x[self.free] = y[:-1]
        return x

    def _point(self, stops: Stops) -> BranchPoint | None:
        if not stops.exists[0]:
            return None
        x, tangent, heads = self._state(stops.y[0]), np.zeros(self.equations.size + 1), self.equations.heads
        x[heads] = np.where(x[heads] > -ROUNDED_ZERO * self.floor, np.maximum(x[heads], 0.0), x[heads])
        tangent[np.append(self.free, -1)] = stops.tangent[0]
        return BranchPoint(float(stops.y[0, -1]), x, self.structure, tangent)

    def _stops(self, point: BranchPoint) -> Stops:
        y, tangent = np.append(point.x[self.free], point.place), point.tangent[np.append(self.free, -1)]
        return Stops(indices([0]), y[None], tangent[None])
