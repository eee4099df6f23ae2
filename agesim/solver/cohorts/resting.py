"""What one life at rest needs from leg to leg: its floors, its end, and a record of its densities."""

from agesim.native.jit import compiled
from agesim.native.vectors import largest, spread, where
from agesim.numerics.lanes import LANE
from agesim.numerics.rounding import TINY
from agesim.solver.cohorts.floors import set_floors
from agesim.solver.cohorts.legs import Leg, density_at
from agesim.solver.cohorts.noise import find_noise
from agesim.solver.cohorts.state import ClockState, Trouble
from agesim.solver.history.timeline import LEFT, Timeline
from agesim.solver.radau.tableau import STAGES, store_row

_FADED = 1e-3  # of the error that is allowed


@compiled
def rest_after(clock: ClockState, leg: Leg, profile: Timeline) -> bool:
    """One cohort shows the whole density, so it gives the peaks. False if it cannot go on."""
    age, everybody, clock.faded = leg.age[0] + leg.span[0], 0.0, 1
    for cell in range(len(clock.cohorts)):
        size = largest(abs(clock.cohorts[cell]))
        if size > clock.peaks[cell]:
            clock.peaks[cell], clock.peak_ages[cell] = size, age
        everybody += size
        is_minor = age > clock.peak_ages[cell] and size <= _FADED * clock.tolerance * clock.floors[cell]
        clock.faded &= int(is_minor or size < TINY)
    if everybody > clock.ceiling or (clock.is_recording and not _record(clock, age, profile)):
        return False
    prepare_leg(clock, age, everybody, leg.span[0])
    return True


@compiled
def prepare_leg(clock: ClockState, age: float, everybody: float, span: float) -> None:
    for cell in range(len(clock.cohorts)):
        clock.floors[cell] = largest(abs(clock.cohorts[cell]))
    find_noise(clock, clock.floors, age + span, span)
    set_floors(clock, age, everybody)


@compiled
def _record(clock: ClockState, age: float, profile: Timeline) -> bool:
    """False if the profile is full."""
    if age <= profile.times[profile.count]:
        return True
    if profile.count + 2 >= len(profile.times):
        clock.trouble = Trouble.NO_ROOM.value
        return False
    for cell in range(len(clock.cohorts)):
        row, stages = profile.rows[profile.count, cell], spread(0.0)
        for s in range(STAGES):
            stages = where(s == LANE, density_at(clock, cell, s)[0], stages)
        row[LEFT] = clock.ends[cell, 2][0]
        store_row(row, stages)
    profile.count += 1
    profile.times[profile.count] = age
    return True
