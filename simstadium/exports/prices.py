"""A season's prices: from the price list or, failing that, from what was paid."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.calendar_years import seasons_of_rows
from simstadium.exports.folder import Exports
from simstadium.exports.plans import Catalog, dating_games
from simstadium.exports.price_changes import PriceChanges, starting_times, with_years_of_changes
from simstadium.exports.price_types import main_type
from simstadium.exports.seats import SAME_PRICE
from simstadium.exports.transactions import are_extras
from simstadium.exports.years import years_in, years_of_rows
from simstadium.files.headers import says_cents
from simstadium.files.labels import match, read_labels
from simstadium.files.numbers import read_numbers, without_cents
from simstadium.files.tables import Table, joined
from simstadium.files.words import BUYERS, SOLD, is_part_plan, meanings, with_season
from simstadium.scenario.price_grids import from_wide
from simstadium.scenario.prices import (
    by_game,
    disguised_season,
    listed_prices,
    season_note,
)
from simstadium.scenario.schema import SEASON

_LEAST_LINES, _LEAST_SHARE = 5, 0.2  # For a price to be one of a section's own.
_TIER_NAMES = {2: ("lower", "higher"), 3: ("lower", "middle", "higher")}

_MOST_LEVELS, _MOST_GAME_CATEGORIES = 8, 4
_MOST_UNNAMED, _MOST_NAMED = 12, 60  # Price points that are kept as they are.
_LEAST_AT_ONE_PRICE, _ENOUGH_LINES = 0.7, 50
_CLOSE = 0.04  # Groups are fine enough once prices lie so near their group's, as a fraction.
_ROUNDS, _MOST_CLUSTERED = 50, 1000


def read_price_list(
    exports: Exports,
    plans: set[str],
    years: dict[int, list[str]],
    schedule: pd.DataFrame,
    stated: pd.DataFrame,
    away: list[str],
) -> Table | None:
    """Read the price list, renamed as fit.toml asks, with each row's `origin` and `year`.

    `years` holds each year's games. A row that holds for any year has NaN. The row of one of the
    `plans` has that name as its `plan`, and "season" as its game. A list price has no `price_type`.
    """
    games = [*(game for own in years.values() for game in own), *schedule["game"]]
    known = [*games, *filter(None, schedule["category"]), *exports.settings.values.get("game", ())]
    if (
        table := exports.read("prices", reshape=partial(from_wide, [*known, *plans, *away]))
    ) is None:
        return None
    parts = [without_cents(part) for part in exports.audit.parts["prices"]]
    table = joined(parts)
    if in_cents := [p.source for p in parts if says_cents(p.headings["price"])]:
        exports.audit.assumptions.append(f"{listing(in_cents)}: cents were divided by 100.")
    keys = ("price_point", "seat_category", "game", "price_type")
    names = {key: exports.labels(table, key) for key in keys}
    sold_as = names["game"]
    is_plan = (match(sold_as, plans) >= 0) | is_part_plan(sold_as, plans)
    names["game"] = np.where(is_plan, SEASON, with_season(sold_as, set()))
    is_extra = are_extras(*names.values())
    exports.audit.set_aside("prices", np.flatnonzero(is_extra), "a fee or an add-on")
    is_away = match(sold_as, away) >= 0
    exports.audit.set_aside("prices", np.flatnonzero(is_away), "an away game")
    dating = dating_games(pd.DataFrame({"game": names["game"], "plan": sold_as}), stated, schedule)
    by_row = _years(exports, table, names["game"], dating.to_numpy(object), years, schedule)
    # A plan of a year that is not read must not be taken to hold for every year.
    dated = schedule.drop_duplicates("game", keep=False)
    by_plan = np.append(dated["year"], np.nan)[match(dating, dated["game"])]
    is_other = is_plan & np.isnan(by_row) & ~np.isin(by_plan, list(years))
    names |= {
        "origin": np.arange(len(table)),
        "year": np.where(is_other, by_plan, by_row),
        "plan": np.where(is_plan, sold_as, ""),
        "sold_as": sold_as,
        "starts": starting_times(exports, table),
        "price_type": _other_types(table, names["price_type"]),
    }
    columns = table.columns | {key: labels.tolist() for key, labels in names.items()}
    table = by_game(replace(table, columns=columns).only((~is_extra & ~is_away).tolist()), schedule)
    if len(years) > 1:
        table = with_years_of_changes(table, schedule)
    listed = np.array(table.columns["game"], object)
    is_unknown = match(listed, dict.fromkeys([SEASON, "", *games])) < 0
    year = pd.Series(table.columns["year"], dtype=float)
    if len(years) > 1:  # An unknown game takes the year of the rows around it.
        year = year.ffill().bfill()
    seats = [
        year.to_numpy(),
        np.array(table.columns["starts"]),
        *(np.array(table.columns[key]) for key in ("price_point", "seat_category", "price_type")),
    ]
    if (rows := disguised_season(table, listed, is_unknown, seats)).any():
        exports.audit.warnings.append(season_note(table.source, listed[rows]))
        table.columns["game"] = np.where(rows, SEASON, listed).tolist()
        table.columns["year"] = np.where(rows, year, table.columns["year"]).tolist()
    return table


def _other_types(table: Table, types: np.ndarray) -> np.ndarray:
    """Blank out the type that is the list price, where the rows without a type are too few."""
    if not (types != "").any():
        return types
    rows = pd.Series(read_numbers(table, "price", blanks=True)).groupby(types).agg(["size", "mean"])
    rows["is_full"] = meanings(rows.index.to_numpy(object), BUYERS) == "full"
    main = rows.drop("", errors="ignore").sort_values(["is_full", "size", "mean"]).index[-1]
    return np.where((types == main) & (rows["size"][main] > (types == "").sum()), "", types)


def _years(
    exports: Exports,
    table: Table,
    games: np.ndarray,
    dating: np.ndarray,
    years: dict[int, list[str]],
    schedule: pd.DataFrame,
) -> np.ndarray:
    stated = pd.Series(years_of_rows(exports.audit, "prices", list(years)))
    sold = [(game, year) for year, own in years.items() for game in own]
    known = pd.concat([schedule, pd.DataFrame(sold, columns=["game", "year"])])
    year = seasons_of_rows(games, stated, known.drop_duplicates(["game", "year"]))
    if (is_unsure := year.isna() & stated.notna()).any():
        raise table.error(
            index := int(is_unsure.argmax()),
            f'"{games[index]}" is played in two seasons in {stated[index]:.0f}. Give each price '
            "the year in which its season starts.",
        )
    if (year < stated).any():
        exports.audit.assumptions.append(
            "The price list has calendar years, so each price went to its game's season."
        )
    if len(years) > 1:
        is_in = np.array([match(dating, own) >= 0 for own in years.values()])
        is_in &= all(years.values())  # A year in which only plans sold may have had any game.
        by_game = pd.Series(np.array(list(years))[is_in.argmax(axis=0)]).where(is_in.sum(0) == 1)
        named = pd.Series(years_in(read_labels(table, "game")))
        year = year.fillna(by_game).fillna(named.where(named.isin(years) & (games == SEASON)))
        by_part = year.groupby(np.array(table.row_sources or [""] * len(table)))
        is_alone = (by_part.transform("nunique") == 1) & (games == SEASON)
        year = year.fillna(by_part.transform("min").where(is_alone))
    return year.to_numpy(float)


def price_list_of(table: Table | None, year: int, games: list[str] | None) -> Table | None:
    """Return the rows that hold for a year. With several years, `games` are that year's."""
    if table is None:
        return None
    years, names = np.array(table.columns["year"]), np.array(table.columns["game"], object)
    plans, types = (np.array(table.columns[key], object) for key in ("plan", "price_type"))
    is_dated = np.where(np.isinf(table.columns["starts"]), "", "dated").astype(object)
    keys = pd.Series(names + "\t" + plans + "\t" + types + "\t" + is_dated)
    is_usual = np.isnan(years) & ~keys.isin(keys[years == year]).to_numpy()
    if games is not None:
        is_usual &= (match(names, games) >= 0) | (names == SEASON)
    kept = is_usual | (years == year)
    return table.only(kept.tolist()) if (kept & (names != SEASON)).any() else None


