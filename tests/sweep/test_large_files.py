"""Resuming, merging and exporting read large files in parts. Here a few values count as large."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

import agesim
from agesim.results import netcdf, shards
from agesim.results.kinds import read_streamed
from agesim.results.result import tree_of
from agesim.results.tree import Streamed

SWEEP = ("--grid", "k=-1,1,2", "--grid", "m=0.1:1:4", "--trajectories", "--jobs", "1", "--csv")


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(netcdf, "_BLOCK", 4)
    monkeypatch.setattr(shards, "_VALUES_AT_ONCE", 60)


def test_every_part_of_an_array_is_read_right(cli, chain):
    cli("sweep", chain, *SWEEP, "-o", "whole.h5")
    path, sweep = "sweep/trajectory/Y", chain.with_name("whole.h5")
    whole, streamed = agesim.read(sweep)[path].ravel(), tree_of(read_streamed(sweep)).find(path)
    assert isinstance(streamed.data, Streamed)
    for start, stop in combinations_with_replacement([0, 1, 20, 21, 24, 25, 33, 40, 47, 60], 2):
        np.testing.assert_array_equal(streamed.part(start, stop), whole[start:stop])


def test_resuming_and_merging_give_the_same_result(cli, chain, contents):
    whole = cli("sweep", chain, *SWEEP, "-o", "whole.h5")
    expected = contents("whole.h5")
    assert cli("export", "whole.h5").out == whole.out
    assert cli("sweep", chain, *SWEEP, "-o", "whole.h5", "--resume")[:2] == whole[:2]
    for number in "12":
        cli("sweep", chain, *SWEEP, "--shard", f"{number}/2", "-o", f"{number}.h5")
    assert cli("merge", "1.h5", "2.h5", "-o", "merged.h5", "--csv")[:2] == whole[:2]
    assert contents("merged.h5") == contents("whole.h5") == expected
