"""The exports of a sale that is still running, placed in the games and seats of its scenario."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import Audit
from simstadium.exports.cents import in_whole_units, priced_in
from simstadium.exports.folder import Exports, NoRows
from simstadium.exports.orders import (
    gather_orders,
    in_time_order,
    number_customers,
    settle_lines,
    with_buyers_of_orders,
)
from simstadium.exports.overlaps import without_overlaps
from simstadium.exports.plan_codes import with_plan_codes
from simstadium.exports.plans import (
    Catalog,
    find_plans,
    plan_kinds,
    read_plans,
    stated_plans,
    with_games_apart,
    with_packs_as_games,
    with_plans_only,
    with_products,
    without_repeated_plans,
)
from simstadium.exports.price_types import main_type, with_type_names
from simstadium.exports.remembering import known_exports
from simstadium.exports.sale_seats import Seating
from simstadium.exports.seats import seats_taken
from simstadium.exports.this_season import this_season
from simstadium.exports.transactions import read_lines
from simstadium.files.labels import match
from simstadium.files.words import RETURNED, SOLD
from simstadium.scenario import SEASON, Market, Scenario
from simstadium.scenario.values import VISIT

_LINES = {
    "time": float,
    "game": int,
    "seat": int,
    "tickets": int,
    "price": float,
    "price_type": int,
    "is_typed": bool,  # Whether it is known to be of that type, and not just nearest to it.
    "who": int,
    "order": int,
    "is_demand": bool,  # Whether it is of the customers whom the scenario has.
    "is_public": bool,  # False for plans and groups, which may buy before single games open.
}
_SAME_SHARE = 0.01  # Of the list price.


class PlanSales(NamedTuple):
    """What has sold of the scenario's plans, by plan and seat category. The season is last."""

    tickets: np.ndarray
    revenue: np.ndarray


class SalesRecord(NamedTuple):
    """What has sold so far. Matrices are of games by seat categories."""

    lines: pd.DataFrame  # The paid single-game lines in order of time, with the columns `_LINES`.
    season_seats: np.ndarray  # Those of the season ticket and of the scenario's other plans.
    taken: np.ndarray  # All seats that are gone: paid, given away or held back.
    others: np.ndarray  # Those of them that are of the kinds for which `fit` sets seats aside.
    capacity: np.ndarray
    has_times: bool
    plan_sales: PlanSales


