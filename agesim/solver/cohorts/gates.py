"""Moves at one age. Fixed stays end first, then come the flows with `at_age`, all at once."""

from agesim.model.clock import Counted
from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, spread, sum_of
from agesim.numerics.quadrature import run
from agesim.solver.cohorts.legs import input_at
from agesim.solver.cohorts.state import ClockState, Trouble
from agesim.solver.cohorts.sums import Crossers, add_crossers

RELEASED, CROSSING = range(2)  # the stretches of the gates' tape; the second has `taken`, then `brought`


@compiled
def cross_gate(clock: ClockState, gate: int, crossers: Crossers) -> None:
    tape, cohorts = clock.gate_tape, clock.cohorts
    registers, results, cells = tape.machine.registers, tape.machine.scopes[0].results[CROSSING], len(cohorts)
    _read(clock, gate, Counted.BEFORE_GATE, crossers)
    release(clock, gate, crossers)
    _read(clock, gate, Counted.AT_GATE, crossers)
    registers[tape.ages] = spread(clock.breaks[gate])
    for cell in range(cells):
        registers[tape.locals + cell] = cohorts[cell]
    _run(clock, CROSSING, crossers.theta)
    for cell in range(cells):
        taken = registers[results[cell]]
        cohorts[cell] = cohorts[cell] * (1.0 - taken) + registers[results[cells + cell]]
    release(clock, gate, crossers)


@compiled
def release(clock: ClockState, interval: int, crossers: Crossers) -> None:
    """Move on whoever is where the fixed stay is over in this interval, until nobody is."""
    tape, cohorts = clock.gate_tape, clock.cohorts
    registers, results = tape.machine.registers, tape.machine.scopes[0].results[RELEASED]
    for _ in range(len(cohorts) + 1):
        overdue = spread(0.0)
        for cell in range(len(cohorts)):
            passing = cohorts[cell] if clock.closing[cell] <= interval else spread(0.0)
            registers[tape.passing + cell], overdue = passing, overdue + abs(passing)
        if not sum_of(overdue) > 0.0:
            return
        for k in range(len(clock.readings)):
            tally, cell, _gate, counted = clock.readings[k]
            if counted == Counted.RELEASED:
                add_crossers(clock, tally, registers[tape.passing + cell], crossers)
        _run(clock, RELEASED, crossers.theta)
        for cell in range(len(cohorts)):
            cohorts[cell] = (cohorts[cell] - registers[tape.passing + cell]) + registers[results[cell]]
    clock.trouble = Trouble.CIRCLE.value
    clock.negative_at = clock.breaks[min(interval, len(clock.breaks) - 1)]


@compiled
def _read(clock: ClockState, gate: int, counted: Counted, crossers: Crossers) -> None:
    for k in range(len(clock.readings)):
        reading = clock.readings[k]
        if reading.gate == gate and reading.counted == counted:
            add_crossers(clock, reading.tally, clock.cohorts[reading.cell], crossers)


@compiled
def _run(clock: ClockState, last: int, theta: Lanes) -> None:
    machine, cells = clock.gate_tape.machine, len(clock.cohorts)
    for k in range(len(clock.inputs) - cells):
        machine.registers[clock.gate_tape.signals + k] = input_at(clock, cells + k, theta)
    run(machine, machine.scopes[0].stretches[0], machine.scopes[0].stretches[last + 1])
