"""Trying the first moment of a run, in which the solver tests the starts."""

from agesim.analysis.simulation.grids import end_time
from agesim.analysis.simulation.run import bindings_for
from agesim.errors import Problem
from agesim.solver.case import Case
from agesim.solver.integrator import Integrator

_MOMENT, _ROUGHLY = 2.0**-20, 1e-5  # the part of the run that is tried, and its tolerance


def try_starts(case: Case) -> tuple[Problem, ...]:
    """Raises what a run would raise as it sets out; else returns its warnings."""
    bindings = bindings_for(case, list(case.system.starts.values()))
    solution = case.system.part(Integrator).solve(case, bindings, _MOMENT * end_time(case), _ROUGHLY)
    return tuple(solution.warnings)
