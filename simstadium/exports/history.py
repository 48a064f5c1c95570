"""All years of an export: a record of each season that sold, and the season to come."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import counted
from simstadium.exports.calendar_years import seasons_of_rows
from simstadium.exports.cents import in_whole_units, listed_in
from simstadium.exports.coming import coming_venue
from simstadium.exports.currency import read_currency
from simstadium.exports.customers import (
    RESTRICTED,
    Group,
    check_stated_segments,
    customers_of,
    form_groups,
    read_customers,
)
from simstadium.exports.folder import Exports
from simstadium.exports.game_dates import with_lone_season
from simstadium.exports.games import read_games, without_away_games
from simstadium.exports.orders import (
    UNPRICED,
    gather_orders,
    gather_people,
    in_time_order,
    number_customers,
    settle_lines,
    with_buyers_of_orders,
    with_further_holders,
)
from simstadium.exports.overlaps import without_overlaps
from simstadium.exports.plan_codes import plan_codes, with_codes_named, with_plan_codes
from simstadium.exports.plans import (
    check_plans,
    dating_games,
    read_plans,
    report_unused_plans,
    with_games_apart,
)
from simstadium.exports.price_changes import split_changes
from simstadium.exports.price_types import check_prices_paid
from simstadium.exports.prices import listed_plans, price_list_of, read_price_list
from simstadium.exports.sale_years import check_times, with_seasons_of_sales, years_of_lines
from simstadium.exports.seasons import (
    coming_year,
    games_by_year,
    report_missing_years,
    with_priced_games,
    years_sold,
)
from simstadium.exports.seats import read_manifest, seats_taken
from simstadium.exports.transactions import ANONYMOUS, TRANSACTIONS, read_lines
from simstadium.exports.unfinished import Unfinished, find_unfinished, game_dates
from simstadium.exports.unlisted import with_unlisted_years
from simstadium.exports.venue import Listed, Reading, Venue, read_venue
from simstadium.files.labels import match, natural_order
from simstadium.files.tables import Table
from simstadium.files.words import COMP, HELD, SOLD
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_CUSTOMERS, MOST_DECISIONS

_ORDERS = [
    "who",
    "id",
    "product",
    "seat",
    "time",
    "tickets",
    "revenue",
    "line",
    "segment",
    "is_group",
    "is_extra",
]
_NOTABLE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Record:
    """This is one season's sales, as read."""

    year: int
    venue: Venue
    lines: pd.DataFrame  # in order of time, each with its row of the `order`s or -1
    groups: list[Group]
    for_sale: np.ndarray  # [game, category]: less comps, holds and sales that are set aside
    tickets: int
    revenue: float
    comps: int
    held: int
    segment_names: list[str]  # Also those that were too small to form a group.
    has_times: bool  # Whether single games have real times of sale.
    # A row for one party's choice of a product and seat category, in order of time. `is_extra`
    # marks a single-game order that is in no group, since it is not a customer's one choice.
    orders: pd.DataFrame
    tickets_by_type: np.ndarray  # [order, type]
    paid_by_type: np.ndarray  # [order, type]
    ends: float  # The time of the exports' last line, or infinity if they have no times.
    is_played: np.ndarray  # [game]: false if it was still on sale then


