"""From numba's typed code to LLVM's, in fewer instructions than numba would write."""

from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.lowering import Lower


def array_part(context: Any, builder: Any, kind: Any, array: Any, name: str, *axis: int) -> Any:
    """A field of an array's description. Numba's `make_array` would copy it all to the stack first."""
    return builder.extract_value(array, [context.data_model_manager[kind].get_field_position(name), *axis])


class LeanLower(Lower):  # type: ignore[misc]
    """For kernels that count no references, and so need not note where a variable's life ends."""

    def lower_block(self, block: Any) -> None:
        self.pre_block(block)
        for statement in block.body:
            if not isinstance(statement, ir.Del):
                self.loc = statement.loc
                self.lower_inst(statement)
        self.post_block(block)

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, ir.Assign):
            name = statement.target.name
            self.storevar(self.lower_assign(self.typeof(name), statement), name)
        else:
            super().lower_inst(statement)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    @property
    def _disable_sroa_like_opt(self) -> bool:
        return False

    def _is_plain(self, array: Any, index: Any) -> bool:
        """Whether this is a contiguous array of numbers, indexed by integers alone and with no check."""
        kind, given = self.typeof(array.name), self.typeof(index.name)
        return (
            not self.context.enable_boundscheck
            and type(kind) is types.Array
            and kind.layout == "C"
            and kind.aligned
            and isinstance(kind.dtype, types.Number | types.Boolean)
            and all(isinstance(each, types.Integer) for each in _as_tuple(given))
        )

    def _address(self, array: Any, index: Any) -> Any:
        context, builder, given = self.context, self.builder, self.typeof(index.name)
        kind, whole, value = self.typeof(array.name), self.loadvar(array.name), self.loadvar(index.name)
        values = cgutils.unpack_tuple(builder, value) if isinstance(given, types.BaseTuple) else [value]
        offset = None
        for axis in range(kind.ndim):
            size = array_part(context, builder, kind, whole, "shape", axis)
            if offset is not None:
                offset = builder.mul(offset, size)
            if axis < len(values):
                own = _as_tuple(given)[axis]
                at = context.cast(builder, values[axis], own, types.intp)
                if own.signed and getattr(own, "literal_value", -1) < 0:
                    at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, size), at)
                offset = at if offset is None else builder.add(offset, at)
        return builder.gep(array_part(context, builder, kind, whole, "data"), [offset])

    def lower_getitem(self, wanted: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_plain(array, index):
            return super().lower_getitem(wanted, expression, array, index, signature)
        context, builder, found = self.context, self.builder, signature.return_type
        address = self._address(array, index)
        if not isinstance(found, types.Array):
            return context.cast(builder, context.unpack_value(builder, found, address), found, wanted)
        return context.cast(builder, self._view(array, address, found), found, wanted)

    def _view(self, array: Any, address: Any, found: Any) -> Any:
        """The last axes of an array, from an address on."""
        context, builder, kind = self.context, self.builder, self.typeof(array.name)
        whole, model = self.loadvar(array.name), context.data_model_manager[found]
        view, count = model.get_value_type()(None), None
        for axis in range(found.ndim):
            for name in ("strides", "shape"):
                part = array_part(context, builder, kind, whole, name, kind.ndim - found.ndim + axis)
                view = builder.insert_value(view, part, [model.get_field_position(name), axis])
            count = part if count is None else builder.mul(count, part, flags=["nsw"])
        itemsize = cgutils.intp_t(context.get_abi_sizeof(address.type.pointee))
        for name, part in (("nitems", count), ("itemsize", itemsize), ("data", address)):
            view = builder.insert_value(view, part, model.get_field_position(name))
        return view

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, given = self.typeof(array.name), self.typeof(value.name)
        if not self._is_plain(array, index) or len(_as_tuple(self.typeof(index.name))) < kind.ndim:
            return super().lower_setitem(array, index, value, signature)
        context, builder = self.context, self.builder
        number = context.cast(builder, self.loadvar(value.name), given, signature.args[2])
        number = context.cast(builder, number, signature.args[2], kind.dtype)
        return context.pack_value(builder, kind.dtype, number, self._address(array, index))


def _as_tuple(kind: Any) -> tuple[Any, ...]:
    return tuple(kind) if isinstance(kind, types.BaseTuple) else (kind,)
