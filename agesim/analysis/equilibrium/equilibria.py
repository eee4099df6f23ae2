"""The equilibria of one case: as reports, and as bindings for `endemic(...)` and `disease_free(...)`."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from agesim.ages.rates import DEPTHS
from agesim.analysis.equilibrium.cautions import cautions
from agesim.analysis.equilibrium.cohort import Cohort
from agesim.analysis.equilibrium.disease_free import States, disease_free, require_infection
from agesim.analysis.equilibrium.endemic import endemic
from agesim.analysis.equilibrium.equations import RestEquations, rest_equations
from agesim.analysis.equilibrium.points import Formulas, Points, one_point
from agesim.analysis.equilibrium.ranking import Endemic
from agesim.analysis.equilibrium.report import Count, SteadyState
from agesim.errors import ComputationError, InputError, Problem
from agesim.formula.groups import shape_of
from agesim.formula.tree import ZERO
from agesim.model.survival import hazard_curve, steady_curve
from agesim.model.symbols import equilibrium_value, inflow
from agesim.numerics.aliases import Array, Indices
from agesim.numerics.batched import distinct, quietly
from agesim.numerics.quadrature import FAR
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, TIME, EquilibriumKind, count
from agesim.solver.case import Case
from agesim.solver.cohorts.forces import ForceOfInfection, Moment
from agesim.solver.cohorts.snapshot import Snapshot

_PROFILE_AGES = 401
_PROFILE_END = 1e-4  # of the density at age 0
_NO_END = 100.0  # the oldest age shown where neither survival nor a `simulation` gives one


@quietly
def equilibrium_bindings(case: Case, kinds: Iterable[EquilibriumKind]) -> Bindings:
    """The case's bindings, with the symbols and curves of these equilibria at time 0.

    Of several endemic states, the leading one is meant.
    """
    found, bindings = case.once(Equilibria, 0.0), case.bindings
    for kind in kinds:
        x = found.disease_free.x[0] if kind == "disease_free" else found.leading_endemic()
        bindings = bound(found.equations, found.points, x, kind, bindings)
    return bindings


def bound(
    equations: RestEquations, point: Points, x: Array, kind: EquilibriumKind, bindings: Bindings
) -> Bindings:
    """`bindings` with those of the state x at one point."""
    values = {count(name): value for name, value in head_counts(equations, x).items()}
    values |= {inflow(name): value for name, value in inflows(equations, x).items()}
    signals = equations.signal_values(point, x[None])
    for site in equations.sites:
        cohort, keys = site.cohort, equations.keys(site, point, signals)[0]
        firsts, which = distinct(keys)
        hazards = [cohort.cumulative_hazard(cohort.bindings(point, key), DEPTHS[1]) for key in keys[firsts]]
        family = [hazards[k] for k in which] if cohort.aged.axes else hazards[0]
        bindings = bindings.extended({}, {hazard_curve(cohort.name, kind): family})
    for name, (profile, cells) in steady_profiles(equations, point, x).items():
        bindings = bindings.extended({}, {steady_curve(name, kind): profile.curves(cells)})
    return bindings.extended({equilibrium_value(kind, symbol): value for symbol, value in values.items()})


def steady_profiles(equations: RestEquations, point: Points, x: Array) -> dict[str, tuple[Snapshot, Indices]]:
    """Of the compartments on clocks, each with its cells."""
    found: dict[str, tuple[Snapshot, Indices]] = {}
    signals = equations.signal_values(point, x[None])[0]
    for clock in equations.clocks:
        life = clock.life(point, x, signals, (x[equations.heads] != 0) | (x[equations.leads] != 0))
        lives = clock.lives_at(point, 0)
        profile = lives.profile(life.inputs)
        found |= {name: (profile, cells) for name, cells in lives.engine.formulas.cells.items()}
    return found


def head_counts(equations: RestEquations, x: Array) -> dict[str, Count]:
    return _by_name(equations, equations.cells, x[equations.heads])


def inflows(equations: RestEquations, x: Array) -> dict[str, Count]:
    return _by_name(equations, equations.system.aged, x[equations.leads])


def _by_name(equations: RestEquations, names: Iterable[str], by_cell: Array) -> dict[str, Count]:
    return {name: own if (own := equations.shaped(name, by_cell)).ndim else float(own) for name in names}


def _infections_by_age(equations: RestEquations) -> Formulas:
    return Formulas(equations.system, equations.system.infections_by_age, equations.unknowns)


def uses_time(case: Case) -> bool:
    equations = rest_equations(case)
    nodes = [item.amount for item in equations.arrivals]
    nodes += [item.node for item in equations.signals]
    for aged in equations.system.aged.values():
        nodes += [aged.varying_hazard, *(item.weight for item in aged.integrals)]
    return any(node.uses(TIME) for node in nodes)


def frozen_notes(case: Case, at_time: float) -> list[str]:
    """What an analysis at rest leaves out."""
    notes = [f"Formulas in t are frozen at t = {at_time:g}."] if uses_time(case) else []
    return notes + (["Events are left out."] if case.system.scenario.events else [])


class Equilibria:
    """Each kind is computed when first asked for, and raises if it fails."""

    def __init__(self, case: Case, at_time: float) -> None:
        self.case, self.at_time, self.points = case, at_time, one_point(case, at_time)
        self.equations = rest_equations(case)

    @cached_property
    def disease_free(self) -> States:
        found = disease_free(self.equations, self.points)
        self.points.raise_fault()
        return found

    @cached_property
    def endemic(self) -> Endemic:
        require_infection(self.equations)
        found = endemic(self.equations, self.points, self.disease_free)
        self.points.raise_fault()
        return found

    def leading_endemic(self) -> Array:
        if len(self.endemic.leading.x):
            return np.asarray(self.endemic.leading.x[0])
        if self.points.doubts:
            raise ComputationError(*self.points.doubts.values())
        message = "`endemic(...)` has no value: no endemic state was found at these parameters"
        raise InputError(message, hint="`agesim r0` shows whether the infection can persist.")

    @quietly
    def cautions(self) -> list[Problem]:
        return cautions(self.equations, self.points, self.disease_free.x)

    def warnings(self) -> tuple[Problem, ...]:
        return (*self.case.check(), *self.cautions(), *self.points.doubts.values())

    def mean_age_at_infection(self, x: Array) -> float | None:
        equations = self.equations
        if equations.system.infections_by_age[1] is ZERO:
            return None
        ages, number = self.case.workspace.part(_infections_by_age, equations)(self.points, x[None])[
            0
        ].tolist()
        return ages / number if number > 0 else None

    def report(self, x: Array) -> SteadyState:
        equations, ages, densities, forces = self.equations, {}, {}, {}
        signals = equations.signal_values(self.points, x[None])
        for site in equations.sites:
            cohort, keys = site.cohort, equations.keys(site, self.points, signals)[0]
            firsts, which = distinct(keys)
            last = max(self._last_age(cohort, key) for key in keys[firsts])
            ages[cohort.name] = grid = np.linspace(0.0, last, _PROFILE_AGES if last > 0 else 1)
            survivals = np.column_stack([self._survival(cohort, key, grid) for key in keys[firsts]])
            by_cell = x[site.inflows] * survivals[:, which]
            densities[cohort.name] = by_cell.reshape(-1, *shape_of(cohort.aged.axes))
        for name, (profile, cells) in steady_profiles(equations, self.points, x).items():
            ages[name] = grid = np.linspace(0.0, self._last_on_clock(profile), _PROFILE_AGES)
            densities[name] = np.maximum(profile.at(grid)[:, cells], 0.0).reshape(
                -1, *shape_of(equations.system.aged[name].axes)
            )
            if name in equations.system.forces:
                forces[name] = self._force(name, Moment(self.at_time, x, profile), grid)
        return SteadyState(head_counts(equations, x), inflows(equations, x), ages, densities, forces)

    def _force(self, name: str, moment: Moment, ages: Array) -> Array:
        system = self.equations.system
        force = self.case.workspace.part(ForceOfInfection, name, system, *self.equations.unknowns)
        return np.asarray(force.at(self.case.bindings, [moment], ages)[0])

    def _oldest_shown(self, few_reach: float) -> float:
        """The scenario's `max_age`; or else this age, if there is one."""
        settings = self.case.system.scenario.simulation
        if settings and settings.max_age:
            return self.case.constants(settings.max_age.node)[0]
        if few_reach < np.inf:
            return few_reach
        return self.case.constants(settings.end.node)[0] if settings else _NO_END

    def _last_on_clock(self, profile: Snapshot) -> float:
        """One for all that share it."""
        everybody = profile.at_nodes(profile.edges).sum(axis=1).max(axis=1)
        there = np.flatnonzero(everybody > _PROFILE_END * everybody.max(initial=0.0))
        last = profile.edges[there[-1] + 1] if len(there) else np.inf
        rounded = float(last if last == profile.oldest else f"{last:.2g}")
        return self._oldest_shown(rounded if last < FAR else np.inf)

    def _last_age(self, cohort: Cohort, key: Array) -> float:
        longest = cohort.rates.delays(cohort.bindings(self.points, key)).longest_stay
        mesh = cohort.kernels(self.points, key).mesh
        few = mesh.ages[mesh.values[..., 0] * mesh.survival < _PROFILE_END]
        return self._oldest_shown(min(float(f"{few[0]:.2g}") if len(few) else np.inf, longest))

    def _survival(self, cohort: Cohort, key: Array, ages: Array) -> Array:
        bindings = cohort.bindings(self.points, key)
        longest = cohort.rates.delays(bindings).longest_stay
        hazard = cohort.cumulative_hazard(bindings, DEPTHS[1])
        routine = self.case.workspace.part(Routine, ((cohort.aged.at_rest(AGE),),), (AGE,))
        survival = routine.at(bindings.extended({}, {hazard_curve(cohort.name): hazard}), ages)[:, 0]
        return np.where(ages <= longest, np.maximum(survival, 0.0), 0.0)
