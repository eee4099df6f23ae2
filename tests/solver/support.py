"""Running a scenario given as text, and references that share no code with the solver."""

import itertools
import textwrap

import numpy as np
from scipy.integrate import quad, solve_ivp

from agesim.analysis.simulation.run import simulate
from agesim.scenario.checked import Source
from agesim.scenario.load import scenario_from_source
from agesim.scenario.parameters import chosen_parameters
from agesim.solver.case import Case
from agesim.solver.problem import PreparedProblem
from agesim.solver.workspace import Workspace


def case_of(text, tables=None, **settings):
    scenario = scenario_from_source(Source("test.yaml", textwrap.dedent(text), tables or {}))
    return Case(PreparedProblem(scenario), Workspace(), chosen_parameters(scenario, None, settings))


def run(text, tolerance=None, tables=None, **settings):
    found = simulate(case_of(text, tables, **settings), tolerance)
    assert found.trusted_until is None
    return found


def assert_close(got, wanted, rtol=1e-6, atol=1e-250):
    np.testing.assert_allclose(got, wanted, rtol=rtol, atol=atol)


def integrate(function, low, high, points=()):
    edges = [low, *sorted(point for point in points if low < point < high), high]
    return sum(
        quad(function, *pair, epsabs=0, epsrel=1e-11, limit=400)[0] for pair in itertools.pairwise(edges)
    )


def ode(change, start, times, breaks=(), jump=lambda time, state: state):
    """By variable and time. `change` also gets the middle of the current stretch between breaks."""
    edges = [0.0, *sorted(point for point in breaks if 0 < point <= times[-1]), times[-1]]
    values, state = np.empty((len(start), len(times))), np.array(start, float)
    for index, (low, high) in enumerate(itertools.pairwise(edges)):
        state = np.array(jump(low, state) if index else state, float)
        values[:, times >= low] = state[:, None]
        if high > low:
            solved = solve_ivp(
                change,
                (low, high),
                state,
                "DOP853",
                dense_output=True,
                args=((low + high) / 2,),
                rtol=1e-13,
                atol=1e-30,
                first_step=1e-6 * (high - low),
            )
            inside = (times >= low) & (times <= high)
            if inside.any():
                values[:, inside] = solved.sol(times[inside])
            state = solved.y[:, -1]
    return values
