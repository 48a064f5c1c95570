"""The constraints that bind, and the shadow price of each."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, nnls

from simstadium.search.feasibility import solve_linear
from simstadium.search.solver import Solution
from simstadium.search.sqp import FINE, local_search

COLUMNS = ["constraint", "relaxed_by", "shadow_price"]

_CENTS, _PEOPLE = 100, 10
_AT_LIMIT = 0.02  # Of the leeway.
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
    matrix = np.vstack(
        [constraints.matrix.toarray(), -np.eye(count), -problem.surplus_gradients(cents)]
    )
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
        pull = (
            nnls(matrix[binds].T, problem.gradient(cents), maxiter=50 * len(slack))[0]
            @ matrix[binds]
        )
        friction = 1e-5 * np.abs(pull).max() + 1e-12
        both_ways = sparse.csr_array(np.hstack([matrix, -matrix]))
    for name in (name for name in dict.fromkeys(names[binds]) if name != _LEAST_PRICE):
        if name in problem.attendance.names:
            rows.append((name, f"{_PEOPLE} people", _with_fewer_people(solution, name)))
            continue
        limits = np.where(binds, 0, slack) + leeway * (names == name)
        move = solve_linear(
            np.append(-pull, pull) + friction, both_ways, limits, Bounds(0, np.inf)
        ).x
        shadow_price = (
            0.0 if move is None else max(float(pull @ (move[:count] - move[count:])), 0.0)
        )
        rows.append((name, "1.00", shadow_price))
    if (step := constraints.step.max()) > 1:
        rows.append(
            (f"grid ({step / 100:,.2f})", "to cents", max(local_optimum.value - final.value, 0.0))
        )
    return pd.DataFrame(sorted(rows, key=lambda row: -row[2]), columns=COLUMNS)


def _with_fewer_people(solution: Solution, constraint: str) -> float:
    """Search again with a lower minimum, since attendance bends too sharply for first order."""
    problem, local_optimum, _ = solution
    attendance = problem.attendance
    least = attendance.least - _PEOPLE * (np.array(attendance.names) == constraint)
    relaxed = replace(problem, attendance=attendance._replace(least=least))
    return max(local_search(relaxed, local_optimum.cents, FINE).value - local_optimum.value, 0.0)
