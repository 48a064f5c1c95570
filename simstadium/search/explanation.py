"""Why these prices: the constraints that bind, and what a little leeway in each would earn."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, nnls

from simstadium.search.feasibility import solve_linear
from simstadium.search.gradient import FINE, climb
from simstadium.search.solver import Solution

COLUMNS = ["constraint", "relaxed_by", "earns"]

_CENTS, _HEADS = 100, 10
_AT_LIMIT = 0.02  # Of the leeway.
_LEAST_PRICE = "the least price that is allowed"


def binding_constraints(solution: Solution) -> pd.DataFrame:
    """The objective's rise, to first order, once one is relaxed and prices make the best of that.

    A linear program finds it, since rules overlap and their multipliers are then not unique.
    """
    problem, summit, final = solution
    rules, cents, count = problem.rules, summit.cents, len(summit.cents)
    heads = len(problem.attendance.names)
    names = np.array([*rules.names, *[_LEAST_PRICE] * count, *problem.attendance.names], object)
    matrix = np.vstack([rules.matrix.toarray(), -np.eye(count), -problem.surplus_gradients(cents)])
    slack = np.concatenate(
        [rules.limits - rules.matrix @ cents, cents - rules.least, problem.surplus(cents)]
    )
    leeway = np.array(
        [_CENTS * rule.prices for rule in rules.rules] + [_CENTS] * count + [_HEADS] * heads
    )
    near = _AT_LIMIT * leeway + np.append(
        np.zeros(len(slack) - heads), 1e-4 * problem.attendance.least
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
            rows.append((name, f"{_HEADS} people", _with_fewer_people(solution, name)))
            continue
        limits = np.where(binds, 0, slack) + leeway * (names == name)
        move = solve_linear(
            np.append(-pull, pull) + friction, both_ways, limits, Bounds(0, np.inf)
        ).x
        earns = 0.0 if move is None else max(float(pull @ (move[:count] - move[count:])), 0.0)
        rows.append((name, "1.00", earns))
    if (step := rules.step.max()) > 1:
        rows.append((f"grid ({step / 100:,.2f})", "to cents", max(summit.value - final.value, 0.0)))
    return pd.DataFrame(sorted(rows, key=lambda row: -row[2]), columns=COLUMNS)


def _with_fewer_people(solution: Solution, rule: str) -> float:
    """By a new climb: attendance bends sharply at thresholds, where first order is far off."""
    problem, summit, _ = solution
    attendance = problem.attendance
    least = attendance.least - _HEADS * (np.array(attendance.names) == rule)
    relaxed = replace(problem, attendance=attendance._replace(least=least))
    return max(climb(relaxed, summit.cents, FINE).value - summit.value, 0.0)
