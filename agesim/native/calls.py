"""Calls from one entry point into another by its address, so that the second is compiled only if needed."""

from collections.abc import Callable
from typing import Any, cast

from agesim.native.records import Struct
from agesim.native.switches import IS_PLAIN

Server = Callable[[Any, Any, int], int]
_PLAIN: list[Server] = []  # without the JIT, an address is a place in this


def address_of(server: Server) -> int:
    """Of an entry point that takes two records and a number. This compiles or loads it."""
    if not IS_PLAIN:
        return int(cast(Any, server).address())
    _PLAIN.append(server)
    return len(_PLAIN) - 1


def call_at(address: int, first: Struct, second: Struct, number: int) -> int:
    return _PLAIN[address](first, second, number)
