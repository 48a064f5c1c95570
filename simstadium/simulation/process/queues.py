"""The waiting room in front of the box office, and the long lines that it keeps.

They are heaps with timeouts, since SimPy's PriorityResource sorts its queue on every request.
"""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

import simpy

from simstadium.scenario.sale import MINUTE, BoxOffice
from simstadium.simulation.process.clock import Clock, OpeningHours
from simstadium.simulation.process.outcomes import CLOSED, OUTAGE, RENEGED

_BUCKETS = 4096  # To a day, or to the range of a lottery's numbers.


class Line:
    """A queue that serves the lowest key first, and breaks ties by arrival.

    It keeps many small heaps because, unlike one large heap, they stay in the processor's cache.
    """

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
        """Return the key of the first customer still waiting, or infinity if there is none."""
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
    """A set of timeouts, of which only the next is in SimPy's own queue."""

    def __init__(self, clock: Clock, on_time: Callable[[simpy.Event], object]) -> None:
        self._clock, self._on_time = clock, on_time
        self._line, self._alarm = Line(), math.inf

    def add(self, day: float, turn: simpy.Event) -> simpy.Event:
        """Schedule `on_time` to be called with the event on that day, unless it has happened."""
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


class WaitingRoom:
    """The queue for sessions, at which customers may balk or renege."""

    def __init__(self, clock: Clock, hours: OpeningHours, office: BoxOffice) -> None:
        self._clock, self._hours = clock, hours
        self.waiting = self.peak = 0
        self.free_sessions: float = office.sessions or math.inf
        self._room = math.inf if office.room is None else office.room
        self._pause = MINUTE / office.admit_per_minute if office.admit_per_minute else 0.0
        self._not_before = self._alarm = -math.inf
        self._line, self._deadlines = Line(), Agenda(clock, self._renege)

    @property
    def is_full(self) -> bool:
        return self.waiting >= self._room

    def walk_in(self, now: float) -> bool:
        """Take a session, if that needs no wait."""
        if self.waiting or not self.free_sessions or self._next_admission(now) > now:
            return False
        self.free_sessions, self._not_before = self.free_sessions - 1, now + self._pause
        return True

    def join(self, now: float, rank: float, patience: float) -> simpy.Event:
        """Queue a customer, and return an event that gives None on admission or else an outcome."""
        turn = simpy.Event(self._clock)
        self._line.push(rank, turn)
        self.waiting += 1
        self.peak = max(self.peak, self.waiting)
        if (deadline := min(now + patience, self._hours.closes)) < math.inf:
            self._deadlines.add(deadline, turn)
        self._admit()
        return turn

    def end_session(self) -> None:
        self.free_sessions += 1
        if self.waiting:
            self._admit()

    def _next_admission(self, now: float) -> float:
        return self._hours.next_open(max(now, self._not_before))

    def _admit(self) -> None:
        now = self._clock.now
        while self.waiting and self.free_sessions:
            if (moment := self._next_admission(now)) > now:
                if self._alarm < moment < math.inf:
                    self._alarm = moment
                    self._clock.call_at(moment, self._admit)
                return
            if not (turn := self._line.pop()).triggered:  # Or else they have left.
                self.waiting -= 1
                self.free_sessions, self._not_before = self.free_sessions - 1, now + self._pause
                turn.succeed(None)

    def _renege(self, turn: simpy.Event) -> None:
        self.waiting -= 1
        if (now := self._clock.now) >= self._hours.closes:
            turn.succeed(CLOSED)
        else:
            turn.succeed(OUTAGE if self._hours.is_down(now) else RENEGED)
