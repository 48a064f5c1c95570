"""The coming season: its games, plans, seats and prices, filled in from the last that sold."""

from dataclasses import replace

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.folder import Exports
from simstadium.exports.games import schedule_of
from simstadium.exports.plans import (
    PLAN_FIX,
    Catalog,
    find_plans,
    plan_kinds,
    report_untold_plans,
    stated_plans,
)
from simstadium.exports.price_types import with_listed_types
from simstadium.exports.prices import listed_plans, prices_by_type
from simstadium.exports.seats import areas_of
from simstadium.exports.venue import Listed, Venue, priced_apart, report_unsold_types
from simstadium.exports.years import moved_on
from simstadium.files.labels import match
from simstadium.files.text import folded
from simstadium.files.words import is_part_plan
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_GAMES, MOST_PLANS


def coming_venue(
    exports: Exports,
    last: Venue,
    for_sale: np.ndarray,
    given: Listed,
    games: list[str],
    lines: pd.DataFrame,
    every_ticket: bool,
) -> Venue:
    """Describe the coming season, of which the `lines` have sold so far.

    Capacity leaves out the seats that were not `for_sale` in a mean game of the `last` year.
    """
    audit = exports.audit
    if len(games) > MOST_GAMES:
        raise InputError(
            f"{exports.path}: {len(games):,} games in {given.year} is past the limit of "
            f"{MOST_GAMES}. List fewer."
        )
    schedule = schedule_of(exports, given.games, given.year, games, lines)
    if (is_undated := schedule["date"].isna()).any() and not is_undated.all():
        audit.assumptions.append(
            f"No date is fixed for {listing(schedule['game'][is_undated], 6)}, so it is taken to "
            "sell until the season's end. Add the date when you know it."
        )
    last = _rezoned(exports, last, given, games)
    catalog = _catalog(exports, last, given, games, lines, every_ticket)
    prices, of_types = _todays_prices(exports, last, given, schedule, catalog)
    types, own, unsold = with_listed_types(
        last.types, _carried_over(last, catalog, prices), of_types, prices
    )
    report_unsold_types(exports, given, unsold, every_ticket)
    taken = last.capacity - for_sale
    outside = np.tile(taken.mean(axis=0), (len(games), 1))
    for category in set(schedule["category"]) - {""} if every_ticket else ():
        if (alike := (last.schedule["category"] == category).to_numpy()).any():
            outside[schedule["category"] == category] = taken[alike].mean(axis=0)
    seats = _capacity(exports, last, given, games)
    outside = np.minimum(outside.round(), seats)
    return replace(
        last,
        games=games,
        categories=priced_apart(last.categories, prices, audit),
        capacity=seats - outside,
        set_aside=outside,
        prices=prices,
        schedule=schedule,
        other_games=given.other_games,
        plans=list(catalog.plans),
        covers=catalog.covers,
        season_name=given.season_name(catalog, lines)
        or _renamed(last.season_name, given.year, last),
        discounts=types.discounts,
        type_prices=own,
    )


def _rezoned(exports: Exports, last: Venue, given: Listed, games: list[str]) -> Venue:
    """Put each section in the price point that the coming season's own manifest gives it."""
    if (
        given.manifest is None
        or last.is_grouped
        or not (given.manifest["year"] == given.year).any()
    ):
        return last
    table = areas_of(exports, given.manifest, given.year, games, given.other_games).table
    table = table[(table["section"] != "") & (table["point"] != "")]
    points = table.drop_duplicates("section", keep=False).set_index("section")["point"]
    areas = last.areas.assign(point=last.areas["section"].map(points).fillna(last.areas["point"]))
    if areas["point"].equals(last.areas["point"]):
        return last
    by_seat = areas[areas["seat"] >= 0].groupby("seat")["point"]
    if len(split := last.categories["name"][by_seat.nunique() > 1]):
        raise InputError(
            f"{exports.audit.tables['seats'].source}: in {given.year}, the sections of "
            f"{listing(split)} are in different price points, but past sales do not tell them "
            "apart. Give each section its own seat_category, and name the sections in the sales."
        )
    return replace(
        last, areas=areas, categories=last.categories.assign(price_point=by_seat.first())
    )


def _catalog(
    exports: Exports,
    last: Venue,
    given: Listed,
    games: list[str],
    lines: pd.DataFrame,
    every_ticket: bool,
) -> Catalog:
    """Take the plans that are stated or have sold, and failing those the last year's."""
    priced, sold = listed_plans(given.price_list), lines["plan"].unique().tolist()
    stated = stated_plans(given.plans, given.year, games, given.other_games, sold)
    is_told = lines["plan"].isin(lines["plan"][lines["game"] != SEASON])
    found = find_plans(exports, lines[is_told], games, stated)
    known = [*found.plans, *found.seasons, *found.packs]
    untold = [
        plan for plan in dict.fromkeys([*priced, *sold]) if plan and match([plan], known)[0] < 0
    ]
    named = dict(zip(map(folded, plan_kinds(untold)), untold, strict=True))
    kinds, plans = list(map(folded, plan_kinds(list(found.plans)))), dict(found.plans)
    for number, kind in enumerate(map(folded, last.plan_kinds[:-1])):
        if kind not in kinds and (kind in named or not stated):
            name = named.pop(kind, _renamed(last.plans[number], given.year, last))
            own = _like_last_years(last.covers[len(last.games) + number], last.games, games)
            if 1 < len(own) < len(games):
                plans[name] = own
                exports.audit.warnings.append(
                    f'Nothing tells the games of "{name}" in {given.year}. Going by last season, '
                    f"it was given {listing(np.array(games)[own], 6)}. {PLAN_FIX}."
                )
    # What is left was the season ticket's name last year too, unless it is plainly another plan.
    others = np.array(list(named.values()), object)
    is_other = is_part_plan(others) | (match(others, given.plans["plan"].unique()) >= 0)
    seasons = [*found.seasons, *others[~is_other]]
    if not every_ticket:
        return Catalog(games, {}, seasons)
    report_untold_plans(
        exports,
        priced,
        catalog := Catalog(games, dict(list(plans.items())[:MOST_PLANS]), seasons, found.packs),
    )
    return catalog


