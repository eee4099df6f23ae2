"""What a sweep finds, against closed forms, and how it is laid out."""

import csv
import io
import json
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import agesim
from agesim.results import netcdf
from agesim.results import sweep as sweep_results
from agesim.sweep import compute


def test_threshold_measures_lie_along_the_axes_in_the_order_given(cli, epidemic):
    measures = "r0,growth_rate,endemic_S"
    grids = ["--grid", "days=2,5,10", "--grid", "beta=0.1:0.7:2", "--grid", "mu=0.001:0.1:3:log"]
    report = cli("sweep", epidemic, *grids, "--measure", measures, "--json", "-j", 1).json
    assert (report["output"], report["points"], report["failed"]) == ("epidemic-sweep.h5", 18, 0)
    days, beta, mu = np.meshgrid([2, 5, 10], [0.1, 0.7], [0.001, 0.01, 0.1], indexing="ij")
    r0 = beta / (1 / days + mu)
    with xarray.open_datatree("epidemic-sweep.h5") as tree:
        sweep = tree["sweep"]
        assert sweep["r0"].dims == ("days", "beta", "mu")
        assert sweep["mu"].values.tolist() == [0.001, 0.01, 0.1]
        assert_allclose(sweep["r0"], r0, rtol=1e-9)
        assert_allclose(sweep["growth_rate"].values[r0 > 1], (beta - 1 / days - mu)[r0 > 1], rtol=1e-9)
        assert_allclose(sweep["endemic_S"], np.where(r0 > 1, 1 / r0, np.nan), rtol=1e-9)
        assert (sweep["status"] == "ok").all()


def test_finals_peaks_and_trajectories(chain):
    names = ["final_X", "peak_Y", "peak_time_Y", "final_both"]
    result = agesim.load(chain).sweep({"k": [1, 3], "m": [0.25, 0.5, 2]}, measures=names, trajectories=True)
    k, m, t = np.meshgrid([1.0, 3], [0.25, 0.5, 2], [0.0, 2, 4, 6, 8], indexing="ij")

    def y(time):
        return k / (k - m) * (np.exp(-m * time) - np.exp(-k * time))

    peak_time = np.log(k / m) / (k - m)
    assert result.time.tolist() == [0, 2, 4, 6, 8]
    assert list(result.trajectories) == ["X", "Y", "Z", "both"]
    assert_allclose(result.trajectories["Y"], y(t), rtol=1e-6)
    assert_allclose(result.measures["final_X"], np.exp(-8 * k)[..., 0], rtol=1e-6)
    assert_allclose(result.measures["final_both"], (np.exp(-k * t) + y(t))[..., -1], rtol=1e-6)
    assert_allclose(result.measures["peak_Y"], y(peak_time)[..., 0], rtol=1e-6)
    assert_allclose(result.measures["peak_time_Y"], peak_time[..., 0], rtol=1e-5)
    assert result.to_xarray()["sweep/trajectory"]["Y"].dims == ("k", "m", "time")


def test_a_file_written_in_many_pieces_is_the_same(cli, chain, contents, monkeypatch):
    command = [
        "sweep",
        chain,
        "--grid",
        "k=1:2:23",
        "--grid",
        "m=1:2:25",
        "--measure=final_Y",
        "--trajectories",
        "--csv",
        "-j",
        1,
    ]
    whole = cli(*command, "-o", "whole.h5")
    monkeypatch.setattr(netcdf, "_BLOCK", 37)
    monkeypatch.setattr(sweep_results, "_PIECE", 41)
    assert cli(*command, "-o", "pieces.h5").out == whole.out == cli("export", "whole.h5").out
    assert contents("pieces.h5") == contents("whole.h5")
    with netCDF4.Dataset("pieces.h5") as file:
        decay = file["sweep/trajectory/X"]
        assert decay.dimensions == ("k", "m", "time")
        assert_allclose(decay[:, 7, 1], np.exp(-2 * np.linspace(1, 2, 23)), rtol=1e-6)


def test_presets_and_settings_hold_and_only_fixed_values_are_stored(cli, epidemic):
    options = ["--preset", "short", "--set", "mu=beta / 10", "--grid", "beta=1,2", "--measure", "r0"]
    assert cli("sweep", epidemic, *options).status == 0
    result = agesim.read("epidemic-sweep.h5")
    assert_allclose(result.measures["r0"], [1 / 0.6, 2 / 0.7], rtol=1e-9)
    assert result.parameters == {"days": 2, "gamma": 0.5}


def test_a_list_of_points(cli, epidemic):
    Path("points.csv").write_text("Beta;days\n0,5;4\n0,5;4\n1,5;1\n")
    out = cli("sweep", epidemic, "--points", "points.csv", "--measure", "r0", "--csv").out
    rows = list(csv.DictReader(io.StringIO(out)))
    assert list(rows[0]) == ["point", "beta", "days", "r0", "status"]
    assert_allclose([float(row["r0"]) for row in rows], [0.5 / 0.3, 0.5 / 0.3, 1.5 / 1.05], rtol=1e-9)
    in_python = agesim.load(epidemic).sweep(
        points={"beta": [0.5, 0.5, 1.5], "days": [4, 4, 1]}, measures="r0"
    )
    assert in_python.measures["r0"].tolist() == [float(row["r0"]) for row in rows]


