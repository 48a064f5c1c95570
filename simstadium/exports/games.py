"""The games: their years, dates, categories and features."""

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.folder import FEATURE, Exports
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.exports.years import stated_years, year_of_source
from simstadium.files.labels import is_blank, match, natural_order, read_labels
from simstadium.files.numbers import is_number, read_numbers
from simstadium.files.tables import Table
from simstadium.files.times import DAY
from simstadium.files.words import is_part_plan, is_to_come, with_season
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_GAMES

_LONGEST_SEASON, _SUMMER = 365 * DAY, 90 * DAY


def read_games(exports: Exports, plans: set[str]) -> pd.DataFrame:
    """Read each game's `year`, `date` in seconds, `category`, `opponent` and features.

    What is not known is NaN, or blank if it is text. The `plans` are no games.
    """
    table = exports.read_if_headed("games")
    if table is None:
        blanks = {"game": "", "year": np.nan, "date": np.nan, "category": "", "opponent": ""}
        return pd.DataFrame(blanks, range(0))
    audit, parts = exports.audit, exports.audit.parts["games"]
    dates = exports.times(table, "", "date").seconds
    of_file = np.concatenate([np.full(len(p), year_of_source(p.source)) for p in parts])
    games = pd.DataFrame(
        {
            "game": exports.labels(table, "game"),
            "year": np.concatenate([stated_years(part) for part in parts]),
            "date": dates // DAY * DAY,
            "category": exports.labels(table, "category"),
            "opponent": _opponents(exports, table),
        }
        | _features(table)
    )
    games["year"] = games["year"].fillna(pd.Series(of_file))
    names = with_season(games["game"].to_numpy(object), plans)
    is_game = ~np.isin(names, ["", SEASON]) & ~is_part_plan(names, plans)
    audit.set_aside("games", games.index[~is_game], "not a game")
    games = games[is_game]
    if games["year"].isna().all() and games["date"].max() - games["date"].min() > _LONGEST_SEASON:
        games = games.assign(year=_years_by_breaks(games["date"]))
        audit.assumptions.append(
            "The games table has no year column, so a break of three months starts a new season."
        )
    if games["year"].notna().any() and (blank := games["year"].isna()).any():
        raise table.error(games.index[blank][0], "year is blank. Fill it in.")
    if (again := games.duplicated(["game", "year"])).any():
        raise table.error(
            games.index[again][0],
            f'"{games["game"][again].iloc[0]}" is listed twice in one year. Give each game a name '
            "of its own, or add a year column.",
        )
    return games


def _opponents(exports: Exports, table: Table) -> np.ndarray:
    """Read the opponents' names. A number or a "TBD" is no name to show a game by."""
    codes, labels = pd.factorize(exports.labels(table, "opponent"))
    names = ["" if is_to_come(each) or each.isdecimal() else each[:100] for each in labels]
    return np.array([name if name.isprintable() else "" for name in names], object)[codes]


def _features(table: Table) -> dict[str, np.ndarray]:
    columns = {name: name for name in table.columns if name.startswith(FEATURE)}
    if "opponent" in table.columns:  # One who drew a crowd before may do so again.
        columns[FEATURE + table.headings["opponent"]] = "opponent"
    return {name: _feature(table, column) for name, column in columns.items()}


def _feature(table: Table, column: str) -> np.ndarray:
    labels = read_labels(table, column)
    given = [label for label in labels if not is_blank(label)]
    if sum(map(is_number, given)) > len(given) / 2:
        return np.array(read_numbers(table, column, blanks=True))
    return np.array(["" if is_blank(label) else label for label in labels], object)


def _years_by_breaks(dates: pd.Series) -> pd.Series:
    ordered = dates.dropna().sort_values()
    opening = ordered.groupby((ordered.diff() > _SUMMER).cumsum()).transform("min")
    return pd.to_datetime(opening, unit="s").dt.year.astype(float)


def schedule_of(
    exports: Exports, games: pd.DataFrame, year: int, names: list[str], lines: pd.DataFrame
) -> pd.DataFrame:
    """Return the rows of one year's games, in the order of their `names`.

    An opponent that the games table lacks comes from the year's `lines`.
    """
    own = games[(games["year"] == year) | games["year"].isna()]
    rows = match(names, own["game"])
    if len(own) and (rows < 0).any():
        exports.audit.warnings.append(
            f"The games table lacks {listing(np.array(names)[rows < 0])}, which therefore has no "
            "date and no features."
        )
    unsold = own.index.delete(rows[rows >= 0]).difference(games.index[games["year"].isna()])
    exports.audit.set_aside("games", unsold, "a game without sales or prices")
    schedule = own.reset_index(drop=True).reindex(rows).reset_index(drop=True)
    text = schedule.select_dtypes(exclude="number").columns
    schedule = schedule.fillna(dict.fromkeys(text, "")).assign(game=names, year=year)
    if "opponent" in (sales := exports.audit.tables[TRANSACTIONS]).columns:
        named = pd.Series(_opponents(exports, sales)[lines["origin"]])
        usual = named[named != ""].groupby(pd.Series(match(lines["game"], names)))
        found = usual.agg(lambda own: own.mode().iloc[0]).reindex(schedule.index, fill_value="")
        schedule["opponent"] = schedule["opponent"].where(schedule["opponent"] != "", found)
    return schedule


def find_games(exports: Exports, lines: pd.DataFrame, price_list: Table | None) -> list[str]:
    """List the games of the price list, or else those that sold."""
    if lines.empty:
        raise InputError(
            f"{exports.audit.tables[TRANSACTIONS].source}: no row is a sale that stands after "
            "returns. Check the game, quantity and status columns."
        )
    sold = sorted(lines["game"].unique(), key=natural_order)
    named = dict.fromkeys(price_list.columns["game"] if price_list is not None else sold)
    games = [game for game in named if game not in ("", SEASON)]
    if not 0 < len(games) <= MOST_GAMES:
        source = (price_list or exports.audit.tables[TRANSACTIONS]).source
        raise InputError(
            f"{source}: it names {len(games):,} games, and 1 to {MOST_GAMES} are allowed. Give a "
            "price list that names the season's games."
        )
    return games


def without_free_games(exports: Exports, lines: pd.DataFrame) -> pd.DataFrame:
    """Drop the games at which every ticket was free, since they say nothing about prices."""
    is_free = (lines["price"] == 0).groupby(lines["game"]).transform("all") & (
        lines["game"] != SEASON
    )
    if not is_free.any() or (is_free | (lines["game"] == SEASON)).all():
        return lines
    exports.audit.set_aside(TRANSACTIONS, lines["origin"][is_free], "a free game")
    exports.audit.warnings.append(
        f"Every ticket for {listing(lines['game'][is_free].unique())} was free, so it was left "
        "out. To keep it, add a price list."
    )
    return lines[~is_free].reset_index(drop=True)
