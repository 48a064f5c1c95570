"""The search for new prices during a sale.

It is the ordinary local search, on evaluators that start from where the sale stands. Plans are sold
by then, so no game depends on another: one run of an evaluator judges a change at every game, and
each game is rounded and kept from loss on its own.
"""

import math
from collections.abc import Callable, Iterator
from itertools import zip_longest

import numpy as np

from simstadium.errors import InputError, listing
from simstadium.evaluation import Evaluator, Flow
from simstadium.evaluation.uncertainty import threads_for
from simstadium.scenario import Market
from simstadium.search.constraints import (
    PriceConstraint,
    PriceConstraints,
    attendance_of,
    game_limits,
)
from simstadium.search.feasibility import quotas_of
from simstadium.search.objectives import Objective
from simstadium.search.policy import Policy, PolicyLike, load_policy, source_of, why_held
from simstadium.search.price_grid import PriceGrid
from simstadium.search.problem import Problem
from simstadium.search.sqp import local_search
from simstadium.search.variables import each_game_apart, variables_for

DEFAULT_POLICY = "repricing"

_RETREATS = (0.6, 0.3, 0.0)  # The parts of the way to the best prices that caution tries.
_TOLERANCE, _MOST_PASSES = 2e-5, 4
_FULL_STEP, _COARSE_STEP = 0.05, 0.02  # Of a price.
_LEAST_STAKE = 0.1  # Of the mean price's takings, for a price at which hardly anyone buys.
_UNUSED = ("min_attendance", "min_total_attendance", "affordable")


class RestOfSale(Objective):
    """What the rest of a sale brings in at the prices `now`, plus each game's gain over draws.

    That is the mean gain or, with `worst` draws, the mean over so many of the game's worst.
    """

    def __init__(
        self, market: Market, policy: Policy, draws: list[Evaluator], now: np.ndarray
    ) -> None:
        super().__init__(market, policy.model_copy(update={"later_seasons": 0}))
        self._draws, self._games, self.worst = draws, market.catalog.games, len(draws)
        self.threads = threads_for(now)  # What is left of a small house is too quick to share.
        self._flows: tuple[np.ndarray, list[Flow], np.ndarray] | None = None
        self._today = self._at(now)[1]
        self.takings_now = self._today.mean(axis=0)  # [game, category]

    def gains(self, prices: np.ndarray) -> np.ndarray:
        """Return the gain by draw and game."""
        return (self._at(prices)[1] - self._today).sum(axis=2)

    def gains_by_game(self, prices: np.ndarray, worst: int | None = None) -> np.ndarray:
        return np.sort(self.gains(prices), axis=0)[: worst or self.worst].mean(axis=0)

    def value(self, prices: np.ndarray) -> float:
        return float(self.takings_now.sum() + self.gains_by_game(prices).sum())

    def gradient(self, prices: np.ndarray) -> np.ndarray:
        is_counted = self.gains(prices).argsort(axis=0).argsort(axis=0) < self.worst
        slopes, gradient = self._all_slopes(self._at(prices)[0]), np.zeros(prices.shape)
        gradient[self._games] = np.einsum("dg,dgc->gc", is_counted, slopes[:, self._games])
        return gradient / self.worst

    def tickets(self, prices: np.ndarray) -> np.ndarray:
        return np.mean([flow.tickets for flow in self._at(prices)[0]], axis=0)

    def _at(self, prices: np.ndarray) -> tuple[list[Flow], np.ndarray]:
        """Return each draw's flow, and its takings by game and seat category."""
        if self._flows is None or not np.array_equal(prices[self._games], self._flows[0]):
            flows = self._run_all(self._draws, prices)
            takings = np.array([f.tickets * (self._paid(f) + self.spend) for f in flows])
            self._flows = prices[self._games].copy(), flows, takings[:, self._games]
        return self._flows[1:]


