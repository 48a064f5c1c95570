"""Importance sampling: moving each person's draws to the tastes that their choices make likely.

With long panels or many tastes, few of the population's draws explain a person's choices, and the
simulated likelihood is noisy and biased low. So most draws come from a normal fitted to the
person, and are reweighted. The rest stay as they were, which bounds the weights.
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
    load,
    multiply,
    smaller,
    store,
)

LEAST_DRAWS = 4 * WIDTH
_UNMOVED_SHARE = 0.25
_WIDENING = 1.3  # Of the variance: too narrow a normal does more harm than too wide a one.


class Proposals(NamedTuple):
    """For each unit, a normal over the standard normals behind its tastes. Empty at first."""

    mean: np.ndarray  # [unit, taste]
    factor: np.ndarray  # [unit, taste, taste], lower triangular
    inverse: np.ndarray  # [unit, taste, taste], of the factor


def no_proposals() -> Proposals:
    return Proposals(np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0)))


def fit_proposals(moments: np.ndarray, earlier: Proposals) -> Proposals:
    """From `find_normal_moments`, leaning on the earlier covariance where few draws had weight."""
    count = moments.shape[1] - 1
    mean, effective_draws = moments[:, count, :count], 1 / moments[:, count:, count:]
    covariance = _WIDENING * (moments[:, :count, :count] - mean[:, :, None] * mean[:, None, :])
    before = earlier.factor @ earlier.factor.mT if len(earlier.mean) else np.eye(count)
    trust = effective_draws / (effective_draws + count + 1)
    factor = np.linalg.cholesky(trust * covariance + (1 - trust) * before)
    return Proposals(mean.copy(), factor, np.linalg.inv(factor))


@inlined
def place_draws(
    proposals: Proposals,
    unit: int,
    draws: int,
    source: np.ndarray,
    normals: np.ndarray,
    density: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Fill `normals`, and `density`: how much more often than in the population each is drawn."""
    count = len(normals)
    unmoved = int(draws * _UNMOVED_SHARE) // WIDTH * WIDTH if len(proposals.mean) else len(density)
    for k in range(count):
        fill(normals[k], 0.0)
        add_scaled(normals[k, :unmoved], 1.0, source[k])
    if unmoved == len(density):
        fill(density, 1.0)
        return
    mean, factor, inverse = proposals.mean[unit], proposals.factor[unit], proposals.inverse[unit]
    fill(density, 0.0)  # First, twice the log of the proposal's density over the population's.
    for k in range(count):
        fill(normals[k, unmoved:], mean[k])
        offset = 0.0
        for other in range(k + 1):
            add_scaled(normals[k, unmoved:], factor[k, other], source[other, unmoved:])
            offset -= inverse[k, other] * mean[other]
        fill(spare, offset)
        for other in range(k + 1):
            add_scaled(spare, inverse[k, other], normals[other])
        scale = -2 * np.log(factor[k, k])
        for at in range(0, len(density), WIDTH):
            normal, standard = load(normals[k], at), load(spare, at)
            store(density, at, load(density, at) + normal * normal - standard * standard + scale)
    share = unmoved / draws
    for at in range(0, len(density), WIDTH):
        store(density, at, share + (1 - share) * exp(smaller(0.5 * load(density, at), 200.0)))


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
