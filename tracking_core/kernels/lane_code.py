"""The LLVM code behind the functions of `lanes`."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from tracking_core.kernels.lane_types import (
    FLOATS,
    INT,
    INTS,
    LANES,
    MASK,
    LanesType,
    call,
    common,
    convert,
    has_feature,
    make_block,
    numbers,
    suffix,
)
from tracking_core.kernels.lowering import array_part

_F = TypeVar("_F", bound=Callable[..., Any])
_EVERY_LANE, _USUAL_ROUNDING = ir.IntType(LANES)(-1), INT(4)


def native(signature: Callable[..., tuple[Any, ...]], emit: Callable[..., Any]) -> Callable[[_F], _F]:
    """`signature` maps the types given to the result's and the arguments'. `emit` writes the code."""

    def register(function: _F) -> _F:
        def typer(*given: Any) -> Any:
            return signature(*given)[0]

        def lower(context: Any, builder: Any, found: Any, values: Any) -> Any:
            arguments = [
                array_part(context, builder, kind, value, "data")
                if isinstance(kind, types.Array)
                else convert(context, builder, value, kind, wanted)
                for value, kind, wanted in zip(values, found.args, signature(*found.args)[1:], strict=True)
            ]
            builder.has_feature = functools.partial(has_feature, context)
            return emit(builder, *arguments)

        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda _: typer)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


def each(*kinds: Any) -> Callable[..., tuple[Any, ...]]:
    """A signature that holds for lanes, or for their elements if only scalars are given."""
    return lambda *given: kinds if LanesType in map(type, given) else tuple(kind.element for kind in kinds)


def choosing(mask: Any, a: Any, b: Any) -> tuple[Any, ...]:
    kind = common(a, b)
    return each(kind, MASK, kind, kind)(mask, a, b)


def shaped(like: Any, element: Any) -> Any:
    return ir.VectorType(element, LANES) if isinstance(like.type, ir.VectorType) else element


def intrinsic(name: str) -> Callable[..., Any]:
    return lambda builder, *xs: call(builder, f"{name}.{suffix(xs[0].type)}", xs[0].type, *xs)


def start_blocks(builder: Any, size: Any) -> Any:
    return cgutils.alloca_once_value(builder, make_block(builder, size.type(0), size))


def count_from_start(builder: Any, k: Any) -> Any:
    first = builder.insert_element(INTS.vector(None), builder.trunc(builder.extract_value(k, 0), INT), INT(0))
    return builder.add(builder.shuffle_vector(first, first, INTS.vector(None)), numbers(range(LANES)))


def gather(builder: Any, data: Any, index: Any, mask: Any, otherwise: Any) -> Any:
    addresses = ir.GEPInstr(builder.block, data, [INT(0)], False, "")
    addresses.indices, addresses.type = [index], ir.VectorType(data.type, LANES)  # llvmlite would refuse
    builder._insert(addresses)
    name = f"masked.gather.{suffix(otherwise.type)}.v{LANES}p0"
    return call(builder, name, otherwise.type, addresses, INT(4), mask, otherwise)


def taking(array: Any, *_: Any) -> tuple[Any, ...]:
    kind = {types.float32: FLOATS, types.int32: INTS}.get(array.dtype) if array.layout == "C" else None
    return kind, array, INTS, MASK, kind


def _permute_halves(builder: Any, x: Any, index: Any) -> Any:
    half = LANES // 2

    def halves(whole: Any) -> list[Any]:
        picks = (ir.VectorType(INT, half)(list(range(first, first + half))) for first in (0, half))
        return [builder.shuffle_vector(whole, whole, pick) for pick in picks]

    name, found = "x86.avx2." + ("permps" if x.type == FLOATS.vector else "permd"), []
    for source in halves(x):
        parts = (call(builder, name, source.type, source, part) for part in halves(index))
        found.append(builder.shuffle_vector(*parts, numbers(range(LANES))))
    lower = builder.icmp_signed("==", builder.and_(index, numbers([half] * LANES)), INTS.vector(None))
    return builder.select(lower, *found)


def permute(builder: Any, x: Any, index: Any) -> Any:
    if builder.has_feature("avx512f"):
        name = "x86.avx512.permvar." + ("sf.512" if x.type == FLOATS.vector else "si.512")
        return call(builder, name, x.type, x, index)
    if builder.has_feature("avx2"):
        return _permute_halves(builder, x, index)
    index, result = builder.and_(index, numbers([LANES - 1] * LANES)), x
    for lane in map(INT, range(LANES)):
        picked = builder.extract_element(x, builder.extract_element(index, lane))
        result = builder.insert_element(result, picked, lane)
    return result


def add(builder: Any, a: Any, b: Any) -> Any:
    return (builder.fadd if a.type == FLOATS.vector else builder.add)(a, b)


def larger(builder: Any, a: Any, b: Any) -> Any:
    compare = builder.fcmp_ordered if a.type == FLOATS.vector else builder.icmp_signed
    return builder.select(compare(">", b, a), b, a)


def fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        for gap in (8, 4, 2, 1):
            x = combine(builder, x, builder.shuffle_vector(x, x, numbers(i ^ gap for i in range(LANES))))
        return builder.extract_element(x, INT(0))

    return emit


def scan(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, n: Any) -> Any:
        for gap in (1, 2, 4, 8):
            earlier = builder.shuffle_vector(n.type(None), n, numbers(range(LANES - gap, 2 * LANES - gap)))
            n = combine(builder, n, earlier)
        return n

    return emit


def count(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.ctpop(builder.bitcast(mask, ir.IntType(LANES))), ir.IntType(64))


def count_before(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(LANES))
    return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))


def prefetch(builder: Any, data: Any, k: Any) -> Any:
    address = builder.bitcast(builder.gep(data, [builder.extract_value(k, 0)]), cgutils.voidptr_t)
    call(builder, "prefetch.p0", ir.VoidType(), address, INT(0), INT(2), INT(1))
    return cgutils.voidptr_t(None)


def compress(builder: Any, n: Any, mask: Any) -> Any:
    zeros = INTS.vector(None)
    if builder.has_feature("avx512f"):
        return call(builder, f"x86.avx512.mask.compress.{suffix(n.type)}", n.type, n, zeros, mask)
    packed, filled = cgutils.alloca_once_value(builder, zeros), INT(0)
    first, n = builder.bitcast(packed, INT.as_pointer()), builder.select(mask, n, zeros)
    for lane in map(INT, range(LANES)):
        builder.store(builder.extract_element(n, lane), builder.gep(first, [filled]))
        filled = builder.add(filled, builder.zext(builder.extract_element(mask, lane), INT))
    return builder.load(packed)


def _is_avx512(builder: Any, x: Any) -> bool:
    return bool(x.type == FLOATS.vector and builder.has_feature("avx512f"))


def exponent(builder: Any, x: Any) -> Any:
    if _is_avx512(builder, x):
        return call(builder, "x86.avx512.mask.getexp.ps.512", x.type, x, x, _EVERY_LANE, _USUAL_ROUNDING)
    kind = shaped(x, INT)
    biased = builder.lshr(builder.bitcast(x, kind), kind(23))
    return builder.sitofp(builder.sub(biased, kind(127)), x.type)


def mantissa(builder: Any, x: Any) -> Any:
    if _is_avx512(builder, x):
        return call(
            builder, "x86.avx512.mask.getmant.ps.512", x.type, x, INT(0), x, _EVERY_LANE, _USUAL_ROUNDING
        )
    kind = shaped(x, INT)
    fraction = builder.and_(builder.bitcast(x, kind), kind(2**23 - 1))
    return builder.bitcast(builder.or_(fraction, kind(127 << 23)), x.type)
