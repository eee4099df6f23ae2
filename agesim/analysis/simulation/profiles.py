"""Age profiles of a run: densities on a grid, point masses beside them, and the rates by age."""

import itertools
import math

import numpy as np

from agesim.analysis.simulation.grids import (
    ROUNDING,
    check_size,
    end_time,
    grid,
    positive,
    round_step,
    settings_of,
)
from agesim.analysis.simulation.report import Profile
from agesim.formula.derivative import derivative
from agesim.formula.groups import at, cells_of, placement, shape_of
from agesim.formula.traversal import substitute, walk
from agesim.formula.tree import Node, Op, exp
from agesim.model.measures import holds_density, is_density
from agesim.model.symbols import varies
from agesim.model.system import Aged, System
from agesim.numerics.aliases import Array
from agesim.scenario.checked import AGE, DensityStay, density
from agesim.scenario.vocabulary import argument
from agesim.solver.case import Case
from agesim.solver.cohorts.forces import ForceOfInfection, Moment
from agesim.solver.densities import Densities, log_survived, staying
from agesim.solver.history.timeline import JUST_AFTER
from agesim.solver.solution import Solution

_TIMES, _AGES = 50, 100  # at least so many, unless the scenario gives the spacing
_AGES_ON_A_CLOCK = 400  # its compartments share their ages, and a brief one must still be seen
_TIMES_AT_ONCE = 64  # for a force of infection, which needs the cohorts of them all
_MANY_CELLS = 100  # with more, both are made coarser, so that the profiles stay as large
_SHOWN = 1e-3  # by default, ages are shown while the density is above this much of its peak
_TRIED_AGES = np.geomspace(1e-6, 1, 121)  # shares of the oldest, each 12% above the last
_JUST_BELOW = 1 - 1e-9  # at the longest stay itself the density is zero


