"""Long work, one job at a time, in a process of its own.

There it cannot hold up the figures, and it can be stopped at any point, even inside a solver.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simstadium import InputError

_MOST_KEPT = 20

Result = dict[str, Any]


@dataclass
class Job:
    key: str
    about: dict[str, Any]  # What the page asked for, so that it can follow on after a reload.
    folder: Path  # Its results go into "out", and any dropped files lie in "in".
    finish: Callable[["Job", Result], Result]
    state: str = "running"  # Then "done", "failed" or "cancelled".
    progress: list[Any] = field(default_factory=lambda: ["Starting", 0, 0])
    result: Result | None = None
    message: str = ""

    def status(self) -> dict[str, Any]:
        return {
            key: getattr(self, key) for key in ("key", "state", "progress", "result", "message")
        }

    def files(self) -> dict[str, Path]:
        return {each.name: each for each in self.folder.glob("out/*.*") if self.state == "done"}


class Jobs:
    def __init__(self, scratch: Path) -> None:
        self._scratch, self._lock = scratch, threading.RLock()
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        self.by_key: dict[str, Job] = {}
        self.running: Job | None = None

    def warm_up(self) -> None:
        """Start the process now, since its imports take a few seconds."""
        with self._lock:
            self._worker()

    def start(
        self,
        about: dict[str, Any],
        arguments: dict[str, Any],
        dropped: Path | None = None,
        finish: Callable[[Job, Result], Result] = lambda _, result: result,
    ) -> Job:
        with self._lock:
            if self.running or self._is_closed:
                raise InputError("Other work is running. Wait for it, or cancel it.")
            key = secrets.token_hex(8)
            job = self.by_key[key] = self.running = Job(key, about, self._scratch / key, finish)
            (job.folder / "out").mkdir(parents=True)
            if dropped:
                dropped.rename(job.folder / "in")
            if len(self.by_key) > _MOST_KEPT:
                shutil.rmtree(self.by_key.pop(next(iter(self.by_key))).folder, ignore_errors=True)
            order = {"kind": about["kind"], "folder": str(job.folder), "arguments": arguments}
            process = self._worker()
        # A process that is still starting does not read yet, and a long order would block.
        threading.Thread(target=_send, args=(process, order), daemon=True).start()
        return job

    def cancel(self, job: Job) -> None:
        with self._lock:
            if job is self.running:
                self._stop_worker()
                self._end(job, "cancelled")

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._stop_worker()

    def _worker(self) -> "subprocess.Popen[bytes]":
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "simstadium.web.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,  # Ctrl+C is for the server, which then stops this.
            )
            threading.Thread(target=self._listen, args=(self._process,), daemon=True).start()
        return self._process

    def _stop_worker(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.wait()

    def _listen(self, process: "subprocess.Popen[bytes]") -> None:
        with suppress(OSError), process:
            for line in process.stdout or ():
                with self._lock:
                    if process is self._process and self.running:
                        self._hear(self.running, json.loads(line))
        with self._lock:
            if process is self._process:
                self._process = None
                if job := self.running:
                    job.message = "The work stopped unexpectedly, perhaps for lack of memory."
                    self._end(job, "failed")

    def _hear(self, job: Job, message: dict[str, Any]) -> None:
        if "progress" in message:
            job.progress = message["progress"]
            return
        try:
            if "problem" in message:
                raise InputError(message["problem"])
            job.result = job.finish(job, message["result"])
        except InputError as error:
            job.message = str(error)
        self._end(job, "failed" if job.result is None else "done")

    def _end(self, job: Job, state: str) -> None:
        shutil.rmtree(job.folder / "in", ignore_errors=True)  # Exports name customers.
        job.state, self.running = state, None


def _send(process: "subprocess.Popen[bytes]", order: dict[str, Any]) -> None:
    assert process.stdin
    with suppress(OSError, ValueError):  # It was cancelled meanwhile.
        process.stdin.write(json.dumps(order).encode() + b"\n")
        process.stdin.flush()
