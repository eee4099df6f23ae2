"""Vectors, strains, endemic states and kernels in groups, against chains of ODEs and final sizes."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import agesim
from tests.groups.references import assert_close, chain, escaped, run_of, solve, stages

CONTACTS = np.array([[9, 5.5, 1], [2, 8, 1.5], [0.8, 3.3, 3.5]])
PEOPLE = np.array([2e4, 5e4, 3e4])


def test_hosts_and_vectors_have_their_own_groupings():
    bites = np.array([[0.3, 0.05], [0.1, 0.2], [0, 0.4]])
    run = run_of(
        """
        groups: {host: [child, adult, cattle], species: [gambiae, funestus]}
        parameters:
          bites[host, species]:
          death[species]: [0.1, 0.14]
        compartments:
          S[host]: {initial: 1000}
          i[host]: {aged: true, infected: true}
          U[species]: {initial: 5000}
          e[species]: {aged: true, infected: true}
          V[species]: {infected: true, initial: 3 * (species == "funestus")}
        flows:
          - {from: S, to: i, rate: "sum(bites * V, species) / 1000"}
          - {from: i, to: S, after: {distribution: gamma, shape: 2, scale: 5}}
          - {to: U, flux: 5000 * death}
          - {from: [U, e, V], rate: death}
          - {from: U, to: e, rate: "sum(bites * i, host) / 1000"}
          - {from: e, to: V, after: {distribution: gamma, shape: 2, scale: 4 + species}}
        simulation: {end: 150, every: 10}
        """,
        bites=bites,
    )
    death, ripening = np.array([0.1, 0.14]), 1 / np.array([5, 6])

    def slopes(t, y):
        hosts, vectors = y[:9].reshape(3, 3), y[9:].reshape(4, 2)
        cases, fed = (
            hosts[0] * (bites @ vectors[3]) / 1000,
            vectors[0] * (hosts[1:].sum(axis=0) @ bites) / 1000,
        )
        of_vectors = [5000 * death - fed, *stages(fed, vectors[1:3], ripening), ripening * vectors[2]]
        return np.append(
            [hosts[2] / 5 - cases, *stages(cases, hosts[1:], 1 / 5)], of_vectors - death * vectors
        )

    y = chain(slopes, [1000] * 3 + [0] * 6 + [5000] * 2 + [0] * 5 + [3], run.time).T
    assert_close(run.counts["i"], y[:, 3:6] + y[:, 6:9])
    assert_close(run.counts["V"], y[:, 15:])


def test_a_strain_seeded_faintly_takes_over_on_time():
    seed = 1e-20
    run = run_of(
        """
        groups: {strain: [old, absent, new]}
        parameters:
          beta[strain]: [0.5, 3, 1.2]
          seeds[strain]:
        compartments:
          S: {initial: 1}
          i[strain]: {aged: true, infected: true, initial: seeds}
        flows:
          - {from: S, to: i, rate: beta * i}
          - {from: i, to: S, after: {distribution: gamma, shape: 2, scale: 2}}
        simulation: {end: 300, every: 10}
        """,
        seeds=[0.01, 0, seed],
    )

    def slopes(t, y):
        cases = np.array([0.5, 3, 1.2]) * y.sum(axis=0) * (1.01 - y.sum())
        return stages(cases, y, 0.5)

    ill = chain(slopes, [[0.01, 0, seed], [0, 0, 0]], run.time, atol=1e-100).sum(axis=0)
    assert ill[-1, 2] > 0.5
    assert_close(run.counts["i"], ill)


ENDEMIC = """
groups: {band: %d}
parameters:
  C[band, band']: 0.1 * exp(-abs(band - band') / 3) * (1 + band / 30)
  days[band]: 5 + band / 10
compartments:
  S[band]: {initial: %s}
  i[band]: {aged: true, infected: true, %s}
  r[band]: {aged: true, %s}
flows:
  - {name: infection, from: S, to: i, rate: C @ i / 1000}
  - {from: i, to: r, after: {distribution: gamma, shape: 3, scale: days / 3}}
  - {from: r, to: S, after: {distribution: gamma, shape: 2, scale: 100}}
  - {to: S, flux: 1}
  - {from: [S, i, r], rate: 0.001}
