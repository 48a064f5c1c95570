"""An export's tables, read as its settings ask."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit
from simstadium.exports.places import (
    Part,
    Place,
    Rereader,
    facts_of,
    files_of,
    find_places,
    settings_file,
    stated_place,
)
from simstadium.exports.rows import front_or_back
from simstadium.exports.settings import IGNORE, ExportSettings, SettingsLike, load_settings
from simstadium.files.archives import zip_of
from simstadium.files.clocks import Clock, likeliest_clock
from simstadium.files.headers import Wanted, column_name
from simstadium.files.labels import as_label, read_labels
from simstadium.files.tables import Table
from simstadium.files.text import PathLike, folded
from simstadium.files.times import Times, read_moments, stamps_in
from simstadium.files.usual_names import LAYOUTS, USUAL_NAMES

FEATURE = "feature."
"""What the names of a games table's own columns start with."""

DATE_FIX = "Set day_first = true or false in fit.toml."

_REQUIRED = {
    "transactions": ["game"],
    "customers": ["customer_id"],
    "seats": [],
    "prices": ["price_point", "game", "price"],
    "games": ["game"],
    "plans": ["plan", "game"],
}

_MOMENTS = {  # Each table's columns of a date and of a time.
    "transactions": [("date", "time"), ("", "return_time")],
    "games": [("", "date")],
    "customers": [("selection_date", "selection_time")],
}
_ALSO_RENAMED_AS = {"product": "price_point", "game_in_series": "game"}


class NoRows(InputError):
    """A table that has a header and nothing below it."""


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
    known_headings: dict[str, dict[str, str]] = field(default_factory=dict)  # Used if present.
    _met: set[tuple[str, str]] = field(default_factory=set, repr=False)  # Kinds and their values.

    def read(self, name: str, **changes: Any) -> Table | None:
        """Read a table from all its files and sheets, if there are any, and open its account.

        Rows that fit.toml ignores are left out. `changes` are to what is `wanted`.
        """
        if name in self.places and name not in self.audit.tables:
            wanted = replace(self.wanted(name), **changes)
            self.enter(name, [part for p in self.places[name] for part in p.read(wanted)])
        return self.audit.tables.get(name)

    def enter(self, name: str, found: list[Part]) -> None:
        """Open the account of a table, from the parts that were found for it."""
        parts = self._of_sales(found) if name == "transactions" else [each.table for each in found]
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
        for part in (part for part in parts if "year" in part.columns and self._renamed("year")):
            part.columns["year"] = self.labels(part, "year").tolist()
        self.audit.enter(name, parts, Rereader(found))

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

    def _of_sales(self, found: list[Part]) -> list[Table]:
        """Keep the tables of sales, and skip order lists and summaries, which have fewer facts."""
        facts = [facts_of(part.table) for part in found]
        fullest, parts = max(facts, key=len), []
        for (place, _, table), own in zip(found, facts, strict=True):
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
        if name == "transactions" and settings.front_rows:
            names = {**names, "row": USUAL_NAMES["seats"]["row"]}
        rules = [segment.where or {} for segment in settings.segments.values()]
        profile = {f"where.{column}": column for rule in rules for column in rule}
        mapped = {table: columns for table, columns in settings.columns.items() if table == name}
        known = self.known_headings.get(name, {}).items()
        usual = ((), {ours: column_name(heading) for ours, heading in known if heading})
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
            [usual, *LAYOUTS],
        )

    def labels(self, table: Table, column: str) -> np.ndarray:
        """Read a column of names, renamed as fit.toml asks for that kind of name."""
        exact = column in ("customer_id", "order_id")
        if (renamed := self._renamed(column)) and column in table.columns:
            values = {folded(as_label(cell)) for cell in set(table.columns[column])}
            self._met.update(product((column, _ALSO_RENAMED_AS.get(column, column)), values))
        labels = read_labels(table, column, renamed, exact)
        if column != "section" or not (front := self.settings.front_rows) or not labels.any():
            return labels
        if "row" not in table.columns:
            raise self.settings_error(
                "front_rows", f"{table.source} has no column of rows. Add it, or remove this key."
            )
        return front_or_back(table, labels, self.labels(table, "row"), front)

    def report_unused_settings(self) -> None:
        """Warn of the settings that had nothing to act on, once all tables are read."""
        settings, tables = self.settings, self.audit.tables
        unused = [
            f"columns.{name}, since there is no such table"
            for name in settings.columns
            if name not in tables
        ]
        for kind, renamed in settings.values.items():
            if unmet := [f'"{old}"' for old in renamed if (kind, folded(old)) not in self._met]:
                unused.append(f"{listing(unmet)} under values.{kind}, since no {kind} is so named")
        for key in ("price_levels", "game_categories"):
            if getattr(settings, key) and "prices" in tables:
                unused.append(f"{key}, wherever the price list holds")
        self.warn_of_unused(unused)

    def warn_of_unused(self, unused: list[str]) -> None:
        self.audit.warnings += [f"{self.settings_source}: not used: {each}." for each in unused]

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
                    part.table
                    for place in self.places[name]
                    for part in place.read(self.wanted(name))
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
        A folder, a zip, a workbook with a sheet for each table, or a file of transactions.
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
    folder, files = files_of(path, audit)
    if given is None:
        given = settings_file(files) or {}
    settings, source = load_settings(given, kind)
    if isinstance(given, Path) and zip_of(given):
        folder = given.parent
    named: dict[str, list[Place]] = {
        name: [stated_place(folder, each, f"{source}: files.{name}") for each in stated]
        for name, stated in settings.files.items()
    }
    places = find_places(path, files, named, audit)
    audit.stated = {name: set(columns) for name, columns in settings.columns.items()}
    return Exports(path, settings, source, places, audit)
