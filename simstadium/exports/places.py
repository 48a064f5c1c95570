"""Finding the tables among the files, zips and sheets of an export."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit
from simstadium.exports.settings import TABLES, Source
from simstadium.exports.years import year_of_source
from simstadium.files.archives import is_hidden, is_zip, members, zip_of
from simstadium.files.headers import Wanted, column_name
from simstadium.files.tables import MOST_MEGABYTES, Table, read_parts, sheets_shown
from simstadium.files.text import read_bytes
from simstadium.files.usual_names import USUAL_NAMES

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
FACTS = {
    "customers": ("customer_id", "email", "order_id"),
    "seats": ("section", "seat_category", "price_point", "product", "variation"),
    "prices": ("price", "total"),
    "quantities": ("quantity",),
    "times": ("time", "date"),
}
_OUR_RESULTS = "tables.zip"
_OTHER = "other."


class Place(NamedTuple):
    path: Path
    sheet: str | None = None
    others: tuple[str, ...] = ()  # Sheets of the file that hold other tables.

    def __str__(self) -> str:
        return shown(self.path) + (f' (sheet "{self.sheet}")' if self.sheet else "")

    def read(self, wanted: Wanted) -> list["Part"]:
        return [Part(self, wanted, table) for table in read_parts(self.path, wanted, *self[1:])]


class Part(NamedTuple):
    """This is a file's or a sheet's share of a table, and how it was read."""

    place: Place
    wanted: Wanted
    table: Table


class Rereader:
    """This reads a part's other columns when they are first asked for, since few ever are."""

    def __init__(self, parts: list[Part]) -> None:
        self._parts = {part.table.source: (part.place, part.wanted) for part in parts}
        self._last: dict[str, Table] = {}  # The sheets of one file.

    def __call__(self, source: str) -> Table | None:
        if source not in self._last:
            place, wanted = self._parts[source]
            try:
                parts = place.read(replace(wanted, rest=_OTHER))
            except InputError:  # A fault in a column that is not read must not stop the reading.
                return None
            self._last = {part.table.source: _others(part.table) for part in parts}
        return self._last.get(source)


def _others(table: Table) -> Table:
    names = [name for name in table.columns if name.startswith(_OTHER)]
    return replace(table, columns={n.removeprefix(_OTHER): table.columns[n] for n in names})


def files_of(path: Path, audit: Audit) -> tuple[Path, list[Path]]:
    """Return the folder in which fit.toml's names are sought, and its files, with those in zips."""
    if is_zip(path):
        files = members(path)
        folder = min((file.parent for file in files), key=lambda f: len(f.parts), default=path)
        folder = folder if all(file.is_relative_to(folder) for file in files) else path
        return folder, _without_copies([], files, audit) + _settings_in(path.parent)
    if not path.is_dir():
        return path.parent, [path, *_settings_in(path.parent)]
    files = _listed(path)
    loose = [file for file in files if not is_zip(file)]
    zips = [file for file in files if is_zip(file) and file.name != _OUR_RESULTS]
    packed = [member for file in zips for member in members(file)]
    return path, loose + _without_copies(loose, packed, audit)


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if not is_hidden(file.name))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}). Give another.") from None


def _settings_in(folder: Path) -> list[Path]:
    return list(filter(_is_settings, _listed(folder)))


def _is_settings(file: Path) -> bool:
    return file.name.casefold() == "fit.toml"


def settings_file(files: list[Path]) -> Path | None:
    """Choose the fit.toml. One that is not packed comes first, since it can be edited."""
    found = sorted(filter(_is_settings, files), key=lambda f: (bool(zip_of(f)), len(f.parts)))
    return next(iter(found), None)


