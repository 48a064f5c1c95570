"""The seat manifest: its areas, the areas of each sale, capacities and seat categories.

An area is the part of a section that has one price point.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstadium.errors import InputError, listing, unknown
from simstadium.exports.audit import Audit, counted
from simstadium.exports.folder import Exports
from simstadium.exports.transactions import TRANSACTIONS, are_extras
from simstadium.exports.unread import refuse_unread_capacity, refuse_unread_names
from simstadium.exports.years import years_of_rows
from simstadium.files.labels import match
from simstadium.files.numbers import read_counts, read_numbers
from simstadium.files.tables import Table
from simstadium.files.words import RETURNED, TOTALS, meanings
from simstadium.products import seats_filled
from simstadium.scenario.values import MOST_SEATS

_KEYS = ["section", "category", "point", "distance", "direction"]

SAME_PRICE = 0.0051

# A line's column, what that is called, and the areas' columns that it may name, likeliest first.
_CLUES = (
    ("section", "section", ("section", "category", "point")),
    ("category", "seat category", ("category",)),
    ("level", "price point", ("point", "category", "section")),
    ("ticket_type", "price point", ("point", "category", "section")),
    ("variation", "price point", ("point", "category", "section")),
)
_MAY_NAME_BUYERS = ("ticket_type", "variation")

Options = tuple[int, ...]

_AMBIGUOUS_SHARE = 0.05


@dataclass(frozen=True)
class Areas:
    table: pd.DataFrame  # `_KEYS`, blank where the manifest does not say
    capacity: np.ndarray | None  # [game, area]; None without a manifest
    held: np.ndarray  # [game, area]
    area_of_row: pd.Series  # by the manifest's row


def areas_named(points: list[str], games: int) -> Areas:
    """Make an area of each price point, in place of a manifest."""
    table = pd.DataFrame(dict.fromkeys(_KEYS, "") | {"point": points}).assign(distance=0.0)
    return Areas(table, None, np.zeros((games, len(points))), pd.Series(dtype=int))


def read_manifest(exports: Exports, years: list[int]) -> pd.DataFrame | None:
    """Read the rows that name seats, each with the `year` that it is for, or NaN."""
    if (table := exports.read("seats")) is None:
        return None
    for part in exports.audit.parts["seats"]:
        if "capacity" not in part.columns:
            refuse_unread_capacity(exports.audit, part)
    for one_of in (("section", "seat_category", "price_point"), ("capacity", "seat")):
        if table.columns.keys().isdisjoint(one_of):
            raise InputError(
                f'{table.source}: header: no column "{one_of[0]}" among '
                f"[{listing([*table.headings.values(), *table.unread])}]. If one of them is it, "
                f'renaming its heading to "{one_of[0]}" is enough. '
                f"{exports.wanted('seats').fix}"
            )
    return _rows(exports, table, years_of_rows(exports.audit, "seats", years, is_strict=True))


def areas_of(
    exports: Exports, manifest: pd.DataFrame, year: int, games: list[str], others: list[str]
) -> Areas:
    """Build a year's areas from its own rows or the latest before.

    `others` are other years' games.
    """
    table, stated = exports.audit.tables["seats"], manifest["year"][manifest["game"] == ""]
    is_usual = (manifest["year"] == year) | manifest["year"].isna()
    if len(stated) and not is_usual[stated.index].any():
        nearest = stated[stated < year].max() if (stated < year).any() else stated.min()
        is_usual |= (manifest["year"] == nearest) & (manifest["game"] == "")
    elif (stated == year).any():
        is_usual &= manifest["year"].notna() | (manifest["game"] != "")
    is_elsewhere = (match(manifest["game"], others) >= 0) & (match(manifest["game"], games) < 0)
    rows = manifest[is_usual & ~is_elsewhere].copy()
    game = match(rows["game"], games)
    if (is_unknown := (rows["game"] != "") & (game < 0)).any():
        raise table.error(
            rows.index[is_unknown][0], unknown("game", rows["game"][is_unknown].iloc[0], games)
        )
    # A row for one game may name only its section.
    bare = (game >= 0) & (rows["category"] == "") & (rows["point"] == "")
    usual = rows[game < 0].drop_duplicates("section").set_index("section")
    bare &= rows["section"].isin(usual.index)
    for key in _KEYS[1:] if bare.any() else ():
        rows.loc[bare, key] = rows["section"][bare].map(usual[key])
    if (uncounted := rows["capacity"].isna() & ~bare).any():
        raise table.error(rows.index[uncounted][0], "capacity is blank. Give the number of seats.")
    area = rows.groupby(_KEYS, sort=False).ngroup()
    capacity, held = (_by_game(rows[key], game, area, len(games)) for key in ("capacity", "held"))
    if (overheld := np.asarray((held > capacity).any(axis=0))).any():
        raise exports.audit.error(
            "seats",
            rows.index[overheld[area]],
            "more seats are held than exist. Fix the held seats or the capacity.",
        )
    return Areas(rows[_KEYS].drop_duplicates().reset_index(drop=True), capacity, held, area)


def _rows(exports: Exports, table: Table, years: np.ndarray) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "section": exports.labels(table, "section"),
            "category": exports.labels(table, "seat_category"),
            "point": exports.labels(table, "price_point"),
            "direction": exports.labels(table, "direction"),
            "game": exports.labels(table, "game"),
            "capacity": read_counts(table, "capacity", 0, MOST_SEATS),
            "held": read_counts(table, "held", 0, MOST_SEATS),
            "distance": read_numbers(table, "distance", blanks=True)
            if "distance" in table.columns
            else 0.0,
            "year": years,
        }
    )
    if "seat" in table.columns:
        is_seat = exports.labels(table, "seat") != ""
        rows.loc[is_seat & rows["capacity"].isna(), "capacity"] = 1
    elif (
        not table.unread
        and (again := rows.assign(row=exports.labels(table, "row")).duplicated()).any()
    ):
        raise table.error(
            rows.index[again][0], "it repeats an earlier row. Keep one, or add them up."
        )
    name = (rows["section"] + rows["category"] + rows["point"]).to_numpy(object)
    is_total = (name == "") | (meanings(name, TOTALS) == "total") | _are_subtotals(rows)
    exports.audit.set_aside("seats", rows.index[is_total], "a total, or names no seats")
    is_extra = are_extras(*(rows[key].to_numpy(object) for key in (*_KEYS[:3], "game")))
    exports.audit.set_aside("seats", rows.index[is_extra], "a fee or an add-on")
    rows = rows[~is_total & ~is_extra]
    if (unmeasured := rows["distance"].isna() & (rows["game"] == "")).any() and rows[
        "distance"
    ].notna().any():
        raise table.error(
            rows.index[unmeasured][0], "distance is blank. Give one for all or for none."
        )
    return rows.fillna({"distance": 0.0})


def _are_subtotals(rows: pd.DataFrame) -> np.ndarray:
    """Find rows such as "West total" that add up those above them or lack their price point."""
    is_worded = np.any(
        [pd.notna(meanings(rows[key].to_numpy(object), TOTALS)) for key in _KEYS[:3]], axis=0
    )
    run = np.cumsum(is_worded) - is_worded
    above = rows["capacity"].mask(is_worded).groupby(run).transform("sum")
    is_bare = (rows[_KEYS[:3]] == "").sum(axis=1) > (rows[_KEYS[:3]] == "").sum(axis=1).median()
    is_sum = (rows["capacity"] == above) | (rows["capacity"] == rows["capacity"][~is_worded].sum())
    return np.asarray(is_worded & (is_sum | is_bare))


def _by_game(counts: pd.Series, game: np.ndarray, area: pd.Series, games: int) -> np.ndarray:
    """Total the counts by game and area, letting a game's own rows replace those for all."""
    totals, stated = np.zeros((2, games + 1, area.max() + 1))
    np.add.at(totals, (game, area), counts.fillna(0))
    np.add.at(stated, (game, area), counts.notna())
    return np.where(stated[:-1] > 0, totals[:-1], totals[-1])


