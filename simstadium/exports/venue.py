"""What was on sale: games, plans, seat categories, capacities, prices and price types."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.folder import Exports
from simstadium.exports.games import find_games, schedule_of, without_free_games
from simstadium.exports.plans import (
    Catalog,
    find_plans,
    plan_kinds,
    plan_prices,
    report_untold_plans,
    stated_plans,
    with_packs_as_games,
    with_plans_only,
    with_products,
    without_repeated_plans,
)
from simstadium.exports.price_changes import PriceChanges, usable_changes
from simstadium.exports.price_types import (
    PriceTypes,
    at_list_prices,
    find_types,
    own_prices,
    with_listed_types,
    with_type_names,
)
from simstadium.exports.prices import (
    alike_in_price,
    changes_of_areas,
    grouped_prices,
    listed_plans,
    paid_prices,
    prices_by_type,
    split_by_price,
    with_gaps_filled,
)
from simstadium.exports.seats import (
    SAME_PRICE,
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
    section_names,
)
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.files.labels import match, natural_order
from simstadium.files.tables import Table
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_OFFERS, MOST_SEAT_CATEGORIES

MOST_SECTIONS = 60
"""The most seat categories that are made by giving sections one each."""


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
    is_grouped: bool  # Whether its prices are means over many that were paid.
    plans: list[str]  # The part plans, by their names in the exports.
    covers: np.ndarray  # [product, game]
    season_name: str  # The exports' name for the full season, if any.
    price_types: list[str]  # The first is the list price.
    discounts: np.ndarray  # [type]: the usual share off the list price, below 0 for a surcharge
    type_prices: np.ndarray  # [type, product, category]: NaN but for a price of the type's own
    group_types: np.ndarray  # [type]: whether it is a groups' rate
    set_aside: np.ndarray | int = 0  # [game, category]: what a coming season's capacity leaves out
    changes: PriceChanges | None = None  # By seat category, if the price list has dated rows.

    @property
    def products(self) -> list[str]:
        return [*self.games, *self.plans, SEASON]

    @property
    def plan_kinds(self) -> list[str]:
        """Name each plan, and last the season, in a way that is the same in every year."""
        return [*plan_kinds(self.plans), SEASON]

    @property
    def types(self) -> PriceTypes:
        return PriceTypes(self.price_types, self.discounts, self.group_types)

    @property
    def prices_by_type(self) -> np.ndarray:
        """Return what a ticket costs at the listed prices, by type, product and category."""
        discounted = np.multiply.outer(1 - self.discounts, self.prices)
        return np.where(np.isnan(self.type_prices), discounted, self.type_prices)

    def prices_due(self, lines: pd.DataFrame) -> np.ndarray:
        """Return what the price list asked of each line, for its type and at its time."""
        cells = lines["price_type"], lines["product"], lines["seat"]
        if self.changes is None:
            return self.prices_by_type[cells]
        discounted = (1 - self.discounts[cells[0]]) * self.changes.at(lines, cells[2])
        return np.where(np.isnan(self.type_prices[cells]), discounted, self.type_prices[cells])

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
    plans: pd.DataFrame  # as `read_plans` gives them
    price_changes: Table | None = None  # The rows that are not in the opening `price_list`.

    def season_name(self, catalog: Catalog, lines: pd.DataFrame) -> str:
        """Return the full season's name in the sales, or else in the price list."""
        names = lines["sold_as"][(lines["game"] == SEASON) & (lines["plan"] == "")].tolist()
        if (table := self.price_list) is not None:
            rows = zip(*(table.columns[key] for key in ("game", "plan", "sold_as")), strict=True)
            names += [name for game, plan, name in rows if game == SEASON and not plan]
        return next(iter([*catalog.seasons, *pd.Series(names, dtype=object).mode()]), "")


class Reading(NamedTuple):
    """These are the choices of `read_history`."""

    may_group: bool
    every_ticket: bool
    by_section: bool
    every_section: bool = False  # Even past the usual number.


