"""The route to the maximum: plain logit, then independent tastes, then correlated ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from simstadium.choice.identification import check_identified, check_separation
from simstadium.choice.likelihood import Draws, Likelihood, Point, no_draws
from simstadium.choice.newton import EXACT, ROUGH, climb, distance_left
from simstadium.choice.panel import Sample
from simstadium.choice.specification import Specification
from simstadium.errors import InputError

_WARM_UP_DRAWS = 32
_ADAPTIVE_WARM_UP_DRAWS = 128
_MOST_ADAPTATIONS, _STEPS_PER_ADAPTATION = 20, 3
_SETTLED = 1.0  # A gain in log-likelihood that is within the estimates' own uncertainty.
_START_SPREAD = 0.5  # Of utility for a normal taste, and of the log for a lognormal one.
_CHECKED = 1e-4  # Newton's step at a point that counts as an optimum.


class Estimate(NamedTuple):
    point: Point
    converged: bool
    null_value: float  # with every alternative equally likely
    basis: np.ndarray


def estimate(
    model: Specification, sample: Sample, draws: Draws, adaptive: bool, threads: int
) -> Estimate:
    plain, covariance = _estimate_plain(model, sample, threads)
    if not model.random:
        return plain

    def likelihood_of(stage: Specification, used: int) -> Likelihood:
        return Likelihood(stage, sample.panel, draws._replace(used=used), threads)

    def warm_up(stage: Specification, start: np.ndarray) -> np.ndarray:
        few = likelihood_of(stage, min(draws.used, max(_WARM_UP_DRAWS, draws.used // 8)))
        return _upright(
            stage, climb(few, few.at(start), _basis(stage, covariance), ROUGH).parameters
        )

    independent = replace(model, correlated=False)
    start = warm_up(independent, _start(independent, plain.point, covariance))
    start = model.parameters(start, independent.loadings(start))
    likelihood, basis = likelihood_of(model, draws.used), _basis(model, covariance)
    if adaptive:
        if model.correlated and draws.used >= 2 * _ADAPTIVE_WARM_UP_DRAWS:
            few = likelihood_of(model, max(_ADAPTIVE_WARM_UP_DRAWS, draws.used // 8))
            start = _follow(few, start, basis).parameters
        summit = climb(likelihood, _follow(likelihood, start, basis), basis, EXACT)
    else:
        start = warm_up(model, start) if model.correlated else start
        summit = _climb_upright(model, likelihood, start, basis)
    return Estimate(summit, distance_left(summit, basis) < _CHECKED, plain.null_value, basis)


def _follow(likelihood: Likelihood, start: np.ndarray, basis: np.ndarray) -> Point:
    """Climb to near the summit, moving the draws every few steps: they suit only nearby tastes."""
    likelihood.adapt(start)
    for _ in range(_MOST_ADAPTATIONS):
        likelihood.adapt(start)
        before = likelihood.at(start)
        point = climb(likelihood, before, basis, ROUGH, _STEPS_PER_ADAPTATION)
        start = point.parameters
        if (
            point.value - before.value < _SETTLED * likelihood.mean_weight
            and distance_left(point, basis) < 1
        ):
            break
    return point


def _climb_upright(
    model: Specification, likelihood: Likelihood, start: np.ndarray, basis: np.ndarray
) -> Point:
    """Published fits have a positive diagonal, so a summit without one is tried mirrored too."""
    summits = [climb(likelihood, likelihood.at(start), basis, EXACT)]
    if not np.array_equal(upright := _upright(model, summits[0].parameters), summits[0].parameters):
        summits.append(climb(likelihood, likelihood.at(upright), basis, EXACT))
    return max(summits, key=lambda point: (distance_left(point, basis) < _CHECKED, point.value))


def _estimate_plain(
    model: Specification, sample: Sample, threads: int
) -> tuple[Estimate, np.ndarray]:
    """The logit without random tastes, and the variables' covariance within situations."""
    plain = replace(model, variables=tuple(model.searched), constants=(), random={})
    panel = sample.panel
    likelihood = Likelihood(plain, panel, no_draws(panel), threads)
    null = likelihood.at(np.zeros(len(plain.names)))
    situations = panel.weight @ np.diff(panel.situation_start)
    covariance = -null.hessian / situations
    check_identified(covariance, plain.names, sample.magnitude, panel)
    basis = _basis(plain, covariance)
    summit = climb(likelihood, null, basis, EXACT)
    converged = distance_left(summit, basis) < _CHECKED
    # Separation flattens the likelihood, so the costly test is needed only where it is flat.
    if (
        not converged
        or np.linalg.eigvalsh(-basis.T @ summit.hessian @ basis)[0] < 1e-6 * situations
    ):
        check_separation(panel, plain.names)
    return Estimate(summit, converged, null.value, basis), covariance


def _taste_units(model: Specification, covariance: np.ndarray) -> np.ndarray:
    spread = np.sqrt(covariance.diagonal()[len(model.fixed) :])
    return np.where(model.is_lognormal, 1.0, 1 / spread)


def _basis(model: Specification, covariance: np.ndarray) -> np.ndarray:
    """Steps in the parameters that each move utility by about one, and independently."""
    linear = np.concatenate([np.ones(len(model.fixed), bool), ~model.is_lognormal])
    block, means = np.ix_(linear, linear), np.eye(len(linear))
    if linear.any():
        means[block] = solve_triangular(cholesky(covariance[block]), np.eye(linear.sum()))
    return block_diag(means, np.diag(_taste_units(model, covariance)[model.loading_places[0]]))


def _start(model: Specification, plain: Point, covariance: np.ndarray) -> np.ndarray:
    coefficients = plain.parameters.copy()
    errors = np.sqrt(np.abs(np.linalg.pinv(-plain.hessian, rcond=0, hermitian=True).diagonal()))
    for position in len(model.fixed) + np.flatnonzero(model.is_lognormal):
        if coefficients[position] < -3 * errors[position]:
            raise InputError(
                f'random: "{model.searched[position]}" has a negative coefficient, and a lognormal '
                "one is always positive. Negate the column, or make it normal."
            )
        least = 0.05 / np.sqrt(covariance[position, position])
        coefficients[position] = np.log(max(coefficients[position], least))
    return model.parameters(coefficients, np.diag(_START_SPREAD * _taste_units(model, covariance)))


def _upright(model: Specification, parameters: np.ndarray) -> np.ndarray:
    """The same tastes with a positive diagonal of loadings. Only the draws tell the two apart."""
    loadings = model.loadings(parameters)
    return model.parameters(parameters, loadings * np.where(loadings.diagonal() < 0, -1, 1))
