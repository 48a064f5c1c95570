"""Prices in cents, beside others in whole units."""

import numpy as np
import pandas as pd

from simstadium.errors import InputError
from simstadium.exports.audit import Audit
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.files.numbers import read_numbers
from simstadium.files.tables import Table
from simstadium.scenario import SEASON, Market

_FAR = 25  # No discount or surcharge makes a file's usual price so many times the listed one.
_LEAST_CENTS = 1000
_SOME = 0.25  # Of the lines, to have paid exactly a listed price.
_FIX = (
    'If they are in cents, renaming the heading to "{} in cents" is enough. Otherwise give both in '
    "one unit."
)


def listed_in(table: Table | None) -> pd.DataFrame:
    """Return a price list's rows as `price`, `is_plan` and `year`."""
    if table is None:
        return pd.DataFrame({"price": 0.0, "is_plan": False, "year": np.nan}, range(0))
    return pd.DataFrame(
        {
            "price": read_numbers(table, "price", blanks=True),
            "is_plan": np.array(table.columns["game"], object) == SEASON,
            "year": table.columns["year"],
        }
    )


def priced_in(market: Market) -> pd.DataFrame:
    """Return a scenario's prices, as `listed_in` does."""
    products, seats = market.prices.shape
    is_plan = np.repeat(np.arange(products) >= len(market.scenario.games), seats)
    return pd.DataFrame({"price": market.prices.ravel(), "is_plan": is_plan, "year": np.nan})


def in_whole_units(
    audit: Audit, lines: pd.DataFrame, listed: pd.DataFrame, source: str
) -> pd.DataFrame:
    """Divide by 100 the prices of a file that are plainly the `listed` ones in cents.

    Prices that are otherwise out of all proportion to those, which come from `source`, are refused.
    Without any, the files are compared with the cheapest of them.
    """
    paid = lines[lines["took_seats"] & (lines["price"] > 0)]
    paid = paid[["part", "price", "year"]].assign(is_plan=paid["game"] == SEASON)
    parts, listed = audit.parts[TRANSACTIONS], listed[listed["price"] > 0]
    if not (has_list := not listed.empty):
        if not len(usual := paid[~paid["is_plan"]].groupby("part")["price"].median()):
            return lines
        cheapest = int(usual.index[int(usual.argmin())])
        if usual.min() >= _LEAST_CENTS and not (paid["price"] % 10).any():
            audit.assumptions.append(
                f"A ticket usually cost {usual.min():,.0f}, which was taken as it stands. If the "
                'prices are in cents, rename their heading to "price in cents".'
            )
        listed, source = paid[paid["part"] == cheapest], parts[cheapest].source
    in_cents = []
    for number, rows in paid.groupby("part").indices.items():
        own, table = paid.iloc[rows], parts[int(str(number))]
        is_of_year = listed["year"].isin(own["year"]) | listed["year"].isna()
        known = listed[is_of_year] if is_of_year.any() else listed
        ratio = (
            (own["price"] / own["is_plan"].map(known.groupby("is_plan")["price"].median()))
            .dropna()
            .median()
        )
        if not (ratio > _FAR or ratio < 1 / _FAR) or _are_listed(own["price"], known):
            continue
        column = "price" if "price" in table.columns else "total"
        place = f'{table.source}: column "{table.headings[column]}"'
        if ratio < 1:
            raise InputError(
                f"{source}: its prices are about {1 / ratio:,.0f} times those paid in "
                f"{table.source}. {_FIX.format('price')}"
            )
        if not (has_list and _are_listed(own["price"] / 100, known)):
            raise InputError(
                f"{place}: its prices are about {ratio:,.0f} times those of {source}. "
                f"{_FIX.format(column)}"
            )
        audit.warnings.append(
            f"{place}: its prices are 100 times those of {source}, so they were taken for cents, "
            "and divided by 100."
        )
        in_cents.append(number)
    price = lines["price"]
    return lines.assign(price=price.mask(lines["part"].isin(in_cents), (price / 100).round(6)))


def _are_listed(paid: pd.Series, listed: pd.DataFrame) -> bool:
    return bool(paid.round(2).isin(listed["price"].round(2)).mean() >= _SOME)
