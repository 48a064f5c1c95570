"""The box office: its catalog, its books, and the kernel that serves one customer.

Each product's seat categories are padded to whole vectors with ones that nobody may buy.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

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
    padded_length,
    smaller,
    spread,
    store,
    summed,
)
from simstadium.scenario import Market
from simstadium.scenario.population import SEASON_WINDOW, Population

DECLINED, TURNED_AWAY, NOT_OFFERED = -1, -2, -3
"""These codes stand in place of a seat category when a customer buys nothing."""


ALL_GAMES: Any = np.int64(-1)  # numba would compile anew for a plain int.


class Catalog(NamedTuple):
    """The prices, utilities and limits from which customers choose."""

    price: np.ndarray  # [product, category]
    felt_price: np.ndarray  # [product, category]: what the price coefficient multiplies
    base_utility: np.ndarray  # [segment, product, category]: IMPOSSIBLE where it is not allowed
    per_ticket: np.ndarray  # [segment, product, category]
    party_limit: np.ndarray  # [segment, product, category]: 0 if the product is not offered
    scarcity: np.ndarray  # [segment, threshold, 3]: the threshold, its effect, and that per ticket
    random_value: np.ndarray  # [random term, product, category]
    random_scope: np.ndarray  # [random term, 2]: applies below this; counts up to so many tickets
    smallest_party: np.ndarray  # [product, category]: with fewer seats left, it is sold out
    held: np.ndarray  # [segment]: the utility that a holder's own seat category adds
    has_outside_option: np.ndarray  # [segment]
    closes: np.ndarray  # [product]


class Books(NamedTuple):
    """The stock and the record of choices, which change as the sale goes on."""

    left: np.ndarray  # [product, category]
    sold: np.ndarray  # [segment, product, category]
    sold_out_day: np.ndarray  # [product, category]: NaN until then
    choice: np.ndarray  # [customer, product]: a seat category, or why none
    outcomes: np.ndarray  # [segment, product, 3]: parties that bought, declined, were turned away
    served_at: np.ndarray  # [customer]
    scratch: np.ndarray  # [2, product, category]: one customer's utilities and their exponentials
    unclaimed: np.ndarray  # [category]: holders' seats that have not been renewed


def open_books(market: Market, prices: np.ndarray, people: Population) -> tuple[Catalog, Books]:
    utilities, customers = market.utilities, len(people.order)
    shape = utilities.base_utility.shape
    limits = utilities.party_limit[:, :, None] * utilities.allowed.any(axis=2, keepdims=True)
    first_sizes = [[distribution.party_sizes[0]] for distribution in market.distributions]
    smallest = np.minimum(utilities.party_limit, first_sizes)[:, :, None]
    present = np.bincount(people.segment, minlength=shape[0]) > 0
    smallest = np.where(utilities.allowed & present[:, None, None], smallest, np.inf).min(axis=0)
    effects = utilities.thresholds, utilities.scarcity, utilities.scarcity_per_ticket
    counted = np.where(utilities.random_is_per_ticket, np.inf, 1.0)
    catalog = Catalog(
        price=_padded(prices),
        felt_price=_padded(market.curves.felt(prices)),
        base_utility=_padded(
            np.where(utilities.allowed, utilities.base_utility, IMPOSSIBLE), IMPOSSIBLE
        ),
        per_ticket=_padded(np.broadcast_to(utilities.per_ticket[:, None], shape)),
        party_limit=_padded(np.broadcast_to(limits, shape)),
        scarcity=np.dstack(np.broadcast_arrays(*effects)).copy(),
        random_value=_padded(utilities.random_value),
        random_scope=np.column_stack([utilities.random_below, counted]),
        smallest_party=_padded(np.where(np.isinf(smallest), 1.0, smallest)),
        held=utilities.held,
        has_outside_option=utilities.has_outside_option,
        closes=market.closes,
    )
    left, holders = _padded(market.capacity), np.flatnonzero(people.held >= 0)
    held_seats = np.minimum(people.party[holders], limits[people.segment[holders], -1, 0])
    books = Books(
        left=left,
        sold=np.zeros(catalog.base_utility.shape),
        sold_out_day=np.where(left < catalog.smallest_party, SEASON_WINDOW[0], np.nan),
        choice=np.full((customers, len(prices)), NOT_OFFERED, np.int16),
        outcomes=np.zeros((*shape[:2], 3)),
        served_at=np.empty(customers),
        scratch=aligned(2, *left.shape),
        unclaimed=np.bincount(people.held[holders], held_seats, left.shape[1]).astype(float),
    )
    return catalog, books


def _padded(by_category: np.ndarray, filler: float = 0.0) -> np.ndarray:
    *others, categories = by_category.shape
    padded = aligned(*others, padded_length(categories))
    padded[..., :categories], padded[..., categories:] = by_category, filler
    return padded


def serving_loop(rule_out: Callable[..., None], record: Callable[..., None]) -> Callable[..., Any]:
    """Compile the loop that serves one customer, around the two steps in which sales differ.

    For each product on offer, `rule_out(state, product, tickets)` may remove seat categories from
    the choice set, and `record(state, customer, product, category, tickets, now)` acts on the
    choice. The loop serves one `game`, or ALL_GAMES. It returns whether any seats were chosen, and
    whether any product had no room.
    """

    @inlined
    def serve_customer(
        state: Any,
        catalog: Catalog,
        books: Books,
        population: Population,
        customer: int,
        now: float,
        day: float,
        game: int,
    ) -> tuple[bool, bool]:
        party = population.party[customer]
        limits = catalog.party_limit[population.segment[customer], :, 0]
        # Computing all utilities before any choice keeps random branches out of the arithmetic.
        first, end = show_seats(catalog, books, population, customer, now, game)
        has_chosen = was_turned_away = False
        for product in range(first, end):
            if limits[product] and day < catalog.closes[product]:
                tickets = min(party, limits[product])
                rule_out(state, product, tickets)
                category = take_choice(catalog, books, population, customer, product)
                record(state, customer, product, category, tickets, now)
                has_chosen |= category >= 0
                was_turned_away |= category == TURNED_AWAY
        return has_chosen, was_turned_away

    return serve_customer


@inlined
def games_covered(books: Books, product: int) -> range:
    """Return the rows of stock that a product draws on, which for the season ticket is all."""
    return range(0 if product == len(books.left) - 1 else product, product + 1)


@inlined
def _rule_out_nothing(state: object, product: int, tickets: float) -> None:
    """Leave the choice set as it is, since without numbered seats any free seat will do."""


@inlined
def sell(
    state: tuple[Catalog, Books, int],
    customer: int,
    product: int,
    category: int,
    tickets: float,
    now: float,
) -> None:
    catalog, books, segment = state
    books.outcomes[segment, product, max(-category, 0)] += 1
    if category >= 0:
        books.sold[segment, product, category] += tickets
        for covered in games_covered(books, product):
            take_seats(catalog, books, covered, category, tickets, now)


_sell_at_once = serving_loop(_rule_out_nothing, sell)


@kernel
def serve(
    catalog: Catalog, books: Books, population: Population, customer: int, now: float, game: int
) -> None:
    """Show one customer what is left, and sell them their choice for one game or ALL_GAMES."""
    is_late = len(population.game_time) > 0 and not math.isnan(population.game_time[customer, 0])
    if not is_coming(books, population, customer) or (is_late and game == ALL_GAMES):
        return
    state = catalog, books, population.segment[customer]
    # SimPy's clock blurs the last bits of `now`, which must not decide who is too late.
    day = population.game_time[customer, game] if is_late else population.time[customer]
    _sell_at_once(state, catalog, books, population, customer, now, day, game)


@inlined
def is_coming(books: Books, population: Population, customer: int) -> bool:
    """Return whether a customer comes, which one who stands for a renewing holder does not."""
    holder = population.if_lapsed[customer]
    return holder < 0 or books.choice[holder, -1] == DECLINED


@inlined
def show_seats(
    catalog: Catalog, books: Books, population: Population, customer: int, now: float, game: int
) -> tuple[int, int]:
    """Compute a customer's utilities, and return the range of products that they cover."""
    segment, party = population.segment[customer], population.party[customer]
    season, held = len(catalog.price) - 1, population.held[customer]
    limit = catalog.party_limit[segment, season, 0]
    first, end = (season, season + 1) if limit > 0 else (0, season)
    if game != ALL_GAMES:
        first, end = game, game + 1
    books.served_at[customer] = now
    _compute_utilities(catalog, books, segment, party, population.tastes[customer], first, end)
    if held >= 0:
        utility, weight = books.scratch[0, season], books.scratch[1, season]
        for other in range(len(utility)):
            spare = books.left[season, other] - books.unclaimed[other]
            if other != held and spare < min(party, limit):  # The rest is its holders' to renew.
                utility[other], weight[other] = IMPOSSIBLE, 0.0
        utility[held] += catalog.held[segment]
        weight[held] = math.exp(min(utility[held], 700.0))
    return first, end


