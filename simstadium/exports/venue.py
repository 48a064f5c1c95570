"""What was on sale: games, seat categories, capacities and prices."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit
from simstadium.exports.folder import Exports
from simstadium.exports.games import find_games, schedule_of, with_products, without_free_games
from simstadium.exports.prices import (
    alike_in_price,
    grouped_prices,
    paid_prices,
    prices_of_areas,
    split_by_price,
    with_gaps_filled,
)
from simstadium.exports.seats import (
    Areas,
    areas_named,
    areas_of,
    assign_categories,
    category_names,
    check_capacity,
    joined,
    merge_where_ambiguous,
    peak_sales,
    place_lines,
    roll_up,
)
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.files.labels import match, natural_order
from simstadium.files.tables import Table
from simstadium.products import season_sum
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_OFFERS, MOST_SEAT_CATEGORIES


@dataclass(frozen=True, eq=False)
class Venue:
    games: list[str]
    categories: pd.DataFrame  # name, price_point, distance, direction
    capacity: np.ndarray  # [game, category], less the seats that the manifest holds back
    prices: np.ndarray  # [product, category]
    has_manifest: bool
    held: int
    schedule: pd.DataFrame  # [game], as `read_games` gives it
    areas: (
        pd.DataFrame
    )  # those of the manifest, each with its price `point` and its `seat` category
    other_games: list[str]  # of other years
    is_grouped: bool = False  # Whether its prices are means over many that were paid.

    @property
    def products(self) -> list[str]:
        return [*self.games, SEASON]

    @property
    def point_of(self) -> np.ndarray:
        return self.categories["price_point"].to_numpy(object)


class Listed(NamedTuple):
    """This is what the tables other than the transactions say of one year."""

    year: int
    price_list: Table | None
    manifest: pd.DataFrame | None
    games: pd.DataFrame
    other_games: list[str]


def read_venue(
    exports: Exports, lines: pd.DataFrame, given: Listed, may_group: bool
) -> tuple[Venue, pd.DataFrame]:
    """Return the venue, and the lines with the numbers of their `product` and `seat` category."""
    audit, price_list = exports.audit, given.price_list
    if price_list is None:
        lines = without_free_games(exports, lines)
    games = find_games(exports, lines, price_list)
    lines = with_products(exports, lines, games)
    if given.manifest is None:
        areas = _areas_from_sales(lines, price_list, len(games), audit)
    else:
        areas = areas_of(exports, given.manifest, given.year, games, given.other_games)
    points_are_named = price_list is not None or bool(
        (lines["level"] if areas.capacity is None else areas.table["point"]).any()
    )
    areas = replace(areas, table=areas.table.assign(point=_points(areas.table, price_list)))
    listed = None
    if price_list is not None:
        listed = prices_of_areas(exports, price_list, areas.table, [*games, SEASON])
    kind, options = place_lines(lines, areas, listed, audit)
    first_area = np.array([own[0] for own in options])[kind]
    grouped = None
    if listed is None and may_group:
        grouped = _grouped(exports, lines, first_area, areas.table, games, points_are_named)
    table, prices = grouped or _priced(
        exports, lines, first_area, areas.table, len(games), listed, points_are_named
    )

    table = table.assign(name=category_names(table))
    tickets = np.bincount(kind, lines["quantity"].abs())
    table["name"] = merge_where_ambiguous(table, options, tickets, audit)
    on_sale = ~np.isnan(prices).any(axis=0)
    if areas.capacity is not None:
        unpriced = areas.area_of_row.index[~on_sale[areas.area_of_row]]
        audit.set_aside("seats", unpriced, "no ticket sold there, so its price is not known")
    seats = np.ones(len(table)) if areas.capacity is None else areas.capacity.max(axis=0)
    rolled = roll_up(table[on_sale], seats[on_sale])
    if grouped:  # Levels go from the dearest down, whichever section came first.
        dearness = pd.Series(prices.sum(axis=0)).groupby(table["name"]).mean()
        rolled = rolled.sort_values("name", key=lambda n: -n.map(dearness), ignore_index=True)
    _check_size(exports, len(games), len(rolled))
    category_of = np.where(
        on_sale, pd.Index(rolled["name"]).get_indexer(pd.Index(table["name"])), -1
    )
    members = np.equal.outer(category_of, np.arange(len(rolled)))
    room = (areas.held if areas.capacity is None else areas.capacity - areas.held) @ members
    choices = [sorted(set(category_of[list(own)]) - {-1}) for own in options]
    lines = lines.assign(seat=assign_categories(lines, choices, kind, room, audit))
    if areas.capacity is None:
        room = peak_sales(lines, room.shape)
    else:
        area = np.array([own[0] if len(own) == 1 else -1 for own in options])[kind]
        sections = table["section"].where(table["section"] != "", table["name"])
        check_capacity(audit, lines, area, areas.capacity - areas.held, games, sections.tolist())
        check_capacity(audit, lines, lines["seat"].to_numpy(), room, games, rolled["name"].tolist())
    prices = prices[:, members.argmax(axis=0)]
    return Venue(
        games,
        priced_apart(rolled, prices, audit),
        room,
        prices,
        areas.capacity is not None,
        int(areas.held.sum()),
        schedule_of(exports, given.games, given.year, games),
        areas.table.assign(seat=category_of),
        given.other_games,
        grouped is not None,
    ), lines


def _areas_from_sales(
    lines: pd.DataFrame, price_list: Table | None, games: int, audit: Audit
) -> Areas:
    audit.warnings.append(
        "There is no seat manifest. A price point's capacity is taken to be the most that it sold "
        "for one game, and it counts as sold out only where its sales stop early. The effect of "
        "few seats being left is then put down to price, so best prices can be far off: add one."
    )
    if price_list is not None:
        return areas_named(
            [p for p in dict.fromkeys(price_list.columns["price_point"]) if p], games
        )
    names = pd.Series("All seats", lines.index)
    for clue in ("ticket_type", "section", "category", "level"):
        names = lines[clue].where(lines[clue] != "", names)
    lines["section"] = names = split_by_price(lines, names, games, audit)
    return areas_named(sorted(names.unique(), key=natural_order), games)


def _points(areas: pd.DataFrame, price_list: Table | None) -> pd.Series:
    """Return the areas' price points, using the category or section where none is named."""
    listed = dict.fromkeys(price_list.columns["price_point"] if price_list else ())
    by_section = (areas["category"] == "") | (match(areas["section"], filter(None, listed)) >= 0)
    return areas["point"].where(
        areas["point"] != "", areas["section"].where(by_section, areas["category"])
    )


