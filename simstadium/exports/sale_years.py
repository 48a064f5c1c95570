"""Finding the season of each sale, and refusing times that cannot be of it."""

from copy import copy

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.calendar_years import (
    YEAR,
    calendar_years,
    seasons_by_sales,
    seasons_of_rows,
)
from simstadium.exports.game_dates import GAMES, dating_rows, day_of
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.exports.years import UNKNOWN, year_of_source
from simstadium.files.labels import match
from simstadium.files.times import DAY
from simstadium.scenario.schema import SEASON

_LONGEST_SALE, _EARLIEST_SALE = 500 * DAY, 300 * DAY
_LATEST_ENTRY, _LATEST_SALE = 21 * DAY, 120 * DAY  # After a game.
_RENEWALS_OPEN = 0.75  # Once this share of the games is played, plans sell for the next season.
_LEAST_SEASON, _MOST_STRAYS = 0.02, 0.2  # Shares of the lines.
_LONGEST_GAP = 3 * YEAR


def years_of_lines(
    lines: pd.DataFrame, dating: pd.Series, games: pd.DataFrame, audit: Audit
) -> pd.Series:
    """Date each line by the year column, games table, file name, season ticket's name, or time.

    `dating` is the game by which to look each line up in the games table.
    """
    _refuse_distant_times(lines, audit)
    is_season = lines["game"] == SEASON
    by_name, by_date = _by_schedule(lines, dating, dating_rows(games))
    if games["year"].isna().all():  # Its year is only a guess, which one season does not need.
        by_name[:] = np.nan
        if by_date[~is_season].nunique() < 2:
            by_date[:] = np.nan
    of_file = lines["part"].map(
        dict(enumerate(year_of_source(p.source) for p in audit.parts[TRANSACTIONS]))
    )
    year = _as_seasons(lines, lines["year"], by_date, games, audit, "year column").fillna(by_name)
    named = lines["named_year"].where(is_season)
    is_labelled = named.notna()
    if of_file.nunique() > 1 and year.isna().any():
        of_file = _as_seasons(lines, of_file, by_date, games, audit, "file names")
        is_labelled |= of_file.notna()
    is_dated = year.isna() & by_date.notna() & ~is_labelled
    if by_date[is_dated].nunique() > 1:
        audit.assumptions.append(
            f"{counted(is_dated.sum(), 'line')} named no year, and went to a season by the time "
            "of sale and the games' dates."
        )
    year = year.mask(is_dated, by_date)
    by_part = year.groupby(lines["part"])
    year = year.fillna(by_part.transform("min").where(by_part.transform("nunique") == 1))
    if year.notna().any():
        for guess in (named, of_file):
            year = year.fillna(
                guess.where(guess.isin([*year.dropna().unique(), *games["year"].dropna()]))
            )
        year = year.fillna(of_file)
    elif of_file.nunique() > 1:
        year = of_file.fillna(named)
    elif named.nunique() > 1:
        year = lines["named_year"].where(lines["named_year"].isin(named.dropna()))
    if year.nunique() > 1:
        return _by_time(lines, year, audit).astype(int)
    if lines["time"].max() - lines["time"].min() > _LONGEST_SALE:
        audit.warnings.append(
            "The sales span well over a year, and were taken for one season. If they are of "
            "several, add a year column."
        )
    usual = lines["time"][~is_season].dropna()
    of_time = pd.to_datetime(usual, unit="s").dt.year.sort_values().iloc[len(usual) // 20 :][:1]
    first = pd.concat([year, named, of_file, of_time.astype(float)]).dropna()
    return pd.Series(int(first.iloc[0]) if len(first) else UNKNOWN, lines.index)


def with_seasons_of_sales(audit: Audit, games: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
    """Correct calendar years in a games table without dates, by the seasons that sold each game."""
    if games["year"].nunique() < 2 or games["date"].notna().any():
        return games
    trial = copy(audit)
    trial.assumptions, trial.warnings = [], []
    try:
        years = years_of_lines(lines, lines["game"], games[:0], trial)
    except InputError:  # The sales need the table to tell their years.
        return games
    if years.nunique() < 2:
        return games
    sold = pd.DataFrame({"game": lines["game"], "year": years, "date": np.nan}).drop_duplicates()
    return games.assign(year=seasons_of_rows(games["game"], games["year"], sold))


def _by_schedule(
    lines: pd.DataFrame, dating: pd.Series, games: pd.DataFrame
) -> tuple[pd.Series, pd.Series]:
    """Return the seasons that the games' names tell, and those that the dates tell, or NaN."""
    once = games.drop_duplicates("game", keep=False)
    listed = once[["year", "date"]].reset_index(drop=True).reindex(match(dating, once["game"]))
    listed, time = listed.set_index(lines.index), lines["time"]
    if games["date"].isna().all() or time.isna().all():
        return listed["year"], pd.Series(np.nan, lines.index)
    by_year, names = games.groupby("year")["date"], games["game"].unique()
    running = _season_at(time, by_year.max() + _LATEST_ENTRY)
    game = pd.Series(match(lines["game"], names), lines.index)
    own, ahead = _next_game(game, time, games.assign(game=match(games["game"], names)))

    # Sales far from the games of their names are of a season that the table lacks.
    is_outside = (game >= 0) & ~running.isin(games["year"]) & time.notna()
    outside = ahead[is_outside].groupby(running)
    is_other = ~outside.median().between(-_LATEST_SALE, _EARLIEST_SALE)
    others = is_other.index[is_other & (outside.size() > max(_LEAST_SEASON * len(lines), 1))]
    is_far = (listed["date"] - time > _EARLIEST_SALE).groupby(dating).transform("all")
    is_far |= running.isin(others) & (game >= 0)
    by_date = own.mask(is_far | (game < 0), running)

    is_plan = lines["game"] == SEASON
    if is_plan.all() or by_date[game >= 0].nunique() > 1:
        by_date = by_date.mask(is_plan, _season_at(time, by_year.quantile(_RENEWALS_OPEN)))
    else:
        by_date = by_date.mask(is_plan)
    if (game < 0)[~is_plan].all() and not is_plan.all():  # The table is of other games.
        by_date[:] = np.nan
    # A plan's games sell together, and a return is of the purchase before it.
    purchase = [lines["customer"], lines["plan"], time]
    by_date = by_date.mask(lines["plan"] != "", by_date.groupby(purchase).transform("max"))
    is_return = lines["quantity"] < 0
    bought = by_date.mask(is_return)[time.sort_values(kind="stable").index]
    bought = bought.groupby([lines["customer"], lines["game"]]).ffill()
    return listed["year"].mask(is_far), by_date.mask(is_return & bought.notna(), bought)


def _season_at(times: pd.Series, ends: pd.Series) -> pd.Series:
    """Return the first season that `ends` after each time, taking those not given to be alike."""
    ends = ends.dropna()
    years = np.arange(ends.index.min() - 100, ends.index.max() + 100)
    places = np.interp(years, ends.index, ends - ends.index.to_numpy() * YEAR) + years * YEAR
    found = years[np.searchsorted(np.maximum.accumulate(places), times).clip(max=len(years) - 1)]
    return pd.Series(found, times.index, float).where(times.notna())


def _next_game(
    game: pd.Series, time: pd.Series, games: pd.DataFrame
) -> tuple[pd.Series, pd.Series]:
    """Return the season of the next game of each line's name, or else of the last, and the time
    until it is played.
    """
    ends = games.groupby("year")["date"].max()
    usual = (ends - ends.index.to_numpy() * YEAR).median() + games["year"] * YEAR
    games = games.assign(date=games["date"].fillna(games["year"].map(ends)).fillna(usual))
    numbers, years, dates = games.sort_values("date")[["game", "year", "date"]].to_numpy(float).T
    times, place = time.to_numpy(float), np.full(len(time), -1)
    for number, rows in game.groupby(game.where((game >= 0) & time.notna())).indices.items():
        own, sold = np.flatnonzero(numbers == number), times[rows]
        found = np.searchsorted(dates[own] + _LATEST_ENTRY, sold).clip(max=len(own) - 1)
        # A rare line long before the next game is a late entry for the last.
        since, until = sold - dates[own[found - 1]], dates[own[found]] - sold
        is_late = (found > 0) & (since < _LATEST_SALE) & (until > _EARLIEST_SALE)
        place[rows] = own[found - (is_late & (is_late.mean() <= _MOST_STRAYS / len(own)))]
    year, date = (np.append(each, np.nan)[place] for each in (years, dates))
    return pd.Series(year, time.index), date - time


def _as_seasons(
    lines: pd.DataFrame,
    years: pd.Series,
    by_date: pd.Series,
    games: pd.DataFrame,
    audit: Audit,
    source: str,
) -> pd.Series:
    """Correct `years` that are the calendar's, whether of the game or of the sale.

    Those that cannot be corrected by themselves become NaN.
    """
    if years.nunique() < 2:
        return years
    time, is_game = lines["time"], lines["game"] != SEASON
    is_of_sale = bool((years == calendar_years(time))[years.notna() & time.notna()].all())
    if by_date[is_game].notna().any() and is_of_sale:
        is_wrong = (years != by_date) & by_date.notna() & years.notna() & is_game
        seasons = years.mask(by_date.notna()) if is_wrong.any() else years
    elif games["date"].notna().any() and games["year"].isin([*years.unique()]).any():
        seasons = seasons_of_rows(lines["game"], years, games)
    else:
        is_single = is_game & (lines["plan"] == "") & years.notna() & time.notna()
        found = seasons_by_sales(lines.assign(year=years)[is_single])
        seasons = years if found is None else found.reindex(lines.index)
        if found is not None:
            # A game's other lines go with its single tickets, and a plan's year may be right.
            alike = found.groupby([years, lines["game"]]).agg(["min", "max"]).query("min == max")
            keys = pd.MultiIndex.from_arrays([years, lines["game"]])
            seasons = seasons.fillna(pd.Series(alike["min"].reindex(keys).to_numpy(), lines.index))
            seasons = seasons.fillna(years.mask(is_game | is_of_sale))
    if not seasons.equals(years):
        audit.assumptions.append(
            f"The sales have calendar years in their {source}, so the lines of a season that "
            "crosses New Year were put together."
        )
    return seasons


def _by_time(lines: pd.DataFrame, year: pd.Series, audit: Audit) -> pd.Series:
    """Infer missing years from the times of sale.

    A season ticket is for the next games to sell, and a game is in the year whose sales are
    nearest.
    """
    if not (unknown := year.isna()).any():
        return year
    is_season, time = lines["game"] == SEASON, lines["time"]
    games, seasons = (
        time[own].groupby(year).quantile(0.9 if last else 0.5).dropna()
        for own, last in ((~is_season, True), (is_season, False))
    )
    guess = pd.Series(np.nan, lines.index)
    if len(games):
        starts = time[~is_season].groupby(year).median().dropna()
        following = np.searchsorted(games.to_numpy(), time).clip(max=len(games) - 1)
        nearest = np.abs(np.subtract.outer(time.to_numpy(), starts.to_numpy())).argmin(axis=1)
        guess[:] = games.index.to_numpy()[np.where(is_season, following, nearest)]
    elif len(seasons):
        guess[:] = seasons.index[(np.searchsorted(seasons.to_numpy(), time) - 1).clip(0)]
    if (lost := unknown & (guess.isna() | time.isna())).any():
        raise audit.error(
            TRANSACTIONS,
            lines["origin"][lost],
            f"nothing tells which of {listing(sorted(year.dropna().astype(int).unique()))} this "
            "sale is for. Add a year column.",
        )
    audit.assumptions.append(
        f"{counted(unknown.sum(), 'line')} named no year, and went to one by the time of sale. To "
        "be sure, add a year column."
    )
    return year.fillna(guess)


def _refuse_distant_times(lines: pd.DataFrame, audit: Audit) -> None:
    """Refuse the few times that lie years from all others, unless a year column bears them out."""
    is_stated = (
        np.abs(calendar_years(lines["time"]) - lines["year"].fillna(lines["named_year"])) <= 1
    )
    of_file = [year_of_source(part.source) for part in audit.parts[TRANSACTIONS]]
    is_stated |= np.abs(calendar_years(lines["time"]) - np.array(of_file)[lines["part"]]) <= 1
    _refuse_strays(lines, ~is_stated, _LONGEST_GAP, "all the other sales", audit)


def check_times(lines: pd.DataFrame, games: pd.DataFrame, audit: Audit) -> None:
    """Refuse a sale long before or after the rest of its season, and a game dated before its sales.

    Deposits on plans may well come long before a season, and returns long after.
    """
    is_single = lines["took_seats"] & (lines["game"] != SEASON) & (lines["plan"] == "")
    is_single &= lines["quantity"] > 0
    for year, own in lines.groupby("year"):
        others = "the season's other sales" if year == UNKNOWN else f"the other sales for {year}"
        listed, singles = games[games["year"] == year], own[is_single[own.index]]
        is_later = own["time"] > singles["time"].dropna().median()
        sales = own[is_single[own.index] | (own["took_seats"] & (own["quantity"] > 0) & is_later)]
        _refuse_strays(sales, sales["took_seats"], _EARLIEST_SALE, others, audit)
        usual = singles["time"].groupby(match(singles["game"], listed["game"])).median()
        usual = usual.reindex(range(len(listed))).set_axis(listed.index)
        for row in listed.index[usual - listed["date"] > _LATEST_SALE]:
            raise audit.tables[GAMES].error(
                row,
                f'"{listed["game"][row]}" is dated {day_of(listed["date"][row])}, but half of its '
                f"tickets sold on {day_of(usual[row])} or later. Correct the date, or the sales' "
                "year or times.",
            )


def _refuse_strays(
    lines: pd.DataFrame, may_stray: pd.Series, gap: float, others: str, audit: Audit
) -> None:
    """Refuse the few lines that a `gap` in time parts from the rest."""
    times = lines["time"].dropna().sort_values()
    run = (times.diff() > gap).cumsum()
    sizes = run.map(run.value_counts())
    is_stray = (sizes <= _MOST_STRAYS * sizes.max()) & may_stray[times.index]
    if is_stray.any():
        strays, rest = lines.loc[times.index[is_stray]].sort_values("origin"), times[~is_stray]
        raise audit.error(
            TRANSACTIONS,
            strays["origin"],
            f"the time of sale, {day_of(strays['time'].iloc[0])}, is far from {others}, which run "
            f"from {day_of(rest.min())} to {day_of(rest.max())}. Correct it or leave it blank. If "
            "it is of another season, give the sales a year column.",
        )
