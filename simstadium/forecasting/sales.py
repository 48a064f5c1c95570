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
from simstadium.errors import InputError
from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.exports import Exports, open_exports
from simstadium.exports.audit import Audit, counted
from simstadium.exports.sale_in_progress import SalesRecord, read_sale_in_progress
from simstadium.exports.settings import SettingsLike
from simstadium.files.documents import read_toml
from simstadium.files.text import PathLike
from simstadium.files.times import DAY
from simstadium.forecasting.demand import INSTANT, DemandModel, model_of
from simstadium.forecasting.updating import Purchases, SaleSoFar
from simstadium.scenario import Market

Moment = str | datetime.date | float
"""A date or a time, in ISO 8601 if it is text. For `as_of`, a number is a day of the sale."""

_MOST_STRAYS, _STRAYS_GAP, _USUAL_GAP = 5, 50, 5  # The gaps are in expected purchases.
_MOST_RUNS = 60  # With more runs of one price than this, prices are taken a day at a time.
_PURCHASE_COLUMNS = {"day": float, "game": int, "seat": int, "tickets": float, "price": float}
_SEASON_SOLD = 0.9  # Of those expected. With fewer before the opening, more are taken to follow.


class Reading(NamedTuple):
    market: Market  # Its games close on the days that count from `opens`.
    sale: SaleSoFar
    lines: pd.DataFrame  # All paid single-game lines, each with its `day`.
    season_seats: np.ndarray  # [game, category]
    opens: pd.Timestamp | None  # The time of day 0.
    notes: list[str]


def open_sales(sales: PathLike, settings: SettingsLike | None) -> Exports:
    """Open the sales. Settings from elsewhere name an old season's files, which are passed over."""
    if settings is not None:
        content = settings if isinstance(settings, Mapping) else read_toml(settings, True)
        if "files" in content:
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
    start, lines, now = _opening(record, market, start, audit), record.lines, 0.0
    if start is not None and market.scenario.sale_opens:
        late = (start - _seconds(market.scenario.sale_opens, "")) / DAY
        market = replace(market, closes=market.closes - late) if late else market
    days = np.empty(0)
    if start is not None and len(lines):
        days, now = _days(record, start, end)
    lines = lines.assign(day=days)
    is_played = lines["day"] >= market.closes[lines["game"].to_numpy(int)]
    if others := lines["tickets"][~lines["is_demand"].astype(bool) | is_played].sum():
        audit.assumptions.append(
            f"{counted(others, 'ticket')} of groups, part plans or games already played take "
            "their seats, but do not count as signs of demand."
        )
    evidence = lines[lines["is_demand"].astype(bool) & ~is_played]
    purchases = Purchases(
        *(evidence[key].to_numpy(kind) for key, kind in _PURCHASE_COLUMNS.items())
    )
    season_seats = _season_seats(market, opening, record, audit)
    left = record.capacity - record.taken - (season_seats - record.season_seats)
    return Reading(
        market,
        SaleSoFar(now, left, purchases, *_price_history(market, opening[:-1], evidence)),
        lines,
        season_seats,
        None if start is None else pd.Timestamp(round(start), unit="s"),
        [*audit.warnings, *audit.assumptions],
    )


def _day_of(moment: Moment | None) -> float | None:
    """Return a moment that is given as a day of the sale, and None for any other."""
    is_number = isinstance(moment, Real) and not isinstance(moment, bool)
    if isinstance(moment, str):
        is_number = moment.strip().replace(".", "", 1).isdecimal() and float(moment) < 1900
    if is_number and not 0 <= float(moment) < 1900:  # type: ignore[arg-type]
        raise InputError(f"as_of: {moment} is no day of a sale. Give 0 or more, or a date.")
    return float(moment) if is_number else None  # type: ignore[arg-type]


def _seconds(moment: Moment, name: str) -> float:
    """Return a time as the sales have theirs, by the local clock."""
    try:
        found = datetime.datetime.fromisoformat(str(moment).strip())
    except ValueError:
        raise InputError(
            f'{name}: "{moment}" is not a date. Write 2026-05-25 or "2026-05-25 14:30".'
        ) from None
    return found.replace(tzinfo=datetime.UTC).timestamp()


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
        if day < model.first_day + 1 or model.expected_purchases(day) < _USUAL_GAP:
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
        gap > 1 and model.expected_purchases(model.first_day + gap) > _STRAYS_GAP for gap in gaps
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
    days = ((time.to_numpy() - start) / DAY).clip(0)
    return days, max((end - start) / DAY if end < math.inf else 0, days.max() + 2 * INSTANT)


