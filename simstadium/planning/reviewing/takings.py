"""A season's revenue in the model and in the books: the bridge, and promises beside outcomes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.evaluation import DEFAULT_SEED, Evaluator
from simstadium.evaluation.cohorts import draw_cohorts
from simstadium.evaluation.uncertainty import gain_interval
from simstadium.forecasting.sales import Reading
from simstadium.planning.reviewing.hindsight import Hindsight
from simstadium.scenario import SEASON, Market
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.last_season import ALL_GAMES


class Takings(NamedTuple):
    """What was sold, by product and seat category."""

    tickets: np.ndarray
    revenue: np.ndarray

    @property
    def total(self) -> float:
        return float(self.revenue.sum())


def actual_takings(reading: Reading) -> Takings:
    market, lines = reading.market, reading.lines
    found = Takings(*np.zeros((2, *market.capacity.shape)))
    amounts = lines["tickets"], lines["tickets"] * lines["price"]
    for total, of_games, of_plans in zip(found, amounts, reading.plan_sales, strict=True):
        np.add.at(total, (lines["game"], lines["seat"]), of_games)
        total[market.catalog.plans] = of_plans
    return found


def expected_takings(
    market: Market, calendars: Iterable[Calendar], until: float, is_thin: bool = False
) -> list[Takings]:
    """Sell the season up to a day under each calendar, to the same customers."""
    cohorts = draw_cohorts(market, DEFAULT_SEED, is_thin, (0.0, until))
    evaluator = Evaluator(market, DEFAULT_SEED, cohorts, until=until)
    return [
        Takings(
            np.sum([flow.tickets for flow in flows], axis=0),
            np.sum([flow.takings for flow in flows], axis=(0, 1)),
        )
        for flows in map(evaluator.flows, calendars)
    ]


def outcomes(
    market: Market, promised: Takings, drawn: list[Takings], actual: Takings
) -> dict[str, pd.DataFrame]:
    """Set what was promised, with its interval over the `drawn`, beside what happened."""
    catalog, points = market.catalog, [s.price_point for s in market.scenario.seat_categories]
    products, zones = np.array(market.products, object), list(dict.fromkeys(points))
    members = np.equal.outer(points, zones)

    def table(names: np.ndarray, rows: slice, is_by_zone: bool = False) -> pd.DataFrame:
        def sums(cells: np.ndarray) -> np.ndarray:
            return cells[rows].sum(axis=0) @ members if is_by_zone else cells[rows].sum(axis=1)

        draws = np.reshape([sums(each.revenue) for each in drawn], (-1, len(names)))
        low, high = np.transpose([gain_interval(each) for each in draws.T])
        columns = {
            "name": names,
            "promised_tickets": sums(promised.tickets),
            "tickets": sums(actual.tickets),
            "promised_revenue": sums(promised.revenue),
            "promised_low": low,
            "promised_high": high,
            "revenue": sums(actual.revenue),
        }
        return pd.DataFrame(columns)

    plans = table(products[catalog.plans], catalog.plans)
    return {
        "results": table(products[catalog.games], catalog.games),
        "zones": table(np.array(zones, object), catalog.games, is_by_zone=True),
        "plans": plans.query("promised_tickets + tickets > 0").reset_index(drop=True),
    }


def bridge(
    market: Market,
    hindsight: Hindsight,
    against: Calendar,
    gain: float,
    revenue: float,
    until: float,
) -> pd.DataFrame:
    """Go from last season's revenue to this one's, changing one thing at a time.

    Each `step` has its `amount`, and the `total` after it. A scenario that does not know last
    season starts from what it expected at the prices that the `gain` is measured `against`.
    """
    last, plans = market.scenario.last_season, market.catalog.plans
    old = Calendar.fixed(_last_prices(market)) if last else against
    (whole,) = expected_takings(market, [old], math.inf)
    totals = {"expected": whole.total}
    if last:
        singles = whole.total - whole.revenue[plans].sum()
        totals = {
            "last season": last.single_revenue + last.plan_revenue,
            "schedule": singles + last.plan_revenue,
        }
    if until < math.inf:
        to_come = whole.total - expected_takings(market, [old], until)[0].total
        totals["still to sell"] = list(totals.values())[-1] - to_come
    totals["holders"] = expected_takings(hindsight.with_holders, [old], until)[0].total
    at_old, at_against, at_charged = (
        each.total
        for each in expected_takings(hindsight.centre, [old, against, hindsight.charged], until)
    )
    # The gain is a mean over draws, which the one market in their middle misses a little.
    without_gain = at_charged / (1 + gain)
    totals["demand"] = without_gain + at_old - at_against
    if abs(at_against - at_old) >= 0.5:
        totals["earlier prices"] = without_gain
    totals |= {"prices": at_charged, "unexplained": revenue}
    ends = np.round(list(totals.values()), 2)
    return pd.DataFrame({"step": list(totals), "amount": np.diff(ends, prepend=0), "total": ends})


def _last_prices(market: Market) -> np.ndarray:
    """Return this season's list as it would have been at last season's level of prices.

    A game takes its category's old price. A plan's price for each game moves as the full season's.
    """
    scenario, games, prices = market.scenario, market.catalog.games, market.prices.copy()
    last = scenario.last_season
    assert last is not None
    for seat, seats in enumerate(scenario.seat_categories):
        old, today = last.prices.get(seats.price_point, {}), market.prices[:, seat]
        if ALL_GAMES in old and today[games].any():
            scaled = today[games] * old[ALL_GAMES] / today[games].mean()
            prices[games, seat] = [
                old.get(game.category or "", usual)
                for game, usual in zip(scenario.games, scaled, strict=True)
            ]
        if SEASON in old and today[-1]:
            prices[games.stop :, seat] *= old[SEASON] / last.games * games.stop / today[-1]
    return prices
