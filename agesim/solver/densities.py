"""A solution's densities as formulas in time and age, so that anything built on them can be evaluated."""

import math
import time
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agesim.ages.initial_data import initial_base
from agesim.ages.rates import DEPLETED, Rates, hazard_rates
from agesim.formula.groups import Indexed, Positions, at, cells_of, in_order, member, shape_of
from agesim.formula.traversal import rebuild, rewrite, substitute
from agesim.formula.tree import ZERO, Axes, Node, Op, bound_variable, curve, exp, integral, less, make, where
from agesim.model.measures import is_density
from agesim.model.symbols import inflow
from agesim.model.system import Aged, System
from agesim.native.vectors import WIDTH
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import alike
from agesim.numerics.fitter import FitOptions, curve_of
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.routine import Bindings, Routine
from agesim.numerics.unsigned import unsigned, with_signs
from agesim.scenario.checked import AGE, DENSITY, TIME
from agesim.solver.cohorts.snapshot import Snapshot
from agesim.solver.history.fits import BEYOND_OLDEST
from agesim.solver.history.state import FIT_TOLERANCE
from agesim.solver.history.timeline import JUST_AFTER
from agesim.solver.solution import Solution
from agesim.solver.variables import Variables
from agesim.solver.workspace import Workspace

COURSE, _KEPT = "course", "log kept"
_BIRTH, _LOG_MASS, _PLACE = "birth", "log mass", "place"  # of point mass k, for arguments from k to k + 1
_DENSITY, _MASS = "density", "mass"  # on a clock, at one time
_NOBODY = -1e6  # stands for the logarithm of a mass of zero, whatever events took before it
_BREATH = 0.03  # seconds; batches of points stop growing here, so that Ctrl-C is answered
_FIRST_BATCH = 2048  # of formulas without integrals


def log_survived(aged: Aged) -> Node:
    """`Survival.log_in_run`, on a solution."""
    return aged.log_in_run(
        {part: curve((COURSE, signal), TIME, member(part.axes)) for part, signal in aged.signals.items()}
    )


def staying(aged: Aged) -> Node:
    return aged.is_within_stay(AGE) * aged.stay


def density_formula(system: System, name: str) -> Node:
    """Of TIME and AGE. Point masses are no part of it."""
    aged, cell = system.aged[name], member(system.aged[name].axes)
    if aged.is_on_clock:
        return make(Op.LESS_EQUAL, 0, AGE) * unsigned(curve((_DENSITY, name), AGE, cell))
    initial = substitute(initial_base(aged, system.starts[name]), {AGE: AGE - TIME})
    has_start = aged.compartment.initial is None and system.starts[name] is not ZERO
    born = make(Op.MAX, curve((COURSE, inflow(name)), TIME - AGE, cell), 0)
    source = where(less(AGE, TIME), born, initial) if has_start else make(Op.LESS_EQUAL, AGE, TIME) * born
    exponent = log_survived(aged)
    if any(jump.event.source == name for jump in system.jumps):
        exponent += curve((_KEPT, name), TIME, cell) - curve((_KEPT, name), TIME - AGE, cell)
    return staying(aged) * (exp(exponent) * source)


def over_point_masses(aged: Aged, weight: Node, positions: Positions) -> Node:
    """Σ weight · mass in one cell, for a weight in AGE. As an integral of steps, it serves any number."""
    k, name, cell = bound_variable(), aged.name, member(aged.axes)
    if aged.is_on_clock:
        left = curve((_MASS, name), k, cell)
    else:
        exponent = log_survived(aged) + curve((_LOG_MASS, name), k, cell) + curve((_KEPT, name), TIME, cell)
        left = staying(aged) * exp(exponent)
    left = at(left, dict(zip(aged.axes, positions, strict=True)))
    term = substitute(weight * left, {AGE: TIME - curve((_BIRTH, name), k)})
    return integral(term, k, 0, curve((_PLACE, name), math.inf))


def is_of_solution(node: Node) -> bool:
    """Whether it calls a curve that differs from one solution to the next."""
    kinds = (COURSE, _KEPT, _BIRTH, _LOG_MASS, _PLACE, _DENSITY, _MASS)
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
        name, at_age = node.label[1], rebuild(node, (rewrite(arg, written_out) for arg in node.args))
        return system.aged[name].like(at_age, density_formula(system, name))

    return rewrite(root, written_out)


def _routine(variables: Variables, axes: Axes, *nodes: Node) -> tuple[Routine, list[Node]]:
    return variables.routine(*(Indexed(with_densities(variables.system, node), axes) for node in nodes))


def hazard_curves(
    rates: Rates, bindings: Bindings, options: FitOptions, needed: float = math.inf
) -> list[Curve]:
    """The cumulative hazard, by cell."""
    aged, fitted = rates.aged, dict[Hashable, Curve]()

    def fit(own: Bindings) -> Curve:
        if (key := (rates.fitter.routine.key(own), rates.delays(own))) not in fitted:
            fitted[key] = curve_of(rates.fit_hazard(own, options, needed))
        return fitted[key]

    formulas = [aged.hazard, aged.longest_stay, *(x for item in aged.delays for x in (item.age, item.weight))]
    return bindings.family(fit, in_order(axis for node in formulas for axis in node.axes), aged.axes)