def _season_seats(
    market: Market, opening: np.ndarray, record: SalesRecord, audit: Audit
) -> np.ndarray:
    """Return the season tickets' seats: those sold, or those expected if the sales lack them."""
    sold = record.season_seats
    if (sold.any() and len(record.lines)) or not market.utilities.allowed[:, -1].any():
        return sold
    expected = evaluator_of(market, DEFAULT_SEED).flow(opening).tickets[-1].round()
    if sold.sum() >= _SEASON_SOLD * expected.sum() * len(sold):
        return sold
    found = sold + (expected - sold).clip(0, record.capacity - record.taken)
    if len(record.lines) or sold.any():
        audit.warnings.append(
            f"The sales hold {sold[0].sum():,.0f} season tickets, so the {found[0].sum():,.0f} "
            "that the scenario expects are taken to be gone. Export the season tickets too."
        )
    return found


def _price_history(
    market: Market, opening: np.ndarray, lines: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Return the days on which prices changed, and each list, as the prices paid show them."""
    points = pd.factorize(np.array([s.price_point for s in market.scenario.seat_categories]))[0]
    # The dearest ticket of a purchase is the one least likely to be a concession.
    paid = lines.groupby(["game", "seat", "day", "who"])["price"].max().reset_index()
    paid = paid.assign(point=points[paid["seat"].to_numpy(int)]).sort_values("day", kind="stable")
    changes = []
    for (game, point), own in paid.groupby(["game", "point"]):
        seats = np.flatnonzero(points == point)
        usual = own.groupby("seat")["price"].agg(["median", "size"]).query("size >= 10")["median"]
        is_apart = np.ptp(opening[game, seats]) > 0 or (  # type: ignore[index]
            usual.nunique() > 1 and own["price"].diff().ne(0).mean() > 0.3
        )
        for shared in seats[:, None] if is_apart else [seats]:
            rows = own[own["seat"].isin(shared)]
            runs = _standing_prices(rows["day"].to_numpy(), rows["price"].to_numpy())
            changes += [(day, game, shared, price) for day, price in runs]
    days = np.unique([-math.inf, *(change[0] for change in changes)])
    lists = np.tile(opening, (len(days), 1, 1))
    for day, game, shared, price in sorted(changes, key=lambda change: change[0]):
        lists[np.searchsorted(days, day) :, game, shared] = price  # type: ignore[index]
    return days, lists


def _standing_prices(days: np.ndarray, paid: np.ndarray) -> list[tuple[float, float]]:
    """Return each price that stood and its first day. One that comes and goes is a concession."""
    paid = paid.round(2)
    while len(paid):
        starts = np.flatnonzero(np.diff(paid, prepend=np.nan) != 0)
        prices, lengths = paid[starts], np.diff(starts, append=len(paid))
        is_dip = (prices[1:-1] < prices[:-2]) & (prices[1:-1] < prices[2:]) & (lengths[1:-1] < 3)
        dips = pd.Series(prices[1:-1][is_dip]).value_counts()
        is_odd = np.isin(prices, dips.index[dips > 1])
        is_odd[1:-1] |= (prices[:-2] == prices[2:]) & (lengths[1:-1] == 1) & ~is_odd.any()
        if not is_odd.any() or is_odd.all():
            break
        days, paid = (each[~is_odd.repeat(lengths)] for each in (days, paid))
    if not len(paid):
        return []
    if len(starts) > _MOST_RUNS:
        daily = pd.Series(paid).groupby(np.floor(days)).median().round(2)
        return list(zip([-math.inf, *daily.index[1:]], daily, strict=True))
    # Offices change prices overnight, so a change is put at the midnight nearest to the middle.
    before, after = days[starts[1:] - 1], days[starts[1:]]
    middle = np.round((before + after) / 2)
    changed = np.where((before < middle) & (middle <= after), middle, after)
    return list(zip([-math.inf, *changed], prices, strict=True))
