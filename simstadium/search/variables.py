"""The prices that a policy may move.

There is one for each group of games and each *column*, and one for each plan and column unless
plans cost the sum of their games. A column is a price point or, if opposite sides are priced apart,
a seat category. All are list prices.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simstadium.errors import InputError, listing, unknown
from simstadium.products import seats_filled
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
    first = np.unique(points, return_index=True)[1]
    level = market.prices[market.catalog.games, first].sum(axis=1).round(6)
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
    if market.scenario.season_name:
        named[market.scenario.season_name] = [len(market.products) - 1]
    return named | {product: [number] for number, product in enumerate(market.products)}


def games_by_name(market: Market, policy: Policy) -> dict[str, list[int]]:
    named, games = products_by_name(market, policy), market.catalog.game_count
    return {name: own for name, own in named.items() if own[0] < games}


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
    index: np.ndarray  # [product, column]: the variable that is this price; no plans if summed
    today: np.ndarray  # [product, column]
    plans: dict[int, str]  # the name of each product that is a plan
    covers: np.ndarray  # [product, game]

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @property
    def game_count(self) -> int:
        return self.covers.shape[1]

    @property
    def first_plan(self) -> int:
        """The number of variables that are games' prices. Those of the plans follow them."""
        return len(self.groups) * len(self.columns)

    @property
    def season_is_sum(self) -> bool:
        return len(self.index) < len(self.today)

    @cached_property
    def off_sum(self) -> np.ndarray:
        """The cents by which each product is under the sum of its games today, by column."""
        return _off_sum(self.today, self.covers)

    def columns_in(self, point: str) -> np.ndarray:
        return np.flatnonzero(self.point_of == self.price_points.index(point))

    def point(self, column: int) -> str:
        return self.price_points[self.point_of[column]]

    def plan_at(self, product: int, column: int) -> str:
        """Name a column's price point, and the plan too if there are several."""
        point = self.point(column)
        return f"{point} in {self.plans[product]}" if len(self.plans) > 1 else point

    def parts(self, product: int, columns: np.ndarray | int) -> np.ndarray:
        """Return the variables that add up to these prices, repeating any that counts twice."""
        if product < len(self.index):
            return np.ravel(self.index[product, columns])
        return self.games_of(product, columns)

    def games_of(self, product: int, columns: np.ndarray | int) -> np.ndarray:
        """Return the variable of each game that a product covers."""
        return np.ravel(self.index[np.flatnonzero(self.covers[product])][:, columns])

    def plan_sums(self, by_game: np.ndarray) -> np.ndarray:
        """Add up the rows of each plan's games."""
        return np.vstack([self.covers[self.game_count : -1] @ by_game, by_game.sum(axis=0)])

    def prices(self, values: np.ndarray) -> np.ndarray:
        """Expand the variables' values into a matrix of products by seat categories."""
        rows = values[self.index[:, self.column_of]]
        return np.vstack([rows, self.plan_sums(rows)]) if self.season_is_sum else rows

    def values(self, prices: np.ndarray) -> np.ndarray:
        """Return the mean of the entries of `prices` that each variable stands for."""
        flat = self.index[:, self.column_of].ravel()
        return np.bincount(flat, prices[: len(self.index)].ravel()) / np.bincount(flat)

    def gradient(self, by_price: np.ndarray) -> np.ndarray:
        """Turn a gradient by the entries of `prices` into one by the variables."""
        rows = seats_filled(by_price, self.covers) if self.season_is_sum else by_price
        return np.bincount(self.index[:, self.column_of].ravel(), rows.ravel())

    @cached_property
    def with_sums(self) -> sparse.csr_array:
        """The matrix that gives the variables, followed by any plans' prices that are sums."""
        rows = variables = np.arange(self.count)
        if self.season_is_sum:
            plans, games = np.nonzero(self.covers[self.game_count :])
            rows = np.append(rows, self._index_with_sums[self.game_count + plans])
            variables = np.append(variables, self.index[games])
        return sparse.csr_array((np.ones(len(rows)), (rows, variables)))

    def gradient_with_sums(self, by_price: np.ndarray) -> np.ndarray:
        """Turn a gradient by the entries of `prices` into one by the rows of `with_sums`."""
        return np.bincount(self._index_with_sums[:, self.column_of].ravel(), by_price.ravel())

    @cached_property
    def _index_with_sums(self) -> np.ndarray:
        shape = len(self.plans), len(self.columns)
        sums = self.count + np.arange(shape[0] * shape[1]).reshape(shape)
        return np.vstack([self.index, sums]) if self.season_is_sum else self.index

    def today_values(self) -> np.ndarray:
        return self.values(self.today[:, self.column_of])

    def name(self, variable: int) -> str:
        group, column = divmod(variable, len(self.columns))
        return f"{self.columns[column]} in {[*self.groups, *self.plans.values()][group]}"


def _off_sum(prices: np.ndarray, covers: np.ndarray) -> np.ndarray:
    games = prices[: covers.shape[1]]
    return np.rint(100 * (np.array([games[own].sum(axis=0) for own in covers]) - prices))


def variables_of(market: Market, policy: Policy, grouping: Grouping) -> Variables:
    stated, catalog = policy.constraints, market.catalog
    on_sale = any(segment.channel == SEASON for segment in market.scenario.segments)
    # A plan's price that nobody pays and nothing holds need not be searched for.
    matters = on_sale or stated.max_season_increase is not None or bool(stated.frozen)
    locked = {name for prices in stated.locked.values() for name in prices}
    matters |= not locked.issubset(games_by_name(market, policy))
    changes = stated.max_change, stated.max_increase, stated.max_decrease
    has_discount = bool(_off_sum(market.prices, catalog.covers).any())
    matters |= any(each is not None for each in changes) and has_discount
    is_summed = not stated.season_discount and (stated.season_is_sum or not matters)
    return variables_for(market, grouping, policy.asymmetric, is_summed)


def variables_for(
    market: Market, grouping: Grouping, is_asymmetric: bool, is_summed: bool
) -> Variables:
    scenario, catalog = market.scenario, market.catalog
    points = scenario.price_points
    point_of = np.array([points.index(seats.price_point) for seats in scenario.seat_categories])
    columns = market.categories if is_asymmetric else points
    column_of = np.arange(len(columns)) if is_asymmetric else point_of
    first = np.unique(column_of, return_index=True)[1]
    group_of = np.arange(len(market.products)) + len(grouping.groups) - catalog.game_count
    for number, games in enumerate(grouping.groups.values()):
        group_of[games] = number
    if is_summed:
        group_of = group_of[catalog.games]
    return Variables(
        points,
        columns,
        point_of[first],
        column_of,
        *grouping,
        np.add.outer(group_of * len(columns), np.arange(len(columns))),
        market.prices[:, first],
        dict(enumerate(scenario.plan_names, catalog.game_count)),
        catalog.covers,
    )


def each_game_apart(market: Market) -> Grouping:
    games = market.scenario.game_names
    return Grouping({name: [n] for n, name in enumerate(games)}, [0.0] * len(games))
