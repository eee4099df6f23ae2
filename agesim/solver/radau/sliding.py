"""Comparisons that use the state. Each is held during a step, which is then cut where it turns false.

If both sides of a switch drive the state back to it, the state slides along it: the flag becomes
the share of the time spent on the one side, whatever keeps the function level: the solution of
Filippov (1988), doi:10.1007/978-94-015-7793-9.
"""

import math
from typing import NamedTuple

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, largest, sum_of, where
from agesim.native.views import Reals
from agesim.numerics.lanes import LANE, smallest
from agesim.solver.history.timeline import FLOOR, LEFT, row_at, row_size, step_start
from agesim.solver.radau.residual import is_sliding, size_of_variable, store_rows
from agesim.solver.radau.state import Status, Stepper
from agesim.solver.radau.tableau import NODES, last_terms

_MARGIN = 0.1  # of the tolerance: a function must pass zero by this much, or errors would flip the flag
_WIDEST_FLAG_MARGIN = 0.5  # a flag that cannot hold its function level grows wild, and its floor faster
_SAMPLES, _ZOOMS = 4 * WIDTH, 3  # across a step, then four times as close each time around the highest
_MOST_FLIPS = 8  # at one time; two start a slide
_LEAST_THETA, _THETA_SPACING = 1e-16, 4e-16  # absolute and relative: floats place a crossing no better
_JUMP_MARGINS, _ROW_ROUNDING = 20.0, 1e-12  # a function that moves by more than both has jumped
_NEAR_ZERO = 1e-9  # of a function's terms, unless the tolerance is looser: the shortest steps get so near


class Flip(NamedTuple):
    theta: float  # infinite if all flags hold
    switch: int
    flag: float


@compiled
def margin_of(stepper: Stepper, variable: int) -> float:
    timeline = stepper.timeline
    floor: float = timeline.rows[timeline.count, variable, FLOOR]
    return _MARGIN * timeline.tolerance * size_of_variable(stepper, variable) + 4.0 * floor


@compiled
def _excess(row: Reals, sign: float, level: float, theta: Lanes) -> Lanes:
    return sign * (row_at(row, theta) - level)


