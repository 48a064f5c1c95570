"""Sales in a file or a sheet for each game, which is named there and in no column."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from simstadium.errors import InputError, listing
from simstadium.exports.folder import Exports
from simstadium.exports.places import Part, Rereader, facts_of, without_table_words
from simstadium.exports.unread import unknown_heading
from simstadium.files.headers import plain_name
from simstadium.files.labels import match, read_labels
from simstadium.files.times import names_a_month
from simstadium.files.words import is_season, undated

_SALES = "transactions"
# Words in the names of files that are split in some other way than by game.
_NO_GAME = re.compile(
    r"(sheet|tabelle|feuil|hoja|part|page|teil|file|data|week|wk|kw|q|v|batch|copy|old|new|full|all"
    r"|mid|singles?|web|online|internet|phone|mobile|app|box|office|boxoffice|counter|gate"
    r"|door|shop|pos|presale|public|groups?|refunds?|returns?|)\d*|games?|[a-z]"
)
_A_GAME = re.compile(r"(^|_)(game|event|match|fixture|opponent|show|performance)(_(name|title))?$")
_NEARLY_ALL = 0.9


def read_sales(exports: Exports, known: Sequence[str]) -> None:
    """Read the transactions. Those without a game take it from the name of their file or sheet.

    `known` are games and plans, besides those of the games table and the price list.
    """
    if _SALES in exports.audit.tables:
        return
    wanted, found, refusals = exports.wanted(_SALES), [], {}
    for place in exports.places[_SALES]:
        try:
            found += place.read(wanted)
        except InputError as error:
            if 'no column "game"' not in str(error):
                raise
            refusals[place] = error
            loose = place.read(replace(wanted, required=[], optional=["game", *wanted.optional]))
            if not (sales := [part for part in loose if len(facts_of(part.table)) > 1]):
                raise
            found += sales
    if nameless := [part for part in found if _lacks_games(part) and len(part.table)]:
        named = _with_games(exports, nameless, [*known, *_listed_games(exports)], len(found) > 1)
        for part in (p for p in nameless if p.table.source not in named and p.place in refusals):
            raise InputError(
                f"{refusals[part.place]} If each file or sheet holds one game, name it after that."
            )
        found = [named.get(part.table.source, part) for part in found]
    exports.enter(_SALES, found)


def _lacks_games(part: Part) -> bool:
    """Tell whether there is no game column, and no plan or item that could stand in for it."""
    if "game" in (table := part.table).columns:
        return False
    is_named = (read_labels(table, "plan") != "") | (read_labels(table, "item") != "")
    return is_named.sum() < _NEARLY_ALL * len(table)


def _listed_games(exports: Exports) -> list[str]:
    games: list[str] = []
    for name in ("games", "prices"):
        for place in exports.places.get(name, ()):
            with suppress(InputError):  # Reading that table will say what is wrong.
                for part in place.read(exports.wanted(name)):
                    games += exports.labels(part.table, "game").tolist()
    return games


def _with_games(
    exports: Exports, parts: list[Part], known: list[str], has_others: bool
) -> dict[str, Part]:
    """Give a game to each part whose name tells one, and return those by their source."""
    known, reread = list(dict.fromkeys(filter(None, known))), Rereader(parts)
    renamed = list(exports.settings.values.get("game", ()))
    named, guessed = {}, []
    for part, own in zip(parts, _own_names(parts), strict=True):
        table = part.table
        if table.unread and (unread := reread(table.source)) is not None:
            alike = [h for h in unread.columns if _holds_games(h, read_labels(unread, h), known)]
            if alike and "game" not in exports.settings.columns.get("transactions", {}):
                raise unknown_heading(table, _SALES, "game", alike)
        game = _known_game(_full_name(part), own, [*renamed, *known])
        if game is None and has_others and _may_be_game(own):
            guessed.append(game := own)
        if game is not None:
            columns = table.columns | {"game": [game] * len(table)}
            headings = table.headings | {"game": "its name"}
            named[table.source] = part._replace(
                table=replace(table, columns=columns, headings=headings)
            )
    if named:
        games = dict.fromkeys(part.table.columns["game"][0] for part in named.values())
        notes = exports.audit.warnings if guessed else exports.audit.assumptions
        notes.append(
            "The sales have no game column, so the name of each file or sheet gave the game: "
            f"{listing(games)}."
        )
    return named


def _holds_games(heading: str, labels: np.ndarray, known: list[str]) -> bool:
    if (match(labels, known) >= 0).mean() >= _NEARLY_ALL and not "".join(labels).isdecimal():
        return True
    distinct = set(labels) - {""}
    are_fixtures = all(re.search(r"(?i)\b(vs?|gegen|contre)\b", label) for label in distinct)
    return len(distinct) > 1 and (are_fixtures or bool(_A_GAME.search(plain_name(heading))))


def _file_and_sheet(part: Part) -> tuple[str, str]:
    sheet = part.table.source.removeprefix(str(part.place.path)).removeprefix(', sheet "')[:-1]
    return PurePath(part.place.path).stem, sheet


def _full_name(part: Part) -> str:
    return " ".join(_file_and_sheet(part))


def _own_names(parts: list[Part]) -> list[str]:
    """Name each part by its sheet, if its file has several, or else by its file."""
    files = [part.place.path for part in parts]
    names = []
    for part in parts:
        file, sheet = _file_and_sheet(part)
        name = sheet if files.count(part.place.path) > 1 or part.place.sheet else file
        name = re.sub(r"_|(?<!\d)-|-(?!\d)", " ", without_table_words(name))
        names.append(" ".join(name.split()).strip(" -.,"))
    return names


def _words(name: str) -> str:
    """Spell a name so that one is part of another only in whole words and numbers."""
    words = re.findall(r"[^\W\d_]+|\d+", plain_name(name))
    return f" {' '.join(word.lstrip('0') or '0' for word in words)} "


def _known_game(full: str, own: str, known: list[str]) -> str | None:
    """Find the longest game that is in a part's name, or else the only one that holds that name."""
    spelt = {game: _words(game) for game in known if _words(game).strip()}
    if equal := [game for game, words in spelt.items() if words == _words(own)]:
        return equal[0]
    within = [g for g, words in spelt.items() if words in _words(full) and not g.isdecimal()]
    # "2025 season Derby" is a game's file.
    within = [g for g in within if not is_season(np.array([g], object))[0]]
    if within:
        longest = max(within, key=lambda game: len(spelt[game]))
        return longest if all(spelt[game] in spelt[longest] for game in within) else None
    wanted = set(_words(own).split())
    around = {spelt[game]: game for game in spelt if wanted <= set(spelt[game].split())}
    return next(iter(around.values())) if len(around) == 1 and _may_be_game(own) else None


def _may_be_game(name: str) -> bool:
    plain = re.sub(r"game_(?=\d)", "game", plain_name(undated(name)))
    return not all(_NO_GAME.fullmatch(word) or names_a_month(word) for word in plain.split("_"))
