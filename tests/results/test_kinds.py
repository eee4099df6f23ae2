"""Every kind of result file, fresh or kept from format 1, opens in agesim, xarray and netCDF4."""

import math

import netCDF4
import numpy as np
import pytest
import xarray

import agesim
from agesim.cli.main import execute
from agesim.results.kinds import KINDS
from tests.fixtures.kinds import FIXTURES, OPTIONS, SMALL


@pytest.fixture(scope="module", params=["fresh", "format-1"])
def folder(request, tmp_path_factory):
    if request.param != "fresh":
        return FIXTURES / request.param
    fresh = tmp_path_factory.mktemp("results")
    for kind, options in OPTIONS.items():
        assert execute([kind, str(SMALL), *options, "--quiet", "-o", str(fresh / f"{kind}.h5")]) == 0
    return fresh


def test_no_kind_is_left_out():
    assert set(KINDS) == set(OPTIONS)


@pytest.mark.parametrize("kind", OPTIONS)
def test_xarray_finds_labelled_axes(folder, kind):
    with xarray.open_datatree(folder / f"{kind}.h5") as tree:
        for node in tree.subtree:
            assert set(node.dims) <= set(node.coords), node.path
        xarray.testing.assert_identical(tree.load(), agesim.read(folder / f"{kind}.h5").to_xarray())


@pytest.mark.parametrize("kind", OPTIONS)
def test_netcdf4_finds_the_origin_and_named_axes(folder, kind):
    with netCDF4.Dataset(folder / f"{kind}.h5") as file:
        assert (file.data_model, file.format_version, file.kind) == ("NETCDF4", 1, kind)
        assert file.command.startswith(f"agesim {kind} ")
        assert file.scenario == SMALL.read_text()
        assert file["parameters/mu"][()] == 0.1
        assert file["tables/content"][0].encode() == SMALL.with_suffix(".csv").read_bytes()
        groups = [file]
        for group in groups:
            groups += group.groups.values()
            assert set(group.dimensions) <= set(group.variables)
            for variable in group.variables.values():
                assert np.shape(variable[...]) == variable.shape


def test_a_run(folder):
    run = agesim.read(folder / "run.h5")
    assert run.time.tolist() == list(range(0, 61, 5))
    assert run.trajectory["N"] == pytest.approx(np.ones(13))
    assert run["profiles/i/point_mass"][1, 0] == pytest.approx(0.01 * math.exp(-0.5 * 30))
    assert run["profiles/i/density"][-1] == pytest.approx(0.075 * np.exp(-np.arange(4)), rel=1e-3)
    assert run.threshold.r0 == pytest.approx(4)


def test_a_threshold_report(folder):
    report = agesim.read(folder / "r0.h5")
    assert (report.r0, report.growth_rate, report.generation_time) == pytest.approx((4, 1.5, 2))
    assert report.critical == pytest.approx({"beta": 0.5})
    ages = report["threshold/endemic_profiles/i/age"]
    assert report["threshold/endemic_profiles/i/density"] == pytest.approx(0.075 * np.exp(-0.5 * ages))


def test_a_stability_report(folder):
    free, endemic = agesim.read(folder / "stability.h5").equilibria
    assert (free.kind, free.stable, free.period, free.roots[0]) == (
        "disease_free",
        False,
        None,
        pytest.approx(1.5),
    )
    assert (endemic.kind, endemic.stable, endemic.state["S"]) == ("endemic", True, pytest.approx(0.25))
    assert abs(endemic.roots - complex(-0.2, math.sqrt(0.11))).min() < 1e-8


def test_a_bifurcation_report(folder):
    result = agesim.read(folder / "bifurcate.h5")
    (point,), (_, endemic) = result.points, result.branches
    assert (point.kind, point.direction, point.frequency) == ("transcritical", "forward", None)
    assert point.value == pytest.approx(0.5)
    assert endemic.counts["S"] == pytest.approx(0.5 / endemic.values)


def test_a_lyapunov_report(folder):
    report = agesim.read(folder / "lyapunov.h5").report()
    assert report["non_increasing"]
    start = sum(x - steady - steady * math.log(x / steady) for x, steady in [(0.99, 0.25), (0.01, 0.15)])
    assert report["value"][0] == pytest.approx(start)


def test_a_sweep(folder):
    assert agesim.read(folder / "sweep.h5")["sweep/r0"] == pytest.approx(np.outer([1, 2, 3], [2, 1]))