class Repricing:
    """One policy at one club. Its bounds are measured from the `opening` price list."""

    def __init__(self, market: Market, policy: PolicyLike, opening: np.ndarray) -> None:
        self.policy, self._source = load_policy(policy), source_of(policy)
        if callable(policy) or self.policy.prices == "average":
            raise InputError(
                f"{self._source}: it does not search for prices, so it cannot change them during "
                f"a sale. Give a policy such as {DEFAULT_POLICY}."
            )
        self._market, self._on_hold = market, why_held(self.policy, market.scenario)
        self.may_change = self.policy.prices == "optimal" and not self._on_hold
        self._column_of, self._limits = game_limits(market, opening, self.policy, self._source)
        self._first = np.unique(self._column_of, return_index=True)[1]
        paid = _paid_by_holders(market, opening)[:, self._first]
        self._holders_paid = 100 * paid * self.policy.constraints.holder_floor
        self._variables = variables_for(
            market, each_game_apart(market), self.policy.asymmetric, is_summed=True
        )
        self._attendance = attendance_of(market, Policy(), self._source)

    @property
    def notes(self) -> Iterator[str]:
        name = self.policy.name
        if self._on_hold:
            yield self._on_hold
        if self.policy.prices == "optimal" and not all(own.is_bounded for own in self._limits):
            yield (
                f"Policy {name} leaves some prices without a ceiling during a sale, so those are "
                "held to twice the list. Give it a max_change or a ceiling."
            )
        if unused := unapplied(self.policy):
            yield f"Policy {name} has {listing(unused)}, which re-pricing does not apply."

    def best(self, draws: list[Evaluator], prices: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """Return the best list prices for the games that are open, given the `prices` now."""
        policy, games = self.policy, self._market.catalog.games
        now = (100 * prices[games, self._first]).round()
        grids = {game: self._grid(game, now[game]) for game in np.flatnonzero(is_open).tolist()}
        objective = RestOfSale(self._market, policy, draws, prices)

        def offered(cents: np.ndarray) -> np.ndarray:
            """Keep the exact price, and any difference within a price point, if it stays."""
            new, stays = prices.copy(), (cents == now)[:, self._column_of]
            new[games] = np.where(stays, prices[games], cents[:, self._column_of] / 100)
            return new

        def on_grid(aim: np.ndarray) -> np.ndarray:
            return np.array(
                [grids[n].nearest(a) if n in grids else now[n] for n, a in enumerate(aim)]
            )

        def net_gains(cents: np.ndarray) -> np.ndarray:
            return objective.gains_by_game(offered(cents)) - ((cents != now) * costs).sum(axis=1)

        # Step 1: leave out the games at which no move would earn its cost, as at most reviews.
        stakes = objective.takings_now @ np.eye(len(self._first))[self._column_of]
        costs = policy.least_gain * np.maximum(stakes, _LEAST_STAKE * stakes.mean(axis=1)[:, None])
        unchanged = on_grid(now)
        slopes = self._variables.gradient(objective.gradient(offered(unchanged))) / 100
        moving = {
            game: grid
            for game, grid in grids.items()
            if stakes[game].sum() > 1e-9
            and _may_pay(grid, unchanged[game], slopes.reshape(now.shape)[game], costs[game])
        }
        if not moving:
            return offered(unchanged)

        # Step 2: search off the grid.
        problem = self._problem(objective, moving, unchanged)
        aim = local_search(problem, unchanged.ravel(), _TOLERANCE).cents
        if policy.worst_share:  # The CVaR has a kink at the prices now, where a search would stall.
            objective.worst = _count(policy.worst_share, draws)
            aim = local_search(problem, (unchanged.ravel() + aim) / 2, _TOLERANCE).cents
        way = aim.reshape(now.shape) - unchanged

        # Step 3: round, and go back part of the way at any game that would lose in its bad cases.
        baseline = net_gains(unchanged)
        cents = _settled(net_gains, moving, on_grid(unchanged + way), may_move=True)
        for share in _RETREATS:
            is_good = net_gains(cents) > baseline
            if policy.no_loss_share:
                worst = _count(policy.no_loss_share, draws)
                is_good &= objective.gains_by_game(offered(cents), worst) >= 0
            is_poor = ~is_good & (cents != unchanged).any(axis=1)
            if not is_poor.any():
                break
            cents[is_poor] = on_grid(unchanged + share * way)[is_poor]
            poor = {game: grid for game, grid in moving.items() if is_poor[game] and share}
            cents = _settled(net_gains, poor, cents, may_move=False)
        return offered(cents)

    def moved(self, prices: np.ndarray, reach: np.ndarray, ways: np.ndarray) -> np.ndarray:
        """Return, for each row of `ways`, the allowed list that goes furthest those ways.

        A way is 1 or -1 for each seat category. No game's price moves by more than its `reach`, a
        fraction by game and category. One that already breaks a rule moves no further from it.
        """
        found, first = np.array([prices] * len(ways)), self._first
        quotas = quotas_of(self._market, self._variables, self.policy, self._source)
        for game, limits in enumerate(self._limits):
            now, own = (100 * prices[game, first]).round(), reach[game, first]
            high = np.floor(now * (1 + own) + 1e-6)
            for quota in quotas:  # Every seat that is affordable stays so.
                is_cheap = (quota.variables == self._variables.index[game]) & (now <= quota.cents)
                high = np.where(is_cheap, high.clip(max=quota.cents), high)
            limits = limits._replace(
                low=limits.low.clip(np.ceil(now * (1 - own) - 1e-6), now),
                high=limits.high.clip(now, high),
                order=[(a, b, max(most, now[a] - now[b])) for a, b, most in limits.order],
            )
            grid = PriceGrid(limits, now, np.minimum(self._holders_paid[game], now), self.policy)
            for moved, way in zip(found, ways, strict=True) if grid.least is not None else ():
                cents = grid.nearest(np.where(way[first] > 0, grid.high, grid.low))
                moves = (cents != now)[self._column_of]
                moved[game, moves] = cents[self._column_of][moves] / 100
        return found

    def _grid(self, game: int, now: np.ndarray) -> PriceGrid:
        grid = PriceGrid(self._limits[game], now, self._holders_paid[game], self.policy)
        if grid.least is None:
            raise InputError(
                f"{self._source}: constraints: infeasible: no prices for "
                f"{self._market.products[game]} meet them all. Relax one."
            )
        return grid

    def _problem(
        self, objective: RestOfSale, moving: dict[int, PriceGrid], cents: np.ndarray
    ) -> Problem:
        """Keep the `moving` games' prices to their limits, and hold the others at these `cents`."""
        low, high, index = cents.copy(), cents.copy(), self._variables.index.tolist()
        rows = []
        for game, grid in moving.items():
            low[game], high[game], own = grid.low, grid.high, index[game]
            rows += [
                PriceConstraint("", {own[a]: 1, own[b]: -1}, most) for a, b, most in grid.order
            ]
        rows += [PriceConstraint("", {n: 1}, most) for n, most in enumerate(high.ravel())]
        constraints = PriceConstraints.of(rows, low.ravel(), np.ones(cents.size))
        return Problem(self._variables, constraints, [], self._attendance, objective, None)


def unapplied(policy: Policy) -> list[str]:
    """List the policy's constraints that hold only before a sale."""
    return [key for key in _UNUSED if getattr(policy.constraints, key)]


def _paid_by_holders(market: Market, opening: np.ndarray) -> np.ndarray:
    """Return the most that a plan's buyers paid for each game, sharing its price by the games'."""
    catalog, sizes = market.catalog, np.array([s.size for s in market.scenario.segments])
    is_sold = market.utilities.allowed[sizes > 0].sum(axis=(0, 2)) > 0
    covers = (catalog.covers * is_sold[:, None])[catalog.plans]
    shares = (opening[catalog.plans] / np.maximum(catalog.plan_sums(opening), 1e-9)).clip(0, 1)
    return opening[catalog.games] * (covers[:, :, None] * shares[:, None]).max(axis=0)


def _count(share: float, draws: list[Evaluator]) -> int:
    return math.ceil(share * len(draws) - 1e-9)


def _may_pay(grid: PriceGrid, cents: np.ndarray, slopes: np.ndarray, costs: np.ndarray) -> bool:
    """Say whether any price may move the way that pays, and a full step would near its cost."""
    return not costs.any() or any(
        math.isfinite(grid.above(n, price + 1) if slope > 0 else grid.below(n, price - 1))
        and abs(slope) * _FULL_STEP * price > cost / 2
        for n, (price, slope, cost) in enumerate(zip(cents, slopes, costs, strict=True))
    )


def _settled(
    gains: Callable[[np.ndarray], np.ndarray],
    grids: dict[int, PriceGrid],
    cents: np.ndarray,
    may_move: bool,
) -> np.ndarray:
    """Improve these games' prices on the grid, one column at a time, until none `gains`."""
    best = gains(cents)
    for _ in range(_MOST_PASSES):
        before = cents.copy()
        for column in range(cents.shape[1]):
            moves = []
            for game, grid in grids.items():
                price = cents[game, column]
                is_coarse = grid.step[column] > _COARSE_STEP * price or price == grid.now[column]
                moves.append(list(grid.neighbours(cents[game], column, may_move and is_coarse)))
            for tried in zip_longest(*moves):
                trial = cents.copy()
                for game, own in zip(grids, tried, strict=True):
                    trial[game] = cents[game] if own is None else own
                found = gains(trial)
                cents, best = (
                    np.where((found > best)[:, None], trial, cents),
                    np.maximum(found, best),
                )
        grids = {game: own for game, own in grids.items() if (cents[game] != before[game]).any()}
    return cents
