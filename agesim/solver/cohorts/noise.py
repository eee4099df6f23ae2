"""What rounding leaves unknown. A rate such as 1 + tanh(a − 40) is only known to about 1e-16 of its largest
value, so whoever it moves at the young ages is noise, which no refinement could resolve.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread
from agesim.native.views import Reals
from agesim.solver.cohorts.legs import input_at, run_members
from agesim.solver.cohorts.state import ClockState
from agesim.solver.radau.tableau import STAGES

_OF_PARTS = 1e-14  # of their largest values
_MOST_TURNOVERS = (
    10.0  # of everybody; a rate that would move more has a pole, or is steep at ages not reached
)


@compiled
def find_noise(clock: ClockState, densities: Reals, age: float, span: float) -> None:
    """Of each cell and each tally, from what would arrive in this span if every part were at its largest."""
    tape = clock.tape
    if tape.fields == tape.parts:
        return
    registers, results = tape.machine.registers, tape.machine.scopes[0].results
    _load_largest(clock, densities, age)
    for member in range(len(clock.members)):
        run_members(clock, member)
        first, stop = clock.members[member, 0], clock.members[member, 1]
        for cell in range(first, stop):
            gain = abs(registers[results[member, (cell + stop - 2 * first) * STAGES]][0]) * span
            clock.cell_noise[cell] = _OF_PARTS * gain if gain < math.inf else 0.0
    bodies, noise = results[len(clock.members)], clock.sums.noise
    run_members(clock, len(clock.members))
    for k in range(len(noise)):
        noise[k] = registers[bodies[k * STAGES]][0]
    for cell in range(len(densities)):
        registers[tape.locals + cell * STAGES] = spread(densities[cell] + clock.cell_noise[cell])
    run_members(clock, len(clock.members))
    for k in range(len(noise)):
        change = abs(registers[bodies[k * STAGES]][0] - noise[k]) * age
        noise[k] = change if change < math.inf else 0.0


@compiled
def _load_largest(clock: ClockState, densities: Reals, age: float) -> None:
    """Into the first stage."""
    tape, cells, mixing, end = clock.tape, len(densities), clock.mixing, spread(1.0)
    registers, size = tape.machine.registers, len(mixing.modes) // max(mixing.cells, 1)
    registers[tape.ages] = spread(age)
    for cell in range(cells):
        registers[tape.locals + cell * STAGES] = spread(densities[cell])
        registers[tape.passing + cell * STAGES] = spread(0.0)
    for k in range(len(clock.inputs) - cells):
        registers[tape.signals + k * STAGES] = spread(largest(input_at(clock, cells + k, end)))
    for k in range((tape.fields - tape.parts) // STAGES):
        most = 0.0
        for panel in range(clock.parts.count):
            most = max(most, clock.parts.bounds[panel, k])
        registers[tape.parts + k * STAGES] = spread(min(most, _MOST_TURNOVERS / age))
    for cell in range(mixing.cells):
        most = 0.0
        for k in range(cell * size, (cell + 1) * size, mixing.degrees):
            most = max(most, largest(abs(input_at(clock, len(clock.inputs) + k, end))))
        registers[tape.fields + cell * STAGES] = spread(most)
