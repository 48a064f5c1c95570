"""The one table reader: CSV, TSV, workbooks, Parquet and DataFrames."""

import csv
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, compress, islice, takewhile, zip_longest
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import pandas as pd
from python_calamine import CalamineError

from simstadium.errors import InputError, listing, mention, unknown
from simstadium.files.formulas import UNCALCULATED
from simstadium.files.headers import NumberedRow, Wanted, is_price
from simstadium.files.text import PathLike, decoded, read_bytes
from simstadium.files.workbooks import WORKBOOK_MARKS, Sheet, Workbook
from simstadium.files.writing import from_text

TableLike = PathLike | pd.DataFrame

MOST_MEGABYTES = 200
MOST_COLUMNS, MOST_LINE_LENGTH = 5_000, 100_000
_SEPARATORS = ",;\t|"
_ROWS_SEARCHED_FOR_HEADER = 50
_ROWS_AT_ONCE = 128  # So few that they are gone before the garbage collector takes an interest.
_ERRORS = frozenset(
    [
        "#REF!",
        "#VALUE!",
        "#DIV/0!",
        "#NAME?",
        "#NUM!",
        "#NULL!",
        "#SPILL!",
        "#CALC!",
        "#BEZUG!",
        "#WERT!",
        "#ZAHL!",
        "#VALEUR!",
        "#NOM?",
        "#¡REF!",
        "#¡VALOR!",
        "#¡DIV/0!",
        "#¿NOMBRE?",
        "#ERROR!",
    ]
)
NOT_FOUND = "#N/A"
_NOT_CALCULATED = (
    "a formula that was never calculated, so its value is not in the file. Open the workbook in a "
    "spreadsheet, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it."
)
# Merged down several rows, one of these may be each row's own, or the sum over all of them.
_AMOUNTS = ("total", "fees_in_total", "capacity", "held")

Rows = Iterator[NumberedRow]


@dataclass(frozen=True)
class Table:
    """This holds a table's wanted columns. A cell is text ("" if blank), a number or a date."""

    source: str
    columns: dict[str, list[Any]]
    row_numbers: list[int]
    separator: str | None = None
    headings: dict[str, str] = field(default_factory=dict)  # What the file calls each column.
    unread: list[str] = field(default_factory=list)  # Its other columns.
    passed_over: list[int] = field(default_factory=list)  # Blank rows and repeated headers.
    row_sources: list[str] = field(default_factory=list)  # Only if they are not all `source`.
    ignored: list[int] = field(default_factory=list)  # Rows that the user's settings leave out.
    notes: list[str] = field(default_factory=list)  # What was guessed, or not read.

    def __len__(self) -> int:
        return len(self.row_numbers)

    def source_of(self, index: int) -> str:
        return self.row_sources[index] if self.row_sources else self.source

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.source_of(index)}: row {self.row_numbers[index]}: {problem}")

    def only(self, kept: Sequence[bool]) -> "Table":
        return self.take(list(compress(range(len(self)), kept)))

    def take(self, indices: Sequence[int]) -> "Table":
        return replace(
            self,
            columns={name: [cells[n] for n in indices] for name, cells in self.columns.items()},
            row_numbers=[self.row_numbers[n] for n in indices],
            row_sources=[self.row_sources[n] for n in indices] if self.row_sources else [],
        )


def joined(parts: Sequence[Table]) -> Table:
    """Join several files or sheets into one table, with blanks where one lacks a column."""
    if len(parts) == 1:
        return parts[0]
    names = dict.fromkeys(name for part in parts for name in part.columns)
    separators = {part.separator for part in parts}
    return Table(
        listing((part.source for part in parts), 3),
        {
            name: [cell for part in parts for cell in part.columns.get(name, [""] * len(part))]
            for name in names
        },
        [number for part in parts for number in part.row_numbers],
        separators.pop() if len(separators) == 1 else None,
        {name: heading for part in parts[::-1] for name, heading in part.headings.items()},
        list(dict.fromkeys(heading for part in parts for heading in part.unread)),
        row_sources=[part.source for part in parts for _ in range(len(part))],
        notes=[note for part in parts for note in part.notes],
    )


class _Reading(NamedTuple):
    source: str
    rows: Callable[[], Rows]
    separator: str | None
    sheet: str = ""
    is_hidden: bool = False
    cells: Sheet | None = None


def read_wanted(given: TableLike, wanted: Wanted, sheet: str | None = None) -> Table:
    """Read all the sheets that hold the table as one, and warn of anything left unread."""
    table = joined(read_parts(given, wanted, sheet))
    mention(*table.notes)
    return table


