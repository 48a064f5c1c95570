"""What all compiled kernels share: the compiler's set-up, vector arithmetic and `exp`."""

from simstadium.numerics.compiling import default_threads, inlined, kernel
from simstadium.numerics.exponential import IMPOSSIBLE, exp
from simstadium.numerics.rows import add_gram, add_scaled, dot, fill, multiply, padded_length
from simstadium.numerics.vectors import (
    WIDTH,
    Vector,
    aligned,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
    summed,
)

__all__ = [
    "IMPOSSIBLE",
    "WIDTH",
    "Vector",
    "add_gram",
    "add_scaled",
    "aligned",
    "default_threads",
    "dot",
    "exp",
    "fill",
    "if_less",
    "inlined",
    "kernel",
    "larger",
    "load",
    "multiply",
    "padded_length",
    "smaller",
    "spread",
    "store",
    "summed",
]
