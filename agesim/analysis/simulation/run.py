"""A scenario followed through time."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from agesim.analysis.simulation.functional import Functional, FunctionalPath, densities_without_point_masses
from agesim.analysis.simulation.grids import end_time, first_reported, output_times, settings_of
from agesim.analysis.simulation.profiles import ProfilePlan
from agesim.analysis.simulation.report import Profile, Run
from agesim.errors import InputError, Place, Problem
from agesim.formula.groups import shape_of
from agesim.formula.traversal import walk
from agesim.formula.tree import Node
from agesim.model.equilibrium import equilibria_used
from agesim.model.measures import holds_density, is_density
from agesim.numerics.aliases import Array, Progress
from agesim.numerics.routine import Bindings
from agesim.scenario.checked import EQUILIBRIUM, EquilibriumKind, Scenario, count
from agesim.solver.case import Case
from agesim.solver.demand import Demand, Seen
from agesim.solver.error_estimate import LOOSEST, solve_verified
from agesim.solver.radau.tableau import NODES
from agesim.solver.solution import Solution
from agesim.solver.symbols import flow_rate, flow_total

_PEAK_CANDIDATES = 8  # the highest at the stages need not be the highest between them
_ZOOMS, _ZOOM_PARTS = 6, 64  # enough for the flat top of a peak to be all rounding
_FRONT = 1e-14  # of the largest group; see `Demand`
_ONSETS = 1 / 32  # of a run whose end alone is seen
_MOMENT = 2.0**-20  # the part of a run in which the solver tests the starts


def bindings_for(case: Case, nodes: list[Node]) -> Bindings:
    """An equilibrium is looked for only if a formula uses it."""
    if not (kinds := case.workspace.part(equilibria_used, tuple(nodes))):
        return case.bindings
    from agesim.analysis.equilibrium.equilibria import equilibrium_bindings

    try:
        return equilibrium_bindings(case, kinds)
    except InputError as error:
        place = _first_use(case.system.scenario, kinds[-1])
        raise InputError(*(replace(item, place=item.place or place) for item in error.problems)) from None


def _first_use(scenario: Scenario, kind: EquilibriumKind) -> Place | None:
    starts = (item.start for item in scenario.compartments.values())
    formulas = (*starts, *scenario.outputs.values(), *scenario.lyapunov.values())
    return next((item.place for item in formulas if item and (EQUILIBRIUM, kind) in item.node.symbols), None)


class Simulation:
    """A verified solve. Whatever is asked of it is computed then."""

    def __init__(
        self,
        case: Case,
        tolerance: float | None = None,
        progress: Progress | None = None,
        seen: Seen = Seen.DENSITIES,
    ) -> None:
        self.case, self.system = case, case.system
        warnings = case.check()
        self.end, self.tolerance = end_time(case), tolerance or settings_of(case).tolerance
        bindings = bindings_for(case, list(self.system.starts.values()))
        verified = solve_verified(
            case.problem, bindings, self.end, self.tolerance, progress, self._demand(seen)
        )
        self.solution, self.warnings = verified.solution, (*warnings, *verified.warnings)
        self.error_estimate, self.trusted_until = verified.error_estimate, verified.trusted_until
        self._outputs: dict[str, FunctionalPath] = {}

    def _demand(self, seen: Seen) -> Demand:
        if any(map(holds_density, self.system.outputs.values())):
            seen = Seen.DENSITIES
        first_time = self.end * _ONSETS if seen is Seen.END else first_reported(self.case, self.end)
        return Demand(seen, first_time, _FRONT)

    @cached_property
    def time(self) -> Array:
        return output_times(self.case)

    def at(self, name: str, times: Array) -> Array:
        """A head count or an output, by time and its axes."""
        if name not in self.system.outputs:
            return self.course(count(name), times)
        if name not in self._outputs:
            formula = self.system.outputs[name]
            bindings = bindings_for(self.case, [*self.system.starts.values(), formula])
            output = Functional(self.case, formula, bindings, self.system.scenario.axes_of(name))
            self._outputs[name] = output.along(self.solution)
        return self._outputs[name].at(times)

    def course(self, variable: Node, times: Array) -> Array:
        """Of a variable that cannot be negative."""
        shape = shape_of(self.solution.variables.families[variable].axes)
        values: Array = np.maximum(self.solution.values([variable], times).T, 0.0)
        return values.reshape(len(times), *shape)

    def _one(self, name: str, cell: int | None, times: Array) -> Array:
        """One flat cell, or else the total."""
        values = self.at(name, times).reshape(len(times), -1)
        return np.asarray(values.sum(axis=1) if cell is None else values[:, cell])

    def series(self, name: str) -> Array:
        return self.at(name, self.time)

    def final(self, name: str, cell: int | None = None) -> float:
        return float(self._one(name, cell, np.array([self.end]))[0])

    def peak(self, name: str, cell: int | None = None) -> tuple[float, float]:
        """The time and size of the largest value, wherever it falls between the output times."""
        edges = self.solution.step_times
        times = np.append(0.0, edges[:-1, None] + np.diff(edges)[:, None] * np.asarray(NODES))
        values = np.nan_to_num(self._one(name, cell, times), nan=-np.inf, posinf=np.inf)
        padded = np.concatenate([[-np.inf], values, [-np.inf]])
        tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
        if not len(tops):
            return np.nan, np.nan
        tops = np.sort(tops[np.argsort(-values[tops], kind="stable")[:_PEAK_CANDIDATES]])
        low, high = times[np.maximum(tops - 1, 0)], times[np.minimum(tops + 1, len(times) - 1)]
        rows, fractions = np.arange(len(tops)), np.linspace(0, 1, _ZOOM_PARTS + 1)
        for _ in range(_ZOOMS):
            times = low[:, None] + (high - low)[:, None] * fractions
            values = np.fmax(self._one(name, cell, times.ravel()), -np.inf).reshape(times.shape)
            best = values.argmax(axis=1)
            low, high = times[rows, np.maximum(best - 1, 0)], times[rows, np.minimum(best + 1, _ZOOM_PARTS)]
        where = np.unravel_index(values.argmax(), values.shape)
        return float(times[where]), float(values[where])


def simulate(case: Case, tolerance: float | None = None, progress: Progress | None = None) -> Run:
    system = case.system
    case.check()
    time, _ = output_times(case), ProfilePlan(case)  # a run that is too large is refused before it starts
    found = Simulation(case, tolerance, progress)
    solution, names = found.solution, list(system.named_flows)
    outputs = {name: found.series(name) for name in system.outputs}
    return Run(
        time=time,
        counts={name: found.series(name) for name in system.scenario.compartments},
        outputs=outputs,
        flow_rates={name: found.course(flow_rate(name), time) for name in names},
        flow_axes=system.flow_axes,
        flow_totals={name: found.course(flow_total(name), time) for name in names},
        find_profiles=partial(_profiles, case, solution),
        tolerance=found.tolerance,
        steps=solution.steps,
        error_estimate=found.error_estimate,
        trusted_until=found.trusted_until,
        warnings=(*found.warnings, *_point_mass_warnings(found), *_undefined_outputs(found, outputs)),
    )


def _profiles(case: Case, solution: Solution) -> dict[str, Profile]:
    """By now another computation may have the case's workspace."""
    with case.problem.workspace() as workspace:
        return ProfilePlan(Case(case.problem, workspace, case.formulas, case.overrides)).profiles(solution)


