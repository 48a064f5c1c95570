"""Wide price lists, which have the games along one edge and the seats along the other."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from simstadium.errors import InputError
from simstadium.files.headers import NumberedRow, Reshaped, is_one_of
from simstadium.files.labels import as_label, is_blank
from simstadium.files.numbers import is_number
from simstadium.files.tables import NOT_FOUND
from simstadium.files.text import folded
from simstadium.files.words import TOTALS, is_season, meanings
from simstadium.scenario.price_columns import HEADINGS

LABEL_COLUMNS = ("price_point", "seat_category", "year", "from", "price_type")
_HEADINGS = {ours: [ours, *theirs] for ours, theirs in HEADINGS.items()}
_OURS = [*LABEL_COLUMNS, "game", "price"]
_MOST_CELLS = 1_000_000


def from_wide(
    games: Iterable[str], rows: list[NumberedRow], keep_text: bool = False
) -> Reshaped | None:
    """Reshape a grid with `games` or their categories along either edge to one row a price.

    With `keep_text`, any other columns of text come along under their own headings.
    """
    rows = [(number, cells) for number, cells in rows if any(str(cell).strip() for cell in cells)]
    if not 0 < len(rows) * max((len(cells) for _, cells in rows), default=0) <= _MOST_CELLS:
        return None
    grid = np.array(list(zip_longest(*(cells for _, cells in rows), fillvalue="")), object).T
    numbers = np.broadcast_to(np.array([number for number, _ in rows])[:, None], grid.shape)
    known = {folded(game) for game in games}
    if any(_heads_a_list(known, row) for row in grid[:50]):
        return None
    shapes = [
        _games_across(known, grid, numbers, keep_text),
        _games_across(known, grid.T, numbers.T, keep_text),
    ]

    def prices_of_games(shape: Reshaped) -> tuple[int, int]:
        named = np.array([cells[-2] for _, cells in shape.rows], object)
        return int(_are_games(known, named).sum()), len(named)

    return max(filter(None, shapes), key=prices_of_games, default=None)


def _heads_a_list(known: set[str], cells: np.ndarray) -> bool:
    """Tell whether a row is the header of a row for each price, with one heading not known."""
    headings = ([key, *_HEADINGS[key]] for key in ("price_point", "game", "price"))
    found = sum(any(is_one_of(cell, own) for cell in cells) for own in headings)
    return found > 1 and not _are_games(known, cells).any()


def _games_across(
    known: set[str], grid: np.ndarray, numbers: np.ndarray, keep_text: bool
) -> Reshaped | None:
    counts = [_are_games(known, row).sum() for row in grid[:50]]
    top = int(np.argmax(counts))
    header, body, numbers = _labels(grid[top]), grid[top + 1 :], numbers[top + 1 :]
    is_game = _are_games(known, grid[top])
    labels = _label_columns(header, body, is_game)
    named = header[is_game]
    if not labels.keys() & {"price_point", "seat_category"} or len(set(named)) < len(named):
        return None
    is_total = meanings(header, TOTALS) == "total"
    has_prices = np.array([any(map(is_number, column)) for column in body.T], bool)
    is_read = is_game | (has_prices & ~is_total & (header != ""))
    is_read[: min(labels.values()) * (min(labels.values()) < is_game.argmax())] = False
    is_read[list(labels.values())] = False
    unread = [
        f'"{name}"'
        for n, name in enumerate(header)
        if name and not is_read[n] and n not in labels.values() and has_prices[n]
    ]
    keys = [key for key in LABEL_COLUMNS if key in labels or key not in ("from", "price_type")]
    is_text = ~(is_game | has_prices) & (header != "") & keep_text
    texts = [n for n in np.flatnonzero(is_text) if n not in labels.values()]
    unread += [f'"{header[n]}"' for n in texts if is_one_of(header[n], _OURS)]
    texts = [n for n in texts if not is_one_of(header[n], _OURS)]
    found: list[NumberedRow] = []
    for cells, places in zip(body, numbers, strict=True):
        names = [cells[labels[key]] if key in labels else "" for key in keys]
        names += cells[texts].tolist()
        priced = [n for n in np.flatnonzero(is_read) if _is_stated(cells[n])]
        label = as_label(names[0] or names[1])
        if meanings(np.array([label], object), TOTALS)[0] == "total":
            unread.append(f'"{label}"')
        elif any(is_number(cells[n]) or str(cells[n]).startswith("#") for n in priced):
            found += [(int(places[n]), [*names, grid[top, n], cells[n]]) for n in priced]
        elif priced:
            unread.append(f'"{label}"')
    if not any(is_number(cells[-1]) for _, cells in found):
        return None
    if keep_text and "price_type" in labels:  # Messages then call it what its owner does.
        keys[-1] = header[labels["price_type"]]
    return Reshaped([(0, [*keys, *header[texts], "game", "price"]), *found], unread)


def _is_stated(cell: Any) -> bool:
    return cell == NOT_FOUND or not is_blank(str(cell).strip())


def _labels(cells: Sequence[Any] | np.ndarray) -> np.ndarray:
    return np.array([as_label(cell) for cell in cells], object)


def _are_games(known: set[str], cells: np.ndarray) -> np.ndarray:
    labels = _labels(cells)
    return np.array([folded(label) in known for label in labels], bool) | is_season(labels)


def _label_columns(header: np.ndarray, body: np.ndarray, is_game: np.ndarray) -> dict[str, int]:
    """Find the label columns by heading, or else take the one just left of the games."""
    if is_one_of(header[0], _HEADINGS["year"]) and all(
        re.match(r"(19|20)\d\d\b", each) for each in _labels(body[:, 0])
    ):
        is_game[0] = False  # The heading "season" may be over years.
    left = [n for n in range(int(is_game.argmax())) if any(_labels(body[:, n]))]
    others = np.flatnonzero(~is_game)[::-1].tolist()
    matches = {
        key: [n for n in others if is_one_of(header[n], _HEADINGS[key])] for key in LABEL_COLUMNS
    }
    # A heading such as "Ticket type" stands for the price point only if nothing else does.
    points = [n for n in matches["price_point"] if n not in matches["price_type"]]
    matches["price_point"] = points or matches["price_point"][-1:]
    matches["price_type"] = [n for n in matches["price_type"] if n not in matches["price_point"]]
    labels = {key: own[-1] for key, own in matches.items() if own}
    spare = [n for n in left if n not in labels.values()]
    if spare and not labels.keys() & {"price_point", "seat_category"}:
        labels["price_point"] = spare[-1]
    return labels


def to_wide(prices: pd.DataFrame) -> pd.DataFrame:
    """Reshape a price list to a row for each seat category and a column for each game."""
    keys = [key for key in LABEL_COLUMNS if key in prices]
    if not (keys and {"game", "price"} <= set(prices)) or prices.duplicated([*keys, "game"]).any():
        raise InputError(
            "prices: only a list with one row for each price point and game can be written wide. "
            "Pass it through load_prices first."
        )
    prices = prices.fillna({"price_type": "", "from": ""})
    wide = prices.pivot_table("price", keys, "game", sort=False, dropna=False).dropna(how="all")
    return wide.rename_axis(columns=None).reset_index(allow_duplicates=True)
