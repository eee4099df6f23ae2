"""What must hold of any run on a shared clock, and rates of each kind against independent answers."""

import numpy as np
import pytest
from scipy.special import gammainc

from agesim.scenario.checked import count
from tests.clock.references import assert_follows, gauss_nodes, integrated, loaded, solved
from tests.solver.support import case_of

SEASONAL = """
    definitions:
      beta: 3 * (1 + 0.3 * cos(2 * t)) * where(2 <= t < 3.5, 0.4, 1)
    compartments:
      S: {clock: life, initial_density: 0.9 * exp(-a)}
      I: {clock: life, infected: true, initial_density: 0.1 * (1 < a < 2)}
      R: {clock: life}
    flows:
      - {to: S, flux: 0.2}
      - {name: cases, from: S, to: I, rate: beta * I}
      - {from: I, to: R, rate: 1}
      - {from: R, to: S, rate: 0.3}
      - {from: [S, I, R], rate: 0.2}
    simulation: {end: 8, every: 0.25}
"""


def assert_as_if_aged(folder, text):
    aged = loaded(folder, text.replace("KIND", "aged: true")).run(tolerance=1e-9)
    assert_follows(loaded(folder, text.replace("KIND", "clock: life")).run(), **aged.trajectory)


def seasonal_ode(times):
    def change(t, y):
        s, i, r, _ = y
        cases = 3 * (1 + 0.3 * np.cos(2 * t)) * (0.4 if 2 <= t < 3.5 else 1) * s * i
        return [0.2 - cases + 0.3 * r - 0.2 * s, cases - 1.2 * i, i - 0.5 * r, cases]

    return dict(
        zip(["S", "I", "R", "cases_total"], solved(change, [0.9, 0.1, 0, 0], times, [2, 3.5]), strict=True)
    )


def test_rates_that_ignore_age_give_the_ode(tmp_path):
    run = loaded(tmp_path, SEASONAL).run()
    assert_follows(run, **seasonal_ode(run.time))


def test_the_sum_over_a_clock_follows_plain_demography(tmp_path):
    run = loaded(
        tmp_path,
        """
        definitions: {N(a): S(a) + I(a) + R(a)}
        compartments:
          S: {clock: life, initial_density: 0.9 * (a < 4)}
          I: {clock: life, infected: true, initial_density: 0.1 * (a < 4)}
          R: {clock: life}
        flows:
          - {to: S, flux: 1 + 0.5 * sin(t)}
          - {from: S, to: I, rate: "integral(3 * exp(-(a - b)^2) * I(b) / N(b), b)"}
          - {from: I, to: R, rate: 1 + a / 4}
          - {from: S, to: R, at_age: 1, fraction: 0.3}
          - {from: [S, I, R], rate: 0.1 * a}
          - {from: [S, I, R], after: 4}
        outputs: {all: S + I + R, ages: integral(a * N(a)), aged_two: N(2.1), squares: integral(N(a)^2)}
        simulation: {end: 6, every: 0.5}
    """,
    ).run()

    def density(t, a):
        if a < t:
            return (1 + 0.5 * np.sin(t - a)) * np.exp(-0.05 * a**2)
        return np.exp(-0.05 * (a**2 - (a - t) ** 2))

    assert_follows(
        run,
        all=lambda t: integrated(lambda a: density(t, a), 0, 4, [t]),
        ages=lambda t: integrated(lambda a: a * density(t, a), 0, 4, [t]),
        aged_two=lambda t: density(t, 2.1),
        squares=lambda t: integrated(lambda a: density(t, a) ** 2, 0, 4, [t]),
    )


def test_a_run_started_at_the_endemic_state_stays_there(tmp_path):
    model = loaded(
        tmp_path,
        """
        compartments:
          M: {clock: life, initial_density: endemic(M(a))}
          S: {clock: life, initial_density: endemic(S(a))}
          I: {clock: life, infected: true, initial_density: endemic(I(a))}
        flows:
          - {to: M, flux: 1}
          - {from: M, to: S, after: 0.5}
          - {from: S, to: I, rate: "integral(2 / (1 + (a - b)^2) * I(b), b)"}
          - {from: I, to: S, rate: 1.5}
          - {from: S, at_age: 1, fraction: 0.2}
          - {from: [S, I], after: 4}
        simulation: {end: 6, every: 0.5}
    """,
    )
    endemic = model.r0().endemic
    assert endemic["I"] > 0.1
    assert_follows(model.run(), **endemic)


