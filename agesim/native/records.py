"""Records that Python and compiled code share by pointer.

A named tuple of arrays is copied field by field at every call and cannot hold a counter. Numba's
own mutable records count references and need a compiled constructor each. These cost neither.
Python owns all memory: compiled code reports when it needs more room, and never allocates.
"""

import ctypes
import functools
import inspect
from collections.abc import Sequence
from typing import Any, ClassVar, get_args, get_origin

import numpy as np
from numpy.typing import DTypeLike, NDArray

from agesim.native.views import Contents, Rows

_NO_BYTES = ctypes.c_char * 0


def _address_of(array: Any) -> int:
    """`array.ctypes` takes three times as long, which shows in a small solve."""
    try:
        return ctypes.addressof(_NO_BYTES.from_buffer(array))
    except TypeError:  # its buffer is read-only, which in NumPy 2.0 its flags may deny
        return int(array.ctypes.data)


class _ScalarField:
    width = 1

    def __init__(self, slot: int, kind: type) -> None:
        self.slot, self.kind = slot, kind
        self.memory = "_reals" if kind is float else "_integers"

    def __get__(self, record: "Struct", _: object) -> Any:
        return record.__dict__[self.memory][self.slot]

    def __set__(self, record: "Struct", value: Any) -> None:
        record.__dict__[self.memory][self.slot] = self.kind(value)


class _ReferenceField:
    """An array, a record or a list of records: kept alive here, with its address and shape in the slots."""

    def __init__(self, slot: int, kind: Any, name: str, dtype: DTypeLike = np.int64) -> None:
        self.slot, self.kind, self.name, self.dtype = slot, kind, name, np.dtype(dtype)
        self.width = 1 + getattr(kind, "dimensions", 0)

    def __set__(self, record: "Struct", value: Any) -> None:
        record.__dict__[self.name] = value
        if isinstance(value, Struct):
            record._integers[self.slot] = value._as_parameter_
            return
        if isinstance(value, list):
            value = record.__dict__[f"_{self.name}"] = integers([item._as_parameter_ for item in value])
        if not value.flags.c_contiguous or value.dtype != self.dtype:
            raise TypeError(f"{self.name} needs a contiguous array of {self.dtype}")
        record._integers[self.slot] = _address_of(value)
        for offset in range(1, self.width):
            record._integers[self.slot + offset] = value.shape[offset - 1]


def _field(name: str, annotation: Any, slot: int) -> _ScalarField | _ReferenceField:
    if annotation in (int, float):
        return _ScalarField(slot, annotation)
    if get_origin(annotation) is list:
        return _ReferenceField(slot, Contents(get_args(annotation)[0], 1), name)
    if get_origin(annotation) is None:
        return _ReferenceField(slot, annotation, name)
    held = annotation.__metadata__[0]
    if isinstance(held, Contents):
        return _ReferenceField(slot, held, name, np.int64 if held.element is int else np.float64)
    return _ReferenceField(slot, Contents(held, 1), name, _row_dtype(held))


class Struct:
    """Annotate fields as int, float, an array, a record or a list of records. All start as zero or empty."""

    _fields: ClassVar[dict[str, _ScalarField | _ReferenceField]]
    _size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls._fields, cls._size = {}, 0
        for name, annotation in inspect.get_annotations(cls).items():
            field = cls._fields[name] = _field(name, annotation, cls._size)
            setattr(cls, name, field)
            cls._size += field.width

    def __init__(self, **values: Any) -> None:
        slots = np.zeros(self._size, np.int64)
        self._integers = slots.data
        self._reals = slots.view(np.float64).data
        self._as_parameter_: int = _address_of(slots)  # under this name, ctypes passes it
        for name, value in values.items():
            self._fields[name].__set__(self, value)

    def enlarge(self, *names: str) -> None:
        """Give the named arrays four times the rows, keeping what they hold."""
        for name in names:
            old: NDArray[Any] = getattr(self, name)
            new = np.zeros((4 * len(old), *old.shape[1:]), old.dtype)
            new[: len(old)] = old
            setattr(self, name, new)


def integers(values: Any) -> NDArray[np.int64]:
    return np.array(values, np.int64)


def table(row: type, rows: Sequence[tuple[float, ...]] | int) -> Rows:
    """Of these rows, or of so many blank ones. Without the JIT, a row read from it is no copy."""
    return np.zeros(rows, _row_dtype(row)) if isinstance(rows, int) else np.array(rows, _row_dtype(row))


@functools.cache
def _row_dtype(row: type) -> np.dtype[Any]:
    return np.dtype((np.record, list(inspect.get_annotations(row).items())))
