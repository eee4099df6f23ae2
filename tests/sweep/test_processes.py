"""Real workers, real signals, and a limit on file size in place of a full disk."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import agesim
from agesim.sweep import pool

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

OPTIONS = ["--grid=beta=0.1:2:16", "--grid=days=1:9:16", "--measure=final_i", "--trajectories", "-oout.h5"]
# The command line, with chunks stored so slowly that a test can always catch it on the way.
SLOWLY = """
import sys, time
from agesim.cli.main import main
from agesim.sweep.journal import Journal
add = Journal.add
def slow_add(self, chunk):
    add(self, chunk)
    print("stored", flush=True)
    time.sleep(0.3)
Journal.add = slow_add
main()
"""


def python(*arguments, **options):
    environment = {**os.environ, "PYTHONPATH": str(Path(agesim.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, **pipes, **options)


def workers_of(pid):
    found = []
    for child in psutil.Process(pid).children():
        with contextlib.suppress(psutil.Error):
            found += [child] * ("agesim.sweep.worker" in child.cmdline())
    return found


def bits(chunk):
    return [field.tobytes() for field in chunk.fields], chunk.reasons


@contextlib.contextmanager
def from_a_worker(computer, computed):
    """Chunks over and over, without those of this process, which dawdles so that the worker has the core."""

    def only_the_workers(chunks):
        seen = len(computed)
        for chunk in itertools.islice(chunks, 300):
            if len(computed) == seen:
                yield chunk
            else:
                seen = len(computed)
                time.sleep(0.3)

    with contextlib.closing(pool.compute_here(computer, itertools.cycle(range(8)), jobs=2)) as chunks:
        yield only_the_workers(chunks)


def test_a_worker_gives_the_same_bits_and_is_replaced_when_it_dies(computer, computed, monkeypatch):
    monkeypatch.setattr(pool, "_WAITING_PER_JOB", 2)
    with from_a_worker(computer, computed) as chunks:
        found = [next(chunks)]
        (first,) = workers_of(os.getpid())
        first.kill()
        found += [next(chunks) for _ in range(10)]  # more than can have been waiting
        assert workers_of(os.getpid()) != [first]
    assert not workers_of(os.getpid())
    assert [bits(chunk) for chunk in found] == [bits(computer.chunk(chunk.number)) for chunk in found]


def test_a_chunk_that_kills_every_worker_is_missing(computer, computed, monkeypatch):
    deadly = "import pickle, sys; i, o = sys.stdin.buffer, sys.stdout.buffer; "
    deadly += "pickle.load(i); pickle.dump(None, o); o.flush(); pickle.load(i)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    monkeypatch.setattr(
        pool, "_start_process", lambda: subprocess.Popen([sys.executable, "-c", deadly], **pipes)
    )
    with from_a_worker(computer, computed) as chunks:
        assert "missing: worker processes kept dying on a chunk of 2 points" in next(chunks).reasons[1]


def test_workers_that_cannot_start_stop_the_sweep(computer, computed, monkeypatch):
    monkeypatch.setattr(sys, "executable", "no-such-python")
    with (
        pytest.raises(agesim.ComputationError, match="cannot start worker"),
        from_a_worker(computer, computed) as chunks,
    ):
        next(chunks)


def test_a_small_sweep_starts_no_process(epidemic, monkeypatch):
    started = []
    monkeypatch.setattr(pool, "HEAD_START", 60)  # it must not be waited for, either
    monkeypatch.setattr(pool, "_start_process", lambda: started.append(True))
    assert agesim.load(epidemic).sweep({"beta": [1, 2, 3]}, jobs=3).report()["failed"] == 0
    assert not started


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(cli, epidemic, computed, contents, stop, status):
    with python("-c", SLOWLY, "sweep", epidemic, *OPTIONS, "--jobs", 2, start_new_session=True) as sweep:
        stored = 0
        try:
            while stored < 3 or not (workers := workers_of(sweep.pid)):
                assert sweep.stdout.readline(), sweep.stderr.read()
                stored += 1
        finally:
            os.killpg(sweep.pid, stop)  # as a terminal sends Ctrl-C
        assert sweep.wait(10) == status
        assert "Traceback" not in sweep.stderr.read()
    deadline = time.monotonic() + 20
    with contextlib.suppress(psutil.NoSuchProcess):
        while workers[0].status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, "a worker was left behind"
            time.sleep(0.05)
    assert not Path("out.h5").exists()
    assert cli("sweep", epidemic, *OPTIONS, "--jobs", 1, "--resume").status == 0
    assert len(computed) <= 256 - stored
    cli("sweep", epidemic, *OPTIONS, "--jobs", 1, "-o", "at-once.h5")
    assert contents("out.h5") == contents("at-once.h5")


def test_a_full_disk_loses_neither_the_work_nor_the_earlier_result(cli, epidemic, computed, contents):
    import resource

    cli("sweep", epidemic, *OPTIONS, "--jobs", 1)
    earlier, expected = Path("out.h5").read_bytes(), contents("out.h5")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, limits[1]))
    try:
        done = cli("sweep", epidemic, *OPTIONS, "--jobs", 1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (done.status, Path("out.h5").read_bytes()) == (3, earlier)
    assert "may be full" in done.err
    assert "add --resume" in done.err
    assert cli("sweep", epidemic, *OPTIONS, "--jobs", 1, "--resume").status == 0
    assert len(computed) == 2 * 256 + 1  # the one that could not be stored
    assert contents("out.h5") == expected


def test_a_script_needs_no_main_guard(epidemic, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"""
import time, agesim
from agesim.sweep.compute import Computer
print("top of the script")
own, chunk = [], Computer.chunk
Computer.chunk = lambda self, number: own.append(number) or chunk(self, number)
def wait_for_a_worker(done):
    time.sleep(0.25 * (round(done * 256) == len(own)))
result = agesim.load({str(epidemic)!r}).sweep({{"beta": "1:2:256"}}, measures="final_i", jobs=2,
    progress=wait_for_a_worker)
print(len(own) < 256, result.report()["failed"])
""")
    assert python(script).communicate(timeout=120) == ("top of the script\nTrue 0\n", "")
