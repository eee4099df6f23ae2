"""Optimise once, not once per function.

Numba links all callees into each function, optimises the whole and emits machine code for it. For
a deep tree of small functions that repeats nearly all the work at every level. Here a function
stays LLVM text, and an entry point is optimised once with all it needs.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler

from agesim.native.machine_code import SYMBOL

_OF_NUMBA = ("numba_", "NRT_", "Py", "_Py")
_MOST_INLINED = 3000  # instructions as numba writes them, with callees
# Compiled code has no closures or `with`. The last pass ends each variable's life, to drop a reference.
_IDLE_PASSES = ("WithLifting", "InlineClosureLikes", "InlineInlinables", "InlineOverloads", "IRLegalization")


class _NoEngine:
    def set_env(self, *_: object) -> None:
        pass


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    codegen = _NoEngine()

    def add_ir_module(self, module: Any) -> None:
        """LLVM inlines whatever is called once, and optimises it again at each level of its callers."""
        functions = [function for function in module.functions if function.blocks]
        size = sum(len(block.instructions) for function in functions for block in function.blocks)
        size += sum(getattr(callee, "inlined_size", 0) for callee in set(self._linking_libraries))
        self.inlined_size = size if size <= _MOST_INLINED else 0
        for function in functions if size > _MOST_INLINED else ():
            function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        return 0


class PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [item for item in pipeline.passes if item[0].__name__ not in _IDLE_PASSES]
        return [pipeline]


def linked(entry: Any, name: str) -> bytes:
    """An object file with the function `name` of this library as its only symbol."""
    module, libraries = entry._final_module.clone(), list(dict.fromkeys(entry._linking_libraries))
    for library in libraries:
        if isinstance(library, _Part):
            module.link_in(library._final_module, preserve=True)
            callees = dict.fromkeys(library._linking_libraries)
            libraries += [other for other in callees if other not in libraries]
    for library in libraries:
        if not isinstance(library, _Part):
            module.link_in(library._get_module_for_linking(), preserve=True)
    for item in (*module.functions, *module.global_variables):
        if not item.is_declaration and item.name != name:
            item.linkage = llvm.Linkage.internal
    module.get_function(name).name = SYMBOL
    # The vector code is written by hand, so the vectorisers would only cost time.
    passes, builder = entry._codegen._module_pass_manager(opt=2, loop_vectorize=False, slp_vectorize=False)
    passes.run(module, builder)
    module.verify()
    if needed := [x.name for x in module.functions if x.is_declaration and x.name.startswith(_OF_NUMBA)]:
        raise TypeError(f"compiled code must run without numba, but {name} calls {', '.join(needed)}")
    return bytes(entry._codegen._tm.emit_object(module))