simulation: {end: %d, every: 100}
"""


def endemic_chain(bands, times):
    band = np.arange(1, bands + 1)
    contacts, rate = (
        0.1 * np.exp(-abs(band - band[:, None]) / 3) * (1 + band[:, None] / 30),
        3 / (5 + band / 10),
    )

    def slopes(t, y):
        cases = y[0] * (contacts @ y[1:4].sum(axis=0)) / 1000
        moves = [1 + y[5] / 100 - cases, *stages(cases, y[1:4], rate), *stages(rate * y[3], y[4:], 0.01)]
        return moves - 0.001 * y

    y = chain(slopes, np.outer([999, 1, 0, 0, 0, 0], np.ones(bands)), times, method="LSODA", atol=1e-14)
    return y[0], y[1:4].sum(axis=0), y[4:].sum(axis=0)


def test_five_endemic_years_in_thirty_bands():
    run = run_of(ENDEMIC % (30, 999, "initial: 1", "initial: 0", 1800))
    assert_close([run.counts[name] for name in "Sir"], endemic_chain(30, run.time))


def test_a_start_at_the_endemic_state_stays_there():
    run = run_of(ENDEMIC % (4, "endemic(S)", "initial_density: endemic(i(a))", "history: endemic(r(0))", 300))
    for name, settled in zip("Sir", endemic_chain(4, [0, 9000]), strict=True):
        assert_close(run.counts[name], np.broadcast_to(settled[-1], (4, 4)))


@pytest.mark.parametrize(
    ("kernel", "over_illness"),
    [
        ("C * exp(-a / span[age'])", lambda stay, span: span * (1 - np.exp(-stay / span))),
        ("C * exp(-a / span)", lambda stay, span: span[:, None] * (1 - np.exp(-stay / span[:, None]))),
        ("C * (a < span * span[age'])", lambda stay, span: np.minimum(np.outer(span, span), stay)),
        (
            "C * exp(-a / (span + span[age']))",
            lambda stay, span: (s := span + span[:, None]) * -np.expm1(-stay / s),
        ),
    ],
)
def test_a_kernel_in_two_groups_and_age(kernel, over_illness):
    run = run_of(
        f"""
        groups: {{age: [child, adult, old]}}
        parameters:
          C[age, age']:
          people[age]:
          span[age]: [1.5, 2, 3]
          stay[age]: [4, 5.3, 7.1]
        definitions:
          K[age, age'](a): {kernel}
        compartments:
          S[age]: {{initial: people}}
          i[age]: {{aged: true, infected: true, initial: 10 * (age == "adult")}}
        flows:
          - {{from: S, to: i, rate: "0.1 * sum(integral(K(a) * i[age'](a)) / people[age'], age')"}}
          - {{from: i, after: stay}}
        simulation: {{end: 200, every: 50}}
        """,
        C=CONTACTS,
        people=PEOPLE,
    )
    pressure = 0.1 * CONTACTS * over_illness(np.array([4, 5.3, 7.1]), np.array([1.5, 2, 3])) / PEOPLE
    assert_close(run.counts["S"][-1], escaped(pressure, PEOPLE, np.array([0, 10, 0])))


def test_fixed_stays_that_differ_release_seeds_and_imported_cases():
    run = run_of(
        """
        groups: {age: [child, adult, old]}
        parameters:
          C[age, age']:
          people[age]:
          latent[age]: [0, 2.2, 3.7]
          ill[age]: [4, 5.3, 7.1]
        compartments:
          S[age]: {initial: people}
          e[age]: {aged: true, infected: true, initial: age}
          i[age]: {aged: true, infected: true}
          R[age]: {}
        flows:
          - {from: S, to: e, rate: 0.04 * C @ (i / people)}
          - {from: e, to: i, after: latent}
          - {from: i, to: R, after: ill}
        events:
          - {at: [3 * age, 20], to: e, count: 50}
          - {at: 11, to: "i[old]", count: 7}
        simulation: {end: 400, every: 50}
        """,
        C=CONTACTS,
        people=PEOPLE,
    )
    seeds = np.array([101, 102, 110])
    left = escaped(0.04 * CONTACTS * [4, 5.3, 7.1] / PEOPLE, PEOPLE, seeds)
    assert_close([run.counts["S"][-1], run.counts["R"][-1]], [left, PEOPLE + seeds - left])


def test_a_sweep_of_one_element_gives_finals_and_peaks(tmp_path):
    (tmp_path / "bands.yaml").write_text(f"""
        groups: {{age: [child, adult, old]}}
        parameters:
          C[age, age']: {CONTACTS.tolist()}
          people[age]: {PEOPLE.tolist()}
          days[age]: [4, 6, 9]
          beta: 0.04
        compartments:
          S[age]: {{initial: people}}
          i[age]: {{aged: true, infected: true, initial: 1e-3 * (age == "old")}}
        flows:
          - {{from: S, to: i, rate: beta * C @ (i / people)}}
          - {{from: i, after: {{distribution: gamma, shape: 2, scale: days / 2}}}}
        simulation: {{end: 150, every: 50}}
        """)
    grid = {"days[child]": [2, 12], "beta": [0.01, 0.06]}
    measures = ["final_S", "final_i[old]", "peak_i", "peak_i[child]", "r0"]
    found = agesim.load(tmp_path / "bands.yaml").sweep(grid, measures=measures, jobs=1).measures
    for point in np.ndindex(2, 2):
        days, beta = np.array([grid["days[child]"][point[0]], 6, 9]), grid["beta"][point[1]]

        def slopes(t, y, days=days, beta=beta):
            cases = beta * y[0] * (CONTACTS @ (y[1:].sum(axis=0) / PEOPLE))
            return [-cases, *stages(cases, y[1:], 2 / days)]

        course = solve(slopes, [PEOPLE, [0, 0, 1e-3], [0, 0, 0]], (0, 150), dense_output=True).sol
        expected = [course(150)[:3].sum(), course(150)[5::3].sum()]
        expected += [highest(course, slice(3, None)), highest(course, slice(3, None, 3))]
        expected += [abs(np.linalg.eigvals(beta * CONTACTS * days)).max()]
        assert_close([found[name][point] for name in measures], expected)


def highest(course, rows):
    times = np.linspace(course.t_min, course.t_max, 1501)
    values = course(times)[rows].sum(axis=0)
    around = times[np.clip(values.argmax() + np.array([-1, 1]), 0, 1500)]
    return max(values.max(), -minimize_scalar(lambda t: -course(t)[rows].sum(), bounds=around).fun)


def test_a_finely_cut_kernel_gives_one_group_what_it_gives_two():
    """One group sums its past directly, and two share weights."""
    text = """
        groups: {g: %d}
        compartments:
          S[g]: {initial: 1}
          i[g]: {aged: true, infected: true, initial: 0.01}
        flows:
          - {from: S, to: i, rate: integral(0.03 * floor(5 * a) * (a < 10) * i(a))}
          - {from: i, rate: 0.1}
        events: [{at: 7.3, from: i, fraction: 0.4}]
        simulation: {end: 20, every: 2}
    """
    one, two = (run_of(text % groups).counts["i"][:, 0] for groups in (1, 2))
    assert one.max() > 5 * one[0]
    assert one == pytest.approx(two, rel=2e-6)
