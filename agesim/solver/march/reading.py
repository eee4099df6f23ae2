"""Reading a finished timeline. Its row `count` holds the final values."""

from agesim.solver.march.radau import FLOOR, row_at
from agesim.solver.march.state import LEAN, Timeline
from agesim.solver.native.jit import compiled, entry_point
from agesim.solver.native.lanes import largest, spread, where
from agesim.solver.native.structs import Struct
from agesim.solver.native.views import Integers, Reals, Reals2
from agesim.solver.polynomials import GAUSS_NODES, NEARBY, TINY, locate, maximum

_SHORTEST = 2.0**16  # in slivers; so near to a singular point the two solves flatten it differently


class Reading(Struct):
    variables: Integers
    times: Reals
    values: Reals2  # by variable and time


class Comparison(Struct):
    variables: Integers
    has_switches: int  # then the two solves jump at slightly different times
    differences: Reals  # by step of the finer solve


@entry_point
def read(timeline: Timeline, reading: Reading) -> None:
    """At a jump, the value after it."""
    times = timeline.times
    for point in range(len(reading.times)):
        time = reading.times[point]
        step = locate(times, timeline.count + 1, time * (1.0 + LEAN))
        theta = spread(max(time - times[step], 0.0) / (times[step + 1] - times[step]))
        for k in range(len(reading.variables)):
            reading.values[k, point] = row_at(timeline.rows[step, reading.variables[k]], theta)[0]


@entry_point
def compare(coarse: Timeline, fine: Timeline, comparison: Comparison) -> None:
    """The largest relative difference within each step of the finer solve, beyond what rounding explains."""
    for step in range(fine.count):
        comparison.differences[step] = 0.0
    for k in range(len(comparison.variables)):
        variable, peak = comparison.variables[k], 0.0
        for step in range(fine.count):
            peak = max(peak, largest(abs(row_at(fine.rows[step, variable], GAUSS_NODES))))
            width = fine.times[step + 1] - fine.times[step]
            blur = comparison.has_switches * 100.0 * coarse.tolerance * fine.times[step]
            if width > max(blur, _SHORTEST * fine.sliver):
                # A switch can hold a count at zero, give or take the rounding of its earlier size.
                found = _difference(coarse, fine, step, variable, 1e-13 * peak * comparison.has_switches)
                comparison.differences[step] = max(comparison.differences[step], found)


@compiled
def _difference(coarse: Timeline, fine: Timeline, step: int, variable: int, floor: float) -> float:
    row, began = fine.rows[step, variable], fine.times[step]
    since = (fine.times[step + 1] - began) * GAUSS_NODES
    values, excess, nearby = row_at(row, GAUSS_NODES), spread(0.0), 0.0
    other = locate(coarse.times, coarse.count, began)
    while other < coarse.count and coarse.times[other] < fine.times[step + 1]:
        theta = (since + (began - coarse.times[other])) / (coarse.times[other + 1] - coarse.times[other])
        rival = coarse.rows[other, variable]
        difference = abs(row_at(rival, theta) - values) - 8.0 * (row[FLOOR] + rival[FLOOR])
        excess = where(theta < 0.0, excess, difference - floor)
        nearby = max(nearby, largest(abs(row_at(rival, GAUSS_NODES))))
        other += 1
    return largest(excess / maximum(abs(values), spread(NEARBY * nearby + TINY)))