class ProfilePlan:
    def __init__(self, case: Case) -> None:
        self.case, settings, end = case, settings_of(case), end_time(case)
        self.cells = sum(cells_of(aged.axes) for aged in case.system.aged.values())
        self.coarser = max(1.0, math.sqrt(self.cells / _MANY_CELLS))
        usual = round_step(end, max(round(_TIMES / self.coarser), 1))
        self.every = min(positive(case, settings.profile_every, "every") or usual, end)
        self.age_step = positive(case, settings.age_step, "age_step")
        self.max_age = positive(case, settings.max_age, "max_age")
        self.place = (settings.age_step or settings.profile_every or settings.end).place
        fewest = max(map(self._fewest_ages, case.system.aged), default=0)
        ages = self.max_age / self.age_step if self.max_age and self.age_step else fewest
        self._check_size(ages)
        self.time = grid(end, self.every) if case.system.aged else np.zeros(0)

    def _fewest_ages(self, name: str) -> int:
        usual = _AGES_ON_A_CLOCK if self.case.system.scenario.compartments[name].clock else _AGES
        return max(round(usual / self.coarser), 1)

    def _check_size(self, ages: float) -> None:
        values = end_time(self.case) / self.every * ages * self.cells
        check_size(values, "the age profiles", self.place)

    def profiles(self, solution: Solution) -> dict[str, Profile]:
        densities = Densities(self.case.workspace, solution, solution.bindings, self.max_age or 0.0)
        sharing: dict[tuple[str, str], list[str]] = {}
        for name, aged in self.case.system.aged.items():
            clock = aged.compartment.clock
            sharing.setdefault(("clock", clock) if clock else ("alone", name), []).append(name)
        ages = {name: age for own in sharing.values() for age in [self._ages(densities, own)] for name in own}
        return {name: self._profile(densities, name, ages[name]) for name in self.case.system.aged}

    def _ages(self, densities: Densities, names: list[str]) -> Array:
        oldest = self.max_age or max(self._oldest_shown(densities, name) for name in names)
        step = self.age_step or round_step(oldest, self._fewest_ages(names[0]))
        self._check_size(oldest / step)
        last = oldest if self.max_age else step * math.ceil(oldest / step * (1 - ROUNDING))
        return grid(last, min(step, oldest))

    def _profile(self, densities: Densities, name: str, age: Array) -> Profile:
        system, solution = self.case.system, densities.solution
        aged, shown = system.aged[name], self.case.workspace.part(_definitions_of_age, system, name)
        hazard = aged.hazard - derivative(aged.stay, AGE) / aged.stay if aged.stay.uses(AGE) else aged.hazard
        of_age = [staying(aged), hazard, *shown.values()]
        inside, *rates = densities.evaluate(of_age, 0.0, age, axes=aged.axes)
        point_masses = solution.logs[name].point_masses
        self._check_size(len(point_masses) / len(system.aged))
        return Profile(
            time=self.time,
            age=age,
            density=np.maximum(_density(densities, aged, self.time[:, None], age), 0.0),
            birth=np.array([item.birth for item in point_masses]),
            mass=self._masses(densities, name),
            hazard=np.where(inside > 0, rates[0], np.nan),
            weights=dict(zip(shown, rates[1:], strict=True)),
            force=self._force(densities, name, age) if name in system.forces else None,
        )

    def _force(self, densities: Densities, name: str, ages: Array) -> Array:
        solution, families = densities.solution, densities.solution.variables.families
        variables = (family.element for family in families.values())
        force = self.case.workspace.part(ForceOfInfection, name, solution.system, *variables)
        states, cohorts = solution.values(list(families), self.time).T, densities.snapshots(name, self.time)
        moments = map(Moment, (self.time * JUST_AFTER).tolist(), states, (own for own, _ in cohorts))
        batches = iter(lambda: list(itertools.islice(moments, _TIMES_AT_ONCE)), [])
        return np.concatenate([force.at(solution.bindings, batch, ages) for batch in batches])

    def _oldest_shown(self, densities: Densities, name: str) -> float:
        """Where survival has faded, unless many start older than that."""
        system, solution = self.case.system, densities.solution
        longest = self.case.by_cell(system.aged[name].longest_stay, system.aged[name].axes).max()
        reach = min(solution.end + solution.logs[name].initial_extent, longest)
        ages = (reach or 1.0) * _TRIED_AGES
        times = np.linspace(0, solution.end, 5)[:, None]
        by_cell = _density(densities, system.aged[name], times, ages * _JUST_BELOW)
        values = by_cell.reshape(len(times), len(ages), -1).sum(axis=2) * ages
        is_shown = (values > _SHOWN * values.max(axis=1, keepdims=True)).any(axis=0)
        last = np.flatnonzero(is_shown)[-1] + 1 if is_shown.any() else len(ages)
        return float(ages[min(last, len(ages) - 1)])

    def _masses(self, densities: Densities, name: str) -> Array:
        aged, log, time = self.case.system.aged[name], densities.solution.logs[name], self.time[:, None]
        if not log.point_masses:
            return np.zeros((len(self.time), 0, *shape_of(aged.axes)))
        if aged.is_on_clock:
            masses = np.zeros((len(self.time), len(log.point_masses), cells_of(aged.axes)))
            for own, (snapshot, cells) in zip(masses, densities.snapshots(name, self.time), strict=True):
                own[: len(snapshot.masses)] = np.maximum(snapshot.masses[:, cells], 0.0)
            return masses.reshape(*masses.shape[:2], *shape_of(aged.axes))
        birth, mass, log_kept = map(np.array, zip(*log.point_masses, strict=True))
        age = time * JUST_AFTER - birth
        survival = staying(aged) * exp(self.case.workspace.part(log_survived, aged))
        events = np.array(log.log_kept)[np.searchsorted(log.event_times, time * JUST_AFTER, side="right")]
        kept = np.exp(np.minimum(events - log_kept, 0.0))
        left = densities.evaluate([survival], time, np.maximum(age, 0.0), axes=aged.axes)[0]
        by_cell = np.where(age[..., None] >= 0, mass * (left.reshape(kept.shape) * kept), 0.0)
        return by_cell.reshape(left.shape)


def _density(densities: Densities, aged: Aged, times: Array, ages: Array) -> Array:
    formula = density(aged.name, AGE, aged.axes)
    return np.asarray(densities.evaluate([formula], times, ages, axes=aged.axes)[0])


def _definitions_of_age(system: System, name: str) -> dict[str, Node]:
    """Those of one argument that a flow applies to this compartment's age."""
    formulas = []
    for row, *_ in system.transfers:
        law = row.law.density if isinstance(row.law, DensityStay) else row.rate
        given = [formula.node for formula in (law, *row.shares.values()) if formula]
        formulas += given if row.source == name else []
        for node in walk(given):
            if node.op is Op.INTEGRAL:
                formulas += _bodies_over(node, system.aged[name])
    used = set(walk(formulas))
    candidates = {
        title: substitute(item.body.node, {argument(item.arguments[0]): AGE})
        for title, item in system.scenario.definitions.items()
        if len(item.arguments) == 1
    }
    of_age = {
        title: node
        for title, node in candidates.items()
        if node in used and node.uses(AGE) and set(node.axes) <= set(system.aged[name].axes)
    }
    return {title: node for title, node in of_age.items() if not (varies(node) or holds_density(node))}


def _bodies_over(node: Node, aged: Aged) -> list[Node]:
    """The body of an integral in AGE and the compartment's own indices, if it holds its density."""
    densities = (
        x for x in walk([node]) if is_density(x) and x.label[1] == aged.name and x.args[0] is node.label
    )
    body = substitute(node.args[0], {node.label: AGE})
    return [at(body, placement((), x.args[1:], aged.axes).solved) for x in densities]
