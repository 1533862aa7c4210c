"""numba's compiler, less a pass that takes a fifth of its time and leaves our kernels no quicker.

Without it, LLVM may not vectorise a loop that holds a short one of fixed length. Use ``lanes`` there.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """numba would optimise each function alone here, and again once its helpers are inlined."""
        module.data_layout = str(self.codegen.target_data)


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
