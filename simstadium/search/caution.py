"""Cautious prices: no loss in the bad cases, and no change that earns next to nothing."""

from collections.abc import Callable

import numpy as np

from simstadium.numerics.threads import heartbeat
from simstadium.search.constraints import PriceConstraint, PriceConstraints
from simstadium.search.feasibility import can_meet, grid_neighbour, nearest_allowed, on_grid
from simstadium.search.objectives import MeanOverDoubts
from simstadium.search.problem import Candidate, Problem, best_of
from simstadium.search.sqp import local_search
from simstadium.search.variables import MANY_PRICES

_TOLERANCE = 3e-5  # Of revenue. The draws themselves are no more exact than that.
_CAUTIONS = (0.3, 0.6, 1.0)
_RETREATS = (0, 0.05, 0.15, 0.3, 0.6, 1)  # The part of the way to the safest prices.
_HALVINGS = 5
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
    for _ in range(_HALVINGS if risky is not safe else 0):
        middle = (risky + best) / 2
        risky, best = (risky, middle) if is_safe(middle) else (middle, best)
    local_optimum, safest = problem.at(best), None
    for retreat in _RETREATS:  # Rounding can take prices back over the line.
        if retreat and safest is None:
            safest = searched(safe, 1)
        aim = best if safest is None else best + retreat * (safest - best)
        final = settled(problem, problem.at(aim), least_gain, is_safe)
        if is_safe(final.cents):
            return local_optimum, final
    return None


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
    stakes = variables.gradient(objective.flow(prices).tickets) * today / 100
    games = len(variables.groups) * len(variables.columns)
    if problem.ties_season:  # A game's price then brings in its part of the season ticket's too.
        stakes[:games] += _season_parts(problem, today) * np.resize(stakes[games:], games)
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
        trial = problem.at(nearest_allowed(held, _with_season(problem, aim)))
        is_slight = local_optimum.value - trial.value <= least_gain * stakes[batch].sum()
        if is_slight and trial.shortfall <= local_optimum.shortfall and is_safe(trial.cents):
            local_optimum, constraints = trial, held
    aim = np.rint(local_optimum.cents / constraints.step) * constraints.step
    cents = on_grid(constraints, _with_season(problem, aim))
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
    """Constrain prices to today's, and a season price too once all its games are held."""
    own, index = batch.tolist(), problem.variables.index
    fixed = {*own, *(next(iter(row.terms)) for row in constraints.rows if not row.name)}
    columns = np.unique(batch % index.shape[1]).tolist() if problem.ties_season else []
    seasons = [int(index[-1, n]) for n in columns if fixed.issuperset(index[:-1, n].tolist())]
    # Under another discount than today's, the season price has to move.
    for held in [own + seasons, own] if seasons else [own]:
        step = np.where(np.isin(np.arange(len(today)), held), 1, constraints.step)
        more = [
            PriceConstraint("", {each: way}, way * today[each]) for each in held for way in (1, -1)
        ]
        found = PriceConstraints.of(constraints.rows + more, constraints.least, step)
        if can_meet(found, near=today):
            return found
    return None


def _season_parts(problem: Problem, today: np.ndarray) -> np.ndarray:
    """Return each single-game variable's share of the sum over the games, at today's prices."""
    variables = problem.variables
    counts = np.array([len(games) for games in variables.groups.values()])[:, None]
    amounts = counts * today.reshape(len(counts) + 1, -1)[:-1]
    return (amounts / np.maximum(amounts.sum(axis=0), 1e-9)).ravel()


def _with_season(problem: Problem, cents: np.ndarray) -> np.ndarray:
    """Move the season prices that are tied to their games in step with those games."""
    if not problem.ties_season:
        return cents
    index, cents = problem.variables.index, cents.copy()
    cents[index[-1]] = cents[index[:-1]].sum(axis=0) * problem.kept_of_sum
    return cents
