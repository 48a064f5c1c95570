"""Numbered seats, from a manifest or made up from capacities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError, unknown
from simstadium.files.headers import Wanted
from simstadium.files.labels import is_blank, match, natural_order, read_labels
from simstadium.files.numbers import read_counts, read_numbers
from simstadium.files.tables import Table, read_wanted
from simstadium.files.usual_names import USUAL_NAMES
from simstadium.scenario.checks import MOST_SEATS_NUMBERED
from simstadium.scenario.market import Market
from simstadium.scenario.sale import Seating

_COLUMNS = Wanted(
    ["section"], ["seat_category", "row", "seat", "capacity", "rank"], USUAL_NAMES["seats"]
)


class SeatRow(NamedTuple):
    """A run of seats side by side, so that a row cut by an aisle counts as two."""

    category: int
    rank: float
    section: str
    row: str
    first_seat: int
    step: int  # 2 where one side has the odd numbers
    length: int


def seat_rows(market: Market, seating: Seating) -> pd.DataFrame:
    """Return a table of every `SeatRow`, by category and best first, omitting standing areas."""
    rows: list[SeatRow] = []
    named: set[int] = set()
    if seating.manifest:
        table = read_wanted(seating.manifest, _COLUMNS)
        lines = _lines(table, market.categories)
        rows, named = list(_listed_rows(table, lines, seating)), set(lines["category"])
    needed = market.capacity.max(axis=0).astype(int)
    listed = np.bincount([r.category for r in rows], [r.length for r in rows], len(needed))
    for category, name in enumerate(market.categories):
        if name in seating.standing:
            rows = [row for row in rows if row.category != category]
        elif category not in named:
            size = seating.row_length * seating.section_rows
            for number, first in enumerate(range(0, needed[category], size), 1):
                seats = min(size, needed[category] - first)
                rows += _generated_rows(category, 0, f"{name} {number}", seats, seating)
        elif listed[category] < needed[category]:
            raise InputError(
                f'{seating.manifest}: "{name}" has {listed[category]:,.0f} seats here and '
                f"{needed[category]:,} in the scenario. List them all, or lower its capacity."
            )
    return pd.DataFrame(sorted(rows, key=_seat_order), columns=list(SeatRow._fields))


def _seat_order(row: SeatRow) -> tuple[object, ...]:
    """Return a sort key that puts row 2 before row 10, and row Z before row AA."""
    front = len(row.row) if row.row.isalpha() else 0, natural_order(row.row.casefold())
    return row.category, row.rank, front, natural_order(row.section.casefold()), row.first_seat


def _generated_rows(
    category: int, rank: float, section: str, seats: int, seating: Seating
) -> list[SeatRow]:
    full = seating.row_length
    return [
        SeatRow(category, rank, section, str(number), 1, 1, min(full, seats - first))
        for number, first in enumerate(range(0, seats, full), 1)
    ]


def _listed_rows(table: Table, lines: pd.DataFrame, seating: Seating) -> Iterator[SeatRow]:
    for (category, section, row), own in lines.groupby(["category", "section", "row"]):
        place = int(category), own["rank"].min(), str(section)  # type: ignore[call-overload]
        if own["seat"].notna().all():
            numbers = np.sort(own["seat"].to_numpy(int))
            yield from (SeatRow(*place, str(row), *run) for run in _runs(numbers))
        elif len(own) > 1:
            raise table.error(
                own.index[1], f'"{section}" appears again with no seat number. Keep one line.'
            )
        elif not row:
            yield from _generated_rows(*place, int(own["capacity"].iloc[0]), seating)
        elif seats := int(own["capacity"].iloc[0]):
            yield SeatRow(*place, str(row), 1, 1, seats)


def _runs(numbers: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Yield the first seat, step and length of each run of neighbours in sorted seat numbers."""
    gaps = np.diff(numbers)
    is_next = np.pad(gaps == 1, 1)
    # Beside consecutive numbers, a gap of two is a missing seat and not odd or even numbering.
    is_joined = (gaps == 1) | ((gaps == 2) & ~is_next[:-2] & ~is_next[2:])
    for run in np.split(numbers, np.flatnonzero(~is_joined) + 1):
        yield int(run[0]), int(run[1] - run[0]) if len(run) > 1 else 1, len(run)


def _places(table: Table, column: str) -> np.ndarray:
    """Read a column of sections or rows, blanking the cells that say they have no value."""
    labels = read_labels(table, column)
    distinct = set(labels)
    blanks = {label for label in distinct if is_blank(label)}
    if "NB" in distinct:  # Then NA is North A.
        blanks.discard("NA")
    return np.array(["" if label in blanks else label for label in labels], object)


def _lines(table: Table, categories: list[str]) -> pd.DataFrame:
    sections, named = _places(table, "section"), read_labels(table, "seat_category")
    named = np.where(named == "", sections, named)
    ranks = read_numbers(table, "rank", blanks=True) if "rank" in table.columns else np.nan
    lines = pd.DataFrame(
        {
            "category": match(named, categories),
            "section": sections,
            "row": _places(table, "row"),
            "seat": read_counts(table, "seat", 0, 10**9),
            "capacity": read_counts(table, "capacity", 0, MOST_SEATS_NUMBERED),
            "rank": ranks,
        }
    ).fillna({"rank": np.inf if "rank" in table.columns else 0})
    for index in lines.index[lines["section"] == ""]:
        raise table.error(index, "it names no section. Fill it in on every line.")
    for index in lines.index[lines["category"] < 0]:
        problem = unknown("seat category", named[index], categories)
        raise table.error(index, f"{problem} Name it in a seat_category column.")
    has_row = lines["row"] != ""
    others_have = has_row.groupby([lines["category"], lines["section"]]).transform("any")
    for index in lines.index[others_have & ~has_row]:
        raise table.error(
            index, f'it names no row, though others of section "{sections[index]}" do. Fill it in.'
        )
    for index in lines.index[lines["seat"].isna() & lines["capacity"].isna()]:
        raise table.error(index, "it has no seat and no capacity. Give a seat's number or a count.")
    for index in lines.index[lines.duplicated(["section", "row", "seat"]) & lines["seat"].notna()]:
        raise table.error(index, "this seat is listed twice. Remove one, or add a row column.")
    if (seats := lines["capacity"].where(lines["seat"].isna(), 1).sum()) > MOST_SEATS_NUMBERED:
        raise InputError(
            f"{table.source}: {seats:,.0f} seats are past the limit of {MOST_SEATS_NUMBERED:,}. "
            "List fewer."
        )
    if lines.empty:
        raise InputError(f"{table.source}: it lists no seats. Add them, or remove the manifest.")
    return lines
