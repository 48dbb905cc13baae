"""Explicit SIMD for compiled kernels: a value that holds many complex numbers side by side.

The compiler vectorises only simple innermost loops. Transforms and recursions are not of that
kind, but many of them are needed at once, so each runs in one lane. Nothing here checks an index.

An array of lanes is a real array whose last two axes are (real and imaginary part, lane).
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, Protocol, Self, SupportsIndex, cast

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ...arrays import ComplexArray, FloatArray
from ...compiled import kernel
from .memory import aligned

# Vectors wider than the processor's own would not fit its registers, and halve the speed.
_VECTOR_BYTES = 64 if binding.get_host_cpu_features().get("avx512f") else 32

MOST_LANES = 16
"""Sizes are multiples of this, so that they and the results are the same on every processor."""
LANES = _VECTOR_BYTES // 4
"""Single-precision lanes in a vector. There are half as many in double precision."""
TILE = LANES // 2
"""Columns that `load_tile` and `store_tile` move at once."""

_INDEX = ir.IntType(32)
_Index = SupportsIndex | tuple[SupportsIndex, ...]
_FLAGS = ("contract", "reassoc", "nsz")


class Lanes(Protocol):
    """Complex numbers that are added and multiplied lane by lane."""

    def __add__(self, other: Self) -> Self: ...
    def __sub__(self, other: Self) -> Self: ...
    def __mul__(self, other: Self | complex | np.number[Any]) -> Self: ...


def zeros(*shape: int) -> FloatArray:
    """Return an array of single-precision lanes."""
    return aligned((*shape, 2, LANES), np.float32)


@kernel
def scratch(count: int) -> FloatArray:
    """Return an array of so many single-precision lanes inside a kernel. It is not filled."""
    raw = np.empty((count + 1) * 2 * LANES, np.float32)
    start = (_VECTOR_BYTES - np.int64(raw.ctypes.data) % _VECTOR_BYTES) // 4
    return raw[start : start + count * 2 * LANES].reshape(count, 2, LANES)


@kernel
def wide_scratch(count: int) -> FloatArray:
    """Return so many double-precision lanes inside a kernel, set to zero."""
    lanes = scratch(count).view(np.float64)
    lanes[:] = 0
    return lanes


def pack(values: ComplexArray) -> FloatArray:
    """Return an array of single-precision lanes that holds `values` (..., LANES)."""
    packed = zeros(*values.shape[:-1])
    packed[..., 0, :], packed[..., 1, :] = values.real, values.imag
    return packed


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Lanes{bits}")


def _vector(bits: int) -> Any:
    return ir.VectorType(
        ir.FloatType() if bits == 32 else ir.DoubleType(), 8 * _VECTOR_BYTES // bits
    )


@register_model(_LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_vector(kind.bits)] * 2))


def _parts(builder: Any, lanes: Any) -> list[Any]:
    return [builder.extract_value(lanes, part) for part in range(2)]


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: list[Any], bits: int) -> Any:
    """Return the address of an element as that of a vector. Indices left out are zero."""
    index = index + [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    view = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, view, index, wraparound=False)
    return builder.bitcast(pointer, _vector(bits).as_pointer())


def _pair(context: Any, builder: Any, kinds: Any, values: Any, bits: int) -> list[Any]:
    """Return the addresses of two adjacent vectors, from an array and one index or a tuple."""
    many = isinstance(kinds[1], types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True) if many else None
    index = [context.cast(builder, *part, types.intp) for part in parts or [(values[1], kinds[1])]]
    first = _pointer(context, builder, kinds[0], values[0], index, bits)
    return [first, builder.gep(first, [_INDEX(1)])]


def _shuffle(builder: Any, first: Any, second: Any, picks: Iterable[int]) -> Any:
    chosen = list(picks)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(chosen))(chosen))


def _zip(builder: Any, first: Any, second: Any) -> list[Any]:
    count = first.type.count
    picks = [lane + side * count for lane in range(count) for side in range(2)]
    return [_shuffle(builder, first, second, half) for half in (picks[:count], picks[count:])]


def _bits(array: Any) -> int:
    return int(getattr(array.dtype, "underlying_float", array.dtype).bitwidth)


def _load(_: Any, array: Any, index: Any) -> Any:
    bits = _bits(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [
            builder.load(p, align=4) for p in _pair(context, builder, signature.args, values, bits)
        ]
        if isinstance(array.dtype, types.Complex):
            count = parts[0].type.count
            parts = [
                _shuffle(builder, parts[0], parts[1], range(k, 2 * count, 2)) for k in range(2)
            ]
        return cgutils.make_anonymous_struct(builder, parts)

    return _LanesType(bits)(array, index), emit


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = _parts(builder, values[2])
        if isinstance(array.dtype, types.Complex):
            parts = _zip(builder, *parts)
        pointers = _pair(context, builder, signature.args, values, lanes.bits)
        for part, pointer in zip(parts, pointers, strict=True):
            builder.store(part, pointer, align=4)

    return (types.void(array, index, lanes), emit) if _bits(array) == lanes.bits else None


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Swap ever larger blocks across the diagonal."""
    for size in (2**power for power in range(LANES.bit_length() - 1)):
        low = [k - size + LANES if k & size else k for k in range(LANES)]
        for top in (k for k in range(LANES) if not k & size):
            pair = vectors[top], vectors[top + size]
            vectors[top] = _shuffle(builder, *pair, low)
            vectors[top + size] = _shuffle(builder, *pair, (k + size for k in low))
    return vectors


