"""What the page can open, and what it keeps between starts: drafts and fitted scenarios."""

import datetime
import json
import os
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock
from pydantic import BaseModel, ValidationError

import simstadium as ss
from simstadium.files import write_text
from simstadium.scenario import ScenarioLike, source_of
from simstadium.web.drafts import Draft
from simstadium.web.figures import Stadium, digest, fingerprint_of

FORMAT = 1
MOST_DRAFTS = 12
GIVEN = "given"
BUNDLED = {
    "college-football": (
        "College football",
        "The stadium of the paper: 6 games, 9 price points, and a pre-sale to donors and alumni.",
    ),
    "professional-club": (
        "Professional club",
        "A made-up club: 41 games, 6 price points, and holders who renew or lapse.",
    ),
}


class Kept(BaseModel):
    """The content of a file of drafts."""

    format: int = FORMAT
    working: Draft | None = None
    saved: list[Draft] = []


class DraftFile:
    """The drafts of one stadium. They outlive a new fit that has the same name, games, plans,
    price points and price types, and several servers may share them."""

    def __init__(self, folder: Path, scenario: ss.Scenario) -> None:
        others = [*scenario.plan_names[:-1], *scenario.price_type_names[1:]]
        names = [scenario.name, scenario.game_names, scenario.price_points, *others]
        key = digest(json.dumps(names))
        self._scenario, self._path = scenario, folder / "drafts" / f"{key}.json"
        self._notice = ""

    def read(self) -> tuple[Kept, str]:
        """The drafts, and anything that their owner should be told."""
        try:
            kept = self._read()
        except ss.InputError as error:
            return Kept(), str(error)
        notice, self._notice = self._notice, ""
        return kept, notice

    def keep_working(self, draft: Draft | None) -> None:
        with self._editing() as kept:
            kept.working = draft

    def save(self, draft: Draft) -> list[Draft]:
        with self._editing() as kept:
            names = [each.name for each in kept.saved]
            if draft.name in names:
                kept.saved[names.index(draft.name)] = draft
            elif len(names) < MOST_DRAFTS:
                kept.saved.append(draft)
            else:
                raise ss.InputError(f"{MOST_DRAFTS} drafts are kept already. Delete one first.")
        return kept.saved

    def delete(self, name: str) -> list[Draft]:
        with self._editing() as kept:
            kept.saved = [each for each in kept.saved if each.name != name]
        return kept.saved

    @contextmanager
    def _editing(self) -> Iterator[Kept]:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(self._path.with_suffix(".lock"), timeout=10):
                yield (kept := self._read())
                write_text(self._path, kept.model_dump_json())
        except OSError as error:
            raise ss.InputError(
                f"{self._path}: drafts cannot be kept here ({error.strerror or error}). Download "
                "the prices before you stop the server."
            ) from None

    def _read(self) -> Kept:
        try:
            content = self._path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return Kept()
        except OSError as error:
            raise ss.InputError(f"{self._path}: cannot be read ({error.strerror}).") from None
        stated = FORMAT
        with suppress(ValueError, TypeError, KeyError):
            stated = int(json.loads(content)["format"])
        if stated > FORMAT:
            raise ss.InputError(
                f"{self._path}: these drafts are in format {stated}, and this version reads up to "
                f"format {FORMAT}. Upgrade simstadium. Until then, no draft is kept."
            )
        with suppress(ValidationError):
            kept = Kept.model_validate_json(content)
            if all(each.fits(self._scenario) for each in (kept.working, *kept.saved) if each):
                return kept
        aside = self._path.with_suffix(f".damaged-{secrets.token_hex(3)}.json")
        try:
            self._path.rename(aside)
        except OSError as error:
            raise ss.InputError(f"{self._path}: this is damaged ({error.strerror}).") from None
        self._notice = f"The file of drafts was damaged, and has been set aside as {aside}."
        return Kept()


class Opened(NamedTuple):
    stadium: Stadium
    drafts: DraftFile
    source: str  # What the command line calls it.
    folder: Path | None  # Of a scenario that came through the page.


class Shelf:
    """Scenarios by key. A key is only ever looked up, and never made into a path."""

    def __init__(self, folder: Path, given: ScenarioLike | None) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._opened: dict[str, Opened] = {}
        if given is not None:
            self._open(GIVEN, given, source_of(given), None)

    @property
    def given(self) -> str | None:
        """The name of the scenario that the server was started with."""
        return self._opened[GIVEN].stadium.scenario.name if GIVEN in self._opened else None

    def open(self, key: str) -> Opened:
        """Raises KeyError for a key that is not on the shelf."""
        if key in self._opened:
            return self._opened[key]
        with self._lock:
            if key in self._opened:
                return self._opened[key]
            if key in BUNDLED:
                return self._open(key, key, key, None)
            folder = {each.name: each for each in self._folders()}[key]
            return self._open(key, folder / "scenario.toml", "scenario.toml", folder)

    def keep(self, scenario: Path, report: Path) -> str:
        """Keep a scenario that came through the page, with any fit report, and return its key."""
        loaded = ss.load_scenario(scenario)
        folder = self._folder / "scenarios" / fingerprint_of(loaded)
        try:
            ss.save_scenario(loaded, folder / "scenario.toml")
            if report.is_file():
                write_text(folder / "report.html", report.read_text(encoding="utf-8"))
            write_text(folder / "name.txt", loaded.name)
        except ss.InputError:  # It can still be used until the server stops.
            self._open(folder.name, loaded, "scenario.toml", scenario.parent)
        return folder.name

    def kept(self) -> list[dict[str, Any]]:
        """The newest first."""
        found = []
        for folder in self._folders():
            with suppress(OSError, UnicodeError):
                label = folder / "name.txt"
                when = datetime.datetime.fromtimestamp(label.stat().st_mtime)
                found.append({"key": folder.name, "name": label.read_text("utf-8"), "when": when})
        return sorted(found, key=lambda each: each["when"], reverse=True)

    def _folders(self) -> list[Path]:
        root = self._folder / "scenarios"
        return list(root.iterdir()) if os.access(root, os.R_OK | os.X_OK) else []

    def _open(self, key: str, given: ScenarioLike, source: str, folder: Path | None) -> Opened:
        scenario = ss.load_scenario(given)
        drafts = DraftFile(self._folder, scenario)
        self._opened[key] = Opened(Stadium(scenario), drafts, source, folder)
        return self._opened[key]
