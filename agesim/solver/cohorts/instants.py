"""What passes a gate in no time: at a jump, or in a step so short that rounding would decide."""

import numpy as np

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, spread, sum_of
from agesim.native.views import constant_lanes
from agesim.numerics.lanes import minimum
from agesim.numerics.panels import end_of, on_panel, panel_at, store_panel
from agesim.numerics.polynomials import PANEL_NODES, PANEL_WEIGHTS, value_at
from agesim.solver.cohorts.floors import find_peaks
from agesim.solver.cohorts.gates import cross_gate, release
from agesim.solver.cohorts.legs import input_at
from agesim.solver.cohorts.parcels import blur_at, interval_at, is_instant
from agesim.solver.cohorts.state import ClockState
from agesim.solver.cohorts.sums import Crossers, clear_sums, project

FIRST_LANE = constant_lanes(np.eye(WIDTH)[0])


@compiled
def read_gates(clock: ClockState) -> None:
    """In an instant, those about to reach a gate stand for those who pass it."""
    sums = clock.sums
    densities = clock.densities
    crossers = Crossers(spread(1.0), spread(0.0), FIRST_LANE, 0)
    if not (len(clock.readings) and is_instant(clock)):
        return
    for k in range(len(clock.readings)):
        sums.at_end[clock.readings[k].tally] = spread(0.0)
    for gate in range(len(clock.breaks)):
        age = clock.breaks[gate] - blur_at(clock, clock.breaks[gate])
        if clock.is_gate[gate] and (gate == 0 or age < end_of(densities)):
            panel = panel_at(densities, age)
            x = on_panel(densities, panel, spread(clock.breaks[gate]))
            for cell in range(len(clock.cohorts)):
                there = value_at(densities.coefficients[panel, cell], minimum(x, spread(1.0)))
                clock.cohorts[cell] = there if gate else input_at(clock, cell, spread(1.0))
            cross_gate(clock, gate, crossers)
    for k in range(len(clock.readings)):
        tally = clock.readings[k].tally
        sums.found[tally] = sums.found[tally] + sum_of(sums.at_end[tally])


@compiled
def move_at_once(clock: ClockState) -> None:
    """Leaves in `found` how many each tally of a gate counts."""
    densities, now = clock.densities, spread(1.0)
    clear_sums(clock.sums)
    count = densities.count
    for panel in range(count):
        width = densities.edges[panel + 1] - densities.edges[panel]
        interval = interval_at(clock, densities.edges[panel])
        for half in range(2):
            for cell in range(len(clock.cohorts)):
                clock.cohorts[cell] = value_at(
                    densities.coefficients[panel, cell], 2.0 * PANEL_NODES[half] - 1.0
                )
            release(clock, interval, Crossers(now, spread(0.0), width * PANEL_WEIGHTS[half], half))
            for cell in range(len(clock.cohorts)):
                clock.ends[cell, half] = clock.cohorts[cell]
        densities.count = panel
        for cell in range(len(clock.cohorts)):
            store_panel(densities, cell, clock.ends[cell, 0], clock.ends[cell, 1])
    densities.count = count
    for k in range(clock.mass_count):
        for cell in range(len(clock.cohorts)):
            clock.cohorts[cell] = spread(clock.masses[k, cell])
        if clock.due[k] >= 0 and clock.is_gate[clock.due[k]]:
            cross_gate(clock, clock.due[k], Crossers(now, spread(0.0), FIRST_LANE, 0))
        release(clock, interval_at(clock, clock.mass_ages[k]), Crossers(now, spread(0.0), FIRST_LANE, 0))
        for cell in range(len(clock.cohorts)):
            clock.masses[k, cell] = clock.cohorts[cell][0]
    project(clock)
    find_peaks(clock, densities)
