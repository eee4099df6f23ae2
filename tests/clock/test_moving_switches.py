"""Switches at an age that moves with time or the state, on a shared clock and off it."""

import numpy as np
import pytest

from agesim.analysis.stability.verdicts import stability
from agesim.analysis.threshold.summary import threshold
from agesim.errors import InputError
from tests.solver.support import assert_close, case_of, run

MODEL = """
compartments: {S: {%(kind)s}, V: {%(kind)s}}
flows: [{to: S, flux: 1}, {from: S, to: V, rate: "%(rate)s"}, {from: V, rate: %(death)s}]
simulation: {end: %(end)s, every: 1, profiles: {every: 4, age_step: 0.7, max_age: 7}}
"""
KINDS = ["clock: life", "aged: true"]


def model(kind, rate, death=0, end=8):
    return MODEL % {"kind": kind, "rate": rate, "death": death, "end": end}


@pytest.mark.parametrize("kind", KINDS)
def test_an_age_limit_that_rises_with_time(kind):
    """Whoever is born at b becomes eligible at t = 2b."""
    found = run(model(kind, "0.5 * (a > t / 2)"))
    t, a = found.time, found.profiles["S"].age
    assert_close(found.counts["S"], t / 2 - np.expm1(-t / 2))
    assert_close(found.counts["S"] + found.counts["V"], t)
    assert_close(found.profiles["S"].density[-1], np.exp(-0.5 * np.maximum(2 * a - 8, 0)))


@pytest.mark.parametrize("kind", KINDS)
def test_only_those_born_after_a_date_are_vaccinated(kind):
    found = run(model(kind, "0.5 * (t - a > 1.5)"))
    assert_close(
        found.counts["S"], np.minimum(found.time, 1.5) - 2 * np.expm1(-np.maximum(found.time - 1.5, 0) / 2)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_wait_that_grows_with_the_queue_settles(kind):
    """At rest S = 1 + S/4 + 1/2."""
    found = run(model(kind, "2 * (a > 1 + S / 4)", death=1, end=32))
    assert_close([found.counts["S"][-1], found.counts["V"][-1]], [2, 1])


def test_an_integral_up_to_the_present_counts_those_born_in_the_run():
    found = run(
        """
        compartments: {S: {clock: life, initial_density: exp(-a)}, V: {clock: life}, total: {}}
        flows:
          - {to: S, flux: 1}
          - {from: S, to: V, rate: 1}
          - {to: total, flux: "integral(S(a), a, 0, t)"}
        simulation: {end: 4, every: 1}
    """
    )
    assert_close(found.counts["total"], found.time + np.expm1(-found.time))


ILLNESS = """
    compartments: {S: {initial: 1}, E: {%(kind)s, infected: true}, I: {infected: true}, R: {%(kind)s}}
    flows:
      - {to: S, flux: 0.2}
      - {from: S, to: E, rate: 4 * I}
      - {from: E, to: I, rate: "%(rate)s"}
      - {from: E, to: R, rate: 0.1}
      - {from: [S, I, R], rate: 0.5}
"""


def test_a_kink_that_moves_gives_the_same_state_and_roots_on_a_clock():
    on, off = (stability(case_of(ILLNESS % {"kind": kind, "rate": "min(a, 1 + 3 * I)"})) for kind in KINDS)
    for own, other in zip(on.equilibria, off.equilibria, strict=True):
        assert_close(list(own.state.values()), list(other.state.values()), 1e-9)
        assert_close(own.roots, other.roots, 1e-8)


def test_on_a_clock_too_a_jump_that_moves_has_a_state_but_no_roots():
    on, off = (case_of(ILLNESS % {"kind": kind, "rate": "a > 1 + I"}) for kind in KINDS)
    assert_close(threshold(on).r0, 3.2 * np.exp(-0.1) / 1.1, 1e-9)
    assert_close(threshold(on).endemic.counts["I"], threshold(off).endemic.counts["I"], 1e-8)
    with pytest.raises(InputError, match="jumps at an age that depends on the state"):
        stability(on)
