"""Why a policy has no best prices: constraints that clash, or prices that nothing bounds."""

from collections.abc import Callable

from simstadium.errors import InputError, listing
from simstadium.search.affordable import with_quotas
from simstadium.search.feasibility import can_meet, nearest_allowed, unbounded
from simstadium.search.groupings import Grouping
from simstadium.search.policy import Policy
from simstadium.search.problem import Problem, problem_of


def check_bounded(problem: Problem, policy: Policy, source: str) -> None:
    if names := [problem.variables.name(int(n)) for n in unbounded(problem.rules)]:
        where = " in a grouping that best_categories allows" if policy.best_categories else ""
        raise InputError(
            f"{source}: constraints: nothing bounds the price of {listing(names, 6)}{where}, so "
            "revenue may be unbounded. Season prices need max_season_increase, and game prices a "
            "ceiling; with season_is_sum, either bounds both. So does max_change."
        )


def infeasible(problem: Problem, policy: Policy, source: str) -> InputError:
    """The refusal of a problem for which no prices were found."""
    start, step = f"{source}: constraints: infeasible: ", problem.rules.step.max() / 100
    if policy.best_categories:
        start += (
            f"no grouping tried for best_categories = {policy.best_categories} has prices. For "
            f"{listing(list(problem.variables.groups))}, "
        )
    names = list(dict.fromkeys([*problem.rules.names, *(quota.name for quota in problem.quotas)]))
    if _can_hold(problem, names):  # The ways to meet quotas are not all tried.
        return InputError(f"{start}no prices were found that meet affordable. Relax or remove it.")
    clash = _conflict(names, lambda kept: _can_hold(problem, kept))
    scale = "of a cent or more" if step == 0.01 else f"on a grid of {step:,.2f}"
    which, one = ("all of ", "one") if len(clash) > 1 else ("", "it")
    mend = f"Relax or remove {one}."
    if _holds_with_todays_discount(problem, policy, clash, source):
        mend = (
            "The policy changes today's discount on season tickets. To keep it, set "
            f'season_discount = "today". Otherwise relax or remove {one}.'
        )
    return InputError(f"{start}no prices {scale} meet {which}{' and '.join(clash)}. {mend}")


def _can_hold(problem: Problem, names: list[str]) -> bool:
    """Whether some prices meet the rules and quotas of these names."""
    rules = problem.rules.only(names)
    if not can_meet(rules):
        return False
    if not (quotas := [quota for quota in problem.quotas if quota.name in names]):
        return True
    near = nearest_allowed(rules, problem.variables.today_values() * 100)
    return any(with_quotas(quotas, rules, near))


def _conflict(names: list[str], can_hold: Callable[[list[str]], bool]) -> list[str]:
    """Constraints that cannot hold together, though they could without any one of them."""
    size = len(names)
    while size > 1:  # Drop large blocks first, since conflicts are few and rules are many.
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
    constraints = given.model_copy(update={"season_discount": "today"})
    kept = problem_of(
        problem.objective,
        policy.model_copy(update={"constraints": constraints}),
        Grouping(variables.groups, variables.standing),
        source,
    )
    ties = [name for name in kept.rules.names if name.startswith("season_discount")]
    return _can_hold(kept, [*clash, *ties])
