"""The rezoned house: its price points' names, its manifest, its price list and its scenario."""

from collections import Counter
from collections.abc import Iterable
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd

from simstadium.files.text import folded
from simstadium.scenario import Market, Scenario, load_scenario
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.prices import HALF_A_CENT

_LONGEST_STEM = 40  # Characters of a name that is added to.


def point_names(market: Market, zoning: np.ndarray, prices: np.ndarray) -> list[str]:
    """Name each section's price point. A new one is called after that of most of its sections."""
    old = [seats.price_point for seats in market.scenario.seat_categories]
    points, level = market.scenario.price_points, list_prices(prices)[market.catalog.games].sum(0)
    names = {n: points[n] for n, name in zip(zoning, old, strict=True) if n == points.index(name)}
    levels = {name: level[zoning == n].mean() for n, name in names.items()}

    def stem_and_gap(point: int) -> tuple[str, float]:
        stem = Counter(np.array(old, object)[zoning == point]).most_common(1)[0][0]
        return stem, level[zoning == point].mean() - levels.get(stem, 0)

    for point in sorted(set(zoning) - set(names), key=lambda n: (abs(stem_and_gap(n)[1]), n)):
        stem, gap = stem_and_gap(point)
        word = "Plus" if gap > 0 else "Value"
        names[point] = _unused(f"{stem[:_LONGEST_STEM]} {word}", [*points, *names.values()])
    return [names[point] for point in zoning]


def _unused(name: str, taken: Iterable[str]) -> str:
    known = set(map(folded, taken))
    return next(
        n for n in chain([name], (f"{name} {k}" for k in count(2))) if folded(n) not in known
    )


def manifest(scenario: Scenario, names: list[str]) -> pd.DataFrame:
    """List each section with its price point and all its seats, including those set aside."""

    def at(seats: int | dict[str, int], game: str) -> int:
        return seats.get(game, 0) if isinstance(seats, dict) else seats

    rows = [
        (own.name, name, max(own.seats_at(g) + at(own.set_aside, g) for g in scenario.game_names))
        for own, name in zip(scenario.seat_categories, names, strict=True)
    ]
    return pd.DataFrame(rows, columns=["section", "price_point", "capacity"])


def by_section(prices: pd.DataFrame) -> pd.DataFrame:
    """Make a price list hold under any zoning, by naming each row's section alone."""
    return prices.drop(columns="price_point").rename(columns={"seat_category": "section"})


def rezoned(scenario: Scenario, market: Market, names: list[str], prices: np.ndarray) -> Scenario:
    """Return the scenario with these price points and prices as today's, and the same customers."""
    content, by_type = scenario.to_dict(), market.catalog.by_type(prices)
    old = [seats.price_point for seats in scenario.seat_categories]
    names = _with_plans_apart(names, old, by_type)
    leaders = {name: names.index(name) for name in names}
    priced_as = _priced_as(scenario, by_type)
    for game, name in zip(content["games"], priced_as, strict=False):
        game["category"] = None if name == game["name"] else name

    def table(matrix: np.ndarray) -> dict[str, dict[str, float]]:
        return {
            point: {
                name: round(float(p), 2)
                for name, p in zip(priced_as, matrix[:, n], strict=True)
                if p >= 0
            }
            for point, n in leaders.items()
        }

    content["prices"] = table(by_type[0])
    for number, price_type in enumerate(content.get("price_types", ()), 1):
        discount, own = _terms(market, by_type, number)
        price_type |= {"discount": discount, "prices": {k: v for k, v in table(own).items() if v}}
    is_known_by_point = _knows_price_points(scenario)
    for seats, name in zip(content["seat_categories"], names, strict=True):
        if is_known_by_point and name != seats["price_point"]:
            seats.setdefault("former_price_point", seats["price_point"])
        seats["price_point"] = name
    content["prices_seen"] = {
        name: _widest([content["prices_seen"][point] for point in origins])
        for name in leaders
        if (origins := {o for o, n in zip(old, names, strict=True) if n == name}).issubset(
            scenario.prices_seen
        )
    }
    if scenario.price_order is not None:
        content["price_order"] = _order(
            scenario.price_order, old, names, by_type[0, market.catalog.games]
        )
    return load_scenario(content)


