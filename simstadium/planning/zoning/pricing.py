"""The ordinary price search, on another zoning than today's.

Its columns are the sections that share both a new price point and today's. So each of the policy's
limits holds for a section's own price, and follows the section if it moves. The columns of a new
price point are tied in the single games. Their plans are not, which is what shields the holders.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from simstadium.evaluation import Flow
from simstadium.evaluation.uncertainty import doubt_draws
from simstadium.scenario import Market
from simstadium.search.constraints import (
    PriceConstraint,
    PriceConstraints,
    at_most,
    exact_cents,
)
from simstadium.search.feasibility import can_meet
from simstadium.search.objectives import Objective
from simstadium.search.policy import Policy
from simstadium.search.problem import Candidate, Problem, problem_on
from simstadium.search.solver import Solution, Solver
from simstadium.search.variables import Grouping, Variables, variables_of

_OF_ORDER = ("price_order", "min_gap")


class Zoned(NamedTuple):
    """A zoning, with rough prices that rank its price points and start the search."""

    zoning: np.ndarray  # [section]
    prices: np.ndarray  # [product, section]


class FewDraws(Objective):
    """The mean value over the first `count` draws, or the scenario's own for a policy without."""

    def __init__(self, market: Market, policy: Policy, count: int) -> None:
        super().__init__(market, policy)
        draws = doubt_draws(market) if policy.no_loss_share or policy.worst_share else []
        self.draws = [draw.evaluator for draw in draws[:count]] or [self.thinned()._evaluator]
        self._flows: tuple[np.ndarray, list[Flow]] | None = None

    def value(self, prices: np.ndarray) -> float:
        return float(np.mean([self._value_of(flow) for flow in self._at(prices)]))

    def gradient(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(self._all_slopes(self._at(prices)).mean(axis=0))

    def _at(self, prices: np.ndarray) -> list[Flow]:
        if self._flows is None or not np.array_equal(prices, self._flows[0]):
            self._flows = prices.copy(), self._run_all(self.draws, prices)
        return self._flows[1]


class ZonedSolver(Solver):
    """A solver that prices any zoning, on the same draws as it prices today's."""

    _zoned: Zoned

    def solve_zoned(self, zoned: Zoned) -> Solution:
        self._zoned = zoned
        return self.solve()

    def _problem(self, grouping: Grouping, **changes: object) -> Problem:
        return zoned_problem(self._objective, self.policy, grouping, self._zoned, self.source)

    def _local_optima(
        self, problem: Problem, starts: int, hints: Sequence[np.ndarray]
    ) -> list[Candidate]:
        return super()._local_optima(problem, starts, [*hints, self._zoned.prices])


def zoned_problem(
    objective: Objective, policy: Policy, grouping: Grouping, zoned: Zoned, source: str
) -> Problem:
    market, stated = objective.market, policy.constraints
    usual = variables_of(market, policy, grouping)
    pairs = np.column_stack([zoned.zoning, usual.column_of])
    cells, first, column_of = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    (point, origin), width = cells.T, len(cells)
    variables = replace(
        usual,
        columns=[market.categories[section] for section in first],
        point_of=origin,
        column_of=column_of.ravel(),
        index=np.add.outer(usual.index[:, 0] // len(usual.columns) * width, np.arange(width)),
        today=market.prices[:, first],
    )
    problem = problem_on(variables, objective, policy, source)
    found, stays = problem.constraints, point == origin
    least, most = found.bounds

    def unless_locked(rows: Iterator[PriceConstraint]) -> list[PriceConstraint]:
        return [row for row in rows if any(least[each] < most[each] for each in row.terms)]

    # Today's order holds between today's price points. A section moves in order to escape it.
    rows = [
        row
        for row in found.rows
        if not row.name.startswith(_OF_ORDER) or all(stays[each % width] for each in row.terms)
    ]
    rows += _ties(variables, point)
    if stated.max_season_increase is not None:
        rows += unless_locked(_plan_caps(variables, stated.max_season_increase))
    constraints = PriceConstraints.of(rows, found.least, found.step)
    if stated.price_order:
        level = zoned.prices[market.catalog.games, first].mean(axis=0)
        level = np.array([level[point == each].mean() for each in point])
        is_old = np.isin(point, point[stays])
        order = unless_locked(_game_order(variables, point, level, is_old, stated.min_gap))
        if not (variables.season_is_sum or problem.ties_season):
            order += unless_locked(_plan_order(variables, level, stays))
        ordered = constraints.plus(order)
        if stated.min_gap or can_meet(ordered, variables.values(100 * zoned.prices)):
            constraints = ordered
    return replace(problem, constraints=constraints)


def _no_dearer(name: str, worse: int, better: int, gap: float = 0) -> PriceConstraint:
    return PriceConstraint(name, {int(worse): 1, int(better): -1}, -math.ceil(exact_cents(gap)))


def _game_rows(variables: Variables) -> np.ndarray:
    return variables.index[[games[0] for games in variables.groups.values()]]


def _ties(variables: Variables, point: np.ndarray) -> Iterator[PriceConstraint]:
    for one, other in pairwise(range(len(point))):
        if point[one] == point[other]:
            name = f"one price for {variables.columns[one]} and {variables.columns[other]}"
            for row in _game_rows(variables):
                yield _no_dearer(name, row[one], row[other])
                yield _no_dearer(name, row[other], row[one])


def _plan_caps(variables: Variables, increase: float) -> Iterator[PriceConstraint]:
    """Cap each column's plans, where the ordinary search caps only a price point's mean."""
    for product in variables.plans:
        for column, name in enumerate(variables.columns):
            cap = exact_cents(variables.today[product, column]) * (1 + exact_cents(increase) / 100)
            yield at_most(f"max_season_increase ({name})", variables.parts(product, column), cap)


def _game_order(
    variables: Variables, point: np.ndarray, level: np.ndarray, is_old: np.ndarray, gap: float
) -> Iterator[PriceConstraint]:
    """Keep each new price point between the same neighbours in every game."""
    leaders = np.unique(point, return_index=True)[1]
    for worse, better in pairwise(leaders[np.argsort(level[leaders], kind="stable")]):
        if not (is_old[worse] and is_old[better]):
            name = f"price_order ({variables.columns[better]} >= {variables.columns[worse]})"
            yield from (
                _no_dearer(name, row[worse], row[better], gap) for row in _game_rows(variables)
            )


def _plan_order(
    variables: Variables, level: np.ndarray, stays: np.ndarray
) -> Iterator[PriceConstraint]:
    """Let no plan cost more than in seats that are at least as dear, both today and from now on."""
    for product in variables.plans:
        today, row = variables.today[product], variables.index[product]
        for worse, better in permutations(range(len(level)), 2):
            is_below = level[worse] <= level[better] and today[worse] <= today[better]
            if is_below and not (stays[worse] and stays[better]):
                name = f"price_order ({variables.columns[better]} >= {variables.columns[worse]})"
                yield _no_dearer(name, row[worse], row[better])
