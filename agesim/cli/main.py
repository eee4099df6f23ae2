"""The command `agesim`: finds the subcommand, and turns whatever ends it into a message and a status."""

import atexit
import contextlib
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any, NoReturn

from agesim.cli import terminal
from agesim.errors import AgesimError, AgesimWarning, InputError, Problem
from agesim.version import __version__

# In the order of `--help`. Each is the function `command` of the module with that name.
COMMANDS = (
    "init",
    "check",
    "run",
    "r0",
    "sweep",
    "merge",
    "stability",
    "lyapunov",
    "bifurcate",
    "plot",
    "export",
    "schema",
)

BAD_INPUT, FAILED, INTERRUPTED = 2, 3, 130


def main() -> NoReturn:
    """The process's entry. Its three economies together save a tenth of a short run."""
    sys.unraisablehook = _repeat_lost_interrupt
    gc.set_threshold(500_000)  # start-up makes many objects and no garbage
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # or it reads every package's metadata
    atexit.register(leave := _Exit())  # the first to be registered runs last
    leave.status = execute(sys.argv[1:])
    sys.exit(leave.status)


class _Exit:
    """Ends the process without unloading each module, which is slow, and unsafe while LLVM is compiling."""

    status: int | None = None

    def __call__(self) -> None:
        if self.status is not None:
            for stream in filter(None, [sys.stdout, sys.stderr]):
                with contextlib.suppress(OSError, ValueError):
                    stream.flush()
            os._exit(self.status)


def execute(arguments: Sequence[str]) -> int:
    """Run a command line in this process, and return its exit status."""
    try:
        with _warnings_shown():
            return _dispatch(list(arguments))
    except BaseException as error:
        if _stems_from_interrupt(error):
            terminal.note("Interrupted.")
            return INTERRUPTED
        if not isinstance(error, Exception) or os.environ.get("AGESIM_TRACEBACK"):
            raise
        for problem in _problems(error):
            terminal.complain(problem, "error")
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def _dispatch(arguments: list[str]) -> int:
    if arguments == ["--version"]:
        terminal.show(f"agesim {__version__}")
        return 0
    import typer

    app = application([name for name in COMMANDS if name in arguments[:1]] or COMMANDS)
    try:
        main, line = typer.main.get_command(app).main, ["agesim", *arguments]
        status = main(arguments or ["--help"], "agesim", standalone_mode=False, obj=line)
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        hint = f"See `{context.command_path if context else 'agesim'} --help`."
        raise InputError(error.format_message(), hint=hint) from None
    except SystemExit as ending:  # after shell completion, or when the help met a closed pipe
        return 0 if isinstance(ending.__context__, BrokenPipeError) else int(ending.code or 0)
    if status == INTERRUPTED:
        raise KeyboardInterrupt
    return int(status or 0)


def application(commands: Sequence[str]) -> Any:
    import typer

    def show_version(asked: bool) -> None:
        if asked:
            raise typer.Exit(_dispatch(["--version"]))

    version_option = typer.Option(False, "--version", help="Show the version.", callback=show_version)
    app = typer.Typer(rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})

    @app.callback()
    def agesim(version: bool = version_option) -> None:
        """Epidemic models in which time since infection, latency or vaccination matters.

        Begin with `agesim init`, which lists the scenarios that you can copy and edit.
        """

    for name in commands:
        app.command(name)(import_module(f"agesim.cli.{name}").command)
    return app


def _problems(error: Exception) -> Sequence[Problem]:
    if isinstance(error, AgesimError):
        return error.problems
    if isinstance(error, MemoryError):
        return [Problem("there is not enough memory")]
    hint = "This is a fault in agesim. Please report it, with what AGESIM_TRACEBACK=1 shows."
    return [Problem(f"{type(error).__name__}: {error}", None, None if isinstance(error, OSError) else hint)]


def _stems_from_interrupt(error: BaseException | None) -> bool:
    """Extension modules wrap a Ctrl-C in errors of their own, such as SystemError and ImportError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _repeat_lost_interrupt(lost: Any) -> None:
    """Python drops an exception that arrives in a destructor or a callback from C."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        again = threading.Timer(0.02, signal.raise_signal, [signal.SIGINT])
        again.daemon = True
        again.start()
    else:
        sys.__unraisablehook__(lost)


@contextlib.contextmanager
def _warnings_shown() -> Iterator[None]:
    """agesim's own, each once. Those of libraries are for developers, who ask for them with -W."""
    shown: set[Problem] = set()

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        if not isinstance(message, AgesimWarning):
            if sys.warnoptions:
                show_as_usual(message, *details, **named)
        elif message.problem not in shown:
            shown.add(message.problem)
            terminal.complain(message.problem, "warning")

    with warnings.catch_warnings(action="always", category=AgesimWarning):
        show_as_usual, warnings.showwarning = warnings.showwarning, show
        yield
