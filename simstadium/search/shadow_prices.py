"""The constraints that bind, and the shadow price of each."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, lsq_linear

from simstadium.numerics.threads import heartbeat
from simstadium.search.feasibility import nearest_allowed, solve_linear
from simstadium.search.problem import best_of
from simstadium.search.quadratic import SOLVED, SparseSolver
from simstadium.search.solver import Solution
from simstadium.search.sqp import FINE, local_search

COLUMNS = ["constraint", "relaxed_by", "shadow_price"]

_CENTS, _PEOPLE = 100, 10
_NOBODY = 0.01  # People. A search measures attendance in shares of a minimum, so none may be 0.
_OFF_THE_RIDGE = 0.98  # Times the best prices.
_AT_LIMIT = 0.02  # Of the leeway.
_FRICTION = 1e-5  # Of the steepest slope: the cost of moving a price, so that none moves idly.
_LEAST_PRICE = "the least price that is allowed"


def shadow_prices(solution: Solution) -> pd.DataFrame:
    """Return the objective's first-order gain from relaxing each binding constraint.

    A linear program finds it, because constraints overlap and their multipliers are then not
    unique.
    """
    problem, local_optimum, final = solution
    constraints, cents, count = problem.constraints, local_optimum.cents, len(local_optimum.cents)
    floors = len(problem.attendance.names)
    names = np.array(
        [*constraints.names, *[_LEAST_PRICE] * count, *problem.attendance.names], object
    )
    people = sparse.csr_array(problem.surplus_gradients(cents))
    matrix = sparse.vstack([constraints.matrix, -sparse.eye_array(count), -people], format="csr")
    slack = np.concatenate(
        [
            constraints.limits - constraints.matrix @ cents,
            cents - constraints.least,
            problem.surplus(cents),
        ]
    )
    leeway = np.array(
        [_CENTS * constraint.prices for constraint in constraints.rows]
        + [_CENTS] * count
        + [_PEOPLE] * floors
    )
    near = _AT_LIMIT * leeway + np.append(
        np.zeros(len(slack) - floors), 1e-4 * problem.attendance.least
    )
    binds, rows = slack <= near, []
    if binds.any():
        # The gradient's part along the constraints is noise, which would move prices freely.
        multipliers = np.zeros(len(slack))
        multipliers[binds] = _multipliers(matrix[binds], problem.gradient(cents))
        pull = multipliers @ matrix
    for name in (name for name in dict.fromkeys(names[binds]) if name != _LEAST_PRICE):
        heartbeat()
        if name in problem.attendance.names:
            rows.append((name, f"{_PEOPLE} people", _with_fewer_people(solution, name)))
            continue
        eased = leeway * (names == name)
        # Any multipliers put a bound on the gain, which saves most of the linear programs.
        is_idle = multipliers @ eased <= _FRICTION * np.abs(pull).max()
        gain = (
            0.0 if is_idle else _best_gain(pull, matrix, np.where(binds, 0, slack) + eased, binds)
        )
        rows.append((name, "1.00", gain))
    if (step := constraints.step.max()) > 1:
        rows.append(
            (f"grid ({step / 100:,.2f})", "to cents", max(local_optimum.value - final.value, 0.0))
        )
    return pd.DataFrame(sorted(rows, key=lambda row: -row[2]), columns=COLUMNS)


def _multipliers(rows: sparse.csr_array, gradient: np.ndarray) -> np.ndarray:
    """Return the weights, none negative, with which the rows add up to nearest the gradient."""
    unit, solver = np.abs(gradient).max() or 1.0, SparseSolver()
    solver.setup(
        sparse.identity(len(gradient), format="csc"),
        -gradient / unit,
        G=sparse.csc_matrix(rows),
        h_u=np.zeros(rows.shape[0]),
    )
    if solver.solve() != SOLVED:  # It is a problem of least squares, which is slower this way.
        return lsq_linear(rows.T, gradient / unit, (0, np.inf)).x * unit
    return np.maximum(solver.result.z_u, 0) * unit


def _best_gain(
    pull: np.ndarray, matrix: sparse.csr_array, limits: np.ndarray, binds: np.ndarray
) -> float:
    """Maximise `pull @ move` with `matrix @ move <= limits`, adding slack rows only as needed."""
    cost, is_used = np.append(-pull, pull) + _FRICTION * np.abs(pull).max() + 1e-12, binds.copy()
    while True:
        rows = matrix[is_used]
        both_ways = sparse.hstack([rows, -rows])
        if (found := solve_linear(cost, both_ways, limits[is_used], Bounds(0, np.inf)).x) is None:
            return 0.0
        move = np.subtract(*np.split(found, 2))
        if not (is_broken := (matrix @ move > limits + 1e-6) & ~is_used).any():
            return max(float(pull @ move), 0.0)
        is_used |= is_broken


def _with_fewer_people(solution: Solution, constraint: str) -> float:
    """Search again with a lower minimum, since attendance bends too sharply for first order."""
    problem, local_optimum, _ = solution
    attendance, is_eased = problem.attendance, np.array(problem.attendance.names) == constraint
    least = np.where(is_eased, np.maximum(attendance.least - _PEOPLE, _NOBODY), attendance.least)
    relaxed = replace(problem, attendance=attendance._replace(least=least))
    found = local_search(relaxed, local_optimum.cents, FINE)
    if relaxed.surplus(found.cents)[is_eased].max() > _PEOPLE / 2:
        # A search that starts on a ridge sees the slopes of one side only, and may not move.
        aside = nearest_allowed(problem.constraints, _OFF_THE_RIDGE * local_optimum.cents)
        found = best_of(found, local_search(relaxed, aside, FINE))
    return max(found.value - local_optimum.value, 0.0)
