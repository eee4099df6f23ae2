"""What rounding leaves unknown. A rate such as 1 + tanh(a − 40) is only known to about 1e-16 of its largest
value, so whoever it moves at the young ages is noise, which no refinement could resolve.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, largest, spread
from agesim.native.views import Reals
from agesim.numerics.lanes import finite_or_zero
from agesim.numerics.panels import end_of, on_panel, panel_at
from agesim.numerics.polynomials import GAUSS_NODES, size_of, value_at
from agesim.numerics.rounding import LEAST, NOISE
from agesim.solver.cohorts.legs import INSET, are_rates_rough, input_at, run_members, theta_at
from agesim.solver.cohorts.parcels import BORN, age_shift, blur_at
from agesim.solver.cohorts.state import ClockState, Parcel
from agesim.solver.cohorts.sums import AT_END
from agesim.solver.history.timeline import row_size
from agesim.solver.radau.tableau import STAGES

_OF_PARTS = 1e-14  # of their largest values
_ALONG_A_SWITCH = 256.0 * NOISE
_SOON = 0.25  # of the age of a break
_MOST_TURNOVERS = 100.0  # by this age; a part that makes more has a pole, or is steep where nobody is


@compiled
def find_noise(clock: ClockState, densities: Reals, age: float, span: float) -> None:
    """Of each cell and each tally, from what would arrive in this span if every part were at its largest."""
    tape = clock.tape
    if tape.fields == tape.parts:
        for k in range(len(clock.sums.noise)):
            clock.sums.noise[k] = 0.0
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
    """A tally leaves zero where the first cohorts pass age 0 or a break, perhaps through hundreds of decades.

    It is not followed below the rounding of the rates' fits there, and of those who are soon to pass. This
    comes after `find_noise`, whose signals it takes.
    """
    tape, noise, cells = clock.tape, clock.sums.noise, len(clock.cohorts)
    registers, has_parts = tape.machine.registers, tape.fields > tape.parts
    oldest, ahead = end_of(clock.densities) + clock.width, 0
    while has_parts and ahead + 1 < len(clock.breaks) and (1.0 - _SOON) * clock.breaks[ahead] < oldest:
        age = clock.breaks[ahead]
        for cell in range(cells):
            born = row_size(clock.rows[cell]) * min(oldest, clock.parts.edges[1])
            people = _soon_at(clock, cell, age) * (_SOON * age) if ahead else born
            registers[tape.locals + cell * STAGES] = spread(people)
        _add_rounding(clock, age)
        ahead = clock.next_sharp[ahead]
    for k in range(clock.mass_count * has_parts):
        for cell in range(cells):
            registers[tape.locals + cell * STAGES] = spread(clock.masses[k, cell])
        _add_rounding(clock, clock.mass_ages[k])
    for k in range(len(clock.readings)):
        tally, cell, gate, _counted = clock.readings[k]
        gate = gate if gate >= 0 else clock.closing[cell]
        soon = _soon_at(clock, cell, clock.breaks[gate]) if gate < len(clock.breaks) else 0.0
        noise[tally] = NOISE * soon + noise[tally]


@compiled
def _add_rounding(clock: ClockState, age: float) -> None:
    """Of what the people in the first stage would add to each tally just after this age."""
    tape, noise = clock.tape, clock.sums.noise
    registers, bodies = tape.machine.registers, tape.machine.scopes[0].results[len(clock.members)]
    registers[tape.ages], panel = spread(age * (1.0 + INSET)), panel_at(clock.parts, age * (1.0 + INSET))
    for k in range((tape.fields - tape.parts) // STAGES):
        registers[tape.parts + k * STAGES] = spread(size_of(clock.parts.coefficients[panel, k]))
    run_members(clock, len(clock.members))
    for k in range(len(noise)):
        noise[k] += NOISE * finite_or_zero(abs(registers[bodies[k * STAGES]]))[0]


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
    young, old = clock.ends[cell, 0], clock.ends[cell, 1]
    kept = min(largest(abs(young) + abs(old)) / (largest(abs(first)) + LEAST), 1.0)
    return NOISE * size * kept + node_blur(clock, parcel) * float(abs(old[WIDTH - 1] - young[0]))


@compiled
def node_blur(clock: ClockState, parcel: Parcel) -> float:
    """The rounding of its cohorts' ages, as a share of its width. That shows beside a pole."""
    return NOISE * (parcel.high + age_shift(clock, parcel.panel)) / (parcel.high - parcel.low)


@compiled
def switch_blur(clock: ClockState, age: float, width: float) -> float:
    """Of the densities in a parcel, relatively. One that a switch cuts thin travels almost along that switch,
    so that rounding decides for a long while on which side it is."""
    return _ALONG_A_SWITCH * (age + clock.now + clock.width) / width if clock.moving_switches else 0.0


@compiled
def add_switch_noise(clock: ClockState, parcel: Parcel) -> None:
    """After it has been carried. A moving switch is only located so well, however few have passed it."""
    sums, blur = clock.sums, 2.0 * blur_at(clock, parcel.high)
    for k in range(len(clock.cohorts), len(sums.noise) * min(clock.moving_switches, 1)):
        own = sums.of_parcel[k]
        body = largest((own[0] + own[1]) * clock.per_time + abs(own[AT_END]) + abs(own[AT_END + 1]))
        sums.noise[k] = max(
            sums.noise[k], blur * body * int(not are_rates_rough(clock, parcel.low, parcel.high))
        )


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
