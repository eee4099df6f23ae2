"""Follows endemic states as one parameter changes, by pseudo-arclength continuation.

Steps are measured in the plane of the parameter's place in its range, from 0 to 1, and of the number
infected. A fold is an ordinary point of the curve there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agesim.analysis.reports import Array
from agesim.analysis.steady.endemic import number_infected
from agesim.analysis.steady.equations import Equations
from agesim.analysis.steady.layout import Layout
from agesim.analysis.steady.levels import kept_totals, pinned_rest
from agesim.analysis.steady.points import Points, many_points
from agesim.analysis.steady.rows import solve
from agesim.solver.case import Case

_LONGEST_STEP = 0.025
_SHORTEST_STEP = 1e-9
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


class Stop(NamedTuple):
    """An equilibrium on a curve. The last entry of the tangent belongs to the place."""

    place: float
    x: Array
    layout: Layout
    tangent: Array


class Curve:
    """The equilibria of one layout. `floor` is the number infected below which steps stop shrinking."""

    def __init__(self, span: Range, layout: Layout, floor: float) -> None:
        self.span, self.layout, self.floor = span, layout, floor
        self.equations = span.case.system.part(Equations)
        self.free = np.append(layout.free, self.equations.size)
        self._heads = np.intersect1d(self.equations.heads, layout.free)
        self._infected = np.isin(np.arange(self.equations.size + 1), self._heads)
        self._infected[:-1] &= self.equations.infected[self.equations.owners]

    def through(self, place: float, x: Array) -> tuple[list[Stop], bool]:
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

    def at(self, place: float, guess: Array) -> Stop | None:
        """Its tangent points toward higher values."""
        return self._corrected(np.append(guess, place), 1.0 * (np.arange(len(guess) + 1) == len(guess)))

    def between(self, first: Stop, second: Stop, share: float) -> Stop | None:
        ends = np.array([np.append(stop.x, stop.place) for stop in (first, second)])
        guess = np.where(ends[0] == ends[1], ends[0], (1 - share) * ends[0] + share * ends[1])
        return self._corrected(guess, self._normal(first))

    def infected(self, stop: Stop) -> float:
        return float(number_infected(self.equations, stop.x[None])[0])

    def _follow(self, start: Stop) -> tuple[list[Stop], bool]:
        stops: list[Stop] = []
        here, step = start, _LONGEST_STEP / 4
        while step > _SHORTEST_STEP and len(stops) < _MOST_STEPS:
            heading = self._heading(here, here)
            direction = here.tangent / np.hypot(*heading)
            if here.place == (1.0 if direction[-1] > 0 else 0.0):
                return stops, True
            counts, changes = here.x[self._heads], direction[self._heads]
            if (vanishing := (counts > 0) & (counts < -1e-7 * changes)).any() and self._infected[self._heads][
                vanishing
            ].any():
                return stops, True
            room = np.min(-counts / changes, where=(changes < 0) & (counts > 0), initial=np.inf)
            step = min(step, (0.9 if room < 1e-3 else 0.7) * room)
            guess = np.append(here.x, here.place) + step * direction
            if 0 < guess[-1] < 1:
                found = self._corrected(guess, self._normal(here))
            else:
                end = float(guess[-1] > 0)
                found = self.at(end, here.x + (end - here.place) / direction[-1] * direction[:-1])
                found = found and found._replace(tangent=found.tangent * np.sign(direction[-1]))
            turn = self._turn(here, found, guess, step) if found else np.inf
            if found is None or not turn < 0.2:
                if abs(here.place - round(here.place)) < 1e-6:  # the end of the range may be degenerate
                    return stops, True
                step /= 3
                continue
            if len(stops) > 3 and self._passes(start, here, found):
                return [*stops, start], True
            stops.append(here := found)
            step = min(step * (2.0 if turn < 0.07 else 1.0), _LONGEST_STEP)
        return stops, False

    def _scale(self, stop: Stop) -> float:
        return _GROWTH / (self.infected(stop) + self.floor)

    def _plane(self, change: Array, near: Stop) -> Array:
        return np.array([change[-1], self._scale(near) * change[self._infected].sum()])

    def _heading(self, stop: Stop, near: Stop) -> Array:
        return self._plane(stop.tangent, near)

    def _offset(self, stop: Stop, origin: Array, near: Stop) -> Array:
        return self._plane(np.append(stop.x, stop.place) - origin, near)

    def _normal(self, stop: Stop) -> Array:
        along, up = self._heading(stop, stop)
        normal = self._infected * up * self._scale(stop)
        normal[-1] = along
        return np.asarray(normal / np.hypot(along, up))

    def _turn(self, here: Stop, found: Stop, guess: Array, step: float) -> float:
        """The angle by which the curve turns in a step. At a kink a tiny step may turn freely."""
        if (found.x[self._heads] < -1e-12 * self.infected(here)).any():
            return np.inf
        old, new = (complex(*self._heading(stop, here)) for stop in (here, found))
        drift = np.hypot(*self._offset(found, guess, here)) / step if 0 < guess[-1] < 1 else 0.0
        return 0.1 if step < 1e-6 and drift < 100 else max(abs(float(np.angle(new / old))), drift)

    def _passes(self, start: Stop, here: Stop, found: Stop) -> bool:
        """Whether a step closes the curve."""
        origin = np.append(here.x, here.place)
        target, chord = (complex(*self._offset(stop, origin, here)) for stop in (start, found))
        ratio, along = target / chord, self._heading(start, here) @ self._heading(here, here)
        return bool(0 < ratio.real <= 1 and abs(ratio.imag) < 0.1 and along > 0)

    def _corrected(self, guess: Array, normal: Array) -> Stop | None:
        """Newton's method within the plane through the guess that has this normal."""
        point, free = guess.copy(), self.free
        for _ in range(10):
            if not 0 <= point[-1] <= 1:
                return None
            nudge = _NUDGE if point[-1] < 0.5 else -_NUDGE
            points, x = self.span.points(point[-1], point[-1] + nudge), np.tile(point[:-1], (2, 1))
            rest = pinned_rest(
                self.equations, self.layout, points, x, kept_totals(self.equations, self.layout, points)
            )
            if points.faults:
                return None
            matrix = np.column_stack([rest.jacobian[0], (rest.residual[1] - rest.residual[0]) / nudge])
            right = np.zeros((len(point), 2))
            right[:-1, 0], right[-1, 1] = -rest.residual[0], 1.0
            size = np.append(np.maximum(np.abs(point[free[:-1]]), 1e-9 * self.floor), 1.0)
            steps = solve((np.vstack([matrix, normal])[np.ix_(free, free)] * size)[None], right[None, free])[
                0
            ]
            point[free[:-1]] += (steps[:, 0] * size)[:-1]
            point[-1] += steps[-1, 0] if normal[:-1].any() else 0.0
            if np.abs(steps[:, 0]).max() < 1e-8:
                tangent = np.zeros(len(point))
                tangent[free] = steps[:, 1] * size
                return Stop(float(point[-1]), point[:-1], self.layout, tangent)
        return None
