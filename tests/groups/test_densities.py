"""Densities of single groups, overdue starts and nonlinear outputs, against closed forms."""

import numpy as np
import pytest

from tests.groups.references import assert_close, run_of

DECAY = np.array([0.2, 0.5, 0.1])
INFLOW = np.array([3, 2, 5])
STEADY = """
groups: {age: [child, adult, old]}
parameters:
  decay[age]: [0.2, 0.5, 0.1]
  inflow[age]: [3, 2, 5]
  M[age, age']: age + 10 * age'
compartments:
  i[age]: {aged: true, history: inflow * exp(t / 10)}
  X[age]: {}
flows:
  - {to: i, flux: inflow * exp(t / 10)}
  - {from: i, rate: decay}
  - {to: X, flux: "%s"}
outputs:
  y[age]: "%s"
simulation: {end: 10, every: 2.5}
"""
FADING, MATRIX = (
    DECAY + 0.1,
    np.add.outer([1, 2, 3], [10, 20, 30]),
)  # the density is inflow · exp(t/10 - fading · a)


@pytest.mark.parametrize(
    ("formula", "at_start"),
    [
        ("i[child](3)", 3 * np.exp(-0.9)),
        ("i(age)", INFLOW * np.exp(-FADING * [1, 2, 3])),
        ("i[old](age)", 5 * np.exp(-0.2 * np.array([1, 2, 3]))),
        ("M @ i(2)", MATRIX @ (INFLOW * np.exp(-2 * FADING))),
        ("sum(i[age'](age), age')", np.exp(-np.outer([1, 2, 3], FADING)) @ INFLOW),
        ("integral(sum(M * i[age'](a), age'))", MATRIX @ (INFLOW / FADING)),
        (
            "integral(M @ i(a), a, 0, age)",
            (MATRIX * INFLOW / FADING * -np.expm1(-np.outer([1, 2, 3], FADING))).sum(1),
        ),
        ("where(age > 1, integral(a * i[age - 1](a)), 0)", np.append(0, INFLOW / FADING**2)[:3]),
        ("integral(exp(-decay * a) * i[adult](a))", 2 / (0.6 + DECAY)),
        ("integral(sum(i(a)))", (INFLOW / FADING).sum()),
    ],
)
def test_a_density_of_other_groups_in_a_flow_and_in_an_output(formula, at_start):
    run = run_of(STEADY % (formula, formula))
    growth, at_start = np.exp(run.time / 10), np.broadcast_to(at_start, 3)
    assert_close(run.outputs["y"], np.outer(growth, at_start))
    assert_close(run.counts["X"], np.outer(10 * (growth - 1), at_start))


@pytest.mark.parametrize(
    ("formula", "at_start", "power"),
    [
        ("integral(i(a)^2)", INFLOW**2 / (2 * FADING), 2),
        ("integral(i(a) * i[old](a))", 5 * INFLOW / (FADING + 0.2), 2),
        (
            "integral(i(a) * M @ i(a))",
            (MATRIX * np.outer(INFLOW, INFLOW) / np.add.outer(FADING, FADING)).sum(1),
            2,
        ),
        ("integral(sum(i(a))^2)", (np.outer(INFLOW, INFLOW) / np.add.outer(FADING, FADING)).sum(), 2),
        ("sum(integral(sqrt(i(a))))", (2 * np.sqrt(INFLOW) / FADING).sum(), 0.5),
        ("integral(i(a) * integral(i[child](b), b, a, inf))", INFLOW * 10 / (FADING + 0.3), 2),
        ("integral(a * i(a)) / i", 1 / FADING, 0),
    ],
)
def test_outputs_that_are_not_linear_in_densities(formula, at_start, power):
    run = run_of(STEADY % (0, formula))
    assert_close(run.outputs["y"], np.outer(np.exp(power * run.time / 10), np.broadcast_to(at_start, 3)))


def test_only_the_overdue_of_each_group_leave_at_once():
    run = run_of("""
        groups: {age: [child, adult, old]}
        parameters:
          stay[age]: [2.2, 7, 4.1]
          oldest[age]: [5, 6, 9]
        compartments:
          i[age]: {aged: true, initial_density: age * (a < oldest)}
          r[age]: {aged: true}
          D: {}
        flows:
          - {name: leaving, from: i, to: r, after: stay}
          - {from: r, to: D, after: 1.3}
        simulation: {end: 9, every: 0.5}
        """)
    stay, oldest, height = np.array([2.2, 7, 4.1]), np.array([5, 6, 9]), np.arange(1, 4)

    def gone(t):
        return np.where(t[:, None] >= 0, height * np.clip(oldest - stay + t[:, None], 0, oldest), 0)

    assert_close(run.counts["i"], height * oldest - gone(run.time), floor=1e-6)
    assert_close(run.flow_totals["leaving"], gone(run.time), floor=1e-6)
    assert_close(run.counts["D"], gone(run.time - 1.3).sum(axis=1), floor=1e-6)
    (warning,) = run.warnings
    assert warning.message.startswith("17.5 of this start")
