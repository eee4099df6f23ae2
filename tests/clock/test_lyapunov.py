"""Lyapunov functionals with integrals over the densities of a clock."""

import numpy as np
import pytest

import agesim
from tests.plots.support import written
from tests.solver.support import assert_close, integrate, ode

# Rates ignore age, so the totals obey the SI model, with S* = 1/3 and I* = 2/15.
SI = """
definitions:
  H(x): x - 1 - log(x)
compartments:
  S: {clock: life, initial_density: 0.09 * exp(-0.12 * a)}
  I: {clock: life, infected: true, initial_density: 0.02 * exp(-0.3 * a)}
flows:
  - {to: S, flux: 0.1}
  - {from: S, to: I, rate: 1.5 * I}
  - {from: I, rate: 0.4}
  - {from: [S, I], rate: 0.1}
simulation: {end: 6, every: 1}
lyapunov:
  endemic: """
# I(t, a) begins as a², so near age 0 it is all rounding.
SIS = """
compartments:
  S: {clock: life, initial_density: 0.99 * (a < 1)}
  I: {clock: life, infected: true, initial_density: 0.01 * (a < 1)}
flows:
  - {to: S, flux: 1}
  - {from: S, to: I, rate: "integral(60 * a * b * I(b), b)"}
  - {from: I, to: S, rate: 10}
  - {from: [S, I], after: 1}
simulation: {end: 1.5, every: 0.5, profiles: {every: 1.5, age_step: 0.1}}
lyapunov:
  endemic: """


def volterra(x, steady):
    return x - steady - steady * np.log(x / steady)


def test_volterras_functional_of_the_totals(tmp_path):
    text = "endemic(S) * H(integral(S(a)) / endemic(S)) + endemic(I) * H(integral(I(a)) / endemic(I))"
    found = written(tmp_path, SI + text).lyapunov()

    def change(_t, y, _middle):
        return [0.1 - (1.5 * y[1] + 0.1) * y[0], (1.5 * y[0] - 0.5) * y[1]]

    susceptible, infected = ode(change, [0.75, 1 / 15], found.time)
    assert_close(found.value, volterra(susceptible, 1 / 3) + volterra(infected, 2 / 15), 1e-5)
    assert found.non_increasing


def test_the_same_age_by_age_where_the_tails_differ(tmp_path):
    text = "integral(endemic(S(a)) * H(S(a) / endemic(S(a))) + endemic(I(a)) * H(I(a) / endemic(I(a))))"
    found = written(tmp_path, SI + text).lyapunov()

    def body(a):
        susceptible, infected = 0.1 * np.exp(-0.3 * a), 0.1 * np.exp(-0.3 * a) * -np.expm1(-0.2 * a)
        return volterra(0.09 * np.exp(-0.12 * a), susceptible) + volterra(0.02 * np.exp(-0.3 * a), infected)

    assert_close(found.value[0], integrate(body, 0, 400, [1, 10, 100]))
    assert np.isfinite(found.value).all() and found.non_increasing


def test_a_random_start_fills_the_ages_of_the_clock_and_can_be_run_again(tmp_path):
    found = written(tmp_path, SIS + "integral(I(a) * log(I(a) / endemic(I(a)))) + 9 * t").lyapunov(starts=1)
    assert found["lyapunov/starts/failure"].tolist() == [""]
    again = written(tmp_path, found.counterexample).run()
    for k, name in enumerate("SI"):
        assert (again[f"profiles/{name}/density"][0, :-1] > 0).all()
        assert_close(again.trajectory[name][0], found["lyapunov/starts/state"][0, k])


def test_a_history_on_a_clock_cannot_give_a_closed_populations_size(tmp_path):
    text = """
compartments:
  S: {clock: life, history: exp(t)}
  I: {clock: life, infected: true}
  R: {}
flows:
  - {from: S, to: I, rate: I}
  - {from: [S, I], to: R, rate: 1}
  - {from: R, to: S, rate: 1}
"""
    with pytest.raises(agesim.InputError, match="`S` is a history on a clock"):
        written(tmp_path, text).r0()
