"""Calendars of prices: an opening list, and the changes to single games' prices during the sale."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from simstadium.files.labels import as_label
from simstadium.files.tables import Table, TableLike
from simstadium.files.text import folded
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.market import Market
from simstadium.scenario.price_dates import day_in_words, day_label
from simstadium.scenario.prices import (
    HALF_A_CENT,
    full_price_table,
    matched_names,
    price_table,
    read_opening,
    stated_by_type,
    with_stated_types,
)


@dataclass(frozen=True, eq=False)
class Calendar:
    """The price lists of one sale. Each holds for a *stretch*, from its day until the next one's.

    Plans are sold before the single games, and so at the opening list.
    """

    days: Sequence[float]  # Rising days of the sale, the first of which is 0.
    lists: Sequence[np.ndarray]  # Each is as `read_prices` gives one.

    def __post_init__(self) -> None:
        days = self.days
        if not 0 < len(days) == len(self.lists) or days[0] or (np.diff(days) <= 0).any():
            raise ValueError("a calendar needs one list for each of its days, which rise from 0")

    @classmethod
    def fixed(cls, prices: np.ndarray) -> "Calendar":
        return cls([0], [prices])

    @classmethod
    def of(cls, prices: "np.ndarray | Calendar") -> "Calendar":
        return prices if isinstance(prices, Calendar) else cls.fixed(prices)

    @property
    def opening(self) -> np.ndarray:
        return self.lists[0]

    @property
    def is_fixed(self) -> bool:
        return len(self.days) == 1

    def stretches(self, days: np.ndarray | float) -> np.ndarray:
        """Return the number of the list that holds on each day."""
        return np.searchsorted(np.asarray(self.days[1:]), days, "right")

    def on(self, day: float) -> np.ndarray:
        """Return the prices that hold on a day."""
        return self.lists[int(self.stretches(day))]

    def continued(self, day: float, prices: np.ndarray) -> "Calendar":
        """Start from other list prices, and make only the changes that come after a day."""
        days, lists = [0.0], [prices]
        for start, (before, after) in zip(self.days[1:], pairwise(self.lists), strict=True):
            if start > day:
                old, new = list_prices(before), list_prices(after)
                days.append(start)
                lists.append(np.where(new != old, new, lists[-1]))
        return Calendar(days, lists)


def read_calendar(market: Market, table: TableLike | None) -> Calendar:
    """Read any price list. One without dated rows gives a calendar with a single list."""
    opening, later = read_opening(market, table)
    days, lists, by_type = [0], [opening], market.catalog.by_type
    for day, rows in later.items():
        prices = _changed(market, lists[-1], day, rows)
        if (by_type(prices) != by_type(lists[-1])).any():
            days.append(day)
            lists.append(prices)
    return Calendar(days, lists)


def _changed(market: Market, before: np.ndarray, day: int, rows: Table) -> np.ndarray:
    """Apply one day's rows to the prices that held until then."""
    stated, catalog = stated_by_type(market, rows), market.catalog
    is_over = day >= _sale_ends(market)
    is_new = (abs(stated - catalog.by_type(before)) > HALF_A_CENT).any(axis=(0, 2))
    if (is_over & is_new).any():
        _check_on_sale(market, day, rows, is_over, is_new)
    stated[:, is_over] = np.nan
    listed = np.where(np.isnan(stated[0]), list_prices(before), stated[0])
    stated = np.where(np.isnan(stated), _following(market, before, listed), stated)
    return with_stated_types(market, listed, stated, rows.source)


def _sale_ends(market: Market) -> np.ndarray:
    """Return the day from which each product's price can no longer matter."""
    ends = np.where(np.isfinite(market.closes), market.closes, np.floor(market.last_day) + 1)
    ends[market.catalog.plans] = 0
    return ends


def _check_on_sale(
    market: Market, day: int, rows: Table, is_over: np.ndarray, is_new: np.ndarray
) -> None:
    """Refuse a new price for what is no longer sold. A category's row needs one game on sale."""
    products = [market.products.index(n) for n in matched_names(rows, "game", market.products)]
    named = [folded(as_label(cell)) for cell in rows.columns["listed_as"]]
    is_alive = {name for name, product in zip(named, products, strict=True) if not is_over[product]}
    for index, product in enumerate(products):
        if not is_new[product] or named[index] in is_alive:
            continue
        name, last = market.products[product], _sale_ends(market)[product] - 1
        if product >= market.catalog.game_count:
            raise rows.error(
                index,
                f'"{name}" is a plan, and plans are sold at the opening list. Leave its date '
                "blank, or remove the row.",
            )
        raise rows.error(
            index,
            f'this price starts on {day_in_words(market, day)}, but the sale of "{name}" '
            f"ends on {day_in_words(market, last)}. Correct the date, or remove the row.",
        )


def _following(market: Market, before: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """Return every type's prices when only the list prices change.

    A type keeps its terms. Where it had been given another price, it keeps its share of the list.
    """
    by_type = market.catalog.by_type
    has_terms = by_type(before) == by_type(list_prices(before))
    return np.where(has_terms, by_type(listed), _in_proportion(by_type(before), listed))


def _in_proportion(by_type: np.ndarray, listed: np.ndarray) -> np.ndarray:
    return by_type * np.divide(listed, by_type[0], np.ones(listed.shape), where=by_type[0] > 0)


def calendar_table(market: Market, calendar: Calendar) -> pd.DataFrame:
    """Lay out the whole opening list, and then a dated row for each price that changes.

    A price type that keeps its terms, and its share of the list price, needs no row.
    """
    opening = full_price_table(market, calendar.opening)
    if calendar.is_fixed:
        return opening
    catalog, labels, ends = market.catalog, price_table(market, market.prices), _sale_ends(market)
    parts = [opening.assign(**{"from": ""})]
    for day, (before, after) in zip(calendar.days[1:], pairwise(calendar.lists), strict=True):
        old, new = catalog.by_type(before), catalog.by_type(after)
        implied = np.array([_following(market, before, new[0]), _in_proportion(old, new[0])])
        is_written = (abs(implied - new) > HALF_A_CENT).any(axis=0)
        is_written[0] = new[0] != old[0]
        is_written &= (catalog.is_sold & (day < ends))[:, :, None]
        for number in np.flatnonzero(is_written.any(axis=(1, 2))):
            cells = {
                "price": (new[number].round(2) if number else new[0]).T.ravel(),
                "price_type": catalog.price_types[number] if number else "",
                "from": day_label(market, day),
            }
            parts.append(labels.assign(**cells)[is_written[number].T.ravel()][parts[0].columns])
    return pd.concat(parts, ignore_index=True)
