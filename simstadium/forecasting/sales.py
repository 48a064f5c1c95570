"""From a running sale's exports to what the office knows: the day, the seats and the prices."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.settings import Settings
from simstadium.errors import InputError, listing
from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.exports import Exports, open_exports
from simstadium.exports.audit import Audit, counted
from simstadium.exports.sale_in_progress import (
    PlanSales,
    SalesRecord,
    read_sale_in_progress,
    seats_set_aside,
)
from simstadium.exports.settings import SettingsLike, load_settings
from simstadium.files.documents import read_toml
from simstadium.files.text import PathLike
from simstadium.files.times import DAY
from simstadium.forecasting.demand import INSTANT, DemandModel, model_of
from simstadium.forecasting.evidence import Purchases, SaleSoFar
from simstadium.forecasting.prices_charged import price_history
from simstadium.scenario import Market
from simstadium.scenario.allotments import apportioned, withheld_seats
from simstadium.scenario.values import MOST_SEATS, VISIT

Moment = str | datetime.date | float
"""A date or a time, in ISO 8601 if it is text. For `as_of`, a number is a day of the sale."""

_MOST_STRAYS, _STRAYS_GAP, _USUAL_GAP = 5, 50, 5  # The gaps are in expected purchases.
_USUAL_PURCHASES, _SILENCE = 30, 5
_MISSING = 20  # With so many purchases expected, a game without any is missing.
_MOST_EARLY = 0.1  # The share of the sales that may come before a stated opening.
_SEASON_SOLD = 0.9  # Of those expected. With fewer before the opening, more are taken to follow.


class Reading(NamedTuple):
    market: Market  # Its games close on the days that count from `opens`.
    sale: SaleSoFar
    lines: pd.DataFrame  # All paid single-game lines, each with its `day` and `price_type`.
    season_seats: np.ndarray  # [game, category]
    opens: pd.Timestamp | None  # The time of day 0.
    notes: list[str]
    plan_sales: PlanSales
    plans_are_sold: bool  # False before single games open, while plans are still selling.


def open_sales(sales: PathLike, settings: SettingsLike | None) -> Exports:
    """Open the sales. Settings from elsewhere name an old season's files, which are passed over."""
    if settings is not None:
        content = settings if isinstance(settings, Mapping) else read_toml(settings, True)
        if "files" in content:
            load_settings(settings, Settings)  # A wrong key there is still wrong.
            settings = {key: value for key, value in content.items() if key != "files"}
    return open_exports(sales, settings, Settings)


def read_sale(
    exports: Exports,
    market: Market,
    opening: np.ndarray,
    as_of: Moment | None,
    opens: Moment | None,
) -> Reading:
    """Read the sale as it stood at `as_of`, or else just after its last purchase."""
    audit, listed = exports.audit, replace(market, prices=opening)
    exports = _with_groups(exports, market)
    start = None if opens is None else _seconds(opens, "opens")
    if (day := _day_of(as_of)) is not None:
        whole = replace(exports, audit=Audit())
        first = _opening(read_sale_in_progress(whole, listed, math.inf), market, start, whole.audit)
        end = math.inf if first is None else first + day * DAY
    else:
        end = math.inf if as_of is None else _seconds(as_of, "as_of")
    record = read_sale_in_progress(exports, listed, end)
    if not record.has_times and (as_of is None or not (start or market.scenario.sale_opens)):
        raise InputError(
            f"{exports.path}: the sales have no times, so nothing tells how far the sale has gone. "
            "Export the time of each, or give --opens and --as-of."
        )
    for name, moment in (("as_of", as_of), ("opens", opens)):
        if moment is not None and _day_of(moment) is None and _parsed(moment, name).tzinfo:
            audit.warnings.append(f"{name} is read by the sales' own clock, without its time zone.")
    start, lines, now = _opening(record, market, start, audit), record.lines, 0.0
    if start is not None and market.scenario.sale_opens:
        late = (start - _seconds(market.scenario.sale_opens, "")) / DAY
        market = replace(market, closes=market.closes - late) if late else market
    days = np.empty(0)
    if start is not None and len(lines):
        days, now = _days(record, start, end)
        if np.quantile(days, _MOST_EARLY) < -1:
            raise InputError(
                f"{exports.path}: many sales come before the opening, on "
                f"{pd.Timestamp(start, unit='s').date()}. Correct --opens or --as-of."
            )
        now = now if end < math.inf else _without_strays(now, model_of(market), days, audit)
    elif start is not None and end < math.inf and (end - start) / DAY >= market.closes.min():
        raise InputError(
            f"{exports.path}: no single game has sold, though by --as-of one has been played. "
            "Export the single games too, or give an earlier time."
        )
    # Lines after now are strays, which the pace curves count as today's.
    is_played = (days >= market.closes[lines["game"].to_numpy(int)]) | (days > now)
    lines = lines.assign(
        day=days.clip(0, now), is_demand=lines["is_demand"].astype(bool) & ~is_played
    )
    if others := lines["tickets"][~lines["is_demand"]].sum():
        audit.assumptions.append(
            f"{counted(others, 'ticket')} of groups, part plans or games already played take "
            "their seats, but do not count as signs of demand."
        )
    evidence = lines[lines["is_demand"]]
    season_seats = _season_seats(market, opening, record, audit)
    left = record.capacity - record.taken - (season_seats - record.season_seats)
    left = left - (_kept_back(market, now, audit) - record.others).clip(0, left)
    days, lists = price_history(market, opening[market.catalog.games], evidence, audit)
    unseen = _unseen(market, now, left, lines, audit)
    return Reading(
        market,
        SaleSoFar(now, left, _purchases(evidence), days, lists, unseen),
        lines,
        season_seats,
        None if start is None else pd.Timestamp(round(start), unit="s"),
        [*audit.warnings, *audit.assumptions],
        record.plan_sales,
        bool(len(lines) or now > model_of(market).first_day),
    )


