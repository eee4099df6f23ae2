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
from agesim.analysis.equilibrium.points import Points, one_point
from agesim.analysis.equilibrium.ranking import Endemic
from agesim.analysis.equilibrium.report import SteadyState
from agesim.errors import ComputationError, InputError, Problem
from agesim.model.survival import hazard_curve
from agesim.model.symbols import equilibrium_value
from agesim.numerics.aliases import Array
from agesim.numerics.batched import quietly
from agesim.numerics.routine import Bindings, Routine
from agesim.scenario.checked import AGE, TIME, EquilibriumKind
from agesim.solver.case import Case

_PROFILE_AGES = 401
_PROFILE_END = 1e-4  # of the density at age 0
_NO_END = 100.0  # the oldest age shown where neither survival nor a `simulation` gives one


@quietly
def equilibrium_bindings(case: Case, kinds: Iterable[EquilibriumKind]) -> Bindings:
    """The case's bindings, with the symbols and curves of these equilibria at time 0.

    Of several endemic states, the leading one is meant.
    """
    found, bindings = Equilibria(case, 0.0), case.bindings
    for kind in kinds:
        x = found.disease_free.x[0] if kind == "disease_free" else found.leading_endemic()
        bindings = bound(found.equations, found.points, x, kind, bindings)
    return bindings


def bound(
    equations: RestEquations, point: Points, x: Array, kind: EquilibriumKind, bindings: Bindings
) -> Bindings:
    """`bindings` with those of the state x at one point."""
    known = (*equations.leads, *equations.heads)
    values = {equilibrium_value(kind, equations.unknowns[k]): float(x[k]) for k in known}
    signals = equations.local(point, x[None]).signals
    for cohort, _, _, own in equations.sites.values():
        key = cohort.keys(point, signals[:, own])[0]
        hazard = cohort.cumulative_hazard(cohort.bindings(point, key), DEPTHS[1])
        bindings = bindings.extended({}, {hazard_curve(cohort.name, kind): hazard})
    return bindings.extended(values)


def head_counts(equations: RestEquations, x: Array) -> dict[str, float]:
    return dict(zip(equations.names, x[equations.heads].tolist(), strict=True))


def uses_time(case: Case) -> bool:
    equations = rest_equations(case)
    nodes = [term.amount for term in equations.terms]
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
        self.case, self.points = case, one_point(case, at_time)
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

    def report(self, x: Array) -> SteadyState:
        signals = self.equations.local(self.points, x[None]).signals
        inflows, ages, densities = {}, {}, {}
        for cohort, lead, _, own in self.equations.sites.values():
            name, inflows[cohort.name] = cohort.name, float(x[lead])
            ages[name], survival = self._survival(cohort, cohort.keys(self.points, signals[:, own])[0])
            densities[name] = inflows[name] * survival
        return SteadyState(head_counts(self.equations, x), inflows, ages, densities)

    def _survival(self, cohort: Cohort, key: Array) -> tuple[Array, Array]:
        """Up to the age that few reach, or the scenario's `max_age`."""
        bindings = cohort.bindings(self.points, key)
        mesh, longest = cohort.kernels(self.points, key).mesh, cohort.rates.delays(bindings).longest_stay
        few = mesh.ages[mesh.values[..., 0] * mesh.survival < _PROFILE_END]
        settings = self.case.system.scenario.simulation
        if settings and settings.max_age:
            last = self.case.constants(settings.max_age.node)[0]
        elif len(few) or longest < np.inf:
            last = min(float(f"{few[0]:.2g}") if len(few) else np.inf, longest)
        else:
            last = self.case.constants(settings.end.node)[0] if settings else _NO_END
        ages = np.linspace(0.0, last, _PROFILE_AGES if last > 0 else 1)
        hazard = cohort.cumulative_hazard(bindings, DEPTHS[1])
        routine = self.case.workspace.part(Routine, ((cohort.aged.at_rest(AGE),),), (AGE,))
        with_hazard = self.case.bindings.extended({}, {hazard_curve(cohort.name): hazard})
        survival = routine.at(with_hazard, ages)[:, 0]
        return ages, np.where(ages <= longest, np.maximum(survival, 0.0), 0.0)
