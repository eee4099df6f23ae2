"""Signs of life on standard error. Short work shows none, and so does not wait for rich to load."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from agesim.cli import terminal
from agesim.native.waiting import WAITER

_BAR_AFTER = 0.5  # seconds
_PLAIN_LINE_EVERY, _GLANCE = 20.0, 0.02
_COMPILING = "Compiling the solver (each part only once after installing)"


class _Meter:
    """Draws from its own thread, so that the bar moves while compiled code has the main one."""

    def __init__(self, label: str, must_announce: bool) -> None:
        self.label, self._must_announce, self._is_compiling = label, must_announce, False
        self.fraction: float | None = None
        self.finished = threading.Event()

    def advance(self, fraction: float) -> None:
        self.fraction = fraction

    def wait_for(self, compilation: Callable[[], None]) -> None:
        """In another thread, because LLVM would keep this one from answering Ctrl-C for seconds."""
        failures: list[Exception] = []

        def work() -> None:
            try:
                compilation()
            except Exception as error:
                failures.append(error)

        if self._must_announce:
            terminal.note(f"{_COMPILING}...")
        self._must_announce, self._is_compiling = False, True
        (compiler := threading.Thread(target=work, daemon=True)).start()
        while compiler.is_alive():
            time.sleep(_GLANCE)
        self._is_compiling = False
        if failures:
            raise failures[0]

    def draw_bar(self) -> None:
        if self.finished.wait(_BAR_AFTER):
            return
        from rich import console, progress

        screen = console.Console(stderr=True, soft_wrap=True)  # warnings pass through it, and must stay whole
        spinner = progress.SpinnerColumn("dots" if terminal.can_show("⠋", sys.stderr) else "line")
        columns = [spinner, progress.TextColumn("{task.description}", markup=False), progress.BarColumn()]
        columns += [progress.TaskProgressColumn(), progress.TimeRemainingColumn()]
        with progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(terminal.spelled(terminal.inert(self.label), sys.stderr), total=None)
            waiting = bar.add_task(_COMPILING, total=None, visible=False)
            while not self.finished.wait(0.1):
                bar.update(waiting, visible=self._is_compiling)
                bar.update(task, visible=not self._is_compiling)
                if self.fraction is not None:
                    bar.update(task, total=1, completed=self.fraction)

    def write_lines(self) -> None:
        start = time.monotonic()
        while not self.finished.wait(_PLAIN_LINE_EVERY):
            if self.fraction is not None and not self._is_compiling:
                terminal.note(f"{self.label}: {self.fraction:.0%} after {time.monotonic() - start:.0f} s")


@contextlib.contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the fraction done. Until its first call, the bar is a spinner."""
    is_styled = terminal.is_styled(sys.stderr)
    meter = _Meter(label, must_announce=not (quiet or is_styled))
    painter = threading.Thread(target=meter.draw_bar if is_styled else meter.write_lines, daemon=True)
    earlier = WAITER.set(meter.wait_for)
    if not quiet:
        painter.start()
    try:
        yield meter.advance
    finally:
        WAITER.reset(earlier)
        meter.finished.set()
        if painter.is_alive():
            painter.join()
