"""The kernels at eight ages at once, one for each stage, each on its own panel."""

import math

import numpy as np

from agesim.native.jit import compiled
from agesim.native.records import Struct
from agesim.native.vectors import WIDTH, Lanes, largest, spread, where
from agesim.native.views import Integers, LaneRows, LaneRows2, Reals3, zero_lanes
from agesim.numerics.lanes import LANE
from agesim.numerics.panels import Panels
from agesim.numerics.polynomials import TERMS, value_at


class StagePanels(Struct):
    """Each lane holds a copy of one panel. Beyond the last is one without end, on which all is zero."""

    numbers: Integers
    lows: LaneRows  # one row each
    highs: LaneRows
    scales: LaneRows
    coefficients: LaneRows2  # by kernel; a last one after them bounds it
    cells: Reals3  # the same, lane by lane


def stage_panels(kernels: int) -> StagePanels:
    (lows, highs, scales), cells = zero_lanes(3, 1), zero_lanes(kernels, TERMS + 1)
    return StagePanels(
        numbers=np.zeros(WIDTH, np.int64),
        lows=lows,
        highs=highs,
        scales=scales,
        coefficients=cells,
        cells=cells,
    )


@compiled
def forget_panels(own: StagePanels) -> None:
    own.lows[0] = own.highs[0] = spread(0.0)
    for lane in range(WIDTH):
        own.numbers[lane] = 0


@compiled
def move_to(own: StagePanels, kernels: Panels, ages: Lanes) -> None:
    """They must not be negative."""
    is_outside = (ages < own.lows[0]) + (own.highs[0] <= ages)
    if not largest(is_outside):
        return
    for lane in range(WIDTH):
        if not is_outside[lane]:
            continue
        panel, age = own.numbers[lane], ages[lane]
        while panel > 0 and age < kernels.edges[panel]:
            panel -= 1
        while panel < kernels.count and kernels.edges[panel + 1] <= age:
            panel += 1
        own.numbers[lane], is_beyond = panel, panel == kernels.count
        own.lows[0] = where(lane == LANE, kernels.edges[panel], own.lows[0])
        own.highs[0] = where(lane == LANE, math.inf if is_beyond else kernels.edges[panel + 1], own.highs[0])
        for k in range(len(own.cells)):
            for j in range(TERMS):
                own.cells[k, j, lane] = 0.0 if is_beyond else kernels.coefficients[panel, k, j]
            own.cells[k, TERMS, lane] = 0.0 if is_beyond else kernels.bounds[panel, k]
    own.scales[0] = 2.0 / (own.highs[0] - own.lows[0])


@compiled
def kernel_at(own: StagePanels, k: int, ages: Lanes) -> Lanes:
    return value_at(own.coefficients[k], (ages - own.lows[0]) * own.scales[0] - 1.0)


@compiled
def kernel_bound(own: StagePanels, k: int) -> Lanes:
    bound: Lanes = own.coefficients[k, TERMS]
    return bound
