"""One solve: every variable as a piecewise polynomial in time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from agesim.errors import Problem
from agesim.formula.tree import Node
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import knots_from
from agesim.numerics.interpreter import Curve
from agesim.numerics.routine import Bindings
from agesim.solver.cohort_log import CohortLog
from agesim.solver.demand import Demand, Seen
from agesim.solver.dense_output import Comparison, Reading, compare, read
from agesim.solver.history.timeline import LEFT, Timeline, monomials_of
from agesim.solver.radau.state import Stepper
from agesim.solver.variables import Variables

if TYPE_CHECKING:
    from agesim.solver.cohorts.replay import Replay
    from agesim.solver.cohorts.running import RunningClock

Logs = dict[str, CohortLog]  # by aged compartment


class Solution:
    def __init__(
        self,
        variables: Variables,
        bindings: Bindings,
        stepper: Stepper,
        demand: Demand,
        logs: Logs,
        warnings: list[Problem],
        clocks: "Sequence[RunningClock]",
    ) -> None:
        self.system, self.bindings, self.variables = variables.system, bindings, variables
        self.demand = demand
        self.logs, self.warnings, source, known = logs, warnings, stepper.timeline, stepper.discontinuities
        self.end, self.steps, self.drift = stepper.end, source.count, stepper.drift
        self.tolerance, self.sliver = source.tolerance, source.sliver
        times, rows = source.times[: self.steps + 2].copy(), source.rows[: self.steps + 1].copy()
        times[-1], rows[-1, :, :LEFT] = 2 * self.end, 0.0  # a last, constant step holds the final values
        self.timeline = Timeline(count=self.steps, times=times, rows=rows)
        self.timeline.tolerance, self.timeline.sliver = self.tolerance, self.sliver
        self._past = known.past[: known.past_count].copy()
        self.replays: dict[str, Replay] = {}
        for clock in clocks:
            self.replays |= dict.fromkeys(clock.cells, clock.replay(self.timeline))
            self.logs |= clock.logs()

    @property
    def discontinuities(self) -> Array:
        return np.asarray(self._past["time"][self._past["time"] > 0])

    @property
    def step_times(self) -> Array:
        return self.timeline.times[:-1]

    def values(self, variables: Sequence[Node], times: ArrayLike) -> Array:
        """By cell of each family in turn, and by time. At a jump, the value after it."""
        times = np.ascontiguousarray(times, dtype=float)
        indices = self.variables.numbers(variables)
        reading = Reading(variables=indices, times=times, values=np.empty((len(indices), len(times))))
        read(self.timeline, reading)
        return reading.values

    def curves(self, variable: Node, steps_per_knot: int = 8) -> list[Curve]:
        """By cell, for formulas. Some step ends are knots, or a quadrature could step over a whole wave."""
        rows = self.timeline.rows[:, self.variables.families[variable].cells].transpose(1, 0, 2)
        knots = knots_from(self.discontinuities, self.step_times[::steps_per_knot])
        return [Curve(edges=self.timeline.times, coefficients=own, knots=knots) for own in monomials_of(rows)]

    def differences_from(self, coarser: "Solution") -> Array:
        """By step: the largest relative difference of any head count or inflow."""
        compared, switches = self.variables.verified, bool(self.variables.comparisons)
        comparison = Comparison(
            variables=compared,
            has_switches=switches,
            only_at_end=coarser.demand.seen is Seen.END,
            unseen_until=coarser.demand.first_time,
            differences=np.empty(self.steps),
        )
        compare(coarser.timeline, self.timeline, comparison)
        return comparison.differences