def listed_plans(table: Table | None) -> list[str]:
    return [] if table is None else [plan for plan in dict.fromkeys(table.columns["plan"]) if plan]


def prices_by_type(
    exports: Exports,
    table: Table,
    areas: pd.DataFrame,
    catalog: Catalog,
    may_omit_games: bool = False,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the list prices and those of each other type, by product and area, or NaN."""
    games, plans, types, origin = (
        np.array(table.columns[key], object) for key in ("game", "plan", "price_type", "origin")
    )
    products, count = np.array(catalog.products, object), len(catalog.games)
    product = np.where(games == SEASON, catalog.product_of(plans), match(games, catalog.games))
    is_other = (games == SEASON) & (product < 0)
    # The full season has one list price, though the office may sell it under several names.
    seasons = [plan for plan in catalog.seasons if match([plan], set(plans))[0] >= 0]
    is_second = match(plans, seasons[1:]) >= 0
    exports.audit.set_aside("prices", origin[is_other], "a plan that is not in the model")
    exports.audit.set_aside("prices", origin[is_second], "a second plan of every game")
    names = np.where(product >= 0, products[product], games)
    columns = {
        key: table.columns[key] for key in ("price_point", "seat_category", "price", "origin")
    }
    table = replace(table, columns=columns | {"game": names.tolist()})

    def matrix(rows: np.ndarray, wanted: np.ndarray, may_omit: bool) -> np.ndarray:
        own = table.only((rows & ~is_other & ~is_second).tolist())
        return _prices_of_areas(exports, own, areas, products[wanted].tolist(), may_omit)

    numbers = np.arange(len(products))
    is_part = (numbers >= count) & (numbers < len(products) - 1)
    is_wanted = ~is_part & (
        np.isin(numbers, product[types == ""]) | (numbers >= count) | (not may_omit_games)
    )
    in_part = (product >= 0) & is_part[product]
    listed = np.full((len(products), len(areas)), np.nan)
    listed[is_wanted] = matrix((types == "") & ~in_part, is_wanted, False)
    if is_part.any():
        listed[is_part] = matrix((types == "") & in_part, is_part, True)
    others = (name for name in dict.fromkeys(types) if name)
    return listed, {name: matrix(types == name, numbers >= 0, True) for name in others}


def changes_of_areas(
    exports: Exports, table: Table, areas: pd.DataFrame, games: list[str], opening: np.ndarray
) -> PriceChanges:
    """Apply the dated rows of these games, in turn, to `opening` prices by product and area."""
    keys = "price_point", "seat_category", "game", "price", "origin"
    starts, lists = np.array(table.columns["starts"]), [opening]
    table = replace(table, columns={key: table.columns[key] for key in keys})
    for time in (times := np.unique(starts)):
        stated = _prices_of_areas(
            exports, table.only((starts == time).tolist()), areas, games, True
        )
        lists.append(lists[-1].copy())
        np.copyto(lists[-1][: len(games)], stated, where=~np.isnan(stated))
    return PriceChanges(times, np.array(lists))


def _prices_of_areas(
    exports: Exports, table: Table, areas: pd.DataFrame, products: list[str], may_omit: bool
) -> np.ndarray:
    points, stated = areas["point"].unique(), np.array(table.columns["price_point"], object)
    if names_sections(table, areas):
        return _prices_of_sections(exports, table, areas, products, may_omit)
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
    table = replace(table, columns=columns).only(known.tolist())
    matrix = listed_prices(table, owners, products, may_omit)
    return matrix[:, pd.Index(owners).get_indexer(pd.Index(names))]


def names_sections(table: Table, areas: pd.DataFrame) -> bool:
    """Tell whether a price list names sections in place of price points."""
    stated = list(filter(None, set(table.columns["price_point"])))
    is_section = match(stated, filter(None, areas["section"].unique())) >= 0
    is_point = match(stated, [*areas["point"].unique()]) >= 0
    return bool(
        areas["point"].all()
        and (is_section & ~is_point).any()
        and not (is_point & ~is_section).any()
    )


def _prices_of_sections(
    exports: Exports, table: Table, areas: pd.DataFrame, products: list[str], may_omit: bool
) -> np.ndarray:
    sections = areas["section"].unique()
    places, origin = (
        match(table.columns["price_point"], sections),
        np.array(table.columns["origin"]),
    )
    exports.audit.set_aside("prices", origin[places < 0], "a section that has no seats")
    columns = table.columns | {"price_point": sections[places].tolist()}
    columns.pop("seat_category", None)
    table = replace(table, columns=columns).only((places >= 0).tolist())
    matrix = listed_prices(table, {name: name for name in sections}, products, may_omit)
    matrix = matrix[:, pd.Index(sections).get_indexer(pd.Index(areas["section"]))]
    levels = pd.DataFrame(matrix.T).groupby([areas[k].to_numpy() for k in ("category", "point")])
    for category, _ in levels.nunique().max(axis=1).loc[lambda count: count > 1].index:
        if category:
            raise InputError(
                f'{table.source}: the sections of seat category "{category}" differ in price. Give '
                "them one price, or categories of their own in the manifest."
            )
    return matrix


def split_by_price(
    lines: pd.DataFrame, names: pd.Series, covers: np.ndarray, audit: Audit
) -> pd.Series:
    """Split the `names` of seats that sell at two or three prices side by side.

    Prices that a ticket type explains are discounts, and those that follow each other are changes.
    """
    games = covers.shape[1]
    is_single = (lines["product"] < games) & (lines["plan"] == "") & (lines["state"] == SOLD)
    sold = lines[is_single & (lines["price"] > 0) & (lines["level"] == "")].assign(name=names)
    if sold["type_name"].any():
        main = {name: main_type(own) for name, own in sold.groupby("name")}
        sold = sold[sold["type_name"] == sold["name"].map(main)]
    sold = sold.assign(price=sold["price"].round(2)).sort_values("time", kind="stable")
    count = sold.groupby(["name", "product", "price"])["price"].transform("size")
    share = count / sold.groupby(["name", "product"])["price"].transform("size")
    common = sold[(count >= _LEAST_LINES) & (share >= _LEAST_SHARE)]
    prices = common.groupby(["name", "product"])["price"].transform("nunique")
    split, totals = names.copy(), sold["name"].value_counts()
    for name, own in common[prices > 1].groupby("name"):
        tiers = own.groupby("product")["price"].unique().map(np.sort)
        tiers = tiers[tiers.map(len) == (size := int(tiers.map(len).max()))]
        changes = (own.groupby("product")["price"].diff().abs() > 0).sum()
        if (
            size not in _TIER_NAMES
            or own["product"].isin(tiers.index).sum() < 0.7 * totals[str(name)]
            or changes < 2 * size * len(tiers)
            or (
                own["ticket_type"].nunique() > 1
                and own.groupby(["product", "ticket_type"])["price"].nunique().max() == 1
            )
        ):
            continue
        usual = np.tile(np.mean(tiers.tolist(), axis=0), (len(covers), 1))
        usual[tiers.index] = tiers.tolist()
        usual[games:] = covers[games:] @ usual[:games]
        rows = lines[names == name]
        paid = rows["price"].where(rows["price"] > 0).to_numpy()[:, None]
        tier = np.nan_to_num(np.abs(np.log(paid / usual[rows["product"]]))).argmin(axis=1)
        split[rows.index] = [f"{name}, {_TIER_NAMES[size][n]} price" for n in tier]
    if (split != names).any():
        audit.warnings.append(
            f"{listing(names[split != names].unique())} sold at several prices side by side, and "
            "each was taken for a price point. If they are discounts, add a price list or a "
            "manifest."
        )
    return split


def without_tiers(names: pd.Series) -> pd.Series:
    """Return the names of seats as they were before `split_by_price`."""
    return names.str.replace(f", ({'|'.join(_TIER_NAMES[3])}) price$", "", regex=True)


def paid_prices(
    lines: pd.DataFrame, point: np.ndarray, points: int, covers: np.ndarray
) -> np.ndarray:
    """Return the price at which most tickets sold, by product and price point, or NaN."""
    games = covers.shape[1]
    lines = lines[["product", "part_of", "plan", "state", "quantity", "price"]]

    def commonest(wanted: pd.Series) -> np.ndarray:
        sold = lines.assign(point=point)[
            wanted & (lines["state"] == SOLD) & (lines["quantity"] > 0)
        ]
        tickets = sold.groupby(["product", "point", sold["price"].round(2)])["quantity"].sum()
        best = (
            tickets.sort_values(kind="stable").reset_index().groupby(["product", "point"]).tail(1)
        )
        matrix = np.full((len(covers), points), np.nan)
        matrix[best["product"], best["point"]] = best["price"]
        return matrix

    prices = commonest((lines["price"] > 0) & ((lines["plan"] == "") | (lines["product"] >= games)))
    for plan in sorted(set(lines["part_of"].unique()) - {-1}, reverse=True):
        by_game = commonest(lines["part_of"] == plan)[:games]
        total = by_game[covers[plan]].sum(axis=0).round(2)
        prices[plan] = np.where(np.isnan(prices[plan]), total, prices[plan])
        unsold = np.isnan(prices[:games]).all(axis=1)
        prices[:games][unsold] = np.where(by_game > 0, by_game, np.nan)[unsold]
    return prices


def alike_in_price(prices: np.ndarray, most: float = np.inf) -> np.ndarray:
    """Map each column to the first that agrees with it wherever both have a price.

    Once there are over `most` distinct columns, the rest map to themselves.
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


def with_gaps_filled(exports: Exports, prices: np.ndarray, covers: np.ndarray) -> np.ndarray:
    """Estimate a missing single-game price as its price point's level times its game's.

    A price point or game with no price at all stays NaN.
    """
    games = covers.shape[1]
    logs = np.log(prices[:games])
    seen = ~np.isnan(logs)
    game, point = np.nonzero(seen)
    design = np.hstack([np.eye(len(logs))[game], np.eye(logs.shape[1])[point]])
    levels = np.linalg.lstsq(design, logs[seen])[0]
    guess = np.exp(np.add.outer(levels[: len(logs)], levels[len(logs) :]))
    guess[~seen.any(axis=1)] = np.nan
    # Where only plans sold, the price of one is shared out over its games.
    unsold = np.flatnonzero(~seen.any(axis=0))
    plan = len(prices) - 1 - np.argmax(~np.isnan(prices[games:, unsold][::-1]), axis=0)
    guess[:, unsold] *= prices[plan, unsold] / (guess[:, unsold] * covers[plan].T).sum(axis=0)
    if filled := int((~seen & ~np.isnan(guess)).sum()):
        exports.audit.assumptions.append(
            f"No ticket sold at {counted(filled, 'pairing')} of game and price point. Those prices "
            "were set in proportion to the others."
        )
    return np.vstack([np.where(seen, prices[:games], guess.round(2)), prices[games:]])


class Grouped(NamedTuple):
    names: np.ndarray  # [price point]: its level's
    prices: np.ndarray  # [product, price point]: NaN where nothing tells


def grouped_prices(
    exports: Exports,
    lines: pd.DataFrame,
    points: pd.Index,
    covers: np.ndarray,
    distinct: int | None,
) -> Grouped | None:
    """Group the prices paid, or return None if the commonest ones can serve as a price list.

    Lines have their `point`. Of points that the files do not name, `distinct` differ in price.
    """
    settings, season = exports.settings, covers.shape[1]
    sold = lines[(lines["state"] == SOLD) & (lines["quantity"] > 0) & (lines["price"] > 0)]
    singles = sold[(sold["product"] < season) & (sold["plan"] == "")]
    is_asked_for = settings.price_levels or settings.game_categories
    too_many = len(points) > _MOST_NAMED if distinct is None else distinct > _MOST_UNNAMED
    if singles["product"].nunique() < season or not (
        is_asked_for or too_many or _prices_scatter(singles)
    ):
        return None
    of_game, of_point, tickets = _log_levels(singles, season, len(points))
    for plan in range(len(covers) - 1, season - 1, -1):  # For places where only plans sold.
        paid = sold[sold["product"] == plan].groupby("point")["price"].median()
        share = paid.reindex(range(len(points))).to_numpy() / np.exp(of_game)[covers[plan]].sum()
        of_point = np.where(np.isnan(of_point), np.log(share), of_point)
    category = _clusters(of_game, settings.game_categories, _MOST_GAME_CATEGORIES)
    level = _clusters(of_point, settings.price_levels, _MOST_LEVELS)
    if distinct is None and not too_many and not settings.price_levels:
        level = np.where(level < 0, -1, np.arange(len(points)))
    prices = np.exp(_means(of_game, category)[:, None] + _means(of_point, level))
    paid = _mean_paid(singles, category[singles["product"]], level[singles["point"]])
    prices = _filled(prices, paid, category, level)
    whole, plans = sold[sold["product"] >= season], np.arange(season, len(covers))
    paid = _mean_paid(whole, whole["product"].to_numpy(), level[whole["point"]])
    prices = np.vstack(
        [prices, _filled(np.full((len(plans), len(points)), np.nan), paid, plans, level)]
    )
    for plan in plans[:-1]:  # Part plans that have a line for each game.
        own = sold[sold["part_of"] == plan]
        paid = _mean_paid(own, np.full(len(own), plan), level[own["point"]]) * covers[plan].sum()
        prices[plan] = _filled(prices[[plan]], paid, np.array([plan]), level)[0]
    prices = prices.round(0 if np.nanmin(prices) >= 20 else 2)
    members = {n: points[level == n].tolist() for n in np.unique(level[level >= 0])}
    names = {n: own[0] if len(own) == 1 else f"Level {n + 1}" for n, own in members.items()}
    merged = [f"{names[n]} is {listing(own, 30)}" for n, own in members.items() if len(own) > 1]
    basis = "among list-price tickets" if lines["price_type"].any() else "discounts included"
    exports.audit.warnings.append(
        f"There is no price list, and {counted(tickets, 'ticket')} sold at "
        f"{counted(singles['price'].nunique(), 'price')}. So seats were grouped into "
        f"{counted(len(members), 'price level')} and games into {category.max() + 1} by what was "
        f"paid, and each price is its group's mean, {basis}. Give a price list, or set "
        "price_levels and game_categories in fit.toml."
    )
    if merged:
        exports.audit.assumptions.append(f"{'; '.join(merged)}.")
    return Grouped(np.array([names.get(n, p) for n, p in zip(level, points, strict=True)]), prices)


def _prices_scatter(singles: pd.DataFrame) -> bool:
    """Tell whether lines for the same seats and game often differ in price."""
    counts = singles.groupby(["product", "point", singles["price"].round(2)]).size()
    cells = (
        counts.groupby(["product", "point"]).agg(["max", "sum"]) - 1
    )  # One line agrees with itself.
    others = cells["sum"].sum()
    return others >= _ENOUGH_LINES and cells["max"].sum() < _LEAST_AT_ONE_PRICE * others


def _log_levels(
    singles: pd.DataFrame, games: int, points: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Fit the log of a price as its game's level plus its price point's."""
    game, point, logs = singles["product"], singles["point"], np.log(singles["price"].to_numpy())
    of_game, counts = np.zeros(games), np.bincount(point, minlength=points)
    for _ in range(_ROUNDS):
        of_point = np.bincount(point, logs - of_game[game], points) / np.where(
            counts, counts, np.nan
        )
        of_game = np.bincount(game, logs - of_point[point]) / np.bincount(game)
    return of_game, of_point, int(singles["quantity"].sum())


def _clusters(values: np.ndarray, stated: int | None, most: int) -> np.ndarray:
    """Form the fewest groups of close values by Ward's method. The highest is 0; NaN gets -1."""
    groups, known = np.full(len(values), -1), ~np.isnan(values)
    groups[known] = 0
    if known.sum() > 1:
        # The method's time grows with the square of the values, so a sample stands for very many.
        sample = np.sort(values[known])[:: 1 + known.sum() // _MOST_CLUSTERED]
        place = np.searchsorted(sample, values[known]).clip(max=len(sample) - 1)
        tree = linkage(sample[:, None], "ward")
        for count in [stated] if stated else range(1, most + 1):
            groups[known] = fcluster(tree, count, "maxclust")[place]
            if np.std((values - _means(values, groups))[known]) < _CLOSE:
                break
        groups[known] = np.unique(-_means(values, groups)[known], return_inverse=True)[1]
    return groups


def _means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return pd.Series(values).groupby(groups).transform("mean").to_numpy()


def _mean_paid(lines: pd.DataFrame, category: np.ndarray, level: np.ndarray) -> pd.Series:
    totals = lines.assign(paid=lines["price"] * lines["quantity"]).groupby([category, level])
    return totals["paid"].sum() / totals["quantity"].sum()


def _filled(
    prices: np.ndarray, paid: pd.Series, category: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Replace prices with the mean that was `paid`, wherever anything was."""
    cells = pd.MultiIndex.from_product([category, level])
    known = paid.reindex(cells).to_numpy(float).reshape(prices.shape)
    return np.where(np.isnan(known), prices, known)
