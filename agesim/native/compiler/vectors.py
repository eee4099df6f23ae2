"""Lanes as an LLVM vector."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import models, register_model

from agesim.native.vectors import WIDTH, floor, largest, power_of_two, spread, sqrt, sum_of, where


class LanesType(types.Type):  # type: ignore[misc]
    pass


LANES = LanesType("Lanes")
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, VECTOR)


def teach(function: Any, signature_for: Callable[..., Any]) -> None:
    """Tell numba the signature of `function` for given argument types; None declines."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, args: tuple[Any, ...], _: object) -> Any:
            return signature_for(*args)

    infer_global(function, types.Function(Template))


def _define(function: Any, arity: int, emit: Callable[..., Any], result: Any = LANES) -> None:
    def signature_for(*args: Any) -> Any:
        numeric = all(arg == LANES or isinstance(arg, types.Number) for arg in args)
        fits = len(args) == arity and numeric and (LANES in args or function is spread)
        return result(*[LANES] * arity) if fits else None

    teach(function, signature_for)
    lower_builtin(function, *[LanesType] * arity)(lambda _, builder, __, args: emit(builder, *args))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


@lower_cast(types.Number, LanesType)
@lower_cast(types.IntegerLiteral, LanesType)
def _broadcast(context: Any, builder: Any, source: Any, _: object, value: Any) -> Any:
    scalar = context.cast(builder, value, source, types.float64)
    return _shuffle(builder, builder.insert_element(VECTOR(None), scalar, _INDEX(0)), [0] * WIDTH)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.uitofp(builder.fcmp_ordered(sign, x, y), VECTOR)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64"), [x])

    return emit


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        for shift in (4, 2, 1):
            x = combine(builder, x, _shuffle(builder, x, [(lane + shift) % WIDTH for lane in range(WIDTH)]))
        return builder.extract_element(x, _INDEX(0))

    return emit


def _power_of_two(builder: Any, whole: Any) -> Any:
    # Adding 2^52 leaves the biased exponent in the low bits, with no conversion instruction.
    bits = ir.VectorType(ir.IntType(64), WIDTH)
    biased = builder.bitcast(builder.fadd(whole, VECTOR([2.0**52 + 1023] * WIDTH)), bits)
    return builder.bitcast(builder.shl(biased, bits([52] * WIDTH)), VECTOR)


for _name, _plain, _in_place in (
    ("fadd", operator.add, operator.iadd),
    ("fsub", operator.sub, operator.isub),
    ("fmul", operator.mul, operator.imul),
    ("fdiv", operator.truediv, operator.itruediv),
):
    _define(_plain, 2, _arithmetic(_name))
    _define(_in_place, 2, _arithmetic(_name))
for _sign, _test in (("<", operator.lt), ("<=", operator.le), (">", operator.gt), ("==", operator.eq)):
    _define(_test, 2, _comparison(_sign))
_define(operator.neg, 1, lambda builder, x: builder.fneg(x))
_define(abs, 1, _intrinsic("fabs"))
_define(floor, 1, _intrinsic("floor"))
_define(sqrt, 1, _intrinsic("sqrt"))
_define(power_of_two, 1, _power_of_two)
_define(spread, 1, lambda _, x: x)
_define(where, 3, lambda b, test, x, y: b.select(b.fcmp_unordered("!=", test, VECTOR(None)), x, y))
_define(sum_of, 1, _reduction(_arithmetic("fadd")), types.float64)
_define(largest, 1, _reduction(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y)), types.float64)

teach(operator.getitem, lambda lanes, _: types.float64(LANES, types.intp) if lanes == LANES else None)
lower_builtin(operator.getitem, LanesType, types.Integer)(lambda _, b, __, args: b.extract_element(*args))
