"""Where a sale stands: the day, the seats left and the prices so far."""

from dataclasses import dataclass, replace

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
