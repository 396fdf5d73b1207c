"""Passing a named tuple of arrays by reference between compiled functions.

numba passes a tuple by value, seven or more words for each array in it. For the filter's twenty arrays that took
nearly half of the general loop's running time.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.target[reference.target.fields.index(name)]


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    position = reference.target.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))
    if context.enable_nrt:
        context.nrt.incref(builder, reference.target[position], field)
    return field


@intrinsic
def by_reference(typing_context: Any, named_tuple: Any) -> Any:
    """Has the tuple's fields. Valid until the calling kernel returns; the tuple must be one of its arguments."""
    return _Reference(named_tuple)(named_tuple), lambda _, builder, __, values: cgutils.alloca_once_value(
        builder, values[0]
    )
