"""Telling a sale that was still running when the exports were made from one that had closed.

Games after the last sale prove nothing by themselves, since a pre-sale may close months before.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import counted
from simstadium.exports.folder import Exports
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.files.labels import match
from simstadium.files.times import DAY

_YEAR, _LAST_DAYS = 365.25 * DAY, 14 * DAY
_LEAST_LINES = 20
_LEAST_LATE = 0.1  # The share that sells in a game's last days, where its sale runs up to it.
_LEAST_TO_COME = 0.15  # The share that earlier years still had to sell at the same point.


class Unfinished(NamedTuple):
    ends: float
    year: int | None = None
    games: list[str] = []  # noqa: RUF012
    is_coming: bool = False  # Whether that year is the coming season, and has no record.


def game_dates(lines: pd.DataFrame, games: pd.DataFrame) -> np.ndarray:
    """Return the date of each line's game, or NaN."""
    dates = np.full(len(lines), np.nan)
    for year, rows in lines.groupby("year").indices.items():
        own = games[
            (games["year"] == year) | (games["year"].isna() & (year == lines["year"].max()))
        ]
        dates[rows] = np.append(own["date"], np.nan)[match(lines["game"].iloc[rows], own["game"])]
    return dates


def find_unfinished(
    exports: Exports,
    lines: pd.DataFrame,
    singles: pd.DataFrame,
    games: pd.DataFrame,
    has_later_year: bool,
    may_leave_out: bool,
) -> Unfinished:
    """Find the last year's games that were still on sale, and warn of them.

    `singles` are the paid single-game lines, with their `game_date`.
    """
    audit, ends = exports.audit, float(lines["time"].max())
    singles = singles.dropna(subset="time")
    if singles.empty:
        return Unfinished(np.inf if np.isnan(ends) else ends)
    year = int(singles["year"].max())
    last, earlier = singles[singles["year"] == year], singles[singles["year"] < year]
    listed = games[games["year"] == year]
    dates = last.groupby("game", sort=False)["game_date"].first()
    unsold = listed[match(listed["game"], dates.index) < 0].dropna(subset="date")
    dates = pd.Series(
        {**dates, **dict(zip(unsold["game"], unsold["date"], strict=True))}, dtype=float
    )
    # Sales may close the day before a game.
    is_ahead = dates > ends + DAY if dates.notna().any() else dates.isna()
    if not is_ahead[last["game"].unique()].any():
        return Unfinished(ends)
    is_comparable = len(unsold) <= len(dates) / 2  # Otherwise its games are not a whole season's.
    stops_early = is_comparable and _stops_early(last, earlier, ends)
    if not (stops_early or _sells_up_to_games(singles, ends)):
        if earlier.empty and dates.min() > ends:
            audit.assumptions.append(
                f"The sales end {counted((dates.min() - ends) // DAY, 'day')} before the first "
                "game, and were taken for a sale that had closed. If it is still running, fit an "
                "earlier season and use forecast."
            )
        return Unfinished(ends)
    ahead = dates[is_ahead | (dates > ends)].sort_values(kind="stable").index.tolist()
    # A season that is nearly over, or is not the one to be priced, is worth more as a record.
    is_nearly_over = len(ahead) <= (len(dates) / 2 if has_later_year else len(dates) > 3)
    is_coming = may_leave_out and len(earlier) > 0 and not is_nearly_over
    problem = (
        f"The sales end on {pd.Timestamp(ends, unit='s'):%Y-%m-%d}, when {listing(ahead, 6)} had "
        "not been played and could still sell."
    )
    if is_coming:
        rows = lines["origin"][lines["year"] == year]
        audit.set_aside(TRANSACTIONS, rows, "for the coming season")
        fate = (
            f"So {year} is the coming season, and its {counted(len(rows), 'line')} were left out."
        )
    elif may_leave_out:
        fate = "Their sales count as unfinished, and say less than a whole sale would."
    else:
        fate = "This model takes their sales for complete, so it understates their demand."
    audit.warnings.append(f"{problem} {fate} To follow or reprice that sale, use forecast.")
    return Unfinished(ends, year, ahead, is_coming)


def _sells_up_to_games(singles: pd.DataFrame, ends: float) -> bool:
    """Tell whether the games that have been played sold much in their last days."""
    played = singles[singles["game_date"] <= ends]
    ahead = played["game_date"] + DAY - played["time"]
    is_late = ahead.between(0, _LAST_DAYS)
    # A pre-sale that happens to close just after the first game has one such game at most.
    shares = is_late.groupby([played["year"], played["game"]]).mean()
    is_usual = (shares >= _LEAST_LATE).mean() > 0.5
    if len(played) < _LEAST_LINES or not is_usual:
        return False
    return len(shares) > 1 or _is_lively(singles["time"], ends)


def _is_lively(times: pd.Series, ends: float) -> bool:
    """Tell whether the last days sold at no less than half the mean pace."""
    return bool(
        (times > ends - _LAST_DAYS).mean() >= 0.5 * _LAST_DAYS / max(ends - times.min(), _LAST_DAYS)
    )


def _stops_early(last: pd.DataFrame, earlier: pd.DataFrame, ends: float) -> bool:
    """Tell whether the year before still had much to sell at the point where the `last` stops.

    That point may be set by the calendar, the sale's opening or the first game, and all must agree.
    """
    if len(before := earlier[earlier["year"] == earlier["year"].max()]) < _LEAST_LINES:
        return False
    shifts = [
        (last["year"].iloc[0] - before["year"].iloc[0]) * _YEAR,
        last["time"].quantile(0.02) - before["time"].quantile(0.02),
        last["game_date"].min() - before["game_date"].min(),
    ]
    to_come = (before["time"] > ends - np.nanmin(shifts) + DAY).mean()
    if np.isnan(shifts[-1]):  # Without dates, a shorter sale must also have sold less.
        return bool(to_come >= _LEAST_TO_COME and len(last) < (1 - to_come / 2) * len(before))
    return bool(to_come >= _LEAST_TO_COME)