@inlined
def take_choice(
    catalog: Catalog, books: Books, population: Population, customer: int, product: int
) -> int:
    """Choose among the seats shown, and enter the choice in the books."""
    segment = population.segment[customer]
    choice_draw = population.choice_draw[customer, 0 if product == len(books.left) - 1 else product]
    must_buy = not catalog.has_outside_option[segment]
    category = _choose(books.scratch[0, product], books.scratch[1, product], must_buy, choice_draw)
    books.choice[customer, product] = category
    if category >= 0 and category == population.held[customer]:
        limit = catalog.party_limit[segment, product, 0]
        books.unclaimed[category] -= min(population.party[customer], limit)
    return category


@inlined
def _compute_utilities(
    catalog: Catalog,
    books: Books,
    segment: int,
    party: float,
    tastes: np.ndarray,
    first: int,
    end: int,
) -> None:
    """Put the utilities of these products, and their exponentials, in the scratch space."""
    width = catalog.price.shape[1]
    starts = range(first * width, end * width, WIDTH)
    utility, left, limit = books.scratch[0], books.left, catalog.party_limit[segment]
    for at in starts:
        tickets = smaller(load(limit, at), party)
        value = load(catalog.base_utility[segment], at) + tastes[0] * load(catalog.felt_price, at)
        value += tickets * load(catalog.per_ticket[segment], at)
        store(utility, at, if_less(load(left, at), tickets, IMPOSSIBLE, value))
    for effect in catalog.scarcity[segment]:
        below, flat, each = effect[0], effect[1], effect[2]
        if flat or each:
            for at in starts:
                shift = flat + each * smaller(load(limit, at), party)
                store(utility, at, load(utility, at) + if_less(load(left, at), below, shift, 0.0))
    for term, scope in enumerate(catalog.random_scope):
        taste, below, counted = tastes[1 + term], scope[0], min(party, scope[1])
        if taste:
            for at in starts:
                shift = (
                    taste * load(catalog.random_value[term], at) * smaller(load(limit, at), counted)
                )
                store(utility, at, load(utility, at) + if_less(load(left, at), below, shift, 0.0))
    for at in starts:
        store(books.scratch[1], at, exp(load(utility, at)))


