"""Keeps compiled code on disk, once per installation.

Numba's own cache does not serve. It looks only at the file of the function it holds, so it goes stale when
a callee changes; it writes its index before the code, so a failed write pairs a new index with old code;
it fails on a file that is cut off; and it reads no folder that it cannot write. Here one file holds the
code with a checksum over it and all that it was compiled from, and whatever does not match is a miss.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, config, serialize
from numba.misc.appdirs import AppDirs

from agesim.source import PACKAGE, source_digest

# Compiled code, and all that it can take a constant from. Editing what lies above them compiles nothing.
COMPILED_SOURCES = ("solver", "ages", "numerics", "native", "model", "formula", "limits.py", "errors.py")
_SEAL_BYTES = 32


class Cache(caching.NullCache):  # type: ignore[misc]
    """Of a function with one signature. Numba's dispatcher calls the first two methods."""

    def __init__(self, function: Callable[..., Any], context: Any) -> None:
        self._function, self._context = f"{function.__module__}.{function.__name__}", context

    def load_overload(self, signature: Any, context: Any) -> Any:
        code = self._code()
        return code and compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if folder := _writable_folder():
            code, draft = serialize.dumps(compiled._reduce()), folder / f"{uuid.uuid4().hex}.draft"
            with contextlib.suppress(OSError):  # a full disk only means compiling again
                try:
                    draft.write_bytes(self._seal(code) + code)
                    draft.replace(folder / self._name)
                finally:
                    draft.unlink(missing_ok=True)

    def holds(self) -> bool:
        return self._code() is not None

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
        target = (self._context.codegen().magic_tuple(), sys.implementation.cache_tag, config.BOUNDSCHECK)
        return f"{self._function}.{_short(target)}.code"

    def _seal(self, code: bytes) -> bytes:
        origin = (self._name, source_digest(COMPILED_SOURCES), numba.__version__, llvmlite.__version__)
        return hashlib.sha256(ascii(origin).encode() + code).digest()

    def _code(self) -> bytes | None:
        for folder in _folders():
            with contextlib.suppress(OSError):
                content = (folder / self._name).read_bytes()
                if content[:_SEAL_BYTES] == self._seal(content[_SEAL_BYTES:]):
                    return content[_SEAL_BYTES:]
        return None


def _short(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _folders() -> Iterator[Path]:
    """NUMBA_CACHE_DIR, or else the installation and the user's cache. A private temporary one comes last."""
    own = f"agesim-{_short(str(PACKAGE))}"
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR, own)
    else:
        yield from (PACKAGE / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, own))
    with contextlib.suppress(OSError, AttributeError):
        shared = Path(tempfile.gettempdir(), f"agesim-{os.getuid()}")
        shared.mkdir(mode=0o700, exist_ok=True)
        if (found := shared.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:  # it holds code
            yield shared / own


def _writable_folder() -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
