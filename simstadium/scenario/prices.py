"""Price lists: the tables that offices keep, and the matrix of prices that the engines read."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from simstadium.errors import InputError, InputWarning, listing, mention, unknown
from simstadium.files.labels import as_label, read_labels
from simstadium.files.numbers import read_numbers
from simstadium.files.tables import Table, TableLike
from simstadium.files.text import folded
from simstadium.files.words import TOTALS, is_season, meanings
from simstadium.products import season_sum
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.market import Market
from simstadium.scenario.price_columns import read_columns
from simstadium.scenario.price_dates import starting_days
from simstadium.scenario.price_grids import LABEL_COLUMNS, from_wide
from simstadium.scenario.schema import SEASON, Scenario
from simstadium.scenario.values import HIGHEST_PRICE, MOST_GAMES

_SEASON_SHARE = (0.5, 1.25)  # Of the sum of the games' prices.
_ABOVE_ANY_GAME = 1.3
HALF_A_CENT = 0.005 + 1e-9
_PART_OF_SEASON = re.compile(r"\b(half|quarter|part|partial|mini|flex|week(end|day|night)s?)\b")
_NUMBER_OF_GAMES = re.compile(r"\b(\d{1,2})[ -]?(games?|match(es)?|pack)\b")


def price_table(market: Market, matrix: np.ndarray) -> pd.DataFrame:
    """Turn a price matrix into a table of list prices.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    matrix : ndarray
        Prices by product and seat category.

    Returns
    -------
    DataFrame
        The list prices, laid out as `load_prices` returns them, with no price types.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of, price_table
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> price_table(market, 2 * market.prices)["price"].head(3).tolist()
    [500.0, 500.0, 416.66]
    """
    seats = market.scenario.seat_categories
    return pd.DataFrame(
        {
            "price_point": [s.price_point for s in seats for _ in market.products],
            "seat_category": [s.name for s in seats for _ in market.products],
            "game": market.products * len(seats),
            "price": list_prices(matrix).T.ravel(),
        }
    )


def full_price_table(market: Market, prices: np.ndarray) -> pd.DataFrame:
    """Turn prices of either shape into a price list, with rows for each price type on sale.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    prices : ndarray
        List prices by product and seat category, or prices by price type, product and category.

    Returns
    -------
    DataFrame
        The price list, laid out as `load_prices` returns it. Other prices than the list's are
        rounded to cents.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import full_price_table, market_of
    >>> club = ss.load_scenario("college-football").to_dict()
    >>> club["price_types"] = [{"name": "Youth", "discount": 0.4}]
    >>> market = market_of(club)
    >>> list(full_price_table(market, market.prices).columns)
    ['price_point', 'seat_category', 'game', 'price_type', 'price']
    """
    catalog, table = market.catalog, price_table(market, prices)
    if len(catalog.price_types) == 1:
        return table
    table.insert(3, "price_type", "")
    by_type = zip(catalog.price_types, catalog.by_type(prices), catalog.is_sold, strict=True)
    others = [
        table.assign(price_type=name, price=own.T.ravel().round(2))[np.tile(sold, own.shape[1])]
        for name, own, sold in list(by_type)[1:]
    ]
    return pd.concat([table, *others], ignore_index=True)


def list_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the list prices of a table that `full_price_table` laid out."""
    if "price_type" not in table:
        return table
    is_list = table["price_type"].fillna("") == ""
    return table[is_list].drop(columns="price_type").reset_index(drop=True)


def price_matrix(market: Market, prices: TableLike | None) -> np.ndarray:
    """Turn a price list into a matrix of list prices.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    prices : DataFrame, path or None
        A price list, as `load_prices` accepts it, or None for today's prices.

    Returns
    -------
    ndarray
        List prices by product and seat category, with the season ticket in the last row. The
        prices of other price types are left out.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of, price_matrix
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> price_matrix(market, ss.load_prices("college-football"))[0, :3].tolist()
    [250.0, 250.0, 208.33]
    """
    return list_prices(read_prices(market, prices))


