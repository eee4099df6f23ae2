"""One solve: every variable as a piecewise polynomial in time."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from agesim.errors import Problem
from agesim.formula.tree import Node
from agesim.model.system import System, inflow
from agesim.native.records import integers
from agesim.native.views import Integers
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import knots_from
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings
from agesim.scenario.checked import count
from agesim.solver.dense_output import Comparison, Reading, compare, read
from agesim.solver.events import Ledger
from agesim.solver.radau.state import Stepper, Timeline
from agesim.solver.radau.tableau import LEFT
from agesim.solver.variables import Variables


class Solution:
    def __init__(
        self,
        system: System,
        bindings: Bindings,
        variables: Variables,
        stepper: Stepper,
        ledgers: Mapping[str, Ledger],
        start_extents: Mapping[str, float],
        warnings: Sequence[Problem],
    ) -> None:
        self.system, self.bindings, self.variables = system, bindings, variables
        self.ledgers, self.start_extents, self.warnings = ledgers, start_extents, warnings
        source = stepper.timeline
        self.end, self.steps, self.tolerance, self.sliver = (
            stepper.end,
            source.count,
            source.tolerance,
            source.sliver,
        )
        times, rows = source.times[: self.steps + 2].copy(), source.rows[: self.steps + 1].copy()
        times[-1], rows[-1, :, :LEFT] = 2 * self.end, 0.0  # a last, constant step holds the final values
        self.timeline = Timeline(
            count=self.steps, times=times, rows=rows, tolerance=self.tolerance, sliver=self.sliver
        )
        self.breaks = stepper.agenda.breaks[: stepper.agenda.break_count, 0].copy()

    @property
    def step_times(self) -> Array:
        return self.timeline.times[:-1]

    def values(self, variables: Sequence[Node], times: ArrayLike) -> Array:
        """By variable and time. At a jump, the value after it."""
        times = np.ascontiguousarray(times, dtype=float)
        indices = integers([self.variables.index[variable] for variable in variables])
        reading = Reading(variables=indices, times=times, values=np.empty((len(indices), len(times))))
        read(self.timeline, reading)
        return reading.values

    def curve(self, variable: Node) -> Curve:
        """For use in formulas."""
        rows = self.timeline.rows[:, self.variables.index[variable]]
        coefficients = np.zeros((len(rows), TERMS))
        coefficients[:, 0] = rows[:, LEFT]
        for shift in range(2):  # θ is (1 + x) / 2
            coefficients[:, shift : LEFT + shift] += rows[:, :LEFT] / 2
        # Some step ends count as knots, or a quadrature could step over a whole wave.
        knots = knots_from(self.breaks[self.breaks > 0], self.step_times[::8])
        return Curve(edges=self.timeline.times, coefficients=coefficients, knots=knots)

    def differences_from(self, coarser: "Solution") -> Array:
        """By step: the largest relative difference of any head count or inflow."""
        compared = self.system.part(_reported, self.variables)
        comparison = Comparison(
            variables=compared,
            has_switches=bool(self.variables.comparisons),
            differences=np.empty(self.steps),
        )
        compare(coarser.timeline, self.timeline, comparison)
        return comparison.differences


def _reported(system: System, variables: Variables) -> Integers:
    symbols = [*map(count, system.scenario.compartments), *map(inflow, system.aged)]
    return integers([variables.index[symbol] for symbol in symbols])
