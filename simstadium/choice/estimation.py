"""The route to the maximum: plain logit, then independent tastes, then correlated ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from simstadium.choice.identification import check_identified, check_separation
from simstadium.choice.likelihood import Draws, Likelihood, Point, no_draws
from simstadium.choice.newton import EXACT, ROUGH, climb, distance_left
from simstadium.choice.panel import Panel, Sample
from simstadium.choice.specification import Specification
from simstadium.errors import InputError
from simstadium.numerics import padded_length

_WARM_UP_DRAWS = 32
_START_SPREAD = 0.5  # Of utility for a normal taste, and of the log for a lognormal one.
_CHECKED = 1e-4  # Newton's step at a point that counts as an optimum.


class Estimate(NamedTuple):
    point: Point
    converged: bool
    null_value: float  # with every alternative equally likely
    basis: np.ndarray


def estimate(model: Specification, sample: Sample, draws: Draws, threads: int) -> Estimate:
    plain, covariance = _estimate_plain(model, sample, threads)
    if not model.random:
        return plain

    def likelihood_of(stage: Specification, used: int) -> Likelihood:
        return Likelihood(stage, sample.panel, draws._replace(used=used), threads)

    stage = replace(model, correlated=False)
    parameters = _start(stage, plain.point, covariance)
    few = min(draws.used, max(_WARM_UP_DRAWS, draws.used // 8))
    if model.correlated or few < draws.used:
        rough = climb(likelihood_of(stage, few), parameters, _basis(stage, covariance), ROUGH)
        parameters = model.parameters(rough.parameters, np.abs(stage.loadings(rough.parameters)))
    basis = _basis(model, covariance)
    if model.correlated and few < draws.used:
        parameters = _upright(
            model, climb(likelihood_of(model, few), parameters, basis, ROUGH).parameters
        )
    likelihood = likelihood_of(model, draws.used)
    summit = climb(likelihood, parameters, basis, EXACT)
    if not np.array_equal(upright := _upright(model, summit.parameters), summit.parameters):
        mirrored = climb(likelihood, upright, basis, EXACT)
        summit = max(
            mirrored,
            summit,
            key=lambda point: (distance_left(point, basis) < _CHECKED, point.value),
        )
    return Estimate(summit, distance_left(summit, basis) < _CHECKED, plain.null_value, basis)


def _estimate_plain(
    model: Specification, sample: Sample, threads: int
) -> tuple[Estimate, np.ndarray]:
    """The logit without random tastes, and the variables' covariance within situations."""
    plain = replace(model, variables=tuple(model.searched), constants=(), random={})
    panel = _all_fixed(sample.panel, len(model.fixed))
    likelihood = Likelihood(plain, panel, no_draws(panel), threads)
    null = likelihood.at(np.zeros(len(plain.names)))
    situations = panel.weight @ np.diff(panel.situation_start)
    covariance = -null.hessian / situations
    check_identified(covariance, plain.names, sample.magnitude, panel)
    basis = _basis(plain, covariance)
    summit = climb(likelihood, null.parameters, basis, EXACT)
    converged = distance_left(summit, basis) < _CHECKED
    # Separation flattens the likelihood, so the costly test is needed only where it is flat.
    if (
        not converged
        or np.linalg.eigvalsh(-basis.T @ summit.hessian @ basis)[0] < 1e-6 * situations
    ):
        check_separation(panel, plain.names)
    return Estimate(summit, converged, null.value, basis), covariance


def _all_fixed(panel: Panel, fixed: int) -> Panel:
    if (count := fixed + panel.random.shape[1]) == fixed:
        return panel
    values = np.zeros((len(panel.fixed), padded_length(count)))
    values[:, :fixed], values[:, fixed:count] = panel.fixed[:, :fixed], panel.random
    return panel._replace(fixed=values, random=np.empty((len(values), 0)))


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
