"""Climbing a likelihood by Newton's method in a trust region, and checking the summit."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from simstadium.choice.likelihood import Point

EXACT, ROUGH = 1e-6, 0.05
"""How short Newton's next step must be, in units that move utility by about one."""

_CHECKED = 1e-4
_LEAST_CURVATURE = 1e-10  # Of the greatest.


def newton_step(point: Point, basis: np.ndarray) -> np.ndarray | None:
    """In terms of `basis`. None unless the likelihood curves down in every direction."""
    curvatures, axes = np.linalg.eigh(-basis.T @ point.hessian @ basis)
    if not np.isfinite(point.value) or curvatures[0] <= _LEAST_CURVATURE * curvatures[-1]:
        return None
    return axes @ (axes.T @ (basis.T @ point.gradient) / curvatures)


def distance_left(point: Point, basis: np.ndarray) -> float:
    """The gradient would not do: it also vanishes where a coefficient runs off to infinity."""
    step = newton_step(point, basis)
    return np.inf if step is None else float(np.linalg.norm(step))


def is_summit(point: Point, basis: np.ndarray) -> bool:
    return distance_left(point, basis) < _CHECKED


def gain_left(point: Point, basis: np.ndarray) -> float:
    step = newton_step(point, basis)
    return np.inf if step is None else float(point.gradient @ basis @ step) / 2


def climb(
    evaluate: Callable[[np.ndarray], Point],
    start: Point,
    basis: np.ndarray,
    tolerance: float,
    steps: int = 150,
    patience: int = 150,
    radius: float = 2.0,
    left: Callable[[Point, np.ndarray], float] = distance_left,
) -> Point:
    """Until what is `left` is within the tolerance, or `patience` steps in a row have failed.

    The columns of `basis` are steps of about equal effect, so units do not matter.
    """
    latest, best, failures = start, start, 0
    latest_step, scale = np.zeros(len(basis)), max(abs(best.value), 1e-300)

    def at(step: np.ndarray) -> Point:
        nonlocal latest, latest_step, best, failures
        if not np.array_equal(step, latest_step):
            latest, latest_step = evaluate(start.parameters + basis @ step), step.copy()
            # Near the summit, a gain is lost in the rounding of the value.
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
