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
from simstadium.files.words import meanings

_SIDES = {
    "home": r"h|home( game)?|vs?\.?|heim(spiel)?|d|dom(icile)?|l|local|casa|thuis",
    "away": r"""a|away( game)?|at|@|road|n|neutral( site)?|auswärts(spiel)?|e|ext(érieur)?
        |visitante|fuera|trasferta|uit""",
}
_YES_OR_NO = {"yes": r"yes|y|true|t|1|x|ja|oui|sí|si", "no": r"no|n|false|f|0|nein|non|"}
_IS_HOME = ("home", "is_home", "home_game", "is_home_game", "at_home", "heim", "heimspiel")
_IS_AWAY = ("away", "is_away", "away_game", "is_away_game", "auswarts", "auswartsspiel")
_PLACES = """venue venue_name stadium ground arena location site facility spielort stadion ort lieu
    stade estadio home home_team host heim heimmannschaft local""".split()  # noqa: SIM905
_AWAY_NAME = re.compile(r"(?i)(?:(?:^|\d |: )(?:at |@)|^away\b|\((?:a|away)\)$| away$)")
_TWO_TEAMS = re.compile(r"(?i)(.+?) (at|@|vs?\.?|-|\u2013) (.+)")


def find_away_games(
    table: Table, games: pd.DataFrame, sold: np.ndarray
) -> tuple[pd.Series, str | None]:
    """Tell which of the table's `games` are away, and name the column if one says just that.

    Without such a column, names and venues tell, but a game whose name has `sold` is at home
    unless another row of its year has that name too.
    """
    columns = [column for column in table.columns if column.startswith(FEATURE)]
    labels = {column: read_labels(table, column)[games.index] for column in columns}
    for column, own in labels.items():
        if (stated := _stated(column.removeprefix(FEATURE), own)) is not None:
            return pd.Series(stated, games.index), column
    has_sold = pd.Series(match(games["game"], sold) >= 0, games.index)
    is_sure = has_sold & ~games.duplicated(["game", "year"], keep=False)
    is_away = _by_name(games["game"], is_sure)
    is_away |= games["opponent"].map(lambda name: bool(_AWAY_NAME.search(name))).astype(bool)
    for column, own in labels.items():
        if is_one_of(column.removeprefix(FEATURE), _PLACES):
            is_away |= _is_elsewhere(pd.Series(own, games.index).map(folded), games, is_sure)
    # Where opponents recur, a name that sold in one year may be away in the next.
    return is_away & ~(has_sold & ~games.duplicated("game", keep=False)), None


def _stated(heading: str, labels: np.ndarray) -> np.ndarray | None:
    """Read a column of "Home" and "Away", or of yes and no under such a heading."""
    answers = meanings(labels, _YES_OR_NO)
    if pd.notna(answers).all() and (answers == "yes").any():
        for headings, away in ((_IS_HOME, "no"), (_IS_AWAY, "yes")):
            if is_one_of(heading, headings):
                return answers == away
    sides, is_blank = meanings(labels, _SIDES), labels == ""
    if (pd.isna(sides) & ~is_blank).any():
        return None
    # Letters may be grades or times of day, unless the column is plainly of this kind.
    words = {folded(label) for label in labels[~is_blank]}
    is_plain = bool(re.search(r"(?i)home|away|heim|^h ?/? ?a\b", heading))
    is_plain |= any(len(word) > 2 or word in ("@", "at") for word in words)
    is_plain |= words in ({"h", "a"}, {"h", "a", "n"})
    return sides == "away" if is_plain and words else None


def _by_name(names: pd.Series, has_sold: pd.Series) -> pd.Series:
    """Find "at Rovers" and the like, and pairings that put our team on the other side."""
    is_away = names.map(lambda name: bool(_AWAY_NAME.search(name))).astype(bool)
    if is_away.mean() > 0.8 or is_away[has_sold].mean() > 0.5:  # As in "Game 1 at Town Park".
        is_away[:] = False
    pairs = {row: found for row, name in names.items() if (found := _TWO_TEAMS.fullmatch(name))}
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


def _is_elsewhere(places: pd.Series, games: pd.DataFrame, has_sold: pd.Series) -> pd.Series:
    """Home is each year's most usual place, as grounds get new names, and any where games sold."""
    homes = set(places[has_sold & ~games.duplicated("game", keep=False)])
    for _, own in places[places != ""].groupby(games["year"].fillna(0)):
        most, *others = (counts := own.value_counts()).tolist()
        if most > max(others, default=0) and most >= len(own) / 3:
            homes.add(counts.index[0])
    is_known = places.isin(homes - {""}).groupby(games["year"].fillna(0)).transform("any")
    return is_known & ~places.isin({*homes, "", "tbd", "tba", "tbc"})
