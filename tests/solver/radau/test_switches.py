"""Formulas in time, and switches on the state."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erf

from tests.solver.support import assert_close, ode, run

DRAIN = """
    compartments: {S: {initial: 1}, V: {}}
    flows: [{from: S, to: V, rate: "%s"}]
    simulation: {end: 1000, every: 50}
"""
SIR = """
    compartments: {S: {initial: 990}, I: {aged: %s, infected: true, initial: 10}, R: {}}
    flows:
      - {name: infection, from: S, to: I, rate: "%s * I / 1000"}
      - {from: I, to: R, rate: 0.2}
    simulation: {end: 120, every: 1}
"""


@pytest.mark.parametrize(
    ("rate", "cumulative_hazard"),
    [
        ("1e6 * (333.3 < t < 333.3 + 1e-6)", lambda t: 1.0 * (t > 334)),
        ("where(abs(t - 777) < 0.01, 20, 0)", lambda t: 0.4 * (t > 778)),
        ("0.1 * (mod(t, 7) < 0.05)", lambda t: 0.005 * np.ceil(t / 7)),
        ("0.01 * (sin(2 * pi * t / 25) > cos(pi / 500))", lambda t: 0.01 * t / 500),
        ("exp(-((t - 612) / 0.01)^2)", lambda t: 0.005 * np.pi**0.5 * (1 + erf((t - 612) / 0.01))),
        ("1e-4 * floor(t / 50)", lambda t: 5e-3 * (t / 50) * (t / 50 - 1) / 2),
        ("max(0, 1 - abs(t - 420))", lambda t: 1.0 * (t > 421)),
        ("0.01 / sqrt(t)", lambda t: 0.02 * t**0.5),
        ("1e-5 * integral(1, s, 0, t)", lambda t: 5e-6 * t**2),
    ],
)
def test_no_pulse_is_missed(rate, cumulative_hazard):
    found = run(DRAIN % rate)
    assert_close(found.counts["S"], np.exp(-cumulative_hazard(found.time)))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
@pytest.mark.parametrize(
    ("formula", "beta", "kinks"),
    [
        ("max(0, t - 6.3)", lambda t: max(0, t - 6.3), [6.3]),
        ("max(0, sin(t))", lambda t: max(0, np.sin(t)), np.pi * np.arange(1, 13)),
    ],
)
def test_transmission_may_rise_from_zero_and_fall_to_it(formula, beta, kinks, tolerance):
    found = run(
        f"""
        compartments: {{S: {{initial: 1}}, i: {{aged: true, infected: true, initial: 0.01}}}}
        flows:
          - {{from: S, to: i, rate: "{formula} * i"}}
          - {{from: i, to: S, after: {{distribution: gamma, shape: 5, rate: 1.25}}}}
        simulation: {{end: 40, every: 1}}
        """,
        tolerance,
    )

    def change(t, y, _):
        infections = beta(t) * y[0] * y[1:].sum()
        return np.append(1.25 * y[5] - infections, -np.diff(np.append(infections, 1.25 * y[1:])))

    wanted = ode(change, [1, 0.01, 0, 0, 0, 0], found.time, kinks)
    assert_close([found.counts["S"], found.counts["i"]], [wanted[0], wanted[1:].sum(axis=0)], tolerance)
    assert found.steps < 1000


def test_a_value_at_a_jump_is_the_one_after_it():
    found = run("""
        compartments: {x: {aged: true}}
        flows: [{name: entry, to: x, flux: 1 + (t > 0.3) + (t >= 0.7) + (t > 1)}]
        simulation: {end: 1, every: 0.1}
    """)
    assert_close(found.flow_rates["entry"], [1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4])


def sir(beta):
    return lambda t, y, *_: [
        -beta(*y) * y[0] * y[1] / 1000,
        (beta(*y) * y[0] / 1000 - 0.2) * y[1],
        0.2 * y[1],
    ]


def until(change, start, state, crossing, direction, first_step=None):
    crossing.terminal, crossing.direction = True, direction
    accuracy = {"rtol": 1e-13, "atol": 1e-20, "first_step": first_step}
    return solve_ivp(change, (start, 120), state, "DOP853", dense_output=True, events=crossing, **accuracy)


def joined(stretches, times):
    values = np.full((3, len(times)), np.nan)
    for stretch in stretches:
        inside = (stretch.t[0] <= times) & (times <= stretch.t[-1])
        if inside.any():
            values[:, inside] = stretch.sol(times[inside])
    return values


@pytest.mark.parametrize("aged", ["false", "true"])
def test_a_switch_on_the_state_is_located_both_ways(aged):
    found = run(SIR % (aged, "where(I > 100, 0.4, 0.6)"), 1e-9)
    rising = until(sir(lambda *_: 0.6), 0, [990, 10, 0], lambda t, y: y[1] - 100, 1)
    above = until(sir(lambda *_: 0.4), rising.t[-1], rising.y[:, -1], lambda t, y: y[1] - 100, -1)
    rest = until(sir(lambda *_: 0.6), above.t[-1], above.y[:, -1], lambda t, y: 1, 0)
    assert above.y[0, -1] < 1000 / 3, "else the reference would have to slide"
    assert_close([found.counts[name] for name in "SIR"], joined([rising, above, rest], found.time), 1e-9)


@pytest.mark.parametrize("aged", ["false", "true"])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-9])
@pytest.mark.parametrize("beta", ["where(I > 100, 0.1, 0.6)", "(0.1 + 0.5 * (I <= 100 or t < 1))"])
def test_a_lockdown_that_undoes_its_cause_holds_the_threshold(aged, tolerance, beta):
    found = run(SIR % (aged, beta), tolerance)
    rising = until(sir(lambda *_: 0.6), 0, [990, 10, 0], lambda t, y: y[1] - 100, 1)
    level = until(sir(lambda s, *_: 200 / s), rising.t[-1], rising.y[:, -1], lambda t, y: y[0] - 1000 / 3, -1)
    rest = until(sir(lambda *_: 0.6), level.t[-1], level.y[:, -1], lambda t, y: 1, 0)
    assert_close([found.counts[name] for name in "SIR"], joined([rising, level, rest], found.time), tolerance)
    assert_close(found.flow_rates["infection"][int(level.t[0]) + 1 : int(level.t[-1])], 20, tolerance)


def test_a_lockdown_behind_a_latent_stage_flips_ever_faster_and_does_not_slide():
    found = run("""
        compartments: {S: {initial: 1e5}, E: {infected: true}, I: {infected: true, initial: 10}}
        flows:
          - {from: S, to: E, rate: "where(I > 683.3, 0.126, 0.426) * I / 1e5"}
          - {from: E, to: I, rate: 0.318}
          - {from: I, rate: 0.2}
        simulation: {end: 85, every: 5}
    """)

    def seir(beta):
        return lambda t, y: -np.diff([0, beta * y[0] * y[2] / 1e5, 0.318 * y[1], 0.2 * y[2]])

    stretches, time, state = [], 0, [1e5, 0, 10]
    while time < 85:
        is_over = len(stretches) % 2
        leaving = -1 if is_over else 1
        stretches.append(
            until(seir(0.126 if is_over else 0.426), time, state, lambda t, y: y[2] - 683.3, leaving, 1e-4)
        )
        time, state = stretches[-1].t[-1], stretches[-1].y[:, -1]
    assert len(stretches) > 500
    assert_close([found.counts[name] for name in "SEI"], joined(stretches, found.time))


@pytest.mark.parametrize(
    ("formula", "beta"),
    [
        ("min(0.6, 60 / I)", lambda s, i, r: min(0.6, 60 / i)),
        ("(0.3 + abs(S - R) / 3000)", lambda s, i, r: 0.3 + abs(s - r) / 3000),
        ("where(I > 50, 0.5 - sqrt(I - 50) / 100, 0.5)", lambda s, i, r: 0.5 - max(i - 50, 0) ** 0.5 / 100),
    ],
)
def test_kinks_in_the_state(formula, beta):
    found = run(SIR % ("true", formula))
    assert_close([found.counts[name] for name in "SIR"], ode(sir(beta), [990, 10, 0], found.time))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_doses_run_out_beside_another_exit(tolerance):
    found = run(
        """
        compartments: {S: {initial: 1}, V: {}}
        flows: [{from: S, rate: 0.3}, {from: S, to: V, flux: 0.01 * (S > 0) * (t > 3)}]
        simulation: {end: 50}
        """,
        tolerance,
    )
    assert_close(found.counts["V"][-1], np.log(1 + 30 * np.exp(-0.9)) / 30, tolerance)


def test_a_flux_can_stop_when_its_source_is_empty():
    found = run("""
        compartments: {S: {initial: 10}, V: {}}
        flows: [{from: S, to: V, flux: 3 * (S > 0)}, {to: S, flux: 1 * (t > 6)}]
        simulation: {end: 10, every: 0.5}
    """)
    assert_close(found.counts["S"], np.maximum(10 - 3 * found.time, 0), atol=1e-12)
    assert_close(found.counts["V"], np.minimum(3 * found.time, 10) + np.maximum(found.time - 6, 0))
