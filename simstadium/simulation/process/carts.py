"""The kernels that move seats between free, held, sold and withheld."""

import math
from typing import Any, NamedTuple

import numpy as np

from simstadium.numerics import IMPOSSIBLE, inlined, kernel
from simstadium.scenario.population import Population
from simstadium.simulation.box_office import (
    ALL_GAMES,
    NOT_OFFERED,
    Books,
    Offer,
    fewest_seats,
    is_coming,
    is_plan,
    serving_loop,
)
from simstadium.simulation.process.outcomes import CLOSED, SOLD_OUT, UNDECIDED, WANTED_NOTHING
from simstadium.simulation.process.seating import (
    FREE,
    HELD,
    SOLD,
    WITHHELD,
    SeatMap,
    Shortages,
    find_seats,
    has_gap,
    is_numbered,
    mark,
    note_room,
)

_PAID: Any = np.True_  # numba would compile anew for a plain constant.
PURCHASE_FIELDS = ("day", "game", "category", "tickets", "price", "customer")


class Ledger(NamedTuple):
    """The records that carts add to the books, whose `left` is then the free seats.

    `Books.choice` serves as each customer's cart.
    """

    in_state: np.ndarray  # [state, product, category]: held, sold and withheld seats
    at_list: np.ndarray  # [mix, segment, product, category]: the tickets sold, at list prices
    tickets: np.ndarray  # [customer, product]
    first_seat: np.ndarray  # [customer, product]: -1 where seats have no numbers
    price: np.ndarray  # [customer, product]: the list price when the seats were held
    shortages: Shortages
    purchases: np.ndarray  # [purchase, field]: single games, as `PURCHASE_FIELDS` lists them
    purchase_count: np.ndarray  # [1]


class Office(NamedTuple):
    """All the state that the cart kernels read and change."""

    offer: Offer
    books: Books
    population: Population
    ledger: Ledger
    seats: SeatMap


@inlined
def _rule_out_split_parties(state: tuple[Office, float], product: int, tickets: float) -> None:
    """Remove the seat categories that cannot seat the party together."""
    seats, scratch = state[0].seats, state[0].books.scratch
    for category in range(len(seats.first_row) - 1):
        if is_numbered(seats, category) and not has_gap(
            seats, product, category, int(tickets), seats.no_single_seat
        ):
            scratch[0, product, category], scratch[1, product, category] = IMPOSSIBLE, 0.0


@inlined
def _hold(
    state: tuple[Office, float],
    customer: int,
    product: int,
    category: int,
    tickets: float,
    now: float,
) -> None:
    if category < 0:
        return
    office, seat_draw = state
    ledger, seat = (
        office.ledger,
        find_seats(office.seats, product, category, int(tickets), seat_draw),
    )
    ledger.tickets[customer, product], ledger.first_seat[customer, product] = int(tickets), seat
    ledger.price[customer, product] = office.offer.price[product, category]
    _move_order(office, customer, product, FREE, HELD, now)
    if is_plan(office.offer, product):
        _block_other_plans(office, product, category, seat, int(tickets), now)


@inlined
def _block_other_plans(
    office: Office, taken: int, category: int, seat: int, tickets: int, now: float
) -> None:
    """Withhold a plan's seats from the plans that share a game with it.

    They never come back, because plans are paid for at once.
    """
    offer, left = office.offer, office.books.left
    games = offer.covers.shape[1]
    for plan in range(games, len(left)):
        shares_a_game = False
        for game in range(games):
            shares_a_game |= offer.covers[plan, game] and offer.covers[taken, game]
        if shares_a_game and plan != taken:
            if seat >= 0:
                mark(office.seats, plan, category, seat, tickets, WITHHELD)
            lost = int(left[plan, category] - fewest_seats(offer, left, plan, category))
            _recount(office, plan, category, lost, FREE, WITHHELD, now)


_hold_in_cart = serving_loop(_rule_out_split_parties, _hold)


@kernel
def fill_cart(office: Office, customer: int, now: float, seat_draw: float) -> int:
    """Hold the seats that a customer chooses, and return UNDECIDED or why the cart is empty."""
    has_chosen, was_turned_away = _hold_in_cart(
        (office, seat_draw),
        office.offer,
        office.books,
        office.population,
        customer,
        now,
        now,
        ALL_GAMES,
    )
    if has_chosen:
        return UNDECIDED
    game = office.population.game[customer]
    if game >= 0 and now >= office.offer.closes[game]:  # Its game was played while they waited.
        return CLOSED
    return SOLD_OUT if was_turned_away else WANTED_NOTHING


@kernel
def settle_cart(office: Office, customer: int, now: float, is_paid: bool) -> None:
    """Sell the seats in a customer's cart if it is paid for, and otherwise free them."""
    for product in range(len(office.books.left)):
        _settle(office, customer, product, now, is_paid)


@kernel
def serve_late_buyers(office: Office, first: int, until: float) -> int:
    """Sell at once to the visits from the `first` that come before `until`, and return the next."""
    offer, books, people = office.offer, office.books, office.population
    for number in range(first, len(people.visits)):
        customer, game = divmod(people.visits[number], people.game_time.shape[1])
        now = people.game_time[customer, game]
        if now >= until and number > first:
            return number
        if is_coming(offer, books, people, customer):
            # The far digits of the choice draw are as good as a draw of their own.
            state = office, people.choice_draw[customer, game] * 1e6 % 1
            _hold_in_cart(state, offer, books, people, customer, now, now, game)
            _settle(office, customer, game, now, _PAID)
    return len(people.visits)


@inlined
def _settle(office: Office, customer: int, product: int, now: float, is_paid: bool) -> None:
    books, ledger, segment = office.books, office.ledger, office.population.segment[customer]
    category = books.choice[customer, product]
    if category < 0:
        return
    _move_order(office, customer, product, HELD, SOLD if is_paid else FREE, now)
    if not is_paid:
        books.choice[customer, product], ledger.tickets[customer, product] = NOT_OFFERED, 0
        return
    tickets, price = ledger.tickets[customer, product], ledger.price[customer, product]
    mix = office.population.mix[customer]
    books.sold[mix, segment, product, category] += tickets
    ledger.at_list[mix, segment, product, category] += tickets * price
    if not is_plan(office.offer, product):
        row = ledger.purchases[ledger.purchase_count[0]]
        row[0], row[1], row[2], row[3] = now, product, category, tickets
        row[4], row[5] = price, customer
        ledger.purchase_count[0] += 1


@kernel
def withhold(office: Office, change: np.ndarray, now: float) -> None:
    """Withhold the worst free seats by product and category, or free the best if negative."""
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
    offer = office.offer
    for covered in range(0 if is_plan(offer, product) else product, product + 1):
        if covered == product or (not is_plan(offer, covered) and offer.covers[product, covered]):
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
    if room >= office.offer.smallest_party[product, category]:
        since[category] = math.nan
    elif math.isnan(since[category]):
        since[category] = now
