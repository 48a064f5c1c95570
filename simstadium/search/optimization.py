"""`optimize`: the prices that a policy gives in a market, and what explains them."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.aliases import with_aliases
from simstadium.errors import InputError, check_count, check_seed, listing, placed, unknown
from simstadium.evaluation import DEFAULT_SEED, Evaluation, evaluation_of, evaluator_of
from simstadium.evaluation.uncertainty import (
    Draw,
    DrawnEffects,
    doubt_draws,
    doubt_ranking,
    drawn_effects,
    gain_interval,
    revenue_from_positive_coefficients,
)
from simstadium.files.display import game_labels, money
from simstadium.numerics.threads import on_heartbeat
from simstadium.progress import Progress, silent
from simstadium.scenario import SEASON, Market, ScenarioLike, market_of, price_matrix
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.demand import LATER_SEASONS, later_payments
from simstadium.scenario.prices import full_price_table, list_rows, read_prices
from simstadium.search.constraints import locked_prices
from simstadium.search.feasibility import can_meet
from simstadium.search.nelder_mead import DEFAULT_EVALUATIONS
from simstadium.search.objectives import Objective, states_uncertainty
from simstadium.search.policy import (
    DURING_A_SALE,
    Policy,
    PolicyDoesNotFit,
    PolicyLike,
    as_applied,
    load_policy,
    source_of,
    trusting,
    why_held,
)
from simstadium.search.problem import Problem, check_bounded, infeasible, problem_of
from simstadium.search.reasons.explanation import Explanation, explanation_of
from simstadium.search.shadow_prices import COLUMNS, shadow_prices
from simstadium.search.solver import Solution, Solver
from simstadium.search.variables import in_order, stated_grouping

METHODS = ("gradient", "nelder-mead")
DEFAULT_STARTS = 11
MOST_STARTS = 1_000
MOST_EVALUATIONS = 1_000_000

_USUAL_FURTHER_STEPS = 13


@with_aliases
@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """A policy's prices and what explains them, as `optimize` returns them.

    Gains are fractions of the expected revenue at today's prices. Explanations are computed on
    first use.

    Attributes
    ----------
    policy : Policy
        The policy that gave the prices.
    prices : DataFrame
        The price list, laid out as `load_prices` returns it, with the rows of any price types.
    revenue, gain : float
        Expected revenue and its gain, at the scenario's own coefficients.
    evaluations : int
        The number of times that the fluid model was run.
    notes : list of str
        Warnings about these prices, and which discounts were kept or changed.
    caveat : str
        The scenario's own `note`.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".
    attendance : Series
        Expected seats filled at each game.
    attendance_change : float
        The change in total attendance, as a fraction of today's.
    game_categories : list of list of str
        The games that share prices, from the dearest down.
    explanation : Explanation
        What each change adds, how sure it is, and the reason for every price.
    shadow_prices : DataFrame
        Each binding `constraint`, and the `shadow_price` gained if it is `relaxed_by` one step.
    bid_prices : DataFrame
        The price list with a column `bid_price`: the revenue that one more seat would add.
    by_segment : DataFrame
        Who pays more. `same_seats_change` is the change in the cost of what each segment buys
        today.
    gain_draws : ndarray
        The gain in each of the markets drawn to allow for uncertainty.
    mean_gain : float
        The mean of `gain_draws`.
    gain_interval : tuple of float
        The central 95% interval of `gain_draws`, or NaN if nothing is uncertain.
    doubts : DataFrame
        Each source of uncertainty, ranked by its `effect` on the gain.
    holders_lost : float
        The mean number of season customers lost, over the draws.
    later_seasons : int
        The number of later seasons that `later_revenue_lost` counts.
    later_revenue_lost : float
        What the lost holders would have paid in those seasons. It is not part of `gain`.
    positive_coefficient_gain : float
        The part of `gain` paid by customers whose price coefficient is positive.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 500}],
    ...     "prices": {"Stand": {"Final": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.05, "game": {"Final": 2.0}}}
    ...     ],
    ... }
    >>> best = ss.optimize(club, {"constraints": {"ceiling": 35}})
    >>> best.prices["price"].tolist(), round(best.gain, 3)
    ([35.0, 35.0], 0.167)
    >>> best.shadow_prices.round()
                   constraint relaxed_by  shadow_price
    0  ceiling (Stand: 35.00)       1.00         500.0
    """

    policy: Policy
    prices: pd.DataFrame
    revenue: float
    gain: float
    evaluations: int
    notes: list[str]
    _market: Market = field(kw_only=True)
    _solution: Solution | None = field(default=None, kw_only=True)

    @cached_property
    def _matrix(self) -> np.ndarray:
        return read_prices(self._market, self.prices)

    @cached_property
    def _evaluation(self) -> Evaluation:
        return evaluation_of(self._market, self.prices)

    @property
    def attendance(self) -> pd.Series:
        """The expected seats filled at each game."""
        tickets = self._evaluation.by_game.set_index("game")["tickets"]
        catalog = self._market.catalog
        filled = catalog.seats_filled(tickets.to_numpy())
        return pd.Series(filled, tickets.index[catalog.games], name="attendance")

    @property
    def game_categories(self) -> list[list[str]]:
        """The games that share prices, from the dearest down."""
        rows = list_prices(self._matrix)[self._market.catalog.games]
        games = np.array(self._market.scenario.game_names)
        distinct = sorted(np.unique(rows, axis=0), key=lambda row: -row.sum())
        return [games[(rows == row).all(axis=1)].tolist() for row in distinct]

    @cached_property
    def explanation(self) -> Explanation:
        """What each change adds, how sure it is, and the reason for every price."""
        return explanation_of(self, DEFAULT_SEED)

    @cached_property
    def shadow_prices(self) -> pd.DataFrame:
        """Each binding `constraint`, and the `shadow_price` gained if it is `relaxed_by` a step."""
        if self._solution is None:
            return pd.DataFrame(columns=COLUMNS)
        with threadpool_limits(1):
            return shadow_prices(self._solution)

    @property
    def bid_prices(self) -> pd.DataFrame:
        return self._evaluation.bid_prices

    @cached_property
    def by_segment(self) -> pd.DataFrame:
        """The change in prices paid, tickets and revenue for each segment."""
        today, new = evaluation_of(self._market), self._evaluation
        before, after = (each.by_segment.set_index("segment") for each in (today, new))
        bought = evaluator_of(self._market, DEFAULT_SEED).flow(self._market.prices)
        basket = bought.takings_at(self._matrix).sum(axis=(1, 2))
        before, after = before.where(before > 0), after.where(before > 0)
        columns = {
            "same_seats_change": basket / before["revenue"] - 1,
            "mean_price_today": before["revenue"] / before["tickets"],
            "mean_price": after["revenue"] / after["tickets"],
            "tickets_change": after["tickets"] / before["tickets"] - 1,
            "revenue_change": new.by_segment["revenue"].to_numpy() - before["revenue"].fillna(0),
        }
        return pd.DataFrame(columns).reset_index()

    @cached_property
    def _effects(self) -> DrawnEffects:
        draws = doubt_draws(self._market) or [Draw.of(self._market, is_thin=False)]
        return drawn_effects(draws, self._matrix, self._market.prices)

    @property
    def gain_draws(self) -> np.ndarray:
        """The gain in each draw of the doubts, which is empty if there are none."""
        return self._effects.gains[: len(doubt_draws(self._market))]

    @property
    def mean_gain(self) -> float:
        """The mean of `gain_draws`."""
        return float(self._effects.gains.mean())

    @cached_property
    def doubts(self) -> pd.DataFrame:
        """Each `doubt` on its own, ranked by its `effect` on the gain."""
        return doubt_ranking(self._market, self._matrix)

    @property
    def holders_lost(self) -> float:
        """The mean number of season customers lost against today's prices, over the draws."""
        return float(self._effects.holders_lost.mean())

    @property
    def later_seasons(self) -> int:
        return self.policy.later_seasons or LATER_SEASONS

    @property
    def later_revenue_lost(self) -> float:
        """What the `holders_lost` would have paid in the `later_seasons`, which `gain` omits."""
        lost = self._effects.season_sales_lost.mean()
        return float(lost * later_payments(self._market, self.later_seasons))

    @property
    def caveat(self) -> str:
        """The scenario's own `note`."""
        return self._market.scenario.note

    @property
    def verdict(self) -> str | None:
        """The grade of the scenario's fit, if it was fitted."""
        return found.grade if (found := self._market.scenario.verdict) else None

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The central 95% interval of `gain_draws`."""
        return gain_interval(self.gain_draws)

    @cached_property
    def positive_coefficient_gain(self) -> float:
        """The part of `gain` paid by customers whose drawn price coefficient is positive."""
        market = self._market
        new, today = (
            revenue_from_positive_coefficients(market, p) for p in (self._matrix, market.prices)
        )
        return (new - today) / (evaluation_of(market).revenue or np.nan)

    @property
    def attendance_change(self) -> float:
        """The change in attendance over all games, as a fraction of today's."""
        today = evaluator_of(self._market, DEFAULT_SEED).flow(self._market.prices).attendance.sum()
        return float(self.attendance.sum() / today - 1) if today else np.nan

    def __repr__(self) -> str:
        listed = list_rows(self.prices)
        is_split = listed.groupby(["price_point", "game"])["price"].nunique().max() > 1
        grid = listed.pivot_table(
            "price", "seat_category" if is_split else "price_point", "game", sort=False
        )
        verdict = self._market.scenario.verdict
        return (
            f"Policy {self.policy.name}: expected revenue {self.revenue:,.2f}, {self.gain:+.2%} "
            f"against today's prices\n\n"
            + grid.rename_axis(index=None, columns=None).to_string(float_format="{:,.2f}".format)
            + (f"\n\n{verdict.headline}" if verdict else "")
        )


