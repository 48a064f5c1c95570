"""One sale, from its opening to its last event."""

from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np
import pandas as pd

from simstadium.scenario.allotments import PUBLIC
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.population import SEASON_WINDOW
from simstadium.scenario.sale import Shock
from simstadium.simulation.box_office import NOT_OFFERED
from simstadium.simulation.process.arrivals import CustomerDraws
from simstadium.simulation.process.clock import FIRST, Clock, check_simpy, collector_paused
from simstadium.simulation.process.customers import Customers, Steps
from simstadium.simulation.process.inventory import Inventory
from simstadium.simulation.process.log import Log
from simstadium.simulation.process.rules import LiveSale
from simstadium.simulation.process.staging import Stage
from simstadium.simulation.season import Season, close_books, terms_of


class RunningSale:
    """One replication of a sale with frictions, as SimPy processes.

    Creating it schedules every event, and `run` then runs the clock.

    Parameters
    ----------
    stage : Stage
        The prepared sale, from `stage_of`.
    prices : ndarray or Calendar
        List prices by product and seat category, or all prices with an axis of price types first,
        or a calendar of either.
    seed, run : int
        The seed and the number of the replication, which together fix every random draw.
    logged : bool, default False
        Whether to keep the event log that `events` returns.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of
    >>> from simstadium.simulation import RunningSale, stage_of
    >>> content = ss.load_scenario("college-football").to_dict()
    >>> content["sale"] = {"closes": 40, "box_office": {"sessions": 50, "browse_minutes": 2}}
    >>> for segment in content["segments"]:
    ...     segment["size"] = 100
    >>> market = market_of(content)
    >>> sale = RunningSale(stage_of(market, "my stadium"), market.prices, seed=1, run=0).run()
    >>> int(sale.season().sold.sum())
    2298
    """

    def __init__(
        self, stage: Stage, prices: np.ndarray | Calendar, seed: int, run: int, logged: bool = False
    ) -> None:
        check_simpy()
        sale, draws = stage.sale, CustomerDraws(stage, seed, run)
        self.stage, self.arrivals = stage, draws.arrivals
        self.clock = clock = Clock(SEASON_WINDOW[0])
        self._log = Log(clock) if logged else None
        self._calendar = calendar = Calendar.of(prices)
        self._terms = [terms_of(stage.market.catalog, each) for each in calendar.lists]
        self.inventory = inventory = Inventory(
            stage, calendar.opening, draws.arrivals.people, clock, self._log
        )
        self.customers = Customers(sale, draws, clock, inventory, self._log)
        releases = [(each.day, each.name, each.returned) for each in sale.allotments]
        releases += [(stage.public_opens, PUBLIC, None)] if sale.public_share else []
        for day, pool, seats in releases:
            if day is not None and day < (sale.closes or np.inf):
                clock.call_at(day, partial(inventory.release, pool, seats), FIRST)
        for number, day in enumerate(calendar.days):
            if 0 < day < (sale.closes or np.inf):
                change = calendar.lists[number - 1], calendar.lists[number], self._terms[number]
                clock.call_at(day, partial(inventory.start_stretch, *change), FIRST)
        for shock in (shock for shock in sale.shocks if shock.appeal):
            clock.call_at(shock.start, partial(self._change_appeal, shock), FIRST)
        for rule in stage.rules:
            clock.process(self._watch(rule.start(), rule.every))
        clock.process(self.customers.arrive())
        clock.process(self.customers.serve_late_buyers())

    def run(self) -> "RunningSale":
        """Run the sale to its last event, and return it."""
        with collector_paused():
            self.clock.run()
        return self

    def season(self) -> Season:
        """Return the books at the close of the sale."""
        _, books, people, _, _ = self.inventory.office
        customer, product = np.nonzero(books.choice != NOT_OFFERED)
        outcome = np.maximum(-books.choice[customer, product], 0)
        cell = np.ravel_multi_index(
            (people.segment[customer], product, outcome), books.outcomes.shape
        )
        counts = np.bincount(cell, None, books.outcomes.size).reshape(books.outcomes.shape)
        closed = books._replace(outcomes=counts)
        return close_books(self.inventory.sales(), closed, people)

    def events(self) -> pd.DataFrame | None:
        """Return the event log, or None if the sale was not logged."""
        log, people = self._log, self.arrivals.people
        return log.table(self.stage, people, self._terms, self._calendar) if log else None

    def _change_appeal(self, shock: Shock) -> None:
        market = self.stage.market
        games = [market.products.index(game) for game in shock.games or market.scenario.game_names]
        for number, segment in enumerate(market.scenario.segments[: self.stage.fan_segments]):
            if segment.name in (shock.segments or [segment.name]):
                self.inventory.office.offer.base_utility[number, games] += shock.appeal

    def _watch(self, rule: Callable[[object], None], every: float) -> Steps:
        stage, customers = self.stage, self.customers
        view = LiveSale(
            stage.fans or stage.market,
            self.clock,
            self.inventory,
            customers.room,
            stage.last_day,
            every,
        )
        for turn in count():
            yield self.clock.at(turn * every)
            if not customers.undecided or self.clock.now >= (stage.sale.closes or np.inf):
                return
            rule(view)
