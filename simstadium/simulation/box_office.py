"""The box office: live inventory, and the one choice kernel that both engines call.

A *cell* is one seat category in one sale. Cells lie in one flat row, sale after sale, so that a
customer's utilities for all games are worked out in a few vector loops.
"""

import math
from typing import NamedTuple

import numpy as np

from simstadium.numerics import IMPOSSIBLE, exp, inlined, kernel
from simstadium.scenario import Market
from simstadium.scenario.market import SEASON_WINDOW
from simstadium.scenario.population import Population

DECLINED, TURNED_AWAY, NOT_OFFERED = -1, -2, -3
"""What stands in place of a seat category when a customer buys nothing."""


class Terms(NamedTuple):
    """`Utilities` by cell, and the prices."""

    price: np.ndarray  # [cell]
    appeal: np.ndarray  # [segment, cell]: IMPOSSIBLE where the segment may not buy
    per_ticket: np.ndarray  # [segment, cell]
    party_limit: np.ndarray  # [segment, cell]
    scarcity: np.ndarray  # [segment, threshold, 3]: the threshold, its effect, and that per ticket
    random_value: np.ndarray  # [random term, cell]
    random_rule: np.ndarray  # [random term, 2]: applies below this; counts up to so many tickets
    is_offered: np.ndarray  # [segment, sale]
    smallest_party: np.ndarray  # [cell]: with fewer seats left than this, it is sold out


class Books(NamedTuple):
    left: np.ndarray  # [cell]
    sold: np.ndarray  # [segment, cell]
    sold_out_day: np.ndarray  # [cell]: NaN until then
    choice: np.ndarray  # [customer, sale]: a seat category, or why none
    outcomes: np.ndarray  # [segment, sale, 3]: parties that bought, declined, were turned away
    served_at: np.ndarray  # [customer]
    scratch: np.ndarray  # [2, cell]


def open_box_office(market: Market, prices: np.ndarray, customers: int) -> tuple[Terms, Books]:
    utilities = market.utilities
    segments, sales, categories = shape = utilities.appeal.shape
    cells = sales * categories

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, shape).reshape(segments, cells).copy()

    party_limit = by_cell(utilities.party_limit[:, :, None])
    smallest = np.minimum(party_limit, [[crowd.party_sizes[0]] for crowd in market.crowds])
    smallest = np.where(by_cell(utilities.allowed), smallest, np.inf).min(axis=0)
    smallest[np.isinf(smallest)] = 1
    terms = Terms(
        price=np.array(prices, float).ravel(),
        appeal=by_cell(np.where(utilities.allowed, utilities.appeal, IMPOSSIBLE)),
        per_ticket=by_cell(utilities.per_ticket[:, None, :]),
        party_limit=party_limit,
        scarcity=np.dstack(
            np.broadcast_arrays(
                utilities.thresholds, utilities.scarcity, utilities.scarcity_per_ticket
            )
        ).copy(),
        random_value=utilities.random_value.reshape(-1, cells),
        random_rule=np.column_stack(
            [utilities.random_below, np.where(utilities.random_is_per_ticket, np.inf, 1.0)]
        ),
        is_offered=utilities.allowed.any(axis=2),
        smallest_party=smallest,
    )
    left = market.capacity.flatten()
    books = Books(
        left=left,
        sold=np.zeros((segments, cells)),
        sold_out_day=np.where(left < smallest, SEASON_WINDOW[0], np.nan),
        choice=np.full((customers, sales), NOT_OFFERED, np.int16),
        outcomes=np.zeros((segments, sales, 3)),
        served_at=np.empty(customers),
        scratch=np.empty((2, cells)),
    )
    return terms, books


