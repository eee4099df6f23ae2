"""Any formula of the state along a solution: an output or a Lyapunov functional, with any integrals."""

import contextlib
import itertools
import math
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from agesim.ages.rates import DEPLETED, hazard_rates
from agesim.analysis.simulation.faded import with_floors
from agesim.analysis.simulation.inner_integrals import Weights
from agesim.errors import ComputationError
from agesim.formula.exponents import without_underflow
from agesim.formula.groups import element
from agesim.formula.separate import linear_terms
from agesim.formula.sums import without_sums_in_integrals
from agesim.formula.switches import LOST_IN_ROUNDING
from agesim.formula.traversal import rebuild, rewrite, substitute, walk
from agesim.formula.tree import ZERO, Axes, Node, Op, make
from agesim.model.equilibrium import KINDS
from agesim.model.measures import holds_density, is_between, is_density
from agesim.model.survival import hazard_curve
from agesim.model.symbols import inflow
from agesim.model.system import System
from agesim.numerics.aliases import Array
from agesim.numerics.fitter import FitError, FitOptions
from agesim.numerics.interpreter import Curve
from agesim.numerics.polynomials import TERMS
from agesim.numerics.quadrature import FAR
from agesim.numerics.routine import Bindings
from agesim.numerics.unsigned import with_signs
from agesim.scenario.checked import AGE, DENSITY
from agesim.solver.case import Case
from agesim.solver.densities import COURSE, Densities, hazard_curves, over_point_masses, with_densities
from agesim.solver.history.fits import LEAST_STAY
from agesim.solver.solution import Solution

_STEPS_PER_PIECE = 4  # the quadrature cuts an inflow's history this often, so that it misses no wave
_SAME, _REACHES = 1e-11, (1, 2, 4, 8)  # weights reach far enough when twice the range gives the same values
_SPARE_EXTENT = 1.25  # so that the next start needs no new fit
_PAST_THE_STAY = 1.5  # weights are fitted so far that a stay's end lies well inside


class FunctionalPath:
    """A functional along one solution."""

    def __init__(self, formula: Node, densities: Densities, axes: Axes) -> None:
        self.formula, self.densities, self.solution, self.axes = formula, densities, densities.solution, axes

    def at(self, times: ArrayLike) -> Array:
        return np.asarray(self.densities.evaluate([self.formula], times, axes=self.axes)[0])


