"""Finished drafts taking the place of the files that are there, all together or not at all."""

import hashlib
import json
import os
import re
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from simstadium.errors import listing
from simstadium.files.text import was_read

MANIFEST, KEPT = ".results.json", "kept"
_DRAFT = re.compile(r"\.[0-9a-f]{12}\.part")


def draft_beside(target: Path) -> Path:
    return target.with_name(f".{secrets.token_hex(6)}.part")


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass
class Drafts:
    """Files that wait under hidden names. All paths are resolved.

    A result `folder` has a manifest of the digests of what we wrote there. That tells our results,
    which the next run removes, from the user's files, which it never does.
    """

    folder: Path | None = None
    is_whole: bool = True  # Whether the earlier results that are not written again are stale.
    by_target: dict[Path, Path] = field(default_factory=dict)
    claimed: dict[str, str] = field(default_factory=dict)  # Ours, if there is no manifest to say.
    _watched: set[Path] = field(default_factory=set)
    _locks: ExitStack = field(default_factory=ExitStack)

    def start(self, target: Path) -> Path:
        target.parent.mkdir(parents=True, exist_ok=True)
        self._watch(target.parent)
        if (earlier := self.by_target.pop(target, None)) is not None:
            earlier.unlink()
        return draft_beside(target)

    def close(self) -> None:
        for draft in self.by_target.values():
            with suppress(OSError):
                draft.unlink()
        self._locks.close()

    def put_in_place(self) -> list[str]:
        """Put the drafts in place, and return a note if files of the user's had to make way."""
        if self.folder is None or not self.by_target:
            self._exchange([], {})
            return []
        folder, ours = self.folder, self._manifest(self.folder)
        new = {
            target.relative_to(folder).as_posix(): digest(draft)
            for target, draft in self.by_target.items()
            if target.is_relative_to(folder)
        }
        for name in ours:
            self._watch((folder / name).parent)
        stale, kept = [], {}
        for name in (name for name in ours | new if (folder / name).is_file()):
            path = folder / name
            found = digest(path)
            is_spent = found in ours.get(name, ()) and not was_read(path)
            if name in new and not is_spent and found != new[name]:
                kept[path] = _unused(folder / KEPT / name)
            # People go on using a scenario, whichever command wrote it.
            elif name not in new and is_spent and self.is_whole and path.suffix != ".toml":
                stale.append(path)
        # Until the exchange is over, a file may be of either run.
        self._record(folder, ours | {name: [*ours.get(name, ()), new[name]] for name in new})
        self._exchange(stale, kept)
        with suppress(OSError):
            staying = {name: ours[name] for name in ours if (folder / name).exists()}
            self._record(folder, staying | {name: [new[name]] for name in new})
        for emptied in {(folder / name).parent for name in ours} - {folder}:
            with suppress(OSError):
                emptied.rmdir()
        was, now = (listing(p.relative_to(folder) for p in each) for each in (kept, kept.values()))
        note = (
            f"{folder}: new results take the place of {was}. What was there was your own, edited "
            f"or an input, so it is kept as {now}."
        )
        return [note] if kept else []

    def _exchange(self, stale: list[Path], kept: dict[Path, Path]) -> None:
        """Move all old files out before any new one in, and undo it all if a move fails.

        The file written last, which is the report, leaves first and comes last. So even if the
        power fails between two moves, no run's file is beside another's, and a report has all its
        own.
        """
        leaving = [path for path in (*reversed(self.by_target), *stale) if path.exists()]
        if len(self.by_target) == 1 and not stale and not kept:
            leaving = []  # One move does both.
        aside = {path: kept.get(path) or draft_beside(path) for path in leaving}
        moves = [*aside.items(), *((draft, target) for target, draft in self.by_target.items())]
        begun = []
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                begun.append((source, target))
                source.replace(target)
        except BaseException:
            for source, target in reversed(begun if len(moves) > 1 else []):
                if not source.exists():
                    target.replace(source)
            raise
        for path in aside.keys() - kept.keys():
            with suppress(OSError):
                aside[path].unlink()

    def _manifest(self, folder: Path) -> dict[str, list[str]]:
        try:
            listed = dict(json.loads((folder / MANIFEST).read_bytes())["files"])
        except (OSError, ValueError, KeyError, TypeError):
            listed = {name: [found] for name, found in self.claimed.items()}
        return {
            name: digests
            for name, digests in listed.items()
            if isinstance(digests, list) and (folder / name).resolve().is_relative_to(folder)
        }

    def _record(self, folder: Path, digests: dict[str, list[str]]) -> None:
        self._watch(folder)
        draft = draft_beside(folder / MANIFEST)
        try:
            text = json.dumps({"format": 1, "files": digests}, indent=1, sort_keys=True)
            draft.write_text(text, encoding="utf-8")
            draft.replace(folder / MANIFEST)
        finally:
            draft.unlink(missing_ok=True)

    def _watch(self, folder: Path) -> None:
        if folder not in self._watched:
            self._watched.add(folder)
            with suppress(OSError):
                self._locks.enter_context(_writing_in(folder))


def _unused(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if not name.exists())


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    """Clear the drafts that killed runs left, and keep other runs from clearing ours."""
    if sys.platform == "win32":  # It cannot lock a folder, so only old drafts are surely dead.
        _clear_drafts(folder, older_than=3600)
        yield
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _clear_drafts(folder, older_than=None)
            except OSError:
                _clear_drafts(folder, older_than=3600)
            for _ in range(100):  # Another run may be clearing at this very moment.
                try:
                    fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    time.sleep(0.002)
            yield
        finally:
            os.close(handle)


def _clear_drafts(folder: Path, older_than: float | None) -> None:
    for path in folder.glob(".*.part"):
        with suppress(OSError):
            is_old = older_than is None or time.time() - path.stat().st_mtime > older_than
            if is_old and _DRAFT.fullmatch(path.name):
                path.unlink()