def read_parts(
    given: TableLike, wanted: Wanted, sheet: str | None = None, others: Sequence[str] = ()
) -> list[Table]:
    """Read the table in a file, or one from each sheet that holds it.

    `others` are sheets that are known to hold something else.
    """
    if isinstance(given, pd.DataFrame):
        return [_from_frame(given, "the table", wanted)]
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A {type(given).__name__} is not a table. Give a path or a DataFrame.")
    content, source = read_bytes(given, MOST_MEGABYTES), str(given)
    with _reporting_damage(given):
        if content.startswith(b"PAR1"):
            # The usual types would round the whole numbers of a column that has a blank.
            frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
            return [_from_frame(frame, source, wanted)]
        if content.startswith(WORKBOOK_MARKS):
            return _from_sheets(list(_sheets(content, source, sheet, others)), source, wanted)
        text, notes = decoded(content, source, any_script=True)
        readings = list(_separations(text, source))
        best = max(readings, key=lambda reading: _best_header(reading.rows(), wanted)[0])
        table = _found(best, wanted)
        if table is None:
            shapes = [t for each in readings if (t := _reshaped(each, wanted)) is not None]
            table = max(shapes, key=len) if shapes else _below_header(best, wanted)
        return [replace(table, notes=notes + table.notes)]


def sheets_shown(path: PathLike) -> dict[str, bool]:
    """Map each sheet of a workbook to whether it is visible. Other files have none."""
    content = read_bytes(path, MOST_MEGABYTES)
    if not content.startswith(WORKBOOK_MARKS):
        return {}
    with _reporting_damage(path):
        workbook = Workbook(content, str(path))
        return {name: name not in workbook.hidden for name in workbook.names}


@contextmanager
def _reporting_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        CalamineError,
        csv.Error,
        ValueError,
        OSError,
        ParseError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path}: damaged or not a table ({error}). Save it again as CSV."
        ) from None


def _sheets(
    content: bytes, source: str, sheet: str | None, others: Sequence[str]
) -> Iterator[_Reading]:
    workbook = Workbook(content, source)
    if sheet is not None and sheet not in workbook.names:
        raise InputError(f"{source}: {unknown('sheet', sheet, workbook.names)}")
    for name in (
        [name for name in workbook.names if name not in others] if sheet is None else [sheet]
    ):
        cells, is_hidden = workbook.sheet(name), name in workbook.hidden
        rows = partial(enumerate, cells.rows, 1)
        yield _Reading(f'{source}, sheet "{name}"', rows, None, name, is_hidden, cells)


def _separations(text: str, source: str) -> Iterator[_Reading]:
    lines = io.StringIO(text)
    _refuse_long_lines(lines, source)

    def rows(separator: str) -> Rows:
        lines.seek(0)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return ((reader.line_num, row) for row in reader)

    for separator in _SEPARATORS:
        yield _Reading(source, partial(rows, separator), separator)


def _refuse_long_lines(lines: Iterator[str], source: str) -> None:
    for number, line in enumerate(lines, 1):
        if len(line) <= MOST_COLUMNS:
            continue
        if len(line) > MOST_LINE_LENGTH or max(map(line.count, _SEPARATORS)) >= MOST_COLUMNS:
            raise InputError(
                f"{source}: line {number}: it is past the limit of {MOST_COLUMNS:,} columns or "
                f"{MOST_LINE_LENGTH:,} characters. Save the table with a line for each row."
            )


def _from_sheets(sheets: list[_Reading], source: str, wanted: Wanted) -> list[Table]:
    """Read the sheets that hold the table, using hidden ones only if no other does."""
    tables: dict[str, Table] = {}
    for is_hidden in (False, True):
        headed = None  # The sheet whose rows the next may carry on.
        for sheet in [] if tables else [each for each in sheets if each.is_hidden == is_hidden]:
            table = _found(sheet, wanted)
            if table is not None:
                headed = sheet
            elif headed is None or (table := _run_on(sheet, headed, wanted)) is None:
                headed, table = None, _reshaped(sheet, wanted)
            if table is not None:
                tables[sheet.sheet] = table
    if not tables:
        best = max(sheets, key=lambda sheet: _best_header(sheet.rows(), wanted)[0])
        for number, _ in (row for row in best.rows() if UNCALCULATED in row[1]):
            raise InputError(f"{best.source}: row {number}: it holds {_NOT_CALCULATED}")
        tables[best.sheet] = _below_header(best, wanted)
    unread = [
        f'"{sheet.sheet}"' + " (hidden)" * sheet.is_hidden
        for sheet in sheets
        if sheet.sheet not in tables and any(any(map(_shape, row)) for _, row in sheet.rows())
    ]
    for sheet in sheets:
        if sheet.sheet in tables and sheet.cells and sheet.cells.worked_out:
            tables[sheet.sheet].notes.append(
                f"{sheet.source}: formulas that were never calculated were worked out, in "
                f"{sheet.cells.worked_out:,} of its cells."
            )
    parts = list(tables.values())
    if unread:
        parts[0].notes.append(
            f"{source}: not read: sheet {listing(unread)}. To be read with the rest, a sheet must "
            "be shown and have the same headings."
        )
    return parts


