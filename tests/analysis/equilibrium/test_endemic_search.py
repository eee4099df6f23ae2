"""Endemic states that are easy to miss, against closed forms."""

import numpy as np
import pytest
from pytest import approx

from agesim.analysis.continuation.bifurcation import bifurcate
from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold
from agesim.sweep.threshold_measures import threshold_measures
from tests.analysis.models import PLAIN, model

STRAINS = "S: {initial: 1}, I: {infected: true}, J: {infected: true}"
SUPERINFECTION = """to: S, flux: 0.1; from: [S, I, J], rate: 0.1; from: S, to: I, rate: I;
    from: S, to: J, rate: J; from: I, to: J, rate: s * J; from: J, rate: 0.3"""


def counts(report):
    return np.array([list(item.state.values()) for item in report.equilibria])


@pytest.mark.parametrize("births", [0.2, 20, 1e4, 1e8])
def test_an_incidence_that_saturates_in_those_at_risk(births):
    """S/(1 + S) has a pole at S = −1, beyond which the equations have solutions too."""
    flows = "to: S, flux: A; from: [S, I], rate: 0.1; from: S, to: I, flux: 0.4 * S * I / (1 + S)"
    found = threshold(model(f"S: {{}}, {PLAIN}", flows, A=births))
    assert found.endemic.counts == approx({"S": 1 / 3, "I": 10 * births - 1 / 3}, rel=1e-9)
    assert not found.warnings


@pytest.mark.parametrize("aged", ["false", "true"])
def test_a_strain_that_can_live_on_another_alone(aged):
    strains = STRAINS.replace("infected: true", f"infected: true, aged: {aged}")
    report = stability(model(strains, SUPERINFECTION, s=0.5))
    states = [[1, 0, 0], [0.4, 0, 0.15], [1 / 7, 3.6 / 7, 0.6 / 7], [0.1, 0.9, 0]]
    assert counts(report) == approx(np.array(states), rel=1e-10)
    assert [item.stable for item in report.equilibria] == [False, False, True, False]
    assert not report.warnings


def test_the_state_shown_is_one_that_no_strain_can_invade():
    case = model(STRAINS, SUPERINFECTION, s=0.5)
    assert threshold(case).endemic.counts["J"] == approx(0.6 / 7, rel=1e-10)
    values, failures = threshold_measures(case, {"s": np.array([0.1, 0.5, 3])}, ["endemic_J", "stable"])
    assert values["endemic_J"] == approx([0, 0.6 / 7, 0.15], rel=1e-10)
    assert values["stable"].all() and not failures


def test_coinfection_of_strains_that_do_not_interact():
    """Without recovery, each infects the share 1 − 1/R0 of the population."""
    flows = """to: S, flux: 0.1; from: [S, I, J, D], rate: 0.1; from: S, to: I, rate: 0.4 * (I + D);
        from: J, to: D, rate: 0.4 * (I + D); from: S, to: J, rate: 0.2 * (J + D);
        from: I, to: D, rate: 0.2 * (J + D)"""
    report = stability(model(f"{STRAINS}, D: {{infected: true}}", flows))
    both = [0.2, 0.3, 0.05, 0.45]  # S = 0.1 / (0.1 + 0.3 + 0.1), and S + J = 1/4, S + I = 1/2
    states = [[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0.25, 0.75, 0, 0], both]
    assert counts(report) == approx(np.array(states), rel=1e-10)
    assert [item.stable for item in report.equilibria] == [False, False, False, True]
    assert not report.warnings


def test_a_strain_that_needs_another():
    flows = "to: S, flux: 0.1; from: [S, I, J], rate: 0.1; from: S, to: I, rate: I; from: I, to: J, rate: J"
    assert threshold(model(STRAINS, flows)).endemic.counts == approx(
        {"S": 0.5, "I": 0.1, "J": 0.4}, rel=1e-10
    )


