"""A price test's result without the model of demand: its dearer days beside its cheaper ones.

Each game's daily orders go into a Poisson regression on the log of its price, with a free effect
for each game, each week and each stage of a sale. That assumes only that those effects multiply.
The interval is the jackknife's, which leaves out one game at a time, so it allows for any way in
which a game's days go together.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import t

from simstadium.forecasting.sales import Reading
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.catalog import list_prices

ARM_COLUMNS = ["arm", "days", "price", "orders", "usual_orders", "tickets", "revenue"]

_DAYS_TO_GO = np.array([0, 1, 2, 3, 4, 5, 6, 7, 9, 11, 14, 17, 21, 28, 35, 49, 70, 100, 150])
_DAYS_ON_SALE = np.array([0, 1, 2, 4, 7, 10, 14, 21])
_SOLD_OUT = 0.02  # With no more of its single seats left, a game's orders say little of demand.
_LEAST_GAMES = 8  # With fewer, the jackknife leaves out one week of one game at a time.
_LEAST_ORDERS, _LEAST_MOVE = 30, 0.005
_RIDGE = 1e-4  # The effects overlap, and this picks one of the equally good solutions.
_MOST_STEPS, _CLOSE = 50, 1e-6


class Arms(NamedTuple):
    table: pd.DataFrame  # Its `ARM_COLUMNS`, for the cheaper days and the dearer ones.
    elasticity: float  # Of orders.
    interval: tuple[float, float]


def compare_arms(reading: Reading, charged: Calendar) -> Arms | None:
    """Compare the arms, unless prices did not differ between games in any week."""
    days = _game_days(reading, charged)
    if days["orders"][days["level"].abs() > _LEAST_MOVE].sum() < _LEAST_ORDERS:
        return None
    to_go = np.ceil(reading.market.closes[days["game"]].clip(max=1e4)) - 1 - days["day"]
    weeks = (days["day"] - charged.days[-1]) // 7
    effects = [
        days["game"],
        weeks,
        days["day"] % 7,
        np.searchsorted(_DAYS_TO_GO, to_go, "right"),
        np.searchsorted(_DAYS_ON_SALE, days["day"], "right"),
    ]
    level, orders = days["level"].to_numpy(), days["orders"].to_numpy(float)
    design = sparse.hstack([level[:, None], *map(_indicators, effects)], "csr")
    estimates, means = _regressed(design, orders)
    whole = _information(design, means)
    if np.linalg.inv(whole)[0, 0] > 10**2:  # The effects explain all the changes of price.
        return None

    is_few = days["game"][days["level"].abs() > _LEAST_MOVE].nunique() < _LEAST_GAMES
    clusters = days.groupby([days["game"], weeks * is_few]).indices.values()
    shifts = [
        np.linalg.solve(
            whole - _information(design[own], means[own], 0), design[own].T @ (orders - means)[own]
        )[0]
        for own in clusters
    ]
    count, slope = len(shifts), float(estimates[0])
    margin = float(t.ppf(0.975, count - 1) * np.sqrt((count - 1) * np.var(shifts)))
    days = days.assign(usual_orders=means * np.exp(-slope * level), days=1)
    table = pd.DataFrame(
        {"arm": arm, "price": np.expm1(np.average(own["level"], weights=own["usual_orders"]))}
        | own[["days", *ARM_COLUMNS[3:]]].sum().to_dict()
        for arm, own in (
            ("cheaper", days[level < -_LEAST_MOVE]),
            ("dearer", days[level > _LEAST_MOVE]),
        )
        if len(own)
    )
    return Arms(table[ARM_COLUMNS], slope, (slope - margin, slope + margin))


def _game_days(reading: Reading, charged: Calendar) -> pd.DataFrame:
    """List each game's whole days on sale, with the log of its price `level` against its usual."""
    market, sale, purchases = reading.market, reading.sale, reading.sale.purchases
    games, count = market.catalog.game_count, int(sale.last_seen) + 1
    cell, days = (purchases.game, purchases.day.astype(int).clip(max=count - 1)), np.arange(count)
    sums, mix = np.zeros((3, games, count)), np.zeros(sale.left.shape)
    paid = purchases.tickets * purchases.price
    for total, own in zip(sums, (np.ones(len(paid)), purchases.tickets, paid), strict=True):
        np.add.at(total, cell, own)
    orders, tickets, revenue = sums
    np.add.at(mix, (purchases.game, purchases.seat_category), purchases.tickets)
    lists = np.array([list_prices(each)[:games] for each in charged.lists])
    levels = np.log((lists * mix).sum(axis=2) + 1e-9).T[:, charged.stretches(days)]

    left = sale.left.sum(axis=1, keepdims=True) + tickets[:, ::-1].cumsum(axis=1)[:, ::-1]
    is_open = (days < market.closes[:games, None]) & (days >= max(sale.seen[0], cell[1].min()))
    is_open &= left > _SOLD_OUT * left[:, :1]
    is_open[list(sale.unseen)] = False
    is_open &= (orders * is_open).any(axis=1, keepdims=True)
    low, high = (
        levels.min(1, initial=1e9, where=is_open),
        levels.max(1, initial=-1e9, where=is_open),
    )
    game, day = np.nonzero(is_open)
    columns = {"orders": orders, "tickets": tickets, "revenue": revenue}
    columns["level"] = levels - (low + high)[:, None] / 2
    return pd.DataFrame({"game": game, "day": day} | {k: v[is_open] for k, v in columns.items()})


def _indicators(labels: pd.Series | np.ndarray) -> sparse.csr_array:
    codes = pd.factorize(labels)[0]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def _information(design: sparse.csr_array, means: np.ndarray, ridge: float = _RIDGE) -> np.ndarray:
    found = (design.T @ (sparse.diags_array(means) @ design)).toarray()
    return found + ridge * np.eye(len(found))


def _regressed(design: sparse.csr_array, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a Poisson regression by reweighted least squares, and return its means too."""
    means = (counts + counts.mean()) / 2
    for _ in range(_MOST_STEPS):
        working = means * np.log(means) + counts - means
        estimates = np.linalg.solve(_information(design, means), design.T @ working)
        before, means = means, np.exp(design @ estimates)
        if np.abs(means - before).sum() < _CLOSE * counts.sum():
            break
    return estimates, means
