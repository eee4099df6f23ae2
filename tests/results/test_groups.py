"""Results with groups, fresh or kept from format 1. `grouped.yaml` gives the values in closed form."""

import math

import netCDF4
import numpy as np
import pytest
import xarray

import agesim
from agesim.cli.main import execute
from tests.fixtures.kinds import GROUPED, GROUPED_OPTIONS, OPTIONS, kept_with_groups

AGES = ["child", "[18,65)"]
ENDEMIC = {
    **{"S": 0.375, "i": 0.125, "R": 0.5},
    **{"S[child]": 0.25, "S[[18,65)]": 0.125, "i[child]": 0.1, "i[[18,65)]": 0.025},
}


@pytest.fixture(scope="module", params=["fresh", "format-1"])
def path(request, tmp_path_factory):
    if request.param != "fresh":
        return kept_with_groups
    fresh = tmp_path_factory.mktemp("results")
    for kind, options in GROUPED_OPTIONS.items():
        assert execute([kind, str(GROUPED), *options, "--quiet", "-o", str(fresh / f"{kind}.h5")]) == 0
    return lambda kind: fresh / f"{kind}.h5"


def opened(path):
    """xarray and netCDF4 must find what agesim does."""
    with xarray.open_datatree(path) as tree:
        assert all(set(node.dims) <= set(node.coords) for node in tree.subtree)
        xarray.testing.assert_identical(tree.load(), agesim.read(path).to_xarray())
    with netCDF4.Dataset(path) as file:
        assert (file.data_model, file.format_version) == ("NETCDF4", 1)
    return tree


@pytest.mark.parametrize("kind", OPTIONS)
def test_parameters_have_labelled_axes(path, kind):
    matrix = opened(path(kind))["parameters/C"]
    assert {axis: matrix[axis].values.tolist() for axis in matrix.dims} == {"age": AGES, "age'": AGES}
    parameters = agesim.read(path(kind)).parameters
    assert (parameters["share"].tolist(), parameters["mu"], "age" in parameters) == ([0.75, 0.25], 0.1, False)


def test_a_run(path):
    run, tree = agesim.read(path("run")), opened(path("run"))
    assert list(run.trajectory) == ["S", "i", "R", "spread", "infection_rate", "infection_total"]
    assert {name: run.final[name] for name in ENDEMIC} == pytest.approx(ENDEMIC)
    assert (run.final["spread"], run.final["spread[child,3]"]) == pytest.approx((0.375, 0.125))
    assert tree["trajectory/spread"].sel(time=200, age="[18,65)", town=3) == pytest.approx(0.0625)
    assert run.trajectory["infection_rate"][-1] == pytest.approx([0.05, 0.0125])
    density = tree["profiles/i/density"]
    assert density.dims == ("time", "age", "age_")
    assert density.sel(time=200, age=2, age_="child") == pytest.approx(0.05 * math.exp(-1))
    assert run.report()["approach"] == {
        "equilibrium": "endemic",
        "distance": pytest.approx(0, abs=1e-6),
        "approaching": True,
    }


def test_a_threshold_report(path):
    found = agesim.read(path("r0"))
    assert (found.r0, found.endemic) == (pytest.approx(2.8), pytest.approx(ENDEMIC))
    assert found["threshold/endemic/S"] == pytest.approx([0.25, 0.125])
    assert found["threshold/endemic_profiles/i/inflow"] == pytest.approx([0.05, 0.0125])
    assert found.critical == pytest.approx({"beta": 0.8 / 2.8, "weakness[child]": 0.5})
    shares = pytest.approx({"i[child]": 6 / 7, "i[[18,65)]": 1 / 7})
    alike = pytest.approx({"i[child]": 1, "i[[18,65)]": 1})
    assert found.report()["spread"] == {"cases": shares, "reproductive_value": alike, "contribution": shares}


def test_a_stability_report(path):
    found = agesim.read(path("stability"))
    assert found.equilibria[1].state == pytest.approx(ENDEMIC)
    assert found["stability/state"][1] == pytest.approx([0.375, 0.125, 0.5])
    assert found["stability/by_group/S"] == pytest.approx(np.array([[0.75, 0.25], [0.25, 0.125]]))


