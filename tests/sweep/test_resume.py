"""Sweeps that are stopped on the way."""

import sqlite3
from pathlib import Path

import pytest

import agesim
from agesim.sweep import compute, resuming
from agesim.sweep.journal import Journal

OPTIONS = ["--grid", "c=0:0.2:12", "--trajectories", "--jobs", "1", "-o", "out.h5"]  # the last points fail
JOURNAL = Path("out.h5.unfinished")


@pytest.fixture
def stopped(cli, chain, computed):
    """A sweep with a table that got five chunks done."""
    Path("rate.csv").write_text("t,rate\n0,1\n9,2\n")
    text = chain.read_text().replace("rate: m}", "rate: m * f(t)}")
    chain.write_text(text + "definitions:\n  f(x): {table: rate.csv, x: t, y: rate}\n")
    computed.stop_at = 5
    return cli("sweep", chain, *OPTIONS)


def test_resume_computes_only_what_is_missing_and_gives_the_same(cli, chain, stopped, computed, contents):
    assert stopped.status == 130
    assert "5 points are kept in out.h5.unfinished" in stopped.err
    assert not Path("out.h5").exists()
    assert cli("sweep", chain, *OPTIONS, "--resume").status == 3
    assert computed == list(range(12))
    assert not list(Path().glob("*unfinished*"))
    cli("sweep", chain, *OPTIONS, "-o", "at-once.h5")
    assert contents("out.h5") == contents("at-once.h5")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (["--set", "k=2"], "the values of --set"),
        (["--grid", "k=1"], "the grid or the list of points"),
        (["--measure", "final_X"], "the measures"),
        (["--tolerance", "1e-8"], "the tolerance"),
        (["--shard", "1/2"], "the shard"),
        (("chain.yaml", "k: 1", "k: 2"), "the scenario"),
        (("rate.csv", "9,2", "9,3"), "the scenario's tables"),
    ],
)
def test_resume_names_what_changed_and_loses_nothing(cli, chain, stopped, change, named):
    if isinstance(change, tuple):
        file, old, new = Path(change[0]), *change[1:]
        file.write_text(file.read_text().replace(old, new))
        change = []
    done = cli("sweep", chain, *OPTIONS, *change, "--resume")
    assert done.status == 2
    assert f": {named} changed" in done.err
    with Journal(Path("out.h5")) as journal:
        assert journal.work().points == 5


def test_resume_begins_what_was_not_begun_and_leaves_what_is_finished(cli, chain, computed):
    first, second = (cli("sweep", chain, *OPTIONS, "--resume", "--csv") for _ in range(2))
    assert (first.status, first.out) == (second.status, second.out)
    assert computed == list(range(12))
    assert cli("sweep", chain, *OPTIONS, "--resume", "--set", "k=2").status == 2
    assert not JOURNAL.exists()


def test_much_work_is_not_dropped_for_a_forgotten_resume(cli, chain, stopped, computed, monkeypatch):
    monkeypatch.setattr(resuming, "PRECIOUS_SECONDS", 0)
    done = cli("sweep", chain, *OPTIONS)
    assert done.status == 2
    assert "Continue it with --resume, or drop it with --force" in done.err
    assert cli("sweep", chain, *OPTIONS, "--force").status == 3
    assert computed == [*range(5), *range(12)]


def test_an_earlier_result_stays_whole(cli, chain, computed):
    cli("sweep", chain, "--grid", "k=1", "-o", "out.h5")
    earlier, computed.stop_at = Path("out.h5").read_bytes(), 4
    assert cli("sweep", chain, *OPTIONS).status == 130
    assert Path("out.h5").read_bytes() == earlier


def test_two_sweeps_cannot_share_a_file(cli, chain):
    with Journal(Path("out.h5")):
        done = cli("sweep", chain, *OPTIONS)
    assert done.status == 2
    assert "another sweep is writing" in done.err


@pytest.mark.parametrize("is_database", [False, True])
def test_another_file_in_the_journals_place_is_left_alone(cli, chain, is_database):
    if is_database:
        database = sqlite3.connect(JOURNAL)
        database.execute("create table chunks (mine)")
        database.close()
    else:
        JOURNAL.write_text("my own notes, and long enough to be taken for a header\n" * 9)
    before = JOURNAL.read_bytes()
    done = cli("sweep", chain, *OPTIONS, "--resume")
    assert (done.status, JOURNAL.read_bytes()) == (2, before)
    assert "not a sound record" in done.err


def test_lost_chunks_are_missing_until_a_resume_computes_them(cli, chain, computed, contents, monkeypatch):
    options, sound = ["--grid", "k=1,2,3,-1", "--jobs", 1], compute.Computer.chunk
    with monkeypatch.context() as patch:
        patch.setattr(
            compute.Computer, "chunk", lambda self, k: self.plan.lost(k) if k == 1 else sound(self, k)
        )
        done = cli("sweep", chain, *options, "-o", "out.h5")
    assert done.status == 3
    assert "add --resume" in done.err
    assert agesim.read("out.h5").status[1].startswith("missing: ")
    computed.clear()
    cli("sweep", chain, *options, "-o", "out.h5", "--resume")
    assert computed == [1]  # not the point that failed
    assert not list(Path().glob("*unfinished*"))
    cli("sweep", chain, *options, "-o", "at-once.h5")
    assert contents("out.h5") == contents("at-once.h5")
