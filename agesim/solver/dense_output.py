"""Reading a finished timeline. Its row `count` holds the final values."""

from typing import NamedTuple

from agesim.native.jit import compiled, entry_point
from agesim.native.records import Struct
from agesim.native.vectors import largest, spread, where
from agesim.native.views import Integers, Reals, Reals2
from agesim.numerics.lanes import maximum
from agesim.numerics.polynomials import GAUSS_NODES, locate
from agesim.numerics.rounding import NEARBY, TINY
from agesim.solver.history.timeline import FLOOR, JUST_AFTER, LEFT, Timeline, row_at, row_size

# Near exact zero, as in (T − t)^9, a value inherits the rounding of larger ones. So in this part of an
# episode, a difference of so little of its peak does not count.
_EDGE, _BESIDE_ZERO = 0.1, 1e-12
_NEAR_UNDERFLOW = 1e-270  # the steps allow absolute errors of TINY, and growth magnifies them
_HELD_AT_ZERO = 1e-13  # a switch can hold a count at zero, give or take so much of its earlier size
_SWITCH_BLUR = 100.0  # tolerances, of the time, within which the two solves may switch apart
_FLOORS = 8.0  # a floor is an estimate of rounding, not a bound
_SHORTEST = 2.0**16  # in slivers; so near to a singular point the two solves flatten it differently


class Reading(Struct):
    variables: Integers
    times: Reals
    values: Reals2  # by variable and time


class Episode(NamedTuple):
    """The steps of one variable from one zero up to the next, or to the end."""

    variable: int
    first: int
    last: int
    peak: float
    ends_in_zero: bool


class Comparison(Struct):
    variables: Integers
    has_switches: int  # then the two solves jump at slightly different times
    only_at_end: int
    unseen_until: float  # an onset before this time is measured against what it reaches in the first step
    differences: Reals  # by step of the finer solve


@entry_point
def read(timeline: Timeline, reading: Reading) -> None:
    """At a jump, the value after it."""
    times = timeline.times
    for point in range(len(reading.times)):
        time = reading.times[point]
        step = locate(times, timeline.count + 1, time * JUST_AFTER)
        theta = spread(max(time - times[step], 0.0) / (times[step + 1] - times[step]))
        for k in range(len(reading.variables)):
            reading.values[k, point] = row_at(timeline.rows[step, reading.variables[k]], theta)[0]


@entry_point
def compare(coarse: Timeline, fine: Timeline, comparison: Comparison) -> None:
    """The largest relative difference within each step of the finer solve, beyond what rounding explains."""
    differences, last = comparison.differences, fine.count - 1
    for step in range(fine.count):
        differences[step] = 0.0
    for k in range(len(comparison.variables)):
        if comparison.only_at_end:
            differences[last] = max(
                differences[last], _final_difference(coarse, fine, comparison.variables[k])
            )
        else:
            _compare_course(coarse, fine, comparison, comparison.variables[k])


@compiled
def _compare_course(coarse: Timeline, fine: Timeline, comparison: Comparison, variable: int) -> None:
    first, peak, summit = 0, 0.0, 0.0
    for step in range(fine.count):
        summit = max(summit, row_size(fine.rows[step, variable]))
    for step in range(fine.count):
        size = row_size(fine.rows[step, variable])
        peak = max(peak, size)
        is_instant = fine.times[step + 1] - fine.times[step] < _SHORTEST * fine.sliver
        is_zero = size == 0.0 or (is_instant and size < _BESIDE_ZERO**2 * peak)  # or it just touches zero
        is_dust = is_zero and first > 0 and peak < _BESIDE_ZERO * summit
        if (is_zero or step == fine.count - 1) and not is_dust:
            _compare_episode(coarse, fine, comparison, Episode(variable, first, step, peak, is_zero))
        if is_zero:
            first, peak = step + 1, 0.0


@compiled
def _final_difference(coarse: Timeline, fine: Timeline, variable: int) -> float:
    value, rival = fine.rows[fine.count, variable, LEFT], coarse.rows[coarse.count, variable, LEFT]
    floors = fine.rows[fine.count - 1, variable, FLOOR] + coarse.rows[coarse.count - 1, variable, FLOOR]
    return float((abs(value - rival) - _FLOORS * floors - _NEAR_UNDERFLOW) / (abs(value) + TINY))


@compiled
def _compare_episode(coarse: Timeline, fine: Timeline, comparison: Comparison, episode: Episode) -> None:
    variable, first, last, peak, ends_in_zero = episode
    times, so_far = fine.times, 0.0
    edge = _EDGE * (times[last] - times[first])
    for step in range(first, last + 1):
        so_far = max(so_far, row_size(fine.rows[step, variable]))
        floor = max(_HELD_AT_ZERO * so_far * comparison.has_switches, _NEAR_UNDERFLOW)
        is_leaving_zero = first > 0 and times[step] < times[first] + edge
        if is_leaving_zero or (ends_in_zero and times[step + 1] > times[last] - edge):
            floor = max(floor, _BESIDE_ZERO * peak)
        blur = comparison.has_switches * _SWITCH_BLUR * coarse.tolerance * times[step]
        if times[step + 1] - times[step] > max(blur, _SHORTEST * fine.sliver):
            is_unseen = times[step + 1] <= min(comparison.unseen_until, coarse.times[1])
            found = _difference(coarse, fine, step, variable, floor, 1.0 if is_unseen else NEARBY)
            comparison.differences[step] = max(comparison.differences[step], found)


@compiled
def _difference(
    coarse: Timeline, fine: Timeline, step: int, variable: int, floor: float, share: float
) -> float:
    """Relative to the value, but to no less than this share of the largest nearby."""
    row, began = fine.rows[step, variable], fine.times[step]
    since = (fine.times[step + 1] - began) * GAUSS_NODES
    values, excess, nearby = row_at(row, GAUSS_NODES), spread(0.0), 0.0
    other = locate(coarse.times, coarse.count, began)
    while other < coarse.count and coarse.times[other] < fine.times[step + 1]:
        theta = (since + (began - coarse.times[other])) / (coarse.times[other + 1] - coarse.times[other])
        rival = coarse.rows[other, variable]
        difference = abs(row_at(rival, theta) - values) - _FLOORS * (row[FLOOR] + rival[FLOOR])
        excess = where(theta < 0.0, excess, difference - floor)
        nearby = max(nearby, largest(abs(row_at(rival, GAUSS_NODES))))
        other += 1
    return largest(excess / maximum(abs(values), spread(share * nearby + TINY)))
