from pathlib import Path

import numpy as np
import pytest
import xarray

import agesim


def shards(cli, scenario, count, *options):
    for number in range(1, count + 1):
        assert cli("sweep", scenario, *options, "--shard", f"{number}/{count}", "-j", 1).status in (0, 3)
    return [f"{scenario.stem}-sweep-{number}-of-{count}.h5" for number in range(1, count + 1)]


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (3, "--grid beta=0.1:2:31 --grid days=1:9:29 --measure r0"),  # the last chunk is short
        (2, "--grid days=-1,2,3 --grid beta=1,2 --trajectories"),  # with failed points
        (4, "--points points.csv --trajectories"),  # the last shard is empty
    ],
)
def test_merged_shards_are_the_whole_sweep(cli, epidemic, contents, count, options):
    Path("points.csv").write_text("beta,days,chain,lp\n1,2,a,-1\n1,4,a,-2\n3,2,b,-3\n")
    whole = cli("sweep", epidemic, *options.split(), "-o", "whole.h5", "--csv", "-j", 1)
    merged = cli("merge", *reversed(shards(cli, epidemic, count, *options.split())), "--csv")
    assert (merged.status, merged.out) == (whole.status, whole.out)
    assert contents("epidemic-sweep.h5") == contents("whole.h5")
    assert not list(Path().glob("*unfinished*"))


def test_a_shard_is_a_result_of_its_own(cli, epidemic):
    _, second = shards(cli, epidemic, 2, "--grid", "beta=1,2,3,4", "--measure", "r0")
    assert agesim.read(second).report()["shard"] == "2/2"
    with xarray.open_datatree(second) as tree:
        assert tree["sweep"]["point"].values.tolist() == [1, 3]
        np.testing.assert_allclose(tree["sweep"]["r0"], [8, 16], rtol=1e-9)


def test_merge_names_every_missing_repeated_and_foreign_shard(cli, chain):
    files = shards(cli, chain, 4, "--grid", "k=1,2,3,4")
    cli("sweep", chain, "--grid", "k=1,2,3,5", "--shard", "2/4", "-o", "other-grid.h5")
    cli("sweep", chain, "--grid", "k=1,2,3,4", "--shard", "2/3", "-o", "other-count.h5")
    cli("sweep", chain, "--grid", "k=1,2,3,4", "-o", "whole.h5")
    Path("copy.h5").write_bytes(Path(files[0]).read_bytes())
    Path("cut.h5").write_bytes(Path(files[3]).read_bytes()[:3000])
    done = cli(
        "merge", "other-grid.h5", files[0], files[2], "copy.h5", "other-count.h5", "whole.h5", "cut.h5"
    )
    assert done.status == 2
    for fault in (
        "shards 2/4 and 4/4 are missing",
        f"shard 1/4 is repeated: {files[0]} and copy.h5",
        f"other-grid.h5 is a foreign shard: it differs from {files[0]} in the grid",
        "other-count.h5 is a foreign shard: it is shard 2/3",
        "whole.h5 is a result, but not a shard",
        "cannot read cut.h5",
    ):
        assert fault in done.err
    assert not Path("chain-sweep.h5").exists()


def test_merge_does_not_write_over_a_shard(cli, chain):
    files = shards(cli, chain, 2, "--grid", "k=1,2")
    assert "one of the shards" in cli("merge", *files, "-o", files[0]).err
    assert agesim.read(files[0]).report()["shard"] == "1/2"


def test_merge_expands_wildcards_that_the_shell_left(cli, chain):
    shards(cli, chain, 2, "--grid", "k=1,2,3,4")
    assert cli("merge", "chain-sweep-*-of-?.h5", "--json").json["points"] == 4
    assert "no file matches" in cli("merge", "other-*.h5").err
