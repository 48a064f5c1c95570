"""The state of every seat, finding a party seats side by side, and noting when there are none."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.numerics import inlined
from simstadium.scenario import Market
from simstadium.scenario.sale import Seating

_STATES: Any = np.arange(5)  # numba would compile anew for each plain int.
FREE, HELD, SOLD, WITHHELD, SHUT = _STATES
"""SHUT seats are past a game's capacity."""


class SeatMap(NamedTuple):
    """The state of every seat, numbered by category and best row first.

    A *gap* is a run of free seats.
    """

    first_row: np.ndarray  # [category + 1]
    first_seat: np.ndarray  # [row + 1]
    state: np.ndarray  # [product, seat]
    widest: np.ndarray  # [product, row]: its widest gap
    gaps: np.ndarray  # [product, category, width]: how many; the last width stands for all wider
    best_available: bool
    no_single_seat: bool


def lay_out(market: Market, seating: Seating, rows: pd.DataFrame) -> SeatMap:
    products, categories = market.capacity.shape
    category, length = (rows[name].to_numpy(np.int64) for name in ("category", "length"))
    first_row = np.searchsorted(category, np.arange(categories + 1))
    first_seat = np.append(0, np.cumsum(length))
    before = first_seat[:-1] - first_seat[first_row[category]]  # Better seats in its category.
    in_use = np.clip(market.capacity[:, category] - before, 0, length).astype(np.int64)
    along = np.arange(first_seat[-1]) - first_seat[:-1].repeat(length)
    state = np.array([np.where(along < row.repeat(length), FREE, SHUT) for row in in_use], np.int8)
    widths = int(market.utilities.party_limit.max()) + 3
    gaps = np.zeros((products, categories, widths), np.int32)
    np.add.at(gaps, (np.arange(products)[:, None], category, np.minimum(in_use, widths - 1)), 1)
    options = seating.best_available, seating.leave_no_single_seat
    return SeatMap(first_row, first_seat, state, in_use.astype(np.int32, order="C"), gaps, *options)


@inlined
def is_numbered(seats: SeatMap, category: int) -> bool:
    return seats.first_row[category + 1] > seats.first_row[category]


@inlined
def has_gap(seats: SeatMap, product: int, category: int, party: int, no_single_seat: bool) -> bool:
    for width in range(seats.gaps.shape[2] - 1, party - 1, -1):
        if seats.gaps[product, category, width] and not (no_single_seat and width == party + 1):
            return True
    return False


@inlined
def find_seats(seats: SeatMap, product: int, category: int, party: int, seat_draw: float) -> int:
    """Return the first of the party's seats, in the best row that has a gap for them."""
    state = seats.state[product]
    for row in range(seats.first_row[category], seats.first_row[category + 1]):
        if seats.widest[product, row] < party:
            continue
        start, end = seats.first_seat[row], seats.first_seat[row + 1]
        for seat in range(start, end + 1):
            if seat < end and state[seat] == FREE:
                continue
            spare = seat - start - party
            if spare >= 0 and not (seats.no_single_seat and spare == 1):
                offset = 0 if seats.best_available else int(seat_draw * (spare + 1))
                if seats.no_single_seat and offset == 1:
                    offset = 0
                if seats.no_single_seat and offset == spare - 1:
                    offset = spare
                return start + offset
            start = seat + 1
    return -1


@inlined
def mark(seats: SeatMap, product: int, category: int, first: int, count: int, state: int) -> None:
    """Change the state of adjacent seats within one row."""
    row, past = seats.first_row[category], seats.first_row[category + 1]
    while past - row > 1:
        middle = (row + past) // 2
        row, past = (middle, past) if seats.first_seat[middle] <= first else (row, middle)
    _count_gaps(seats, product, category, row, -1)
    for seat in range(first, first + count):
        seats.state[product, seat] = state
    _count_gaps(seats, product, category, row, 1)


@inlined
def _count_gaps(seats: SeatMap, product: int, category: int, row: int, sign: int) -> None:
    width = widest = 0
    end = seats.first_seat[row + 1]
    for seat in range(seats.first_seat[row], end + 1):
        if seat < end and seats.state[product, seat] == FREE:
            width += 1
        elif width:
            seats.gaps[product, category, min(width, seats.gaps.shape[2] - 1)] += sign
            widest, width = max(widest, width), 0
    seats.widest[product, row] = widest


class Shortages(NamedTuple):
    """The record of when there was no room, by party size, since one odd seat suits few."""

    room: np.ndarray  # [product, category]: the largest party that fits
    since: np.ndarray  # [product, category, party]: when it last had room, for parties over that
    shares: np.ndarray  # [product, party]: of the fans who may buy it
    false_days: np.ndarray  # [2]: of games and of categories, as the mean over the fans


def open_shortages(seats: SeatMap, left: np.ndarray) -> Shortages:
    products, categories, widths = seats.gaps.shape
    widest = ((seats.gaps > 0) * np.arange(widths)).max(axis=2)
    room = np.where(np.diff(seats.first_row) > 0, widest, left[:, :categories].clip(0, widths - 1))
    since, shares = np.zeros(seats.gaps.shape), np.zeros((products, widths))
    return Shortages(room.astype(np.int64, order="C"), since, shares, np.zeros(2))


@inlined
def note_room(
    shortages: Shortages,
    seats: SeatMap,
    place: tuple[int, int],
    left: float,
    now: float,
    lapse: bool,
) -> int:
    """Update and return the largest party that fits.

    If a cart's `lapse` made the room, the shortage counts as a false sell-out.
    """
    product, category = place
    old, new = shortages.room[product, category], int(min(left, seats.gaps.shape[2] - 1))
    while new and is_numbered(seats, category) and not seats.gaps[product, category, new]:
        new -= 1
    for party in range(new + 1, old + 1):
        shortages.since[product, category, party] = now
    for party in range(old + 1, new + 1 if lapse else 0):
        game_since, share = 0.0, shortages.shares[product, party]
        for other in range(shortages.room.shape[1]):
            has_room = shortages.room[product, other] >= party
            game_since = max(
                game_since, now if has_room else shortages.since[product, other, party]
            )
        shortages.false_days[0] += share * (now - game_since)
        shortages.false_days[1] += share * (
            now - max(shortages.since[product, category, party], 0.0)
        )
    shortages.room[product, category] = new
    return new
