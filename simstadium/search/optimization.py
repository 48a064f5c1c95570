"""`optimize`, and what it returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, check_count, check_seed, unknown
from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.progress import Progress, silent
from simstadium.scenario import Market, ScenarioLike, market_of, price_table
from simstadium.scenario.market import season_sum
from simstadium.search.constraints import rules_of
from simstadium.search.feasibility import check_rules, nearest_allowed
from simstadium.search.gradient import GradientSearch, Summit, highest
from simstadium.search.policy import Policy, PolicyLike, load_policy, source_of
from simstadium.search.starts import starting_prices
from simstadium.search.variables import variables_of

METHODS = ("gradient",)
DEFAULT_STARTS = 9
MOST_STARTS = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """A policy's prices, their expected revenue, and its gain as a fraction of today's."""

    policy: Policy
    prices: pd.DataFrame
    revenue: float
    gain: float
    evaluations: int

    def __repr__(self) -> str:
        grid = self.prices.pivot_table("price", "price_point", "game", sort=False)
        return (
            f"Policy {self.policy.name}: expected revenue {self.revenue:,.2f}, {self.gain:+.2%} "
            f"against today's prices\n\n"
            + grid.rename_axis(index=None, columns=None).to_string(float_format="{:,.2f}".format)
        )


class Pricing:
    """A policy applied to a market. Making one refuses a bad policy before any search."""

    def __init__(self, market: Market, policy: PolicyLike) -> None:
        self.market, self.policy = market, load_policy(policy)
        if self.policy.prices == "optimal":
            source = source_of(policy)
            self._variables = variables_of(market, self.policy, source)
            self._rules = rules_of(
                market.scenario, self._variables, self.policy.constraints, source
            )
            check_rules(self._rules, self._variables, source)

    def solve(self, starts: int, seed: int, progress: Progress) -> Optimum:
        market, evaluator = self.market, evaluator_of(self.market, DEFAULT_SEED)
        if self.policy.prices == "optimal":
            prices, evaluations = self._search(starts, seed, progress)
        else:
            prices = market.prices if self.policy.prices == "current" else _averaged(market.prices)
            evaluations = 0
        revenue = evaluator.revenue(prices)
        gain = gain_over(revenue, evaluator.revenue(market.prices))
        return Optimum(self.policy, price_table(market, prices), revenue, gain, evaluations + 2)

    def _search(self, starts: int, seed: int, progress: Progress) -> tuple[np.ndarray, int]:
        search = GradientSearch(
            evaluator_of(self.market, DEFAULT_SEED), self._variables, self._rules
        )
        task, steps = f"Optimising {self.policy.name}", starts + 1
        summits: list[Summit] = []
        with threadpool_limits(1):  # Threads only slow such small matrices, and vary their sums.
            for start in starting_prices(self._variables, self._rules, starts, seed):
                progress(task, len(summits), steps)
                summits.append(search.climb(start))
            progress(task, starts, steps)
            best = search.improve(highest(summits))
        cents = nearest_allowed(self._rules, best.cents, whole=True)
        progress(task, steps, steps)
        return self._variables.prices(cents) / 100, search.evaluations


def gain_over(revenue: float, baseline: float) -> float:
    return revenue / baseline - 1 if baseline else np.nan


def _averaged(today: np.ndarray) -> np.ndarray:
    """Every game at the mean of today's prices. A season ticket keeps its discount on the sum."""
    games = np.broadcast_to(today[:-1].mean(axis=0).round(2), today[:-1].shape)
    season = season_sum(games) + (today[-1] - season_sum(today[:-1]))
    return np.vstack([games, np.maximum(season.round(2), 0)])


def optimize(
    scenario: ScenarioLike,
    policy: PolicyLike = "optimal",
    *,
    method: str = "gradient",
    starts: int = DEFAULT_STARTS,
    seed: int = 0,
    progress: Progress = silent,
) -> Optimum:
    """The prices that a policy gives: for most, the best that its constraints allow, to the cent.

    `seed` sets where the search starts, and barely moves the result.
    """
    if method not in METHODS:
        raise InputError(f"method: {unknown('method', str(method), METHODS)}")
    check_count("starts", starts, 1, MOST_STARTS)
    check_seed(seed)
    return Pricing(market_of(scenario), policy).solve(starts, seed, progress)