def point_mass_warning(name: str, place: Place) -> Problem:
    message = f"this uses the density of {name}, which leaves out those who entered it all at once"
    return Problem(message, place, "They are a point mass: a start by `initial`, or an event.")


def _point_mass_warnings(found: Simulation) -> list[Problem]:
    """A density leaves out point masses, which a modeller may not expect where it is used directly."""
    system, scenario = found.system, found.system.scenario
    uses = [
        (name, formula.place)
        for output, formula in scenario.outputs.items()
        for name in densities_without_point_masses(system.outputs[output], found.solution)
    ]
    for given in filter(None, (transfer.transition.rate for transfer in system.transfers)):
        names = (x.label[1] for x in walk([given.node]) if is_density(x) and not x.uses_kind("bound"))
        uses += [(name, given.place) for name in names if found.solution.logs[name].point_masses]
    return [point_mass_warning(*use) for use in dict.fromkeys(uses)]


def _undefined_outputs(found: Simulation, outputs: dict[str, Array]) -> list[Problem]:
    scenario, problems = found.system.scenario, []
    for name, values in outputs.items():
        for row, cell in np.argwhere(np.isnan(values).reshape(len(values), -1))[:1]:
            where = f"at t = {found.time[row]:.6g}{scenario.for_cell(scenario.axes_of(name), cell)}"
            problems.append(Problem(f"this output is not a number {where}", scenario.outputs[name].place))
    return problems


def try_starts(case: Case) -> tuple[Problem, ...]:
    """Raises what a run would raise as it sets out; else returns its warnings."""
    bindings = bindings_for(case, list(case.system.starts.values()))
    return tuple(case.problem.solve(bindings, _MOMENT * end_time(case), LOOSEST).warnings)
