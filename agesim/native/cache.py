"""Keeps compiled code on disk, once per installation.

Numba's own cache does not serve. It needs numba to be imported; it goes stale when a callee in another file
changes; a failed write pairs a new index with old code; it fails on a file that is cut off; and it reads no
folder that it cannot write. Here one file holds the code with a checksum over it and all that it was compiled
from, and whatever does not match is a miss.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import llvmlite

from agesim.native.machine_code import processor
from agesim.native.switches import CHECKS_BOUNDS
from agesim.source import PACKAGE, source_digest

# Compiled code, and all that it can take a constant from. Editing what lies above them compiles nothing.
COMPILED_SOURCES = ("solver", "ages", "numerics", "native", "model", "formula", "limits.py", "errors.py")
_SEAL_BYTES = 32


class Cache:
    """The machine code of one function."""

    def __init__(self, function: str) -> None:
        self._function = function

    def read(self) -> bytes | None:
        for folder in _folders():
            with contextlib.suppress(OSError):
                content = (folder / self._name).read_bytes()
                if content[:_SEAL_BYTES] == self._seal(content[_SEAL_BYTES:]):
                    return content[_SEAL_BYTES:]
        return None

    def write(self, code: bytes) -> None:
        if folder := _writable_folder():
            draft = folder / f"{os.urandom(16).hex()}.draft"
            with contextlib.suppress(OSError):  # a full disk only means compiling again
                try:
                    draft.write_bytes(self._seal(code) + code)
                    draft.replace(folder / self._name)
                finally:
                    draft.unlink(missing_ok=True)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Of many processes started at once, only one compiles."""
        with contextlib.ExitStack() as held:
            if sys.platform != "win32" and (folder := _writable_folder()):
                import fcntl

                with contextlib.suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(held.enter_context((folder / "agesim.lock").open("w")), fcntl.LOCK_EX)
            yield

    @functools.cached_property
    def _name(self) -> str:
        """Machines that share a folder may differ in their processors."""
        return f"{self._function}.{_short((processor(), CHECKS_BOUNDS))}.code"

    def _seal(self, code: bytes) -> bytes:
        origin = (self._name, source_digest(COMPILED_SOURCES), llvmlite.__version__)
        return hashlib.sha256(ascii(origin).encode() + code).digest()


def _short(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _folders() -> Iterator[Path]:
    """NUMBA_CACHE_DIR, or else the installation and the user's cache. A private temporary one comes last."""
    own = f"agesim-{_short(str(PACKAGE))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
    else:
        yield from (PACKAGE / "__pycache__", Path(_users_cache(), "numba", own))
    with contextlib.suppress(OSError, AttributeError):
        shared = Path(tempfile.gettempdir(), f"agesim-{os.getuid()}")
        shared.mkdir(mode=0o700, exist_ok=True)
        if (found := shared.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:  # it holds code
            yield shared / own


def _users_cache() -> str:
    named = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return named or os.path.expanduser(usual)  # noqa: PTH111 (`Path` raises if there is no home)


def _writable_folder() -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