class Functional:
    """It serves solutions that differ in their starts only, and keeps its curves of age between them."""

    def __init__(self, case: Case, formula: Node, bindings: Bindings, axes: Axes = ()) -> None:
        """The formula has `endemic(...)` written out, and the bindings hold the equilibria that it uses."""
        self.case, self.system, self.formula, self.bindings = case, case.system, formula, with_signs(bindings)
        self.axes = axes
        self._names = case.workspace.part(_compartments_in, case.system, formula)
        self._extents = {name: -math.inf for name in self._names if name in case.system.off_clock}
        self._hazards, self._known_to = self.bindings, dict[Hashable, float]()
        self._fitted: tuple[Weights, Bindings] | None = None

    def along(self, solution: Solution) -> FunctionalPath:
        if not holds_density(self.formula):
            return FunctionalPath(
                self.formula, Densities(self.case.workspace, solution, self.bindings), self.axes
            )
        names = (name for name in self._names if solution.logs[name].point_masses)
        exact, weights = self.case.workspace.part(_prepared, self.system, self.formula, *names)
        if any(solution.logs[name].initial_extent > extent for name, extent in self._extents.items()):
            self._extents = {key: _SPARE_EXTENT * solution.logs[key].initial_extent for key in self._extents}
            self._fitted = None
            self._fit_hazards()
        if weights and not (self._fitted and self._fitted[0] is weights):
            self._fitted = self._fit(weights, solution)
        if self._fitted and self._fitted[0] is weights:
            return self._path(weights.formula, solution, self._fitted[1])
        return self._path(exact, solution, self._hazards)

    def _path(self, formula: Node, solution: Solution, bindings: Bindings) -> FunctionalPath:
        densities = Densities(self.case.workspace, solution, bindings.extended(solution.bindings.values))
        for name in self._extents:
            densities.bindings.curves[COURSE, inflow(name)] = solution.curves(inflow(name), _STEPS_PER_PIECE)
        return FunctionalPath(formula, densities, self.axes)

    def _fit_hazards(self) -> None:
        """Under a logarithm a density matters long after it has faded, so survival is followed to any age."""
        curves: dict[Hashable, list[Curve]] = {}
        for name, extent in self._extents.items():
            aged, options = self.system.aged[name], FitOptions(FAR, level=DEPLETED, anchor=extent)
            # The solve has shown the hazard sound at all ages that anyone reaches.
            rates = self.case.workspace.part(hazard_rates, aged)
            fixed = hazard_curves(rates, self.bindings, options, needed=0.0)
            curves[hazard_curve(name)] = fixed
            for steady in (hazard_curve(name, kind) for kind in KINDS):
                if steady in self.bindings.curves:
                    curves[steady] = fixed if aged.varying_hazard is ZERO else self.bindings.members(steady)
        extent = max(self._extents.values())
        continued = {item: _continued(item, extent) for item in set(itertools.chain(*curves.values()))}
        self._hazards = self.bindings.extended(
            {}, {key: [continued[x] for x in own] for key, own in curves.items()}
        )
        # A weight looks ahead until survival has faded, and must not see where the true curve ends.
        self._known_to = {name: min(map(_age_known_to, own)) for name, own in curves.items()}

    def _fit(self, weights: Weights, solution: Solution) -> tuple[Weights, Bindings] | None:
        """None if the weights never reach far enough."""
        on_clocks = (
            solution.logs[x].initial_extent + solution.end for x in self._names if x not in self._extents
        )
        reach = (
            max((*on_clocks, *(self._oldest(name, solution.end) for name in self._extents)), default=0.0)
            or 1.0
        )
        times, before = [0.0, solution.end], None
        with contextlib.suppress(FitError, ComputationError):
            for factor in _REACHES:
                bindings = weights.fitted(self._hazards, factor * reach, self._known_to)
                values = self._path(weights.formula, solution, bindings).at(times)
                if before is not None and np.allclose(values, before, _SAME, _SAME * _largest(values)):
                    return weights, bindings
                before = values
        return None

    def _oldest(self, name: str, end: float) -> float:
        """An age that hardly anyone passes, in a run or at an equilibrium."""
        names = [hazard_curve(name), *(hazard_curve(name, kind) for kind in KINDS)]
        families = [self._hazards.members(item) for item in names if item in self._hazards.curves]
        extent, aged = self._extents[name], self.system.aged[name]
        fading = (max(_age_at(item, LOST_IN_ROUNDING) for item in set(own)) for own in families)
        started = min(extent + end, max(_age_at(item, LOST_IN_ROUNDING, extent) for item in set(families[0])))
        longest = float(self.case.by_cell(aged.longest_stay, aged.axes).max())
        return min(
            max(started, min((age for age in fading if age < FAR), default=0.0)), _PAST_THE_STAY * longest
        )


def _age_known_to(hazard: Curve) -> float:
    depth = hazard.coefficients[-1].sum()
    return _age_at(hazard, depth - 2 * LOST_IN_ROUNDING) if depth > DEPLETED else math.inf


