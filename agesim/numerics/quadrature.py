"""The integrals within formulas: adaptive Gauss sums between switch points, nested to any depth."""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of
from agesim.numerics.breakpoints import find_switch_points, last_straight_switch
from agesim.numerics.interpreter import Machine, Scope, capture, execute
from agesim.numerics.polynomials import (
    NOISE,
    PANEL_NODES,
    PANEL_WEIGHTS,
    TINY,
    is_power_law,
    singular_mean,
    tail_of,
    to_legendre,
)

FAR = 2.0**50  # stands for infinity: what has not faded by here never does
_SLIVER = 2.0**-36
_POWER_SLIVER = 2.0**-28  # here the error of assuming a power of the distance equals that of rounding it
_WIDE = 64.0
_MOST_HALVINGS = 20_000


@compiled
def run(machine: Machine, start: int, stop: int) -> None:
    """Execute a stretch of the tape, integrals included."""
    at = execute(machine, start, stop)
    while at < stop:
        for lane in range(WIDTH):
            machine.cells[at, lane] = _integrate(machine, at, lane)
        at = execute(machine, at + 1, stop)


@compiled
def run_constants(machine: Machine) -> None:
    run(machine, machine.constant_start, machine.constant_stop)
    capture(machine, machine.scopes[0], 0)


@compiled
def _repeats_last_lane(machine: Machine, at: int, lane: int) -> bool:
    cells, captures = machine.cells, machine.scopes[machine.code[at, 3]].captures
    for k in range(-2, len(captures)):
        source = machine.code[at, -k] if k < 0 else captures[k, 0]
        if lane == 0 or cells[source, lane] != cells[source, lane - 1]:
            return False
    return True


@compiled
def _enqueue_window(machine: Machine, scope: Scope, low: float, high: float) -> int:
    count = find_switch_points(machine, scope, low, high) - 1
    for piece in range(count):
        scope.pending[piece, 0], scope.pending[piece, 1] = scope.points[piece], scope.points[piece + 1]
    return count


@compiled
def _gauss_mean(left: Lanes, right: Lanes) -> float:
    return sum_of(PANEL_WEIGHTS[0] * left + PANEL_WEIGHTS[1] * right)


@compiled
def _gauss_error(left: Lanes, right: Lanes, size: float) -> float:
    """The rule is exact to twice the degree of the series, so its error is well below the series' tail."""
    tail = tail_of(to_legendre(left, right)[1])
    return tail * min(1.0, 30.0 * math.sqrt(tail / (size + TINY)))


@compiled
def _beyond(last: float, before: float) -> float:
    """What follows two windows, each four times as wide as the one before, if the tail is a power."""
    if last == 0.0:
        return 0.0
    ratio = abs(last / before)
    return last * ratio / (1.0 - ratio) if ratio < 0.999 else math.copysign(math.inf, last)


@compiled
def _integrate(machine: Machine, at: int, lane: int) -> float:
    """The integral at instruction `at`, for one lane. An endless range is covered by growing windows.

    Numba caches a function that calls itself, but not two that call each other. So the body is
    run here rather than through `run`.
    """
    if _repeats_last_lane(machine, at, lane):
        return float(machine.cells[at, lane - 1])
    scope = machine.scopes[machine.code[at, 3]]
    start, end = machine.cells[machine.code[at, 1], lane], machine.cells[machine.code[at, 2], lane]
    if not abs(end - start) > 0.0:
        return 0.0 if start == end else math.nan
    low, high = min(start, end), max(start, end)
    if low == -math.inf:
        return math.nan
    capture(machine, scope, lane)
    queue, room = scope.pending, len(scope.pending)
    surprise = max(low, last_straight_switch(machine, scope))
    reached = high if high < math.inf else surprise if surprise > low else low + max(1.0, 2.0**-8 * abs(low))
    head, tail = 0, _enqueue_window(machine, scope, low, reached)
    result = window = before = size = window_size = biggest = 0.0
    halvings, rough, roughness = 0, 0.0, machine.roughness
    while head < tail:
        lo, hi = queue[head % room, 0], queue[head % room, 1]
        head, width = head + 1, hi - lo
        left = right = spread(0.0)
        noise = error = magnitude = machine.roughness = 0.0
        resolved = False
        # Rounding scales cost more than the body, so only a piece that fails gets the second round.
        for stretch in range(2):
            for half in range(2):
                machine.registers[scope.variables[0]] = lo + width * PANEL_NODES[half]
                stop = scope.stretches[stretch + 1]
                inner = execute(machine, scope.stretches[0], stop)
                while inner < stop:
                    for inner_lane in range(WIDTH):
                        machine.cells[inner, inner_lane] = _integrate(machine, inner, inner_lane)
                    inner = execute(machine, inner + 1, stop)
                left, right = right, 1.0 * machine.registers[scope.results[0, 0]]
                if stretch:
                    noise += NOISE * sum_of(PANEL_WEIGHTS[half] * machine.registers[scope.results[1, 0]])
            magnitude = _gauss_mean(abs(left), abs(right))
            if not magnitude < math.inf:
                return _gauss_mean(left, right)
            biggest = max(biggest, width * magnitude)
            error = _gauss_error(left, right, magnitude)
            noise += 4.0 * machine.roughness * magnitude
            # On a piece that spans decades the nodes may see only the tail of what it holds.
            spans_decades = width > _WIDE * (lo - low) > 0.0
            allowed = machine.tolerance * (width * magnitude if spans_decades else max(size, biggest)) + TINY
            resolved = width * error <= allowed or error <= noise < math.inf
            if resolved or halvings < 8:
                break
        is_power = width <= _POWER_SLIVER * abs(lo) and is_power_law(left, right)
        sliver = is_power or width <= _SLIVER * abs(lo) or width < TINY
        if resolved or sliver or halvings > _MOST_HALVINGS + room:
            mean = singular_mean(left, right) if sliver and not resolved else _gauss_mean(left, right)
            window += width * mean
            rough += abs(mean) * NOISE * abs(lo) if is_power else width * magnitude * machine.roughness
            size, window_size = size + width * magnitude, window_size + width * magnitude
            machine.inexact |= int(not (resolved or sliver))
        elif tail + 2 - head > room:
            machine.cramped = 1
            return math.nan
        else:
            queue[tail % room, 0], queue[tail % room, 1] = lo, lo + 0.5 * width
            queue[(tail + 1) % room, 0], queue[(tail + 1) % room, 1] = lo + 0.5 * width, hi
            tail, halvings = tail + 2, halvings + 1
        if head == tail:
            result += window
            faded = reached >= high or window_size < 0.01 * machine.tolerance * size
            if not faded and reached - low >= FAR:
                result += _beyond(window, before)
            elif not (faded or machine.cramped):
                lo, reached = reached, low + 4.0 * (reached - low)
                head, tail = 0, _enqueue_window(machine, scope, lo, reached)
                before, window, window_size = window, 0.0, 0.0
    machine.roughness = max(roughness, min(rough / (size + TINY), 1e-3))
    return result if start < end else -result
