"""`evaluate`: the expected sales and revenue of one market, at any prices."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.aliases import with_aliases
from simstadium.errors import check_seed
from simstadium.evaluation.cohorts import Cohorts, draw_cohorts
from simstadium.evaluation.flow import Flow
from simstadium.evaluation.fluid import Fluid
from simstadium.evaluation.mean_field import (
    MeanField,
    parties_held,
    small_categories,
    suits_mean_field,
)
from simstadium.evaluation.stock import fluid_model
from simstadium.evaluation.stretches import cohorts_by_stretch
from simstadium.evaluation.tapers import find_tapers, is_large_house
from simstadium.files.tables import TableLike
from simstadium.scenario import Market, ScenarioLike, market_of, price_table
from simstadium.scenario.calendar import Calendar, read_calendar
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.sale_state import SaleState

DEFAULT_SEED = 0

_PARTIES_IN_A_LARGE_CATEGORY = 10
_NOTABLE_SHARE = 0.02


class Slopes(NamedTuple):
    """Expected revenue and its gradient at one price matrix."""

    revenue: float
    gradient: np.ndarray  # [product, category]: by each price, with the others held fixed


class Evaluator:
    """The evaluator of one market, with its population fixed so that it can run at many prices.

    Its methods take list prices as a matrix of products by seat categories. Prices on other terms
    than the scenario's have an axis of price types in front.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    seed : int
        The seed that scrambles the quasi-random population.
    cohorts : Cohorts, optional
        A population to use instead of drawing one. It must be drawn for the same days.
    state : SaleState, optional
        Where the sale stands. Past day zero no plans are sold, and only those yet to come arrive.
    until : float, optional
        The day at whose start the sale stops.

    Attributes
    ----------
    allows_for_chance : bool
        Whether it allows for chance in the inventory of small seat categories, as `evaluate` says.
    is_mean_field : bool
        Whether it does so with a distribution of seats left, which is far slower.
    is_box : ndarray
        By product and seat category, whether it holds only a few parties and may run short.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.evaluation import Evaluator
    >>> from simstadium.scenario import market_of
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> slopes = Evaluator(market, seed=0).slopes(market.prices)
    >>> round(slopes.revenue / 1e6, 2), slopes.gradient.shape
    (23.45, (7, 21))
    """

    def __init__(
        self,
        market: Market,
        seed: int,
        cohorts: Cohorts | None = None,
        *,
        state: SaleState | None = None,
        until: float = math.inf,
    ) -> None:
        whole, since = market, 0.0
        if state is not None:
            market, since = state.remaining(market), state.day
        if not until > since:
            raise ValueError(f"until must be after day {since:g}, on which the sale starts")
        cohorts = cohorts or draw_cohorts(market, seed, days=(since, until))
        if state is not None and since > 0 and cohorts.joining.any():
            lapsed = evaluator_of(whole, seed).flow(state.prices).lapsed
            # A segment's strata join alike.
            first = np.unique(cohorts.segment, return_index=True)[1]
            cohorts = cohorts._replace(turnout=cohorts.turnout + lapsed @ cohorts.joining[first])
        model = fluid_model(market, cohorts)
        parties = parties_held(market, model)
        is_small = small_categories(market, model, parties)
        self._engine: Fluid | MeanField
        if not is_small.any():
            self._engine = Fluid(model)
        elif is_large_house(market) or not suits_mean_field(market):
            self._engine = Fluid(model._replace(tapers=find_tapers(market, model, is_small)))
        else:
            seats = np.where(is_small, model.capacity.round(), model.capacity)
            self._engine = MeanField(model._replace(capacity=seats), is_small)
        self.allows_for_chance = bool(is_small.any())
        self.is_mean_field = isinstance(self._engine, MeanField)
        is_box, games = parties < _PARTIES_IN_A_LARGE_CATEGORY, market.catalog.game_count
        self.is_box = np.vstack([is_box[:games], model.blocks.in_plan @ is_box[games:]])
        self._market, self._model, self._days = market, model, (since, until)

    def sales(self, prices: np.ndarray) -> np.ndarray:
        """Return the expected tickets by segment, product and seat category."""
        return self.flow(prices).sold

    def revenue(self, prices: np.ndarray) -> float:
        """Return the expected revenue at a price matrix."""
        return self.flow(prices).revenue

    def slopes(self, prices: np.ndarray) -> Slopes:
        """Return the expected revenue at a price matrix, and its gradient."""
        flow = self.flow(prices)
        return Slopes(flow.revenue, flow.slopes())

    def flow(self, prices: np.ndarray, plans_as_at: np.ndarray | None = None) -> Flow:
        """Sell the season at a price matrix, or its games only if plans sell as at other prices."""
        return Flow(self._checked(prices), self._market, self._model, self._engine, plans_as_at)

    def flows(self, calendar: Calendar) -> list[Flow]:
        """Sell what is left of the season under a calendar, with a flow for each stretch."""
        if calendar.is_fixed:
            return [self.flow(calendar.opening)]
        cohorts = cohorts_by_stretch(self._market, self._model.cohorts, calendar.days, self._days)
        stretches = zip(map(self._checked, calendar.lists), cohorts, strict=True)
        return Flow.in_turn(stretches, self._market, self._model, self._engine)

    def _checked(self, prices: np.ndarray) -> np.ndarray:
        prices, shape = np.array(prices, float, order="C"), self._market.capacity.shape
        if (
            prices.shape not in (shape, self._market.catalog.own_prices.shape)
            or not np.isfinite(prices).all()
        ):
            raise ValueError(f"prices must be a finite matrix of shape {shape}")
        return prices


def flows_of(market: Market, calendar: Calendar, is_thin: bool = False) -> list[Flow]:
    """Return the expected sales in each stretch of a calendar of prices.

    Plans are sold in the first stretch, and each stretch starts with the seats that are left.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    calendar : Calendar
        The days of the sale on which prices change, and the prices from each.
    is_thin : bool, default False
        Whether to use a population with far fewer points, as suits a mean over many markets.

    Returns
    -------
    list of Flow
        One for each of the calendar's lists.

    Examples
    --------
    >>> from simstadium.evaluation import flows_of
    >>> from simstadium.scenario import market_of
    >>> from simstadium.scenario.calendar import Calendar
    >>> market = market_of("college-football")
    >>> flows = flows_of(market, Calendar([0, 20], [market.prices, market.prices]))
    >>> round(sum(flow.revenue for flow in flows) / 1e6, 2)
    23.45
    """
    if not is_thin:
        return evaluator_of(market, DEFAULT_SEED).flows(calendar)
    return Evaluator(market, DEFAULT_SEED, draw_cohorts(market, DEFAULT_SEED, True)).flows(calendar)


@lru_cache(maxsize=4)
def evaluator_of(market: Market, seed: int) -> Evaluator:
    """Return a market's evaluator, reusing a recent one if there is one.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    seed : int
        The seed that scrambles the quasi-random population.

    Returns
    -------
    Evaluator
        The evaluator of the market.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.evaluation import evaluator_of
    >>> from simstadium.scenario import market_of
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> round(evaluator_of(market, 0).revenue(market.prices) / 1e6, 2)
    23.45
    """
    return Evaluator(market, seed)


@with_aliases
@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The expected revenue and sales of one price list, as `evaluate` returns them.

    In the tables, plans stand under `game`. Tables are computed on first use.

    Attributes
    ----------
    revenue : float
        Expected revenue from all tickets.
    season_revenue : float
        The part of it that comes from plans, including the full season.
    seats_sold : float
        Seats filled over all games, counting a plan at each of its own.
    sales : DataFrame
        `tickets` and `revenue` by `segment`, `game` and `seat_category`.
    by_game, by_category, by_segment : DataFrame
        The totals of `sales` by one of its labels.
    by_price_type : DataFrame
        `tickets` and `revenue` by `price_type`.
    gradient : DataFrame
        The price list with a column `gradient`: the derivative of revenue by that price. Under a
        calendar it is the opening list, and the price moves by the same amount on every day.
    bid_prices : DataFrame
        The price list with a column `bid_price`: the revenue that one more seat would add, if it
        were there from the opening.
    notes : list of str
        Any reasons to treat the figures with care.

    Examples
    --------
    >>> import simstadium as ss
    >>> evaluation = ss.evaluate("college-football")
    >>> round(evaluation.season_revenue / evaluation.revenue, 2)
    0.42
    >>> list(evaluation.by_game.columns)
    ['game', 'tickets', 'revenue']
    """

    revenue: float
    season_revenue: float
    _market: Market
    _evaluator: Evaluator
    _calendar: Calendar
    _sold: np.ndarray
    _takings: np.ndarray

    @cached_property
    def sales(self) -> pd.DataFrame:
        """The expected tickets and revenue of each segment, game and seat category."""
        market = self._market
        labels = pd.MultiIndex.from_product(
            [
                [segment.name for segment in market.scenario.segments],
                market.products,
                market.categories,
            ],
            names=["segment", "game", "seat_category"],
        )
        columns = {"tickets": self._sold.ravel(), "revenue": self._takings.ravel()}
        return pd.DataFrame(columns, labels).reset_index()

    @cached_property
    def by_game(self) -> pd.DataFrame:
        return self._totals("game")

    @cached_property
    def by_category(self) -> pd.DataFrame:
        return self._totals("seat_category")

    @cached_property
    def by_segment(self) -> pd.DataFrame:
        return self._totals("segment")

    @cached_property
    def by_price_type(self) -> pd.DataFrame:
        catalog, cells = self._market.catalog, (0, 2, 3)
        tickets = np.array([flow.tickets_by_type for flow in self._flows])
        takings = tickets * [catalog.by_type(prices) for prices in self._calendar.lists]
        columns = {"tickets": tickets.sum(axis=cells), "revenue": takings.sum(axis=cells)}
        return pd.DataFrame({"price_type": catalog.price_types, **columns})

    @cached_property
    def gradient(self) -> pd.DataFrame:
        """The price list, with the derivative of revenue by each price, the others held fixed."""
        first, *later = self._flows
        slopes = np.sum(first.slopes_by_stretch(later), axis=0)
        return self._price_table.assign(gradient=slopes.T.ravel())

    @cached_property
    def bid_prices(self) -> pd.DataFrame:
        """The price list, with what one more seat would earn (for a plan, at all its games)."""
        first, *later = self._flows
        return self._price_table.assign(bid_price=first.seat_values(later).T.ravel())

    @property
    def _flows(self) -> list[Flow]:
        return self._evaluator.flows(self._calendar)

    @property
    def _price_table(self) -> pd.DataFrame:
        return price_table(self._market, list_prices(self._calendar.opening))

    @property
    def seats_sold(self) -> float:
        """The seats filled over all games, counting a plan at each of its own."""
        return float(self._market.catalog.seats_filled(self._sold.sum(axis=(0, 2))).sum())

    @property
    def notes(self) -> list[str]:
        """The reasons, if any, to treat these figures with care."""
        market, evaluator, notes = self._market, self._evaluator, []
        share = self._takings.sum(axis=0)[evaluator.is_box].sum()
        if share > 0 and not evaluator.allows_for_chance:
            notes.append(
                "Seat categories that hold only a few parties are too small a part of this house "
                "for the evaluator to allow for chance in them. Trust the simulator for their own "
                "figures."
            )
        elif share > _NOTABLE_SHARE * self.revenue and not suits_mean_field(market):
            notes.append(
                f"{share / self.revenue:.0%} of the expected revenue is from seat categories that "
                "hold only a few parties. With part plans, a nest or visits, the evaluator allows "
                "for chance there only roughly, and can be 10% too high in the smallest. The "
                "simulator has no such bias."
            )
        elif share > _NOTABLE_SHARE * self.revenue:
            notes.append(
                f"{share / self.revenue:.0%} of the expected revenue is from seat categories that "
                "hold only a few parties. The evaluator allows for chance there, but can still be "
                "off by a percent or two. The simulator has no such bias."
            )
        if market.scenario.sale is not None:
            notes.append(
                "Expected figures leave out the scenario's [sale] table. Simulated figures "
                "include it."
            )
        return notes

    def _totals(self, label: str) -> pd.DataFrame:
        return self.sales.groupby(label, sort=False)[["tickets", "revenue"]].sum().reset_index()

    def __repr__(self) -> str:
        plans = "plans" if self._market.catalog.has_part_plans else "season tickets"
        return (
            f"Expected revenue {self.revenue:,.2f}, of which {plans} "
            f"{self.season_revenue:,.2f}\n\n"
            + self.by_game.to_string(index=False, float_format="{:,.1f}".format)
        )


