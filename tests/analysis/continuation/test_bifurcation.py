"""Branches and special points against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import agesim
from agesim.analysis.continuation.bifurcation import bifurcate
from agesim.errors import InputError
from tests.analysis.models import PLAIN, model, named, path_of

OPEN = "to: S, flux: 1; from: [S, I], rate: 0.1"


def listed(report):
    return [(point.kind, point.value) for point in report.points]


def near(*points):
    return [(kind, approx(value, rel=1e-9)) for kind, value in points]


def test_a_branch_that_never_meets_the_disease_free_one():
    case = model(f"S: {{}}, {PLAIN}", f"{OPEN}; from: S, to: I, rate: b * I^2; from: I, rate: 0.4", b=1)
    report = bifurcate(case, "b", 0, 0.3)
    assert listed(report) == near(("fold", 0.1), ("hopf", 0.15625))
    assert report.points[1].frequency == approx(np.sqrt(0.15), rel=1e-9)
    free, branch = report.branches
    assert free.stable.all()
    assert branch.values * branch.infected * (2 - branch.infected) == approx(0.1, rel=1e-10)
    assert (branch.values[0], branch.values[-1]) == (0.3, 0.3)
    assert (branch.stable == (branch.infected > 1.6 + 1e-8)).all()


def test_a_closed_curve_is_followed_once():
    flows = f"{OPEN}; from: S, to: I, rate: 0.2 * I^2 / (1 + c^2); from: I, rate: 0"
    report = bifurcate(model(f"S: {{}}, {PLAIN}", flows, c=0), "c", -10, 10)
    assert listed(report) == near(("fold", -7), ("fold", 7))
    assert len(report.branches) == 2
    assert report.branches[1].values[0] == report.branches[1].values[-1]


def test_a_fold_at_a_kink():
    flows = """to: S, flux: 10; from: [S, I], rate: 0.1; from: S, to: I, rate: b * I;
        from: I, flux: '0.1 * I + min(I, 3)'"""
    report = bifurcate(model(f"S: {{}}, {PLAIN}", flows, b=1), "b", 0.011, 0.03)
    assert listed(report) == near(("transcritical", 0.012), ("fold", 0.01875))
    assert (report.points[0].direction, report.warnings) == ("forward", ())


@pytest.mark.parametrize(("reinfection", "direction"), [(0.5, "forward"), (5, "backward")])
def test_direction(reinfection, direction):
    flows = f"""to: S, flux: 0.1; from: [S, I, R], rate: 0.1; from: S, to: I, rate: b * I;
        from: I, to: R, rate: 1; from: R, to: I, rate: {reinfection} * b * I"""
    point = bifurcate(model(f"S: {{}}, {PLAIN}, R: {{}}", flows, b=1), "b", 1e-3, 1e3).points[-1]
    assert (point.kind, point.value, point.direction) == ("transcritical", approx(1.1, rel=1e-10), direction)


def test_a_second_strain_takes_over():
    flows = """to: S, flux: 1; from: [S, I, J], rate: 0.1; from: S, to: I, rate: b * I;
        from: [I, J], rate: 0.1; from: S, to: J, rate: 0.05 * J; from: I, to: J, rate: 0.02 * J"""
    report = bifurcate(model(f"S: {{}}, {PLAIN}, J: {{infected: true}}", flows, b=1), "b", 0, 0.1)
    assert listed(report) == near(*(("transcritical", value) for value in (0.02, 0.065, 0.08)))
    assert len(report.branches) == 4


def test_every_hopf_point_of_a_delay():
    """Blowflies oscillate at ω = −μ tan ω, once in each turn."""
    report = bifurcate(named("blowflies"), "gamma", 3, 1000)
    omegas = [
        brentq(lambda w: w + 2 * np.tan(w), (k + 0.51) * np.pi, (k + 1) * np.pi, xtol=1e-14) for k in (0, 2)
    ]
    assert listed(report) == near(*(("hopf", 2 * np.exp(1 + np.hypot(2, w) / 2)) for w in omegas))
    assert [point.frequency for point in report.points] == approx(omegas, rel=1e-9)


def test_a_closed_population_keeps_its_first_cases():
    report = bifurcate(named("fixed-immunity"), "beta", 0.5, 1.5)
    assert listed(report) == near(("transcritical", 1 / 0.99))
    assert report.points[0].direction == "forward"
    assert "reaches zero at beta = 1," in report.notes[0]


def test_values_that_are_not_allowed():
    case = model(f"S: {{}}, {PLAIN}", f"{OPEN}; from: S, to: I, rate: 0.1 * I; from: I, rate: g", g=1)
    report = bifurcate(case, "g", -0.3, 2)
    assert listed(report) == near(("transcritical", 0.9))
    assert "left out: this rate is negative" in report.warnings[0].message
    with pytest.raises(InputError, match="negative"):
        bifurcate(case, "g", -2, -1)
    with pytest.raises(InputError, match="must be finite and rise"):
        agesim.load(path_of("blowflies")).bifurcate("gamma", 2, 1)


@pytest.mark.parametrize("name", ["fixed-immunity", "tb-imperfect-treatment"])
def test_a_range_that_starts_at_a_delay_of_zero_has_no_empty_stretch(name):
    stretches = agesim.load(path_of(name)).bifurcate("tau", 0, 2).report()["stretches"]
    assert [(x["kind"], x["from"], x["to"]) for x in stretches] == [("disease_free", 0, 2), ("endemic", 0, 2)]


def test_a_jump_at_the_end_of_the_range_is_no_bifurcation():
    """Without waning, all end up vaccinated; with any at all, hardly anybody does."""
    flows = """from: S, to: V, rate: 1e-9; from: V, to: S, rate: w; from: S, to: I, rate: 2 * I;
        from: I, to: S, rate: 1"""
    report = bifurcate(model("S: {initial: 1}, V: {}, I: {infected: true}", flows, w=1), "w", 0, 1)
    assert all(point.value == approx(1e-9, rel=1e-6) for point in report.points)
    assert any("At w = 0 itself" in note for note in report.notes)
