"""A solution's densities as formulas in time and age, so that anything built on them can be evaluated."""

import math
import time
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from agesim.ages.initial_data import initial_base
from agesim.ages.rates import DEPLETED, hazard_rates
from agesim.formula.traversal import rewrite, substitute
from agesim.formula.tree import ZERO, Node, Op, bound_variable, curve, exp, integral, less, make, where
from agesim.model.measures import is_density
from agesim.model.symbols import inflow
from agesim.model.system import Aged, System
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import FitOptions, curve_of
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, DENSITY, TIME
from agesim.solver.history.setup import BEYOND_OLDEST
from agesim.solver.history.state import FIT_TOLERANCE
from agesim.solver.history.timeline import JUST_AFTER
from agesim.solver.solution import Solution
from agesim.solver.variables import state_routine
from agesim.solver.workspace import Workspace

COURSE, _KEPT = "course", "log kept"
_BIRTH, _LOG_MASS, _PLACE = "birth", "log mass", "place"  # of point mass k, for arguments from k to k + 1
_BREATH = 0.03  # seconds; batches of points stop growing here, so that Ctrl-C is answered
_FIRST_BATCH = 2048  # of formulas without integrals


def log_survived(aged: Aged) -> Node:
    """`Survival.log_in_run`, on a solution."""
    return aged.log_in_run({part: curve((COURSE, signal), TIME) for part, signal in aged.signals.items()})


def staying(aged: Aged) -> Node:
    return aged.is_within_stay(AGE) * aged.stay


def density_formula(system: System, name: str) -> Node:
    """Of TIME and AGE. Point masses are no part of it."""
    aged = system.aged[name]
    initial = substitute(initial_base(aged, system.starts[name]), {AGE: AGE - TIME})
    has_start = aged.compartment.initial is None and system.starts[name] is not ZERO
    born = make(Op.MAX, curve((COURSE, inflow(name)), TIME - AGE), 0)
    source = where(less(AGE, TIME), born, initial) if has_start else make(Op.LESS_EQUAL, AGE, TIME) * born
    exponent = log_survived(aged)
    if any(jump.event.source == name for jump in system.jumps):
        exponent += curve((_KEPT, name), TIME) - curve((_KEPT, name), TIME - AGE)
    return staying(aged) * (exp(exponent) * source)


def over_point_masses(aged: Aged, weight: Node) -> Node:
    """Σ weight · mass, for a weight in AGE. As an integral of steps, one formula serves any number."""
    k, name = bound_variable(), aged.name
    exponent = log_survived(aged) + curve((_LOG_MASS, name), k) + curve((_KEPT, name), TIME)
    term = substitute(weight * staying(aged) * exp(exponent), {AGE: TIME - curve((_BIRTH, name), k)})
    return integral(term, k, 0, curve((_PLACE, name), math.inf))


def is_of_solution(node: Node) -> bool:
    """Whether it calls a curve that differs from one solution to the next."""
    kinds = (COURSE, _KEPT, _BIRTH, _LOG_MASS, _PLACE)
    return node.op is Op.CURVE and isinstance(node.label, tuple) and node.label[0] in kinds


def step_curve(edges: ArrayLike, values: ArrayLike) -> Curve:
    edges = np.array(edges, dtype=float)
    coefficients = np.zeros((len(edges) - 1, TERMS))
    coefficients[:, 0] = values
    return Curve(edges=edges, coefficients=coefficients, knots=edges)


def with_densities(system: System, root: Node) -> Node:
    def written_out(node: Node) -> Node | None:
        if not node.uses_kind(DENSITY):
            return node
        if not is_density(node):
            return None
        return substitute(density_formula(system, node.label[1]), {AGE: rewrite(node.args[0], written_out)})

    return rewrite(root, written_out)


def _routine(system: System, *nodes: Node) -> tuple[Routine, list[Node]]:
    return state_routine(*(with_densities(system, node) for node in nodes))


class Densities:
    """Evaluates formulas of time, age, the state and densities on one solution."""

    def __init__(
        self, workspace: Workspace, solution: Solution, bindings: Bindings, oldest: float = 0.0
    ) -> None:
        """Densities are followed to the age `oldest` even where the start has long faded."""
        self.workspace, self.solution, self.oldest = workspace, solution, oldest
        self.bindings = bindings.extended({})

    def evaluate(
        self, nodes: Sequence[Node], times: ArrayLike, ages: ArrayLike = 0.0, tolerance: float | None = None
    ) -> Array:
        """By formula, then in the shape to which times and ages broadcast. `tolerance` is for integrals."""
        solution, tolerance = self.solution, tolerance or FIT_TOLERANCE * self.solution.tolerance
        routine, used = self.workspace.part(_routine, solution.system, *nodes)
        times, ages = np.broadcast_arrays(np.asarray(times, float), np.asarray(ages, float))
        state = solution.values(used, times.ravel())
        points = np.column_stack([times.ravel() * JUST_AFTER, ages.ravel(), *state])
        bindings, parts = self.bindings_for(routine.curve_names), []
        done, batch = 0, _FIRST_BATCH if len(routine.machine.scopes) == 1 else WIDTH
        while done < len(points):
            began = time.perf_counter()
            parts.append(routine.at(bindings, points[done : done + batch], tolerance))
            done += batch
            batch *= 4 if time.perf_counter() - began < _BREATH else 1
        return np.concatenate(parts).T.reshape(len(nodes), *times.shape)

    def bindings_for(self, curve_names: Sequence[Hashable]) -> Bindings:
        """The bindings, with those curves of `density_formula` that are named."""
        for name in curve_names:
            if name not in self.bindings.curves:
                assert isinstance(name, tuple)
                self.bindings.curves[name] = self._curve(*name[:2])
        return self.bindings

    def _curve(self, kind: str, subject: Node | str) -> Curve:
        solution = self.solution
        if isinstance(subject, Node):
            return solution.curve(subject)
        log = solution.logs[subject]
        if kind == _KEPT:
            return step_curve([-solution.end, *log.event_times, 2 * solution.end], log.log_kept)
        if kind in (_BIRTH, _LOG_MASS, _PLACE):
            columns = {
                _BIRTH: [item.birth for item in log.point_masses],
                _LOG_MASS: [math.log(item.mass) - item.log_kept for item in log.point_masses],
                _PLACE: range(1, len(log.point_masses) + 1),
            }
            return step_curve(range(len(log.point_masses) + 1), list(columns[kind]))
        start, tolerance = max(log.initial_extent, self.oldest), FIT_TOLERANCE**2 * solution.tolerance
        oldest = (start + solution.end) * BEYOND_OLDEST
        options = FitOptions(oldest, tolerance, solution.sliver, DEPLETED, start)
        rates = self.workspace.part(hazard_rates, solution.system.aged[subject])
        return curve_of(rates.fit_hazard(self.bindings, options))
