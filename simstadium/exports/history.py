"""All years of an export: a record of each season that sold, and the season to come."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import counted
from simstadium.exports.customers import (
    Group,
    check_stated_segments,
    customers_of,
    form_groups,
    read_customers,
)
from simstadium.exports.folder import Exports
from simstadium.exports.games import read_games, schedule_of
from simstadium.exports.orders import (
    gather_orders,
    gather_people,
    in_time_order,
    number_customers,
    settle_lines,
)
from simstadium.exports.prices import price_list_of, prices_of_areas, read_price_list
from simstadium.exports.seats import areas_of, read_manifest, seats_taken
from simstadium.exports.transactions import TRANSACTIONS, read_lines, refuse_overlap
from simstadium.exports.venue import Listed, Venue, priced_apart, read_venue
from simstadium.exports.years import years_of_lines
from simstadium.files.labels import match
from simstadium.files.tables import Table
from simstadium.files.words import COMP, HELD
from simstadium.products import season_sum
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_CUSTOMERS, MOST_DECISIONS, MOST_GAMES

_NOTABLE_SHARE = 0.05

MOST_YEARS = 50


@dataclass(frozen=True, eq=False)
class Record:
    """This is one season's sales, as read."""

    year: int
    venue: Venue
    lines: pd.DataFrame  # in order of time
    groups: list[Group]
    for_sale: np.ndarray  # [game, category]: less every seat that went outside the model
    tickets: int
    revenue: float
    comps: int
    held: int
    segment_names: list[str]  # Also those that were too small to form a group.
    has_times: bool  # Whether single games have real times of sale.


