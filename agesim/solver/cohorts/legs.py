"""One leg of eight characteristics: a Radau step for y' = gain − loss · y, with an estimate of its error.

The members are solved in turn, each cell implicitly in its own loss. Where people only move on to later
members that is exact. Otherwise it is repeated until it settles.
"""

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from agesim.native.jit import compiled, traced
from agesim.native.vectors import WIDTH, Lanes, largest, spread, sum_of, where
from agesim.native.views import LaneRows, spread_table
from agesim.numerics.lanes import LANE, maximum, minimum, smallest
from agesim.numerics.panels import FASTEST_FADE, on_panel, panel_at
from agesim.numerics.polynomials import position, value_at
from agesim.numerics.quadrature import run
from agesim.numerics.rounding import NOISE, TINY
from agesim.solver.cohorts.state import ClockState
from agesim.solver.history.timeline import row_at
from agesim.solver.radau.tableau import BUTCHER_COLUMNS, NODES, STAGES, TO_LEGENDRE

INSET = 2.0**-40  # relative; ages are kept so far from a break, on whose other side a rate differs
BESIDE_ZERO = 0.01  # a smaller density is measured against this much of the largest on its leg
_SETTLED, _FINEST_CHANGE = 1e-5, 2e-15  # of the tolerance: what is left unsettled is lost, leg after leg
_MOST_SWEEPS, _FEW_PANELS = 40, 6
_AGE_ROUNDING = 2.0**-48
_LOSS, _RIGHT = range(2)  # rows of `work`

_butcher = np.asarray(BUTCHER_COLUMNS).T
_BUTCHER, _INVERSE = _butcher.tolist(), np.linalg.inv(_butcher).tolist()
_LAST_TERMS = spread_table(TO_LEGENDRE[:-5:-1])
_AT_NODES = spread_table(NODES)


class Leg(NamedTuple):
    interval: int
    age: Lanes  # at its start
    elapsed: Lanes  # since the step began
    span: Lanes


@compiled
def theta_at(clock: ClockState, elapsed: Lanes) -> Lanes:
    return elapsed * clock.per_time if clock.per_time > 0.0 else spread(1.0)


@compiled
def input_at(clock: ClockState, k: int, theta: Lanes) -> Lanes:
    values: Lanes = clock.steady[k] if clock.is_at_rest else row_at(clock.rows[k], theta)
    return values


@compiled
def density_at(clock: ClockState, cell: int, stage: int) -> Lanes:
    values: Lanes = clock.tape.machine.registers[clock.tape.locals + cell * STAGES + stage]
    return values


@compiled
def run_members(clock: ClockState, stretch: int) -> None:
    """One stretch for each member, then one for the bodies and one for the guards."""
    stretches = clock.tape.machine.scopes[0].stretches
    if stretches[stretch] < stretches[stretch + 1]:
        run(clock.tape.machine, stretches[stretch], stretches[stretch + 1])


@compiled
def solve_leg(clock: ClockState, leg: Leg) -> float:
    """Leaves the stages in the tape's registers. Returns the last change, over what is allowed."""
    _load(clock, leg)
    change, allowed = 0.0, max(_SETTLED * clock.tolerance, _FINEST_CHANGE)
    for sweep in range(_MOST_SWEEPS):
        last, change = change, 0.0
        for member in range(len(clock.members)):
            run_members(clock, member)
            for cell in range(clock.members[member, 0], clock.members[member, 1]):
                change += _update(clock, leg, member, cell)
        if change <= allowed or not change < math.inf or (sweep > STAGES and change > 0.7 * last):
            break
    clock.legs += 1
    return change / allowed


