"""Columns of numbers as people write them: currency signs, digit groups, decimal commas."""

import math
import re
import unicodedata
from dataclasses import replace
from decimal import Decimal
from numbers import Real

import numpy as np

from simstadium.files.headers import says_cents
from simstadium.files.labels import is_blank
from simstadium.files.tables import Table

_CURRENCY_CODE = re.compile(r"^(?:[A-Z]{3}|[A-Z]{1,2}(?=\$)|kr\.?|Fr\.)|(?:[A-Z]{3}|kr\.?|zł|Kč)$")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}_]\d{{2,3}})*[{group}_]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_SPELLINGS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def read_numbers(
    table: Table, column: str, *, blanks: bool = False, whole: bool = False
) -> list[float]:
    """Read a column of numbers, with NaN for `blanks`.

    The decimal mark is settled from the whole column.
    """
    cells = table.columns[column]
    if not whole and set(map(type, cells)) == {float} and math.isfinite(sum(cells)):
        return cells
    absent = {cell for cell in set(cells) if blanks and is_blank(cell)}
    readings = {cell: _readings(cell) for cell in dict.fromkeys(cells) if cell not in absent}
    proof: dict[str, object] = {}
    for cell, by_mark in readings.items():
        if whole:
            readings[cell] = by_mark = {mark: n for mark, n in by_mark.items() if n.is_integer()}
        if not by_mark:
            kind, example = ("whole number", "4") if whole else ("number", "125.50")
            shown = "is blank" if cell == "" else f'"{cell}" is not a {kind}'
            raise table.error(
                cells.index(cell), f"{column} {shown}. Write a {kind} such as {example}."
            )
        if len(by_mark) == 1:
            proof.setdefault(next(iter(by_mark)), cell)
    if len(proof) > 1:
        first, second = proof.values()
        raise table.error(
            cells.index(second),
            f'{column} "{second}" has another decimal mark than "{first}" in row '
            f"{table.row_numbers[cells.index(first)]}. Use one mark throughout.",
        )
    if not proof and table.separator != ",":
        for cell, by_mark in readings.items():
            if by_mark["."] != by_mark[","]:
                raise table.error(
                    cells.index(cell),
                    f'{column} "{cell}" could be {by_mark["."]:g} or {by_mark[","]:g}. '
                    "Write it with two decimals, or without a thousands mark.",
                )
    mark = next(iter(proof), ".")
    values = {cell: by_mark[mark] for cell, by_mark in readings.items()}
    return [values.get(cell, math.nan) for cell in cells]


def read_counts(table: Table, column: str, least: int, most: int) -> np.ndarray:
    """Read whole numbers in a range, with NaN where a cell or the whole column is missing."""
    if column not in table.columns:
        return np.full(len(table), np.nan)
    counts = np.array(read_numbers(table, column, blanks=True, whole=True))
    if (astray := (counts < least) | (counts > most)).any():
        index = int(astray.argmax())
        raise table.error(
            index, f"{column} {counts[index]:,.0f} is not allowed. Give {least:,} to {most:,}."
        )
    return counts


def without_cents(table: Table) -> Table:
    """Divide a price list's prices by 100, if their heading says that they are in cents."""
    if not says_cents(table.headings["price"]):
        return table
    prices = ["" if math.isnan(n) else n / 100 for n in read_numbers(table, "price", blanks=True)]
    return replace(table, columns=table.columns | {"price": prices})


def is_number(cell: object) -> bool:
    return bool(_readings(cell))


def _readings(cell: object) -> dict[str, float]:
    """Return the cell's value under each decimal mark that fits it."""
    if isinstance(cell, float | Real | Decimal) and not isinstance(cell, bool):
        value = float(cell)
        return {".": value, ",": value} if math.isfinite(value) else {}
    text = _CURRENCY_CODE.sub("", unicodedata.normalize("NFKC", str(cell)))
    text = "".join(char for char in text if unicodedata.category(char) != "Sc").strip()
    text = re.sub(r"(?<=\d)[ '’](?=\d)", "_", text).replace("−", "-").replace(" ", "")
    text = re.sub(r"(?<=\d)[.,][-–]$", "", text)  # "125,-" is a whole amount.
    text = re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", text)  # Accountants' negatives.
    values = {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
