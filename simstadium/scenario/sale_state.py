"""Where a sale stands: the day, the seats left, the prices so far, and the sales that led there."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simstadium.scenario.market import Market


@dataclass(frozen=True, eq=False)
class SaleState:
    """A sale at the start of one day. Day zero is before the season, with the plans yet to sell.

    On any later day the plans are sold, and `left` is without their seats.
    """

    day: float  # Days since the sale of single games opened.
    left: np.ndarray  # [game, category]: seats
    prices: np.ndarray  # Those charged so far, as list prices or by price type.

    @classmethod
    def before_season(cls, market: Market) -> "SaleState":
        return cls(0.0, market.capacity[market.catalog.games], market.prices)

    def remaining(self, market: Market) -> Market:
        """Return the market with only the seats that are left."""
        catalog, left = market.catalog, np.asarray(self.left, float)
        shape = market.capacity[catalog.games].shape
        if left.shape != shape or not (np.isfinite(left) & (left >= 0)).all():
            raise ValueError(f"the seats left must be a matrix of shape {shape}, and not negative")
        if not 0 <= self.day < np.inf:
            raise ValueError(f"the day of a sale must be 0 or later, and not {self.day}")
        return replace(market, capacity=np.array([left[own].min(axis=0) for own in catalog.covers]))


class Purchases(NamedTuple):
    """Each party's purchase of one game in one seat category, in order of time.

    Games and seat categories are by their positions.
    """

    day: np.ndarray
    game: np.ndarray
    seat_category: np.ndarray
    tickets: np.ndarray
    price: np.ndarray  # The mean of the party's tickets, whatever their price types.


class SaleSoFar(NamedTuple):
    """All that an office knows of its sale. Matrices are of games by seat categories."""

    now: float
    left: np.ndarray  # As the data ends.
    purchases: Purchases
    price_days: np.ndarray  # [change]: the first is before the opening
    price_lists: np.ndarray  # [change, game, category]: the last is in force now
    unseen: frozenset[int] = frozenset()  # The games whose sales are missing, and so no evidence.
    seen: tuple[float, float] = (0.0, math.inf)  # The first and last day that the data covers.
    tickets_by_type: np.ndarray | None = None  # Those of the purchases, if their types are known.

    @property
    def last_seen(self) -> float:
        return min(self.now, self.seen[1])

    def state(self, market: Market) -> SaleState:
        """Return where the sale stood as the data ends, with the prices that are in force now."""
        prices = np.vstack([self.price_lists[-1], market.prices[market.catalog.plans]])
        return SaleState(self.last_seen, self.left, prices)
