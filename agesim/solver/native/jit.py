"""Compiling once per installation.

Numba's cache looks only at the file of the function it holds, so it goes stale when a callee in
another file changes. Here the key covers every source file that compiled code is made from.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, config, types

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[2]


@functools.cache
def source_digest() -> str:
    """Covers the solver, and the enums that it takes from the formula package."""
    files = [
        *(_PACKAGE / "solver").rglob("*.py"),
        *(_PACKAGE / "formula" / f for f in ("tree.py", "switches.py")),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = (source_digest(), config.BOUNDSCHECK)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class first imports all of numba's lowering rules, which loading does not need.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def compiled(function: Function) -> Function:
    """A function that only compiled code calls."""
    if config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    template = dispatcher.get_call_template
    # Otherwise each literal argument would compile one more copy.
    dispatcher.get_call_template = lambda args, names: template(tuple(map(types.unliteral, args)), names)
    return cast(Function, dispatcher)


def entry_point(function: Function) -> Function:
    """A function that Python calls. Its cached code includes all that it calls."""
    if config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)
