"""The one table reader: CSV, TSV, workbooks, Parquet and DataFrames."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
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
    candidates = list(_readings(given))
    headers = [_best_header(rows, required) for _, rows, _ in candidates]
    complete = [n for n, (found, _) in enumerate(headers) if found == len(required)]
    if len({candidates[n][0] for n in complete}) > 1:
        raise InputError(
            f"{given}: more than one sheet has the columns {listing(required)}. Keep just one."
        )
    best = max(range(len(candidates)), key=lambda n: headers[n][0])
    source, rows, separator = candidates[best]
    start = headers[best][1]
    header = [_column_name(cell) for cell in rows[start][1]] if rows else []
    _check_header(source, header, required, optional)

    wanted = {name: header.index(name) for name in (*required, *optional) if name in header}
    table = Table(source, {name: [] for name in wanted}, [], separator)
    width = max(n for n, name in enumerate(header) if name) + 1
    for number, raw in rows[start + 1 :]:
        cells = [_clean(cell) for cell in raw]
        if all(cell == "" for cell in cells) or _repeats(cells, header):
            continue
        table.row_numbers.append(number)
        if separator and any(cell != "" for cell in cells[width:]):
            raise table.error(
                -1, f"more cells than the header has. Quote any value that holds {separator!r}."
            )
        for name, position in wanted.items():
            table.columns[name].append(cells[position] if position < len(cells) else "")
    return table


def _readings(given: TableLike) -> Iterator[tuple[str, Rows, str | None]]:
    """Each way to read the input as rows: one for each sheet, or for each separator."""
    if isinstance(given, pd.DataFrame):
        yield "the table", _frame_rows(given), None
        return
    if not isinstance(given, str) and not hasattr(given, "__fspath__"):
        raise InputError(f"A {type(given).__name__} is not a table. Give a path or a DataFrame.")
    content, source = read_bytes(given, MOST_MEGABYTES), str(given)
    try:
        if content.startswith(b"PAR1"):
            yield source, _frame_rows(pd.read_parquet(io.BytesIO(content))), None
        elif content.startswith(_WORKBOOK_MARKS):
            workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
            for name in workbook.sheet_names:
                cells = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
                yield f'{source}, sheet "{name}"', list(enumerate(cells, 1)), None
        else:
            text = decode(content, source)
            for separator in ",;\t|":
                reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
                if separator == "," or separator in text:
                    yield source, [(reader.line_num, row) for row in reader], separator
    except InputError:
        raise
    except (CalamineError, csv.Error, ValueError, OSError) as error:
        raise InputError(
            f"{source}: damaged or not a table ({error}). Save it again as CSV."
        ) from None


def _frame_rows(frame: pd.DataFrame) -> Rows:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return list(enumerate([list(frame.columns), *frame.to_numpy(object, na_value="").tolist()]))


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


def _repeats(cells: list[Any], header: list[str]) -> bool:
    """Whether a row is the header again, as in files that were pasted together."""
    return str(cells[0])[:1].lower() == header[0][:1] and list(map(_column_name, cells)) == header


def _clean(cell: Any) -> Any:
    return from_text(cell.strip().strip("\ufeff\u200b")) if isinstance(cell, str) else cell
