"""Levels of stock. What customers see of a seat category changes only when its level does."""

from typing import NamedTuple

import numpy as np

from simstadium.scenario import Market


class Levels(NamedTuple):
    floor: np.ndarray  # [level]: the seats left at which it ends; the last level never does
    seats_seen: np.ndarray  # [level]: a number of seats left that stands for it in utility
    largest_party: np.ndarray  # [level]
    scarcity: np.ndarray  # [segment, level]
    scarcity_per_ticket: np.ndarray  # [segment, level]
    is_uniform: np.ndarray  # [segment, level]: whether it shifts everyone's utility alike


def find_levels(market: Market) -> Levels:
    utilities = market.utilities
    parties = np.unique(
        np.concatenate(
            [
                np.minimum.outer(crowd.party_sizes, limits).ravel()
                for crowd, limits in zip(market.crowds, utilities.party_limit, strict=True)
            ]
        )
    )
    # Parties of q strand 0 to q - 1 seats, so on average they stop with (q - 1) / 2 left.
    party_floors = (parties - 1) / 2
    # Fractional stock counts as fewer than n seats once it rounds to fewer.
    floors = np.unique(np.concatenate([party_floors, utilities.thresholds - 0.5]))[::-1]
    within = np.array([floors[0] + 0.25, *(floors - 0.25)])  # Floors are multiples of a half.
    fits = party_floors < within[:, None]
    seats_seen = within + 0.5
    applies = (seats_seen[:, None] < utilities.thresholds).T
    scarcity_per_ticket = utilities.scarcity_per_ticket @ applies
    random_applies = seats_seen < utilities.random_below[np.isfinite(utilities.random_below), None]
    return Levels(
        floor=np.append(floors, -np.inf),
        seats_seen=seats_seen,
        largest_party=(fits * parties).max(axis=1),
        scarcity=utilities.scarcity @ applies,
        scarcity_per_ticket=scarcity_per_ticket,
        is_uniform=(scarcity_per_ticket == 0) & ~random_applies.any(axis=0),
    )
