"""The box office: its offer, its books, and the kernel that serves one customer.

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
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.population import SEASON_WINDOW, Population

DECLINED, TURNED_AWAY, NOT_OFFERED = -1, -2, -3
"""These codes stand in place of a seat category when a customer buys nothing."""


ALL_GAMES: Any = np.int64(-1)  # numba would compile anew for a plain int.


class Offer(NamedTuple):
    """The prices, utilities and limits from which customers choose."""

    price: np.ndarray  # [product, category]: the list price
    felt_price: np.ndarray  # [mix, product, category]: what the price coefficient multiplies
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
    covers: np.ndarray  # [product, game]
    usual_plan: np.ndarray  # [segment]: the one held, or else the last on offer to it
    same_seats: np.ndarray  # [segment]: what a holder's own seat category adds to any other plan
    nest: np.ndarray  # [segment]
    is_plain: np.ndarray  # [segment]: it has no nest, mixes or visits, and no choice among plans


class Books(NamedTuple):
    """The stock and the record of choices, which change as the sale goes on.

    A plan has the fewest seats that plans leave at any of its games. A choice among plans is
    entered once: under the plan bought, or else under the segment's usual plan.
    """

    left: np.ndarray  # [product, category]
    sold: np.ndarray  # [mix, segment, product, category]
    sold_out_day: np.ndarray  # [product, category]: NaN until then
    choice: np.ndarray  # [customer, product]: a seat category, or why none
    outcomes: np.ndarray  # [segment, product, 3]: parties that bought, declined, were turned away
    served_at: np.ndarray  # [customer]
    scratch: np.ndarray  # [2, product, category]: one customer's utilities and their exponentials
    unheld: np.ndarray  # [product, category]: the seats left that no holder has a right to


def open_books(market: Market, prices: np.ndarray, people: Population) -> tuple[Offer, Books]:
    utilities, customers = market.utilities, len(people.order)
    shape = utilities.base_utility.shape
    limits = utilities.party_limit[:, :, None] * utilities.allowed.any(axis=2, keepdims=True)
    first_sizes = [[distribution.party_sizes[0]] for distribution in market.distributions]
    smallest = np.minimum(utilities.party_limit, first_sizes)[:, :, None]
    present = np.bincount(people.segment, minlength=shape[0]) > 0
    smallest = np.where(utilities.allowed & present[:, None, None], smallest, np.inf).min(axis=0)
    effects = utilities.thresholds, utilities.scarcity, utilities.scarcity_per_ticket
    counted = np.where(utilities.random_is_per_ticket, np.inf, 1.0)
    catalog, is_offered = market.catalog, limits[:, :, 0] > 0
    has_holders = [distribution.held_shares is not None for distribution in market.distributions]
    plans = is_offered[:, catalog.plans]
    last_plan = shape[1] - 1 - plans[:, ::-1].argmax(axis=1)
    is_plain = [d.party_mixes is None and not d.comes_by_game for d in market.distributions]
    offer = Offer(
        price=_padded(list_prices(prices)),
        felt_price=_padded(market.curves.felt(catalog.by_mix(prices))),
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
        covers=catalog.covers,
        usual_plan=np.where(has_holders, utilities.held_plan, last_plan),
        same_seats=utilities.same_seats,
        nest=utilities.nest,
        is_plain=(utilities.nest == 1) & (plans.sum(axis=1) <= 1) & is_plain,
    )
    left = _padded(market.capacity)
    books = Books(
        left=left,
        sold=np.zeros((len(catalog.mixes), *offer.base_utility.shape)),
        sold_out_day=np.where(left < offer.smallest_party, SEASON_WINDOW[0], np.nan),
        choice=np.full((customers, len(left)), NOT_OFFERED, np.int16),
        outcomes=np.zeros((*shape[:2], 3)),
        served_at=np.empty(customers),
        scratch=aligned(2, *left.shape),
        unheld=unheld_seats(offer, left, people),
    )
    return offer, books


def unheld_seats(offer: Offer, left: np.ndarray, people: Population) -> np.ndarray:
    """Return the seats that would be left if every holder renewed."""
    holders = np.flatnonzero(people.held >= 0)
    if not len(holders):
        return left.copy()
    segment = people.segment[holders]
    plan, games = offer.usual_plan[segment], offer.covers.shape[1]
    tickets = np.minimum(people.party[holders], offer.party_limit[segment, plan, 0])
    held = np.bincount(plan * left.shape[1] + people.held[holders], tickets, left.size)
    by_game = left[:games] - offer.covers.T @ held.reshape(left.shape)
    return np.vstack([by_game, *(by_game[own].min(axis=0) for own in offer.covers[games:])])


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
        offer: Offer,
        books: Books,
        population: Population,
        customer: int,
        now: float,
        day: float,
        game: int,
    ) -> tuple[bool, bool]:
        segment, party = population.segment[customer], population.party[customer]
        limits = offer.party_limit[segment, :, 0]
        # Computing all utilities before any choice keeps random branches out of the arithmetic.
        first, end = show_seats(offer, books, population, customer, now, game)
        has_chosen = was_turned_away = False
        # Each game is a choice of its own, and all the plans together are one.
        rivals = end - first if is_plan(offer, first) else 1
        for start in range(first, end, rivals):
            usual = offer.usual_plan[segment] if is_plan(offer, start) else start
            if limits[usual] and day < offer.closes[usual]:
                tickets = min(party, limits[usual])
                for product in range(start, start + rivals):
                    rule_out(state, product, tickets)
                product, category = take_choice(
                    offer, books, population, customer, start, start + rivals
                )
                record(state, customer, product, category, tickets, now)
                has_chosen |= category >= 0
                was_turned_away |= category == TURNED_AWAY
        return has_chosen, was_turned_away

    return serve_customer


@inlined
def is_plan(offer: Offer, product: int) -> bool:
    return product >= offer.covers.shape[1]


@inlined
def fewest_seats(offer: Offer, seats: np.ndarray, plan: int, category: int) -> float:
    """Return the fewest of the `seats`, by product and category, at any of a plan's games."""
    fewest = math.inf
    for game in range(offer.covers.shape[1]):
        if offer.covers[plan, game]:
            fewest = min(fewest, seats[game, category])
    return fewest


