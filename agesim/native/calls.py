"""Calls from one entry point into another by its address, so that the second is compiled only if needed."""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils, config, types
from numba.core.imputils import lower_builtin

from agesim.native.jit import ENTRY_POINTS
from agesim.native.records import Struct, StructType
from agesim.native.vectors import teach

Server = Callable[[Any, Any, int], int]
_PLAIN: list[Server] = []  # without the JIT, an address is a place in this


def address_of(server: Server) -> int:
    """Of an entry point that takes two records and a number. This compiles or loads it."""
    if config.DISABLE_JIT:
        _PLAIN.append(server)
        return len(_PLAIN) - 1
    entry = next(item for item in ENTRY_POINTS if item.dispatcher is server)
    entry.compile()
    code = entry.dispatcher.overloads[entry.signature]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))


def call_at(address: int, first: Struct, second: Struct, number: int) -> int:
    return _PLAIN[address](first, second, number)


teach(call_at, lambda _, first, second, __: types.int64(types.int64, first, second, types.int64))


@lower_builtin(call_at, types.Integer, StructType, StructType, types.Integer)
def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    convention, kinds = context.call_conv, signature.args[1:]
    function = builder.inttoptr(args[0], convention.get_function_type(types.int64, kinds).as_pointer())
    status, result = convention.call_function(builder, function, types.int64, kinds, args[1:])
    with cgutils.if_unlikely(builder, status.is_error):  # an index out of bounds, if those are checked
        convention.return_status_propagate(builder, status)
    return result
