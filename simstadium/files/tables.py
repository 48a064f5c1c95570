"""The one table reader: CSV, TSV, workbooks, Parquet and DataFrames."""

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import compress, islice
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from simstadium.errors import InputError, listing, unknown
from simstadium.files.text import PathLike, decode, folded, read_bytes
from simstadium.files.writing import from_text

TableLike = PathLike | pd.DataFrame

MOST_MEGABYTES = 50
_ROWS_SEARCHED_FOR_HEADER = 50
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Rows = list[tuple[int, Sequence[Any]]]


@dataclass(frozen=True)
class Table:
    """The wanted columns of a table. A cell is text ("" if blank) or, if stored so, a number."""

    source: str
    columns: dict[str, list[Any]]
    row_numbers: list[int]
    separator: str | None = None

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.source}: row {self.row_numbers[index]}: {problem}")


def read_table(given: TableLike, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Find the header that has the required columns, and read the rows below it."""
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, "the table", required, optional)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A {type(given).__name__} is not a table. Give a path or a DataFrame.")
    content = read_bytes(given, MOST_MEGABYTES)
    try:
        if content.startswith(b"PAR1"):
            frame = pd.read_parquet(io.BytesIO(content))
            return _from_frame(frame, str(given), required, optional)
        readings = list(_readings(content, str(given)))
    except InputError:
        raise
    except (CalamineError, csv.Error, ValueError, OSError) as error:
        raise InputError(
            f"{given}: damaged or not a table ({error}). Save it again as CSV."
        ) from None
    headers = [_best_header(rows, required) for _, rows, _ in readings]
    if len({readings[n][0] for n, (found, _) in enumerate(headers) if found == len(required)}) > 1:
        raise InputError(
            f"{given}: more than one sheet has the columns {listing(required)}. Keep just one."
        )
    best = max(range(len(readings)), key=lambda n: headers[n][0])
    source, rows, separator = readings[best]
    return _from_rows(rows[headers[best][1] :], source, separator, required, optional)


def _readings(content: bytes, source: str) -> Iterator[tuple[str, Rows, str | None]]:
    """Each way to read a file as rows: one for each sheet, or for each separator."""
    if content.startswith(_WORKBOOK_MARKS):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in workbook.sheet_names:
            cells = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield f'{source}, sheet "{name}"', list(enumerate(cells, 1)), None
        return
    text = decode(content, source, guess=True)
    for separator in ",;\t|":
        if separator == "," or separator in text:
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            yield source, [(reader.line_num, row) for row in reader], separator


def _from_frame(
    frame: pd.DataFrame, source: str, required: Sequence[str], optional: Sequence[str]
) -> Table:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [_column_name(name) for name in frame.columns.tolist()]
    _check_header(source, header, required, optional)
    columns = {
        name: _cleaned(cells.tolist())
        for name, (_, cells) in zip(header, frame.items(), strict=True)
        if name in (*required, *optional)
    }
    return _without_blank_rows(Table(source, columns, list(range(1, len(frame) + 1))))


def _from_rows(
    rows: Rows, source: str, separator: str | None, required: Sequence[str], optional: Sequence[str]
) -> Table:
    names = rows[0][1] if rows else []
    header = [_column_name(name) for name in names]
    _check_header(source, header, required, optional)
    # Files that were pasted together repeat their header.
    body = [(number, cells) for number, cells in rows[1:] if cells != names]
    table = Table(source, {}, [number for number, _ in body], separator)
    width = max(n for n, name in enumerate(header) if name) + 1
    for index, (_, cells) in enumerate(body if separator else ()):
        if any(cell.strip() for cell in cells[width:]):
            raise table.error(
                index, f"more cells than the header has. Quote any value that holds {separator!r}."
            )
    for n, name in enumerate(header):
        if name in (*required, *optional):
            table.columns[name] = _cleaned(
                [cells[n] if n < len(cells) else "" for _, cells in body]
            )
    return _without_blank_rows(table)


def _without_blank_rows(table: Table) -> Table:
    if not all("" in cells for cells in table.columns.values()):
        return table
    rows = zip(*table.columns.values(), strict=True)
    kept = [row.count("") < len(row) for row in rows]
    columns = {name: list(compress(cells, kept)) for name, cells in table.columns.items()}
    return replace(table, columns=columns, row_numbers=list(compress(table.row_numbers, kept)))


def _best_header(rows: Rows, required: Sequence[str]) -> tuple[int, int]:
    """How many required names the likeliest header has, and where it is."""
    best = (0, 0)
    for position, (_, cells) in enumerate(islice(rows, _ROWS_SEARCHED_FOR_HEADER)):
        found = len(set(required).intersection(map(_column_name, cells)))
        if found > best[0]:
            best = (found, position)
        if found == len(required):
            break
    return best


def _check_header(
    source: str, header: list[str], required: Sequence[str], optional: Sequence[str]
) -> None:
    others = [name for name in header if name and name not in (*required, *optional)]
    for name in required:
        if name not in header:
            raise InputError(
                f'{source}: header: no column "{name}" among [{listing(filter(None, header))}]. '
                f"Name the columns {listing(required)}."
            )
    for name in (*required, *optional):
        if header.count(name) > 1:
            raise InputError(f'{source}: header: two columns are named "{name}". Keep one.')
        # Other columns are passed over, but a misspelt optional one would change the meaning.
        if name not in header and (typo := get_close_matches(name, others, n=1, cutoff=0.85)):
            raise InputError(f"{source}: header: {unknown('column', typo[0], [name])}")


def _column_name(cell: Any) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(_clean(cell)))
    return re.sub(r"[\s\-]+", "_", folded(name))


def _cleaned(cells: list[Any]) -> list[Any]:
    if set(map(type, cells)) == {str}:  # Names repeat, so each is cleaned once.
        return list(map({text: _clean(text) for text in set(cells)}.get, cells))
    return [cell if type(cell) is float and cell == cell else _clean(cell) for cell in cells]


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return from_text(cell.strip().strip("\ufeff\u200b"))
    if not pd.api.types.is_scalar(cell):
        return str(cell)
    return "" if pd.isna(cell) else cell
