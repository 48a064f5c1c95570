"""The amounts of stock at which customers' view of a seat category changes.

Its *level* is how many `seats_left` thresholds it has passed, and its *room* the largest party
that still fits.
"""

from typing import NamedTuple

import numpy as np

from simstadium.scenario import Market


class Levels(NamedTuple):
    floor: np.ndarray  # [level]: the seats left at which it ends; the last level never does
    scarcity: np.ndarray  # [segment, level]
    scarcity_per_ticket: np.ndarray  # [segment, level]
    random_applies: np.ndarray  # [random term, level]
    is_uniform: np.ndarray  # [segment, level]: whether it shifts everyone's utility alike
    parties: np.ndarray  # every number of tickets that anyone asks for, falling
    stranded: np.ndarray  # [sale, category]: parties of q stop buying at this plus q / 2 seats


def find_levels(market: Market) -> Levels:
    utilities = market.utilities
    seats_left = np.append(utilities.thresholds, 0)  # A number of seats that is at each level.
    applies = seats_left < utilities.thresholds[:, None]
    random_applies = seats_left < utilities.random_below[:, None]
    by_stock = random_applies[np.isfinite(utilities.random_below)].any(axis=0)
    scarcity_per_ticket = utilities.scarcity_per_ticket @ applies
    asked = [
        np.minimum.outer(limits, crowd.party_sizes).astype(np.int64)  # [sale, party size]
        for crowd, limits in zip(market.crowds, utilities.party_limit, strict=True)
    ]
    return Levels(
        # Fractional stock counts as fewer than n seats once it rounds to fewer.
        floor=np.append(utilities.thresholds - 0.5, -np.inf),
        scarcity=utilities.scarcity @ applies,
        scarcity_per_ticket=scarcity_per_ticket,
        random_applies=random_applies,
        is_uniform=(scarcity_per_ticket == 0) & ~by_stock,
        parties=np.unique(np.concatenate(asked, axis=None))[::-1].astype(float),
        stranded=_stranded(market, asked),
    )


def _stranded(market: Market, asked: list[np.ndarray]) -> np.ndarray:
    """If seats sell in multiples of d, parties of q leave r, r + d, ... or r + q - d of them, where
    r is what d leaves of the capacity. The mean of those is r - d / 2 + q / 2."""
    steps = np.array([np.gcd.reduce(sizes, axis=1) for sizes in asked])
    step = np.gcd.reduce(steps[:, :, None] * market.utilities.allowed, axis=0)
    step = np.maximum(np.gcd(step, step[-1]), 1)  # Season tickets take seats of every game.
    return market.capacity % step - step / 2
