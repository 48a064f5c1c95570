"""Which of a policy's constraints a price list breaks, and at which prices."""

import json
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.files.tables import TableLike
from simstadium.scenario import Market, ScenarioLike, market_of
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.prices import read_prices
from simstadium.search.constraints import PriceConstraint, attendance_of, constraints_of, steps_down
from simstadium.search.feasibility import quotas_of
from simstadium.search.policy import Policy, PolicyLike, as_applied, load_policy, source_of
from simstadium.search.variables import each_game_apart, stated_grouping, variables_for

TIES = ("season_discount", "season_is_sum")
"""The constraints that make a plan's price from those of its games."""

_ROUNDING = 1e-3  # Of a cent.

_Breach = tuple[str, list[int]]
"""A constraint's name, and the variables that it ties together."""


def broken_constraints(
    scenario: ScenarioLike, policy: PolicyLike, prices: TableLike | None = None
) -> pd.DataFrame:
    """List the constraints of a policy that a price list breaks, price by price.

    Each game is checked on its own, so the games of a category need not share their prices. Nor
    need prices lie on the policy's `grid`, which only says how the search rounds. A limit on a
    change allows for rounding each game's price to a cent. Limits on prices concern list prices.

    Parameters
    ----------
    scenario : Scenario, path, bundled name or dict
        The stadium, with today's prices.
    policy : Policy, path, bundled name or dict
        The policy whose constraints are checked.
    prices : path or DataFrame, optional
        The price list. By default, today's.

    Returns
    -------
    pandas.DataFrame
        A row for each broken `constraint` and each price that breaks it, with the policy's `key`,
        the `price_point` and the `game`. Where a constraint ties several prices together, those
        that differ from today's are listed, or all if none does. A constraint on attendance or on
        affordable seats belongs to no one price, and has an empty `price_point` and `game`. The key
        `plan_cap` marks a plan that costs more than its games, in a scenario with part plans.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.search import broken_constraints
    >>> prices = ss.load_prices("college-football")
    >>> prices.loc[prices.eval("price_point == 'Upper End' and game == 'C1'"), "price"] = 20.0
    >>> policy = {"constraints": {"floor": 30, "season_is_sum": False}}
    >>> broken_constraints("college-football", policy, prices).to_numpy().tolist()
    [['floor (Upper End: 30.00)', 'floor', 'Upper End', 'C1']]
    """
    market = market_of(scenario)
    given, points = read_prices(market, prices), market.scenario.price_points
    matrix = list_prices(given)
    owners = [points.index(seats.price_point) for seats in market.scenario.seat_categories]
    first = np.unique(owners, return_index=True)[1]
    is_asymmetric = not np.array_equal(matrix[:, first][:, owners], matrix)
    rows = checker_of(market, policy, is_asymmetric).rows(given)
    return pd.DataFrame(list(dict.fromkeys(rows)), columns=_COLUMNS)


_COLUMNS = ["constraint", "key", "price_point", "game"]


def checker_of(market: Market, policy: PolicyLike, is_asymmetric: bool) -> "Checker":
    content = json.dumps(as_applied(load_policy(policy), market.scenario).to_dict())
    return _checker(market, content, source_of(policy), is_asymmetric)


@lru_cache(maxsize=8)
def _checker(market: Market, content: str, source: str, is_asymmetric: bool) -> "Checker":
    return Checker(market, load_policy(json.loads(content)), source, is_asymmetric)


