"""One life at rest, with fields of given amplitudes. A field's amplitude is the integral of its body.

Its shape over the ages is solved for here, so that the unknowns of an equilibrium do not depend on how many
modes a kernel needs. And unlike the field itself, which may also be zero, the shape is unique.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array, Flags
from agesim.numerics.batched import solve
from agesim.numerics.rounding import EPSILON, TINY
from agesim.solver.cohorts.lives import EXACT, FOR_SLOPES, ROUGH, Lives, SolvedShapes, again_if_laid_out_anew

NUDGE, _FROM_ZERO = 1e-6, 1e-30  # relative, of an input; and of a signal that is zero
_ROUNDINGS = 8 * EPSILON  # a smaller difference of two lives is none
_NEAR, _NEWTON_STEPS = 1e-6, 20  # the shape's last change; what it leaves is about the square
_NEAR_ENOUGH = 3e-4  # a chord's change; new slopes then serve to the end
_CHORD = 1e-3  # after a smaller change the slopes serve again
_SURE, _FURTHEST = 3e-2, 0.5  # relative changes of the inputs: a prediction is good, and is cut short
_NEGATIVE = 1e-3  # a shape that falls so far below zero is another solution
_POWER_STEPS, _RESTARTS = 3, 5  # the latter with four times as many each


class Life(NamedTuple):
    """Under given inflows, signals and amplitudes."""

    inputs: Array  # with the fields' modes
    measures: Array  # infinite where they diverge
    piling: Array  # the rate at which they then do
    slopes: Array  # of the one or the other, by measure and direction; then by amplitude


def life_under(lives: Lives, inputs: Array, amplitudes: Array, directions: Array, is_endless: Flags) -> Life:
    """The slopes are along the directions, each a small change of the inputs.

    The measures that are `is_endless` would diverge if anybody came to them, though nobody may yet.
    """
    return again_if_laid_out_anew(lambda: _Shapes(lives, inputs, amplitudes, directions, is_endless).solved())


def nudges_of(values: Array, otherwise: float) -> Array:
    return np.where(values != 0, NUDGE * np.abs(values), otherwise or _FROM_ZERO)


class _Shapes:
    """Newton's method for shape = kernel · (the moments that it causes) / (their amplitude)."""

    def __init__(
        self, lives: Lives, inputs: Array, amplitudes: Array, directions: Array, is_endless: Flags
    ) -> None:
        self.is_endless = is_endless
        self.lives, self.inputs, self.amplitudes, self.directions = lives, inputs, amplitudes, directions
        self.mesh, self.tallies = lives.table.layout.mesh, lives.engine.tally_count
        self.size = self.mesh.kernels.shape[1]
        self.is_mean = np.arange(self.size) % self.mesh.degrees == 0
        self.active = np.flatnonzero(np.repeat(amplitudes != 0, self.size))

    def solved(self) -> Life:
        shapes, is_near = self._predicted()
        if shapes is not None and not is_near:
            shapes, is_near = self._by_chords(shapes)
        for restart in range(_RESTARTS):
            shapes = self._by_powers(_POWER_STEPS * 4**restart) if shapes is None else shapes
            life, shapes = self._by_newton(shapes, is_near and not restart)
            if life is not None:
                return life
            if np.isnan(shapes).any() and restart:
                break
            shapes = None
        count = self.tallies + len(self.amplitudes)
        undefined = np.full((count, len(self.directions) + len(self.amplitudes) + 1), np.nan)
        return Life(self.inputs, undefined[:, 0], undefined[:, 0], undefined[:, 1:])

    def _predicted(self) -> tuple[Array | None, bool]:
        """From the last solution along its tangent; and whether that is near."""
        if not len(self.active):
            return np.zeros((len(self.amplitudes), self.size)), True
        if (last := self.lives.table.last) is None:
            return None, False
        given = np.append(self.inputs, self.amplitudes)
        changes = np.where(last.given != 0, np.log(given / last.given), np.where(given != 0, np.nan, 0.0))
        moved = last.slopes @ (np.nan_to_num(changes).clip(-_FURTHEST, _FURTHEST) * last.given)
        return last.shapes + moved.reshape(last.shapes.shape), bool(np.abs(changes).max() < _SURE)

    def _remember(self, shapes: Array, slopes: Array, system: Array) -> None:
        """The `slopes` of the active shapes are along the directions, then by amplitude."""
        squares = (self.directions**2).sum(axis=1, keepdims=True) + TINY
        by_input = slopes[:, : len(squares)] @ (self.directions / squares)
        whole = np.zeros((shapes.size, len(self.inputs) + len(self.amplitudes)))
        whole[self.active] = np.hstack([by_input, slopes[:, len(squares) :]])
        self.lives.table.last = SolvedShapes(shapes, np.append(self.inputs, self.amplitudes), whole, system)

    def _whole(self, shapes: Array) -> Array:
        return np.append(self.inputs, self.amplitudes[:, None] * shapes)

    def _caused(self, outputs: Array) -> tuple[Array, Array]:
        """By life: the measures, and the shapes that the moments give. Without any, they count as even."""
        moments = outputs[:, self.tallies :].reshape(len(outputs), len(self.amplitudes), self.size)
        sums = moments[..., self.is_mean].sum(axis=2, keepdims=True)
        shares = np.where(sums != 0, moments / sums, self._even)
        return np.hstack([outputs[:, : self.tallies], sums[..., 0]]), self.lives.mixed(shares)

    @cached_property
    def _even(self) -> Array:
        shares: Array = np.diff(self.mesh.edges) / self.mesh.edges[-1]
        return np.where(self.is_mean, shares.repeat(self.mesh.degrees), 0.0)

    def _by_powers(self, steps: int) -> Array:
        """They lead to the shape that is positive, as Newton's method from afar need not."""
        shapes: Array = self.lives.mixed(np.tile(self._even, (1, len(self.amplitudes), 1)))[0]
        for _ in range(steps):
            caused = self._caused(self.lives.follow(self._whole(shapes)[None], ROUGH))[1][0]
            shapes = (shapes + 3 * caused) / 4
        return shapes

    def _by_chords(self, shapes: Array) -> tuple[Array, bool]:
        """With the last solution's slopes, for as long as they serve well; and whether that leads near."""
        last, active, before = self.lives.table.last, self.active, _FURTHEST
        while last and len(last.system) == len(active):
            outputs = self.lives.follow(self._whole(shapes)[None], FOR_SLOPES, before < _FURTHEST)
            residual = (self._caused(outputs)[1][0] - shapes).ravel()[active]
            step = solve(last.system[None], residual[None, :, None])[0, :, 0]
            if not (change := np.abs(step).max() / np.abs(shapes).max()) < before / 2:
                break
            shapes, before = shapes.copy(), change
            shapes.ravel()[active] += step
            if change < _NEAR_ENOUGH:
                return shapes, True
        return shapes, False

    def _by_newton(self, shapes: Array, is_near: bool) -> tuple[Life | None, Array]:
        """Only lives near the solution are worth following exactly."""
        active, count, change = self.active, len(self.directions) + len(self.amplitudes), np.inf
        for _ in range(_NEWTON_STEPS):
            tolerance = EXACT if is_near else FOR_SLOPES
            outputs = self.lives.follow(self._whole(shapes)[None], tolerance, is_like_last=change < _SURE)
            (measures,), (caused,) = self._caused(outputs)
            measures[self.is_endless] = np.inf
            piling = np.append(self.lives.limits[0, : self.tallies], np.zeros(len(self.amplitudes)))
            scales = np.abs(caused).max(axis=1, keepdims=True, initial=0.0) + TINY
            if change > _CHORD:
                by_measure, by_shape = self._slopes(shapes, scales, np.isinf(measures))
                system = np.eye(len(active)) - by_shape[:, count:]
            right = np.column_stack([(caused - shapes).ravel()[active], by_shape[:, :count]])
            steps = solve(system[None], right[None])[0]
            shapes = shapes.copy()
            shapes.ravel()[active] += steps[:, 0]
            change = np.abs(steps[:, 0] / np.repeat(scales, self.size)[active]).max(initial=0.0)
            if not change < np.inf:
                break
            is_exact, is_near = is_near, change < _CHORD
            if change < _NEAR and is_exact:
                if (shapes[:, self.is_mean] < -_NEGATIVE * scales)[self.amplitudes != 0].any():
                    break
                if len(active):
                    moments = outputs[0, self.tallies :].reshape(shapes.shape)
                    self.lives.require_resolved(shapes[self.amplitudes != 0], moments[self.amplitudes != 0])
                    self._remember(
                        np.where(self.amplitudes[:, None] != 0, shapes, caused), steps[:, 1:], system
                    )
                through = by_measure[:, count:] @ steps
                return Life(
                    self._whole(shapes),
                    measures + through[:, 0],
                    piling,
                    by_measure[:, :count] + through[:, 1:],
                ), shapes
        return None, shapes

    def _slopes(self, shapes: Array, scales: Array, is_endless: Flags) -> tuple[Array, Array]:
        """Of the measures and the active shapes: along the directions, by amplitude, and by active shape."""
        base, given, cells = self._whole(shapes), len(self.inputs), len(self.amplitudes)
        of_shapes = np.zeros((cells + len(self.active), shapes.size))
        sizes = np.concatenate(
            [
                np.ones(len(self.directions)),
                nudges_of(self.amplitudes, 0.0),
                NUDGE * np.repeat(scales, self.size)[self.active],
            ]
        )
        of_shapes[np.repeat(np.arange(cells), self.size), np.arange(shapes.size)] = shapes.ravel()
        of_shapes[cells + np.arange(len(self.active)), self.active] = np.repeat(self.amplitudes, self.size)[
            self.active
        ]
        changes = np.zeros((len(sizes), len(base)))
        changes[: len(self.directions), :given] = self.directions
        changes[len(self.directions) :, given:] = of_shapes
        found = [np.zeros((0, len(is_endless) + len(self.active)))]
        for first in range(0, len(sizes), WIDTH - 1):
            own = slice(first, first + WIDTH - 1)
            lives = np.vstack([base, base + changes[own] * sizes[own, None]])
            measures, caused = self._caused(self.lives.follow(lives, FOR_SLOPES, is_like_last=True))
            measures[:, : self.tallies] = np.where(
                is_endless[: self.tallies], self.lives.limits[:, : self.tallies], measures[:, : self.tallies]
            )
            values = np.hstack([measures, caused.reshape(len(lives), -1)[:, self.active]])
            differences = values[1:] - values[0]
            found.append(
                np.where(np.abs(differences) <= _ROUNDINGS * np.abs(values[0]), 0.0, differences)
                / sizes[own, None]
            )
        by_measure, by_shape = np.vsplit(np.vstack(found).T, [len(is_endless)])
        return by_measure, by_shape
