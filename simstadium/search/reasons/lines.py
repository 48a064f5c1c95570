"""The prices that an office sets, each of which is a *line* of its price book.

A line is the list price of a price point for a game category or a plan, a price that a price type
has of its own, or a price type's discount. A price list is then a vector of the lines' *values*.
"""

from collections.abc import Hashable, Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from simstadium.errors import listing
from simstadium.scenario import SEASON, Market

_SAME = 1e-7


class Line(NamedTuple):
    kind: Literal["single", "plan", "discount"]
    price_point: str
    zone: str  # The price point, with its seat categories if they are priced apart from the rest.
    product: str
    price_type: int  # 0 is the list price.
    products: list[int]
    categories: list[int]

    @property
    def cells(self) -> tuple[np.ndarray, ...]:
        """The index of its entries in a matrix of products by seat categories."""
        return np.ix_(self.products, self.categories)


class Lines:
    """The lines of a change from today's prices, with their values `today` and in the `new` list.

    A game category or a price point is split where its new prices differ, or where its games are
    in different `groups` of the search.
    """

    def __init__(self, market: Market, prices: np.ndarray, groups: Iterable[int]) -> None:
        catalog = market.catalog
        self._market, before, after = market, *map(catalog.by_type, (market.prices, prices))

        zones, products = list(_zones(market, after[0])), list(_products(market, after[0], groups))
        self.all: list[Line] = []
        self.line_of = np.full(before.shape, -1)  # [type, product, category]; -1 if it has none
        values = []
        for number, (point, zone, categories), (name, own) in (
            (number, zone, product)
            for number in range(len(before))
            for zone in zones
            for product in products
        ):
            first = number, own[0], categories[0]
            is_sold = catalog.is_sold[number, own].any()
            if number == 0 or (is_sold and catalog.own_prices[first] > 0):
                kind: Literal["single", "plan"] = (
                    "single" if own[0] < catalog.game_count else "plan"
                )
                line = Line(kind, point, zone, name, number, own, categories)
                self.line_of[number][line.cells] = len(self.all)
                self.all.append(line)
                values.append((before[first], after[first]))
        self._discounts: dict[int, np.ndarray] = {}  # How far each entry moves with the discount.
        for number, stated in enumerate(market.scenario.price_types, 1):
            is_discount = (self.line_of[number] < 0) & catalog.is_sold[number, :, None]
            if is_discount.any():
                new, moves = self._new_discount(number, stated.discount, after, is_discount)
                own, categories = (np.flatnonzero(is_discount.any(axis=n)).tolist() for n in (1, 0))
                self._discounts[len(self.all)] = moves
                self.all.append(Line("discount", "", "", "", number, own, categories))
                values.append((stated.discount, new))
        self.today, self.new = np.array(values).T
        self.is_changed = np.abs(self.new - self.today) > _SAME

    def prices(self, values: np.ndarray) -> np.ndarray:
        """Return the prices by price type, product and seat category."""
        following = self._shares(values) * values[self.line_of[0]]
        by_terms = following + self._market.catalog.own_prices
        return np.where(self.line_of < 0, by_terms, values[self.line_of])

    def slopes(self, values: np.ndarray, by_type: np.ndarray) -> np.ndarray:
        """Turn a gradient by `prices` into one by the lines' values."""
        slopes = self.totals(by_type * np.where(self.line_of < 0, self._shares(values), 1))
        for number, moves in self._discounts.items():
            own = by_type[self.all[number].price_type]
            slopes[number] = -(own * moves * values[self.line_of[0]]).sum()
        return slopes

    def totals(self, by_type: np.ndarray) -> np.ndarray:
        """Add up tickets or takings by line. Discounted ones count under their list price too."""
        owner = np.where(self.line_of < 0, self.line_of[0], self.line_of)
        totals = np.bincount(owner.ravel(), by_type.ravel(), len(self.all))
        for number in self._discounts:
            own = self.all[number].price_type
            totals[number] = by_type[own][self.line_of[own] < 0].sum()
        return totals

    def with_only(self, made: Iterable[int]) -> np.ndarray:
        """Return today's values with only these changes."""
        values, own = self.today.copy(), list(made)
        values[own] = self.new[own]
        return values

    def _shares(self, values: np.ndarray) -> np.ndarray:
        shares = self._market.catalog.share_of_list.copy()
        for number, moves in self._discounts.items():
            shares[self.all[number].price_type] -= (values[number] - self.today[number]) * moves
        return shares

    def _new_discount(
        self, number: int, today: float, after: np.ndarray, is_discount: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the middle one of the discounts that changed, and each one's change against it."""
        share = self._market.catalog.share_of_list[number]
        new = np.divide(after[number], after[0], out=share.copy(), where=after[0] > 0)
        rises = (share - new) * is_discount
        if not len(changed := np.sort(rises[np.abs(rises) > _SAME])):
            return today, 1.0 * is_discount
        rise = float(changed[len(changed) // 2])
        rise = round(rise, 3) or rise  # Prices in cents give a round discount only nearly.
        return round(today + rise, 9), rises / rise


def _parts(keys: Iterable[Hashable]) -> list[list[int]]:
    """Group positions by their keys."""
    parts: dict[Hashable, list[int]] = {}
    for number, key in enumerate(keys):
        parts.setdefault(key, []).append(number)
    return list(parts.values())


def _zones(market: Market, new: np.ndarray) -> Iterator[tuple[str, str, list[int]]]:
    points = [seats.price_point for seats in market.scenario.seat_categories]
    parts = _parts((point, column.tobytes()) for point, column in zip(points, new.T, strict=True))
    for part in sorted(parts, key=lambda part: points.index(points[part[0]])):
        point, names = points[part[0]], listing((market.categories[n] for n in part), 3)
        yield point, point if len(part) == points.count(point) else f"{point} ({names})", part


def _products(
    market: Market, new: np.ndarray, groups: Iterable[int]
) -> Iterator[tuple[str, list[int]]]:
    scenario = market.scenario
    categories = [game.priced_as for game in scenario.games]
    parts = _parts(zip(categories, groups, (row.tobytes() for row in new), strict=False))
    for part in parts:
        category, names = categories[part[0]], listing((market.products[n] for n in part), 3)
        if len(part) == categories.count(category):
            yield category, part
        else:
            yield names if len(part) == 1 else f"{category} ({names})", part
    for number, plan in enumerate(scenario.plan_names, len(categories)):
        yield (scenario.season_name or plan) if plan == SEASON else plan, [number]
