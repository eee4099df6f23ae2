"""How many each compartment holds at time 0."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from agesim.analysis.equilibrium.cohort import Cohort
from agesim.analysis.equilibrium.points import Formulas, Points
from agesim.errors import InputError, Problem
from agesim.formula.separate import summands
from agesim.formula.tree import ZERO, bound_variable, exp, integral, substitute, total
from agesim.model.equilibrium import equilibria_used
from agesim.model.system import Integral, System, uses_state
from agesim.numerics.aliases import Array, Indices
from agesim.scenario.checked import AGE, TIME, count


class Start:
    """A part of a system, for one compartment."""

    def __init__(self, system: System, name: str) -> None:
        self.system, self.formula = system, system.starts[name]
        self.compartment = system.scenario.compartments[name]
        self.is_circular = bool(equilibria_used([self.formula]))

    def counts(self, points: Points) -> Array:
        """NaN for a start that itself uses an equilibrium."""
        if self.is_circular or self.formula is ZERO:
            return np.full(len(points), np.nan if self.is_circular else 0.0)
        if self.compartment.history:
            counts = self._survivors.totals(points, np.zeros((len(points), 0))).values[:, 0]
        else:
            counts = self._head_count(points)[:, 0]
        for row in np.flatnonzero(~((counts >= 0) & (counts < np.inf))):
            message = f"`{self.compartment.name}` cannot start with a head count of {counts[row]:.6g}"
            points.fail(row, InputError(Problem(message, self.compartment.place)))
        return counts

    @cached_property
    def _head_count(self) -> Formulas:
        age = bound_variable()
        density = self.compartment.initial_density is not None
        return Formulas(
            self.system, [integral(substitute(self.formula, {AGE: age}), age) if density else self.formula]
        )

    @cached_property
    def _survivors(self) -> Cohort:
        """Exits that depend on time thin a history too; those that depend on the state cannot."""
        aged, age = self.system.aged[self.compartment.name], bound_variable()
        timed = total(term for term in summands(aged.live_hazard) if not uses_state(term))
        thinning = integral(substitute(timed, {AGE: age, TIME: age - AGE}), age, 0, AGE)
        weight = substitute(self.formula, {TIME: -AGE}) * aged.stay * exp(-thinning)
        integrals = (Integral(count(self.compartment.name), weight),)
        return Cohort(self.system, replace(aged, live_hazard=ZERO, integrals=integrals, taps=(), guards=()))


def start_counts(system: System, points: Points, compartments: Indices) -> Array:
    """By point and compartment asked for."""
    names = list(system.scenario.compartments)
    counts = np.zeros((len(points), len(compartments)))
    for column, k in enumerate(compartments):
        counts[:, column] = system.part(Start, names[k]).counts(points)
    return counts
