"""Who runs a compilation, which takes seconds. A command sets a waiter that says so."""

from collections.abc import Callable
from contextvars import ContextVar

Waiter = Callable[[Callable[[], None]], None]
WAITER: ContextVar[Waiter] = ContextVar("waiter", default=lambda work: work())
