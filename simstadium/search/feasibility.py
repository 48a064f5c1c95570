"""The prices that the rules allow: whether there are any, how high they go, and the nearest."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from simstadium.errors import InputError, listing
from simstadium.search.constraints import Rules
from simstadium.search.variables import Variables

# The integer solver only takes steps of up to so many cents. Near 2**31 it can hang.
_LONGEST_STEP = 1e4


def check_rules(rules: Rules, variables: Variables, source: str) -> None:
    """Refuse rules that no prices meet, or that let a price rise without end."""
    if not _can_meet(rules):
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


def nearest_allowed(rules: Rules, cents: np.ndarray) -> np.ndarray:
    """The allowed prices that differ least from `cents`, in the sum of absolute differences."""
    found = _nearest(rules, cents, whole=False)
    return cents if found is None else found


def whole_cents(rules: Rules, cents: np.ndarray) -> np.ndarray:
    rounded = _nearest(rules, nearest_allowed(rules, cents), whole=True)
    if rounded is None or not rules.allow(rounded):
        raise ArithmeticError("rounding to cents broke a constraint")
    return rounded


def dearest_allowed(rules: Rules, today: np.ndarray) -> np.ndarray:
    """The allowed prices that are highest, in the sum of their ratios to today's."""
    found = _solve(-today.min() / today, rules.matrix, rules.limits, Bounds(rules.least, np.inf))
    return found.x


def highest_allowed(rules: Rules, cents: np.ndarray, variable: int, free: np.ndarray) -> np.ndarray:
    """Allowed prices with one at its highest, moving only the `free` ones and keeping them high."""
    cost = -1e-3 * free
    cost[variable] = -1
    bounds = Bounds(np.where(free, rules.least, cents), np.where(free, np.inf, cents))
    # `cents` may lie a rounding error outside the rules.
    found = _solve(cost, rules.matrix, np.maximum(rules.limits, rules.matrix @ cents), bounds)
    return found.x if found.success else cents


def _nearest(rules: Rules, cents: np.ndarray, whole: bool) -> np.ndarray | None:
    count, origin, reach = len(cents), np.rint(cents), _LONGEST_STEP if whole else np.inf
    same, offset = sparse.eye_array(count), cents - origin
    slack = np.minimum(rules.limits - rules.matrix @ origin, 1e4 * reach)
    lowest = np.concatenate([np.maximum(rules.least - origin, -reach), np.zeros(count)])
    found = _solve(
        np.repeat([0.0, 1.0], count),
        sparse.block_array([[rules.matrix, None], [same, -same], [-same, -same]]),
        np.concatenate([slack, offset, -offset]),
        Bounds(lowest, 2 * reach),
        np.repeat([whole, False], count),
    )
    if not found.success:
        return None
    return origin + (np.rint(found.x[:count]) if whole else found.x[:count])


def _can_meet(rules: Rules) -> bool:
    cheapest = _nearest(rules, rules.least, whole=False)
    return cheapest is not None and _nearest(rules, cheapest, whole=True) is not None


def _conflict(rules: Rules) -> list[str]:
    """Rules that cannot hold together, though they could without any one of them."""
    names = list(dict.fromkeys(rules.names))
    size = len(names)
    while size > 1:  # Drop large blocks first, since conflicts are few and rules are many.
        size = (size + 1) // 2
        for block in [names[start : start + size] for start in range(0, len(names), size)]:
            if not _can_meet(rules.only(rest := [name for name in names if name not in block])):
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