@compiled
def _load(clock: ClockState, leg: Leg) -> None:
    tape, cells = clock.tape, len(clock.cohorts)
    registers = tape.machine.registers
    youngest = spread(clock.breaks[leg.interval] * (1.0 + INSET))
    oldest = spread(clock.breaks[leg.interval + 1] * (1.0 - INSET))
    for s in range(STAGES):
        since = leg.span * _AT_NODES[s]
        registers[tape.ages + s] = minimum(maximum(leg.age + since, youngest), oldest)
        clock.thetas[s] = theta_at(clock, leg.elapsed + since)
    for k in range(len(clock.inputs) - cells):
        _load_input(clock, cells + k, tape.signals + k * STAGES)
    for s in range(STAGES if tape.fields > tape.parts else 0):
        _load_parts(clock, s, registers[tape.ages + s])
    if clock.mixing.cells:
        _load_fields(clock, clock.mixing.panels[leg.interval])
    for cell in range(0 if clock.is_direct else cells):
        for s in range(STAGES):
            registers[tape.locals + cell * STAGES + s] = clock.cohorts[cell]
            registers[tape.passing + cell * STAGES + s] = spread(0.0)


@compiled
def _load_input(clock: ClockState, k: int, first_register: int) -> None:
    for s in range(STAGES):
        clock.tape.machine.registers[first_register + s] = input_at(clock, k, clock.thetas[s])


