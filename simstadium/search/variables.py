"""The prices that a policy may move: one for each group of games and each *column*, which is a
price point or, if opposite sides are priced apart, a seat category."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstadium.errors import InputError
from simstadium.scenario import SEASON, Market
from simstadium.search.groupings import Grouping
from simstadium.search.policy import Policy

MOST_VARIABLES = 1_000


@dataclass(frozen=True, eq=False)
class Variables:
    price_points: list[str]
    columns: list[str]
    point_of: np.ndarray  # [column]
    column_of: np.ndarray  # [category]
    groups: dict[str, list[int]]  # the games of each group
    standing: list[float]  # [group]: a group that stands higher may not be cheaper
    index: np.ndarray  # [sale, column]: the variable that is this price; no season row if summed
    today: np.ndarray  # [sale, column]

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @property
    def season_is_sum(self) -> bool:
        return len(self.index) < len(self.today)

    @cached_property
    def off_sum(self) -> np.ndarray:
        """By column, the cents by which today's season price is under the sum of its games."""
        return _off_sum(self.today)

    def columns_in(self, point: str) -> np.ndarray:
        return np.flatnonzero(self.point_of == self.price_points.index(point))

    def parts(self, sale: int, columns: np.ndarray | int) -> np.ndarray:
        """The variables that add up to these prices; one that counts twice appears twice."""
        is_summed = self.season_is_sum and sale in (-1, len(self.index))
        return np.ravel(self.index[:, columns] if is_summed else self.index[sale, columns])

    def prices(self, values: np.ndarray) -> np.ndarray:
        """The matrix of sales by seat categories."""
        rows = values[self.index[:, self.column_of]]
        return np.vstack([rows, rows.sum(axis=0)]) if self.season_is_sum else rows

    def values(self, prices: np.ndarray) -> np.ndarray:
        """The mean of the entries of `prices` that each variable stands for."""
        flat = self.index[:, self.column_of].ravel()
        return np.bincount(flat, prices[: len(self.index)].ravel()) / np.bincount(flat)

    def gradient(self, by_price: np.ndarray) -> np.ndarray:
        """Turn a gradient by the entries of `prices` into one by the variables."""
        rows = by_price[:-1] + by_price[-1] if self.season_is_sum else by_price
        return np.bincount(self.index[:, self.column_of].ravel(), rows.ravel())

    def today_values(self) -> np.ndarray:
        return self.values(self.today[:, self.column_of])

    def name(self, variable: int) -> str:
        group, column = divmod(variable, len(self.columns))
        return f"{self.columns[column]} in {[*self.groups, SEASON][group]}"


def _off_sum(prices: np.ndarray) -> np.ndarray:
    return np.rint(100 * (prices[:-1].sum(axis=0) - prices[-1]))


def variables_of(market: Market, policy: Policy, grouping: Grouping, source: str) -> Variables:
    scenario, rules = market.scenario, policy.constraints
    points = scenario.price_points
    point_of = np.array([points.index(seats.price_point) for seats in scenario.seat_categories])
    columns = market.categories if policy.asymmetric else points
    column_of = np.arange(len(columns)) if policy.asymmetric else point_of
    first = np.unique(column_of, return_index=True)[1]
    group_of = np.full(len(market.sales), len(grouping.groups))
    for number, games in enumerate(grouping.groups.values()):
        group_of[games] = number
    on_sale = any(segment.channel == SEASON for segment in scenario.segments)
    # A season price that nobody pays and nothing holds need not be searched for.
    matters = on_sale or rules.max_season_increase is not None or bool(rules.frozen)
    changes = rules.max_change, rules.max_increase, rules.max_decrease
    matters |= any(each is not None for each in changes) and bool(_off_sum(market.prices).any())
    if not rules.season_discount and (rules.season_is_sum or not matters):
        group_of = group_of[:-1]
    index = np.add.outer(group_of * len(columns), np.arange(len(columns)))
    variables = Variables(
        points, columns, point_of[first], column_of, *grouping, index, market.prices[:, first]
    )
    if variables.count > MOST_VARIABLES:
        raise InputError(
            f"{source}: game_categories: {variables.count:,} prices to search for is past the "
            f"limit of {MOST_VARIABLES:,}. Use fewer game categories or fewer price points."
        )
    return variables
