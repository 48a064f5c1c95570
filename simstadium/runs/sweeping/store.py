"""Finished cells on disk, each in a file named for its inputs."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from simstadium.files.writing import reporting_failure, write_text
from simstadium.progress import Progress
from simstadium.runs.sweeping.cells import Outcome

_FORMAT = 1


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / "cells"

    @contextmanager
    def locked(self, progress: Progress) -> Iterator[None]:
        """One sweep at a time. The system frees the lock however its holder ends."""
        with reporting_failure(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self._folder / "lock")
            try:
                lock.acquire(timeout=0)
            except Timeout:
                progress("Waiting for another sweep in this folder", 0, 1)
                lock.acquire()
        try:
            for draft in self._folder.glob("*/.*.part"):  # Left by a sweep that was killed.
                draft.unlink()
            yield
        finally:
            lock.release()

    def read(self, key: str) -> Outcome | None:
        """None if it is missing or damaged."""
        try:
            stored = json.loads(self._path(key).read_bytes())
            return stored["cell"] if stored["check"] == _check(key, stored["cell"]) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, key: str, outcome: Outcome) -> None:
        stored = {"format": _FORMAT, "check": _check(key, outcome), "cell": outcome}
        write_text(self._path(key), json.dumps(stored))

    def _path(self, key: str) -> Path:
        return self._folder / key[:2] / f"{key}.json"


def _check(key: str, outcome: Outcome) -> int:
    return zlib.crc32(json.dumps([key, outcome]).encode())