@compiled
def _load_parts(clock: ClockState, stage: int, ages: Lanes) -> None:
    parts, registers, done = clock.parts, clock.tape.machine.registers, spread(0.0)
    for lane in range(WIDTH):
        if done[lane]:
            continue
        panel = panel_at(parts, ages[lane])
        own = (parts.edges[panel] <= ages) * (ages < parts.edges[panel + 1]) + (lane == LANE)
        x = minimum(maximum(on_panel(parts, panel, ages), spread(-1.0)), spread(1.0))
        for k in range((clock.tape.fields - clock.tape.parts) // STAGES):
            register = clock.tape.parts + k * STAGES + stage
            registers[register] = where(own, value_at(parts.coefficients[panel, k], x), registers[register])
        done = done + own
        if smallest(done) > 0.0:
            return


@compiled
def _load_fields(clock: ClockState, panel: int) -> None:
    mixing, tape, panels = clock.mixing, clock.tape, len(clock.mixing.edges) - 1
    registers, legendre = tape.machine.registers, mixing.legendre
    for s in range(STAGES if mixing.degrees > 1 else 0):
        x = position(mixing.edges[panel], mixing.edges[panel + 1], registers[tape.ages + s])
        before, own = spread(1.0), x
        for k in range(1, WIDTH):
            legendre[s, k], before, own = own, own, ((2 * k + 1) / (k + 1)) * x * own - (k / (k + 1)) * before
    for cell in range(mixing.cells):
        first, field = (
            len(clock.inputs) + (cell * panels + panel) * mixing.degrees,
            tape.fields + cell * STAGES,
        )
        _load_input(clock, first, field)
        for k in range(1, mixing.degrees):
            for s in range(STAGES):
                registers[field + s] += legendre[s, k] * input_at(clock, first + k, clock.thetas[s])


@compiled
def _update(clock: ClockState, leg: Leg, member: int, cell: int) -> float:
    """Returns the relative change, if that matters; and NaN if the result is not a number."""
    tape, stages, is_open = clock.tape, clock.work[_RIGHT], leg.interval < clock.closing[cell]
    registers, results = tape.machine.registers, tape.machine.scopes[0].results[member]
    first, stop = clock.members[member, 0], clock.members[member, 1]
    losses, gains = (cell - first) * STAGES, (cell + stop - 2 * first) * STAGES
    for s in range(STAGES):
        clock.work[_LOSS, s] = registers[results[losses + s]] * leg.span
        stages[s] = registers[results[gains + s]] * (leg.span if is_open else spread(1.0))
    if is_open:
        _collocate(clock.work[_LOSS], stages, clock.cohorts[cell])
    own, other = (tape.locals, tape.passing) if is_open else (tape.passing, tape.locals)
    change = size = spread(0.0)
    for s in range(0 if clock.is_direct else STAGES):
        change, size = change + abs(stages[s] - registers[own + cell * STAGES + s]), size + abs(stages[s])
    for s in range(STAGES):
        registers[own + cell * STAGES + s], registers[other + cell * STAGES + s] = stages[s], spread(0.0)
    if clock.is_direct:
        return 0.0 * sum_of(stages[STAGES - 1])
    floor: float = clock.floors[cell] * int(is_open) + TINY
    return sum_of(change) / ((sum_of(size) + floor) * len(clock.cohorts))


@compiled
def _collocate(loss: LaneRows, stages: LaneRows, start: Lanes) -> None:
    """In place of the gain. Changes from the start are kept exact, unless most are lost within the leg."""
    most_lost, any_gain = spread(0.0), abs(start)
    for s in range(STAGES):
        most_lost, any_gain = most_lost + abs(loss[s]), any_gain + abs(stages[s])
    if sum_of(most_lost) != 0.0 and sum_of(any_gain) != 0.0:
        _eliminate(loss, stages, start, where(most_lost > STAGES, 0.0, start))
    elif sum_of(any_gain) != 0.0:
        _integrate(stages, start)


@traced
def _integrate(stages: LaneRows, start: Lanes) -> None:
    gain = [stages[s] for s in range(STAGES)]
    sums = [functools.reduce(operator.add, map(operator.mul, row, gain)) for row in _BUTCHER]
    for s, total in enumerate(sums):  # only now, since without compiling the gain is a view of the stages
        stages[s] = start + total


@traced
def _eliminate(loss: LaneRows, stages: LaneRows, start: Lanes, base: Lanes) -> None:
    """(A⁻¹ + loss) (Y − base) = A⁻¹ (start − base) + gain − loss · base. No loss makes that need pivoting."""
    reduced: list[list[Any]] = []  # each row beyond its unit diagonal, and its right side
    for i, inverse in enumerate(_INVERSE):
        row = [*inverse, sum(inverse) * (start - base) + stages[i] - loss[i] * base]
        row[i] = row[i] + loss[i]
        for above in reduced:
            row = [x - row[0] * y for x, y in zip(row[1:], above, strict=True)]
        pivot = 1.0 / row[0]
        reduced.append([x * pivot for x in row[1:]])
    found: list[Lanes] = []
    for *row, right in reversed(reduced):
        for x, y in zip(reversed(row), found, strict=True):
            right = right - x * y
        found.append(right)
    for s, change in enumerate(reversed(found)):
        stages[s] = change + base


@compiled
def _legendre_term(stages: LaneRows, from_last: int) -> Lanes:
    total = spread(0.0)
    for s in range(STAGES):
        total = total + _LAST_TERMS[from_last, s] * stages[s]
    return abs(total)


@compiled
def decay_of(stages: LaneRows) -> tuple[Lanes, Lanes]:
    """The last two Legendre coefficients, and the factor by which they are below the two before."""
    before = _legendre_term(stages, 3) + _legendre_term(stages, 2)
    last = _legendre_term(stages, 1) + _legendre_term(stages, 0)
    return last, minimum(last / (before + TINY), spread(1.0))


@compiled
def are_rates_rough(clock: ClockState, young: float, old: float) -> bool:
    """Their fit needs many panels, as beside a singular age. A series then decays ever more slowly."""
    parts = clock.parts
    beyond = panel_at(parts, young) + _FEW_PANELS if parts.count > _FEW_PANELS else parts.count
    return bool(beyond < parts.count and parts.edges[beyond] < old)


@compiled
def density_error(clock: ClockState, leg: Leg) -> float:
    """Relative, at the leg's end. That is of order 15, so the decay is carried on for eight degrees."""
    stages, worst = clock.work[_RIGHT], 0.0
    blur = minimum(_AGE_ROUNDING * leg.age / (leg.span + TINY), spread(1.0))  # it shows beside a pole
    is_cautious = clock.is_recording or are_rates_rough(clock, leg.age[0], leg.age[0] + largest(leg.span))
    for cell in range(len(clock.cohorts)):
        top = abs(clock.cohorts[cell])
        for s in range(STAGES):
            stages[s] = density_at(clock, cell, s)
            top = maximum(top, abs(stages[s]))
        most = largest(top)
        if most > 0.0:
            last, decay = decay_of(stages)
            fade = decay if is_cautious else decay * decay * decay * (decay + FASTEST_FADE)
            error = last * fade - (NOISE * top + clock.cell_noise[cell])
            error = error - blur * abs(stages[STAGES - 1] - clock.cohorts[cell])
            size = maximum(abs(stages[STAGES - 1]), spread(BESIDE_ZERO * most)) + (clock.floors[cell] + TINY)
            worst = max(worst, largest(error / size))
    return worst
