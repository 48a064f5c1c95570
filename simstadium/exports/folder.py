"""Finding the tables among the files and sheets of an export."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit
from simstadium.exports.settings import IGNORE, TABLES, ExportSettings, SettingsLike, load_settings
from simstadium.files.clocks import Clock, likeliest_clock
from simstadium.files.headers import Wanted, column_name
from simstadium.files.labels import read_labels
from simstadium.files.tables import Table, read_parts, sheets_shown
from simstadium.files.text import PathLike
from simstadium.files.times import Times, read_moments, stamps_in
from simstadium.files.usual_names import SERIES_LAYOUTS, USUAL_NAMES

FEATURE = "feature."
"""What the names of a games table's own columns start with."""

DATE_FIX = "Set day_first = true or false in fit.toml."

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", *_WORKBOOKS)
_WORDS = {
    "transactions": "transactions?|sales|orders|attendees|verkäufe|bestellungen|bestellzeilen"
    "|ventes|commandes|ventas|órdenes|positions?|posiciones",
    "customers": "customers?|accounts|patrons|kunden|clients|clientes",
    "seats": "seats|seating|manifest|sections|plätze|sitzplätze|saalplan",
    "prices": "prices?|pricelist|preise|preisliste|prix|precios",
    "games": "games|schedule|fixtures|spiele|spielplan|calendrier|calendario",
    "plans": "plans?|packages|packs|abos|abonnements|abonos",
}
_REQUIRED = {
    "transactions": ["game"],
    "customers": ["customer_id"],
    "seats": [],
    "prices": ["price_point", "game", "price"],
    "games": ["game"],
    "plans": ["plan", "game"],
}


FACTS = {
    "customers": ("customer_id", "email", "order_id"),
    "seats": ("section", "seat_category", "price_point", "product"),
    "prices": ("price", "total"),
    "quantities": ("quantity",),
    "times": ("time", "date"),
}
_MOMENTS = {  # Each table's columns of a date and of a time.
    "transactions": [("date", "time"), ("", "return_time")],
    "games": [("", "date")],
    "customers": [("selection_date", "selection_time")],
}
_ALSO_RENAMED_AS = {"product": "price_point", "game_in_series": "game"}


class NoRows(InputError):
    """A table that has a header and nothing below it."""


class Place(NamedTuple):
    path: Path
    sheet: str | None = None
    others: tuple[str, ...] = ()  # Sheets of the file that hold other tables.

    def __str__(self) -> str:
        return self.path.name + (f' (sheet "{self.sheet}")' if self.sheet else "")


