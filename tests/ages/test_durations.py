"""Every form of `after`, against the distributions of SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from tests.solver.support import assert_close, integrate, run

STAYS = {
    "{distribution: exponential, mean: 3}": stats.expon(scale=3),
    "{distribution: exponential, rate: 40}": stats.expon(scale=1 / 40),
    "{distribution: gamma, shape: 0.3, scale: 9}": stats.gamma(0.3, scale=9),
    "{distribution: gamma, shape: 2.5, rate: 0.7}": stats.gamma(2.5, scale=1 / 0.7),
    "{distribution: gamma, shape: 12, scale: 0.4}": stats.gamma(12, scale=0.4),
    "{distribution: gamma, mean: 5, sd: 0.25}": stats.gamma(400, scale=0.0125),
    "{distribution: weibull, shape: 0.6, scale: 4}": stats.weibull_min(0.6, scale=4),
    "{distribution: weibull, shape: 3.3, scale: 4}": stats.weibull_min(3.3, scale=4),
    "{distribution: lognormal, meanlog: 1.2, sdlog: 0.4}": stats.lognorm(0.4, scale=np.exp(1.2)),
    "{distribution: lognormal, mean: 2, sd: 4}": stats.lognorm(np.log(5) ** 0.5, scale=2 / 5**0.5),
    "{distribution: uniform, low: 2.2, high: 6.7}": stats.uniform(2.2, 4.5),
    "{density: 3 * (a / 7.1)^2 / 7.1, until: 7.1}": stats.beta(3, 1, scale=7.1),
    "{density: 1 / (pi * sqrt(a * (6.3 - a))), until: 6.3}": stats.beta(0.5, 0.5, scale=6.3),
    "{density: (1.1 < a < 4.1) / 3}": stats.uniform(1.1, 3),
    '{density: "gamma_pdf(a, 2, 1.5)"}': stats.gamma(2, scale=1.5),
}
MODEL = """
    compartments:
      x: {aged: true, %s}
      gone: {}
    flows:
      - {name: leaving, from: x, to: gone, after: %s}
      %s
    simulation: {end: 10, every: 0.5, profiles: {every: 2.5, age_step: 0.4, max_age: 12}}
