"""Grids as people write them, and refusals before any work."""

from pathlib import Path

import numpy as np
import pytest

import agesim
from agesim.scenario.load import load_scenario
from agesim.sweep.grids import grid_points


@pytest.mark.parametrize(
    ("spec", "values"),
    [
        ("1,6,12", [1, 6, 12]),
        (" 1e-3 , .5,−2, inf", [0.001, 0.5, -2, np.inf]),
        ("0.7:5.1:3", [0.7, 2.9, 5.1]),
        ("0:1:11", [k / 10 for k in range(11)]),
        ("0.3:-0.3:3", [0.3, 0, -0.3]),
        ("1e-4:10:6:LOG", [1e-4, 1e-3, 1e-2, 0.1, 1, 10]),
        ("2:2:1", [2]),
    ],
)
def test_a_grid_holds_exactly_the_numbers_one_would_type(chain, spec, values):
    assert grid_points(load_scenario(chain), [("k", spec)]).values["k"].tolist() == values


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "nothing to sweep"),
        ("--grid k", "NAME=VALUES"),
        ("--grid strat=1", "Did you mean 'start'"),
        ("--grid X=1", "is a compartment"),
        ("--grid k=1 --grid k=2", "given twice"),
        ("--grid k=1,,2", "a number is missing"),
        ("--grid k=1,nan", "'nan' is not a number"),
        ("--grid k=1,2,1", "1 comes more than once"),
        ("--grid k=0,5;1,5", "separate the values with commas"),
        ("--grid k=0,05", "one number or two"),
        ("--grid k=0,5:1,5:3", "decimal point"),
        ("--grid k=1:2", "needs a count"),
        ("--grid k=0:1:0.1", "not a step"),
        ("--grid k=0:1:0", "a whole number from 1"),
        ("--grid k=0:1:1", "at least 2"),
        ("--grid k=0:inf:3", "must be finite"),
        ("--grid k=0:1:3:log", "must be positive"),
        ("--grid k=1:2:3:lin", "only 'log'"),
        ("--grid k=0:1:1e12", "limit of 1,000,000"),
        ("--grid k=0:1:1e6 --grid m=0:1:1e6", "limit of 100,000,000"),
        ("--grid k=0:1:1e4 --grid m=0:1:1e4 --trajectories", "limit of 2,000,000,000"),
        ("--grid k=1 --points p.csv", "cannot go with --points"),
        ("--points p.csv", "no such file"),
        ("--grid k=1 --measure final_x", "Did you mean 'final_X'"),
        ("--grid k=1 --measure ,", "no measure"),
        ("--grid k=1 --measure r0", "infected"),
        ("--grid k=1 --set m=-1", "chain.yaml:9:"),
        ("--grid k=1 --set last=-1", "end"),
        ("--grid k=1,2 --set start=-1", "the start of X"),
        ("--grid last=4,8 --trajectories", "same output times"),
        ("--grid k=1 --jobs 0", "--jobs must be"),
        ("--grid k=1 --jobs 2 --scheduler x", "cannot go with --scheduler"),
        ("--grid k=1 --scheduler=", "address is empty"),
        ("--grid k=1 --shard 0/3", "count from 1"),
        ("--grid k=1 --shard 3", "K/N"),
        ("--grid k=1 --tolerance 0", "tolerance must be"),
        ("--grid k=1 --at-time nan", "must be finite"),
        ("--grid k=1 --csv --json", "cannot go with --json"),
        ("--grid k=1 -o nowhere/out.h5", "no folder"),
    ],
)
def test_a_bad_option_is_refused_before_the_work(cli, chain, computed, options, cause):
    done = cli("sweep", chain, *options.split())
    assert (done.status, done.out, computed) == (2, "", [])
    assert cause in done.err
    assert [path.name for path in Path().iterdir()] == ["chain.yaml"]


