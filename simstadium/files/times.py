"""Columns of dates and times, in the spellings that ticketing systems and spreadsheets use."""

import datetime as dt
import re
import unicodedata
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError
from simstadium.files.clocks import Clock, Stamp, likeliest_clock
from simstadium.files.labels import is_blank
from simstadium.files.tables import Table
from simstadium.files.workbooks import In1904

DAY = 86_400.0

_EPOCH = dt.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = 25_569  # The serial number of 1970-01-01.
_DAYS_TO_1904 = 1462
_FIRST_YEAR, _LAST_YEAR = 1950, 2199
# What databases write for no date, and what stands beside a time of day that has none.
_NO_DATES = "0001-01-01 1753-01-01 1899-12-30 1899-12-31 1900-01-01 1904-01-01 1970-01-01"
_NEVER = "2999-12-31 9999-01-01 9999-12-31"
_MOST_STAMPS = 200  # Of one column, to tell its zone by.
_ZONES = {  # Hours ahead of UTC.
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2},
    **{"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "akst": -9, "akdt": -8},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_ZONE = rf"\(?({'|'.join(_ZONES)})\b"
_CLOCK = re.compile(
    r"(?<!\d)(\d{1,2})[:h時时](\d\d)分?(?::?(\d\d(?:[.,]\d+)?)秒?)?"
    rf" *(?:{_ZONE})? *(?:([+-])(\d\d?):?(\d\d)?(?![\d./-]))?"
)
_MAY_STATE_ZONE = re.compile(rf":\d\d.*(?:[+−-]\d|{_ZONE})|\dz$|^\d{{9,13}}\b", re.IGNORECASE)
_SHORT_HALF_DAY = re.compile(r"(?<=:\d\d) ?([ap])\b(?!\.? ?m\b)")  # As in 7:30p.
_BARE_HOUR = re.compile(r"(?<![\d:./-])(\d\d?)(?:\.(\d\d))?(?: ?([ap])\.? ?m\b\.?|([ap])\b| uhr)")
_HALF_DAY = re.compile(r"(?<![a-z])([ap])\.? ?m\b\.?|(上午|午前|오전)|下午|午後|오후")
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d[ T]\d\d:\d\d:\d\d")  # The usual case has a quick way.
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?)?(z?)")
# How months begin in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = [
    "jan|ene|gen",
    "feb|fev",
    "mar$|march|marz|maer|mars|marco|maart|mrt|mrz",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
]


class Times(NamedTuple):
    seconds: np.ndarray  # since 1970 on the venue's clock; NaN if blank
    has_date: np.ndarray
    has_clock: np.ndarray
    day_first: bool | None  # None if nothing told
    offset: np.ndarray  # seconds ahead of UTC, as written; NaN if not stated


class _Moment(NamedTuple):
    """NaN stands for what is not there, or cannot be."""

    day_first: float  # the day, if the date is read day first
    month_first: float
    clock: float
    offset: float = np.nan


_NOTHING = _Moment(np.nan, np.nan, np.nan)


def read_moments(
    table: Table,
    date: str,
    time: str,
    day_first: bool | None = None,
    fix: str = "",
    clock: Callable[[], Clock] | None = None,
) -> Times:
    """Read times that are in either column, or split over the two. Either may be absent.

    Times that state a zone are put on the `clock`, which by default is found from them alone.
    """
    times = _as_written(table, date, time, day_first, fix)
    if (is_zoned := _is_zoned(times)).any():
        own = clock() if clock else likeliest_clock(_stamps(times))
        times.seconds[is_zoned] = own.local((times.seconds - times.offset)[is_zoned])
    return times


