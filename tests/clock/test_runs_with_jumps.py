"""Starts, point masses, gates and events on a shared clock, against closed forms."""

import math

import numpy as np
import pytest

from agesim import AgesimWarning
from tests.clock.references import assert_follows, integrated, loaded, solved

SCHOOL = """
    compartments:
      S: {clock: life, initial_density: a < 5}
      V: {clock: life}
      P: {}
    flows:
      - {to: S, flux: 1}
      - {from: [S, V], after: 5}
    simulation: {end: 6, every: 0.25}
    events:
"""


def vaccinated(t, times, fraction, breaks):
    def share(a):
        return 1 - math.prod(1 - fraction(a - t + own) for own in times if 0 <= t - own <= a)

    return integrated(share, 0, 5, [t - own + age for own in times for age in (0, *breaks)])


def test_repeated_campaigns_by_age(tmp_path):
    event = "      - {at: 0.6, every: 1.5, until: 4, from: S, to: V, fraction: (1 < a < 3) * exp(-a / 2)}"
    run = loaded(tmp_path, SCHOOL + event).run()
    assert_follows(
        run, V=lambda t: vaccinated(t, [0.6, 2.1, 3.6], lambda a: (1 < a < 3) * np.exp(-a / 2), [1, 3])
    )


def test_a_campaign_whenever_too_many_are_susceptible(tmp_path):
    run = loaded(tmp_path, SCHOOL + "      - {when: S > 4.7, from: S, to: V, fraction: 0.5 * (a < 2)}").run()
    # The vaccinated begin to leave at t = 3, half a person a unit of time, and 0.3 are left at 4.4.
    assert_follows(run, V=lambda t: vaccinated(t, [0, 4.4], lambda a: 0.5 * (a < 2), [2]))


def test_events_that_leave_a_clock_and_come_back_at_age_0(tmp_path):
    events = """\
      - {at: 1.1, from: S, to: {V: a / 5, P: 1 - a / 5}, fraction: 0.4}
      - {at: 2.1, from: P, to: V, fraction: 0.5}
    """
    run = loaded(tmp_path, SCHOOL + events).run()
    t = run.time
    kept = (t > 1.1) * 0.04 * (6.1 - t) ** 2
    assert_follows(run, V=kept + 0.5 * (t > 2.1), P=1.0 * (t > 1.1) - 0.5 * (t > 2.1))


CHILDHOOD = """
    compartments:
      M: {clock: life, START}
      S: {clock: life}
      V: {clock: life}
      D: {}
    flows:
      - {from: M, to: S, after: 0.6}
      - {name: doses, from: S, to: V, at_age: 1.1, fraction: 0.7}
      - {from: S, to: V, rate: 0.2 * a}
      - {from: [S, V], to: D, after: 3.1}
    simulation: {end: 4, every: 0.25}
"""


def still_susceptible(a, since=0.6):
    return (0.6 <= a < 3.1) * np.exp(-0.1 * (a**2 - since**2)) * (0.3 if since < 1.1 <= a else 1)


def test_a_point_mass_passes_every_gate(tmp_path):
    run = loaded(tmp_path, CHILDHOOD.replace("START", "initial: 1")).run()
    t, doses = run.time, still_susceptible(1.1) * 0.7 / 0.3
    assert_follows(
        run, M=1.0 * (t < 0.6), S=still_susceptible, D=1.0 * (t > 3.1), doses_total=doses * (t > 1.1)
    )


def test_a_history_is_carried_through_the_moves(tmp_path):
    run = loaded(tmp_path, CHILDHOOD.replace("START", "history: exp(t / 2)")).run()
    assert_follows(
        run,
        S=lambda t: integrated(lambda a: np.exp((t - a) / 2) * still_susceptible(a), t, 3.1, [0.6, 1.1]),
        D=lambda t: 2 * (np.exp((min(t, 3.1) - 3.1) / 2) - np.exp(-3.1 / 2)),
    )


