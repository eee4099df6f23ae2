"""Raises a strain's level from almost nothing, and finds every level at which its R passes 1."""

from typing import NamedTuple

import numpy as np

from agesim.analysis.equilibrium.levels import Held, Levels
from agesim.numerics.aliases import Array, Flags, Indices
from agesim.numerics.zeros import find_zeros

_LOWEST, _HIGHEST = -33.3, 35.0  # logarithms of the head count, relative to the population
_LONGEST_STEP = 2.3
_MOST_STEPS = 400
_SHORTEST_STEP = 1e-12
_NOISE = 1e-13  # in R

Intervals = tuple[Indices, Held, Held]


class Search(NamedTuple):
    rows: Indices  # of the equilibria
    x: Array
    broken: Flags  # by row
    takes_hold: Flags  # by row: the strain spreads when rare, but not without bound


def crossings(levels: Levels, base: Array, population: Array) -> Search:
    (rows, low, high), broken, takes_hold = _march(levels, base, np.log(population))
    rows, low, high = _split_at_turns(levels, rows, low, high)
    crossed = (low.excess * high.excess < 0) & (np.minimum(np.abs(low.excess), np.abs(high.excess)) > _NOISE)
    rows, low, high = rows[crossed], low.take(crossed), high.take(crossed)
    found = _zeros(levels, rows, low, high, "excess", 1e-13)
    at_pole = levels.ousts(low) & (low.x[:, -1] < 0)  # among negative counts R may pass through infinity
    broken[rows[np.isnan(found.excess) & ~at_pole]] = True
    steady = np.abs(found.excess) < 1e-9  # where R jumps across 1 there is no equilibrium
    takes_hold[rows[~steady]] = False
    return Search(rows[steady], found.x[steady, :-1], broken, takes_hold)


def _march(levels: Levels, base: Array, scale: Array) -> tuple[Intervals, Flags, Flags]:
    """The steps in which R may pass 1. A step is short enough for the slopes at its ends to explain it."""
    here = levels.first(base, scale + _LOWEST)
    broken, spreads = np.isnan(here.excess), here.excess > 1e-9
    rows = np.flatnonzero(~broken)
    steps, peak = np.full(len(base), 4 * _LONGEST_STEP), here.x[:, -1].copy()
    kept = [(rows[:0], here.take(rows[:0]), here.take(rows[:0]))]
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        old, step = here.take(rows), steps[rows]
        new = levels.moved(rows, old, old.level + step, 1e-5)
        surprise = np.abs(new.excess - old.excess - step * (old.slope + new.slope) / 2)
        allowed = 0.01 + 0.1 * np.minimum(np.abs(old.excess), np.abs(new.excess))
        good = (surprise < allowed) | (np.isfinite(surprise) & (step < 0.01))
        # A resident strain may come back from negative counts, so the curve is followed through them.
        was_ousted, ousted = levels.ousts(old), levels.ousts(new)
        overdrawn = levels.overdraws(new) & ~ousted
        # Infections that go on when nobody is left may lie beyond a pole, as that of S/(1 + S).
        leapt = (
            overdrawn & (new.x[:, -1] > 0) & ~was_ousted & ~levels.overdraws(old) & (step > _SHORTEST_STEP)
        )
        good &= ~leapt
        worth = good & ((old.excess * new.excess <= 0) | (old.slope * new.slope < 0)) & ~(was_ousted & ousted)
        kept.append((rows[worth], old.take(worth), new.take(worth)))
        here.put(rows[good], new.take(good))
        number, height = new.x[:, -1], new.level - scale[rows]
        peak[rows] = np.where(good, np.maximum(peak[rows], number), peak[rows])
        flat = np.abs(new.tangent[:, -1]) < 1e-6 * np.abs(number)
        longest = np.where(flat & ((height < -16) | (height > 5)), 3 * _LONGEST_STEP, _LONGEST_STEP)
        steps[rows] = np.where(
            good, np.minimum(np.where(surprise < allowed / 4, 2, 1) * step, longest), step / 3
        )
        spent = (height > 1) & (ousted | ((number < np.minimum(1, 0.9 * peak[rows])) & (new.slope <= 1e-12)))
        promising = (old.excess > 0) & ~was_ousted
        stuck = ~good & ~leapt & (step < np.where(promising, _SHORTEST_STEP, 0.01))
        broken[rows[stuck & promising]] = True
        rows = rows[~(stuck | (good & (spent | overdrawn | (height > _HIGHEST))))]
    broken[rows] = True
    return _joined(kept), broken, spreads & ((here.level - scale <= _HIGHEST) | (here.excess < -1e-9))


def _split_at_turns(levels: Levels, rows: Indices, low: Held, high: Held) -> Intervals:
    """Near a fold, R passes 1 twice within one step. Its turning point lies between the two."""
    reach = (high.level - low.level) * np.maximum(np.abs(low.slope), np.abs(high.slope))
    turns = (low.slope * high.slope < 0) & (low.excess * low.slope < 0) & (low.excess * high.excess > 0)
    turns &= np.minimum(np.abs(low.excess), np.abs(high.excess)) < reach
    if not turns.any():
        return rows, low, high
    middle = _zeros(levels, rows[turns], low.take(turns), high.take(turns), "slope", 1e-8)
    halves = [(rows[turns], low.take(turns), middle), (rows[turns], middle, high.take(turns))]
    return _joined([(rows[~turns], low.take(~turns), high.take(~turns)), *halves])


def _zeros(levels: Levels, rows: Indices, low: Held, high: Held, quantity: str, tolerance: float) -> Held:
    last = low.take(np.arange(len(rows)))

    def value(which: Indices, level: Array) -> Array:
        found = levels.moved(rows[which], last.take(which), level, 1e-8)
        last.put(which, found)
        return np.asarray(getattr(found, quantity))

    ends = (getattr(low, quantity), getattr(high, quantity))
    level = find_zeros(value, (low.level, high.level), ends, tolerance)
    return levels.moved(rows, last, level, 1e-8) if len(rows) else last


def _joined(parts: list[Intervals]) -> Intervals:
    rows, lows, highs = zip(*parts, strict=True)
    low, high = (Held(*map(np.concatenate, zip(*ends, strict=True))) for ends in (lows, highs))
    return np.concatenate(rows), low, high
