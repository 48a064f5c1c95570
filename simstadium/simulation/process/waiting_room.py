"""The waiting room in front of the box office's sessions.

It is a heap with timeouts, since SimPy's PriorityResource sorts its queue on every request.
"""

import math

import simpy

from simstadium.scenario.sale import MINUTE, BoxOffice
from simstadium.simulation.process.clock import Calendar, Clock
from simstadium.simulation.process.fates import CLOSED, GAVE_UP, OUTAGE
from simstadium.simulation.process.lines import Agenda, Line


class WaitingRoom:
    def __init__(self, clock: Clock, calendar: Calendar, office: BoxOffice) -> None:
        self._clock, self._calendar = clock, calendar
        self.waiting = self.peak = 0
        self.free_sessions: float = office.sessions or math.inf
        self._room = math.inf if office.room is None else office.room
        self._pause = MINUTE / office.admit_per_minute if office.admit_per_minute else 0.0
        self._not_before = self._alarm = -math.inf
        self._line, self._deadlines = Line(), Agenda(clock, self._give_up)

    @property
    def is_full(self) -> bool:
        return self.waiting >= self._room

    def walk_in(self, now: float) -> bool:
        """Take a session, if that needs no wait."""
        if self.waiting or not self.free_sessions or self._next_admission(now) > now:
            return False
        self.free_sessions, self._not_before = self.free_sessions - 1, now + self._pause
        return True

    def join(self, now: float, standing: float, patience: float) -> simpy.Event:
        """The event's value is None once the customer has a session, or else their fate."""
        turn = simpy.Event(self._clock)
        self._line.push(standing, turn)
        self.waiting += 1
        self.peak = max(self.peak, self.waiting)
        if (deadline := min(now + patience, self._calendar.closes)) < math.inf:
            self._deadlines.add(deadline, turn)
        self._admit()
        return turn

    def end_session(self) -> None:
        self.free_sessions += 1
        if self.waiting:
            self._admit()

    def _next_admission(self, now: float) -> float:
        return self._calendar.next_open(max(now, self._not_before))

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

    def _give_up(self, turn: simpy.Event) -> None:
        self.waiting -= 1
        if (now := self._clock.now) >= self._calendar.closes:
            turn.succeed(CLOSED)
        else:
            turn.succeed(OUTAGE if self._calendar.is_down(now) else GAVE_UP)
