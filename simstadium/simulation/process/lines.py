"""Long lines of waiting customers, kept so that their length hardly slows the sale."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

import simpy

from simstadium.simulation.process.clock import Clock

_BUCKETS = 4096  # To a day, or to the range of a lottery's numbers.


class Line:
    """Lowest key first, and then first come. Small heaps, unlike one large one, stay in the
    processor's cache."""

    def __init__(self) -> None:
        self._heaps: dict[int, list[tuple[float, int, simpy.Event]]] = {}
        self._buckets: list[int] = []
        self._arrivals = count()

    def push(self, key: float, turn: simpy.Event) -> None:
        if (bucket := int(key * _BUCKETS)) not in self._heaps:
            self._heaps[bucket] = []
            heappush(self._buckets, bucket)
        heappush(self._heaps[bucket], (key, next(self._arrivals), turn))

    def lowest(self) -> float:
        """The key of the first who has not left; infinite if nobody waits."""
        while self._buckets:
            key, _, turn = self._heaps[self._buckets[0]][0]
            if not turn.triggered:
                return key
            self.pop()
        return math.inf

    def pop(self) -> simpy.Event:
        turn = heappop(heap := self._heaps[self._buckets[0]])[2]
        if not heap:
            del self._heaps[heappop(self._buckets)]
        return turn


class Agenda:
    """Many timeouts, of which only the next is in SimPy's own queue."""

    def __init__(self, clock: Clock, on_time: Callable[[simpy.Event], object]) -> None:
        self._clock, self._on_time = clock, on_time
        self._line, self._alarm = Line(), math.inf

    def add(self, day: float, turn: simpy.Event) -> simpy.Event:
        """`on_time` is given the event on that day, unless it has happened by then."""
        self._line.push(day, turn)
        self._set_alarm(day)
        return turn

    def _set_alarm(self, day: float) -> None:
        if day < self._alarm:
            self._alarm = day
            self._clock.call_at(day, self._ring)

    def _ring(self) -> None:
        if (now := self._clock.now) < self._alarm:  # Two alarms were set for this moment.
            return
        while (day := self._line.lowest()) <= now:
            self._on_time(self._line.pop())
        self._alarm = math.inf
        self._set_alarm(day)