def place_lines(
    lines: pd.DataFrame, areas: Areas, prices: np.ndarray | None, audit: Audit
) -> tuple[np.ndarray, list[Options]]:
    """Number each kind of line, and list for each kind the areas of one price point that fit.

    `prices` are the list prices, by product and area.
    """
    keys = [*(clue for clue, _, _ in _CLUES), "product", "price"]
    kind = lines.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    kinds = lines.iloc[np.unique(kind, return_index=True)[1]]
    options = [tuple(range(len(areas.table)))] * len(kinds)
    is_placed = np.zeros(len(kinds), bool)
    for clue, word, columns in _CLUES:
        labels = kinds[clue].to_numpy(object)
        named = _areas_named(labels, areas.table, columns)
        for n, label in enumerate(labels):
            if label in named:
                fitting = named[label] if not is_placed[n] else _both(options[n], named[label])
                options[n], is_placed[n] = fitting or options[n], True
        is_unknown = ~is_placed & (labels != "")
        # A ticket type may name a kind of customer, and without a manifest any section may exist.
        if is_unknown.any() and areas.capacity is not None and clue not in _MAY_NAME_BUYERS:
            for part in audit.parts["seats"]:
                refuse_unread_names(audit, "seats", part, labels[is_unknown])
            first, *others = dict.fromkeys(labels[is_unknown])
            known = [name for name in areas.table[columns[0]].unique() if name]
            raise audit.error(
                TRANSACTIONS,
                lines["origin"][is_unknown[kind]],
                f"{unknown(word, first, known)} Add it to {audit.tables['seats'].source}, or "
                f"rename it in fit.toml under [values.{word.replace(' ', '_')}]."
                + (f" Also unknown: {listing(others)}." if others else ""),
            )
    is_vague = np.array([len(own) > 1 for own in options])[kind] & (lines["section"] == "")
    for number in lines["part"][is_vague].unique():
        if "section" not in (part := audit.parts[TRANSACTIONS][number]).columns:
            # Where the lines name price points, only the sections could add to that.
            keys = ["section", "category"] + ["point"] * (not is_placed[kind][is_vague].any())
            refuse_unread_names(audit, TRANSACTIONS, part, areas.table[keys].to_numpy().ravel())
    points = areas.table["point"].to_numpy(object)
    unsure = np.array([len(set(points[list(own)])) > 1 for own in options])
    if unsure.any() and prices is None:
        raise audit.error(
            TRANSACTIONS,
            lines["origin"][unsure[kind]],
            "these seats could be in several price points. Add a price list, or a price_point "
            "column.",
        )
    if prices is not None:
        _settle_by_price(kinds, np.bincount(kind), options, unsure, points, prices, audit)
    return kind, options