def test_a_clock_without_moves_equals_its_aged_form(tmp_path):
    text = """
        compartments:
          S: {initial: 0.9}
          i: {KIND, infected: true, initial: 0.1}
          v: {KIND, initial_density: exp(-a) * (a < 2)}
        flows:
          - {to: S, flux: 0.1}
          - {from: S, to: i, rate: integral(2 * a * exp(-a / 2) * i(a))}
          - {from: i, to: S, after: {distribution: gamma, shape: 3, scale: 0.5}}
          - {from: S, to: v, rate: 0.2}
          - {from: v, to: S, after: 2}
          - {from: [i, v], rate: 0.1 * a}
        simulation: {end: 8, every: 0.25}
    """
    assert_as_if_aged(tmp_path, text)


def test_births_from_densities_grow_at_lotkas_rate(tmp_path):
    run = loaded(
        tmp_path,
        """
        parameters: {r: 0.3, fertility: 0.5 / (exp(-0.5) - exp(-1.5))}
        compartments:
          S: {clock: life, initial_density: 0.9 * exp(-(r + 0.2) * a)}
          I: {clock: life, initial_density: 0.1 * exp(-(r + 0.2) * a)}
        flows:
          - {to: S, flux: "integral(fertility * (S(a) + I(a)), a, 1, 3)"}
          - {from: S, to: I, rate: 2 * I / (S + I)}
          - {from: I, to: S, rate: 0.5}
          - {from: [S, I], rate: 0.2}
        simulation: {end: 10, every: 0.5}
    """,
    ).run()
    everybody, share = 2 * np.exp(0.3 * run.time), 0.5 / (1 + 4 * np.exp(-run.time))
    assert_follows(run, S=everybody * (1 - share), I=everybody * share)


def test_infection_within_each_cohort_is_logistic(tmp_path):
    run = loaded(
        tmp_path,
        """
        compartments:
          S: {clock: life, initial_density: 0.8 * (a < 3)}
          I: {clock: life, initial_density: 0.2 * (a < 3)}
        flows:
          - {to: {S: 0.99, I: 0.01}, flux: 1}
          - {from: S, to: I, rate: 2 * a * I(a) / (S(a) + I(a))}
          - {from: [S, I], after: 3}
        simulation: {end: 4, every: 0.25}
    """,
    ).run()

    def ill(t, a):
        return 1 / (1 + (99 * np.exp(-(a**2)) if a < t else 4 * np.exp((a - t) ** 2 - a**2)))

    assert_follows(run, I=lambda t: integrated(lambda a: ill(t, a), 0, 3, [t]))


def test_a_kernel_in_two_ages_and_two_groups(tmp_path):
    run = loaded(
        tmp_path,
        """
        groups: {sex: [f, m]}
        parameters:
          mixing[sex, sex']: [[0.2, 2], [1, 0.1]]
          gap[sex]: [0.5, -0.5]
          seed[sex]: [0.1, 0]
        compartments:
          S[sex]: {clock: life, initial_density: a < 2}
          I[sex]: {clock: life, initial_density: seed * a * (a < 2)}
        flows:
          - {from: S, to: I, rate: "integral(exp(-(a + gap - b)^2) * (mixing @ I(b)), b)"}
          - {from: I, to: S, rate: 0.2 * a}
        simulation: {end: 4, every: 0.5}
    """,
    ).run()
    ages, weights = gauss_nodes(0, 2, 24)
    kernels = np.exp(-((ages[:, None] + np.array([0.5, -0.5])[:, None, None] - ages) ** 2)) * weights
    seeds = np.outer([0.1, 0], ages)

    def change(t, y):
        ill = y.reshape(2, -1)
        force = np.einsum("gab,gh,hb->ga", kernels, [[0.2, 2], [1, 0.1]], ill)
        return (force * (1 + seeds - ill) - 0.2 * (ages + t) * ill).ravel()

    ill = solved(change, seeds.ravel(), run.time).reshape(2, len(ages), -1)
    assert_follows(run, I=np.einsum("gat,a->tg", ill, weights))


