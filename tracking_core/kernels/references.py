"""Named tuples of arrays, passed from kernel to kernel by their address.

Numba passes a tuple as all its numbers, seven or more for each array. For the models that is hundreds of
arguments at every call, and LLVM would spend most of its time on them.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)


class Reference(types.Type):  # type: ignore[misc]
    """Points into the frame of the call from Python, where nothing changes until that call ends."""

    def __init__(self, plain: Any) -> None:
        self.fields, self.members = plain.fields, tuple(map(referred, plain))
        super().__init__(f"&{plain}")
        self._plain = plain

    @property
    def key(self) -> Any:
        return self._plain

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return self._plain.instance_class.__name__, ()  # numba numbers each function, which keeps them apart


def referred(kind: Any) -> Any:
    """The type that a kernel sees, when Python passes it one of `kind`."""
    if isinstance(kind, types.BaseNamedTuple) and any(
        isinstance(member, types.Array | types.BaseNamedTuple) for member in kind
    ):
        return Reference(kind)
    return kind


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        members = [manager[member].get_value_type() for member in kind.members]
        self.layout = ir.LiteralStructType(members)
        super().__init__(manager, kind, cgutils.voidptr_t)  # spelt out, the type would fill the code's text


def _member(context: Any, builder: Any, kind: Reference, value: Any, index: int) -> Any:
    layout = context.data_model_manager[kind].layout
    offset = layout.get_element_offset(context.target_data, index)
    address = builder.gep(value, [cgutils.intp_t(offset)], inbounds=True)
    found = builder.load(builder.bitcast(address, layout.elements[index].as_pointer()))
    found.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind.members[index], found)


@unbox(Reference)  # type: ignore[untyped-decorator]
def _unbox(kind: Reference, given: Any, c: Any) -> Any:
    """The caller's tuple keeps the arrays alive."""
    whole = cgutils.alloca_once(c.builder, c.context.data_model_manager[kind].layout)
    failed, cleanups = cgutils.false_bit, list[Any]()
    for index, member in enumerate(kind.members):
        item, place = c.pyapi.tuple_getitem(given, index), cgutils.gep_inbounds(c.builder, whole, 0, index)
        if isinstance(member, types.Array):  # It cannot fail, since the dispatcher has seen an array here.
            c.pyapi.numba_array_adaptor(item, c.builder.bitcast(place, cgutils.voidptr_t))
            continue
        native = c.unbox(member, item)
        c.builder.store(native.value, place)
        failed = c.builder.or_(failed, native.is_error)
        cleanups += filter(None, [native.cleanup])
    address = c.builder.bitcast(whole, cgutils.voidptr_t)
    return NativeValue(address, failed, (lambda: [each() for each in cleanups]) if cleanups else None)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.members[kind.fields.index(name)] if name in kind.fields else None


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: Reference, value: Any, name: str) -> Any:
    return _member(context, builder, kind, value, kind.fields.index(name))


def opened(value: Any) -> Any:
    """A reference as the tuple of its members, and anything else as it is."""
    return value


@type_callable(opened)  # type: ignore[untyped-decorator]
def _type_opened(_: Any) -> Any:
    return lambda value: types.Tuple(value.members) if isinstance(value, Reference) else value


@lower_builtin(opened, types.Any)  # type: ignore[untyped-decorator]
def _open(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,), (value,) = signature.args, values
    if not isinstance(kind, Reference):
        return impl_ret_borrowed(context, builder, kind, value)
    members = [_member(context, builder, kind, value, index) for index in range(len(kind.members))]
    return context.make_tuple(builder, signature.return_type, members)
