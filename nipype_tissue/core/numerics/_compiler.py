"""numba's compiler, less the passes that take a quarter of its time and leave our kernels no quicker.

Without them, LLVM may not vectorise a loop that holds a short one of fixed length. Use ``lanes`` there.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_IDLE_PASSES = "InlineClosureLikes", "NopythonRewrites"


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """numba would optimise each function alone here, and again once its helpers are inlined."""
        module.data_layout = str(self.codegen.target_data)


class KernelCompiler(Compiler):
    def define_pipelines(self) -> Any:
        """Kernels hold no closures or array expressions, so the search for them is left out."""
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].__name__ not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
