"""Placing a running sale in time: its day 0, today, and the days that its data covers.

Times are in seconds on the venue's clock, and days count from day 0. The limits are all assumed.
"""

import datetime
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from simstadium.exports.audit import Audit, counted
from simstadium.exports.sale_in_progress import SalesRecord
from simstadium.files.times import DAY
from simstadium.forecasting.selling import selling_pace
from simstadium.learning.pace import INSTANT
from simstadium.scenario import Market

_MOST_STRAYS, _STRAYS_GAP, _USUAL_GAP = 5, 50, 5  # The gaps are in expected purchases.
_USUAL_PURCHASES, _SILENCE = 30, 5
_TRICKLE = 0.25  # Of the purchases that the sale's first day should bring.
_SLIP, _FITTED_SLIP = 2, 7  # Days by which an opening may well be late. `fit` has to guess it.
_DAYS_COMPARED, _DECISIVE = 10, 4.0  # The latter is a ratio of likelihoods, in logs.
_PARTS_OF_A_DAY = np.array([1.0, 0.75, 0.5, 0.25])
_ENDS_AT_MIDNIGHT = 6.0  # The log odds that a file of mere dates holds all of its last one.
_ENOUGH_HOURS, _LATE_HOURS = 200, 0.02  # Lines, and the share of them.
_NIGHT, _RECENT_DAYS, _LULL, _MISSED = 0.75, 14, 1.5, 10


class Opening(NamedTuple):
    market: Market  # Its games close on the days that count from `start`.
    start: float | None  # The time of day 0, if anything tells it.
    first_seen: float = 0.0  # The day on which the data begins.


def date_of(seconds: float) -> datetime.date:
    return pd.Timestamp(seconds, unit="s").date()


def find_opening(
    record: SalesRecord, market: Market, stated: float | None, audit: Audit
) -> Opening:
    """Settle day 0: as stated, or else so that the public's first purchases fit the scenario."""
    date = market.scenario.sale_opens
    planned = pd.Timestamp(date).timestamp() if date else None
    due = _opening_at(market, planned, planned if stated is None else stated)
    lines = record.lines[record.lines["is_public"]] if record.has_times else record.lines[:0]
    if due.start is None and lines.empty and record.has_times:
        lines = record.lines
    if lines.empty:
        return due
    times, are_dates = _times(lines)
    first_day = selling_pace(due.market).first_day
    if (first := _first_of_the_sale(due, times, audit)) is None:
        return due
    if due.start is None:
        part = _first_part(market, times[times >= first]) if are_dates else 1.0
        return Opening(market, first + (1 - part - first_day) * DAY)

    day = (first - due.start) / DAY
    delay = math.floor(day) - math.floor(first_day)
    is_usual = delay >= 0 and _expected(due.market, [math.floor(day)])[0] < _USUAL_GAP
    if is_usual or delay == 0 or (stated is not None and (delay < 0 or day < first_day + 1)):
        return due
    # The sale moves by whole days, so that the time of day cannot move the games.
    moved = _opening_at(market, planned, due.start + delay * DAY)
    if delay > 0 and (stated is not None or not _opened_late(due, moved, times[times >= first])):
        audit.warnings.append(
            f"The sales start on {date_of(first)}, {counted(delay, 'day')} after single games "
            "were to open, so the file seems to lack the earlier ones. Those days are no evidence "
            "of demand. But what sold in them is missing too, so the seats left are overstated. "
            f"Export the whole sale or, if it did open then, give --opens {date_of(first)}."
        )
        return due._replace(first_seen=max(math.floor(day), 0.0) if are_dates else day)
    audit.assumptions.append(
        f"Single games are taken to have opened on {date_of(first)}, as their sales show, and not "
        f"on {date_of(due.start + first_day * DAY)}. The games keep their dates. To set day 0, "
        "give --opens."
        + " If the file lacks earlier sales instead, the seats left are overstated."
        * (delay > 0)
    )
    return moved


def _opening_at(market: Market, planned: float | None, start: float | None) -> Opening:
    """Count the days from another start, leaving the games on their dates."""
    if planned is None or start is None or start == planned:
        return Opening(market, start)
    scenario = market.scenario.model_copy(update={"sale_opens": date_of(start)})
    closes = market.closes - (start - planned) / DAY
    return Opening(replace(market, scenario=scenario, closes=closes), start)