@pytest.mark.parametrize(
    ("pool", "loop"),
    [
        ("A: {aged: true}", "from: A, to: A, after: 3"),
        ("A: {}, B: {}", "from: A, to: B, rate: 1; from: B, to: A, rate: 0.3"),
    ],
)
def test_a_loop_that_only_accumulates_is_as_good_as_death(pool, loop):
    flows = "to: S, flux: 1; from: [S, I], rate: 0.1; from: S, to: I, rate: I; from: S, to: A, rate: 0.1"
    free, endemic = stability(model(f"S: {{}}, {PLAIN}, {pool}", f"{flows}; {loop}")).equilibria
    assert [free.state[name] for name in "SIA"] == approx([5, 0, np.inf], rel=1e-10)
    assert [endemic.state[name] for name in "SIA"] == approx([0.1, 9.8, np.inf], rel=1e-10)
    assert endemic.stable
    assert endemic.roots == approx(np.sort(np.roots([1, 10, 0.98]))[::-1], rel=1e-10)


@pytest.mark.parametrize("mutation", [1e-2, 1e-4, 1e-7, 1e-10])
def test_a_rare_mutant_that_could_persist_alone(mutation):
    flows = """to: S, flux: 0.1; from: [S, I, J], rate: 0.1; from: S, to: I, rate: I;
        from: S, to: J, rate: 0.8 * J; from: I, to: J, rate: m"""
    found = threshold(model(STRAINS, flows, m=mutation))
    at_risk = 0.1 + mutation
    ratio = mutation / (0.1 - 0.8 * at_risk)
    infected = (1 - at_risk) / (1 + ratio)
    assert found.endemic.counts == approx(
        {"S": at_risk, "I": infected, "J": ratio * infected}, rel=1e-9, abs=0
    )
    assert found.endemic_count == 2 and not found.warnings


def test_two_strains_with_second_infections():
    """The strains are alike, so each has the force F in the state with both."""
    flows = """to: S, flux: 0.1; from: [S, I, J, R, Q, K, L], rate: 0.1; from: [K, L], rate: 0.4;
        from: S, to: I, rate: I + K; from: I, to: R, rate: 0.4; from: R, to: L, rate: J + L;
        from: S, to: J, rate: J + L; from: J, to: Q, rate: 0.4; from: Q, to: K, rate: I + K"""
    report = stability(
        model(f"{STRAINS}, R: {{}}, Q: {{}}, K: {{infected: true}}, L: {{infected: true}}", flows)
    )
    force = np.roots(
        [2, -0.06, -0.01]
    ).max()  # from 0.5 = S (1 + 0.8 F / (F + 0.1)) and S = 0.1 / (0.1 + 2 F)
    assert counts(report)[:, 0] == approx([1, 0.5, 0.5, 0.1 / (0.1 + 2 * force)], rel=1e-10)
    assert not report.warnings


def test_the_endemic_branch_beside_a_loop_that_accumulates():
    flows = """to: S, flux: 1; from: [S, I], rate: 0.1; from: S, to: I, rate: b * I;
        from: S, to: A, rate: 0.1; from: A, to: A, after: 3"""
    report = bifurcate(model(f"S: {{}}, {PLAIN}, A: {{aged: true}}", flows, b=1), "b", 0.01, 0.1)
    assert [(point.value, point.direction) for point in report.points] == [(approx(0.02), "forward")]
    assert report.branches[1].infected == approx(10 - 0.2 / report.branches[1].values, abs=1e-8)


def test_an_infection_that_spreads_but_finds_no_rest_is_told():
    """The flux takes no heed of how many are left, and empties S."""
    flows = "to: S, flux: 1; from: [S, I], rate: 0.1; from: S, to: I, flux: 0.3 * I"
    found = threshold(model(f"S: {{}}, {PLAIN}", flows))
    assert found.endemic is None
    assert "may be missing" in found.warnings[0].message