def _grouped(
    exports: Exports,
    lines: pd.DataFrame,
    area: np.ndarray,
    table: pd.DataFrame,
    games: list[str],
    points_are_named: bool,
) -> tuple[pd.DataFrame, np.ndarray] | None:
    """Do as `_priced` does, for prices paid that are too many to serve as a price list."""
    point, points = pd.factorize(table["point"])
    paid = paid_prices(lines, point[area], len(points), len(games))
    distinct = None if points_are_named else len(set(alike_in_price(paid, MOST_SEAT_CATEGORIES)))
    found = grouped_prices(exports, lines.assign(point=point[area]), points, games, distinct)
    if found is None:
        return None
    prices = found.prices[:, point]
    prices[-1] = np.where(np.isnan(prices[-1]), season_sum(prices[:-1]), prices[-1])
    return table.assign(point=found.names[point]), prices


def _priced(
    exports: Exports,
    lines: pd.DataFrame,
    area: np.ndarray,
    table: pd.DataFrame,
    games: int,
    listed: np.ndarray | None,
    points_are_named: bool,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the areas, perhaps with price points merged, and their prices by product."""
    point, points = pd.factorize(table["point"])
    paid = paid_prices(lines, point[area], len(points), games)
    if not points_are_named:
        leader = alike_in_price(paid)
        names = [joined(points[leader == first].tolist()) for first in leader]
        return _priced(
            exports, lines, area, table.assign(point=np.array(names)[point]), games, None, True
        )
    if listed is None:
        exports.audit.assumptions.append(
            "There is no price list, so each price is the one at which most tickets sold."
        )
        listed = with_gaps_filled(exports, paid)[:, point]
        if np.isnan(listed[:-1]).any(axis=0).all():
            raise InputError(
                f"{exports.audit.tables[TRANSACTIONS].source}: these sales do not tell every "
                "game's prices. Add a price list, with the columns price_point, game and price."
            )
    for fallback in (paid[-1, point], season_sum(listed[:-1])):
        listed[-1] = np.where(np.isnan(listed[-1]), fallback, listed[-1])
    return table, listed


def priced_apart(rolled: pd.DataFrame, prices: np.ndarray, audit: Audit) -> pd.DataFrame:
    """Give a price point of its own to each category that is priced differently."""
    level = pd.Series(np.unique(prices, axis=1, return_inverse=True)[1].ravel())
    if (apart := level.groupby(rolled["price_point"]).transform("nunique") > 1).any():
        audit.assumptions.append(
            f"The seat categories of {listing(rolled['price_point'][apart].unique())} differ in "
            "price, so each is a price point of its own."
        )
        rolled = rolled.assign(price_point=rolled["price_point"].where(~apart, rolled["name"]))
    return rolled


def _check_size(exports: Exports, games: int, seat_categories: int) -> None:
    if seat_categories > min(MOST_SEAT_CATEGORIES, MOST_OFFERS // games):
        raise InputError(
            f"{exports.path}: {seat_categories:,} seat categories in {games} games is past the "
            f"limit of {min(MOST_SEAT_CATEGORIES, MOST_OFFERS // games)}. Group the sections in "
            "the manifest's seat_category column."
        )
