"""How plans relate to the games, in arrays that have one row for each product.

A *product* is a game's single ticket or a plan. The games come first, then any part plans, and the
full season last. `covers` says, by product and game, where a ticket fills a seat. Without it, the
full season is the only plan.
"""

from collections.abc import Iterable, Sequence

import numpy as np


def covers_of(games: Sequence[str], part_plans: Iterable[Iterable[str]] = ()) -> np.ndarray:
    plans = [[game in own for game in games] for own in map(set, (*part_plans, games))]
    return np.vstack([np.eye(len(games), dtype=bool), plans])


def seats_filled(tickets: np.ndarray, covers: np.ndarray | None = None) -> np.ndarray:
    """Turn tickets by product into seats by game: a plan fills a seat at each of its games."""
    if covers is None:
        return tickets[:-1] + tickets[-1]
    games = covers.shape[1]
    return tickets[:games] + covers[games:].T @ tickets[games:]


def season_sum(game_prices: np.ndarray) -> np.ndarray:
    """Add up the games' prices, and round away the stray last digits of binary fractions."""
    return game_prices.sum(axis=0).round(9)


def plan_sums(game_prices: np.ndarray, covers: np.ndarray) -> np.ndarray:
    """Return what each plan's games cost singly, by plan."""
    return np.array([season_sum(game_prices[own]) for own in covers[len(game_prices) :]])
