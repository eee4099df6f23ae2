"""Signs of life on standard error. Short work shows none, and so does not wait for rich to load."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from agesim.cli import terminal

_BAR_AFTER = 0.5  # seconds
_PLAIN_LINE_EVERY = 20.0
_COMPILING = "Compiling the solver (only once after installing)"


class _Meter:
    """Draws from its own thread, so that the bar moves while compiled code has the main one."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.fraction: float | None = None
        self.finished = threading.Event()

    def advance(self, fraction: float) -> None:
        self.fraction = fraction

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
            while not self.finished.wait(0.1):
                if self.fraction is not None:
                    bar.update(task, total=1, completed=self.fraction)

    def write_lines(self) -> None:
        start = time.monotonic()
        while not self.finished.wait(_PLAIN_LINE_EVERY):
            if self.fraction is not None:
                terminal.note(f"{self.label}: {self.fraction:.0%} after {time.monotonic() - start:.0f} s")


@contextlib.contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the fraction done. Until its first call, the bar is a spinner."""
    meter = _Meter(label)
    paint = meter.draw_bar if terminal.is_styled(sys.stderr) else meter.write_lines
    painter = threading.Thread(target=paint, daemon=True)
    if not quiet:
        painter.start()
    try:
        yield meter.advance
    finally:
        meter.finished.set()
        if painter.is_alive():
            painter.join()


def compile_if_needed(quiet: bool, with_clocks: bool) -> None:
    """In another thread, because LLVM would keep this one from answering Ctrl-C for seconds."""
    from agesim.solver.compilation import compile_all, is_compiled

    if is_compiled(with_clocks):
        return
    failures: list[Exception] = []

    def work() -> None:
        try:
            compile_all(with_clocks)
        except Exception as error:
            failures.append(error)

    if not (quiet or terminal.is_styled(sys.stderr)):
        terminal.note(f"{_COMPILING}...")
    compiler = threading.Thread(target=work, daemon=True)
    with progress_bar(_COMPILING, quiet):
        compiler.start()
        while compiler.is_alive():
            time.sleep(0.05)
    if failures:
        raise failures[0]
