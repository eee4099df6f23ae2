"""A few records kept between solves."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Item = TypeVar("Item")
_SOLVES = 4  # a verified run needs two, and more if it must tighten


class Recent(Generic[Item]):
    """The records last used, by what they were filled for. A new one takes the room of the oldest."""

    def __init__(self, per_solve: int) -> None:
        self.size = _SOLVES * per_solve
        self._items: dict[Hashable, Item] = {}

    def get(self, key: Hashable, new: Callable[[], Item], fill: Callable[[Item], None]) -> Item:
        if (item := self._items.pop(key, None)) is None:
            item = self._items.pop(next(iter(self._items))) if len(self._items) >= self.size else new()
            fill(item)
        self._items[key] = item
        return item
