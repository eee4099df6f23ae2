"""From an entry point's source to its machine code."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from numba.core import types
from numba.core.compiler_lock import global_compiler_lock

from agesim.native.compiler.calls import dispatcher_of
from agesim.native.compiler.linking import linked
from agesim.native.compiler.records import type_of
from agesim.native.compiler.traced import teach_traced
from agesim.native.registry import TRACED

_SIGNATURES: dict[Any, Any] = {}


@contextlib.contextmanager
def _remembered_signatures() -> Iterator[None]:
    """Numba tries dozens of templates for each `+`, in every round of type inference and again afterwards."""
    resolve = types.BaseFunction.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, named: Any) -> Any:
        if (key := (function, *arguments, *dict(named).items())) not in _SIGNATURES:
            _SIGNATURES[key] = resolve(function, context, arguments, named)
        return _SIGNATURES[key]

    types.BaseFunction.get_call_type = remembered
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = resolve


def object_file(function: Callable[..., Any], parameters: Sequence[type], result: type | None) -> bytes:
    dispatcher, signature = dispatcher_of(function), type_of(result)(*map(type_of, parameters))
    with global_compiler_lock, _remembered_signatures():
        for own in TRACED:
            teach_traced(own)
        dispatcher.compile(signature)
        translated = dispatcher.overloads[signature.args]
        return linked(translated.library, translated.fndesc.llvm_func_name)
