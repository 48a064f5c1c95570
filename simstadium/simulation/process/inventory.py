"""The live seats, prices and limits, every change of which is logged here."""

from itertools import pairwise

import numpy as np

from simstadium.scenario.allotments import apportioned, withheld_seats
from simstadium.scenario.catalog import Catalog, list_prices
from simstadium.scenario.population import Population
from simstadium.simulation.box_office import open_books, unheld_seats
from simstadium.simulation.process.carts import (
    PURCHASE_FIELDS,
    Ledger,
    Office,
    fill_cart,
    serve_late_buyers,
    settle_cart,
    withhold,
)
from simstadium.simulation.process.clock import Clock
from simstadium.simulation.process.log import Log
from simstadium.simulation.process.seating import SHUT, lay_out, open_shortages
from simstadium.simulation.process.staging import Stage
from simstadium.simulation.season import Sales, terms_of


class Inventory:
    def __init__(
        self, stage: Stage, prices: np.ndarray, people: Population, clock: Clock, log: Log | None
    ) -> None:
        market, sale, games = stage.market, stage.sale, stage.market.catalog.games
        offer, books = open_books(market, prices, people)
        seats = lay_out(market, stage.seating, stage.rows)
        most_purchases = int(min(market.capacity[games].sum(), books.choice.size))
        ledger = Ledger(
            in_state=np.zeros((SHUT, *books.left.shape)),
            at_list=np.zeros(books.sold.shape),
            tickets=np.zeros(books.choice.shape, np.int16),
            first_seat=np.zeros(books.choice.shape, np.int32),
            price=np.zeros(books.choice.shape),
            shortages=open_shortages(seats, books.left),
            purchases=np.empty((most_purchases, len(PURCHASE_FIELDS))),
            purchase_count=np.zeros(1, np.int64),
        )
        self.office = Office(offer, books, people, ledger, seats)
        self.single_games = np.s_[games, : len(market.categories)]
        self.terms = terms_of(market.catalog, prices)
        self._totals: list[Sales] = []  # All that had sold by the end of each earlier stretch.
        self.changes = 0  # Of one seat category's price for one game.
        self.pools: dict[str, np.ndarray] = {}
        self._clock, self._log, self._curves = clock, log, market.curves
        self._own_limits = offer.party_limit.copy(), offer.smallest_party.copy()
        kinds = np.column_stack([people.segment, people.party]).astype(np.int64)
        self._fans = np.zeros((len(market.distributions), kinds[:, 1].max(initial=0) + 1))
        # A visit is for one of its segment's games, and others come for them all.
        by_game = np.array([each.comes_by_game for each in market.distributions])[people.segment]
        offered = market.utilities.allowed[:, games].any(axis=2).sum(axis=1)[people.segment]
        share = np.where(by_game, (people.game >= 0) / np.maximum(offered, 1), 1.0)
        np.add.at(self._fans, tuple(kinds.T), share * (people.segment < stage.fan_segments))
        self.set_limit(sale.ticket_limit or np.inf, np.ones(games.stop, bool))
        if log:
            log.add_seats("stocked", market.capacity[games])
        for name, kept in withheld_seats(market.scenario, sale).items():
            self.withhold(name, kept)
        # A plan needs its seats in each of its games.
        free = books.left[self.single_games]
        fewest = np.array([free[own].min(axis=0) for own in market.catalog.covers])
        kept = (market.capacity - fewest).astype(np.int64)
        kept[games] = 0
        withhold(self.office, kept, clock.now)
        books.unheld[:] = unheld_seats(offer, books.left, people)

    @property
    def purchases(self) -> np.ndarray:
        """The single-game purchases so far, with a column for each of `PURCHASE_FIELDS`."""
        ledger = self.office.ledger
        return ledger.purchases[: ledger.purchase_count[0]]

    def serve_late_buyers(self, first: int, until: float) -> int:
        before = len(self.purchases)
        following = serve_late_buyers(self.office, first, until)
        if self._log:
            self._log.add_purchases(self.office, self.purchases[before:])
        return following

    def hold(self, customer: int, seat_draw: float) -> int:
        outcome = fill_cart(self.office, customer, self._clock.now, seat_draw)
        if self._log:
            self._log.add_cart("held", self.office, customer)
        return outcome

    def settle(self, customer: int, lost_to: int | None = None) -> None:
        """Sell the cart's seats, or free them if the cart was `lost_to` an outcome."""
        if self._log:
            event = "bought" if lost_to is None else "released"
            self._log.add_cart(event, self.office, customer, lost_to)
        settle_cart(self.office, customer, self._clock.now, lost_to is None)

    def withhold(self, pool: str, seats: np.ndarray) -> None:
        """Withhold seats by game and category, putting negative numbers back on sale."""
        self.pools[pool] = self.pools.get(pool, 0) + seats
        withhold(self.office, np.ascontiguousarray(seats, np.int64), self._clock.now)
        if self._log:
            self._log.add_seats("withheld", np.maximum(seats, 0), pool)
            self._log.add_seats("opened", np.maximum(-seats, 0), pool)

    def release(self, pool: str, seats: int | None, games: np.ndarray | bool = True) -> None:
        """Put a pool's seats back on sale in each of the `games`: this many, or all of them."""
        held_back = self.pools[pool] * np.reshape(games, (-1, 1))
        if seats is not None:
            held_back = np.array([apportioned(seats, row) for row in held_back])
        self.withhold(pool, -held_back)

    def set_prices(self, prices: np.ndarray) -> None:
        """Set the games' list prices, from which the price types follow by their terms."""
        offer, real = self.office.offer, np.s_[..., : prices.shape[1]]
        current = offer.price[self.single_games]
        if self._log:
            self._log.add_prices(prices, prices != current)
        self.changes += int((prices != current).sum())
        current[:] = prices
        offer.felt_price[real] = self._curves.felt(self.terms.by_mix(offer.price[real]))

    def start_stretch(self, before: np.ndarray, after: np.ndarray, terms: Catalog) -> None:
        """Make a calendar's change from one list to the next. Other prices stay as they are now."""
        self._totals.append(self._sold_so_far())
        self.terms, games = terms, self.single_games
        old, new = list_prices(before)[games], list_prices(after)[games]
        self.set_prices(np.where(new != old, new, self.office.offer.price[games]))

    def sales(self) -> list[Sales]:
        """Return what has sold in each stretch so far."""
        totals = [*self._totals, self._sold_so_far()]
        return totals[:1] + [
            Sales(own.terms, own.sold - before.sold, own.at_list - before.at_list)
            for before, own in pairwise(totals)
        ]

    def _sold_so_far(self) -> Sales:
        return Sales(self.terms, self.office.books.sold.copy(), self.office.ledger.at_list.copy())

    def set_limit(self, tickets: float, games: np.ndarray) -> None:
        """Limit the tickets per customer in these games, on top of the scenario's own limits."""
        offer, (limits, smallest) = self.office.offer, self._own_limits
        for game in np.flatnonzero(games):
            offer.party_limit[:, game] = np.minimum(limits[:, game], tickets)
            offer.smallest_party[game] = np.minimum(smallest[game], tickets)
            wanted = np.minimum(np.arange(self._fans.shape[1]), offer.party_limit[:, game, :1])
            shares = self.office.ledger.shortages.shares[game]
            fans = np.bincount(wanted.astype(int).ravel(), self._fans.ravel(), len(shares))
            shares[1:] = fans[1:] / max(fans[1:].sum(), 1)
