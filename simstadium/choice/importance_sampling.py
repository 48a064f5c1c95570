"""Importance sampling, which moves each person's draws to the tastes that their choices suggest."""

from typing import NamedTuple

import numpy as np

from simstadium.choice.probabilities import Coefficients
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

_UNMOVED_SHARE = 0.25
_WIDENING = 0.3  # Of a variance: too narrow a normal does more harm than too wide a one.
_SHARP = 0.1  # A person's variance, where the population's is 1.
_SHARP_MISFIT = 0.03  # Squared change of a sharp person's mean and variance, in their own terms.


class Proposals(NamedTuple):
    """Each unit's proposal is a normal distribution over the standard normals behind its tastes."""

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
    """Find weighted second moments, bordered by the means and the sum of squared weights."""
    count = len(normals)
    moments[count, count] = dot(weights, weights)
    for k in range(count):
        moments[count, k] = dot(weights, normals[k])
        multiply(spare, weights, normals[k])
        for other in range(k + 1):
            moments[k, other] = moments[other, k] = dot(spare, normals[other])


def least_draws(tastes: int) -> int:
    return max(4 * WIDTH, 6 * tastes)


class ImportanceSampler:
    """This fits each person's proposal, starting from the population's standard normal."""

    def __init__(
        self,
        normals: np.ndarray,
        place: np.ndarray,
        is_long: np.ndarray,
        coefficients: Coefficients,
    ) -> None:
        units, count = len(place), normals.shape[1]
        unmoved = int(normals.shape[2] * _UNMOVED_SHARE) // WIDTH * WIDTH
        moved = normals[:, :, unmoved:]
        mean = moved.mean(axis=2, keepdims=True)
        covariance = moved @ moved.mT / moved.shape[2] - mean @ mean.mT
        self._original_mean = mean[place, :, 0]
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariance))[place]
        self._is_long, self._coefficients = is_long, coefficients
        (mean, shift), matrices = np.zeros((2, units, count)), np.zeros((3, units, count, count))
        self._covariance, inverse, stretch = matrices
        self.proposals = Proposals(mean, inverse, shift, stretch, np.zeros(units, bool), unmoved)
        self._propose(np.arange(units), mean, self._covariance + np.eye(count))

    def refit(self, units: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Refit to `find_normal_moments`, and return the units whose proposals have not settled."""
        count = moments.shape[1] - 1
        old_mean, old_covariance = self.proposals.mean[units], self._covariance[units]
        mean, effective_draws = moments[:, count, :count], 1 / moments[:, count:, count:]
        found = moments[:, :count, :count] - mean[:, :, None] * mean[:, None, :]
        trust = effective_draws / (effective_draws + count + 1)
        self._propose(units, mean, trust * found + (1 - trust) * old_covariance)
        narrowest = np.linalg.eigvalsh(self._covariance[units])[:, 0]
        self.proposals.is_sharp[units] = self._is_long[units] & (narrowest < _SHARP)
        inverse = self.proposals.inverse[units]
        moved = np.matvec(inverse, mean - old_mean)
        reshaped = inverse @ (self._covariance[units] - old_covariance) @ inverse.mT
        misfit = ((moved**2).sum(axis=1) + (reshaped**2).sum(axis=(1, 2))) / count
        starved = effective_draws[:, 0, 0] < 2 * (count + 1)
        return units[
            starved | (misfit > np.where(self.proposals.is_sharp[units], _SHARP_MISFIT, 1))
        ]

    def carry_over(self, new: Coefficients) -> None:
        """Keep sharp posteriors' draws at their tastes, while the population's tastes move."""
        old, self._coefficients = self._coefficients, new
        sharp = np.flatnonzero(self.proposals.is_sharp)
        # An old normal is offset + turn @ the new one that stands for the same tastes.
        scale = np.maximum(np.linalg.norm(old.loadings, axis=1), 1e-100)
        undo = np.linalg.pinv(old.loadings / scale[:, None], rcond=1e-3) / scale
        offset, turn = undo @ (new.means - old.means), undo @ new.loadings
        # What a person's choices add to the population's precision of 1, where that is clear.
        variances, axes = np.linalg.eigh(self._covariance[sharp])
        precisions = np.where(variances < 0.5, 1 / variances, 0.0)[:, None, :]
        added = axes * np.maximum(precisions - 1, 0) @ axes.mT
        pull = np.matvec(axes * precisions @ axes.mT, self.proposals.mean[sharp]) - added @ offset
        covariance = np.linalg.inv(np.eye(len(offset)) + turn.T @ added @ turn)
        self._propose(sharp, np.matvec(covariance, pull @ turn), covariance)

    def _propose(self, units: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> None:
        variances, axes = np.linalg.eigh(covariance)
        variances = np.maximum(variances, 1e-12)[:, None, :]
        # A few choices leave likely tastes skewed. Many make them normal, and need no margin.
        margin = np.where(self._is_long[units, None, None], 2 * variances, np.inf)
        widened = variances * (1 + np.minimum(_WIDENING, margin))
        factor = np.linalg.cholesky(axes * widened @ axes.mT)
        proposals, stretch = self.proposals, factor @ self._whitening[units]
        self._covariance[units] = axes * variances @ axes.mT
        proposals.mean[units], proposals.inverse[units] = mean, np.linalg.inv(factor)
        proposals.shift[units] = mean - np.matvec(stretch, self._original_mean[units])
        proposals.stretch[units] = stretch
