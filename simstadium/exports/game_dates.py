"""The dates of the games table, and the season of each of its rows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.calendar_years import YEAR, OffSeason, calendar_years
from simstadium.exports.folder import Exports
from simstadium.exports.years import UNKNOWN, years_in
from simstadium.files.labels import match
from simstadium.files.tables import Table
from simstadium.files.times import DAY, names_a_month
from simstadium.files.words import is_to_come
from simstadium.scenario.schema import SEASON

GAMES = "games"

_NO_YEAR = 1972  # A date without a year is kept in this leap year until its season is known.
_HOUR = re.compile(
    r"(?i)(?<![\d./-])\d\d?(?:(?:[:h]\d\d)+ ?(?:[ap]\.?m?\b\.?)?"
    r"|(?:\.\d\d)? ?(?:[ap]\.?m\b\.?|uhr))"
)
_EITHER_DAY = re.compile(r"(?<![\d:/-])\d\d?(?:[/\u2013-]| or )(?=\d\d?(?![\d:/-]))")  # 7/8 Nov
_SHORTEST_OFF_SEASON, _LONGEST_WINTER, _SUMMER = 45 * DAY, 100 * DAY, 90 * DAY
_LONGEST_BREAK = 240 * DAY
LONGEST_LEAD = 300 * DAY  # From a season's middle sale to its middle game.


def read_dates(exports: Exports, table: Table) -> np.ndarray:
    """Read the start of each game's day, or NaN where that is still to be fixed."""
    if "date" in table.columns:
        table = replace(table, columns={"date": list(map(_completed, table.columns["date"]))})
    try:
        dates = exports.times(table, "", "date").seconds
    except InputError as error:
        raise InputError(str(error).replace(f' {_NO_YEAR}"', '"')) from None
    return dates // DAY * DAY


def _completed(cell: object) -> object:
    """Blank a date that names no day, and give a year to one that lacks it."""
    if not isinstance(cell, str):
        return cell
    day, has_month = _HOUR.sub(" ", cell).strip(" ,@"), names_a_month(cell)
    if has_month and len(re.findall(r"(?<!\d)\d\d?(?!\d)", day)) == 2:
        day = _EITHER_DAY.sub("", day)  # Of two possible days, sales run to the later.
    numbers = re.findall(r"\d+", day)
    short = [number for number in numbers if len(number) <= 2]
    if not short and all(len(number) == 4 for number in numbers):
        return "" if has_month or is_to_come(cell) else cell
    if numbers == short and len(short) == 2 - has_month:
        return f"{day} {_NO_YEAR}"
    return cell if len(numbers) == len(re.findall(r"\d+", _HOUR.sub(" ", cell))) else day


def with_seasons(audit: Audit, games: pd.DataFrame) -> pd.DataFrame:
    """Make each `year` that of the game's season, and refuse a date whose year is mistyped.

    The years stay NaN in a table of one season that does not say which.
    """
    if games["year"].isna().all():
        games = games.assign(year=_unstated_years(audit, games))
    if games["year"].isna().all():
        return games
    if (blank := games["year"].isna()).any():
        raise audit.tables[GAMES].error(games.index[blank][0], "year is blank. Fill it in.")
    games = _with_whole_dates(audit, games)
    games = games.assign(year=_from_calendar_years(audit, games))
    _refuse_mistyped_years(audit, games.dropna(subset="date"))
    return games


def _lacks_year(games: pd.DataFrame) -> np.ndarray:
    return calendar_years(games["date"]) == _NO_YEAR


def whole_dates(games: pd.DataFrame) -> pd.Series:
    """Return the dates, with NaN for those that still lack their year."""
    return games["date"].mask(_lacks_year(games))


