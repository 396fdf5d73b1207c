"""numba's compiler, less the work that our kernels do not need.

numba would optimise each function and turn it into machine code, and then do both again in its caller, and in that
one's caller. Only the kernel's copy ever runs, so only the kernel is optimised here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

from llvmlite import binding
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.typing import BaseContext, Signature

from ssmepi.compiler.lowering import DirectLowering
from ssmepi.core.waiting import LOOPS, waiting_for

# For with-blocks, and for loops over tuples of mixed types.
_UNUSED = (
    untyped_passes.WithLifting,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
)
# For closures and expressions of whole arrays, and to mark where each array is released.
_FOR_ALLOCATION = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites, typed_passes.IRLegalization)


class _Remembering:
    """numba's typing context. It tries every meaning of `+` on each `+` that it meets, several times over."""

    _signatures: ClassVar[dict[tuple, Signature | None]] = {}

    def __init__(self, context: BaseContext) -> None:
        self._context = context

    def __getattr__(self, name: str) -> object:
        return getattr(self._context, name)

    def resolve_function_type(self, function: object, args: tuple, kws: dict | tuple) -> Signature | None:
        if kws:
            return self._context.resolve_function_type(function, args, kws)
        key = function, *args
        if key not in self._signatures:
            self._signatures[key] = self._context.resolve_function_type(function, args, kws)
        return self._signatures[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class _QuickInference(typed_passes.NopythonTypeInference):
    _name = "ssmepi_quick_inference"

    def run_pass(self, state: compiler.StateDict) -> bool:
        context, state.typingctx = state.typingctx, _Remembering(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


_REPLACED = {typed_passes.NativeLowering: DirectLowering, typed_passes.NopythonTypeInference: _QuickInference}


def _passes(state: compiler.StateDict) -> list[PassManager]:
    without = _UNUSED if state.flags.nrt else _UNUSED + _FOR_ALLOCATION
    manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
    manager.passes = [
        (_REPLACED.get(step, step), description) for step, description in manager.passes if step not in without
    ]
    manager.finalize()
    return [manager]


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """One run of the optimiser, where numba makes two."""
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else [passes]  # numba 0.61 has no builder
        manager.run(self._final_module, *builder)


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