@inlined
def _rule_out_nothing(state: object, product: int, tickets: float) -> None:
    """Leave the choice set as it is, since without numbered seats any free seat will do."""


@inlined
def sell(
    state: tuple[Offer, Books, int, int],
    customer: int,
    product: int,
    category: int,
    tickets: float,
    now: float,
) -> None:
    offer, books, segment, mix = state
    books.outcomes[segment, product, max(-category, 0)] += 1
    if category < 0:
        return
    books.sold[mix, segment, product, category] += tickets
    take_seats(offer, books, product, category, tickets, now)
    if is_plan(offer, product):
        games = offer.covers.shape[1]
        for game in range(games):
            if offer.covers[product, game]:
                take_seats(offer, books, game, category, tickets, now)
        for plan in range(games, len(books.left)):
            if plan != product:
                lost = books.left[plan, category] - fewest_seats(offer, books.left, plan, category)
                take_seats(offer, books, plan, category, lost, now)


_sell_at_once = serving_loop(_rule_out_nothing, sell)


@kernel
def serve(
    offer: Offer, books: Books, population: Population, customer: int, now: float, game: int
) -> None:
    """Show one customer what is left, and sell them their choice for one game or ALL_GAMES."""
    is_late = len(population.game_time) > 0 and not math.isnan(population.game_time[customer, 0])
    if not is_coming(offer, books, population, customer) or (is_late and game == ALL_GAMES):
        return
    state = offer, books, population.segment[customer], population.mix[customer]
    # SimPy's clock blurs the last bits of `now`, which must not decide who is too late.
    day = population.game_time[customer, game] if is_late else population.time[customer]
    _sell_at_once(state, offer, books, population, customer, now, day, game)


@inlined
def is_coming(offer: Offer, books: Books, population: Population, customer: int) -> bool:
    """Return whether a customer comes, which one who stands for a renewing holder does not."""
    holder = population.if_lapsed[customer]
    return (
        holder < 0 or books.choice[holder, offer.usual_plan[population.segment[holder]]] == DECLINED
    )


@inlined
def show_seats(
    offer: Offer, books: Books, population: Population, customer: int, now: float, game: int
) -> tuple[int, int]:
    """Compute a customer's utilities, and return the range of products that they cover."""
    segment, party = population.segment[customer], population.party[customer]
    limit = offer.party_limit[segment, offer.usual_plan[segment], 0]
    products, games = offer.covers.shape
    game = population.game[customer] if game == ALL_GAMES else game
    if limit > 0:
        first, end = games, products
    else:
        first, end = (0, games) if game == ALL_GAMES else (game, game + 1)
    books.served_at[customer] = now
    _compute_utilities(offer, books, population, customer, first, end)
    if population.held[customer] >= 0:
        for plan in range(first, end):
            _show_holder(offer, books, segment, plan, population.held[customer], min(party, limit))
    return first, end


@inlined
def _show_holder(
    offer: Offer, books: Books, segment: int, plan: int, held: int, tickets: float
) -> None:
    """Close the seats that are other holders' to renew, and add the pull of a holder's own."""
    utility, weight = books.scratch[0, plan], books.scratch[1, plan]
    for other in range(len(utility)):
        if other != held and books.unheld[plan, other] < tickets:
            utility[other], weight[other] = IMPOSSIBLE, 0.0
    own = offer.usual_plan[segment]
    if plan == own:
        utility[held] += offer.held[segment]
    else:
        utility[held] += offer.same_seats[segment]
        for game in range(offer.covers.shape[1]):
            is_added = offer.covers[plan, game] and not offer.covers[own, game]
            if is_added and books.unheld[game, held] < tickets:
                utility[held] = IMPOSSIBLE
    weight[held] = math.exp(min(utility[held] / offer.nest[segment], 700.0))