def beyond_the_data(market: Market, prices: pd.DataFrame, name: str) -> list[str]:
    """Return a warning if any list price leaves its range in the scenario's `prices_seen`."""
    outside: dict[tuple[str, str, float], tuple[float, str]] = {}
    scenario, plans = market.scenario, set(market.scenario.plan_names)
    labels = game_labels(scenario.games) | {SEASON: scenario.season_name or SEASON}
    written = partial(money, currency=scenario.currency, decimals=2)
    for point, game, price in list_rows(prices)[["price_point", "game", "price"]].to_numpy():
        if (seen := scenario.prices_seen.get(point)) is None:
            continue
        plan = game if game in plans else ""
        if (ends := {"": seen.game, **seen.plans, SEASON: seen.season}.get(plan)) is None:
            continue
        nearest = min(max(price, ends[0]), ends[1])
        if abs(price - nearest) > 0.005:
            span = " to ".join(dict.fromkeys(map(written, ends)))
            text = f"{point} in {labels.get(game, game)} at {written(price)} (seen: {span})"
            distance = abs(np.log((price + 0.01) / (nearest + 0.01)))
            outside.setdefault((point, plan, price), (-distance, text))
    farthest = [text for _, text in sorted(outside.values())]
    warning = f"Policy {name} leaves the range of prices seen in the data: {listing(farthest, 3)}."
    return [warning] if outside else []


