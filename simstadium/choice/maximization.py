"""Maximising the likelihood by Newton's method in a trust region.

The search fits a plain logit, then independent tastes, then correlated ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, cholesky, qr, solve_triangular
from scipy.optimize import OptimizeResult, minimize

from simstadium.choice.draws import LONG_PANEL
from simstadium.choice.identification import check_identified, check_separation
from simstadium.choice.inference import Estimate, hessian_covariance, named_estimates
from simstadium.choice.likelihood import (
    MOST_TASTES,
    Draws,
    Likelihood,
    Point,
    TransportedLikelihood,
    no_draws,
)
from simstadium.choice.panel import Panel, Sample
from simstadium.choice.specification import Specification
from simstadium.errors import InputError

EXACT, ROUGH = 1e-6, 0.05
"""How short Newton's next step must be, in units that move utility by about one."""

_CHECKED = 1e-4
_LEAST_CURVATURE = 1e-10  # Of the greatest.

_MOST_ADAPTATIONS, _PATIENCE = 30, 4
_FIRST_STEP = 0.5  # A wild one would scatter the draws.
_AT_OPTIMUM = 5e-5  # A gain in log-likelihood worth a hundredth of a standard error.
_NEAR_OPTIMUM = 1.0  # A gain in log-likelihood that is within the estimates' own uncertainty.
_MOST_ANCHORS, _STRICT_ANCHORS, _MOST_STEPS = 14, 8, 25
_REACH, _REACH_GROWTH = 0.3, 1.4  # How far from an anchor its draws serve, in terms of utility.

_WARM_UP_DRAWS = 32
_ADAPTIVE_WARM_UP_DRAWS = 128
_FLAT, _MOST_RESCALINGS = 1e-6, 3
_START_SPREAD = 0.5  # In terms of utility.
_FEW_TASTES = 2  # Adaptive draws fill so few dimensions well enough to trust convergence.
_TOLERATED_GAIN = 0.5  # In log-likelihood: no estimate is then off by a standard error.
_TOLERATED_RATIO = 1.15  # Between two simulations of a standard error.


def newton_step(point: Point, basis: np.ndarray) -> np.ndarray | None:
    """Return Newton's step in terms of `basis`, or None unless the likelihood is concave here."""
    curvatures, axes = np.linalg.eigh(-basis.T @ point.hessian @ basis)
    if not np.isfinite(point.value) or curvatures[0] <= _LEAST_CURVATURE * curvatures[-1]:
        return None
    return axes @ (axes.T @ (basis.T @ point.gradient) / curvatures)


def distance_left(point: Point, basis: np.ndarray) -> float:
    """Measure Newton's step, since the gradient also vanishes where a coefficient diverges."""
    step = newton_step(point, basis)
    return np.inf if step is None else float(np.linalg.norm(step))


def is_optimum(point: Point, basis: np.ndarray) -> bool:
    return distance_left(point, basis) < _CHECKED


def gain_left(point: Point, basis: np.ndarray) -> float:
    step = newton_step(point, basis)
    return np.inf if step is None else float(point.gradient @ basis @ step) / 2


def maximize(
    evaluate: Callable[[np.ndarray], Point],
    start: Point,
    basis: np.ndarray,
    tolerance: float,
    steps: int = 150,
    patience: int = 150,
    radius: float = 2.0,
    left: Callable[[Point, np.ndarray], float] = distance_left,
) -> Point:
    """Search until what is `left` is within the tolerance, or `patience` steps in a row have
    failed.

    The columns of `basis` are steps of about equal effect, so units do not matter.
    """
    latest, best, failures = start, start, 0
    latest_step, scale = np.zeros(len(basis)), max(abs(best.value), 1e-300)

    def at(step: np.ndarray) -> Point:
        nonlocal latest, latest_step, best, failures
        if not np.array_equal(step, latest_step):
            latest, latest_step = evaluate(start.parameters + basis @ step), step.copy()
            # Near the optimum, a gain is lost in the rounding of the value.
            if latest.value >= best.value - 1e-13 * abs(best.value):
                best, failures = latest, 0
            else:
                failures += 1
        return latest

    def stop_if_done(intermediate_result: OptimizeResult) -> None:
        flat = np.linalg.norm(basis.T @ best.gradient) < 1e-13 * scale
        if flat or failures >= patience or left(best, basis) < tolerance:
            raise StopIteration

    if np.isfinite(scale) and left(best, basis) >= tolerance:
        minimize(
            lambda step: -at(step).value / scale,
            latest_step,
            jac=lambda step: -basis.T @ at(step).gradient / scale,
            hess=lambda step: -basis.T @ at(step).hessian @ basis / scale,
            method="trust-exact",
            callback=stop_if_done,
            options={"maxiter": steps, "gtol": 1e-14, "initial_trust_radius": radius},
        )
    return best


