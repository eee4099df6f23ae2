"""A solution's densities as formulas in time and age, so that anything built on them can be evaluated."""

import math
import time
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from agesim.ages.initial_data import hazard_curve, start_base
from agesim.formula.tree import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    Op,
    bound_variable,
    curve,
    exp,
    integral,
    less,
    make,
    rewrite,
    substitute,
    where,
)
from agesim.model.measures import is_density
from agesim.model.system import System, inflow
from agesim.numerics.aliases import Array
from agesim.numerics.approximation import Ending
from agesim.numerics.fitter import Fitter, curve_of
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, DENSITY, TIME
from agesim.solver.history.setup import DEPLETED
from agesim.solver.radau.state import LEAN
from agesim.solver.solution import Solution
from agesim.solver.variables import Variables, variables_in

COURSE, _KEPT = "course", "log kept"
_BIRTH, _LOG_MASS, _PLACE = "birth", "log mass", "place"  # of point mass k, for arguments from k to k + 1
_BREATH = 0.03  # seconds; batches of points stop growing here, so that Ctrl-C is answered


def log_survival(system: System, variables: Variables, name: str) -> Node:
    """To AGE at TIME, from birth or from t = 0 if that is later. Leaves out events and the stay."""
    hazard, then = hazard_curve(name), bound_variable()
    live = variables.with_signals(system.aged[name].live_hazard)
    courses = {signal: curve((COURSE, signal), then) for signal in variables_in(live)}
    along = substitute(live, {AGE: AGE - TIME + then, **courses})
    exposure = integral(along, then, make(Op.MAX, TIME - AGE, 0), TIME)
    return where(less(TIME, AGE), curve(hazard, AGE - TIME), 0) - curve(hazard, AGE) - exposure


def stay_to_age(system: System, name: str) -> Node:
    aged = system.aged[name]
    return aged.stay * (ONE if aged.longest_stay is INFINITY else less(AGE, aged.longest_stay))


def density_formula(system: System, variables: Variables, name: str) -> Node:
    """Of TIME and AGE. Point masses are no part of it."""
    base = substitute(start_base(system.aged[name], system.starts[name]), {AGE: AGE - TIME})
    has_start = system.aged[name].compartment.initial is None and system.starts[name] is not ZERO
    newborn = make(Op.MAX, curve((COURSE, inflow(name)), TIME - AGE), 0)
    source = where(less(AGE, TIME), newborn, base) if has_start else make(Op.LESS_EQUAL, AGE, TIME) * newborn
    exponent = log_survival(system, variables, name)
    if any(jump.event.source == name for jump in system.jumps):
        exponent += curve((_KEPT, name), TIME) - curve((_KEPT, name), TIME - AGE)
    return make(Op.LESS_EQUAL, 0, AGE) * stay_to_age(system, name) * (exp(exponent) * source)


def over_point_masses(system: System, variables: Variables, name: str, weight: Node) -> Node:
    """Σ weight · mass, for a weight in AGE. As an integral of steps, one formula serves any number."""
    k = bound_variable()
    exponent = (
        log_survival(system, variables, name) + curve((_LOG_MASS, name), k) + curve((_KEPT, name), TIME)
    )
    term = make(Op.LESS_EQUAL, 0, AGE) * weight * stay_to_age(system, name) * exp(exponent)
    return integral(
        substitute(term, {AGE: TIME - curve((_BIRTH, name), k)}), k, 0, curve((_PLACE, name), INFINITY)
    )


def is_of_solution(node: Node) -> bool:
    """Whether it calls a curve that differs from one solution to the next."""
    kinds = (COURSE, _KEPT, _BIRTH, _LOG_MASS, _PLACE)
    return node.op is Op.CURVE and isinstance(node.label, tuple) and node.label[0] in kinds


def step_curve(edges: ArrayLike, values: ArrayLike) -> Curve:
    edges = np.array(edges, dtype=float)
    coefficients = np.zeros((len(edges) - 1, TERMS))
    coefficients[:, 0] = values
    return Curve(edges=edges, coefficients=coefficients, knots=edges)


def with_densities(system: System, variables: Variables, root: Node) -> Node:
    def written_out(node: Node) -> Node | None:
        if not node.uses_kind(DENSITY):
            return node
        if not is_density(node):
            return None
        return substitute(
            density_formula(system, variables, node.label[1]), {AGE: rewrite(node.args[0], written_out)}
        )

    return rewrite(root, written_out)


def hazard_fitter(system: System, name: str) -> Fitter:
    return Fitter([system.aged[name].hazard], AGE, Ending.DEPLETED)


def longest_stay(system: System, name: str) -> Routine:
    return Routine([[system.aged[name].longest_stay]])


def _routine(system: System, variables: Variables, *nodes: Node) -> tuple[Routine, list[Node]]:
    formulas = [with_densities(system, variables, node) for node in nodes]
    used = list(dict.fromkeys(variable for node in formulas for variable in variables_in(node)))
    return Routine([formulas], [TIME, AGE, *used]), used


class Densities:
    """Evaluates formulas of time, age, the state and densities on one solution."""

    def __init__(self, solution: Solution, bindings: Bindings, oldest: float = 0.0) -> None:
        """Densities are followed to the age `oldest` even where the start has long faded."""
        self.solution, self.oldest = solution, oldest
        self.bindings = bindings.extended({})

    def evaluate(
        self, nodes: Sequence[Node], times: ArrayLike, ages: ArrayLike = 0.0, tolerance: float | None = None
    ) -> Array:
        """By formula, then in the shape to which times and ages broadcast. `tolerance` is for integrals."""
        solution, tolerance = self.solution, tolerance or 0.01 * self.solution.tolerance
        routine, used = solution.system.part(_routine, solution.variables, *nodes)
        times, ages = np.broadcast_arrays(np.asarray(times, float), np.asarray(ages, float))
        points = np.column_stack(
            [times.ravel() * (1 + LEAN), ages.ravel(), *solution.values(used, times.ravel())]
        )
        bindings, parts = self.bindings_for(routine.curve_names), []
        done, batch = 0, 2048 if len(routine.machine.scopes) == 1 else 8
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
                self.bindings.curves[name] = self._curve(*name)
        return self.bindings

    def _curve(self, kind: str, subject: Node | str) -> Curve:
        solution, system = self.solution, self.solution.system
        if isinstance(subject, Node):
            return solution.curve(subject)
        ledger = solution.ledgers[subject]
        if kind == _KEPT:
            return step_curve([-solution.end, *ledger.event_times, 2 * solution.end], ledger.log_kept)
        if kind in (_BIRTH, _LOG_MASS, _PLACE):
            columns = {
                _BIRTH: [atom.birth for atom in ledger.atoms],
                _LOG_MASS: [math.log(atom.mass) - atom.log_kept for atom in ledger.atoms],
                _PLACE: range(1, len(ledger.atoms) + 1),
            }
            return step_curve(range(len(ledger.atoms) + 1), list(columns[kind]))
        start = max(solution.start_extents[subject], self.oldest)
        high = min(
            system.part(longest_stay, subject).constants(self.bindings)[0],
            (start + solution.end) * (1 + 1e-9),
        )
        tolerance, fitter = 1e-4 * solution.tolerance, system.part(hazard_fitter, subject)
        return curve_of(
            fitter.fit(self.bindings, high or math.ulp(1.0), tolerance, solution.sliver, DEPLETED, start), -1
        )
