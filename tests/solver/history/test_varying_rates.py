"""Exit rates and weights that depend on age and on time or the state at once."""

import numpy as np
import pytest

from tests.solver.support import assert_close, integrate, ode, run

RATES = {
    "0.2 * (1 + sin(t))": lambda a, t: 0.2 * (1 + np.sin(t)),
    "0.1 * a * exp(-t / 5) + 0.05": lambda a, t: 0.1 * a * np.exp(-t / 5) + 0.05,
    "0.3 * (a > 2) * (1 + cos(t))": lambda a, t: 0.3 * (a > 2) * (1 + np.cos(t)),
    "0.4 * exp(-a * u)": lambda a, t: 0.4 * np.exp(-a * np.exp(-t / 4)),
    "a * u / (1 + a + u + t)": lambda a, t: a * np.exp(-t / 4) / (1 + a + np.exp(-t / 4) + t),
    "0.5 * (a > where(t < 3.3, 2, 1))": lambda a, t: 0.5 * (a > (2 if t < 3.3 else 1)),
    "where(u > exp(-3.3 / 4), 0.1, 0.2 * min(a, 2))": lambda a, t: 0.1 if t < 3.3 else 0.2 * min(a, 2),
    "0.5 * (a > 1 + t / 4)": lambda a, t: 0.5 * (a > 1 + t / 4),
}
MODEL = """
    compartments: {x: {aged: true, %s}, u: {initial: 1}, gone: {}}
    flows:
      - {from: u, to: x, rate: 0.25}
      - {from: x, to: gone, rate: "%s"}
      %s
    simulation: {end: 8, every: 1, profiles: {every: 4, age_step: 1.1, max_age: 9.9}}
"""


def survival(rate, birth, time):
    kinks = [3.3, birth + 1, birth + 2, (birth + 1) / 0.75]
    return np.exp(-integrate(lambda s: rate(s - birth, s), max(birth, 0), time, kinks))


@pytest.mark.parametrize("formula", RATES)
def test_against_quadrature_along_characteristics(formula):
    found, rate = run(MODEL % ("initial_density: exp(-a)", formula, "")), RATES[formula]

    def density(birth, time):
        return (np.exp(birth) if birth < 0 else 0.25 * np.exp(-birth / 4)) * survival(rate, birth, time)

    for time in (2, 8):
        kinks = [0, -1, -2, 1.3, 2.3, 3.3, time - 1, time - 2, 0.75 * time - 1]
        assert_close(found.counts["x"][time], integrate(lambda b, t=time: density(b, t), -30, time, kinks))
    assert_close(sum(found.counts.values()), 2)
    profile = found.profiles["x"]
    assert_close(profile.density[1:], [[density(t - a, t) for a in profile.age] for t in profile.time[1:]])


@pytest.mark.parametrize("formula", RATES)
def test_seeds_and_a_fixed_stay_meet_the_varying_rate(formula):
    found, rate = (
        run(MODEL % ("initial: 1", formula, "- {name: ending, from: x, after: 4.5}")),
        RATES[formula],
    )
    wanted = [
        0.25 * np.exp(-(t - 4.5) / 4) * survival(rate, t - 4.5, t) if t > 4.5 else 0 for t in found.time
    ]
    assert_close(found.flow_rates["ending"], wanted)
    assert_close(sum(found.counts.values()) + found.flow_totals["ending"], 2)
    assert_close(found.profiles["x"].mass[1, 0], survival(rate, 0, 4))


@pytest.mark.parametrize("beta", [0.8, 16, 300])
def test_an_aged_susceptible_pool_is_the_textbook_model(beta):
    found = run(f"""
        compartments: {{s: {{aged: true, history: 0.02}}, I: {{infected: true, initial: 1e-3}}}}
        flows:
          - {{to: s, flux: 0.02}}
          - {{from: s, to: I, rate: {beta} * I}}
          - {{from: [s, I], rate: 0.02}}
          - {{from: I, rate: 0.1}}
        simulation: {{end: 150, every: 1}}
    """)
    wanted = ode(
        lambda t, y, _: [0.02 - (beta * y[1] + 0.02) * y[0], (beta * y[0] - 0.12) * y[1]],
        [1, 1e-3],
        found.time,
    )
    assert_close([found.counts["s"], found.counts["I"]], wanted)


@pytest.mark.parametrize("end", [300, 500, 700])
def test_a_first_step_that_is_far_too_long_is_not_taken(end):
    found = run(f"""
        compartments: {{S: {{initial: 1}}, I: {{infected: true, initial: 0.01}}, r: {{aged: true}}}}
        flows:
          - {{from: S, to: I, rate: 2 * I}}
          - {{from: I, to: r, rate: 1}}
          - {{from: r, to: I, rate: 2 * I * (1 - exp(-a / 10))}}
        simulation: {{end: {end}}}
    """)
    assert_close(sum(found.counts.values()), 1.01)


def test_a_history_is_thinned_by_rates_in_time():
    found = run("""
        compartments: {x: {aged: true, history: 1 + sin(t) / 2}}
        flows: [{to: x, flux: 1 + sin(t) / 2}, {from: x, rate: 0.5 * (1 + sin(t) / 2)}]
        simulation: {end: 10}
    """)
    assert_close(found.counts["x"], 2)
