"""What is on sale: the products, the games that each covers, and the price types.

A *product* is a game's single ticket or a plan. Arrays by product have the games first, then any
part plans, and the full season last.

*Prices* are a matrix of list prices by product and seat category, from which the scenario's terms
give each price type's. Where a price list sets other terms, they have an axis of price types in
front, with the list price first.
"""

from dataclasses import dataclass

import numpy as np

from simstadium.products import covers_of, plan_sums, seats_filled
from simstadium.scenario.schema import SEASON, Scenario, Segment


@dataclass(frozen=True, eq=False)
class Catalog:
    """A scenario's products and price types as arrays.

    A party's *mix* is the share of its tickets that is of each price type. The party pays, and
    feels, the mean price of its tickets.
    """

    covers: np.ndarray  # [product, game]
    price_types: list[str]  # The first is the list price.
    share_of_list: np.ndarray  # [type, product, category]: 0 where it has a price of its own
    own_prices: np.ndarray  # [type, product, category]: 0 where it is a discount
    mixes: np.ndarray  # [mix, type]: the first is all at the list price
    is_sold: np.ndarray  # [type, product]: whether anyone may pay it; the list price always counts

    @property
    def game_count(self) -> int:
        return self.covers.shape[1]

    @property
    def games(self) -> slice:
        """The rows of the single games."""
        return slice(0, self.game_count)

    @property
    def plans(self) -> slice:
        """The rows of the plans, the last of which is the full season."""
        return slice(self.game_count, len(self.covers))

    @property
    def has_part_plans(self) -> bool:
        return len(self.covers) > self.game_count + 1

    def seats_filled(self, tickets: np.ndarray) -> np.ndarray:
        """Turn tickets by product into seats by game."""
        return seats_filled(tickets, self.covers)

    def plan_sums(self, prices: np.ndarray) -> np.ndarray:
        """Return what each plan's games cost singly, from a matrix that starts with the games."""
        return plan_sums(prices[self.games], self.covers)

    def by_type(self, prices: np.ndarray) -> np.ndarray:
        """Return prices by price type, product and seat category."""
        return prices if prices.ndim == 3 else self.share_of_list * prices + self.own_prices

    def by_mix(self, prices: np.ndarray) -> np.ndarray:
        """Return the mean price of a party's tickets, by mix, product and seat category."""
        if len(self.mixes) == 1:
            return list_prices(prices)[None]
        return np.tensordot(self.mixes, self.by_type(prices), 1)

    def of_types(self, by_mix: np.ndarray) -> np.ndarray:
        """Turn tickets or a gradient by mix into the same by price type."""
        return by_mix if len(self.price_types) == 1 else np.tensordot(self.mixes.T, by_mix, 1)

    def by_list_price(self, by_type: np.ndarray) -> np.ndarray:
        """Turn a gradient by each type's prices into one by the list prices that they follow."""
        return by_type[0] if len(by_type) == 1 else (by_type * self.share_of_list).sum(axis=0)


def list_prices(prices: np.ndarray) -> np.ndarray:
    return prices[0] if prices.ndim == 3 else prices


def mix_of(scenario: Scenario, tickets: dict[str, int]) -> tuple[float, ...]:
    total = sum(tickets.values())
    return tuple(tickets.get(name, 0) / total for name in scenario.price_type_names)


def mixes_of(scenario: Scenario) -> list[tuple[float, ...]]:
    """List the distinct mixes of all parties, with that of the list price first."""
    parties = [party.tickets for segment in scenario.segments for party in segment.parties]
    every = [{scenario.list_price_type: 1}, *parties]
    return list(dict.fromkeys(mix_of(scenario, tickets) for tickets in every))


def products_for(scenario: Scenario, segment: Segment) -> list[str]:
    """Return the products that a segment may buy."""
    if segment.channel == SEASON:
        return segment.plans or scenario.plan_names
    return segment.games or scenario.game_names


def catalog_of(scenario: Scenario) -> Catalog:
    products, types = scenario.product_names, scenario.price_type_names
    priced_as = [*(game.priced_as for game in scenario.games), *scenario.plan_names]
    points = [seats.price_point for seats in scenario.seat_categories]
    share_of_list = np.ones((len(types), len(products), len(points)))
    own_prices = np.zeros(share_of_list.shape)
    for number, price_type in enumerate(scenario.price_types, 1):
        share_of_list[number] -= price_type.discount
        if price_type.prices:
            stated = [price_type.prices.get(point, {}) for point in points]
            own = np.array([[each.get(name, np.nan) for each in stated] for name in priced_as])
            share_of_list[number] *= np.isnan(own)
            own_prices[number] = np.nan_to_num(own)
    is_sold = np.zeros(share_of_list.shape[:2], bool)
    is_sold[0] = True
    for segment in (segment for segment in scenario.segments if segment.parties):
        paid = [name for party in segment.parties for name, n in party.tickets.items() if n]
        is_sold |= np.outer(
            np.isin(types, paid), np.isin(products, products_for(scenario, segment))
        )
    covers = covers_of(scenario.game_names, [plan.games for plan in scenario.plans])
    return Catalog(covers, types, share_of_list, own_prices, np.array(mixes_of(scenario)), is_sold)
