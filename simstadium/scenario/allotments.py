"""Which seats a sale keeps back, for allotments and for the public."""

import numpy as np

from simstadium.scenario.sale import Sale
from simstadium.scenario.schema import Scenario

PUBLIC = "public"


class NoRoom(Exception):
    """An allotment does not fit; the arguments are its place in the file and the problem."""


def withheld_seats(scenario: Scenario, sale: Sale) -> dict[str, np.ndarray]:
    """Return each allotment's seats by game and seat category.

    The public's share is taken from what the allotments leave.
    """
    games, seats = scenario.game_names, scenario.seat_categories
    left, pools = np.array([[each.seats_at(game) for each in seats] for game in games]), {}
    # Those with the least choice of categories take theirs first.
    for allotment in sorted(sale.allotments, key=lambda each: len(each.seat_categories or seats)):
        within = [each.name in (allotment.seat_categories or [each.name]) for each in seats]
        pool = pools[allotment.name] = np.zeros_like(left)
        for number in map(games.index, allotment.games or games):
            if (room := left[number] * within).sum() < allotment.seats:
                raise NoRoom(
                    f'allotments["{allotment.name}"].seats',
                    f'game "{games[number]}" has only {room.sum():,} seats there. Allot fewer.',
                )
            pool[number] = apportioned(allotment.seats, room)
        left -= pool
    if sale.public_share:
        kept = [apportioned(round(sale.public_share * int(row.sum())), row) for row in left]
        pools[PUBLIC] = np.array(kept)
    return pools


def apportioned(seats: int, room: np.ndarray) -> np.ndarray:
    """Split seats in proportion to `room` by largest remainders, never exceeding it."""
    total = int(room.sum())
    seats = min(seats, total)
    shares, remainders = np.divmod(room.astype(np.int64) * seats, max(total, 1))
    shares[np.argsort(-remainders, kind="stable")[: seats - shares.sum()]] += 1
    return shares
