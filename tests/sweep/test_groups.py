"""Sweeps over elements, and measures of single groups."""

from pathlib import Path

import numpy as np
import pytest
import xarray

import agesim
from agesim.sweep.measures import read_measures

LABELS = ["[0,20)", "(20,40]", "young adults", ">=65", "a/b", "1"]

# X[g, point] = point * exp(-k[g] t)
DECAY = f"""\
groups:
  g: {LABELS}
  point: 2
parameters:
  k[g]: g / 10
  twice[g]: 2 * k
compartments:
  X[g, point]: {{initial: point}}
  Y[g]: {{}}
flows:
  - {{from: X, to: Y, rate: k}}
  - {{from: Y, rate: twice}}
simulation: {{end: 20, every: 10}}
"""
RATES = np.arange(1, 7) / 10


@pytest.fixture
def decay(tmp_path):
    (path := tmp_path / "decay.yaml").write_text(DECAY)
    return path


def test_labels_in_a_list_of_measures_may_hold_anything(decay):
    names = [f"final_X[{label},2]" for label in LABELS] + ["final_Y"] + [f"peak_Y[{x}]" for x in LABELS]
    for separator in (",", ", ", " "):
        measures = read_measures(agesim.load(decay)._scenario, [separator.join(names)])
        assert [measure.name for measure in measures] == names
        assert [measure.cell for measure in measures] == [1, 3, 5, 7, 9, 11, None, *range(6)]


def test_a_measure_has_one_spelling(decay):
    (measure,) = read_measures(agesim.load(decay)._scenario, ['final_X["a/b", 1],final_X[a/b,1]'])
    assert (measure.name, measure.cell) == ("final_X[a/b,1]", 8)


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("final_Y[young adult],final_Y", "g has no label 'young adult'.*\n.*'young adults'"),
        ("final_Y[2]", "g has no label '2'"),
        ("final_X[a/b,3]", "point has no label '3'.*\n.*from 1 to 2"),
        ("final_X[a/b]", "a label of g and point"),
        ("final_Y[a/b", "closing bracket"),
        ("r0[a/b]", "'r0' has no groups"),
        ("final_Z[a/b]", "unknown measure 'final_Z'"),
    ],
)
def test_a_bad_measure_is_refused(decay, measure, words):
    with pytest.raises(agesim.InputError, match=words):
        agesim.load(decay).sweep({"k": [1]}, measures=measure)


def test_an_element_wins_over_the_whole_and_derived_arrays_follow(cli, decay):
    grids = ["--grid", "k[>=65]=0.1,0.2", "--grid", "k=0.05,0.3"]
    measures = "final_X[>=65,2],final_X[a/b,1],peak_Y[>=65],peak_time_Y[>=65],final_X"
    assert cli("sweep", decay, *grids, "--measure", measures, "-o", "out.h5", "-j", 1).status == 0
    found, (own, rest) = agesim.read("out.h5"), np.meshgrid([0.1, 0.2], [0.05, 0.3], indexing="ij")
    wanted = [2 * np.exp(-20 * own), np.exp(-20 * rest), 0.75, np.log(2) / own]
    wanted.append(3 * np.exp(-20 * own) + 15 * np.exp(-20 * rest))
    for values, exact in zip(found.measures.values(), wanted, strict=True):
        np.testing.assert_allclose(values, exact, 1e-5)
    assert found.parameters == {}
    assert found["sweep/final_X[a/b,1]"].shape == (2, 2)
    assert cli("export", "out.h5", "sweep/final_X[a/b,1]").out.startswith('k[>=65],k,"final_X[a/b,1]"\n')
    with xarray.open_datatree("out.h5") as tree:
        xarray.testing.assert_identical(tree.load(), found.to_xarray())


def test_shards_of_a_list_merge_with_their_trajectories(cli, decay):
    Path("points.csv").write_text('"k[[0,20)]",K[a/b],note\n0.2,0.1,x\n0.3,0,y\n0.4,0.2,z\n')
    options = ["sweep", decay, "--points", "points.csv", "--trajectories", "-j", 1]
    for more in (["-o", "whole.h5"], ["--shard", "1/2", "-o", "1.h5"], ["--shard", "2/2", "-o", "2.h5"]):
        assert cli(*options, *more).status == 0
    assert cli("merge", "1.h5", "2.h5", "-o", "merged.h5").status == 0
    merged, whole = (agesim.read(name).to_xarray() for name in ("merged.h5", "whole.h5"))
    xarray.testing.assert_identical(merged["sweep"].copy(), whole["sweep"].copy())
    assert list(agesim.read("merged.h5").measures) == ["final_X", "final_Y"]
    courses, rates = merged["sweep/trajectory/X"], np.array([0.3, 0.2, 0.3, 0.4, 0, 0.6])
    assert courses.dims == ("point", "time", "g", "point_")
    np.testing.assert_allclose(courses.values[1, 1], np.outer(np.exp(-10 * rates), [1, 2]), 1e-5)


def test_resuming_notices_the_order_of_settings(cli, decay):
    options, settings = ["sweep", decay, "--grid", "twice=1", "--resume"], ["--set=k=1", "--set=k[a/b]=2"]
    assert cli(*options, *settings).status == 0
    assert "finished already" in cli(*options, *settings).err
    assert "the values of --set changed" in cli(*options, *settings[::-1]).err


def test_arrays_that_print_alike_are_other_sweeps(decay):
    models = (agesim.load(decay).with_parameters(k=RATES * factor) for factor in (1, 1 + 1e-12))
    first, second = (model.sweep({"twice": [1]}, jobs=1).attributes["sweep_identity"] for model in models)
    assert first != second
