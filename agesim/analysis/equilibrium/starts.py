"""How many each compartment holds at time 0."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from agesim.analysis.equilibrium.cohort import Cohort
from agesim.analysis.equilibrium.equations import RestEquations
from agesim.analysis.equilibrium.points import Formulas, Points
from agesim.errors import InputError, Problem
from agesim.formula.groups import Indexed, cells_of, shape_of
from agesim.formula.traversal import substitute
from agesim.formula.tree import ZERO, bound_variable, integral
from agesim.model.equilibrium import equilibria_used
from agesim.model.system import Integral, System
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.graphs import marked
from agesim.scenario.checked import AGE, count


class StartCount:
    def __init__(self, system: System, name: str) -> None:
        self.system, self.formula = system, system.starts[name]
        self.compartment = system.scenario.compartments[name]
        self.is_carried = bool(self.compartment.history) and system.aged[name].is_on_clock  # it takes a run
        self.is_unknown = self.is_carried or bool(equilibria_used([self.formula]))

    def circular(self) -> Problem:
        """Of a start whose count is unknown, where an equilibrium needs it."""
        cause, hint = "uses an equilibrium", "Give this start as a number."
        if self.is_carried:
            cause, hint = "is a history on a clock, which only a run can count", "Give an `initial_density`."
        message = f"the start of `{self.compartment.name}` {cause}, but the equilibrium depends on that start"
        return Problem(message, self.compartment.place, hint)

    def counts(self, points: Points) -> Array:
        """By point, then by group. NaN if `is_unknown`."""
        name, axes = self.compartment.name, self.compartment.axes
        shape, cells = (len(points), *shape_of(axes)), cells_of(axes)
        if self.is_unknown or self.formula is ZERO:
            return np.full(shape, np.nan if self.is_unknown else 0.0)
        if self.compartment.history:
            keys = self._survivors.keys(points, np.arange(cells), np.zeros((len(points), cells, 0)))
            counts = self._survivors.totals(points, keys).values[..., 0]
        else:
            counts = self._head_count(points)
        for row, cell in np.argwhere(~((counts >= 0) & (counts < np.inf))):
            start = f"`{self.system.scenario.cell_names(name)[cell]}` cannot start"
            message = f"{start} with a head count of {counts[row, cell]:.6g}"
            points.fail(row, InputError(message, place=self.compartment.place))
        return counts.reshape(shape)

    @cached_property
    def _head_count(self) -> Formulas:
        age = bound_variable()
        density = self.compartment.initial_density is not None
        formula = integral(substitute(self.formula, {AGE: age}), age) if density else self.formula
        return Formulas(self.system, [Indexed(formula, self.compartment.axes)])

    @cached_property
    def _survivors(self) -> Cohort:
        """Their head count is that of a cohort at rest, with the thinned history for a weight."""
        aged = self.system.aged[self.compartment.name]
        integrals = (Integral(count(aged.name), aged.thinned(self.formula, ZERO) * aged.stay),)
        survivors = replace(aged, varying_hazard=ZERO, integrals=integrals, delays=(), guards=())
        return Cohort(self.system, survivors)


def start_counts(equations: RestEquations, points: Points, compartments: Indices) -> Array:
    """By point and compartment asked for."""
    counts, wanted = np.zeros((len(points), equations.cell_count)), marked(compartments, equations.cell_count)
    for name, cells in equations.cells.items():
        if wanted[cells].any():
            start = equations.workspace.part(StartCount, equations.system, name)
            counts[:, cells] = start.counts(points).reshape(len(points), len(cells))
    return counts[:, compartments]
