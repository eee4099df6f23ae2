"""Computing one chunk. The result depends on the plan alone, not on which worker does it or when."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from agesim.analysis.simulation.run import Simulation
from agesim.errors import AgesimError, ComputationError, Problem
from agesim.numerics.aliases import Array
from agesim.scenario.parameters import chosen_parameters
from agesim.solver.case import Case
from agesim.solver.compilation import compile_all
from agesim.solver.demand import Seen
from agesim.solver.problem import PreparedProblem, problem_from_source
from agesim.sweep.plan import Chunk, Plan
from agesim.sweep.threshold_measures import threshold_measures


class Computer:
    """Threads may share it."""

    def __init__(self, plan: Plan, problem: PreparedProblem | None = None) -> None:
        self.plan, self.problem = plan, problem or problem_from_source(plan.source)
        self._formulas = chosen_parameters(self.problem.system.scenario, plan.preset, plan.settings)
        self._of_model = {m.name: k for k, m in enumerate(plan.measures) if not m.needs_run}
        self._of_run = {k: m for k, m in enumerate(plan.measures) if m.needs_run}
        self._peaks = dict.fromkeys((m.subject, m.cell) for m in self._of_run.values() if m.kind != "final")

    def compile(self) -> None:
        has_runs = bool(self._of_run or self.plan.layout.series)
        compile_all(self.problem.has_clocks(has_runs), has_runs)

    def chunk(self, number: int) -> Chunk:
        with self.problem.workspace() as workspace:
            return self._chunk(partial(Case, self.problem, workspace, self._formulas), number)

    def _chunk(self, case_at: Callable[[Mapping[str, float]], Case], number: int) -> Chunk:
        started, layout = time.perf_counter(), self.plan.layout
        span, fields = layout.span(number), layout.blank_fields(number)
        points = layout.points.at(np.arange(span.start, span.stop))
        reasons = self._analyse(case_at({}), points, fields) if self._of_model else {}
        warnings: dict[object, Problem] = {}
        if self._of_run or layout.series:
            for k in range(len(span)):
                if k in reasons:
                    continue
                try:
                    point = case_at({name: float(values[k]) for name, values in points.items()})
                    found = self._run(point, fields, k)
                except Exception as error:  # whatever stops one point, the others are kept
                    reasons[k] = _reason(error)
                else:
                    for warning in found:
                        warnings.setdefault(warning.place, warning)
        if reasons:
            for field in fields:
                field[list(reasons)] = np.nan
        return Chunk(number, fields, reasons, tuple(warnings.values()), time.perf_counter() - started)

    def _analyse(self, case: Case, points: Mapping[str, Array], fields: list[Array]) -> dict[int, str]:
        found, faults = threshold_measures(case, points, list(self._of_model), self.plan.at_time)
        for name, column in self._of_model.items():
            fields[column][:] = found[name]
        return {int(k): _reason(error) for k, error in faults.items()}

    def _run(self, case: Case, fields: list[Array], row: int) -> tuple[Problem, ...]:
        seen = Seen.COUNTS if self._peaks or self.plan.layout.series else Seen.END
        run = Simulation(case, self.plan.tolerance, seen=seen)
        if run.trusted_until is not None:
            message = f"the run cannot be trusted to its tolerance after t = {run.trusted_until:g}"
            raise ComputationError(message)
        peaks = {subject: run.peak(*subject) for subject in self._peaks}
        for column, measure in self._of_run.items():
            if measure.kind == "final":
                value = run.final(measure.subject, measure.cell)
            else:
                when, height = peaks[measure.subject, measure.cell]
                value = height if measure.kind == "peak" else when
            fields[column][row] = value
            if math.isnan(value):
                raise ComputationError(f"{measure.name} is not a number (NaN)")
        for column, name in enumerate(self.plan.layout.series, len(self.plan.measures)):
            fields[column][row] = run.series(name)
        return run.warnings


def _reason(error: Exception) -> str:
    if not isinstance(error, AgesimError):
        return " ".join(f"an unexpected {type(error).__name__}: {error}".split())
    return "; ".join(item.headline for item in error.problems)
