"""Customers as SimPy processes: queue, browse, fill a cart, pay, and perhaps try again."""

import math
from collections.abc import Generator
from functools import partial
from itertools import count
from typing import Any

import simpy

from simstadium.scenario.sale import MINUTE, Sale
from simstadium.simulation.box_office import DECLINED
from simstadium.simulation.process import outcomes
from simstadium.simulation.process.arrivals import Attempt, CustomerDraws
from simstadium.simulation.process.clock import LAST, Clock, OpeningHours
from simstadium.simulation.process.inventory import Inventory
from simstadium.simulation.process.log import Log
from simstadium.simulation.process.queues import Agenda, WaitingRoom

Steps = Generator[simpy.Event, Any, None]
StepsToOutcome = Generator[simpy.Event, Any, int]


class Customers:
    """The customers of one sale, with the outcome and the waiting time of each."""

    def __init__(
        self, sale: Sale, draws: CustomerDraws, clock: Clock, inventory: Inventory, log: Log | None
    ) -> None:
        self._hours = OpeningHours(sale)
        self.room = WaitingRoom(clock, self._hours, sale.box_office)
        self._retries = Agenda(clock, simpy.Event.succeed)
        self.outcomes: list[int] = draws.arrivals.outcome.tolist()
        self.waits = [0.0] * len(self.outcomes)
        self.undecided = self.outcomes.count(outcomes.UNDECIDED)
        self._draws, self._clock, self._inventory, self._log = draws, clock, inventory, log
        self._order, self._extends = sale.box_office.order, sale.carts.extend_for_payment
        self._hold = sale.carts.hold_minutes * MINUTE if sale.carts.hold_minutes else None
        self._left_carts: dict[int, tuple[float, int]] = {}  # When each expires, and its cause.

    def arrive(self) -> Steps:
        """Start each customer's process as they arrive, which keeps SimPy's own queue short.

        Those who arrive at one instant do so in order of priority, and after all other events.
        """
        people, clock = self._draws.arrivals.people, self._clock
        plans = slice(people.choice_draw.shape[1], None)
        order = people.order[self._draws.arrivals.outcome[people.order] != outcomes.ABSENT]
        for customer, day in zip(order.tolist(), people.time[order].tolist(), strict=True):
            yield clock.at(day, LAST)
            holder = people.if_lapsed[customer]
            if holder >= 0 and DECLINED not in self._inventory.office.books.choice[holder, plans]:
                self.undecided -= self.outcomes[customer] == outcomes.UNDECIDED
                self.outcomes[customer] = outcomes.ABSENT
            elif self.outcomes[customer] != outcomes.UNDECIDED:
                self._note("done", customer, self.outcomes[customer])
            elif day >= self._hours.closes:
                self._finish(customer, outcomes.CLOSED)
            elif day < 0:  # Plans are sold beforehand, and not at the box office.
                outcome = self._inventory.hold(customer, self._draws.attempt(customer, 0).seat_draw)
                if outcome == outcomes.UNDECIDED:
                    self._inventory.settle(customer)
                self._finish(
                    customer, outcomes.BOUGHT if outcome == outcomes.UNDECIDED else outcome
                )
            else:
                simpy.Process(clock, self._customer(customer))

    def serve_late_buyers(self) -> Steps:
        """Sell to those who come for one game, in batches between the sale's other events."""
        people, clock, visit = self._draws.arrivals.people, self._clock, 0
        self.undecided += 1
        while visit < len(people.visits):
            yield clock.at(float(people.game_time.flat[people.visits[visit]]), LAST)
            visit = self._inventory.serve_late_buyers(visit, clock.peek())
        self.undecided -= 1

    def _customer(self, customer: int) -> Steps:
        clock, room = self._clock, self.room
        for number in count():
            attempt, outcome = self._draws.attempt(customer, number), None
            self._note("arrived", customer)
            while outcome is None:
                if not room.walk_in(clock.now):
                    outcome = yield from self._wait(customer, attempt)
                if outcome is None:
                    self._note("entered", customer)
                    outcome = yield from self._session(customer, attempt)
                    self._note("exited", customer, outcome)
                    room.end_session()
                    # A customer who is thrown out waits for the site to come back.
                    if outcome == outcomes.OUTAGE:
                        outcome = None
            back_at = clock.now + attempt.back_after
            if outcome not in outcomes.RETRYABLE or back_at >= self._hours.closes:
                return self._finish(customer, outcome)
            yield self._retries.add(back_at, simpy.Event(clock))

    def _wait(self, customer: int, attempt: Attempt) -> Generator[simpy.Event, Any, int | None]:
        since = self._clock.now
        if self.room.is_full:
            return outcomes.OUTAGE if self._hours.is_down(since) else outcomes.BALKED
        if self._order == "priority":
            rank = float(self._draws.arrivals.priority[customer])
        else:
            rank = attempt.lottery if self._order == "lottery" else since
        self._note("queued", customer)
        outcome: int | None = yield self.room.join(since, rank, attempt.patience)
        self.waits[customer] += self._clock.now - since
        self._note("unqueued", customer, outcome)
        return outcome

    def _session(self, customer: int, attempt: Attempt) -> StepsToOutcome:
        clock, inventory = self._clock, self._inventory
        now, cut = self._hours.finish(clock.now, attempt.browsing)
        if attempt.browsing:
            yield clock.at(now)
        if cut:
            return cut
        if customer in self._left_carts:  # An account has one cart.
            inventory.settle(customer, self._left_carts.pop(customer)[1])
        if (outcome := inventory.hold(customer, attempt.seat_draw)) != outcomes.UNDECIDED:
            return outcome
        if attempt.abandons:
            return self._leave_cart(customer, now, outcomes.ABANDONED)
        paid_at, cut = self._hours.finish(now, attempt.paying)
        if not self._extends and (expiry := now + (self._hold or math.inf)) < paid_at:
            yield clock.at(expiry)
            inventory.settle(customer, outcomes.HOLD_EXPIRED)
            yield clock.at(paid_at)  # They find out when the payment ends.
            return cut or outcomes.HOLD_EXPIRED
        if attempt.paying:
            yield clock.at(paid_at)
        if cut:
            return self._leave_cart(customer, now, cut)
        inventory.settle(customer, outcomes.PAYMENT_FAILED if attempt.payment_fails else None)
        return outcomes.PAYMENT_FAILED if attempt.payment_fails else outcomes.BOUGHT

    def _leave_cart(self, customer: int, held_at: float, cause: int) -> int:
        expiry = min(held_at + (self._hold or 0.0), self._hours.closes)
        if expiry <= self._clock.now:
            self._inventory.settle(customer, cause)
        else:
            self._left_carts[customer] = expiry, cause
            self._clock.call_at(expiry, partial(self._expire, customer, (expiry, cause)))
        return cause

    def _expire(self, customer: int, cart: tuple[float, int]) -> None:
        if self._left_carts.get(customer) == cart:
            self._inventory.settle(customer, self._left_carts.pop(customer)[1])

    def _finish(self, customer: int, outcome: int) -> None:
        self.outcomes[customer] = outcome
        self.undecided -= 1
        self._note("done", customer, outcome)

    def _note(self, event: str, customer: int, outcome: int | None = None) -> None:
        if self._log:
            self._log.add(event, customer, outcome)
