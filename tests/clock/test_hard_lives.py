"""Rates that are singular or all rounding, and lives that never end, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gammaincc

import agesim
from agesim import InputError
from tests.clock.references import assert_follows, integrated, loaded
from tests.fixtures.kinds import CLOCK

MOVE = """
    compartments: {S: {clock: life}, V: {clock: life}}
    flows: [{to: S, flux: 1}, {from: S, to: V, HOW}]
    simulation: {end: 4, every: 1}
"""
SIR = """
    compartments: {S: {clock: life}, I: {clock: life, infected: true}, R: {clock: life}}
    flows:
      - {to: S, flux: 1}
      - {from: S, to: I, rate: "FORCE"}
      - {from: I, to: BACK, rate: 5}
      - {from: [S, I], rate: 0.2}
"""


def sir(folder, force, back="R"):
    return loaded(folder, SIR.replace("FORCE", force).replace("BACK", back))


@pytest.mark.parametrize(
    ("how", "survival"),
    [
        ("rate: 1 + tanh(20 * (a - 2))", lambda a: np.exp(-np.logaddexp(0, 40 * (a - 2)) / 20)),
        ("after: {distribution: gamma, shape: 0.5, scale: 2}", lambda a: gammaincc(0.5, a / 2)),
    ],
)
def test_a_rate_that_begins_as_rounding_or_infinite(tmp_path, how, survival):
    run = loaded(tmp_path, MOVE.replace("HOW", how)).run()
    stayed = np.array([integrated(survival, 0, t, [1e-6, 1e-3, 2]) for t in run.time])
    assert_follows(run, S=stayed, V=run.time - stayed)


def test_a_field_that_is_nearly_zero_is_no_negative_rate(tmp_path):
    run = loaded(
        tmp_path,
        """
        compartments:
          S: {clock: life, initial_density: a < 4}
          I: {clock: life, initial_density: 1 < a < 2}
          J: {clock: life}
        flows: [{from: S, to: J, rate: "integral(exp(-(a - b)^2 / 0.1) * I(b), b)"}]
        simulation: {end: 0.1, every: 0.1, profiles: {every: 0.1}}
    """,
    ).run()

    def force(age):  # both age alike, so a cohort's force never changes
        return integrated(lambda b: np.exp(-((age - b) ** 2) / 0.1), 1, 2)

    assert_follows(run, J=lambda t: integrated(lambda age: -np.expm1(-t * force(age)), 0, 4))


def test_the_recovered_may_pile_up(tmp_path):
    endemic = sir(tmp_path, "3 * I").stability().report()["equilibria"][1]
    force = 3 / 5.2 - 0.2
    expected = max(np.roots([1, force + 0.2, 5.2 * force]), key=np.imag)
    assert endemic["state"]["I"] == pytest.approx(force / 3, rel=1e-9)
    assert complex(*endemic["roots"][0]) == pytest.approx(expected, rel=1e-8)


def test_below_the_threshold_the_search_ends_though_people_go_round(tmp_path):
    found = sir(tmp_path, "0.5 * I", back="S").r0().report()
    assert found["r0"] == pytest.approx(2.5 / 5.2, rel=1e-9)
    assert found["endemic"] is None


def test_a_field_over_ages_without_end_is_refused_at_rest(tmp_path):
    with pytest.raises(InputError, match="some stay in `R` for ever"):
        sir(tmp_path, "integral(exp(-(a - b)^2) * I(b), b)").r0()


def test_a_few_cases_that_multiply_within_their_cohort(tmp_path):
    found = loaded(
        tmp_path,
        """
        compartments: {S: {clock: life}, I: {clock: life, infected: true}, R: {clock: life}}
        flows:
          - {to: S, flux: 1 / 70}
          - {from: S, to: I, rate: 10 * I(a) / (S(a) + I(a) + R(a)) + I}
          - {from: I, to: R, rate: 5}
          - {from: [S, I, R], after: 70}
    """,
    ).r0()

    def excess(number, rate):
        growth = 10 / number - 5 - rate
        return (np.expm1(70 * growth) / growth**2 - 70 / growth) / (70 * number) - 1

    assert found.r0 == pytest.approx(brentq(excess, 1.9, 3, args=(0,), xtol=1e-13), rel=1e-9)
    assert found.growth_rate == pytest.approx(brentq(lambda x: excess(1, x), 4.9, 9, xtol=1e-13), rel=1e-9)


@pytest.mark.parametrize("beta", [3, 1e4])
def test_an_endemic_start_holds_a_density_that_fades_long_before_the_others(beta):
    run = agesim.load(CLOCK).with_parameters(beta=beta, mu=0.01).run()
    assert_follows(run, S=lambda _: 1.01 / beta, I=lambda _: 1 / 1.01 - 0.01 / beta)
