"""A workbook's sheets as cells, with what the library that reads them does not report.

That is error cells, formulas that were never calculated, merged cells and the 1904 date system.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from simstadium.errors import InputError
from simstadium.files.formulas import Formula, Place, column_number, settle_formulas

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_UNPACKED_MEGABYTES = 1000

# The reader holds every cell up to the furthest, filled or not.
_MOST_SPARSE_CELLS, _LEAST_FILLED = 3_000_000, 0.05
_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^<>]*(?<!/)><(?!/)')
_ERROR_CELL = re.compile(rb' t="e"[^<>]*(?<!/)>.*?</(?:\w+:)?c>', re.DOTALL)
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ />]")

_TABLE, _OFFICE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office")
)
_XLS_START, _XLS_SHEET, _XLS_FORMULA, _XLS_END = b"\x09\x08\x10\x00\x00\x06", 0x85, 0x06, 0x0A

Merge = tuple[Place, Place]  # The first cell and the last.


class In1904(float):
    """A number from a workbook that counts its dates from 1904, and not from 1900."""


@dataclass
class Sheet:
    """A sheet's cells. A cell merged down several rows stands in each that has cells of its own."""

    rows: list[list[Any]]
    merges: list[Merge] = field(default_factory=list)
    carried: dict[int, set[int]] = field(default_factory=dict)  # By column, the rows filled so.
    worked_out: int = 0  # Formulas that had no result.

    def carry_down(self) -> None:
        # A row with nothing else is only the lower half of the one above.
        has_own = [row.count("") < len(row) for row in self.rows] if self.merges else []
        for (top, left), (bottom, _) in self.merges:
            for row in range(top + 1, bottom + 1):
                if has_own[row] and self.rows[top][left] != "":
                    self.rows[row][left] = self.rows[top][left]
                    self.carried.setdefault(left, set()).add(row)

    def as_grid(self) -> list[list[Any]]:
        """Return the rows with a cell merged across in each column, as one price for several games.

        Titles stay as they are, and so do columns that only make their neighbour wider.
        """
        if not (across := [each for each in self.merges if each[0][1] < each[1][1]]):
            return self.rows
        grid = [list(row) for row in self.rows]
        has_own = [any(cell != "" for cell in column) for column in zip(*grid, strict=True)]
        for (top, left), (bottom, right) in across:
            for row in (n for n in range(top, bottom + 1) if grid[n].count("") < len(grid[n]) - 1):
                for column in (n for n in range(left + 1, right + 1) if has_own[n]):
                    grid[row][column] = self.rows[top][left]
        return grid


