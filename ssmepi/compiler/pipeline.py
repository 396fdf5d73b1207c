"""numba's compiler, less the work that our kernels do not need.

numba would optimise each function and turn it into machine code, and then do both again in its caller, and in that
one's caller. Only the kernel's copy ever runs, so only the kernel is optimised here.
"""

from __future__ import annotations

from collections.abc import Callable

from llvmlite import binding
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager

from ssmepi.compiler.lowering import DirectLowering
from ssmepi.compiler.waiting import LOOPS, waiting_for

# For with-blocks, and for loops over tuples of mixed types.
_UNUSED = (
    untyped_passes.WithLifting,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
)
# For closures and expressions of whole arrays, and to mark where each array is released.
_FOR_ALLOCATION = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites, typed_passes.IRLegalization)


def _passes(state: compiler.StateDict) -> list[PassManager]:
    without = _UNUSED if state.flags.nrt else _UNUSED + _FOR_ALLOCATION
    manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
    manager.passes = [
        (DirectLowering if step is typed_passes.NativeLowering else step, description)
        for step, description in manager.passes
        if step not in without
    ]
    manager.finalize()
    return [manager]


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """One run of the optimiser, where numba makes two."""
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _PartLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        return _passes(self.state)

    def compile_extra(self, function: Callable) -> compiler.CompileResult:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with waiting_for(LOOPS):
            return super().compile_extra(function)


class PartCompiler(compiler.CompilerBase):
    """For a function that is linked into kernels."""

    def define_pipelines(self) -> list[PassManager]:
        return _passes(self.state)

    def compile_extra(self, function: Callable) -> compiler.CompileResult:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
