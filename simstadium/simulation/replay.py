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
    Catalog,
    is_coming,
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


def replay(catalog: Catalog, books: Books, population: Population) -> None:
    """Serve everyone in turn, which is all that SimPy's clock does in a sale without frictions."""
    (segments, products, width), terms = catalog.base_utility.shape, len(catalog.random_scope)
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
    serve_in_turn(catalog, books, population, ahead)


@kernel
def serve_in_turn(catalog: Catalog, books: Books, population: Population, ahead: Lookahead) -> None:
    order, visits, season = population.order, population.visits, len(books.left) - 1
    games, times, turn, visit = population.game_time.shape[1], population.game_time.flat, 0, 0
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
        if not is_coming(books, population, customer):
            continue
        segment, party = unsigned(population.segment[customer]), population.party[customer]
        limits = catalog.party_limit[segment, :, 0]
        first, end = (season, season + 1) if limits[season] else (0, season)
        first, end = (first, end) if game == ALL_GAMES else (game, game + 1)
        is_usual = game == ALL_GAMES and population.held[customer] < 0
        books.served_at[customer] = day
        for product in range(unsigned(first), unsigned(end)):
            if not (limits[product] and day < catalog.closes[product]):
                continue
            category, place = _UNDECIDED, signed(product)
            if is_usual:
                lane = unsigned(customer - ahead.first[segment, product])
                if lane >= unsigned(WIDTH):
                    _choose_ahead(catalog, books, population, ahead, customer, place)
                    lane = unsigned(0)
                category = int(ahead.choices[segment, product, lane])
            if category == _UNDECIDED:
                show_seats(catalog, books, population, customer, day, place)
                category = take_choice(catalog, books, population, customer, place)
            books.choice[customer, product] = category
            tickets = min(party, limits[product])
            if category < 0 or place == season:
                sell((catalog, books, segment), customer, place, category, tickets, day)
                for covered in range(season + 1 if category >= 0 else 0):
                    _check_mark(books, ahead, covered, category)
                continue
            seats = unsigned(category)
            books.outcomes[segment, product, 0] += 1
            books.sold[segment, product, seats] += tickets
            take_seats(catalog, books, product, seats, tickets, day)
            _check_mark(books, ahead, product, seats)


@inlined
def _check_mark(books: Books, ahead: Lookahead, product: int, category: int) -> None:
    if books.left[product, category] < ahead.marks[product, category]:
        ahead.first[:, product], ahead.marks[product] = _STALE, 0.0


@inlined
def _look(catalog: Catalog, books: Books, ahead: Lookahead, segment: int, product: int) -> None:
    """List the open categories as a segment sees them now, and set the marks at which that ends."""
    count, limit = 0, catalog.party_limit[segment, product, 0]
    for category, base in enumerate(catalog.base_utility[segment, product]):
        left, per_ticket = (
            books.left[product, category],
            catalog.per_ticket[segment, product, category],
        )
        if left < 1 or base == IMPOSSIBLE:
            continue
        view, mark = ahead.seen[segment, product, count], min(left, limit)
        for effect in catalog.scarcity[segment]:
            if left < effect[0]:
                base, per_ticket = base + effect[1], per_ticket + effect[2]
            else:
                mark = max(mark, effect[0])
        for term, scope in enumerate(catalog.random_scope):
            view[4 + term] = catalog.random_value[term, product, category] * (left < scope[0])
            mark = mark if left < scope[0] else max(mark, scope[0])
        view[0], view[1], view[2] = base, per_ticket, left
        view[3] = catalog.felt_price[product, category]
        ahead.marks[product, category] = max(ahead.marks[product, category], mark)
        ahead.categories[segment, product, count] = category
        count += 1
    ahead.options[segment, product] = count


@inlined
def _choose_ahead(
    catalog: Catalog,
    books: Books,
    population: Population,
    ahead: Lookahead,
    first: int,
    product: int,
) -> None:
    """Make the choices of the customers from `first` on, as if all were of the same segment."""
    segment, lanes, running = population.segment[first], ahead.lanes, ahead.running
    if ahead.first[segment, product] == _STALE:
        _look(catalog, books, ahead, segment, product)
    ahead.first[segment, product] = first
    count, view = ahead.options[segment, product], ahead.seen[segment, product]
    column = 0 if product == len(books.left) - 1 else product
    for lane in range(WIDTH):
        customer = unsigned(min(first + lane, len(population.party) - 1))
        lanes[0, lane] = population.choice_draw[customer, column]
        lanes[1, lane] = population.party[customer]
        for taste in range(len(lanes) - 2):
            lanes[2 + taste, lane] = population.tastes[customer, taste]
    tickets = smaller(load(lanes[1], 0), catalog.party_limit[segment, product, 0])
    for option in range(count):
        utility = view[option, 0] + load(lanes[2], 0) * view[option, 3] + tickets * view[option, 1]
        store(running, option * WIDTH, if_less(view[option, 2], tickets, IMPOSSIBLE, utility))
    for term, scope in enumerate(catalog.random_scope):
        shift = load(lanes[3 + term], 0) * smaller(tickets, scope[1])
        for option in range(count):
            at = option * WIDTH
            store(running, at, load(running, at) + shift * view[option, 4 + term])
    total = spread(0.0)
    for at in range(0, count * WIDTH, WIDTH):
        total += exp(load(running, at))
        store(running, at, total)

    # This inverts the probabilities at the choice draw, with not buying first.
    outside = 1.0 if catalog.has_outside_option[segment] else 0.0
    target, choice = load(lanes, 0) * (outside + total) - outside, spread(_UNDECIDED)
    for option in range(count - 1, -1, -1):
        category = ahead.categories[segment, product, option]
        choice = if_less(target, load(running, option * WIDTH), category, choice)
    choice = if_less(target, 0.0, DECLINED, choice)
    choice = if_less(1e-200, total, if_less(total, 1e200, choice, _UNDECIDED), _UNDECIDED)
    store(ahead.choices[segment, product], 0, choice if count else spread(TURNED_AWAY))
