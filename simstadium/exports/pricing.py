"""Last season's prices: from the price list or, failing that, from what was paid."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.folder import Exports
from simstadium.exports.placing import SAME_PRICE
from simstadium.exports.sifting import are_extras
from simstadium.exports.years import years_in, years_of_rows
from simstadium.files.labels import match, read_labels
from simstadium.files.tables import Table
from simstadium.files.text import folded
from simstadium.files.words import SOLD, with_season
from simstadium.scenario.prices import (
    by_game,
    disguised_season,
    from_wide,
    listed_prices,
    season_note,
)
from simstadium.scenario.schema import SEASON

_LEAST_LINES, _LEAST_SHARE = 5, 0.2  # For a price to be one of a section's own.
_TIER_NAMES = {2: ("lower", "higher"), 3: ("lower", "middle", "higher")}


def read_price_list(
    exports: Exports, plans: set[str], years: dict[int, list[str]], schedule: pd.DataFrame
) -> Table | None:
    """With its names as text, renamed as fit.toml asks, and each row's `origin` and `year`.

    `years` holds each year's games. A row that holds for any year has NaN.
    """
    games = [*(game for own in years.values() for game in own), *schedule["game"]]
    known = [*games, *filter(None, schedule["category"]), *exports.settings.values.get("game", ())]
    if (table := exports.read("prices", reshape=partial(from_wide, known))) is None:
        return None
    names = {key: exports.labels(table, key) for key in ("price_point", "seat_category", "game")}
    parts = {folded(plan) for plan in exports.settings.plans}
    names["game"] = with_season(names["game"], {p for p in plans if folded(p) not in parts})
    is_part = np.array([folded(game) in parts for game in names["game"]], bool)
    exports.audit.set_aside("prices", np.flatnonzero(is_part), "a plan for part of the season")
    is_extra = are_extras(*names.values())
    exports.audit.set_aside("prices", np.flatnonzero(is_extra), "a fee or an add-on")
    names |= {"origin": np.arange(len(table)), "year": _years(exports, table, names["game"], years)}
    columns = table.columns | {key: labels.tolist() for key, labels in names.items()}
    table = by_game(replace(table, columns=columns).only((~is_part & ~is_extra).tolist()), schedule)
    listed = np.array(table.columns["game"], object)
    is_stranger = match(listed, dict.fromkeys([SEASON, "", *games])) < 0
    year = pd.Series(table.columns["year"], dtype=float)
    if len(years) > 1:  # A stranger has no year of its own, and takes that of the rows around it.
        year = year.ffill().bfill()
    seats = [
        year.to_numpy(),
        *(np.array(table.columns[key]) for key in ("price_point", "seat_category")),
    ]
    if (rows := disguised_season(table, listed, is_stranger, seats)).any():
        exports.audit.warnings.append(season_note(table.source, listed[rows]))
        table.columns["game"] = np.where(rows, SEASON, listed).tolist()
        table.columns["year"] = np.where(rows, year, table.columns["year"]).tolist()
    return table


def _years(
    exports: Exports, table: Table, games: np.ndarray, years: dict[int, list[str]]
) -> np.ndarray:
    year = pd.Series(years_of_rows(exports.audit, "prices", list(years)))
    if len(years) > 1:
        is_in = np.array([match(games, own) >= 0 for own in years.values()])
        by_game = pd.Series(np.array(list(years))[is_in.argmax(axis=0)]).where(is_in.sum(0) == 1)
        named = pd.Series(years_in(read_labels(table, "game")))
        year = year.fillna(by_game).fillna(named.where(named.isin(years) & (games == SEASON)))
        by_part = year.groupby(np.array(table.row_sources or [""] * len(table)))
        is_alone = (by_part.transform("nunique") == 1) & (games == SEASON)
        year = year.fillna(by_part.transform("min").where(is_alone))
    return year.to_numpy(float)


def price_list_of(table: Table | None, year: int, games: list[str] | None) -> Table | None:
    """The rows that hold for a year. With several years, `games` are that one's."""
    if table is None:
        return None
    years, names = np.array(table.columns["year"]), np.array(table.columns["game"], object)
    is_usual = np.isnan(years) & ~np.isin(names, names[years == year])
    if games is not None:
        is_usual &= (match(names, games) >= 0) | (names == SEASON)
    kept = is_usual | (years == year)
    return table.only(kept.tolist()) if (kept & (names != SEASON)).any() else None


def prices_of_areas(
    exports: Exports, table: Table, areas: pd.DataFrame, sales: list[str]
) -> np.ndarray:
    """By sale and area, with NaN for a season price that is not listed."""
    points, stated = areas["point"].unique(), np.array(table.columns["price_point"], object)
    places = match(stated, points)
    known = (places >= 0) | (stated == "")
    origin = np.array(table.columns["origin"])
    exports.audit.set_aside("prices", origin[~known], "a price point that has no seats")
    columns = table.columns | {"price_point": np.where(places >= 0, points[places], "").tolist()}
    if not areas["category"].any():
        columns.pop("seat_category")
    by_point = areas.groupby("category")["point"].transform("nunique") > 1
    names = areas["category"].where((areas["category"] != "") & ~by_point, areas["point"])
    owners = dict(zip(names, areas["point"], strict=True))
    matrix = listed_prices(replace(table, columns=columns).only(known.tolist()), owners, sales)
    return matrix[:, pd.Index(owners).get_indexer(pd.Index(names))]