class Checker:
    """The search's own constraints, on a variable for every single price."""

    def __init__(self, market: Market, policy: Policy, source: str, is_asymmetric: bool) -> None:
        stated = policy.constraints
        self._market, self._game_order = market, stated.game_order
        self._grouping = stated_grouping(market, policy, source)
        self._variables = variables = variables_for(
            market, each_game_apart(market), is_asymmetric, is_summed=False
        )
        # The order of games is checked by category, which is how the policy names it.
        apart = policy.model_copy(
            update={"constraints": stated.model_copy(update={"game_order": False})}
        )
        self._constraints = constraints_of(market, variables, apart, source)
        self._is_summed = stated.season_is_sum and not stated.season_discount
        self._limits = np.array([row.most + self._leeway(row) for row in self._constraints.rows])
        self._quotas = quotas_of(market, variables, policy, source)
        self._attendance = attendance_of(market, policy, source)

    def _leeway(self, constraint: PriceConstraint) -> float:
        """Return the cents by which rounding may take a price past a limit that is a share."""
        if constraint.name.startswith("season_discount"):
            return 1
        if not constraint.name.startswith("max_"):
            return 0
        variables, last = self._variables, max(constraint.terms)
        games = variables.covers[last // len(variables.columns)].sum()
        return constraint.prices * (1 + games / 2 * (last >= variables.first_plan))

    def rows(self, prices: np.ndarray) -> Iterator[tuple[str, str, str, str]]:
        variables, products = self._variables, self._market.products
        cents = variables.values(list_prices(prices)) * 100
        is_changed = np.abs(cents - variables.today.ravel() * 100) > _ROUNDING
        for name, tied in self._of_prices(cents):
            own = [max(tied)] if name.startswith(TIES) else tied  # A tie is the plan's to keep.
            for variable in [each for each in own if is_changed[each]] or own:
                product, column = divmod(variable, len(variables.columns))
                yield name, name.partition(" ")[0], variables.point(column), products[product]
        for name in self._overall(prices, cents):
            yield name, name.partition(" ")[0], "", ""

    def breaches(self, prices: np.ndarray) -> Iterator[tuple[str, list[tuple[int, int]]]]:
        """Yield each broken constraint, with the product and a seat category of each of its prices.

        One on attendance or on affordable seats has none.
        """
        variables = self._variables
        cents = variables.values(list_prices(prices)) * 100
        first = np.unique(variables.column_of, return_index=True)[1].tolist()
        for name, tied in self._of_prices(cents):
            yield name, [(each // len(first), first[each % len(first)]) for each in tied]
        yield from ((name, []) for name in self._overall(prices, cents))

    def _of_prices(self, cents: np.ndarray) -> list[_Breach]:
        return [*self._linear(cents), *self._sums(cents), *self._games(cents)]

    def _linear(self, cents: np.ndarray) -> Iterator[_Breach]:
        for row in np.flatnonzero(self._constraints.matrix @ cents > self._limits + _ROUNDING):
            name, terms = self._constraints.rows[row][:2]
            yield name, list(terms)

    def _sums(self, cents: np.ndarray) -> Iterator[_Breach]:
        variables = self._variables
        games, plans = np.split(cents[variables.index], [variables.game_count])
        is_broken = self._is_summed & (np.abs(variables.plan_sums(games) - plans) > 1)
        for product, column in np.argwhere(is_broken) + np.array([len(games), 0]):
            name = f"season_is_sum ({variables.plan_at(product, column)})"
            own = variables.games_of(product, column).tolist()
            yield name, [*own, int(variables.index[product, column])]

    def _games(self, cents: np.ndarray) -> Iterator[_Breach]:
        index, today = self._variables.index, self._variables.today
        names, members = list(self._grouping.groups), list(self._grouping.groups.values())
        for upper, lower in steps_down(self._grouping.rank) if self._game_order else ():
            dearer, cheaper = index[members[upper]], index[members[lower]]
            is_broken = cents[dearer].min(axis=0) + _ROUNDING < cents[cheaper].max(axis=0)
            if self._game_order == "today":
                usual = today[members[upper]].mean(axis=0) - today[members[lower]].mean(axis=0)
                is_broken &= usual >= -1e-9
            for above, below in zip(dearer.T[is_broken], cheaper.T[is_broken], strict=True):
                tied = [
                    *above[cents[above] < cents[below].max()].tolist(),
                    *below[cents[below] > cents[above].min()].tolist(),
                ]
                yield f"game_order ({names[upper]} >= {names[lower]})", tied

    def _overall(self, prices: np.ndarray, cents: np.ndarray) -> Iterator[str]:
        for quota in self._quotas:
            if quota.seats @ (cents[quota.variables] <= quota.cents + _ROUNDING) < quota.least:
                yield quota.name
        if self._attendance.names:
            flow = evaluator_of(self._market, DEFAULT_SEED).flow(prices)
            for name, heads in zip(
                self._attendance.names, self._attendance.surplus(flow), strict=True
            ):
                if heads < 0:
                    yield name
