"""A fault that shows during a run names its group."""

import pytest

from agesim.errors import AgesimError
from tests.groups.references import run_of

TOWNS = """
groups: {age: [child, adult], town: [Ayr, Bath, Cork]}
parameters:
  odd[age, town]: (age == "adult") * (town == "Bath")
  M[town, town']: 1
compartments:
  S[age, town]: {initial: 100}
  Z[age, town]: {initial: 1 - odd}
  i[age, town]: {aged: true, initial: 1}
  R[age, town]: {}
flows:
  - {from: i, to: R, rate: 0.1}
%s
simulation: {end: 10, every: 1}
"""


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("  - {from: S, to: i, rate: 0.1 - odd}", "negative"),
        ("  - {from: S, to: i, rate: 0.1 - odd * t / 20}", "negative"),
        ("  - {from: S, to: i, rate: (0.1 - odd * R) * M @ i}", "negative"),
        ("  - {from: i, to: R, rate: 0.1 - odd * a / 20}", "negative"),
        ("  - {from: i, to: R, rate: 0.1 - odd * a * t / 20}", "negative"),
        ("""  - {from: S, to: "S[age, town']", rate: M * (0.1 - odd * t / 20)}""", "negative"),
        ("  - {from: S, to: R, flux: 30 * odd}", "negative"),
        ("  - {from: S, to: i, rate: 0.1 / Z}", "finite|infinite|not a number"),
        ("  - {from: S, to: i, rate: sqrt(1 - odd * t / 3)}", "not a number"),
        ("  - {from: i, to: R, rate: sqrt(1 - odd * a / 3)}", "not a number"),
        ("  - {to: S, flux: odd * S^2}", "without bound|blow|infinit"),
        ("  - {from: S, to: {i: 0.5, R: 0.5 + odd * t}, rate: 1}", "sum"),
        ("  - {from: i, to: R, after: 1 - 2 * odd}", "negative"),
        ("  - {from: i, to: R, after: {distribution: gamma, shape: 1 - odd, scale: 1}}", "shape"),
        ("  - {from: i, to: R, after: {density: (1 - odd) * exp(-a)}}", "density"),
        ("  - {from: S, to: R, rate: integral((1 - odd * a) * i(a))}", "negative"),
        ("events: [{at: 2, from: S, to: R, count: 50 + 60 * odd}]", "negative"),
        ("events: [{at: 2, from: S, to: R, fraction: 0.5 + odd}]", "between 0 and 1"),
        ("events: [{at: 2 - 3 * odd, from: S, to: R, fraction: 0.5}]", "time starts at 0"),
        ("events: [{at: 2, every: 1 - odd, from: S, to: R, fraction: 0.5}]", "positive"),
        (
            "events: [{when: odd * S > 50, from: S, to: R, fraction: 1},"
            " {when: R > 50, from: R, to: S, fraction: 1}]",
            "again and again",
        ),
    ],
)
def test_a_fault_names_the_group(lines, cause):
    with pytest.raises(AgesimError, match=cause) as caught:
        run_of(TOWNS % lines)
    message = caught.value.problems[0].message
    assert "adult" in message and "Bath" in message, message


@pytest.mark.parametrize(
    ("source", "rate", "term"),
    [
        ("S", "M @ (R / Z)", "town = Bath"),
        ("S", "M @ (integral(a * i(a)) / Z)", "town = Bath"),
        ("S", "M @ sqrt(1 - odd * t / 3)", "town = Bath"),
        ("S", "where(t < 0, M @ log(-Z), M @ (i / Z))", "town = Bath"),
        ("S", "sum(i / Z)", "town = Bath and for age = adult"),
        ("i", "M @ (S / Z)", "town = Bath"),
    ],
)
def test_the_group_that_spoils_a_sum_is_named(source, rate, term):
    with pytest.raises(AgesimError, match=f"because of a sum's term for {term}"):
        run_of(TOWNS % f'  - {{from: {source}, to: R, rate: "{rate}"}}')


def test_an_undefined_output_names_the_group():
    (warning,) = run_of(TOWNS % "outputs: {'y[age, town]': log(Z - 0.5)}").warnings
    assert warning.message == "this output is not a number at t = 0 for age = adult, town = Bath"