def test_a_bifurcation_report(path):
    found = agesim.read(path("bifurcate"))
    (point,), (_, endemic) = found.points, found.branches
    assert (point.value, point.state["S[child]"], point.state["S"]) == pytest.approx((0.8 / 2.8, 0.75, 1))
    force = endemic.values * endemic.counts["i"]
    assert endemic.counts["S[child]"] == pytest.approx(0.075 / (0.1 + 2 * force))


def test_a_lyapunov_report(path):
    report = agesim.read(path("lyapunov")).report()
    assert report["non_increasing"] and report["starts"]["all_approach"]
    pairs = [(0.7425, 0.25), (0.2475, 0.125), (0.01, 0.125)]
    assert report["value"][0] == pytest.approx(sum(x - at - at * math.log(x / at) for x, at in pairs))
    for state in (run["state"] for run in report["starts"]["runs"]):
        assert state["i"] == pytest.approx(state["i[child]"] + state["i[[18,65)]"])
        assert state["S[child]"] / 0.25 != pytest.approx(state["S[[18,65)]"] / 0.125, rel=0.01)


def test_a_sweep(path):
    found, tree = agesim.read(path("sweep")), opened(path("sweep"))
    assert found.measures["r0"] == pytest.approx([1.6, 2.8])
    assert found["sweep/final_S[[18,65)]"] == pytest.approx([0.25 / 1.6, 0.125], rel=1e-5)
    assert found["sweep/endemic_i[child]"] == pytest.approx([0.15 * (1 - 1 / 1.6), 0.1])
    courses = tree["sweep/trajectory/spread"]
    assert courses.dims == ("weakness[child]", "time", "age", "town")
    assert courses.values[1, -1] == pytest.approx(np.outer([0.25, 0.125], [1, 2, 3]) / 6)
    np.testing.assert_array_equal(found.parameters["weakness"], [np.nan, 1])


@pytest.mark.parametrize(
    ("kind", "taken", "variable"),
    [
        ("run", "density", "profiles/i/density"),
        ("run", "birth", "profiles/i/point_mass"),
        ("run", "infection_total", "trajectory/infection_total"),
        ("r0", "inflow", "threshold/endemic_profiles/i/inflow"),
        ("stability", "compartment", "stability/by_group/S"),
        ("bifurcate", "sample", "bifurcation/branches/by_group/S"),
    ],
)
def test_an_index_gives_way(tmp_path, kind, taken, variable):
    text = GROUPED.read_text().replace("max_age", "MAX").replace("age_step", "STEP").replace("aged", "AGED")
    text = text.replace("age", taken).replace("MAX", "max_age").replace("STEP", "age_step")
    (scenario := tmp_path / "taken.yaml").write_text(text.replace("AGED", "aged"))
    options = ["--vary", "beta=0.1:0.2"] * (kind == "bifurcate")
    assert execute([kind, str(scenario), *options, "-q", "-o", str(tmp_path / "taken.h5")]) == 0
    array = opened(tmp_path / "taken.h5")[variable]
    assert array.dims[-1] == f"{taken}_"
    assert array[f"{taken}_"].attrs == {"grouping": taken, "long_name": taken}


def test_arrays_lists_and_elements_are_set_in_their_order():
    model, given = agesim.load(GROUPED), np.array([[1.0, 2], [3, 4]])
    changed = model.with_parameters({"weakness[child]": 5}, C=given, share=(1, 0))
    given[:] = changed.parameters["share"][:] = 9
    assert [changed.parameters[x].tolist() for x in ("C", "share", "weakness")] == [
        [[1, 2], [3, 4]],
        [1, 0],
        [5, 1],
    ]
    whole = changed.with_parameters(weakness=3)
    assert whole.parameters["weakness"].tolist() == [3, 3]
    assert whole.with_parameters({"weakness[child]": "2 * mu"}).parameters["weakness"].tolist() == [0.2, 3]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"C": [1, 2]}, r"shape \(2,\), not \(2, 2\)"),
        ({"C": [[1, 2], [3]]}, "array of numbers"),
        ({"weakness": ["1", "2"]}, "array of numbers"),
        ({"weakness": None}, "array of numbers"),
        ({"beta": [1, 2]}, "one number"),
        ({"weakness[old]": 1}, "'old'"),
    ],
)
def test_a_bad_array_is_refused(values, words):
    with pytest.raises(agesim.InputError, match=words):
        agesim.load(GROUPED).with_parameters(values)
