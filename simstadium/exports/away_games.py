"""Telling the away games in a schedule, whose seats are not ours to sell."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from simstadium.exports.folder import FEATURE
from simstadium.files.headers import is_one_of
from simstadium.files.labels import match, read_labels
from simstadium.files.tables import Table
from simstadium.files.text import folded
from simstadium.files.times import DAY
from simstadium.files.words import is_to_come, meanings

_SIDES = {
    "home": r"h|home( .*)?|vs?\.?|heim(spiel)?|d|dom(icile)?|l|local|casa|thuis",
    "away": r"""a|away( .*)?|at|@|road|n|neutral( .*)?|auswärts(spiel)?|e|ext(érieur)?|visitante
        |fuera|trasferta|uit""",
}
_YES_OR_NO = {"yes": r"yes|y|true|t|1|x|ja|oui|sí|si", "no": r"no|n|false|f|0|nein|non|"}
_HOME_OR_AWAY = ("home_away", "home_or_away", "homeaway", "h_a", "ha", "h_a_n", "heim_auswarts")
_IS_HOME = ("home", "is_home", "home_game", "is_home_game", "at_home", "heim", "heimspiel")
_IS_AWAY = ("away", "is_away", "away_game", "is_away_game", "auswarts", "auswartsspiel")
_PLACES = (
    *("venue", "venue_name", "stadium", "ground", "arena", "location", "site", "facility"),
    *("spielort", "stadion", "ort", "lieu", "stade", "estadio"),
    *("home", "home_team", "host", "heim", "heimmannschaft", "local"),
)
_AWAY_NAME = re.compile(r"(?i)(?:^|\d |: )(?:at |@)|^away\b|\((?:a|away)\)$| away$")
_TWO_TEAMS = re.compile(r"(?i)(.+?) (at|@|vs?\.?|-|\u2013) (.+)")
_LONGEST_LEAD, _LATEST_ENTRY = 250 * DAY, 21 * DAY  # Of a game's last sales.


def find_away_games(
    table: Table, games: pd.DataFrame, lines: pd.DataFrame
) -> tuple[pd.Series, str | None]:
    """Tell which of the table's `games` are away, and name the column if one says just that.

    Without such a column, names and venues tell, but a game that the `lines` sold is at home.
    """
    has_sold = _has_sold(games, lines)
    columns = {
        column: pd.Series(read_labels(table, column), dtype=object)[games.index]
        for column in table.columns
        if column.startswith(FEATURE)
    }
    for column, labels in columns.items():
        if (stated := _stated(table, column.removeprefix(FEATURE), labels, has_sold)) is not None:
            return pd.Series(stated, games.index), column
    is_away = _by_name(games["game"], has_sold) | _by_name(games["opponent"], has_sold)
    for column, labels in columns.items():
        if is_one_of(column.removeprefix(FEATURE), _PLACES):
            is_away |= _is_elsewhere(labels.map(folded), games["year"].fillna(0), has_sold)
    return is_away & ~has_sold, None


def _has_sold(games: pd.DataFrame, lines: pd.DataFrame) -> pd.Series:
    """Find the games that surely sold. An opponent's name may stand for the return game too."""
    names = games["game"].unique()
    times = dict(list(lines["time"].groupby(match(lines["game"], names))))
    is_alone, found = ~games.duplicated("game", keep=False), []
    for name, date, alone in zip(match(games["game"], names), games["date"], is_alone, strict=True):
        leads = (date - times[name]).dropna() if name in times else []
        is_near = len(leads) > 0 and pd.Series(leads).between(-_LATEST_ENTRY, _LONGEST_LEAD).any()
        found.append(is_near or (name in times and alone and not len(leads)))
    return pd.Series(found, games.index, bool) & ~games.duplicated(["game", "year"], keep=False)


def _stated(
    table: Table, heading: str, labels: pd.Series, has_sold: pd.Series
) -> np.ndarray | None:
    """Read a column of "Home" and "Away", or of yes and no under such a heading."""
    cells = labels.to_numpy(object)
    answers = meanings(cells, _YES_OR_NO)
    if pd.notna(answers).all() and (answers == "yes").any():
        for headings, away in ((_IS_HOME, "no"), (_IS_AWAY, "yes")):
            if is_one_of(heading, headings):
                return answers == away
    sides, is_given = meanings(cells, _SIDES), ~labels.map(is_to_come).to_numpy(bool)
    is_named, is_unknown = is_one_of(heading, _HOME_OR_AWAY), pd.isna(sides) & is_given
    if is_named and is_unknown.any():
        row = labels.index[is_unknown][0]
        raise table.error(row, f'{heading} is "{labels[row]}". Write home or away.')
    if is_unknown.any() or not is_given.any():
        return None
    # Under another heading, letters may be grades, and words may be the team's kit.
    words = set(map(folded, cells[is_given]))
    is_plain = {"h", "a"} <= words or any(len(word) > 1 or word == "@" for word in words)
    is_plain &= is_one_of(heading, _PLACES) or not has_sold[sides == "away"].any()
    return sides == "away" if is_named or is_plain else None


def _by_name(names: pd.Series, has_sold: pd.Series) -> pd.Series:
    """Find "at Rovers" and the like, and pairings that put our team on the other side."""
    is_away = names.map(lambda name: bool(_AWAY_NAME.search(name))).astype(bool)
    if is_away.mean() > 0.8 or is_away[has_sold].mean() > 0.5:  # As in "Game 1 at Town Park".
        is_away[:] = False
    pairs = {row: found for row in names.index if (found := _TWO_TEAMS.fullmatch(names[row]))}
    teams = Counter(folded(found[side]) for found in pairs.values() for side in (1, 3))
    if len(pairs) < 3 or (ours := teams.most_common(1)[0])[1] < 0.75 * len(pairs):
        return is_away
    # "At" names the host. With "v", the games that sold show on which side the host stands.
    sides = {
        row: (found[2].casefold() in ("at", "@"), folded(found[1]) == ours[0])
        for row, found in pairs.items()
        if ours[0] in (folded(found[1]), folded(found[3]))
    }
    at_home = {side for row, side in sides.items() if has_sold[row] and not side[0]}
    at_home = (at_home or {(False, True)}) | {(True, False)}
    if len(set(sides.values())) > 1:
        is_away[[row for row, side in sides.items() if side not in at_home]] = True
    return is_away


def _is_elsewhere(places: pd.Series, years: pd.Series, has_sold: pd.Series) -> pd.Series:
    """Home is any place where games sold and, as grounds get new names, each year's most usual."""
    is_away = pd.Series(meanings(places.to_numpy(object), _SIDES) == "away", places.index)
    is_place = ~is_away & ~places.map(is_to_come).astype(bool)
    homes = set(places[has_sold & is_place])
    for _, own in places[is_place].groupby(years):
        most, *others = (counts := own.value_counts()).tolist()
        if most > max(others, default=0) and most >= len(own) / 3:
            homes.add(counts.index[0])
    is_home = places.isin(homes)
    return is_away | (is_place & ~is_home & is_home.groupby(years).transform("any"))
