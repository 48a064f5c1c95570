"""Files that are dropped on the page. They lie in a folder of our own until a job has read them."""

import re
import secrets
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from starlette.exceptions import HTTPException
from starlette.requests import Request

import simstadium as ss
from simstadium.files import read_toml
from simstadium.scenario import full_price_table, market_of, read_prices
from simstadium.web.guards import MEGABYTE, limited

MOST_MEGABYTES = 200
MOST_FILES = 100
_MOST_WAITING = 3

_DEVICES = r"(?i:con|prn|aux|nul|com\d|lpt\d)\s*(?:\.|$)"  # Of Windows.
_PLAIN_NAME = re.compile(rf"(?!\.|{_DEVICES})[^/\\:\x00-\x1f\x7f]+(?<![. ])")
_noting = threading.Lock()


def is_plain_name(name: object) -> bool:
    """Whether it names a file in a folder, and can lead nowhere else."""
    return (
        isinstance(name, str)
        and bool(_PLAIN_NAME.fullmatch(name))
        and len(name.encode(errors="replace")) <= 200
    )


@dataclass
class Upload:
    root: Path
    names: set[str] = field(default_factory=set)
    size: int = 0


class Uploads:
    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._waiting: dict[str, Upload] = {}

    def begin(self) -> str:
        while len(self._waiting) >= _MOST_WAITING:  # The oldest was given up on.
            shutil.rmtree(self.take(next(iter(self._waiting))), ignore_errors=True)
        key = secrets.token_hex(8)
        self._waiting[key] = Upload(Path(tempfile.mkdtemp(dir=self._scratch)))
        return key

    async def receive(self, key: str, name: str, request: Request) -> None:
        upload = self._found(key)
        if not is_plain_name(name):
            raise HTTPException(400, f"{name!r} is not a plain name for a file. Rename the file.")
        if name.casefold() in upload.names:
            raise HTTPException(400, f"{name}: two files have this name. Rename one.")
        if len(upload.names) >= MOST_FILES:
            raise HTTPException(413, f"This is past the limit of {MOST_FILES} files. Drop fewer.")
        upload.names.add(name.casefold())
        most = MOST_MEGABYTES * MEGABYTE
        refusal = f"The files are past the limit of {MOST_MEGABYTES} MB. Use the command line."
        try:
            with (upload.root / name).open("xb") as file:
                async for piece in limited(request, most - upload.size, refusal):
                    upload.size += len(piece)
                    if upload.size > most:  # Files may arrive side by side.
                        raise HTTPException(413, refusal)
                    file.write(piece)
        except BaseException as error:  # Part of a file must never be taken for all of it.
            self._waiting.pop(key, None)
            shutil.rmtree(upload.root, ignore_errors=True)
            if isinstance(error, OSError):
                raise HTTPException(400, f"{name}: cannot be kept ({error.strerror}).") from None
            raise

    def take(self, key: str) -> Path:
        """The folder, which is now the caller's to remove."""
        root = self._found(key).root
        del self._waiting[key]
        return root

    def _found(self, key: str) -> Upload:
        if key not in self._waiting:
            raise HTTPException(404, "These files are no longer here. Drop them again.")
        return self._waiting[key]


def check_settings(folder: Path) -> None:
    """A dropped fit.toml may name only the files that were dropped with it."""
    dropped = [file.name for file in folder.iterdir()]
    for name in (name for name in dropped if name.casefold() == "fit.toml"):
        stated = read_toml(folder / name, may_be_empty=True).get("files")
        for table, sources in stated.items() if isinstance(stated, dict) else ():
            for source in sources if isinstance(sources, list) else [sources]:
                file = source.get("file") if isinstance(source, dict) else source
                if isinstance(file, str) and not is_plain_name(file):
                    raise ss.InputError(
                        f"{folder / name}: files.{table}: {file!r} is a path, and the page reads "
                        "only the files dropped on it. Drop that file too, and give its name alone."
                    )


def dropped_scenario(file: Path) -> ss.Scenario:
    """One that names other files is refused before any of them is looked for."""
    content = read_toml(file)
    sale = _table(content.get("sale"))
    named = {
        "applicants": content.get("applicants"),
        "sale.rules": sale.get("rules"),
        "sale.seats.manifest": _table(sale.get("seats")).get("manifest"),
    }
    for place in (place for place, value in named.items() if value):
        raise ss.InputError(
            f"{file}: {place}: this can name other files, and the page reads only what is dropped "
            f"on it. Remove it, or run: simstadium serve {file.name}"
        )
    return ss.load_scenario(file)


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def read_price_list(
    scenario: ss.Scenario, content: bytes, name: str, scratch: Path
) -> tuple[pd.DataFrame, list[str]]:
    """A price list that was pasted or dropped, with the notes that the command line would print."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder, noting() as notes:
        file = Path(folder, "prices")
        file.write_bytes(content)
        try:
            market = market_of(scenario)
            prices = full_price_table(market, read_prices(market, file))
        except ss.InputError as error:
            raise ss.InputError(str(error).replace(str(file), name)) from None
    return prices, [note.replace(str(file), name) for note in notes]


@contextmanager
def noting() -> Iterator[list[str]]:
    """Gather what reading has to say. The list is filled when the block ends."""
    notes: list[str] = []
    with _noting, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ss.InputWarning)
        yield notes
    said = (str(each.message) for each in caught if issubclass(each.category, ss.InputWarning))
    notes += dict.fromkeys(said)
