"""Telling a scenario's season from any others that its sales' files hold."""

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.remembering import known_exports
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.exports.years import year_of_source
from simstadium.files.labels import match
from simstadium.files.times import DAY
from simstadium.scenario import SEASON, Market, Scenario

# All of these are assumed.
_LONGEST_SALE, _HALF_A_YEAR, _MOST_OF_A_YEAR = 500 * DAY, 180 * DAY, 300 * DAY
_CLOSE_SEASON = 120 * DAY
_MOST_MISTYPED, _MOST_OUTSIDE = 0.05, 0.1  # Shares of the lines.
_PLANS_CLOSE = 0.9  # Once this share of a season's games has sold, a plan is for the next.


def this_season(audit: Audit, market: Market, lines: pd.DataFrame) -> pd.DataFrame:
    """Leave out other seasons' lines, and refuse sales that are not the scenario's."""
    _refuse_mistyped_dates(audit, lines)
    scenario = market.scenario
    is_single = (lines["game"] != SEASON) & (lines["plan"] == "")
    game = pd.Series(match(lines["game"], scenario.game_names), lines.index)
    years = lines["year"].fillna(lines["named_year"].where(game < 0))
    own = _own_years(scenario, lines.assign(year=years, number=game), is_single)
    is_other = _are_of_other_seasons(audit, scenario, lines.assign(year=years, number=game), own)
    if is_other.any():
        found = listing(np.unique(years[is_other].dropna()).astype(int))
        # The wrong year's season tickets beside this year's games are no season of their own.
        has_wrong_plans = (is_other == ~is_single).all() and not years[is_other].min() > own[0]
        if is_other.all() or has_wrong_plans:
            problem = f"they are for {found or 'earlier games'}"
            problem += f", and the forecast is for {own[0]:.0f}" * (not np.isnan(own[0]))
            raise _refusal(audit, lines[is_other], problem)
        audit.assumptions.append(
            f"{counted(is_other.sum(), 'line')} of other seasons{f' ({found})' * bool(found)} "
            "or of games that are not on this sale were left out."
        )
    singles = lines[is_single & ~is_other].assign(number=game)
    _refuse_other_dates(audit, market, singles.dropna(subset="time"))
    return lines[~is_other].reset_index(drop=True)


def _refusal(audit: Audit, lines: pd.DataFrame, problem: str) -> InputError:
    return audit.error(
        TRANSACTIONS,
        lines["origin"],
        f"sales for another season: {problem}. Export this season's sales only, or give that "
        "one's scenario.",
    )


def _refuse_mistyped_dates(audit: Audit, lines: pd.DataFrame) -> None:
    """Refuse the few lines that are years away from all others."""
    times = lines["time"].dropna().sort_values()
    run = (times.diff() > _LONGEST_SALE).cumsum()
    sizes = run.groupby(run).transform("size")
    is_stray = (sizes <= max(_MOST_MISTYPED * len(times), 1)) & (sizes < sizes.max())
    if len(strays := lines.loc[times.index[is_stray]]):
        dates = pd.to_datetime(times, unit="s").dt.date
        raise audit.error(
            TRANSACTIONS,
            strays["origin"],
            f"dated {listing(dates[is_stray].unique(), 3)}, though the other sales run from "
            f"{dates[~is_stray].iloc[0]} to {dates[~is_stray].iloc[-1]}. Correct the date, or "
            "remove the row.",
        )