class Pricing:
    """A policy applied to a market, which is checked on creation and before any search."""

    def __init__(self, market: Market, policy: PolicyLike) -> None:
        self.market, self.policy, self._source = market, load_policy(policy), source_of(policy)
        self._applied = as_applied(self.policy, market.scenario)
        self._given: np.ndarray | None = None
        self._solver: Solver | None = None
        self._on_hold: list[str] = []
        if callable(policy):
            self._given = self._from_function(policy(market.scenario.model_copy(deep=True)))
        elif self.policy.prices != "optimal":
            self._given = market.prices if self.is_today else _averaged(market)
        elif (locked := self._all_locked()) is not None:
            self._given = locked
        else:
            self._check()
            if reason := why_held(self.policy, market.scenario):
                self._given, self._on_hold = market.prices, [reason]

    @property
    def is_today(self) -> bool:
        return self.policy.prices == "current"

    def solve(
        self, starts: int, seed: int, progress: Progress, simplex_evaluations: int | None = None
    ) -> Optimum:
        if self._given is not None:
            return self._optimum(self._given, self._on_hold, None)
        task, usual = f"Optimising {self.policy.name}", starts + _USUAL_FURTHER_STEPS
        done = 0

        def report() -> None:
            progress(task, done, usual * (done // usual + 1))

        def tick() -> None:
            nonlocal done
            done += 1
            report()

        progress(task, 0, usual)
        # BLAS's threads only slow such small matrices, and vary their sums.
        with threadpool_limits(1), on_heartbeat(report):
            self._solver = Solver(
                self.market, self._applied, self._source, starts, seed, simplex_evaluations, tick
            )
            solution = self._solver.solve()
            prices, notes = self._solver.with_discounts(solution)
        progress(task, usual, usual)
        return self._optimum(prices, notes, solution)

    def improved(self, optimum: Optimum, rivals: list[Optimum]) -> Optimum:
        """Return an optimum at least as good as any rival's prices that this policy allows."""
        if self._solver is None or (solution := optimum._solution) is None:
            return optimum
        with threadpool_limits(1):
            for rival in rivals:
                solution = self._solver.improved(solution, price_matrix(self.market, rival.prices))
            if solution is optimum._solution:
                return optimum
            prices, notes = self._solver.with_discounts(solution)
        return self._optimum(prices, notes, solution)

    def _all_locked(self) -> np.ndarray | None:
        """Return the prices of a policy that locks every one, and so needs no search."""
        market, scenario = self.market, self.market.scenario
        if not self.policy.constraints.locked:
            return None
        stated_grouping(market, self.policy, self._source)  # It refuses unknown games.
        locks = locked_prices(market, self.policy, self._source)
        if len(locks) < len(market.products) * len(scenario.price_points):
            return None
        points = [seats.price_point for seats in scenario.seat_categories]
        return np.array([[locks[n, p][1] for p in points] for n in range(len(market.products))])

    def _from_function(self, prices: object) -> np.ndarray:
        if prices is None:
            raise InputError(f"{self._source}: it returned nothing. Return a price list.")
        with placed(self._source):
            return read_prices(self.market, prices)  # type: ignore[arg-type]

    def _check(self) -> None:
        market, policy, games = self.market, self._applied, self.market.scenario.game_names
        if keys := [key for key in DURING_A_SALE if getattr(policy.constraints, key)]:
            raise PolicyDoesNotFit(
                f"{self._source}: constraints: {listing(keys)} can apply only during a sale. Use "
                "this policy with forecast or reprice, or remove that."
            )
        if policy.worst_share and not states_uncertainty(market):
            raise PolicyDoesNotFit(
                f"{self._source}: worst_share: the scenario does not say how uncertain it is. Fit "
                "it with simstadium fit, or give its segments estimates."
            )
        if (policy.best_categories or 0) > len(games):
            raise PolicyDoesNotFit(
                f"{self._source}: best_categories: {policy.best_categories} categories need as "
                f"many games, and the scenario has {len(games)}. Give {len(games)} or fewer."
            )
        grouping = stated_grouping(market, policy, self._source)
        if policy.best_categories:
            parts = np.array_split(np.arange(len(games)), policy.best_categories)
            grouping = in_order(games, [part.tolist() for part in parts])
        problem = problem_of(Objective(market, policy), policy, grouping, self._source)
        today = problem.variables.today_values() * 100
        if not policy.best_categories and not can_meet(problem.constraints, today):
            raise infeasible(problem, policy, self._source)
        check_bounded(problem, policy, self._source)

    def _optimum(
        self, prices: np.ndarray, remarks: list[str], solution: Solution | None
    ) -> Optimum:
        market, table = self.market, full_price_table(self.market, prices)
        new, today = evaluation_of(market, table), evaluation_of(market)
        is_same = prices.ndim == 2 and np.allclose(prices, market.prices)
        notes = self._clashes_with_today(solution.problem) if solution else []
        if solution and self.policy.no_loss_share and is_same:
            notes.append(
                f"Policy {self.policy.name} changes nothing: no prices that it allows would gain "
                "enough without a risk of loss."
            )
        if self._solver and self._solver.was_cut_short:
            notes.append(
                f"Part of the search for policy {self.policy.name} ended early, because a step "
                "could not be solved. The prices keep its constraints, but may not be its best. "
                "Try another seed."
            )
        if not (self.is_today or self._on_hold):
            notes += beyond_the_data(market, table, self.policy.name)
        return Optimum(
            self.policy,
            table,
            new.revenue,
            gain_over(new.revenue, today.revenue),
            (self._solver.evaluations if self._solver else 0) + 2,
            notes + remarks + today.notes,
            _market=market,
            _solution=solution,
        )

    def _clashes_with_today(self, problem: Problem) -> list[str]:
        """Explain that the policy does not allow today's prices, and so may earn less."""
        variables, name, today = problem.variables, self.policy.name, problem.variables.today
        is_sold = any(segment.channel == SEASON for segment in self.market.scenario.segments)
        games, plans = np.split(today, [variables.game_count])
        is_sum = np.allclose(plans, variables.plan_sums(games), atol=0.5)
        if is_sold and variables.season_is_sum and not is_sum:
            return [
                f"Today's season prices are not the sum of their games, but policy {name} makes "
                'them so. To keep the discount, set season_discount = "today".'
            ]
        if (
            not is_sold
            and self._applied is self.policy
            and self.policy.no_loss_share
            and self.policy.constraints.max_season_increase is not None
        ):
            return [
                f"Nobody buys season tickets here, but policy {name} still caps their price, and "
                "so the sum of the games'. It may cut one game to raise another. To lift that, "
                "remove max_season_increase."
            ]
        if self.policy.constraints.grid == 0.01 and (
            broken := problem.constraints.broken_by(variables.today_values() * 100)
        ):
            return [f"Today's prices break policy {name}'s {listing(broken, 4)}."]
        return []


def gain_over(revenue: float, baseline: float) -> float:
    return revenue / baseline - 1 if baseline else np.nan


def _averaged(market: Market) -> np.ndarray:
    """Price every game at today's mean, keeping each plan's discount on the sum of its games."""
    catalog, today = market.catalog, market.prices
    games = np.broadcast_to(today[catalog.games].mean(axis=0).round(2), today[catalog.games].shape)
    plans = catalog.plan_sums(games) + (today[catalog.plans] - catalog.plan_sums(today))
    return np.vstack([games, np.maximum(plans.round(2), 0)])


def optimize(
    scenario: ScenarioLike,
    policy: PolicyLike = "optimal",
    *,
    method: str = "gradient",
    starts: int = DEFAULT_STARTS,
    evaluations: int = DEFAULT_EVALUATIONS,
    seed: int = 0,
    trust_fit: bool = False,
    progress: Progress = silent,
) -> Optimum:
    """Find the prices that a policy gives, which for most is the best that its constraints allow.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.
    policy : Policy, str, path, dict or callable, default "optimal"
        A policy, or anything that `load_policy` accepts. A function is called with the scenario and
        returns a price list.
    method : {"gradient", "nelder-mead"}, default "gradient"
        "gradient" is a multistart local search. "nelder-mead" is the paper's slower method, which
        starts from today's prices.
    starts : int, default 11
        The number of starting points for the gradient method.
    evaluations : int, default 5000
        The number of evaluations that the Nelder-Mead method may spend.
    seed : int, default 0
        The seed of the starting points. It barely moves the result.
    trust_fit : bool, default False
        Whether a cautious policy, such as "recommended", changes prices even on an unsound fit.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Optimum
        The prices, their expected revenue and gain, and the explanations of them.

    Raises
    ------
    InputError
        If the constraints are infeasible or leave a price unbounded.

    Notes
    -----
    By default the search solves

    ```text
    maximise    sum over products g and seat categories j of p[g, j] * tickets[g, j](p)
    subject to  A p <= b, with p on the price grid
    ```

    where `tickets` comes from the fluid model of `evaluate`, and the policy's constraints give A
    and b. Each local search is sequential quadratic programming with the model's exact gradient.
    Revenue is not concave, so the result is the best local optimum found. The prices p are list
    prices, and each ticket brings in the price of its own price type.

    With `worst_share`, the objective is the CVaR: the mean gain over that share of the draws of the
    estimates that gain least. With `no_loss_share`, it is the mean gain over all draws, while the
    CVaR must not be negative.

    References
    ----------
    Arslan et al. (2020), *Data-Driven Sports Ticket Pricing for Multiple Sales Channels with
    Heterogeneous Customers*, sections 5 and 6.

    Examples
    --------
    >>> import simstadium as ss
    >>> best = ss.optimize("college-football", "optimal", starts=2)
    >>> round(best.gain, 2)
    0.11
    >>> list(best.prices.columns)
    ['price_point', 'seat_category', 'game', 'price']
    """
    if method not in METHODS:
        raise InputError(f"method: {unknown('method', str(method), METHODS)}")
    check_count("starts", starts, 1, MOST_STARTS)
    check_count("evaluations", evaluations, 10, MOST_EVALUATIONS)
    check_seed(seed)
    pricing = Pricing(market_of(scenario), trusting(policy, trust_fit))
    needs = [
        k for k in ("best_categories", "worst_share", "no_loss_share") if getattr(pricing.policy, k)
    ]
    if method == "nelder-mead" and needs:
        raise InputError(
            f"method: {source_of(policy)} has {listing(needs)}, and so needs the gradient. Leave "
            "the method out."
        )
    return pricing.solve(starts, seed, progress, evaluations if method == "nelder-mead" else None)
