"""The functions that have been marked for the compiler, which may be imported long after them."""

from collections.abc import Callable
from typing import Any

COMPILED: set[Callable[..., Any]] = set()
TRACED: list[Callable[..., Any]] = []
