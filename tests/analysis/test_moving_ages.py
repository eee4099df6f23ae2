"""A rate that jumps at an age which the state moves."""

import math

import pytest
from scipy.optimize import brentq

from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold
from agesim.errors import InputError
from tests.solver.support import case_of, run

# The more are ill, the later each is isolated.
SCENARIO = """
    compartments: {S: {initial: 0.9}, i: {aged: true, infected: true, initial_density: 0.1 * exp(-a)}}
    flows:
      - {from: S, to: i, rate: i}
      - {from: i, to: S, rate: 2 * (a > 1 + i)}
    simulation: {end: 60}
"""


def test_the_equilibrium_is_that_of_the_closed_form_and_of_a_run():
    wanted = brentq(lambda i: (1 - i) * (1.5 + i) - 1, 0, 1, xtol=1e-15)
    found = threshold(case_of(SCENARIO))
    assert math.isclose(found.r0, 0.9 * 1.5, rel_tol=1e-9)
    assert math.isclose(found.endemic.counts["i"], wanted, rel_tol=1e-9)
    assert math.isclose(run(SCENARIO).counts["i"][-1], wanted, rel_tol=1e-6)


def test_its_roots_are_refused_rather_than_wrong():
    with pytest.raises(InputError, match="jumps at an age that depends on the state"):
        stability(case_of(SCENARIO))
