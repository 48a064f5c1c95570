"""A season as it turned out: the belief from before it, updated with all that it sold.

Every draw of the updated belief sells what the season did at the prices charged. The draws differ
in how they respond to price, and so in what they would have sold at other prices.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.evaluation.uncertainty import drawn_markets
from simstadium.forecasting.sales import Reading
from simstadium.forecasting.selling import selling_pace
from simstadium.learning.elasticity import belief_in_response, elasticity_of, loadings_of
from simstadium.learning.evidence import Evidence
from simstadium.learning.updating import levels_of, update
from simstadium.scenario import SEASON, Market, priors
from simstadium.scenario.belief import Belief
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.forecasting import Forecasting
from simstadium.scenario.sale_state import SaleState
from simstadium.scenario.shifts import NEST, PRICE, RESPONSE

# All of these are assumed.
_FEW_TICKETS = 10.0  # So many sold count as much as what was expected.
_OF_A_PLAN = 0.04  # The deviation of the log of a plan's sales in one price point, beyond chance.
_NEARLY_ALL = 0.95  # Where fewer of those who want a plan get it, its sales say nothing of price.

_ROUNDS, _PLAN_ROUNDS, _LARGEST_OFFSET = 4, 25, 3.0
_FEWEST_DRAWS = 0.3  # The share of the draws that must still count once they are weighted.
_LEAST_LOADING = 0.3  # With less of the elasticity in the nest, the response to price is moved.


class Hindsight:
    """What a sale taught of a `market`, at the prices `charged` and with a test's `changes`."""

    def __init__(
        self, market: Market, reading: Reading, charged: Calendar, changes: Sequence[float]
    ) -> None:
        games, sale = market.catalog.games, reading.sale
        self._pace = pace = selling_pace(reading.market)
        self.charged, self._changes = charged, changes
        self._prior, self._drift = (
            belief_in_response(pace.market),
            (market.scenario.forecasting or Forecasting()).drift,
        )
        self._sale = sale._replace(
            price_days=np.append(-np.inf, charged.days[1:]),
            price_lists=np.array([list_prices(each)[games] for each in charged.lists]),
        )
        evidence = Evidence(pace, self._sale, changes)
        lesson = update(self._prior, evidence, self._drift)
        self.lasting, self.misfit = lesson.lasting, lesson.misfit
        self._loadings = loadings_of(self.lasting)

        # Comps and holds may have taken more seats, or fewer, than the scenario set aside.
        seats = sale.left + reading.season_seats
        np.add.at(
            seats, (sale.purchases.game, sale.purchases.seat_category), sale.purchases.tickets
        )
        self._market = market = SaleState(0.0, seats, market.prices).remaining(market)
        self._belief = Belief(market).updated(*_with_strays(lesson.lasting, evidence))
        self._plans = _Plans(market, charged.opening, reading.plan_sales.tickets)

    @cached_property
    def with_holders(self) -> Market:
        """The market with the plans as they sold, and the single games as they were expected."""
        return self._plans.as_sold(self._market)

    @cached_property
    def centre(self) -> Market:
        return self._plans.as_sold(self._belief.centre)

    def draws(self) -> tuple[list[Market], np.ndarray]:
        """Return markets that might have been the season's, and the probability of each."""
        return [self._plans.as_sold(each) for each in self._markets], self._plans.weights(
            self._markets
        )

    def sources(
        self, stakes: tuple[float, float], weights: np.ndarray, untested: np.ndarray | None
    ) -> dict[str, float]:
        """Share out what is known of a gain among the test, other data and priors.

        Each has the precision that it adds to the log of an elasticity. The test's is what would
        be lost had the season sold at one `untested` list. Single games and plans count by the
        revenue that their response moves, given the `stakes` by which their prices moved.
        """
        is_fitted = self._market.scenario.verdict is not None
        before, after = self._precision(self._prior), self._precision(self.lasting)
        without = after
        if untested is not None:
            lists = untested[None, self._market.catalog.games]
            sale = self._sale._replace(price_days=np.array([-np.inf]), price_lists=lists)
            lesson = update(
                self._prior,
                Evidence(self._pace, sale, self._changes),
                self._drift,
                self.lasting.mean,
            )
            without = min(max(self._precision(lesson.lasting), before), after)
        published = priors.of_log_size(priors.GAME_ELASTICITY).sd ** -2
        prior = min(published if is_fitted else np.inf, before, without)
        shares = [np.array([after - without, without - prior, prior]) / after]
        sizes = [abs(elasticity_of(self.lasting.centre))]

        logs = np.log([self._plans.response(each) for each in self._markets])
        variance = weights @ (logs - weights @ logs) ** 2
        published = priors.of_log_size(priors.SEASON_ELASTICITY).sd ** 2
        # A scenario that doubts nothing of its plans has assumed their response.
        left = (
            min(variance / (published if is_fitted else logs.var()), 1) if logs.var() > 1e-6 else 1
        )
        shares.append(np.array([0, 1 - left, left]))
        sizes.append(np.exp(weights @ logs))
        found = np.average(shares, 0, np.multiply(stakes, sizes) + np.array([1e-9, 0]))
        return dict(zip(("test", "other data", "priors"), found.tolist(), strict=True))

    def _precision(self, belief: Belief) -> float:
        return 1 / float(
            self._loadings @ belief.covariance[RESPONSE, RESPONSE] @ self._loadings + 1e-9
        )

    @cached_property
    def _markets(self) -> list[Market]:
        """Draw markets whose elasticities have the mean and the spread that the season left.

        The sales show the response itself, so a rival form of the model must not move it again.
        """
        markets, shifts = list(drawn_markets(self._belief)), self._belief.shifts
        logs = np.log([abs(elasticity_of(each, shifts.segments)) + 1e-9 for each in markets])
        usual = np.log(abs(elasticity_of(self._belief.centre, shifts.segments)) + 1e-9)
        wanted = usual + (logs - logs.mean()) / max(logs.std(), 1e-9) / np.sqrt(
            self._precision(self.lasting)
        )
        shift = NEST if self._loadings[NEST] > _LEAST_LOADING else PRICE
        steps = np.outer((wanted - logs) / self._loadings[shift], np.arange(shifts.count) == shift)
        return [shifts.applied(step, each) for step, each in zip(steps, markets, strict=True)]


