"""What all compiled kernels share: the compiler's set-up, vector arithmetic and `exp`."""

from simstadium.numerics.compiling import inlined, kernel
from simstadium.numerics.exponential import IMPOSSIBLE, exp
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
    "aligned",
    "exp",
    "if_less",
    "inlined",
    "kernel",
    "larger",
    "load",
    "smaller",
    "spread",
    "store",
    "summed",
]
