"""A forecast's figures: by game, seat category, price type, plan and segment, and in total."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.evaluation.uncertainty import doubt_draws, drawn_markets, threads_for
from simstadium.forecasting.endings import Endings
from simstadium.forecasting.repricing import Advice, Repricer
from simstadium.forecasting.sales import Reading
from simstadium.learning.elasticity import (
    belief_in_response,
    elasticity_of,
    fitted_interval,
    learned_interval,
)
from simstadium.learning.outlook import (
    Z_95,
    Outlook,
    SalesByDemand,
    deviations,
    evaluators_from,
    outlook_of,
)
from simstadium.learning.updating import levels_of
from simstadium.numerics.threads import in_threads
from simstadium.scenario import SEASON, Market
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.sale_state import SaleSoFar, SaleState

_ENDS, _PACE_DAYS, _BID_DRAWS = (0.025, 0.975), 61, 48
_UNMODELLED = 0.01  # Assumed: returns, holds and odd seats leave even a sell-out so far in doubt.


class Figures:
    """All that follows from a sale, the outlook for it and the advice."""

    def __init__(
        self,
        repricer: Repricer,
        reading: Reading,
        sale: SaleSoFar,
        outlook: Outlook,
        advice: Advice,
        opening: np.ndarray,
        ahead: Calendar,
    ) -> None:
        """`ahead` has the unchanged prices: those on sale now, and any changes that are planned."""
        self._sale = sale
        self._unchanged, self._new = ahead, ahead.continued(0, advice.prices)
        self._repricer, self._reading, self._outlook = repricer, reading, outlook
        self._advice, self._opening, self._pace = advice, opening, repricer.pace
        self._belief, self._market = outlook.lesson.ahead, repricer.pace.market
        self._games, self.state = self._market.catalog.games, sale.state(self._market)
        ends = np.maximum(self._pace.last_days, self.state.day)
        self.days = np.linspace(self.state.day, ends, _PACE_DAYS).T  # [game, day]: those to come
        self._to_come, self._due = self._expected(self.state, ahead)

    def games(self, endings: Endings) -> pd.DataFrame:
        reading, games = self._reading, self._market.scenario.games
        lines, (tickets, revenues) = reading.lines, self._drawn
        seats_left, gains = self.state.left.sum(axis=1), revenues[:, 1] - revenues[:, 0]

        def by_game(values: pd.Series) -> np.ndarray:
            return np.bincount(lines["game"].to_numpy(int), values.to_numpy(float), len(games))

        expected = np.array([self._expected_band(n, [self.state.day]) for n in range(len(games))])
        to_come = _simulated(
            "tickets_to_come", self._to_come.sum(axis=(0, 2)), endings.tickets.sum(axis=1)
        )
        to_come["tickets_to_come_high"] = np.minimum(to_come["tickets_to_come_high"], seats_left)
        picked, shifts = self._outlook.pick_up, self._belief.shifts
        columns = {
            "name": [game.name for game in games],
            "date": [game.date and str(game.date) for game in games],
            "is_open": self._advice.is_open,
            "sold": by_game(lines["tickets"]).astype(int),
            "sold_to_groups": by_game(lines["tickets"] * ~lines["is_demand"]).astype(int),
            "revenue_so_far": by_game(lines["tickets"] * lines["price"]),
            "season_seats": reading.season_seats.sum(axis=1).astype(int),
            "seats_left": seats_left.astype(int),
            **_with_ends("expected_sold", *expected[:, :, 0].T),
            "appeal_change": self._outlook.lesson.lasting.mean[shifts.games],
            **to_come,
            **_simulated(
                "revenue_to_come",
                self._due.sum(axis=(0, 2)),
                endings.revenues.sum(axis=1),
            ),
            "sell_out_chance": endings.sells_out.mean(axis=0),
            "tickets_added": (tickets[:, 1] - tickets[:, 0]).mean(axis=0),
            **_with_ends("revenue_added", gains.mean(axis=0), *np.quantile(gains, _ENDS, axis=0)),
            "pick_up": np.nan if picked is None else picked,
        }
        return pd.DataFrame(columns)

    def totals(self, endings: Endings) -> dict[str, float]:
        revenues = self._drawn[1]
        base, added = np.maximum(revenues[:, 0].sum(axis=1), 1e-9), np.diff(revenues.sum(axis=2))
        market, learned = self._market, self._market.scenario.forecasting
        now = outlook_of(belief_in_response(market), self._sale, learned).lesson.lasting
        totals = {
            **_simulated(
                "revenue_to_come",
                self._due.sum(),
                endings.revenues.sum(axis=(1, 2)),
            ),
            **_with_ends(
                "gain", added.mean() / base.mean(), *np.quantile(added[:, 0] / base, _ENDS)
            ),
            "revenue_added": added.mean(),
            **_with_ends("elasticity", elasticity_of(now.centre), *learned_interval(now)),
            **_with_ends("elasticity_before", elasticity_of(market), *fitted_interval(market)),
        }
        return {name: float(value) for name, value in totals.items()}

    def pace(self, endings: Endings) -> pd.DataFrame:
        """Return the pace curves, which have only the sales that the scenario describes."""
        lines, curves = self._reading.lines, []
        for game, name in enumerate(self._market.scenario.game_names):
            own = lines[(lines["game"] == game) & lines["is_demand"]].sort_values("day")
            past = np.linspace(0, min(self.state.day, self._pace.last_days[game]), _PACE_DAYS)
            so_far = np.append(0, own["tickets"].cumsum())[np.searchsorted(own["day"], past)]
            so_far[-1] = own["tickets"].sum()
            days = np.append(past, self.days[game]) if np.ptp(self.days[game]) else past
            expected = _with_ends("expected", *self._expected_band(game, days))
            curve = pd.DataFrame({"game": name, "day": days, **expected})
            curve["sold"] = pd.Series(so_far, dtype=float)
            paths = endings.paths[:, game]
            shape = paths.mean(axis=0) / max(paths[:, -1].mean(), 1e-9)
            ahead = self._to_come[:, game].sum() * shape
            band = _with_ends("forecast", ahead, *np.quantile(paths, _ENDS, axis=0))
            curves.append(
                curve.join(pd.DataFrame(band, _PACE_DAYS + np.arange(_PACE_DAYS)) + so_far[-1])
            )
        return pd.concat(curves, ignore_index=True)

    def seats(self) -> dict[str, np.ndarray]:
        """Return, by game and seat category, the bid prices and what sells at either prices."""
        advice, values = self._advice, np.zeros(self.state.left.shape)
        if advice.is_open.any():
            draws = self._repricer.draws(advice.state, self._belief, count=_BID_DRAWS)
            sales = (each.flows(self._new) for each in draws)
            values = np.mean([first.seat_values(later) for first, *later in sales], axis=0)
        new, same = (self._expected(advice.state, each)[0] for each in (self._new, self._unchanged))
        return {
            "bid_price": values[self._games] * advice.is_open[:, None],
            "seats_left": self.state.left,
            "tickets_to_come": self._to_come.sum(axis=0),
            "tickets_added": (new - same).sum(axis=0),
        }

    def price_types(self, endings: Endings) -> pd.DataFrame:
        lines, names = self._reading.lines, self._market.catalog.price_types

        def by_type(values: pd.Series) -> np.ndarray:
            return np.bincount(
                lines["price_type"].to_numpy(int), values.to_numpy(float), len(names)
            )

        tickets, revenues = (each.sum(axis=(1, 2)) for each in (self._to_come, self._due))
        columns = {
            "price_type": names,
            "sold": by_type(lines["tickets"]).astype(int),
            "revenue_so_far": by_type(lines["tickets"] * lines["price"]),
            **_simulated("tickets_to_come", tickets, endings.tickets.sum(axis=2)),
            **_simulated("revenue_to_come", revenues, endings.revenues.sum(axis=2)),
        }
        return pd.DataFrame(columns)

    def plans(self) -> pd.DataFrame:
        """Return each plan's sales. Until single games open, it sells what the scenario expects."""
        reading = self._reading
        market, (sold, paid) = reading.market, (each.sum(axis=1) for each in reading.plan_sales)
        plans, flow = market.catalog.plans, evaluator_of(market, DEFAULT_SEED).flow(self._opening)
        expected = flow.tickets[plans].sum(axis=1)
        to_come = np.zeros((3, len(sold)))
        if not reading.plans_are_sold and expected.any():
            drawn = [draw.evaluator.flow(self._opening) for draw in doubt_draws(market)] or [flow]
            variance = np.var([each.tickets[plans].sum(axis=1) for each in drawn], axis=0)
            party = max(
                each.mean_party for each in market.scenario.segments if each.channel == SEASON
            )
            margin = Z_95 * np.sqrt(variance + party * (expected - sold).clip(0))
            to_come = (expected - sold + np.outer([0, -1, 1], margin)).clip(0)
        price = flow.takings[:, plans].sum(axis=(0, 2)) / np.maximum(expected, 1e-9)
        columns = {
            "plan": [
                *market.products[plans][:-1],
                market.scenario.season_name or market.products[-1],
            ],
            "sold": sold.astype(int),
            "revenue_so_far": paid,
            "expected": expected,
            **_with_ends("tickets_to_come", *to_come),
            **_with_ends("revenue_to_come", *(to_come * price)),
        }
        return pd.DataFrame(columns)[sold + expected > 0].reset_index(drop=True)

    def segments(self) -> pd.DataFrame:
        belief, sizes = self._outlook.lesson.lasting, self._pace.sizes
        mean = belief.mean[belief.shifts.sizes]
        margin = Z_95 * np.sqrt(belief.covariance.diagonal()[belief.shifts.sizes])
        found = _with_ends("size", *(sizes * np.exp([mean, mean - margin, mean + margin])))
        names = [segment.name for segment in self._market.scenario.segments]
        table = pd.DataFrame({"segment": names, "expected_size": sizes, **found})
        return table[sizes > 0].reset_index(drop=True)

    def _expected(self, state: SaleState, prices: Calendar) -> np.ndarray:
        """Return the tickets and revenue to come at the belief's centre, by type, game and seat."""
        catalog = self._market.catalog
        if not self._pace.to_come(state.day).any():
            return np.zeros((2, len(catalog.price_types), *state.left.shape))
        (own,) = evaluators_from(state, self._market, [self._belief.centre], is_thin=False)
        tickets = np.array([flow.tickets_by_type for flow in own.flows(prices)])
        takings = tickets * [catalog.by_type(each) for each in prices.lists]
        return np.sum([tickets, takings], axis=1)[:, :, self._games]

    @cached_property
    def _drawn(self) -> np.ndarray:
        """The tickets and the revenue, each by draw of the belief, old or new prices, and game."""
        state, new = self._advice.state, self._advice.prices
        if (new == state.prices).all():
            return np.zeros((2, 1, 2, len(state.left)))

        def outcome(market: Market) -> np.ndarray:
            sales = np.zeros((2, 2, len(state.left)))
            (evaluator,) = evaluators_from(state, market, [market])
            for place, prices in enumerate((self._unchanged, self._new)):
                for flow in evaluator.flows(prices):
                    sales[0, place] += flow.tickets[self._games].sum(axis=1)
                    sales[1, place] += flow.takings[:, self._games].sum(axis=(0, 2))
            return sales

        found = in_threads(outcome, drawn_markets(self._belief), threads_for(new))
        return np.stack(list(found), axis=1)

    @cached_property
    def _before_the_sale(self) -> tuple[SalesByDemand, np.ndarray, np.ndarray]:
        """The scenario's sales by demand, the deviation of its log, and each game's seats."""
        lines, seats = self._reading.lines, self.state.left.astype(float)
        lines = lines[lines["is_demand"]]
        cells = lines["game"].to_numpy(int), lines["seat"].to_numpy(int)
        np.add.at(seats, cells, lines["tickets"].to_numpy(float))
        prior, everyone = self._repricer.prior, np.array([np.inf])
        come = np.array([self._pace.arrived(game, everyone)[0] for game in range(len(seats))])
        curve = SalesByDemand(self._market, SaleState(0.0, seats, self._opening))
        return curve, deviations(prior, levels_of(prior, come)[0]), seats.sum(axis=1)

    def _expected_band(self, game: int, days: Any) -> np.ndarray:
        """Return the tickets that the scenario expected by each day, and the ends of their band."""
        curve, spreads, seats = self._before_the_sale
        *wanted, whole = self._pace.wanted(game, np.append(days, np.inf))
        shares = np.divide(wanted, whole + 1e-300)
        mean, *ends = curve.of_game(
            game, np.outer(np.exp(Z_95 * spreads[game]) ** np.array([0, -1, 1]), shares)
        )
        # Chance adds to the spread, though not once the seats run out.
        variance = self._pace.dispersion * mean * (1 - mean / max(seats[game], 1))
        low, high = np.hypot(ends - mean, Z_95 * np.sqrt(variance.clip(0)))
        return np.array([mean, mean - low, mean + high]).clip(0, seats[game])


def _with_ends(name: str, value: Any, low: Any, high: Any) -> dict[str, Any]:
    """Name a figure and its interval, which is widened to hold it."""
    return {
        name: value,
        f"{name}_low": np.minimum(low, value),
        f"{name}_high": np.maximum(high, value),
    }


def _simulated(name: str, value: Any, runs: np.ndarray) -> dict[str, Any]:
    """Name an expected figure and the interval of its simulated `runs`."""
    low, high = np.quantile(runs, _ENDS, axis=0)
    least, most = value * (1 - _UNMODELLED), value * (1 + _UNMODELLED)
    return _with_ends(name, value, np.minimum(low, least), np.maximum(high, most))
