"""The prices that a policy may move.

There is one for each group of games and each *column*. A column is a price point or, if opposite
sides are priced apart, a seat category.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simstadium.errors import InputError, listing, unknown
from simstadium.scenario import SEASON, Market
from simstadium.search.policy import Policy, PolicyDoesNotFit

MOST_VARIABLES = 10_000
MANY_PRICES = (
    200  # With more, one price is too small a part of revenue to repay a trial of its own.
)


class Grouping(NamedTuple):
    groups: dict[str, list[int]]  # the games of each group
    rank: list[float]  # [group]: a group of higher rank may not be cheaper


def in_order(games: list[str], parts: list[list[int]]) -> Grouping:
    """Build a grouping from the highest group down, naming each group for its games."""
    names = ["/".join(games[n] for n in part) for part in parts]
    names = [name if len(name) <= 30 else f"category {n}" for n, name in enumerate(names, 1)]
    return Grouping(dict(zip(names, parts, strict=True)), [-float(n) for n in range(len(parts))])


def stated_grouping(market: Market, policy: Policy, source: str) -> Grouping:
    scenario, given = market.scenario, policy.game_categories
    points = [seats.price_point for seats in scenario.seat_categories]
    level = market.prices[:-1, np.unique(points, return_index=True)[1]].sum(axis=1).round(6)
    if given is None:
        groups = {
            name: [n for n, game in enumerate(scenario.games) if game.priced_as == name]
            for name in scenario.game_categories
        }
        return Grouping(groups, [float(level[games[0]]) for games in groups.values()])
    if isinstance(given, dict):
        groups = _named_groups(scenario.game_names, given, source)
        return Grouping(groups, [-float(n) for n in range(len(groups))])
    return in_order(scenario.game_names, _ranked_groups(market, level, given, source))


def products_by_name(market: Market, policy: Policy) -> dict[str, list[int]]:
    """Map each name that a constraint may use to its products.

    If names coincide, a product wins, then the policy's game category, then the scenario's.
    """
    named: dict[str, list[int]] = {}
    for number, game in enumerate(market.scenario.games):
        named.setdefault(game.priced_as, []).append(number)
    if isinstance(policy.game_categories, dict):
        for name, games in policy.game_categories.items():
            named[name] = [market.products.index(game) for game in games]
    return named | {product: [number] for number, product in enumerate(market.products)}


def games_by_name(market: Market, policy: Policy) -> dict[str, list[int]]:
    return {name: own for name, own in products_by_name(market, policy).items() if name != SEASON}


def _named_groups(
    games: list[str], given: dict[str, list[str]], source: str
) -> dict[str, list[int]]:
    named = [game for members in given.values() for game in members]
    for game in named:
        if game not in games:
            raise InputError(f"{source}: game_categories: {unknown('game', game, games)}")
    if misplaced := [game for game in games if named.count(game) != 1]:
        raise InputError(
            f"{source}: game_categories: put {listing(misplaced)} in exactly one category."
        )
    return {name: [games.index(game) for game in members] for name, members in given.items()}


def _ranked_groups(
    market: Market, level: np.ndarray, sizes: list[int], source: str
) -> list[list[int]]:
    """Deal out the games from the dearest today to the cheapest; among equals, by their appeal."""
    games, segments = market.scenario.game_names, market.scenario.segments
    if sum(sizes) != len(games):
        raise PolicyDoesNotFit(
            f"{source}: game_categories: {sizes} is for {sum(sizes)} games, and the scenario has "
            f"{len(games)}. Give sizes that add up to {len(games)}."
        )

    def appeal(game: str) -> float:
        buyers = [
            s for s in segments if s.channel != SEASON and s.size and game in (s.games or games)
        ]
        effects = [s.utility.game.get(game, 0.0) for s in buyers]
        return float(np.average(effects, weights=[s.size for s in buyers])) if buyers else -np.inf

    ranked = sorted(range(len(games)), key=lambda n: (-level[n], -appeal(games[n])))
    return [part.tolist() for part in np.split(ranked, np.cumsum(sizes)[:-1])]


@dataclass(frozen=True, eq=False)
class Variables:
    """The mapping between the search's variables and the price matrix."""

    price_points: list[str]
    columns: list[str]
    point_of: np.ndarray  # [column]
    column_of: np.ndarray  # [category]
    groups: dict[str, list[int]]  # the games of each group
    rank: list[float]  # [group]: a group of higher rank may not be cheaper
    index: np.ndarray  # [product, column]: the variable that is this price; no season row if summed
    today: np.ndarray  # [product, column]

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @property
    def season_is_sum(self) -> bool:
        return len(self.index) < len(self.today)

    @cached_property
    def off_sum(self) -> np.ndarray:
        """The cents by which each column's season price is under the sum of its games today."""
        return _off_sum(self.today)

    def columns_in(self, point: str) -> np.ndarray:
        return np.flatnonzero(self.point_of == self.price_points.index(point))

    def parts(self, product: int, columns: np.ndarray | int) -> np.ndarray:
        """Return the variables that add up to these prices, repeating any that counts twice."""
        is_summed = self.season_is_sum and product in (-1, len(self.index))
        return np.ravel(self.index[:, columns] if is_summed else self.index[product, columns])

    def prices(self, values: np.ndarray) -> np.ndarray:
        """Expand the variables' values into a matrix of products by seat categories."""
        rows = values[self.index[:, self.column_of]]
        return np.vstack([rows, rows.sum(axis=0)]) if self.season_is_sum else rows

    def values(self, prices: np.ndarray) -> np.ndarray:
        """Return the mean of the entries of `prices` that each variable stands for."""
        flat = self.index[:, self.column_of].ravel()
        return np.bincount(flat, prices[: len(self.index)].ravel()) / np.bincount(flat)

    def gradient(self, by_price: np.ndarray) -> np.ndarray:
        """Turn a gradient by the entries of `prices` into one by the variables."""
        rows = by_price[:-1] + by_price[-1] if self.season_is_sum else by_price
        return np.bincount(self.index[:, self.column_of].ravel(), rows.ravel())

    @cached_property
    def with_sums(self) -> sparse.csr_array:
        """The matrix that gives the variables, followed by any season prices that are sums."""
        places, shape = np.arange(self.count), (self.count, self.count)
        rows, variables = places, places
        if self.season_is_sum:
            rows = np.append(places, np.broadcast_to(self._index_with_sums[-1], self.index.shape))
            variables = np.append(places, self.index)
            shape = self.count + len(self.columns), self.count
        return sparse.csr_array((np.ones(len(rows)), (rows, variables)), shape)

    def gradient_with_sums(self, by_price: np.ndarray) -> np.ndarray:
        """Turn a gradient by the entries of `prices` into one by the rows of `with_sums`."""
        return np.bincount(self._index_with_sums[:, self.column_of].ravel(), by_price.ravel())

    @cached_property
    def _index_with_sums(self) -> np.ndarray:
        sums = self.count + np.arange(len(self.columns))
        return np.vstack([self.index, sums]) if self.season_is_sum else self.index

    def today_values(self) -> np.ndarray:
        return self.values(self.today[:, self.column_of])

    def name(self, variable: int) -> str:
        group, column = divmod(variable, len(self.columns))
        return f"{self.columns[column]} in {[*self.groups, SEASON][group]}"