def _store_real(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pair(context, builder, signature.args, values, lanes.bits)[0]
        builder.store(_parts(builder, values[2])[0], pointer, align=4)

    return (types.void(array, index, lanes), emit) if _bits(array) == lanes.bits else None


def _load_real(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real = builder.load(_pair(context, builder, signature.args, values, 32)[0], align=4)
        return cgutils.make_anonymous_struct(builder, [real, real.type(None)])

    return (_LanesType(32)(array, index), emit) if _bits(array) == 32 else None


def _scaled(_: Any, lanes: Any, by: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        real = _parts(builder, values[1])[0]
        parts = [builder.fmul(part, real, flags=_FLAGS) for part in _parts(builder, values[0])]
        return cgutils.make_anonymous_struct(builder, parts)

    return lanes(lanes, by), emit


def _times_real(_: Any, lanes: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        real = _parts(builder, values[0])[0]
        spread = _spread(context, builder, number, values[1], lanes.bits)
        parts = [builder.fmul(real, part, flags=_FLAGS) for part in spread]
        return cgutils.make_anonymous_struct(builder, parts)

    return lanes(lanes, number), emit


def _lanes_above(_: Any, values: Any, limits: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        place = [context.cast(builder, given[2], index, types.intp)]
        first, second = (
            builder.load(_pointer(context, builder, kind, array, place, 32), align=4)
            for kind, array in zip((values, limits), given[:2], strict=True)
        )
        mask = builder.bitcast(builder.fcmp_ordered(">", first, second), ir.IntType(LANES))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(values, limits, index), emit


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pair(context, builder, signature.args, values, 32)[0]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[_INDEX] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, as far as the second cache, and of data.
        builder.call(fetch, [builder.bitcast(pointer, cgutils.voidptr_t), *map(_INDEX, (0, 2, 1))])

    return types.void(array, index), emit


def _tile_mover(inward: bool) -> Callable[..., None]:
    def define(_: Any, rows: Any, first: Any, column: Any, lanes: Any, places: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
            array, top, left, buffer, order = values
            height = builder.extract_value(
                context.make_array(rows)(context, builder, array).shape, 0
            )
            last = builder.sub(height, height.type(1))
            outside, inside = [], []
            for k in range(TILE):
                place = builder.add(left, left.type(k))
                if places != types.none:
                    view = context.make_array(places)(context, builder, order)
                    at = cgutils.get_item_pointer(context, builder, places, view, [place])
                    place = builder.load(at)
                inside += _pair(context, builder, (lanes, types.intp), (buffer, place), 32)
            for lane in range(LANES):
                row = builder.add(top, top.type(lane))
                row = builder.select(builder.icmp_signed("<", row, last), row, last)
                outside.append(_pointer(context, builder, rows, array, [row, left], 32))
            sources, targets = (outside, inside) if inward else (inside, outside)
            vectors = [builder.load(pointer, align=4) for pointer in sources]
            for vector, pointer in zip(_transposed(builder, vectors), targets, strict=True):
                builder.store(vector, pointer, align=4)

        return types.void(rows, types.intp, types.intp, lanes, places), emit

    return cast(Callable[..., None], intrinsic(define))


def _spread(context: Any, builder: Any, kind: Any, value: Any, bits: int) -> list[Any]:
    """Return the parts of lanes, or of a number put into every lane. A real number has one."""
    if isinstance(kind, _LanesType):
        return _parts(builder, value)
    if isinstance(kind, types.Complex):
        value = context.cast(builder, value, kind, getattr(types, f"complex{2 * bits}"))
        numbers = _parts(builder, value)
    else:
        numbers = [context.cast(builder, value, kind, getattr(types, f"float{bits}"))]
    empty = _vector(bits)(None)
    ones = (builder.insert_element(empty, number, _INDEX(0)) for number in numbers)
    return [_shuffle(builder, one, empty, [0] * empty.type.count) for one in ones]


def _define_operator(name: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return left if isinstance(left, _LanesType) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def do(step: str, first: Any, second: Any) -> Any:
            return getattr(builder, f"f{step}")(first, second, flags=_FLAGS)

        left, right = signature.args
        a, b = _parts(builder, values[0])
        c, *imaginary = _spread(context, builder, right, values[1], left.bits)
        d = imaginary[0] if imaginary else c
        parts = [do(name, a, c), do(name, b, d)]
        if name == "mul" and imaginary:
            parts = [do("sub", *parts), do("add", do("mul", a, d), do("mul", b, c))]
        return cgutils.make_anonymous_struct(builder, parts)

    function = getattr(operator, name)
    type_callable(function)(lambda _: result)
    for other in (_LanesType, types.Number) if name == "mul" else (_LanesType,):
        lower_builtin(function, _LanesType, other)(emit)


def _unary(make: Callable[[Any, Any, Any], list[Any]]) -> Callable[[Lanes], Lanes]:
    def define(_: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            parts = make(builder, *_parts(builder, values[0]))
            return cgutils.make_anonymous_struct(builder, parts)

        return lanes(lanes), emit

    return cast(Callable[[Lanes], Lanes], intrinsic(define))


def _total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = []
        for part in _parts(builder, values[0]):
            while (count := part.type.count) > 1:
                halves = (range(count // 2), range(count // 2, count))
                part = builder.fadd(*(_shuffle(builder, part, part, half) for half in halves))
            sums.append(builder.extract_element(part, _INDEX(0)))
        return cgutils.make_anonymous_struct(builder, sums)

    return getattr(types, f"complex{2 * lanes.bits}")(lanes), emit


def _widen(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = []
        for picks in (range(LANES // 2), range(LANES // 2, LANES)):
            parts = (_shuffle(builder, part, part, picks) for part in _parts(builder, values[0]))
            doubles = [builder.fpext(part, _vector(64)) for part in parts]
            halves.append(cgutils.make_anonymous_struct(builder, doubles))
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_LanesType(64), 2)(lanes), emit


for _name in ("add", "sub", "mul"):
    _define_operator(_name)

load: Callable[[Any, _Index], Lanes] = intrinsic(_load)
"""Read from an array of lanes, or read consecutive elements of a complex array."""
store: Callable[[Any, _Index, Lanes], None] = intrinsic(_store)
"""The reverse of `load`."""
store_real: Callable[[Any, _Index, Lanes], None] = intrinsic(_store_real)
"""Write the real parts alone to consecutive elements of a real array."""
load_real: Callable[[FloatArray, _Index], Lanes] = intrinsic(_load_real)
"""The reverse of `store_real`, in single precision."""
scaled: Callable[[Lanes, Lanes], Lanes] = intrinsic(_scaled)
"""Multiply the first by the real parts of the second."""
real_times: Callable[[Lanes, complex], Lanes] = intrinsic(_times_real)
"""Multiply the real parts by a complex number."""
lanes_above: Callable[[FloatArray, FloatArray, int], int] = intrinsic(_lanes_above)
"""Return a bit for each of a vector of float32 values, from an index on, that is over its limit."""
prefetch: Callable[[Any, _Index], None] = intrinsic(_prefetch)
"""Start to bring an element's cache line near. An index past the end does no harm."""
load_tile = _tile_mover(inward=True)
"""(rows, first, column, lanes, places): set lanes[places[c]] to rows[first:, c], for TILE columns.

If `places` is None, they are the columns themselves.
`rows` is complex64 with adjacent columns. Its last row stands in for those that it lacks.
"""
store_tile = _tile_mover(inward=False)
"""The reverse of `load_tile`."""
conjugate = _unary(lambda builder, real, imag: [real, builder.fneg(imag)])
times_minus_j = _unary(lambda builder, real, imag: [imag, builder.fneg(real)])
zero_like = _unary(lambda builder, real, imag: [real.type(None)] * 2)
reciprocal = _unary(lambda builder, real, imag: [builder.fdiv(real.type(1), real), real.type(None)])
"""Invert the real parts."""
total: Callable[[Lanes], complex] = intrinsic(_total)
"""Add up the lanes."""
widen: Callable[[Lanes], tuple[Lanes, Lanes]] = intrinsic(_widen)
"""Return the two halves of single-precision lanes in double precision."""