def test_default_measures_are_what_the_scenario_can_give(epidemic, chain):
    assert list(agesim.load(epidemic).sweep({"beta": 1}).measures) == ["r0", "final_S", "final_i"]
    assert list(agesim.load(chain).sweep({"k": 1}).measures) == ["final_X", "final_Y", "final_Z"]
    epidemic.write_text(epidemic.read_text().partition("simulation")[0])
    assert list(agesim.load(epidemic).sweep({"beta": 1}).measures) == ["r0"]


@pytest.mark.parametrize(("measure", "needless"), [("r0", "Simulation"), ("final_S", "threshold_measures")])
def test_only_what_the_measures_need_is_computed(epidemic, monkeypatch, measure, needless):
    monkeypatch.setattr(compute, needless, lambda *_: pytest.fail(f"{needless} was called"))
    assert agesim.load(epidemic).sweep({"beta": [1, 2]}, measures=measure).status.tolist() == ["ok", "ok"]


def test_a_failed_point_is_nan_with_its_reason_and_the_rest_is_kept(cli, chain):
    grids = ["--grid", "c=0.1,0.5", "--grid", "m=1,-1"]
    done = cli("sweep", chain, *grids, "--measure", "final_Z", "--trajectories", "--json")
    assert (done.status, json.loads(done.out)["failed"]) == (3, 3)
    assert "3 of 4 points failed" in done.err
    assert "c = 0.1, m = -1: " in done.err
    with h5py.File("chain-sweep.h5") as file:
        assert_allclose(file["sweep/final_Z"], [[5, np.nan], [np.nan, np.nan]], rtol=1e-6)
        assert np.isnan(file["sweep/trajectory/X"][1]).all()
        (fine, negative), (blown, _) = file["sweep/status"].asstr()[()]
    assert fine == "ok"
    assert "chain.yaml:9:" in negative
    assert "Z" in blown


def test_a_point_fails_as_a_whole(epidemic):
    with pytest.warns(agesim.AgesimWarning, match="1 of 2 points failed"):
        result = agesim.load(epidemic).sweep({"days": [-1, 5]})
    assert all(np.isnan(values).tolist() == [True, False] for values in result.measures.values())


def test_a_sweep_can_mend_a_faulty_value(chain):
    result = agesim.load(chain).with_parameters(m=-1).sweep({"m": [2]}, trajectories=True)
    assert result.trajectories["Y"][0, 1] == pytest.approx(np.exp(-2) - np.exp(-4))


def test_a_run_that_cannot_be_trusted_to_its_end_fails(chain, monkeypatch):
    class Doubtful:
        trusted_until = 6.5

    monkeypatch.setattr(compute, "Simulation", lambda *_, **__: Doubtful)
    with pytest.warns(agesim.AgesimWarning, match="cannot be trusted .* after t = 6.5"):
        assert np.isnan(agesim.load(chain).sweep({"k": [1]}).measures["final_X"]).all()


def test_a_reason_that_looks_like_a_formula_stays_text(cli, chain):
    chain.rename("=1+1.yaml")
    done = cli("sweep", "=1+1.yaml", "--grid", "m=-1", "--measure", "final_X", "--csv")
    _, (rate, value, status) = csv.reader(io.StringIO(done.out))
    assert (done.status, float(rate), value) == (3, -1, "NaN")
    assert status.startswith("'=1+1.yaml")


def test_parameters_may_have_the_names_of_other_parts(cli, epidemic):
    epidemic.write_text(epidemic.read_text().replace("beta", "r0").replace("days", "status"))
    assert cli("sweep", epidemic, "--grid", "r0=1,2", "--grid", "status=5", "--measure", "r0").status == 0
    result = agesim.read("epidemic-sweep.h5")
    assert result.swept["r0"].tolist() == [1, 2]
    assert_allclose(result.measures["r0"], [[4], [8]], rtol=1e-9)
    assert result.status.tolist() == [["ok"], ["ok"]]


def test_what_has_no_effect_or_is_left_out_is_said(cli, chain, epidemic):
    err = cli("sweep", chain, "--grid", "spare=1,2", "--set", "spare=3").err
    assert "nothing uses the parameter 'spare'" in err
    assert "--set spare has no effect" in err
    epidemic.write_text(epidemic.read_text().replace("beta * i", "beta * i * (1 + t)"))
    done = cli("sweep", epidemic, "--grid", "beta=1", "--measure", "r0", "--at-time", 2)
    assert "frozen at t = 2" in done.err
    assert_allclose(agesim.read("epidemic-sweep.h5").measures["r0"], [12], rtol=1e-9)


def test_a_stability_map(epidemic):
    """Below threshold the growth rate leads; above, a root of λ² + μ R0 λ + μ (γ + μ)(R0 − 1)."""
    found = agesim.load(epidemic).sweep({"beta": [0.24, 0.6]}, measures="stable,leading_root").measures
    assert_allclose(found["leading_root"], [0.24 - 0.25, -0.05 * 2.4 / 2], rtol=1e-8)
    assert found["stable"].tolist() == [1, 1]


def test_stability_is_lost_at_a_hopf_point():
    """With immunity of fixed length, that point is at tau = 7.839."""
    model = agesim.load(Path(__file__).parents[1] / "cases" / "fixed-immunity.yaml")
    found = model.sweep({"tau": [7.8, 7.9]}, measures="stable,leading_root").measures
    assert found["stable"].tolist() == [1, 0]
    assert np.sign(found["leading_root"]).tolist() == [-1, 1]
