"""Age profiles on a clock, and the force of infection against integrals that are known or done by SciPy."""

import numpy as np
import pytest

from agesim.solver.cohorts.forces import ForceOfInfection, Moment
from agesim.solver.cohorts.snapshot import Snapshot, nodes_of, polynomials_of
from tests.plots.support import written
from tests.solver.support import assert_close, case_of, integrate, run

SI = """
compartments: {S: {clock: life}, I: {clock: life, infected: true}}
flows: [{from: S, to: I, rate: "RATE"}, {from: S, after: 4}]
"""


def force_under(rate, mass=0.0):
    """Where I(t, a) = a − t for 1 < a − t < 2, beside a point mass of age t."""
    case, times, ages = case_of(SI.replace("RATE", rate)), np.array([0, 0.5, 1]), 0.7 * np.arange(7)

    def moment(t):
        edges = np.array([0, 1 + t, 2 + t, 4])
        infected = (nodes_of(edges)[0] - t) * np.array([[0], [1], [0]])
        coefficients = polynomials_of(np.stack([np.ones_like(infected), infected], axis=1))
        return Moment(t, np.zeros(0), Snapshot(edges, coefficients, np.array([t]), np.array([[0, mass]])))

    force = ForceOfInfection("S", case.system).at(case.bindings, list(map(moment, times)), ages)
    assert np.isnan(force[:, -1]).all()  # beyond the stay
    return times, ages[:-1], force[:, :-1]


@pytest.mark.parametrize(
    ("text", "kernel"),
    [
        ("exp(-abs(a - b))", lambda a, b: np.exp(-abs(a - b))),
        ("(b < a) / (1 + a + b)", lambda a, b: (b < a) / (1 + a + b)),
        ("exp(-(a - b)^2 / 0.02)", lambda a, b: np.exp(-((a - b) ** 2) / 0.02)),
    ],
)
def test_the_force_is_the_kernels_integral(text, kernel):
    times, ages, force = force_under(f"(1 + t) * integral({text} * I(b), b) + I(a) / 10")

    def wanted(t, a):
        field = integrate(lambda b: kernel(a, b) * (b - t), 1 + t, 2 + t, [a])
        return (1 + t) * field + (a - t) * (1 < a - t < 2) / 10

    assert_close(force, [[wanted(t, a) for a in ages] for t in times], atol=1e-9)


def test_a_point_mass_infects_from_its_age():
    times, ages, force = force_under("integral(I(b) / (1 + a + b), b)", mass=2)
    without = force_under("integral(I(b) / (1 + a + b), b)")[2]
    assert_close(force - without, 2 / (1 + ages + times[:, None]))


def test_a_field_within_a_field():
    times, ages, force = force_under("integral(I(b) * integral(I(c) / (b + c), c) / (1 + a + b), b)")

    def wanted(t, a):
        def inner(b):
            return 1 - (b + t) * np.log((b + 2 + t) / (b + 1 + t))

        return integrate(lambda b: (b - t) * inner(b) / (1 + a + b), 1 + t, 2 + t)

    assert_close(force, [[wanted(t, a) for a in ages] for t in times])


def test_each_group_has_its_own_kernel_and_sources():
    found = run("""
        groups: {town: 2}
        compartments:
          S[town]: {clock: life, initial_density: a < 1}
          I[town]: {clock: life, initial_density: town^2 * (a < 1)}
          J[town]: {clock: life, infected: true}
        flows: [{from: S, to: J, rate: "integral(I(b) / (town + a + b), b)"}]
        simulation: {end: 0.5, profiles: {every: 0.5, age_step: 0.5, max_age: 1}}
    """).profiles
    t, a, town = np.meshgrid(found["S"].time, found["S"].age, [1, 2], indexing="ij")
    assert_close(found["S"].force, town**2 * np.log(1 + 1 / (town + a + t)))
    assert found["I"].force is None


def test_by_default_a_clock_has_one_grid_and_the_file_has_the_force_at_rest(tmp_path):
    result = written(
        tmp_path,
        """
definitions:
  N(a): M(a) + S(a) + I(a)
  loss(a): 2 * (a < 5)
compartments:
  M: {clock: life, initial_density: a < 0.25}
  S: {clock: life, initial_density: 0.9 * (0.25 < a < 4)}
  I: {clock: life, infected: true, initial_density: 0.1 * (0.25 < a < 4)}
flows:
  - {to: M, flux: 1}
  - {from: M, to: S, after: 0.25}
  - {from: S, to: I, rate: "2 * integral(I(b) / N(b), b) * N(a)"}
  - {from: I, to: S, rate: loss(a)}
  - {from: [S, I], after: 4}
simulation: {end: 0.5, profiles: {every: 0.25}}
""",
    ).run()
    age = result["profiles/M/age"]
    assert age[-1] == 4
    assert_close(sum(result[f"profiles/{name}/density"] for name in "MSI")[-1, :-1], 1)
    assert "profiles/I/loss" in result and "profiles/S/N" not in result
    # N is 1 at all ages, so the force is twice the number infected.
    infected = np.interp(result["profiles/S/time"], result.time, result.trajectory["I"])
    assert_close(result["profiles/S/force_of_infection"][:, 7], 2 * infected)
    force = result["threshold/endemic_profiles/S/force_of_infection"][:-1]
    assert_close(force, 2 * result.threshold.endemic["I"])
    assert not result["threshold/disease_free_profiles/S/force_of_infection"].any()
