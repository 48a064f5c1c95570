"""Cautious prices: no loss in the bad cases, and no change that earns next to nothing."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import product

import numpy as np

from simstadium.numerics.threads import heartbeat
from simstadium.search.constraints import PriceConstraint, PriceConstraints
from simstadium.search.feasibility import can_meet, grid_neighbour, nearest_allowed, on_grid
from simstadium.search.objectives import MeanOverDoubts
from simstadium.search.problem import Candidate, Problem, best_of
from simstadium.search.sampling import REACH
from simstadium.search.sqp import local_search
from simstadium.search.variables import MANY_PRICES, Variables

_TOLERANCE = 3e-5  # Of revenue. The draws themselves are no more exact than that.
_CAUTIONS = (0.3, 0.6, 1.0)
_RETREATS_TO_SAFE, _RETREATS_TO_SAFEST = (0.2, 0.5, 1), (0.05, 0.15, 0.3, 0.6, 1)  # Of the way.
_HALVINGS = 5
_MOST_SAMPLES = 5
_SETTLED = 2e-4  # Of revenue. No further sample is tried after one that gains less.
_BATCHES_OF_MANY = 30
_MOST_REPAIRS = 30
_LEAST_STAKE = 0.1  # Of the mean price's takings, for a price at which hardly anyone buys.


def without_loss(
    problem: Problem, starts: list[np.ndarray], least_gain: float, tick: Callable[[], None]
) -> tuple[Candidate, Candidate] | None:
    """Find the best prices whose CVaR is not a loss, before and after rounding, or return None.

    If the best mean gain is too risky, the CVaR gets more and more weight until it is safe. The
    answer then lies between the last two local optima.
    """
    objective = problem.objective
    assert isinstance(objective, MeanOverDoubts)

    def is_safe(cents: np.ndarray) -> bool:
        return objective.cvar(problem.prices(cents)) >= 0

    def searched(cents: np.ndarray, caution: float) -> np.ndarray:
        objective.caution = caution
        if objective.is_sampled:
            found = _search_by_samples(problem, cents, coupled=caution > 0)
        else:
            found = local_search(problem, cents, _TOLERANCE, coupled=caution > 0).cents
        objective.caution = 0.0
        tick()
        return found

    best = safe = searched(best_of(*map(problem.at, starts)).cents, 0)
    for caution in _CAUTIONS:
        if is_safe(safe):
            break
        best, safe = safe, searched(safe, caution)
    if not is_safe(safe) and not is_safe(safe := searched(starts[-1], 1)):
        return None
    risky, best = best, safe
    is_close = np.allclose(risky, safe, rtol=REACH)
    with objective.near(problem.prices(safe)) if is_close else nullcontext():
        for _ in range(_HALVINGS if risky is not safe else 0):
            middle = (risky + best) / 2
            risky, best = (risky, middle) if is_safe(middle) else (middle, best)
    local_optimum = problem.at(best)

    def aims() -> Iterator[np.ndarray]:
        """Yield ever safer prices, since rounding can take prices back over the line."""
        yield best
        if best is not safe:
            yield from (best + share * (safe - best) for share in _RETREATS_TO_SAFE)
        safest = searched(safe, 1)
        yield from (safe + share * (safest - safe) for share in _RETREATS_TO_SAFEST)

    for aim in aims():
        with objective.near(problem.prices(aim)):
            cents = settled(problem, problem.at(aim), least_gain, is_safe).cents
        if is_safe(cents):
            return local_optimum, problem.at(cents)
    return None


def _search_by_samples(problem: Problem, cents: np.ndarray, coupled: bool) -> np.ndarray:
    """Search on a sample of the draws, and again from each answer while all the draws gain."""
    here = problem.at(cents)
    for _ in range(_MOST_SAMPLES):
        with problem.objective.near(problem.prices(here.cents)):
            found = local_search(problem, here.cents, _TOLERANCE, coupled)
        if found.merit <= (-here.shortfall, here.value * (1 + _TOLERANCE)):
            break
        there = problem.at(found.cents)
        if there.merit <= here.merit:  # The sample bends less than the rest.
            there = problem.at((here.cents + found.cents) / 2)
        if there.merit <= here.merit:
            break
        here, before = there, here
        if here.merit <= (-before.shortfall, before.value * (1 + _SETTLED)):
            break
    return here.cents


def settled(
    problem: Problem,
    local_optimum: Candidate,
    least_gain: float,
    is_safe: Callable[[np.ndarray], bool] = lambda _: True,
) -> Candidate:
    """Round to the grid, and undo each change that adds too little, smallest first.

    A price returns to today's unless moving it adds `least_gain` of what it brings in today. Many
    prices are judged in batches.
    """
    variables, constraints, objective = problem.variables, problem.constraints, problem.objective
    today, prices = (100 * variables.today_values()).round(), objective.market.prices
    stakes = variables.gradient(objective.full_price_tickets(prices)) * today / 100
    games = variables.first_plan
    if problem.ties_season:  # A game's price then brings in its part of each plan's too.
        for plan in variables.plans:
            stakes[:games] += _parts_of(variables, plan, today) * np.resize(
                stakes[variables.index[plan]], games
            )
    stakes = np.maximum(stakes, _LEAST_STAKE * stakes.mean())
    is_one_price = variables.values(np.abs(problem.prices(today) - prices)) < 0.01
    order = np.argsort(np.abs(np.log((local_optimum.cents + 1) / (today + 1))), kind="stable")
    order = order[is_one_price[order] & ((order < games) | (not problem.ties_season))]
    size = 1 if len(today) <= MANY_PRICES else -(-len(today) // _BATCHES_OF_MANY)
    for batch in (order[first : first + size] for first in range(0, len(order), size)):
        heartbeat()
        if not least_gain or (held := _holding(problem, constraints, batch, today)) is None:
            continue
        aim = local_optimum.cents.copy()
        aim[batch] = today[batch]
        trial = problem.at(nearest_allowed(held, _with_plans(problem, aim)))
        is_slight = local_optimum.value - trial.value <= least_gain * stakes[batch].sum()
        if is_slight and trial.shortfall <= local_optimum.shortfall and is_safe(trial.cents):
            local_optimum, constraints = trial, held
    aim = np.rint(local_optimum.cents / constraints.step) * constraints.step
    cents = on_grid(constraints, _with_plans(problem, aim))
    return problem.at(_with_attendance(problem, constraints, cents))


def _with_attendance(
    problem: Problem, constraints: PriceConstraints, cents: np.ndarray
) -> np.ndarray:
    """Win back any attendance that rounding has lost, by lowering one price a step at a time."""

    def miss(cents: np.ndarray) -> tuple[float, float]:
        """Rank by the shortfall, and among prices without one by how little they overshoot."""
        surplus = problem.surplus(cents)
        return float(np.maximum(-surplus, 0).sum()), float(surplus.sum())

    for _ in range(_MOST_REPAIRS):
        if not (shortfall := miss(cents)[0]):
            break
        lower = (grid_neighbour(constraints, cents, each, -1) for each in range(len(cents)))
        best = min((each for each in lower if each is not None), key=miss, default=cents)
        if miss(best)[0] >= shortfall:
            break
        cents = best
    return cents


def _holding(
    problem: Problem, constraints: PriceConstraints, batch: np.ndarray, today: np.ndarray
) -> PriceConstraints | None:
    """Constrain prices to today's, and a tied plan's price too once all its games are held."""
    own, variables = batch.tolist(), problem.variables
    fixed = {*own, *(next(iter(row.terms)) for row in constraints.rows if not row.name)}
    columns = np.unique(batch % len(variables.columns)).tolist() if problem.ties_season else []
    plans = [
        int(variables.index[plan, column])
        for plan, column in product(variables.plans, columns)
        if fixed.issuperset(variables.games_of(plan, column).tolist())
    ]
    # Under another discount than today's, the plan's price has to move.
    for held in [own + plans, own] if plans else [own]:
        step = np.where(np.isin(np.arange(len(today)), held), 1, constraints.step)
        more = [
            PriceConstraint("", {each: way}, way * today[each]) for each in held for way in (1, -1)
        ]
        found = PriceConstraints.of(constraints.rows + more, constraints.least, step)
        if can_meet(found, near=today):
            return found
    return None


def _parts_of(variables: Variables, plan: int, today: np.ndarray) -> np.ndarray:
    """Return each single-game variable's share of the sum of a plan's games, at today's prices."""
    counts = np.array([variables.covers[plan, games].sum() for games in variables.groups.values()])
    amounts = counts[:, None] * today[: variables.first_plan].reshape(len(counts), -1)
    return (amounts / np.maximum(amounts.sum(axis=0), 1e-9)).ravel()


def _with_plans(problem: Problem, cents: np.ndarray) -> np.ndarray:
    """Move the plans' prices that are tied to their games in step with those games."""
    if not problem.ties_season:
        return cents
    variables, cents = problem.variables, cents.copy()
    games, plans = np.split(variables.index, [variables.game_count])
    cents[plans] = variables.plan_sums(cents[games]) * problem.kept_of_sum
    return cents
