"""Arithmetic on contiguous arrays whose size is a multiple of `WIDTH`."""

import numpy as np

from simstadium.numerics.compiling import inlined
from simstadium.numerics.vectors import WIDTH, load, spread, store, summed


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
