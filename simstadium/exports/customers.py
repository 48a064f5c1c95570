"""The customer list, the segments that it defines, and next season's applicants."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing, unknown
from simstadium.exports.folder import Exports
from simstadium.exports.settings import Condition, SegmentSettings
from simstadium.exports.venue import Venue
from simstadium.exports.years import year_of_source, years_of_rows
from simstadium.files.labels import as_label, match, read_labels
from simstadium.files.numbers import read_counts, read_numbers
from simstadium.files.tables import Table, read_wanted
from simstadium.files.text import PathLike, folded
from simstadium.files.times import DAY
from simstadium.files.words import CHANNELS, is_season, meanings
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import LARGEST_PARTY, LAST_DAY, MOST_SEATS, MOST_SEGMENTS

_YES_OR_NO = {"true": "yes|y|true|t|1|x|ja|oui|sí|si", "false": "no|n|false|f|0|nein|non|"}

RESTRICTED = "seats or a game that its segment may not buy"

_FEWEST_BUYERS, _LEAST_SHARE = 20, 0.02


def describe_customers(exports: Exports, table: Table) -> pd.DataFrame:
    """Read a customer table, leaving an unknown `segment` or `channel` blank and a number NaN."""
    segment = _segments(exports, table)
    labels = exports.labels(table, "channel")
    channel = np.where(
        labels == "", "", np.where(is_season(labels), SEASON, meanings(labels, CHANNELS))
    )
    if (is_unknown := pd.isna(channel)).any():
        raise table.error(
            int(is_unknown.argmax()),
            f"{unknown('channel', labels[is_unknown][0], CHANNELS)} Or rename it in fit.toml, "
            "under [values.channel].",
        )
    for name, stated in exports.settings.segments.items():
        channel[segment == name] = stated.channel or channel[segment == name]
    party = read_counts(table, "quantity", 0, MOST_SEATS)
    return pd.DataFrame(
        {
            "customer": exports.labels(table, "customer_id"),
            "segment": segment,
            "channel": channel,
            "time": exports.times(table, "selection_date", "selection_time").seconds,
            "party": np.where(party > 0, party, np.nan),
        }
    )


def read_customers(exports: Exports, years: list[int]) -> pd.DataFrame | None:
    """Read the customer list, with the `year` that each row is for, or NaN for any year."""
    if exports.read("customers") is None:
        for name in (name for name, stated in exports.settings.segments.items() if stated.where):
            raise exports.settings_error(
                f"segments.{name}.where",
                "there is no customer list. Add one, or remove the condition.",
            )
        return None
    audit = exports.audit
    parts = [describe_customers(exports, part) for part in audit.parts["customers"]]
    customers = pd.concat(parts, ignore_index=True)
    year = years_of_rows(audit, "customers", years, is_strict=True)
    # A lone list holds for every year, unless its name is that of a past one.
    named = year_of_source(audit.parts["customers"][0].source)
    if len(parts) == 1 and np.isnan(year).all() and named in years[:-1]:
        year = np.full(len(year), named)
    return customers.assign(year=year)


def customers_of(exports: Exports, listed: pd.DataFrame | None, year: int) -> pd.DataFrame | None:
    """Return one year's customers, who may each apply once for the season and once for games."""
    if listed is None:
        return None
    own = listed["year"] == year if (listed["year"] == year).any() else listed["year"].isna()
    if listed["year"].nunique() == 1 and own.any() and listed["year"].isna().any():
        own |= listed["year"].isna()
    customers, audit = listed[own].drop(columns="year"), exports.audit
    if customers.empty:
        return None
    nameless, repeated = customers["customer"] == "", customers.duplicated()
    audit.set_aside("customers", customers.index[nameless], "no customer id")
    audit.set_aside("customers", customers.index[repeated], "repeats an earlier row")
    customers = customers[~nameless & ~repeated]
    application = pd.DataFrame(
        {"id": customers["customer"], "kind": customers["channel"] == SEASON}
    )
    if (twice := application.duplicated(keep=False)).any():
        same = twice & (customers["customer"] == customers["customer"][twice].iloc[0])
        raise audit.error(
            "customers", customers.index[same], "one customer id has rows that differ. Keep one."
        )
    return customers


def _segments(exports: Exports, table: Table) -> np.ndarray:
    """Assign each customer by the first condition met, or else by the segment column."""
    segment, stated = exports.labels(table, "segment"), list(exports.settings.segments)
    places = match(segment, stated)
    segment[places >= 0] = np.array(stated, object)[places[places >= 0]]
    for name, settings in reversed(exports.settings.segments.items()):
        if settings.where is not None:
            meets = np.ones(len(table), bool)
            for column, condition in settings.where.items():
                meets &= _meets(table, f"where.{column}", condition)
            segment[meets] = name
    return segment


