"""A scenario prepared for any number of solves. Importing this loads no compiled code."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from agesim.errors import AgesimError
from agesim.model.renewal import build_system
from agesim.numerics.aliases import Progress
from agesim.scenario.checked import Scenario, Source
from agesim.scenario.load import scenario_from_source
from agesim.solver.demand import EVERYTHING, Demand
from agesim.solver.workspace import Workspace

if TYPE_CHECKING:
    from agesim.numerics.routine import Bindings
    from agesim.solver.assembly import StepEquations
    from agesim.solver.solution import Solution


class PreparedProblem:
    """It holds for all values of the parameters and never changes, so threads may share it."""

    def __init__(self, scenario: Scenario) -> None:
        self.system = build_system(scenario)
        self._idle: list[Workspace] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return problem_from_source, (self.system.scenario.source,)

    def has_clocks(self, in_runs: bool) -> bool:
        """Varying exit rates need one only in a run."""
        return bool(self.system.clocks) if in_runs else len(self.system.off_clock) < len(self.system.aged)

    @cached_property
    def equations(self) -> "StepEquations":
        from agesim.solver.assembly import StepEquations

        return StepEquations(self.system)

    @contextlib.contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """Lends the one last given back. An interruption may leave it half changed, so then it is dropped."""
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = Workspace()
        try:
            yield workspace
        except AgesimError:
            self._idle.append(workspace)
            raise
        self._idle.append(workspace)

    def solve(
        self,
        parameters: "Bindings",
        end: float,
        tolerance: float,
        progress: Progress | None = None,
        demand: Demand = EVERYTHING,
        looser: "Solution | None" = None,
    ) -> "Solution":
        """It can be read at any times up to `end`. `tolerance` bounds each step's error.

        The parameters include any equilibria that the starts use. A `looser` solve gives first guesses.
        """
        from agesim.solver.integrator import Integrator

        with self.workspace() as workspace:
            return workspace.part(Integrator, self.equations).solve(
                parameters, end, tolerance, progress, demand, looser
            )


def problem_from_source(source: Source) -> PreparedProblem:
    return PreparedProblem(scenario_from_source(source))
