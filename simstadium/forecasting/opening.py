"""The price list at which a sale opened, and the calendar of changes that was planned for it."""

import math
from dataclasses import replace

import numpy as np

from simstadium.errors import InputError
from simstadium.files.tables import TableLike
from simstadium.scenario import Market
from simstadium.scenario.calendar import Calendar, read_calendar
from simstadium.scenario.prices import has_dated_rows, read_prices

_ROUNDING = 0.0101  # Of a written price, and of the discount that is worked out from it.


def opened_at(market: Market, prices: TableLike | None) -> tuple[Market, np.ndarray]:
    """Return the market with any discounts that a price list changes, and the list prices.

    A price type must follow the list prices when they move, so it needs terms and not amounts.
    """
    return _with_discounts(market, read_prices(market, prices), prices)


def planned_sale(
    market: Market, list_prices: TableLike | None, prices: TableLike | None
) -> tuple[Market, Calendar, TableLike | None]:
    """Return the market, the sale's calendar of list prices, and any prices stated for now.

    Either list may be the calendar. If `prices` is, it says what is on sale now by its dates.
    """
    source, calendar = list_prices, read_calendar(market, list_prices)
    if prices is not None and has_dated_rows(market, prices):
        if not calendar.is_fixed:
            raise InputError(
                "list_prices and prices both have dated rows. Give one calendar, as list_prices."
            )
        market, opening = _with_discounts(market, calendar.opening, source)
        source, calendar = prices, read_calendar(replace(market, prices=opening), prices)
        prices = None
    market, _ = _with_discounts(market, calendar.opening, source)
    by_type = market.catalog.by_type
    lists = [by_type(each)[0] for each in calendar.lists]
    gaps = abs(np.subtract([*map(by_type, calendar.lists)], [*map(by_type, lists)])).max(
        axis=(0, 3)
    )
    if (is_off := ((gaps > 2 * _ROUNDING) & market.catalog.is_sold).any(axis=1)).any():
        raise _not_a_discount(market, source, int(is_off.argmax()))
    return market, Calendar(calendar.days, lists), prices


def _with_discounts(
    market: Market, given: np.ndarray, prices: TableLike | None
) -> tuple[Market, np.ndarray]:
    if given.ndim == 2:
        return market, given
    catalog, listed, types = market.catalog, given[0], list(market.scenario.price_types)
    is_changed = (given != catalog.by_type(listed)).any(axis=(1, 2))
    for number in np.flatnonzero(is_changed):
        own = catalog.is_sold[number, :, None] & (catalog.share_of_list[number] > 0)
        share = given[number][own] @ listed[own] / max(listed[own] @ listed[own], 1e-9)
        discount = min(max(round(1 - float(share), 6), 0.0), 1.0)
        types[number - 1] = types[number - 1].model_copy(update={"discount": discount})
    market = replace(market, scenario=market.scenario.model_copy(update={"price_types": types}))
    is_off = (abs(given - market.catalog.by_type(listed)) > _ROUNDING).any(axis=2) & catalog.is_sold
    for number, _ in np.argwhere(is_off):
        raise _not_a_discount(market, prices, number)
    return market, listed


def _not_a_discount(market: Market, prices: TableLike | None, price_type: int) -> InputError:
    return InputError(
        f"{'the table' if hasattr(prices, 'columns') else prices}: the prices of "
        f'"{market.catalog.price_types[price_type]}" are not one discount on the list prices, so '
        "they cannot follow those during a sale. State its terms under price_types in the "
        "scenario, and remove its rows."
    )


def amended(calendar: Calendar, today: float, prices: np.ndarray) -> Calendar:
    """Keep a calendar's past and its changes to come, and put in other prices from `today`."""
    day = math.ceil(today)
    ahead = calendar.continued(today, prices)
    past = [number for number, start in enumerate(calendar.days) if start < day]
    days = sorted({day, *ahead.days[1:]})
    return Calendar(
        [*(calendar.days[n] for n in past), *days],
        [*(calendar.lists[n] for n in past), *map(ahead.on, days)],
    )