def _like_last_years(covers: np.ndarray, last: list[str], games: list[str]) -> list[int]:
    """Find the games of the same names, or else those at the same places in the season."""
    same = match(np.array(last, object)[covers], games)
    places = np.flatnonzero(covers) * (len(games) - 1) / max(len(last) - 1, 1)
    return np.unique(same if (same >= 0).all() else places.round().astype(int)).tolist()


def _renamed(name: str, year: int, last: Venue) -> str:
    return moved_on(name, year - int(last.schedule["year"].iloc[0]))


def _last_years(last: Venue, catalog: Catalog) -> np.ndarray:
    """Return the last year's product for each plan and the season, or -1 for a new plan."""
    before = match([*plan_kinds(list(catalog.plans)), SEASON], last.plan_kinds)
    return np.where(before < 0, -1, len(last.games) + before)


def _todays_prices(
    exports: Exports, last: Venue, given: Listed, schedule: pd.DataFrame, catalog: Catalog
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the list prices, and those that are listed for other types."""
    games, audit, covers = catalog.games, exports.audit, catalog.covers
    prices = np.full((len(covers), len(last.categories)), np.nan)
    of_types: dict[str, np.ndarray] = {}
    if given.price_list is not None:
        areas = last.areas[last.areas["seat"] >= 0].drop_duplicates("seat").sort_values("seat")
        prices, of_types = prices_by_type(exports, given.price_list, areas, catalog, True)
    if given.price_changes is not None:
        audit.set_aside("prices", given.price_changes.columns["origin"], "a change still to come")
        audit.assumptions.append(
            f"The scenario has the opening prices of {given.year}, and not the price list's dated "
            "rows for it. Give that calendar to evaluate, simulate or forecast."
        )
    singles = prices[: len(games)]
    unlisted = np.flatnonzero(np.isnan(singles[:, 0]))
    for game in unlisted.tolist():
        singles[game] = _like_others(schedule, singles, game, last)
    if len(unlisted):
        audit.warnings.append(
            f"No prices are listed for {listing(np.array(games)[unlisted], 6)} in {given.year}. "
            "Each was given the prices of its category, of last season's game of that name, or of "
            "a median game. Add them to the price list."
        )
    for product, before in enumerate(_last_years(last, catalog).tolist(), len(games)):
        if not (unpriced := np.isnan(prices[product])).any():
            continue
        total = last.prices[: len(last.games)][last.covers[before]].sum(axis=0)
        kept = np.divide(last.prices[before], total, np.ones(len(total)), where=total > 0)
        due = (singles[covers[product]].sum(axis=0).round(9) * kept).round(2)
        prices[product] = np.where(unpriced, due, prices[product])
        if product < len(covers) - 1:
            whose = "keeps last season's" if before >= 0 else "takes the season ticket's"
            audit.assumptions.append(
                f'No price is listed for "{catalog.products[product]}", so it {whose} discount.'
            )
        elif not np.allclose(kept[unpriced], 1):
            audit.assumptions.append(
                f"No season price is listed for {given.year}, so it keeps last season's discount."
            )
    return prices, of_types


def _carried_over(last: Venue, catalog: Catalog, prices: np.ndarray) -> np.ndarray:
    """Keep a type's flat price for games, and its share off each plan's list price."""
    own, games = np.full((len(last.price_types), *prices.shape), np.nan), len(catalog.games)
    singles = last.type_prices[:, : len(last.games)]
    own[:, :games] = np.where((singles == singles[:, :1]).all(axis=1), singles[:, 0], np.nan)[
        :, None
    ]
    for product, before in enumerate(_last_years(last, catalog).tolist(), games):
        if before >= 0:
            was = np.where(last.prices[before] > 0, last.prices[before], np.nan)
            own[:, product] = (last.type_prices[:, before] * prices[product] / was).round(2)
    return own


def _like_others(schedule: pd.DataFrame, prices: np.ndarray, game: int, last: Venue) -> np.ndarray:
    name, category = schedule.loc[game, ["game", "category"]]
    has_category, before = category != "", last.prices[: len(last.games)]
    for others in (
        prices[has_category & (schedule["category"] == category) & ~np.isnan(prices[:, 0])],
        before[has_category & (last.schedule["category"] == category)],
        before[np.array(last.games) == name],
        before,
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
