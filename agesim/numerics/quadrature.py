"""The integrals within formulas: adaptive Gauss sums between switch points, nested to any depth."""

import math
from typing import NamedTuple

from agesim.formula.instructions import Instruction
from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of
from agesim.numerics.breakpoints import find_switch_points, last_straight_switch
from agesim.numerics.interpreter import Interval, Machine, Quadrature, Scope, capture, execute
from agesim.numerics.polynomials import (
    PANEL_NODES,
    PANEL_WEIGHTS,
    is_power_law,
    panel_mean,
    singular_mean,
    tail_of,
    to_legendre,
)
from agesim.numerics.rounding import NOISE, TINY

FAR = 2.0**50  # stands for infinity: what has not faded by here never does
_SLIVER = 2.0**-36  # relative to its position; on a narrower piece the nodes are badly rounded
_POWER_SLIVER = 2.0**-28  # here the error of assuming a power of the distance equals that of rounding it
_WIDE = 64.0  # a piece so much wider than all before it may show its nodes only the tail of what it holds
_FIRST_WINDOW = 2.0**-8  # of the lower limit, and at least 1
_WIDEST_FIRST = 256.0  # what fades within a few units of time would fall before the nodes of a far wider one
_FEW_HALVINGS, _MOST_HALVINGS = 8, 20_000  # until the first, a failure is not blamed on rounding
_GAUSS_SAFETY = 30.0  # see `_gauss_error`
_NEGLIGIBLE = 0.01  # of the tolerance: a window that adds less ends an endless range
_NO_DECAY = 0.999  # between windows; rounding could not tell a tail that fades more slowly from 1/x
_MOST_ROUGHNESS = 1e-3  # a larger one would excuse any misfit


class _PieceSum(NamedTuple):
    """The body at the nodes of a piece, and the mean of its absolute value."""

    left: Lanes
    right: Lanes
    magnitude: float
    is_resolved: bool


@compiled
def run(machine: Machine, start: int, stop: int) -> None:
    """Execute a stretch of the tape, integrals included."""
    at = execute(machine, start, stop)
    while at < stop:
        for cell in range(machine.code[at].cells):
            for lane in range(WIDTH):
                machine.cells[machine.code[at].target + cell, lane] = _integrate(machine, at, cell, lane)
        at = execute(machine, at + 1, stop)


@compiled
def run_constants(machine: Machine) -> None:
    run(machine, machine.constant_start, machine.constant_stop)


@compiled
def _integrate(machine: Machine, at: int, cell: int, lane: int) -> float:
    """The integral at instruction `at`, for one cell and lane."""
    integral = machine.code[at]
    if lane > 0 and _repeats_last_lane(machine, integral, cell, lane):
        return float(machine.cells[integral.target + cell, lane - 1])
    start = machine.cells[integral.x + cell * integral.x_step, lane]
    end = machine.cells[integral.y + cell * integral.y_step, lane]
    if not abs(end - start) > 0.0 or min(start, end) == -math.inf:
        return 0.0 if start == end else math.nan
    scope, roughness = machine.scopes[integral.extra], machine.roughness
    capture(machine, scope, cell, lane)
    state = _begin(machine, scope, min(start, end), max(start, end))
    while state.head < state.tail or _next_window(machine, scope):
        low, high = state.queue[state.head % len(state.queue)]
        state.head += 1
        left = right = spread(0.0)
        noise = machine.roughness = 0.0
        # Rounding scales cost more than the body, so only a piece that fails gets them, in a second round.
        for with_noise in range(2):
            for half in range(2):
                machine.registers[scope.variables[0]] = low + (high - low) * PANEL_NODES[half]
                # This is `run`: numba caches a function that calls itself, but not two that call each other.
                stop = scope.stretches[1 + with_noise]
                inner = execute(machine, scope.stretches[0], stop)
                while inner < stop:
                    target, only = machine.code[inner].target, machine.code[inner].cells - 1
                    for inner_lane in range(WIDTH):
                        machine.cells[target, inner_lane] = _integrate(machine, inner, only, inner_lane)
                    inner = execute(machine, inner + 1, stop)
                left, right = right, 1.0 * machine.registers[scope.results[0, 0]]
                if with_noise:
                    noise += NOISE * sum_of(PANEL_WEIGHTS[half] * machine.registers[scope.results[1, 0]])
            piece = _judge(machine, state, Interval(low, high), left, right, noise)
            if not piece.magnitude < math.inf:
                return panel_mean(left, right)
            if piece.is_resolved or state.halvings < _FEW_HALVINGS:
                break
        if not _add_or_halve(machine, state, low, high, piece):
            return math.nan
    machine.roughness = max(roughness, min(state.rounding / (state.size + TINY), _MOST_ROUGHNESS))
    return state.total if start < end else -state.total


