"""What flows and outputs may say about densities, and tables as their weights."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from tests.solver.support import assert_close, integrate, run

# The density is 2 exp(-a / 2) at all times, and u is exp(-t).
STEADY = """
    definitions:
      w(a): {table: w.csv, x: 1, y: 2, interpolate: %s}
    compartments: {x: {aged: true, history: 2}, u: {initial: 1}, sink: {}}
    flows:
      - {to: x, flux: 2}
      - {from: x, rate: 0.5}
      - {from: u, rate: 1}
      - {name: probe, to: sink, flux: "%s"}
    outputs: {direct: "%s"}
    simulation: {end: 6, every: 1}
"""
X, Y = np.array([0.5, 1, 2.5, 3, 7]), np.array([0, 2, 1, 4, 0.5])


def probe(formula, interpolate="linear", x=X, y=Y):
    table = "".join(f"{a!r},{b!r}\n" for a, b in zip(x.tolist(), y.tolist(), strict=True)).encode()
    found = run(STEADY % (interpolate, formula, formula), tables={"w.csv": table})
    assert_close(found.outputs["direct"], found.flow_rates["probe"])
    return found.time, found.flow_rates["probe"]


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("x(3)", lambda t: 2 * np.exp(-1.5)),
        ("integral(a * x(a)) / x", lambda t: 2),
        ("integral(x(s), s, 1, 4)", lambda t: 4 * (np.exp(-0.5) - np.exp(-2))),
        ("integral(u * x(a) / (1 + u) + exp(-a))", lambda t: 4 / (1 + np.exp(t)) + 1),
        ("integral(exp(-u * a) * x(a))", lambda t: 2 / (0.5 + np.exp(-t))),
        ("1 + integral((a - 2) * x(a))", lambda t: 1),
        ("integral(x(a) / sqrt(a))", lambda t: 2 * (2 * np.pi) ** 0.5),
        ("integral(integral(exp(-a * (1 + b)) * (1 + b) * x(b), b), a)", lambda t: 4),
        ("integral(integral(x(b), b, a, inf), a)", lambda t: 8),
        ("integral(integral(a * b * x(a) * x(b), b), a)", lambda t: 64),
        ("integral(x(s), s, 0, t)", lambda t: 4 * (1 - np.exp(-t / 2))),
    ],
)
def test_integrals_over_a_known_density(formula, wanted):
    time, got = probe(formula)
    assert_close(got, wanted(time), atol=1e-15)


@pytest.mark.parametrize(
    ("interpolate", "function"),
    [
        ("linear", lambda a: np.interp(a, X, Y)),
        ("step", lambda a: Y[np.maximum(np.searchsorted(X, a, "right") - 1, 0)]),
        ("cubic", lambda a: PchipInterpolator(X, Y)(np.clip(a, X[0], X[-1]))),
    ],
)
def test_a_table_of_age_or_of_time(interpolate, function):
    _, got = probe("integral(w(a) * x(a))", interpolate)
    assert_close(got, integrate(lambda a: function(a) * 2 * np.exp(-a / 2), 0, 90, X))
    time, got = probe("w(t)", interpolate)
    assert_close(got, function(time), atol=1e-12)


def test_one_spike_in_a_long_table_reaches_a_seed():
    x = np.arange(2001) / 100
    table = "".join(f"{a!r},{100 * (k == 1234)}\n" for k, a in enumerate(x.tolist())).encode()
    text = """
        definitions: {w(a): {table: w.csv, x: 1, y: 2}}
        compartments: {x: {aged: true, initial: 1}, sink: {}}
        flows: [{to: sink, flux: integral(w(a) * x(a))}]
        simulation: {end: 100}
    """
    assert_close(run(text, tables={"w.csv": table}).counts["sink"][-1], 1)
