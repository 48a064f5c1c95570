"""Finding the season of each row. A season is known by the year in which it starts."""

import re
from pathlib import PurePath

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import Audit, counted
from simstadium.files.labels import match, read_labels
from simstadium.files.tables import Table
from simstadium.files.times import DAY, names_a_month
from simstadium.scenario.schema import SEASON

UNKNOWN = 0
"""Stands for the year of a season that nothing dates."""

_YEAR = re.compile(r"(?<!\d)(199\d|20\d\d)(?!\d)")
_SPAN = re.compile(r"(?<!\d)(\d\d) ?[/_\-\u2013] ?(\d\d)(?!\d)")  # 24/25
_CODE = re.compile(r"[A-Za-z]{1,4} ?(\d\d)")  # FB24
_DATED = re.compile(r"\d{4}[-_.]?(\d\d?)(?!\d)|(?<!\d)\d\d?[-_.]\d{4}|[qQ][1-4]")
_LONGEST_SALE, _EARLIEST_SALE = 500 * DAY, 300 * DAY


def year_in(text: str) -> float:
    """Return the first year that a name gives, or NaN."""
    if found := _YEAR.search(text):
        return float(found[1])
    if (found := _SPAN.search(text)) and int(found[2]) == int(found[1]) + 1:
        return 2000.0 + int(found[1])
    return np.nan


def years_in(labels: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(labels)
    return np.array([year_in(label) for label in distinct], float)[codes]


def stated_years(table: Table) -> np.ndarray:
    """Read the year column, unless it holds something else, such as "yes"."""
    labels = read_labels(table, "year")
    codes, distinct = pd.factorize(labels)
    spelt = [f"20{code[1]}" if (code := _CODE.fullmatch(each)) else each for each in distinct]
    years = np.array([year_in(label) for label in spelt], float)[codes]
    if (is_unknown := np.isnan(years) & (labels != "")).any():
        if is_unknown.mean() < 0.5:
            index = int(is_unknown.argmax())
            raise table.error(
                index, f'year "{labels[index]}" is not a year. Write 2025 or 2025/26.'
            )
        return pass_over_years(table)
    return years


def pass_over_years(table: Table) -> np.ndarray:
    if "year" in table.headings:
        table.unread.append(table.headings.pop("year"))
    return np.full(len(table), np.nan)


def year_of_source(source: str) -> float:
    """Read the year in the name of a sheet or its file, unless that names a month or a day."""
    file, _, sheet = source.partition(', sheet "')
    for name in (sheet, PurePath(file).stem):
        if not np.isnan(year := year_in(name)):
            dated = _DATED.search(name)
            is_span = dated and dated[1] and int(dated[1]) == (year + 1) % 100
            return np.nan if (dated and not is_span) or names_a_month(name) else year
    return np.nan


def years_of_lines(
    lines: pd.DataFrame, dating: pd.Series, games: pd.DataFrame, audit: Audit
) -> pd.Series:
    """Date each line by the year column, games table, file name, season ticket's name, or time.

    `dating` is the game by which to look each line up in the games table.
    """
    year, is_season = lines["year"], lines["game"] == SEASON
    known = games.dropna(subset="year").drop_duplicates("game", keep=False)
    scheduled = known[["year", "date"]].reset_index(drop=True).reindex(match(dating, known["game"]))
    # Next year's game against the same opponent is not the one that was sold.
    is_far = scheduled["date"].to_numpy() - lines["time"] > _EARLIEST_SALE
    is_far = is_far.groupby(dating).transform("all")
    year = year.fillna(pd.Series(scheduled["year"].to_numpy(), lines.index).mask(is_far))
    by_part = year.groupby(lines["part"])
    year = year.fillna(by_part.transform("min").where(by_part.transform("nunique") == 1))
    of_file = lines["part"].map(
        dict(enumerate(year_of_source(p.source) for p in audit.parts["transactions"]))
    )
    named = lines["named_year"].where(is_season)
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
            "transactions",
            lines["origin"][lost],
            f"nothing tells which of {listing(sorted(year.dropna().astype(int).unique()))} this "
            "sale is for. Add a year column.",
        )
    audit.assumptions.append(
        f"{counted(unknown.sum(), 'line')} named no year, and went to one by the time of sale. To "
        "be sure, add a year column."
    )
    return year.fillna(guess)


def years_of_rows(audit: Audit, name: str, sold: list[int], is_strict: bool = False) -> np.ndarray:
    """Date another table's rows by its year column or its file's name, or else give NaN. Years that
    include none of those `sold` mean something else.

    If `is_strict`, so does a column with years far from them, such as those of graduation.
    """
    parts = audit.parts[name]
    by_column = [stated_years(part) for part in parts]
    years = np.concatenate(by_column)
    is_far = (years < min(sold) - 3) | (years > max(sold) + 1)
    is_foreign = not np.isin(years, sold).any() or (is_strict and is_far.any())
    if is_foreign and (len(parts) == 1 or is_far.any()):
        years = np.concatenate([pass_over_years(part) for part in parts])
    by_name = np.concatenate([np.full(len(part), year_of_source(part.source)) for part in parts])
    return np.where(np.isnan(years) & (len(parts) > 1), by_name, years)