def read_prices(market: Market, prices: TableLike | None) -> np.ndarray:
    """Read a price list as a matrix of list prices, or by price type if it changes their terms.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    prices : DataFrame, path or None
        A price list, as `load_prices` accepts it, or None for today's prices. One whose prices
        change during the sale is refused.

    Returns
    -------
    ndarray
        List prices by product and seat category. If any price type's price is more than half a cent
        from what its terms give, there is an axis of price types in front, with the list first.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of, read_prices
    >>> market = market_of("college-football")
    >>> read_prices(market, ss.load_prices("college-football")).shape
    (7, 21)
    """
    opening, later = read_opening(market, prices)
    for rows in later.values():
        raise rows.error(
            0,
            f'column "{rows.headings["from"]}" changes this price during the sale, but one fixed '
            "list is needed here. Remove the dated rows. A calendar of prices can be evaluated, "
            "simulated, forecast, fitted and reviewed.",
        )
    return opening


def read_opening(market: Market, prices: TableLike | None) -> tuple[np.ndarray, dict[int, Table]]:
    """Return the prices with which a sale opens, and the rows that start on each later day."""
    if prices is None:
        return market.prices, {}
    if isinstance(prices, pd.DataFrame) and (own := _from_own_layout(market, prices)) is not None:
        return _with_terms(market, own[0], own), {}
    table = _read(market, prices)
    days = starting_days(market, table)
    by_day = {day: table.only((days == day).tolist()) for day in np.unique(days)}
    stated = np.full(market.catalog.own_prices.shape, np.nan)
    for rows in (rows for day, rows in by_day.items() if day <= 0):
        given = stated_by_type(market, rows)
        if (abs(given - stated) > 0).any():
            mention(
                f"{rows.source_of(0)}: the date in row {rows.row_numbers[0]} is not after the sale "
                "opens, so its prices replace earlier ones in the opening list."
            )
        stated = np.where(np.isnan(given), stated, given)
    later = {int(day): rows for day, rows in by_day.items() if day > 0}
    if later and np.isnan(stated).all():
        return market.prices, later
    listed = _completed(market, stated[0], table.source)
    return with_stated_types(market, listed, stated, table.source), later


def has_dated_rows(market: Market, prices: TableLike) -> bool:
    """Tell whether any row starts during the sale. What a reading has to say is left for later."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return bool((starting_days(market, _read(market, prices)) > 0).any())


def stated_by_type(market: Market, table: Table) -> np.ndarray:
    """Return rows' prices by price type, product and seat category, with NaN for the rest."""
    owners = {seats.name: seats.price_point for seats in market.scenario.seat_categories}
    of_row, plans = table.columns["price_type"], len(market.scenario.plan_names)
    parts = [table.only([each == name for each in of_row]) for name in market.catalog.price_types]
    return np.array([listed_prices(part, owners, market.products, True, plans) for part in parts])


def with_stated_types(
    market: Market, listed: np.ndarray, stated: np.ndarray, source: str
) -> np.ndarray:
    """Add the price types' `stated` prices to list prices, and warn of any that nobody pays."""
    catalog = market.catalog
    is_idle = _departs(market, listed, stated).any(axis=2) & ~catalog.is_sold
    for number in np.flatnonzero(is_idle.any(axis=1)):
        products = listing((f'"{market.products[n]}"' for n in np.flatnonzero(is_idle[number])), 5)
        mention(
            f'{source}: nobody in this scenario pays the "{catalog.price_types[number]}" '
            f"price for {products}, so those rows change nothing."
        )
    return _with_terms(market, listed, stated)


def _completed(market: Market, stated: np.ndarray, source: str) -> np.ndarray:
    """Fill in the list prices that are not stated."""
    scenario, catalog, omitted = market.scenario, market.catalog, np.isnan(stated)
    if omitted[catalog.games].any():
        plans = "plans" if scenario.plans else "season tickets"
        mention(
            f"{source} gives {(~omitted).sum():,} of the {omitted.size:,} prices by seat category "
            f"and game. The rest{f', {plans} too,' if omitted[catalog.plans].any() else ''} stay "
            "as they are today."
        )
    elif not scenario.plans:
        return np.where(omitted, season_sum(stated[catalog.games]), stated)
    elif omitted.any():
        names = listing(f'"{market.products[n]}"' for n in np.flatnonzero(omitted.any(axis=1)))
        mention(f"{source} leaves out prices of {names}, which stay as they are today.")
    return np.where(omitted, market.prices, stated)