def test_all_bad_grids_are_named_at_once(cli, chain):
    err = cli("sweep", chain, "--grid", "k=a", "--grid", "kk=1", "--grid", "m=1:2").err
    assert err.count("error:") == 3


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("mm\n2\n", "p.csv:1:1: error: --points: unknown parameter 'mm'"),
        ("k,k\n1,2\n", "given twice"),
        ("1;2\n3;4\n", "column 1 has no header"),
        ("k,m\n1,2\n3,4\n5,x\n", "p.csv:4:3"),
    ],
)
def test_a_bad_list_of_points_is_refused_with_its_place(cli, chain, table, cause):
    Path("p.csv").write_text(table)
    done = cli("sweep", chain, "--points", "p.csv")
    assert done.status == 2
    assert cause in done.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"grid": {"k": []}}, "at least one number"),
        ({"grid": {"k": [[1, 2]]}}, "flat list"),
        ({"grid": {"k": [1, np.nan]}}, "NaN"),
        ({"grid": {"k": ["x"]}}, "not all numbers"),
        ({"grid": {"k": [1]}, "jobs": 1.5}, "whole number"),
        ({"grid": {"k": "1:2:10000", "m": "1:2:10000"}}, "limit of 50,000,000"),
        ({"points": {"k": [1, 2], "m": [1]}}, "same number of values"),
    ],
)
def test_bad_arguments_in_python(chain, arguments, cause):
    with pytest.raises(agesim.InputError, match=cause):
        agesim.load(chain).sweep(**arguments)


def test_a_measure_with_two_meanings_is_refused(chain):
    chain.write_text(chain.read_text().replace("both", "time_X"))
    with pytest.raises(agesim.InputError, match="the peak of 'time_X' or the peak time of 'X'"):
        agesim.load(chain).sweep({"k": [1]}, measures="peak_time_X")


def test_without_a_disease_free_state_r0_is_refused_unless_the_sweep_can_give_one(epidemic):
    text = epidemic.read_text().replace("mu: 0.05", "mu: 0.05, imports: 0.01")
    epidemic.write_text(text.replace("flows:", "flows:\n  - {to: i, flux: imports}"))
    model = agesim.load(epidemic)
    with pytest.raises(agesim.InputError, match="disease-free"):
        model.sweep({"beta": [1, 2]}, measures="r0")
    assert list(model.sweep({"beta": [1, 2]}).measures) == ["final_S", "final_i"]
    with pytest.warns(agesim.AgesimWarning, match="1 of 2 points failed"):
        r0 = model.sweep({"imports": [0.01, 0]}, measures="r0").measures["r0"]
    np.testing.assert_allclose(r0, [np.nan, 2.4], rtol=1e-9)


def test_a_swept_start_fails_only_its_own_points(chain):
    with pytest.warns(agesim.AgesimWarning, match="1 of 2 points failed"):
        result = agesim.load(chain).with_parameters(start=-1).sweep({"start": [-1, 2]}, measures="final_X")
    np.testing.assert_allclose(result.measures["final_X"], [np.nan, 2 * np.exp(-8)], rtol=1e-6)


def test_columns_that_are_no_parameters_are_carried_as_they_are(cli, chain):
    Path("p.csv").write_text(",k,mm,site,seed,status\n0,1,0.5,=Oslo,007,a\n1,2,1e3,,12,b\n")
    done = cli("sweep", chain, "--points", "p.csv", "--measure", "final_X", "--csv")
    result = agesim.read("chain-sweep.h5")
    assert "only carried into the result" in done.err
    assert "By 'mm', did you mean 'm'?" in done.err
    assert {name: list(values) for name, values in result.carried.items()} == {
        "column_1": [0, 1],
        "mm": [0.5, 1000],
        "site": ["=Oslo", ""],
        "seed": ["007", "12"],
        "status": ["a", "b"],
    }
    assert (list(result.swept), list(result.status)) == (["k"], ["ok", "ok"])
    assert result.measures["final_X"] == pytest.approx(np.exp([-8, -16]), rel=1e-6)
    assert "'=Oslo" in done.out