def split_by_price(lines: pd.DataFrame, names: pd.Series, games: int, audit: Audit) -> pd.Series:
    """Each line's `names`, with a part for each price where seats sell at two or three side by
    side.

    Prices that a product explains are discounts, and those that follow each other are changes.
    """
    is_single = (lines["sale"] < games) & (lines["plan"] == "") & (lines["state"] == SOLD)
    sold = lines[is_single & (lines["price"] > 0) & (lines["level"] == "")].assign(name=names)
    sold = sold.assign(price=sold["price"].round(2)).sort_values("time", kind="stable")
    count = sold.groupby(["name", "sale", "price"])["price"].transform("size")
    share = count / sold.groupby(["name", "sale"])["price"].transform("size")
    common = sold[(count >= _LEAST_LINES) & (share >= _LEAST_SHARE)]
    prices = common.groupby(["name", "sale"])["price"].transform("nunique")
    split, totals = names.copy(), sold["name"].value_counts()
    for name, own in common[prices > 1].groupby("name"):
        tiers = own.groupby("sale")["price"].unique().map(np.sort)
        tiers = tiers[tiers.map(len) == (size := int(tiers.map(len).max()))]
        changes = (own.groupby("sale")["price"].diff().abs() > 0).sum()
        if (
            size not in _TIER_NAMES
            or own["sale"].isin(tiers.index).sum() < 0.7 * totals[str(name)]
            or changes < 2 * size * len(tiers)
            or (
                own["product"].nunique() > 1
                and own.groupby(["sale", "product"])["price"].nunique().max() == 1
            )
        ):
            continue
        usual = np.tile(np.mean(tiers.tolist(), axis=0), (games + 1, 1))
        usual[tiers.index] = tiers.tolist()
        usual[-1] = usual[:-1].sum(axis=0)
        rows = lines[names == name]
        paid = rows["price"].where(rows["price"] > 0).to_numpy()[:, None]
        tier = np.nan_to_num(np.abs(np.log(paid / usual[rows["sale"]]))).argmin(axis=1)
        split[rows.index] = [f"{name}, {_TIER_NAMES[size][n]} price" for n in tier]
    if (split != names).any():
        audit.warnings.append(
            f"{listing(names[split != names].unique())} sold at several prices side by side, and "
            "each was taken for a price point. If they are discounts, add a price list or a "
            "manifest."
        )
    return split


def paid_prices(lines: pd.DataFrame, point: np.ndarray, points: int, games: int) -> np.ndarray:
    """The price at which most tickets sold, by sale and price point; NaN where none did."""

    def commonest(wanted: pd.Series) -> np.ndarray:
        sold = lines.assign(point=point)[
            wanted & (lines["state"] == SOLD) & (lines["quantity"] > 0)
        ]
        tickets = sold.groupby(["sale", "point", sold["price"].round(2)])["quantity"].sum()
        best = tickets.sort_values(kind="stable").reset_index().groupby(["sale", "point"]).tail(1)
        matrix = np.full((games + 1, points), np.nan)
        matrix[best["sale"], best["point"]] = best["price"]
        return matrix

    prices = commonest((lines["price"] > 0) & ((lines["plan"] == "") | (lines["sale"] == games)))
    in_plans = commonest(lines["in_season_plan"])[:-1]
    prices[-1] = np.where(np.isnan(prices[-1]), in_plans.sum(axis=0).round(2), prices[-1])
    unsold = np.isnan(prices[:-1]).all(axis=1)
    prices[:-1][unsold] = np.where(in_plans > 0, in_plans, np.nan)[unsold]
    return prices


def alike_in_price(prices: np.ndarray, most: float = np.inf) -> np.ndarray:
    """For each column, the first that agrees with it wherever both have a price.

    Once there are over `most` such firsts, the rest are left as their own.
    """
    leader, merged = np.arange(prices.shape[1]), prices.copy()
    leaders: list[int] = []
    for column in np.argsort(np.isnan(prices).sum(axis=0), kind="stable"):
        gaps = np.abs(merged[:, leaders] - prices[:, [column]])
        if (agree := (gaps < SAME_PRICE).any(axis=0) & ~(gaps >= SAME_PRICE).any(axis=0)).any():
            leader[column] = first = leaders[agree.argmax()]
            merged[:, first] = np.fmax(merged[:, first], prices[:, column])
        else:
            leaders.append(column)
            if len(leaders) > most:
                break
    return leader


def with_gaps_filled(exports: Exports, prices: np.ndarray) -> np.ndarray:
    """A missing single-game price is its price point's level times its game's. A price point or
    game with no price at all stays NaN."""
    logs = np.log(prices[:-1])
    seen = ~np.isnan(logs)
    game, point = np.nonzero(seen)
    design = np.hstack([np.eye(len(logs))[game], np.eye(logs.shape[1])[point]])
    levels = np.linalg.lstsq(design, logs[seen])[0]
    guess = np.exp(np.add.outer(levels[: len(logs)], levels[len(logs) :]))
    guess[~seen.any(axis=1)] = np.nan
    # Where only season tickets sold, their price is shared out over the games.
    unsold = ~seen.any(axis=0)
    guess[:, unsold] *= prices[-1, unsold] / guess[:, unsold].sum(axis=0)
    if filled := int((~seen & ~np.isnan(guess)).sum()):
        exports.audit.assumptions.append(
            f"No ticket sold at {counted(filled, 'pairing')} of game and price point. Those prices "
            "were set in proportion to the others."
        )
    return np.vstack([np.where(seen, prices[:-1], guess.round(2)), prices[-1]])