def approach_optimum(likelihood: Likelihood, start: np.ndarray, basis: np.ndarray) -> Point:
    """Get near the optimum, moving the draws at every step since they suit only nearby tastes."""

    def evaluate(parameters: np.ndarray) -> Point:
        likelihood.adapt(parameters)
        return likelihood.at(parameters)

    enough = _NEAR_OPTIMUM * likelihood.mean_weight
    return maximize(
        evaluate,
        evaluate(start),
        basis,
        enough,
        steps=_MOST_ADAPTATIONS,
        patience=_PATIENCE,
        radius=_FIRST_STEP,
        left=gain_left,
    )


def finish_search(likelihood: Likelihood, point: Point, basis: np.ndarray) -> tuple[Point, bool]:
    """Finish the search, and say whether it converged."""
    if not likelihood.has_sharp_people:
        optimum = maximize(likelihood.at, likelihood.at(point.parameters), basis, EXACT)
        return optimum, is_optimum(optimum, basis)
    # Sharp people's derivatives are right only while their draws stay at their tastes. That
    # blurs the value, so these steps go by the derivatives alone.
    likelihood.adapt(point.parameters)
    point, pace, weight = likelihood.at(point.parameters), 1.0, likelihood.mean_weight
    for _ in range(_MOST_ADAPTATIONS):
        if (step := newton_step(point, basis)) is None:
            break
        gain, length = gain_left(point, basis) / weight, np.linalg.norm(step)
        if gain < _AT_OPTIMUM and length < ROUGH:
            return point, True
        parameters = point.parameters + basis @ step * pace / max(1, 2 * length)
        likelihood.adapt(parameters, refit=gain > _NEAR_OPTIMUM)
        point = likelihood.at(parameters)
        # A noisy Hessian makes full steps overshoot.
        if gain_left(point, basis) / weight > gain / 2:
            pace = 0.5
    return point, False


def refine(
    likelihood: TransportedLikelihood, anchor: Point, basis: np.ndarray
) -> tuple[Point, bool]:
    """Search from the likelihood's anchor, and say whether the search converged.

    Far from the anchor it would chase simulation noise, so the anchor follows it.
    """
    room = 1.0

    def has_strayed(point: Point) -> bool:
        change = np.linalg.solve(basis, point.parameters - anchor.parameters)
        return bool(np.linalg.norm(change) > _REACH * room)

    def left(point: Point, basis: np.ndarray) -> float:
        return 0.0 if has_strayed(point) else distance_left(point, basis)

    for count in range(_MOST_ANCHORS):
        # On a flat ridge each anchor's noise moves the optimum, so a long search gets more room.
        if count >= _STRICT_ANCHORS:
            room *= _REACH_GROWTH
        radius = 0.9 * _REACH * room
        end = maximize(likelihood.at, anchor, basis, EXACT, _MOST_STEPS, radius=radius, left=left)
        gain = (end.value - anchor.value) / likelihood.mean_weight
        if not has_strayed(end) and gain < _NEAR_OPTIMUM * room and is_optimum(end, basis):
            return end, True
        likelihood.anchor(end.parameters)
        anchor = likelihood.at(end.parameters)
    return anchor, False


