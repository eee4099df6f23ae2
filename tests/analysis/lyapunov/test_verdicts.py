"""Values against closed forms, and rises that are planted where they are hard to find."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import agesim

CASES = Path(__file__).parents[2] / "cases"
S_STAR, INFLOW = 1 / 3, 1 / 15


def volterra(x):
    return x - 1 - np.log(x)


@pytest.mark.parametrize(
    ("start", "head_count", "mean_log"),
    [
        ("0.02 * exp(-a)", 0.02, math.log(0.02) - 2),
        ("1e-5 * exp(-a / 5000)", 0.05, math.log(1e-5) - 2 / 5000),  # most are where i* has underflowed
        (
            "0.02 * exp(-50 * a^2)",
            0.01 * math.sqrt(math.pi / 50),
            math.log(0.02) - 400,
        ),  # underflows at a = 4
        ("0.02 * a * exp(-a)", 0.02, math.log(0.04) - np.euler_gamma - 2),  # zero at one age
        (
            "0.1 / (1 + a)^4",
            0.1 / 3,
            math.log(0.1) - 2 * quad(lambda a: np.log1p(a) * np.exp(-a / 2), 0, 200)[0],
        ),
    ],
)
def test_the_value_at_the_start(constant_rates, start, head_count, mean_log):
    """Here onward(a) = i*(a), so the integral is I − I* (1 + the mean of log(i / i*) under i*)."""
    result = agesim.load(constant_rates(start=f"initial_density: {start}")).lyapunov()
    of_ages = head_count - 2 * INFLOW * (1 + mean_log - (math.log(INFLOW) - 1))
    assert result.value[0] == pytest.approx(S_STAR * volterra(0.9 / S_STAR) + of_ages, rel=1e-9)
    assert result.non_increasing


def test_the_value_along_a_run_and_its_error_bound(constant_rates):
    """With constant rates the model and Q = ∫ i* log(i / i*) da obey ordinary equations."""

    def change(t, y):
        s, i, q = y
        return [
            0.1 - 0.1 * s - 1.5 * s * i,
            (1.5 * s - 0.5) * i,
            INFLOW * np.log(1.5 * s * i / INFLOW) - q / 2,
        ]

    result = agesim.load(constant_rates(run="end: 400, every: 2")).lyapunov()
    start = [0.9, 0.02, 2 * INFLOW * (math.log(0.02 / INFLOW) - 1)]
    s, i, q = solve_ivp(change, (0, 400), start, "DOP853", result.time, rtol=1e-13, atol=1e-16).y
    exact = S_STAR * volterra(s / S_STAR) + i - 2 * INFLOW - q
    error = result["lyapunov/error"]
    assert np.all(np.abs(result.value - exact) <= error + 1e-13)  # SciPy's own error
    assert np.all(error <= 1e-4 * np.abs(exact) + 1e-12)
    assert result.non_increasing  # though for most of the run it is rounding noise


def test_a_run_that_starts_at_the_equilibrium_does_not_rise(constant_rates):
    path = constant_rates(start="initial_density: endemic(i(a))")
    path.write_text(path.read_text().replace("initial: 0.9", "initial: endemic(S)"))
    result = agesim.load(path).lyapunov()
    assert result.non_increasing
    assert np.abs(result.value).max() < 1e-13


@pytest.mark.parametrize("every", [60, 0.7])
@pytest.mark.parametrize("excess", [1.0, 1e-3, -1e-3])
def test_a_brief_rise_is_found_whatever_the_output_times(constant_rates, excess, every):
    """The slope is excess − (t − 20.3)² / 100."""
    functional = f"endemic: {excess} * (t - 20.3) - (t - 20.3)^3 / 300"
    report = agesim.load(constant_rates(functional, run=f"end: 60, every: {every}")).lyapunov().report()
    half = 10 * math.sqrt(max(excess, 0))
    assert report["non_increasing"] == (excess < 0)
    assert report["largest_rise"] == pytest.approx(4 / 3 * excess * half, rel=1e-6)
    if excess > 0:
        assert [report["rise_from"], report["rise_to"]] == pytest.approx([20.3 - half, 20.3 + half], abs=0.01)


def test_a_jump_at_an_event_is_a_rise(constant_rates):
    path = constant_rates("endemic: volterra", run="end: 400, every: 400")
    path.write_text(path.read_text() + "\nevents: [{at: 333.3, from: S, fraction: 0.001}]")
    report = agesim.load(path).lyapunov().report()
    assert report["largest_rise"] == pytest.approx(S_STAR * volterra(0.999), rel=1e-5)
    assert report["rise_to"] == pytest.approx(333.3)


def test_the_unweighted_sveir_functional_is_caught():
    result = agesim.load(CASES / "unweighted-functional.yaml").lyapunov()
    report = result.report()
    assert not result.non_increasing
    assert [report["rise_from"], report["rise_to"]] == pytest.approx([96, 116], abs=1)
    assert result.largest_rise / result.value[96] == pytest.approx(0.18, abs=0.01)


@pytest.mark.parametrize(
    "stay",
    [
        "{distribution: gamma, shape: 0.5, scale: 8}",
        "{distribution: weibull, shape: 3, scale: 4}",
        "{distribution: lognormal, mean: 4, sd: 3}",
        "{distribution: uniform, low: 2, high: 5}",
        "{density: a * exp(-a)}",
    ],
)
def test_the_theorem_holds_for_any_length_of_stay(constant_rates, stay):
    path = constant_rates(start="history: 0.01", run="end: 300, every: 10", exit=f"after: {stay}")
    result = agesim.load(path).lyapunov(starts=1)
    assert result.non_increasing
    assert abs(result.value[-1]) < 1e-12 < 0.1 < result.value[0]


def test_a_fixed_stay(write):
    """With infectivity 1 up to the stay τ, the weight of age a is S* i*(0) (τ − a)."""
    path = write("""
        definitions:
          H(x): x - 1 - log(x)
          onward(a): integral(endemic(S * i(s)), s, a, inf)
        compartments:
          S: {initial: 0.5}
          i: {aged: true, infected: true, history: 0.02}
        flows:
          - {to: S, flux: 0.1}
          - {from: S, rate: 0.1}
          - {from: S, to: i, rate: i}
          - {from: i, after: 2}
        lyapunov:
          endemic: endemic(S) * H(S / endemic(S)) + integral(onward(a) * H(i(a) / endemic(i(a))))
        simulation: {end: 100}
    """)
    result = agesim.load(path).lyapunov()
    assert result.value[0] == pytest.approx(0.05 * volterra(0.02 / 0.05), rel=1e-9)
    assert result.non_increasing