@compiled
def _first_excess(row: Reals, sign: float, level: float, margin: float) -> float:
    """Where the excess first passes the margin. A peak between samples is found by closing in on it."""
    peak, best = 0.0, -math.inf
    for batch in range(_SAMPLES // WIDTH + _ZOOMS):
        theta = (batch * WIDTH + LANE + 1.0) / _SAMPLES
        if batch >= _SAMPLES // WIDTH:
            theta = peak + (LANE - (WIDTH - 1) / 2) / (_SAMPLES * 4.0 ** (batch - _SAMPLES // WIDTH + 1))
        excess = where(abs(theta - 0.5) <= 0.5, _excess(row, sign, level, theta), -math.inf)
        if largest(excess) > margin:
            return smallest(where(excess > margin, theta, 1.0))
        if largest(excess) > best:
            best = largest(excess)
            peak = largest(where(excess == best, theta, 0.0))
    return math.inf


@compiled
def _crossing(row: Reals, sign: float, level: float, margin: float) -> float:
    """The last θ at which the row passes the level, before it does so by the margin."""
    low, high = 0.0, _first_excess(row, sign, level, margin)
    while _LEAST_THETA < high - low < math.inf and high - low > _THETA_SPACING * high:
        theta = low + (high - low) * (LANE / WIDTH)
        inside = _excess(row, sign, level, theta) <= 0.0
        if sum_of(inside) == 0.0 and low > 0.0:
            return low
        step = (high - low) / WIDTH
        low = largest(where(inside, theta, low))
        high = low + step
    return high


@compiled
def _turn(stepper: Stepper, switch: int, sign: float) -> float:
    """The θ at which a held flag turns false.

    A flip leaves the function a little off zero. To come back from no further is to turn straight back.
    """
    switches, function = stepper.switches, stepper.switches.functions[switch]
    row = stepper.timeline.rows[stepper.timeline.count, function]
    offset = 2.0 * switches.residues[switch]
    if is_sliding(stepper):  # its left value is extrapolated, and off by no more than this term
        offset += last_terms(row)[0]
    theta = _crossing(row, sign, 0.0, margin_of(stepper, function) + offset)
    may_slide = switches.flips[switch] == 1 and switches.can_slide[switch] != 0 and theta < math.inf
    furthest = abs(row[LEFT]) + offset + 4.0 * row[FLOOR]
    return 0.0 if may_slide and largest(abs(row_at(row, theta * LANE / WIDTH))) <= furthest else theta


@compiled
def first_flip(stepper: Stepper) -> Flip:
    switches, rows = stepper.switches, stepper.timeline.rows[stepper.timeline.count]
    first, which, value = math.inf, 0, 0.0
    for k in range(len(switches.functions)):
        flag, switches.turns[k] = stepper.first_flag + k, math.inf
        for side in range(2):
            if switches.sliding[k]:
                margin = min(margin_of(stepper, flag), _WIDEST_FLAG_MARGIN)
                theta = _crossing(rows[flag], 2.0 * side - 1.0, float(side), margin)
            elif rows[flag, LEFT] != side:
                theta = switches.turns[k] = _turn(stepper, k, 1.0 - 2.0 * side)
            else:
                continue
            if theta < first:
                first, which, value = theta, k, float(side)
    return Flip(first, which, value)


@compiled
def cut_step(stepper: Stepper, theta: float) -> None:
    timeline = stepper.timeline
    began = step_start(timeline)
    width = (began + theta * timeline.width) - began
    for variable in range(len(stepper.stages)):
        row = timeline.rows[timeline.count, variable]
        stepper.stages[variable] = row_at(row, NODES * (width / timeline.width))
    timeline.width = width
    store_rows(stepper)


@compiled
def set_flag(stepper: Stepper, switch: int, value: float, slides: bool) -> None:
    switches = stepper.switches
    stepper.timeline.rows[stepper.timeline.count, stepper.first_flag + switch, LEFT] = value
    switches.sliding[switch], switches.any_sliding = slides, 0
    for k in range(len(switches.sliding)):
        switches.any_sliding |= switches.sliding[k]
    stepper.is_inconsistent, stepper.discontinuities.generation = 1, 0


@compiled
def flip(stepper: Stepper, switch: int, value: float) -> Status:
    """A flag that turns straight back starts to slide."""
    switches = stepper.switches
    switches.flips[switch] += 1
    slides = switches.flips[switch] == 2 and switches.can_slide[switch] != 0 and not switches.sliding[switch]
    set_flag(stepper, switch, 0.5 if slides else value, slides)
    stepper.culprit = switch
    return Status.CHATTER if switches.flips[switch] > _MOST_FLIPS else Status.FINE


@compiled
def flip_together(stepper: Stepper, switch: int, value: float, width: float) -> Status:
    """An event could turn the state back before the other flags of the same moment have had their turn."""
    switches, timeline = stepper.switches, stepper.timeline
    for k in range(len(switches.turns) if len(stepper.triggers.variables) else 0):
        is_now = abs(switches.turns[k] - switches.turns[switch]) * width < 4.0 * timeline.sliver
        if is_now and k != switch and not (switches.can_slide[k] and switches.can_slide[switch]):
            flip(stepper, k, 1.0 - timeline.rows[timeline.count, stepper.first_flag + k, LEFT])
    return flip(stepper, switch, value)


@compiled
def follow_jumps(stepper: Stepper) -> bool:
    """After initialising: a flag whose function has jumped goes by its sign. Returns whether any changed."""
    switches, timeline = stepper.switches, stepper.timeline
    rows, changed = timeline.rows[timeline.count], False
    for k in range(len(switches.functions)):
        function = switches.functions[k]
        value = stepper.stages[function][0]
        size = row_size(timeline.rows[timeline.count - 1, function]) if timeline.count else 0.0
        slack = _JUMP_MARGINS * margin_of(stepper, function) + _ROW_ROUNDING * size
        has_jumped = stepper.is_fresh or abs(value - rows[function, LEFT]) > slack
        if has_jumped or switches.flips[k]:
            switches.residues[k] = 0.0 if has_jumped else min(abs(value), slack)
        if has_jumped and (switches.sliding[k] or rows[stepper.first_flag + k, LEFT] != 1.0 * (value < 0.0)):
            set_flag(stepper, k, 1.0 * (value < 0.0), False)
            changed, stepper.culprit = True, k
        switches.levels[k] = rows[function, LEFT] = value
    return changed


@compiled
def flip_near_zero(stepper: Stepper) -> bool:
    """A held formula may be undefined beyond its switch, as sqrt(I − 100) is. Then no step gets across."""
    switches, rows = stepper.switches, stepper.timeline.rows[stepper.timeline.count]
    for k in range(len(switches.functions)):
        function = switches.functions[k]
        near = max(stepper.timeline.tolerance, _NEAR_ZERO) * stepper.term_sizes[function]
        if abs(rows[function, LEFT]) <= near and switches.flips[k] == 0:
            flip(stepper, k, 1.0 * (rows[stepper.first_flag + k, LEFT] < 0.5))
            return True
    return False
