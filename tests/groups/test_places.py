"""Towns, lattices and commuters against chains of ODEs."""

import numpy as np
import pytest
from scipy import sparse

from tests.groups.references import assert_close, chain, run_of, stages

TRAVEL = """
groups: {town: %d}
parameters:
  speed:
  travel[town, town']:
  beta[town]:
compartments:
  S[town]: {initial: 1000 + 10 * town}
  I[town]: {infected: true, initial: 5 * (town == 1)}
  h[town]: {aged: true}
flows:
  - {from: S, to: I, rate: beta * I / 1000}
  - {from: I, to: h, rate: 0.25}
  - {from: h, after: {distribution: gamma, shape: 2, scale: 3}}
%s
simulation: {end: 60, every: 10}
"""
BY_MATRIX = """  - {from: [S, I], to: "[town']", rate: speed * travel}"""
BY_SHIFTS = """
  - {from: [S, I], to: "[town + 1]", rate: "speed * travel[town, town + 1]"}
  - {from: [S, I], to: "[town - 1]", rate: "speed * travel[town, town - 1]"}"""


@pytest.mark.parametrize(
    ("towns", "form", "speed"),
    [(5, "dense", 1e6), (40, "dense", 1e6), (40, "neighbours", 1e6), (5, "shifts", 1e3)],
)
def test_stiff_travel(towns, form, speed):
    draw, town = np.random.default_rng(towns), np.arange(1, towns + 1)
    travel, beta = draw.uniform(0.5, 1, (towns, towns)).round(2), draw.uniform(0.3, 0.7, towns).round(2)
    travel *= town != town[:, None] if form == "dense" else abs(town - town[:, None]) == 1
    text = TRAVEL % (towns, BY_SHIFTS if form == "shifts" else BY_MATRIX)
    run = run_of(text, speed=speed, travel=travel, beta=beta)
    moves, one = speed * (travel.T - np.diag(travel.sum(axis=1))), sparse.identity(towns)

    def moving(x):
        flux = travel * x[:, None]
        return speed * (flux - flux.T).sum(axis=0)

    def slopes(t, y):
        cases = beta * y[0] * y[1] / 1000
        return [moving(y[0]) - cases, moving(y[1]) + cases - y[1] / 4, *stages(y[1] / 4, y[2:], 1 / 3)]

    def jacobian(t, y):
        by_s, by_i = (np.diag(beta * x / 1000) for x in y.reshape(4, -1)[1::-1])
        return sparse.bmat(
            [
                [moves - by_s, -by_i, None, None],
                [by_s, moves + by_i - one / 4, None, None],
                [None, one / 4, -one / 3, None],
                [None, None, one / 3, -one / 3],
            ]
        ).toarray()

    start = [1000 + 10 * town, 5 * (town == 1), 0 * town, 0 * town]
    y = chain(slopes, start, run.time, method="LSODA", jac=jacobian, atol=1e-14)
    assert_close([run.counts[name] for name in "SIh"], [y[0], y[1], y[2] + y[3]])


@pytest.mark.parametrize("speed", [1e6, 1e9])
def test_the_estimate_covers_what_rounding_loses_in_fast_travel(speed):
    travel = np.random.default_rng(1).uniform(0.5, 1, (12, 12))
    run = run_of(TRAVEL % (12, BY_MATRIX), speed=speed, travel=travel, beta=np.zeros(12))
    susceptible = run.counts["S"].sum(axis=1)
    assert np.abs(susceptible / susceptible[0] - 1).max() < run.error_estimate
    assert any("rounding" in item.message for item in run.warnings) == (speed > 1e6)


def test_a_fast_flow_that_goes_one_way_loses_nobody():
    run = run_of("""
        groups: {town: 12}
        compartments: {"S[town]": {initial: town}, "E[town]": {}, "R[town]": {}}
        flows: [{from: S, to: E, rate: 0.01}, {from: E, to: R, rate: 1e10}]
        simulation: {end: 100}
    """)
    assert run.counts["R"][-1] == pytest.approx(np.arange(1, 13) * -np.expm1(-1), rel=1e-8)
    assert not run.warnings


def test_a_wave_on_a_lattice():
    shape = (12, 9)
    run = run_of("""
        groups: {x: 12, y: 9}
        compartments:
          S[x, y]: {initial: 1}
          I[x, y]: {infected: true, initial: 0.01 * (x == 1) * (y == 2)}
          r[x, y]: {aged: true}
        flows:
          - {from: S, to: I, rate: I}
          - {from: I, to: r, rate: 0.3}
          - {from: r, to: S, after: {distribution: gamma, shape: 2, scale: 20}}
          - {from: I, to: "I[x + 1, y]", rate: 0.1}
          - {from: I, to: "I[x - 1, y]", rate: 0.05}
          - {from: I, to: "I[x, y + 1]", rate: 0.02 * x}
          - {from: I, to: "I[x, y - 1]", rate: 0.07}
        simulation: {end: 40, every: 10}
        """)

    def slopes(t, y):
        S, ill = y[:2]
        change = (S - 0.3) * ill
        along_x = 0.1 * ill[:-1] - 0.05 * ill[1:]
        along_y = 0.02 * np.arange(1, shape[0] + 1)[:, None] * ill[:, :-1] - 0.07 * ill[:, 1:]
        change[:-1] -= along_x
        change[1:] += along_x
        change[:, :-1] -= along_y
        change[:, 1:] += along_y
        return [y[3] / 20 - S * ill, change, *stages(0.3 * ill, y[2:], 1 / 20)]

    start = np.zeros((4, *shape))
    start[0], start[1, 0, 1] = 1, 0.01
    y = chain(slopes, start, run.time)
    for name, expected in zip("SIr", [y[0], y[1], y[2] + y[3]], strict=True):
        assert_close(run.counts[name], expected, floor=1e-12)


@pytest.mark.parametrize(
    "force",
    [
        "sum(P * sum(P[town'', town'] * i[town''], town'')"
        " / sum(P[town'', town'] * N[town''], town''), town')",
        "P @ ((P[town', town] @ i) / (P[town', town] @ N))",
    ],
)
def test_commuters_meet_where_they_work(force):
    draw, towns = np.random.default_rng(1), 30
    P = draw.dirichlet(np.ones(towns), towns) * 0.3 + 0.7 * np.eye(towns)
    people = draw.uniform(1e3, 1e5, towns)
    run = run_of(
        f"""
        groups: {{town: {towns}}}
        parameters:
          P[town, town']:
          people[town]:
        definitions:
          N[town]: S + i + R
        compartments:
          S[town]: {{initial: people}}
          i[town]: {{aged: true, infected: true, initial: town == 2}}
          R[town]: {{}}
          D: {{}}
        flows:
          - {{from: S, to: i, rate: "0.5 * {force}"}}
          - {{from: i, to: {{R: 0.9, D: 0.1}}, after: {{distribution: gamma, shape: 3, scale: 2}}}}
        simulation: {{end: 80, every: 10}}
        """,
        P=P,
        people=people,
    )

    def slopes(t, y):
        cases = 0.5 * y[0] * (P @ (P.T @ y[1:4].sum(axis=0) / (P.T @ y.sum(axis=0))))
        return [-cases, *stages(cases, y[1:4], 0.5), 0.45 * y[3]]

    start = np.zeros((5, towns))
    start[0], start[1, 1] = people, 1
    y = chain(slopes, start, run.time)
    assert_close([run.counts[name] for name in "SiR"], [y[0], y[1:4].sum(axis=0), y[4]])
    assert_close(run.counts["D"], y[4].sum(axis=1) / 9)
