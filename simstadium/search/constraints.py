"""A policy's constraints: linear ones on prices in cents, and the least expected attendance."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simstadium.errors import InputError, unknown
from simstadium.evaluation import Flow
from simstadium.scenario import Market
from simstadium.search.policy import Constraints, Frozen, Policy
from simstadium.search.variables import (
    Variables,
    each_game_apart,
    games_by_name,
    products_by_name,
    stated_grouping,
    variables_of,
)

_ROUNDING = 1e-4
_EMPTY_WHEN_FULL = 0.05  # Seats. Chance and rounding errors keep a mean just short of capacity.


class PriceConstraint(NamedTuple):
    """One linear constraint on prices in cents."""

    name: str
    terms: dict[int, float]  # by variable
    most: float  # The limit on the sum of the terms.
    prices: int = 1  # It limits the mean of this many, so a cent's leeway adds this to `most`.


@dataclass(frozen=True, eq=False)
class PriceConstraints:
    """The constraints `matrix @ cents <= limits` and `cents >= least`, on a grid of `step`."""

    rows: list[PriceConstraint]
    matrix: sparse.csr_array
    limits: np.ndarray
    least: np.ndarray  # one step, or nothing for a price that is free today
    step: np.ndarray

    @classmethod
    def of(
        cls, given: Iterable[PriceConstraint], least: np.ndarray, step: np.ndarray
    ) -> "PriceConstraints":
        distinct = {(row.name, tuple(sorted(row.terms.items())), row.most): row for row in given}
        constraints = list(distinct.values())
        cells = [(n, *term) for n, row in enumerate(constraints) for term in row.terms.items()]
        rows, variables, values = np.array(cells).reshape(-1, 3).T
        places = rows.astype(np.int32), variables.astype(np.int32)
        matrix = sparse.csr_array((values, places), (len(constraints), len(step)))
        limits = np.array([_tight(row, step) for row in constraints])
        return cls(constraints, matrix, limits, least, step)

    @property
    def names(self) -> list[str]:
        return [constraint.name for constraint in self.rows]

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each price may be, by the constraints on it alone."""
        rows = np.flatnonzero(np.diff(self.matrix.indptr) == 1)
        places = self.matrix.indptr[rows]
        variables, weights = self.matrix.indices[places], self.matrix.data[places]
        rows, variables, weights = (each[weights != 0] for each in (rows, variables, weights))
        least, most = self.least.astype(float), np.full(len(self.least), np.inf)
        ends = self.limits[rows] / weights
        np.maximum.at(least, variables[weights < 0], ends[weights < 0])
        np.minimum.at(most, variables[weights > 0], ends[weights > 0])
        return least, most

    def allow(self, cents: np.ndarray, leeway: float = _ROUNDING) -> bool:
        return bool(
            (self.matrix @ cents <= self.limits + leeway).all() and (cents >= self.least).all()
        )

    def broken_by(self, cents: np.ndarray) -> list[str]:
        rows = np.flatnonzero(self.matrix @ cents > self.limits + 1e-3)
        return list(dict.fromkeys(self.rows[row].name for row in rows))

    def only(self, names: list[str]) -> "PriceConstraints":
        rows = np.flatnonzero(np.isin(self.names, names))
        kept = [self.rows[row] for row in rows]
        return replace(self, rows=kept, matrix=self.matrix[rows], limits=self.limits[rows])

    def plus(self, constraints: Iterable[PriceConstraint]) -> "PriceConstraints":
        more = PriceConstraints.of(constraints, self.least, self.step)
        matrix = sparse.vstack([self.matrix, more.matrix], format="csr")
        return replace(
            self,
            rows=self.rows + more.rows,
            matrix=matrix,
            limits=np.append(self.limits, more.limits),
        )


