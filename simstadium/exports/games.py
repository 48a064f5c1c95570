"""The games: their years, dates, categories and features."""

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import counted
from simstadium.exports.away_games import find_away_games
from simstadium.exports.calendar_years import YEAR
from simstadium.exports.folder import FEATURE, Exports
from simstadium.exports.game_dates import GAMES, LONGEST_LEAD, read_dates, whole_dates, with_seasons
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.exports.years import stated_years, year_of_source
from simstadium.files.labels import is_blank, match, natural_order, read_labels
from simstadium.files.numbers import is_number, read_numbers
from simstadium.files.tables import Table
from simstadium.files.words import is_part_plan, is_to_come, meanings, with_season
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_GAMES

_BYES = {"bye": r"bye( week)?|open (date|week)|off( week)?|spielfrei|exempt|descanso"}


def read_games(
    exports: Exports, plans: set[str], lines: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """Read each home game's `year`, `date` in seconds, `category`, `opponent` and features.

    What is not known is NaN, or blank if it is text. The `plans` are no games. The names that
    only away games have are returned too.
    """
    table = exports.read_if_headed(GAMES)
    if table is None:
        blanks = {"game": "", "year": np.nan, "date": np.nan, "category": "", "opponent": ""}
        return pd.DataFrame(blanks, range(0)), []
    audit, parts = exports.audit, exports.audit.parts[GAMES]
    games = pd.DataFrame(
        {
            "game": exports.labels(table, "game"),
            "year": np.concatenate([stated_years(part) for part in parts]),
            "date": read_dates(exports, table),
            "category": exports.labels(table, "category"),
            "opponent": _opponents(exports, table),
        }
        | _features(table)
    )
    # A file of several seasons may be named after the year in which it was made.
    if len(parts) > 1 or not whole_dates(games).max() - whole_dates(games).min() > YEAR:
        of_file = np.concatenate([np.full(len(p), year_of_source(p.source)) for p in parts])
        games["year"] = games["year"].fillna(pd.Series(of_file))
    names = with_season(games["game"].to_numpy(object), plans)
    is_game = ~np.isin(names, ["", SEASON]) & ~is_part_plan(names, plans)
    is_game &= pd.isna(meanings(names, _BYES)) | (match(names, lines["game"].unique()) >= 0)
    audit.set_aside(GAMES, games.index[~is_game], "not a game")
    games, away = _at_home(exports, table, games[is_game], lines)
    games = with_seasons(audit, games)
    if (again := games.duplicated(["game", "year"])).any():
        raise table.error(
            games.index[again][0],
            f'"{games["game"][again].iloc[0]}" is listed twice in one year. Give each game a name '
            "of its own, or add a year column. Mark an away game in a home_away column.",
        )
    return games, away


def _at_home(
    exports: Exports, table: Table, games: pd.DataFrame, lines: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    is_away, column = find_away_games(table, games.assign(date=whole_dates(games)), lines)
    home, names = games[~is_away].drop(columns=[column] if column else []), games["game"][is_away]
    if is_away.any():
        exports.audit.set_aside(GAMES, names.index, "an away game")
        why = (
            f'as the column "{column.removeprefix(FEATURE)}" says.'
            if column
            else "going by names and venues. If that is wrong, add a home_away column."
        )
        exports.audit.assumptions.append(
            f"Away games are not on sale, and {counted(len(names), 'row')} of the games table "
            f"({listing(names.unique(), 6)}) count as away, {why}"
        )
    return home, names[match(names, home["game"].unique()) < 0].unique().tolist()


def without_away_games(exports: Exports, lines: pd.DataFrame, away: list[str]) -> pd.DataFrame:
    """Drop the tickets for `away` games, which an office may sell on the host's behalf."""
    if not (is_away := match(lines["game"], away) >= 0).any():
        return lines
    if is_away.all():
        raise InputError(
            f"{exports.audit.tables[GAMES].source}: every game that sold is marked as away. Mark "
            "the games at your venue as home."
        )
    exports.audit.set_aside(TRANSACTIONS, lines["origin"][is_away], "an away game")
    exports.audit.warnings.append(
        f"{counted(is_away.sum(), 'line')} of {listing(lines['game'][is_away].unique(), 6)} were "
        "left out, since the games table has them as away games."
    )
    return lines[~is_away].reset_index(drop=True)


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


def schedule_of(
    exports: Exports, games: pd.DataFrame, year: int, names: list[str], lines: pd.DataFrame
) -> pd.DataFrame:
    """Return the rows of one year's games, in the order of their `names`.

    An opponent that the games table lacks comes from the year's `lines`.
    """
    own = games[(games["year"] == year) | games["year"].isna()]
    lead = own["date"].dropna().median() - lines["time"].dropna().median()
    if own["year"].isna().all() and lead > LONGEST_LEAD:
        own = own.assign(date=np.nan)  # The dates of a table without years are the last season's.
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
