"""The Python interface, which the commands use too. Each method loads what only it needs."""

import contextlib
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from agesim import limits
from agesim.errors import AgesimError, AgesimWarning, InputError, Place, Problem
from agesim.formula.tokens import standard_name
from agesim.formula.tree import Axes
from agesim.model.equilibrium import KINDS, equilibria_used
from agesim.numerics.aliases import Array, Progress
from agesim.results.destination import StrPath
from agesim.results.origin import new_tree
from agesim.results.result import Result
from agesim.results.run import RunResult, add_profiles, add_run
from agesim.results.threshold import ThresholdResult, add_threshold
from agesim.results.tree import Group
from agesim.scenario.assemble import TOLERANCES
from agesim.scenario.cell_names import name_and_brackets, split_names
from agesim.scenario.checked import EquilibriumKind
from agesim.scenario.findings import quoted
from agesim.scenario.load import load_scenario
from agesim.scenario.parameters import Setting, chosen_parameters, find_parameter, located, parameter_values
from agesim.solver.problem import PreparedProblem

if TYPE_CHECKING:
    from agesim.analysis.simulation.report import Run
    from agesim.results.bifurcation import BifurcationResult
    from agesim.results.lyapunov import LyapunovResult
    from agesim.results.stability import StabilityResult
    from agesim.results.sweep import SweepResult
    from agesim.solver.case import Case
    from agesim.sweep.journal import Journal
    from agesim.sweep.plan import Plan
    from agesim.sweep.points import Shard
    from agesim.sweep.request import Request, Workforce

Settings = Mapping[str, Setting]
Kind = TypeVar("Kind", bound=Result)
Found = TypeVar("Found")
Others = ParamSpec("Others")


def load(path: StrPath, *, preset: str | None = None) -> "Model":
    """Read a scenario file. Raises `InputError` with all of its errors."""
    return Model(PreparedProblem(load_scenario(os.fspath(path))), preset, {})


