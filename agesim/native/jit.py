"""The two kinds of compiled function. Neither counts references or allocates."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import config, types

from agesim.native.cache import Cache
from agesim.native.linking import PartCompiler, WholeCompiler
from agesim.native.records import SCALARS

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}


def compiled(function: Function) -> Function:
    """A function that only compiled code calls."""
    if config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(no_cpython_wrapper=True, pipeline_class=PartCompiler, **_OPTIONS)(function)
    template = dispatcher.get_call_template
    # Otherwise each literal argument would compile one more copy.
    dispatcher.get_call_template = lambda args, names: template(tuple(map(types.unliteral, args)), names)
    return cast(Function, dispatcher)


class EntryPoint:
    """Compiled for its annotated signature alone, or loaded, when first called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.dispatcher = numba.njit(nogil=True, pipeline_class=WholeCompiler, **_OPTIONS)(function)
        kinds = (parameter.annotation for parameter in inspect.signature(function).parameters.values())
        self.signature = tuple(SCALARS.get(kind) or kind._numba_type_ for kind in kinds)
        self.cache = self.dispatcher._cache = Cache(function, self.dispatcher.targetctx)
        self.dispatcher._compile_for_args = lambda *_: self.compile()

    def is_compiled(self) -> bool:
        return bool(self.dispatcher.overloads) or self.cache.holds()

    def compile(self) -> Any:
        if not self.dispatcher.overloads:
            with contextlib.nullcontext() if self.is_compiled() else self.cache.locked():
                self.dispatcher.compile(self.signature)
        return self.dispatcher.overloads[self.signature].entry_point


ENTRY_POINTS: list[EntryPoint] = []


def entry_point(function: Function) -> Function:
    """A function that Python calls. Its cached code includes all that it calls."""
    if config.DISABLE_JIT:
        return function
    ENTRY_POINTS.append(EntryPoint(function))
    return cast(Function, ENTRY_POINTS[-1].dispatcher)
