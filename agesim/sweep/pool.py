"""Computing chunks on this machine.

The calling thread computes from the start. If work is left after a moment, worker processes join
it, each fed by a thread that waits on its pipe. So a small sweep starts no process, and no core is
idle while a worker loads.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Generator, Iterable
from queue import SimpleQueue
from typing import Any

from threadpoolctl import threadpool_limits

from agesim.errors import ComputationError
from agesim.sweep.compute import Computer
from agesim.sweep.plan import Chunk, Plan

HEAD_START = 0.15  # seconds before any worker is started
_PAUSE = 0.01  # seconds between looks at a full backlog
_ATTEMPTS = 3
_WAITING_PER_JOB = 16  # chunks not yet stored; a slow disk must not fill the memory
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ONE_THREAD = dict.fromkeys(_THREAD_SETTINGS, "1")


def compute_here(computer: Computer, numbers: Iterable[int], jobs: int) -> Generator[Chunk, None, None]:
    """The chunks as they are finished. Closing the generator ends the workers."""
    backlog = _Backlog(numbers, _WAITING_PER_JOB * jobs)
    finished: SimpleQueue[Chunk | BaseException] = SimpleQueue()
    workers = [_Worker(computer.plan, backlog, finished) for _ in range(jobs - 1)]
    try:
        for worker in workers:
            worker.start()
        with threadpool_limits(1):  # as in the workers: the number of threads changes how sums round
            while (number := backlog.take()) is not None:
                yield computer.chunk(number)
                backlog.finish()
                while not finished.empty():
                    yield _collect(finished, backlog)
        while backlog.outstanding:
            yield _collect(finished, backlog)
    finally:
        for worker in workers:
            worker.dismiss()
        for worker in workers:
            if worker.is_alive():
                worker.join()


def _collect(finished: SimpleQueue[Chunk | BaseException], backlog: "_Backlog") -> Chunk:
    item = finished.get()
    if isinstance(item, BaseException):
        raise item
    backlog.finish()
    return item


class _Backlog:
    """Hands out each chunk number once, to any thread, and counts those that have not come back."""

    def __init__(self, numbers: Iterable[int], room: int) -> None:
        self._numbers, self._lock = iter(numbers), threading.Lock()
        self._next = next(self._numbers, None)
        self.outstanding, self.room = 0, room

    @property
    def is_empty(self) -> bool:
        return self._next is None

    def take(self) -> int | None:
        with self._lock:
            number, self._next = self._next, next(self._numbers, None)
            self.outstanding += number is not None
            return number

    def finish(self) -> None:
        with self._lock:
            self.outstanding -= 1


class _Worker(threading.Thread):
    """Feeds one process, and replaces it if it dies."""

    def __init__(self, plan: Plan, backlog: _Backlog, finished: SimpleQueue[Chunk | BaseException]) -> None:
        super().__init__(daemon=True)
        self._plan, self._backlog, self._finished = plan, backlog, finished
        self._process: subprocess.Popen[bytes] | None = None
        self._dismissed = threading.Event()

    def run(self) -> None:
        try:
            self._dismissed.wait(HEAD_START)
            while not (self._backlog.is_empty or self._dismissed.is_set()):
                self._make_ready()
                if self._backlog.outstanding >= self._backlog.room:
                    self._dismissed.wait(_PAUSE)
                elif (number := self._backlog.take()) is not None:
                    self._finished.put(self._compute(number))
        except BaseException as error:
            self._finished.put(error)
        finally:
            self._end_process()

    def dismiss(self) -> None:
        self._dismissed.set()
        if process := self._process:
            process.kill()

    def _compute(self, number: int) -> Chunk | BaseException:
        for _ in range(_ATTEMPTS):
            self._make_ready()
            try:
                answer: Chunk | BaseException = self._ask(number)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._end_process()
            else:
                return answer
        return self._plan.lost(number)

    def _make_ready(self) -> None:
        if self._process:
            return
        for _ in range(_ATTEMPTS):
            try:
                self._check_wanted()
                self._process = _start_process()
                self._check_wanted()  # `dismiss` may have come too early to see this process
                self._ask(self._plan)
            except (OSError, EOFError, pickle.UnpicklingError) as error:
                cause = error.strerror if isinstance(error, OSError) else "they end at once"
                self._end_process()
            else:
                return
        raise ComputationError(f"cannot start worker processes: {cause}", hint="Use fewer --jobs.")

    def _check_wanted(self) -> None:
        if self._dismissed.is_set():
            raise SystemExit

    def _ask(self, request: object) -> Any:
        assert self._process and self._process.stdin and self._process.stdout
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def _end_process(self) -> None:
        if process := self._process:
            with contextlib.suppress(OSError), process:  # leaving it closes the pipes
                process.kill()
            process.wait()
            self._process = None


def _start_process() -> subprocess.Popen[bytes]:
    """It finds the same modules as this process. In a session of its own it gets no Ctrl-C: we end it."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "agesim.sweep.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
        start_new_session=True,
    )
