"""The dated rows of the exports' price list, which say how list prices moved during a sale."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.exports.audit import counted
from simstadium.exports.folder import Exports
from simstadium.files.labels import is_blank, match
from simstadium.files.tables import Table
from simstadium.files.times import DAY
from simstadium.scenario.schema import SEASON

_CELL = ["price_point", "seat_category", "game", "plan", "price_type"]
_LONGEST_LEAD = 365 * DAY  # A change that is listed for no year is for a game within this time.


class PriceChanges(NamedTuple):
    """The list prices of one season's sale."""

    times: np.ndarray  # [change]: rising
    lists: np.ndarray  # [1 + change, product, place]: the opening list, and those from each time

    def at(self, lines: pd.DataFrame, place: np.ndarray | pd.Series) -> np.ndarray:
        """Return the list price that was on offer to each line. A plan's is the opening one."""
        stretch = np.searchsorted(self.times, lines["time"].fillna(-np.inf), "right")
        return self.lists[stretch * (lines["plan"] == ""), lines["product"], place]


def starting_times(exports: Exports, table: Table) -> np.ndarray:
    """Return the time from which each row holds, which is minus infinity if it has none."""
    keys = ("price_point", "seat_category", "game", "price_type", "year")
    cells = list(zip(*(table.columns[key] for key in keys if key in table.columns), strict=True))
    is_dated = [not is_blank(cell) for cell in table.columns.get("from", ())]
    # Where every price is listed once and has a date, that only says when the list came out.
    if not any(is_dated) or (all(is_dated) and len(set(cells)) == len(cells)):
        return np.full(len(table), -np.inf)
    return np.nan_to_num(exports.times(table, "", "from").seconds, nan=-np.inf)


def with_years_of_changes(table: Table, schedule: pd.DataFrame) -> Table:
    """Give a dated row that has no year that of the next game of its name."""
    years, starts = (np.array(table.columns[key], float) for key in ("year", "starts"))
    games = np.array(table.columns["game"], object)
    for game in schedule.dropna(subset="date").sort_values("date").to_dict("records"):
        lead = game["date"] // DAY * DAY + DAY - starts
        is_due = np.isnan(years) & (lead > 0) & (lead <= _LONGEST_LEAD)
        if is_due.any():
            years[is_due & (match(games, [game["game"]]) >= 0)] = game["year"]
    for index in np.flatnonzero(np.isnan(years) & np.isfinite(starts))[:1]:
        raise table.error(
            index,
            "this price starts on a date, but nothing tells its season. Give the price list a "
            "year column.",
        )
    table.columns["year"] = years.tolist()
    return table


def split_changes(table: Table | None) -> tuple[Table | None, Table | None]:
    """Part a year's rows into the opening list, which has each first price, and the changes."""
    if table is None or np.isinf(table.columns["starts"]).all():
        return table, None
    rows = pd.DataFrame({key: table.columns[key] for key in (*_CELL, "starts")})
    is_first = np.isinf(rows["starts"])
    # A log of prices dates even the first, so a game with no undated row opens with its earliest.
    has_opening = is_first.groupby([rows["game"], rows["plan"]]).transform("any")
    is_first |= ~has_opening & (rows["starts"] == rows.groupby(_CELL)["starts"].transform("min"))
    later = None if is_first.all() else table.only((~is_first).tolist())
    return table.only(is_first.tolist()), later


def usable_changes(
    exports: Exports, table: Table, lines: pd.DataFrame, dates: pd.Series
) -> Table | None:
    """Keep the changes of single games' list prices, and say why any others are not used.

    `dates` are those of the season's games, by name.
    """
    audit, origin = exports.audit, np.array(table.columns["origin"])
    games, types = (np.array(table.columns[key], object) for key in ("game", "price_type"))
    if lines["time"][lines["game"] != SEASON].nunique() <= 1:
        audit.set_aside("prices", origin, "a dated price, and the sales have no times")
        audit.warnings.append(
            "The price list has dated rows, but the sales have no times, so only its opening "
            "prices were used. Export the times."
        )
        return None
    played = np.append(dates, np.nan)[match(games, dates.index)]
    is_late = np.array(table.columns["starts"]) >= played // DAY * DAY + DAY
    # A row for a category of games rightly outlasts some of them.
    is_wrong = pd.Series(is_late).groupby(origin).transform("all").to_numpy()
    unused = {
        "dated after the game": (is_wrong, audit.warnings, "Check those dates."),
        "for a plan": (games == SEASON, audit.warnings, "Plans are fitted at their first price."),
        "for a price type": (types != "", audit.assumptions, "Types follow the list prices."),
    }
    is_used = ~is_late
    for reason, (rows, notes, more) in unused.items():
        if rows.any():
            audit.set_aside("prices", origin[rows], f"a change of price {reason}")
            changes = counted(len(set(origin[rows])), "change")
            notes.append(f"Not used: {changes} of price {reason}, in {table.source}. {more}")
        is_used &= ~rows
    return table.only(is_used.tolist()) if is_used.any() else None
