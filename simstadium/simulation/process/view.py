"""What a sale rule sees of the sale, and what it may do."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstadium.errors import InputError, check_count, unknown
from simstadium.scenario import Market
from simstadium.scenario.values import HIGHEST_PRICE, MOST_SEATS
from simstadium.scenario.withholding import apportioned
from simstadium.simulation.process.clock import Clock
from simstadium.simulation.process.inventory import Inventory
from simstadium.simulation.process.seating import HELD, SOLD, WITHHELD
from simstadium.simulation.process.waiting_room import WaitingRoom

Picks = str | Sequence[str] | None


class LiveSale:
    """Tables have games down and seat categories across, and are copies.

    `memory` is the rule's own, and lasts for one season.
    """

    def __init__(
        self, market: Market, clock: Clock, inventory: Inventory, room: WaitingRoom, ends: float
    ) -> None:
        self.games, self.seat_categories = market.sales[:-1], list(market.categories)
        self.last_day = ends
        self.memory: dict[str, Any] = {}
        self._clock, self._inventory, self._room = clock, inventory, room

    @property
    def day(self) -> float:
        return self._clock.now

    @property
    def queue(self) -> int:
        return self._room.waiting

    @property
    def prices(self) -> pd.DataFrame:
        return self._table(self._inventory.office.terms.price)

    @property
    def free(self) -> pd.DataFrame:
        return self._table(self._inventory.office.books.left).astype(int)

    @property
    def held(self) -> pd.DataFrame:
        return self._table(self._inventory.office.ledger.in_state[HELD]).astype(int)

    @property
    def sold(self) -> pd.DataFrame:
        """Season tickets included."""
        return self._table(self._inventory.office.ledger.in_state[SOLD]).astype(int)

    @property
    def withheld(self) -> pd.DataFrame:
        return self._table(self._inventory.office.ledger.in_state[WITHHELD]).astype(int)

    def set_prices(self, prices: pd.DataFrame) -> None:
        """From a table like `prices`, or a part of it. Seats in carts keep their old price."""
        if not isinstance(prices, pd.DataFrame):
            raise InputError("set_prices: give a table like sale.prices.")
        _picked("game", list(prices.index), self.games)
        _picked("seat category", list(prices.columns), self.seat_categories)
        new = self.prices
        new.loc[prices.index, prices.columns] = prices.astype(float)
        if not ((new >= 0) & (new <= HIGHEST_PRICE)).to_numpy().all():
            raise InputError(f"set_prices: give every price from 0 to {HIGHEST_PRICE:,.0f}.")
        self._inventory.set_prices(new.to_numpy())

    def set_limit(self, tickets: int | None, games: Picks = None) -> None:
        """In place of the sale's `ticket_limit`. None lifts it."""
        if tickets is not None:
            check_count("set_limit", tickets, 1, MOST_SEATS)
        self._inventory.set_limit(tickets or math.inf, _picked("game", games, self.games))

    def withhold(
        self, allotment: str, seats: int, games: Picks = None, seat_categories: Picks = None
    ) -> None:
        """Take up to so many free seats off sale in each of the games."""
        check_count("withhold", seats, 0, MOST_SEATS)
        within = np.outer(
            _picked("game", games, self.games),
            _picked("seat category", seat_categories, self.seat_categories),
        )
        room = self.free.to_numpy() * within
        self._inventory.withhold(str(allotment), np.array([apportioned(seats, r) for r in room]))

    def release(self, allotment: str, seats: int | None = None, games: Picks = None) -> None:
        """Put up to so many of an allotment's seats on sale in each of the games, or all."""
        _picked("allotment", allotment, list(self._inventory.pools))
        if seats is not None:
            check_count("release", seats, 0, MOST_SEATS)
        self._inventory.release(allotment, seats, _picked("game", games, self.games))

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        own = values[self._inventory.single_games].copy()
        return pd.DataFrame(own, self.games, self.seat_categories)


def _picked(kind: str, picks: Picks, known: list[str]) -> np.ndarray:
    names = known if picks is None else [picks] if isinstance(picks, str) else list(picks)
    for name in (name for name in names if name not in known):
        raise InputError(unknown(kind, str(name), known))
    return np.array([name in names for name in known])
