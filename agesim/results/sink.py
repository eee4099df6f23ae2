"""A file on which HDF5 never sees a write fail.

After a failed write, as on a full disk, HDF5 cannot close its file and crashes the process on exit.
So a failure, or a Ctrl-C, is held back here until the writer asks for it between two calls to HDF5.
"""

import contextlib
import io
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any


class Sink(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []  # by position: HDF5 may read them back

    def raise_failure(self) -> None:
        if self.failure:
            raise self.failure

    def write(self, data: Any, /) -> int:
        view, start, done = memoryview(data).cast("B"), self.tell(), 0
        try:
            while done < len(view) and not self.failure:
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        if done < len(view):
            self._unwritten.append((start, bytes(view)))
        return len(view)

    def readinto(self, buffer: Any, /) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for position, data in self._unwritten:
            low, high = max(start, position), min(start + len(view), position + len(data))
            if low < high:
                view[low - start : high - start] = data[low - position : high - position]
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextlib.contextmanager
def open_sink(path: Path) -> Iterator[Sink]:
    def hold_interrupt(*_: Any) -> None:
        sink.failure = KeyboardInterrupt()

    with Sink(path) as sink, contextlib.ExitStack() as restore:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            restore.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, hold_interrupt))
        yield sink
    sink.raise_failure()
