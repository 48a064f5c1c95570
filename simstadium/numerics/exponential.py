"""`exp` on vectors. Without Intel's SVML, numba would call the C library once for each lane."""

import math

from simstadium.numerics.compiling import inlined
from simstadium.numerics.vectors import Vector, if_less, low_bits_as_exponent, smaller

IMPOSSIBLE = -1e300
"""The utility of what cannot be chosen. Finite, so that differences of it are never NaN."""

_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12))
# Adding this rounds to a whole number, and leaves its power of two's exponent in the low bits.
_ROUNDER = 2.0**52 + 1023


@inlined
def exp(x: Vector) -> Vector:
    """e ** x to a relative 1e-13. Zero below -700, and capped at e ** 700."""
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
