"""Exit rates and weights that depend on age and on time or the state at once."""

import numpy as np
import pytest
from scipy.special import ndtr

from agesim.analysis.simulation.run import Simulation
from agesim.solver.demand import EVERYTHING
from agesim.solver.integrator import Integrator
from tests.solver.support import assert_close, case_of, integrate, ode, run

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


def test_treatment_that_saturates_in_85_towns_agrees_with_the_chain_of_odes():
    found = run("""
        groups: {town: 85}
        compartments:
          S[town]: {initial: 1}
          i[town]: {aged: true, initial: town / 1000}
        flows:
          - {from: "S[town]", to: "i[town]", rate: "0.5 * i[town] + 0.001 * sum(i[town'], town')"}
          - {from: "i[town]", after: {distribution: gamma, shape: 2, rate: 0.4}}
          - {from: "i[town]", rate: "0.2 / (1 + 10 * i[town])"}
        simulation: {end: 20, every: 5, profiles: {every: 20, age_step: 5, max_age: 10}}
    """)

    def change(t, y, _):
        s, early, late = y.reshape(3, 85)
        ill = early + late
        infections, exit_rate = s * (0.5 * ill + 0.001 * ill.sum()), 0.4 + 0.2 / (1 + 10 * ill)
        return np.concatenate([-infections, infections - exit_rate * early, 0.4 * early - exit_rate * late])

    start = np.concatenate([np.ones(85), np.arange(1, 86) / 1000, np.zeros(85)])
    s, early, late = ode(change, start, found.time).reshape(3, 85, -1)
    assert_close([found.counts["S"].T, found.counts["i"].T], [s, early + late])


SEASON = "0.2 * (1 + sin(t))"


def season_between(first, last):
    return 0.2 * (last - first + np.cos(first) - np.cos(last))


@pytest.mark.parametrize(
    ("stay", "staying"),
    [
        ("distribution: weibull, shape: 0.5, scale: 4", lambda a: np.exp(-np.sqrt(a / 4))),
        ("distribution: uniform, low: 1, high: 3", lambda a: np.clip((3 - a) / 2, 0, 1)),
    ],
)
def test_a_hazard_with_a_pole_beside_a_season(stay, staying):
    found = run(f"""
        compartments: {{x: {{aged: true, initial_density: a < 3}}}}
        flows: [{{to: x, flux: 1}}, {{name: out, from: x, after: {{{stay}}}}}, {{from: x, rate: {SEASON}}}]
        simulation: {{end: 4, every: 2}}
    """)
    for t, count in zip(found.time, found.counts["x"], strict=True):
        born = integrate(lambda a, t=t: staying(a) * np.exp(-season_between(t - a, t)), 0, t, [1, 3])
        first = integrate(lambda a, t=t: staying(a + t) / staying(a), 0, 3, [1, 3 - t])
        assert_close(count, born + first * np.exp(-season_between(0, t)))


def test_few_old_cohorts_may_be_most_of_an_integral():
    found = run(f"""
        compartments: {{x: {{aged: true, initial: 0}}}}
        flows: [{{to: x, flux: 1}}, {{from: x, rate: 1}}, {{from: x, rate: {SEASON}}}]
        outputs: {{grown: integral(exp(1.15 * a) * x(a)), oldest: integral((a > 60) * x(a))}}
        simulation: {{end: 100, every: 100}}
    """)

    def left(a):
        return np.exp(-a - season_between(100 - a, 100))

    assert_close(found.outputs["grown"][-1], integrate(lambda a: np.exp(1.15 * a) * left(a), 0, 100))
    assert_close(found.outputs["oldest"][-1], integrate(left, 60, 100))


def test_isolation_within_minutes_from_the_second_day():
    found = run("""
        compartments: {x: {aged: true, history: 1}, Q: {}}
        flows: [{to: x, flux: 1}, {from: x, after: 5}, {from: x, to: Q, rate: 1e4 * (a > 1) * (t > 2)}]
        simulation: {end: 6, every: 3}
    """)
    assert_close(found.counts["x"], [5, 1.0001, 1.0001])


def test_the_onset_of_a_lognormal_stay_takes_few_steps_and_keeps_its_digits():
    found = Simulation(
        case_of("""
        compartments: {e: {aged: true, initial: 1}, i: {aged: true}, gone: {}}
        flows:
          - {from: e, to: i, after: {distribution: lognormal, meanlog: 1.5, sdlog: 0.3}}
          - {from: i, to: gone, rate: 0.3 * (a > 2) * (t > 4)}
        simulation: {end: 10, every: 0.5}
    """)
    )
    with np.errstate(divide="ignore"):
        assert_close(found.series("i") + found.series("gone"), ndtr((np.log(found.time) - 1.5) / 0.3))
    assert found.solution.steps < 200


def test_ten_times_the_horizon_costs_at_most_fifteen_times_the_legs():
    case = case_of("""
        compartments: {I: {initial: 0.1}, r: {aged: true}}
        flows:
          - {to: r, flux: 1 + sin(t) / 2}
          - {from: r, after: {distribution: gamma, shape: 3, scale: 0.5}}
          - {from: r, to: I, rate: (0.1 + I / (1 + I)) * (1 - exp(-a))}
          - {from: I, rate: 1}
        simulation: {end: 50}
    """)
    integrator, legs = Integrator(case.problem.equations), []
    for end in (50, 500):
        integrator.solve(case.bindings, end, 1e-6, None, EVERYTHING, None)
        legs.append(integrator.clocks[0].state.legs)
    assert legs[1] < 15 * legs[0]


def test_isolation_from_the_second_day_holds_the_cases_at_a_cap_and_lets_go():
    found = run("""
        compartments: {S: {initial: 1e5}, i: {aged: true, initial: 10}, gone: {}}
        flows:
          - {from: S, to: i, rate: 0.5 * i / 1e5}
          - {from: i, to: gone, after: {distribution: gamma, shape: 3, scale: 2}}
          - {from: i, to: gone, rate: 0.9 * (i > 3000) * (a > 1)}
        simulation: {end: 120, every: 1}
    """)
    assert_close(found.counts["i"][25:85], 3000)
    assert found.counts["i"][-1] < 2000
    assert_close(sum(found.counts.values()), 100_010)


def test_a_rate_may_turn_negative_behind_a_pole_that_nobody_reaches():
    found = run("""
        compartments: {x: {aged: true, initial: 1}}
        flows: [{to: x, flux: 1}, {from: x, rate: 100 / (10 - a)}, {from: x, rate: 0.1 * (t < 1)}]
        simulation: {end: 30, every: 15}
    """)
    assert_close(found.counts["x"][1:], 10 / 101)
