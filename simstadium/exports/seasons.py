"""Which seasons sold, which one is to come, and which are missing between them."""

import time

import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import counted
from simstadium.exports.folder import Exports
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.exports.years import UNKNOWN, year_in
from simstadium.files.labels import match
from simstadium.files.tables import Table
from simstadium.scenario.schema import SEASON

MOST_YEARS = 50


def years_sold(exports: Exports, lines: pd.DataFrame) -> list[int]:
    """List the years that sold games. A year that has sold only season tickets is still to come."""
    every = sorted(lines["year"].unique().tolist())
    is_game = lines["took_seats"] & (lines["game"] != SEASON) & (lines["plan"] == "")
    last = lines["year"][is_game].max() if is_game.any() else max(every, default=0)
    sold = [y for y in every if y <= last and lines["took_seats"][lines["year"] == y].any()]
    if len(sold) > MOST_YEARS:
        raise InputError(
            f"{exports.audit.tables[TRANSACTIONS].source}: {len(sold)} years is past the limit of "
            f"{MOST_YEARS}. Check the year column."
        )
    if (is_early := lines["year"] > last).any():
        exports.audit.set_aside(TRANSACTIONS, lines["origin"][is_early], "for the coming season")
        exports.audit.warnings.append(
            f"{counted(is_early.sum(), 'line')} of season tickets for "
            f"{listing(lines['year'][is_early].unique())} were left out: no game of it has sold."
        )
    return sold or every[-1:] or [0]


def games_by_year(
    sold: list[int], lines: pd.DataFrame, games: pd.DataFrame
) -> dict[int, list[str]]:
    """Name the games of each year that `sold`, and of each later one in the games table."""
    later = sorted({int(year) for year in games["year"].dropna() if year > sold[-1]})
    names = {}
    for year in [*sold, *later]:
        own = lines["game"][lines["year"] == year].unique() if year in sold else []
        named = dict.fromkeys([*own, *games["game"][games["year"] == year]])
        names[year] = [game for game in named if game != SEASON]
    return names


def with_priced_games(
    names: dict[int, list[str]], last: int, price_list: Table | None
) -> dict[int, list[str]]:
    """Give the price list's games to each year in which only plans sold and no game is listed.

    Those of the years after the `last` that sold serve only if there are no others.
    """
    if price_list is None or all(names.values()):
        return names
    games, years = (pd.Series(price_list.columns[key]) for key in ("game", "year"))
    years, is_game = years.fillna(games.map(year_in)), ~games.isin(["", SEASON])
    is_past = match(games, {game for y, own in names.items() if y > last for game in own}) < 0

    def priced_in(year: int) -> list[str]:
        options = (years == year, years.isna() & is_past, years.isna())
        return next(filter(None, (games[is_game & own].unique().tolist() for own in options)), [])

    return {year: own or priced_in(year) for year, own in names.items()}


def coming_year(
    exports: Exports, last: int, games: pd.DataFrame, prices: Table | None
) -> int | None:
    """Choose the season to be priced, among those that are listed after the `last` that sold.

    A schedule may reach years ahead, but prices are set a season at a time. So of several, it is
    the last with prices, unless an earlier one has yet to start.
    """
    priced = {int(year) for year in (prices.columns["year"] if prices else ()) if year > last}
    later = sorted({*priced, *(int(year) for year in games["year"] if year > last)})
    if (stated := exports.settings.coming_season) is not None:
        if stated not in later:
            known = f"Give one of {listing(later)}" if later else "List its games in a games table"
            raise exports.settings_error(
                "coming_season", f"{stated} is no season that is listed and has no sales. {known}."
            )
        return stated
    if len(later) < 2:
        return min(later, default=None)
    dates = games.groupby("year")["date"].agg(["min", "max"]).reindex(later)
    is_over, is_ahead = dates["max"] < time.time(), dates["min"] > time.time()
    usual = max(priced) if priced else next((y for y in later if not is_over[y]), later[-1])
    coming = min([usual, *dates.index[is_ahead]])
    exports.audit.assumptions.append(
        f"{listing(later)} are listed and have no sales, and {coming} was taken for the coming "
        "season. To price another, set coming_season in fit.toml."
    )
    return int(coming)


def report_missing_years(exports: Exports, sold: list[int], coming: int | None) -> None:
    """Warn of the seasons without sales that lie before the last or the coming one."""
    if sold[0] == UNKNOWN:
        return
    if between := sorted(set(range(sold[0], sold[-1])) - set(sold)):
        exports.audit.warnings.append(
            f"There are no sales for {listing(between)}, so holders cannot be followed across that "
            "gap. Add those sales, if you have them."
        )
    if coming is not None and (missing := list(range(sold[-1] + 1, coming))):
        exports.audit.warnings.append(
            f"The sales of {listing(missing)} are missing. The scenario is for {coming}, but its "
            f"holders and its demand are those of {sold[-1]}, and may be out of date. Add the "
            f"missing sales, or set coming_season = {missing[0]} in fit.toml if that is still to "
            "be played."
        )
