"""Follows an invasion from almost nothing, and finds every state at which its R passes 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY
from agesim.analysis.equilibrium.invasion import DECADE, HIGHEST, SMALL_R, Invasion, excess, excess_slope
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.arclength import NEWTON_TOLERANCE, PATIENT_STEPS, Stops, joined
from agesim.numerics.batched import indices
from agesim.numerics.zeros import find_zeros

_NOISE = 1e-13  # R's rounding
_LEAPS = 1e-3 * 3.0 ** np.arange(9)  # over a jump in a rate, in the logarithm of the invader
_LEAST_RATIO = 1e-3  # an unknown that changes more within a step is near zero, and no power of the invader
_FLATTEST_ARCH = 1e-3  # a trial nearer to an end says little of the bend
_MOST_JUMPS = 8  # on one curve


class Crossings(NamedTuple):
    rows: Indices  # of the equilibria
    x: Array
    # By row:
    broke_off: Flags  # where the invader still spread, or might again
    is_held: Flags  # R falls across 1 at a jump
    takes_hold: Flags  # the invader spreads when rare, but not without bound


def crossings(invasion: Invasion) -> Crossings:
    here, at_base = invasion.first()
    broke_off, spreads = ~here.exists, np.fmax(at_base, here.y[:, -1]) > 1 + ACCURACY
    invasion.peak[:] = here.y[:, -1]
    is_held, brackets = np.zeros_like(broke_off), _Brackets(invasion, here)
    lost = brackets.walk(here, 4 * DECADE)
    spreads &= ~((invasion.height(here) > HIGHEST) & (excess(here) > -ACCURACY))
    # Where a rate jumps, so does the curve. The piece beyond is followed both ways from where a leap lands.
    for _ in range(_MOST_JUMPS):
        if not len(lost.y):
            break
        landed = _leap(invasion, lost)
        brackets.walk(behind := landed.take(np.arange(len(lost.y))).reversed(), _LEAPS[0])
        is_held[lost.curves[(excess(lost) > 0) & (excess(behind) < 0)]] = True
        may_spread = lost.y[:, -1] > (SMALL_R if invasion.equations.jumps else 1)
        broke_off[lost.curves[may_spread & ~landed.exists]] = True
        lost = brackets.walk(landed, _LEAPS[0])
    broke_off[lost.curves] = True
    found = brackets.zeros()
    steady = np.abs(excess(found)) < ACCURACY
    is_held[found.curves[found.exists & ~steady]] = broke_off[found.curves[~found.exists]] = True
    found = found.take(steady & ~invasion.is_overdrawn(found) & ~invasion.has_ousted(found))
    return Crossings(found.curves, invasion.states(found.curves, found.y), broke_off, is_held, spreads)


def _leap(invasion: Invasion, lost: Stops) -> Stops:
    """The nearest state with more of the invader."""
    landed = Stops(lost.curves, np.full_like(lost.y, np.nan), lost.tangent.copy())
    for leap in _LEAPS:
        if (aloft := ~landed.exists).any():
            landed.put(aloft, invasion.grown(lost.take(aloft), leap))
    return landed


class _Brackets:
    """The steps in which R may pass 1."""

    def __init__(self, invasion: Invasion, like: Stops) -> None:
        self.invasion, none = invasion, like.take(indices([]))
        self.firsts, self.seconds = [none], [none]

    def walk(self, here: Stops, first_step: float) -> Stops:
        """Moves `here` as far as the curves go, and returns where they were lost."""
        invasion = self.invasion
        for old, new in invasion.follow(here, first_step):
            invasion.peak[new.curves] = np.maximum(invasion.peak[new.curves], new.y[:, -1])
            worth = (excess(old) * excess(new) <= 0) | (excess_slope(old) * excess_slope(new) < 0)
            self.firsts.append(old.take(worth))
            self.seconds.append(new.take(worth))
        return here.take(here.exists & (invasion.room(here) > 0))

    def zeros(self) -> Stops:
        first, second = self._split_at_turns(joined(self.firsts), joined(self.seconds))
        before, after = excess(first), excess(second)
        crossed = (before * after < 0) & (np.maximum(np.abs(before), np.abs(after)) > _NOISE)
        return self._located(first.take(crossed), second.take(crossed), excess, _NOISE)

    def _split_at_turns(self, first: Stops, second: Stops) -> tuple[Stops, Stops]:
        """Near a fold, R passes 1 twice within one step. Its turning point lies between the two."""
        before, after, slopes = excess(first), excess(second), [excess_slope(first), excess_slope(second)]
        turns = (slopes[0] * slopes[1] < 0) & (before * slopes[0] < 0) & (before * after > 0)
        turns &= np.minimum(np.abs(before), np.abs(after)) < 4 * DECADE * np.abs(slopes).max(axis=0)
        if not turns.any():
            return first, second
        middle = self._located(first.take(turns), second.take(turns), excess_slope, NEWTON_TOLERANCE)
        return joined([first.take(~turns), first.take(turns), middle]), joined(
            [second.take(~turns), middle, second.take(turns)]
        )

    def _located(
        self, first: Stops, second: Stops, quantity: Callable[[Stops], Array], tolerance: float
    ) -> Stops:
        """Each trial starts from the chord in the logarithms, bent to pass through the trial before."""
        last, every = first.take(np.arange(len(first.y))), np.arange(len(first.y))
        normals, bends = self.invasion.progress(first, second), np.zeros_like(first.y)

        def value(which: Indices, share: Array) -> Array:
            low, high, way = first.y[which], second.y[which], share[:, None]
            is_power = (low > 0) & (high > _LEAST_RATIO * low) & (low > _LEAST_RATIO * high)
            chord = np.where(is_power, low * (high / low) ** way, low + way * (high - low))
            arch = way * (1 - way)
            guess = chord + arch * bends[which]
            found = self.invasion.corrected(first.curves[which], guess, normals[which], most=PATIENT_STEPS)
            bends[which] = (found.y - chord) / np.maximum(arch, _FLATTEST_ARCH)
            last.put(which, found)
            return quantity(found)

        ends = np.zeros(len(every)), np.ones(len(every))
        value(every, find_zeros(value, ends, (quantity(first), quantity(second)), tolerance))
        return last
