"""How small a density may be and still be held to the tolerance of itself.

Beyond its peak a density only fades, so far down it no longer matters. Before its peak it may be all that is
left later, as in a dying epidemic, unless people arrive at all ages.
"""

from agesim.native.jit import compiled
from agesim.numerics.panels import Panels
from agesim.numerics.polynomials import panel_mean
from agesim.numerics.rounding import TINY
from agesim.solver.cohorts.state import ClockState
from agesim.solver.cohorts.sums import AT_END

_MISJUDGED = 100.0
_STILL_FEW = 1e-40  # cases that multiply within their cohort are followed so much further down


@compiled
def set_floors(clock: ClockState, age: float, everybody: float) -> None:
    """A ratio of densities matters however few are left, so then floors follow `everybody` at this age."""
    share, most = floor_share(clock), TINY
    for cell in range(len(clock.peaks)):
        most += clock.peaks[cell]
    if not clock.is_linear:
        share *= min(everybody / most, 1.0)
    for cell in range(len(clock.peaks)):
        is_spared = clock.is_fed[cell] if age <= clock.peak_ages[cell] else int(age >= clock.held_until)
        spared = is_spared * (_STILL_FEW if clock.may_multiply[cell] else 1.0)
        # The first transport that fills an empty cell only finds its peak.
        peak = min(clock.peaks[cell], clock.weighty[cell])
        clock.floors[cell] = share * (peak * spared if clock.peaks[cell] > 0.0 else most)


@compiled
def floor_share(clock: ClockState) -> float:
    return max(clock.tolerance, clock.least_floor)


@compiled
def everybody_on(panels: Panels, panel: int) -> float:
    total = 0.0
    for cell in range(len(panels.bounds[panel])):
        total += panels.bounds[panel, cell]
    return total


@compiled
def find_peaks(clock: ClockState, panels: Panels) -> None:
    for cell in range(len(clock.peaks)):
        peak = age = 0.0
        for panel in range(panels.count):
            if panels.bounds[panel, cell] > peak:
                peak, age = panels.bounds[panel, cell], panels.edges[panel]
        clock.is_doubtful |= is_misjudged(clock.peaks[cell], peak)
        clock.peaks[cell], clock.peak_ages[cell] = peak, age


@compiled
def weigh_parcel(clock: ClockState, width: float) -> None:
    """One that was just carried. Under a weight that grows with age, few may be most of a tally."""
    sums = clock.sums
    for k in range(len(clock.cohorts), sums.tallies):
        cell, ends = clock.owners[k], sums.of_parcel[k]
        counted = width * panel_mean(abs(ends[AT_END]), abs(ends[AT_END + 1]))
        if counted > TINY and sums.scales[k] > 0.0:
            density = panel_mean(abs(clock.ends[cell, 0]), abs(clock.ends[cell, 1]))
            clock.weighty[cell] = min(clock.weighty[cell], density * max(sums.scales[k] / counted, 1.0))


@compiled
def is_misjudged(assumed: float, found: float) -> int:
    """Whether errors were measured against too much, or against nothing."""
    return int(found > TINY and (assumed == 0.0 or assumed > _MISJUDGED * found))
