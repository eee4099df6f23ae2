"""Lockdowns, campaigns and tables that differ by group, against chains of ODEs."""

from itertools import pairwise

import numpy as np
import pytest

import agesim
from tests.groups.references import assert_close, chain, run_of, solve, stages


def mixing(towns):
    town = np.arange(towns)
    return np.exp(-3.0 * abs(town - town[:, None]))


def epidemic(contacts):
    """S and two stages of illness, where `contacts(t)` is the matrix."""

    def slopes(t, y):
        cases = y[0] * (contacts(t) @ y[1:].sum(axis=0)) / 1000
        return [-cases, *stages(cases, y[1:], 0.4)]

    return slopes


def seeded(towns):
    return np.array([np.full(towns, 1000.0), np.arange(towns) == 0, np.zeros(towns)])


def test_each_town_locks_down_between_two_thresholds():
    towns = 4
    run = run_of(f"""
        groups: {{town: {towns}}}
        parameters:
          near[town, town']: exp(-3 * abs(town - town'))
        compartments:
          S[town]: {{initial: 1000}}
          i[town]: {{aged: true, infected: true, initial: town == 1}}
          Open[town]: {{initial: 1}}
          Shut[town]: {{}}
        flows:
          - {{from: S, to: i, rate: (0.5 - 0.42 * Shut) * near @ i / 1000}}
          - {{from: i, after: {{distribution: gamma, shape: 2, scale: 2.5}}}}
        events:
          - {{when: i > 40 + town, from: Open, to: Shut, fraction: 1}}
          - {{when: i < 10, from: Shut, to: Open, fraction: 1}}
        simulation: {{end: 120, every: 5}}
        """)
    shut, now, state, pieces = np.zeros(towns, bool), 0.0, seeded(towns), []

    def margins(y):
        ill = y.reshape(3, -1)[1:].sum(axis=0)
        return np.where(shut, ill - 10, 41 + np.arange(towns) - ill)

    def crossing(t, y):
        return margins(y).min()

    crossing.terminal = True
    slopes = epidemic(lambda t: (0.5 - 0.42 * shut[:, None]) * mixing(towns))
    while now < 120:
        found = solve(slopes, state, (now, 120), events=crossing, dense_output=True, max_step=0.5)
        now, state = found.t[-1], found.y[:, -1].reshape(3, -1)
        pieces += [(found.sol(t).reshape(3, -1), shut.copy()) for t in run.time[len(pieces) :] if t <= now]
        shut[margins(state).argmin()] ^= True
    assert_close(run.counts["i"], [y[1:].sum(axis=0) for y, _ in pieces], floor=1e-12)
    np.testing.assert_array_equal(run.counts["Shut"], [flags for _, flags in pieces])
    assert (np.diff(run.counts["Shut"][:, 0]) > 0).sum() > 1


def test_campaigns_come_to_each_town_in_turn():
    towns = 12
    run = run_of(f"""
        groups: {{town: {towns}}}
        parameters:
          near[town, town']: exp(-3 * abs(town - town'))
        compartments:
          S[town]: {{initial: 1000}}
          i[town]: {{aged: true, infected: true, initial: town == 1}}
          v[town]: {{aged: true}}
        flows:
          - {{from: S, to: i, rate: 0.5 * near @ i / 1000}}
          - {{from: i, after: {{distribution: gamma, shape: 2, scale: 2.5}}}}
          - {{from: v, to: S, after: 11 + town / 4}}
        events:
          - {{at: 2.125 + town, every: 30, until: 40 + town, from: S, to: v, fraction: 0.3}}
          - {{at: 9.375 + town / 2, from: i, fraction: 0.5}}
        simulation: {{end: 100, every: 100}}
        """)
    town = np.arange(1, towns + 1)
    given, traced = 2.125 + town + np.array([[0], [30]]), 9.375 + town / 2
    waned, doses, state = given + 11 + town / 4, np.zeros((2, towns)), seeded(towns)
    times = np.unique([0, 100, *given.flat, *waned.flat, *traced])
    for span in pairwise(times[times <= 100]):
        state = chain(epidemic(lambda t: 0.5 * mixing(towns)), state, span)[:, -1]
        state[0] += (doses * (waned == span[1])).sum(axis=0)
        doses = np.where(given == span[1], 0.3 * state[0], doses * (waned != span[1]))
        state[0] *= 1 - 0.3 * (given == span[1]).any(axis=0)
        state[1:] *= 1 - 0.5 * (traced == span[1])
    for name, expected in zip("Siv", [state[0], state[1:].sum(axis=0), doses.sum(axis=0)], strict=True):
        assert_close(run.counts[name][-1], expected, floor=1e-12)