def test_a_history_where_no_stay_ends(tmp_path):
    run = loaded(
        tmp_path,
        """
        compartments:
          S: {clock: life, history: 1}
          V: {clock: life}
        flows:
          - {from: S, to: V, rate: 1}
          - {from: [S, V], rate: 0.1}
        simulation: {end: 2, every: 0.5}
    """,
    ).run()
    left = np.exp(-1.1 * run.time) / 1.1
    assert_follows(run, S=left, V=10 * np.exp(-0.1 * run.time) - left)


def test_a_start_beyond_a_fixed_stay_moves_on_at_once_with_a_warning(tmp_path):
    with pytest.warns(AgesimWarning, match="3.4 of this start are past the longest stay"):
        run = loaded(tmp_path, CHILDHOOD.replace("START", "initial_density: a < 4")).run()

    def left(t):
        return integrated(
            lambda a: still_susceptible(a + t, max(a, 0.6)), 0, 4, [0.6, 1.1, 0.6 - t, 1.1 - t, 3.1 - t]
        )

    assert_follows(run, S=left, D=np.minimum(0.9 + run.time, 4))


def test_an_event_that_brings_people_beyond_a_fixed_stay(tmp_path):
    text = """
        compartments: {S: {clock: life, initial_density: a < 2}, V: {clock: life}, P: {}}
        flows: [{from: V, to: P, after: 1.7}]
        events: [{at: 0.1, from: S, to: V, fraction: 0.5}]
        simulation: {end: 2, every: 0.25}
    """
    run = loaded(tmp_path, text).run()
    assert_follows(run, P=(run.time > 0.1) * np.minimum(0.3 + run.time, 2) / 2)


def test_gates_by_group(tmp_path):
    text = """
        groups: {town: [x, y], dose: 2}
        parameters: {"due[town]": [1.1, 1.6], "p[town]": [0.1, 0.3]}
        compartments: {"S[town]": {clock: life}, "V[town, dose]": {clock: life}}
        flows:
          - {to: S, flux: 1}
          - {from: "S[town]", to: "V[town, dose]", at_age: due, fraction: p * dose}
          - {from: "V[town, dose]", to: "V[town, dose + 1]", at_age: 2.1, fraction: 0.5}
        simulation: {end: 3.5, every: 0.25}
    """
    run = loaded(tmp_path, text).run()
    once = np.maximum(run.time[:, None] - [1.1, 1.6], 0) * [0.1, 0.3]
    again = np.maximum(run.time[:, None] - 2.1, 0) * [0.05, 0.15]
    assert_follows(run, V=np.stack([once - again, 2 * once + again], axis=-1))


def test_two_point_masses_meet_through_a_band_matrix(tmp_path):
    (tmp_path / "contacts.csv").write_text("1,3\n0.5,2\n")
    run = loaded(
        tmp_path,
        """
        definitions:
          C(a, b): {table: contacts.csv, edges: [0, 2.1]}
        compartments:
          S: {clock: life, initial: 0.9}
          I: {clock: life, initial: 0.1}
        flows:
          - {from: S, to: I, rate: "integral(C(a, b) * I(b), b)"}
          - {from: I, rate: 0.5}
        events:
          - {at: 1.1, to: S, count: 1}
        simulation: {end: 5, every: 0.25}
    """,
    ).run()

    def change(t, y):
        bands = [int(t > 2.1), int(t > 3.2)]
        cases = y[:2] * (np.array([[1, 3], [0.5, 2]])[np.ix_(bands, bands)] @ y[2:])
        return [*-cases, *cases - 0.5 * y[2:]]

    y = solved(
        change, [0.9, 0, 0.1, 0], run.time, [1.1, 2.1, 3.2], lambda t, y: y + np.eye(4)[1] * (t == 1.1)
    )
    assert_follows(run, S=y[0] + y[1], I=y[2] + y[3])
