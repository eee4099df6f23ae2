"""R0, the growth rate and the endemic state on a shared clock, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq, fsolve

from tests.clock.references import integrated, loaded

SIR = """
    parameters: {beta: 0.5, gamma: 2, p: 0.4, L: 20}
    compartments:
      S: {clock: life}
      I: {clock: life, infected: true}
      R: {clock: life}
    flows:
      - {to: S, flux: 1}
      - {name: young, from: S, to: I, rate: beta * I * (a < 5)}
      - {name: old, from: S, to: I, rate: beta * I * (a >= 5)}
      - {from: I, to: R, rate: gamma}
      - {from: S, to: R, at_age: 1, fraction: p}
      - {from: [S, I, R], after: L}
"""


def time_ill(age, gamma=2):
    return -np.expm1(-gamma * (20 - age)) / gamma


def reproduction(low=0, high=20, gamma=2, p=0.4):
    return 0.5 * integrated(lambda a: (1 - p * (a > 1)) * time_ill(a, gamma), low, high, [1])


def test_r0_with_its_pathways_critical_values_and_elasticities(tmp_path):
    found, r0 = loaded(tmp_path, SIR).r0(critical=["p", "beta"], sensitivity=True), reproduction()
    assert found.r0 == pytest.approx(r0, rel=1e-9)
    assert found.pathways == pytest.approx(
        {"young": reproduction(0, 5), "old": reproduction(5, 20)}, rel=1e-9
    )
    assert found.growth_rate == pytest.approx(
        brentq(lambda r: reproduction(gamma=2 + r) - 1, 0, 20), rel=1e-9
    )
    critical = {"p": brentq(lambda p: reproduction(p=p) - 1, 0, 1), "beta": 0.5 / r0}
    assert found.critical == pytest.approx(critical, rel=1e-8)
    slopes = {
        "beta": 1,
        "p": (r0 - reproduction(p=0)) / r0,
        "gamma": 2 * (reproduction(gamma=2 + 1e-5) - reproduction(gamma=2 - 1e-5)) / 2e-5 / r0,
        "L": 20 * 0.5 * integrated(lambda a: (1 - 0.4 * (a > 1)) * np.exp(-2 * (20 - a)), 0, 20, [1]) / r0,
    }
    assert found.elasticities == pytest.approx(slopes, rel=1e-6)


def test_the_endemic_state_and_the_mean_age_at_infection(tmp_path):
    def over_cases(weight, force):
        return integrated(lambda a: weight(a) * force * (1 - 0.4 * (a > 1)) * np.exp(-force * a), 0, 20, [1])

    force = brentq(lambda x: 0.5 * over_cases(time_ill, x) - x, 0.01, 5)
    report = loaded(tmp_path, SIR).r0().report()
    assert report["endemic"]["I"] == pytest.approx(force / 0.5, rel=1e-9)
    mean = over_cases(lambda a: a, force) / over_cases(np.ones_like, force)
    assert report["mean_age_at_infection"] == pytest.approx(mean, rel=1e-9)


def test_a_band_matrix_has_its_rows_for_those_at_risk(tmp_path):
    (tmp_path / "contacts.csv").write_text("age,0-4,5+\n0-4,2,0.1\n5+,0.6,0.3\n")
    text = (
        SIR.replace("beta * I", "beta * met(a)")
        + """
    definitions:
      C(a, b): {table: contacts.csv}
      met(a): integral(C(a, b) * I(b), b)
    """
    )
    found, contacts = loaded(tmp_path, text).r0(), 0.5 * np.array([[2, 0.1], [0.6, 0.3]])

    def generations(young, old):
        """The time spent ill in each band, for a unit force of infection in each."""

        def left(a):
            return (1 - 0.4 * (a > 1)) * np.exp(-young * min(a, 5) - old * max(a - 5, 0))

        early = integrated(lambda a: left(a) * -np.expm1(-2 * (5 - a)) / 2, 0, 5, [1])
        whole = [integrated(lambda a: left(a) * time_ill(a), *ends, [1]) for ends in ((0, 5), (5, 20))]
        return np.array([[early, 0], [whole[0] - early, whole[1]]])

    assert found.r0 == pytest.approx(max(np.linalg.eigvals(contacts @ generations(0, 0))), rel=1e-9)
    forces = fsolve(lambda x: contacts @ generations(*x) @ x / x - 1, [0.3, 0.1], xtol=1e-12)
    assert found.endemic["I"] == pytest.approx(sum(generations(*forces) @ forces), rel=1e-9)


def test_the_ill_keep_their_age_of_infection_as_they_travel(tmp_path):
    text = """
        groups: {town: [x, y]}
        parameters: {"beta[town]": [3, 0.5]}
        compartments: {"S[town]": {initial: 1}, "i[town]": {aged: true, infected: true}}
        flows:
          - {from: S, to: i, rate: beta * integral(exp(-a) * i(a))}
          - {from: "i[town]", to: "i[town']", rate: 0.3}
          - {from: i, after: 2}
    """
    change = np.array([[-1.3, 0.3], [0.3, -1.3]])
    generations = np.diag([3, 0.5]) @ np.linalg.solve(change, expm(2 * change) - np.eye(2))
    assert loaded(tmp_path, text).r0().r0 == pytest.approx(max(np.linalg.eigvals(generations)), rel=1e-9)


def test_infection_at_birth_and_through_a_vector(tmp_path):
    found = loaded(
        tmp_path,
        """
        compartments:
          S: {clock: life}
          I: {clock: life, infected: true}
          W: {infected: true}
        flows:
          - {to: S, flux: 1 - 0.1 * I}
          - {to: I, flux: 0.1 * I}
          - {from: S, to: I, rate: exp(-a) * W}
          - {to: W, flux: 6 * I, new_infection: false}
          - {from: W, rate: 2}
          - {from: I, rate: 0.3}
          - {from: [S, I], rate: 0.2}
    """,
    ).r0()
    assert found.r0 == pytest.approx((0.1 + 3 / 1.2) / 0.5, rel=1e-9)
    assert found.growth_rate == pytest.approx(max(np.roots([1, 2.4, 0.8 - 5])), rel=1e-9)


def test_a_strain_invades_the_endemic_state_of_another_and_both_stay(tmp_path):
    text = """
        compartments:
          S: {clock: life}
          I: {clock: life, infected: true}
          J: {clock: life, infected: true}
          R: {clock: life}
        flows:
          - {to: S, flux: 1}
          - {from: S, to: I, rate: 9 * I}
          - {from: S, to: J, rate: 4 * J}
          - {from: R, to: J, rate: 3 * J}
          - {from: I, to: R, rate: 1}
          - {from: J, rate: 1}
          - {from: [S, I, J, R], rate: 1}
    """
    # Both reproduce themselves: 9 S = 2 and 4 S + 3 R = 2. The balances of S and R give I and J.
    s, r = 2 / 9, 10 / 27
    i, j = np.linalg.solve([[9, 4], [1, -3 * r]], [1 / s - 1, r])
    found = loaded(tmp_path, text).r0()
    assert found.report()["endemic"] == pytest.approx({"S": s, "I": i, "J": j, "R": r}, rel=1e-8)
    assert not found.warnings
