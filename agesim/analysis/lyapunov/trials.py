"""Tests a scenario's Lyapunov functional along its run, and along runs from random starts."""

import math
from dataclasses import replace

import numpy as np

from agesim.analysis.equilibrium.accuracy import STATE_ERROR
from agesim.analysis.equilibrium.equilibria import uses_time
from agesim.analysis.equilibrium.report import SteadyState
from agesim.analysis.lyapunov.approach import approach
from agesim.analysis.lyapunov.report import COUNTEREXAMPLE_MARK, Counts, Lyapunov, Trial, Verdict
from agesim.analysis.lyapunov.rises import Samples, judge
from agesim.analysis.lyapunov.starts import RandomStarts
from agesim.analysis.simulation.functional import Functional, densities_without_point_masses
from agesim.analysis.simulation.grids import check_size, output_times
from agesim.analysis.simulation.run import Simulation, bindings_for, point_mass_warning
from agesim.analysis.threshold.report import Threshold
from agesim.analysis.threshold.summary import threshold
from agesim.errors import AgesimError, ComputationError, InputError, Problem
from agesim.model.equilibrium import KINDS, write_out
from agesim.numerics.aliases import Array, Progress
from agesim.scenario.checked import KIND_NAMES, EquilibriumKind
from agesim.scenario.document import read_document
from agesim.scenario.findings import Findings
from agesim.solver.case import Case
from agesim.solver.error_estimate import TIGHTER

_EMPTY_SIZE = 0.01  # of the largest peak: the typical size of a compartment that stays empty
_STAYS_SHOWN = 8  # an equilibrium's profile ends after about so many mean stays
_SAME_STATE = 1e-7


def lyapunov(
    case: Case, kind: EquilibriumKind | None, draws: int, seed: int, tolerance: float | None, report: Progress
) -> Lyapunov:
    """Without a kind, the functional of the equilibrium that R0 predicts."""
    case.check()
    time, found = output_times(case), threshold(case)
    kind, warnings = _choose(case, found, kind)
    check_size(draws * len(time), "the runs from random starts", case.system.scenario.lyapunov[kind].place)
    run = Simulation(case, tolerance, lambda fraction: report(0.5 * fraction / (draws + 1)))
    test = _FunctionalTest(case, kind)
    own, samples = test.verdict(run, time)
    trials, counterexample = [], None
    if draws:
        search = _RandomRuns(run, kind, found, time)
        cases = []
        for k in range(draws):
            report((k + 1) / (draws + 1))
            cases.append(search.draw(np.random.default_rng([seed, k])))
            trials.append(search.trial(cases[-1]))
        counterexample = search.counterexample(cases, trials, seed)
        warnings += _failures(trials) + _unreadable(counterexample)
    if problem := test.infinity(samples):
        if not np.isfinite(samples.value).any() and all(trial.failure for trial in trials):
            raise InputError(problem, *_failures(trials))
        warnings.append(problem)
    uncounted = densities_without_point_masses(test.formula, run.solution)
    warnings += [point_mass_warning(name, test.place) for name in uncounted]
    notes = ["For the equilibrium, formulas in t are frozen at t = 0."] if uses_time(case) else []
    notes += [found.endemic_choice] if found.endemic_choice else []
    if run.trusted_until is not None:
        notes.append(f"The run is judged up to t = {run.trusted_until:.6g} only.")
    warnings += [*run.warnings, *found.warnings]
    return Lyapunov(kind, found.r0, time, own, trials, seed, counterexample, notes, warnings)


def _choose(
    case: Case, found: Threshold, asked: EquilibriumKind | None
) -> tuple[EquilibriumKind, list[Problem]]:
    given = case.system.scenario.lyapunov
    predicted: EquilibriumKind = "endemic" if found.r0 > 1 else "disease_free"
    kind = asked or (predicted if predicted in given else next(iter(given)))
    missing = f"R0 is {found.r0:.6g}, but the scenario has no {KIND_NAMES[predicted]} functional"
    add = f"Add `{predicted}:` under `lyapunov`."
    if kind == "endemic" and found.endemic is None:
        message = f"no endemic equilibrium was found at these parameters (R0 is {found.r0:.6g})"
        if predicted not in given:
            message += ", and the scenario has no disease-free functional"
        raise InputError(Problem(message, given[kind].place, None if predicted in given else add))
    if kind == predicted or asked:
        return kind, []
    return kind, [Problem(f"{missing}; the {KIND_NAMES[kind]} one is tested", given[kind].place, add)]


def _failures(trials: list[Trial]) -> list[Problem]:
    failed = [f"start {k}: {trial.failure}" for k, trial in enumerate(trials, 1) if trial.failure]
    if not failed:
        return []
    return [Problem(f"{len(failed)} of {len(trials)} random starts failed; {failed[0]}")]


def _unreadable(counterexample: str | None) -> list[Problem]:
    """The start of very many groups passes the limits on a scenario's text."""
    try:
        if counterexample:
            read_document("the counterexample", counterexample, Findings())
    except InputError as error:
        return [Problem(f"agesim cannot read the counterexample back: {error.problems[0].message}")]
    return []


