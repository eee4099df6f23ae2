"""Runs a tape on eight points at a time. One compiled loop serves every formula."""

import math
from typing import Annotated, NamedTuple

from agesim.formula.instructions import Instruction
from agesim.formula.tape import Capture, TapedSwitch
from agesim.formula.tree import Op
from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, Lanes, floor, spread, sqrt, where
from agesim.native.views import Integers, Integers2, LaneRows, Reals, Reals2, Rows
from agesim.numerics.contraction import Contraction, contract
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
    least: float  # it goes past this however faded the body looks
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
    families: Integers  # by name: where its curves begin
    contractions: list[Contraction]
    sources: Integers  # of gathers
    tolerance: float  # of integrals
    out_of_room: int  # in some scope, so the results are void
    inexact: int  # an integral missed its tolerance
    roughness: float  # the largest relative error that rounding near a singular end left in an integral


@compiled
def execute(machine: Machine, start: int, stop: int) -> int:
    """Run up to `stop`, or up to an integral, which is the caller's job. Returns how far it got."""
    registers = machine.registers
    for at in range(start, stop):
        op, target, cells, x, x_step, y, y_step, extra, extra_step = machine.code[at]
        if op == Op.MULTIPLY:
            for k in range(cells):
                left, right = registers[x + k * x_step], registers[y + k * y_step]
                registers[target + k] = where(left == 0.0, 0.0, where(right == 0.0, 0.0, left * right))
        elif op == Op.ADD:
            for k in range(cells):
                registers[target + k] = registers[x + k * x_step] + registers[y + k * y_step]
        elif op == Op.SUBTRACT:
            for k in range(cells):
                registers[target + k] = registers[x + k * x_step] - registers[y + k * y_step]
        elif op == Op.INTEGRAL:
            return at
        elif op == Op.CONTRACTION:
            contract(machine.contractions[extra], registers, x, registers, target)
        elif op == Op.GATHER:
            for k in range(cells):
                registers[target + k] = registers[x + machine.sources[extra + k]]
        else:
            for k in range(cells):
                left, right = registers[x + k * x_step], registers[y + k * y_step]
                registers[target + k] = _operate(machine, op, left, right, extra + k * extra_step)
    return stop


@compiled
def _operate(machine: Machine, op: int, x: Lanes, y: Lanes, extra: int) -> Lanes:
    if op == Op.DIVIDE:
        return x / y
    if op == Op.ABS:
        return abs(x)
    if op == Op.EXP:
        return exp(x)
    if op == Op.WHERE:
        return where(x, y, machine.registers[extra])
    if op == Op.LESS:
        return x < y
    if op == Op.LESS_EQUAL:
        return x <= y
    if op == Op.EQUAL:
        same: Lanes = x == y
        return same
    if op == Op.MIN:
        return where(y == y, minimum(x, y), y)
    if op == Op.MAX:
        return where(y == y, maximum(x, y), y)
    if op == Op.FLOOR:
        return floor(x)
    if op == Op.SQRT:
        return sqrt(x)
    if op == Op.CURVE or op == Op.CURVE_SLOPE or op == Op.CURVE_SIZE:
        return _on_curve(op, curve_in(machine, extra, y[0]), x)
    result = x
    for lane in range(WIDTH):
        result = where(lane == LANE, _scalar(op, x[lane], y[lane]), result)
    return result


@compiled
def curve_in(machine: Machine, family: int, member: float) -> Curve:
    """A single curve serves all members."""
    first = machine.families[family]
    return machine.curves[int(first + member if machine.families[family + 1] > first + 1 else first)]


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
def capture(machine: Machine, scope: Scope, cell: int, lane: int) -> None:
    """Hand a scope the values that one cell and lane of the scope around it holds."""
    for k in range(len(scope.captures)):
        own, outer, step = scope.captures[k]
        machine.registers[own] = spread(machine.cells[outer + cell * step, lane])