def read_venue(
    exports: Exports, lines: pd.DataFrame, given: Listed, reading: Reading
) -> tuple[Venue, pd.DataFrame]:
    """Return the venue, and the lines with their `product`, `seat` category and `price_type`."""
    audit, price_list = exports.audit, given.price_list
    if reading.every_ticket:
        lines = with_type_names(lines, _seat_names(given))
    else:
        lines = lines.assign(type_name="")
    if price_list is None:
        lines = without_free_games(exports, lines)
    games = find_games(exports, lines, price_list)
    catalog, lines = _with_catalog(exports, lines, games, given, reading.every_ticket)
    covers = catalog.covers
    if given.manifest is None:
        areas = _areas_from_sales(lines, price_list, covers, audit)
    else:
        areas = areas_of(exports, given.manifest, given.year, games, given.other_games)
    points_are_named = price_list is not None or bool(
        (lines["level"] if areas.capacity is None else areas.table["point"]).any()
    )
    areas = replace(areas, table=areas.table.assign(point=_points(areas.table, price_list)))
    listed = None
    of_types: dict[str, np.ndarray] = {}
    if price_list is not None:
        listed, of_types = prices_by_type(exports, price_list, areas.table, catalog)
    kind, options = place_lines(lines, areas, listed, audit)
    first_area = np.array([own[0] for own in options])[kind]
    point = pd.factorize(areas.table["point"])[0][first_area]
    due = None if listed is None else listed[lines["product"], first_area]
    if (changes := _changes(exports, given, lines, games, areas.table, listed)) is not None:
        due = changes.at(lines, first_area)
    types, lines = find_types(lines, point, due, list(of_types), audit)
    at_list = lines if len(types.names) == 1 else at_list_prices(lines, point, types)
    grouped = None
    if listed is None and reading.may_group:
        grouped = _grouped(exports, at_list, first_area, areas.table, covers, points_are_named)
    table, prices = grouped or _priced(
        exports, at_list, first_area, areas.table, covers, listed, points_are_named
    )

    most = min(MOST_SEAT_CATEGORIES, MOST_OFFERS // len(covers))
    most = most if reading.every_section else min(most, MOST_SECTIONS)
    table = table.assign(
        name=section_names(table, most) if reading.by_section else category_names(table)
    )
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
    lines = lines.assign(seat=assign_categories(lines, choices, kind, room, covers, audit))
    if areas.capacity is None:
        room = peak_sales(lines, room.shape, covers)
    else:
        area = np.array([own[0] if len(own) == 1 else -1 for own in options])[kind]
        sections = table["section"].where(table["section"] != "", table["name"])
        check_capacity(
            audit, lines, area, areas.capacity - areas.held, games, covers, sections.tolist()
        )
        check_capacity(
            audit, lines, lines["seat"].to_numpy(), room, games, covers, rolled["name"].tolist()
        )
    leaders = members.argmax(axis=0)
    prices, of_types = prices[:, leaders], {name: own[:, leaders] for name, own in of_types.items()}
    own = own_prices(lines, types, prices.shape, len(games))
    types, own, unsold = with_listed_types(types, own, of_types, prices)
    if changes is not None:
        moved = np.where(np.isnan(changes.lists[..., leaders]), prices, changes.lists[..., leaders])
        changes = changes._replace(lists=moved)
        # A type's rows that merely spell out its discount must not pin it to the opening prices.
        own[abs(own - np.multiply.outer(1 - types.discounts, prices)) <= 2 * SAME_PRICE] = np.nan
    report_unsold_types(exports, given, unsold, reading.every_ticket)
    return Venue(
        games,
        priced_apart(rolled, prices, audit),
        room,
        prices,
        areas.capacity is not None,
        int(areas.held.sum()),
        schedule_of(exports, given.games, given.year, games, lines),
        areas.table.assign(seat=category_of),
        given.other_games,
        grouped is not None,
        list(catalog.plans),
        covers,
        given.season_name(catalog, lines),
        types.names,
        types.discounts,
        own,
        types.are_groups,
        changes=changes,
    ), lines


def _changes(
    exports: Exports,
    given: Listed,
    lines: pd.DataFrame,
    games: list[str],
    areas: pd.DataFrame,
    opening: np.ndarray | None,
) -> PriceChanges | None:
    if given.price_changes is None or opening is None:
        return None
    own = given.games[given.games["year"].fillna(given.year) == given.year]
    dates = own.drop_duplicates("game").set_index("game")["date"]
    if (rows := usable_changes(exports, given.price_changes, lines, dates)) is None:
        return None
    exports.audit.assumptions.append(
        f"The price list's {counted(len(set(rows.columns['origin'])), 'dated row')} gave the "
        "prices on offer during the sale."
    )
    return changes_of_areas(exports, rows, areas, games, opening)


def _seat_names(given: Listed) -> list[str]:
    names = []
    if given.manifest is not None:
        names += given.manifest[["section", "category", "point"]].to_numpy().ravel().tolist()
    if given.price_list is not None:
        names += [
            *given.price_list.columns["price_point"],
            *given.price_list.columns["seat_category"],
        ]
    return [name for name in dict.fromkeys(names) if name]


def _with_catalog(
    exports: Exports, lines: pd.DataFrame, games: list[str], given: Listed, every_ticket: bool
) -> tuple[Catalog, pd.DataFrame]:
    """Return the year's products, and the lines with theirs."""
    sold, priced = lines["plan"].unique().tolist(), listed_plans(given.price_list)
    stated = stated_plans(given.plans, given.year, games, given.other_games, sold)
    # Nothing shows that a plan was on offer, if it has neither a sale nor a price.
    offered = {
        plan: own
        for plan, own in stated.items()
        if len(own) == len(games) or match([plan], {*sold, *priced})[0] >= 0
    }
    catalog = find_plans(exports, lines, games, offered, given.plans["plan"].unique())
    lines = without_repeated_plans(exports, lines, catalog)
    if not every_ticket:
        lines, catalog = with_plans_only(lines, catalog, {})
        return catalog, with_products(exports, lines, catalog)
    report_untold_plans(exports, priced, catalog)
    lines = with_packs_as_games(exports, lines, catalog)
    if others := [p for p in catalog.seasons if match([p], priced)[0] >= 0][1:]:
        kinds = lines["plan"].map(dict(zip(others, plan_kinds(others), strict=True)))
        lines = lines.assign(type_name=kinds.fillna(lines["type_name"]))
        exports.audit.assumptions.append(
            f"Several plans cover every game, so {listing(others)} counts as a price type of the "
            "season ticket."
        )
    return catalog, with_products(exports, lines, catalog)


def report_unsold_types(
    exports: Exports, given: Listed, names: list[str], every_ticket: bool
) -> None:
    """Set aside the price list's rows for price types that the sales do not have."""
    if names and given.price_list is not None:
        columns = given.price_list.columns
        rows = np.array(columns["origin"])[np.isin(columns["price_type"], names)]
        exports.audit.set_aside("prices", rows, "a price type that is not in the model")
        why = "no sale is of that price type" if every_ticket else "everyone pays the list price"
        exports.audit.assumptions.append(f"The prices for {listing(names)} were not used: {why}.")


def _areas_from_sales(
    lines: pd.DataFrame, price_list: Table | None, covers: np.ndarray, audit: Audit
) -> Areas:
    games = covers.shape[1]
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
    lines["section"] = names = split_by_price(lines, names, covers, audit)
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
    covers: np.ndarray,
    points_are_named: bool,
) -> tuple[pd.DataFrame, np.ndarray] | None:
    """Do as `_priced` does, for prices paid that are too many to serve as a price list."""
    point, points = pd.factorize(table["point"])
    paid = paid_prices(lines, point[area], len(points), covers)
    distinct = None if points_are_named else len(set(alike_in_price(paid, MOST_SEAT_CATEGORIES)))
    found = grouped_prices(exports, lines.assign(point=point[area]), points, covers, distinct)
    if found is None:
        return None
    return table.assign(point=found.names[point]), plan_prices(found.prices[:, point], covers)


