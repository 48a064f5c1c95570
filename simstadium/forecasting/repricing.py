"""New prices for the rest of a sale. `forecast` and the sale rule `reprice` both get them here."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from simstadium.choice.draws import standard_normals
from simstadium.errors import InputError, listing
from simstadium.evaluation.uncertainty import mirrored_points
from simstadium.forecasting.demand import Rest, model_of
from simstadium.forecasting.evidence import Purchases, SaleSoFar
from simstadium.forecasting.updating import (
    Belief,
    prior_of,
    update,
    with_drift,
)
from simstadium.scenario import Market
from simstadium.search import Policy, PolicyLike, load_policy
from simstadium.search.constraints import GameLimits, game_limits
from simstadium.search.policy import source_of, why_held
from simstadium.simulation.process.rules import LiveSale

DEFAULT_POLICY = "repricing"

_DRAWS = 16
_RETREATS = (1.0, 0.6, 0.3)  # The parts of the way to the best prices that caution tries.
_NUDGE, _TOLERANCE, _MOST_ITERATIONS, _MOST_PASSES = 1e-5, 1e-5, 60, 3
_FULL_STEP = 0.05  # Of a price.
_LEAST_STAKE = 0.1  # Of the mean price's takings, for a price at which hardly anyone buys.
_UNUSED = ("min_attendance", "min_total_attendance", "affordable")

Gains = Callable[[np.ndarray], np.ndarray]
"""It is given rows of prices in cents, and returns what each would gain."""


class Advice(NamedTuple):
    belief: Belief  # It allows for drift over the rest of the sale.
    rests: list[Rest | None]  # [game]: None where the sale is over
    prices: np.ndarray  # [game, category]


class Repricer:
    """One policy at one club. Its bounds are measured from the `opening` price list."""

    def __init__(self, market: Market, policy: PolicyLike, opening: np.ndarray) -> None:
        self.policy, self._source = load_policy(policy), source_of(policy)
        if callable(policy) or self.policy.prices == "average":
            raise InputError(
                f"{self._source}: it does not search for prices, so it cannot change them during "
                f"a sale. Give a policy such as {DEFAULT_POLICY}."
            )
        self._on_hold = why_held(self.policy, market.scenario)
        self.model = model_of(market)
        self.prior = prior_of(self.model)
        self.column_of, self._limits = game_limits(market, opening, self.policy, self._source)
        self._first = np.unique(self.column_of, return_index=True)[1]
        paid = _paid_by_holders(market, opening)[:, self._first]
        self._holders_paid = 100 * paid * self.policy.constraints.holder_floor
        self._normals = even_normals(_DRAWS, self.model.places.shape[1])

    @property
    def notes(self) -> Iterator[str]:
        stated, name = self.policy.constraints, self.policy.name
        if self._on_hold:
            yield self._on_hold
        if self.policy.prices == "optimal" and not all(own.is_bounded for own in self._limits):
            yield (
                f"Policy {name} leaves some prices without a ceiling during a sale, so those are "
                "held to twice the list. Give it a max_change or a ceiling."
            )
        if unused := [key for key in _UNUSED if getattr(stated, key)]:
            yield f"Policy {name} has {listing(unused)}, which re-pricing does not apply."

    def advise(
        self, sale: SaleSoFar, belief: Belief, is_certain: bool = False, every: float = np.inf
    ) -> Advice:
        """Return the best prices under a belief, which is taken as the truth if it `is_certain`.

        Prices that are reviewed `every` so many days need less of a margin against empty seats,
        provided that they may then come down.
        """
        every = np.inf if self.policy.constraints.only_upwards else every
        model, prices = self.model, sale.price_lists[-1].copy()
        rests = [model.rest(game, sale.now, every=every) for game in range(len(prices))]
        days_left = np.array([rest.days[-1] - sale.now if rest else 0.0 for rest in rests])
        belief = belief if is_certain else with_drift(model, belief, days_left)
        may_change = self.policy.prices == "optimal" and not self._on_hold
        for game, rest in enumerate(rests if may_change else ()):
            if rest is not None and sale.left[game].any():
                draws = belief.draws(self._normals[: 1 if is_certain else None], model.places[game])
                prices[game] = self._best_prices(game, rest, sale.left[game], prices[game], draws)
        return Advice(belief, rests, prices)

    def _best_prices(
        self, game: int, rest: Rest, left: np.ndarray, prices: np.ndarray, draws: np.ndarray
    ) -> np.ndarray:
        policy, columns = self.policy, self.column_of
        now = (100 * prices[self._first]).round()
        grid = _PriceGrid(self._limits[game], now, self._holders_paid[game], policy)
        if grid.least is None:
            raise InputError(
                f"{self._source}: constraints: infeasible: no prices for "
                f"{self.model.market.products[game]} meet them all. Relax one."
            )

        def offered(cents: np.ndarray) -> np.ndarray:
            """Keep the exact price, and any difference within a price point, if it stays."""
            return np.where((cents == now)[..., columns], prices, cents[..., columns] / 100)

        def takings(cents: np.ndarray) -> np.ndarray:
            """Return the takings by case, draw and seat category."""
            sold, paid = self.model.sell_at(game, rest, left, offered(np.atleast_2d(cents)), draws)
            return sold * (paid + policy.spend_per_head)

        by_category = takings(now)[0]
        today = by_category.sum(axis=1)
        worst = math.ceil((policy.worst_share or 1) * len(draws) - 1e-9)

        def gains(cents: np.ndarray, count: int = worst) -> np.ndarray:
            by_draw = takings(cents).sum(axis=2) - today
            return np.sort(by_draw)[:, :count].mean(axis=1)

        def is_safe(cents: np.ndarray) -> bool:
            bad = math.ceil((policy.no_loss_share or 0) * len(draws) - 1e-9)
            return not bad or np.sort(takings(cents)[0].sum(axis=1) - today)[:bad].mean() >= 0

        stakes = np.bincount(columns, by_category.mean(axis=0))
        costs = policy.least_gain * np.maximum(stakes, _LEAST_STAKE * stakes.mean())
        unchanged = grid.nearest(now)
        if not today.mean() > 1e-9 or _is_local_optimum(gains, grid, unchanged, costs / 2):
            return offered(unchanged)
        best = _local_search(partial(gains, count=len(draws)), grid, unchanged, today.mean())
        if worst < len(draws):  # The CVaR has a kink at the prices now, where a search would stall.
            best = _local_search(gains, grid, (unchanged + best) / 2, today.mean())
        for share in _RETREATS:
            aim = grid.nearest(unchanged + share * (best - unchanged))
            cents = _settled(gains, grid, aim, costs, may_move=share == 1)
            if (cents == unchanged).all():
                break
            net = (
                gains(np.array([cents, unchanged])) - (np.array([cents, unchanged]) != now) @ costs
            )
            if net[0] > net[1] and is_safe(cents):
                return offered(cents)
        return offered(unchanged)


def _paid_by_holders(market: Market, opening: np.ndarray) -> np.ndarray:
    """Return the most that a plan's buyers paid for each game, sharing its price by the games'."""
    catalog, sizes = market.catalog, np.array([s.size for s in market.scenario.segments])
    is_sold = market.utilities.allowed[sizes > 0].sum(axis=(0, 2)) > 0
    covers = (catalog.covers * is_sold[:, None])[catalog.plans]
    shares = (opening[catalog.plans] / np.maximum(catalog.plan_sums(opening), 1e-9)).clip(0, 1)
    return opening[catalog.games] * (covers[:, :, None] * shares[:, None]).max(axis=0)


class _PriceGrid:
    """The prices in cents that one game may have: its price now, or a step far enough from it."""

    def __init__(
        self, limits: GameLimits, now: np.ndarray, holders_paid: np.ndarray, policy: Policy
    ) -> None:
        stated, step = policy.constraints, limits.step
        self.now, self.step, self.order = now, step, limits.order
        self.high = np.maximum(limits.high, now) if stated.only_upwards else limits.high
        floor = np.maximum(np.ceil(holders_paid - 1e-6), now * stated.only_upwards)
        self.low = np.maximum(limits.low, np.minimum(floor, self.high))
        within = (self.low <= now) & (now <= self.high)
        is_cautious = bool(stated.min_change or policy.least_gain or policy.no_loss_share)
        has_no_step = np.ceil(self.low / step) * step > self.high
        self._may_stay = (within & (is_cautious | (now % step == 0) | has_no_step)).tolist()
        # A price that has to move may move by little.
        gap = stated.min_change * now * within
        self._ranges = [
            [(first, last) for first, last in own if first <= last]
            for own in (
                np.array(
                    [
                        [
                            np.ceil(self.low / step),
                            np.floor(np.minimum(now - gap, self.high) / step),
                        ],
                        [
                            np.ceil(np.maximum(now + gap, self.low) / step),
                            np.floor(self.high / step),
                        ],
                    ]
                )
                * step
            )
            .transpose(2, 0, 1)
            .tolist()
        ]
        self.least = self._repaired(np.array([self.above(n, 0) for n in range(len(now))]), 1)

    def above(self, column: int, cents: float) -> float:
        """Return a column's lowest allowed price that is at least so much, or infinity."""
        aim = math.ceil(cents / self.step[column] - 1e-9) * self.step[column]
        found = [max(first, aim) for first, last in self._ranges[column] if aim <= last]
        found += [self.now[column]] * (self._may_stay[column] and bool(self.now[column] >= cents))
        return min(found, default=math.inf)

    def below(self, column: int, cents: float) -> float:
        """Return a column's highest allowed price that is at most so much, or minus infinity."""
        aim = math.floor(cents / self.step[column] + 1e-9) * self.step[column]
        found = [min(last, aim) for first, last in self._ranges[column] if aim >= first]
        found += [self.now[column]] * (self._may_stay[column] and bool(self.now[column] <= cents))
        return max(found, default=-math.inf)

    def nearest(self, cents: np.ndarray) -> np.ndarray:
        """Return allowed prices near these, with a worse seat lowered where the order asks it."""
        assert self.least is not None
        rounded = [
            min(self.below(column, aim), self.above(column, aim), key=lambda to: abs(to - aim))
            for column, aim in enumerate(cents.tolist())
        ]
        found = self._repaired(np.maximum(rounded, self.least), -1)
        return self.least if found is None else found

    def neighbours(self, cents: np.ndarray, column: int, may_move: bool) -> Iterator[np.ndarray]:
        """Yield allowed prices with one put back to its price now or, if it may, moved a step."""
        aims = {self.now[column]} if self._may_stay[column] else set()
        if may_move:
            aims |= {self.above(column, cents[column] + 1), self.below(column, cents[column] - 1)}
        for aim in sorted(aims - {cents[column], math.inf, -math.inf}):
            moved = cents.copy()
            moved[column] = aim
            if (found := self._repaired(moved, 1 if aim > cents[column] else -1)) is not None:
                yield found

    def _repaired(self, cents: np.ndarray, way: int) -> np.ndarray | None:
        """Restore the order of seats by raising better ones, or by lowering worse ones."""
        while np.isfinite(cents).all():
            broken = [row for row in self.order if cents[row[0]] - cents[row[1]] > row[2]]
            if not broken:
                return cents
            worse, better, most = broken[0]
            if way > 0:
                cents[better] = self.above(better, cents[worse] - most)
            else:
                cents[worse] = self.below(worse, cents[better] + most)
        return None


