"""The prices that the rules allow: whether there are any, how high they go, and the nearest."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from simstadium.errors import InputError, listing
from simstadium.search.constraints import LEAST_CENTS, Rules
from simstadium.search.variables import Variables


def check_rules(rules: Rules, variables: Variables, source: str) -> None:
    """Refuse rules that no prices meet, or that let a price rise without end."""
    if not _can_meet(rules, list(dict.fromkeys(rules.names))):
        raise InputError(
            f"{source}: constraints: infeasible: no prices of a cent or more meet all of "
            f"{' and '.join(_conflict(rules))}. Relax or remove one."
        )
    # A direction in which prices can rise for ever without straining any rule.
    rising = _solve(-np.ones(variables.count), rules.matrix, 0 * rules.limits, Bounds(0, 1)).x
    if unbounded := [variables.name(int(n)) for n in np.flatnonzero(rising > 1e-6)]:
        raise InputError(
            f"{source}: constraints: nothing bounds the price of {listing(unbounded, 6)}, so "
            "revenue may be unbounded. Season prices need max_season_increase, and game prices a "
            "ceiling; with season_is_sum, either bounds both."
        )


def nearest_allowed(rules: Rules, cents: np.ndarray, whole: bool = False) -> np.ndarray:
    """The allowed prices that differ least from `cents`, in the sum of absolute differences."""
    count = len(cents)
    origin = np.rint(cents) if whole else cents  # Small steps keep the solver's tolerances small.
    same, offset = sparse.eye_array(count), cents - origin
    steps = _solve(
        np.repeat([0.0, 1.0], count),
        sparse.block_array([[rules.matrix, None], [same, -same], [-same, -same]]),
        np.concatenate([rules.limits - rules.matrix @ origin, offset, -offset]),
        Bounds(np.concatenate([LEAST_CENTS - origin, np.zeros(count)]), np.inf),
        np.repeat([whole, False], count),
    ).x[:count]
    if not whole:
        return origin + steps
    rounded = origin + np.rint(steps)
    if not rules.allow(rounded):
        raise ArithmeticError("rounding to cents broke a constraint")
    return rounded


def highest_allowed(rules: Rules, cents: np.ndarray, variable: int, free: np.ndarray) -> np.ndarray:
    """Allowed prices with one at its highest, moving only the `free` ones and keeping them high."""
    cost = -1e-3 * free
    cost[variable] = -1
    bounds = Bounds(np.where(free, LEAST_CENTS, cents), np.where(free, np.inf, cents))
    # `cents` may lie a rounding error outside the rules.
    found = _solve(cost, rules.matrix, np.maximum(rules.limits, rules.matrix @ cents), bounds)
    return found.x if found.success else cents


def _can_meet(rules: Rules, names: list[str]) -> bool:
    rows, count = np.flatnonzero(np.isin(rules.names, names)), rules.matrix.shape[1]
    bounds = Bounds(LEAST_CENTS, np.inf)
    return bool(
        _solve(np.ones(count), rules.matrix[rows], rules.limits[rows], bounds, True).success
    )


def _conflict(rules: Rules) -> list[str]:
    """Rules that cannot hold together, though they could without any one of them."""
    names = list(dict.fromkeys(rules.names))
    size = len(names)
    while size > 1:  # Drop large blocks first, since conflicts are few and rules are many.
        size = (size + 1) // 2
        for block in [names[start : start + size] for start in range(0, len(names), size)]:
            if not _can_meet(rules, rest := [name for name in names if name not in block]):
                names = rest
    return names


def _solve(
    cost: np.ndarray,
    matrix: sparse.sparray,
    limits: np.ndarray,
    bounds: Bounds,
    whole: np.ndarray | bool = False,
) -> OptimizeResult:
    constraints = LinearConstraint(matrix, ub=limits) if len(limits) else None
    return milp(cost, constraints=constraints, bounds=bounds, integrality=whole)
