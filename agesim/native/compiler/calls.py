"""How compiled code calls: a `@compiled` function by its name, and an entry point by its address."""

import functools
from types import FunctionType
from typing import Any

import numba
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin
from numba.extending import typeof_impl

from agesim.native.calls import call_at
from agesim.native.compiler.linking import PartCompiler
from agesim.native.compiler.records import StructType
from agesim.native.compiler.vectors import teach
from agesim.native.registry import COMPILED

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_rewrites": True}


@functools.cache
def dispatcher_of(function: FunctionType) -> Any:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": PartCompiler}
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    template = dispatcher.get_call_template
    # Otherwise each literal argument would compile one more copy.
    dispatcher.get_call_template = lambda args, names: template(tuple(map(types.unliteral, args)), names)
    return dispatcher


_type_of_other = typeof_impl.dispatch(FunctionType)


@typeof_impl.register(FunctionType)
def _type_of_function(function: FunctionType, context: object) -> Any:
    if function in COMPILED:
        return types.Dispatcher(dispatcher_of(function))
    return _type_of_other(function, context)


teach(call_at, lambda _, first, second, __: types.int64(types.int64, first, second, types.int64))


@lower_builtin(call_at, types.Integer, StructType, StructType, types.Integer)
def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    convention, kinds = context.call_conv, signature.args[1:]
    function = builder.inttoptr(args[0], convention.get_function_type(types.int64, kinds).as_pointer())
    status, result = convention.call_function(builder, function, types.int64, kinds, args[1:])
    with cgutils.if_unlikely(builder, status.is_error):  # an index out of bounds, if those are checked
        convention.return_status_propagate(builder, status)
    return result
