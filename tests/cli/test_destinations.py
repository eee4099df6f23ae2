"""A command writes where it was told to, whole or not at all, and destroys nothing."""

import os
import signal
import stat
from pathlib import Path

import h5py
import pytest

import agesim
from agesim.results.destination import file_name
from agesim.results.sink import Sink
from tests.cli.processes import ROOT
from tests.fixtures.kinds import KEPT_RUN, SMALL

DECAY = "compartments: {x: {initial: 1}}\nflows: [{from: x, rate: 1}]\nsimulation: {end: 1}\n"


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "out.h5"
    path.write_bytes(KEPT_RUN.read_bytes())
    return path


def test_an_earlier_result_is_replaced_while_another_program_has_it_open(cli, earlier):
    earlier.chmod(0o640)
    with h5py.File(earlier, "r+") as held:
        assert cli("run", SMALL, "--set", "beta=3", "-o", earlier).status == 0
        assert held["parameters/beta"][()] == 2
    assert agesim.read(earlier).parameters["beta"] == 3
    assert stat.S_IMODE(earlier.stat().st_mode) == 0o640


@pytest.mark.parametrize(("option", "name"), [("-o", "notes.h5"), ("--plot", "photo.png")])
def test_another_file_is_replaced_only_with_force(cli, option, name):
    Path(name).write_text("mine")
    refusal = cli("run", SMALL, option, name)
    assert (refusal.status, Path(name).read_text()) == (2, "mine")
    assert "--force" in refusal.err
    assert cli("run", SMALL, option, name, "--force").status == 0
    assert Path(name).read_bytes().startswith(b"\x89")
    assert cli("run", SMALL, option, name).status == 0


def test_an_hdf5_file_of_another_program_is_no_result(cli):
    with h5py.File("data.h5", "w") as file:
        file.attrs["format_version"] = 1
    assert cli("run", SMALL, "-o", "data.h5").status == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "missing/out.h5"], "there is no folder missing"),
        (["-o", "."], "it is a folder"),
        (["-o", "file/out.h5"], "there is no folder file"),
        (["-o", "x" * 300], "too long"),
        (["-o", "loop"], "loop"),
        (["-o", "pipe", "--force"], "not a regular file"),
        (["-o", "-"], "standard output"),
        (["--plot", "missing/out.png"], "there is no folder missing"),
        (["--plot", "out.gif"], ".png, .pdf or .svg"),
        (["--plot", "out.png", "-o", "./out.png"], "both name"),
    ],
)
def test_a_bad_destination_is_found_before_the_work(cli, monkeypatch, options, cause):
    Path("file").touch()
    Path("loop").symlink_to("loop")
    os.mkfifo("pipe")
    monkeypatch.setattr(agesim.Model, "run", lambda *_, **__: pytest.fail("the work began"))
    outcome = cli("run", SMALL, *options)
    assert outcome.status == 2
    assert cause in outcome.err


@pytest.mark.skipif(os.geteuid() == 0, reason="permissions do not bind the superuser")
def test_permissions_are_found_before_the_work(cli, earlier):
    Path("locked").mkdir(0o555)
    assert "permission denied" in cli("run", SMALL, "-o", "locked/out.h5").err
    earlier.chmod(0o444)
    assert "write-protected" in cli("run", SMALL, "-o", earlier).err


def test_a_link_is_followed(cli, earlier):
    Path("latest.h5").symlink_to(earlier)
    assert cli("r0", SMALL, "-o", "latest.h5").status == 0
    assert Path("latest.h5").is_symlink()
    assert agesim.read(earlier).attributes["kind"] == "r0"


def test_a_failed_computation_keeps_the_earlier_result(cli, earlier):
    assert cli("run", ROOT / "tests" / "cases" / "bad-blow-up.yaml", "-o", earlier).status == 3
    assert list(Path().iterdir()) == [Path("out.h5")]
    assert earlier.read_bytes() == KEPT_RUN.read_bytes()


def test_ctrl_c_while_writing_keeps_the_earlier_result(cli, earlier, monkeypatch):
    write = Sink.write
    monkeypatch.setattr(Sink, "write", lambda *given: signal.raise_signal(signal.SIGINT) or write(*given))
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert cli("run", SMALL, "-o", earlier)[:] == (130, "", "Interrupted.\n")
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert list(Path().iterdir()) == [Path("out.h5")]
    assert earlier.read_bytes() == KEPT_RUN.read_bytes()


def test_a_scenario_cannot_choose_the_folder(cli, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir("work")
    for name in ("../outside", tmp_path / "outside"):
        Path("s.yaml").write_text(f"name: {name}\n{DECAY}")
        assert cli("run", "s.yaml").status == 2
    assert not list(tmp_path.rglob("*.h5"))


@pytest.mark.parametrize(
    ("name", "file"),
    [("../up", "_up.h5"), ("C:\\x", "C__x.h5"), ("-rf", "rf.h5"), ("..", "scenario.h5"), ("é b", "é b.h5")],
)
def test_any_name_gives_a_plain_file_in_this_folder(name, file):
    assert file_name(name, ".h5") == Path(file)


def test_a_scenario_cannot_run_code(cli):
    Path("s.yaml").write_text(f"{DECAY}description: !!python/object/apply:os.mkdir [ran]\n")
    assert cli("run", "s.yaml").status == 2
    assert cli("run", SMALL, "--set", "beta=__import__('os').mkdir('ran')").status == 2
    assert not Path("ran").exists()