def test_tables_of_time_and_of_age_by_town(tmp_path):
    levels = {
        "b": ([0, 12, 31], [1, 0.3, 0.9]),
        "a": ([5, 20], [0.8, 1.2]),
        "c": ([0, 7, 9, 50], [1, 1, 0, 2]),
    }
    rows = [f"{town},{x},{y}" for town, table in levels.items() for x, y in zip(*table, strict=True)]
    (tmp_path / "levels.csv").write_text("\n".join(["town,day,level", *rows]))
    (tmp_path / "towns.yaml").write_text("""
        groups: {town: [a, b, c]}
        parameters:
          near[town, town']: exp(-3 * abs(town - town'))
        definitions:
          level[town](x): {table: levels.csv, x: day, y: level, by: town}
        compartments:
          S[town]: {initial: 1000}
          i[town]: {aged: true, infected: true, initial: town == 1}
          w[town]: {aged: true, initial: 1}
        flows:
          - {from: S, to: i, rate: 0.5 * near @ (level(t) * i) / 1000}
          - {from: i, after: {distribution: gamma, shape: 2, scale: 2.5}}
          - {from: w, rate: level(a) / 20}
        simulation: {end: 60, every: 1}
        """)
    run = agesim.load(tmp_path / "towns.yaml").run()

    def level(t):
        return np.array([np.interp(t, *levels[town]) for town in "abc"])

    y = chain(epidemic(lambda t: 0.5 * mixing(3) * level(t)), seeded(3), run.time)
    assert_close(run.trajectory["i"], y[1:].sum(axis=0))
    assert_close(run.trajectory["w"], chain(lambda t, w: -level(t) / 20 * w, np.ones((1, 3)), run.time)[0])


def capped_admissions(beta, beds, times):
    """S, I and H of one region, phase by phase: beds free, all full, and free again."""

    def slopes(admitted):
        return lambda t, y: (
            np.array([-1, 1, 0]) * beta * y[0] * y[1] / 1e4
            + np.array([0, -1, 1]) * admitted(y)
            - np.array([0, 0.15, 0.1]) * y
        )

    def fills(t, y):
        return y[2] - beds

    def eases(t, y):
        return 0.1 * beds - 0.02 * y[1]

    fills.terminal = eases.terminal = True
    free, full = slopes(lambda y: 0.02 * y[1]), slopes(lambda y: 0.1 * beds)
    now, y, course = 0.0, np.array([1e4, 10, 0]), np.empty((3, len(times)))
    for law, ending in ((free, fills), (full, eases), (free, None)):
        phase = solve(law, y, (now, times[-1]), events=ending, dense_output=True, atol=1e-14)
        course[:, times >= now] = phase.sol(times[times >= now])
        now, y = phase.t[-1], phase.y[:, -1]
    return course


@pytest.mark.parametrize("aged", [False, True])
def test_several_regions_are_at_their_caps_at_once(aged):
    beds, beta = np.array([30, 50, 20, 120, 50]), np.array([0.33, 0.36, 0.39, 0.42, 0.3])
    run = run_of(
        f"""
        groups: {{region: 5}}
        parameters: {{"beds[region]": , "beta[region]": }}
        compartments:
          S[region]: {{initial: 1e4}}
          I[region]: {{initial: 10}}
          H[region]: {{aged: {aged}}}
        flows:
          - {{from: S, to: I, rate: beta * I / 1e4}}
          - {{from: I, rate: 0.15}}
          - {{from: I, to: H, rate: 0.02 * (H < beds)}}
          - {{from: H, rate: 0.1}}
        simulation: {{end: 150, every: 5}}
        """,
        beds=beds,
        beta=beta,
    )
    expected = np.stack([capped_admissions(*own, run.time) for own in zip(beta, beds, strict=True)], -1)
    assert np.isclose(expected[2], beds).sum(axis=1).max() >= 4
    for name, course in zip("SIH", expected, strict=True):
        assert_close(run.counts[name], course)


def test_groups_slide_on_switches_of_a_dense_sum():
    """Each holds the prevalence among its contacts at a level, which gives I by a linear system."""
    size = 26
    contacts = 0.9 * np.eye(size) + np.random.default_rng(1).uniform(0, 0.2 / size, (size, size))
    level = np.linspace(100, 200, size)
    run = run_of(
        """
        groups: {g: 26}
        parameters: {"level[g]": , "C[g, g']": }
        compartments:
          I[g]: {initial: 60}
        flows:
          - {to: I, flux: "where(C @ I < level, 0.4, 0.1) * (C @ I)"}
          - {from: I, rate: 0.2}
        simulation: {end: 20, every: 20}
        """,
        level=level,
        C=contacts,
    )
    assert_close(run.counts["I"][-1], np.linalg.solve(contacts, level))


def test_an_exit_that_switches_on_the_state_slides_alike_with_and_without_ages():
    text = """
        groups: {g: 6}
        parameters:
          level[g]: [136, 104, 325, 161, 192, 349]
          C[g, g']: 0.9 * (g == g') + 0.003 * (g + g')
        compartments:
          S[g]: {initial: 1e4}
          I[g]: {initial: 20 - 2 * g, aged: %s}
        flows:
          - {from: S, to: I, rate: 0.45 / 1e4 * C @ I}
          - {from: I, rate: 0.2 + (I > level)}
        simulation: {end: 150, every: 5}
    """
    plain, aged = (run_of(text % flag).counts["I"] for flag in (False, True))
    assert_close(plain[5], [136, 104, 325, 161, 192, 349])
    assert_close(aged, plain)
