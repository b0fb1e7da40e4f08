"""Texts as bytes for kernels, which compare and copy them eight at a time.

Only NUMBA_BOUNDSCHECK=1 checks bounds. Every array of bytes must go on for SLACK bytes after its last text.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tracking_core.kernels.arrays import I32, I64, U8
from tracking_core.kernels.jit import inline, kernel

SLACK = 32
MISSING = -1

u64 = np.uint64
_GOLDEN = u64(0x9E3779B97F4A7C15)


def _word_address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    array = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (at, builder.add(at, at.type(7))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [at]), ir.IntType(64).as_pointer())


if TYPE_CHECKING:

    def word_at(data: U8, at: int) -> u64: ...
    def put_word(data: U8, at: int, word: u64) -> None: ...

else:

    @intrinsic
    def word_at(_, data, at):
        """Eight bytes, the first in the lowest place: Numba runs only on little-endian processors."""

        def generate(context, builder, _, values):
            return builder.load(_word_address(context, builder, data, *values), align=1)

        return types.uint64(data, types.int64), generate

    @intrinsic
    def put_word(_, data, at, word):
        def generate(context, builder, _, values):
            builder.store(values[2], _word_address(context, builder, data, *values[:2]), align=1)

        return types.void(data, types.int64, types.uint64), generate


@inline
def byte_at(data: U8, at: int) -> int:
    """An unsigned index spares the test for a negative one."""
    return np.int64(data[u64(at)])  # type: ignore[return-value]


class Texts(NamedTuple):
    """Text i runs from starts[i] up to the one byte that parts it from the next."""

    data: U8
    starts: I64


def join_texts(texts: Sequence[bytes]) -> Texts:
    """A zero byte follows each."""
    starts = np.zeros(len(texts) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)) + 1, out=starts[1:])
    return Texts(np.frombuffer(b"\0".join([*texts, bytes(SLACK)]), np.uint8), starts)


@inline
def copy(data: U8, start: int, end: int, out: U8, at: int) -> int:
    """Write data[start:end] at `at`, and return where it ends. Up to SLACK more bytes are overwritten."""
    stop = at + end - start
    while True:
        for offset in (0, 8, 16, 24):
            put_word(out, at + offset, word_at(data, start + offset))
        start, at = start + SLACK, at + SLACK
        if at >= stop:
            return stop


class Index(NamedTuple):
    """A hash table of distinct texts, with linear probing."""

    texts: Texts
    slots: I32  # a power of two of them, mostly MISSING


def index_texts(texts: Sequence[bytes]) -> Index:
    index = Index(join_texts(texts), np.full(4 << len(texts).bit_length(), MISSING, np.int32))
    _fill(index)
    return index


@inline
def mix(digest: u64, word: u64) -> u64:
    """One step of a hash whose low bits serve as a slot."""
    product = (digest ^ word) * _GOLDEN
    return (product ^ (product >> u64(32))) * _GOLDEN >> u64(20)


@inline
def _word_before(data: U8, at: int, end: int) -> u64:
    """A word, less the bytes from `end` on."""
    return word_at(data, at) << u64(8 * max(0, at + 8 - end))


@inline
def _first_slot(index: Index, data: U8, start: int, end: int) -> int:
    digest = u64(0)
    while start < end:
        digest, start = mix(digest, _word_before(data, start, end)), start + 8
    return np.int64(digest) & (len(index.slots) - 1)  # type: ignore[return-value]


@kernel
def _fill(index: Index) -> None:
    data, starts = index.texts
    for number in range(len(starts) - 1):
        slot = _first_slot(index, data, starts[number], starts[number + 1] - 1)
        while index.slots[slot] != MISSING:
            slot = (slot + 1) & (len(index.slots) - 1)
        index.slots[slot] = number


@inline
def find(index: Index, data: U8, start: int, end: int) -> int:
    """The number of the text data[start:end], or MISSING."""
    slot, own = _first_slot(index, data, start, end), index.texts.data
    while True:
        number = int(np.int64(index.slots[u64(slot)]))
        if number == MISSING:
            return MISSING
        first, stop = index.texts.starts[u64(number)], index.texts.starts[u64(number + 1)] - 1
        if stop - first == end - start:
            at = start
            while at < end and _word_before(data, at, end) == _word_before(own, first, stop):
                at, first = at + 8, first + 8
            if at >= end:
                return number
        slot = (slot + 1) & (len(index.slots) - 1)
