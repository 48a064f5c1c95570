"""The state of every seat, and the kernels that find a party seats side by side."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.numerics import inlined
from simstadium.scenario import Market
from simstadium.scenario.sale import Seating

_STATES: Any = np.arange(5)  # numba would compile anew for each plain int.
FREE, HELD, SOLD, WITHHELD, SHUT = _STATES
"""SHUT seats are past a game's capacity."""


class Seats(NamedTuple):
    """Seats are numbered through, by category and best row first. A gap is a run of free seats."""

    first_row: np.ndarray  # [category + 1]
    first_seat: np.ndarray  # [row + 1]
    state: np.ndarray  # [sale, seat]
    widest: np.ndarray  # [sale, row]: its widest gap
    gaps: np.ndarray  # [sale, category, width]: how many; the last width stands for all wider
    best_available: bool
    no_single_seat: bool


def lay_out(market: Market, seating: Seating, rows: pd.DataFrame) -> Seats:
    sales, categories = market.capacity.shape
    category, length = (rows[name].to_numpy(np.int64) for name in ("category", "length"))
    first_row = np.searchsorted(category, np.arange(categories + 1))
    first_seat = np.append(0, np.cumsum(length))
    before = first_seat[:-1] - first_seat[first_row[category]]  # Better seats in its category.
    in_use = np.clip(market.capacity[:, category] - before, 0, length).astype(np.int64)
    along = np.arange(first_seat[-1]) - first_seat[:-1].repeat(length)
    state = np.array([np.where(along < row.repeat(length), FREE, SHUT) for row in in_use], np.int8)
    widths = int(market.utilities.party_limit.max()) + 3
    gaps = np.zeros((sales, categories, widths), np.int32)
    np.add.at(gaps, (np.arange(sales)[:, None], category, np.minimum(in_use, widths - 1)), 1)
    options = seating.best_available, seating.leave_no_single_seat
    return Seats(first_row, first_seat, state, in_use.astype(np.int32, order="C"), gaps, *options)


@inlined
def is_numbered(seats: Seats, category: int) -> bool:
    return seats.first_row[category + 1] > seats.first_row[category]


@inlined
def has_gap(seats: Seats, sale: int, category: int, party: int, no_single_seat: bool) -> bool:
    for width in range(seats.gaps.shape[2] - 1, party - 1, -1):
        if seats.gaps[sale, category, width] and not (no_single_seat and width == party + 1):
            return True
    return False


@inlined
def find_seats(seats: Seats, sale: int, category: int, party: int, luck: float) -> int:
    """The first of the party's seats, in the best row that has a gap for them."""
    state = seats.state[sale]
    for row in range(seats.first_row[category], seats.first_row[category + 1]):
        if seats.widest[sale, row] < party:
            continue
        start, end = seats.first_seat[row], seats.first_seat[row + 1]
        for seat in range(start, end + 1):
            if seat < end and state[seat] == FREE:
                continue
            spare = seat - start - party
            if spare >= 0 and not (seats.no_single_seat and spare == 1):
                offset = 0 if seats.best_available else int(luck * (spare + 1))
                if seats.no_single_seat and offset == 1:
                    offset = 0
                if seats.no_single_seat and offset == spare - 1:
                    offset = spare
                return start + offset
            start = seat + 1
    return -1


@inlined
def mark(seats: Seats, sale: int, category: int, first: int, count: int, state: int) -> None:
    """Change seats within one row."""
    row, past = seats.first_row[category], seats.first_row[category + 1]
    while past - row > 1:
        middle = (row + past) // 2
        row, past = (middle, past) if seats.first_seat[middle] <= first else (row, middle)
    _count_gaps(seats, sale, category, row, -1)
    for seat in range(first, first + count):
        seats.state[sale, seat] = state
    _count_gaps(seats, sale, category, row, 1)


@inlined
def _count_gaps(seats: Seats, sale: int, category: int, row: int, sign: int) -> None:
    width = widest = 0
    end = seats.first_seat[row + 1]
    for seat in range(seats.first_seat[row], end + 1):
        if seat < end and seats.state[sale, seat] == FREE:
            width += 1
        elif width:
            seats.gaps[sale, category, min(width, seats.gaps.shape[2] - 1)] += sign
            widest, width = max(widest, width), 0
    seats.widest[sale, row] = widest
