"""How the season ticket relates to the games, in arrays that have one row for each product.

A *product* is a game's single ticket or, in the last row, the season ticket.
"""

import numpy as np


def seats_filled(tickets: np.ndarray) -> np.ndarray:
    """Turn tickets by product into seats by game: a season ticket fills a seat at every game."""
    return tickets[:-1] + tickets[-1]


def season_sum(game_prices: np.ndarray) -> np.ndarray:
    """Add up the games' prices, and round away the stray last digits of binary fractions."""
    return game_prices.sum(axis=0).round(9)