def _local_search(gains: Gains, grid: _PriceGrid, start: np.ndarray, revenue: float) -> np.ndarray:
    """Return the best prices off the grid, by SLSQP with differences for the gradient."""
    unit, scale = np.maximum(start, 1.0), 4 * revenue / len(start)
    nudges = _NUDGE * np.eye(len(start) + 1, len(start), -1)
    matrix, most = np.zeros((len(grid.order), len(start))), np.array([row[2] for row in grid.order])
    for row, (worse, better, _) in zip(matrix, grid.order, strict=True):
        row[[worse, better]] = unit[[worse, better]] * [1, -1] / unit.mean()

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        # Half a nudge keeps clear of the price now, which stands for an exact one.
        values = -gains((scaled + nudges + _NUDGE / 2) * unit) / scale
        return values[0], (values[1:] - values[0]) / _NUDGE

    order = {
        "type": "ineq",
        "fun": lambda x: most / unit.mean() - matrix @ x,
        "jac": lambda _: -matrix,
    }
    found = minimize(
        loss,
        start / unit,
        jac=True,
        method="SLSQP",
        bounds=Bounds(grid.low / unit - 1e-9, grid.high / unit + 1e-9),
        constraints=[order] * bool(grid.order),
        options={"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE * revenue / scale},
    )
    return found.x * unit if np.isfinite(found.x).all() else start


def _is_local_optimum(gains: Gains, grid: _PriceGrid, cents: np.ndarray, costs: np.ndarray) -> bool:
    """Return whether no single move earns its cost, as at most reviews of most games."""
    if not costs.any():
        return False
    moves = [each for n in range(len(cents)) for each in grid.neighbours(cents, n, may_move=True)]
    lists = np.array([cents, *moves])
    values = gains(lists)
    # A short step earns little, so it is judged by what it would earn if it went on.
    lengths = (np.abs(lists - cents) / np.maximum(cents, 1)).max(axis=1).clip(1e-9, _FULL_STEP)
    return not ((values - values[0]) * _FULL_STEP / lengths > (lists != cents) @ costs).any()


def _settled(
    gains: Gains, grid: _PriceGrid, cents: np.ndarray, costs: np.ndarray, may_move: bool
) -> np.ndarray:
    """Improve prices on the grid one move at a time. Each price that changes must earn its cost."""
    for _ in range(_MOST_PASSES * len(cents)):
        is_coarse = (grid.step > 0.002 * cents) | (cents == grid.now)
        trials = [cents]
        for column in range(len(cents)):
            trials += grid.neighbours(cents, column, may_move and bool(is_coarse[column]))
        lists = np.array(trials)
        if not (best := int((gains(lists) - (lists != grid.now) @ costs).argmax())):
            break
        cents = lists[best]
    return cents


def even_normals(draws: int, count: int) -> np.ndarray:
    """Return standard normals by draw, in mirrored pairs, with each column's variance exact."""
    ranks = mirrored_points(draws, count).argsort(axis=0).argsort(axis=0)
    normals = standard_normals((ranks + 0.5) / draws)
    return normals / np.maximum(normals.std(axis=0), 1e-9)


@lru_cache(maxsize=4)
def _repricer(market: Market, policy: str, opening: bytes) -> Repricer:
    prices = np.frombuffer(opening).reshape(market.prices.shape)
    return Repricer(market, Policy.model_validate_json(policy), prices)


def review(live: LiveSale, policy: PolicyLike, truth: np.ndarray | None = None) -> None:
    """Re-price a simulated sale from what its office knows, or else from the `truth`."""
    memory, (opening, prices, left, purchases) = live.memory, live.records()
    if not memory:
        content = load_policy(policy).model_dump_json()
        repricer = _repricer(live.market, content, opening.tobytes())
        memory.update(repricer=repricer, days=[-math.inf], lists=[prices], start=None)
    repricer, days, lists = memory["repricer"], memory["days"], memory["lists"]
    if (prices != lists[-1]).any():  # Another rule has changed them since the last review.
        days.append(memory["reviewed"])
        lists.append(prices)
    sale = SaleSoFar(live.day, left, Purchases(*purchases), np.array(days), np.array(lists))
    if truth is None:
        belief = update(repricer.model, repricer.prior, sale, memory["start"])
    else:
        belief = Belief(truth, np.zeros((len(truth),) * 2))
    advised = repricer.advise(sale, belief, truth is not None, live.every_days).prices
    memory.update(start=belief.mean, reviewed=live.day)
    if (advised != prices).any():
        live.set_prices(advised)
        days.append(live.day)
        lists.append(advised)