class Workbook:
    def __init__(self, content: bytes, source: str) -> None:
        self._content, self._source = content, source
        unpacked = sum(each.file_size for each in self._archive.infolist()) if self._archive else 0
        if unpacked > MOST_UNPACKED_MEGABYTES * 2**20:
            raise InputError(
                f"{source}: unpacked, it is past the limit of {MOST_UNPACKED_MEGABYTES:,} MB. Save "
                "the table as CSV."
            )
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.names: list[str] = self._book.sheet_names
        self.hidden = {
            sheet.name
            for sheet in self._book.sheets_metadata
            if sheet.visible != SheetVisibleEnum.Visible
        }

    def sheet(self, name: str) -> Sheet:
        """Return a sheet, with an error such as #REF! as text."""
        markup = self._markup(name)
        self._refuse_stray_cell(markup, name)
        found = self._book.get_sheet_by_name(name)
        rows: list[list[Any]] = found.to_python(skip_empty_area=False)
        for error in _ERROR_CELL.finditer(markup):
            cell = markup[markup.rfind(b"<", 0, error.start()) : error.end()]
            place, shown = _FILLED_CELL.search(cell), re.search(rb">(#[^<]+)</(?:\w+:)?v>", cell)
            if place and shown and int(place[2]) <= len(rows):
                rows[int(place[2]) - 1][column_number(place[1].decode())] = shown[1].decode()
        merges = found.merged_cell_ranges or []
        if self._archive is None:
            formulas = _xls_formulas(self._content, self.names.index(name))
        elif markup:
            formulas = _xlsx_formulas(markup)
        else:
            formulas, merges = _ods_formulas_and_merges(self._part("content.xml"), name)
        self._make_room(rows, formulas, name)
        is_raw = re.search(rb'fullCalcOnLoad="(1|true)"', self._part("xl/workbook.xml"))
        worked_out = settle_formulas(rows, formulas, bool(is_raw))
        if self._is_1904:
            rows = [[In1904(c) if type(c) in (int, float) else c for c in row] for row in rows]
        height, width = len(rows), len(rows[0]) if rows else 0
        merges = [
            ((top, left), (min(bottom, height - 1), min(right, width - 1)))
            for (top, left), (bottom, right) in merges
            if top < height and left < width
        ]
        sheet = Sheet(rows, merges, worked_out=worked_out)
        sheet.carry_down()
        return sheet

    @cached_property
    def _archive(self) -> zipfile.ZipFile | None:
        is_zip = self._content.startswith(WORKBOOK_MARKS[0])
        return zipfile.ZipFile(io.BytesIO(self._content)) if is_zip else None

    def _part(self, name: str) -> bytes:
        return (
            self._archive.read(name) if self._archive and name in self._archive.namelist() else b""
        )

    @cached_property
    def _is_1904(self) -> bool:
        if self._archive is None:  # The record of the date system, and the next one's head.
            return b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00" in self._content
        signs = {
            "xl/workbook.xml": rb'date1904="(1|true)"',
            "content.xml": rb'null-date [^>]*date-value="1904',
        }
        return any(re.search(sign, self._part(part)) for part, sign in signs.items())

    def _markup(self, name: str) -> bytes:
        """Return a sheet's XML, which is empty unless the workbook is an xlsx or xlsm file."""
        index = [self._part(part) for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")]
        if not all(index):
            return b""
        book, links = map(ElementTree.fromstring, index)
        sheet = next(each for each in book.findall(".//{*}sheet") if each.get("name") == name)
        ids = [value for key, value in sheet.items() if key.endswith("}id")]
        targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
        parts = [path[1:] if path.startswith("/") else f"xl/{path}" for path in targets]
        return self._part(parts[0]) if parts else b""

    def _make_room(self, rows: list[list[Any]], formulas: dict[Place, Formula], name: str) -> None:
        """Add the rows and columns that hold only formulas without a result."""
        height, width = (max((place[n] + 1 for place in formulas), default=0) for n in (0, 1))
        width = max(width, len(rows[0]) if rows else 0)
        if height > len(rows) and height * width > len(formulas) * 100 + _MOST_SPARSE_CELLS:
            raise InputError(
                f'{self._source}, sheet "{name}": row {height:,} holds a formula far outside the '
                "table. Delete it."
            )
        rows += [[] for _ in range(height - len(rows))]
        for row in rows if formulas else ():
            row += [""] * (width - len(row))

    def _refuse_stray_cell(self, markup: bytes, name: str) -> None:
        row_of: dict[bytes, bytes] = {}
        filled, last = 0, None
        for filled, last in enumerate(_FILLED_CELL.finditer(markup), 1):  # noqa: B007
            row_of[last[1]] = last[2]
        if last is None:
            return
        widest = max(row_of, key=lambda letters: column_number(letters.decode()))
        width, height = column_number(widest.decode()) + 1, int(last[2])
        if width * height > max(_MOST_SPARSE_CELLS, filled / _LEAST_FILLED):
            far = dict.fromkeys([widest + row_of[widest], last[1] + last[2]])
            raise InputError(
                f'{self._source}, sheet "{name}": it reaches to cell {b" and ".join(far).decode()} '
                f"but is nearly empty, which is past the limit of {_MOST_SPARSE_CELLS:,} such "
                "cells. Delete what lies far outside the table."
            )


def _xlsx_formulas(markup: bytes) -> dict[Place, Formula]:
    formulas: dict[Place, Formula] = {}
    if not _FORMULA_TAG.search(markup):
        return formulas
    row = -1
    for _, line in ElementTree.iterparse(io.BytesIO(markup)):
        if not line.tag.endswith("}row"):
            continue
        space, row, column = line.tag.removesuffix("row"), int(line.get("r", row + 2)) - 1, -1
        for cell in line:
            letters = cell.get("r", "").rstrip("0123456789")  # A writer may leave the place out.
            column = column_number(letters) if letters else column + 1
            if (formula := cell.find(f"{space}f")) is not None:
                result: Any = cell.findtext(f"{space}v", cell.findtext(f"{space}is"))
                if cell.get("t", "n") == "n":
                    result = float(result) if result else None
                formulas[row, column] = Formula((formula.text or "").lstrip("="), result)
        line.clear()
    return formulas


def _ods_formulas_and_merges(markup: bytes, name: str) -> tuple[dict[Place, Formula], list[Merge]]:
    formulas: dict[Place, Formula] = {}
    merges: list[Merge] = []
    if b":formula=" not in markup and b"-spanned=" not in markup:
        return formulas, merges

    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(markup)):
        if element.tag == f"{_TABLE}table":
            if element.get(f"{_TABLE}name") == name:
                break
            formulas, merges, row = {}, [], 0
        elif element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element:
                if text := cell.get(f"{_TABLE}formula"):
                    plain = re.sub(r"^\w*:?=|\[\.|(?<=:)\.|\]", "", text)  # As in of:=[.A1]*2.
                    number = cell.get(f"{_OFFICE}value")
                    is_shown = f"{_OFFICE}value-type" in cell.attrib or len(cell) > 0
                    result = float(number) if number else "" if is_shown else None
                    formulas[row, column] = Formula(plain, result)
                down, across = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                if down * across > 1:
                    merges.append(((row, column), (row + down - 1, column + across - 1)))
                column += count(cell, "columns-repeated")
            row += count(element, "rows-repeated")
            element.clear()
    return formulas, merges


def _xls_formulas(content: bytes, sheet: int) -> dict[Place, Formula]:
    """Find a sheet's formulas, if a library wrote the workbook and none of them has a result.

    Libraries pose as Excel 97, and write the records in one piece. See Microsoft's [MS-XLS].
    """
    start = content.find(_XLS_START)
    if start < 0 or content[start + 10 : start + 12] != struct.pack("<H", 1996):
        return {}
    if b"Calc" in content[start : start + 64]:  # So does LibreOffice, which calculates.
        return {}
    sheets = [body[:4] for kind, body in _xls_records(content, start) if kind == _XLS_SHEET]
    start += int.from_bytes(sheets[sheet], "little") if sheet < len(sheets) else len(content)
    cells = [body for kind, body in _xls_records(content, start) if kind == _XLS_FORMULA]
    nothing = bytes(8), b"\x03" + bytes(5) + b"\xff\xff"  # 0, and empty text.
    if not all(body[6:14] in nothing for body in cells):
        return {}
    return {struct.unpack_from("<HH", body): Formula("", None) for body in cells}


def _xls_records(content: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    kind = None if content.startswith(_XLS_START, start) else _XLS_END
    while kind != _XLS_END and start + 4 <= len(content):
        kind, size = struct.unpack_from("<HH", content, start)
        yield kind, content[start + 4 : (start := start + 4 + size)]
