"""Trials of price lists near a policy's own: what they sell, and which constraints they break."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from simstadium.evaluation import Evaluator, Flow, evaluator_of
from simstadium.evaluation.uncertainty import Draw, doubt_draws
from simstadium.numerics.threads import heartbeat, in_threads
from simstadium.scenario import Market
from simstadium.search.checking import checker_of
from simstadium.search.objectives import Objective
from simstadium.search.policy import Policy
from simstadium.search.reasons.lines import Lines
from simstadium.search.solver import Solution
from simstadium.search.variables import MANY_PRICES

_SOLD_OUT = 0.98  # Of the seats. Odd single seats stay unsold long after parties are turned away.
_DRAWS_OF_MANY = 20  # For the trials of prices that stay, where there are very many.
_OPENING = 1e-6  # In days: plans have been sold, and no single tickets yet.


class Breach(NamedTuple):
    name: str
    lines: list[int]  # Empty for a constraint on attendance or on affordable seats.

    @property
    def key(self) -> str:
        return self.name.partition(" ")[0]

    @property
    def detail(self) -> str:
        return self.name.partition(" ")[2][1:-1]


class Trials:
    """A policy's new prices, and the means to try others."""

    def __init__(
        self,
        market: Market,
        policy: Policy,
        prices: np.ndarray,
        solution: Solution | None,
        seed: int,
    ) -> None:
        self.market, self.policy, self.solution = market, policy, solution
        self._evaluator = evaluator_of(market, seed)
        games = market.catalog.games
        groups = solution.problem.variables.index[games, 0] if solution else [0] * games.stop
        self.lines = Lines(market, prices, groups)
        self._objective = solution.problem.objective if solution else Objective(market, policy)
        self.today, self.new = self.flow(self.lines.today), self.flow(self.lines.new)
        is_split = any(line.zone != line.price_point for line in self.lines.all)
        # The constraints of a policy that gives its prices outright are only defaults.
        has_limits = solution is not None or bool(policy.constraints.locked)
        self._checker = checker_of(market, policy, is_split) if has_limits else None
        self._until = cache(lambda day: Evaluator(market, seed, until=day))

    def flow(self, values: np.ndarray) -> Flow:
        heartbeat()
        return self._evaluator.flow(self.lines.prices(values))

    def value(self, flow: Flow) -> float:
        """Return revenue, with any other income that the policy counts."""
        return flow.revenue + float((flow.tickets * self._objective.spend).sum())

    def gain(self, values: np.ndarray) -> float:
        """Return the `value` that these add to the new prices."""
        return self.value(self.flow(values)) - self.value(self.new)

    def drawn_gains(self, values: np.ndarray) -> np.ndarray:
        """Return the same in each draw of the doubts, of which there may be none."""
        return self.in_draws(self.value, values, self._draws) - self._drawn_values

    def in_draws(
        self, measure: Callable[[Flow], Any], values: np.ndarray, draws: Sequence[Draw]
    ) -> np.ndarray:
        heartbeat()
        prices, threads = self.lines.prices(values), self._objective.threads
        found = in_threads(lambda draw: measure(draw.evaluator.flow(prices)), draws, threads)
        return np.array(list(found))

    @cached_property
    def _draws(self) -> list[Draw]:
        is_many = len(self.lines.all) > MANY_PRICES
        return doubt_draws(self.market)[: _DRAWS_OF_MANY if is_many else None]

    @cached_property
    def _drawn_values(self) -> np.ndarray:
        return self.in_draws(self.value, self.lines.new, self._draws)

    def slopes(self, values: np.ndarray, flow: Flow) -> np.ndarray:
        """Differentiate `value` by each line."""
        return self.lines.slopes(values, flow.slopes_by_type(self._objective.spend))

    @cached_property
    def new_slopes(self) -> np.ndarray:
        return self.slopes(self.lines.new, self.new)

    @cached_property
    def ties(self) -> dict[int, dict[int, float]]:
        """By line of single games: how far each plan that is tied to them moves with it."""
        if self.solution is None:
            return {}
        problem, catalog = self.solution.problem, self.market.catalog
        if not (problem.ties_season or problem.variables.season_is_sum):
            return {}
        kept = problem.kept_of_sum
        ties: dict[int, dict[int, float]] = {}
        for number, line in enumerate(self.lines.all):
            if line.kind == "single" and not line.price_type:
                category = line.categories[0]
                counts = catalog.covers[catalog.plans][:, line.products].sum(axis=1)
                shares = 1 if kept is None else kept[:, problem.variables.column_of[category]]
                plans = self.lines.line_of[0, catalog.plans, category].tolist()
                ties[number] = {p: n for p, n in zip(plans, counts * shares, strict=True) if n}
        return ties

    def is_tied(self, number: int) -> bool:
        """Say whether a line is a plan whose price is made from those of its games."""
        line = self.lines.all[number]
        return bool(self.ties) and line.kind == "plan" and not line.price_type

    def moved(self, number: int, value: float) -> np.ndarray:
        """Return the new values with one line at another value, and any tied plans in step."""
        values = self.lines.new.copy()
        for plan, weight in self.ties.get(number, {}).items():
            values[plan] = max(values[plan] + weight * (value - values[number]), 0)
        values[number] = value
        return values

    def breaches(self, values: np.ndarray) -> list[Breach]:
        """List the constraints that these values break, and the new prices do not."""
        return [each for each in self._breaches(values) if each.name not in self._tolerated]

    @cached_property
    def broken_today(self) -> set[str]:
        return {each.name for each in self.breaches(self.lines.today)}

    @cached_property
    def _tolerated(self) -> set[str]:
        """What the new prices break themselves, such as the order of games that they regroup."""
        return {each.name for each in self._breaches(self.lines.new)}

    def _breaches(self, values: np.ndarray) -> list[Breach]:
        if self._checker is None:
            return []
        line_of = self.lines.line_of[0]
        return [
            Breach(name, list(dict.fromkeys(int(line_of[cell]) for cell in cells)))
            for name, cells in self._checker.breaches(self.lines.prices(values))
        ]

    def fill(self, flow: Flow, products: list[int], categories: list[int]) -> float:
        """Return the share of these seats that is sold, at the games of these products."""
        cells = np.ix_(self.games_of(products).tolist(), categories)
        return 1 - float(flow.seats_left[cells].sum() / max(self.market.capacity[cells].sum(), 1))

    def games_of(self, products: list[int]) -> np.ndarray:
        return np.flatnonzero(self.market.catalog.covers[products].any(axis=0))

    def sold_out(self, flow: Flow, games: Iterable[int], categories: list[int]) -> list[int]:
        """List the games at which these seats sell out."""
        seats = self.market.capacity[:, categories].sum(axis=1)
        left = flow.seats_left[:, categories].sum(axis=1)
        return [int(n) for n in games if seats[n] and left[n] <= (1 - _SOLD_OUT) * seats[n]]

    @property
    def has_times(self) -> bool:
        """Whether the scenario says when fans come, so that a sell-out can be given a day."""
        is_listed = any(each.listed is not None for each in self.market.distributions)
        windows = [each.window for each in self.market.scenario.segments if each.window]
        has_visits = any(each.comes_by_game for each in self.market.distributions)
        is_dated = has_visits and self.market.scenario.sale_opens is not None
        return is_listed or is_dated or any(last > first for first, last in windows)

    def by_day(self, values: np.ndarray, day: float) -> Flow:
        """Sell until the start of a day. By that of day 0, only plans are sold."""
        return self._until(max(day, _OPENING)).flow(self.lines.prices(values))

    def days_to_sell_out(self, values: np.ndarray, game: int, categories: list[int]) -> int:
        """Find by bisection the whole days of the sale that it takes to sell out, 0 if plans do."""
        low, high = -1, int(min(self.market.closes[game], np.ceil(self.market.last_day) + 1))
        while high - low > 1:
            middle = (low + high) // 2
            is_out = self.sold_out(self.by_day(values, middle), [game], categories)
            low, high = (low, middle) if is_out else (middle, high)
        return high
