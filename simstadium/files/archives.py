"""Zip files, whose members have paths as if the zip were a folder: exports.zip/seats.csv.

Nothing is unpacked to disk.
"""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from simstadium.errors import InputError

MOST_MEMBERS, MOST_UNPACKED_MEGABYTES = 1000, 1000

_ENCRYPTED = 1  # A bit of a member's flags.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, UnicodeError)


def is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file()


def zip_of(path: Path) -> Path | None:
    """Return the zip that holds a member, or None for an ordinary file."""
    return next(filter(is_zip, path.parents), None)


def is_hidden(name: str) -> bool:
    """Tell whether a file or folder is one that a system or a spreadsheet keeps for itself."""
    return name.startswith((".", "~$")) or name in ("__MACOSX", "Thumbs.db", "desktop.ini")


def members(archive: Path) -> list[Path]:
    with _opened(archive, archive) as opened:
        return sorted(_listed(opened, archive))


@contextmanager
def open_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, or a member of a zip, to read its bytes."""
    if (archive := zip_of(path)) is None:
        with path.open("rb") as file:
            yield file
        return
    with _opened(archive, path) as opened:
        if (member := _listed(opened, archive).get(path)) is None:
            raise InputError(f"{path}: no such file in the zip. Check the name.")
        if member.flag_bits & _ENCRYPTED:
            raise InputError(f"{path}: the zip has a password. Unpack it, and give the folder.")
        with opened.open(member) as file:
            yield file


@contextmanager
def _opened(archive: Path, wanted: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(archive) as opened:
            yield opened
    except NotImplementedError:
        raise InputError(
            f"{wanted}: packed by a method that cannot be read. Unpack it, and give the folder."
        ) from None
    except _DAMAGE as error:
        raise InputError(
            f"{wanted}: the zip is damaged or cannot be read ({error}). Download or pack it again."
        ) from None


def _listed(opened: zipfile.ZipFile, archive: Path) -> dict[Path, zipfile.ZipInfo]:
    listed: dict[Path, zipfile.ZipInfo] = {}
    for member in opened.infolist():
        steps = _name(member).replace("\\", "/").split("/")
        inner = [step.replace(":", "_") for step in steps if step not in ("", ".", "..")]
        if not steps[-1] or not inner or any(map(is_hidden, inner)):
            continue
        if listed.setdefault(path := archive.joinpath(*inner), member) is not member:
            raise InputError(f"{path}: the zip holds two files of this name. Keep one.")
        if len(listed) > MOST_MEMBERS:
            raise InputError(
                f"{archive}: it is past the limit of {MOST_MEMBERS:,} files. Pack only the exports."
            )
    if sum(member.file_size for member in listed.values()) > MOST_UNPACKED_MEGABYTES * 2**20:
        raise InputError(
            f"{archive}: unpacked, it is past the limit of {MOST_UNPACKED_MEGABYTES:,} MB. Unpack "
            "it, and give the folder."
        )
    return listed


def _name(member: zipfile.ZipInfo) -> str:
    """Read a member's name, which macOS writes in UTF-8 without saying so."""
    try:
        return member.filename.encode("cp437").decode()
    except UnicodeError:
        return member.filename