@dataclass(frozen=True)
class Exports:
    """A ticket office's files, as `open_exports` finds them.

    Attributes
    ----------
    path : Path
        The folder or file that was given.
    settings : ExportSettings
        The settings for reading it.
    settings_source : str
        What messages call those settings.
    places : dict
        The files and sheets that hold each table.
    audit : Audit
        The assumptions and warnings so far, and what became of each row.
    clock : Clock
        The venue's clock. Its `name` is a time zone's, or None if nothing states one.

    Examples
    --------
    >>> import pandas as pd
    >>> from simstadium.exports import open_exports
    >>> sales = {"customer_id": ["A", "B"], "game": "Derby", "quantity": [2, 3], "price": 40}
    >>> pd.DataFrame(sales).to_csv("sales.csv", index=False)
    >>> len(open_exports("sales.csv", None).read("transactions"))
    2
    """

    path: Path
    settings: ExportSettings
    settings_source: str
    places: dict[str, list[Place]]
    audit: Audit

    def read(self, name: str, **changes: Any) -> Table | None:
        """Read a table from all its files and sheets, if there are any, and open its account.

        Rows that fit.toml ignores are left out. `changes` are to what is `wanted`.
        """
        if name in self.places and name not in self.audit.tables:
            wanted = replace(self.wanted(name), **changes)
            found = [(p, t) for p in self.places[name] for t in read_parts(p.path, wanted, *p[1:])]
            parts = self._of_sales(found) if name == "transactions" else [t for _, t in found]
            self.audit.warnings += [note for part in parts for note in part.notes]
            if not any(map(len, parts)):
                raise NoRows(f"{parts[0].source}: no rows below the header. Export it again.")
            if empty := [part.source for part in parts if not len(part)]:
                self.audit.warnings.append(f"No rows below the header: {listing(empty)}.")
            parts = [self._without_ignored(part) for part in parts if len(part)]
            if not any(map(len, parts)):
                raise self.settings_error(
                    "values", f"it ignores all of the {name}. Ignore fewer values."
                )
            self.audit.enter(name, parts)
        return self.audit.tables.get(name)

    def read_if_headed(self, name: str) -> Table | None:
        """Read a table, skipping with a warning a file of that name that holds something else."""
        try:
            return self.read(name)
        except InputError as error:
            is_asked_for = name in self.settings.files or name in self.settings.columns
            is_other = any(f'no column "{column}"' in str(error) for column in _REQUIRED[name])
            # A club without part plans may well export an empty table of them.
            if is_asked_for or not (is_other or (name == "plans" and isinstance(error, NoRows))):
                raise
            self.audit.warnings.append(f"Not read: {error}")
            return None

    def _of_sales(self, found: list[tuple[Place, Table]]) -> list[Table]:
        """Keep the tables of sales, and skip order lists and summaries, which have fewer facts."""
        facts = [
            {
                fact
                for fact, columns in FACTS.items()
                if not table.columns.keys().isdisjoint(columns)
            }
            for _, table in found
        ]
        fullest, parts = max(facts, key=len), []
        for (place, table), own in zip(found, facts, strict=True):
            lacks, is_sheet = fullest - own, table.source != str(place.path)
            is_other = {"seats", "prices"} <= lacks
            if is_sheet and "prices" in fullest:
                is_other |= len(lacks) > (2 if "price" in table.columns else 0)
            if is_other and place.sheet is None and "fee_type" not in table.columns:
                self.audit.warnings += [note for note in table.notes if "not read: sheet" in note]
                self.audit.warnings.append(
                    f"Not read: {table.source}, which lacks the {listing(sorted(lacks))} that the "
                    "sales have. If wanted, name the file and its sheet under [files]."
                )
            else:
                parts.append(table)
        return parts

    def _without_ignored(self, table: Table) -> Table:
        ignored = np.zeros(len(table), bool)
        if any(IGNORE in renamed.values() for renamed in self.settings.values.values()):
            for column in table.columns:
                if IGNORE in self._renamed(column).values():
                    ignored |= self.labels(table, column) == IGNORE
        rows = [number for number, is_out in zip(table.row_numbers, ignored, strict=True) if is_out]
        return replace(table.only((~ignored).tolist()), ignored=rows) if rows else table

    def wanted(self, name: str) -> Wanted:
        settings, names = self.settings, USUAL_NAMES[name]
        rules = [segment.where or {} for segment in settings.segments.values()]
        profile = {f"where.{column}": column for rule in rules for column in rule}
        mapped = {table: columns for table, columns in settings.columns.items() if table == name}
        return Wanted(
            _REQUIRED[name],
            [column for column in names if column not in _REQUIRED[name]],
            names,
            {key: heading for columns in mapped.values() for key, heading in columns.items()},
            f'In fit.toml, under [columns.{name}], write which is which: OUR_NAME = "Your '
            'heading".' + (" Or give it a column for each game." * (name == "prices")),
            profile if name == "customers" else {},
            FEATURE * (name == "games"),
            {"game": ("plan", "item")} if name == "transactions" else {},
            SERIES_LAYOUTS,
        )

    def labels(self, table: Table, column: str) -> np.ndarray:
        """Read a column of names, renamed as fit.toml asks for that kind of name."""
        exact = column in ("customer_id", "order_id")
        return read_labels(table, column, self._renamed(column), exact)

    def times(self, table: Table, date: str, time: str, day_first: bool | None = None) -> Times:
        """Read times that are in either column, or split over the two, on the venue's clock."""
        order = self.settings.day_first if day_first is None else day_first
        times = read_moments(table, date, time, order, DATE_FIX, lambda: self.clock)
        if not self.settings.time_zone:
            self._zones_stated.update(~np.isnan(np.unique(times.offset[times.has_clock])))
            self._note_clock()
        return times

    @cached_property
    def clock(self) -> Clock:
        """The venue's clock: that of `time_zone`, or else the likeliest from all the tables."""
        if self.settings.time_zone:
            return Clock(self.settings.time_zone)
        stamps = []
        for name in (name for name in _MOMENTS if name in self.places):
            with suppress(InputError):  # Reading the table will say what is wrong.
                parts = self.audit.parts.get(name) or [
                    part
                    for place in self.places[name]
                    for part in read_parts(place.path, self.wanted(name), *place[1:])
                ]
                for part, columns in product(parts, _MOMENTS[name]):
                    stamps += stamps_in(part, *columns, self.settings.day_first)
        return likeliest_clock(stamps)

    @cached_property
    def _zones_stated(self) -> set[bool]:
        """Whether the times read so far state a zone: some may, and some not."""
        return set()

    def _note_clock(self) -> None:
        if True not in self._zones_stated:
            return
        notes = self.audit.assumptions
        if self.clock.name not in (None, "UTC"):
            note = (
                f"The venue was taken to keep the time of {self.clock.name}, which best fits the "
                "offsets in the files. Times with a zone were put on that clock, and any others "
                "were taken to be on it."
            )
        elif False in self._zones_stated:
            notes = self.audit.warnings
            note = "Some times are in UTC and others state no zone. All were taken to be in UTC."
        else:
            note = "Times are in UTC and were left so. Evening sales may fall on another day."
        note += ' fit.toml can name the venue\'s zone, as in time_zone = "America/Chicago".'
        if not any(each.endswith(note) for each in notes):
            notes.append(note)

    def _renamed(self, column: str) -> dict[str, str]:
        values = {str(kind): new for kind, new in self.settings.values.items()}
        return values.get(_ALSO_RENAMED_AS.get(column, ""), {}) | values.get(column, {})

    def settings_error(self, place: str, problem: str) -> InputError:
        return InputError(f"{self.settings_source}: {place}: {problem}")


