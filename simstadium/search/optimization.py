"""`optimize`, and what it returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, check_count, check_seed, listing, unknown
from simstadium.evaluation import DEFAULT_SEED, evaluate, evaluator_of
from simstadium.progress import Progress, silent
from simstadium.scenario import Market, ScenarioLike, market_of, price_table
from simstadium.scenario.market import season_sum
from simstadium.search.constraints import rules_of
from simstadium.search.feasibility import check_rules, whole_cents
from simstadium.search.gradient import MOST_FURTHER_CLIMBS, GradientSearch
from simstadium.search.policy import Policy, PolicyLike, load_policy, source_of
from simstadium.search.starts import starting_prices
from simstadium.search.variables import variables_of

METHODS = ("gradient",)
DEFAULT_STARTS = 11
MOST_STARTS = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """A policy's prices, their expected revenue, and its gain as a fraction of today's."""

    policy: Policy
    prices: pd.DataFrame
    revenue: float
    gain: float
    evaluations: int
    notes: list[str]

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
        market = self.market
        if self.policy.prices == "optimal":
            prices, evaluations = self._search(starts, seed, progress)
            notes = self._clashes_with_today()
        else:
            prices = market.prices if self.policy.prices == "current" else _averaged(market.prices)
            evaluations, notes = 0, []
        table = price_table(market, prices)
        new, today = evaluate(market.scenario, table), evaluate(market.scenario)
        gain = gain_over(new.revenue, today.revenue)
        return Optimum(self.policy, table, new.revenue, gain, evaluations + 2, notes + today.notes)

    def _search(self, starts: int, seed: int, progress: Progress) -> tuple[np.ndarray, int]:
        variables, rules = self._variables, self._rules
        search = GradientSearch(evaluator_of(self.market, DEFAULT_SEED), variables, rules)
        task, most = f"Optimising {self.policy.name}", starts + MOST_FURTHER_CLIMBS
        progress(task, 0, most)
        with threadpool_limits(1):  # Threads only slow such small matrices, and vary their sums.
            for done, summit in enumerate(
                search.run(starting_prices(variables, rules, starts, seed))
            ):
                best = summit
                progress(task, done + 1, most)
        progress(task, most, most)
        return variables.prices(whole_cents(rules, best.cents)) / 100, search.evaluations

    def _clashes_with_today(self) -> list[str]:
        """Why a policy may earn less than today's prices: it does not allow them."""
        variables, name, notes = self._variables, self.policy.name, []
        today = variables.today
        if variables.season_is_sum and not np.allclose(today[-1], today[:-1].sum(axis=0), atol=0.5):
            notes.append(
                f"Today's season prices are not the sum of their games, but policy {name} makes "
                "them so. To keep a discount, set season_is_sum = false and a ceiling."
            )
        elif broken := self._rules.broken_by(variables.today_values() * 100):
            notes.append(f"Today's prices break policy {name}'s {listing(broken, 4)}.")
        return notes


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