"""


@pytest.mark.parametrize("stay", STAYS)
def test_seeds_leave_by_the_distribution(stay):
    found, law = run(MODEL % ("initial: 2", stay, "")), STAYS[stay]
    assert_close(found.counts["x"], 2 * law.sf(found.time))
    assert_close(found.counts["gone"], 2 * law.cdf(found.time))
    assert_close(found.flow_totals["leaving"], 2 * law.cdf(found.time))
    assert_close(found.profiles["x"].mass[:, 0], 2 * law.sf(found.profiles["x"].time))


@pytest.mark.parametrize("stay", STAYS)
def test_a_steady_inflow_meets_a_competing_exit(stay):
    found, law = run(MODEL % ("", stay, "- {to: x, flux: 3}\n      - {from: x, rate: 0.2}")), STAYS[stay]
    points = [*law.support(), law.median()]
    for time, count in zip(found.time[1::5], found.counts["x"][1::5], strict=True):
        assert_close(count, integrate(lambda a: 3 * law.sf(a) * np.exp(-0.2 * a), 0, time, points))
    profile = found.profiles["x"]
    wanted = 3 * law.sf(profile.age) * np.exp(-0.2 * profile.age) * (profile.age <= profile.time[:, None])
    assert_close(profile.density, wanted)


@pytest.mark.parametrize("stay", STAYS)
def test_an_initial_density_is_carried_by_conditional_survival(stay):
    found, law = run(MODEL % ("initial_density: exp(-a) * (a < 5.9)", stay, "")), STAYS[stay]
    oldest = min(law.support()[1], 5.9)
    for time, count in zip(found.time[1::4], found.counts["x"][1::4], strict=True):
        high = max(min(oldest, law.support()[1] - time), 0)
        points = [law.support()[0], law.support()[0] - time]
        assert_close(
            count, integrate(lambda a, t=time: np.exp(law.logsf(a + t) - law.logsf(a) - a), 0, high, points)
        )
    assert_close(found.counts["x"] + found.counts["gone"], 1 - np.exp(-5.9))


@pytest.mark.parametrize("stay", STAYS)
def test_a_steady_history_stays_steady(stay):
    found, law = run(MODEL % ("history: 3", stay, "- {to: x, flux: 3}")), STAYS[stay]
    assert_close(found.counts["x"], 3 * law.mean())
    assert_close(found.counts["gone"], 3 * found.time)


@pytest.mark.parametrize("length", [0, 1e-7, 0.01, 2**0.5, 3.5, 10, 25])
def test_a_fixed_stay_delays_seeds_and_inflow(length):
    extra = "- {to: x, flux: 1 + t}\n      - {from: x, rate: 0.1}"
    found = run(MODEL % ("initial: 2", length, extra))
    since = np.maximum(found.time - length, 0)
    assert_close(
        found.counts["gone"], np.exp(-0.1 * length) * (2 * (found.time >= length) + since + since**2 / 2)
    )
    for time, count in zip(found.time, found.counts["x"], strict=True):
        later = integrate(lambda a, t=time: (1 + t - a) * np.exp(-0.1 * a), 0, min(time, length))
        assert_close(count, later + 2 * np.exp(-0.1 * time) * (time < length))


def test_a_seed_goes_round_a_cycle_of_fixed_stays():
    found = run("""
        compartments: {x: {aged: true, initial: 1}, y: {aged: true}, out: {}}
        flows:
          - {from: x, to: {y: 0.9, out: 0.1}, after: 0.3}
          - {from: y, to: x, after: 0.7}
        simulation: {end: 30, every: 0.1}
    """)
    tenths = np.round(found.time * 10).astype(int)
    assert_close(found.counts["x"], 0.9 ** (tenths // 10) * (tenths % 10 < 3))
    assert_close(found.counts["y"], 0.9 ** (tenths // 10 + 1) * (tenths % 10 >= 3))


def test_a_jump_in_the_inflow_propagates_without_end():
    found = run("""
        compartments: {x: {aged: true}}
        flows:
          - {to: x, flux: t < 0.01}
          - {from: x, to: x, after: sqrt(2)}
        outputs: {inflow: x(0)}
        simulation: {end: 100, every: 0.25}
    """)
    assert_close(found.counts["x"][1:], 0.01)
    assert_close(found.outputs["inflow"], found.time % 2**0.5 < 0.01)


@pytest.mark.parametrize(("latent", "infectious"), [(8, 1), (5.3, 0.5), (7, 3)])
def test_generations_with_gaps_between_them_reach_the_final_size(latent, infectious):
    """Generation n lives from n·latent to n·(latent + infectious), and ends like a power n."""
    found = run(f"""
        compartments: {{S: {{initial: 990}}, e: {{aged: true, initial: 10}}, i: {{aged: true}}, R: {{}}}}
        flows:
          - {{from: S, to: e, rate: 2 / {infectious} * i / 1000}}
          - {{from: e, to: i, after: {latent}}}
          - {{from: i, to: R, after: {infectious}}}
        simulation: {{end: 600}}
    """)
    left = brentq(lambda s: np.log(s / 990) + 2 * (1000 - s) / 1000, 1, 500, xtol=1e-12)
    assert_close([found.counts["S"][-1], found.counts["R"][-1]], [left, 1000 - left])


def test_the_shortest_fixed_stay_wins_and_ties_split():
    text = """
        parameters: {first: 2}
        compartments: {x: {aged: true, initial: 1}, A: {}, B: {}}
        flows: [{from: x, to: A, after: first}, {from: x, to: B, after: 3}, {to: x, flux: 1}]
        simulation: {end: 5}
    """
    for first, wanted in ((2, (4, 0)), (3, (1.5, 1.5)), (4, (0, 3))):
        found = run(text, first=first)
        assert_close([found.counts[name][-1] for name in "AB"], wanted)


def test_those_past_the_longest_stay_leave_at_once():
    found = run(MODEL % ("initial_density: exp(-a / 2)", 4, ""))
    assert_close(found.counts["x"], 2 * (1 - np.exp(-np.maximum(4 - found.time, 0) / 2)))
    assert_close(found.counts["x"] + found.counts["gone"], 2)
    assert "leave at once" in found.warnings[0].message


def test_a_density_is_normalised_with_a_warning():
    found = run(MODEL % ("initial: 1", "{density: 1, until: 8}", ""))
    assert_close(found.counts["x"], np.maximum(1 - found.time / 8, 0))
    assert found.warnings[0].message.endswith("not 1 but 8")


@pytest.mark.parametrize("power", [1, 2.5])
def test_a_rate_may_grow_without_bound_at_the_last_age(power):
    extra = f'- {{from: x, to: gone, rate: "where(a < 4.2, {power} / (4.2 - a), 0)"}}'
    found = run(MODEL % ("initial: 1", "inf", extra))
    assert_close(found.counts["x"], np.maximum(1 - found.time / 4.2, 0) ** power)
    assert_close(found.counts["x"] + found.counts["gone"], 1)


def test_a_heavy_tailed_start_is_counted_in_full():
    found = run(MODEL % ("initial_density: (1 + a)^-2.5", "{distribution: exponential, mean: 2}", ""))
    assert_close(found.counts["x"], np.exp(-found.time / 2) / 1.5)


@pytest.mark.parametrize(
    ("stay", "law"),
    [
        ("exponential, mean: 3", stats.expon(scale=3)),
        ("gamma, shape: 0.6, scale: 5", stats.gamma(0.6, scale=5)),
        ("weibull, shape: 2.5, scale: 4", stats.weibull_min(2.5, scale=4)),
        ("lognormal, meanlog: 1, sdlog: 0.7", stats.lognorm(0.7, scale=np.e)),
        ("uniform, low: 1, high: 9", stats.uniform(1, 8)),
    ],
)
@pytest.mark.parametrize("until", [4.2, np.inf])
def test_until_cuts_and_normalises_a_named_distribution(stay, law, until):
    found = run(f"""
        compartments: {{x: {{aged: true, initial: 1}}, Y: {{}}}}
        flows: [{{from: x, to: Y, after: {{distribution: {stay}, until: {until}}}}}]
        simulation: {{end: 6, every: 0.5}}
    """)
    assert_close(found.counts["Y"], np.minimum(law.cdf(found.time) / law.cdf(until), 1))
    assert not found.warnings
