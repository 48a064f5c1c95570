"""Sharing work among threads, which pays where it is spent in kernels: they release the GIL."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

from simstadium.numerics.compiling import default_threads

Task = TypeVar("Task")
Result = TypeVar("Result")

_TASKS_PER_THREAD = 3  # Enough to keep all busy, and memory stays flat.
_SECONDS_BETWEEN_BEATS = 0.2

_is_alone: ContextVar[bool] = ContextVar("is_alone", default=False)
_on_beat: ContextVar[Callable[[], None]] = ContextVar("on_beat", default=lambda: None)


def keep_to_one_thread() -> None:
    """Stop the calling thread from starting others, because its peers fill the other cores."""
    _is_alone.set(True)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Keep the work inside to the calling thread."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def spare_threads() -> int:
    """Count the threads among which the calling one may share its work."""
    return 1 if _is_alone.get() else default_threads()


def heartbeat() -> None:
    """Give whoever waits for long work a chance to stop it, by an exception."""
    _on_beat.get()()


@contextmanager
def on_heartbeat(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` from this thread a few times a second, while the work inside goes on."""
    last = time.monotonic()

    def now_and_then() -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_BEATS:
            listener()
            last = time.monotonic()

    token = _on_beat.set(now_and_then)
    try:
        yield
    finally:
        _on_beat.reset(token)


def in_threads(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int | None = None
) -> Generator[Result, None, None]:
    """Yield each task's result in order, using the spare threads unless told how many.

    If the caller stops early, running tasks end at their next `heartbeat`.
    """
    threads = spare_threads() if threads is None else threads
    if threads == 1:
        for task in tasks:
            heartbeat()
            yield work(task)
        return
    is_over = Event()

    def stop_if_over() -> None:
        if is_over.is_set():
            raise CancelledError

    def start_thread() -> None:
        keep_to_one_thread()
        _on_beat.set(stop_if_over)

    pool = ThreadPoolExecutor(threads, initializer=start_thread)
    running: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            running.append(pool.submit(work, task))
            if len(running) > _TASKS_PER_THREAD * threads:
                yield _awaited(running.popleft())
        while running:
            yield _awaited(running.popleft())
    finally:
        is_over.set()
        pool.shutdown(cancel_futures=True)


def _awaited(future: Future[Result]) -> Result:
    heartbeat()
    while not wait([future], _SECONDS_BETWEEN_BEATS).done:
        heartbeat()
    return future.result()
