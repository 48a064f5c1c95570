"""Where a price test starts from: the prices without it, the sale so far, and its days."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstadium.errors import InputError, unknown
from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.exports.settings import SettingsLike
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike, folded
from simstadium.forecasting.opening import planned_sale
from simstadium.forecasting.sales import Moment, open_sales, read_sale
from simstadium.forecasting.selling import selling_pace
from simstadium.scenario import Market
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.price_dates import day_in_words
from simstadium.scenario.prices import HALF_A_CENT
from simstadium.scenario.sale_state import Purchases, SaleSoFar, SaleState
from simstadium.search import Policy
from simstadium.search.variables import games_by_name

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

Start = str | datetime.date | int
"""A date, or a whole day of the sale."""

_WORKING_DAYS = 5
_OPENING = 0.1  # The share of a short sale that stays at the list. A long one has a week.


@dataclass(frozen=True, eq=False)
class Setting:
    market: Market  # Its price types have the terms of the list.
    base: Calendar  # The list prices without a test. Its last list is the one to test around.
    so_far: SaleSoFar
    opens: SaleState  # The sale as it opens, with the plans' expected seats gone.
    revenue: float  # Of the whole season at the opening list.
    notes: list[str]

    @classmethod
    def of(
        cls,
        market: Market,
        prices: TableLike | None,
        sales: PathLike | None,
        settings: SettingsLike | None,
        as_of: Moment | None,
        opens: Moment | None,
    ) -> "Setting":
        market, base, _ = planned_sale(market, prices, None)
        catalog, opening = market.catalog, base.opening
        flow = evaluator_of(market, DEFAULT_SEED).flow(opening)
        of_plans = catalog.covers[catalog.plans].T @ flow.tickets[catalog.plans]
        state = SaleState(0.0, (market.capacity[catalog.games] - of_plans).clip(0), opening)
        if sales is None:
            nothing = Purchases(*(np.empty(0, kind) for kind in (float, int, int, float, float)))
            lists = opening[None, catalog.games]
            sale = SaleSoFar(0.0, state.left, nothing, np.array([-math.inf]), lists)
            return cls(market, base, sale, state, flow.revenue, [])

        reading = read_sale(open_sales(sales, settings), market, opening, as_of, opens, base)
        market, sale, notes = reading.market, reading.sale, reading.notes
        # The sales may have moved day 0.
        days = [0, *(max(round(day - reading.delay), 0) for day in base.days[1:])]
        dated, today = dict(zip(days, base.lists, strict=True)), max(math.ceil(sale.now), 1)
        is_moved = abs(sale.price_lists[-1] - opening[catalog.games]) > HALF_A_CENT
        is_moved &= selling_pace(market).last_days[:, None] > today
        if base.is_fixed and is_moved.any():
            dated[today] = opening.copy()
            dated[today][catalog.games][is_moved] = sale.price_lists[-1][is_moved]
            notes.append(
                "The prices last paid are not those of the list, so the test is around the prices "
                f"last paid. The calendar has them from {day_in_words(market, today)}."
            )
        return cls(market, Calendar([*dated], [*dated.values()]), sale, state, flow.revenue, notes)

    def first_days(self, start: Start | None, change_day: str | None) -> list[int]:
        """Return the days of the sale on which the first change might be."""
        market, opens = self.market, self.market.scenario.sale_opens
        end = float(selling_pace(market).last_days.max())
        known = max(math.ceil(self.so_far.now), 1, int(self.base.days[-1]))
        first = max(known, min(7, round(_OPENING * end))) if start is None else self._day(start)
        if start is not None and first >= end:
            raise InputError(
                f"from: {day_in_words(market, first)} is after the sale, which ends on "
                f"{day_in_words(market, max(math.ceil(end) - 1, 0))}. Give an earlier day."
            )
        if first < known and (self.so_far.now or not self.base.is_fixed):
            raise InputError(
                f"from: {day_in_words(market, first)} is before the last of the sales, or of the "
                f"changes in the price list. Give {day_in_words(market, known)} or later."
            )
        days = list(range(max(first, 1), max(first, 1) + 7))  # Day 0 has the opening list.
        if opens is None:
            if change_day is not None:
                raise InputError(
                    "change_day: this scenario has no dates, and so no days of the week. Give the "
                    "first change's day of the sale as --from, or add sale_opens to the scenario."
                )
            return days if start is None else days[:1]
        weekdays = [(opens.weekday() + day) % 7 for day in days]
        if change_day is not None:
            return [days[weekdays.index(_weekday(change_day))]]
        if start is not None:
            return days[:1]
        return [day for day, own in zip(days, weekdays, strict=True) if own < _WORKING_DAYS]

    def _day(self, start: Start) -> int:
        text, opens = str(start).strip()[:60], self.market.scenario.sale_opens
        if text.isascii() and text.isdecimal():
            return min(int(text), 100_000)
        if opens is None:
            raise InputError(
                f'from: "{text}" is not a day of the sale. This scenario has no dates, so give a '
                "whole number of days since the sale opened, or add sale_opens to it."
            )
        try:
            return (datetime.datetime.fromisoformat(text).date() - opens).days
        except ValueError:
            raise InputError(f'from: "{text}" is not a date. Write it as {opens}.') from None

    def is_tested(self, leave_out: Sequence[str], policy: Policy) -> np.ndarray:
        """Mark, by game and seat category, all but the games and price points that are named."""
        scenario = self.market.scenario
        games, points = games_by_name(self.market, policy), scenario.price_points
        is_tested = np.ones(self.opens.left.shape, bool)
        for name in map(str, leave_out):
            rows = [n for key, own in games.items() if folded(key) == folded(name) for n in own]
            seats = [folded(each.price_point) == folded(name) for each in scenario.seat_categories]
            if rows and any(seats):
                raise InputError(
                    f'leave_out: "{name}" is both a game and a price point. Name it under frozen '
                    f'in the policy, as {{ game = "{name}" }} or {{ price_point = "{name}" }}.'
                )
            if not (rows or any(seats)):
                problem = unknown("game, game category or price point", name, [*games, *points])
                raise InputError(f"leave_out: {problem}")
            is_tested[rows], is_tested[:, seats] = False, False
        return is_tested


def _weekday(name: str) -> int:
    given = str(name).strip().casefold()
    for number, weekday in enumerate(WEEKDAYS):
        if len(given) >= 3 and weekday.casefold().startswith(given):
            return number
    raise InputError(f"change_day: {unknown('day of the week', str(name), WEEKDAYS)}")
