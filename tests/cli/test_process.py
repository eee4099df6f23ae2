"""Start-up, Ctrl-C, closed pipes and full disks."""

import os
import signal
import sys
import time
from pathlib import Path

import pytest

from tests.cli.processes import ROOT, finish, start
from tests.fixtures.kinds import KEPT_RUN, SMALL

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

ENDLESS = """
compartments:
  S: {initial: 1}
  i: {aged: true, infected: true, initial: 0.1}
flows:
  - {to: S, flux: 1 + sin(40 * t)}
  - {from: S, to: i, rate: integral(a * i(a))}
  - {from: [S, i], rate: 0.5}
simulation: {end: 20000, every: 1000, tolerance: 1e-9}
"""

# Tells when the engine is at work, so that the signal does not arrive during start-up.
ANNOUNCING = """
import agesim.analysis.simulation.run as simulation, agesim.cli.main
simulate = simulation.simulate
simulation.simulate = lambda *given: print("working", flush=True) or simulate(*given)
agesim.cli.main.main()
"""


def imported(*arguments):
    status, _, err = finish(*arguments, python=("-X", "importtime", "-m", "agesim"))
    return status, {line.rpartition("|")[2].strip() for line in err.decode().splitlines()}


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_and_version_load_no_numerics(option):
    status, modules = imported(option)
    assert status == 0
    assert "agesim.cli.main" in modules
    assert not modules & {"numba", "numpy", "h5py", "matplotlib"}


@pytest.mark.parametrize("name", ["bad-misspelt-name", "bad-shares"])
def test_an_invalid_scenario_loads_no_compiled_code(name, tmp_path):
    status, modules = imported("run", ROOT / "tests" / "cases" / f"{name}.yaml", "-o", tmp_path / "out.h5")
    assert status == 2
    assert not modules & {"numba", "llvmlite"}


def test_a_run_loads_only_what_it_needs(cli, tmp_path):
    assert cli("run", SMALL).status == 0  # which compiles, if nothing has yet
    status, modules = imported("run", SMALL, "-o", tmp_path / "out.h5")
    assert status == 0
    assert "llvmlite" in modules
    assert not modules & {"numba", "matplotlib", "scipy.optimize", "scipy.integrate", "openpyxl", "xarray"}


@posix_only
def test_ctrl_c_is_answered_within_a_second_and_keeps_the_earlier_result(tmp_path):
    (tmp_path / "long.yaml").write_text(ENDLESS)
    (tmp_path / "long.h5").write_bytes(KEPT_RUN.read_bytes())

    def heed_signal():  # a test run in the background inherits it as ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with start(
        "run", "long.yaml", "-q", python=("-c", ANNOUNCING), cwd=tmp_path, preexec_fn=heed_signal
    ) as run:
        try:
            assert run.stdout.readline() == b"working\n"
            time.sleep(0.5)
            run.send_signal(signal.SIGINT)
            assert run.wait(timeout=1) == 130
        finally:
            run.kill()
        assert run.stderr.read() == b"Interrupted.\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["long.h5", "long.yaml"]
    assert (tmp_path / "long.h5").read_bytes() == KEPT_RUN.read_bytes()


@pytest.mark.parametrize(
    "arguments", [["--help"], ["init"], ["export", KEPT_RUN]], ids=lambda given: given[0]
)
def test_a_closed_pipe_is_no_error(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    status, _, err = finish(*arguments, stdout=writing)
    os.close(writing)
    assert (status, err) == (0, b"")


@posix_only
@pytest.mark.parametrize("room", [2_000, 30_000])
def test_a_full_disk_keeps_the_earlier_result(cli, room):
    import resource

    assert cli("run", SMALL).status == 0
    earlier = Path("small.h5").read_bytes()
    assert len(earlier) > room
    status, _, err = finish(
        "run", SMALL, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert (status, err) == (3, b"error: cannot write small.h5: file too large\n")
    assert list(Path().iterdir()) == [Path("small.h5")]
    assert Path("small.h5").read_bytes() == earlier
