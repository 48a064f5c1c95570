"""Sheets that are written from the top down, in one style, and that print well."""

import datetime
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from simstadium.files.display import currency_sign

_LINE_HEIGHT = 14.5  # Points.
_TALLEST_ROW = 409
_INK, _RULE = "#1F3A5F", "#D0D7DE"
_WRAPPED = {"text_wrap": True, "align": "left"}
_LOOKS: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 16, "font_color": _INK},
    "heading": {"bold": True, "font_size": 12, "font_color": _INK},
    "header": {"bold": True, "font_color": "white", "bg_color": _INK, "text_wrap": True},
    "body": {"bottom": 1, "bottom_color": _RULE},
    "total": {"bold": True, "top": 1, "bottom": 1},
    "bold": {"bold": True},
    "quiet": {"font_color": "#57606A"},
    "lead": {"bold": True, "bg_color": "#E8F0F8"},
    "sound": {"bg_color": "#E3F4EC"},
    "weak": {"bg_color": "#FFF3CF"},
    "unsound": {"bg_color": "#FBDDCB"},
    "raised": {"bg_color": "#FDE7C8"},
    "cut": {"bg_color": "#E4DFF1"},
    "text": _WRAPPED,
    "prose": _WRAPPED | {"indent": 1},
    "name": {"num_format": "@", "align": "left"},
    "date": {"num_format": "ddd d mmm yyyy", "align": "left"},
    "count": {"num_format": "#,##0", "align": "right"},
    "count change": {"num_format": "+#,##0;-#,##0;0", "align": "right"},
    "share": {"num_format": "0%", "align": "right"},
    "chance": {"num_format": '[>=0.995]">99%";0%', "align": "right"},  # Nothing is certain.
    "fine share": {"num_format": "0.0%", "align": "right"},
    "change": {"num_format": "+0.0%;-0.0%;0.0%", "align": "right"},
    "points": {"num_format": "0.00", "align": "right"},
    "plain price": {"num_format": "0.00", "align": "right"},
}


class Cell(NamedTuple):
    """A value whose `looks` are added to those of its column."""

    value: Any
    looks: tuple[str, ...]


class Column(NamedTuple):
    heading: str
    look: str
    span: int = 1


class Styles:
    """A workbook's formats, each of which is a combination of named looks."""

    def __init__(self, workbook: Any, currency: str | None) -> None:
        self.workbook, self._formats = workbook, dict[tuple[str, ...], Any]()
        sign = currency_sign(currency).replace('"', "")
        whole = f'"{sign}"#,##0' if sign else "#,##0"
        forms = {
            "money": f"{whole};-{whole}",
            "money change": f"+{whole};-{whole};{whole}",
            "price": f"{whole}.00",
            "price change": f"+{whole}.00;-{whole}.00;{whole}.00",
            # The marks show on a printer without colour.
            "raised price": f'"▲ "{whole}.00',
            "cut price": f'"▼ "{whole}.00',
        }
        self._looks = _LOOKS | {k: {"num_format": v, "align": "right"} for k, v in forms.items()}
        self.extra_width = max(len(sign) - 1, 0)

    def __call__(self, *looks: str) -> Any:
        if looks not in self._formats:
            stated = {key: value for look in looks for key, value in self._looks[look].items()}
            self._formats[looks] = self.workbook.add_format({"valign": "top"} | stated)
        return self._formats[looks]


