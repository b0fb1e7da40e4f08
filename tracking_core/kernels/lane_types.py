"""Teaches numba the types of `lanes`: their operators, and how arrays are indexed by them."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from tracking_core.kernels.lowering import array_part

LANES = 16

INT = ir.IntType(32)
_WORD = ir.IntType(64)
_ELEMENTS = {types.float32: ir.FloatType(), types.int32: INT, types.boolean: ir.IntType(1)}


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element, self.vector = element, ir.VectorType(_ELEMENTS[element], LANES)
        super().__init__(f"Lanes({element})")


class _BlockType(types.Type):  # type: ignore[misc]
    """A start, and how many elements are left from there."""


class _BlocksType(types.SimpleIteratorType):  # type: ignore[misc]
    """Points to the next block."""


FLOATS, INTS, MASK = map(LanesType, _ELEMENTS)
BLOCK = _BlockType("Block")
BLOCKS = _BlocksType("Blocks", BLOCK)
_BLOCK = ir.LiteralStructType([_WORD, _WORD])

register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
register_model(_BlockType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BLOCK))
register_model(_BlocksType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BLOCK.as_pointer()))


def has_feature(context: Any, name: str) -> bool:
    """Of the processor that code is compiled for."""
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call an intrinsic of LLVM."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def suffix(kind: Any) -> str:
    """How the name of an intrinsic spells a type."""
    return f"v{kind.count}{suffix(kind.element)}" if isinstance(kind, ir.VectorType) else kind.intrinsic_name


def numbers(values: Any) -> Any:
    return INTS.vector(list(values))


def convert(context: Any, builder: Any, value: Any, kind: Any, target: Any) -> Any:
    """A scalar goes into every lane, and integer lanes may become floats."""
    if not isinstance(target, LanesType):
        return context.cast(builder, value, kind, target)
    if isinstance(kind, LanesType):
        return value if kind == target else builder.sitofp(value, target.vector)
    scalar = context.cast(builder, value, kind, target.element)
    first = builder.insert_element(target.vector(None), scalar, INT(0))
    return builder.shuffle_vector(first, first, INTS.vector(None))


def common(*kinds: Any) -> Any:
    """The type in which numbers and lanes of these types meet."""
    if any(kind == FLOATS or isinstance(kind, types.Float) for kind in kinds):
        return FLOATS
    return MASK if all(kind in (MASK, types.boolean) for kind in kinds) else INTS


def make_block(builder: Any, start: Any, left: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [start, left])


def mask_of(builder: Any, block: Any) -> Any:
    """Which lanes of a block lie within its array."""
    left = call(builder, "smin.i64", _WORD, builder.extract_value(block, 1), _WORD(LANES))
    bits = builder.sub(builder.shl(_WORD(1), left), _WORD(1))
    return builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), MASK.vector)


lower_builtin("getiter", _BlocksType)(lambda context, builder, signature, values: values[0])


@lower_builtin("iternext", _BlocksType)  # type: ignore[untyped-decorator]
@iternext_impl(RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _next_block(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    block = builder.load(values[0])
    start, left = (builder.extract_value(block, field) for field in range(2))
    result.set_valid(builder.icmp_signed(">", left, _WORD(0)))
    result.yield_(block)
    step = _WORD(LANES)
    builder.store(make_block(builder, builder.add(start, step), builder.sub(left, step)), values[0])


def _define_operator(functions: list[Any], on_floats: Any, on_ints: Any, compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        if LanesType not in (type(a), type(b)):
            return None
        if not all(isinstance(kind, LanesType | types.Number | types.Boolean) for kind in (a, b)):
            return None
        if (on_floats if common(a, b) == FLOATS else on_ints) is None:
            return None
        return MASK if compares else common(a, b)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = common(*signature.args)
        a, b = (convert(context, builder, *each, kind) for each in zip(values, signature.args, strict=True))
        return (on_floats if kind == FLOATS else on_ints)(builder, a, b)

    for function in functions:
        type_callable(function)(lambda _: typer)
        for other in (types.Number, types.Boolean):
            lower_builtin(function, LanesType, other)(lower)
            lower_builtin(function, other, LanesType)(lower)
        lower_builtin(function, LanesType, LanesType)(lower)


def _define_comparison(function: Any, sign: str) -> None:
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered
    _define_operator(
        [function],
        lambda builder, a, b: compare(builder, sign, a, b),
        lambda builder, a, b: builder.icmp_signed(sign, a, b),
        compares=True,
    )


_define_operator([operator.add, operator.iadd], ir.IRBuilder.fadd, ir.IRBuilder.add)
_define_operator([operator.sub, operator.isub], ir.IRBuilder.fsub, ir.IRBuilder.sub)
_define_operator([operator.mul, operator.imul], ir.IRBuilder.fmul, ir.IRBuilder.mul)
_define_operator([operator.truediv], ir.IRBuilder.fdiv, None)
_define_operator([operator.and_], None, ir.IRBuilder.and_)
_define_operator([operator.or_], None, ir.IRBuilder.or_)
_define_operator([operator.xor], None, ir.IRBuilder.xor)
_define_operator([operator.lshift], None, ir.IRBuilder.shl)
_define_operator([operator.rshift], None, ir.IRBuilder.ashr)
_define_comparison(operator.lt, "<")
_define_comparison(operator.le, "<=")
_define_comparison(operator.gt, ">")
_define_comparison(operator.ge, ">=")
_define_comparison(operator.eq, "==")
_define_comparison(operator.ne, "!=")


def _lanes_of(array: Any, index: Any) -> Any:
    """The type of `array[index]`, if that is a block of a contiguous row."""
    if index != BLOCK or not (isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"):
        return None
    return {types.float32: FLOATS, types.int32: INTS, types.int8: INTS, types.uint8: INTS}.get(array.dtype)


def _access(
    context: Any, builder: Any, kind: Any, values: Any, plain: Callable[..., Any], masked: Callable[..., Any]
) -> None:
    """Touch no element beyond the block. Only AVX-512 makes a mask as cheap as the test for a whole block."""
    start, left = (builder.extract_value(values[1], at) for at in range(2))
    field = functools.partial(array_part, context, builder, kind, values[0])
    if context.enable_boundscheck:
        with builder.if_then(builder.icmp_signed(">", left, _WORD(0))):
            end = builder.add(start, call(builder, "smin.i64", _WORD, left, _WORD(LANES)))
            for index in (start, builder.sub(end, _WORD(1))):
                cgutils.do_boundscheck(context, builder, index, field("nitems"))
    first = builder.gep(field("data"), [start])
    address = builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer())
    if has_feature(context, "avx512f"):
        masked(address, mask_of(builder, values[1]))
        return
    with builder.if_else(builder.icmp_signed(">=", left, _WORD(LANES)), likely=True) as (whole, part):
        with whole:
            plain(address)
        with part:
            masked(address, mask_of(builder, values[1]))


@type_callable(operator.getitem)  # type: ignore[untyped-decorator]
def _type_load(_: Any) -> Any:
    def typer(source: Any, index: Any) -> Any:
        if isinstance(source, LanesType) and isinstance(index, types.Integer):
            return source.element
        return _lanes_of(source, index)

    return typer


@lower_builtin(operator.getitem, LanesType, types.Integer)  # type: ignore[untyped-decorator]
def _one_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


@lower_builtin(operator.getitem, types.Array, _BlockType)  # type: ignore[untyped-decorator]
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    found, name = cgutils.alloca_once(builder, vector), f"masked.load.{suffix(vector)}.p0"
    _access(
        *(context, builder, kind, values),
        lambda at: builder.store(builder.load(at, align=1), found),
        lambda at, mask: builder.store(call(builder, name, vector, at, INT(1), mask, vector(None)), found),
    )
    if kind.dtype.bitwidth == 32:
        return builder.load(found)
    return (builder.sext if kind.dtype.signed else builder.zext)(builder.load(found), INTS.vector)


@type_callable(operator.setitem)  # type: ignore[untyped-decorator]
def _type_store(_: Any) -> Any:
    def typer(target: Any, index: Any, value: Any) -> Any:
        kind = _lanes_of(target, index)
        fits = kind is not None and kind.element == target.dtype and common(kind, value) == kind
        return types.none if fits else None

    return typer


@lower_builtin(operator.setitem, types.Array, _BlockType, types.Any)  # type: ignore[untyped-decorator]
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index, given = signature.args
    value = convert(context, builder, values[2], given, _lanes_of(kind, index))
    name = f"masked.store.{suffix(value.type)}.p0"
    _access(
        *(context, builder, kind, values),
        lambda at: builder.store(value, at, align=1),
        lambda at, mask: call(builder, name, ir.VoidType(), value, at, INT(1), mask),
    )
    return context.get_dummy_value()
