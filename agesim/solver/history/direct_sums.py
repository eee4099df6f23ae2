"""A past step's share of the measures, without weights.

Weights pay where members share them or steps repeat. Otherwise the inflow is summed against the kernel
stage by stage, which costs about half as much as making them.
"""

import numpy as np

from agesim.native.jit import compiled
from agesim.native.vectors import WIDTH, Lanes, spread, sum_of, where
from agesim.numerics.lanes import LANE
from agesim.numerics.panels import on_panel
from agesim.numerics.polynomials import GAUSS_NODES, GAUSS_WEIGHTS, value_at
from agesim.solver.history.state import History
from agesim.solver.history.timeline import Timeline, row_at

_FIRST_STEPS = 40  # the table of weights has room for the pairs among so many


@compiled
def is_summed_directly(history: History, timeline: Timeline, step: int) -> bool:
    """Steps of round widths repeat: equal ones within a solve, and the first ones from solve to solve."""
    span = timeline.times[step + 1] - timeline.times[step]
    may_repeat = span == timeline.width or timeline.count < _FIRST_STEPS
    return len(history.inflows) == 1 and not (may_repeat and _is_round(span) and _is_round(timeline.width))


@compiled
def _is_round(width: float) -> bool:
    return bool(np.float32(width) == width)


@compiled
def add_step_directly(history: History, timeline: Timeline, step: int, first: int, elapsed: Lanes) -> None:
    """The panel `first` holds the step's youngest age at the first stage."""
    kernels, times, sums, sizes = history.fitted.kernels, timeline.times, history.sums, history.sum_sizes
    gap, span = times[timeline.count] - times[step + 1], times[step + 1] - times[step]
    row, kept = timeline.rows[step, history.inflows[0]], history.kept[step, 0]
    for stage in range(WIDTH):
        youngest, oldest = gap + elapsed[stage], (gap + span) + elapsed[stage]
        while first < kernels.count and kernels.edges[first + 1] <= youngest:
            first += 1
        for k in range(len(sums)):
            sums[k], sizes[k] = spread(0.0), 0.0
        for panel in range(first, kernels.count):
            young, old = max(youngest, kernels.edges[panel]), min(oldest, kernels.edges[panel + 1])
            width = span if young == youngest and old == oldest else old - young
            back = width * GAUSS_NODES
            masses = row_at(row, ((oldest - old) + back) * (1.0 / span)) * (GAUSS_WEIGHTS * width)
            x = on_panel(kernels, panel, old - back)
            for k in range(len(sums)):
                sums[k] = sums[k] + value_at(kernels.coefficients[panel, k], x) * masses
                sizes[k] += kernels.bounds[panel, k] * width
            if old == oldest:
                break
        own = where(stage == LANE, kept, 0.0)
        for k in range(len(sums)):
            history.past[k, 0] = history.past[k, 0] + own * sum_of(sums[k])
            history.sizes[k, 0] = history.sizes[k, 0] + own * (sizes[k] * history.inflow_sizes[step, 0])