def read_record(
    exports: Exports,
    lines: pd.DataFrame,
    listed: pd.DataFrame | None,
    given: Listed,
    may_group: bool,
) -> Record:
    """Build a season's record from its `lines` and the customers `listed` for all years."""
    audit, ever_ordered = exports.audit, lines["customer"].unique()
    customers = customers_of(exports, listed, given.year)
    lines = lines[lines["took_seats"]].reset_index(drop=True)
    venue, lines = read_venue(exports, lines, given, may_group)
    season = len(venue.games)
    has_times = lines["time"][lines["product"] < season].nunique() > 1
    lines, customers, ids = number_customers(lines, customers, ever_ordered, audit)
    lines = settle_lines(in_time_order(lines, customers, season, audit), venue, audit)
    orders, order_of_line = gather_orders(lines, season, exports.settings.largest_party)
    people, orders["person"] = gather_people(customers, orders, season, audit)
    people["id"] = ids[people["who"].to_numpy(int)]
    if len(people) > (most := min(MOST_CUSTOMERS, MOST_DECISIONS // season)):
        raise InputError(
            f"{exports.path}: {len(people):,} customers in {season} games is past the limit of "
            f"{most:,}. Fit a part of the season."
        )
    groups = form_groups(exports, venue, people, orders)
    if not groups:
        problem = (
            f"{audit.tables[TRANSACTIONS].source}: no paid sale is left to fit. Check the price, "
            "quantity and status columns, and the restrictions in fit.toml."
        )
        # No report will show the warnings, and they often name the cause.
        raise InputError(" ".join([problem, *audit.warnings]))
    reason = np.append(orders["reason"].to_numpy(object), "no order")[order_of_line]
    outside = lines[reason != ""]
    audit.set_aside(TRANSACTIONS, outside["origin"], reason[reason != ""])
    taken = seats_taken(outside, outside["seat"], outside["kept"], venue.capacity.shape)
    _report_outside(exports, orders)
    return Record(
        given.year,
        venue,
        lines,
        groups,
        (venue.capacity - taken).clip(0),
        int(orders["tickets"].sum()),
        round(float(orders["revenue"].sum()), 2),
        int(lines["kept"][lines["state"] == COMP].sum()),
        venue.held + int(lines["kept"][lines["state"] == HELD].sum()),
        [*people["segment"].unique(), *people["settings"].unique()],
        has_times,
    )


def _report_outside(exports: Exports, orders: pd.DataFrame) -> None:
    outside = orders[orders["reason"] != ""]
    if len(outside):
        share = outside["tickets"].sum() / orders["tickets"].sum()
        notes = exports.audit.warnings if share > _NOTABLE_SHARE else exports.audit.assumptions
        notes.append(
            f"{counted(outside['tickets'].sum(), 'paid ticket')} ({share:.1%}), worth "
            f"{outside['revenue'].sum():,.0f}, lie outside the model, most often as "
            f"{outside['reason'].mode().iloc[0]}. The scenario has neither their seats nor their "
            "revenue."
        )


def coming_venue(exports: Exports, last: Record, given: Listed, games: list[str]) -> Venue:
    """Describe the coming season's games, seats and prices.

    Capacity leaves out the seats that went outside the model in a mean game of the `last` year.
    """
    venue, audit = last.venue, exports.audit
    if len(games) > MOST_GAMES:
        raise InputError(
            f"{exports.path}: {len(games):,} games in {given.year} is past the limit of "
            f"{MOST_GAMES}. List fewer."
        )
    schedule = schedule_of(exports, given.games, given.year, games)
    prices = _todays_prices(exports, venue, given, schedule)
    outside = (venue.capacity - last.for_sale).mean(axis=0).round()
    return replace(
        venue,
        games=games,
        categories=priced_apart(venue.categories, prices, audit),
        capacity=(_capacity(exports, venue, given, games) - outside).clip(0),
        prices=prices,
        schedule=schedule,
        other_games=given.other_games,
    )


def _todays_prices(
    exports: Exports, last: Venue, given: Listed, schedule: pd.DataFrame
) -> np.ndarray:
    games, audit = schedule["game"].tolist(), exports.audit
    prices = np.full((len(games) + 1, len(last.categories)), np.nan)
    if given.price_list is not None:
        areas = last.areas[last.areas["seat"] >= 0].drop_duplicates("seat").sort_values("seat")
        is_listed = np.append(
            match(games, dict.fromkeys(given.price_list.columns["game"])) >= 0, True
        )
        products = np.array([*games, SEASON], object)[is_listed].tolist()
        prices[is_listed] = prices_of_areas(exports, given.price_list, areas, products)
    unlisted = np.flatnonzero(np.isnan(prices[:-1, 0]))
    for game in unlisted.tolist():
        prices[game] = _like_others(schedule, prices, game, last)
    if len(unlisted):
        audit.warnings.append(
            f"No prices are listed for {listing(np.array(games)[unlisted], 6)} in {given.year}. "
            "Each was given the prices of its category, of last season's game of that name, or of "
            "a median game. Add them to the price list."
        )
    if (unpriced := np.isnan(prices[-1])).any():
        total = last.prices[:-1].sum(axis=0)
        kept = np.divide(last.prices[-1], total, np.ones(len(total)), where=total > 0)
        prices[-1] = np.where(unpriced, (season_sum(prices[:-1]) * kept).round(2), prices[-1])
        if not np.allclose(kept[unpriced], 1):
            audit.assumptions.append(
                f"No season price is listed for {given.year}, so it keeps last season's discount."
            )
    return prices


def _like_others(schedule: pd.DataFrame, prices: np.ndarray, game: int, last: Venue) -> np.ndarray:
    name, category = schedule.loc[game, ["game", "category"]]
    has_category = category != ""
    for others in (
        prices[:-1][has_category & (schedule["category"] == category) & ~np.isnan(prices[:-1, 0])],
        last.prices[:-1][has_category & (last.schedule["category"] == category)],
        last.prices[:-1][np.array(last.games) == name],
        last.prices[:-1],
    ):
        if len(others):
            break
    return others[np.argsort(others.sum(axis=1))[len(others) // 2]]


def _capacity(exports: Exports, last: Venue, given: Listed, games: list[str]) -> np.ndarray:
    if given.manifest is None:
        return np.tile(last.capacity.max(axis=0), (len(games), 1))
    areas = areas_of(exports, given.manifest, given.year, games, given.other_games)
    assert areas.capacity is not None
    seat = np.full(len(areas.table), -2)
    # A new section joins its category; one without a name for that stays what it was.
    for keys in (
        ["category"],
        ["section"],
        ["section", "category"],
        ["section", "category", "point"],
    ):
        known = last.areas.drop_duplicates(keys)
        known = known[(known[keys] != "").any(axis=1)]
        found = areas.table[keys].merge(known[[*keys, "seat"]], "left", keys)["seat"]
        seat = np.where(found.isna(), seat, found).astype(int)
    if (is_new := seat == -2).any():
        names = areas.table[["section", "category", "point"]][is_new].max(axis=1)
        exports.audit.warnings.append(
            f"{listing(names)} had no seats last season, so nothing tells who wants them, and the "
            "scenario leaves them out."
        )
    return (areas.capacity - areas.held) @ np.equal.outer(seat, np.arange(len(last.categories)))


@dataclass(frozen=True, eq=False)
class History:
    """All the years of a ticket office's exports, as `read_history` returns them.

    Attributes
    ----------
    records : list of Record
        The venue, segments and orders of each season that sold, from the earliest.
    coming : Venue or None
        The coming season's games, seats and prices, if the exports list them.

    Examples
    --------
    >>> import pandas as pd
    >>> from simstadium.exports import open_exports, read_history
    >>> sales = {"customer_id": ["A", "B"], "game": "Derby", "quantity": [2, 3], "price": 40}
    >>> pd.DataFrame(sales).to_csv("sales.csv", index=False)
    >>> history = read_history(open_exports("sales.csv", None))
    >>> history.records[-1].venue.games, history.coming
    (['Derby'], None)
    """

    records: list[Record]  # from the earliest
    coming: Venue | None


def read_history(exports: Exports, may_group: bool = True) -> History:
    """Read every year of the exports into checked records of who bought which seats, and when.

    Parameters
    ----------
    exports : Exports
        The result of `open_exports`. Its audit gathers the assumptions and warnings.
    may_group : bool
        Whether very many prices may be grouped into a few price levels and game categories.

    Returns
    -------
    History
        A record of each season that sold, and the season to come.

    Examples
    --------
    >>> import pandas as pd
    >>> from simstadium.exports import open_exports, read_history
    >>> sales = {"customer_id": ["A", "B"], "game": "Derby", "quantity": [2, 3], "price": 40}
    >>> pd.DataFrame(sales).to_csv("sales.csv", index=False)
    >>> record = read_history(open_exports("sales.csv", None)).records[-1]
    >>> record.tickets, record.revenue
    (5, 200.0)
    """
    audit, lines, games = exports.audit, read_lines(exports), read_games(exports)
    lines["year"] = years_of_lines(lines, games, audit)
    refuse_overlap(exports, lines)
    sold = _years_sold(exports, lines)
    names = {year: _games_of(year, lines, games) for year in sold}
    later = sorted({int(year) for year in games["year"].dropna() if year > sold[-1]})
    names |= {year: games["game"][games["year"] == year].tolist() for year in later}
    price_list = read_price_list(exports, set(lines["plan"].unique()) - {""}, names, games)
    listed = {int(y) for y in (price_list.columns["year"] if price_list else ()) if y > sold[-1]}
    coming = min([*later, *listed], default=None)
    customers, manifest = read_customers(exports, sold), read_manifest(exports, sold)
    if coming is not None and price_list is not None:
        own = price_list_of(price_list, coming, names.get(coming, []))
        priced = [
            g for g in dict.fromkeys(own.columns["game"] if own else ()) if g not in ("", SEASON)
        ]
        scheduled = names.get(coming, [])
        names[coming] = scheduled + [g for g in priced if match([g], scheduled)[0] < 0]

    def given(year: int) -> Listed:
        others = list(dict.fromkeys(g for y, own in names.items() if y != year for g in own))
        prices = price_list_of(price_list, year, names[year] if len(names) > 1 else None)
        return Listed(year, prices, manifest, games, others)

    records = []
    for year in sold:
        with audit.about(year if len(sold) > 1 else None):
            own_lines = lines[lines["year"] == year]
            records.append(read_record(exports, own_lines, customers, given(year), may_group))
    check_stated_segments(exports, [name for record in records for name in record.segment_names])
    venue = None
    if coming is not None and names[coming]:
        venue = coming_venue(exports, records[-1], given(coming), names[coming])
    _set_aside_other_years(exports, sold, coming, games, price_list, customers, names)
    return History(records, venue)


def _years_sold(exports: Exports, lines: pd.DataFrame) -> list[int]:
    """List the years that sold games. A year that has sold only season tickets is still to come."""
    every = sorted(lines["year"].unique().tolist())
    is_game = lines["took_seats"] & (lines["game"] != SEASON) & (lines["plan"] == "")
    last = lines["year"][is_game].max() if is_game.any() else max(every, default=0)
    sold = [y for y in every if y <= last and lines["took_seats"][lines["year"] == y].any()]
    if len(sold) > MOST_YEARS:
        raise InputError(
            f"{exports.audit.tables[TRANSACTIONS].source}: {len(sold)} years is past the limit of "
            f"{MOST_YEARS}. Check the year column."
        )
    if (is_early := lines["year"] > last).any():
        exports.audit.set_aside(TRANSACTIONS, lines["origin"][is_early], "for the coming season")
        exports.audit.warnings.append(
            f"{counted(is_early.sum(), 'line')} of season tickets for "
            f"{listing(lines['year'][is_early].unique())} were left out: no game of it has sold."
        )
    return sold or every[-1:] or [0]


def _games_of(year: int, lines: pd.DataFrame, games: pd.DataFrame) -> list[str]:
    named = [*lines["game"][lines["year"] == year].unique(), *games["game"][games["year"] == year]]
    return [game for game in dict.fromkeys(named) if game != SEASON]


def _set_aside_other_years(
    exports: Exports,
    sold: list[int],
    coming: int | None,
    games: pd.DataFrame,
    price_list: Table | None,
    customers: pd.DataFrame | None,
    names: dict[int, list[str]],
) -> None:
    audit, used = exports.audit, [*sold, *([] if coming is None else [coming])]
    tables = {"games": (games["year"], used)}
    if price_list is not None:
        years = pd.Series(price_list.columns["year"], price_list.columns["origin"])
        tables["prices"] = years, used
        known = dict.fromkeys([SEASON, *(game for own in names.values() for game in own)])
        is_stray = years.isna() & (match(price_list.columns["game"], known) < 0)
        if len(names) > 1 and is_stray.any():
            audit.set_aside("prices", years.index[is_stray], "a game of no year")
            strays = np.array(price_list.columns["game"], object)[is_stray]
            audit.warnings.append(
                f"The price list has {listing(dict.fromkeys(strays))}, which is not a game of any "
                "year. To price a coming game, list it in a games table, or give the price list a "
                "year column."
            )
    if customers is not None:
        tables["customers"] = customers["year"], sold
    for name, (years, wanted) in tables.items():
        if (is_other := years.notna() & ~years.isin(wanted)).any():
            audit.set_aside(name, years.index[is_other], "a year without sales")
            others = listing(np.unique(years[is_other]).astype(int))
            fix = " Give next season's list with --applicants." * (name == "customers")
            audit.assumptions.append(f"The {name} of {others} were not used.{fix}")