def _unstated_years(audit: Audit, games: pd.DataFrame) -> pd.Series:
    dates = whole_dates(games).dropna()
    named = pd.Series(years_in(games["game"].to_numpy(object)), games.index)
    if dates.empty and named.notna().all() and named.nunique() > 1:
        return named
    gaps = dates.sort_values().diff()
    if not (gaps.sum() > 365 * DAY or (len(dates) > 3 and gaps.max() > _LONGEST_BREAK)):
        return games["year"]
    if (off := OffSeason.of(dates)).length >= _SHORTEST_OFF_SEASON:
        years = off.seasons(dates)
    else:
        opening = dates.groupby((gaps > _SUMMER).cumsum()).transform("min")
        years = pd.Series(calendar_years(opening), dates.index)
    sizes = years.map(years.value_counts())
    is_stray = (sizes == 1) & (sizes.median() > 2)
    if (years.shift() == years.shift(-1)).mean() > 0.5 and not dates.is_monotonic_increasing:
        is_between = (years.shift() == years.shift(-1)) & (years != years.shift())
        is_stray |= is_between & dates[~is_between].is_monotonic_increasing
    if is_stray.any():
        raise _mistyped(
            audit, games, dates.index[is_stray][0], " If it is right, add a year column."
        )
    audit.assumptions.append(
        "The games table has no year column, so its dates tell the seasons: "
        f"{listing(np.unique(years).astype(int))}."
    )
    return _with_undated(audit, games, years)


def _with_undated(audit: Audit, games: pd.DataFrame, years: pd.Series) -> pd.Series:
    """Put each game that `years` lacks in the season of the rows around it."""
    seasons = years.reindex(games.index)
    before, after = seasons.ffill().bfill(), seasons.bfill().ffill()
    taken = set(zip(games["game"], seasons, strict=True))
    for row in games.index[seasons.isna()]:
        name, stated = games["game"][row], games["year"][row]
        around = {before[row], after[row]}
        if not np.isnan(stated):
            around = (around & {stated - 1, stated}) or {stated}
        named = around & set(years_in(np.array([name], object)))
        free = named or {year for year in around if (name, year) not in taken} or {max(around)}
        if len(free) > 1:
            raise audit.tables[GAMES].error(
                row,
                f'"{name}" has no whole date, and could be of {min(free):.0f} or {max(free):.0f}. '
                "Give each game a year column with the year in which its season starts.",
            )
        seasons[row] = free.pop()
    return seasons


def _with_whole_dates(audit: Audit, games: pd.DataFrame) -> pd.DataFrame:
    """Put the dates that lack a year in their season."""
    if not (lacks := _lacks_year(games)).any():
        return games
    dated = games.dropna(subset="date")
    days = pd.to_datetime(dated["date"], unit="s")
    in_order = (days.dt.month * 100 + days.dt.day).groupby(dated["year"]).is_monotonic_increasing
    years = dated["year"]
    if not in_order.all():  # Then those early in the calendar come after New Year.
        years = years + days.dt.year - OffSeason.of(dated["date"]).seasons(dated["date"])
    parts = pd.DataFrame({"year": years, "month": days.dt.month, "day": days.dt.day})
    whole = pd.to_datetime(parts, errors="coerce").reindex(games.index)[lacks]
    if whole.isna().any():
        row = whole.index[whole.isna()][0]
        raise audit.tables[GAMES].error(row, f"{years[row]:.0f} has no 29 February. Fix the date.")
    audit.assumptions.append(
        f"The games table has {counted(len(whole), 'date')} without a year, taken to lie from "
        f"{whole.min():%Y-%m-%d} to {whole.max():%Y-%m-%d}."
    )
    return games.assign(
        date=games["date"].mask(lacks, (whole - pd.Timestamp(0)).dt.total_seconds())
    )


def _from_calendar_years(audit: Audit, games: pd.DataFrame) -> pd.Series:
    """Join the halves of each season, if the years are the dates' own and games span New Year."""
    dated = games.dropna(subset="date")
    dates, years = dated["date"], dated["year"]
    if years.nunique() < 2:
        return games["year"]
    off, ordered = OffSeason.of(dates), dated.sort_values("date")
    seasons, winter = off.seasons(dates), ordered["date"].diff()[ordered["year"].diff() > 0].min()
    is_late, is_other = seasons < calendar_years(dates), years != calendar_years(dates)
    if is_other.sum() >= min(is_late.sum(), (~is_late).sum()) / 2:
        return games["year"]
    # One January game under the autumn's year is a slip, which shows in the order of the rows.
    is_slip = dates[~is_late].is_monotonic_increasing and not dates.is_monotonic_increasing
    is_slip &= is_late.sum() == 1 and years[is_late].iloc[0] in years[~is_late].tolist()
    if is_slip or winter > min(_LONGEST_WINTER, off.length / 1.25):
        return games["year"]
    if is_other.any():
        raise _mistyped(audit, games, dated.index[is_other][0])
    audit.assumptions.append(
        "The games table has calendar years, and its seasons cross New Year. Each is known by the "
        "year in which it starts."
    )
    return _with_undated(audit, games, seasons)


