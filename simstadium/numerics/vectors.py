"""A numba type for `WIDTH` floats at once, with arithmetic on arrays of them, `exp` and `log`.

LLVM maps the type to any processor's vector registers. An array's size is a multiple of `WIDTH`.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from simstadium.numerics.compiling import inlined

WIDTH = 8
"""A vector holds this many floats."""

Vector = Any
"""This name serves only in annotations, since vectors exist only inside compiled code."""

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_POSITIONS = ir.VectorType(ir.IntType(32), WIDTH)

IMPOSSIBLE = -1e300
"""This is the utility of what cannot be chosen. It is finite, so that differences are never NaN."""

_LOG_2 = math.log(2)
# Adding this rounds to a whole number, and leaves its power of two's exponent in the low bits.
_ROUNDER = 2.0**52 + 1023


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="simstadium.Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_vector = _VectorType()


def aligned(*shape: int) -> np.ndarray:
    """Return an empty array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(math.prod(shape) + WIDTH)
    start = -spare.ctypes.data // 8 % WIDTH
    return spare[start : start + math.prod(shape)].reshape(shape)


def _lanewise(emit: Any, *operands: Any) -> Any:
    """Return the signature and code of `emit(builder, *vectors)`, spreading plain numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if kind != _vector:
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
                value = builder.shuffle_vector(first, first, _POSITIONS(None))
            vectors.append(value)
        return emit(builder, *vectors)

    return _vector(*operands), generate


def _define_operator(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        # Fusing a product into a sum is allowed, but no reordering: results are reproducible.
        return _lanewise(
            lambda builder, x, y: getattr(builder, instruction)(x, y, flags=["contract"]), a, b
        )

    for each in operators:
        overload(each, jit_options={"forceinline": True})(
            lambda a, b: (lambda a, b: apply(a, b)) if _vector in (a, b) else None
        )


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Fill every lane of a vector with one number."""
    return _lanewise(lambda builder, vector: vector, number)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Choose `then if a < b else otherwise` in each lane."""
    return _lanewise(_select, a, b, then, otherwise)


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    """Take the smaller value in each lane."""
    return _lanewise(lambda builder, x, y: _select(builder, x, y, x, y), a, b)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """Take the larger value in each lane."""
    return _lanewise(lambda builder, x, y: _select(builder, y, x, x, y), a, b)


@intrinsic
def low_bits_as_exponent(_: Any, vector: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(x, _BITS), _BITS([52] * WIDTH)), _VECTOR)

    return _lanewise(emit, vector)


@intrinsic
def exponent_as_low_bits(_: Any, vector: Any) -> Any:
    """Undo `low_bits_as_exponent`: give the power of two of a positive number, plus `_ROUNDER`."""

    def emit(builder: Any, x: Any) -> Any:
        exponent = builder.lshr(builder.bitcast(x, _BITS), _BITS([52] * WIDTH))
        return builder.bitcast(builder.or_(exponent, _BITS([(1023 + 52) << 52] * WIDTH)), _VECTOR)

    return _lanewise(emit, vector)


@intrinsic
def summed(_: Any, vector: Any) -> Any:
    """Add up the lanes, in the same order on every processor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, distance = arguments[0], WIDTH
        while distance := distance // 2:
            partners = _POSITIONS([lane ^ distance for lane in range(WIDTH)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(vector), generate


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, start_kind = signature.args[:2]
    if kind.dtype != types.float64 or kind.layout != "C":
        raise TypeError(f"vectors come from contiguous arrays of floats, and not from {kind}")
    array = context.make_array(kind)(context, builder, arguments[0])
    start = context.cast(builder, arguments[1], start_kind, types.intp)
    if context.enable_boundscheck:
        from numba.core import cgutils  # It is private to numba, so only this check relies on it.

        last = builder.add(start, start.type(WIDTH - 1))
        cgutils.do_boundscheck(context, builder, last, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Read `array.flat[start : start + WIDTH]`, which must all be there."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _vector(array, start), generate


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write a vector to `array.flat[start : start + WIDTH]`, which must all be there."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)

    return types.none(array, start, vector), generate


def padded_length(length: int) -> int:
    """Round a length up to a whole number of vectors."""
    return -(-length // WIDTH) * WIDTH


@inlined
def fill(target: np.ndarray, value: float) -> None:
    """Set every element of `target` to `value`."""
    for at in range(0, target.size, WIDTH):
        store(target, at, spread(value))


@inlined
def add_scaled(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """Add `factor * source` to `target`, which may be the shorter of the two."""
    if factor != 0:
        for at in range(0, target.size, WIDTH):
            store(target, at, load(target, at) + factor * load(source, at))


@inlined
def multiply(target: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Set `target` to the elementwise product of `first` and `second`."""
    for at in range(0, target.size, WIDTH):
        store(target, at, load(first, at) * load(second, at))


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return the dot product over the length of `first`, which may be the shorter of the two."""
    even = odd = spread(0.0)  # Two sums, so that one need not wait for the other.
    pairs = first.size // (2 * WIDTH) * (2 * WIDTH)
    for at in range(0, pairs, 2 * WIDTH):
        even += load(first, at) * load(second, at)
        odd += load(first, at + WIDTH) * load(second, at + WIDTH)
    if pairs < first.size:
        even += load(first, pairs) * load(second, pairs)
    return summed(even + odd)


@inlined
def add_gram(target: np.ndarray, rows: np.ndarray, length: int) -> None:
    """Add to `target`'s lower triangle the dot products of the rows' first `length` numbers.

    Four rows meet four at a time in registers, since reading them is slower than multiplying.
    """
    count = len(rows)
    for top in range(0, count, 4):
        for left in range(0, top + 1, 4):
            zero = spread(0.0)
            first = second = third = fourth = (zero, zero, zero, zero)
            for at in range(0, length, WIDTH):
                down, across = _four(rows, top, at), _four(rows, left, at)
                first = _plus_scaled(first, down[0], across)
                second = _plus_scaled(second, down[1], across)
                third = _plus_scaled(third, down[2], across)
                fourth = _plus_scaled(fourth, down[3], across)
            sums = first, second, third, fourth
            for row in range(top, min(top + 4, count)):
                for column in range(left, min(left + 4, row + 1)):
                    target[row, column] += summed(sums[row - top][column - left])


@inlined
def _four(rows: np.ndarray, first: int, at: int) -> Vector:
    last = len(rows) - 1  # It stands in for rows past the end.
    return (
        load(rows[first], at),
        load(rows[min(first + 1, last)], at),
        load(rows[min(first + 2, last)], at),
        load(rows[min(first + 3, last)], at),
    )


@inlined
def _plus_scaled(sums: Vector, factor: Vector, four: Vector) -> Vector:
    return (
        sums[0] + factor * four[0],
        sums[1] + factor * four[1],
        sums[2] + factor * four[2],
        sums[3] + factor * four[3],
    )


_TAYLOR = tuple(1 / math.factorial(power) for power in range(12))


@inlined
def exp(x: Vector) -> Vector:
    """Return e ** x to a relative 1e-13, with zero below -700 and a cap at e ** 700."""
    capped = smaller(x, 700.0)
    rounded = capped * (1 / _LOG_2) + _ROUNDER
    r = capped - (rounded - _ROUNDER) * _LOG_2
    square, c = r * r, _TAYLOR
    # Two short chains of multiplications overlap in the processor; one long one would not.
    even = c[4] + square * (c[6] + square * (c[8] + square * c[10]))
    odd = c[5] + square * (c[7] + square * (c[9] + square * c[11]))
    even = c[0] + square * (c[2] + square * even)
    odd = c[1] + square * (c[3] + square * odd)
    return if_less(x, -700.0, 0.0, (even + r * odd) * low_bits_as_exponent(rounded))


_ARTANH = tuple(2 / (2 * power + 1) for power in range(8))
_ROOT_2 = math.sqrt(2)


@inlined
def log(x: Vector) -> Vector:
    """Return the natural logarithm of an x from 1e-300 to 1e300, to within 1e-13."""
    power = exponent_as_low_bits(x * _ROOT_2) - _ROUNDER
    near_one = x * low_bits_as_exponent(_ROUNDER - power)
    r = (near_one - 1.0) / (near_one + 1.0)
    square, c = r * r, _ARTANH
    fourth = square * square
    even = c[0] + fourth * (c[2] + fourth * (c[4] + fourth * c[6]))
    odd = c[1] + fourth * (c[3] + fourth * (c[5] + fourth * c[7]))
    return power * _LOG_2 + r * (even + square * odd)
