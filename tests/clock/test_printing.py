"""`agesim check` prints a model on a clock as its paper would, and a result file can repeat it."""

import numpy as np
import pytest

import agesim
from tests.model.test_listing import lines, listing
from tests.scenario.support import read

MEASLES = """
definitions:
  C(a, b): {table: C.csv, edges: [0, 5]}
  N(a): M(a) + S(a) + I(a) + R(a)
compartments:
  M: {clock: life}
  S: {clock: life}
  I: {clock: life, infected: true}
  R: {clock: life}
  D: {}
flows:
  - {to: M, flux: 1}
  - {from: M, to: S, after: 0.5}
  - {from: S, to: I, rate: "integral(C(a, b) * I(b) / N(b), b)"}
  - {from: I, to: {R: 0.9, D: 0.1}, rate: 26}
  - {from: S, to: R, at_age: 1, fraction: 0.8}
  - {from: [S, I, R], after: 80}
"""
MATRIX = b"9,6\n7,34\n"
STAGES = """
compartments:
  E: {clock: infection}
  I: {clock: infection}
  J: {clock: infection}
  R: {}
flows:
"""


def test_moves_that_keep_the_age_are_terms_of_the_pde_or_jumps_in_age():
    force = "∫ C(a, b) * I(t, b) / N(t, b) db"
    assert lines(read(MEASLES, C=MATRIX)) >= {
        "(∂/∂t + ∂/∂a) M(t, a) = 0 for a < 0.5",
        f"(∂/∂t + ∂/∂a) S(t, a) = -({force}) * S(t, a) for a < 80",
        f"(∂/∂t + ∂/∂a) I(t, a) = {force} * S(t, a) - 26 * I(t, a) for a < 80",
        "(∂/∂t + ∂/∂a) R(t, a) = 0.9 * 26 * I(t, a) for a < 80",
        "dD/dt = 0.1 * 26 * I",
        "M(t, 0) = 1",
        "S(t, 0) = 0",
        "I(t, 0) = 0",
        "R(t, 0) = 0",
        "jump of S(t, a) = M(t, a) at a = 0.5",
        "jump of S(t, a) = -0.8 * S(t, a) at a = 1",
        "jump of R(t, a) = 0.8 * S(t, a) at a = 1",
        "N(t, a) = M(t, a) + S(t, a) + I(t, a) + R(t, a)",
        "C(a, b): the matrix in C.csv, with rows for a and bands from 0, 5, the last one open; "
        "not divided by their widths: [[9, 6], [7, 34]]",
    }


def test_latex_and_json_hold_the_same():
    shown = listing(read(MEASLES, C=MATRIX))
    assert r"\int_{0}^{\infty} \frac{C(a, b) \, I(t, b)}{N(t, b)} \, \mathrm{d}b" in shown.latex()
    jump = {"left": "jump of R(t, a)", "right": "0.8 * S(t, a)", "remark": "at a = 1"}
    assert jump in shown.data()["boundary_conditions"]
    assert shown.text(ascii_only=True).isascii()


def test_a_campaign_by_age():
    event = "events: [{at: 2, from: S, to: {R: 0.75, D: 0.25}, fraction: a < 10}]"
    assert lines(read(MEASLES + event, C=MATRIX)) >= {
        "jump of S(t, a) = -(a < 10) * S(t, a) at t = 2",
        "jump of R(t, a) = 0.75 * (a < 10) * S(t, a) at t = 2",
        "jump of D = ∫ 0.25 * (a < 10) * S(t, a) da at t = 2",
    }


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        (["from: E, to: R, at_age: 2, fraction: 0.5"], ["dR/dt = 0.5 * E(t, 2)"]),
        (
            ["from: E, to: I, rate: 2", "from: I, to: R, after: 5"],
            [
                "dR/dt = I(t, 5) + ∫ overdue1(t, a) da",
                "overdue1(t, a) = 2 * E(t, a) for a ≥ 5, else 0: those who reach I too late",
            ],
        ),
        (["from: E, to: I, rate: 2", "from: [E, I], to: R, after: 5"], ["dR/dt = E(t, 5) + I(t, 5)"]),
        (["from: E, to: I, after: 3", "from: I, to: R, after: 5"], ["dR/dt = I(t, 5)"]),
        (
            ["from: E, to: I, after: 7", "from: I, to: J, after: 5", "from: J, to: R, after: 6"],
            [
                "overdue1(t, a) = E(t, a) * Dirac(a - 7) for a ≥ 5, else 0: those who reach I too late",
                "(∂/∂t + ∂/∂a) J(t, a) = overdue1(t, a) for a < 6",
                "dR/dt = J(t, 6) + ∫ overdue2(t, a) da",
            ],
        ),
    ],
)
def test_who_leaves_the_clock_at_an_age_or_beyond_it(flows, expected):
    assert lines(read(STAGES + "".join(f"  - {{{flow}}}\n" for flow in flows))) >= set(expected)


def test_moves_between_the_groups_of_an_aged_compartment():
    text = """
groups: {town: 3}
compartments:
  i[town]: {aged: true}
flows:
  - {from: "i[town]", to: "i[town + 1]", rate: a}
  - {from: "i[town]", to: "i[town - 1]", at_age: town, fraction: 0.5}
"""
    assert lines(read(text)) >= {
        "(∂/∂t + ∂/∂a) i[town](t, a) = (town > 1) * a * i[town - 1](t, a) - (town < 3) * a * i[town](t, a)",
        "i[town](t, 0) = 0",
        "jump of i[town](t, a) = -(town > 1) * 0.5 * i[town](t, a) at a = town",
        "jump of i[town](t, a) = (town < 3) * 0.5 * i[town + 1](t, a) at a = town + 1",
    }


def test_a_result_file_holds_the_clocks_and_the_matrix(cli, tmp_path):
    (tmp_path / "C.csv").write_bytes(MATRIX)
    (tmp_path / "m.yaml").write_text(MEASLES + "simulation: {end: 1, profiles: {every: 1}}")
    assert cli("run", "m.yaml", "-o", "m.h5").status == 0
    (tmp_path / "C.csv").unlink()
    assert cli("export", "m.h5", "--scenario", "again").status == 0
    assert (tmp_path / "again/C.csv").read_bytes() == MATRIX
    first, second = agesim.read("m.h5"), agesim.load("again/m.yaml").run()
    assert first["compartments/clock"].tolist() == ["life"] * 4 + [""]
    assert first.threshold.r0 == second.threshold.r0 > 0
    np.testing.assert_array_equal(first.trajectory["S"], second.trajectory["S"])
