"""A real Dask scheduler and two worker processes, all on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
from distributed import Client, KilledWorker, LocalCluster

import agesim
from agesim.sweep import cluster

GRID = {"beta": "0.1:2:12", "days": "1:9:8"}


@pytest.fixture
def workers(tmp_path):
    """The scheduler's address, and workers of two threads each whose folder has none of the user's files."""
    (folder := tmp_path / "elsewhere").mkdir()
    environment = {**os.environ, "PYTHONPATH": str(Path(agesim.__file__).parents[1])}
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder)}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # it would still serve HTTP
    with LocalCluster(n_workers=0, scheduler_kwargs=quiet, **local) as scheduler:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        command += ["--nthreads=2", f"--local-directory={folder}"]
        processes = [
            subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
            for _ in range(2)
        ]
        try:
            with Client(scheduler.scheduler_address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=60)
            yield scheduler.scheduler_address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def test_a_cluster_gives_the_same_bits_though_a_worker_is_killed(cli, epidemic, contents, workers):
    address, processes = workers
    Path("rate.csv").write_text("a,rate\n0,1\n9,2\n")
    text = epidemic.read_text().replace("rate: gamma}", "rate: gamma * f(a)}")
    epidemic.write_text(text + "definitions:\n  f(a): {table: rate.csv, x: a, y: rate}\n")
    model = agesim.load(epidemic).with_parameters(mu="gamma / 3")
    Path("rate.csv").unlink()
    epidemic.unlink()

    def kill_one(done):
        if done >= 0.4:
            processes[0].kill()

    model.sweep(GRID, trajectories=True, scheduler=address, progress=kill_one).save("there.h5")
    model.sweep(GRID, trajectories=True, jobs=1).save("here.h5")
    assert [process.poll() is None for process in processes] == [False, True]
    assert contents("there.h5") == contents("here.h5")
    assert agesim.read("there.h5").report()["failed"] == 0


def test_a_worker_with_another_source_refuses():
    with pytest.raises(agesim.ComputationError, match="another source"):
        cluster._compute("0" * 64, b"", 0)


def test_of_the_chunks_that_dask_blames_only_the_guilty_one_is_lost(computer):
    class Client:
        """A worker dies on chunk 3, and Dask gives up all chunks that were waiting with it."""

        def __init__(self):
            self.waiting = {}

        def nthreads(self):
            return {"worker": 1}

        def submit(self, function, *arguments, key):
            future = Mock(add_done_callback=lambda tell: tell(future))
            if function is not bytes:
                self.waiting[number := arguments[-1]] = future
                future.release = lambda: self.waiting.pop(number)
                future.result = lambda: computer.chunk(number)
                for other in self.waiting.values() if 3 in self.waiting else ():
                    other.result = Mock(side_effect=KilledWorker(key, None, 3))
            return future

    chunks = list(cluster.compute_on_cluster(Client(), computer.plan, range(8)))
    assert sorted(chunk.number for chunk in chunks) == list(range(8))
    assert [chunk.number for chunk in chunks if chunk.reasons] == [3]


def test_a_scheduler_that_does_not_answer(cli, chain, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECTION_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        done = cli(
            "sweep", chain, "--grid", "k=1", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        )
    assert done.status == 2
    assert "does not answer" in done.err
    assert not list(Path().glob("chain-sweep*"))


def test_without_dask(cli, chain, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = cli("sweep", chain, "--grid", "k=1", "--scheduler", "unused")
    assert done.status == 2
    assert "extra `cluster`" in done.err
