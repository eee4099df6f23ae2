"""Keeps compiled code on disk, once per installation.

Numba's cache looks only at the file of the function it holds, so it goes stale when a callee in
another file changes, and it has no lock. Here the key covers all compiled source, and of many
processes started at once only one compiles.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core import caching, config

_PACKAGE = Path(__file__).parents[1]
# Compiled code, and all that it can take a constant from. Editing what lies above them compiles nothing.
COMPILED_SOURCES = ("solver", "ages", "numerics", "native", "model", "formula", "limits.py", "errors.py")


@functools.cache
def _source_digest() -> str:
    roots = [_PACKAGE / name for name in COMPILED_SOURCES]
    paths = [path for root in roots for path in ([root] if root.is_file() else sorted(root.rglob("*.py")))]
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()


class Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = (_source_digest(), config.BOUNDSCHECK)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class first imports all of numba's lowering rules, which loading does not need.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk only means compiling again
            super().save_overload(signature, data)

    def holds(self, signature: Any, context: Any) -> bool:
        return self._index_key(signature, context.codegen()) in self._cache_file._load_index()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        with contextlib.ExitStack() as held:
            if sys.platform != "win32":
                import fcntl

                with contextlib.suppress(OSError):  # some network file systems have no locks
                    lock = held.enter_context(Path(self.cache_path, "agesim.lock").open("w"))
                    fcntl.flock(lock, fcntl.LOCK_EX)
            yield


def open_cache(function: Callable[..., Any]) -> Cache | None:
    """Numba tries NUMBA_CACHE_DIR, the installation and the user's cache. A temporary folder comes last."""
    with contextlib.suppress(RuntimeError):
        return Cache(function)
    with contextlib.suppress(RuntimeError, OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"agesim-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:  # it holds code
            config.CACHE_DIR = str(folder)
            return Cache(function)
    return None