def _purchases(lines: pd.DataFrame) -> Purchases:
    """Join the lines of each order, such as its adults' and its children's."""
    orders = lines.assign(paid=lines["tickets"] * lines["price"]).groupby("order", sort=False)
    first, sums = orders[["day", "game", "seat"]].first(), orders[["tickets", "paid"]].sum()
    return Purchases(
        first["day"].to_numpy(float),
        first["game"].to_numpy(int),
        first["seat"].to_numpy(int),
        sums["tickets"].to_numpy(float),
        (sums["paid"] / sums["tickets"]).to_numpy(float),
    )


def _with_groups(exports: Exports, market: Market) -> Exports:
    """Count orders of any size as demand, if the scenario's visits include groups."""
    segments = [each for each in market.scenario.segments if each.channel == VISIT]
    largest = max((size for each in segments for size in each.party_sizes), default=0)
    if largest <= exports.settings.largest_party:
        return exports
    settings = exports.settings.model_copy(update={"largest_party": MOST_SEATS})
    return replace(exports, settings=settings)


def _day_of(moment: Moment | None) -> float | None:
    """Return a moment that is given as a day of the sale, and None for any other."""
    is_number = isinstance(moment, Real) and not isinstance(moment, bool)
    if isinstance(moment, str):
        is_number = moment.strip().replace(".", "", 1).isdecimal() and float(moment) < 1900
    if is_number and not 0 <= float(moment) < 1900:  # type: ignore[arg-type]
        raise InputError(f"as_of: {moment} is no day of a sale. Give 0 or more, or a date.")
    return float(moment) if is_number else None  # type: ignore[arg-type]


def _parsed(moment: Moment, name: str) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(str(moment).strip())
    except ValueError:
        raise InputError(
            f'{name}: "{moment}" is not a date. Write 2026-05-25 or "2026-05-25 14:30".'
        ) from None


def _seconds(moment: Moment, name: str) -> float:
    """Return a time as the sales have theirs, by the local clock."""
    return _parsed(moment, name).replace(tzinfo=datetime.UTC).timestamp()


def _opening(
    record: SalesRecord, market: Market, stated: float | None, audit: Audit
) -> float | None:
    """Return the time of day 0: as stated, or else so that the first single-game sale fits it."""
    date = market.scenario.sale_opens
    planned = _seconds(date, "") if date else None
    if stated is not None or record.lines.empty or not record.has_times:
        return planned if stated is None else stated
    model = model_of(market)
    times = record.lines.drop_duplicates(["who", "time"])["time"].to_numpy()
    if planned and times[0] >= planned:
        day = (times[0] - planned) / DAY
        if day < model.first_day + 1 or model.expected_purchases(day).sum() < _USUAL_GAP:
            return planned
    strays = _strays(model, times)
    if strays:
        audit.assumptions.append(
            f"{counted(strays, 'purchase')} came long before all others, and did not open the sale."
        )
    start = times[strays] - model.first_day * DAY
    if planned and abs(start - planned) >= DAY:
        audit.assumptions.append(
            f"The sale is taken to have opened with its first single-game purchase, on "
            f"{pd.Timestamp(times[strays], unit='s').date()}, though the scenario has "
            f"{market.scenario.sale_opens}. To set the day, give --opens."
        )
    return float(start)


