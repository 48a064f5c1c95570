"""A quadratic model of revenue around the prices that are best if each section has its own.

It prices thousands of zonings in the time that the evaluator takes for one. Its unknowns are the
logs of the single games' prices, by group of games and section. Groups hardly act on each other, so
moving one section's prices in all of them shows a column of every group's curvature at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from simstadium.planning.zoning.pricing import FewDraws, Zoned, zoned_problem
from simstadium.scenario import Market
from simstadium.search.constraints import steps_down
from simstadium.search.feasibility import nearest_allowed
from simstadium.search.policy import Policy
from simstadium.search.sqp import local_search
from simstadium.search.variables import Grouping

_STEP = 0.1  # In a log price: wide enough to take in the bend where a section sells out.
_TOLERANCE = 1e-5
_LEAST_CURVATURE = 0.02  # Of the sections' own curvatures, in any direction.
_SWEEPS = 12
_CENT = 0.01


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The model: `slopes @ d - d @ curvature @ d / 2` in each group, at `centre + d`."""

    prices: np.ndarray  # [product, section]: at the centre
    group_of: np.ndarray  # [game]
    covers: np.ndarray  # [plan, game]
    follows: np.ndarray  # [plan, section]: whether its price moves with the sum of its games
    centre: np.ndarray  # [group, section]
    low: np.ndarray  # [group, section]
    high: np.ndarray  # [group, section]
    slopes: np.ndarray  # [group, section]
    curvature: np.ndarray  # [group, section, section]
    today: np.ndarray  # [section]: today's zoning
    order: list[tuple[int, int]]  # Today's price points that must stay in order, the better first.

    @cached_property
    def stiffness(self) -> np.ndarray:
        """Each section's own curvature, by group."""
        return np.diagonal(self.curvature, axis1=1, axis2=2)

    @cached_property
    def wishes(self) -> np.ndarray:
        """The log prices that each section would take on its own if nothing bounded them."""
        return np.asarray(self.centre + self.slopes / self.stiffness)

    def bounds(self, is_in: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn members by zoning, section and point into bounds by zoning, group and point."""
        low = [np.where(is_in, own[:, None], -np.inf).max(axis=1) for own in self.low]
        high = [np.where(is_in, own[:, None], np.inf).min(axis=1) for own in self.high]
        return np.stack(low, axis=1), np.stack(high, axis=1)

    def priced(self, zonings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each zoning's best value, its log prices by group and point, and its `clash`.

        The clash is how far its sections' bounds are from overlapping, so 0 if it has prices.
        """
        is_in = zonings[:, :, None] == np.arange(zonings.max() + 1)
        members, (low, high) = is_in.astype(float), self.bounds(is_in)
        across = members.transpose(0, 2, 1)
        bend = np.stack([across @ (own @ members) for own in self.curvature], axis=1)
        at_centre = np.einsum("gst,gt->gs", self.curvature, self.centre)
        pull = (self.slopes + at_centre) @ members
        own = np.maximum(np.diagonal(bend, axis1=2, axis2=3), 1e-100)
        weights = np.maximum(self.stiffness @ members, 1e-100)
        logs = ((self.stiffness * self.centre) @ members / weights).clip(low, high)
        for _ in range(_SWEEPS):  # Projected coordinate ascent.
            for n in range(logs.shape[2]):
                slope = pull[..., n] - np.einsum("zgp,zgp->zg", bend[:, :, n], logs)
                logs[..., n] = (logs[..., n] + slope / own[..., n]).clip(low[..., n], high[..., n])
        half = np.einsum("zgpq,zgq->zgp", bend, logs) / 2
        constant = ((self.slopes + at_centre / 2) * self.centre).sum()
        values = ((pull - half) * logs).sum(axis=(1, 2)) - constant
        is_kept = (is_in & (zonings == self.today)[:, :, None]).any(axis=1)
        for better, worse in (pair for pair in self.order if max(pair) < logs.shape[2]):
            # Two that are the wrong way round would have to meet.
            over = np.maximum(logs[..., worse] - logs[..., better], 0)
            loss = over**2 / (1 / weights[..., worse] + 1 / weights[..., better]) / 2
            values -= (is_kept[:, better] & is_kept[:, worse]) * loss.sum(axis=1)
        return values, logs, np.maximum(low - high - 1e-9, 0).sum(axis=(1, 2))

    def zoned(self, zoning: np.ndarray) -> Zoned:
        logs = self.priced(zoning[None])[1][0]
        return Zoned(zoning, self.moved(logs[:, zoning] - self.centre))

    def anchored(self, prices: np.ndarray, gradient: np.ndarray) -> "Quadratic":
        """Return the model with its curvature kept, but with the true slopes at other prices."""
        firsts = np.unique(self.group_of, return_index=True)[1]
        slopes = self.by_log(prices, gradient)
        return replace(self, prices=prices, centre=_log(prices[firsts]), slopes=slopes)

    def moved(self, change: np.ndarray) -> np.ndarray:
        """Return the matrix of prices after a change in the logs, by group and section."""
        games, plans = np.split(self.prices, [len(self.group_of)])
        new = games * np.exp(change[self.group_of])
        ratio = (self.covers @ new + 1e-9) / (self.covers @ games + 1e-9)
        return np.vstack([new, plans * np.where(self.follows, ratio, 1)])

    def by_log(self, prices: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient by product and section into one by the logs."""
        (games, plans), (own, of_plans) = (
            np.split(each, [len(self.group_of)]) for each in (prices, gradient)
        )
        passed = self.follows * of_plans * plans / (self.covers @ games + 1e-9)
        is_in = np.arange(len(self.centre))[:, None] == self.group_of
        return np.asarray(is_in @ (games * (own + self.covers.T @ passed)))


def quadratic_of(
    objective: FewDraws,
    policy: Policy,
    grouping: Grouping,
    unmoved: np.ndarray,
    source: str,
    tick: Callable[[], None],
) -> Quadratic:
    """Build the model. `unmoved` holds the policy's prices on today's zoning."""
    market, stated = objective.market, policy.constraints
    catalog, count = market.catalog, len(market.categories)
    unordered = stated.model_copy(update={"price_order": False, "min_gap": 0})
    apart = Zoned(count + np.arange(count), unmoved)
    problem = zoned_problem(
        objective, policy.model_copy(update={"constraints": unordered}), grouping, apart, source
    )
    variables = problem.variables
    start = nearest_allowed(problem.constraints, variables.values(100 * unmoved))
    prices = problem.prices(local_search(problem, start, _TOLERANCE).cents)

    firsts = [games[0] for games in grouping.groups.values()]
    rows = variables.index[firsts]
    centre = _log(prices[firsts])
    low, high = (_log(ends[rows] / 100) for ends in problem.constraints.bounds)
    is_held = (centre < low + 1e-3) | (centre > high - 1e-3)
    is_tied = variables.season_is_sum or problem.ties_season
    if is_tied and stated.max_season_increase is not None:
        caps = market.prices[catalog.plans] * (1 + stated.max_season_increase)
        room = (_log(caps) - _log(unmoved[catalog.plans])).min(axis=0).clip(0)
        high = np.minimum(high, _log(unmoved[firsts]) + room)
        is_held |= (prices[catalog.plans] > 0.99 * caps).any(axis=0)
    follows = is_tied | (prices[catalog.plans] > 0.999 * catalog.plan_sums(prices))
    group_of = variables.index[catalog.games, 0] // count
    unknown, covers = np.empty(0), catalog.covers[catalog.plans]
    today, order = variables.point_of, _order(market, variables.point_of) * bool(stated.price_order)
    model = Quadratic(
        prices, group_of, covers, follows, centre, low, high, unknown, unknown, today, order
    )

    def slopes(change: np.ndarray) -> np.ndarray:
        moved = model.moved(np.broadcast_to(change, centre.shape))
        return model.by_log(moved, objective.gradient(moved))

    columns = []
    for step in _STEP * np.eye(count):
        columns.append((slopes(-step) - slopes(step)) / (2 * _STEP))
        tick()
    # Any other slope is what a constraint such as least attendance takes back, so is no gain.
    found = slopes(np.zeros(count)) * is_held
    return replace(model, slopes=found, curvature=_concave(np.stack(columns, axis=2)))


def _order(market: Market, today: np.ndarray) -> list[tuple[int, int]]:
    points, chains = market.scenario.price_points, market.scenario.price_order
    if chains is not None:
        return [pair for chain in chains for pair in pairwise(map(points.index, chain))]
    first = np.unique(today, return_index=True)[1]
    return list(steps_down(market.prices[market.catalog.games, first].sum(axis=0).tolist()))


def _log(prices: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(prices, _CENT))


def _concave(curvature: np.ndarray) -> np.ndarray:
    """Make each group's curvature symmetric and positive definite."""
    own = np.abs(np.diagonal(curvature, axis1=1, axis2=2))
    roots = np.sqrt(np.maximum(own, 1e-3 * own.mean() + 1e-9))
    scales = roots[:, :, None] * roots[:, None]
    values, axes = np.linalg.eigh((curvature + curvature.transpose(0, 2, 1)) / (2 * scales))
    bent = axes * np.maximum(values, _LEAST_CURVATURE)[:, None]
    return np.asarray(scales * (bent @ axes.transpose(0, 2, 1)))
