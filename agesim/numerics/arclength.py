"""Pseudo-arclength continuation of many independent curves f(y) = 0, each with one unknown to spare.

Lengths and angles are measured in a few coordinates that the curve chooses, so a fold is an ordinary point.
Allgower and Georg, doi:10.1137/1.9780898719154.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.batched import product, row_sums, solve

NEWTON_TOLERANCE = 1e-8  # of the last step; the next would be about its square
NEWTON_STEPS = 10  # from a predicted point; if more are needed, a shorter step is cheaper
PATIENT_STEPS = 40  # where there is no shorter step to try
KINK_STEP = 1e-6  # where even a shorter step fails, the curve has a kink or ends
_ACROSS_KINK, _AFTER_KINK = 1e-3, 1.6e-5  # how far away the step over it may land; and the next step
MOST_FALL = 0.75  # of a positive unknown, in one of Newton's steps
_EASY, _RETREAT = 1 / 3, 1 / 3  # a step with less strain is doubled; one that fails shrinks so


class Stops(NamedTuple):
    """Points on curves. Where none was found, `y` is NaN."""

    curves: Indices
    y: Array
    tangent: Array  # of length 1

    def take(self, which: Indices | Flags) -> "Stops":
        return Stops(self.curves[which], self.y[which], self.tangent[which])

    def put(self, which: Indices | Flags, other: "Stops") -> None:
        self.y[which], self.tangent[which] = other.y, other.tangent

    def reversed(self) -> "Stops":
        return self._replace(tangent=-self.tangent)

    @property
    def exists(self) -> Flags:
        return np.asarray(np.isfinite(self.y).all(axis=1))


def joined(parts: list[Stops]) -> Stops:
    return Stops(*map(np.concatenate, zip(*parts, strict=True)))


class Continuation(ABC):
    most_turn: float  # radians in one step
    most_steps: int

    @abstractmethod
    def linearised(self, curves: Indices, y: Array) -> tuple[Array, Array]:
        """f and its derivative."""

    @abstractmethod
    def sizes(self, curves: Indices, y: Array) -> Array:
        """What the error of each unknown is relative to."""

    @abstractmethod
    def metric(self, curves: Indices, y: Array) -> Array:
        """The gradient of each coordinate. One of the first two must keep its way across a kink."""

    @abstractmethod
    def room(self, here: Stops) -> Array:
        """The longest step from here; 0 where the curve ends."""

    @abstractmethod
    def aim(self, here: Stops, step: Array) -> tuple[Array, Array]:
        """A guess at the next stop, and the normal of the plane through it in which to look."""

    @abstractmethod
    def strain(self, old: Stops, new: Stops, step: Array) -> Array:
        """Above 1 if the step will not do, however little it turns."""

    def step_tolerance(self, y: Array) -> Array | float:
        """Of Newton's last step toward these stops on the way."""
        return NEWTON_TOLERANCE

    def follow(self, here: Stops, first_step: float) -> Iterator[tuple[Stops, Stops]]:
        """Moves `here` along, and yields both ends of the steps that succeed in each round.

        A walk that stops while it still has `room` has lost its curve.
        """
        walks, steps = np.flatnonzero(here.exists), np.full(len(here.y), first_step)
        for _ in range(self.most_steps):
            steps[walks] = np.minimum(steps[walks], self.room(here.take(walks)))
            if not len(walks := walks[steps[walks] > 0]):
                return
            old, step = here.take(walks), steps[walks]
            new, strain = self._step(old, step)
            good = strain < 1
            steps[walks] *= np.where(good, np.where(strain < _EASY, 2.0, 1.0), _RETREAT)
            if (at_kink := ~good & (step < KINK_STEP / 4)).any():
                new.put(at_kink, self._over_kink(old.take(at_kink)))
                good[at_kink], steps[walks[at_kink]] = new.exists[at_kink], _AFTER_KINK
            here.put(walks[good], new.take(good))
            yield old.take(good), new.take(good)
            if not len(walks := walks[good | ~at_kink]):
                return

    def corrected(
        self,
        curves: Indices,
        guess: Array,
        normal: Array,
        is_on_the_way: bool = False,
        most: int = NEWTON_STEPS,
        positive: Indices | None = None,
    ) -> Stops:
        """Newton's method within the plane through the guess. The tangent points to its normal's side.

        The `positive` unknowns stay so, which keeps a poor guess from crossing a pole.
        """
        y, tangent, going = guess.copy(), np.zeros_like(guess), np.arange(len(guess))
        is_held = (normal != 0) & (np.count_nonzero(normal, axis=1) == 1)[:, None]  # to the last bit
        for _ in range(most):
            if not len(going):
                break
            residual, jacobian = self.linearised(curves[going], y[going])
            size, right = self.sizes(curves[going], y[going]), np.zeros((len(going), y.shape[1], 2))
            right[:, :-1, 0], right[:, -1, 1] = -residual, 1.0
            changes = solve(np.concatenate([jacobian, normal[going, None]], axis=1) * size[:, None], right)
            step = np.where(is_held[going], 0.0, changes[..., 0] * size)
            if positive is not None:
                step[:, positive] = np.maximum(step[:, positive], -MOST_FALL * y[going][:, positive])
            y[going] += step
            y[going[~np.isfinite(changes).all(axis=(1, 2))]] = np.nan
            tangent[going] = changes[..., 1] * size
            tolerance = self.step_tolerance(y[going]) if is_on_the_way else NEWTON_TOLERANCE
            going = going[np.abs(changes[..., 0]).max(axis=1) > tolerance]
        y[going] = np.nan
        return Stops(curves, y, tangent / _length(self._moved(curves, y, tangent))[:, None])

    def heading(self, stops: Stops) -> Array:
        """The tangent in the coordinates."""
        return self._moved(stops.curves, stops.y, stops.tangent)

    def normal(self, here: Stops, guess: Array) -> Array:
        """Of the plane that lies across the way from here."""
        return np.asarray(product(self.heading(here)[:, None], self.metric(here.curves, guess))[:, 0])

    def progress(self, first: Stops, second: Stops) -> Array:
        """A linear form that rises all the way between two neighbours: their steadiest coordinate."""
        before, after = self.heading(first), self.heading(second)
        best, every = np.argmax(before * after, axis=1), np.arange(len(before))
        return np.asarray(
            self.metric(first.curves, first.y)[every, best] * np.sign(before[every, best, None])
        )

    def _moved(self, curves: Indices, y: Array, change: Array) -> Array:
        return np.asarray(product(self.metric(curves, y), change[..., None])[..., 0])

    def _step(self, old: Stops, step: Array) -> tuple[Stops, Array]:
        guess, normal = self.aim(old, step)
        new = self.corrected(old.curves, guess, normal, is_on_the_way=True)
        bend = _length(self.heading(new) - self.heading(old))
        turn = np.maximum(bend, _length(self._moved(old.curves, guess, new.y - guess)) / step)
        return new, np.maximum(turn / self.most_turn, self.strain(old, new, step))

    def _over_kink(self, here: Stops) -> Stops:
        """At a `min` or `max` the curve may turn right back in one coordinate, so two are tried."""
        found = here._replace(y=np.full_like(here.y, np.nan), tangent=here.tangent.copy())
        for coordinate in range(2):
            old = here.take(lost := ~found.exists)
            way = np.sign(self.heading(old)[:, coordinate, None])
            normal = way * self.metric(old.curves, old.y)[:, coordinate]
            new = self.corrected(old.curves, old.y + KINK_STEP * old.tangent, normal)
            is_near = _length(self._moved(old.curves, old.y, new.y - old.y)) < _ACROSS_KINK
            new.y[~(is_near & (self.strain(old, new, np.full(len(way), KINK_STEP)) < 1))] = np.nan
            found.put(lost, new)
        return found


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(row_sums(vectors * vectors)))