def _meets(table: Table, column: str, condition: Condition) -> np.ndarray:
    meets = np.ones(len(table), bool)
    if condition.one_of is not None:
        labels, wanted = read_labels(table, column), {folded(v) for v in condition.one_of}
        wanted |= {as_label(float(v)) for v in wanted if v.replace(".", "", 1).isdecimal()}
        meets = np.array([folded(label) in wanted for label in labels], bool)
        meets |= np.isin(meanings(labels, _YES_OR_NO).astype(str), list(wanted & set(_YES_OR_NO)))
    if condition.min is not None or condition.max is not None:
        numbers = np.array(read_numbers(table, column, blanks=True))
        meets &= numbers >= (-np.inf if condition.min is None else condition.min)
        meets &= numbers <= (np.inf if condition.max is None else condition.max)
    return meets


@dataclass(frozen=True, eq=False)
class Group:
    """This is a segment's people and orders in one year, as the exports record them."""

    name: str
    channel: str  # Blank for buyers who are on no list.
    stated: SegmentSettings
    buyers_only: bool
    people: pd.DataFrame  # `origin`, selection `time`, `party` applied for, lasting `id`
    orders: pd.DataFrame  # `person` counts from 0 within the segment; `order` is the record's row
    allowed: np.ndarray  # [product, category]
    limit: np.ndarray  # [product]

    @property
    def is_season(self) -> bool:
        return self.channel == SEASON


def form_groups(
    exports: Exports, venue: Venue, people: pd.DataFrame, orders: pd.DataFrame, every_ticket: bool
) -> list[Group]:
    """Group the people by segment, and give a `reason` to each order that no segment takes."""
    if every_ticket:
        people = _with_holders_pooled(exports, people, orders)
    members = people.groupby("segment", sort=False).indices
    if len(members) > MOST_SEGMENTS:
        raise InputError(
            f"{exports.audit.tables['customers'].source}: {len(members):,} segments is past the "
            f"limit of {MOST_SEGMENTS}. Group them with where conditions in fit.toml."
        )
    groups = [
        _group(exports, venue, str(name), people.iloc[own], orders, every_ticket)
        for name, own in members.items()
    ]
    return sorted(filter(None, groups), key=lambda group: (not group.is_season, group.name))


def _is_too_small(own: pd.DataFrame, orders: pd.DataFrame) -> bool:
    is_slight = own["tickets"].sum() < _LEAST_SHARE * orders["tickets"].sum()
    return bool(is_slight and own["person"].nunique() < _FEWEST_BUYERS)


def _with_holders_pooled(
    exports: Exports, people: pd.DataFrame, orders: pd.DataFrame
) -> pd.DataFrame:
    """Put the season segments that are too small to fit into the largest."""
    own = orders[orders["person"].isin(people.index[people["channel"] == SEASON])]
    segments = dict(list(own.groupby(people["segment"].to_numpy(object)[own["person"]])))
    largest = max(segments, key=lambda name: len(segments[name]), default="")
    small = [n for n, each in segments.items() if n != largest and _is_too_small(each, orders)]
    if not small:
        return people
    exports.audit.assumptions.append(
        f"{listing(small)}: too few holders to fit, so they count as {largest}."
    )
    is_small, host = people["segment"].isin(small), people[people["segment"] == largest].iloc[0]
    return people.assign(**{k: people[k].mask(is_small, host[k]) for k in ("segment", "settings")})


def check_stated_segments(exports: Exports, names: list[str]) -> None:
    """Check the segments of fit.toml against the `names` found in all years."""
    for name, stated in exports.settings.segments.items():
        if name not in names and stated.where is None:
            raise exports.settings_error("segments", unknown("segment", name, names))
        if stated.channel == SEASON:
            idle = [key for key in ("games", "buyers_only") if getattr(stated, key) is not None]
            exports.warn_of_unused(
                [f"segments.{name}.{key}, in the season channel" for key in idle]
            )
        if name not in names:
            exports.audit.warnings.append(f"No customer meets the condition for segment {name}.")