class SaleInProgress:
    """A season's transactions, read as `fit` reads a past season's."""

    def __init__(self, exports: Exports, market: Market) -> None:
        self._exports, self._market, self._seating = exports, market, Seating(exports, market)
        unread = [
            p for key in ("customers", "prices", "games") for p in exports.places.get(key, ())
        ]
        if unread:
            exports.audit.assumptions.append(
                f"Not read: {listing(unread)}. The scenario has the customers, games and list "
                "prices."
            )
        self._plans = read_plans(exports)
        names = [*self._plans["plan"], *market.scenario.plan_names[:-1]]
        audit, games = exports.audit, market.scenario.game_names
        try:
            lines = read_lines(exports, list(dict.fromkeys(names)), games)
        except NoRows:
            self._lines = None
            return
        lines = with_plan_codes(audit, lines, [*games, *known_exports(market.scenario).other_games])
        lines = without_overlaps(exports, this_season(audit, market, lines))
        lines = in_whole_units(audit, lines, priced_in(market), "the scenario")
        self._lines = with_buyers_of_orders(lines[lines["took_seats"]].reset_index(drop=True))

    @property
    def last_sale(self) -> float:
        """The time of the last paid line of any kind, or NaN."""
        lines = self._lines
        return np.nan if lines is None else float(lines["time"][lines["price"] != 0].max())

    def before(self, end: float, audit: Audit) -> SalesRecord:
        """Return the sale as the office had it at a time in seconds."""
        exports, market = replace(self._exports, audit=audit), self._market
        if self._lines is None or (lines := _as_of(self._lines, end)).empty:
            return self._unsold()
        games, covers = market.catalog.game_count, market.catalog.covers
        lines = _without_free_games(with_type_names(lines, self._seating.names), market, audit)
        lines = _with_catalog(exports, market.scenario, lines, self._plans)
        is_single = (lines["product"] < games) & (lines["part_of"] < 0)
        has_times = bool(lines["time"][is_single].notna().any() or not is_single.any())
        if (lines := self._seating.placed(lines, audit)).empty:
            return self._unsold()
        capacity = self._seating.capacity_for(lines, audit)

        lines, customers, _ = number_customers(_with_types(lines, market, audit), None, (), audit)
        lines = in_time_order(lines, customers, games, audit)
        cells = lines["price_type"], lines["product"], lines["seat"]
        lines = settle_lines(lines, market.catalog.by_type(market.prices)[cells], audit)
        no_rates = np.zeros(len(market.catalog.price_types), bool)
        largest = exports.settings.largest_party
        orders, of_line, *_ = gather_orders(lines, covers, largest, no_rates, True)
        orders = _with_kinds(orders, market.scenario, largest)
        for key in ("is_demand", "is_public", "is_inside"):
            lines[key] = np.append(orders[key], False)[of_line]
        lines = lines.assign(order=of_line, game=lines["product"], tickets=lines["kept"])
        lines["is_public"] &= ~lines["in_pack"]
        is_plan = np.append(orders["product"] >= games, False)[of_line]

        def seats(own: pd.DataFrame) -> np.ndarray:
            return seats_taken(own, own["seat"], own["kept"], capacity.shape, covers)

        return SalesRecord(
            lines[(of_line >= 0) & ~is_plan][list(_LINES)].reset_index(drop=True),
            seats(lines[is_plan]),
            np.minimum(seats(lines), capacity),
            seats(lines[~lines["is_inside"]]),
            capacity,
            has_times,
            _plan_sales(market, orders),
        )

    def _unsold(self) -> SalesRecord:
        capacity, market = self._seating.capacity, self._market
        lines, nothing = pd.DataFrame(columns=list(_LINES)).astype(_LINES), 0 * capacity
        no_plans = PlanSales(*np.zeros((2, *market.prices[market.catalog.plans].shape)))
        return SalesRecord(lines, nothing, nothing, nothing, capacity, True, no_plans)


def _as_of(lines: pd.DataFrame, before: float) -> pd.DataFrame:
    """Keep the lines that the office had by then, when a later return had not yet been made."""
    lines = lines[~(lines["time"] >= before)].reset_index(drop=True)
    lines.loc[(lines["state"] == RETURNED) & (lines["returned_at"] >= before), "state"] = SOLD
    return lines


def _without_free_games(lines: pd.DataFrame, market: Market, audit: Audit) -> pd.DataFrame:
    """Leave out, as `fit` does, the games that the scenario lacks and that were all free."""
    is_free = (lines["price"] == 0).groupby(lines["game"]).transform("all")
    is_free &= match(lines["game"], [*market.scenario.game_names, SEASON]) < 0
    if is_free.any():
        audit.assumptions.append(
            f"{listing(lines['game'][is_free].unique())} was left out: the scenario lacks it, and "
            "every ticket was free."
        )
    return lines[~is_free].reset_index(drop=True)


def _type_names(scenario: Scenario) -> dict[str, int]:
    """Return the number of the price type for each name that the sales are known to use."""
    numbers = {name: n for n, name in enumerate(scenario.price_type_names)}
    others = known_exports(scenario).price_types
    return (
        {"": 0} | {name: numbers[own] for name, own in others.items() if own in numbers} | numbers
    )


