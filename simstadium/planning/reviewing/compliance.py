"""Checking a season's sales against the prices that were to be charged."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.exports.remembering import known_exports
from simstadium.forecasting.sales import Reading
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.catalog import list_prices

COLUMNS = ["game", "price_point", "first_day", "last_day", "due", "paid", "tickets"]

# All of these are assumed.
_SAME_PRICE = 0.005  # As a share of it.
_SAME_PLAN_PRICE = 0.02  # Only a plan's mean is known, and a few holders have terms of their own.
_BY_CHANCE = 1e-4  # How rarely a run of concessions may pass for a change of price.


class Compliance(NamedTuple):
    charged: Calendar  # The planned one, with the prices paid wherever they were others.
    departures: pd.DataFrame  # Its `COLUMNS`; a plan's row has no days.
    followed: float  # The share of the tickets checked that were sold as planned, or NaN.


class _Departure(NamedTuple):
    game: int
    seats: np.ndarray
    days: slice  # All on which the other price is taken to have stood.
    row: tuple[float, ...]  # The last five `COLUMNS`.


def check_prices(reading: Reading, planned: Calendar) -> Compliance:
    """Find where buyers at the list price paid another than the calendar's, for a day or more."""
    market, lines = reading.market, reading.lines
    lines = lines[lines["is_demand"] & lines["is_typed"] & (lines["price_type"] == 0)]
    if known_exports(market.scenario).prices_are_means or lines.empty:
        return Compliance(planned, pd.DataFrame(columns=COLUMNS), math.nan)
    days = np.arange(int(max(reading.sale.now, planned.days[-1])) + 2)
    due = np.array([list_prices(each) for each in planned.lists])[planned.stretches(days)]
    points = np.array([each.price_point for each in market.scenario.seat_categories], object)
    daily, rows = due.copy(), []
    found = [*_of_games(lines, due, points), *_of_plans(reading, due[0], points)]
    for game, seats, span, row in found:
        daily[span, game, seats] = row[3]
        rows.append((market.products[game], points[seats[0]], *row))
    table = pd.DataFrame(rows, columns=COLUMNS)
    checked = lines["tickets"].sum() + reading.plan_sales.tickets.sum()
    followed = float(1 - table["tickets"].sum() / checked)
    if not found:
        return Compliance(planned, table, followed)
    starts = np.union1d(planned.days, 1 + np.flatnonzero(np.diff(daily, axis=0).any(axis=(1, 2))))
    lists = [
        planned.on(day) * np.divide(daily[day], due[day], np.ones(due[0].shape), where=due[day] > 0)
        for day in starts.astype(int)
    ]
    return Compliance(Calendar(starts.tolist(), lists), table, followed)


def _zones(prices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Number the seat categories that share a price point and all their prices."""
    columns = np.vstack([pd.factorize(points)[0], prices.reshape(-1, len(points))])
    return np.unique(columns, axis=1, return_inverse=True)[1].ravel()


def _of_games(lines: pd.DataFrame, due: np.ndarray, points: np.ndarray) -> Iterator[_Departure]:
    """Yield each run of days on which nobody paid a zone's price. `due` is by day."""
    zones, day = _zones(due, points), lines["day"].to_numpy().astype(int)
    lines = lines.assign(day=day, zone=zones[lines["seat"]])
    lines = lines.assign(due=due[day, lines["game"], lines["seat"]])
    lines = lines.assign(is_due=np.isclose(lines["price"], lines["due"], _SAME_PRICE))
    keys = ["game", "zone", "day"]
    # The more concessions an office gives unnamed, the more purchases it takes to show a price.
    concessions = 1 - lines["is_due"][lines.groupby(keys)["is_due"].transform("any")].mean()
    needed = math.log(_BY_CHANCE) / math.log(min(concessions, 0.7)) if concessions > 0 else 1
    by_day = lines.groupby(keys, as_index=False).agg(
        is_due=("is_due", "any"),
        due=("due", "first"),
        paid=("price", "max"),
        orders=("order", "nunique"),
        tickets=("tickets", "sum"),
    )
    for _, cell in by_day.groupby(["game", "zone"]):
        if cell["is_due"].all():
            continue
        game, seats = cell["game"].iloc[0], np.flatnonzero(zones == cell["zone"].iloc[0])
        sold_on, path = cell["day"].to_numpy(), due[:, game, seats[0]]
        changes = np.concatenate([[0], 1 + np.flatnonzero(np.diff(path)), [len(path)]])
        runs = cell[["is_due", "due", "paid"]].astype(float).diff().ne(0).any(axis=1).cumsum()
        for _, run in cell[~cell["is_due"]].groupby(runs):
            first, last, paid = run["day"].iloc[0], run["day"].iloc[-1], run["paid"].iloc[0]
            is_another_day_s = np.isclose(paid, path, _SAME_PRICE).any()
            if run["orders"].sum() < max(needed, 1 if is_another_day_s else 2):
                continue
            # It stood from the planned change, unless a purchase since then shows otherwise.
            since, until = changes[changes <= first].max(), changes[changes > last].min()
            since = first if ((since <= sold_on) & (sold_on < first)).any() else since
            until = sold_on[sold_on > last].min(initial=until)
            row = first, last, run["due"].iloc[0], paid, run["tickets"].sum()
            yield _Departure(game, seats, slice(since, until), row)


def _of_plans(reading: Reading, due: np.ndarray, points: np.ndarray) -> Iterator[_Departure]:
    """Yield the plans whose mean price was another, of those that sell only at the list price."""
    catalog, sold, zones = reading.market.catalog, reading.plan_sales, _zones(due, points)
    for plan, product in enumerate(range(catalog.game_count, len(due))):
        for zone in () if catalog.is_sold[1:, product].any() else np.unique(zones):
            seats = np.flatnonzero(zones == zone)
            tickets, listed = sold.tickets[plan, seats].sum(), due[product, seats[0]]
            paid = round(sold.revenue[plan, seats].sum() / max(tickets, 1), 2)
            if tickets and not np.isclose(paid, listed, _SAME_PLAN_PRICE):
                row = math.nan, math.nan, listed, paid, tickets
                yield _Departure(product, seats, slice(None), row)
