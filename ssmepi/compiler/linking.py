"""Functions that only kernels call. Each is typed once in a process, and linked into every kernel that calls it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache

from llvmlite import ir
from numba import types
from numba.core import compiler
from numba.core.base import BaseContext
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global
from numba.extending import lower_builtin

from ssmepi.compiler.pipeline import PartCompiler

# Division by zero gives an infinity, as in generated code, and is then reported with its date.
ERROR_MODEL, FASTMATH = "numpy", {"contract"}


@cache
def _lowered(function: Callable, arguments: tuple[types.Type, ...]) -> compiler.CompileResult:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.fastmath = False, ERROR_MODEL, FastMathOptions(FASTMATH)
    typing, target = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, pipeline_class=PartCompiler)


def declare(function: Callable, result_of: Callable[[tuple[types.Type, ...]], types.Type], call: Callable) -> None:
    """Let compiled code call `function`, which has no defaults. `call` writes the instructions that do it."""
    parameters = inspect.signature(function)

    class Call(AbstractTemplate):
        key = function

        def generic(self, args: tuple[types.Type, ...], kws: dict[str, types.Type]) -> Signature:
            arguments = tuple(map(types.unliteral, parameters.bind(*args, **kws).args))
            return Signature(result_of(arguments), arguments, None, parameters)

    infer_global(function, types.Function(Call))
    lower_builtin(function, types.VarArg(types.Any))(call)


def link_as(function: Callable, implementation: Callable) -> None:
    """Where compiled code calls `function`, run `implementation`, which may not allocate."""

    def call(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        lowered = _lowered(implementation, signature.args)
        context.add_linking_libs([lowered.library])
        return context.call_internal(builder, lowered.fndesc, signature, values)

    declare(function, lambda arguments: _lowered(implementation, arguments).signature.return_type, call)
