"""Running tasks here, in worker processes or on a Dask cluster, with the same results."""

import json
import logging
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, check_count
from simstadium.numerics.threads import keep_to_one_thread, on_one_thread, spare_threads
from simstadium.runs.provenance import versions

Task = TypeVar("Task")
Result = TypeVar("Result")
Work = Callable[[Any], Any]

MOST_WORKERS = 256

_TASKS_PER_WORKER = 3  # Enough to keep all busy, and memory stays flat.
_MOST_LOST_IN_A_ROW = 5
_SECONDS_TO_CONNECT, _SECONDS_WITHOUT_WORKERS = 5, 60
_MOST_ON_WINDOWS = 61  # Python's pool refuses more there.
_MAKE_ALIKE = "Install the same code and libraries on every machine, and restart the workers."
_SIDE_PROGRAM = (
    "import gc, json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "gc.set_threshold(*gc.get_threshold()[:2], 100); "  # As the command line does.
    "from simstadium.runs.workers import serve_calls; serve_calls()"
)

_own_work: Work
_one_at_a_time = threading.Lock()


class WorkerLost(InputError):
    """An error that stands in for the result of a task that keeps killing its worker."""

    def __init__(self) -> None:
        super().__init__(
            "workers: a worker process died twice on the same task. If memory is short, use "
            'fewer workers. A script that starts workers needs `if __name__ == "__main__":`.'
        )


@dataclass(frozen=True)
class Executor:
    workers: int = 1
    scheduler: str | None = None
    may_thread: bool = False  # Whether a lone process may share its work among threads.

    def __post_init__(self) -> None:
        check_count("workers", self.workers, 1, MOST_WORKERS)
        if self.scheduler is not None and self.workers > 1:
            raise InputError("workers: a scheduler has workers of its own. Give one or the other.")

    @property
    def is_here(self) -> bool:
        return self.workers == 1 and self.scheduler is None

    @property
    def threads(self) -> int:
        """The number of threads that may share tasks which release the GIL."""
        return spare_threads() if self.may_thread and self.is_here else 1

    def check(self) -> None:
        """Refuse an unreachable scheduler before long work, and not after."""
        if self.scheduler is not None:
            Cluster(self.scheduler, None).close()

    def in_order(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        early: dict[int, Result] = {}
        due = 0
        for number, _, result in self.as_finished(work, tasks, lambda: len(early)):
            if isinstance(result, WorkerLost):
                raise result
            early[number] = result
            while due in early:
                yield early.pop(due)
                due += 1

    def as_finished(
        self,
        work: Callable[[Task], Result],
        tasks: Iterable[Task],
        backlog: Callable[[], int] = int,
    ) -> Iterator[tuple[int, Task, Result | WorkerLost]]:
        """Yield each task with its number and result, sending `work` to each worker once.

        The `backlog` of results that the caller still holds counts against the tasks handed out.
        """
        if self.is_here:
            yield from ((number, task, work(task)) for number, task in enumerate(tasks))
            return
        pool = Cluster(self.scheduler, work) if self.scheduler else Processes(self.workers, work)
        with closing(pool):
            yield from _dispatch(pool, enumerate(tasks), backlog)


def _dispatch(
    pool: "Processes | Cluster", tasks: Iterator[tuple[int, Any]], backlog: Callable[[], int]
) -> Iterator[tuple[int, Any, Any]]:
    """Keep the pool busy, and rerun one at a time the tasks that a dead worker may have had."""
    running: dict[Any, tuple[int, Any, bool]] = {}
    suspects: deque[tuple[int, Any]] = deque()
    finished: SimpleQueue[Any] = SimpleQueue()
    lost_in_a_row = 0

    def start(number: int, task: Any, is_alone: bool) -> None:
        future = pool.submit(task)
        running[future] = number, task, is_alone
        future.add_done_callback(finished.put)

    while True:
        if suspects and not running:
            start(*suspects.popleft(), is_alone=True)
        elif not suspects and not any(is_alone for *_, is_alone in running.values()):
            room = _TASKS_PER_WORKER * pool.size - len(running) - backlog()
            for _, numbered in zip(range(max(room, not running)), tasks, strict=False):
                start(*numbered, is_alone=False)
        if not running:
            return
        try:
            future = finished.get(timeout=1)
        except Empty:
            pool.check()
            continue
        number, task, was_alone = running.pop(future)
        try:
            result, lost_in_a_row = pool.result(future), 0
        except BrokenProcessPool:
            if not was_alone:
                suspects.append((number, task))
                continue
            result, lost_in_a_row = WorkerLost(), lost_in_a_row + 1
            if lost_in_a_row == _MOST_LOST_IN_A_ROW:
                raise result from None
        yield number, task, result


class Processes:
    def __init__(self, size: int, work: Work) -> None:
        self.size = min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size
        self._work = work
        self._pool = self._start()

    def submit(self, task: Any) -> Future[Any]:
        try:
            return self._pool.submit(_do_own_work, task)
        except BrokenProcessPool:
            self.close()
            self._pool = self._start()
            return self._pool.submit(_do_own_work, task)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def check(self) -> None:
        """Do nothing, since a pool of processes reports failure through its futures."""

    def close(self) -> None:
        # Workers write nothing, so none needs to finish its task.
        for process in list((self._pool._processes or {}).values()):
            process.kill()
        self._pool.shutdown()

    def _start(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self.size, initializer=_start_worker, initargs=(self._work,))


def _start_worker(work: Work) -> None:
    global _own_work
    _own_work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threadpool_limits(1)
    keep_to_one_thread()
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do_own_work(task: Any) -> Any:
    return _own_work(task)


class SideProcess:
    """A second Python that takes calls in turn, for work that holds the GIL.

    Unlike a pool's workers it is not forked and does not import the user's script, so it is safe to
    start unasked. If it fails in any way, each call is made here instead.
    """

    def __init__(self, is_wanted: bool) -> None:
        self._sender = ThreadPoolExecutor(1)
        self._process: subprocess.Popen[bytes] | None = None
        if is_wanted and sys.executable and not getattr(sys, "frozen", False):
            paths = json.dumps([str(path) for path in sys.path])
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _SIDE_PROGRAM, paths],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                )

    def submit(self, call: Callable[[], Result]) -> Callable[[], Result]:
        """Start a call that can be pickled, and return a function that waits for its result."""
        if self._process is None:
            return call
        future = self._sender.submit(self._exchange, call)

        def result() -> Result:
            try:
                return future.result()
            except Exception:  # An error in the call itself is met again here, with its traceback.
                return call()

        return result

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()  # It writes nothing but numba's cache, and that atomically.
            self._sender.shutdown(cancel_futures=True)
            with suppress(OSError), self._process:
                pass

    def _exchange(self, call: Callable[[], Any]) -> Any:
        assert self._process and self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(pickle.dumps(call))
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except Exception:
            self._process.kill()  # Its next answer might belong to this call.
            raise