class Model:
    """A scenario with values for its parameters, as `load` gives it. It never changes."""

    def __init__(self, problem: PreparedProblem, preset: str | None, settings: Settings) -> None:
        self._problem, self._preset, self._settings = problem, preset, settings
        self._scenario = problem.system.scenario
        self._formulas = chosen_parameters(self._scenario, preset, settings)
        self._values = parameter_values(self._scenario, self._formulas)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._problem, self._preset, self._settings)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}>"

    @property
    def name(self) -> str:
        return self._scenario.name

    @property
    def parameters(self) -> dict[str, Any]:
        """Every value in force, derived ones included: a number, or an array for one with indices."""
        return {
            name: value.copy() if np.ndim(value) else float(value) for name, value in self._stored.items()
        }

    @cached_property
    def _stored(self) -> dict[str, Array]:
        """For results, which may share a large matrix with the model since they cannot change it."""
        return {name: np.broadcast_to(value, np.shape(value)) for name, value in self._values.items()}

    def with_parameters(
        self, values: Mapping[str, ArrayLike] | None = None, /, **named: ArrayLike
    ) -> "Model":
        """A model with other values: numbers, or formulas of other parameters. Derived ones follow.

        A parameter with indices also takes an array of its shape, and `weakness[child]` is one element.
        """
        settings = dict(self._settings)
        for given, value in {**(values or {}), **named}.items():
            if self._scenario.axes_of(name := standard_name(given)) or "[" in name:
                settings.pop(name, None)  # its turn is that of its last value
            settings[name] = _setting(given, value, self._scenario.axes_of(name_and_brackets(name)[0]))
        return Model(self._problem, self._preset, settings)

    def run(self, *, tolerance: float | None = None, progress: Progress | None = None) -> RunResult:
        """Simulate the scenario. `progress` is called now and then with the fraction done.

        The age profiles and the threshold report are computed when they are first read.
        """
        self._check_simulation(tolerance)
        from agesim.analysis.simulation.run import simulate

        def begin(case: "Case") -> "Run":
            add_run(tree, self._scenario, run := simulate(case, tolerance, progress))
            self._warn(tree, run.warnings, stacklevel=5)
            if equilibria_used((*case.system.starts.values(), *case.system.outputs.values())):
                # The run has found them, and a later report would seek them again.
                self._add_threshold(case, tree)
            return run

        tree = self._new_tree("run")
        run = self._compute(begin)
        pending = {"profiles": lambda: add_profiles(tree, self._scenario, run.profiles)}
        if "threshold" not in tree.groups:
            pending["threshold"] = lambda: self._compute(self._add_threshold, tree)
        return RunResult(tree, pending)

    def _add_threshold(self, case: "Case", tree: Group) -> None:
        from agesim.analysis.threshold.summary import threshold_beside_run

        try:
            found = threshold_beside_run(case)
        except AgesimError as error:
            tree.add_group("threshold", reason="; ".join(problem.message for problem in error.problems))
        else:
            self._warn(tree, found.warnings)
            add_threshold(tree, self._scenario, found)

    def r0(
        self, *, critical: str | Iterable[str] = (), sensitivity: bool = False, at_time: float = 0.0
    ) -> ThresholdResult:
        """R0, the growth rate and the equilibria, with formulas in t frozen at `at_time`.

        `critical` names parameters to solve R0 = 1 for; `sensitivity` adds the elasticities of R0.
        """
        names = self._check_critical([critical] if isinstance(critical, str) else critical)
        from agesim.analysis.threshold.summary import threshold

        found, tree = self._compute(threshold, _finite(at_time), names, sensitivity), self._new_tree("r0")
        add_threshold(tree, self._scenario, found)
        return self._result(ThresholdResult, tree, found.warnings)

    def stability(self, *, at_time: float = 0.0) -> "StabilityResult":
        """Every non-negative equilibrium, with its rightmost characteristic roots."""
        from agesim.analysis.stability.verdicts import stability
        from agesim.results.stability import StabilityResult, add_stability

        found, tree = self._compute(stability, _finite(at_time)), self._new_tree("stability")
        add_stability(tree, self._scenario, found)
        return self._result(StabilityResult, tree, found.warnings)

    def lyapunov(
        self,
        *,
        equilibrium: str | None = None,
        starts: int = 0,
        seed: int = 0,
        tolerance: float | None = None,
        progress: Progress | None = None,
    ) -> "LyapunovResult":
        """Whether the scenario's functional ever rises: along its run, and from so many random starts.

        `equilibrium` is `endemic` or `disease_free`; by default the one that R0 predicts.
        """
        kind = self._check_lyapunov(equilibrium, starts, seed, tolerance)
        from agesim.analysis.lyapunov.trials import lyapunov
        from agesim.results.lyapunov import LyapunovResult, add_lyapunov

        found = self._compute(lyapunov, kind, int(starts), int(seed), tolerance, progress or (lambda _: None))
        tree = self._new_tree("lyapunov")
        add_lyapunov(tree, self._scenario, found)
        return self._result(LyapunovResult, tree, found.warnings)

    def bifurcate(
        self,
        parameter: str,
        low: float,
        high: float,
        *,
        at_time: float = 0.0,
        progress: Progress | None = None,
    ) -> "BifurcationResult":
        """The branches of equilibria as one parameter goes from `low` to `high`, and their special points."""
        name = self._check_range(parameter, low, high)
        from agesim.analysis.continuation.bifurcation import bifurcate
        from agesim.results.bifurcation import BifurcationResult, add_bifurcation

        found = self._compute(bifurcate, name, float(low), float(high), _finite(at_time), progress)
        tree = self._new_tree("bifurcate")
        add_bifurcation(tree, self._scenario, found)
        return self._result(BifurcationResult, tree, found.warnings)

    def sweep(
        self,
        grid: Mapping[str, ArrayLike] | None = None,
        *,
        points: Mapping[str, ArrayLike] | StrPath | None = None,
        measures: str | Iterable[str] | None = None,
        trajectories: bool = False,
        tolerance: float | None = None,
        at_time: float = 0.0,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> "SweepResult":
        """Measures at every combination of the values in `grid`, or at each row of `points`.

        An axis is a list of numbers, or text as for --grid. A point that fails is NaN, with a warning.
        """
        from agesim.results.sweep import SweepResult, failure_report, hold_in_memory
        from agesim.sweep.journal import Journal
        from agesim.sweep.request import Workforce, read_request

        workforce, axes = Workforce(jobs, scheduler), list((grid or {}).items())
        names = [measures] if isinstance(measures, str) else measures
        request = read_request(self._scenario, axes, points, names, trajectories, tolerance, at_time)
        self._check_sweep(request)
        plan = self._plan(request, limits.OUTPUT_VALUES)
        with Journal(None) as journal:
            tree, problems = self._sweep(plan, journal, None, workforce, progress)
            hold_in_memory(tree)
        result = self._result(SweepResult, tree, problems)
        if failures := failure_report(result):
            warnings.warn(AgesimWarning(failures), stacklevel=2)
        return result

    def _plan(self, request: "Request", most_values: int) -> "Plan":
        from agesim.sweep.planning import make_plan

        return self._compute(make_plan, self._preset, self._settings, request, most_values)

    def _sweep(
        self,
        plan: "Plan",
        journal: "Journal",
        shard: "Shard | None",
        workforce: "Workforce",
        progress: Progress | None,
    ) -> tuple[Group, list[Problem]]:
        from agesim.results.sweep import add_sweep
        from agesim.sweep.running import complete

        complete(journal, plan, self._problem, shard, workforce, progress)
        tree = new_tree("sweep", self._scenario, self._left_fixed(plan), self._preset, self._settings)
        add_sweep(tree, plan.layout, journal, plan.identity, shard, plan.conditions())
        return tree, [*plan.warnings, *journal.warnings()]

    def _left_fixed(self, plan: "Plan") -> dict[str, Array]:
        """With NaN for the elements that are swept."""
        fixed = {name: value for name, value in self._stored.items() if name not in plan.varying}
        swept = [located(self._scenario, name) for name in plan.layout.points.values]
        fixed |= {name: fixed[name].copy() for name in {name for name, _ in swept} & fixed.keys()}
        for name, offsets in swept:
            if name in fixed:
                fixed[name][offsets] = np.nan
        return fixed

    # The commands call the next five before they load compiled code, so that a refusal comes at once.

    def _check_simulation(self, tolerance: float | None) -> None:
        tightest, loosest = TOLERANCES
        if tolerance is not None and not tightest <= tolerance <= loosest:
            raise InputError(f"the tolerance must be from {tightest:g} to {loosest:g}, but is {tolerance:g}")
        if self._scenario.simulation is None:
            start = Place(self._scenario.source.file, 1, 1, "")
            hint = "Say how long to run, as in `simulation: {end: 100}`."
            raise InputError(Problem("the scenario has no `simulation` block", start, hint))

    def _check_lyapunov(
        self, equilibrium: str | None, starts: int, seed: int, tolerance: float | None
    ) -> EquilibriumKind | None:
        kind = next((kind for kind in KINDS if kind == str(equilibrium).replace("-", "_")), None)
        if equilibrium is not None and kind is None:
            raise InputError(f"the equilibrium must be endemic or disease_free, not {quoted(equilibrium)}")
        wholes = {"number of starts": (starts, limits.RANDOM_STARTS), "seed": (seed, 2**63 - 1)}
        for name, (value, most) in wholes.items():
            if not (isinstance(value, Integral) and 0 <= value <= most):
                raise InputError(f"the {name} must be a whole number from 0 to {most:,}, but is {value}")
        given = self._scenario.lyapunov
        if not given or (kind and kind not in given):
            which = kind.replace("_", "-") if kind else "Lyapunov"
            keys = f"`{kind}:`" if kind else "`endemic:` or `disease_free:`"
            hint = f"Add a block `lyapunov` with {keys} and a formula of the state."
            start = Place(self._scenario.source.file, 1, 1, "")
            raise InputError(Problem(f"the scenario has no {which} functional", start, hint))
        self._check_simulation(tolerance)
        return kind

    def _check_sweep(self, request: "Request") -> None:
        _finite(request.at_time)
        if request.needs_run or request.tolerance is not None:
            self._check_simulation(request.tolerance)

    def _check_critical(self, lists: Iterable[str]) -> list[str]:
        find = partial(find_parameter, self._scenario, option="--critical")
        return list(dict.fromkeys(find(name) for text in lists for name in split_names(text, find)))

    def _check_range(self, parameter: str, low: float, high: float) -> str:
        name = find_parameter(self._scenario, parameter, "--vary")
        if not -math.inf < low < high < math.inf:
            span = f"{low:g} to {high:g}"
            raise InputError(f"the range of {quoted(name)} must be finite and rise, but is {span}")
        return name

    def _compute(
        self, work: "Callable[Concatenate[Case, Others], Found]", *args: Others.args, **kwargs: Others.kwargs
    ) -> Found:
        from agesim.solver.case import Case

        with self._problem.workspace() as workspace:
            return work(Case(self._problem, workspace, self._formulas), *args, **kwargs)

    def _new_tree(self, kind: str) -> Group:
        return new_tree(kind, self._scenario, self._stored, self._preset, self._settings)

    def _result(self, kind: type[Kind], tree: Group, problems: Iterable[Problem]) -> Kind:
        self._warn(tree, problems, stacklevel=4)
        return kind(tree)

    def _warn(self, tree: Group, problems: Iterable[Problem], stacklevel: int = 2) -> None:
        """Warnings are both stored and raised, so that none passes unseen. Each comes once."""
        known = str(tree.attributes.get("warnings", "")).splitlines()
        every = (*self._scenario.warnings, *problems)
        lines = {problem: str(problem).partition("\n")[0] for problem in every}
        fresh = {problem: line for problem, line in lines.items() if line not in known}
        tree.attributes["warnings"] = "\n".join([*known, *fresh.values()])
        for problem in fresh:
            warnings.warn(AgesimWarning(problem), stacklevel=stacklevel)


def _finite(at_time: float) -> float:
    if not math.isfinite(at_time):
        raise InputError(f"the time at which formulas are frozen must be finite, but is {at_time:g}")
    return float(at_time)


def _setting(name: str, given: Any, axes: Axes) -> Setting:
    value = np.asarray(given).item() if getattr(given, "shape", None) == () else given
    if isinstance(value, str | Real):
        return value if isinstance(value, str) else float(value)
    if not axes:
        raise InputError(f"the value of {quoted(name)} must be one number or a formula")
    with contextlib.suppress(TypeError, ValueError):
        if (values := np.asarray(value)).dtype.kind in "biuf":
            return values.astype(float)  # a copy, which the caller cannot change
    raise InputError(f"the value of {quoted(name)} must be a number, a formula or an array of numbers")
