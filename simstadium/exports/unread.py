"""Columns that were not read, and may be a needed one under a heading that we do not know."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit
from simstadium.files.headers import is_price, plain_name
from simstadium.files.labels import match, read_labels
from simstadium.files.numbers import read_numbers
from simstadium.files.tables import Table
from simstadium.files.words import BUYERS, meanings
from simstadium.scenario.values import HIGHEST_PRICE

_A_COUNT = re.compile(
    r"qty|quant|anzahl|(^|_)(count|cnt|anz|stk|stuck|pax)($|_)|(^|_)(seats|tickets|tix)($|_)"
)
# Headings of numbers that are not the tickets or their price, whatever else the heading says.
_NO_TICKETS = re.compile(
    r"(^|_)(id|scans?|scanned|print(s|ed)?|add_ons?|check(ed)?_?ins?|fees?|tax(es)?|vat|mwst|ust|tva"
    r"|iva|tasas|impuestos|imposition|fiscale?|discount|rabatt|voucher|left|remaining|available"
    r"|limit|max|donation|commission)($|_)|steuer|gebuhr"
)
# Those of numbers that describe a seat, a buyer or a game, unless the heading speaks of a count.
_NO_AMOUNT = re.compile(
    r"(^|_)(seat|row|gate|door|entrance|aisle|turnstile|stair|position|posicion|pos|line|seq"
    r"|sequence|index|code|zip|postal|postcode|plz|phone|age|day|weekday|week|month|year|hour|round"
    r"|matchday|level|tier|rank|rating|score|points|priority|tenure|type|status|flag|version"
    r"|terminal|window|operator|channel|batch|barcode|capacity|attendance|distance|sitz|platz|tor"
    r"|eingang|alter|spieltag|siege|rang|rangee|porte|asiento|butaca|fila|puerta|posto|rij|stoel)"
    r"($|_)|reihe|nummer$|sitzplatz|leitzahl"
)
_NO_PLACE = re.compile(
    r"(^|_)((first|last|full)_name|email|city|country|state|zip|date|time|channel|row|seat)$"
)
_WITH_TAX = re.compile(r"_(incl?|inkl|including|excl?|exkl|excluding|with|without|before|after)_.*")
_A_CAPACITY = re.compile("capa[cz]i|kapaz|aforo|jauge")
_MOSTLY, _NEARLY_ALL = 0.5, 0.9
_LARGEST_USUAL_PARTY, _LEAST_USUAL_PRICE = 8, 5
_LEAST_REPEATS, _ENOUGH_LINES, _MOST_SECTIONS = 0.25, 20, 300


def unknown_heading(table: Table, name: str, column: str, headings: list[str]) -> InputError:
    """Say that one of the `headings` may be the missing `column` of the table of that `name`."""
    quoted = listing([f'"{heading}"' for heading in headings], 4)
    return InputError(
        f"{table.source}: header: no column was read as the {column}, but {quoted} may be it. If "
        f'so, renaming the heading to "{column}" is enough; or write {column} = "{headings[0]}" in '
        f'fit.toml, under [columns.{name}]. If not, write {column} = "" there.'
    )


def refuse_unread(
    audit: Audit,
    name: str,
    table: Table,
    column: str,
    by_heading: Callable[[str], object],
    by_cells: Callable[[Table, str], object],
) -> None:
    """Refuse a table whose missing `column` may be an unread one, by its heading and its cells."""
    if column in audit.stated.get(name, ()):
        return
    if headings := [heading for heading in table.unread if by_heading(plain_name(heading))]:
        cells = audit.unread_cells(name, table)
        if alike := [each for each in headings if each in cells.columns and by_cells(cells, each)]:
            raise unknown_heading(table, name, column, alike)


def refuse_unread_sales(
    audit: Audit, table: Table, lines: pd.DataFrame, has_list: bool, has_manifest: bool
) -> None:
    """Refuse sales whose quantity, price or section may be unread. A line is a row of the table.

    Where a price list or a manifest names the seats, `refuse_unread_names` looks for those instead.
    """
    seats = ["section", "category", "level", "ticket_type", "variation"]
    cell = lines.groupby(["game", "plan", *seats, "type_name"], sort=False).ngroup()

    def is_quantity(cells: Table, heading: str) -> bool:
        return _is_quantity(_numbers(cells, heading), heading, lines, cell)

    def is_amount(cells: Table, heading: str) -> bool:
        return _is_amount(_numbers(cells, heading), heading, lines, cell, has_list)

    def is_section(cells: Table, heading: str) -> bool:
        return _sets_prices(read_labels(cells, heading), lines)

    if "quantity" not in table.columns:
        refuse_unread(audit, "transactions", table, "quantity", _may_count, is_quantity)
    if table.columns.keys().isdisjoint(("price", "total")):
        refuse_unread(audit, "transactions", table, "price", _may_be_amount, is_amount)
    if not (has_list or has_manifest) and not (lines[[*seats, "type_name"]] != "").any(axis=None):
        refuse_unread(audit, "transactions", table, "section", _may_be_place, is_section)


def refuse_unread_names(audit: Audit, name: str, table: Table, names: Iterable[str]) -> None:
    """Refuse sales or a manifest if the sections of these `names` stand in an unread column."""
    known = list(dict.fromkeys(filter(None, names)))

    def holds_them(cells: Table, heading: str) -> bool:
        labels = read_labels(cells, heading)
        is_known = match(labels, known) >= 0
        if name == "seats":  # A manifest has other sections too.
            return len(set(labels[is_known])) > _MOSTLY * len(known)
        return is_known.mean() >= _NEARLY_ALL and len(set(labels)) >= min(len(known), 2)

    refuse_unread(audit, name, table, "section", _may_name_seats, holds_them)


def refuse_unread_capacity(audit: Audit, table: Table) -> None:
    """Refuse a manifest whose capacities may be unread, also if a row names a first seat."""

    def may_be(name: str) -> bool:
        if _A_CAPACITY.search(name):
            return True
        return _may_count(name) and ("seat" not in table.columns or bool(_A_COUNT.search(name)))

    def counts_seats(cells: Table, heading: str) -> bool:
        counts = _numbers(cells, heading)
        return _are_whole(counts) and counts.max() > 1

    refuse_unread(audit, "seats", table, "capacity", may_be, counts_seats)


def _may_count(name: str) -> bool:
    is_other = _NO_AMOUNT.search(name) and not _A_COUNT.search(name)
    return not (is_other or _NO_TICKETS.search(name) or is_price(name))


def _may_be_amount(name: str) -> bool:
    name = _WITH_TAX.sub("", name)
    return is_price(name) or not any(p.search(name) for p in (_NO_AMOUNT, _NO_TICKETS, _A_COUNT))


def _may_be_place(name: str) -> bool:
    return not (_NO_PLACE.search(name) or _NO_TICKETS.search(name) or is_price(name))


def _may_name_seats(name: str) -> bool:
    return not re.fullmatch(r"(row|seat|gate|position)(_(id|no|num|number))?", name)


def _numbers(cells: Table, heading: str) -> pd.Series:
    """Read a column as numbers, which are all NaN if it holds anything else."""
    with suppress(InputError):
        return pd.Series(read_numbers(cells, heading, blanks=True))
    return pd.Series(np.nan, range(len(cells)))


def _are_whole(numbers: pd.Series) -> bool:
    return numbers.notna().mean() >= _NEARLY_ALL and not (numbers.dropna() % 1).any()


def _is_quantity(counts: pd.Series, heading: str, lines: pd.DataFrame, cell: pd.Series) -> bool:
    if not _are_whole(counts) or (counts.dropna() == 1).all():
        return False
    # An order with a line for each ticket repeats itself.
    is_known = ~lines["customer"].str.fullmatch(r"\n\d+")
    purchase = lines[["customer", "time", "price"]].assign(cell=cell)[is_known]
    if purchase.duplicated().sum() > _LEAST_REPEATS * len(lines) and _are_one_visit(purchase):
        return False
    if _A_COUNT.search(plain_name(heading)):
        return True
    if not 1 <= counts.median() <= _LARGEST_USUAL_PARTY or (counts == 0).mean() > 1 - _NEARLY_ALL:
        return False
    if counts.nunique() == 1 or (counts.diff().dropna() == 1).all():
        return False
    # A number that follows from the seats or the game says something of those.
    owners = [lines[key] for key in ("game", "section", "category", "level")]
    return not any(_follows_from(counts, owner) for owner in owners)


def _are_one_visit(purchase: pd.DataFrame) -> bool:
    """Tell whether repeated lines follow each other, as those of one order do."""
    kind = purchase.groupby(list(purchase), dropna=False).ngroup()
    is_timed = purchase["time"].notna().all() and (purchase["time"] % 3600).any()
    return bool(is_timed or (kind == kind.shift()).sum() > _MOSTLY * kind.duplicated().sum())


def _follows_from(values: pd.Series, owner: pd.Series) -> bool:
    is_telling = len(values) >= 4 * owner.nunique()
    return is_telling and values.groupby(owner).nunique().max() <= 1


def _is_amount(
    amounts: pd.Series, heading: str, lines: pd.DataFrame, cell: pd.Series, has_list: bool
) -> bool:
    """Tell whether numbers could be what a ticket or a line cost, which depends on the seats."""
    if amounts.notna().mean() < _MOSTLY or not 0 < amounts.median() <= HIGHEST_PRICE:
        return False
    if is_price(heading):
        return True
    if not has_list:  # Then nothing else could tell the prices, and only ids are ruled out.
        return len(amounts) < _ENOUGH_LINES or not (_are_whole(amounts) and amounts.is_unique)
    if amounts.median() < _LEAST_USUAL_PRICE:
        return False
    paid = amounts.where(amounts > 0)
    readings = (np.log(each) for each in (paid, paid / lines["quantity"].abs().clip(lower=1)))
    return any(_share_explained(pd.Series(logs), cell) > _MOSTLY for logs in readings)


def _share_explained(values: pd.Series, groups: pd.Series) -> float:
    """Return the adjusted share of the values' variance that lies between the groups."""
    groups, values = groups[values.notna()], values.dropna()
    spare = len(values) - groups.nunique()
    if spare < 1 or values.nunique() < 2:
        return 0.0
    within = ((values - values.groupby(groups).transform("mean")) ** 2).sum() / spare
    return float(1 - within / values.var())


def _sets_prices(labels: np.ndarray, lines: pd.DataFrame) -> bool:
    """Tell whether a few names, which are not those of buyers, explain the prices of each game."""
    distinct = pd.unique(labels)
    if len(lines) < _ENOUGH_LINES or not 1 < len(distinct) <= min(_MOST_SECTIONS, len(lines) / 4):
        return False
    if pd.notna(meanings(distinct, BUYERS)).any():
        return False
    logs = pd.Series(np.log(lines["price"].where(lines["price"] > 0)))
    relative = logs - logs.groupby(lines["game"]).transform("mean")
    # An amount that follows from the price, such as a tax, differs from game to game as that does.
    names, games = pd.Series(labels), lines["game"]
    is_general = games.groupby(names).nunique().mean() > _MOSTLY * games.nunique()
    is_amount = any(re.fullmatch(r"\W*\d+[.,]\d+\W*", label) for label in distinct)
    return is_general and not is_amount and _share_explained(relative.round(9), names) > _MOSTLY
