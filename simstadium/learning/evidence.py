"""A sale so far as counts, beside those that its market expects.

Time is cut into *spans* of whole days, which end today. An *offer* is one game's prices and seats
for as long as they stayed about the same, and a *period* is its part of one span.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simstadium.learning.pace import INSTANT, Pace
from simstadium.scenario import Market
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.sale_state import SaleSoFar
from simstadium.scenario.shifts import NEST, PRICE, Shifts

_SPANS, _WEEK = 32, 7
_MOST_TURNS = 12  # Of one game's stock. Between them, it is taken to be as in the middle.
_POINTS, _MOST_NUMBERS = 64, 2_000_000


class Expected(NamedTuple):
    """The orders that one set of shifts leads one to expect, and how they move with the shifts."""

    orders: np.ndarray  # [game, span, segment]
    slopes: np.ndarray  # [game, span, shift]: of the log of all segments' orders
    seat_shares: np.ndarray  # [offer, category]
    seat_slopes: np.ndarray  # [offer, category]: of the log of its orders, by the response to price
    seat_scale: float  # What one unit of a seat category's appeal adds to the log of its share.


class _Periods(NamedTuple):
    game: np.ndarray
    span: np.ndarray
    offer: np.ndarray
    arrivals: np.ndarray  # [period, segment]


class Evidence:
    """Its `orders` and `usual` ones are by game and span, and the spans go on to the sale's end.

    Spans also end on any `change_days` of a test, since one that held both arms would show neither.
    """

    def __init__(self, pace: Pace, sale: SaleSoFar, change_days: Sequence[float] = ()) -> None:
        self.pace, self.sale, market = pace, sale, pace.market
        end, purchases = float(pace.last_days.max(initial=INSTANT)), sale.purchases
        until = min(sale.last_seen, end)
        self.edges = edges = _edges(min(sale.seen[0], until), until, end, change_days)
        self.is_ahead = edges[:-1] >= until
        games = np.arange(len(pace.ends))
        self.is_seen = np.outer(
            ~np.isin(games, list(sale.unseen)), ~self.is_ahead & (edges[:-1] >= sale.seen[0])
        )
        self.arrivals = np.array(
            [np.diff(pace.arrived(game, edges), axis=0) for game in range(len(games))]
        )
        self.usual = (self.arrivals * pace.chances[:, None]).sum(axis=2)  # With room for all.
        self.orders, self.tickets = np.zeros(self.usual.shape), 0.0

        periods, offers, first = [], [], 0
        for game in np.flatnonzero(self.is_seen.any(axis=1)).tolist():
            own = np.flatnonzero(purchases.game == game)
            spans = np.flatnonzero(self.is_seen[game])
            starts, lists, left = self._offers(game, own, edges[spans[0]], until)
            cuts = np.union1d(starts, edges[spans])
            offer, span = (np.searchsorted(each, cuts, "right") - 1 for each in (starts, edges))
            arrivals = np.diff(pace.arrived(game, np.append(cuts, until)), axis=0)
            periods.append((np.full(len(cuts), game), span, first + offer, arrivals))
            own = own[purchases.day[own] >= cuts[0]]
            period = np.searchsorted(cuts, purchases.day[own], "right") - 1
            np.add.at(self.orders[game], span[period], 1)
            self.tickets += purchases.tickets[own].sum()
            chosen = np.zeros(left.shape)
            np.add.at(chosen, (offer[period], purchases.seat_category[own]), 1)
            offers.append((np.full(len(starts), game), lists, left, chosen))
            first += len(starts)
        if not periods:
            return
        self._periods = _Periods(*map(np.concatenate, zip(*periods, strict=True)))
        self.game_of_offer, lists, self._left, self.chosen = map(
            np.concatenate, zip(*offers, strict=True)
        )
        self._felt_change = _felt_change(market, self.game_of_offer, lists)

    def expected(self, shifts: Shifts, values: np.ndarray) -> Expected:
        """Work out the orders at the prices charged and among the seats then left."""
        market, periods, shape = shifts.applied(values), self._periods, self.orders.shape
        orders = np.zeros((*shape, len(shifts.segments)))
        changes = np.zeros((*shape, shifts.count))
        by_seat, by_price, scale = np.zeros(self._left.shape), np.zeros(self._left.shape), 0.0
        cell, factors = (periods.game, periods.span), np.exp(values[shifts.sizes])
        for segment, factor in enumerate(factors):
            chances, by_response, by_level, by_nest = self._under_offers(market, segment)
            come = factor * periods.arrivals[:, segment] * _scales(self.pace)[periods.game, segment]
            buying = chances.sum(axis=1)
            np.add.at(orders[:, :, segment], cell, come * buying[periods.offer])
            by_shift = np.zeros((len(buying), shifts.games.start + 1))
            by_shift[:, PRICE], by_shift[:, NEST] = by_response.sum(axis=1), by_nest
            by_shift[:, shifts.sizes.start + segment], by_shift[:, -1] = buying, by_level
            # The shift of a seat category is scaled with the nest, like all that is inside it.
            nest = self.pace.market.utilities.nest[segment]
            of_seats = by_level / (buying + 1e-300) * market.utilities.nest[segment] / nest
            by_shift[:, shifts.seats] = chances * of_seats[:, None]
            by_shift = come[:, None] * by_shift[periods.offer]
            np.add.at(changes[:, :, : shifts.games.start], cell, by_shift[:, :-1])
            np.add.at(changes, (*cell, shifts.games.start + periods.game), by_shift[:, -1])
            met = np.bincount(periods.offer, come, len(buying))
            by_seat += met[:, None] * chances
            by_price += met[:, None] * by_response
            scale += met @ buying / nest
        return Expected(
            orders,
            changes / (orders.sum(axis=2, keepdims=True) + 1e-300),
            by_seat / (by_seat.sum(axis=1, keepdims=True) + 1e-300),
            by_price / (by_seat + 1e-300),
            scale / (by_seat.sum() + 1e-300),
        )

    def _under_offers(self, market: Market, segment: int) -> list[np.ndarray]:
        """Return a segment's `Orders` under every offer, which are none at games closed to it."""
        demand, left = UnconstrainedDemand(market, segment, _POINTS), self._left
        found = [*np.zeros((2, *left.shape)), *np.zeros((2, len(left)))]
        own = np.flatnonzero(np.isin(self.game_of_offer, demand.products))
        for part in np.array_split(own, 1 + _POINTS * left.size // _MOST_NUMBERS):
            orders = demand.under(self.game_of_offer[part], self._felt_change[:, part], left[part])
            for whole, values in zip(found, orders, strict=True):
                whole[part] = values
        return found

    def _offers(
        self, game: int, own: np.ndarray, since: float, until: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each offer's first day, list prices and seats left. `own` are the purchases."""
        sale, purchases, lists = self.sale, self.sale.purchases, self.sale.price_lists[:, game]
        day, category, tickets = (
            each[own] for each in (purchases.day, purchases.seat_category, purchases.tickets)
        )
        taken = np.zeros((len(own) + 1, lists.shape[1]))
        taken[np.arange(len(own)), category] = tickets
        left = sale.left[game] + taken[::-1].cumsum(axis=0)[::-1]  # Before each purchase, and now.

        # Seats left matter only through their level and the parties that still fit.
        after = left[np.arange(len(own)) + 1, category]
        marks = self.pace.market.utilities.thresholds[:, None]
        is_turn = ((after < marks) & (marks <= after + tickets)).any(axis=0)
        turns = day[is_turn | (after < self.pace.large_party)] + INSTANT
        turns = turns[::-1][:: math.ceil(len(turns) / _MOST_TURNS) or 1]
        repriced = sale.price_days[1:][(lists[1:] != lists[:-1]).any(axis=1)]
        starts = np.unique(np.concatenate([[since], turns, repriced]).clip(since))
        starts = starts[starts < until]
        firsts = np.searchsorted(day, np.append(starts, np.inf))
        in_force = np.searchsorted(sale.price_days, starts, "right") - 1
        return starts, lists[in_force], left[(firsts[:-1] + firsts[1:]) // 2]


def _edges(since: float, until: float, end: float, change_days: Sequence[float]) -> np.ndarray:
    """Cut the sale into whole days or weeks, since fewer people buy at night and on some days."""
    width = math.ceil(end / _SPANS)
    width = width if width < _WEEK - 2 else _WEEK * round(width / _WEEK)
    anchor = max(change_days, default=until)
    steps = np.arange(-math.ceil(anchor / width), math.ceil((end - anchor) / width) + 1)
    return np.unique(np.append(anchor + width * steps, [since, until, *change_days]).clip(0, end))


def _felt_change(market: Market, games: np.ndarray, lists: np.ndarray) -> np.ndarray:
    """Return how far each list is felt to be from today's, by mix, list and seat category."""
    catalog, curve = market.catalog, market.curves.game
    share, own = (
        np.tensordot(catalog.mixes, each[:, games], 1)
        for each in (catalog.share_of_list, catalog.own_prices)
    )
    change = curve.felt(share * lists + own) - curve.felt(share * market.prices[games] + own)
    return change if market.curves.mix_response is None else market.curves.mix_response * change


@lru_cache(maxsize=4)
def _scales(pace: Pace) -> np.ndarray:
    """Return, by game and segment, what makes the few customers used here buy as many would."""
    rough = np.zeros(pace.chances.shape)
    for segment in range(rough.shape[1]):
        demand = UnconstrainedDemand(pace.market, segment, _POINTS)
        rough[demand.products, segment] = demand.purchases()[0]
    return (pace.chances + 1e-200) / (rough + 1e-200)
