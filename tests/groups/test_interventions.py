"""Lockdowns, campaigns and tables that differ by group, against chains of ODEs."""

from itertools import pairwise

import numpy as np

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