def estimate(
    model: Specification,
    sample: Sample,
    draws: Draws,
    adaptive: bool,
    threads: int,
    known: Sequence[tuple[Specification, np.ndarray]] = (),
) -> Estimate:
    """Estimate a model, starting each stage from the `known` estimates of its own model, if any."""
    plain, covariance = _estimate_plain(model, sample, threads, known)
    if not model.random:
        return plain

    def likelihood_of(stage: Specification, used: int) -> Likelihood:
        return Likelihood(stage, sample.panel, draws._replace(used=used), threads)

    def warm_up(stage: Specification, start: np.ndarray) -> np.ndarray:
        few = likelihood_of(stage, min(draws.used, max(_WARM_UP_DRAWS, draws.used // 8)))
        return _with_positive_diagonal(
            stage, maximize(few.at, few.at(start), _basis(stage, covariance), ROUGH).parameters
        )

    independent = replace(model, correlated=False)
    start, covariance = _start(independent, plain.point, covariance)
    given = next((parameters for other, parameters in known if other == model), None)
    if given is None:
        start = warm_up(independent, start)
    start = model.parameters(start, independent.loadings(start)) if given is None else given
    likelihood, basis = likelihood_of(model, draws.used), _basis(model, covariance)
    if adaptive:
        enough = _ADAPTIVE_WARM_UP_DRAWS * (2 if sample.longest_panel >= LONG_PANEL else 1)
        if model.correlated and draws.used >= 2 * enough and given is None:
            few = likelihood_of(model, max(enough, draws.used // 8))
            start = approach_optimum(few, start, basis).parameters
        optimum, converged = finish_search(
            likelihood, approach_optimum(likelihood, start, basis), basis
        )
        count = len(model.random)
        is_doubtful = count > _FEW_TASTES or (likelihood.has_sharp_people and not converged)
        if is_doubtful and count <= MOST_TASTES:
            found = Estimate(optimum, converged, plain.null_value, basis, model)
            return _confirm(found, covariance, sample.panel, draws, threads)
    else:
        start = warm_up(model, start) if model.correlated and given is None else start
        optimum = _maximize_both_signs(model, likelihood, start, basis)
        converged = is_optimum(optimum, basis)
    return Estimate(optimum, converged, plain.null_value, basis, model)


def _confirm(
    found: Estimate, covariance: np.ndarray, panel: Panel, draws: Draws, threads: int
) -> Estimate:
    """Keep an optimum that the precise likelihood bears out, and otherwise search on with that.

    Noise in the Hessian can hide an optimum, or make one with errors that are far too small.
    """
    model, start = _pivoted(found.model, found.point.parameters, covariance)
    precise, basis = TransportedLikelihood(model, panel, draws, threads), _basis(model, covariance)
    precise.anchor(start)
    check = found._replace(point=precise.at(start), basis=basis, model=model)
    if found.converged and gain_left(check.point, basis) < _TOLERATED_GAIN * precise.mean_weight:
        first, second = _standard_errors(found), _standard_errors(check)
        if (np.maximum(first, second) <= _TOLERATED_RATIO * np.minimum(first, second)).all():
            return found
    point, converged = refine(precise, check.point, basis)
    return check._replace(point=point, converged=True) if converged else found


def _pivoted(
    model: Specification, parameters: np.ndarray, covariance: np.ndarray
) -> tuple[Specification, np.ndarray]:
    """Reorder the triangle of loadings so that the tastes that vary most come first.

    The loadings under a taste that hardly varies would lie on a curved and nearly flat ridge.
    """
    if not model.correlated:
        return model, parameters
    loadings = model.loadings(parameters)
    order = qr(loadings.T / _taste_units(model, covariance), mode="r", pivoting=True)[1]
    model = replace(model, pivots=tuple(order.tolist()))
    return model, model.parameters(parameters, model.triangular(loadings))


def _standard_errors(found: Estimate) -> np.ndarray:
    named = named_estimates(found.model, found.point.parameters)[1]
    return named.errors(hessian_covariance(found.point, found.basis))


def _maximize_both_signs(
    model: Specification, likelihood: Likelihood, start: np.ndarray, basis: np.ndarray
) -> Point:
    """Maximise, and try again with a positive diagonal of loadings, as published fits have."""
    optima = [maximize(likelihood.at, likelihood.at(start), basis, EXACT)]
    if not np.array_equal(
        positive := _with_positive_diagonal(model, optima[0].parameters), optima[0].parameters
    ):
        optima.append(maximize(likelihood.at, likelihood.at(positive), basis, EXACT))
    return max(optima, key=lambda point: (is_optimum(point, basis), point.value))


def _estimate_plain(
    model: Specification,
    sample: Sample,
    threads: int,
    known: Sequence[tuple[Specification, np.ndarray]],
) -> tuple[Estimate, np.ndarray]:
    """Fit the plain logit, and return the variables' covariance within situations too."""
    plain = replace(model, variables=tuple(model.searched), constants=(), random={})
    panel = sample.panel
    likelihood = Likelihood(plain, panel, no_draws(panel), threads)
    null = likelihood.at(np.zeros(len(plain.names)))
    situations = sample.situations
    covariance = -null.hessian / situations
    check_identified(covariance, plain.names, sample.magnitude, panel)
    basis = _basis(plain, covariance)
    starts = [
        likelihood.at(parameters[[other.names.index(name) for name in plain.names]])
        for other, parameters in known
        if not other.random and set(other.names) == set(plain.names)
    ]
    optimum = maximize(likelihood.at, max([null, *starts], key=lambda p: p.value), basis, EXACT)
    # Separation flattens the likelihood, so the costly test is needed only where it is flat.
    flattest = np.linalg.eigvalsh(-basis.T @ optimum.hessian @ basis)[0] / situations
    if flattest < _FLAT or not is_optimum(optimum, basis):
        check_separation(panel, plain.names)
        # There is an optimum, then, but outliers among the rejected rows have distorted the steps.
        for _ in range(_MOST_RESCALINGS):
            if np.isfinite(optimum.value) and _is_positive_definite(-optimum.hessian):
                covariance = -optimum.hessian / situations
                optimum = maximize(
                    likelihood.at, optimum, basis := _basis(plain, covariance), EXACT
                )
    return Estimate(optimum, is_optimum(optimum, basis), null.value, basis, model), covariance


def _is_positive_definite(matrix: np.ndarray) -> bool:
    spread = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    return bool(np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0] > 1e-12)


def _taste_units(model: Specification, covariance: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(covariance.diagonal()[len(model.fixed) :])


def _basis(model: Specification, covariance: np.ndarray) -> np.ndarray:
    """Return steps in the parameters that each move utility by about one, independently."""
    means = solve_triangular(cholesky(covariance), np.eye(len(covariance)))
    return block_diag(means, np.diag(_taste_units(model, covariance)[model.loading_places[0]]))


def _start(
    model: Specification, plain: Point, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return start values, and `covariance` restated for the logs of lognormal coefficients."""
    coefficients, covariance = plain.parameters.copy(), covariance.copy()
    errors = np.sqrt(np.abs(np.linalg.pinv(-plain.hessian, rcond=0, hermitian=True).diagonal()))
    for position in len(model.fixed) + np.flatnonzero(model.is_lognormal):
        if coefficients[position] < -3 * errors[position]:
            raise InputError(
                f'random: "{model.searched[position]}" has a negative coefficient, and a lognormal '
                "one is always positive. Negate the column, or make it normal."
            )
        least = 0.05 / np.sqrt(covariance[position, position])
        level = max(coefficients[position], least)
        coefficients[position] = np.log(level)
        covariance[position] *= level
        covariance[:, position] *= level
        # However small the coefficient, its log takes short steps.
        covariance[position, position] += 1
    loadings = np.diag(_START_SPREAD * _taste_units(model, covariance))
    return model.parameters(coefficients, loadings), covariance


def _with_positive_diagonal(model: Specification, parameters: np.ndarray) -> np.ndarray:
    """Flip the loadings' signs to a positive diagonal, which leaves the tastes as they are."""
    loadings = model.loadings(parameters)
    return model.parameters(parameters, loadings * np.where(loadings.diagonal() < 0, -1, 1))