class Sheet:
    """A worksheet with fixed column widths, and the next free `row`."""

    def __init__(self, styles: Styles, name: str, widths: Sequence[float]) -> None:
        self._styles, self._widths, self.row = styles, widths, 0
        self._sheet = styles.workbook.add_worksheet(name)
        self._sheet.hide_gridlines(2)
        for column, width in enumerate(widths):
            self._sheet.set_column(column, column, width)

    def title(self, text: str) -> None:
        self._sheet.set_row(self.row, 26)
        self._put(0, text, ("title",))
        self.row += 1

    def heading(self, text: str) -> None:
        self.row += 1
        self._put(0, text, ("heading",))
        self.row += 1

    def paragraphs(self, texts: Iterable[str], *looks: str) -> None:
        """Write each text that is not empty across the whole sheet."""
        for text in filter(None, texts):
            self.line([Column("", "text", len(self._widths))], [text], *looks)

    def header(self, columns: Sequence[Column]) -> None:
        self.line(columns, [Cell(column.heading, ("header",)) for column in columns])

    def table(self, columns: Sequence[Column], rows: Iterable[Sequence[Any]]) -> None:
        self.header(columns)
        for row in rows:
            self.line(columns, row, "body")

    def main_table(
        self, columns: Sequence[Column], rows: Iterable[Sequence[Any]], frozen: int, sorts: bool
    ) -> None:
        """Write a table whose headings and first `frozen` columns stay in view, on paper too."""
        top = self.row
        self.table(columns, rows)
        self._sheet.freeze_panes(top + 1, frozen)
        self._sheet.repeat_rows(top)
        if frozen:
            self._sheet.repeat_columns(0, frozen - 1)
        if sorts:
            self._sheet.autofilter(top, 0, self.row - 1, len(columns) - 1)

    def line(self, columns: Sequence[Column], values: Sequence[Any], *looks: str) -> None:
        """Write one row. It is as tall as its text needs, since merged cells never grow."""
        place, lines = 0, 1
        for column, given in zip(columns, values, strict=True):
            value, own = given if isinstance(given, Cell) else (given, ())
            every = (column.look, *looks, *own)
            if column.span > 1:
                last = place + column.span - 1
                self._sheet.merge_range(self.row, place, self.row, last, "", self._styles(*every))
            self._put(place, value, every)
            if isinstance(value, str) and {"text", "prose", "header"} & set(every):
                is_bold = bool({"header", "bold", "lead", "total"} & set(every))
                room = sum(self._widths[place : place + column.span]) * (0.92 if is_bold else 1)
                lines = max(lines, _lines_of(value, room))
            place += column.span
        if lines > 1:
            self._sheet.set_row(self.row, min(lines * _LINE_HEIGHT + 2, _TALLEST_ROW))
        self.row += 1

    def finish(
        self, footer: str, is_landscape: bool = True, pages: tuple[int, int] = (1, 0)
    ) -> None:
        """Set the sheet up to print on so many `pages` across and down. 0 is any number."""
        sheet, last = self._sheet, len(self._widths) - 1
        sheet.print_area(0, 0, self.row - 1, last)
        sheet.fit_to_pages(*pages)
        if is_landscape:
            sheet.set_landscape()
        sheet.set_margins(0.5, 0.5, 0.5, 0.7)
        sheet.set_footer(f"&L {footer.replace('&', '&&')}&C&A&RPage &P of &N")
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})

    def _put(self, column: int, value: Any, looks: tuple[str, ...]) -> None:
        """Write text into a text cell, which a spreadsheet never runs or turns into a link."""
        place, style = (self.row, column), self._styles(*looks)
        if value is None or value == "" or pd.isna(value):
            self._sheet.write_blank(*place, None, style)
        elif isinstance(value, datetime.date):
            self._sheet.write_datetime(*place, value, style)
        elif not isinstance(value, str):
            self._sheet.write_number(*place, value, style)
        elif value.startswith("<r>"):  # The library would take it for its own markup.
            self._sheet.write_rich_string(*place, value[:1], value[1:2], value[2:], style)
        else:
            self._sheet.write_string(*place, value, style)


def _lines_of(text: str, width: float) -> int:
    """Count the lines of a wrapped text. A column's width is in digits, which are wide."""
    room, lines, used = max(1.1 * width - 1, 1), 1, -1
    for word in text.split():
        if used >= 0 and used + 1 + len(word) > room:
            lines, used = lines + 1, -1
        used += 1 + len(word)
        lines += math.ceil(len(word) / room) - 1
    return lines


def width_for(texts: Iterable[str], least: int, most: int) -> int:
    return min(max([least, *(len(text) + 2 for text in texts)]), most)
