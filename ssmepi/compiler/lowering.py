"""A shorter translation of what numerical loops are made of: elements of arrays, and their lengths.

numba copies an array's whole description through the stack each time that it is indexed. LLVM takes that out again,
but writing, parsing and removing it was most of the wait for a kernel. What is left is the same code.
"""

from __future__ import annotations

from llvmlite import ir as llvm
from numba import types
from numba.core import ir
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.typing.templates import Signature

_INDEX = llvm.IntType(64)


class _DirectLower(Lower):
    def lower_inst(self, inst: ir.Stmt) -> None:
        if isinstance(inst, ir.SetItem | ir.StaticSetItem):
            index = inst.index if isinstance(inst, ir.SetItem) else inst.index_var
            if element := self._element(inst.target, index, self.fndesc.calltypes[inst]):
                self.builder.store(self._cast_var(inst.value, self.typeof(inst.target.name).dtype), element)
                return
        super().lower_inst(inst)

    def lower_expr(self, kind: types.Type, expr: ir.Expr) -> llvm.Value:
        if expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            if element := self._element(expr.value, index, self.fndesc.calltypes.get(expr)):
                dtype = self.typeof(expr.value.name).dtype
                return self.context.cast(self.builder, self.builder.load(element), dtype, kind)
        elif expr.op == "getattr" and expr.attr == "shape" and self._is_plain(expr.value):
            return self._field(expr.value, "shape")
        elif expr.op == "call" and self._is_len(expr.func) and expr.args and self._is_plain(expr.args[0]):
            length = self.builder.extract_value(self._field(expr.args[0], "shape"), 0)
            return self.context.cast(self.builder, length, types.int64, kind)
        return super().lower_expr(kind, expr)

    def _is_len(self, function: ir.Var) -> bool:
        return getattr(self.typeof(function.name), "typing_key", None) is len

    def _is_plain(self, array: ir.Var) -> bool:
        kind = self.typeof(array.name)
        numeric = isinstance(kind, types.Array) and kind.dtype in (types.float64, types.int64)
        return numeric and kind.layout == "C" and kind.aligned and kind.ndim > 0

    def _field(self, array: ir.Var, name: str) -> llvm.Value:
        return self.context.data_model_manager[self.typeof(array.name)].get(
            self.builder, self.loadvar(array.name), name
        )

    def _element(self, array: ir.Var, index: ir.Var | None, signature: Signature | None) -> llvm.Value | None:
        """The address of array[index]. None unless that is one number, which leaves the rest to numba."""
        if index is None or signature is None or self.context.enable_boundscheck or not self._is_plain(array):
            return None
        kind, builder = signature.args[1], self.builder
        several = isinstance(kind, types.BaseTuple)
        kinds = list(kind) if several else [kind]
        if [types.unliteral(one) for one in kinds] != [types.int64] * self.typeof(array.name).ndim:
            return None
        position, shape, offset = self._cast_var(index, kind), self._field(array, "shape"), None
        for axis in range(len(kinds)):
            i, size = builder.extract_value(position, axis) if several else position, builder.extract_value(shape, axis)
            i = builder.select(builder.icmp_signed("<", i, _INDEX(0)), builder.add(i, size), i)
            offset = i if offset is None else builder.add(builder.mul(offset, size), i)
        return builder.gep(self._field(array, "data"), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class DirectLowering(NativeLowering):
    _name = "ssmepi_direct_lowering"
    lowering_class = _DirectLower