def _without_copies(loose: list[Path], packed: list[Path], audit: Audit) -> list[Path]:
    """Pass over the members that have been unpacked beside their zip, or are packed twice."""
    unpacked = {file.name for file in loose}
    kept: list[Path] = []
    copies: list[Path] = []
    first: dict[tuple[str, str], Path] = {}
    for member in packed:
        twin = first.setdefault((member.name, str(year_of_source(str(member)))), member)
        is_table = member.suffix.lower() in _SUFFIXES
        is_unpacked = member.name in unpacked
        is_copy = is_table and (is_unpacked or (twin != member and _are_equal(twin, member)))
        (copies if is_copy else kept).append(member)
    if copies:
        audit.warnings.append(
            f"Not read, since a file of the same name was: {listing(map(shown, copies))}."
        )
    return kept


def _are_equal(first: Path, second: Path) -> bool:
    return read_bytes(first, MOST_MEGABYTES) == read_bytes(second, MOST_MEGABYTES)


def shown(path: Path) -> str:
    """Name a file without its folder, but with the zip that holds it."""
    return path.relative_to((zip_of(path) or path).parent).as_posix()


def stated_place(folder: Path, stated: Source, key: str) -> Place:
    """Return the place that a `key` of fit.toml names."""
    path = folder / stated.file
    if (is_zip(folder) or zip_of(folder)) and (
        ".." in path.parts[len(folder.parts) :] or not path.is_relative_to(folder)
    ):
        raise InputError(f'{key}: "{stated.file}" lies outside the zip. Name a file in it.')
    if stated.sheet is not None and not sheets_shown(path):
        raise InputError(
            f"{key}: {stated.file} is not a workbook, and has no sheets. Remove sheet."
        )
    return Place(path, stated.sheet)


def find_places(
    path: Path, files: list[Path], stated: dict[str, list[Place]], audit: Audit
) -> dict[str, list[Place]]:
    """Find the places of the tables that are not `stated`, and warn of any that is left unread."""
    places, named = dict(stated), [place for own in stated.values() for place in own]
    is_one = not (path.is_dir() or is_zip(path))
    tables = [path] if is_one else [f for f in files if f.suffix.lower() in _SUFFIXES]
    found = [
        (_less_named(place, named), kind)
        for file in tables
        for place, kind in _places(file, alone=len(tables) == 1)
        if not any(each in (place, Place(place.path)) for each in named)
    ]
    if not any(kind == "transactions" for _, kind in found) and "transactions" not in places:
        # Files may be named after their games alone.
        found = [(p, kind or ("transactions" if _holds_sales(p) else None)) for p, kind in found]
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
    if inner := [shown(file) for file in files if file.suffix.lower() == ".zip"]:
        audit.warnings.append(f"Not read: {listing(inner)}. Unpack a zip that lies in another.")
    return places


def _holds_sales(place: Place) -> bool:
    columns = [column for own in FACTS.values() for column in own]
    with suppress(InputError):
        for part in place.read(Wanted([], columns, USUAL_NAMES["transactions"])):
            facts = facts_of(part.table)
            if len(facts) > 2 and facts & {"prices", "seats"}:
                return bool(facts & {"customers", "times"} or {"prices", "quantities"} <= facts)
    return False


def facts_of(table: Table) -> set[str]:
    return {fact for fact, own in FACTS.items() if not table.columns.keys().isdisjoint(own)}


def without_table_words(name: str) -> str:
    """Remove words such as "sales" from the name of a file or a sheet."""
    words = rf"{_WORDS['transactions']}|tickets?|export|report"
    return re.sub(rf"(?i)(?<![^\W_])({words})(?![^\W_])", " ", name)


def _less_named(place: Place, named: list[Place]) -> Place:
    sheets = [each.sheet for each in named if each.path == place.path and each.sheet]
    return place if place.sheet else place._replace(others=(*place.others, *sheets))


def _places(file: Path, alone: bool) -> Iterator[tuple[Place, str | None]]:
    """Yield the file's tables, each with the kind that its name suggests."""
    sheets = sheets_shown(file) if file.suffix.lower() in _WORKBOOKS else {}
    kind, named = _kind_of(file, None), {sheet: _kind_of(file, sheet) for sheet in sheets}
    visible = {named[sheet] for sheet, is_shown in sheets.items() if is_shown}
    kinds = {
        sheet: named[sheet] if is_shown or named[sheet] not in visible else None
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
