"""The prices that a policy may move: one for each price point and group of games."""

from dataclasses import dataclass

import numpy as np

from simstadium.errors import InputError, listing, unknown
from simstadium.scenario import SEASON, Market
from simstadium.search.policy import Policy, PolicyDoesNotFit

MOST_VARIABLES = 1_000


@dataclass(frozen=True, eq=False)
class Variables:
    price_points: list[str]
    groups: dict[str, list[int]]  # the games of each group
    standing: list[float]  # [group]: a group that stands higher may not be cheaper
    index: (
        np.ndarray
    )  # [sale, price point]: the variable that is this price; no season row if summed
    today: np.ndarray  # [sale, price point]
    point_of: np.ndarray  # [category]

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @property
    def season_is_sum(self) -> bool:
        return len(self.index) < len(self.today)

    def season_price(self, point: int) -> np.ndarray:
        """The variables that add up to a season price; one that counts twice appears twice."""
        return self.index[:, point] if self.season_is_sum else self.index[-1:, point]

    def prices(self, values: np.ndarray) -> np.ndarray:
        """The matrix of sales by seat categories."""
        rows = values[self.index[:, self.point_of]]
        return np.vstack([rows, rows.sum(axis=0)]) if self.season_is_sum else rows

    def gradient(self, by_price: np.ndarray) -> np.ndarray:
        """Turn a gradient by the entries of `prices` into one by the variables."""
        rows = by_price[:-1] + by_price[-1] if self.season_is_sum else by_price
        return np.bincount(self.index[:, self.point_of].ravel(), rows.ravel())

    def today_values(self) -> np.ndarray:
        flat = self.index.ravel()
        return np.bincount(flat, self.today[: len(self.index)].ravel()) / np.bincount(flat)

    def name(self, variable: int) -> str:
        group, point = divmod(variable, len(self.price_points))
        return f"{self.price_points[point]} in {[*self.groups, SEASON][group]}"


def variables_of(market: Market, policy: Policy, source: str) -> Variables:
    scenario = market.scenario
    points = scenario.price_points
    point_of = np.array([points.index(seats.price_point) for seats in scenario.seat_categories])
    today = market.prices[:, np.unique(point_of, return_index=True)[1]]
    level = today[:-1].sum(axis=1).round(6)
    if policy.game_categories is None:
        groups = {
            name: [n for n, game in enumerate(scenario.games) if game.priced_as == name]
            for name in scenario.game_categories
        }
        standing = [float(level[games[0]]) for games in groups.values()]
    else:
        if isinstance(policy.game_categories, dict):
            groups = _named_groups(scenario.game_names, policy.game_categories, source)
        else:
            groups = _ranked_groups(market, level, policy.game_categories, source)
        standing = [-float(rank) for rank in range(len(groups))]
    group_of = np.full(len(market.sales), len(groups))
    for number, games in enumerate(groups.values()):
        group_of[games] = number
    on_sale = any(segment.channel == SEASON for segment in scenario.segments)
    # A season price that nobody pays and nothing caps need not be searched for.
    if policy.constraints.season_is_sum or not (
        on_sale or policy.constraints.max_season_increase is not None
    ):
        group_of = group_of[:-1]
    index = np.add.outer(group_of * len(points), np.arange(len(points)))
    variables = Variables(points, groups, standing, index, today, point_of)
    if variables.count > MOST_VARIABLES:
        raise InputError(
            f"{source}: game_categories: {variables.count:,} prices to search for is past the "
            f"limit of {MOST_VARIABLES:,}. Use fewer game categories or fewer price points."
        )
    return variables


def _named_groups(
    games: list[str], given: dict[str, list[str]], source: str
) -> dict[str, list[int]]:
    named = [game for members in given.values() for game in members]
    for game in named:
        if game not in games:
            raise InputError(f"{source}: game_categories: {unknown('game', game, games)}")
    if astray := [game for game in games if named.count(game) != 1]:
        raise InputError(
            f"{source}: game_categories: put {listing(astray)} in exactly one category."
        )
    return {name: [games.index(game) for game in members] for name, members in given.items()}


def _ranked_groups(
    market: Market, level: np.ndarray, sizes: list[int], source: str
) -> dict[str, list[int]]:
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
    parts = np.split(ranked, np.cumsum(sizes)[:-1])
    return {"/".join(games[n] for n in part): part.tolist() for part in parts}