def serve_calls() -> None:
    """Answer a `SideProcess`'s calls, until its parent closes the pipe or dies."""
    calls, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    threadpool_limits(1)
    keep_to_one_thread()
    with suppress(EOFError):
        while True:
            answers.write(pickle.dumps(pickle.load(calls)()))
            answers.flush()


class Cluster:
    def __init__(self, address: str, work: Work | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "scheduler: Dask is not installed. Install simstadium with its extra: "
                "pip install '.[dask]'."
            ) from None
        self._address, self._last_staffed = address, time.monotonic()
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            if not isinstance(address, str) or not address.strip():
                raise ValueError  # Dask would start a cluster of its own.
            self._client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except Exception:
            raise self._error("no Dask scheduler answers there") from None
        self.size, self._versions = 1, json.dumps(versions())
        try:
            self.check()
            self._check_workers()
        except InputError:
            self.close()
            raise
        # The result of a task, unlike scattered data, outlives the worker that held it.
        self._work = self._client.submit(bytes, pickle.dumps(work), pure=False) if work else None

    def submit(self, task: Any) -> Any:
        try:
            return self._client.submit(_do_sent_work, self._versions, self._work, task, pure=False)
        except Exception:
            raise self._error("the connection was lost") from None

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise BrokenProcessPool from None
        except (CancelledError, OSError):
            raise self._error("the connection was lost") from None

    def check(self) -> None:
        try:
            workers = len(self._client.nthreads())
        except Exception:
            raise self._error("the connection was lost") from None
        if workers:
            self.size, self._last_staffed = workers, time.monotonic()
        elif time.monotonic() - self._last_staffed > _SECONDS_WITHOUT_WORKERS:
            raise InputError(
                f"scheduler: {self._address} has had no worker for a minute. Start some: "
                f"dask worker {self._address} --nthreads 1"
            )

    def close(self) -> None:
        self._client.close()

    def _check_workers(self) -> None:
        """Refuse workers whose versions differ; any that join later are checked with each task."""
        try:
            answers = self._client.run(versions, on_error="return")
        except OSError:
            raise self._error("the connection was lost") from None
        for address, theirs in answers.items():
            worker = f"the worker at {address}"
            if isinstance(theirs, dict):
                _check_versions(worker, theirs, versions())
            elif not isinstance(theirs, OSError):  # One that has just died will get no task.
                raise InputError(
                    f"scheduler: {worker} cannot load simstadium ({theirs!r}). {_MAKE_ALIKE}"
                )

    def _error(self, problem: str) -> InputError:
        return InputError(
            f"scheduler: {self._address}: {problem}. Check the address, which looks like "
            "tcp://HOST:8786, and that `dask scheduler` is running."
        )


def _check_versions(worker: str, theirs: dict[str, str], ours: dict[str, str]) -> None:
    def compared(own: dict[str, str], name: str) -> str:
        number = own.get(name, "unknown")
        # Python's patch releases change no number, and often differ between machines.
        return ".".join(number.split(".")[:2]) if name == "python" else number

    if differences := [
        f"{name} {theirs.get(name, 'unknown')} (here {ours[name]})"
        for name in ours
        if compared(theirs, name) != compared(ours, name)
    ]:
        raise InputError(
            f"scheduler: {worker} has {', '.join(differences)}, so its numbers could differ. "
            f"{_MAKE_ALIKE}"
        )


def _do_sent_work(senders_versions: str, work: bytes, task: Any) -> Any:
    _check_versions("a worker", versions(), json.loads(senders_versions))
    with _one_at_a_time, on_one_thread():  # The cluster has a worker for each core.
        return _received(work)(task)


@lru_cache(maxsize=1)
def _received(work: bytes) -> Work:
    threadpool_limits(1)
    return pickle.loads(work)
