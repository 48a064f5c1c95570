"""The pace at which a market expects its single games to sell."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from simstadium.errors import InputError
from simstadium.scenario import SEASON, Market
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.shifts import resized
from simstadium.scenario.uncertainty import rebuilt

INSTANT = 1e-6
"""A time in days that is too short to matter, by which a moment is put just after another."""

_POINTS = 2048  # Fewer would miss part of the keenest fans.
_MOST_PARTIES = 0.95


@lru_cache(maxsize=4)
def without_plans(market: Market) -> Market:
    """Return the market once plans are sold, with the lapsed holders among its other customers."""
    segments = market.scenario.segments
    singles = [number for number, each in enumerate(segments) if each.channel != SEASON]
    joined = {segments[number].name: 0.0 for number in singles}
    for number, segment in enumerate(segments):
        if segment.lapsed:
            lapsing = 1 - UnconstrainedDemand(market, number).shares().sum()
            joined[segment.lapsed.segment] += segment.size * lapsing * segment.lapsed.share
    sizes = np.array([segments[number].size for number in singles])
    if not sizes.sum() + sum(joined.values()) >= 0.5:
        raise InputError(
            f'"{market.scenario.name}" has no single-game customers, so there is no sale to '
            "forecast. Add a segment whose channel is presale, public or visit."
        )
    kept = [segments[n].model_copy(update={"size": max(segments[n].size, 1)}) for n in singles]
    alone = rebuilt(market, segments=kept)
    # Mixes of price types are numbered anew, and all that may have been moved in time is kept.
    distributions = [
        new._replace(window=old.window, not_before=old.not_before, curve=old.curve)
        for new, old in zip(
            alone.distributions, (market.distributions[n] for n in singles), strict=True
        )
    ]
    alone = replace(alone, prices=market.prices, closes=market.closes, distributions=distributions)
    return resized(alone, (sizes + list(joined.values())) / np.maximum(sizes, 1))


def end_of_sale(market: Market) -> float:
    sale = market.scenario.sale
    return (sale and sale.closes) or math.inf


class Pace:
    """When the customers of a market without plans come, and what they buy with room for all."""

    def __init__(self, market: Market) -> None:
        self.market, segments = market, market.scenario.segments
        self.sizes = np.array([each.size for each in segments], float)
        self._closes = market.closes[market.catalog.games]
        self.ends = np.minimum(self._closes, end_of_sale(market))
        shape = len(self.ends), len(segments)
        self.chances = np.zeros(shape)  # [game, segment]: that one who comes buys
        self.tickets = np.zeros((*shape, len(market.catalog.price_types)))  # For each who comes.
        for number in range(len(segments)):
            demand = UnconstrainedDemand(market, number, _POINTS)
            self.chances[demand.products, number], self.tickets[demand.products, number] = (
                demand.purchases()
            )
        last = [max(each.turns(day).max() for each in market.distributions) for day in self._closes]
        self.last_days = np.minimum(np.add(last, INSTANT), self.ends)
        parties = np.zeros(1 + max(size for each in segments for size in each.party_sizes))
        for segment, orders in zip(segments, self.chances.sum(axis=0) * self.sizes, strict=True):
            for size, share in segment.party_sizes.items():
                parties[size] += share * (orders + 1e-100)
        sizes = np.arange(len(parties))
        self.large_party = int(np.searchsorted(parties.cumsum(), _MOST_PARTIES * parties.sum()))
        # The variance of the tickets sold by chance, over their mean.
        self.dispersion = float(sizes**2 @ parties / (sizes @ parties))

    @property
    def first_day(self) -> float:
        return min(float(each.turns(np.inf).min()) for each in self.market.distributions)

    def arrived(self, game: int, days: np.ndarray) -> np.ndarray:
        """Return the customers, by day and segment, who have come for a game before each day."""
        days, closes = np.minimum(days, self.ends[game]), self._closes[game]
        return (
            np.transpose([d.arrived(days, closes) for d in self.market.distributions]) * self.sizes
        )

    def expected_purchases(self, day: float) -> np.ndarray:
        """Return each game's purchases before a day."""
        days = np.array([day])
        return np.array([self.arrived(n, days)[0] @ own for n, own in enumerate(self.chances)])

    def wanted(self, game: int, days: np.ndarray) -> np.ndarray:
        """Return the tickets that are asked for before each day."""
        return self.arrived(game, days) @ self.tickets[game].sum(axis=1)

    def to_come(self, day: float) -> np.ndarray:
        """Return the tickets that are still to be asked for at each game."""
        spans = (np.array([day, max(day, last)]) for last in self.last_days)
        return np.array([np.ptp(self.wanted(game, span)) for game, span in enumerate(spans)])


pace_of = lru_cache(maxsize=4)(Pace)
