"""Quasi-random draws of tastes."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from simstadium.numerics import padded_length

SEQUENCES = ("sobol", "halton")

LONG_PANEL = 30
"""With this many choices a person, likely tastes are near normal, and antithetic draws pay."""

_BITS = 30
_HALTON_SKIP = 100


def sobol_points(count: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """Draw scrambled Sobol points in the unit cube, of which each aligned run of 2**k is even."""
    sequence = qmc.Sobol(dimensions, bits=_BITS, rng=rng)
    # The half step keeps points off zero, whose normal quantile is infinite.
    return sequence.random_base2(max(count - 1, 1).bit_length())[:count] + 0.5 ** (_BITS + 1)


def standard_normals(points: np.ndarray) -> np.ndarray:
    return ndtri(points)


def mirrored_draws(people: int, tastes: int, draws: int, seed: int) -> np.ndarray:
    """Draw as `person_draws` does, but in antithetic pairs, so that odd moments vanish."""
    half = person_draws(people, tastes, (draws + 1) // 2, "sobol", seed)
    normals = np.zeros((people, tastes, padded_length(draws)))
    normals[:, :, 0:draws:2] = half[:, :, : (draws + 1) // 2]
    normals[:, :, 1:draws:2] = -half[:, :, : draws // 2]
    return normals


def person_draws(people: int, tastes: int, draws: int, sequence: str, seed: int) -> np.ndarray:
    """Draw standard normals by person, taste and draw, padded with zeros to whole vectors."""
    normals = np.zeros((people, tastes, padded_length(draws)))
    if tastes == 0:
        return normals
    if sequence == "halton":
        # As R's mlogit has them: unscrambled, and dealt out to one person after another.
        halton = qmc.Halton(tastes, scramble=False)
        halton.fast_forward(_HALTON_SKIP)
        points = halton.random(people * draws).reshape(people, draws, tastes)
        normals[:, :, :draws] = ndtri(points, out=points).transpose(0, 2, 1)
        return normals
    # A random digital shift gives each person points of their own that are just as evenly spread.
    rng = np.random.default_rng(seed)
    digits = (sobol_points(draws, tastes, rng).T * 2**_BITS).astype(np.uint32)
    for taste, shifts in enumerate(
        rng.integers(2**_BITS, size=(tastes, people, 1), dtype=np.uint32)
    ):
        normals[:, taste, :draws] = ndtri(((digits[taste] ^ shifts) + 0.5) * 0.5**_BITS)
    return normals
