"""Threshold measures for sweeps: right, independent of their company, and failing point by point."""

import numpy as np
import pytest
from pytest import approx

from agesim.analysis.stability.verdicts import stability
from agesim.sweep.threshold_measures import threshold_measures
from tests.analysis.models import AGED, PLAIN, document, from_document, model, named
from tests.analysis.papers import Tuberculosis


def test_a_grid_agrees_with_the_closed_form():
    case = named(Tuberculosis.name)
    beta, tau = (axis.ravel() for axis in np.meshgrid(np.linspace(0.001, 0.05, 20), np.linspace(0, 12, 15)))
    values, failures = threshold_measures(
        case, {"beta": beta, "tau": tau}, ["r0", "endemic_I", "growth_rate"]
    )
    formulas = Tuberculosis({**case.values, "beta": beta, "tau": tau})
    assert failures == {}
    assert values["r0"] == approx(formulas.r0(), rel=1e-12)
    assert values["endemic_I"] == approx(
        np.where(formulas.r0() > 1, formulas.endemic()["I"], np.nan), nan_ok=True, rel=1e-9
    )
    q, leaving = formulas.parts(values["growth_rate"])
    assert beta * 3 / 0.065 * q == approx(leaving, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "varied", "output"),
    [
        (Tuberculosis.name, ("beta", "tau", "b"), "r"),
        ("sir-protection-phase", ("beta", "tau0", "h"), "u"),
        ("backward-bifurcation", ("beta", "phi"), "v"),
        ("fixed-immunity", ("beta", "tau"), "I"),
    ],
)
def test_no_bit_depends_on_other_points_or_earlier_calls(name, varied, output):
    case, random = named(name), np.random.default_rng(1)
    measures = ["r0", "growth_rate", f"endemic_{output}", "stable"]
    points = {key: case.values[key] * random.choice([0.11, 0.9, 1.7], 19) for key in varied}
    together, failures = threshold_measures(case, points, measures)
    assert failures == {}
    assert 0 < np.isnan(together[measures[2]]).sum() < 19
    fresh = named(name)
    for rows in ([18], [3], [11, 5, 0], [7, 9]):
        apart, _ = threshold_measures(fresh, {key: values[rows] for key, values in points.items()}, measures)
        for measure in measures:
            np.testing.assert_array_equal(apart[measure], together[measure][rows])


def test_points_fail_alone_and_say_why():
    flows = "to: S, flux: 1; from: S, rate: mu; from: S, to: i, rate: i; from: i, rate: 1 + slope * a"
    case = model(f"S: {{}}, {AGED}", flows, mu=-1, slope=0)
    points = {"mu": np.array([0.5, -1, 0, 0.5, np.nan]), "slope": np.array([0, 0, 0, -0.2, 0])}
    values, failures = threshold_measures(case, points, ["r0", "growth_rate", "endemic_S", "leading_root"])
    assert [column[0] for column in values.values()] == approx([2, 1, 1, -0.5])
    assert np.isnan([column[1:] for column in values.values()]).all()
    for point, cause in {
        1: "is negative",
        2: "without bound",
        3: "negative at a = 5",
        4: "not a number",
    }.items():
        assert cause in str(failures.pop(point))
    assert failures == {}


def test_a_parameter_may_switch_the_population_from_closed_to_open():
    flows = "to: S, flux: 5 * mu; from: [S, I], rate: mu; from: S, to: I, rate: I; from: I, to: S, rate: 1"
    values, _ = threshold_measures(
        model(f"S: {{initial: 2}}, {PLAIN}", flows, mu=0), {"mu": np.array([0, 0.5])}, ["endemic_I"]
    )
    assert values["endemic_I"] == approx([2, 3.5])


def test_outputs_at_the_endemic_state():
    flows = "to: S, flux: 1; from: S, rate: 0.1; from: S, to: i, rate: b * i; from: i, rate: 0.5"
    outputs = {
        "all": "S + i",
        "age": "integral(a * i(a)) / i",
        "square": "integral(i(a)^2)",
        "left": "S / disease_free(S)",
    }
    case = from_document(document(f"S: {{}}, {AGED}", flows, b=1) | {"outputs": outputs})
    values, _ = threshold_measures(case, {"b": np.array([0.1])}, [f"endemic_{name}" for name in outputs])
    assert np.ravel(list(values.values())) == approx([6, 2, 0.25, 0.5], rel=1e-11)


def test_a_stability_map_agrees_with_the_report():
    points = {"beta": np.array([0.5, 2, 2]), "tau": np.array([5, 5, 9])}
    values, _ = threshold_measures(named("fixed-immunity"), points, ["stable", "leading_root"])
    assert values["stable"].tolist() == [1, 1, 0]
    rates = [stability(named("fixed-immunity", tau=tau)).equilibria[1].rate for tau in (5, 9)]
    assert values["leading_root"] == approx([0.5 * 0.99 - 1, *rates], rel=1e-10)


def test_an_approximate_disease_free_state_fails_its_point():
    flows = "from: v, to: S, after: 5; from: v, rate: mu; from: S, to: I, rate: I; from: I, rate: 1"
    case = model(f"S: {{}}, {PLAIN}, v: {{aged: true, history: 1}}", flows, mu=0)
    values, failures = threshold_measures(case, {"mu": np.array([0, 0.1])}, ["r0"])
    assert values["r0"][0] == approx(5, rel=1e-11)
    assert list(failures) == [1]
    assert "approximate" in str(failures[1])
