"""Operations that numba has no words for, in portable LLVM. None checks its index."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from synshift.arrays import Array

# Callers leave out the first argument, which numba supplies and its own annotations demand.
intrinsic: Any = extending.intrinsic

CACHE_LINE_BYTES = 64
VALUES_PER_CACHE_LINE = CACHE_LINE_BYTES // 4
MASK_BITS = 64
_LANES = 8
_INT32 = ir.IntType(32)


def aligned(array: Array) -> Array:
    """A copy that starts on a cache line. A vector that straddles two is slow to store."""
    room = np.empty(array.nbytes + CACHE_LINE_BYTES, np.uint8)
    copy: Array = np.ndarray(array.shape, array.dtype, room, -room.ctypes.data % CACHE_LINE_BYTES)
    copy[:] = array
    return copy


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pointee: Any) -> Any:
    """A pointer to `array[index]`, where those are the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), pointee.as_pointer())


def _above(builder: Any, values: Any, limit: Any) -> Any:
    """An integer with one bit for each lane of a vector, set where it is over the limit."""
    vector = values.type
    first = builder.insert_element(vector(None), limit, _INT32(0))
    limits = builder.shuffle_vector(first, first, vector(None))
    return builder.bitcast(builder.icmp_signed(">", values, limits), ir.IntType(vector.count))


@intrinsic
def mask_above(_: Any, array: Any, index: Any, limit: Any) -> Any:
    """A word whose bit k is `array[index + k] > limit`, for an array of int32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, ir.VectorType(_INT32, MASK_BITS))
        return _above(builder, builder.load(address, align=4), arguments[2])

    return types.uint64(types.int32[::1], types.intp, types.int32), generate


@intrinsic
def any_above(_: Any, array: Any, index: Any, limit: Any) -> Any:
    """Whether `mask_above` would set any bit, in a third of its time."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, ir.VectorType(_INT32, _LANES))
        peaks = builder.load(address, align=4)
        for piece in range(1, MASK_BITS // _LANES):
            values = builder.load(builder.gep(address, [_INT32(piece)]), align=4)
            peaks = builder.select(builder.icmp_signed(">", values, peaks), values, peaks)
        return cgutils.is_not_null(builder, _above(builder, peaks, arguments[2]))

    return types.boolean(types.int32[::1], types.intp, types.int32), generate


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of a word's lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the nearest cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, nearest_cache, as_data = _INT32(0), _INT32(3), _INT32(1)
        builder.call(function, [address, for_reading, nearest_cache, as_data])

    return types.void(array, types.intp), generate


@intrinsic
def compare_and_swap(_: Any, array: Any, expected: Any, replacement: Any) -> Any:
    """Atomically replace `array[0]` if it is as expected, and return what it was.

    What one thread wrote before its swap is visible to another after its own.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.extract_value(builder.cmpxchg(address, *arguments[1:], "seq_cst"), 0)

    return types.int32(types.int32[::1], types.int32, types.int32), generate
