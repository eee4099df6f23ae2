"""Runs a tape on eight points at a time. One compiled loop serves every formula."""

import math
from typing import Annotated, NamedTuple

from agesim.formula.tape import Capture, Instruction, TapedSwitch
from agesim.formula.tree import Op
from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, Lanes, floor, spread, sqrt, where
from agesim.native.views import Integers, Integers2, LaneRows, Reals, Reals2, Rows
from agesim.numerics.lanes import LANE, exp, maximum, minimum
from agesim.numerics.polynomials import locate, position, size_of, slope_between, value_at
from agesim.numerics.special import gamma_hazard, normal_hazard


class Curve(Struct):
    """A piecewise polynomial that holds its end values. It is smooth to tolerance between its knots."""

    edges: Reals
    coefficients: Reals2
    knots: Reals


class Interval(NamedTuple):
    low: float
    high: float


class Quadrature(Struct):
    """An integral under way. Its range is covered window by window, and a window piece by piece."""

    low: float
    high: float
    reached: float  # the end of the current window
    queue: Annotated[Rows, Interval]  # a ring of the pieces still to do, from `head` up to `tail`
    head: int
    tail: int
    halvings: int
    total: float  # of the finished windows
    window: float  # of the current one so far
    window_before: float
    size: float  # the integral of the body's absolute value so far
    window_size: float
    largest_piece: float
    rounding: float  # the error that singular ends have left


class Scope(Struct):
    """A `TapedScope`, with room for its switch points and its integral."""

    variables: Integers
    stretches: Integers
    results: Integers2
    captures: Annotated[Rows, Capture]
    switches: Annotated[Rows, TapedSwitch]
    points: Reals
    quadrature: Quadrature


class Machine(Struct):
    code: Annotated[Rows, Instruction]
    registers: LaneRows
    cells: Reals2  # the registers again, lane by lane
    constant_start: int
    constant_stop: int
    scopes: list[Scope]
    curves: list[Curve]
    tolerance: float  # of integrals
    out_of_room: int  # in some scope, so the results are void
    inexact: int  # an integral missed its tolerance
    roughness: float  # the largest relative error that rounding near a singular end left in an integral


@compiled
def execute(machine: Machine, start: int, stop: int) -> int:
    """Run up to `stop`, or up to an integral, which is the caller's job. Returns how far it got."""
    code, registers = machine.code, machine.registers
    for at in range(start, stop):
        op, x, y = code[at].op, registers[code[at].x], registers[code[at].y]
        if op == Op.MULTIPLY:
            registers[at] = where(x == 0.0, 0.0, where(y == 0.0, 0.0, x * y))
        elif op == Op.ADD:
            registers[at] = x + y
        elif op == Op.SUBTRACT:
            registers[at] = x - y
        elif op == Op.DIVIDE:
            registers[at] = x / y
        elif op == Op.ABS:
            registers[at] = abs(x)
        elif op == Op.EXP:
            registers[at] = exp(x)
        elif op == Op.WHERE:
            registers[at] = where(x, y, registers[code[at].extra])
        elif op == Op.LESS:
            registers[at] = x < y
        elif op == Op.LESS_EQUAL:
            registers[at] = x <= y
        elif op == Op.EQUAL:
            registers[at] = x == y
        elif op == Op.MIN:
            registers[at] = where(y == y, minimum(x, y), y)
        elif op == Op.MAX:
            registers[at] = where(y == y, maximum(x, y), y)
        elif op == Op.FLOOR:
            registers[at] = floor(x)
        elif op == Op.SQRT:
            registers[at] = sqrt(x)
        elif op == Op.INTEGRAL:
            return at
        elif op == Op.CURVE or op == Op.CURVE_SLOPE or op == Op.CURVE_SIZE:
            registers[at] = _on_curve(op, machine.curves[code[at].extra], x)
        elif op != Op.SYMBOL:
            for lane in range(WIDTH):
                machine.cells[at, lane] = _scalar(op, x[lane], y[lane])
    return stop


@compiled
def _scalar(op: int, x: float, y: float) -> float:
    if op == Op.POWER:
        return float(x**y)
    if op == Op.LOG:
        return math.log(x)
    if op == Op.EXP_MINUS_ONE:
        return math.expm1(x)
    if op == Op.POWER_MINUS_ONE:
        return math.expm1(y * math.log(x)) if 0.0 < x < math.inf and x != 1.0 else float(x**y) - 1.0
    if op == Op.LOG_ONE_PLUS:
        return math.log1p(x)
    if op == Op.SIN:
        return math.sin(x)
    if op == Op.COS:
        return math.cos(x)
    if op == Op.TAN:
        return math.tan(x)
    if op == Op.TANH:
        return math.tanh(x)
    if op == Op.LOG_GAMMA:
        return math.lgamma(x)
    return gamma_hazard(x, y) if op == Op.GAMMA_HAZARD else normal_hazard(x)


@compiled
def _on_curve(op: int, curve: Curve, argument: Lanes) -> Lanes:
    edges, count = curve.edges, len(curve.coefficients)
    held = minimum(maximum(argument, spread(edges[0])), spread(edges[count]))
    result, piece, low, high = held, held, 0.0, 0.0
    for lane in range(WIDTH):
        if not low <= held[lane] < high:
            panel = locate(edges, count, held[lane])
            low, high, coefficients = edges[panel], edges[panel + 1], curve.coefficients[panel]
            x = position(low, high, held)
            if op == Op.CURVE:
                piece = value_at(coefficients, x)
            elif op == Op.CURVE_SLOPE:
                piece = where(held == argument, slope_between(coefficients, x, x) * (2.0 / (high - low)), 0.0)
            else:
                piece = spread(size_of(coefficients))
        result = where(lane == LANE, piece, result)
    return result


@compiled
def capture(machine: Machine, scope: Scope, lane: int) -> None:
    """Hand a scope the values that one lane of the scope around it holds."""
    for k in range(len(scope.captures)):
        machine.registers[scope.captures[k].own] = spread(machine.cells[scope.captures[k].outer, lane])
