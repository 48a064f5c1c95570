"""A policy as a problem in cents, and the reasons for which one has no solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstadium.errors import InputError, listing
from simstadium.search.constraints import (
    Attendance,
    PriceConstraints,
    attendance_of,
    constraints_of,
    discounts_of,
)
from simstadium.search.feasibility import (
    Quota,
    can_meet,
    nearest_allowed,
    quotas_of,
    unbounded,
    with_quotas,
)
from simstadium.search.objectives import Objective
from simstadium.search.policy import Policy
from simstadium.search.variables import MOST_VARIABLES, Grouping, Variables, variables_of


class Candidate(NamedTuple):
    """Prices in cents, with their objective value and any shortfall of attendance."""

    value: float
    cents: np.ndarray
    shortfall: float = 0.0  # of attendance

    @property
    def merit(self) -> tuple[float, float]:
        return -self.shortfall, self.value


def best_of(*candidates: Candidate) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.merit)


@dataclass(frozen=True, eq=False)
class Problem:
    """A policy's variables, constraints and objective, for one grouping of the games."""

    variables: Variables
    constraints: PriceConstraints
    quotas: list[Quota]
    attendance: Attendance
    objective: Objective
    kept_of_sum: np.ndarray | None  # [plan, column], where plans cost their games less a discount

    @property
    def ties_season(self) -> bool:
        return self.kept_of_sum is not None

    def prices(self, cents: np.ndarray) -> np.ndarray:
        return self.variables.prices(cents) / 100

    def at(self, cents: np.ndarray) -> Candidate:
        value = self.objective.value(self.prices(cents))
        return Candidate(value, cents, float(np.maximum(-self.surplus(cents), 0).sum()))

    def gradient(self, cents: np.ndarray) -> np.ndarray:
        return self.variables.gradient(self.objective.gradient(self.prices(cents))) / 100

    def surplus(self, cents: np.ndarray) -> np.ndarray:
        """Return the attendance above each attendance constraint's minimum."""
        if not self.attendance.names:
            return np.empty(0)
        return self.attendance.surplus(self.objective.flow(self.prices(cents)))

    def attendance_gradients(self, prices: np.ndarray) -> np.ndarray:
        """Return the gradients by attendance constraint, product and seat category."""
        if not self.attendance.names:
            return np.empty((0, *prices.shape))
        return self.attendance.gradients(self.objective.flow(prices))

    def surplus_gradients(self, cents: np.ndarray) -> np.ndarray:
        gradients = map(self.variables.gradient, self.attendance_gradients(self.prices(cents)))
        return np.reshape(list(gradients), (-1, len(cents))) / 100


def problem_of(objective: Objective, policy: Policy, grouping: Grouping, source: str) -> Problem:
    return problem_on(variables_of(objective.market, policy, grouping), objective, policy, source)


def problem_on(variables: Variables, objective: Objective, policy: Policy, source: str) -> Problem:
    market = objective.market
    if variables.count > MOST_VARIABLES:
        raise InputError(
            f"{source}: game_categories: {variables.count:,} prices to search for is past the "
            f"limit of {MOST_VARIABLES:,}. Use fewer game categories or fewer price points."
        )
    return Problem(
        variables,
        constraints_of(market, variables, policy, source),
        quotas_of(market, variables, policy, source),
        attendance_of(market, policy, source),
        objective,
        1 - discounts_of(variables, policy.constraints)
        if policy.constraints.season_discount
        else None,
    )


def check_bounded(problem: Problem, policy: Policy, source: str) -> None:
    if names := [problem.variables.name(int(n)) for n in unbounded(problem.constraints)]:
        where = " in a grouping that best_categories allows" if policy.best_categories else ""
        raise InputError(
            f"{source}: constraints: nothing bounds the price of {listing(names, 6)}{where}, so "
            "revenue may be unbounded. Season prices need max_season_increase, and game prices a "
            "ceiling; with season_is_sum, either bounds both. So does max_change."
        )


def infeasible(problem: Problem, policy: Policy, source: str) -> InputError:
    """Build the error for a problem without feasible prices, naming the conflicting constraints."""
    start, step = f"{source}: constraints: infeasible: ", problem.constraints.step.max() / 100
    if policy.best_categories:
        start += (
            f"no grouping tried for best_categories = {policy.best_categories} has prices. For "
            f"{listing(list(problem.variables.groups))}, "
        )
    names = list(
        dict.fromkeys([*problem.constraints.names, *(quota.name for quota in problem.quotas)])
    )
    if _can_hold(problem, names):  # The ways to meet quotas are not all tried.
        return InputError(f"{start}no prices were found that meet affordable. Relax or remove it.")
    clash = _conflict(names, lambda kept: _can_hold(problem, kept))
    scale = "of a cent or more" if step == 0.01 else f"on a grid of {step:,.2f}"
    which, one = ("all of ", "one") if len(clash) > 1 else ("", "it")
    fix = f"Relax or remove {one}."
    if _holds_with_todays_discount(problem, policy, clash, source):
        fix = (
            "The policy changes today's discount on season tickets. To keep it, set "
            f'season_discount = "today". Otherwise relax or remove {one}.'
        )
    return InputError(f"{start}no prices {scale} meet {which}{' and '.join(clash)}. {fix}")


def _can_hold(problem: Problem, names: list[str]) -> bool:
    """Say whether any prices meet the constraints and quotas with these names."""
    constraints = problem.constraints.only(names)
    if not can_meet(constraints):
        return False
    if not (quotas := [quota for quota in problem.quotas if quota.name in names]):
        return True
    near = nearest_allowed(constraints, problem.variables.today_values() * 100)
    return any(with_quotas(quotas, constraints, near))


def _conflict(names: list[str], can_hold: Callable[[list[str]], bool]) -> list[str]:
    """Find constraints that cannot hold together, but could without any one of them."""
    size = len(names)
    while size > 1:  # Drop large blocks first, since few constraints take part in a conflict.
        size = (size + 1) // 2
        for block in [names[start : start + size] for start in range(0, len(names), size)]:
            if not can_hold(rest := [name for name in names if name not in block]):
                names = rest
    return names


def _holds_with_todays_discount(
    problem: Problem, policy: Policy, clash: list[str], source: str
) -> bool:
    variables, given = problem.variables, policy.constraints
    is_changed = given.season_discount != "today" and (
        given.season_discount or variables.off_sum.any()
    )
    if not (given.season_is_sum and is_changed):
        return False
    stated = given.model_copy(update={"season_discount": "today"})
    kept = problem_of(
        problem.objective,
        policy.model_copy(update={"constraints": stated}),
        Grouping(variables.groups, variables.rank),
        source,
    )
    ties = [name for name in kept.constraints.names if name.startswith("season_discount")]
    return _can_hold(kept, [*clash, *ties])
