"""The price list at which a sale opened."""

from dataclasses import replace

import numpy as np

from simstadium.errors import InputError
from simstadium.files.tables import TableLike
from simstadium.scenario import Market
from simstadium.scenario.prices import read_prices

_ROUNDING = 0.0101  # Of a written price, and of the discount that is worked out from it.


def opened_at(market: Market, prices: TableLike | None) -> tuple[Market, np.ndarray]:
    """Return the market with any discounts that a price list changes, and the list prices.

    A price type must follow the list prices when they move, so it needs terms and not amounts.
    """
    given = read_prices(market, prices)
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
        raise InputError(
            f"{'the table' if hasattr(prices, 'columns') else prices}: the prices of "
            f'"{catalog.price_types[number]}" are not one discount on the list prices, so they '
            "cannot follow those during a sale. State its terms under price_types in the scenario, "
            "and remove its rows."
        )
    return market, listed