class _FunctionalTest:
    """One functional at one equilibrium, for any runs that share them."""

    def __init__(self, case: Case, kind: EquilibriumKind) -> None:
        system, given = case.system, case.system.scenario.lyapunov[kind]
        self.formula, self.place = write_out(given.node, system.aged), given.place
        bindings = bindings_for(case, [self.formula, *system.starts.values()])
        self._functional = Functional(case, self.formula, bindings)
        steady = [(symbol, value) for symbol, value in bindings.values.items() if symbol.label[0] in KINDS]
        self._shifted = {name: x * (1 + STATE_ERROR * math.cos(k)) for k, (name, x) in enumerate(steady)}

    def verdict(self, run: Simulation, time: Array) -> tuple[Verdict, Samples]:
        solution = run.solution
        looser = run.case.problem.solve(solution.bindings, run.end, TIGHTER * solution.tolerance)
        try:
            fine, coarse = self._functional.along(solution), self._functional.along(looser)
            coarse.densities.bindings.values.update(self._shifted)
            until = run.end if run.trusted_until is None else run.trusted_until
            verdict, samples = judge(fine, coarse, time, until)
        except ComputationError as error:
            raise ComputationError(*(replace(item, place=self.place) for item in error.problems)) from None
        if (undefined := ~(samples.value > -np.inf)).any():
            message = f"this functional is not a number at t = {samples.time[undefined][0]:.6g}"
            hint = "Look for 0/0 or the logarithm of zero, as with a count that is zero at this equilibrium."
            raise ComputationError(Problem(message, self.place, hint))
        return verdict, samples

    def infinity(self, samples: Samples) -> Problem | None:
        times = samples.time[samples.value == np.inf]
        if not len(times):
            return None
        span = "at t = {0:.6g}" if len(times) == 1 else "from t = {0:.6g} to {1:.6g}"
        when = "all along the run" if len(times) == len(samples.time) else span.format(times[0], times[-1])
        hint = (
            "Its logarithms need positive counts, and densities that are positive at every age: "
            "start with a `history`, or an `initial_density` such as exp(-a / 10)."
        )
        return Problem(f"this functional is infinite {when}", self.place, hint)


class _RandomRuns:
    """Runs from random starts."""

    def __init__(self, run: Simulation, kind: EquilibriumKind, found: Threshold, time: Array) -> None:
        self.kind, self.time, self.tolerance = kind, time, run.tolerance
        self.starts, self.state = RandomStarts(run.case, run.tolerance), _state(found, kind)
        self.sizes = _typical_sizes(run, self.state.counts)
        self.stays = {name: ages[-1] / _STAYS_SHOWN or 1.0 for name, ages in self.state.ages.items()}
        self.kept: Counts | None = None
        self.shared: _FunctionalTest | None = None
        probe = self.draw(np.random.default_rng(0))
        if not _same(threshold(probe).disease_free, found.disease_free):
            # The equilibria depend on the start, as in a closed population, whose total is then kept.
            start = _start_of(run)
            self.kept = start if any(map(np.any, start.values())) else None
        else:
            self.shared = _FunctionalTest(probe, kind)

    def draw(self, random: np.random.Generator) -> Case:
        return self.starts.draw(random, self.sizes, self.stays, self.kept)

    def trial(self, case: Case) -> Trial:
        try:
            run = Simulation(case, self.tolerance)
            test, state = self.shared or _FunctionalTest(case, self.kind), self.state
            state = state if self.shared else _state(threshold(case), self.kind)
            verdict, samples = test.verdict(run, self.time)
            if not np.isfinite(samples.value).any():
                raise ComputationError("the functional is infinite all along the run")
        except AgesimError as error:
            nothing = np.full(len(self.time), np.nan)
            unknown = {name: size * math.nan for name, size in self.sizes.items()}
            return Trial(nothing, nothing, state=unknown, failure=error.problems[0].message)
        return Trial(
            **vars(verdict), state=_start_of(run), **approach(run, self._target(run, state))._asdict()
        )

    def _target(self, run: Simulation, state: SteadyState) -> Counts:
        """Where each start has its own disease-free state, any will do: the infection must die out."""
        if self.shared or self.kind == "endemic":
            return state.counts
        compartments = run.system.scenario.compartments
        return {name: np.zeros_like(x) for name, x in state.counts.items() if compartments[name].infected}

    def counterexample(self, cases: list[Case], trials: list[Trial], seed: int) -> str | None:
        """The start with the largest rise, or else the one that stays farthest from the equilibrium."""
        bad = [k for k, item in enumerate(trials) if not item.failure and (item.rise or not item.approaches)]
        if not bad:
            return None
        k = max(bad, key=lambda k: (trials[k].rise, trials[k].distance))
        trial, name = trials[k], KIND_NAMES[self.kind]
        finding = f"By t = {trial.followed_to:.6g} the run has not approached the {name} equilibrium."
        if trial.rise:
            span = f"from t = {trial.rise_from:.6g} to {trial.rise_to:.6g}"
            finding = f"The {name} functional rises by {trial.rise:.6g} {span}."
        head = f"{COUNTEREXAMPLE_MARK}: start {k + 1} of seed {seed}.\n# {finding}\n\n"
        return head + self.starts.text(cases[k])


def _start_of(run: Simulation) -> Counts:
    return {name: run.at(name, np.zeros(1))[0] for name in run.system.scenario.compartments}


def _typical_sizes(run: Simulation, steady: Counts) -> Counts:
    """Those at the equilibrium, or else the peaks of the run."""
    peaks = {name: run.at(name, run.solution.step_times).max(axis=0) for name in steady}
    least = _EMPTY_SIZE * max(map(np.max, peaks.values())) or 1.0
    return {
        name: np.where((count > 0) & (count < math.inf), count, np.where(peaks[name], peaks[name], least))
        for name, count in steady.items()
    }


def _state(found: Threshold, kind: EquilibriumKind) -> SteadyState:
    state = found.endemic if kind == "endemic" else found.disease_free
    if state is None:
        raise InputError("from this start no endemic equilibrium was found")
    return state


def _same(first: SteadyState, second: SteadyState) -> bool:
    return all(np.allclose(x, second.counts[name], _SAME_STATE, 0) for name, x in first.counts.items())