def open_exports(
    exports: PathLike, given: SettingsLike | None, kind: type[ExportSettings] = ExportSettings
) -> Exports:
    """Find the tables of a ticket office's exports, and load the settings for reading them.

    Parameters
    ----------
    exports : str or Path
        A folder, a workbook with a sheet for each table, or a file of transactions.
    given : str, Path, dict or None
        The settings. With None, they come from the fit.toml beside the exports, if there is one.
    kind : type
        The class that validates the settings.

    Returns
    -------
    Exports
        The places of the tables, which `read_history` then reads.

    Examples
    --------
    >>> from pathlib import Path
    >>> from simstadium.exports import open_exports
    >>> _ = Path("sales.csv").write_text("game,quantity,price")
    >>> list(open_exports("sales.csv", None).places)
    ['transactions']
    """
    if not isinstance(exports, str | os.PathLike):
        raise InputError(
            f"exports: a {type(exports).__name__} is not a path. Give a folder's path."
        )
    path, audit = Path(exports), Audit()
    if not path.exists():
        raise InputError(f"{path}: no such folder or file. Check the path.")
    folder = path if path.is_dir() else path.parent
    try:
        files = sorted(file for file in folder.iterdir() if not file.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}). Give another.") from None
    if given is None:
        given = next((file for file in files if file.name.casefold() == "fit.toml"), {})
    settings, source = load_settings(given, kind)
    places: dict[str, list[Place]] = {
        name: [Place(folder / each.file, each.sheet) for each in stated]
        for name, stated in settings.files.items()
    }
    named = [place for own in places.values() for place in own]
    tables = [f for f in files if f.suffix.lower() in _SUFFIXES] if path.is_dir() else [path]
    found = [
        (place, kind)
        for file in tables
        for place, kind in _places(file, alone=len(tables) == 1)
        if not any(stated in (place, Place(place.path)) for stated in named)
    ]
    found = [(_less_named(place, named), kind) for place, kind in found]
    for name in (name for name in TABLES if name not in places):
        if own := [place for place, kind in found if kind == name]:
            places[name] = own
    if "transactions" not in places:
        raise InputError(
            f"{path}: no transactions found. Name that file or sheet transactions, or name it in "
            'fit.toml: [files] transactions = "FILE".'
        )
    read = [place for own in places.values() for place in own]
    unread = [
        Place(place.path, sheet)
        for place, _ in found
        if place not in read
        for sheet in _sheets_of(place)
    ]
    if unread:
        audit.warnings.append(f"Not read: {listing(unread)}. If wanted, name it under [files].")
    return Exports(path, settings, source, places, audit)


def _less_named(place: Place, named: list[Place]) -> Place:
    sheets = [each.sheet for each in named if each.path == place.path and each.sheet]
    return place if place.sheet else place._replace(others=(*place.others, *sheets))


def _places(file: Path, alone: bool) -> Iterator[tuple[Place, str | None]]:
    """Yield the file's tables, each with the kind that its name suggests."""
    sheets = sheets_shown(file) if file.suffix.lower() in _WORKBOOKS else {}
    kind, named = _kind_of(file, None), {sheet: _kind_of(file, sheet) for sheet in sheets}
    shown = {named[sheet] for sheet, is_shown in sheets.items() if is_shown}
    kinds = {
        sheet: named[sheet] if is_shown or named[sheet] not in shown else None
        for sheet, is_shown in sheets.items()
    }
    if len(set(kinds.values()) - {None}) > (1 if kind else 0):
        if "transactions" in kinds.values():  # Sales may run on over sheets of any name.
            kinds = {
                sheet: own for sheet, own in kinds.items() if own not in (None, "transactions")
            }
            yield Place(file, None, tuple(kinds)), "transactions"
        yield from ((Place(file, sheet), own) for sheet, own in kinds.items())
    else:
        yield Place(file), "transactions" if alone else kind


def _sheets_of(place: Place) -> list[str | None]:
    if place.sheet or not place.others:
        return [place.sheet]
    return [sheet for sheet in sheets_shown(place.path) if sheet not in place.others]


def _kind_of(file: Path, sheet: str | None) -> str | None:
    """Tell a table by its name. One called "Plans" may hold their sales, not their games."""
    name = sheet or file.stem
    if (kind := _kind(name)) != "plans":
        return kind
    facts = [*FACTS["customers"], *FACTS["quantities"], *FACTS["seats"]]
    with suppress(InputError):
        parts = read_parts(file, Wanted([], facts, USUAL_NAMES["transactions"]), sheet)
        if any(len(part.columns) > 1 for part in parts):
            return None
    return kind


def _kind(name: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", column_name(name))
    # "Seating prices" are prices, "plan games" are plans, and "single games" are sales.
    kinds = ["prices", "transactions", "customers", "seats", "plans"]
    kinds += ["games"] * ("single" not in words)
    return next((k for k in kinds if any(re.fullmatch(_WORDS[k], word) for word in words)), None)
