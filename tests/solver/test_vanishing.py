"""Counts and rates that reach zero exactly."""

import numpy as np
import pytest
from scipy.stats import lognorm

from agesim.errors import AgesimError
from tests.solver.support import assert_close, run


@pytest.mark.parametrize(
    ("law", "power"),
    [("flux: sqrt(X)", 0.5), ("flux: X^0.2", 0.2), ("flux: X^p", 0.75), ("flux: (8 * X)^(1 / 3) / 2", 1 / 3)],
)
def test_a_flow_that_empties_its_source_in_a_finite_time(law, power):
    found = run(f"""
        parameters: {{p: 0.75}}
        compartments: {{X: {{initial: 1}}, Y: {{}}}}
        flows: [{{from: X, to: Y, {law}}}]
        simulation: {{end: 7, every: 0.35}}
    """)
    left = np.maximum(1 - (1 - power) * found.time, 0) ** (1 / (1 - power))
    assert_close(found.counts["X"], left, atol=1e-15)
    assert_close(found.counts["Y"], 1 - left)


@pytest.mark.parametrize(
    "rate",
    [
        "1 - 0.8 * (t > 1) - 0.2 * (t > 1)",
        "1 - p * (a > 1) - q * (a > 1)",
        "1 - p * (Y > 1 - exp(-1) - 1e-9) - q * (Y > 1 - exp(-1) - 1e-9)",
        "where(t > 1, rest, 1)",
    ],
)
def test_reductions_that_add_up_to_all_leave_a_rate_of_zero(rate):
    found = run(f"""
        parameters: {{p: 0.8, q: 0.2, rest: 1 - p - q}}
        compartments: {{x: {{aged: true, initial: 1}}, Y: {{}}}}
        flows: [{{from: x, to: Y, rate: "{rate}"}}]
        simulation: {{end: 3}}
    """)
    assert_close(found.counts["x"], np.exp(-np.minimum(found.time, 1)))


def test_a_rate_just_beyond_rounding_is_still_negative():
    with pytest.raises(AgesimError, match="negative"):
        run("""
            compartments: {X: {initial: 1}}
            flows: [{from: X, rate: 1 - 0.8 * (t > 1) - 0.2001 * (t > 1)}]
            simulation: {end: 3}
        """)


def test_a_vanishing_outflow_comes_out_of_a_fixed_stay_as_it_went_in():
    found = run("""
        compartments: {e: {aged: true, initial: 1}, r: {aged: true}, S: {}}
        flows:
          - {from: e, to: r, after: {distribution: lognormal, meanlog: 1.5, sdlog: 0.4}}
          - {from: r, to: S, after: 20}
        simulation: {end: 40, every: 0.5}
    """)
    assert_close(found.counts["S"], lognorm(0.4, 20, np.exp(1.5)).cdf(found.time), atol=1e-18)


def test_the_side_of_a_switch_that_is_shut_off_costs_no_digits():
    found = run("""
        compartments: {X: {initial: 1}}
        flows: [{from: X, rate: "min(1, 5 / max(X, 1e-300))"}]
        simulation: {end: 200}
    """)
    assert_close(found.counts["X"], np.exp(-found.time))