def evaluate(
    scenario: ScenarioLike, prices: TableLike | None = None, *, seed: int = DEFAULT_SEED
) -> Evaluation:
    """Compute the expected sales and revenue of a price list.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.
    prices : DataFrame or path, optional
        A price list, as `load_prices` accepts it, with or without dated rows. The default is
        today's prices.
    seed : int, default 0
        The seed that scrambles the quasi-random population. It barely moves the result.

    Returns
    -------
    Evaluation
        Expected revenue and sales, with the gradient and the bid prices.

    Notes
    -----
    Customers choose by a mixed logit. For each game, customer i buys in seat category j with
    probability

    ```text
    P[i, j] = exp(u[i, j]) / (1 + sum over k of exp(u[i, k]))
    ```

    where u is utility, and k runs over the categories that have room for the party. The 1 is the
    option of not buying, which a season segment has only if it states `utility.season`. A season
    customer makes one such choice among all plans. With a `nest` n, each u is divided by n, and
    the 1 becomes the sum to the power 1 - n.

    This is a fluid model: customers arrive in order, and each removes their expected purchase from
    the stock. Where seat categories of up to 250 seats are a notable part of the house, each keeps
    a probability for every number of seats left instead, which allows for chance and for whole
    parties. In a large house they close little by little, which does nearly as well and is much
    faster. Revenue is smooth enough to optimise in each case. The evaluator ignores the scenario's
    `[sale]` table. Use `simulate` to check it.

    References
    ----------
    Arslan et al. (2020), *Data-Driven Sports Ticket Pricing for Multiple Sales Channels with
    Heterogeneous Customers*, section 3 and Appendix C.

    Examples
    --------
    >>> import simstadium as ss
    >>> today = ss.evaluate("college-football")
    >>> round(today.revenue / 1e6, 2)
    23.45
    >>> prices = ss.load_prices("college-football")
    >>> prices["price"] *= 1.05
    >>> round(ss.evaluate("college-football", prices).revenue / today.revenue - 1, 3)
    0.044
    """
    check_seed(seed)
    return evaluation_of(market_of(scenario), prices, seed)


def evaluation_of(
    market: Market, prices: TableLike | None = None, seed: int = DEFAULT_SEED
) -> Evaluation:
    """Evaluate a price list in a market that is already built.

    Use this instead of `evaluate(market.scenario)`, which would apply an applicant list twice.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    prices : DataFrame or path, optional
        A price list, as `load_prices` accepts it. The default is today's prices.
    seed : int, default 0
        The seed that scrambles the quasi-random population. It barely moves the result.

    Returns
    -------
    Evaluation
        The same result as `evaluate` gives.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.evaluation import evaluation_of
    >>> from simstadium.scenario import market_of
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> round(evaluation_of(market).revenue / 1e6, 2)
    23.45
    """
    calendar, evaluator = read_calendar(market, prices), evaluator_of(market, seed)
    first, *later = flows = evaluator.flows(calendar)
    sold = sum((flow.sold for flow in later), first.sold)
    takings = sum((flow.takings for flow in later), first.takings)
    revenue, plans = sum(flow.revenue for flow in flows), takings[:, market.catalog.plans].sum()
    return Evaluation(revenue, float(plans), market, evaluator, calendar, sold, takings)
