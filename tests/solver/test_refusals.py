"""A model that cannot be right stops with the place, the cause, and the time or age."""

import pytest

from agesim.errors import ComputationError, InputError
from tests.solver.support import run

MODEL = """\
parameters: {p: 0.3}
compartments:
  S: {initial: 1}
  i: {aged: true, infected: true, %s}
flows:
  - {from: i, rate: 0.1}
  - %s
events:
  - %s
simulation: {end: 20}
"""
QUIET = {"start": "initial: 0.1", "flow": "{from: S, rate: 0}", "event": "{at: 1, to: S, count: 0}"}
LINES = {"start": 4, "flow": 7, "event": 9}


@pytest.mark.parametrize(
    ("part", "text", "error", "message"),
    [
        ("start", "initial: p - 1", InputError, "not negative, but it is -0.7"),
        ("start", "initial_density: exp(-a) * (2 - a)", InputError, "negative at a = 2"),
        ("start", "initial_density: 1 / (1 + a)", InputError, "infinite head count"),
        ("start", "initial_density: exp(-a) / a", InputError, "infinite"),
        ("start", "history: exp(-t)", InputError, "infinite"),
        ("flow", "{from: S, rate: p - 1}", InputError, "rate is negative: it is -0.7"),
        ("flow", "{from: S, to: i, rate: -p * i}", InputError, "rate is negative"),
        ("flow", "{from: S, rate: 1 - t / 7}", ComputationError, r"rate is negative at t = 7\.0000"),
        ("flow", "{from: i, rate: 1 - a / 6}", InputError, "rate is negative at a = 6"),
        (
            "flow",
            "{from: i, rate: S * (1 - (a + t) / 10)}",
            ComputationError,
            r"negative at t = 5\.000\d*, a = 5",
        ),
        ("flow", "{from: S, flux: 0.25}", ComputationError, r"S turns negative at t = 4\.0000"),
        ("flow", "{from: S, rate: sqrt(3 - t)}", ComputationError, r"NaN\) at t = (3\.0000|2\.9999)"),
        ("flow", "{from: i, rate: sqrt(3 - a)}", ComputationError, r"not a number near a = 3"),
        ("flow", "{from: S, to: {S: p, i: p}, rate: 1}", InputError, "sum to 1, but to 0.6"),
        (
            "flow",
            "{from: S, to: {S: t / 5, i: 1 - t / 5}, rate: 1}",
            ComputationError,
            r"share is negative at t = 5\.0",
        ),
        ("flow", "{from: i, to: {S: exp(-a), i: 0}, rate: 1}", InputError, "sum to less than 1 at a ="),
        ("flow", "{from: i, after: -p}", InputError, "cannot be negative"),
        (
            "flow",
            "{from: i, after: {distribution: gamma, shape: p - p, scale: 1}}",
            InputError,
            "`shape` must be positive",
        ),
        (
            "flow",
            "{from: i, after: {distribution: uniform, low: 2, high: 1}}",
            InputError,
            "must be positive",
        ),
        ("flow", "{from: i, after: {density: 3 - a, until: 4}}", InputError, "density is negative at a = 3"),
        (
            "flow",
            "{from: i, after: {density: 1 + 0 * a}}",
            InputError,
            "integral of this density must be positive and finite",
        ),
        ("flow", "{from: S, rate: integral(i(a)^2)}", InputError, "not linear in the densities"),
        (
            "event",
            "{at: 2, from: S, count: 3}",
            ComputationError,
            "at t = 2 .* takes 3 from S, which holds 1 .* negative",
        ),
        ("event", "{at: 2, from: i, count: 3}", ComputationError, "at t = 2 .* from i"),
        ("event", "{at: 2, from: S, fraction: t}", ComputationError, "fraction is 2"),
        ("event", "{at: -p, to: S, count: 1}", InputError, "time starts at 0"),
        ("event", "{at: 0, every: 1e-9, to: S, count: 1}", InputError, "limit"),
    ],
)
def test_a_fault_names_its_line(part, text, error, message):
    with pytest.raises(error, match=rf"test.yaml:{LINES[part]}:\d+: .*{message}"):
        run(MODEL % tuple((QUIET | {part: text}).values()))


def test_a_blow_up_names_the_compartment_and_the_time():
    with pytest.raises(
        ComputationError, match=r"test.yaml:3:.* S grows without bound .* t = (2\.0000|1\.9999)"
    ):
        run(MODEL % tuple((QUIET | {"flow": "{to: S, flux: S^2 / 2}"}).values()))


def test_growth_beyond_the_largest_number_is_a_blow_up():
    with pytest.raises(ComputationError, match=r"i grows without bound"):
        run(MODEL % tuple((QUIET | {"flow": "{to: i, flux: 100 * i}"}).values()))


def test_a_circle_of_zero_stays_is_refused():
    with pytest.raises(ComputationError, match="at t = 0"):
        run(MODEL % tuple((QUIET | {"flow": "{from: i, to: i, after: 0}"}).values()))


def test_an_infection_that_underflows_gets_a_warning():
    found = run(MODEL % tuple((QUIET | {"flow": "{from: i, rate: 40}"}).values()))
    assert "lose their digits" in found.warnings[0].message
