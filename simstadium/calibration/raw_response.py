"""A check on the sign of the response to price, which owes nothing to the model or its priors.

The club model's price coefficient cannot come out positive, however the sales look. This one can.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from simstadium.exports.history import Record

NEARLY_FULL = 0.9

_LEAST_VARIATION = 0.01  # Of log prices. Less than this is rounding.
_CONFIDENCE = 0.99
_STEPS, _SWEEPS = 8, 10


class RawResponse(NamedTuple):
    slope: float  # of a price point's log orders on its log price
    least: float  # the lower end of a one-sided interval


def raw_response(records: list[Record]) -> RawResponse | None:
    """Regress single-game orders on log prices, or return None if those never varied.

    It is a Poisson regression in which each segment has an effect for every game and every price
    point. Errors are clustered by season and price point, since an office prices those together.
    """
    cells = pd.concat(map(_cells, records), ignore_index=True)
    labels = [["segment", "year", "game"], ["segment", "point"]]
    for keys in labels:  # Without any order, an effect would be infinite.
        cells = cells[cells.groupby(keys)["orders"].transform("sum") > 0]
    if cells.empty:
        return None
    effects = [cells.groupby(keys).ngroup().to_numpy() for keys in labels]
    orders, logs = cells["orders"].to_numpy(float), np.log(cells["price"].to_numpy(float))
    slope, step, means = 0.0, 0.0, np.ones(len(cells))
    for _ in range(_STEPS):  # Newton's method, with the effects fitted by proportional scaling.
        means *= np.exp(step * logs)
        for own in effects * _SWEEPS:
            means *= (np.bincount(own, orders) / np.bincount(own, means))[own]
            logs -= (np.bincount(own, means * logs) / np.bincount(own, means))[own]
        if (information := means @ logs**2) < _LEAST_VARIATION**2 * orders.sum():
            return None
        scores = (orders - means) * logs
        slope += (step := float(np.clip(scores.sum() / information, -2, 2)))
    by_cluster = np.bincount(cells.groupby(["year", "point"]).ngroup(), scores)
    variance = max(by_cluster @ by_cluster * len(by_cluster) / (len(by_cluster) - 1), information)
    margin = stdtrit(len(by_cluster) - 1, _CONFIDENCE) * np.sqrt(variance) / information
    return RawResponse(slope, float(slope - margin))


def _cells(record: Record) -> pd.DataFrame:
    """Count each segment's orders by game and price point, until one of those was nearly full."""
    venue, orders = record.venue, record.orders
    games, (point, names) = len(venue.games), pd.factorize(venue.point_of)
    in_point = np.eye(len(names))[point]  # [category, price point]
    sold = np.zeros(venue.prices.shape)
    np.add.at(sold, (orders["product"], orders["seat"]), orders["tickets"])
    room = (record.for_sale - venue.covers[games:].T @ sold[games:]).clip(0) @ in_point
    prices = venue.prices[:games] @ in_point / in_point.sum(axis=0)

    singles = orders[orders["product"] < games]
    game, own = singles["product"].to_numpy(), point[singles["seat"]]
    is_full = singles["tickets"].groupby([game, own]).cumsum() > NEARLY_FULL * room[game, own]
    # Without times, any order of such a game may have come too late.
    is_early = ~is_full.groupby(game).transform("cummax" if record.has_times else "max").to_numpy(
        bool
    )
    segment, segments = pd.factorize(singles["segment"])
    counts = np.zeros((len(segments), *room.shape))
    np.add.at(counts, (segment, game, own), is_early)
    on_sale = (room > 0) & (prices > 0) & counts.any(axis=(0, 1))
    segment, game, own = np.nonzero(np.broadcast_to(on_sale, counts.shape))
    return pd.DataFrame(
        {
            "segment": segments[segment],
            "year": record.year,
            "game": game,
            "point": names[own],
            "price": prices[game, own],
            "orders": counts[segment, game, own],
        }
    )
