"""The compiled engine, which serves everyone in turn without a clock.

A sale changes what others see only when it takes a seat category past a *mark*: a `seats_left`
threshold, or the room for some party. Between marks, choices are independent. So a product's next
`WIDTH` choices in a segment are made at once, one in each vector lane, and are dropped if a mark
is passed before their turn. Anything unusual goes to the box office, one customer at a time.
"""

from typing import NamedTuple

import numpy as np

from simstadium.numerics import (
    IMPOSSIBLE,
    WIDTH,
    aligned,
    exp,
    if_less,
    inlined,
    kernel,
    load,
    signed,
    smaller,
    spread,
    store,
    unsigned,
)
from simstadium.scenario.population import Population
from simstadium.simulation.box_office import (
    ALL_GAMES,
    DECLINED,
    TURNED_AWAY,
    Books,
    Offer,
    is_coming,
    is_plan,
    sell,
    show_seats,
    take_choice,
    take_seats,
)

_UNDECIDED = -9
_STALE = -WIDTH  # As `Lookahead.first`, it covers no customer.


class Lookahead(NamedTuple):
    """The choices made ahead of their turn, and the view of the stock from which they are made."""

    first: np.ndarray  # [segment, product]: the first customer whose choice is made, or _STALE
    choices: np.ndarray  # [segment, product, lane]
    marks: np.ndarray  # [product, category]: with fewer seats than this, the view is stale
    options: np.ndarray  # [segment, product]: how many seat categories are open to it
    categories: np.ndarray  # [segment, product, option]
    seen: np.ndarray  # [segment, product, option, 4 + random term], as in `_look`
    lanes: np.ndarray  # [2 + taste, lane]: the customers' choice draws, tickets and tastes
    running: np.ndarray  # [option, lane]: the sum of the weights up to it


def replay(offer: Offer, books: Books, population: Population) -> None:
    """Serve everyone in turn, which is all that SimPy's clock does in a sale without frictions."""
    (segments, products, width), terms = offer.base_utility.shape, len(offer.random_scope)
    ahead = Lookahead(
        np.full((segments, products), _STALE),
        aligned(segments, products, WIDTH),
        np.zeros((products, width)),
        np.zeros((segments, products), np.int64),
        np.zeros((segments, products, width), np.int64),
        np.empty((segments, products, width, 4 + terms)),
        aligned(3 + terms, WIDTH),
        aligned(width, WIDTH),
    )
    serve_in_turn(offer, books, population, ahead)


@kernel
def serve_in_turn(offer: Offer, books: Books, population: Population, ahead: Lookahead) -> None:
    order, visits = population.order, population.visits
    games, times, turn, visit = offer.covers.shape[1], population.game_time.flat, 0, 0
    while turn < len(order) or visit < len(visits):
        day = population.time[order[turn]] if turn < len(order) else np.inf
        if visit < len(visits) and times[visits[visit]] < day:
            day, (customer, game) = times[visits[visit]], divmod(visits[visit], games)
            visit += 1
        else:
            customer, game = order[turn], ALL_GAMES
            turn += 1
            if len(population.game_time) and not np.isnan(population.game_time[customer, 0]):
                continue  # A late buyer comes only by visits.
        if not is_coming(offer, books, population, customer):
            continue
        segment, party = unsigned(population.segment[customer]), population.party[customer]
        limits, plan = offer.party_limit[segment, :, 0], offer.usual_plan[segment]
        is_usual, mix = game == ALL_GAMES and population.held[customer] < 0, unsigned(0)
        if not offer.is_plain[segment]:
            is_usual, mix = False, unsigned(population.mix[customer])
            game = population.game[customer] if game == ALL_GAMES else game
        first, end = (plan, plan + 1) if limits[plan] else (0, games)
        first, end = (first, end) if game == ALL_GAMES else (game, game + 1)
        books.served_at[customer] = day
        for product in range(unsigned(first), unsigned(end)):
            if not (limits[product] and day < offer.closes[product]):
                continue
            category, place = _UNDECIDED, signed(product)
            if is_usual:
                lane = unsigned(customer - ahead.first[segment, product])
                if lane >= unsigned(WIDTH):
                    _choose_ahead(offer, books, population, ahead, customer, place)
                    lane = unsigned(0)
                category = int(ahead.choices[segment, product, lane])
            if category == _UNDECIDED:
                start, stop = show_seats(offer, books, population, customer, day, place)
                place, category = take_choice(offer, books, population, customer, start, stop)
            books.choice[customer, unsigned(place)] = category
            tickets = min(party, limits[product])
            if category < 0 or is_plan(offer, place):
                sell((offer, books, segment, mix), customer, place, category, tickets, day)
                for covered in range(len(books.left) if category >= 0 else 0):
                    _check_mark(books, ahead, covered, category)
                continue
            seats = unsigned(category)
            books.outcomes[segment, product, 0] += 1
            books.sold[mix, segment, product, seats] += tickets
            take_seats(offer, books, product, seats, tickets, day)
            _check_mark(books, ahead, product, seats)


