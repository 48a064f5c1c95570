"""The clock, and the opening hours, with outages and slowdowns."""

import gc
import math
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import cache
from heapq import heappush

import simpy
from simpy.events import NORMAL, EventPriority

from simstadium.errors import InputError
from simstadium.scenario.sale import MINUTE, Sale
from simstadium.simulation.process.outcomes import CLOSED, OUTAGE

FIRST, LAST = EventPriority(-1), EventPriority(2)


class Clock(simpy.Environment):
    def at(self, day: float, priority: EventPriority = NORMAL) -> simpy.Event:
        """Return a timeout at an exact moment, since adding a delay could land just before it."""
        event = simpy.Event(self)
        event._ok, event._value = True, None
        heappush(self._queue, (day, priority, next(self._eid), event))
        return event

    def call_at(
        self, day: float, action: Callable[[], object], priority: EventPriority = NORMAL
    ) -> None:
        self.at(day, priority).callbacks.append(lambda _: action())  # type: ignore[arg-type]


@contextmanager
def collector_paused() -> Iterator[None]:
    """Stop looking for cycles among waiting customers, which takes half the time and finds none."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


@cache
def check_simpy() -> None:
    """Refuse a SimPy whose private parts, on which our timeouts are built, work differently."""
    seen: list[object] = []
    try:
        clock = Clock(0.3)

        def wait(name: str, event: simpy.Event) -> Generator[simpy.Event, None, None]:
            yield event
            seen.append((name, clock.now, event.triggered))

        clock.process(wait("last", clock.at(0.9, LAST)))
        clock.process(wait("first", clock.at(0.9, FIRST)))
        clock.process(wait("own", clock.timeout(0)))
        clock.run()
    except Exception as error:
        seen.append(error)
    if seen != [("own", 0.3, True), ("first", 0.9, True), ("last", 0.9, True)]:
        raise InputError(
            f"SimPy {simpy.__version__} schedules events in a way that simstadium does not "
            "support. Install a supported version: pip install 'simpy==4.1.*'."
        )


class OpeningHours:
    """The box office's speed in each stretch of time.

    It is known beforehand, so a step's end can be computed at its start and nobody need be
    interrupted.
    """

    def __init__(self, sale: Sale) -> None:
        self.closes = sale.closes or math.inf
        spells = [(s.start, s.start + s.minutes * MINUTE, 1 / s.factor) for s in sale.slowdowns]
        spells += [(o.start, o.start + o.minutes * MINUTE, 0.0) for o in sale.outages]
        spells.append((self.closes, math.inf, 0.0))
        self._ends = sorted({moment for start, end, _ in spells for moment in (start, end)})
        self._speeds = [
            math.prod(speed for start, end, speed in spells if start <= moment < end)
            for moment in (-math.inf, *self._ends[:-1])
        ]

    def finish(self, now: float, work: float) -> tuple[float, int | None]:
        """Return when `work` days of full-speed work end, and any outcome that cuts them short."""
        stretch = bisect_right(self._ends, now)
        while speed := self._speeds[stretch]:
            if (done := now + work / speed) < (end := self._ends[stretch]):
                return done, None
            work, now, stretch = max(work - (end - now) * speed, 0.0), end, stretch + 1
        return now, CLOSED if now >= self.closes else OUTAGE

    def next_open(self, now: float) -> float:
        stretch = bisect_right(self._ends, now)
        while stretch < len(self._speeds) and not self._speeds[stretch]:
            now, stretch = self._ends[stretch], stretch + 1
        return now

    def is_down(self, now: float) -> bool:
        return self.next_open(now) > now