def _with_catalog(
    exports: Exports, scenario: Scenario, lines: pd.DataFrame, plans: pd.DataFrame
) -> pd.DataFrame:
    """Give the lines the scenario's products. A plan that it lacks takes seats game by game."""
    games = scenario.game_names
    own = {plan.name: sorted(map(games.index, plan.games)) for plan in scenario.plans}
    # The scenario may have had to guess what a plan would be called this year.
    sold = [plan for plan in lines["plan"].unique() if plan and match([plan], own)[0] < 0]
    alike = zip(sold, match(plan_kinds(sold), plan_kinds(list(own))), strict=True)
    lines = lines.assign(plan=lines["plan"].replace({p: list(own)[n] for p, n in alike if n >= 0}))
    stated = stated_plans(with_games_apart(plans, games).assign(year=np.nan), 0, games, [], [])
    stated = {plan: each for plan, each in stated.items() if match([plan], own)[0] < 0}
    catalog = find_plans(exports, lines, games, stated | own)
    lines = without_repeated_plans(exports, lines, catalog)

    # `fit` makes a price type of a pack whose games differ from buyer to buyer.
    is_type = match(plan_kinds(sold), _type_names(scenario)) >= 0
    packs = {
        plan: each
        for plan, each in (catalog.plans | catalog.packs).items()
        if plan in np.array(sold, object)[is_type]
    }
    lines = lines.assign(in_pack=lines["plan"].isin(packs))
    lines = with_packs_as_games(exports, lines, Catalog(games, packs=packs))
    lines, catalog = with_plans_only(lines, catalog, own)
    return with_products(exports, lines, catalog, "Add it to the scenario")


def _with_types(lines: pd.DataFrame, market: Market, audit: Audit) -> pd.DataFrame:
    """Add each line's `price_type`. A name that the scenario lacks gets the nearest in price."""
    known = _type_names(market.scenario)
    number = np.append(list(known.values()), -1)[match(lines["type_name"], known)]
    lines = lines.assign(price_type=number.clip(0), is_typed=number >= 0)
    is_single = (lines["product"] < market.catalog.game_count) & (lines["plan"] == "")
    paid = lines[is_single & (lines["state"] == SOLD) & (lines["price"] > 0)]
    if paid["is_typed"].all():
        return lines
    due = market.catalog.by_type(market.prices)[:, paid["product"], paid["seat"]]
    shares = pd.DataFrame(paid["price"].to_numpy() / np.maximum(due, 1e-9)).T.set_axis(paid.index)
    is_list = paid["is_typed"] & (paid["price_type"] == 0)
    if (
        not is_list.any()
        and (paid["type_name"] == (main := main_type(paid)))[~paid["is_typed"]].any()
    ):
        is_list = paid["type_name"] == main
    # All prices may have moved from the list, as those who pay the list price show.
    level = shares[0][is_list].median() if is_list.any() else 1.0
    gaps = (shares[~paid["is_typed"]].groupby(paid["type_name"]).median() / level - 1).abs()
    nearest, is_same = gaps.idxmin(axis=1), gaps.min(axis=1) < _SAME_SHARE
    if len(others := nearest[~is_same | (nearest > 0)]):
        names = market.catalog.price_types
        pairs = [f"{name} as {names[own]}" for name, own in others.items()]
        audit.assumptions.append(
            "A price type that the scenario lacks counts as the nearest in price, and its tickets "
            f"are not taken to show the list price: {listing(pairs, 6)}."
        )
    return lines.assign(
        price_type=lines["type_name"].map(nearest).fillna(lines["price_type"]).astype(int),
        is_typed=lines["is_typed"]
        | lines["type_name"].isin(nearest.index.difference(others.index)),
    )


def _with_kinds(orders: pd.DataFrame, scenario: Scenario, largest_party: int) -> pd.DataFrame:
    """Mark the orders that are demand, those of the public, and those that `fit` models."""
    visits = [size for s in scenario.segments if s.channel == VISIT for size in s.party_sizes]
    has_groups = max(visits, default=0) > largest_party
    is_demand = ~orders["in_part_plan"] & (has_groups | ~orders["is_group"])
    # Only visits stand for a customer's later purchases.
    is_inside = (orders["reason"] == "") | (is_demand & bool(visits))
    is_public = ~orders["in_part_plan"] & ~orders["is_group"]
    return orders.assign(is_demand=is_demand, is_public=is_public, is_inside=is_inside)


def _plan_sales(market: Market, orders: pd.DataFrame) -> PlanSales:
    sold = np.zeros((2, *market.prices.shape))
    for total, column in zip(sold, PlanSales._fields, strict=True):
        np.add.at(total, (orders["product"], orders["seat"]), orders[column])
    return PlanSales(*sold[:, market.catalog.plans])