def read_record(
    exports: Exports,
    lines: pd.DataFrame,
    listed: pd.DataFrame | None,
    given: Listed,
    reading: Reading,
    unfinished: Unfinished,
) -> Record:
    """Build a season's record from its `lines` and the customers `listed` for all years."""
    audit, ever_ordered, every_ticket = (
        exports.audit,
        lines["customer"].unique(),
        reading.every_ticket,
    )
    customers = customers_of(exports, listed, given.year)
    lines = lines[lines["took_seats"]].reset_index(drop=True)
    venue, lines = read_venue(exports, lines, given, reading)
    games = len(venue.games)
    has_times = lines["time"][lines["product"] < games].nunique() > 1
    lines, customers, ids = number_customers(lines, customers, ever_ordered, audit)
    lines = in_time_order(lines, customers, games, audit)
    lines = settle_lines(lines, venue.prices_due(lines), audit)
    if not venue.is_grouped:
        _check_prices(exports, lines, venue, every_ticket)
    gathered = gather_orders(
        lines, venue.covers, exports.settings.largest_party, venue.group_types, every_ticket
    )
    orders = gathered.table
    people, orders["person"] = gather_people(customers, orders, games, audit)
    people["id"] = ids[people["who"].to_numpy(int)]
    people = with_further_holders(people, orders, games)
    if len(people) > (most := min(MOST_CUSTOMERS, MOST_DECISIONS // games)):
        raise InputError(
            f"{exports.path}: {len(people):,} customers in {games} games is past the limit of "
            f"{most:,}. Fit a part of the season."
        )
    groups = form_groups(exports, venue, people, orders, every_ticket)
    if not groups:
        problem = (
            f"{audit.tables[TRANSACTIONS].source}: no paid sale is left to fit. Check the price, "
            "quantity and status columns, and the restrictions in fit.toml."
        )
        # No report will show the warnings, and they often name the cause.
        raise InputError(" ".join([problem, *audit.warnings]))
    orders["is_extra"] = every_ticket & ~orders["reason"].isin(["", RESTRICTED, UNPRICED])
    orders.loc[orders["is_extra"], "reason"] = ""
    reason = np.append(orders["reason"].to_numpy(object), "no order")[gathered.of_line]
    outside = lines[reason != ""]
    audit.set_aside(TRANSACTIONS, outside["origin"], reason[reason != ""])
    taken = seats_taken(
        outside, outside["seat"], outside["kept"], venue.capacity.shape, venue.covers
    )
    _report_outside(exports, orders)

    is_used = (orders["reason"] == "").to_numpy()
    row = np.append(np.where(is_used, np.cumsum(is_used) - 1, -1), -1)
    segment = np.append(people["segment"].to_numpy(object), "")[orders["person"]]
    for group in groups:
        segment[group.orders.index] = group.name
    orders = orders.assign(id=ids[orders["who"]], segment=segment)
    return Record(
        given.year,
        venue,
        lines.assign(order=row[gathered.of_line]),
        [replace(each, orders=each.orders.assign(order=row[each.orders.index])) for each in groups],
        (venue.capacity - taken).clip(0),
        int(orders["tickets"].sum()),
        round(float(orders["revenue"].sum()), 2),
        int(lines["kept"][lines["state"] == COMP].sum()),
        venue.held + int(lines["kept"][lines["state"] == HELD].sum()),
        [*people["segment"].unique(), *people["settings"].unique()],
        has_times,
        orders[_ORDERS][is_used].reset_index(drop=True),
        gathered.tickets[is_used],
        gathered.paid[is_used],
        unfinished.ends,
        match(venue.games, unfinished.games if given.year == unfinished.year else []) < 0,
    )


def _check_prices(exports: Exports, lines: pd.DataFrame, venue: Venue, every_ticket: bool) -> None:
    is_whole = (lines["plan"] == "") | (lines["product"] >= len(venue.games))
    sold = lines[(lines["state"] == SOLD) & (lines["kept"] > 0) & (lines["seat"] >= 0) & is_whole]
    sold = sold.assign(point=pd.factorize(venue.point_of)[0][sold["seat"]])
    check_prices_paid(sold, venue.prices_due(sold), every_ticket, exports.audit)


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


@dataclass(frozen=True, eq=False)
class History:
    """All the years of a ticket office's exports, as `read_history` returns them.

    Attributes
    ----------
    records : list of Record
        The venue, segments and orders of each season that sold, from the earliest.
    coming : Venue or None
        The coming season's games, seats and prices, if the exports list them.
    currency : str or None
        The sign or code of the money, if the settings or the files give one.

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
    currency: str | None = None


def read_history(
    exports: Exports,
    may_group: bool = True,
    every_ticket: bool = True,
    by_section: bool | Callable[[pd.DataFrame], bool] = False,
) -> History:
    """Read every year of the exports into checked records of who bought which seats, and when.

    Parameters
    ----------
    exports : Exports
        The result of `open_exports`. Its audit gathers the assumptions and warnings.
    may_group : bool
        Whether very many prices may be grouped into a few price levels and game categories.
    every_ticket : bool
        Whether part plans, price types, groups and later purchases are in the records. Otherwise
        everyone pays the list price, and the rest is set aside, as the paper's model needs.
    by_section : bool or callable
        Whether each section is a seat category of its own. A function decides it from the paid
        single-game lines, which have the columns `customer` (blank if unknown), `year`, `game`,
        `time`, `game_date` (NaN if unknown) and `is_listed` (on a customer list).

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
    audit = exports.audit
    lines, games, plans, plan_names, away = read_dated(exports)
    lines = without_overlaps(exports, lines)
    if every_ticket:
        lines = with_buyers_of_orders(lines)
    sold = years_sold(exports, lines)
    names = games_by_year(sold, lines, games)
    singles = _paid_singles(lines[lines["year"].isin(sold)], games)
    unfinished = find_unfinished(
        exports, lines, singles, games, max(names) > sold[-1], every_ticket
    )
    if unfinished.is_coming:
        year = sold.pop()
        games = games.fillna({"year": year})
        scheduled = games["game"][games["year"] == year].tolist()
        others = [game for game in names[year] if match([game], scheduled)[0] < 0]
        names[year] = scheduled + sorted(others, key=natural_order)
    codes = plan_codes(lines)
    price_list = read_price_list(exports, {*plan_names, *codes}, names, games, plans, away)
    price_list = with_codes_named(price_list, codes)
    names = with_priced_games(names, sold[-1], price_list)
    source = price_list.source if price_list else ""
    lines = in_whole_units(audit, lines, listed_in(price_list), source)
    currency = read_currency(exports)
    if unfinished.is_coming and exports.settings.coming_season in (None, unfinished.year):
        coming = unfinished.year
    else:
        coming = coming_year(exports, sold[-1], games, price_list)
    report_missing_years(exports, sold, coming)
    customers, manifest = read_customers(exports, sold), read_manifest(exports, sold)
    if coming is not None and price_list is not None:
        own = price_list_of(price_list, coming, names.get(coming, []))
        priced = [
            g for g in dict.fromkeys(own.columns["game"] if own else ()) if g not in ("", SEASON)
        ]
        scheduled = names.get(coming, [])
        names[coming] = scheduled + [g for g in priced if match([g], scheduled)[0] < 0]

    known = [
        *chain(*names.values()),
        *games["game"],
        *(price_list.columns["game"] if price_list else ()),
    ]
    check_plans(exports, plans, [g for g in dict.fromkeys(known) if g != SEASON], list(names))

    def given(year: int) -> Listed:
        others = list(dict.fromkeys(g for y, own in names.items() if y != year for g in own))
        prices = price_list_of(price_list, year, names[year] if len(names) > 1 else None)
        opening, changes = split_changes(prices)
        return Listed(year, opening, manifest, games, others, plans, changes)

    if callable(by_section):
        by_section = by_section(_described(singles[singles["year"].isin(sold)], customers))
    customers = with_unlisted_years(exports, customers, lines, sold)
    is_asked = bool(exports.settings.sections or exports.settings.front_rows)
    is_apart = is_asked or _is_rezoned(manifest, price_list)
    reading = Reading(may_group, every_ticket, bool(by_section) or is_apart, is_apart)
    records = []
    for year in sold:
        with audit.about(year if len(sold) > 1 else None):
            own_lines = lines[lines["year"] == year]
            records.append(
                read_record(exports, own_lines, customers, given(year), reading, unfinished)
            )
    check_stated_segments(exports, [name for record in records for name in record.segment_names])
    venue = None
    if coming is not None and names[coming]:
        last, early = records[-1], lines[(lines["year"] == coming) & lines["took_seats"]]
        venue = coming_venue(
            exports, last.venue, last.for_sale, given(coming), names[coming], early, every_ticket
        )
    _set_aside_other_years(exports, sold, coming, games, price_list, customers, names)
    venues = [*(record.venue for record in records), *filter(None, [venue])]
    used = {*lines["plan"].unique(), *listed_plans(price_list)}
    used |= {name for each in venues for name in (*each.plans, each.season_name)}
    report_unused_plans(
        exports, plans, used, {g for each in venues for g in each.games}, list(names)
    )
    exports.report_unused_settings()
    return History(records, venue, currency)


def _is_rezoned(manifest: pd.DataFrame | None, price_list: Table | None) -> bool:
    """Tell whether any section changes its price point between years, or has prices of its own."""
    if manifest is None:
        return False
    placed = manifest[(manifest["section"] != "") & (manifest["point"] != "")]
    points = placed.groupby(["section", "year"], dropna=False)["point"].agg(frozenset)
    if (points.groupby(level="section").nunique() > 1).any():
        return True
    listed = set(price_list.columns["price_point"] if price_list else ())
    return bool((placed["section"].isin(listed) & ~placed["section"].isin(placed["point"])).any())


class Dated(NamedTuple):
    """These are the sales, games and plans, each with the `year` of its season."""

    lines: pd.DataFrame
    games: pd.DataFrame
    plans: pd.DataFrame
    plan_names: set[str]
    away: list[str]  # The names that only away games have.


def read_dated(exports: Exports) -> Dated:
    audit, plans = exports.audit, read_plans(exports)
    lines = read_lines(exports, plans["plan"].unique().tolist())
    plan_names = {*lines["plan"].unique(), *plans["plan"]} - {""}
    games, away = read_games(exports, plan_names, lines)
    lines = with_plan_codes(audit, without_away_games(exports, lines, away), games["game"])
    plans = with_games_apart(plans, list({*lines["game"].unique(), *games["game"]}))
    games = with_seasons_of_sales(audit, games, lines)
    plans["year"] = seasons_of_rows(plans["game"], plans["year"], games)
    lines["year"] = years_of_lines(lines, dating_games(lines, plans, games), games, audit)
    games = with_lone_season(audit, games, lines)
    check_times(lines, games, audit)
    return Dated(lines, games, plans, plan_names, away)


def _paid_singles(lines: pd.DataFrame, games: pd.DataFrame) -> pd.DataFrame:
    is_paid = (lines["state"] == SOLD) & (lines["quantity"] > 0) & (lines["price"] != 0)
    is_single = lines["took_seats"] & (lines["game"] != SEASON) & (lines["plan"] == "")
    singles = lines[["customer", "year", "game", "time", "quantity"]][is_paid & is_single]
    return singles.assign(game_date=game_dates(singles, games))


def _described(singles: pd.DataFrame, customers: pd.DataFrame | None) -> pd.DataFrame:
    customer = singles["customer"].mask(singles["customer"].str.startswith(ANONYMOUS), "")
    listed = set() if customers is None else set(customers["customer"]) - {""}
    is_listed = match(customer, listed) >= 0 if listed else False
    singles = singles.assign(customer=customer, is_listed=is_listed)
    return singles.drop(columns="quantity").reset_index(drop=True)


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
