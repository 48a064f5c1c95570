"""Telling from a season's sales alone which of its games had a price test.

In a test, a price goes back and forth between a few levels, on one day of the week, and everyone
pays the same on any day. An office that follows demand does not return to the very same price, and
concessions come and go within a day. The limits are all assumed.
"""

import numpy as np
import pandas as pd

from simstadium.exports.history import Record
from simstadium.files.times import DAY

_LEAST_RETURNS = 20  # In a season, to a price that the same seats at the same game had before.
_SHARE_OF_RETURNS = 0.25  # Of all changes.
_MOST_MIXED = 0.1  # Of the days on which several bought, those on which they paid unlike prices.
_ON_ONE_WEEKDAY = 0.8  # Of the changes between one day and the next.


def games_with_a_test(record: Record) -> np.ndarray:
    """Return, by game, whether its list prices were moved by a test."""
    venue, tickets = record.venue, record.tickets_by_type[:, 0]
    is_tested = np.zeros(len(venue.games), bool)
    is_telling = (tickets > 0) & (record.orders["product"] < len(venue.games))
    if not record.has_times or venue.is_grouped or not is_telling.any():
        return is_tested
    orders = record.orders[is_telling].assign(
        price=(record.paid_by_type[is_telling, 0] / tickets[is_telling]).round(2),
        point=lambda own: venue.point_of[own["seat"]],
        day=lambda own: own["time"] // DAY,
    )
    days = orders.groupby(["product", "point", "day"])["price"].agg(["max", "nunique", "size"])
    if (days["nunique"][days["size"] > 1] > 1).mean() > _MOST_MIXED:
        return is_tested
    days = days.reset_index()
    steps = days.groupby(["product", "point"])[["max", "day"]].diff()
    is_change = steps["max"].fillna(0) != 0
    is_return = is_change & days.duplicated(["product", "point", "max"])
    if is_return.sum() < max(_LEAST_RETURNS, _SHARE_OF_RETURNS * is_change.sum()):
        return is_tested
    weekdays = pd.Series(days["day"][is_change & (steps["day"] == 1)] % 7)
    if weekdays.value_counts(normalize=True).max() >= _ON_ONE_WEEKDAY:
        is_tested[days["product"][is_change]] = True
    return is_tested
