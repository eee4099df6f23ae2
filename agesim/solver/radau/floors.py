"""The absolute error that each variable is allowed in a step: for rounding, and where nobody will see it.

A value that leaves zero like t⁷ takes dozens of steps to follow, and so does the tip of a wave that has yet
to reach a group. Before the first time that is reported, such a value is measured against what it is
growing to. And until it first arrives, a group is measured against a minute share of the largest one.
"""

import math

from agesim.native.jit import compiled
from agesim.native.vectors import Lanes, largest, where
from agesim.native.views import constant_lanes
from agesim.numerics.rounding import EPSILON, NEARBY, NOISE, TINY
from agesim.solver.history.interface import measure_noise
from agesim.solver.history.timeline import FLOOR, LEFT, step_start
from agesim.solver.radau.krylov import solve_step
from agesim.solver.radau.residual import ROUNDING_SCALES, result, run_stretch
from agesim.solver.radau.state import Stepper
from agesim.solver.radau.tableau import NODES, STAGES

_ROUGH = constant_lanes([1.0, -0.7, 0.9, -1.0, 0.8, -0.9, 1.0, -0.8])  # stands in for rounding errors
_ROUGH_REDUCTION = 1e-2
_CANCELLED = 10.0  # those errors cancel over a step, as true ones need not
_LEAST_POWER = 1.5  # of the time; less is no onset
# It may be exponential growth instead, which keeps its relative error. That of a step's end is far smaller.
_MOST_GROWTH, _FROM_ZERO = math.log(1e3), math.log(1e5)
_STEEP_POWER, _DUST, _OVERFLOW = 12.0, 1e-24, 600.0  # the second is a share of everybody
_WELL_BEHIND = 100.0  # times the share of the front
_MINOR = 0.1  # of the error allowed
_LAST_GAP = -math.log(NODES[STAGES - 2])


@compiled
def find_floors(stepper: Stepper) -> None:
    """How far rounding moves each variable: the equations' own jitter, sent through the step's matrix."""
    timeline, jitter = stepper.timeline, stepper.jitter
    run_stretch(stepper, ROUNDING_SCALES)
    for variable in range(len(jitter)):
        size = abs(stepper.stages[variable])
        if variable < stepper.first_flag:
            width = timeline.width if variable < stepper.first_formula else 1.0
            scale = result(stepper, ROUNDING_SCALES, variable) * width
            size = size + where(scale < math.inf, scale, 0.0)
        jitter[variable] = size * _ROUGH * NOISE
    for k in range(len(stepper.switches.sliding)):
        jitter[stepper.first_flag + k] = jitter[stepper.first_flag + k] * float(stepper.switches.sliding[k])
    for index in range(len(stepper.histories)):
        history = stepper.histories[index]
        for k in range(len(history.terms)):
            for member in range(len(history.inflows)):
                variable = history.measures[k, member]
                noise = measure_noise(history, k, member, timeline.tolerance)
                jitter[variable] = jitter[variable] + noise * _ROUGH
    for index in range(len(stepper.clocks)):
        clock = stepper.clocks[index]
        for k in range(len(clock.values)):
            jitter[clock.variables[k]] = jitter[clock.variables[k]] + clock.noise[k] * _ROUGH
    solve_step(stepper, jitter, _ROUGH_REDUCTION)
    for variable in range(len(jitter)):
        floor = max(largest(abs(jitter[variable])), NOISE * largest(abs(stepper.stages[variable])))
        timeline.rows[timeline.count, variable, FLOOR] = floor + TINY if floor < math.inf else TINY
    stepper.step_drift = _drift(stepper)
    spare_fronts(stepper)


@compiled
def _drift(stepper: Stepper) -> float:
    """The share of people that rounding may lose in this step, where groups exchange them fast.

    Those who leave and those who arrive are summed apart. A flow that goes one way spreads no such jitter.
    """
    ranges, worst = stepper.leniency.ranges, 0.0
    for k in range(len(ranges)):
        jitter = size = 0.0
        for variable in range(ranges[k, 0], min(ranges[k, 1], stepper.first_formula)):
            jitter += largest(abs(stepper.jitter[variable]))
            size += largest(abs(stepper.stages[variable]))
        rounding = min(EPSILON * math.sqrt(ranges[k, 1] - ranges[k, 0]), NOISE) * stepper.krylov.stiffness
        worst = max(worst, min(rounding, _CANCELLED * jitter / (size + TINY)))
    return worst


