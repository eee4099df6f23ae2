"""Loads an object file and calls it. That takes LLVM's linker, but not numba, which is slow to import."""

import contextlib
import ctypes
import functools
import os
import pickle
from collections.abc import Sequence
from typing import Any

SYMBOL = "agesim_entry"
_SCALARS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
_RETURNED = (0, -2)  # numba's statuses for a value and for None
_TARGET_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "NUMBA_OPT")


class _Exception(ctypes.Structure):
    _fields_ = (("pickled", ctypes.c_void_p), ("size", ctypes.c_int32))


@functools.cache
def processor() -> tuple[str | None, ...]:
    """All that decides which instructions numba emits."""
    import llvmlite.binding as llvm

    features = ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
        features = llvm.get_host_cpu_features().flatten()
    named = map(os.environ.get, _TARGET_SETTINGS)
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, *named


class MachineCode:
    """A function in numba's convention: it takes places for its result and its exception, and gives a status.

    Records are passed by their address. The interpreter's lock is released during a call.
    """

    def __init__(self, code: bytes, parameters: Sequence[type], result: type | None) -> None:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        self._code, self._engine = code, llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(SYMBOL)
        kinds = [_SCALARS.get(kind, ctypes.c_void_p) for kind in parameters]
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *kinds)
        self._function = prototype(self.address)
        self._has_result, self._outcome = result is not None, _SCALARS[result or int] * 2

    def call(self, arguments: Sequence[Any]) -> Any:
        outcome = self._outcome()
        second = ctypes.byref(outcome, ctypes.sizeof(ctypes.c_int64))
        if self._function(outcome, second, *arguments) not in _RETURNED:
            raised = ctypes.cast(second, ctypes.POINTER(ctypes.POINTER(_Exception))).contents.contents
            kind, details, _ = pickle.loads(ctypes.string_at(raised.pickled, raised.size))
            raise kind(*details)
        return outcome[0] if self._has_result else None
