"""Numba's switches for debugging, read without importing it."""

import os


def _is_on(name: str) -> bool:
    return os.environ.get(name, "") not in ("", "0")


IS_PLAIN, CHECKS_BOUNDS = _is_on("NUMBA_DISABLE_JIT"), _is_on("NUMBA_BOUNDSCHECK")