def _with_strays(lasting: Belief, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Return the shifts' mean and covariance, moved so that each game sells the tickets it did.

    The lasting belief leaves out how demand strayed by date and by game, which this season had.
    """
    pace, purchases, shifts = evidence.pace, evidence.sale.purchases, lasting.shifts
    mean, covariance = lasting.mean, lasting.covariance
    if not evidence.is_seen.any():
        return mean, covariance
    is_seen, come = evidence.is_seen.any(axis=1), evidence.arrivals * evidence.is_seen[:, :, None]
    sold = np.bincount(purchases.game, purchases.tickets, len(pace.ends)) * is_seen
    parties, to_shifts = (
        pace.tickets.sum(axis=2) / (pace.chances + 1e-300),
        levels_of(lasting, come.sum(axis=1))[1],
    )
    for _ in range(_ROUNDS):
        expected = evidence.expected(shifts, mean)
        tickets = np.einsum("gts,gs->gt", expected.orders, parties)
        ratios = (sold + _FEW_TICKETS) / (tickets.sum(axis=1) + _FEW_TICKETS)
        mean = mean + to_shifts @ np.log(ratios)
    weights = tickets / (tickets.sum(axis=1, keepdims=True) + _FEW_TICKETS)
    folding = np.eye(shifts.count) - to_shifts @ np.einsum("gt,gtk->gk", weights, expected.slopes)
    chance = is_seen * pace.dispersion * sold / (sold + _FEW_TICKETS) ** 2
    return mean, folding @ covariance @ folding.T + (to_shifts * chance) @ to_shifts.T


class _Plans:
    """What the plans `sold`, by plan and seat category, says of a market and of its draws."""

    def __init__(self, market: Market, opening: np.ndarray, sold: np.ndarray) -> None:
        self._market, self._prices, self._sold = market, list_prices(opening), sold
        self._segments = [
            number
            for number, each in enumerate(market.scenario.segments)
            if each.channel == SEASON and each.size
        ]
        plans, wanted = market.catalog.plans, self._wanted(market, self._prices)
        served = evaluator_of(market, DEFAULT_SEED).flow(opening).tickets[plans]
        self._served = (served + 1e-9) / (wanted + 1e-9)
        goal, base = wanted * (sold + 1) / (served + 1), market.utilities.base_utility.copy()
        moved, offsets = _with_base(market, base), np.zeros(sold.shape)
        for _ in range(_PLAN_ROUNDS):
            offsets += np.log((goal + 1) / (self._wanted(moved, self._prices) + 1))
            offsets = offsets.clip(-_LARGEST_OFFSET, _LARGEST_OFFSET)
            base[self._segments, plans] = (
                market.utilities.base_utility[self._segments, plans] + offsets
            )
        self._demands = dict(self._demands_at(moved, self._prices))

    def as_sold(self, market: Market) -> Market:
        """Move a market's plans in appeal, until they sell as they did at the prices charged."""
        base = market.utilities.base_utility.copy()
        for number, demand in self._demands_at(market, self._prices):
            like = self._demands[number]
            scale = (
                self._market.scenario.segments[number].size / market.scenario.segments[number].size
            )
            base[number, demand.products] = demand.base_utility_for(scale * like.shares(), like)
        return _with_base(market, base)

    def weights(self, markets: list[Market]) -> np.ndarray:
        """Weigh each draw by how well its response to the new prices explains the plans' sales.

        How many would have bought at today's prices is in doubt too. It is integrated out, as a
        normal with the draws' own covariance.
        """
        points = [each.price_point for each in self._market.scenario.seat_categories]
        members = np.equal.outer(points, list(dict.fromkeys(points))) * 1.0

        def cells(tickets: np.ndarray) -> np.ndarray:
            return (tickets @ members).ravel() + _FEW_TICKETS

        wanted = self._wanted(self._market, self._prices)
        is_telling = cells(self._served * wanted) > _NEARLY_ALL * cells(wanted)
        today, charged = (
            np.log(
                [cells(self._served * self._wanted(each, prices))[is_telling] for each in markets]
            )
            for prices in (self._market.prices, self._prices)
        )
        chance = (cells(self._variance()) / cells(wanted) ** 2)[is_telling] + _OF_A_PLAN**2
        strays = today - today.mean(axis=0)
        covariance = strays.T @ strays / len(markets) + np.diag(chance)
        misses = np.log(cells(self._sold)[is_telling]) - (charged - strays)
        logs = -(misses * np.linalg.solve(covariance, misses.T).T).sum(axis=1) / 2
        # Where no draw explains the sales, the least bad one must not take all the weight.
        while 1 / np.square(weights := softmax(logs)).sum() < _FEWEST_DRAWS * len(markets):
            logs = 0.8 * logs
        return weights

    def response(self, market: Market) -> float:
        """Return the size of the plans' elasticity in a market, which is never quite 0."""
        sizes = [
            (segment.size * demand.shares().sum(), abs(demand.elasticity()))
            for number, demand in self._demands_at(market, market.prices)
            for segment in [market.scenario.segments[number]]
        ]
        return sum(a * b for a, b in sizes) / max(sum(a for a, _ in sizes), 1e-9) + 1e-3

    def _variance(self) -> np.ndarray:
        """Return that of the tickets sold, by chance. Holders who stay as they are add none."""
        found = np.zeros(self._market.capacity.shape)
        for number, demand in self._demands.items():
            segment, shares = self._market.scenario.segments[number], demand.shares()
            staying = shares.sum(axis=1).max() if segment.holders else 0.0
            found[demand.products] += (
                segment.size * segment.mean_party**2 * shares * (1 - staying**2)
            )
        return found[self._market.catalog.plans]

    def _wanted(self, market: Market, prices: np.ndarray) -> np.ndarray:
        found = np.zeros(market.capacity.shape)
        for number, demand in self._demands_at(market, prices):
            segment = market.scenario.segments[number]
            found[demand.products] += segment.size * segment.mean_party * demand.shares()
        return found[self._market.catalog.plans]

    def _demands_at(
        self, market: Market, prices: np.ndarray
    ) -> Iterator[tuple[int, UnconstrainedDemand]]:
        priced = replace(market, prices=prices)
        return ((number, UnconstrainedDemand(priced, number)) for number in self._segments)


def _with_base(market: Market, base: np.ndarray) -> Market:
    return replace(market, utilities=market.utilities._replace(base_utility=base))
