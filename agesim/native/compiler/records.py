"""A record as a pointer to its slots."""

import functools
import inspect
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model

from agesim.native.compiler.vectors import LANES
from agesim.native.compiler.views import ViewType, accessing, make_view
from agesim.native.records import Struct
from agesim.native.vectors import Lanes
from agesim.native.views import Contents

_SLOT = ir.IntType(64)
_PLAIN_TYPES = {int: types.int64, float: types.float64, Lanes: LANES, None: types.none}


class StructType(types.Type):  # type: ignore[misc]
    def __init__(self, record: type[Struct]) -> None:
        self.record = record
        super().__init__(record.__name__)


@functools.cache
def type_of(kind: Any) -> Any:
    """Numba's type for an annotation."""
    if kind in _PLAIN_TYPES:
        return _PLAIN_TYPES[kind]
    if isinstance(kind, Contents):
        return ViewType(type_of(kind.element), kind.dimensions)
    if issubclass(kind, Struct):
        return StructType(kind)
    return types.BaseTuple.from_types(list(map(type_of, inspect.get_annotations(kind).values())), kind)


@register_model(StructType)
class _StructModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _SLOT.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return type_of(kind.record._fields[name].kind) if name in kind.record._fields else None


def _slot(builder: Any, record: Any, slot: int, content: Any) -> Any:
    return builder.bitcast(builder.gep(record, [_SLOT(slot)], inbounds=True), content.as_pointer())


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, kind: StructType, record: Any, name: str) -> Any:
    field = kind.record._fields[name]

    def read(offset: int, content: Any) -> Any:
        return accessing(builder.load(_slot(builder, record, field.slot + offset, content)), f"{kind}.{name}")

    if not isinstance(held := type_of(field.kind), ViewType):
        return read(0, context.get_value_type(held))
    shape = [read(k, _SLOT) for k in range(1, field.width)]
    return make_view(context, builder, held, read(0, cgutils.voidptr_t), shape)


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    field = signature.args[0].record._fields[name]
    value = context.cast(builder, args[1], signature.args[1], type_of(field.kind))
    accessing(
        builder.store(value, _slot(builder, args[0], field.slot, value.type)), f"{signature.args[0]}.{name}"
    )