def _own_years(scenario: Scenario, lines: pd.DataFrame, is_single: pd.Series) -> list[float]:
    """Return the season's year, and then any other under which its lines may stand."""
    fitted, singles = known_exports(scenario).year, lines[is_single & (lines["number"] >= 0)]
    if scenario.sale_opens:
        dated = np.array([game.date.year if game.date else np.nan for game in scenario.games])
        if fitted is None:
            return sorted({scenario.sale_opens.year, *dated[~np.isnan(dated)].tolist()})
        # A column of calendar years gives the games after New Year the next one.
        is_calendar = singles["year"] == dated[singles["number"]]
        return [fitted, *({*singles["year"][is_calendar]} - {fitted})]
    # A scenario without dates also serves the seasons after the one that was fitted.
    if np.isnan(year := singles["year"].max()):
        named, times = lines["year"][~is_single].dropna(), singles["time"].dropna()
        if len(times):
            opened = pd.Timestamp(times[times > times.max() - _MOST_OF_A_YEAR].min(), unit="s")
            named = named[named <= max(opened.year, named.min())]
        year = named.max()
    return [float(np.fmax(year, fitted or np.nan))]


def _are_of_other_seasons(
    audit: Audit, scenario: Scenario, lines: pd.DataFrame, own: list[float]
) -> pd.Series:
    """Tell each line by its year, its game's name, its time or its file's name."""
    known, year, time = known_exports(scenario), lines["year"], lines["time"]
    is_plan = lines["game"] == SEASON
    is_other = year.notna() & ~year.isin(own) & (not np.isnan(own[0]))
    is_other |= (lines["number"] < 0) & (match(lines["game"], known.other_games) >= 0)
    if known.earlier_sales_end:
        is_earlier = time[~is_plan] < pd.Timestamp(known.earlier_sales_end).timestamp() + DAY
        if scenario.sale_opens or not is_earlier.all():  # Without dates, it serves any one season.
            is_other |= is_earlier.reindex(lines.index, fill_value=False)
    if scenario.sale_opens is None:
        is_other |= ~is_plan & (time < _last_opening(time[~is_plan & ~is_other]))
    of_file = np.array([year_of_source(part.source) for part in audit.parts[TRANSACTIONS]])
    if own[0] in of_file:  # An earlier year's file may hold this season's first plans, though.
        is_old = year.isna() & (of_file[lines["part"]] < own[0])
        is_other |= is_old & (~is_plan).groupby(lines["part"]).transform("any")
    earlier = time[is_other & ~is_plan & ~(time >= time[~is_other & ~is_plan].min())]
    is_untold = is_plan & (year.isna() | (lines["named_year"].isna() & (len(own) > 1)))
    last = earlier[earlier > earlier.max() - _MOST_OF_A_YEAR]
    return is_other | (is_untold & (time < last.quantile(_PLANS_CLOSE)))


def _last_opening(times: pd.Series) -> float:
    """Return the time at which sales resumed after an earlier season's, or NaN."""
    times = times.dropna().sort_values()
    is_year_on = times.quantile(_MOST_OUTSIDE) < times.max() - _MOST_OF_A_YEAR
    return times[times.diff() > _CLOSE_SEASON].max() if is_year_on else np.nan


def _refuse_other_dates(audit: Audit, market: Market, singles: pd.DataFrame) -> None:
    time, date = singles["time"], market.scenario.sale_opens
    if (is_early := time < time.max() - _LONGEST_SALE).any():
        raise _refusal(audit, singles[is_early], "they were made well over a year before the last")
    if date is None:
        return
    opens = pd.Timestamp(date).timestamp()
    if (is_early := time < opens - _HALF_A_YEAR).mean() > _MOST_OUTSIDE:
        problem = f"they were made long before this one opens, on {date}"
        raise _refusal(audit, singles[is_early], problem)
    # A postponed game sells after its date too, but has sold before it.
    closes = opens + (market.closes[singles["number"]] + 1) * DAY
    is_late = (time > closes).groupby(singles["number"]).transform("all")
    is_long_after = time > opens + market.closes[market.catalog.games].max() * DAY + _HALF_A_YEAR
    if is_late.mean() > 0.5 or is_long_after.mean() > _MOST_OUTSIDE:
        problem = "they were made after the scenario's date of their game"
        raise _refusal(audit, singles[is_late | is_long_after], problem)
