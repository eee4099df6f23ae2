"""A problem together with values for its parameters, and a workspace to compute in."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from agesim.errors import InputError, Problem
from agesim.formula.evaluate import Value, evaluate, spread_over
from agesim.formula.groups import Indexed, in_order
from agesim.formula.sums import is_constant
from agesim.formula.tree import Axes, Node
from agesim.model.laws import Requirement
from agesim.model.system import System
from agesim.numerics.aliases import Array
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import Table, parameter
from agesim.scenario.parameters import parameter_values
from agesim.solver.problem import PreparedProblem
from agesim.solver.workspace import Workspace

Made = TypeVar("Made")


class Case:
    """Making one costs microseconds. `formulas` is what `chosen_parameters` gives."""

    def __init__(
        self,
        problem: PreparedProblem,
        workspace: Workspace,
        formulas: Mapping[str, Node],
        overrides: Mapping[str, Value] = MappingProxyType({}),
    ) -> None:
        self.problem, self.system, self.workspace = problem, problem.system, workspace
        self.formulas, self.overrides, self._made = formulas, overrides, dict[Hashable, Any]()
        values = parameter_values(self.system.scenario, formulas, overrides)
        self.values: dict[str, Any] = {
            name: x if getattr(x, "ndim", 0) else float(x) for name, x in values.items()
        }
        symbols = {parameter(name): value for name, value in self.values.items()}
        self.bindings = Bindings(symbols, workspace.part(_table_curves, self.system))

    def once(self, make: Callable[..., Made], *arguments: Hashable) -> Made:
        """`make(self, *arguments)`, which all that ask for it share."""
        if (key := (make, *arguments)) not in self._made:
            self._made[key] = make(self, *arguments)
        made: Made = self._made[key]
        return made

    def with_values(self, overrides: Mapping[str, Value]) -> "Case":
        """Derived parameters follow."""
        return Case(self.problem, self.workspace, self.formulas, {**self.overrides, **overrides})

    def constants(self, *nodes: Node) -> list[float]:
        """The values of formulas of parameters."""
        return self.workspace.part(Routine, (nodes,)).constants(self.bindings)

    def by_cell(self, node: Node, axes: Axes) -> Array:
        """The values of a formula of parameters, flat."""
        if node.has_groups and is_constant(node):
            return spread_over(evaluate(node, self.bindings.values), node.axes, axes).ravel()
        return np.array(self.workspace.part(Routine, ((Indexed(node, axes),),)).constants(self.bindings))

    def _problem(self, broken: Requirement) -> Problem:
        if broken.by_cell is None:
            return broken.problem(self.constants(broken.shown)[0])
        axes = in_order((*broken.by_cell.axes, *broken.shown.axes))
        cell = int(self.by_cell(broken.by_cell, axes).argmin())
        return broken.problem(
            self.by_cell(broken.shown, axes)[cell], self.system.scenario.for_cell(axes, cell)
        )

    def check(self) -> tuple[Problem, ...]:
        """Raises `InputError` if the values break a requirement; else returns the warnings."""
        return self._warnings

    @cached_property
    def _warnings(self) -> tuple[Problem, ...]:
        system = self.system
        holds = self.constants(*(item.holds for item in system.requirements))
        broken = [item for item, value in zip(system.requirements, holds, strict=True) if value != 1]
        errors = {item.place: item for item in reversed(broken) if not item.is_warning}
        told = list(errors.values())[::-1] or broken
        problems = list(map(self._problem, told))
        if errors:
            raise InputError(*problems)
        return (*system.scenario.warnings, *system.warnings, *problems)


def _table_curves(system: System) -> dict[Hashable, Curve]:
    return {name: _table_curve(table) for name, table in system.scenario.tables.items()}


def _table_curve(table: Table) -> Curve:
    """A last, constant panel holds the end value."""
    x, y = table.x, table.y
    coefficients = np.zeros((len(x), TERMS))
    coefficients[:, 0] = y
    if table.interpolate != "step":
        coefficients[:-1, 0], coefficients[:-1, 1] = (y[1:] + y[:-1]) / 2, np.diff(y) / 2
    if table.interpolate == "cubic" and len(x) > 2:
        from scipy.interpolate import PchipInterpolator

        slopes, half = PchipInterpolator(x, y)(x, 1), np.diff(x) / 2
        bend = half * np.diff(slopes) / 4
        twist = (half * (slopes[1:] + slopes[:-1]) - np.diff(y)) / 4
        coefficients[:-1, :4] += np.column_stack([-bend, -twist, bend, twist])
    edges = np.append(x, x[-1] + max(1.0, abs(x[-1])))
    knots = x[np.append(True, np.diff(y) != 0)] if table.interpolate == "step" else x
    return Curve(edges=edges, coefficients=coefficients, knots=np.array(knots, dtype=float))
