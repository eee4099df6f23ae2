"""An array as a pointer and a shape."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_constant
from numba.extending import models, register_model, typeof_impl

from agesim.native.compiler.vectors import LANES, VECTOR, LanesType, teach
from agesim.native.switches import CHECKS_BOUNDS
from agesim.native.vectors import WIDTH
from agesim.native.views import ConstantLanes, load, prefetch, store

_INTEGER = ir.IntType(64)


class ViewType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, dimensions: int) -> None:
        self.element, self.dimensions = element, dimensions
        super().__init__(f"View({element}, {dimensions})")


@register_model(ViewType)
class _ViewModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: ViewType) -> None:
        shape = types.UniTuple(types.int64, kind.dimensions)
        super().__init__(manager, kind, [("data", types.voidptr), ("shape", shape)])


def make_view(context: Any, builder: Any, kind: ViewType, data: Any, shape: list[Any]) -> Any:
    view = cgutils.create_struct_proxy(kind)(context, builder)
    view.data, view.shape = builder.bitcast(data, cgutils.voidptr_t), cgutils.pack_array(builder, shape)
    return view._getvalue()


def _item_type(view: ViewType, index: Any) -> Any:
    left = view.dimensions - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return ViewType(view.element, left) if left else view.element


def _index_type(index: Any) -> Any:
    return types.UniTuple(types.int64, len(index)) if isinstance(index, types.BaseTuple) else types.int64


def _address(context: Any, builder: Any, kind: ViewType, view: Any, indices: list[Any]) -> tuple[Any, Any]:
    """Where the indices point, and the shape that they leave."""
    shape = cgutils.unpack_tuple(builder, builder.extract_value(view, 1))
    offset = _INTEGER(0)
    for axis, size in enumerate(shape):
        index = indices[axis] if axis < len(indices) else _INTEGER(0)
        if CHECKS_BOUNDS and axis < len(indices):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, size)):
                message = f"index out of bounds in {builder.function.name}"
                context.call_conv.return_user_exc(builder, IndexError, (message,))
        offset = builder.add(builder.mul(offset, size), index)
    data = builder.bitcast(builder.extract_value(view, 0), context.get_value_type(kind.element).as_pointer())
    return builder.gep(data, [offset], inbounds=True), shape[len(indices) :]


def accessing(instruction: Any, region: str) -> Any:
    """Tell LLVM that regions do not overlap. Otherwise it reloads every field of a record after any store."""
    module, start = instruction.module, _INTEGER(0)
    kind = module.add_metadata([region, module.add_metadata(["regions"]), start])
    instruction.set_metadata("tbaa", module.add_metadata([kind, kind, start]))
    return instruction


def _region(view: ViewType) -> str:
    return "reals" if view.element in (LANES, types.float64) else "other items"


def _indices(builder: Any, kind: Any, index: Any) -> list[Any]:
    return list(cgutils.unpack_tuple(builder, index)) if isinstance(kind, types.BaseTuple) else [index]


def _for_views(signature_for: Any) -> Any:
    return lambda view, *rest: signature_for(view, *rest) if isinstance(view, ViewType) else None


teach(operator.getitem, _for_views(lambda view, index: _item_type(view, index)(view, _index_type(index))))
teach(operator.setitem, _for_views(lambda view, index, _: types.none(view, _index_type(index), view.element)))
teach(len, _for_views(types.int64))
teach(load, _for_views(lambda view, _: LANES(view, types.int64)))
teach(prefetch, _for_views(lambda view, _: types.none(view, types.int64)))
teach(store, _for_views(lambda view, *_: types.none(view, types.int64, LANES)))


@lower_builtin(operator.getitem, ViewType, types.Any)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    indices = _indices(builder, signature.args[1], args[1])
    address, shape = _address(context, builder, signature.args[0], args[0], indices)
    if shape:
        return make_view(context, builder, signature.return_type, address, shape)
    return accessing(builder.load(address, align=8), _region(signature.args[0]))


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    indices = _indices(builder, signature.args[1], args[1])
    address, _ = _address(context, builder, signature.args[0], args[0], indices)
    accessing(builder.store(args[2], address, align=8), _region(signature.args[0]))
    return context.get_dummy_value()


@lower_builtin(len, ViewType)
def _length(_: Any, builder: Any, __: Any, args: Any) -> Any:
    return builder.extract_value(args[0], (1, 0))


@lower_builtin(load, ViewType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, _ = _address(context, builder, signature.args[0], args[0], [args[1]])
    return accessing(builder.load(builder.bitcast(address, VECTOR.as_pointer()), align=8), "reals")


@lower_builtin(store, ViewType, types.Integer, LanesType)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, _ = _address(context, builder, signature.args[0], args[0], [args[1]])
    accessing(builder.store(args[2], builder.bitcast(address, VECTOR.as_pointer()), align=8), "reals")
    return context.get_dummy_value()


@lower_builtin(prefetch, ViewType, types.Integer)
def _prefetch(context: Any, builder: Any, _: Any, args: Any) -> Any:
    rows, word = builder.bitcast(builder.extract_value(args[0], 0), VECTOR.as_pointer()), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for row in range(WIDTH):
        address = builder.gep(rows, [builder.add(builder.mul(args[1], _INTEGER(WIDTH)), _INTEGER(row))])
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), word(0), word(3), word(1)])
    return context.get_dummy_value()


@typeof_impl.register(ConstantLanes)
def _type_of_constant(table: ConstantLanes, _: object) -> Any:
    return ViewType(LANES, table.ndim - 1) if table.ndim > 1 else LANES


@lower_constant(LanesType)
def _lanes_constant(_: Any, __: Any, ___: Any, lanes: ConstantLanes) -> Any:
    return VECTOR(lanes.tolist())


@lower_constant(ViewType)
def _view_constant(context: Any, builder: Any, kind: ViewType, table: ConstantLanes) -> Any:
    rows = [VECTOR(row) for row in table.reshape(-1, WIDTH).tolist()]
    data = cgutils.global_constant(builder.module, "table", ir.ArrayType(VECTOR, len(rows))(rows))
    return make_view(context, builder, kind, data, [_INTEGER(size) for size in table.shape[:-1]])