def test_the_age_restarts_on_another_clock_and_off_all_clocks(tmp_path):
    run = loaded(
        tmp_path,
        """
        compartments:
          S: {clock: life, initial_density: 2 * exp(-2 * a)}
          V: {clock: life}
          E: {clock: infection}
          I: {clock: infection}
          r: {aged: true}
          P: {}
        flows:
          - {from: S, to: V, rate: 0.3}
          - {from: [S, V], to: E, rate: 0.5 + I}
          - {from: E, to: I, rate: 2}
          - {from: [E, I], to: r, after: {distribution: gamma, shape: 2, scale: 1}}
          - {from: r, to: P, after: {distribution: gamma, shape: 2, scale: 0.5}}
          - {from: P, to: S, rate: 1}
        outputs: {ages: integral(a * (S(a) + V(a)))}
        simulation: {end: 8, every: 0.5}
    """,
    ).run()

    def change(t, y):
        """Each gamma stay is two exponential phases, and the first runs on through E and I."""
        s, v, e1, e2, i1, i2, r1, r2, p, ages = y
        force = 0.5 + i1 + i2
        stages = [force * (s + v) - 3 * e1, e1 - 3 * e2, 2 * e1 - i1, 2 * e2 + i1 - i2]
        after = [e2 + i2 - 2 * r1, 2 * r1 - 2 * r2, 2 * r2 - p]
        return [p - (0.3 + force) * s, 0.3 * s - force * v, *stages, *after, s + v - force * ages]

    s, v, e1, e2, i1, i2, r1, r2, p, ages = solved(change, [1, *[0] * 8, 0.5], run.time)
    assert_follows(run, S=s, V=v, E=e1 + e2, I=i1 + i2, r=r1 + r2, P=p, ages=ages)


def test_a_move_between_groups_keeps_the_age(tmp_path):
    run = loaded(
        tmp_path,
        """
        groups: {place: [home, ward]}
        compartments:
          i[place]: {aged: true, initial: place == "home"}
          R: {}
        flows:
          - {from: "i[home]", to: "i[ward]", rate: 0.4 * a}
          - {from: i, to: R, after: {distribution: gamma, shape: 2.5, scale: 1}}
        simulation: {end: 6, every: 0.5}
    """,
    ).run()
    gone, home = gammainc(2.5, run.time), np.exp(-0.2 * run.time**2)
    assert_follows(run, i=((1 - gone) * [home, 1 - home]).T, R=gone)


def test_switches_that_a_clock_can_follow(tmp_path):
    """One that jumps between fixed ages, one that is smoothed, and a moving one in an output."""
    text = """
        compartments: {S: {KIND}, V: {KIND}}
        flows:
          - {to: S, flux: 1}
          - {from: S, to: V, rate: "(a > where(t < 2, 1, 0.5)) + 1 / (1 + exp(20 * (1 + V / 4 - a)))"}
        outputs: {older: integral(S(a) * (a > t / 2))}
        simulation: {end: 4, every: 0.5}
    """
    assert_as_if_aged(tmp_path, text)


@pytest.mark.parametrize(
    ("stay", "start"),
    [
        ("{distribution: uniform, low: 1, high: 3}", "initial: 1"),
        ("{density: 6 * a * (1 - a), until: 1}", "initial_density: a < 0.9"),
    ],
)
def test_a_stay_whose_hazard_is_infinite_at_its_end(tmp_path, stay, start):
    text = f"""
        compartments: {{i: {{KIND, {start}}}, other: {{KIND}}, R: {{}}}}
        flows:
          - {{to: {{i: 0.5, other: 0.5}}, flux: 1 + 0.2 * R}}
          - {{name: out, from: i, to: R, after: {stay}}}
        simulation: {{end: 5, every: 0.37}}
    """
    assert_as_if_aged(tmp_path, text)


def test_a_rate_that_begins_as_the_cube_of_the_age(tmp_path):
    text = """
        compartments: {S: {clock: life}, V: {clock: life}}
        flows: [{to: S, flux: 1}, {from: S, to: V, rate: a^3}]
        simulation: {end: 4, every: 0.5}
    """
    run = loaded(tmp_path, text).run()
    assert_follows(run, V=lambda t: integrated(lambda a: -np.expm1(-(a**4) / 4), 0, t))


def test_the_error_falls_with_the_ninth_power_of_the_step():
    """On uniform steps, read between the stages. Of those born at the rate 2 + cos(t), S loses 1/4 to V."""
    text = """
        compartments: {S: {clock: life}, V: {clock: life}}
        flows: [{to: S, flux: 2 + cos(t) + 1e-300 * floor(t / %g)}, {from: S, to: V, rate: 0.25}]
        simulation: {end: 96}
    """
    t, errors = np.linspace(0, 96, 4001), []
    exact = 8 * -np.expm1(-t / 4) + (np.cos(t) / 4 + np.sin(t) - np.exp(-t / 4) / 4) * 16 / 17
    for step in (2, 1):
        case = case_of(text % step)  # the floor makes the steps land, and the tolerance never shortens them
        solution = case.problem.solve(case.bindings, 96, 1e-3)
        assert solution.steps == 96 / step
        errors.append(np.abs(solution.values([count("S")], t)[0] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(9, rel=0.05)
