"""Climbing a likelihood by Newton's method in a trust region, and checking the summit."""

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from simstadium.choice.likelihood import Likelihood, Point

EXACT, ROUGH = 1e-6, 0.05
"""How short Newton's next step must be, in units that move utility by about one."""

_LEAST_CURVATURE = 1e-10  # Of the greatest.


def distance_left(point: Point, basis: np.ndarray) -> float:
    """The length of Newton's step. Infinite unless the likelihood curves down every way.

    The gradient would not do: it also vanishes where a coefficient runs off to infinity.
    """
    curvatures, axes = np.linalg.eigh(-basis.T @ point.hessian @ basis)
    if not np.isfinite(point.value) or curvatures[0] <= _LEAST_CURVATURE * curvatures[-1]:
        return np.inf
    return float(np.linalg.norm(axes.T @ (basis.T @ point.gradient) / curvatures))


def climb(
    likelihood: Likelihood, start: Point, basis: np.ndarray, tolerance: float, steps: int = 150
) -> Point:
    """The columns of `basis` are steps of about equal effect, so units do not matter."""
    latest = best = start
    latest_step, scale = np.zeros(len(basis)), max(abs(best.value), 1e-300)

    def at(step: np.ndarray) -> Point:
        nonlocal latest, latest_step, best
        if not np.array_equal(step, latest_step):
            latest, latest_step = likelihood.at(start.parameters + basis @ step), step.copy()
            # Near the summit, a gain is lost in the rounding of the value.
            if latest.value >= best.value - 1e-13 * abs(best.value):
                best = latest
        return latest

    def stop_if_done(intermediate_result: OptimizeResult) -> None:
        flat = np.linalg.norm(basis.T @ best.gradient) < 1e-13 * scale
        if flat or distance_left(best, basis) < tolerance:
            raise StopIteration

    if np.isfinite(scale) and distance_left(best, basis) >= tolerance:
        minimize(
            lambda step: -at(step).value / scale,
            latest_step,
            jac=lambda step: -basis.T @ at(step).gradient / scale,
            hess=lambda step: -basis.T @ at(step).hessian @ basis / scale,
            method="trust-exact",
            callback=stop_if_done,
            options={"maxiter": steps, "gtol": 1e-14, "initial_trust_radius": 2.0},
        )
    return best