def _priced(
    exports: Exports,
    lines: pd.DataFrame,
    area: np.ndarray,
    table: pd.DataFrame,
    covers: np.ndarray,
    listed: np.ndarray | None,
    points_are_named: bool,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the areas, perhaps with price points merged, and their prices by product."""
    point, points = pd.factorize(table["point"])
    paid = paid_prices(lines, point[area], len(points), covers)
    if not points_are_named:
        leader = alike_in_price(paid)
        names = [joined(points[leader == first].tolist()) for first in leader]
        return _priced(
            exports, lines, area, table.assign(point=np.array(names)[point]), covers, None, True
        )
    if listed is None:
        exports.audit.assumptions.append(
            "There is no price list, so each price is the one at which most tickets sold."
        )
        listed = with_gaps_filled(exports, paid, covers)[:, point]
        if np.isnan(listed[: covers.shape[1]]).any(axis=0).all():
            raise InputError(
                f"{exports.audit.tables[TRANSACTIONS].source}: these sales do not tell every "
                "game's prices. Add a price list, with the columns price_point, game and price."
            )
    return table, plan_prices(np.where(np.isnan(listed), paid[:, point], listed), covers)


def priced_apart(rolled: pd.DataFrame, prices: np.ndarray, audit: Audit) -> pd.DataFrame:
    """Split each price point whose categories are priced differently.

    If several agree, the most that do keep its name.
    """
    level = pd.Series(np.unique(prices, axis=1, return_inverse=True)[1].ravel())
    if (apart := level.groupby(rolled["price_point"]).transform("nunique") > 1).any():
        audit.assumptions.append(
            f"The seat categories of {listing(rolled['price_point'][apart].unique())} differ in "
            "price, so each price is a price point of its own."
        )
        alike = rolled["name"].groupby([rolled["price_point"], level])
        names, sizes = alike.transform(lambda own: joined(own.tolist())), alike.transform("size")
        largest = sizes.groupby(rolled["price_point"]).transform("idxmax")
        stays = ~apart | ((level == level[largest].to_numpy()) & (sizes > 1))
        rolled = rolled.assign(price_point=rolled["price_point"].where(stays, names))
    return rolled


def _check_size(exports: Exports, games: int, seat_categories: int) -> None:
    if seat_categories > min(MOST_SEAT_CATEGORIES, MOST_OFFERS // games):
        raise InputError(
            f"{exports.path}: {seat_categories:,} seat categories in {games} games is past the "
            f"limit of {min(MOST_SEAT_CATEGORIES, MOST_OFFERS // games)}. Group the sections in "
            "the manifest's seat_category column."
        )
