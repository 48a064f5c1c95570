"""When seats are sold out, and for how long they only looked it."""

from typing import NamedTuple

import numpy as np

from simstadium.numerics import inlined
from simstadium.simulation.process.seating import Seats, is_numbered


class Shortages(NamedTuple):
    """By party size, since one odd seat is room for almost nobody."""

    room: np.ndarray  # [sale, category]: the largest party that fits
    since: np.ndarray  # [sale, category, party]: when it last had room, for parties over that
    shares: np.ndarray  # [sale, party]: of the fans who may buy it
    false_days: np.ndarray  # [2]: of games and of categories, as the mean over the fans


def open_shortages(seats: Seats, left: np.ndarray) -> Shortages:
    sales, categories, widths = seats.gaps.shape
    widest = ((seats.gaps > 0) * np.arange(widths)).max(axis=2)
    room = np.where(np.diff(seats.first_row) > 0, widest, left[:, :categories].clip(0, widths - 1))
    since, shares = np.zeros(seats.gaps.shape), np.zeros((sales, widths))
    return Shortages(room.astype(np.int64, order="C"), since, shares, np.zeros(2))


@inlined
def note_room(
    shortages: Shortages, seats: Seats, place: tuple[int, int], left: float, now: float, lapse: bool
) -> int:
    """The largest party that now fits. If a cart's `lapse` made room, the shortage was false."""
    sale, category = place
    old, new = shortages.room[sale, category], int(min(left, seats.gaps.shape[2] - 1))
    while new and is_numbered(seats, category) and not seats.gaps[sale, category, new]:
        new -= 1
    for party in range(new + 1, old + 1):
        shortages.since[sale, category, party] = now
    for party in range(old + 1, new + 1 if lapse else 0):
        game_since, share = 0.0, shortages.shares[sale, party]
        for other in range(shortages.room.shape[1]):
            has_room = shortages.room[sale, other] >= party
            game_since = max(game_since, now if has_room else shortages.since[sale, other, party])
        shortages.false_days[0] += share * (now - game_since)
        shortages.false_days[1] += share * (now - max(shortages.since[sale, category, party], 0.0))
    shortages.room[sale, category] = new
    return new