def _largest(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def _age_at(hazard: Curve, depth: float, since: float = 0.0) -> float:
    """Roughly where a cumulative hazard has risen by `depth`; infinite if it never does."""
    depths = np.append(0.0, hazard.coefficients.sum(axis=1))
    reached = np.interp(since, hazard.edges, depths) + depth
    return float(np.interp(reached, depths, hazard.edges, right=np.inf))


def _continued(hazard: Curve, extent: float) -> Curve:
    """A cumulative hazard that goes on at its last mean rate.

    It has knots where survival fades, and from there in fourfold steps to the start's extent: on one
    very wide piece the quadrature would miss what lies at its near end.
    """
    edges, depths = hazard.edges, np.append(0.0, hazard.coefficients.sum(axis=1))
    rate = max(depths[-1] - np.interp(edges[-1] / 2, edges, depths), 0.0) / (edges[-1] / 2 or 1.0)
    more = edges[-1] * 2.0 ** np.arange(64)
    coefficients = np.zeros((len(more) - 1, TERMS))
    coefficients[:, 1] = rate * np.diff(more) / 2
    coefficients[:, 0] = depths[-1] + rate * (more[:-1] - more[0]) + coefficients[:, 1]
    faded = age if (age := _age_at(hazard, LOST_IN_ROUNDING)) < FAR else 1.0
    ladder = faded * 4.0 ** np.arange(32)
    knots = np.union1d(hazard.knots, ladder[(ladder == faded) | (ladder < extent)])
    coefficients = np.vstack([hazard.coefficients, coefficients])
    return Curve(edges=np.append(edges, more[1:]), coefficients=coefficients, knots=knots)


def _compartments_in(system: System, formula: Node) -> list[str]:
    labels = {node.label for node in walk([formula]) if node.op is Op.CURVE or is_density(node)}
    own = {name: {(DENSITY, name), *(hazard_curve(name, kind) for kind in KINDS)} for name in system.aged}
    return [name for name in system.aged if labels & own[name]]


def _prepared(system: System, formula: Node, *with_masses: str) -> tuple[Node, Weights]:
    """The formula as the quadrature takes it, and the same with fitted weights."""
    decays = {hazard_curve(name, kind) for kind in KINDS for name in system.aged}

    counted = _with_point_masses(system, without_sums_in_integrals(formula), with_masses)
    whole = with_densities(system, with_floors(system, counted))
    exact = without_underflow(_kept_positive(system, whole), lambda x: x.op is Op.CURVE and x.label in decays)
    return exact, Weights(exact)


def _kept_positive(system: System, root: Node) -> Node:
    """Two things would give a zero that is none: an inflow clipped where it dips a rounding error below
    zero, and the chance of staying on, by `after: {density}`, where it underflows."""
    courses = {(COURSE, inflow(name)) for name in system.aged}
    stays = {x.label for x in walk(aged.stay for aged in system.aged.values()) if x.op is Op.INTEGRAL}

    def positive(node: Node) -> Node | None:
        if node.op is Op.MAX and node.args[1] is ZERO and node.args[0].label in courses:
            return make(Op.ABS, node.args[0])
        is_stay = node.op is Op.INTEGRAL and node.label in stays and node.args[1].uses_kind("bound")
        return node + LEAST_STAY if is_stay else None

    return rewrite(root, positive)


def _point_mass_weights(node: Node, names: tuple[str, ...]) -> dict[Node, Node]:
    """By density: what multiplies it in this integral, where the body is linear in it."""
    parts = walk([node.args[0]])
    own = [x for x in parts if is_density(x) and x.label[1] in names and x.args[0] is node.label]
    weights = {}
    for unknown in own:
        holders = {unknown}
        for part in parts:
            if not holders.isdisjoint(part.args):
                holders.add(part)
        terms = linear_terms(node.args[0], {unknown}.__contains__, holders.__contains__)
        if terms and unknown in terms and set(own).isdisjoint(walk([terms[unknown]])):
            weights[unknown] = terms[unknown]
    return weights


def _with_point_masses(system: System, root: Node, names: tuple[str, ...]) -> Node:
    done: dict[Node, Node] = {}
    for node in walk([root]):
        done[node] = new = rebuild(node, (done[arg] for arg in node.args))
        if is_density(new) and new.args[0] is ZERO:
            done[node] = element(inflow(new.label[1]), system.aged[new.label[1]].axes, new.args[1:])
        elif new.op is Op.INTEGRAL:
            for unknown, weight in _point_mass_weights(new, names).items():
                at_age = is_between(AGE, *new.args[1:]) * substitute(weight, {new.label: AGE})
                done[node] += over_point_masses(system.aged[unknown.label[1]], at_age, unknown.args[1:])
    return done[root]


def densities_without_point_masses(formula: Node, solution: Solution) -> list[str]:
    """The compartments whose point masses the formula cannot count, since it is not linear in the density."""
    names = tuple(name for name, log in solution.logs.items() if log.point_masses)
    nodes = walk([without_sums_in_integrals(formula)])
    integrals = (node for node in nodes if node.op is Op.INTEGRAL)
    counted = {(x.label[1], node.label) for node in integrals for x in _point_mass_weights(node, names)}
    uses = ((node.label[1], node.args[0]) for node in nodes if is_density(node) and node.args[0] is not ZERO)
    return list(dict.fromkeys(name for name, age in uses if name in names and (name, age) not in counted))