class Densities:
    """Evaluates formulas of time, age, the state and densities on one solution."""

    def __init__(
        self, workspace: Workspace, solution: Solution, bindings: Bindings, oldest: float = 0.0
    ) -> None:
        """Densities are followed to the age `oldest` even where the start has long faded."""
        self.workspace, self.solution, self.oldest = workspace, solution, oldest
        self.bindings = with_signs(bindings)

    def evaluate(
        self,
        nodes: Sequence[Node],
        times: ArrayLike,
        ages: ArrayLike = 0.0,
        tolerance: float | None = None,
        axes: Axes = (),
    ) -> Array:
        """By formula, the shape of times and ages together, and `axes`. `tolerance` is for integrals."""
        solution, tolerance = self.solution, tolerance or FIT_TOLERANCE * self.solution.tolerance
        routine, used = self.workspace.part(_routine, solution.variables, axes, *nodes)
        shape = np.broadcast(times, ages).shape
        points = np.empty((*shape, len(routine.machine.scopes[0].variables)))
        points[..., 0], points[..., 1] = times, ages
        points = points.reshape(-1, points.shape[-1])
        if used:
            points[:, 2:] = solution.values(used, points[:, 0]).T
        of_one_time = [x for x in routine.curve_names if isinstance(x, tuple) and x[0] in (_DENSITY, _MASS)]
        bindings = self.bindings_for([name for name in routine.curve_names if name not in of_one_time])
        values: Array = np.empty((len(points), len(nodes) * cells_of(axes)))
        for rows, curves in self._by_time(points[:, 0].copy(), of_one_time):
            points[rows, 0] *= JUST_AFTER
            values[rows] = _in_batches(routine, bindings.extended({}, curves), points[rows], tolerance, axes)
        values = values.reshape(len(points), len(nodes), -1).transpose(1, 0, 2)
        return values.reshape(len(nodes), *shape, *shape_of(axes))

    def snapshots(self, name: str, times: Array) -> Iterator[tuple[Snapshot, Indices]]:
        """Of a compartment on a clock at rising times, each with its cells."""
        replay = self.solution.replays[name]
        engine = replay.engine_in(self.workspace, self.solution.system)
        return ((item, engine.formulas.cells[name]) for item in replay.snapshots(engine, times.tolist()))

    def _by_time(
        self, times: Array, names: list[Any]
    ) -> Iterator[tuple[Indices | slice, dict[Hashable, Any]]]:
        """The rows that share these curves of clocks, with the curves."""
        if not names:
            yield slice(None), {}
            return
        moments, which = np.unique(times, return_inverse=True)
        courses = [self.snapshots(name, moments) for _, name in names]
        for rows, *found in zip(alike(which[:, None]), *courses, strict=True):
            yield (
                rows,
                {name: _snapshot_curves(name[0], *own) for name, own in zip(names, found, strict=True)},
            )

    def bindings_for(self, curve_names: Sequence[Hashable]) -> Bindings:
        """The bindings, with those curves of `density_formula` that are named."""
        for name in curve_names:
            if name not in self.bindings.curves:
                assert isinstance(name, tuple)
                self.bindings.curves[name] = self._curves(*name[:2])
        return self.bindings

    def _curves(self, kind: str, subject: Node | str) -> list[Curve]:
        solution = self.solution
        if isinstance(subject, Node):
            return solution.curves(subject)
        log = solution.logs[subject]
        masses, places = log.point_masses, range(len(log.point_masses) + 1)
        if kind == _KEPT:
            edges = [-solution.end, *log.event_times, 2 * solution.end]
            return [step_curve(edges, own) for own in np.transpose(log.log_kept)]
        if kind == _LOG_MASS:
            logs = [np.log(x.mass, where=x.mass > 0, out=x.mass + _NOBODY) - x.log_kept for x in masses]
            return [step_curve(places, own) for own in np.transpose(logs)]
        if kind in (_BIRTH, _PLACE):
            return [step_curve(places, [item.birth for item in masses] if kind == _BIRTH else places[1:])]
        start, tolerance = max(log.initial_extent, self.oldest), FIT_TOLERANCE**2 * solution.tolerance
        oldest = (start + solution.end) * BEYOND_OLDEST
        rates = self.workspace.part(hazard_rates, solution.system.aged[subject])
        return hazard_curves(
            rates, self.bindings, FitOptions(oldest, tolerance, solution.sliver, DEPLETED, start)
        )


def _snapshot_curves(kind: str, snapshot: Snapshot, cells: Indices) -> list[Curve]:
    if kind == _DENSITY:
        return snapshot.curves(cells)
    masses = np.pad(snapshot.masses[:, cells], [(0, 1), (0, 0)])  # later ones are not yet born
    return [step_curve(range(len(masses) + 1), own) for own in masses.T]


def _in_batches(routine: Routine, bindings: Bindings, points: Array, tolerance: float, axes: Axes) -> Array:
    has_integrals, parts = len(routine.machine.scopes) > 1, []
    done, batch = 0, WIDTH if has_integrals else max(_FIRST_BATCH // cells_of(axes), WIDTH)
    while done < len(points):
        began = time.perf_counter()
        parts.append(routine.at(bindings, points[done : done + batch], tolerance))
        done += batch
        batch *= 4 if time.perf_counter() - began < _BREATH else 1
    return np.concatenate(parts)
