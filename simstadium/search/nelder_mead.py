"""The paper's optimiser: Nelder and Mead's simplex inside a logarithmic barrier (section 5.2)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import Bounds, minimize

from simstadium.search.feasibility import nearest_allowed, solve_linear
from simstadium.search.problem import Candidate, Problem, best_of

DEFAULT_EVALUATIONS = 5_000
MOST_SIMPLEX_PRICES = 1_000  # Its matrices are dense.

_ROUNDS = 5  # Each starts a new simplex under a lower barrier.
_FIRST_BARRIER, _BARRIER_FALL = 1e-4, 0.3  # In shares of today's value.
_FIRST_STEP = 0.1  # Of the mean price.
_SHORTFALL_PENALTY = 10.0
_MARGIN = 0.01  # In cents: a constraint that cannot have this much slack is an equality.


def nelder_mead(problem: Problem, evaluations: int, tick: Callable[[], None]) -> Candidate:
    """Search from an interior point near today's prices, evaluating only feasible points."""
    constraints, count = problem.constraints, problem.variables.count
    matrix = np.vstack([constraints.matrix.toarray(), -np.eye(count)])
    limits = np.append(constraints.limits, -constraints.least)
    today = nearest_allowed(constraints, problem.variables.today_values() * 100)
    origin, is_equality = _inside(matrix, limits, today)
    axes = null_space(matrix[is_equality]) if is_equality.any() else np.eye(count)
    matrix, limits, best = matrix[~is_equality], limits[~is_equality], problem.at(origin)
    scale, spent, place = max(best.value, 1e-9), 1, np.zeros(axes.shape[1])

    def loss(offset: np.ndarray, barrier: float, budget: int) -> float:
        nonlocal best, spent
        cents = origin + axes @ offset
        slack = limits - matrix @ cents
        if spent >= budget or (slack <= 0).any():
            return 1e100
        spent, here = spent + 1, problem.at(cents)
        best = best_of(best, here)
        penalty = (
            _SHORTFALL_PENALTY * here.shortfall / max(problem.attendance.least.max(initial=0), 1)
        )
        return penalty - here.value / scale - barrier * np.log(slack).sum()

    for number in range(_ROUNDS if len(place) else 0):
        budget = evaluations * (number + 1) // _ROUNDS

        def stop_if_spent(_: np.ndarray, budget: int = budget) -> None:
            if spent >= budget:
                raise StopIteration

        simplex = place + _FIRST_STEP * origin.mean() * np.eye(len(place) + 1, len(place), -1)
        place = minimize(
            loss,
            place,
            (_FIRST_BARRIER * _BARRIER_FALL**number, budget),
            method="Nelder-Mead",
            callback=stop_if_spent,
            options={"initial_simplex": simplex, "maxfev": 20 * evaluations, "xatol": 0.01},
        ).x
        tick()
    return best


def _inside(
    matrix: np.ndarray, limits: np.ndarray, near: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return interior prices close to `near`, and which constraints can only be equalities."""
    count, slack = len(near), np.maximum(limits - matrix @ near, 0)

    def roomiest(margins: np.ndarray, reach: float, most: float) -> np.ndarray:
        shifts = np.full(count, reach)
        return solve_linear(
            np.append(np.zeros(count), -np.ones(margins.shape[1])),
            sparse.csr_array(np.hstack([matrix, margins])),
            slack,
            Bounds(
                np.append(-shifts, np.zeros(margins.shape[1])),
                np.append(shifts, np.full(margins.shape[1], most)),
            ),
        ).x

    is_equality = roomiest(np.eye(len(slack)), np.inf, _MARGIN)[count:] < _MARGIN / 2
    shift = roomiest(1.0 * ~is_equality[:, None], 0.01 * near.mean() + 1, 0.01 * near.mean() + 1)
    return near + shift[:count], is_equality
