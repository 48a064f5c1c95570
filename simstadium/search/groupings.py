"""Groups of games that share prices, as a policy states them."""

from typing import NamedTuple

import numpy as np

from simstadium.errors import InputError, listing, unknown
from simstadium.scenario import SEASON, Market
from simstadium.search.policy import Policy, PolicyDoesNotFit


class Grouping(NamedTuple):
    groups: dict[str, list[int]]  # the games of each group
    standing: list[float]  # [group]: a group that stands higher may not be cheaper


def in_order(games: list[str], parts: list[list[int]]) -> Grouping:
    """From the highest group down, each named for its games."""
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


def sales_by_name(market: Market, policy: Policy) -> dict[str, list[int]]:
    """What a constraint may name. Of equal names, a sale comes first, then the policy's own game
    category, then the scenario's."""
    named: dict[str, list[int]] = {}
    for number, game in enumerate(market.scenario.games):
        named.setdefault(game.priced_as, []).append(number)
    if isinstance(policy.game_categories, dict):
        for name, games in policy.game_categories.items():
            named[name] = [market.sales.index(game) for game in games]
    return named | {sale: [number] for number, sale in enumerate(market.sales)}


def games_by_name(market: Market, policy: Policy) -> dict[str, list[int]]:
    return {name: own for name, own in sales_by_name(market, policy).items() if name != SEASON}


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