def _strays(model: DemandModel, times: np.ndarray) -> int:
    """Count the first few purchases, if a silence follows them that no open sale would have."""
    gaps = np.diff(times[: min(_MOST_STRAYS, len(times) // 50) + 1]) / DAY
    is_long = [
        gap > 1 and model.expected_purchases(model.first_day + gap).sum() > _STRAYS_GAP
        for gap in gaps
    ]
    return int(max(np.flatnonzero(is_long), default=-1)) + 1


def _days(record: SalesRecord, start: float, end: float) -> tuple[np.ndarray, float]:
    """Return each line's day, and the day that it is now. Lines without a clock time are spread."""
    time = record.lines["time"]
    if not record.has_times:
        time = pd.Series(np.linspace(start, end, len(time), endpoint=False))
    elif not (time % DAY).any() and (len(time) > 1 or end < math.inf):
        end = end if end < math.inf else time.max() + DAY
        part = time.groupby(time).rank(method="first") / (time.groupby(time).transform("size") + 1)
        time = time + part * np.minimum(end - time, DAY)
    days = (time.to_numpy() - start) / DAY
    return days, max((end - start) / DAY if end < math.inf else 0, days.max() + 2 * INSTANT)


def _without_strays(now: float, model: DemandModel, days: np.ndarray, audit: Audit) -> float:
    """Return the day that it is now, not counting a few purchases after a long silence."""
    last = np.unique(days)[-min(_MOST_STRAYS, len(days) // 50) - 1 :].clip(0)
    expected = np.diff([model.expected_purchases(day).sum() for day in last])
    # A sale that is nearly sold out is silent too, so the silence must dwarf the gaps before it.
    usual = np.diff(np.unique(days)[-_USUAL_PURCHASES : -len(last) + 1 or None]).max(initial=0)
    is_long = (np.diff(last) > max(2, _SILENCE * usual)) & (expected > _STRAYS_GAP)
    if is_long.any():
        last = last[: is_long.argmax() + 1]
        now = float(last[-1] + 2 * INSTANT)
        audit.warnings.append(
            f"{counted((days > last[-1]).sum(), 'line')} came long after all others, on day "
            f"{days.max():,.0f}, and did not set today's date. If it is so late, give --as-of."
        )
    return now


def _kept_back(market: Market, now: float, audit: Audit) -> np.ndarray:
    """Return the seats that the scenario keeps for groups, comps and allotments."""
    kept, sale = seats_set_aside(market), market.scenario.sale
    for allotment in sale.allotments if sale else ():
        assert sale is not None
        is_due = allotment.day is not None and allotment.day <= now
        back = (allotment.seats if allotment.returned is None else allotment.returned) * is_due
        pool = withheld_seats(market.scenario, sale)[allotment.name]
        kept += pool - [apportioned(back, row) for row in pool]
    if kept.any():
        audit.assumptions.append(
            f"The scenario keeps about {counted(kept.sum(axis=1).mean(), 'seat')} a game for "
            "groups, comps or allotments. They do not count as left, even where the sales "
            "lack them so far."
        )
    return kept


def _unseen(
    market: Market, now: float, left: np.ndarray, lines: pd.DataFrame, audit: Audit
) -> frozenset[int]:
    """Return the games that have sold nothing though they should have sold much."""
    expected = np.minimum(model_of(market).expected_purchases(now), left.sum(axis=1))
    games = frozenset(np.flatnonzero(expected > _MISSING).tolist()) - set(lines["game"])
    if games:
        audit.warnings.append(
            f"{listing(market.products[game] for game in sorted(games))}: nothing has sold, where "
            "much was expected. That is taken for a game not yet on sale or missing from the "
            "export, and not for a lack of demand. Its forecast counts only those still to come."
        )
    return games


def _season_seats(
    market: Market, opening: np.ndarray, record: SalesRecord, audit: Audit
) -> np.ndarray:
    """Return the plans' seats: those sold, or those expected if the sales lack them."""
    sold, plans = record.season_seats, market.catalog.plans
    if (sold.any() and len(record.lines)) or not market.utilities.allowed[:, plans].any():
        return sold
    tickets = evaluator_of(market, DEFAULT_SEED).flow(opening).tickets[plans].round()
    expected = market.catalog.covers[plans].T @ tickets
    if sold.sum() >= _SEASON_SOLD * expected.sum():
        return sold
    found = sold + (expected - sold).clip(0, record.capacity - record.taken)
    if len(record.lines) or sold.any():
        audit.warnings.append(
            f"The sales hold {sold[0].sum():,.0f} season tickets, so the {found[0].sum():,.0f} "
            "that the scenario expects are taken to be gone. Export the season tickets too."
        )
    return found
