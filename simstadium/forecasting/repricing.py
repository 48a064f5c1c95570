"""New prices for the rest of a sale. `forecast` and the sale rule `reprice` both get them here."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simstadium.evaluation import Evaluator
from simstadium.evaluation.mean_field import MOST_SEATS
from simstadium.evaluation.uncertainty import even_normals
from simstadium.forecasting.selling import selling_pace
from simstadium.learning.outlook import Outlook, evaluators_from, outlook_of
from simstadium.scenario import Market
from simstadium.scenario.belief import Belief
from simstadium.scenario.sale_state import Purchases, SaleSoFar, SaleState
from simstadium.scenario.shifts import resized
from simstadium.search import Policy, PolicyLike, load_policy
from simstadium.search.during_sale import DEFAULT_POLICY as DEFAULT_POLICY
from simstadium.search.during_sale import Repricing
from simstadium.simulation.process.rules import LiveSale

_DRAWS = 12
_FEW_DRAWS, _FEW_PARTIES = 4, 25  # With so few still to come, chance outweighs what is not known.
_MOST_REVIEWS = 20


class Advice(NamedTuple):
    state: SaleState  # Today's, with what a gap in the data is expected to have sold.
    is_open: np.ndarray  # [game]: whether anyone is still to come
    prices: np.ndarray  # [product, category]: the new list prices


class Repricer:
    """One policy at one club, with the belief from before its sale."""

    def __init__(self, market: Market, policy: PolicyLike, opening: np.ndarray) -> None:
        self.search, self.pace = Repricing(market, policy, opening), selling_pace(market)
        self.policy, self.prior = self.search.policy, Belief(self.pace.market)

    def outlook(self, sale: SaleSoFar, start: np.ndarray | None = None) -> Outlook:
        return outlook_of(self.prior, sale, self.pace.market.scenario.forecasting, start)

    def advise(
        self,
        sale: SaleSoFar,
        belief: Belief,
        every: float = math.inf,
        is_held: np.ndarray | bool = False,
    ) -> Advice:
        """Return the best prices under a belief.

        Prices that are reviewed `every` so many days need less of a margin against empty seats,
        provided that they may then come down. Games that are held keep their prices.
        """
        market, state = self.pace.market, sale.state(self.pace.market)
        if sale.now > state.day and self.pace.to_come(state.day).any():
            (gap,) = evaluators_from(state, market, [belief.centre], until=sale.now)
            state = replace(state, left=gap.flow(state.prices).seats_left.round())
        state = replace(state, day=sale.now)
        is_open = self.pace.to_come(state.day) > 1e-9
        for_sale = is_open & state.left.any(axis=1) & np.logical_not(is_held)
        if not (self.search.may_change and for_sale.any()):
            return Advice(state, is_open, state.prices)
        every = math.inf if self.policy.constraints.only_upwards else every
        is_small = self.pace.to_come(state.day).max() < _FEW_PARTIES * self.pace.dispersion
        count = _FEW_DRAWS if is_small else _DRAWS
        draws = self.draws(state, belief, self._reviews(state, every), count)
        return Advice(state, is_open, self.search.best(draws, state.prices, for_sale))

    def draws(
        self, state: SaleState, belief: Belief, scale: int = 1, count: int = _DRAWS
    ) -> list[Evaluator]:
        """Build the evaluators that games are priced over, in a house `scale` times as large."""
        shifts, values = belief.shifts, belief.mean[None]
        if belief.covariance.any():
            values = belief.drawn_by_game(even_normals(count, 1 + shifts.games.start))
        markets = [_enlarged(shifts.applied(each), scale) for each in values]
        state = replace(state, left=scale * state.left)
        return evaluators_from(state, _enlarged(shifts.market, scale), markets)

    def _reviews(self, state: SaleState, every: float) -> int:
        """Count the equal parts into which reviews cut the demand to come, where chance matters.

        With n of them, one nth of its variance is left to chance, as in a house n times as large.
        """
        if every == math.inf or not ((state.left > 0) & (state.left <= MOST_SEATS)).any():
            return 1
        span = self.pace.last_days.max() - state.day
        days = state.day + np.append(np.arange(0, span, max(every, span / 200)), span)
        parts = np.diff([self.pace.wanted(game, days) for game in range(len(state.left))])
        totals = parts.sum(axis=1)
        left_to_chance = (np.square(parts).sum(axis=1) / (totals + 1e-300)).sum() / totals.sum()
        return min(round(1 / left_to_chance), _MOST_REVIEWS)


def _enlarged(market: Market, scale: int) -> Market:
    if scale == 1:
        return market
    own = market.utilities
    utilities = own._replace(
        thresholds=scale * own.thresholds, random_below=scale * own.random_below
    )
    return resized(replace(market, utilities=utilities), np.full(len(own.nest), scale))


@lru_cache(maxsize=4)
def _repricer(market: Market, policy: str, opening: bytes) -> Repricer:
    prices = np.frombuffer(opening).reshape(market.prices.shape)
    return Repricer(market, Policy.model_validate_json(policy), prices)


def review(live: LiveSale, policy: PolicyLike, truth: np.ndarray | None = None) -> None:
    """Re-price a simulated sale from what its office knows, or else from the `truth`'s shifts."""
    memory, (opening, prices, left, purchases) = live.memory, live.records()
    if not memory:
        content = load_policy(policy).model_dump_json()
        repricer = _repricer(live.market, content, opening.tobytes())
        memory.update(repricer=repricer, days=[-math.inf], lists=[prices], start=None)
    repricer, days, lists = memory["repricer"], memory["days"], memory["lists"]
    if (prices != lists[-1]).any():  # Another rule has changed them since the last review.
        days.append(memory["reviewed"])
        lists.append(prices)
    memory["reviewed"] = live.day
    if not (left.any(axis=1) & (repricer.pace.last_days > live.day)).any():
        return
    sale = SaleSoFar(live.day, left, Purchases(*purchases), np.array(days), np.array(lists))
    if truth is None:
        lesson = repricer.outlook(sale, memory["start"]).lesson
        belief, memory["start"] = lesson.ahead, lesson.lasting.mean
    else:
        belief = repricer.prior.updated(truth, np.zeros((len(truth),) * 2))
    advised = repricer.advise(sale, belief, live.every_days).prices[: len(prices)]
    if (advised != prices).any():
        live.set_prices(advised)
        days.append(live.day)
        lists.append(advised)
