"""The report, the result file and the messages."""

import pytest
import xarray

import agesim


def test_the_report_and_its_file(cli, constant_rates):
    report = cli("lyapunov", constant_rates(), "--starts", 2, "-o", "v.h5", "--json").json
    assert (report["equilibrium"], report["non_increasing"], report["largest_rise"]) == ("endemic", True, 0)
    assert {"output": "v.h5", "counterexample": None, **agesim.read("v.h5").report()} == report
    with xarray.open_datatree("v.h5") as tree:
        assert tree["lyapunov/value"].sel(time=0).item() == report["value"][0]
        assert tree["lyapunov/starts/value"].dims == ("start", "time")


def test_a_rise_is_no_failure(cli, constant_rates):
    outcome = cli("lyapunov", constant_rates("endemic: i"))
    assert outcome.status == 0
    assert "It rises by" in outcome.out
    assert "evidence, not proof" in outcome.out


@pytest.mark.parametrize(
    ("functional", "options", "status", "words"),
    [
        (None, [], 2, "has no Lyapunov functional"),
        (
            "endemic: volterra",
            ["--set", "beta=0.2"],
            2,
            "no endemic equilibrium was found at these parameters (R0 is 0.4)",
        ),
        ("endemic: volterra", ["--equilibrium", "disease_free"], 2, "has no disease-free functional"),
        ("endemic: volterra", ["--equilibrium", "other"], 2, "must be endemic or disease_free"),
        ("endemic: volterra", ["--starts", -1], 2, "number of starts must be"),
        ("endemic: volterra", ["--seed", 1], 2, "--starts N"),
        ("disease_free: i", [], 0, "has no endemic functional; the disease-free one is tested"),
        ("endemic: log(S - 0.5)", [], 3, "is not a number at t ="),
    ],
)
def test_messages(cli, constant_rates, functional, options, status, words):
    outcome = cli("lyapunov", constant_rates(functional), *options)
    assert outcome.status == status
    assert words in " ".join(outcome.err.split())


@pytest.mark.parametrize("start", ["initial: 0.02", "initial_density: 0.01 * (a < 2)"])
def test_a_density_with_a_gap_makes_the_functional_infinite(cli, constant_rates, start):
    path = constant_rates(start=start)
    outcome = cli("lyapunov", path)
    assert outcome.status == 2
    assert "this functional is infinite all along the run" in outcome.err
    report = cli("lyapunov", path, "--starts", 2, "--json").json
    assert report["non_increasing"]
    assert report["value"][0] is None


def test_a_functional_that_is_infinite_only_at_first(cli, constant_rates):
    path = constant_rates()
    path.write_text(path.read_text().replace("initial: 0.9", "initial: 0"))
    outcome = cli("lyapunov", path, "--json")
    assert outcome.json["non_increasing"]
    assert "infinite at t = 0" in outcome.err
