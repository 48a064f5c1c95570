"""Time and memory, measured one way for every benchmark."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

Work = Callable[[], object]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def turns(work: Work, yardstick: Work, rounds: int, warm_up: bool = True) -> tuple[float, float]:
    """Medians of turns taken in alternation, so that a drift in the machine's speed cancels."""
    if warm_up:
        work(), yardstick()
    taken = [(seconds(work), seconds(yardstick)) for _ in range(rounds)]
    ours, theirs = map(statistics.median, zip(*taken, strict=True))
    return ours, theirs


def peak_megabytes(of_children: bool = False) -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN if of_children else resource.RUSAGE_SELF)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def peak_megabytes_of(work: Callable[..., object], *arguments: object) -> float:
    """In a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_after, work, *arguments).result()


def _peak_after(work: Callable[..., object], *arguments: object) -> float:
    work(*arguments)
    status = Path("/proc/self/status")
    if not status.exists():
        return peak_megabytes()
    # On Linux, getrusage would carry the parent's peak over.
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
