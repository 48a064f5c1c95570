"""From a setting and its limits to a price test, with what it will cost and teach."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstadium.evaluation import Evaluator
from simstadium.evaluation.uncertainty import drawn_markets
from simstadium.forecasting.selling import selling_pace
from simstadium.learning.elasticity import belief_in_response
from simstadium.learning.foresight import Foresight
from simstadium.learning.outlook import evaluators_from
from simstadium.planning.testing.design import (
    HIGH,
    LIST,
    LOW,
    Designer,
    Weeks,
    daily_orders,
    weeks_from,
)
from simstadium.planning.testing.setting import Setting
from simstadium.planning.testing.worth import LaterSeason
from simstadium.scenario.belief import Belief
from simstadium.scenario.calendar import Calendar
from simstadium.search.during_sale import Repricing

LATER_SEASONS = 3
"""The seasons for which a test's lesson is assumed to last."""

DRAWS, REHEARSALS = 40, 4

_STARTS, _STARTS_FOR_A_DAY = 12, 3
_APART = 0.2  # The share of the orders that face zones moved apart, if any do.
_CLEARLY = 1.05  # Times the worth of a test without them.
_MOST_RETREATS, _RETREAT = 12, 0.95


class Test(NamedTuple):
    weeks: Weeks
    arms: np.ndarray  # [game, week]
    reach: float  # The most by which a price may leave the list, as a fraction.
    calendar: Calendar


class Planner:
    """One club's price tests, within the `rules` and among the prices that are to be tested."""

    def __init__(self, setting: Setting, rules: Repricing, is_tested: np.ndarray) -> None:
        self._setting, self._rules, self._is_tested = setting, rules, is_tested
        self._pace = pace = selling_pace(setting.market)
        self._state, self._list = setting.so_far.state(pace.market), setting.base.lists[-1]
        self._daily = daily_orders(pace, self._state)
        self.foresight = Foresight(belief_in_response(pace.market), pace, setting.so_far)
        (self._centre,) = evaluators_from(self._state, pace.market, [self.foresight.now.centre])

    @cached_property
    def later_season(self) -> LaterSeason:
        return LaterSeason(self.foresight.now, self._setting.opens)

    def plan(
        self, first_days: list[int], reach: float, max_cost: float, seed: int
    ) -> tuple[Test, np.ndarray]:
        """Return the best test within the limits, and its cost in each draw of the belief."""
        # Step 1: the day of the week that leaves games' last weeks easiest to balance. The seed has
        # no say in it, so an office can plan around it.
        designers = [self._designer(first, reach) for first in first_days]
        designer = max(
            designers, key=lambda d: d.merit(d.best(np.random.default_rng(0), _STARTS_FOR_A_DAY))
        )

        def drawn(apart: float) -> Test:
            arms = designer.best(np.random.default_rng(seed), _STARTS, apart)
            return self._test(designer.weeks, arms, reach)

        # Step 2: zones that move together show how many stay home. Moving some apart shows how
        # readily fans change seats instead, so do that if it clearly does more for later prices.
        test = drawn(0)
        if self._may_part() and test.arms.any():
            parted = drawn(_APART)
            test = parted if self._worth(parted) > _CLEARLY * self._worth(test) else test
        # Step 3: take smaller steps until it costs little enough. Cost grows as their square.
        for _ in range(_MOST_RETREATS):
            costs = self._costs(test.calendar)
            if costs.mean() <= max_cost:
                return test, costs
            reach *= _RETREAT * np.sqrt(max_cost / costs.mean())
            test = self._test(test.weeks, test.arms, reach)
        return self._test(test.weeks, test.arms, 0.0), np.zeros(DRAWS)

    def _may_part(self) -> bool:
        return len(self._setting.market.scenario.price_points) > 1 and not self._only_upwards

    @property
    def _only_upwards(self) -> bool:
        return self._rules.policy.constraints.only_upwards

    def _levels(self, reach: float) -> np.ndarray:
        """Return the list prices in each arm, by arm, product and seat category."""
        market, prices = self._setting.market, self._list
        points = np.array([seats.price_point for seats in market.scenario.seat_categories])
        order = sorted(set(points), key=lambda p: (prices[:, points == p].mean(), p))
        alternate = (-1) ** np.array([order.index(point) for point in points])
        ways = np.array([1 + 0 * alternate, -1 + 0 * alternate, alternate, -alternate])
        return np.array([prices, *self._rules.moved(prices, reach * self._is_tested, ways)])

    def _designer(self, first: int, reach: float) -> Designer:
        games, levels = self._pace.market.catalog.games, self._levels(reach)
        tickets = self._centre.flow(self._list).tickets[games] + 1e-9
        high, low = (
            np.average(np.log((own + 1e-9) / (self._list + 1e-9))[games], 1, tickets)
            for own in levels[[HIGH, LOW]]
        )
        weeks = weeks_from(first, self._daily, self._pace.last_days)
        return Designer(weeks, high, low, self._only_upwards)

    def _test(self, weeks: Weeks, arms: np.ndarray, reach: float) -> Test:
        levels, base = self._levels(reach), self._setting.base
        games = np.arange(len(arms))
        arms = np.where((levels != self._list).any(axis=(0, 2))[games, None], arms, LIST)
        dated, last = dict(zip(base.days, base.lists, strict=True)), self._list
        for day, own in zip(weeks.days.tolist(), arms.T, strict=True):
            prices, moving = last.copy(), games[own != LIST]  # A game that is over keeps its last.
            prices[moving] = levels[own[moving], moving]
            if (prices != last).any():
                dated[day] = last = prices
        return Test(weeks, arms, reach, Calendar([*dated], [*dated.values()]))

    def _worth(self, test: Test) -> float:
        return self.later_season.value(self.foresight.after(test.calendar, 1))

    @cached_property
    def _draws(self) -> list[Evaluator]:
        market = self._pace.market
        is_before = market.scenario.doubts and not len(self._setting.so_far.purchases.day)
        belief = Belief(market) if is_before else self.foresight.lesson.ahead
        return [evaluators_from(self._state, m, [m])[0] for m in drawn_markets(belief, DRAWS)]

    def _costs(self, calendar: Calendar) -> np.ndarray:
        """Return what the calendar loses in each draw, as a share of the season's revenue."""
        # With the same stretches, the evaluator's small errors cancel.
        without = Calendar(calendar.days, [self._setting.base.on(day) for day in calendar.days])
        revenues = np.array(
            [[sum(f.revenue for f in d.flows(c)) for c in (without, calendar)] for d in self._draws]
        )
        return (revenues[:, 0] - revenues[:, 1]) / max(self._setting.revenue, 1e-9)