@inlined
def take_choice(
    offer: Offer, books: Books, population: Population, customer: int, first: int, end: int
) -> tuple[int, int]:
    """Choose among these products' seats, and enter and return the product and the category."""
    segment = population.segment[customer]
    choice_draw = population.choice_draw[customer, 0 if is_plan(offer, first) else first]
    must_buy = not offer.has_outside_option[segment]
    product, category = _choose(books, first, end, offer.nest[segment], must_buy, choice_draw)
    if category < 0 and is_plan(offer, first):
        product = offer.usual_plan[segment]
    books.choice[customer, product] = category
    own, held = offer.usual_plan[segment], population.held[customer]
    if held >= 0 and category >= 0 and (product != own or category != held):
        tickets = min(population.party[customer], offer.party_limit[segment, product, 0])
        for game in range(first):
            if offer.covers[product, game] and not (category == held and offer.covers[own, game]):
                books.unheld[game, category] -= tickets
        for plan in range(first, end):
            books.unheld[plan, category] = fewest_seats(offer, books.unheld, plan, category)
    return product, category


@inlined
def _compute_utilities(
    offer: Offer, books: Books, population: Population, customer: int, first: int, end: int
) -> None:
    """Put the utilities of these products, and their exponentials, in the scratch space."""
    segment, party = population.segment[customer], population.party[customer]
    tastes, felt_price = population.tastes[customer], offer.felt_price[population.mix[customer]]
    width = offer.price.shape[1]
    starts = range(first * width, end * width, WIDTH)
    utility, left, limit = books.scratch[0], books.left, offer.party_limit[segment]
    for at in starts:
        tickets = smaller(load(limit, at), party)
        value = load(offer.base_utility[segment], at) + tastes[0] * load(felt_price, at)
        value += tickets * load(offer.per_ticket[segment], at)
        store(utility, at, if_less(load(left, at), tickets, IMPOSSIBLE, value))
    for effect in offer.scarcity[segment]:
        below, flat, each = effect[0], effect[1], effect[2]
        if flat or each:
            for at in starts:
                shift = flat + each * smaller(load(limit, at), party)
                store(utility, at, load(utility, at) + if_less(load(left, at), below, shift, 0.0))
    for term, scope in enumerate(offer.random_scope):
        taste, below, counted = tastes[1 + term], scope[0], min(party, scope[1])
        if taste:
            for at in starts:
                shift = (
                    taste * load(offer.random_value[term], at) * smaller(load(limit, at), counted)
                )
                store(utility, at, load(utility, at) + if_less(load(left, at), below, shift, 0.0))
    sharpness = 1 / offer.nest[segment]
    for at in starts:
        store(books.scratch[1], at, exp(sharpness * load(utility, at)))


@inlined
def _choose(
    books: Books, first: int, end: int, nest: float, must_buy: bool, choice_draw: float
) -> tuple[int, int]:
    """Invert the nested logit's probabilities at `choice_draw`, with not buying first.

    If the seats' weights sum to S, not buying has the weight S ** (1 - nest).
    """
    utility, weight = books.scratch[0], books.scratch[1]
    width, lanes = weight.shape[1], spread(0.0)
    for start in range(first * width, end * width, WIDTH):
        lanes += load(weight, start)
    outside, total = (0.0 if must_buy else 1.0), summed(lanes)
    if not 1e-200 < total < 1e200:  # Nothing has room, or the weights overflowed or vanished.
        best = IMPOSSIBLE
        for product in range(first, end):
            for category in range(width):
                best = max(best, utility[product, category])
        if best < IMPOSSIBLE / 2:
            return first, TURNED_AWAY
        outside, total = outside * math.exp(min(-best, 600.0)), 0.0
        for product in range(first, end):
            for category in range(width):
                weight[product, category] = math.exp((utility[product, category] - best) / nest)
                total += weight[product, category]
    if nest != 1:
        outside *= total ** (1 - nest)
    target = choice_draw * (outside + total) - outside
    if target < 0:
        return first, DECLINED
    for product in range(first, end):
        for category in range(width):
            target -= weight[product, category]
            if target < 0:
                return product, category
    last = end * width - 1
    while weight[last // width, last % width] == 0:  # Rounding carried the target past the end.
        last -= 1
    return last // width, last % width


@inlined
def take_seats(
    offer: Offer, books: Books, product: int, category: int, tickets: float, now: float
) -> None:
    before = books.left[product, category]
    books.left[product, category] = before - tickets
    if before - tickets < offer.smallest_party[product, category] <= before:
        books.sold_out_day[product, category] = now
