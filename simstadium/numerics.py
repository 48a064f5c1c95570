"""What every compiled kernel shares: compiler options, the disk cache and a vector `exp`."""

import hashlib
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import platformdirs
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 128
"""The length of inner loops. A fixed one lets the compiler fill whole vector registers."""

IMPOSSIBLE = -1e300
"""The utility of what cannot be chosen. Finite, so that differences of it are never NaN."""

_OPTIONS = {
    # Sums may be reordered into vector lanes; NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    # Kernels never allocate, and counting references to their arrays would dominate short loops.
    "_nrt": False,
}


@cache
def _cache_folder() -> str:
    """A folder named after all kernels' source.

    numba watches only a kernel's own file, and would keep stale code when a callee changes.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        if b"numerics import" in (source := path.read_bytes()):
            digest.update(source)
    root = numba.config.CACHE_DIR or platformdirs.user_cache_dir("simstadium")
    return str(Path(root) / digest.hexdigest()[:16])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable: compile in each process instead.
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


@intrinsic
def _power_of_two(typing_context: Any, exponent: Any) -> Any:
    """2 ** exponent for a whole float, by writing the exponent's bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Adding 2**52 leaves the biased exponent in the low bits, without a conversion to
        # integers, which few processors can do on vectors.
        biased = builder.fadd(arguments[0], context.get_constant(numba.float64, 2.0**52 + 1023))
        bits = builder.bitcast(biased, context.get_value_type(numba.int64))
        shifted = builder.shl(bits, context.get_constant(numba.int64, 52))
        return builder.bitcast(shifted, context.get_value_type(numba.float64))

    return numba.float64(numba.float64), generate


_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12))


@inlined
def exp(x: float) -> float:
    """e ** x within 1e-13, in a form that vectorises. Zero below -700, capped at e ** 700."""
    bounded = min(max(x, -700.0), 700.0)
    doublings = np.rint(bounded * (1 / _LOG_2))
    r = bounded - doublings * _LOG_2
    square = r * r
    c = _TAYLOR
    # Two short chains of multiplications overlap in the processor; one long one would not.
    even = c[0] + square * (
        c[2] + square * (c[4] + square * (c[6] + square * (c[8] + square * c[10])))
    )
    odd = c[1] + square * (
        c[3] + square * (c[5] + square * (c[7] + square * (c[9] + square * c[11])))
    )
    value = (even + r * odd) * _power_of_two(doublings)
    return value if x >= -700.0 else 0.0
