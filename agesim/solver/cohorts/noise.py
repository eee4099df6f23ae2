"""What rounding leaves unknown. A rate such as 1 + tanh(a − 40) is only known to about 1e-16 of its largest
value, so whoever it moves at the young ages is noise, which no refinement could resolve.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread
from agesim.native.views import Reals
from agesim.numerics.lanes import finite_or_zero
from agesim.numerics.panels import end_of, on_panel, panel_at
from agesim.numerics.polynomials import GAUSS_NODES, size_of, value_at
from agesim.numerics.rounding import LEAST, NOISE
from agesim.solver.cohorts.legs import INSET, input_at, run_members, theta_at
from agesim.solver.cohorts.parcels import BORN
from agesim.solver.cohorts.state import ClockState, Parcel
from agesim.solver.history.timeline import row_size
from agesim.solver.radau.tableau import STAGES

_OF_PARTS = 1e-14  # of their largest values
_SOON = 0.25  # of the age of a break
_MOST_TURNOVERS = 100.0  # by this age; a part that makes more has a pole, or is steep where nobody is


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
def find_onset_noise(clock: ClockState) -> None:
    """What passes a break is not followed below the rounding of what is soon to pass it: an onset may span
    hundreds of decades. It follows `find_noise`, whose parts it takes."""
    tape, noise, is_held = clock.tape, clock.sums.noise, clock.held_until > 0.0 and clock.is_linear != 0
    registers, bodies = tape.machine.registers, tape.machine.scopes[0].results[len(clock.members)]
    if is_held and tape.fields > tape.parts:
        for cell in range(len(clock.cohorts)):
            registers[tape.locals + cell * STAGES] = spread(_least_at_breaks(clock, cell))
        run_members(clock, len(clock.members))
        for k in range(len(noise)):
            noise[k] += finite_or_zero(abs(registers[bodies[k * STAGES]]))[0] * (
                NOISE * _SOON * clock.held_until
            )
    for k in range(len(clock.readings) if is_held else 0):
        tally, cell, gate, _counted = clock.readings[k]
        gate = gate if gate >= 0 else clock.closing[cell]
        soon = _soon_at(clock, cell, clock.breaks[gate]) if gate < len(clock.breaks) else 0.0
        noise[tally] = NOISE * soon + (noise[tally] if tape.fields > tape.parts else 0.0)


@compiled
def _least_at_breaks(clock: ClockState, cell: int) -> float:
    """Of those that anybody is about to pass."""
    least, ahead, last = math.inf, clock.next_sharp[0], len(clock.breaks) - 1
    while ahead < last and clock.breaks[ahead] <= clock.held_until * (1.0 + INSET):
        soon = _soon_at(clock, cell, clock.breaks[ahead])
        least, ahead = min(least, soon) if soon > 0.0 else least, clock.next_sharp[ahead]
    return least if least < math.inf else 0.0


@compiled
def _soon_at(clock: ClockState, cell: int, age: float) -> float:
    """A bound on the density a little before this age."""
    densities, young, most = clock.densities, (1.0 - _SOON) * age, 0.0
    for panel in range(panel_at(densities, young), densities.count if young < end_of(densities) else 0):
        if densities.edges[panel] >= age:
            break
        most = max(most, densities.bounds[panel, cell])
    return most


@compiled
def inherited_noise(clock: ClockState, parcel: Parcel, cell: int) -> float:
    """In a parcel that has been carried: the rounding of its source, which may be far larger elsewhere."""
    given, densities = parcel.low + (parcel.high - parcel.low) * GAUSS_NODES, clock.densities
    if parcel.panel == BORN:
        size, first = row_size(clock.rows[cell]), input_at(clock, cell, theta_at(clock, clock.width - given))
    else:
        source = densities.coefficients[parcel.panel, cell]
        size, first = size_of(source), value_at(source, on_panel(densities, parcel.panel, given))
    left = largest(abs(clock.ends[cell, 0]) + abs(clock.ends[cell, 1]))
    return NOISE * size * min(left / (largest(abs(first)) + LEAST), 1.0)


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
