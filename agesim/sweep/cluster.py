"""Computing chunks on a Dask cluster. Workers get the plan, so they need none of the user's files."""

import contextlib
import functools
import itertools
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any

from threadpoolctl import threadpool_limits

from agesim.errors import AgesimError, ComputationError, InputError, Problem, warn
from agesim.scenario.findings import printable, quoted
from agesim.source import source_digest
from agesim.sweep.plan import Chunk, Plan
from agesim.version import __version__

CONNECTION_SECONDS = 10.0
_CHUNKS_PER_THREAD = 4  # in flight: enough to hide the round trip
_LOOK_SECONDS = 1.0  # between looks at the size of the cluster
_SAME_AGESIM = "The scheduler and every worker need agesim from the same source as this machine."

_loading = threading.Lock()


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler."""
    try:
        from distributed import Client
    except ImportError:
        hint = 'Install agesim with its extra `cluster`, or run: pip install "dask[distributed]"'
        raise InputError("--scheduler needs Dask, which is not installed", hint=hint) from None
    hint = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
    if not address.strip():
        raise InputError("--scheduler: the address is empty", hint=hint)
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it logs a traceback for each fault that we explain
    try:
        try:
            client = Client(address.strip(), timeout=CONNECTION_SECONDS, set_as_default=False)
        except OSError:
            raise InputError(f"the scheduler at {quoted(address)} does not answer", hint=hint) from None
        except (ValueError, TypeError, RuntimeError) as error:
            message = f"--scheduler: cannot use the address {quoted(address)}: {printable(str(error))}"
            raise InputError(message, hint=hint) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=0.5)
    finally:
        logger.setLevel(level)


def compute_on_cluster(client: Any, plan: Plan, numbers: Iterable[int]) -> Generator[Chunk, None, None]:
    """The chunks as they are finished. Dask itself gives a dead worker's chunks to another."""
    try:
        suspects = yield from _stream(client, plan, iter(numbers))
        # Dask blames all chunks that were waiting at a worker when it died. Alone, only the guilty one fails.
        for number in suspects:
            if (yield from _stream(client, plan, iter([number]))):
                yield plan.lost(number)
    except AgesimError:
        raise
    except Exception as error:
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise ComputationError("the connection to the scheduler was lost") from None
        cause = printable(" ".join(f"{type(error).__name__}: {error}".split()))
        raise ComputationError(f"the cluster cannot run this sweep: {cause}", hint=_SAME_AGESIM) from None


def _stream(client: Any, plan: Plan, numbers: Iterator[int]) -> Generator[Chunk, None, list[int]]:
    """Returns the numbers of those that Dask gave up."""
    from distributed import KilledWorker

    name = f"agesim-{uuid.uuid4().hex}"
    # A task, since scattered data would be lost with its worker.
    shared = client.submit(bytes, pickle.dumps(plan), key=f"{name}-plan")
    finished: SimpleQueue[Any] = SimpleQueue()
    running: dict[Any, int] = {}
    suspects: list[int] = []
    threads, looked = -1, -_LOOK_SECONDS
    while True:
        if time.monotonic() - looked >= _LOOK_SECONDS:
            before, threads, looked = threads, sum(client.nthreads().values()), time.monotonic()
            if before and not threads:
                warn(Problem("the scheduler has no workers; waiting for one"))
        for number in itertools.islice(numbers, max(0, _CHUNKS_PER_THREAD * max(threads, 1) - len(running))):
            future = client.submit(_compute, source_digest(), shared, number, key=f"{name}-{number}")
            running[future] = number
            future.add_done_callback(finished.put)
        if not running:
            return suspects
        try:
            future = finished.get(timeout=_LOOK_SECONDS)
        except Empty:
            continue
        number = running.pop(future)
        try:
            yield future.result()
        except KilledWorker:
            suspects.append(number)
        future.release()


def _compute(digest: str, plan: bytes, number: int) -> Chunk:
    """Runs in one of a worker's threads."""
    if digest != source_digest():
        message = f"a worker's agesim ({__version__}) has another source than this machine's"
        raise ComputationError(message, hint=_SAME_AGESIM)
    with _loading:
        compute = _computer(plan)
    return compute(number)


@functools.lru_cache(maxsize=4)  # sweeps that share the cluster
def _computer(plan: bytes) -> Callable[[int], Chunk]:
    from agesim.sweep.compute import Computer

    computer = Computer(pickle.loads(plan))
    computer.compile()
    threadpool_limits(1)
    return computer.chunk
