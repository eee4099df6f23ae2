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
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox
from numpy.typing import DTypeLike, NDArray

from agesim.native.views import Contents, Rows, ViewType, accessing, make_view

_SLOT, _NO_BYTES = ir.IntType(64), ctypes.c_char * 0
SCALARS = {int: types.int64, float: types.float64}


def _address_of(array: Any) -> int:
    """`array.ctypes` takes three times as long, which shows in a small solve."""
    try:
        return ctypes.addressof(_NO_BYTES.from_buffer(array))
    except TypeError:  # its buffer is read-only, which in NumPy 2.0 its flags may deny
        return int(array.ctypes.data)


class StructType(types.Type):  # type: ignore[misc]
    def __init__(self, record: "type[Struct]") -> None:
        self.record = record
        super().__init__(record.__name__)


class _ScalarField:
    width = 1

    def __init__(self, slot: int, kind: Any) -> None:
        self.slot, self.kind = slot, kind
        self.convert: type = float if kind == types.float64 else int
        self.memory = "_reals" if self.convert is float else "_integers"

    def __get__(self, record: "Struct", _: object) -> Any:
        return record.__dict__[self.memory][self.slot]

    def __set__(self, record: "Struct", value: Any) -> None:
        record.__dict__[self.memory][self.slot] = self.convert(value)


class _ReferenceField:
    """An array, a record or a list of records: kept alive here, with its address and shape in the slots."""

    def __init__(self, slot: int, kind: Any, name: str, dtype: DTypeLike = np.int64) -> None:
        self.slot, self.kind, self.name, self.dtype = slot, kind, name, np.dtype(dtype)
        self.width = 1 + getattr(kind, "dimensions", 0)

    def __set__(self, record: "Struct", value: Any) -> None:
        record.__dict__[self.name] = value
        if isinstance(value, Struct):
            record._integers[self.slot] = value._address
            return
        if isinstance(value, list):
            value = record.__dict__[f"_{self.name}"] = np.array([item._address for item in value], np.int64)
        if not value.flags.c_contiguous or value.dtype != self.dtype:
            raise TypeError(f"{self.name} needs a contiguous array of {self.kind.element}")
        record._integers[self.slot] = _address_of(value)
        for offset in range(1, self.width):
            record._integers[self.slot + offset] = value.shape[offset - 1]


def _field(name: str, annotation: Any, slot: int) -> _ScalarField | _ReferenceField:
    if annotation in (int, float):
        return _ScalarField(slot, SCALARS[annotation])
    if get_origin(annotation) is list:
        return _ReferenceField(slot, ViewType(get_args(annotation)[0]._numba_type_, 1), name)
    if get_origin(annotation) is None:
        return _ReferenceField(slot, annotation._numba_type_, name)
    held = annotation.__metadata__[0]
    if isinstance(held, Contents):
        dtype = np.int64 if held.element == types.int64 else np.float64
        return _ReferenceField(slot, ViewType(held.element, held.dimensions), name, dtype)
    row = types.BaseTuple.from_types([SCALARS[kind] for kind in inspect.get_annotations(held).values()], held)
    return _ReferenceField(slot, ViewType(row, 1), name, _row_dtype(held))


class Struct:
    """Annotate fields as int, float, an array, a record or a list of records. All start as zero or empty."""

    _fields: ClassVar[dict[str, _ScalarField | _ReferenceField]]
    _size: ClassVar[int]
    _numba_type_: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        cls._fields, cls._size, cls._numba_type_ = {}, 0, StructType(cls)
        for name, annotation in inspect.get_annotations(cls).items():
            field = cls._fields[name] = _field(name, annotation, cls._size)
            setattr(cls, name, field)
            cls._size += field.width

    def __init__(self, **values: Any) -> None:
        slots = np.zeros(self._size, np.int64)
        self._integers = slots.data
        self._reals = slots.view(np.float64).data
        self._address: int = _address_of(slots)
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


@register_model(StructType)
class _StructModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _SLOT.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.record._fields[name].kind if name in kind.record._fields else None


def _slot(builder: Any, record: Any, slot: int, content: Any) -> Any:
    return builder.bitcast(builder.gep(record, [_SLOT(slot)], inbounds=True), content.as_pointer())


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, kind: StructType, record: Any, name: str) -> Any:
    field = kind.record._fields[name]

    def read(offset: int, content: Any) -> Any:
        return accessing(builder.load(_slot(builder, record, field.slot + offset, content)), f"{kind}.{name}")

    if not isinstance(field.kind, ViewType):
        return read(0, context.get_value_type(field.kind))
    shape = [read(k, _SLOT) for k in range(1, field.width)]
    return make_view(context, builder, field.kind, read(0, cgutils.voidptr_t), shape)


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    field = signature.args[0].record._fields[name]
    value = context.cast(builder, args[1], signature.args[1], field.kind)
    accessing(
        builder.store(value, _slot(builder, args[0], field.slot, value.type)), f"{signature.args[0]}.{name}"
    )


@unbox(StructType)
def _unbox(_: StructType, record: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(record, "_address")
    pointer = context.builder.bitcast(context.pyapi.long_as_voidptr(address), _SLOT.as_pointer())
    context.pyapi.decref(address)
    return NativeValue(pointer)
