"""From an entry point's source to its machine code."""

from collections.abc import Callable, Sequence
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

from agesim.native.compiler.calls import dispatcher_of
from agesim.native.compiler.linking import linked
from agesim.native.compiler.records import type_of
from agesim.native.compiler.traced import teach_traced
from agesim.native.registry import TRACED


def object_file(function: Callable[..., Any], parameters: Sequence[type], result: type | None) -> bytes:
    dispatcher, signature = dispatcher_of(function), type_of(result)(*map(type_of, parameters))
    with global_compiler_lock:
        for own in TRACED:
            teach_traced(own)
        dispatcher.compile(signature)
        translated = dispatcher.overloads[signature.args]
        return linked(translated.library, translated.fndesc.llvm_func_name)