def _found(reading: _Reading, wanted: Wanted) -> Table | None:
    """Return the table, if some row is its header."""
    (required, found), _ = _best_header(reading.rows(), wanted)
    return _below_header(reading, wanted) if found and required == len(wanted.required) else None


def _below_header(reading: _Reading, wanted: Wanted) -> Table:
    _, start = _best_header(reading.rows(), wanted)
    rows: Rows = islice(reading.rows(), start, None)
    if reading.cells is None or not (carried := reading.cells.carried):
        return _from_rows(rows, reading.source, reading.separator, wanted)
    header, body = next(rows), list(rows)
    # A row that shares a merged cell with the header is more of the header.
    more = takewhile(lambda row: any(row[0] - 1 in own for own in carried.values()), body)
    rows = chain([header], body[len(list(more)) :])
    table = _from_rows(rows, reading.source, None, wanted)
    positions = wanted.positions(header[1], reading.source)
    _refuse_shared_amounts(table, {name: carried.get(n, set()) for name, n in positions.items()})
    return table


def _refuse_shared_amounts(table: Table, carried: dict[str, set[int]]) -> None:
    """Refuse an amount merged down rows, and likewise the quantity of rows that are all alike."""
    amounts = [name for name in _AMOUNTS if "total" not in name or "price" not in carried]
    for name in (name for name in (*amounts, "quantity") if carried.get(name)):
        others = [cells for key, cells in table.columns.items() if key not in ("row", "seat")]
        for index, number in enumerate(table.row_numbers):
            if number - 1 not in carried[name] or table.columns[name][index] == 0:
                continue
            if name in amounts or all(cells[index] == cells[index - 1] for cells in others):
                raise table.error(
                    index,
                    f"{table.headings[name]} is merged with the row above, so it could be each "
                    "row's own or their sum. Unmerge the cells, and give each row its own.",
                )


def _reshaped(reading: _Reading, wanted: Wanted) -> Table | None:
    if wanted.reshape is None:
        return None
    rows = enumerate(reading.cells.as_grid(), 1) if reading.cells else reading.rows()
    if (shape := wanted.reshape(list(rows))) is None:
        return None
    plain = replace(wanted, mapped={})
    table = _from_rows(iter(shape.rows), reading.source, reading.separator, plain)
    if shape.unread:
        table.notes.append(f"{reading.source}: not read: {listing(shape.unread)}.")
    return table


def _run_on(sheet: _Reading, headed: _Reading, wanted: Wanted) -> Table | None:
    """Read a sheet without a header, if its first row is shaped like those of the sheet before."""
    header, *body = islice(headed.rows(), _best_header(headed.rows(), wanted)[1], None)
    first = next((shapes for _, row in sheet.rows() if any(shapes := list(map(_shape, row)))), [])
    columns = zip_longest(*(map(_shape, row) for _, row in body[-200:]), fillvalue="")
    pairs = zip_longest(first, map(set, columns), fillvalue="")
    if len(set(first) - {""}) < 2 or not all(shape in (seen or {""}) for shape, seen in pairs):
        return None
    table = _from_rows(chain([header], sheet.rows()), sheet.source, None, wanted)
    table.notes.append(f'{sheet.source} has no header, so it was read as more of "{headed.sheet}".')
    return table