def _departs(market: Market, listed: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Mark the stated prices that are not what their type's terms give, to the nearest cent."""
    return abs(stated - market.catalog.by_type(listed)) > HALF_A_CENT


def _with_terms(market: Market, listed: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Return the list prices, or every type's if any that is `stated` departs from its terms."""
    if len(stated) == 1:
        return listed
    departs = _departs(market, listed, stated) & market.catalog.is_sold[..., None]
    return np.where(departs, stated, market.catalog.by_type(listed)) if departs.any() else listed


def _read(market: Market, prices: TableLike) -> Table:
    """Read a price list as one row for each price, with the season ticket named "season"."""
    scenario = market.scenario
    categories = [game.priced_as for game in scenario.games]
    known = [*market.products, *categories]

    def are_unknown(names: np.ndarray) -> np.ndarray:
        return ~np.isin(list(map(folded, names)), ["", *map(folded, known)])

    season_name = scenario.season_name or SEASON
    reshape = partial(from_wide, [*known, season_name], keep_text=True)
    table = _by_section(scenario, read_columns(scenario, prices, reshape))
    points = read_labels(table, "price_point")
    is_total = (meanings(points, TOTALS) == "total") & ~np.isin(points, scenario.price_points)
    if is_total.any():
        rows = listing(table.only(is_total.tolist()).row_numbers)
        mention(f"{table.source}: row {rows} is a total, and was not read.")
        table = table.only((~is_total).tolist())
    if not len(table):
        raise InputError(
            f"{table.source}: there are no rows below the header. List at least one price."
        )
    table.columns["listed_as"] = table.columns["game"]  # A category's row becomes several.
    if set(table.columns["game"]) <= set(market.products):
        return table
    names = read_labels(table, "game")
    is_named = np.array([folded(name) == folded(season_name) for name in names])
    names = np.where(are_unknown(names) & (is_named | is_season(names)), SEASON, names)
    table.columns["game"] = names.tolist()
    members = {"game": scenario.game_names, "category": categories}
    table = by_game(table, pd.DataFrame(members).assign(year=np.nan))
    names = read_labels(table, "game")
    if scenario.plans:  # Its plans have names, so none is guessed.
        for index in np.flatnonzero(are_unknown(names))[:1]:
            raise table.error(index, unknown("game or plan", names[index], [*known, season_name]))
        return table
    seats = [read_labels(table, key) for key in ("price_point", "seat_category", "price_type")]
    seats.append(starting_days(market, table))
    is_part = np.array([_is_part_plan(name, len(categories)) for name in names])
    if (is_plan := disguised_season(table, names, are_unknown(names) & ~is_part, seats)).any():
        mention(season_note(table.source, names[is_plan]))
        table.columns["game"] = np.where(is_plan, SEASON, names).tolist()
    return table


def _by_section(scenario: Scenario, table: Table) -> Table:
    """Take the sections that stand in place of price points for their seat categories."""
    homes = defaultdict(list)
    for seats in scenario.seat_categories:
        for name in seats.sections:
            homes[folded(name)].append(seats.name)
    homes |= {folded(seats.name): [seats.name] for seats in scenario.seat_categories}
    points = read_labels(table, "price_point")
    named, known = {folded(name) for name in points}, set(map(folded, scenario.price_points))
    if not (named - known) & set(homes):
        return table
    # A name can be both. It is a section's if the list names no price point that is not one.
    sections = set(homes) - (known if named & known - set(homes) else set())
    categories = read_labels(table, "seat_category").copy()
    is_section = np.array([folded(name) in sections for name in points]) & (categories == "")
    for index in np.flatnonzero(is_section).tolist():
        categories[index], *others = homes[folded(points[index])]
        if others:
            raise table.error(
                index,
                f'section "{points[index]}" lies in several seat categories: '
                f"{listing([categories[index], *others])}. Give a row for each, under its name.",
            )
    table.columns["price_point"] = np.where(is_section, "", points).tolist()
    table.columns["seat_category"] = categories.tolist()
    return table


def _is_part_plan(name: str, games: int) -> bool:
    counted = _NUMBER_OF_GAMES.search(folded(name))
    return int(counted[1]) < games if counted else bool(_PART_OF_SEASON.search(folded(name)))


def listed_prices(
    table: Table,
    owners: dict[str, str],
    products: list[str],
    may_omit: bool = False,
    plans: int = 1,
) -> np.ndarray:
    """Return a table's prices by product and seat category, with NaN where none is listed.

    The last `plans` products are plans. Only their prices may be missing, unless `may_omit` is set.
    `owners` maps each seat category to its price point.
    """
    stated = _stated_prices(table, owners, products, plans)
    _check_all_used(owners, stated, table.source)
    rows = []
    for category, point in owners.items():
        own, shared = (stated.get((point, name), {}) for name in (category, ""))
        rows.append([own.get(product, shared.get(product)) for product in products])
        if None in rows[-1][:-plans] and not may_omit:
            raise InputError(
                f'{table.source}: no price for "{point}" ({category}) in game '
                f'"{products[rows[-1].index(None)]}". Add a row for it: every game needs a price.'
            )
    return np.array(rows, float).T.copy()


def _from_own_layout(market: Market, table: pd.DataFrame) -> np.ndarray | None:
    """Return the prices, by type, of a table in a layout of our own, or None for any other table.

    Sweeps pass such tables back with new prices, and reading one in full would take half as long as
    evaluating it.
    """
    has_types = "price_type" in table.columns
    columns, labels = _layout(market, has_types)
    if not table.columns.equals(columns):
        return None
    prices = table["price"].to_numpy()
    same = all(table[name].array.equals(cells) for name, cells in labels.items())
    if not (same and prices.dtype == float and prices.min() >= 0 and prices.max() <= HIGHEST_PRICE):
        return None
    is_sold = market.catalog.is_sold[: None if has_types else 1]
    stated = np.full((len(is_sold), *market.prices.shape), np.nan)
    by_category = stated.transpose(0, 2, 1)
    by_category[np.broadcast_to(is_sold[:, None], by_category.shape)] = prices
    return stated


@lru_cache(maxsize=8)
def _layout(market: Market, has_types: bool) -> tuple[pd.Index, dict[str, Any]]:
    table = (full_price_table if has_types else price_table)(market, market.prices)
    return table.columns, {name: table[name].array for name in table.columns[:-1]}


def _stated_prices(
    table: Table, owners: dict[str, str], products: list[str], plans: int
) -> dict[tuple[str, str], dict[str, float]]:
    """Collect prices by price point and seat category ("" for all of them), and then by game."""
    rows = zip(
        matched_names(table, "price_point", dict.fromkeys(owners.values())),
        matched_names(table, "seat_category", owners),
        matched_names(table, "game", products),
        read_numbers(table, "price"),
        strict=True,
    )
    stated: dict[tuple[str, str], dict[str, float]] = {}
    for index, (point, category, game, price) in enumerate(rows):
        if not game or not (point or category):
            raise table.error(index, f"{'price_point' if game else 'game'} is blank. Fill it in.")
        if category and point and owners[category] != point:
            raise table.error(
                index, f'"{category}" is not in "{point}". Its price point is "{owners[category]}".'
            )
        highest = HIGHEST_PRICE * (MOST_GAMES if game in products[-plans:] else 1)
        if not 0 <= price <= highest:
            raise table.error(index, f"price {price:g} is not allowed. Give 0 to {highest:,.0f}.")
        earlier = stated.setdefault((point or owners[category], category), {}).setdefault(
            game, price
        )
        if earlier != price:
            raise table.error(
                index,
                f'"{category or point}" in "{game}" costs {price:g} here and {earlier:g} in an '
                "earlier row. Keep one.",
            )
    return stated


def _check_all_used(
    owners: dict[str, str], stated: dict[tuple[str, str], dict[str, float]], source: str
) -> None:
    """Refuse a price point's price that every one of its seat categories overrides with another."""
    members = defaultdict(list)
    for name, point in owners.items():
        members[point].append(name)
    for point in (point for point, category in stated if not category):
        own = [stated.get((point, name), {}) for name in members[point]]
        for game, price in stated[point, ""].items():
            if all(prices.get(game, price) != price for prices in own):
                raise InputError(
                    f'{source}: the price of "{point}" in "{game}" would do nothing, since each of '
                    "its seat categories has a row of its own. Edit those rows, or remove them."
                )


def matched_names(table: Table, column: str, names: Iterable[str]) -> list[str]:
    """Return the scenario's own spelling of each name in a column, leaving blanks blank."""
    if column not in table.columns:
        return [""] * len(table.row_numbers)
    cells = table.columns[column]
    matches: dict[Any, str] = {name: name for name in ("", *names)}
    loosely = {folded(name): name for name in reversed(list(names))}
    for cell in dict.fromkeys(cells):
        if cell not in matches:
            text = as_label(cell)
            if folded(text) not in loosely:
                raise table.error(cells.index(cell), unknown(column.replace("_", " "), text, names))
            matches[cell] = loosely[folded(text)]
    return [matches[cell] for cell in cells]


def disguised_season(
    table: Table, games: np.ndarray, is_unknown: np.ndarray, seats: list[np.ndarray]
) -> np.ndarray:
    """Mark the rows of an unknown "game" that costs about as much as all the others together.

    Prices are compared among rows that agree in all of `seats`.
    """
    found = np.zeros(len(table), bool)
    if not is_unknown.any():
        return found
    price = pd.Series(read_numbers(table, "price"))
    group = price.groupby(seats, dropna=False).ngroup()
    has_season = pd.Series(games == "season").groupby(group).transform("any")
    is_dearest = price.groupby(group).rank(ascending=False) == 1
    others = price.mask(is_dearest).groupby(group)
    fits = (price / others.transform("sum")).between(*_SEASON_SHARE)
    fits &= (price > _ABOVE_ANY_GAME * others.transform("max")) & (others.transform("count") > 1)
    fits &= is_dearest & ~has_season
    return is_unknown & (fits.groupby(games).transform("mean") > 0.5).to_numpy()


def season_note(source: str, names: Iterable[str]) -> str:
    return (
        f'{source}: "{next(iter(names))}" is not a known game and costs about as much as all the '
        "others, so it was taken for the season ticket."
    )


def by_game(table: Table, members: pd.DataFrame) -> Table:
    """Expand each row for a game category into rows for those of its games that have none.

    `members` has the `game`, `category` and `year` of each game. A year may be NaN on either side.
    """
    names = [folded(as_label(cell)) for cell in table.columns["game"]]
    members = members[~members["category"].map(folded).isin(["", *members["game"].map(folded)])]
    games_of = {
        category: list(zip(own["game"], own["year"], strict=True))
        for category, own in members.groupby(members["category"].map(folded))
    }
    if games_of.keys().isdisjoint(names):
        return table
    blank = [""] * len(table)
    labels = [table.columns.get(key, blank) for key in LABEL_COLUMNS if key != "year"]
    years = [y if isinstance(y, float) and y == y else 0 for y in table.columns.get("year", blank)]
    seats = [tuple(map(as_label, row)) for row in zip(*labels, strict=True)]
    stated = set(zip(seats, names, years, strict=True))
    rows = []
    for index, name in enumerate(names):
        if name not in games_of:
            rows.append((index, table.columns["game"][index], years[index] or np.nan))
        for game, year in games_of.get(name, ()):
            keys = {(seats[index], folded(game), each) for each in (years[index], year)}
            if (years[index] in (0, year) or np.isnan(year)) and stated.isdisjoint(keys):
                rows.append((index, game, years[index] or year))
    table = table.take([index for index, _, _ in rows])
    table.columns.update(game=[row[1] for row in rows], year=[row[2] for row in rows])
    return table
