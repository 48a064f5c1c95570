"""Importance sampling: moving each person's draws to the tastes that their choices make likely.

With long panels or many tastes, few of the population's draws explain a person's choices, and the
simulated likelihood is noisy and biased low. So most draws come from a normal fitted to the
person, and are reweighted. The rest stay as they were, which bounds the weights.

A person is *sharp* if many choices pin a taste down. Their Hessian is then a small difference of
large terms, and is right only if their draws have just the mean and variance of their likely
tastes. So moved draws have exact moments, are hardly widened there, and serve such people alone.
"""

from typing import NamedTuple

import numpy as np

from simstadium.numerics import (
    WIDTH,
    add_scaled,
    dot,
    exp,
    fill,
    inlined,
    larger,
    load,
    multiply,
    smaller,
    spread,
    store,
)

_UNUSED = 1e100


class Proposals(NamedTuple):
    """For each unit, a normal over the standard normals behind its tastes."""

    mean: np.ndarray  # [unit, taste]
    inverse: np.ndarray  # [unit, taste, taste]: of the covariance's lower triangular factor
    shift: np.ndarray  # [unit, taste]: a moved draw is this plus `stretch` times the original
    stretch: np.ndarray  # [unit, taste, taste], lower triangular
    is_sharp: np.ndarray  # [unit]
    unmoved: int


def no_proposals() -> Proposals:
    vectors, matrices = np.empty((0, 0)), np.empty((0, 0, 0))
    return Proposals(vectors, matrices, vectors, matrices, np.empty(0, bool), 0)


@inlined
def place_draws(
    proposals: Proposals,
    unit: int,
    draws: int,
    source: np.ndarray,
    normals: np.ndarray,
    density: np.ndarray,
) -> None:
    """Fill `normals`, and `density`: how much more often than in the population each is drawn.

    Its first row is for the person's own likelihood, and its second for the whole population.
    """
    count, own, whole = len(normals), density[0], density[1]
    unmoved = proposals.unmoved if len(proposals.mean) else len(own)
    for k in range(count):
        fill(normals[k], 0.0)
        add_scaled(normals[k, :unmoved], 1.0, source[k])
    if unmoved == len(own):
        fill(density, 1.0)
        return
    mean, inverse = proposals.mean[unit], proposals.inverse[unit]
    fill(own, 0.0)  # First, twice the log of the proposal's density over the population's.
    for k in range(count):
        fill(normals[k, unmoved:], proposals.shift[unit, k])
        offset = 0.0
        for other in range(k + 1):
            add_scaled(
                normals[k, unmoved:], proposals.stretch[unit, k, other], source[other, unmoved:]
            )
            offset -= inverse[k, other] * mean[other]
        fill(whole, offset)
        for other in range(k + 1):
            add_scaled(whole, inverse[k, other], normals[other])
        scale = 2 * np.log(inverse[k, k])
        for at in range(0, len(own), WIDTH):
            normal, standard = load(normals[k], at), load(whole, at)
            store(own, at, load(own, at) + normal * normal - standard * standard + scale)
    share, is_sharp = unmoved / draws, proposals.is_sharp[unit]
    for at in range(0, len(own), WIDTH):
        of_moved = (1 - share) * exp(larger(smaller(0.5 * load(own, at), 200.0), -200.0))
        if not is_sharp:
            store(own, at, share + of_moved)
            store(whole, at, share + of_moved)
        else:
            store(own, at, of_moved if at >= unmoved else spread(_UNUSED))
            store(whole, at, spread(_UNUSED if at >= unmoved else share))


@inlined
def find_normal_moments(
    normals: np.ndarray, weights: np.ndarray, spare: np.ndarray, moments: np.ndarray
) -> None:
    """Weighted second moments, bordered by the means and then the sum of squared weights."""
    count = len(normals)
    moments[count, count] = dot(weights, weights)
    for k in range(count):
        moments[count, k] = dot(weights, normals[k])
        multiply(spare, weights, normals[k])
        for other in range(k + 1):
            moments[k, other] = moments[other, k] = dot(spare, normals[other])
