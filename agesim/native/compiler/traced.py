"""Small dense kernels as straight code. Their loops run while they are compiled, on stand-ins for values.

LLVM leaves nested loops rolled, so each entry of an 8 × 8 matrix would pass through memory at every update.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.imputils import lower_builtin

from agesim.native.compiler.vectors import teach


class _StandIn:
    """Arithmetic and subscripts on it emit their instructions."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder, self.kind, self.value = context, builder, kind, value

    def emit(self, operation: Callable[..., Any], *given: Any) -> "_StandIn":
        context, builder = self.context, self.builder
        operands = [x if isinstance(x, _StandIn) else self._constant(x) for x in given]
        signature = context.typing_context.resolve_function_type(operation, [x.kind for x in operands], {})
        values = [
            context.cast(builder, x.value, x.kind, kind)
            for x, kind in zip(operands, signature.args, strict=True)
        ]
        result = context.get_function(operation, signature)(builder, values)
        return _StandIn(context, builder, signature.return_type, result)

    def _constant(self, number: float) -> "_StandIn":
        kind = types.int64 if isinstance(number, int) else types.float64
        return _StandIn(self.context, self.builder, kind, self.context.get_constant(kind, number))


def _overload(operation: Callable[..., Any]) -> None:
    setattr(_StandIn, f"__{operation.__name__}__", lambda own, *rest: own.emit(operation, own, *rest))
    setattr(_StandIn, f"__r{operation.__name__}__", lambda own, left: own.emit(operation, left, own))


for _name in ("add", "sub", "mul", "truediv", "getitem", "setitem"):
    _overload(getattr(operator, _name))


@functools.cache
def teach_traced(function: Callable[..., Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function(*(_StandIn(context, builder, *item) for item in zip(signature.args, args, strict=True)))
        return context.get_dummy_value()

    teach(function, types.none)
    lower_builtin(function, types.VarArg(types.Any))(lower)
