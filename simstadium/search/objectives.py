"""What a search maximises, as a function of the matrix of prices."""

import math
from contextlib import AbstractContextManager, nullcontext
from copy import copy

import numpy as np

from simstadium.evaluation import DEFAULT_SEED, Evaluator, Flow, evaluator_of
from simstadium.evaluation.uncertainty import (
    Draw,
    doubt_draws,
    estimate_draws,
    thin_evaluator,
    threads_for,
)
from simstadium.numerics.threads import in_threads
from simstadium.scenario import Market
from simstadium.scenario.demand import later_payments
from simstadium.scenario.uncertainty import uncertain_numbers
from simstadium.search.policy import Policy

_SPARE_DRAWS = 8


def states_uncertainty(market: Market) -> bool:
    return bool(uncertain_numbers(market) or market.scenario.doubts)


class Objective:
    """Expected revenue, plus what those who attend spend besides, and what holders pay later."""

    def __init__(self, market: Market, policy: Policy) -> None:
        self.evaluations = 0
        self.unsolved: list[np.ndarray] = []  # Where a search found no step. Copies share it.
        self.market, self._evaluator = market, evaluator_of(market, DEFAULT_SEED)
        # Chance in the inventory makes even a small house slow enough to repay threads.
        self.threads = None if self._evaluator.is_mean_field else threads_for(market.prices)
        self._is_blind = policy.objective == "single-game"
        self._latest: tuple[np.ndarray, Flow] | None = None
        self._blind: tuple[np.ndarray, Flow] | None = None
        self._plans, games = market.catalog.plans, market.catalog.covers.sum(axis=1)
        self.spend = np.outer(games, np.full(len(market.categories), float(policy.spend_per_head)))
        if renewals := later_payments(market, policy.later_seasons):
            paid = self._paid(self._evaluator.flow(market.prices))
            self.spend[self._plans] += renewals * paid[self._plans]

    def near(self, prices: np.ndarray) -> AbstractContextManager[None]:
        """Allow values to be estimates that are good near these prices, if that is quicker."""
        return nullcontext()

    def thinned(self) -> "Objective":
        """Return this objective on a thin population if that is much quicker, or else itself."""
        if (evaluator := thin_evaluator(self.market)) is None:
            return self
        thin = self.for_a_thread()
        thin._evaluator = evaluator
        return thin

    def for_a_thread(self) -> "Objective":
        """Return a copy that keeps its own latest flow, and its own count of evaluations."""
        own = copy(self)
        own.evaluations, own._latest, own._blind = 0, None, None
        return own

    def flow(self, prices: np.ndarray) -> Flow:
        """Run the fluid model at the scenario's own coefficients."""
        if self._latest is None or not np.array_equal(prices, self._latest[0]):
            self.evaluations += 1
            self._latest = prices.copy(), self._evaluator.flow(prices)
        return self._latest[1]

    def value(self, prices: np.ndarray) -> float:
        return self._value_of(self._assumed_flow(prices))

    def gradient(self, prices: np.ndarray) -> np.ndarray:
        return self._slopes(self._assumed_flow(prices))

    def tickets(self, prices: np.ndarray) -> np.ndarray:
        """Return the tickets whose sales answer to each price."""
        tickets = self._assumed_flow(prices).tickets.copy()
        tickets[self._plans] *= not self._is_blind
        return tickets

    def full_price_tickets(self, prices: np.ndarray) -> np.ndarray:
        """Return the tickets that would bring in the same takings if all paid the list price."""
        flow = self.flow(prices)
        share = np.divide(self._paid(flow), prices, out=np.ones(prices.shape), where=prices > 0)
        return flow.tickets * share

    def by_game(self, prices: np.ndarray, like: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each game's part of the value, and its gradient, if plans sell as at `like`."""
        games, like = self.market.catalog.games, self.market.prices if self._is_blind else like
        self.evaluations += 1
        flow = self._evaluator.flow(prices, plans_as_at=like)
        values = (flow.tickets * (self._paid(flow) + self.spend)).sum(axis=1)
        return values[games], self._slopes(flow)[games]

    def _assumed_flow(self, prices: np.ndarray) -> Flow:
        if not self._is_blind:
            return self.flow(prices)
        if self._blind is None or not np.array_equal(prices, self._blind[0]):
            self._blind = prices.copy(), self._run_all([self._evaluator], prices)[0]
        return self._blind[1]

    def _run_all(self, evaluators: list[Evaluator], prices: np.ndarray) -> list[Flow]:
        """Run markets at these prices, with plans as today if only single games count."""
        like = self.market.prices if self._is_blind else None
        self.evaluations += len(evaluators)
        return list(in_threads(lambda each: each.flow(prices, like), evaluators, self.threads))

    def _all_slopes(self, flows: list[Flow]) -> np.ndarray:
        return np.array(list(in_threads(self._slopes, flows, self.threads)))

    def _paid(self, flow: Flow) -> np.ndarray:
        """Return the mean price paid for each product and seat category, over the price types."""
        if len(self.market.catalog.price_types) == 1:
            return flow.prices
        takings, tickets = flow.takings.sum(axis=0), flow.tickets
        return np.divide(takings, tickets, out=flow.prices.copy(), where=tickets > 0)

    def _value_of(self, flow: Flow) -> float:
        return float((flow.tickets * (self._paid(flow) + self.spend)).sum())

    def _slopes(self, flow: Flow) -> np.ndarray:
        gradient = flow.slopes(self.spend)
        gradient[self._plans] *= not self._is_blind
        return gradient


class CVaR(Objective):
    """The mean gain over the worst draws of the estimates, scaled to today's revenue.

    A local search evaluates only the draws in focus, which include the worst ones at every point
    where `refocus` was called.
    """

    def __init__(self, market: Market, policy: Policy) -> None:
        super().__init__(market, policy)
        self._draws = [draw.evaluator for draw in estimate_draws(market)]
        today = np.array(
            [self._value_of(flow) for flow in self._run_all(self._draws, market.prices)]
        )
        self._scales = today.mean() / np.maximum(today, 1e-9)
        self._count = math.ceil((policy.worst_share or 1) * len(self._draws) - 1e-9)
        self._focus = set(range(len(self._draws)))
        self._worst: tuple[np.ndarray, list[tuple[float, int, Flow]]] | None = None

    def refocus(self, prices: np.ndarray, anew: bool = False) -> bool:
        """Bring the worst draws at these prices into focus, and say whether any was missing."""
        before = set() if anew else self._focus
        self.widen()
        ranked = [draw for _, draw, _ in self._ranked(prices)]
        self._focus = before | set(ranked[: self._count + _SPARE_DRAWS])
        return not before.issuperset(ranked[: self._count])

    def widen(self) -> None:
        self._focus, self._worst = set(range(len(self._draws))), None

    def value(self, prices: np.ndarray) -> float:
        return float(np.mean([value for value, _, _ in self._ranked(prices)[: self._count]]))

    def gradient(self, prices: np.ndarray) -> np.ndarray:
        _, draws, flows = zip(*self._ranked(prices)[: self._count], strict=True)
        return (self._scales[list(draws), None, None] * self._all_slopes(list(flows))).mean(axis=0)

    def _ranked(self, prices: np.ndarray) -> list[tuple[float, int, Flow]]:
        if self._worst is None or not np.array_equal(prices, self._worst[0]):
            focus = sorted(self._focus)
            flows = self._run_all([self._draws[n] for n in focus], prices)
            values = [
                (self._scales[n] * self._value_of(flow), n, flow)
                for n, flow in zip(focus, flows, strict=True)
            ]
            self._worst = prices, sorted(values, key=lambda each: each[:2])
        return self._worst[1]


class MeanOverDoubts(Objective):
    """Today's revenue plus the mean gain over draws of all the doubts.

    `caution`, from 0 to 1, is the weight that is moved from the mean to the CVaR.
    """

    is_sampled = False

    def __init__(self, market: Market, policy: Policy) -> None:
        super().__init__(market, policy)
        self.caution = 0.0
        draws = doubt_draws(market) or [Draw.of(market, is_thin=False)]
        self._draws = [draw.evaluator for draw in draws]
        self._today = np.array(
            [self._value_of(flow) for flow in self._run_all(self._draws, market.prices)]
        )
        revenues = np.maximum([draw.revenue for draw in draws], 1e-9)
        self._usual, self._scales = revenues.mean(), revenues.mean() / revenues
        self._count = math.ceil((policy.no_loss_share or 1) * len(draws) - 1e-9)
        self._flows: tuple[np.ndarray, list[Flow], np.ndarray] | None = None

    def value(self, prices: np.ndarray) -> float:
        gains = self.gains(prices)
        return float(self._usual + self._weights(gains) @ gains)

    def gradient(self, prices: np.ndarray) -> np.ndarray:
        flows, gains = self._at(prices)
        weights = self._weights(gains) * self._scales
        counted = np.flatnonzero(weights)
        slopes = self._all_slopes([flows[n] for n in counted])
        return (weights[counted, None, None] * slopes).sum(axis=0)

    def gains(self, prices: np.ndarray) -> np.ndarray:
        """Return the gain in each draw, in money."""
        if np.array_equal(prices, self.market.prices):
            return np.zeros(len(self._draws))
        return self._at(prices)[1]

    def gains_in(self, draws: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Return the gains in these draws alone."""
        return self._gains_of(draws, self._run_all([self._draws[n] for n in draws], prices))

    def cvar(self, prices: np.ndarray) -> float:
        """Return the mean gain over the worst draws, in money."""
        return self.cvar_of(self.gains(prices))

    def cvar_of(self, gains: np.ndarray) -> float:
        return float(np.sort(gains)[: self._count].mean())

    def _gains_of(self, draws: np.ndarray | slice, flows: list[Flow]) -> np.ndarray:
        values = np.array([self._value_of(flow) for flow in flows])
        return (values - self._today[draws]) * self._scales[draws]

    def _weights(self, gains: np.ndarray) -> np.ndarray:
        weights = np.full(len(gains), (1 - self.caution) / len(gains))
        weights[np.argsort(gains, kind="stable")[: self._count]] += self.caution / self._count
        return weights

    def _at(self, prices: np.ndarray) -> tuple[list[Flow], np.ndarray]:
        if self._flows is None or not np.array_equal(prices, self._flows[0]):
            flows = self._run_all(self._draws, prices)
            self._flows = prices, flows, self._gains_of(slice(None), flows)
        return self._flows[1:]

    def __getstate__(self) -> dict[str, object]:
        """Leave out the latest flows, which are large and can be computed again."""
        return vars(self) | {"_flows": None}
