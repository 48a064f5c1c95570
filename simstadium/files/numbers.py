"""Columns of numbers as people write them: currency signs, digit groups, decimal commas."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real

from simstadium.files.tables import Table

_CURRENCY_CODE = re.compile(r"^(?:[A-Z]{3}|[A-Z]{1,2}(?=\$)|kr\.?|Fr\.)|(?:[A-Z]{3}|kr\.?|zł|Kč)$")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}_]\d{{2,3}})*[{group}_]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_SPELLINGS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def read_numbers(table: Table, column: str) -> list[float]:
    """The column's values. The decimal mark is settled from the whole column."""
    cells = table.columns[column]
    if set(map(type, cells)) == {float} and math.isfinite(sum(cells)):
        return cells
    readings = [_readings(cell) for cell in cells]
    proof: dict[str, int] = {}
    for index, by_mark in enumerate(readings):
        if not by_mark:
            shown = "is blank" if cells[index] == "" else f'"{cells[index]}" is not a number'
            raise table.error(index, f"{column} {shown}. Write a number such as 125.50.")
        if len(by_mark) == 1:
            proof.setdefault(next(iter(by_mark)), index)
    if len(proof) > 1:
        first, second = sorted(proof.values())
        raise table.error(
            second,
            f'{column} "{cells[second]}" has another decimal mark than "{cells[first]}" in row '
            f"{table.row_numbers[first]}. Use one mark throughout.",
        )
    if not proof and table.separator != ",":
        for index, by_mark in enumerate(readings):
            if by_mark["."] != by_mark[","]:
                raise table.error(
                    index,
                    f'{column} "{cells[index]}" could be {by_mark["."]:g} or {by_mark[","]:g}. '
                    "Write it with two decimals, or without a thousands mark.",
                )
    mark = next(iter(proof), ".")
    return [by_mark[mark] for by_mark in readings]


def _readings(cell: object) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it."""
    if isinstance(cell, float | Real | Decimal) and not isinstance(cell, bool):
        value = float(cell)
        return {".": value, ",": value} if math.isfinite(value) else {}
    text = _CURRENCY_CODE.sub("", unicodedata.normalize("NFKC", str(cell)))
    text = "".join(char for char in text if unicodedata.category(char) != "Sc").strip()
    text = re.sub(r"(?<=\d)[ '’](?=\d)", "_", text).replace("−", "-").replace(" ", "")
    text = re.sub(r"(?<=\d)[.,][-–]$", "", text)  # "125,-" is a whole amount.
    values = {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
