"""Runs under a band matrix, against equally spaced cohorts with Richardson's extrapolation."""

import numpy as np
import pytest
from scipy.interpolate import barycentric_interpolate

from tests.clock.references import loaded

CONTACTS, EDGES, LIFE, END = np.array([[6, 2, 1], [2, 9, 2], [1, 2, 4]]), [0, 2, 6], 10, 4
SIR = """
    definitions:
      C(a, b): {{table: contacts.csv, edges: [0, 2, 6]}}
      N(a): S(a) + I(a) + R(a)
    compartments:
      S: {{clock: life, initial_density: "{at_risk} * (a < 10)"}}
      I: {{clock: life, infected: true, initial_density: "{ill} * (a < 10)"}}
      R: {{clock: life}}
    flows:
      - {{to: S, flux: 1}}
      - {{from: S, to: I, rate: "{beta} * integral(C(a, b) * I(b) / N(b), b)"}}
      - {{from: I, to: R, rate: 6}}
      - {{from: [S, I, R], rate: 0.01 * exp(0.4 * a)}}
      - {{from: [S, I, R], after: 10}}
    simulation: {{end: 4, every: 1}}
"""


def by_cohorts(beta, start, gap):
    """The head counts at the end. Each cohort stands for a cell of ages, and changes cells in mid-step."""
    cells = np.arange(gap / 2, LIFE, gap)
    bands, y, brief = np.searchsorted(EDGES, cells) - 1, np.array([*start(cells), 0 * cells]), gap / 8

    def change(ages, y):
        cases = beta * (CONTACTS @ np.bincount(bands, gap * y[1] / y.sum(axis=0)))[bands] * y[0]
        return np.array([-cases, cases - 6 * y[1], 6 * y[1]]) - 0.01 * np.exp(0.4 * ages) * y

    for k in range(round(END / brief)):
        if k % 8 == 4:
            y = np.column_stack([[1, 0, 0], y[:, :-1]])
        ages = cells + ((k + 4) % 8 - 4) * brief
        first = change(ages, y)
        second = change(ages + brief / 2, y + brief / 2 * first)
        third = change(ages + brief / 2, y + brief / 2 * second)
        y = y + brief / 6 * (first + 2 * second + 2 * third + change(ages + brief, y + brief * third))
    return gap * y.sum(axis=1)


@pytest.mark.parametrize(
    ("beta", "at_risk", "ill", "start"),
    [
        (
            0.5,
            "where(3 < a < 4.5, 10, 0.3)",
            "0.02",
            lambda a: (0.3 + 9.7 * (abs(a - 3.75) < 0.75), 0.02 + 0 * a),
        ),
        (0.02, "1", "0.1 * (a < 1)", lambda a: (1 + 0 * a, 0.1 * (a < 1))),
        (0.3, "1", "1e-12 * (5 < a < 6)", lambda a: (1 + 0 * a, 1e-12 * (abs(a - 5.5) < 0.5))),
    ],
    ids=["a large cohort passes the bands", "the infection fades", "it grows from a seed"],
)
def test_every_head_count_keeps_its_relative_accuracy(tmp_path, beta, at_risk, ill, start):
    np.savetxt(tmp_path / "contacts.csv", CONTACTS, delimiter=",")
    run = loaded(tmp_path, SIR.format(beta=beta, at_risk=at_risk, ill=ill)).run()
    gaps = 0.5 ** np.arange(3, 7)
    expected = barycentric_interpolate(gaps**2, [by_cohorts(beta, start, gap) for gap in gaps], 0.0)
    assert [run.trajectory[name][-1] for name in "SIR"] == pytest.approx(expected, rel=1e-7, abs=0)