def stamps_in(table: Table, date: str, time: str, day_first: bool | None) -> list[Stamp]:
    """Return a sample of the times that state a zone. What cannot be read is left for later."""
    rows: set[int] = set()
    for column in (column for column in (date, time) if column in table.columns):
        cells = table.columns[column]
        zoned = {cell for cell in set(cells) if _is_in_utc(table, column) or _may_state_zone(cell)}
        rows.update(n for n, cell in enumerate(cells if zoned else ()) if cell in zoned)
    sample = table.take(sorted(rows)[:: len(rows) // (5 * _MOST_STAMPS) + 1])
    try:
        return _stamps(_as_written(sample, date, time, bool(day_first), "")) if rows else []
    except InputError:
        return []


def _may_state_zone(cell: object) -> bool:
    if isinstance(cell, dt.datetime | dt.time):
        return cell.tzinfo is not None
    return bool(_MAY_STATE_ZONE.search(str(cell)))


def _is_in_utc(table: Table, column: str) -> bool:
    """Tell whether the heading says so, as "Created (UTC)" does."""
    heading = table.headings.get(column, "")
    return bool(re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", heading, re.IGNORECASE))


def _is_zoned(times: Times) -> np.ndarray:
    return times.has_date & times.has_clock & ~np.isnan(times.offset)


def _stamps(times: Times) -> list[Stamp]:
    rows = np.flatnonzero(_is_zoned(times))
    rows = rows[:: len(rows) // _MOST_STAMPS + 1]
    offsets = times.offset[rows]
    return list(zip((times.seconds[rows] - offsets).tolist(), offsets.tolist(), strict=True))


def _as_written(table: Table, date: str, time: str, day_first: bool | None, fix: str) -> Times:
    never, unknown = np.zeros(len(table), bool), np.full(len(table), np.nan)
    blank = Times(unknown, never, never, day_first, unknown)
    times = read_times(table, time, day_first, fix) if time in table.columns else blank
    # Beside full moments, a date is something else, such as the game's.
    if date in table.columns and not times.has_date.any():
        dates = read_times(table, date, day_first, fix)
        seconds = np.where(
            times.has_clock, dates.seconds // DAY * DAY + times.seconds, dates.seconds
        )
        offset = np.where(times.has_clock, times.offset, dates.offset)
        has_clock = dates.has_clock | times.has_clock
        times = Times(seconds, dates.has_date, has_clock, dates.day_first, offset)
    if (undated := times.has_clock & ~times.has_date).any():
        raise table.error(
            int(undated.argmax()), f'{time} has no date. Add it, or a column "{date}".'
        )
    return times


def read_times(table: Table, column: str, day_first: bool | None = None, fix: str = "") -> Times:
    """Read a column of times as written, using `day_first` only if it does not show the order."""
    cells = table.columns[column]
    codes, distinct = pd.factorize(np.array(cells, object))

    def refuse(number: int, problem: str) -> Exception:
        index = int((codes == number).argmax())
        return table.error(index, f'{column} "{distinct[number]}" {problem}')

    if (moments := _iso_moments(distinct)) is None:
        found = array("d")
        for number, cell in enumerate(distinct):
            if (moment := _moment(cell)) is None:
                raise refuse(number, "is not a date or time. Write it as 2025-06-30 14:05.")
            found.extend(moment)
        moments = np.array(found).reshape(-1, 4).T
    by_day, by_month, clock, offset = moments
    only_day, only_month = (
        np.isnan(by_month) > np.isnan(by_day),
        np.isnan(by_day) > np.isnan(by_month),
    )
    either = np.abs(by_day - by_month) > 0
    if only_day.any() and only_month.any():
        first, second = sorted([int(only_day.argmax()), int(only_month.argmax())])
        raise refuse(
            second, f'has day and month in another order than "{distinct[first]}". Use one order.'
        )
    if only_day.any() or only_month.any():
        day_first = bool(only_day.any())
        stored = [n for n, cell in enumerate(distinct) if isinstance(cell, dt.date)]
        if stored and not either.any() and all(distinct[n].day <= 12 for n in stored):
            raise refuse(
                stored[0],
                "is stored as a date while others are text, so the spreadsheet may have swapped "
                "its day and month. Use the export as it was before a spreadsheet opened it.",
            )
    elif day_first is None and either.any():
        raise refuse(
            int(either.argmax()),
            "is ambiguous: no date in the column tells whether the day or the month comes first. "
            + (fix or "Write the dates as 2025-06-30."),
        )
    day = by_day if day_first else by_month
    is_never, is_no_date = (np.isin(day, _day_numbers(each)) for each in (_NEVER, _NO_DATES))
    day = np.where(is_never | is_no_date, np.nan, day)
    clock = np.where(is_never | (is_no_date & (clock == 0)), np.nan, clock)
    earliest, latest = _day_numbers(f"{_FIRST_YEAR}-01-01 {_LAST_YEAR}-12-31")
    if (is_astray := (day < earliest) | (day > latest)).any():
        raise refuse(
            int(is_astray.argmax()), f"is not in the years {_FIRST_YEAR} to {_LAST_YEAR}. Fix it."
        )
    if _is_in_utc(table, column):
        offset = np.nan_to_num(offset)
    seconds = np.nan_to_num(day) * DAY + np.nan_to_num(clock)
    seconds[np.isnan(day) & np.isnan(clock)] = np.nan
    if not np.isnan(day).all() and not np.nan_to_num(clock).any():
        clock = np.full(len(clock), np.nan)  # A column of midnights holds dates alone.
    has_date, has_clock = ~np.isnan(day)[codes], ~np.isnan(clock)[codes]
    return Times(seconds[codes], has_date, has_clock, day_first, offset[codes])


def _day_numbers(dates: str) -> np.ndarray:
    return np.array(dates.split(), "datetime64[D]").astype(np.int64)


def names_a_month(text: str) -> bool:
    """Tell whether any word is a month's name or its usual short form."""
    plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    endings = "uary|uar|ruary|ruar|il|e|i|y|ust|t|tember|ober|ember|vier|rier|let|tembre|obre|embre"
    month = f"({'|'.join(_MONTHS)})({endings})?"
    return any(re.fullmatch(month, word) for word in re.findall("[a-z]{3,}", plain))


def _iso_moments(cells: np.ndarray) -> np.ndarray | None:
    """Read a column at once, as the fields of `_Moment`, if all of it is in the usual form."""
    with suppress(TypeError, ValueError):
        if all(map(_ISO.fullmatch, cells)):
            day, clock = np.divmod(cells.astype("datetime64[s]").astype(np.int64), DAY)
            return np.array([day, day, clock, np.full(len(day), np.nan)])
    return None


def _moment(cell: object) -> _Moment | None:
    if isinstance(cell, str) and _ISO.fullmatch(cell):
        with suppress(ValueError):
            cell = dt.datetime.fromisoformat(cell)
    if isinstance(cell, dt.datetime | dt.time):
        clock = cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
        day = cell.toordinal() - _EPOCH if isinstance(cell, dt.date) else np.nan
        zone = cell.utcoffset()
        return _Moment(day, day, clock, np.nan if zone is None else zone.total_seconds())
    if isinstance(cell, dt.date):
        return _Moment(cell.toordinal() - _EPOCH, cell.toordinal() - _EPOCH, np.nan)
    if isinstance(cell, dt.timedelta):
        return _from_number(cell.total_seconds() / DAY) if cell.days >= 0 else None
    if isinstance(cell, In1904) and 1 <= cell < 80_000:
        return _from_number(cell + _DAYS_TO_1904)
    if is_blank(cell) or str(cell).startswith("0000-00-00"):
        return _NOTHING
    text = f"{cell:.17g}" if isinstance(cell, Real) else str(cell).casefold()
    if (compact := _COMPACT.fullmatch(text)) and compact[1][:2] in ("19", "20"):
        year, month, day_of_month, hour, minute, second, utc = compact.groups()
        text = f"{year}-{month}-{day_of_month}"
        text += f" {hour}:{minute}:{second or '00'}{utc}" if hour else ""
    elif re.fullmatch(r"\d+(?:[.,]\d+)?(?:e-\d+)?", text):
        return _from_number(float(text.replace(",", ".")))
    return _from_text(text if text.isascii() else unicodedata.normalize("NFKC", text))


def _from_number(number: float) -> _Moment | None:
    """Read a spreadsheet's serial number or fraction of a day, or Unix seconds or milliseconds."""
    if number < 1:
        return _Moment(np.nan, np.nan, round(number * DAY, 3))
    offset = 0.0  # Unix time is in UTC.
    if 20_000 < number < 80_000:
        number, offset = round((number - _SPREADSHEET_EPOCH) * DAY, 3), np.nan
    elif 1e11 < number < 1e13:
        number /= 1000
    elif not 1e8 < number < 1e10:
        return None
    day, clock = divmod(number, DAY)
    return _Moment(day, day, clock, offset)


def _from_text(text: str) -> _Moment | None:
    clock = offset = np.nan
    text = _SHORT_HALF_DAY.sub(r" \1m", text).replace("−", "-")
    if ":" not in text:
        text = _BARE_HOUR.sub(_with_minutes, text, 1)
    halves = list(_HALF_DAY.finditer(text)) if "m" in text or not text.isascii() else []
    text = _HALF_DAY.sub(" ", text) if halves else text
    if found := _CLOCK.search(text):
        hour, minute, second = (
            int(found[1]),
            int(found[2]),
            float((found[3] or "0").replace(",", ".")),
        )
        if hour > 24 or minute > 59 or second >= 61:
            return None
        if halves and hour <= 12:
            hour = hour % 12 + (0 if halves[-1][1] == "a" or halves[-1][2] else 12)
        clock = hour * 3600 + minute * 60 + second
        if found[5]:
            offset = int(found[5] + "1") * (int(found[6]) * 3600 + int(found[7] or 0) * 60)
            if not -11 * 3600 < offset <= 14 * 3600:  # It ends a span, as in 19:30-21:30.
                offset = np.nan
        elif found[4]:
            offset = _ZONES[found[4]] * 3600
        text = f"{text[: found.start()]} {text[found.end() :]}"
        if not re.search(r"\d", text):
            return _Moment(np.nan, np.nan, clock, offset)
    by_day, by_month = _days(text)
    return (
        None
        if by_day != by_day and by_month != by_month
        else _Moment(by_day, by_month, clock, offset)
    )


def _with_minutes(hour: re.Match[str]) -> str:
    half = hour[3] or hour[4]
    return f"{hour[1]}:{hour[2] or '00'}" + (f" {half}m" if half else "")


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[float, float]:
    """Return the date's day number if read day first, and if read month first."""
    numbers = re.findall(r"\d+", text)
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    months = [
        number
        for word in re.findall(r"[a-z]{3,}", plain)
        for number, starts in enumerate(_MONTHS, 1)
        if re.match(starts, word)
    ]
    if len(numbers) == 2 and months:  # The last, since "mar" is also a Tuesday.
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return (_day(year, str(months[-1]), day),) * 2
    if len(numbers) != 3:
        return np.nan, np.nan
    first, second, third = numbers
    if len(first) == 4:
        return (_day(first, second, third),) * 2
    return _day(third, second, first), _day(third, first, second)


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return dt.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan
