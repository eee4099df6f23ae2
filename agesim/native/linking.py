"""Optimise once, not once per function.

Numba links all callees into each function, optimises the whole and emits machine code for it. For
a deep tree of small functions that repeats nearly all the work at every level. Here a function that
only compiled code calls stays LLVM text, and an entry point is optimised once with all it needs.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler


class _NoEngine:
    def set_env(self, *_: object) -> None:
        pass


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    codegen = _NoEngine()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        return 0


class _Whole(codegen.JITCodeLibrary):  # type: ignore[misc]
    _optimize_functions = _Part._optimize_functions

    def finalize(self) -> None:
        module, libraries = self._final_module, list(dict.fromkeys(self._linking_libraries))
        exported = {function.name for function in module.functions if not function.is_declaration}
        for library in libraries:
            if isinstance(library, _Part):
                module.link_in(library._final_module, preserve=True)
                callees = dict.fromkeys(library._linking_libraries)
                libraries += [other for other in callees if other not in libraries]
        for library in libraries:
            if not isinstance(library, _Part):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in exported:
                function.linkage = llvm.Linkage.internal
        # The vector code is written by hand, so the vectorisers would only cost time.
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False, slp_vectorize=False)
        passes.run(module, builder)
        module.verify()
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        """The cache stores this and parses it at every start. Of an entry point it needs only the names."""
        module = self._final_module
        functions = (item for item in module.functions if item.linkage == llvm.Linkage.external)
        defined = [item.name for item in (*functions, *module.global_variables) if not item.is_declaration]
        return llvm.parse_assembly("\n".join(f'@"{name}" = global i8 0' for name in defined))


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    library_class: type

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class PartCompiler(_Compiler):
    library_class = _Part


class WholeCompiler(_Compiler):
    library_class = _Whole