def _both(first: Options, second: Options) -> Options:
    return tuple(sorted(set(first) & set(second)))


def _areas_named(
    labels: np.ndarray, areas: pd.DataFrame, columns: tuple[str, ...]
) -> dict[str, Options]:
    distinct = [label for label in dict.fromkeys(labels) if label]
    named: dict[str, Options] = {}
    for column in columns:
        members = areas.groupby(column, sort=False).indices
        rows = list(members.values())
        for label, place in zip(distinct, match(distinct, map(str, members)), strict=True):
            if place >= 0:
                named.setdefault(label, tuple(rows[place]))
    return named


def _settle_by_price(
    kinds: pd.DataFrame,
    counts: np.ndarray,
    options: list[Options],
    unsure: np.ndarray,
    points: np.ndarray,
    prices: np.ndarray,
    audit: Audit,
) -> None:
    """Choose the price point that costs what was paid, or else the usual or the nearest one."""
    sections, products, paid = (kinds[key].to_numpy() for key in ("section", "product", "price"))
    usual: dict[str, Counter[str]] = defaultdict(Counter)
    nearest, exact = {}, {}
    for n in np.flatnonzero(unsure):
        own = np.array(options[n])
        gaps = np.nan_to_num(np.abs(prices[products[n], own] - paid[n]), nan=np.inf)
        nearest[n], exact[n] = points[own[gaps.argmin()]], set(points[own[gaps < SAME_PRICE]])
        if len(exact[n]) == 1 and sections[n]:
            usual[sections[n]][nearest[n]] += counts[n]
    for n in nearest:
        allowed = exact[n] or set(points[list(options[n])])
        common = (point for point, _ in usual[sections[n]].most_common() if point in allowed)
        point = next(common, nearest[n])
        options[n] = tuple(area for area in options[n] if points[area] == point)
    if guessed := sum(counts[n] for n in exact if len(exact[n]) != 1):
        audit.assumptions.append(
            f"The price paid did not tell the price point of {counted(guessed, 'line')}. Each went "
            "to its section's usual one, or to the nearest in price."
        )


def seats_taken(
    lines: pd.DataFrame,
    place: ArrayLike,
    quantity: ArrayLike,
    shape: tuple[int, ...],
    covers: np.ndarray | None = None,
) -> np.ndarray:
    """Count the seats taken by game and place, where place -1 is nowhere.

    A plan takes a seat in every game that it `covers`. By default the season is the only plan.
    """
    taken = np.zeros((shape[0] + 1 if covers is None else len(covers), shape[1] + 1))
    np.add.at(taken, (lines["product"].to_numpy(), np.asarray(place)), np.asarray(quantity))
    return seats_filled(taken, covers)[:, :-1]


def standing(lines: pd.DataFrame) -> np.ndarray:
    """Return each line's seats at the close of the sale."""
    return np.where(lines["state"] == RETURNED, 0, lines["quantity"])


def peak_sales(lines: pd.DataFrame, shape: tuple[int, ...], covers: np.ndarray) -> np.ndarray:
    taken = seats_taken(lines, lines["seat"], standing(lines), shape, covers)
    return np.tile(taken.max(axis=0).clip(0), (shape[0], 1))