@kernel
def serve(
    terms: Terms,
    books: Books,
    customer: int,
    segment: int,
    party: float,
    tastes: np.ndarray,
    luck: np.ndarray,
    now: float,
) -> None:
    """Show one customer what is left, and sell what they choose in each sale open to them."""
    season = terms.is_offered.shape[1] - 1
    categories = len(books.left) // (season + 1)
    must_buy = terms.is_offered[segment, season]
    first, end = (season, season + 1) if must_buy else (0, season)
    _weigh(terms, books, segment, party, tastes, first * categories, end * categories)
    books.served_at[customer] = now
    for sale in range(first, end):
        if not terms.is_offered[segment, sale]:
            continue
        start = sale * categories
        utility = books.scratch[0, start : start + categories]
        weight = books.scratch[1, start : start + categories]
        category = _choose(utility, weight, must_buy, luck[sale - first])
        books.choice[customer, sale] = category
        books.outcomes[segment, sale, max(-category, 0)] += 1
        if category >= 0:
            tickets = min(party, terms.party_limit[segment, start])
            books.sold[segment, start + category] += tickets
            for covered in range(0 if must_buy else sale, sale + 1):
                cell = covered * categories + category
                books.left[cell] -= tickets
                if books.left[cell] < terms.smallest_party[cell] <= books.left[cell] + tickets:
                    books.sold_out_day[cell] = now


@inlined
def _weigh(
    terms: Terms, books: Books, segment: int, party: float, tastes: np.ndarray, start: int, end: int
) -> None:
    """Put each cell's utility, and its exponential, in the scratch rows."""
    utility, weight = books.scratch[0, start:end], books.scratch[1, start:end]
    left, price = books.left[start:end], terms.price[start:end]
    appeal, per_ticket = terms.appeal[segment, start:end], terms.per_ticket[segment, start:end]
    limit, slope = terms.party_limit[segment, start:end], tastes[0]
    for cell in range(len(utility)):
        tickets = min(party, limit[cell])
        value = appeal[cell] + slope * price[cell] + tickets * per_ticket[cell]
        utility[cell] = value if tickets <= left[cell] else IMPOSSIBLE
    for effect in range(terms.scarcity.shape[1]):
        below, flat, each = terms.scarcity[segment, effect]
        if flat != 0 or each != 0:
            for cell in range(len(utility)):
                shift = flat + each * min(party, limit[cell])
                utility[cell] += shift if left[cell] < below else 0.0
    for term in range(len(terms.random_value)):
        taste, values = tastes[1 + term], terms.random_value[term, start:end]
        below, counted = terms.random_rule[term, 0], min(party, terms.random_rule[term, 1])
        if taste != 0:
            for cell in range(len(utility)):
                shift = taste * values[cell] * min(counted, limit[cell])
                utility[cell] += shift if left[cell] < below else 0.0
    for cell in range(len(utility)):
        weight[cell] = exp(utility[cell])


@inlined
def _choose(utility: np.ndarray, weight: np.ndarray, must_buy: bool, luck: float) -> int:
    """Invert the logit probabilities at `luck`, with not buying first."""
    outside, total = (0.0 if must_buy else 1.0), 0.0
    for category in range(len(weight)):
        total += weight[category]
    if not 1e-200 < total < 1e200:
        best = IMPOSSIBLE
        for category in range(len(weight)):
            best = max(best, utility[category])
        if best < IMPOSSIBLE / 2:
            return TURNED_AWAY
        if not must_buy:
            best = max(best, 0.0)
            outside = math.exp(-best)
        total = 0.0
        for category in range(len(weight)):
            weight[category] = math.exp(utility[category] - best)
            total += weight[category]
    target = luck * (outside + total) - outside
    if target < 0:
        return DECLINED
    chosen = DECLINED
    for category in range(len(weight)):
        if weight[category] > 0:
            chosen = category
            target -= weight[category]
            if target < 0:
                break
    return chosen


@kernel
def replay(terms: Terms, books: Books, population: Population) -> None:
    """Serve everyone in turn. Without frictions, that is all that SimPy's clock does."""
    for customer in population.order:
        serve(
            terms,
            books,
            customer,
            population.segment[customer],
            population.party[customer],
            population.tastes[customer],
            population.luck[customer],
            population.time[customer],
        )
