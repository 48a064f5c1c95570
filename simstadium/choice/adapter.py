"""Fitting each person's proposal, the normal from which their moved draws come."""

import numpy as np

from simstadium.choice.adaptation import Proposals
from simstadium.choice.probabilities import Coefficients
from simstadium.numerics import WIDTH

_UNMOVED_SHARE = 0.25
_WIDENING = 0.3  # Of a variance: too narrow a normal does more harm than too wide a one.
_SHARP = 0.1  # A person's variance, where the population's is 1.
_SHARP_MISFIT = 0.03  # Squared change of a sharp person's mean and variance, in their own terms.


def least_draws(tastes: int) -> int:
    return max(4 * WIDTH, 6 * tastes)


class Adapter:
    """Everyone starts with the population's standard normal."""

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
        """From `find_normal_moments`. Returns the units whose proposals have yet to settle."""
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
        """Keep sharp people's draws at their tastes, wherever the population's have moved."""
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
