"""Seasons that cross New Year, in tables that give the calendar year in place of the season."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstadium.files.labels import match
from simstadium.files.times import DAY

YEAR = 365.25 * DAY

_SHORTEST_OFF_SEASON, _LONGEST_LULL = 30 * DAY, 21 * DAY  # Between sales.
_STRAGGLERS = 0.005  # The share of sales that may come at any time.


def calendar_years(times: ArrayLike) -> np.ndarray:
    """Return the year of each time in seconds, or NaN."""
    seconds = np.asarray(times, float)
    years = np.nan_to_num(seconds).astype("datetime64[s]").astype("datetime64[Y]").astype(float)
    return np.where(np.isnan(seconds), np.nan, 1970 + years)


class OffSeason(NamedTuple):
    """This is the longest stretch of the year with nothing in it, in seconds from New Year."""

    start: float
    length: float

    @classmethod
    def of(cls, times: pd.Series, stragglers: float = 0.0) -> "OffSeason":
        places = np.sort(times.dropna().to_numpy(float) % YEAR)
        step = 1 + int(stragglers * len(places))
        gaps = np.append(places[step:], places[:step] + YEAR) - places
        return cls(places[gaps.argmax()], gaps.max())

    def seasons(self, times: pd.Series) -> pd.Series:
        """Return the year in which each time's season opened."""
        opens = (self.start + self.length + 2 * DAY) % YEAR  # Leap years move a date a little.
        return 1970 + (times - opens + self.length / 2) // YEAR


def seasons_of_rows(names: ArrayLike, years: pd.Series, games: pd.DataFrame) -> pd.Series:
    """Return the seasons of rows that each name a game and a year.

    If those are calendar years, a row has NaN where its game was played twice in its year.
    `games` has the `game`, `year` and `date` that are known.
    """
    known = games.dropna(subset="year")
    distinct = known["game"].unique()
    known = known.assign(game=match(known["game"], distinct), played=calendar_years(known["date"]))
    rows = pd.DataFrame({"game": match(np.asarray(names), distinct), "stated": years.to_numpy()})
    pairs = rows[rows["game"] >= 0].dropna().drop_duplicates(ignore_index=True)
    if pairs.empty:
        return years
    has_dates = (known["played"] > known["year"]).any()
    pairs["season"] = _by_dates(pairs, known) if has_dates else _by_names(pairs, known)
    found = rows.merge(pairs, "left", ["game", "stated"], indicator=True).set_index(years.index)
    seasons = years.mask(found["_merge"] == "both", found["season"])
    if not has_dates and (seasons < years).any():
        # A later year than the coming season's then holds the rest of that season.
        coming = seasons[seasons < years].max() + 1
        seasons = seasons.mask((seasons == coming + 1) & (seasons == coming).any(), coming)
    return seasons


def _by_dates(pairs: pd.DataFrame, known: pd.DataFrame) -> pd.Series:
    """Take the years for those of the games' dates, if the seasons are then more complete."""
    listed, played_in = set(), defaultdict(set)
    for game, season, played in known[["game", "year", "played"]].to_numpy():
        listed.add((game, season))
        for year in (season, season + 1) if np.isnan(played) else (played,):
            played_in[game, year].add(season)
    as_stated = list(zip(pairs["game"], pairs["stated"], strict=True))
    as_dated = {(game, season) for game, year in as_stated for season in played_in[game, year]}

    def misfits(found: set[tuple[float, float]]) -> int:
        seasons = {season for _, season in found}
        return len(found ^ {pair for pair in listed if pair[1] in seasons})

    strays = {pair for pair in as_stated if not played_in[pair]}
    if strays & listed or misfits(as_dated) + len(strays) >= misfits(set(as_stated)):
        return pairs["stated"]
    options = (played_in[game, year] or {year} for game, year in as_stated)
    return pd.Series([min(own) if len(own) == 1 else np.nan for own in options])


def _by_names(pairs: pd.DataFrame, known: pd.DataFrame) -> pd.Series:
    """Move a game's rows back a year, if that completes seasons that have other games' rows."""
    seasons = pairs["stated"].copy()
    undated = known[known["played"].isna() & known["year"].isin(pairs["stated"])]
    for game, own in undated.groupby("game")["year"]:
        stated = pairs["stated"][pairs["game"] == game]
        if own.isin(stated - 1).all() and not own.isin(stated).all():
            seasons[stated.index] -= 1
    return seasons


def seasons_by_sales(singles: pd.DataFrame) -> pd.Series | None:
    """Return the seasons of single-game lines, if their times show that `year` is a calendar's.

    That may be the year of the sale or of the game. Either way, it changes in mid-sale.
    """
    year, time = singles["year"], singles["time"]
    if year.nunique() < 2 or (off := OffSeason.of(time, _STRAGGLERS)).length < _SHORTEST_OFF_SEASON:
        return None
    sold_in, cycle = calendar_years(time), off.seasons(time)
    shift = year - cycle
    shares = shift.value_counts(normalize=True)
    usual = sorted(shares.index[shares > _STRAGGLERS])
    if len(usual) != 2 or usual[1] != usual[0] + 1 or (year < sold_in).mean() > _STRAGGLERS:
        return None
    is_late, seasons = shift >= usual[1], year - (shift >= usual[1])
    lulls = time[is_late].groupby(cycle).min() - time[~is_late].groupby(cycle).max()
    if not lulls.max() <= _LONGEST_LULL:
        return None
    if (year == sold_in).all():
        # A season is known by its first games, though their sale may open the year before.
        ends = time.groupby([seasons, singles["game"]]).max().groupby(level=0).quantile(0.1)
        return seasons + np.median(calendar_years(ends) - ends.index).round()
    # Otherwise the late games may be next season's, on sale early. Those do not sell on into
    # their own year, and are not late in every season.
    is_split = is_late.groupby([year, singles["game"]]).mean().between(0.1, 0.9).any()
    is_in_its_year = (year == sold_in)[is_late].any()
    recurs = cycle[is_late].nunique() == cycle.nunique() > 1
    return seasons if (is_in_its_year or recurs) and not is_split else None
