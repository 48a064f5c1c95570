"""The columns of a price list: those that we read, and what the others would mean."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from simstadium.errors import InputError, listing, mention, unknown
from simstadium.files.headers import NumberedRow, Reshaped, Wanted, is_one_of, is_price
from simstadium.files.labels import as_label, is_blank
from simstadium.files.numbers import without_cents
from simstadium.files.tables import Table, TableLike, joined, read_parts, sheets_shown
from simstadium.files.text import folded
from simstadium.files.usual_names import USUAL_NAMES
from simstadium.scenario.schema import Scenario

_FOR_WHOM = """ticket_type buyer_type customer_type fan_type segment customer_segment customer_group
    audience concession age_group age_band tariff tarif tarifa preisart kundengruppe"""
_STARTS = ["from", *USUAL_NAMES["prices"]["from"], "starts"]
_FOR_EVERYONE = ("adult", "standard", "regular", "full", "full price", "all", "everyone")
_OTHER = "other: "
_BOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")

BOOK_SHEET = "Prices to load"
"""The sheet of a price book that holds its price list. The others only show and explain it."""

HEADINGS = USUAL_NAMES["prices"] | {
    "price_type": [*USUAL_NAMES["prices"].get("price_type", ()), *_FOR_WHOM.split()],
    "from": _STARTS,
}
_COLUMNS = Wanted(
    ("price_point", "game", "price"), ("seat_category", "price_type", "from"), HEADINGS
)


def read_columns(
    scenario: Scenario, prices: TableLike, reshape: Callable[[list[NumberedRow]], Reshaped | None]
) -> Table:
    """Read a price list's columns, with each row's `price_type` as the scenario spells it."""
    wanted, sheet = replace(_COLUMNS, reshape=reshape), _book_sheet(prices)
    table = _read(prices, wanted, sheet)
    others = _other_columns(prices, sheet, wanted, table)
    for heading, cells in others.items():
        if is_one_of(heading, _STARTS):
            raise InputError(
                f'{table.source}: both "{table.headings.get("from")}" and "{heading}" say when a '
                "price starts. Keep one of these columns."
            )
        if "price_type" not in table.headings and _says_for_whom(scenario, cells):
            wanted = replace(wanted, extra={"price_type": heading})
            table = _read(prices, wanted, sheet)
    for heading in set(others) & set(table.unread):
        if is_one_of(heading, _FOR_WHOM.split()) and len(others[heading]) > 1:
            raise InputError(
                f'{table.source}: both "{table.headings.get("price_type")}" and "{heading}" say '
                "whom a price is for. Keep one of these columns."
            )
    mention(*table.notes)
    if unread := [f'"{name}"' for name in others if name in table.unread and not is_price(name)]:
        mention(f"{table.source}: not read: column {listing(unread)}.")
    table.columns["price_type"] = _price_types(scenario, table)
    return table


def _read(prices: TableLike, wanted: Wanted, sheet: str | None) -> Table:
    return joined([without_cents(part) for part in read_parts(prices, wanted, sheet)])


def _book_sheet(prices: TableLike) -> str | None:
    """Return the one sheet to read, if the file is a price book."""
    if not isinstance(prices, str | os.PathLike) or Path(prices).suffix.lower() not in _BOOKS:
        return None
    if BOOK_SHEET not in (sheets := sheets_shown(prices)):
        return None
    if len(sheets) > 1:
        mention(f'{prices}: only the sheet "{BOOK_SHEET}" is read. Edits elsewhere do not count.')
    return BOOK_SHEET


def _other_columns(
    prices: TableLike, sheet: str | None, wanted: Wanted, table: Table
) -> dict[str, set[str]]:
    """Return the distinct values of each column that is not read, unless it is empty."""
    if not table.unread:
        return {}
    with suppress(InputError):  # A broken formula in a column that we do not use is no obstacle.
        columns = joined(read_parts(prices, replace(wanted, rest=_OTHER), sheet)).columns
        values = {name: set(map(as_label, columns.get(_OTHER + name, ()))) for name in table.unread}
        return {name: own for name, own in values.items() if not all(map(is_blank, own))}
    return {name: set() for name in table.unread}


def _says_for_whom(scenario: Scenario, cells: set[str]) -> bool:
    """Tell whether a column under any heading holds price types or segments."""
    names = [*scenario.price_type_names[1:], *(segment.name for segment in scenario.segments)]
    known = {folded(name) for name in (scenario.list_price_type, *names)}
    stated = {folded(cell) for cell in cells if not is_blank(cell)}
    return bool(stated & set(map(folded, names))) and 2 * len(stated & known) >= len(stated)


def _price_types(scenario: Scenario, table: Table) -> list[str]:
    names = scenario.price_type_names
    cells = [as_label(cell) for cell in table.columns.get("price_type", [""] * len(table))]
    known = dict.fromkeys(() if scenario.price_types else _FOR_EVERYONE, names[0])
    known |= {folded(name): name for name in reversed(names)}
    found = {}
    for cell in dict.fromkeys(cells):
        if cell in names:
            found[cell] = cell
        elif folded(cell) in known or is_blank(cell):
            found[cell] = known.get(folded(cell), names[0])
        else:
            raise table.error(cells.index(cell), _not_a_type(scenario, table, cell))
    return [found[cell] for cell in cells]


def _not_a_type(scenario: Scenario, table: Table, name: str) -> str:
    heading = table.headings["price_type"]
    if not scenario.price_types:
        return (
            f'column "{heading}" gives a price for "{name}" only, but everyone in this scenario '
            "pays the same price. Add price_types to the scenario, or keep only the list prices "
            "and remove the column."
        )
    problem = unknown("price type", name, scenario.price_type_names)
    if is_one_of(heading, ["price_type"]):
        return problem
    return f'column "{heading}" says whom a price is for, so it must hold price types: {problem}'
