"""Quasi-random draws of tastes."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc


def sobol_points(count: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """Scrambled Sobol points inside the unit cube. Each aligned run of 2**k is evenly spread."""
    bits = 30
    sequence = qmc.Sobol(dimensions, bits=bits, rng=rng)
    # The half step keeps points off zero, whose normal quantile is infinite.
    return sequence.random_base2(max(count - 1, 1).bit_length())[:count] + 0.5 ** (bits + 1)


def standard_normals(points: np.ndarray) -> np.ndarray:
    return ndtri(points)
