"""From a running sale's exports to what the office knows: the day, the seats and the prices."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.settings import Settings
from simstadium.errors import InputError, listing
from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.exports import Exports, open_exports
from simstadium.exports.audit import Audit, counted
from simstadium.exports.remembering import with_remembered
from simstadium.exports.sale_in_progress import PlanSales, SaleInProgress, SalesRecord
from simstadium.exports.sale_seats import seats_set_aside
from simstadium.exports.settings import SettingsLike, load_settings
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.files.documents import read_toml
from simstadium.files.text import PathLike
from simstadium.files.times import DAY
from simstadium.forecasting.moments import LONGEST_SALE, day_of, seconds_of
from simstadium.forecasting.moments import Moment as Moment
from simstadium.forecasting.prices_charged import calendar_history, price_history, prices_due
from simstadium.forecasting.selling import selling_pace
from simstadium.forecasting.timeline import Opening, date_of, days_of, find_opening, is_gap
from simstadium.scenario import Market
from simstadium.scenario.allotments import apportioned, withheld_seats
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.sale_state import Purchases, SaleSoFar

# With so many purchases expected, none at all is unlikely, or else out of the question.
_UNLIKELY, _MISSING = 7, 20
_NEIGHBOURS = 3
_MOST_EARLY = 0.1  # The share of the sales that may come before a stated opening.
_SEASON_SOLD = 0.9  # Of those expected. With fewer before the opening, more are taken to follow.
_LATE_PURCHASES, _LATE_DAYS = 5, 3  # Fewer after a game may be the window's, entered late.


class Reading(NamedTuple):
    market: Market  # Its games close on the days that count from `opens`.
    sale: SaleSoFar
    lines: pd.DataFrame  # All paid single-game lines, each with its `day` and `price_type`.
    season_seats: np.ndarray  # [game, category]
    opens: pd.Timestamp | None  # The time of day 0.
    notes: list[str]
    plan_sales: PlanSales
    plans_are_sold: bool  # False before single games open, while plans are still selling.
    delay: float = 0.0  # The days from the scenario's opening, which a calendar counts from.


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
    calendar: Calendar | None = None,
    in_hindsight: bool = False,
) -> Reading:
    """Read the sale as it stood at `as_of`, or else just after its last purchase.

    The prices charged are those of the `calendar`, if it has changes, or else as the sales show.
    A reading `in_hindsight` leaves their check to the caller. If it has comps or holds, it also
    takes those of a played game for all that there were.
    """
    planned = market.scenario.sale_opens
    exports = with_remembered(exports, market.scenario)
    audit, day = exports.audit, day_of(as_of)
    stated = None if opens is None else seconds_of(opens, "opens", exports)
    end = math.inf if as_of is None or day is not None else seconds_of(as_of, "as_of", exports)
    _check_opens(stated, market)
    sold = SaleInProgress(exports, replace(market, prices=opening))
    record = sold.before(end, audit if day is None else _without_notes(audit))
    opened = find_opening(record, market, stated, audit)
    if day is not None:
        end = math.inf if opened.start is None else opened.start + day * DAY
        record = sold.before(end, audit)
    _check_times(exports, record, opened, end, stated is not None)

    market, start, lines = opened.market, opened.start or 0.0, record.lines
    days, last = days_of(record, opened, end, audit) if len(lines) else (np.empty(0), 0.0)
    now = max(last, (end - start) / DAY) if len(lines) and end < math.inf else last
    _report_postponed(market, lines.assign(day=days), audit)
    # Lines after now are strays, which the pace curves count as today's.
    is_played = (days >= market.closes[lines["game"]]) | (days > now)
    is_early = days.clip(0) < opened.first_seen
    lines = lines.assign(
        day=days.clip(0, now), is_demand=lines["is_demand"] & ~is_played & ~is_early
    )
    if others := lines["tickets"][~lines["is_demand"]].sum():
        audit.assumptions.append(
            f"{counted(others, 'ticket')} of groups, part plans or games already played take "
            "their seats, but do not count as signs of demand."
        )
    season_seats = _season_seats(market, opening, record, audit)
    left = record.capacity - record.taken - (season_seats - record.season_seats)
    is_known = (market.closes[market.catalog.games] <= now + 1) & in_hindsight & record.others.any()
    if not is_known.all():
        kept = _kept_back(market, now, audit) * ~is_known[:, None]
        left = left - (kept - record.others).clip(0, left)

    seen = min(opened.first_seen, now), math.inf
    if len(lines) and not sold.last_sale >= end and is_gap(market, lines, left, last, now):
        seen = seen[0], last
        audit.warnings.append(
            f"The sales end on {date_of(start + days.max() * DAY)}, {now - last:,.1f} days before "
            "--as-of. That is taken for a gap in the data, and not for a lack of demand: what sold "
            "in it counts among the tickets to come, and among the seats left. Export the sales "
            "again."
        )
    elif lines.empty and opened.start is not None and end < math.inf:
        _report_no_singles(market, (end - start) / DAY, audit)
    delay = (start - pd.Timestamp(planned).timestamp()) / DAY if planned and start else 0.0
    calendar = None if calendar is None or calendar.is_fixed else calendar
    has_prices = len(lines) and {"price", "total"} & audit.tables[TRANSACTIONS].columns.keys()
    if calendar is not None and not has_prices:
        lines = lines.assign(price=prices_due(market, calendar, delay, lines))
    evidence = lines[lines["is_demand"]]
    unseen = _unseen(market, (seen[0], min(seen[1], now)), left, evidence, audit)
    told = _without_notes(audit) if in_hindsight else audit
    if calendar is None:
        price_days, lists = price_history(market, opening, evidence, -start % DAY / DAY, told)
    else:
        price_days, lists = calendar_history(market, calendar, delay, now, evidence, told)
    types, tickets = evidence["price_type"].to_numpy(int), evidence["tickets"].to_numpy(float)
    by_type = np.bincount(types, tickets, len(market.catalog.price_types))
    return Reading(
        market,
        SaleSoFar(now, left, _purchases(evidence), price_days, lists, unseen, seen, by_type),
        lines,
        season_seats,
        None if opened.start is None else pd.Timestamp(round(start), unit="s"),
        [*audit.warnings, *audit.assumptions],
        record.plan_sales,
        now > selling_pace(market).first_day,
        delay,
    )


def _without_notes(audit: Audit) -> Audit:
    """Return an audit of the same rows, whose notes nobody will see."""
    other = copy.copy(audit)
    other.warnings, other.assumptions = [], []
    return other


def _check_opens(stated: float | None, market: Market) -> None:
    if stated is None or (planned := market.scenario.sale_opens) is None:
        return
    if abs((date_of(stated) - planned).days) > 365:
        raise InputError(
            f"opens: {date_of(stated)} is over a year from the scenario's opening, on {planned}. "
            "Check its year, or give that season's scenario."
        )


def _check_times(
    exports: Exports, record: SalesRecord, opened: Opening, end: float, is_stated: bool
) -> None:
    """Refuse an opening and an end that the sales cannot lie between."""
    start, times = opened.start, record.lines["time"]
    if not record.has_times and (end == math.inf or start is None):
        raise InputError(
            f"{exports.path}: the sales have no times, so nothing tells how far the sale has gone. "
            "Export the time of each, or give --opens and --as-of."
        )
    if start is None:
        return
    if (last := end if end < math.inf else times.max()) > start + LONGEST_SALE * DAY:
        raise InputError(
            f"{exports.path}: {date_of(last)} is years after the opening, on {date_of(start)}. "
            "Correct --as-of or --opens."
        )
    first = times[record.lines["is_public"]].quantile(_MOST_EARLY) if record.has_times else end
    if is_stated and first < start - DAY * record.has_times:
        raise InputError(
            f"{exports.path}: many sales come before the opening, on {date_of(start)}. Correct "
            "--opens or --as-of."
        )
    if times.empty and start + opened.market.closes.min() * DAY <= end < math.inf:
        raise InputError(
            f"{exports.path}: no single game has sold, though by --as-of one has been played. "
            "Export the single games too, or give an earlier time."
        )


def _report_no_singles(market: Market, day: float, audit: Audit) -> None:
    if selling_pace(market).expected_purchases(max(day, 0.0)).sum() > _MISSING:
        audit.warnings.append(
            f"The sales hold no single game, though --as-of is {counted(day, 'day')} into the "
            "sale. That is taken for a gap in the data or a sale that has yet to open, and not for "
            "a lack of demand, so the forecast stands at day 0."
        )


def _report_postponed(market: Market, lines: pd.DataFrame, audit: Audit) -> None:
    late = lines[lines["day"] >= market.closes[lines["game"]]]
    by_game = late.assign(day=late["day"] // 1).groupby("game")[["order", "day"]].nunique()
    is_selling = (by_game["order"] >= _LATE_PURCHASES) & (by_game["day"] >= _LATE_DAYS)
    if games := [market.scenario.games[game] for game in by_game.index[is_selling]]:
        audit.warnings.append(
            f"{listing(f'{game.name} ({game.date})' for game in games)} kept selling after its "
            "date, so perhaps it was postponed. It counts as played, with nothing to come, until "
            "you correct its date in the scenario."
        )


def _unseen(
    market: Market, seen: tuple[float, float], left: np.ndarray, lines: pd.DataFrame, audit: Audit
) -> frozenset[int]:
    """Return the games that cannot have been on sale, or in the file, for most of the time."""
    pace, closes = selling_pace(market), market.closes[market.catalog.games].clip(max=LONGEST_SALE)
    before = pace.expected_purchases(seen[0])
    whole = pace.expected_purchases(seen[1]) - before
    expected = np.minimum(whole, left.sum(axis=1))
    orders = lines.drop_duplicates("order").groupby("game")["day"]
    counts = orders.size().reindex(range(len(closes)), fill_value=0).to_numpy()

    def pace_near(game: int) -> float:
        """Return how games of about its date sell, since the booking curve may be off."""
        others = np.flatnonzero((counts > 0) & (np.arange(len(counts)) != game))
        near = others[np.argsort(abs(closes[others] - closes[game]), kind="stable")[:_NEIGHBOURS]]
        return float(np.min(counts[near] / np.maximum(whole[near], 1e-9), initial=1.0))

    unsold = np.flatnonzero((counts == 0) & (expected > _UNLIKELY)).tolist()
    missing = [game for game in unsold if expected[game] * pace_near(game) > _MISSING]
    late = []
    for game, first in zip(np.flatnonzero(counts).tolist(), orders.first(), strict=True):
        missed = pace.expected_purchases(first)[game] - before[game]
        if missed > whole[game] / 2 and missed * pace_near(game) > _MISSING:
            late.append(game)
    if missing:
        audit.warnings.append(
            f"{listing(market.products[game] for game in missing)}: nothing has sold, where "
            "much was expected. That is taken for a game not yet on sale or missing from the "
            "export, and not for a lack of demand. Its forecast counts only those still to come."
        )
    if quiet := [market.products[game] for game in unsold if game not in missing]:
        audit.assumptions.append(
            f"{listing(quiet, 6)}: nothing has sold so far, but too little was due to judge by."
        )
    if late:
        audit.assumptions.append(
            f"{listing((market.products[game] for game in late), 6)}: the first sale came long "
            "after other games'. It is taken to have gone on sale late, so its pace is no evidence."
        )
    return frozenset([*unsold, *late])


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


def _kept_back(market: Market, now: float, audit: Audit) -> np.ndarray:
    """Return the seats that the scenario keeps for groups, comps and allotments."""
    kept, sale = seats_set_aside(market.scenario), market.scenario.sale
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