def _shape(cell: Any) -> str:
    text = str(cell).strip()
    if re.match(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d", text):
        return "moment"
    return text and ("number" if re.fullmatch(r"\W*\d[\d\W]*", text) else "text")


def _best_header(rows: Rows, wanted: Wanted) -> tuple[tuple[int, int], int]:
    """Return the score and the place of the likeliest header."""
    scores = [wanted.score(cells) for _, cells in islice(rows, _ROWS_SEARCHED_FOR_HEADER)]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def _empty(source: str, header: Sequence[Any], positions: dict[str, int]) -> Table:
    shown = [str(cell).strip() for cell in header]
    return Table(
        source,
        {name: [] for name in positions},
        [],
        headings={name: shown[n] for name, n in positions.items()},
        unread=[name for n, name in enumerate(shown) if name and n not in positions.values()],
    )


def _from_frame(frame: pd.DataFrame, source: str, wanted: Wanted) -> Table:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = frame.columns.tolist()
    if wanted.reshape and wanted.score(header)[0] < len(wanted.required):
        grid = frame if pd.api.types.is_integer_dtype(frame.index) else frame.reset_index(names="")
        cells = [list(grid.columns), *map(_cleaned, grid.to_numpy(object).tolist())]
        shaped = _reshaped(_Reading(source, partial(enumerate, cells), None), wanted)
        if shaped is not None:
            return shaped
    positions = wanted.positions(header, source)
    table = _empty(source, header, positions)
    table.row_numbers.extend(range(1, len(frame) + 1))
    for n, (_, column) in enumerate(frame.items()):
        for name in (name for name in positions if positions[name] == n):
            table.columns[name] = _cleaned(column.tolist())
    return _checked(_without_blank_rows(table))


def _from_rows(rows: Rows, source: str, separator: str | None, wanted: Wanted) -> Table:
    number, header = next(rows, (0, []))
    if UNCALCULATED in header:
        raise InputError(f"{source}: row {number}: a heading is {_NOT_CALCULATED}")
    positions = wanted.positions(header, source)
    table = replace(_empty(source, header, positions), separator=separator)
    width = max((n + 1 for n, name in enumerate(header) if str(name).strip()), default=0)
    clean = _CleanText().__getitem__ if separator else _clean
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        # Files that were pasted together repeat their header.
        body = [() if cells == header else cells for _, cells in chunk]
        table.row_numbers.extend(number for number, _ in chunk)
        columns = list(zip_longest(*body, fillvalue=""))
        if separator and any("".join(cells).strip() for cells in columns[width:]):
            index = next(n for n, cells in enumerate(body) if "".join(cells[width:]).strip())
            raise table.error(
                index - len(chunk),
                f"more cells than the header has. Quote any value that holds {separator!r}.",
            )
        for name, n in positions.items():
            table.columns[name] += map(clean, columns[n]) if n < len(columns) else [""] * len(chunk)
    return _checked(_without_blank_rows(table))


def _checked(table: Table) -> Table:
    """Refuse a spreadsheet's errors, except a failed look-up, which counts as blank."""
    for name, cells in table.columns.items():
        heading, distinct = table.headings[name], set(cells)
        if UNCALCULATED in distinct:
            if name != "total" or "price" not in table.columns:
                raise table.error(cells.index(UNCALCULATED), f"{heading} is {_NOT_CALCULATED}")
            cells[:] = ["" if cell == UNCALCULATED else cell for cell in cells]  # It is not needed.
        if not _ERRORS.isdisjoint(distinct):
            index = next(n for n, cell in enumerate(cells) if cell in _ERRORS)
            raise table.error(
                index,
                f"{heading} holds the error {cells[index]}. Fix the formula, or type a value.",
            )
        if NOT_FOUND in distinct:
            rows = compress(table.row_numbers, (cell == NOT_FOUND for cell in cells))
            table.notes.append(
                f"{table.source}: {heading} is {NOT_FOUND} in row {listing(rows, 5)}, which counts "
                "as blank."
            )
    if alike := listing(f'"{heading}"' for heading in table.unread if is_price(heading)):
        read = table.headings.get("price") or table.headings.get("total")
        table.notes.append(
            f'{table.source}: prices were read from "{read}", and not from {alike}.'
            if read
            else f"{table.source}: {alike} looks like a price, and was not read."
        )
    return table


def _without_blank_rows(table: Table) -> Table:
    if not table.columns or not all("" in cells for cells in table.columns.values()):
        return table
    kept = [row.count("") < len(row) for row in zip(*table.columns.values(), strict=True)]
    blank = [number for number, keep in zip(table.row_numbers, kept, strict=True) if not keep]
    return replace(table.only(kept), passed_over=blank)


class _CleanText(dict[str, str]):
    """Names repeat, so each is cleaned and stored once."""

    def __missing__(self, text: str) -> str:
        self[text] = cleaned = _clean(text)
        return cleaned


def _cleaned(cells: list[Any]) -> list[Any]:
    if set(map(type, cells)) == {str}:
        return list(map(_CleanText().__getitem__, cells))
    return [cell if type(cell) is float and cell == cell else _clean(cell) for cell in cells]


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return from_text(cell.strip().strip("\ufeff\u200b"))
    if not pd.api.types.is_scalar(cell):
        return str(cell)
    return "" if pd.isna(cell) else cell