@inlined
def _check_mark(books: Books, ahead: Lookahead, product: int, category: int) -> None:
    if books.left[product, category] < ahead.marks[product, category]:
        ahead.first[:, product], ahead.marks[product] = _STALE, 0.0


@inlined
def _look(offer: Offer, books: Books, ahead: Lookahead, segment: int, product: int) -> None:
    """List the open categories as a segment sees them now, and set the marks at which that ends."""
    count, limit = 0, offer.party_limit[segment, product, 0]
    for category, base in enumerate(offer.base_utility[segment, product]):
        left, per_ticket = (
            books.left[product, category],
            offer.per_ticket[segment, product, category],
        )
        if left < 1 or base == IMPOSSIBLE:
            continue
        view, mark = ahead.seen[segment, product, count], min(left, limit)
        for effect in offer.scarcity[segment]:
            if left < effect[0]:
                base, per_ticket = base + effect[1], per_ticket + effect[2]
            else:
                mark = max(mark, effect[0])
        for term, scope in enumerate(offer.random_scope):
            view[4 + term] = offer.random_value[term, product, category] * (left < scope[0])
            mark = mark if left < scope[0] else max(mark, scope[0])
        view[0], view[1], view[2] = base, per_ticket, left
        view[3] = offer.felt_price[0, product, category]
        ahead.marks[product, category] = max(ahead.marks[product, category], mark)
        ahead.categories[segment, product, count] = category
        count += 1
    ahead.options[segment, product] = count


@inlined
def _choose_ahead(
    offer: Offer,
    books: Books,
    population: Population,
    ahead: Lookahead,
    first: int,
    product: int,
) -> None:
    """Make the choices of the customers from `first` on, as if all were of the same segment."""
    segment, lanes, running = population.segment[first], ahead.lanes, ahead.running
    if ahead.first[segment, product] == _STALE:
        _look(offer, books, ahead, segment, product)
    ahead.first[segment, product] = first
    count, view = ahead.options[segment, product], ahead.seen[segment, product]
    column = 0 if is_plan(offer, product) else product
    for lane in range(WIDTH):
        customer = unsigned(min(first + lane, len(population.party) - 1))
        lanes[0, lane] = population.choice_draw[customer, column]
        lanes[1, lane] = population.party[customer]
        for taste in range(len(lanes) - 2):
            lanes[2 + taste, lane] = population.tastes[customer, taste]
    tickets = smaller(load(lanes[1], 0), offer.party_limit[segment, product, 0])
    for option in range(count):
        utility = view[option, 0] + load(lanes[2], 0) * view[option, 3] + tickets * view[option, 1]
        store(running, option * WIDTH, if_less(view[option, 2], tickets, IMPOSSIBLE, utility))
    for term, scope in enumerate(offer.random_scope):
        shift = load(lanes[3 + term], 0) * smaller(tickets, scope[1])
        for option in range(count):
            at = option * WIDTH
            store(running, at, load(running, at) + shift * view[option, 4 + term])
    total = spread(0.0)
    for at in range(0, count * WIDTH, WIDTH):
        total += exp(load(running, at))
        store(running, at, total)

    # This inverts the probabilities at the choice draw, with not buying first.
    outside = 1.0 if offer.has_outside_option[segment] else 0.0
    target, choice = load(lanes, 0) * (outside + total) - outside, spread(_UNDECIDED)
    for option in range(count - 1, -1, -1):
        category = ahead.categories[segment, product, option]
        choice = if_less(target, load(running, option * WIDTH), category, choice)
    choice = if_less(target, 0.0, DECLINED, choice)
    choice = if_less(1e-200, total, if_less(total, 1e200, choice, _UNDECIDED), _UNDECIDED)
    store(ahead.choices[segment, product], 0, choice if count else spread(TURNED_AWAY))