def _group(
    exports: Exports,
    venue: Venue,
    name: str,
    people: pd.DataFrame,
    orders: pd.DataFrame,
    every_ticket: bool,
) -> Group | None:
    settings, audit = exports.settings.segments, exports.audit
    key = name if name in settings else people["settings"].iloc[0]
    stated, channel = settings.get(key, SegmentSettings()), people["channel"].iloc[0]
    if channel != SEASON and stated.channel != SEASON:
        channel = stated.channel or channel
    allowed, limit = restrictions_of(exports, venue, key, stated, channel == SEASON)
    own = orders[orders["person"].isin(people.index) & (orders["reason"] == "")]
    is_allowed = allowed[own["product"], own["seat"]]
    orders.loc[own.index[~is_allowed], "reason"] = RESTRICTED
    own = own[is_allowed]
    if _is_too_small(own, orders) and not (every_ticket and channel == SEASON and len(own)):
        orders.loc[own.index, "reason"] = reason = "a segment with too few buyers to fit"
        audit.set_aside("customers", people["origin"][people["origin"] >= 0], reason)
        fate = (
            "so they count as fans who come for one game"
            if every_ticket and len(own)
            else "and is left out"
        )
        audit.assumptions.append(f"Segment {name} has too few buyers to fit, {fate}.")
        return None
    buyers_only = bool(people["has_lines"].all()) and len(own) > 0
    buyers_only = channel != SEASON and (
        buyers_only if stated.buyers_only is None else stated.buyers_only
    )
    if buyers_only:
        bought = people.index.isin(own["person"])
        idle = people["origin"][~bought & (people["origin"] >= 0)]
        audit.set_aside("customers", idle, "kept no ticket, in a segment of buyers only")
        people = people[bought]
    own = own.assign(person=people.index.get_indexer(pd.Index(own["person"])))
    return Group(
        name, channel, stated, buyers_only, people.reset_index(drop=True), own, allowed, limit
    )


def restrictions_of(
    exports: Exports, venue: Venue, name: str, stated: SegmentSettings, is_season: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return what a segment may buy, by product and category, and its ticket limits.

    Games of other years are ignored. If it names only those, it may buy any game.
    """

    def places(key: str, kind: str, given: list[str], known: list[str]) -> np.ndarray:
        found = match(given, known)
        is_unknown = (found < 0) & ((kind != "game") | (match(given, venue.other_games) < 0))
        if is_unknown.any():
            problem = unknown(kind, given[int(is_unknown.argmax())], known)
            raise exports.settings_error(f"segments.{name}.{key}", problem)
        return found

    points = list(dict.fromkeys(venue.point_of))
    own = places("price_points", "price point", stated.price_points or points, points)
    seats = np.isin(venue.point_of, np.array(points, object)[own])
    products = np.zeros(len(venue.products), bool)
    games = places("games", "game", stated.games or venue.games, venue.games)
    games = games[games >= 0] if (games >= 0).any() else np.arange(len(venue.games))
    products[slice(len(venue.games), None) if is_season else games] = True
    limit = np.full(len(products), np.inf)
    if isinstance(given := stated.ticket_limit, dict):
        games = places("ticket_limit", "game", list(given), venue.games)
        limit[games[games >= 0]] = np.array(list(given.values()))[games >= 0]
    elif given is not None:
        limit[:] = given
    return np.outer(products, seats), limit


def read_applicants(exports: Exports, path: PathLike, segments: list[str]) -> pd.DataFrame:
    """Read an applicant list as `segment`, `day` and `quantity`, dropping every identity."""
    wanted = exports.wanted("customers")
    mapped = {name: heading for name, heading in wanted.mapped.items() if name != "customer_id"}
    optional = [*wanted.required, *wanted.optional]
    table = read_wanted(path, replace(wanted, required=[], optional=optional, mapped=mapped))
    customers = describe_customers(exports, table)
    customers = customers[~customers.duplicated() | (customers["customer"] == "")]
    names = customers["segment"].to_numpy(object)
    split = match(names + " (" + customers["channel"].to_numpy(object) + ")", segments)
    place = np.where(split >= 0, split, match(np.where(names == "", "Other", names), segments))
    day = (customers["time"] - customers["time"][customers["channel"] != "season"].min()) / DAY
    day = day.where(customers["channel"] != "season")
    for faulty, problem in (
        (place < 0, unknown("segment", names[place.argmin()], segments) if len(names) else ""),
        (
            customers["party"] > LARGEST_PARTY,
            f"quantity is above the limit of {LARGEST_PARTY}. Give a smaller one.",
        ),
        (day > LAST_DAY, "selection_time is decades after the first. Fix the wrong date."),
    ):
        if faulty.any():
            raise table.error(customers.index[int(faulty.argmax())], problem)
    listed = {"segment": np.array(segments)[place], "day": day.round(6)}
    return (
        pd.DataFrame(listed)
        .assign(quantity=customers["party"].astype("Int64"))
        .sort_values(["segment", "day", "quantity"], ignore_index=True)
    )