def _times(lines: pd.DataFrame) -> tuple[np.ndarray, bool]:
    """Return the time of each visit to the office, and whether they are mere dates."""
    if are_dates := _are_dates(lines["time"]):
        lines = lines.assign(time=lines["time"] // DAY * DAY)
    return lines.drop_duplicates(["who", "time"])["time"].to_numpy(), are_dates


def _are_dates(times: pd.Series) -> bool:
    """Tell whether all times are midnights, or one hour that a change of clocks may move."""
    hours = np.unique(times % DAY)
    is_fixed = len(hours) <= 2 and np.ptp(hours) <= 3600 and not (hours % 1800).any()
    return bool(not hours.any() or (is_fixed and times.nunique() > 5))


def _expected(market: Market, days: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the purchases that the scenario expects before each day."""
    return np.array([selling_pace(market).expected_purchases(max(day, 0.0)).sum() for day in days])


def _first_of_the_sale(due: Opening, times: np.ndarray, audit: Audit) -> float | None:
    """Return the time of the first purchase after any pre-sale, or None if that is all so far."""
    first_day = selling_pace(due.market).first_day
    one_day, one_week = _expected(due.market, first_day + np.array([1, 7]))
    dates, starts, counts = np.unique(times // DAY, return_index=True, return_counts=True)
    is_brisk = counts >= _TRICKLE * one_day
    if due.start and not is_brisk.any() and times[-1] < due.start + (first_day - 1) * DAY:
        audit.assumptions.append(
            f"The {counted(len(times), 'purchase')} so far are too few for an open sale, and were "
            "taken for a pre-sale. If single games are open, give --opens."
        )
        return None
    brisk = int(is_brisk.argmax())
    is_sudden = counts[brisk] * _TRICKLE >= counts[:brisk].max(initial=0)
    early = _strays(due.market, times)
    if is_sudden and dates[brisk] > dates[0] + 1 and starts[brisk] < one_week:
        early = max(early, starts[brisk])
    # A quiet start on or after the day that was planned is the sale's own.
    if not early or (due.start and 0 <= (times[0] - due.start) // DAY - first_day // 1 < 1):
        return float(times[0])
    audit.assumptions.append(
        f"{counted(early, 'purchase')} came before the sale got going on {date_of(times[early])}, "
        "and did not open it."
    )
    return float(times[early])


def _strays(market: Market, times: np.ndarray) -> int:
    """Count the first few purchases, if a silence follows them that no open sale would have."""
    gaps = np.diff(times[: min(_MOST_STRAYS, len(times) // 50) + 1]) / DAY
    is_long = (gaps > 1) & (_expected(market, selling_pace(market).first_day + gaps) > _STRAYS_GAP)
    return int(max(np.flatnonzero(is_long), default=-1)) + 1


def _opened_late(due: Opening, moved: Opening, times: np.ndarray) -> bool:
    """Tell a late opening from a file that starts late, by whether its first days look like one."""
    assert due.start is not None and moved.start is not None
    if moved.market.closes.min() <= selling_pace(due.market).first_day:
        return False
    days = (times - moved.start) // DAY
    edges = np.arange(days[0], min(days[-1], days[0] + _DAYS_COMPARED) + 1)
    delay = (moved.start - due.start) / DAY
    shapes = [_expected(due.market, edges + delay), _expected(moved.market, edges)]
    stayed, late = (
        _support(np.histogram(days, edges - 0.5)[0], shapes) if edges[1:].size else (0, 0)
    )
    if abs(late - stayed) > _DECISIVE:
        return bool(late > stayed)
    return delay <= (_FITTED_SLIP if due.market.scenario.prices_seen else _SLIP)


def _support(counts: np.ndarray, running_totals: list[np.ndarray]) -> np.ndarray:
    """Return the log-likelihood of each shape of daily purchases, allowing for lumpy sales."""
    daily = np.diff(running_totals).clip(0)
    daily += 0.02 * daily.mean(axis=1, keepdims=True) + 1e-9  # Some come when none should.
    due = counts.sum() * daily / daily.sum(axis=1, keepdims=True) + 1e-9
    scatter = ((counts - due) ** 2 / due).sum(axis=1).min() / max(len(counts) - 1, 1)
    return np.log(due) @ counts / max(scatter, 1.0)


def _first_part(market: Market, dates: np.ndarray) -> float:
    """Return how much of the first date the sale was open, from how little it sold."""
    days = (dates - dates[0]) // DAY
    if len(edges := np.arange(min(days[-1], _DAYS_COMPARED) + 1)) < 3:
        return 1.0
    first = selling_pace(market).first_day
    shapes = [_expected(market, first + (edges - 1 + part).clip(0)) for part in _PARTS_OF_A_DAY]
    return float(softmax(_support(np.histogram(days, edges - 0.5)[0], shapes)) @ _PARTS_OF_A_DAY)


def days_of(
    record: SalesRecord, opening: Opening, end: float, audit: Audit
) -> tuple[np.ndarray, float]:
    """Return each line's day, and the day on which the lines end, which is no later than `end`.

    Lines without a time of day are spread over their date, and those without a date over the sale.
    """
    time, start = record.lines["time"], opening.start
    assert start is not None
    if not record.has_times:
        return np.linspace(0, last := (end - start) / DAY, len(time), endpoint=False), last
    if not _are_dates(time):
        days = (time.to_numpy() - start) / DAY
        last = days.max() if end < math.inf else _last_but_strays(opening.market, days, audit)
        if end == math.inf and _ends_the_day(time.to_numpy(), start + last * DAY):
            return days, max(((start + last * DAY) // DAY * DAY + DAY - start) / DAY, 0.0)
        return days, max(last + 2 * INSTANT, 0.0)
    dates = time // DAY * DAY
    end = min(end, dates.max() + DAY) if end < math.inf else _end_of_dates(record, opening, audit)
    first = dates.where(dates != start // DAY * DAY, min(start, end))
    close = (dates + DAY).where(dates > end, np.minimum(dates + DAY, end))
    part = dates.groupby(dates).rank(method="first") / (dates.groupby(dates).transform("size") + 1)
    return ((first + part * (close - first)).to_numpy() - start) / DAY, max(
        (end - start) / DAY, 0.0
    )


def _ends_the_day(times: np.ndarray, last: float) -> bool:
    """Say whether hardly anyone bought at a later hour than the `last`, on the days before."""
    earlier = times[times < last // DAY * DAY]
    return len(earlier) >= _ENOUGH_HOURS and bool(np.mean(earlier % DAY > last % DAY) < _LATE_HOURS)


def _end_of_dates(record: SalesRecord, opening: Opening, audit: Audit) -> float:
    """Return when a file of mere dates was made, which may have been early on the last of them."""
    market, start, dates = opening.market, opening.start or 0.0, _times(record.lines)[0]
    last = start + _last_but_strays(market, (dates - start) / DAY, audit) * DAY
    first = max(start + opening.first_seen * DAY, last - _DAYS_COMPARED * DAY)
    edges = last - DAY * np.arange((last - first) // DAY, -2, -1)
    if len(edges) < 4:
        return last + DAY
    days = (edges - start) / DAY
    shapes = [_expected(market, np.minimum(days, days[-2] + part)) for part in _PARTS_OF_A_DAY]
    support = _support(np.histogram(dates, edges - DAY / 2)[0], shapes)
    support[0] += _ENDS_AT_MIDNIGHT
    if (part := float(_PARTS_OF_A_DAY[support.argmax()])) < 1:
        audit.assumptions.append(
            f"The sales have no time of day, and so few are dated {date_of(last + 1)} that the "
            "file is taken to end during that day. To set the time, give --as-of."
        )
    return last + part * DAY


def _last_but_strays(market: Market, days: np.ndarray, audit: Audit) -> float:
    """Return the day of the last purchase, not counting a few after a long silence."""
    few = np.sort(days)[-min(_MOST_STRAYS, len(days) // 50) - 1 :]
    last, expected = np.unique(few), np.diff(_expected(market, np.unique(few)))
    # A sale that is nearly sold out is silent too, so the silence must dwarf the gaps before it.
    usual = np.diff(np.unique(days[days <= last[0]])[-_USUAL_PURCHASES:]).max(initial=0)
    is_long = (np.diff(last) > max(2, _SILENCE * usual)) & (expected > _STRAYS_GAP)
    if not is_long.any():
        return float(last[-1])
    day = float(last[is_long.argmax()])
    audit.warnings.append(
        f"{counted((days > day).sum(), 'line')} came long after all others, on day "
        f"{days.max():,.0f}, and did not set today's date. If it is so late, give --as-of."
    )
    return day


def is_gap(market: Market, lines: pd.DataFrame, left: np.ndarray, last: float, now: float) -> bool:
    """Tell whether the silence from the `last` day of the data until `now` is no ordinary lull."""
    orders, pace = lines.drop_duplicates("order"), selling_pace(market)
    days = orders["day"].to_numpy()
    since = min(last - _RECENT_DAYS, days[-min(_USUAL_PURCHASES, len(days))])
    since = max(since, days[0])
    longest = np.diff(days[days >= since]).max(initial=0)
    if now - last <= max(_NIGHT, _LULL * longest):
        return False
    # At the recent pace, the games that still have room would have sold this much meanwhile.
    then, until, today = (pace.expected_purchases(day) for day in (since, last, now))
    ratio = ((days >= since).sum() + 1) / ((until - then).sum() + 1)
    room = left.sum(axis=1) / orders["tickets"].mean()
    return bool(np.minimum(ratio * (today - until), room).sum() > _MISSED)
