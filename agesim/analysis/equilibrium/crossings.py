"""Raises a strain's level from almost nothing, and finds every level at which its R passes 1."""

from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.accuracy import ACCURACY, NEWTON_TOLERANCE
from agesim.analysis.equilibrium.levels import Held, Levels
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.zeros import find_zeros

_LOWEST, _HIGHEST = -33.3, 35.0  # logarithms of the head count, relative to the population
_RARE, _ABUNDANT = -16.0, 5.0  # the same; beyond them a level R is crossed in longer steps
_LONGEST_STEP, _SHORT_STEP, _SHORTEST_STEP = 2.3, 0.01, 1e-12  # a decade; one that may hold a kink; rounding
_MOST_STEPS = 400
_DEFECT, _DEFECT_SHARE = 0.01, 0.1  # what a step's slopes may leave unexplained: at least, and of the excess
_ROUGH_TOLERANCE = 1e-5  # of states that only bracket a crossing
_NOISE, _NO_SLOPE, _LEVEL = 1e-13, 1e-12, 1e-6  # R's rounding; that of its slope; a slope that says nothing
_PAST_PEAK = 0.9  # once R is below this share of its peak, and falls, it will not come back

Intervals = tuple[Indices, Held, Held]


class Crossings(NamedTuple):
    rows: Indices  # of the equilibria
    x: Array
    broken: Flags  # by row
    takes_hold: Flags  # by row: the strain spreads when rare, but not without bound


def crossings(levels: Levels, base: Array, population: Array) -> Crossings:
    (rows, low, high), broken, takes_hold = _raise_level(levels, base, np.log(population))
    rows, low, high = _split_at_turns(levels, rows, low, high)
    crossed = (low.excess * high.excess < 0) & (np.minimum(np.abs(low.excess), np.abs(high.excess)) > _NOISE)
    rows, low, high = rows[crossed], low.take(crossed), high.take(crossed)
    found = _zeros(levels, rows, low, high, "excess", _NOISE)
    at_pole = levels.ousts(low) & (low.number < 0)  # among negative counts R may pass through infinity
    broken[rows[np.isnan(found.excess) & ~at_pole]] = True
    steady = np.abs(found.excess) < ACCURACY  # where R jumps across 1 there is no equilibrium
    takes_hold[rows[~steady]] = False
    return Crossings(rows[steady], found.x[steady, :-1], broken, takes_hold)


def _raise_level(levels: Levels, base: Array, scale: Array) -> tuple[Intervals, Flags, Flags]:
    """The steps in which R may pass 1. A step is short enough for the slopes at its ends to explain it."""
    here = levels.first(base, scale + _LOWEST)
    broken, spreads = np.isnan(here.excess), here.excess > ACCURACY
    rows = np.flatnonzero(~broken)
    steps, peak = np.full(len(base), 4 * _LONGEST_STEP), here.number.copy()
    kept = [(rows[:0], here.take(rows[:0]), here.take(rows[:0]))]
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        old, step = here.take(rows), steps[rows]
        new = levels.moved(rows, old, old.level + step, _ROUGH_TOLERANCE)
        defect = np.abs(new.excess - old.excess - step * (old.slope + new.slope) / 2)
        allowed = _DEFECT + _DEFECT_SHARE * np.minimum(np.abs(old.excess), np.abs(new.excess))
        good = (defect < allowed) | (np.isfinite(defect) & (step < _SHORT_STEP))
        # A resident strain may come back from negative counts, so the curve is followed through them.
        was_ousted, ousted = levels.ousts(old), levels.ousts(new)
        overdrawn = levels.overdraws(new) & ~ousted
        # Infections that go on when nobody is left may lie beyond a pole, as that of S/(1 + S).
        leapt = overdrawn & (new.number > 0) & ~was_ousted & ~levels.overdraws(old) & (step > _SHORTEST_STEP)
        good &= ~leapt
        worth = good & ((old.excess * new.excess <= 0) | (old.slope * new.slope < 0)) & ~(was_ousted & ousted)
        kept.append((rows[worth], old.take(worth), new.take(worth)))
        here.put(rows[good], new.take(good))
        number, height = new.number, new.level - scale[rows]
        peak[rows] = np.where(good, np.maximum(peak[rows], number), peak[rows])
        flat = np.abs(new.tangent[:, -1]) < _LEVEL * np.abs(number)
        longest = np.where(flat & ((height < _RARE) | (height > _ABUNDANT)), 3 * _LONGEST_STEP, _LONGEST_STEP)
        longer = np.minimum(np.where(defect < allowed / 4, 2, 1) * step, longest)
        steps[rows] = np.where(good, longer, step / 3)
        has_fallen = (number < np.minimum(1, _PAST_PEAK * peak[rows])) & (new.slope <= _NO_SLOPE)
        spent = (height > 1) & (ousted | has_fallen)
        promising = (old.excess > 0) & ~was_ousted
        stuck = ~good & ~leapt & (step < np.where(promising, _SHORTEST_STEP, _SHORT_STEP))
        broken[rows[stuck & promising]] = True
        rows = rows[~(stuck | (good & (spent | overdrawn | (height > _HIGHEST))))]
    broken[rows] = True
    return _joined(kept), broken, spreads & ((here.level - scale <= _HIGHEST) | (here.excess < -ACCURACY))


def _split_at_turns(levels: Levels, rows: Indices, low: Held, high: Held) -> Intervals:
    """Near a fold, R passes 1 twice within one step. Its turning point lies between the two."""
    reach = (high.level - low.level) * np.maximum(np.abs(low.slope), np.abs(high.slope))
    turns = (low.slope * high.slope < 0) & (low.excess * low.slope < 0) & (low.excess * high.excess > 0)
    turns &= np.minimum(np.abs(low.excess), np.abs(high.excess)) < reach
    if not turns.any():
        return rows, low, high
    middle = _zeros(levels, rows[turns], low.take(turns), high.take(turns), "slope", NEWTON_TOLERANCE)
    halves = [(rows[turns], low.take(turns), middle), (rows[turns], middle, high.take(turns))]
    return _joined([(rows[~turns], low.take(~turns), high.take(~turns)), *halves])


def _zeros(levels: Levels, rows: Indices, low: Held, high: Held, quantity: str, tolerance: float) -> Held:
    last = low.take(np.arange(len(rows)))

    def value(which: Indices, level: Array) -> Array:
        found = levels.moved(rows[which], last.take(which), level, NEWTON_TOLERANCE)
        last.put(which, found)
        return np.asarray(getattr(found, quantity))

    ends = (getattr(low, quantity), getattr(high, quantity))
    level = find_zeros(value, (low.level, high.level), ends, tolerance)
    return levels.moved(rows, last, level, NEWTON_TOLERANCE) if len(rows) else last


def _joined(parts: list[Intervals]) -> Intervals:
    rows, lows, highs = zip(*parts, strict=True)
    low, high = (Held(*map(np.concatenate, zip(*ends, strict=True))) for ends in (lows, highs))
    return np.concatenate(rows), low, high
