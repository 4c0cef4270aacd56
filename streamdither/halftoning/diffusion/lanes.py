"""Vector steps for error diffusion: fixed-point sums, look-ups, and rows turned into lanes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numpy.typing import NDArray

from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import (
    INT32,
    Vector,
    VectorType,
    address_of,
    call_llvm,
    maximum,
    minimum,
    pick_lanes,
    primitive,
)

Words = NDArray[np.int16]

LANES = 64
SQUARE = 16  # bytes in 128 bits, within which every processor shuffles quickly


def plain_integers(count: int) -> list[int]:
    """0, 1, 2... for kernels to pass. As literals, each would compile the callee once more."""
    return list(np.arange(count, dtype=np.intp))


@primitive
def high_product(first: Any, second: Any) -> Any:
    """first * second / 65536, rounded down, for lanes of int16: one instruction."""
    if not first == second == VectorType(types.int16, first.lanes):
        raise TypingError(f"expected two vectors of int16, not {first} and {second}")

    def emit(_: Any, builder: Any, *factors: Any) -> Any:
        narrow, wide = ir.IntType(16), INT32
        if first.lanes > 1:  # on a vector of one lane, the LLVM of numba 0.62 would abort
            narrow, wide = (ir.VectorType(each, first.lanes) for each in (narrow, wide))
        widened = (builder.sext(builder.bitcast(factor, narrow), wide) for factor in factors)
        high = builder.trunc(builder.ashr(builder.mul(*widened), wide(16)), narrow)
        return builder.bitcast(high, factors[0].type)

    return first, emit


@kernel(inline=True)
def clamp(vector: Vector, least: int, most: int) -> Vector:
    return minimum(maximum(vector, least), most)


@primitive
def doubled(vector: Any) -> Any:
    """Twice each signed integer, stopping at the ends of its range."""
    return vector, lambda _, builder, value: call_llvm(
        builder, "sadd.sat", value.type, value, value
    )


@primitive
def signed_root(vector: Any) -> Any:
    """The square root of each float's size, with its sign."""

    def emit(_: Any, builder: Any, value: Any) -> Any:
        root = call_llvm(builder, "sqrt", value.type, call_llvm(builder, "fabs", value.type, value))
        return call_llvm(builder, "copysign", value.type, root, value)

    return vector, emit


@primitive
def prefetch(array: Any, position: Any) -> Any:
    """Start to bring a byte's line into the second-level cache. Any position is harmless."""

    def emit(context: Any, builder: Any, value: Any, offset: Any) -> Any:
        address = builder.gep(context.make_array(array)(context, builder, value).data, [offset])
        arguments = [address, INT32(0), INT32(2), INT32(1)]  # to read, fairly soon, as data
        signature = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(
            cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0"), arguments
        )
        return context.get_dummy_value()

    return types.none, emit


@primitive
def look_up(table: Any, positions: Any) -> Any:
    """A gather by way of the stack: with this many lanes, quicker than moving them one by one."""
    vector = VectorType(table.dtype, positions.lanes)

    def emit(context: Any, builder: Any, array: Any, indices: Any) -> Any:
        entries, result = (
            context.make_array(table)(context, builder, array),
            context.get_value_type(vector),
        )
        asked = cgutils.alloca_once_value(builder, indices)
        found = cgutils.alloca_once(builder, result)
        with cgutils.for_range(builder, cgutils.intp_t(vector.lanes)) as loop:
            index = builder.load(_lane_of(builder, asked, indices.type, loop.index))
            index = builder.zext(index, cgutils.intp_t)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, entries.nitems)
            # Atomic only so that LLVM leaves the loop alone: gather instructions are slower.
            entry = builder.load_atomic(
                builder.gep(entries.data, [index]), "unordered", table.dtype.bitwidth // 8
            )
            builder.store(entry, _lane_of(builder, found, result, loop.index))
        return builder.load(found)

    return vector, emit


def _lane_of(builder: Any, address: Any, vector: Any, number: Any) -> Any:
    return builder.gep(builder.bitcast(address, vector.element.as_pointer()), [number])


@kernel
def transpose(source: Any, start: int, stride: int, to: Any, at: int, to_stride: int) -> None:
    """Copy a square of LANES bytes a side so that its rows become columns."""
    for column in range(0, LANES, SQUARE):
        _transpose_strip(source, start + column, stride, to, at + column * to_stride, to_stride)


@primitive
def _transpose_strip(source: Any, start: Any, stride: Any, to: Any, at: Any, to_stride: Any) -> Any:
    """From LANES rows of SQUARE bytes to SQUARE rows of LANES."""

    def emit(context: Any, builder: Any, *arguments: Any) -> Any:
        def row(place: Any, number: int, lanes: int) -> Any:
            array, first, step = place
            position = builder.add(first, builder.mul(step, step.type(number)))
            return address_of(context, builder, source, array, position, lanes)

        vectors = [builder.load(row(arguments[:3], y, SQUARE), align=1) for y in range(LANES)]
        # Lay the squares side by side: a vector holds the same row of each.
        for squares in range(LANES // SQUARE // 2, 0, -1):
            pairs = [
                (2 * s * SQUARE + y, (2 * s + 1) * SQUARE + y)
                for s in range(squares)
                for y in range(SQUARE)
            ]
            both = range(2 * vectors[0].type.count)
            vectors = [pick_lanes(builder, vectors[a], vectors[b], both) for a, b in pairs]
        # A riffle rotates the bits of a byte's row and column by one, so four swap the two.
        for _ in range(4):
            halves = zip(vectors[: SQUARE // 2], vectors[SQUARE // 2 :], strict=True)
            vectors = [pick_lanes(builder, *pair, zipped) for pair in halves for zipped in _ZIPS]
        for y, vector in enumerate(vectors):
            builder.store(vector, row(arguments[3:], y, LANES), align=1)
        return context.get_dummy_value()

    return types.none, emit


# The first halves, then the second halves, of two vectors' squares, taken byte and byte about.
_ZIPS = [
    [
        square + half + byte + vector
        for square in range(0, LANES, SQUARE)
        for byte in range(SQUARE // 2)
        for vector in (0, LANES)
    ]
    for half in (0, SQUARE // 2)
]
