"""Arithmetic on contiguous arrays whose size is a multiple of `WIDTH`."""

import numpy as np

from simstadium.numerics.compiling import inlined
from simstadium.numerics.vectors import WIDTH, Vector, load, spread, store, summed


def padded_length(length: int) -> int:
    return -(-length // WIDTH) * WIDTH


@inlined
def fill(target: np.ndarray, value: float) -> None:
    for at in range(0, target.size, WIDTH):
        store(target, at, spread(value))


@inlined
def add_scaled(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """`source` may be longer than `target`."""
    if factor != 0:
        for at in range(0, target.size, WIDTH):
            store(target, at, load(target, at) + factor * load(source, at))


@inlined
def multiply(target: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for at in range(0, target.size, WIDTH):
        store(target, at, load(first, at) * load(second, at))


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """`second` may be longer than `first`."""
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
