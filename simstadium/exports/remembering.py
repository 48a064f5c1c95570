"""Handing on what `fit` learned of an office's files to the reading of a running sale."""

import datetime
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from simstadium.errors import InputError
from simstadium.exports.folder import Exports
from simstadium.exports.history import History, Record
from simstadium.exports.prices import without_tiers
from simstadium.exports.settings import load_settings
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.exports.venue import Venue
from simstadium.exports.years import UNKNOWN
from simstadium.files.labels import match, natural_order
from simstadium.files.times import read_moments
from simstadium.scenario import Scenario
from simstadium.scenario.known_exports import KnownExports

_TABLES_READ = (TRANSACTIONS, "seats", "plans")
_DATES_TRIED = 2000


def remembered(exports: Exports, history: History, is_coming: bool) -> KnownExports:
    """Describe the files for a scenario of the last season, or else of the one that `is_coming`."""
    settings, last = exports.settings, history.records[-1]
    coming = history.coming if is_coming else None
    venue, earlier = (coming, history.records) if coming else (last.venue, history.records[:-1])
    year = venue.schedule["year"].max() if coming else last.year
    unpriced = venue.areas[venue.areas["seat"] < 0]
    return KnownExports(
        **settings.model_dump(
            include={"largest_party", "front_rows", "files_overlap"}, exclude_defaults=True
        ),
        time_zone=exports.clock.name,
        day_first=_day_first(exports),
        columns={name: own for name, own in settings.columns.items() if name in _TABLES_READ},
        values={str(kind): renamed for kind, renamed in settings.values.items()},
        plans={
            plan: games
            for plan, games in settings.plans.items()
            if plan not in venue.plans and (match(games, venue.games) >= 0).all()
        },
        year=None if pd.isna(year) or year == UNKNOWN else int(year),
        other_games=_other_games(exports, venue),
        earlier_sales_end=_end_of(earlier, venue, None if coming else last),
        has_manifest=venue.has_manifest,
        has_price_list="prices" in exports.audit.tables,
        prices_are_means=venue.is_grouped,
        seat_names=_seat_names(venue, last),
        seats_left_out=[name for name in unpriced["section"].unique() if name],
        price_types=_price_types(history.records, venue),
    )


def _day_first(exports: Exports) -> bool | None:
    """Return the order that the dates showed, which one week's dates may not."""
    for part in reversed(exports.audit.parts[TRANSACTIONS]):
        sample = part.take(range(0, len(part), 1 + len(part) // _DATES_TRIED))
        with suppress(InputError):  # This part's dates tell nothing by themselves.
            if (told := read_moments(sample, "date", "time").day_first) is not None:
                return told
    return exports.settings.day_first


def _other_games(exports: Exports, venue: Venue) -> list[str]:
    """Return the games that the scenario lacks: other seasons', and away games."""
    table = exports.audit.tables.get("games")
    names = {*venue.other_games, *(() if table is None else exports.labels(table, "game"))}
    others = np.array(sorted(names - {""}, key=natural_order), object)
    return others[match(others, venue.products) < 0].tolist()


def _end_of(earlier: list[Record], venue: Venue, own: Record | None) -> datetime.date | None:
    """Return the date that parts a season's sales from those of earlier games of the same names."""

    def times(record: Record) -> pd.Series:
        return record.orders["time"][record.orders["product"] < len(record.venue.games)]

    alike = [r for r in earlier if r.has_times and (match(venue.games, r.venue.games) >= 0).any()]
    if not alike:
        return None
    end = pd.Timestamp(times(alike[-1]).max(), unit="s").date()
    if own and not (own.has_times and pd.Timestamp(times(own).min(), unit="s").date() > end):
        return None
    return end


def _seat_names(venue: Venue, last: Record) -> dict[str, list[str]]:
    """Return the files' names for each category's seats that the scenario would not have."""
    found = [venue.areas[[key, "seat"]] for key in ("category", "point")]
    if not venue.has_manifest:
        sold = last.lines[["section", "seat"]].drop_duplicates()
        found.append(sold.assign(section=without_tiers(sold["section"])))
    pairs = pd.concat([each.set_axis(["name", "seat"], axis=1) for each in found])
    own = {"", *venue.categories["name"], *venue.point_of}
    pairs = pairs[(pairs["seat"] >= 0) & ~pairs["name"].isin(own)]
    return {
        venue.categories["name"][seat]: sorted(set(names), key=natural_order)
        for seat, names in pairs.groupby("seat")["name"]
    }


def _price_types(records: list[Record], venue: Venue) -> dict[str, str]:
    """Return the price type of each name in the sales that is not a type's own."""
    found = {}
    for record in records:
        paid = record.lines[record.lines["order"] >= 0].drop_duplicates("type_name")
        for name, number in zip(paid["type_name"], paid["price_type"], strict=True):
            found[name] = record.venue.price_types[number] if number else venue.price_types[0]
    if found.get("") == venue.price_types[0]:
        del found[""]
    return {name: own for name, own in found.items() if name != own and own in venue.price_types}


def known_exports(scenario: Scenario) -> KnownExports:
    """Return what a scenario knows of the files. One from an earlier release has only its note."""
    return scenario.exports or KnownExports(
        has_manifest="There was no seat manifest" not in scenario.note,
        prices_are_means="today's prices are means" in scenario.note,
    )


def with_remembered(exports: Exports, scenario: Scenario) -> Exports:
    """Fill in the settings from the scenario, wherever they say nothing themselves."""
    known, given = known_exports(scenario), exports.settings.model_dump(exclude_unset=True)
    kept = known.model_dump(include=set(type(exports.settings).model_fields), exclude_defaults=True)
    try:
        load_settings(kept, type(exports.settings))
    except InputError as error:
        problem = str(error).removeprefix("fit.toml: ")
        raise InputError(f'"{scenario.name}": exports.{problem}') from None
    # A heading is only looked for, since this week's file may well have the usual ones.
    kept["columns"] = {
        table: {ours: "" for ours, heading in own.items() if not heading}
        for table, own in known.columns.items()
        if "" in own.values()
    }
    for key in ("columns", "values"):
        old, new = kept.get(key, {}), given.get(key, {})
        given[key] = {name: old.get(name, {}) | new.get(name, {}) for name in old | new}
    given["plans"] = known.plans | given.get("plans", {})
    settings = load_settings(kept | given, type(exports.settings))[0]
    for table, own in kept["columns"].items():
        exports.audit.stated.setdefault(table, set()).update(own)
    return replace(exports, settings=settings, known_headings=known.columns)