def _off_sum(prices: np.ndarray) -> np.ndarray:
    return np.rint(100 * (prices[:-1].sum(axis=0) - prices[-1]))


def variables_of(market: Market, policy: Policy, grouping: Grouping) -> Variables:
    scenario, stated = market.scenario, policy.constraints
    points = scenario.price_points
    point_of = np.array([points.index(seats.price_point) for seats in scenario.seat_categories])
    columns = market.categories if policy.asymmetric else points
    column_of = np.arange(len(columns)) if policy.asymmetric else point_of
    first = np.unique(column_of, return_index=True)[1]
    group_of = np.full(len(market.products), len(grouping.groups))
    for number, games in enumerate(grouping.groups.values()):
        group_of[games] = number
    on_sale = any(segment.channel == SEASON for segment in scenario.segments)
    # A season price that nobody pays and nothing holds need not be searched for.
    matters = on_sale or stated.max_season_increase is not None or bool(stated.frozen)
    matters |= any(SEASON in prices for prices in stated.locked.values())
    changes = stated.max_change, stated.max_increase, stated.max_decrease
    matters |= any(each is not None for each in changes) and bool(_off_sum(market.prices).any())
    if not stated.season_discount and (stated.season_is_sum or not matters):
        group_of = group_of[:-1]
    index = np.add.outer(group_of * len(columns), np.arange(len(columns)))
    return Variables(
        points, columns, point_of[first], column_of, *grouping, index, market.prices[:, first]
    )