def _refuse_mistyped_years(audit: Audit, dated: pd.DataFrame) -> None:
    """Refuse a date that is far from its season, and would lie in it in another year."""
    for row in dated.index[np.abs(calendar_years(dated["date"]) - dated["year"]) > 1]:
        raise _mistyped(audit, dated, row)
    last = -np.inf
    for year, dates in dated.groupby("year")["date"]:
        middles = dates.quantile([0.5], "lower").tolist() + dates.quantile([0.5], "higher").tolist()
        middle = middles[int(calendar_years(middles)[1] == year)]
        shifts = ((dates - middle) / YEAR).round()
        core = dates[shifts == 0]
        for row in dates.index[shifts != 0]:
            moved = dates[row] - shifts[row] * YEAR
            gap, near = ((core - each).abs().min() for each in (dates[row], moved))
            if gap > max(60 * DAY, 2.5 * near):
                fix = " The year column should have the year in which each season starts."
                raise _mistyped(audit, dated, row, fix * (len(dates) - len(core) > 1))
        if middle < last + _SUMMER:  # As when last year's rows were copied, dates and all.
            raise audit.error(
                GAMES,
                dates.index,
                f"the games of {year:.0f} are dated no later than the season before. Correct their "
                "dates or their year.",
            )
        last = middle


def _mistyped(audit: Audit, games: pd.DataFrame, row: int, fix: str = "") -> InputError:
    name, year, date = (games[key][row] for key in ("game", "year", "date"))
    others = "the other games" + ("" if np.isnan(year) else f" of {year:.0f}")
    return audit.tables[GAMES].error(
        row, f'"{name}" is dated {day_of(date)}, far from {others}. Correct its year.{fix}'
    )


def day_of(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s").astype("datetime64[D]"))


def dating_rows(games: pd.DataFrame) -> pd.DataFrame:
    """Return the games by which sales can be dated. A lone season takes its first date's year."""
    dates = whole_dates(games)
    years = games["year"].fillna(float(calendar_years(dates.min())))
    return games.assign(year=years, date=dates).dropna(subset="year")


def with_lone_season(audit: Audit, games: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
    """Settle whether a table without years is of the last season that sold, or of the next."""
    if games.empty or games["year"].notna().any():
        return games
    sold = lines[lines["took_seats"]]
    singles = sold[sold["game"] != SEASON]
    sold = singles if len(singles) else sold
    sold = sold[sold["year"] == (last := sold["year"].max())]
    dates = whole_dates(games)
    lead = dates.dropna().median() - sold["time"].dropna().median()
    first = float(calendar_years(dates.min()))
    is_guess = False
    if len(singles) and not np.isnan(lead):
        is_coming = lead > LONGEST_LEAD
    elif last != UNKNOWN and not np.isnan(first):
        is_coming = first > last
    else:
        is_listed = match(sold["game"].unique(), games["game"].unique()) >= 0
        is_sold = match(games["game"], sold["game"].unique()) >= 0
        is_coming = is_guess = len(singles) > 0 and max(is_listed.mean(), is_sold.mean()) <= 0.5
    if is_coming:
        why = "most of its games did not sell" if is_guess else "its dates lie after the sales"
        (audit.warnings if is_guess else audit.assumptions).append(
            f"The games table has no year column, and was taken for the coming season, since {why}."
        )
    year = np.fmax(last + 1, first) if is_coming else last
    if (lacks := _lacks_year(games)).any() and not year > UNKNOWN + 1:
        audit.warnings.append("The games' dates were not used, since nothing tells their year.")
        games = games.assign(date=games["date"].mask(lacks))
    games = _with_whole_dates(audit, games.assign(year=float(year)))
    return games if is_coming else games.assign(year=np.nan)
