"""All that a computation writes to. It is kept apart from the problem, which threads may then share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Part = TypeVar("Part")


class Workspace:
    """Tapes with their registers, the stepper's arrays, and fits worth keeping. It serves one thread."""

    def __init__(self) -> None:
        self._parts: dict[Hashable, Any] = {}

    def part(self, build: Callable[..., Part], *arguments: Hashable) -> Part:
        """`build(*arguments)`, made when first asked for."""
        key = (build, arguments)
        if key not in self._parts:
            self._parts[key] = build(*arguments)
        found: Part = self._parts[key]
        return found