@compiled
def _repeats_last_lane(machine: Machine, integral: Instruction, cell: int, lane: int) -> bool:
    """Whether the limits and all that the body captures are the same."""
    cells, captures = machine.cells, machine.scopes[integral.extra].captures
    for k in range(len(captures)):
        outer = cells[captures[k].outer + cell * captures[k].step]
        if outer[lane] != outer[lane - 1]:
            return False
    low, high = cells[integral.x + cell * integral.x_step], cells[integral.y + cell * integral.y_step]
    return bool(low[lane] == low[lane - 1] and high[lane] == high[lane - 1])


@compiled
def _begin(machine: Machine, scope: Scope, low: float, high: float) -> Quadrature:
    """The first window is the range, or of an endless one all up to its last switch; unless that is wide."""
    state, reach = scope.quadrature, high if high < math.inf else last_straight_switch(machine, scope)
    state.low = state.reached = low
    state.high, state.halvings = high, 0
    state.total = state.window = state.size = state.largest_piece = state.rounding = 0.0
    state.least = reach if reach > low else low + max(1.0, _FIRST_WINDOW * abs(low))
    _open_window(machine, scope, min(state.least, low + max(_WIDEST_FIRST, abs(low))))
    return state


@compiled
def _open_window(machine: Machine, scope: Scope, end: float) -> None:
    state = scope.quadrature
    state.head, state.tail = 0, find_switch_points(machine, scope, state.reached, end) - 1
    for k in range(state.tail):
        state.queue[k] = Interval(scope.points[k], scope.points[k + 1])
    state.reached, state.window_before, state.window, state.window_size = end, state.window, 0.0, 0.0


@compiled
def _next_window(machine: Machine, scope: Scope) -> bool:
    """Close the window, and open one that reaches four times as far unless the body has faded."""
    state = scope.quadrature
    state.total += state.window
    further = state.low + 4.0 * (state.reached - state.low)
    has_faded = state.window_size < _NEGLIGIBLE * machine.tolerance * state.size
    if state.reached >= state.high or (has_faded and state.reached > state.least):
        return False
    if state.reached < state.least:
        _open_window(machine, scope, min(further, state.least))
        return not machine.out_of_room
    if state.reached - state.low >= FAR * max(1.0, abs(state.low)):
        state.total += _power_tail(state.window, state.window_before)
        return False
    _open_window(machine, scope, further)
    return not machine.out_of_room


@compiled
def _power_tail(last: float, before: float) -> float:
    """All beyond two windows, if the body fades as a power: the windows then form a geometric series."""
    if last == 0.0:
        return 0.0
    ratio = abs(last / before)
    return last * ratio / (1.0 - ratio) if ratio < _NO_DECAY else math.copysign(math.inf, last)


@compiled
def _gauss_error(left: Lanes, right: Lanes, size: float) -> float:
    """The rule is exact to twice the degree of the series, so its error is about the tail's square.

    The power 3/2 is taken, to be safe.
    """
    tail = tail_of(to_legendre(left, right)[1])
    return tail * min(1.0, _GAUSS_SAFETY * math.sqrt(tail / (size + TINY)))


@compiled
def _judge(
    machine: Machine, state: Quadrature, piece: Interval, left: Lanes, right: Lanes, noise: float
) -> _PieceSum:
    """A piece is resolved if its error is small beside the whole integral, or is only rounding."""
    width, magnitude = piece.high - piece.low, panel_mean(abs(left), abs(right))
    state.largest_piece = max(state.largest_piece, width * magnitude)
    spans_decades = width > _WIDE * (piece.low - state.low) > 0.0
    whole = width * magnitude if spans_decades else max(state.size, state.largest_piece)
    error, noise = _gauss_error(left, right, magnitude), noise + 4.0 * machine.roughness * magnitude
    is_resolved = width * error <= machine.tolerance * whole + TINY or error <= noise < math.inf
    return _PieceSum(left, right, magnitude, is_resolved)


@compiled
def _add_or_halve(machine: Machine, state: Quadrature, low: float, high: float, piece: _PieceSum) -> bool:
    """False if the queue has no room for the halves."""
    left, right, magnitude, is_resolved = piece
    width, room = high - low, len(state.queue)
    is_power = width <= _POWER_SLIVER * abs(low) and is_power_law(left, right)
    is_sliver = is_power or width <= _SLIVER * abs(low) or width < TINY
    if is_resolved or is_sliver or state.halvings > _MOST_HALVINGS + room:
        mean = singular_mean(left, right) if is_sliver and not is_resolved else panel_mean(left, right)
        state.window += width * mean
        state.size += width * magnitude
        state.window_size += width * magnitude
        state.rounding += abs(mean) * NOISE * abs(low) if is_power else width * magnitude * machine.roughness
        machine.inexact |= int(not (is_resolved or is_sliver))
    elif state.tail + 2 - state.head > room:
        machine.out_of_room = 1
        return False
    else:
        state.queue[state.tail % room] = Interval(low, low + 0.5 * width)
        state.queue[(state.tail + 1) % room] = Interval(low + 0.5 * width, high)
        state.tail, state.halvings = state.tail + 2, state.halvings + 1
    return True