def _tight(constraint: PriceConstraint, step: np.ndarray) -> float:
    """Tighten a limit to what the grid can reach, so that the search aims at attainable prices."""
    if not all(float(value).is_integer() for value in constraint.terms.values()):
        return constraint.most
    unit = math.gcd(*(int(value * step[v]) for v, value in constraint.terms.items())) or 1
    return float(constraint.most // unit * unit)


def constraints_of(
    market: Market, variables: Variables, policy: Policy, source: str
) -> PriceConstraints:
    stated, place = policy.constraints, f"{source}: constraints"
    frozen = list(_frozen(variables, frozen_prices(market, policy, source)))
    grid = grid_of(market, stated)
    constraints = [
        *_bounds(variables, stated, place),
        *_changes(variables, stated, place),
        *frozen,
    ]
    if stated.max_season_increase is not None:
        constraints += _season_caps(variables, stated.max_season_increase)
    if stated.season_discount:
        constraints += _discount(variables, stated, grid)
    if market.catalog.has_part_plans and not variables.season_is_sum:
        constraints += _plan_caps(variables, stated)
    if stated.price_order:
        order = _price_order(variables, market.scenario.price_order, stated.min_gap)
        constraints += _kept_today(variables, order) if stated.price_order == "today" else order
    if stated.game_order:
        order = _game_order(variables)
        constraints += _kept_today(variables, order) if stated.game_order == "today" else order
    locks = list(_locks(variables, locked_prices(market, policy, source)))
    locked = _held_alone(locks)
    # A lock is the more specific wish, so it overrules what concerns only locked prices.
    constraints = [each for each in constraints if not locked.issuperset(each.terms)] + locks
    step = np.full(variables.count, float(round(grid * 100)))
    step[list(_held_alone(frozen) | locked)] = 1
    least = np.sign(variables.today_values()) * step
    least[list(locked)] = 0
    return PriceConstraints.of(constraints, least, step)


def _held_alone(constraints: list[PriceConstraint]) -> set[int]:
    return {variable for each in constraints if len(each.terms) == 1 for variable in each.terms}


Locks = dict[tuple[int, str], tuple[str, float]]
"""By product and price point: the name that the policy gave, and the price."""


def locked_prices(market: Market, policy: Policy, source: str) -> Locks:
    """Read the policy's locks. That of a game overrules that of its category."""
    named, points = products_by_name(market, policy), market.scenario.price_points
    place = f"{source}: constraints.locked"
    locks: Locks = {}
    for point, prices in policy.constraints.locked.items():
        if point not in points:
            raise InputError(f"{place}: {unknown('price point', point, points)}")
        for name in sorted(prices, key=lambda name: name in market.products):
            if name not in named:
                raise InputError(f"{place}.{point}: {unknown('game', name, list(named))}")
            locks |= {(product, point): (name, prices[name]) for product in named[name]}
    return locks


def _locks(variables: Variables, locks: Locks) -> Iterator[PriceConstraint]:
    for (product, point), (given, price) in locks.items():
        name, cents = f"locked ({point} in {given}: {price:,.2f})", round(exact_cents(price))
        for column in variables.columns_in(point):
            yield at_most(name, variables.parts(product, column), Fraction(cents))
            yield _at_least(name, variables.parts(product, column), Fraction(cents))


class GameLimits(NamedTuple):
    """One game's constraints during a sale, in cents and by column."""

    low: np.ndarray
    high: np.ndarray
    step: np.ndarray
    order: list[tuple[int, int, float]]  # a worse seat, a better one, and the most that it is above
    is_bounded: bool  # Whether the policy gives every ceiling. Others are twice the list price.


def game_limits(
    market: Market, opening: np.ndarray, policy: Policy, source: str
) -> tuple[np.ndarray, list[GameLimits]]:
    """Return each seat category's column, and the limits of each game when it is priced on its own.

    Plans are sold by then, so the constraints that tie games together are dropped.
    """
    ties = {"max_season_increase": None, "season_discount": None}
    stated = policy.constraints.model_copy(
        update=ties | {"season_is_sum": False, "game_order": False}
    )
    policy, market = (
        policy.model_copy(update={"constraints": stated}),
        replace(market, prices=opening),
    )
    stated_grouping(market, policy, source)  # It refuses game categories that name unknown games.
    variables = variables_of(market, policy, each_game_apart(market))
    found, width = constraints_of(market, variables, policy, source), len(variables.columns)
    low, high = found.least.copy(), np.full(variables.count, np.inf)
    orders: list[list[tuple[int, int, float]]] = [[] for _ in variables.index]
    for row in (row for row in found.rows if max(row.terms) < variables.first_plan):
        (first, sign), *others = sorted(row.terms.items(), key=lambda term: -term[1])
        if others:
            orders[first // width].append((int(first % width), int(others[0][0] % width), row.most))
        elif sign > 0:
            high[first] = min(high[first], row.most)
        else:
            low[first] = max(low[first], -row.most)
    fallback = np.maximum(2 * 100 * variables.today_values(), low + found.step).round()
    return variables.column_of, [
        GameLimits(
            low[own],
            np.where(np.isinf(high[own]), fallback[own], high[own]),
            found.step[own],
            order,
            bool(np.isfinite(high[own]).all()),
        )
        for own, order in zip(variables.index[market.catalog.games], orders, strict=False)
    ]


def grid_of(market: Market, stated: Constraints) -> float:
    """Return the price step, choosing a round one if the policy asks for that.

    A round step is at most a tenth of today's lowest price, or a 25th if the step is over 1.
    """
    if stated.grid != "round":
        return stated.grid
    lowest = market.prices[market.prices > 0].min(initial=np.inf)
    steps = [digit * 10.0**power for power in range(-2, 7) for digit in (1, 5)]
    fitting = [step for step in steps if step * (10 if step <= 1 else 25) <= lowest < np.inf]
    return round(max(fitting, default=0.01), 2)


def _kept_today(
    variables: Variables, order: Iterable[PriceConstraint]
) -> Iterator[PriceConstraint]:
    """Keep only the order constraints that today's prices do not reverse."""
    today = variables.today_values()
    return (row for row in order if sum(sign * today[v] for v, sign in row.terms.items()) <= 1e-9)


def exact_cents(amount: float) -> Fraction:
    """Convert an amount to cents exactly as written, so that 1.1 times 1250 is 1375."""
    return Fraction(repr(float(amount))) * 100


def at_most(name: str, parts: Iterable[int], cents: Fraction, prices: int = 1) -> PriceConstraint:
    return PriceConstraint(
        name, {int(v): n for v, n in Counter(parts).items()}, math.floor(cents) * prices, prices
    )


def _at_least(name: str, parts: Iterable[int], cents: Fraction) -> PriceConstraint:
    return PriceConstraint(name, {int(v): -n for v, n in Counter(parts).items()}, -math.ceil(cents))


def _by_point(
    variables: Variables, stated: Constraints, key: str, place: str
) -> Iterator[tuple[str, int, float]]:
    """Yield each column that a setting covers, with its price point and the setting's value."""
    given, points = getattr(stated, key), variables.price_points
    for point, value in (
        given if isinstance(given, dict) else dict.fromkeys(points, given)
    ).items():
        if point not in points:
            raise InputError(f"{place}.{key}: {unknown('price point', point, points)}")
        yield from ((point, c, value) for c in variables.columns_in(point) if value is not None)


def _bounds(variables: Variables, stated: Constraints, place: str) -> Iterator[PriceConstraint]:
    for key, limit in (("floor", _at_least), ("ceiling", at_most)):
        for point, column, amount in _by_point(variables, stated, key, place):
            for games in variables.groups.values():
                name = f"{key} ({point}: {amount:,.2f})"
                yield limit(name, variables.parts(games[0], column), exact_cents(amount))


def _changes(variables: Variables, stated: Constraints, place: str) -> Iterator[PriceConstraint]:
    for key in ("max_change", "max_increase", "max_decrease"):
        for point, column, share in _by_point(variables, stated, key, place):
            name, change = f"{key} ({point}: {share * 100:g}%)", exact_cents(share) / 100
            for product, today in enumerate(variables.today[:, column]):
                # A summed plan is held by its games, except on the side that a discount opens.
                off = variables.off_sum[product, column]
                parts, is_own = variables.parts(product, column), product < len(variables.index)
                if (is_own or off > 0) and key != "max_decrease":
                    yield at_most(name, parts, exact_cents(today) * (1 + change))
                if (is_own or off < 0) and key != "max_increase":
                    yield _at_least(name, parts, exact_cents(today) * (1 - change))


def frozen_prices(
    market: Market, policy: Policy, source: str
) -> Iterator[tuple[int, str, str | None]]:
    """Yield each frozen product and price point, and the game or plan that the policy named."""
    named, place = products_by_name(market, policy), f"{source}: constraints"
    points, games = market.scenario.price_points, list(named)
    for entry in policy.constraints.frozen:
        if isinstance(entry, str):
            if entry in points and entry in games:
                raise InputError(
                    f'{place}.frozen: "{entry}" is both a price point and a game. Write '
                    f'{{ price_point = "{entry}" }} or {{ game = "{entry}" }}.'
                )
            if entry not in (*points, *games):
                raise InputError(
                    f"{place}.frozen: {unknown('price point or game', entry, points + games)}"
                )
            entry = Frozen(price_point=entry) if entry in points else Frozen(game=entry)
        for kind, name, known in (
            ("price point", entry.price_point, points),
            ("game", entry.game, games),
        ):
            if name is not None and name not in known:
                raise InputError(f"{place}.frozen: {unknown(kind, name, known)}")
        products = named[entry.game] if entry.game else range(len(market.products))
        for point in [entry.price_point] if entry.price_point else points:
            yield from ((product, point, entry.game) for product in products)


def _frozen(
    variables: Variables, frozen: Iterable[tuple[int, str, str | None]]
) -> Iterator[PriceConstraint]:
    for product, point, given in frozen:
        name = f"frozen ({point}{f' in {given}' if given else ''})"
        for column in variables.columns_in(point):
            if not (given or product < len(variables.index) or variables.off_sum[product, column]):
                continue  # A summed plan without a discount is held by its games.
            cents = Fraction(round(variables.today[product, column] * 100))
            yield at_most(name, variables.parts(product, column), cents)
            yield _at_least(name, variables.parts(product, column), cents)


def _season_caps(variables: Variables, increase: float) -> Iterator[PriceConstraint]:
    """Cap each plan's mean price over each price point's columns (the paper's section 6.4)."""
    for (product, plan), point in itertools.product(
        variables.plans.items(), variables.price_points
    ):
        columns = variables.columns_in(point)
        cap = exact_cents(variables.today[product, columns[0]]) * (1 + exact_cents(increase) / 100)
        name = f"max_season_increase ({point}: {plan} price at most {math.floor(cap) / 100:,.2f})"
        yield at_most(name, variables.parts(product, columns), cap, len(columns))


def _plan_caps(variables: Variables, stated: Constraints) -> Iterator[PriceConstraint]:
    """Let no plan cost more than its games or, if it does today, be further over than today."""
    for product, plan in variables.plans.items():
        for column, off in enumerate(variables.off_sum[product].tolist()):
            if off < 0 and stated.season_discount == "today":
                continue  # That keeps it over by today's share.
            limit = f"its games{f' + {-off / 100:,.2f}' if off < 0 else ''}"
            games = Counter(variables.games_of(product, column).tolist())
            yield PriceConstraint(
                f"plan_cap ({variables.point(column)}: {plan} price at most {limit})",
                {game: -n for game, n in games.items()}
                | {int(variables.index[product, column]): 1},
                max(-off, 0),
            )


def discounts_of(variables: Variables, stated: Constraints) -> np.ndarray:
    """Return the discount by plan and column, as a share of the sum of the games' prices."""
    games, plans = np.split(variables.today, [variables.game_count])
    if isinstance(stated.season_discount, float):
        return np.full(plans.shape, stated.season_discount)
    sums = np.array([[p[variables.covers[n]].sum() for p in games.T] for n in variables.plans])
    return 1 - np.divide(plans, sums, out=np.ones(plans.shape), where=sums > 0)


def _discount(variables: Variables, stated: Constraints, grid: float) -> Iterator[PriceConstraint]:
    """Tie each plan's price to the discounted sum of its games, to the nearest grid step."""
    for product, discounts in zip(variables.plans, discounts_of(variables, stated), strict=True):
        for column, discount in enumerate(discounts.tolist()):
            name = f"season_discount ({variables.plan_at(product, column)}: {discount:.1%})"
            games = Counter(variables.games_of(product, column).tolist())
            terms = {game: n * (discount - 1) for game, n in games.items()}
            terms[int(variables.index[product, column])] = 1.0
            for sign in (1, -1):
                yield PriceConstraint(name, {v: sign * n for v, n in terms.items()}, grid * 50)


def _price_order(
    variables: Variables, chains: list[list[str]] | None, gap: float
) -> Iterator[PriceConstraint]:
    """Make every column of a better price point cost at least as much as those of a worse one."""
    points, seen = variables.price_points, set()
    listed = [pair for chain in chains or () for pair in pairwise(chain)]
    first = [variables.columns_in(point)[0] for point in points]
    for index, today in zip(variables.index, variables.today, strict=False):
        steps = [(points[a], points[b]) for a, b in steps_down(today[first].tolist())]
        for upper, lower in steps if chains is None else listed:
            name = f"price_order ({upper} >= {lower})"
            name = f"min_gap ({upper} >= {lower} + {gap:,.2f})" if gap else name
            for pair in itertools.product(
                index[variables.columns_in(upper)], index[variables.columns_in(lower)]
            ):
                if pair not in seen:
                    seen.add(pair)
                    yield PriceConstraint(
                        name, {pair[1]: 1, pair[0]: -1}, -math.ceil(exact_cents(gap))
                    )


def _game_order(variables: Variables) -> Iterator[PriceConstraint]:
    names, members = list(variables.groups), list(variables.groups.values())
    for upper, lower in steps_down(variables.rank):
        rows = variables.index[members[upper][0]], variables.index[members[lower][0]]
        for dearer, cheaper in zip(*rows, strict=True):
            yield PriceConstraint(
                f"game_order ({names[upper]} >= {names[lower]})", {cheaper: 1, dearer: -1}, 0
            )


def steps_down(values: list[float]) -> Iterator[tuple[int, int]]:
    """Pair each position with those of the next lower value, leaving equal values unpaired."""
    tiers = [[n for n, v in enumerate(values) if v == value] for value in sorted(set(values))[::-1]]
    for upper, lower in pairwise(tiers):
        yield from itertools.product(upper, lower)


class Attendance(NamedTuple):
    """The attendance constraints `games @ attendance >= least`."""

    names: list[str]
    games: np.ndarray  # [constraint, game]
    least: np.ndarray  # [constraint]
    seats: np.ndarray  # [constraint]: the most that could come
    covers: np.ndarray  # [product, game]
    has_saving: bool  # Whether games' prices act on the sales of plans.

    def surplus(self, flow: Flow) -> np.ndarray:
        return self.games @ flow.attendance - self.least

    def gradients(self, flow: Flow) -> np.ndarray:
        """Return the gradients by constraint, product and seat category.

        Unless their prices act on the sales of plans, games are linked only by the plans' prices,
        so one pass serves all their own.
        """
        shape, plans = flow.prices.shape, slice(self.games.shape[1], None)
        payoffs = [np.broadcast_to(people[:, None], shape) for people in self.games @ self.covers.T]
        if self.has_saving:
            return np.array([flow.response(people) for people in payoffs])
        gradients = flow.response(np.ones(shape)) * np.array(payoffs)
        for gradient, people in zip(gradients, payoffs, strict=True):
            gradient[plans] = flow.response(people, season_only=True)[plans]
        return gradients


def attendance_of(market: Market, policy: Policy, source: str) -> Attendance:
    stated, named = policy.constraints, games_by_name(market, policy)
    games, given = market.scenario.game_names, stated.min_attendance
    least = np.zeros(len(games))
    for name, people in (
        given if isinstance(given, dict) else dict.fromkeys(games, given or 0)
    ).items():
        if name not in named:
            raise InputError(
                f"{source}: constraints.min_attendance: {unknown('game', name, list(named))}"
            )
        if 0 < people < 1:
            raise InputError(
                f"{source}: constraints.min_attendance: {people:g} is less than one. Give a "
                "number of people."
            )
        own = named[name]
        least[own] = np.maximum(least[own], people)
    least = np.append(least, stated.min_total_attendance or 0)
    names = [
        f"min_attendance ({game}: {people:,.0f})"
        for game, people in zip(games, least, strict=False)
    ]
    names.append(f"min_total_attendance ({least[-1]:,.0f})")
    weights, wanted = np.vstack([np.eye(len(games)), np.ones(len(games))]), np.flatnonzero(least)
    seats = weights @ market.capacity[market.catalog.games].sum(axis=1)
    for row in np.flatnonzero(least > seats):
        raise InputError(
            f"{source}: constraints: infeasible: {names[row]} is more than the "
            f"{seats[row]:,.0f} seats. Lower it."
        )
    least = np.minimum(least, seats - _EMPTY_WHEN_FULL)
    return Attendance(
        [names[row] for row in wanted],
        weights[wanted],
        least[wanted],
        seats[wanted],
        market.catalog.covers,
        bool(market.curves.saving),
    )
