"""Compile a function that only kernels call no further than they need, which shortens the first start.

numba would optimise it and make its machine code, though each caller takes a copy and does both again.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Keep a copy for the callers to link, and drop the functions from the module that becomes machine code."""
        passes, builder = self._codegen._module_pass_manager(opt=0)
        passes.run(self._final_module, builder)
        self._shared_module = self._final_module.clone()
        for module, linkage in (self._shared_module, Linkage.linkonce_odr), (self._final_module, Linkage.internal):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage
        passes, builder = self._codegen._module_pass_manager(opt=0)
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, builder)


class CalleeCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), "callee")
        self.state.library.enable_object_caching()
