"""Time and memory, measured one way for every benchmark."""

import resource
import statistics
import sys
import time
from collections.abc import Callable

Work = Callable[[], object]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def turns(work: Work, yardstick: Work, rounds: int) -> tuple[float, float]:
    """Medians of turns taken in alternation, so that a drift in the machine's speed cancels."""
    work(), yardstick()
    taken = [(seconds(work), seconds(yardstick)) for _ in range(rounds)]
    ours, theirs = map(statistics.median, zip(*taken, strict=True))
    return ours, theirs


def peak_megabytes(of_children: bool = False) -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN if of_children else resource.RUSAGE_SELF)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
