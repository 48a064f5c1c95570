"""The kernels that move seats between free, held, sold and withheld."""

import math
from typing import NamedTuple

import numpy as np

from simstadium.numerics import IMPOSSIBLE, inlined, kernel
from simstadium.scenario.population import Population
from simstadium.simulation.box_office import (
    NOT_OFFERED,
    TURNED_AWAY,
    Books,
    Catalog,
    show_seats,
    take_choice,
)
from simstadium.simulation.process.outcomes import SOLD_OUT, UNDECIDED, WANTED_NOTHING
from simstadium.simulation.process.seating import (
    FREE,
    HELD,
    SOLD,
    WITHHELD,
    Seats,
    Shortages,
    find_seats,
    has_gap,
    is_numbered,
    mark,
    note_room,
)


class Ledger(NamedTuple):
    """What the books lack. `Books.left` counts the free seats, and `Books.choice` is the cart."""

    in_state: np.ndarray  # [state, product, category]: held, sold and withheld seats
    takings: np.ndarray  # [segment, product, category]
    tickets: np.ndarray  # [customer, product]
    first_seat: np.ndarray  # [customer, product]: -1 where seats have no numbers
    price: np.ndarray  # [customer, product]: as it was when the seats were held
    shortages: Shortages


class Office(NamedTuple):
    catalog: Catalog
    books: Books
    population: Population
    ledger: Ledger
    seats: Seats


@kernel
def fill_cart(office: Office, customer: int, now: float, seat_draw: float) -> int:
    """Choose as in the plain sale, but among the categories that can seat the party together.
    Returns the customer's fate, which is UNDECIDED if the cart holds something."""
    catalog, books, population, ledger, seats = office
    segment, party = population.segment[customer], population.party[customer]
    limits = catalog.party_limit[segment, :, 0]
    first, end = show_seats(catalog, books, population, customer, now)
    outcome = WANTED_NOTHING
    for product in range(first, end):
        tickets = int(min(party, limits[product]))
        if tickets == 0 or now >= catalog.closes[product]:
            continue
        utility, weight = books.scratch[0, product], books.scratch[1, product]
        for category in range(len(seats.first_row) - 1):
            if is_numbered(seats, category) and not has_gap(
                seats, product, category, tickets, seats.no_single_seat
            ):
                utility[category], weight[category] = IMPOSSIBLE, 0.0
        category = take_choice(catalog, books, population, customer, product, first)
        if category >= 0:
            outcome, seat = UNDECIDED, find_seats(seats, product, category, tickets, seat_draw)
            ledger.tickets[customer, product], ledger.first_seat[customer, product] = tickets, seat
            ledger.price[customer, product] = catalog.price[product, category]
            _move_order(office, customer, product, FREE, HELD, now)
        elif category == TURNED_AWAY and outcome != UNDECIDED:
            outcome = SOLD_OUT
    return outcome


@kernel
def settle_cart(office: Office, customer: int, now: float, is_paid: bool) -> None:
    books, ledger, segment = office.books, office.ledger, office.population.segment[customer]
    for product in range(len(books.left)):
        category = books.choice[customer, product]
        if category < 0:
            continue
        _move_order(office, customer, product, HELD, SOLD if is_paid else FREE, now)
        if is_paid:
            tickets = ledger.tickets[customer, product]
            books.sold[segment, product, category] += tickets
            ledger.takings[segment, product, category] += tickets * ledger.price[customer, product]
        else:
            books.choice[customer, product], ledger.tickets[customer, product] = NOT_OFFERED, 0


@kernel
def withhold(office: Office, change: np.ndarray, now: float) -> None:
    """By sale and category. The worst free seats are taken; a negative change frees the best."""
    seats = office.seats
    for product in range(len(change)):
        for category in range(change.shape[1]):
            if change[product, category] == 0:
                continue
            count, is_taken = abs(change[product, category]), change[product, category] > 0
            old, new = (FREE, WITHHELD) if is_taken else (WITHHELD, FREE)
            start = seats.first_seat[seats.first_row[category]]
            end, to_do = seats.first_seat[seats.first_row[category + 1]], count
            for step in range(end - start):
                seat = end - 1 - step if is_taken else start + step
                if to_do and seats.state[product, seat] == old:
                    mark(seats, product, category, seat, 1, new)
                    to_do -= 1
            _recount(office, product, category, count, old, new, now)


@inlined
def _move_order(
    office: Office, customer: int, product: int, old: int, new: int, now: float
) -> None:
    category, ledger = office.books.choice[customer, product], office.ledger
    tickets, seat = ledger.tickets[customer, product], ledger.first_seat[customer, product]
    for covered in range(0 if product == len(office.books.left) - 1 else product, product + 1):
        if seat >= 0:
            mark(office.seats, covered, category, seat, tickets, new)
        _recount(office, covered, category, tickets, old, new, now)


@inlined
def _recount(
    office: Office, product: int, category: int, count: int, old: int, new: int, now: float
) -> None:
    books, ledger = office.books, office.ledger
    (books.left if old == FREE else ledger.in_state[old])[product, category] -= count
    (books.left if new == FREE else ledger.in_state[new])[product, category] += count
    left, since = books.left[product, category], books.sold_out_day[product]
    room = note_room(ledger.shortages, office.seats, (product, category), left, now, old == HELD)
    if room >= office.catalog.smallest_party[product, category]:
        since[category] = math.nan
    elif math.isnan(since[category]):
        since[category] = now