@inlined
def _choose(utility: np.ndarray, weight: np.ndarray, must_buy: bool, choice_draw: float) -> int:
    """Invert the logit probabilities at `choice_draw`, with not buying first."""
    lanes = spread(0.0)
    for start in range(0, len(weight), WIDTH):
        lanes += load(weight, start)
    outside, total = (0.0 if must_buy else 1.0), summed(lanes)
    if not 1e-200 < total < 1e200:  # Nothing has room, or the weights overflowed or vanished.
        best = IMPOSSIBLE
        for value in utility:
            best = max(best, value)
        if best < IMPOSSIBLE / 2:
            return TURNED_AWAY
        if not must_buy:
            best = max(best, 0.0)
            outside = math.exp(-best)
        total = 0.0
        for category in range(len(weight)):
            weight[category] = math.exp(utility[category] - best)
            total += weight[category]
    target = choice_draw * (outside + total) - outside
    if target < 0:
        return DECLINED
    for category in range(len(weight)):
        target -= weight[category]
        if target < 0:
            return category
    while weight[category] == 0:  # Rounding carried the target just past the end.
        category -= 1
    return category


@inlined
def take_seats(
    catalog: Catalog, books: Books, product: int, category: int, tickets: float, now: float
) -> None:
    before = books.left[product, category]
    books.left[product, category] = before - tickets
    if before - tickets < catalog.smallest_party[product, category] <= before:
        books.sold_out_day[product, category] = now