def _with_plans_apart(names: list[str], old: list[str], by_type: np.ndarray) -> list[str]:
    """Split off the sections whose plans cost other than their price point's.

    A scenario has one price for each price point and plan.
    """
    found: dict[tuple[str, bytes], str] = {}
    keys = [(name, by_type[..., n].round(2).tobytes()) for n, name in enumerate(names)]
    sizes = Counter(keys)
    for n in sorted(range(len(names)), key=lambda n: (names[n] != old[n], -sizes[keys[n]])):
        if keys[n] not in found:
            apart = f"{names[n][:_LONGEST_STEM]} (was {old[n][:_LONGEST_STEM]})"
            is_first = names[n] not in found.values()
            found[keys[n]] = names[n] if is_first else _unused(apart, [*names, *found.values()])
    return [found[key] for key in keys]


def _priced_as(scenario: Scenario, by_type: np.ndarray) -> list[str]:
    """Name each product's prices. A category whose games no longer agree is given up."""
    categories = np.array([game.priced_as for game in scenario.games], object)
    games = by_type[:, : len(categories)]
    are_alike = [np.ptp(games[:, categories == name], axis=1).max() < 0.005 for name in categories]
    return [*np.where(are_alike, categories, scenario.game_names).tolist(), *scenario.plan_names]


def _terms(market: Market, by_type: np.ndarray, number: int) -> tuple[float, np.ndarray]:
    """Return a price type's discount, and its own prices wherever that does not give them."""
    catalog, listed, own = market.catalog, by_type[0], by_type[number]
    discount = market.scenario.price_types[number - 1].discount
    is_sold = catalog.is_sold[number, :, None]
    is_new = is_sold & (abs(own - catalog.by_type(listed)[number]) > HALF_A_CENT)
    if is_new.any():
        discount = round(1 - own[is_new].sum() / listed[is_new].sum(), 2)
    has_own = catalog.share_of_list[number] == 0
    departs = (is_sold | has_own) & (abs(own - (1 - discount) * listed) > HALF_A_CENT)
    return discount, np.where(departs | (catalog.own_prices[number] > 0), own, np.nan)


def _knows_price_points(scenario: Scenario) -> bool:
    """Tell whether any customers' tastes, or their rights to buy, go by price point."""
    brokers = scenario.sale.brokers if scenario.sale else []
    names = [name for doubt in scenario.doubts for name in doubt.names]
    for segment in scenario.segments:
        names += segment.utility.coefficients()
        names += [
            name for each in (segment.random, segment.estimates) if each for name in each.names
        ]
    is_restricted = any(s.price_points for s in scenario.segments)
    is_restricted |= any(broker.price_points for broker in brokers)
    return is_restricted or any("quantity." in name for name in names)


def _widest(ranges: list[Any]) -> Any:
    """Join ranges of prices, or tables of them."""
    if isinstance(ranges[0], dict):
        keys = sorted({key for each in ranges for key in each})
        return {key: _widest([each[key] for each in ranges if key in each]) for key in keys}
    return [min(low for low, _ in ranges), max(high for _, high in ranges)]


def _order(
    chains: list[list[str]], old: list[str], names: list[str], games: np.ndarray
) -> list[list[str]] | None:
    """Put the new price points in the chains of those that they came from, by their prices."""
    level = dict(zip(names, games.sum(axis=0), strict=True))
    members = ({n for n, was in zip(names, old, strict=True) if was in own} for own in chains)
    ordered = [sorted(own, key=lambda name: (-level[name], name)) for own in members]
    return [own for own in ordered if len(own) > 1] or None