@compiled
def set_plain_floors(stepper: Stepper, first: int, stop: int) -> None:
    """Without a matrix, only each variable's own rounding is known."""
    rows = stepper.timeline.rows[stepper.timeline.count]
    for variable in range(first, stop):
        size = abs(rows[variable, LEFT]) + abs(stepper.stages[variable][STAGES - 1])
        rows[variable, FLOOR] = NOISE * size + TINY


@compiled
def add_history_noise(stepper: Stepper) -> bool:
    """To the plain floors. False if it matters: then it must be passed on, which takes the matrix."""
    timeline, is_minor = stepper.timeline, True
    for index in range(len(stepper.histories)):
        history = stepper.histories[index]
        for k in range(len(history.terms)):
            for member in range(len(history.inflows)):
                variable = history.measures[k, member]
                row = timeline.rows[timeline.count, variable]
                noise = measure_noise(history, k, member, timeline.tolerance)
                left, last = abs(row[LEFT]), abs(stepper.stages[variable][STAGES - 1])
                size, most = max(min(left, last), NEARBY * (left + last)), max(noise[0], noise[STAGES - 1])
                is_minor &= most <= _MINOR * (timeline.tolerance * size + row[FLOOR])
                row[FLOOR] += most
    return is_minor or timeline.width == 0.0


@compiled
def spare_onsets(stepper: Stepper) -> None:
    """Once the step's equations are solved, since their own error would last."""
    leniency, timeline, stages = stepper.leniency, stepper.timeline, stepper.stages
    rows, end = timeline.rows[timeline.count], step_start(timeline) + timeline.width
    if 0.0 < end <= leniency.first_time:
        ahead = math.log(leniency.first_time / end)
        for variable in range(len(stages)):
            if leniency.spares_inflows or not leniency.is_inflow[variable]:
                size = _foreseen(stages[variable], rows[variable, LEFT], timeline.width / end, ahead)
                rows[variable, FLOOR] += timeline.tolerance * size
    if 0.0 < end <= leniency.unseen_until:
        _spare_dust(stepper, timeline.width / end, math.log(leniency.unseen_until / end))


@compiled
def _spare_dust(stepper: Stepper, share: float, ahead: float) -> None:
    """What leaves a lognormal stay rises through hundreds of decades, faster than any power of the time."""
    timeline, everybody = stepper.timeline, 0.0
    rows = timeline.rows[timeline.count]
    for k in range(len(stepper.head_counts)):
        everybody += abs(rows[stepper.head_counts[k], LEFT])
    for variable in range(len(stepper.stages)):
        last, power = abs(stepper.stages[variable][STAGES - 1]), _power(stepper.stages[variable], share)
        if power > _STEEP_POWER:
            foreseen = last * math.exp(min(0.5 * power * ahead, _OVERFLOW))  # its power falls, but not to 0
            rows[variable, FLOOR] += timeline.tolerance * min(foreseen, _DUST * everybody)


@compiled
def spare_fronts(stepper: Stepper) -> None:
    leniency, timeline, stages = stepper.leniency, stepper.timeline, stepper.stages
    rows, has_arrived = timeline.rows[timeline.count], leniency.has_arrived
    if not leniency.front:
        return
    for k in range(len(leniency.ranges)):
        first, stop, front = leniency.ranges[k, 0], leniency.ranges[k, 1], 0.0
        while first < stop and has_arrived[first]:
            first += 1
        if first == stop:
            continue
        for variable in range(leniency.ranges[k, 0], stop):
            front = max(front, leniency.front * abs(stages[variable][STAGES - 1]))
        for variable in range(first, stop):
            has_arrived[variable] |= int(abs(rows[variable, LEFT]) > _WELL_BEHIND * front > 0.0)
            if not has_arrived[variable]:
                rows[variable, FLOOR] += timeline.tolerance * front


@compiled
def _power(stages: Lanes, share: float) -> float:
    """Of the time, by which it rises at the step's end; less where that is steep."""
    last, before = abs(stages[STAGES - 1]), abs(stages[STAGES - 2])
    return float(2.0 * (last - before) / ((last + before) * share * _LAST_GAP))


@compiled
def _foreseen(stages: Lanes, left: float, share: float, ahead: float) -> float:
    """A cautious guess at what an onset grows to. The step is this `share` of the time so far."""
    last, power = abs(stages[STAGES - 1]), _power(stages, share)
    growth = min((power - 1.0) * ahead, _FROM_ZERO if left == 0.0 else _MOST_GROWTH)
    return float(last * math.exp(growth)) if power > _LEAST_POWER else 0.0