def check_capacity(
    audit: Audit,
    lines: pd.DataFrame,
    place: np.ndarray,
    room: np.ndarray,
    games: list[str],
    covers: np.ndarray,
    names: list[str],
) -> None:
    """Refuse sales above capacity, naming the rows that came once it was reached."""
    product, quantity = lines["product"].to_numpy(), standing(lines)
    taken = seats_taken(lines, place, quantity, room.shape, covers)
    for game, where in np.argwhere(taken > room):
        own = np.flatnonzero(covers[product, game] & (place == where))
        own = own[np.argsort(lines["time"].fillna(-np.inf).to_numpy()[own], kind="stable")]
        beyond = own[(np.cumsum(quantity[own]) > room[game, where]) & (quantity[own] > 0)]
        raise audit.error(
            TRANSACTIONS,
            lines["origin"].to_numpy()[beyond],
            f'sales above capacity: section "{names[where]}" has {room[game, where]:,.0f} seats on '
            f"sale for {games[game]}, and {taken[game, where]:,.0f} were taken. Look for repeated "
            f"rows or unmarked returns, or fix the capacity in {audit.tables['seats'].source}.",
        )


def category_names(areas: pd.DataFrame) -> pd.Series:
    """Name categories as the manifest does, or else by price point, direction and distance."""
    names = (areas["point"] + " " + areas["direction"]).str.strip()
    several = areas.groupby(names)["distance"].transform("nunique") > 1
    names = names.where(~several, names + " " + areas["distance"].map("{:g}".format))
    names = areas["category"].where(areas["category"] != "", names)
    several = areas.groupby(names)["point"].transform("nunique") > 1
    return names.where(~several, names + " (" + areas["point"] + ")")


def section_names(areas: pd.DataFrame, most: int) -> pd.Series:
    """Make a category of each section, splitting as many categories as `most` allows.

    Those that the manifest names stay whole.
    """
    names, category = category_names(areas), areas["category"].copy()
    is_free = (category == "") & (areas["section"] != "")
    sections = areas["section"][is_free].groupby(names).nunique().sort_values(kind="stable")
    added = (sections - is_free.groupby(names).all()[sections.index]).cumsum()
    is_split = is_free & names.isin(added.index[names.nunique() + added <= most])
    return category_names(areas.assign(category=category.mask(is_split, areas["section"])))


def joined(names: list[str]) -> str:
    whole = "/".join(names)
    return whole if len(whole) <= 30 or len(names) == 1 else f"{names[0]} and {len(names) - 1} more"


def merge_where_ambiguous(
    areas: pd.DataFrame, options: list[Options], tickets: np.ndarray, audit: Audit
) -> pd.Series:
    """Make one category of a price point whose sales often name no seat category."""
    names, points = areas["name"].to_numpy(object), areas["point"].to_numpy(object)
    ambiguous = np.array([len(set(names[list(own)])) > 1 for own in options], bool)
    counts = pd.DataFrame({"all": tickets, "vague": tickets * ambiguous})
    totals = counts.groupby([points[own[0]] for own in options]).sum()
    merged = totals.index[totals["vague"] > _AMBIGUOUS_SHARE * totals["all"]]
    if len(merged):
        audit.assumptions.append(
            f"Sales in {listing(merged)} name only a price level, so each is one seat category."
        )
    return areas["name"].where(~areas["point"].isin(merged), areas["point"])


def roll_up(areas: pd.DataFrame, seats: np.ndarray) -> pd.DataFrame:
    """Give each category its mean distance, and its direction if it has only one."""
    weight = seats + 1e-9
    groups = areas.assign(weight=weight, moment=areas["distance"] * weight).groupby(
        "name", sort=False
    )
    return pd.DataFrame(
        {
            "price_point": groups["point"].first(),
            "distance": (groups["moment"].sum() / groups["weight"].sum()).round(4),
            "direction": groups["direction"].first().where(groups["direction"].nunique() == 1, ""),
        }
    ).reset_index()


def assign_categories(
    lines: pd.DataFrame,
    choices: list[list[int]],
    kind: np.ndarray,
    room: np.ndarray,
    covers: np.ndarray,
    audit: Audit,
) -> np.ndarray:
    """Assign each line a category, choosing the emptiest where several are possible."""
    category = np.array([own[0] if len(own) == 1 else -1 for own in choices])[kind]
    ambiguous = np.flatnonzero(np.array([len(own) > 1 for own in choices])[kind])
    product, quantity = lines["product"].to_numpy(), standing(lines)
    left = room - seats_taken(lines, category, standing(lines), room.shape, covers)
    for line in ambiguous:
        games, own = covers[product[line]], choices[kind[line]]
        category[line] = own[int(left[games][:, own].min(axis=0).argmax())]
        left[games, category[line]] -= quantity[line]
    if len(ambiguous):
        audit.assumptions.append(
            f"{counted(len(ambiguous), 'line')} named no seat category, and went to the emptiest "
            "one of that price point."
        )
    return category
