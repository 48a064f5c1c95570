"""`evaluate`: the expected sales and revenue of one market, at any prices."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.aliases import with_aliases
from simstadium.errors import check_seed
from simstadium.evaluation.cohorts import Cohorts, draw_cohorts
from simstadium.evaluation.fluid import Fluid, FluidRun
from simstadium.evaluation.mean_field import MeanField, MeanFieldRun, parties_held, small_categories
from simstadium.evaluation.stock import FluidModel, find_levels
from simstadium.evaluation.tapers import find_tapers, is_large_house, no_tapers
from simstadium.files.tables import TableLike
from simstadium.products import seats_filled
from simstadium.scenario import Market, ScenarioLike, market_of, price_matrix, price_table
from simstadium.scenario.catalog import list_prices

DEFAULT_SEED = 0

_PARTIES_IN_A_LARGE_CATEGORY = 10
_NOTABLE_SHARE = 0.02


class Slopes(NamedTuple):
    """Expected revenue and its gradient at one price matrix."""

    revenue: float
    gradient: np.ndarray  # [product, category]: by each price, with the others held fixed


@with_aliases
class Flow:
    """One run of the evaluator at one price matrix, as `Evaluator.flow` returns it.

    Attributes
    ----------
    prices : ndarray
        List prices by product and seat category.
    sold, takings : ndarray
        Expected tickets, and what is paid for them, by segment, product and seat category.
    tickets_by_type : ndarray
        Expected tickets by price type, product and seat category.
    tickets : ndarray
        Expected tickets by product and seat category.
    lapsed : ndarray
        The expected number of holders who do not renew, by segment.
    revenue : float
        Expected revenue.
    attendance : ndarray
        Expected seats filled at each game.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.evaluation import evaluator_of
    >>> from simstadium.scenario import market_of
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> flow = evaluator_of(market, 0).flow(market.prices)
    >>> round(float(flow.attendance.sum() / market.capacity[:-1].sum()), 2)
    0.84
    """

    def __init__(self, prices: np.ndarray, market: Market, run: FluidRun | MeanFieldRun) -> None:
        self._curves, self._catalog, self._run = market.curves, market.catalog, run
        self.prices, self.sold, self.lapsed = list_prices(prices), run.sold, run.lapsed
        self.tickets = self.sold.sum(axis=0)
        self.takings, self.tickets_by_type = self.sold * self.prices, self.tickets[None]

    @property
    def revenue(self) -> float:
        return float(self.takings.sum())

    @property
    def attendance(self) -> np.ndarray:
        """The seats filled at each game, including those of plans."""
        return self._catalog.seats_filled(self.tickets.sum(axis=1))

    def bid_prices(self, payoff: np.ndarray) -> np.ndarray:
        """Return what one more seat adds to tickets times `payoff`; the last row is all games."""
        return self._run.bid_prices(payoff)

    def response(self, payoff: np.ndarray, season_only: bool = False) -> np.ndarray:
        """Differentiate tickets times a fixed `payoff` by each list price, or each plan's."""
        return self._curves.by_price(self.prices, self._run.response(payoff, season_only))

    def slopes(self, extra: np.ndarray | float = 0.0) -> np.ndarray:
        """Differentiate revenue, plus `extra` for each ticket, by each list price."""
        return self._catalog.by_list_price(self.slopes_by_type(extra))

    def slopes_by_type(self, extra: np.ndarray | float = 0.0) -> np.ndarray:
        """Differentiate revenue, plus `extra` for each ticket, by each price type's prices."""
        return self.tickets_by_type + self.response(self.prices + extra)


class Evaluator:
    """The evaluator of one market, with its population fixed so that it can run at many prices.

    Its methods take prices as a matrix of products by seat categories.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    seed : int
        The seed that scrambles the quasi-random population.
    cohorts : Cohorts, optional
        A population to use instead of drawing one.

    Attributes
    ----------
    allows_for_chance : bool
        Whether it allows for chance in the inventory of small seat categories, as `evaluate` says.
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

    def __init__(self, market: Market, seed: int, cohorts: Cohorts | None = None) -> None:
        cohorts = cohorts or draw_cohorts(market, seed)
        tapers = no_tapers(market.capacity.shape)
        model = FluidModel(market.utilities, find_levels(market), cohorts, market.capacity, tapers)
        is_small = small_categories(model, market.prices)
        self._model: Fluid | MeanField
        if not is_small.any():
            self._model = Fluid(model)
        elif is_large_house(market):
            tapers = find_tapers(market, model.levels, cohorts.reserved, is_small)
            self._model = Fluid(model._replace(tapers=tapers))
        else:
            self._model = MeanField(model, is_small)
        self.allows_for_chance = bool(is_small.any())
        self.is_box = parties_held(model) < _PARTIES_IN_A_LARGE_CATEGORY
        self._market = market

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

    def flow(self, prices: np.ndarray) -> Flow:
        """Sell the season at a price matrix."""
        prices, shape = np.array(prices, float, order="C"), self._market.capacity.shape
        if (
            prices.shape not in (shape, self._market.catalog.own_prices.shape)
            or not np.isfinite(prices).all()
        ):
            raise ValueError(f"prices must be a finite matrix of shape {shape}")
        return Flow(
            prices, self._market, self._model.run(self._market.curves.felt(list_prices(prices)))
        )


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

    In the tables, the season ticket is the game "season". Tables are computed on first use.

    Attributes
    ----------
    revenue : float
        Expected revenue from all tickets.
    season_revenue : float
        The part of it that comes from season tickets.
    seats_sold : float
        Seats filled over all games, counting a season ticket at each.
    sales : DataFrame
        `tickets` and `revenue` by `segment`, `game` and `seat_category`.
    by_game, by_category, by_segment : DataFrame
        The totals of `sales` by one of its labels.
    by_price_type : DataFrame
        `tickets` and `revenue` by `price_type`.
    gradient : DataFrame
        The price list with a column `gradient`: the derivative of revenue by that price.
    bid_prices : DataFrame
        The price list with a column `bid_price`: the revenue that one more seat would add.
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
    _prices: np.ndarray
    _sold: np.ndarray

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
        columns = {"tickets": self._sold.ravel(), "revenue": (self._sold * self._prices).ravel()}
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
        catalog = self._market.catalog
        tickets = self._evaluator.flow(self._prices).tickets_by_type
        revenue = (tickets * catalog.by_type(self._prices)).sum(axis=(1, 2))
        columns = {"tickets": tickets.sum(axis=(1, 2)), "revenue": revenue}
        return pd.DataFrame({"price_type": catalog.price_types, **columns})

    @cached_property
    def gradient(self) -> pd.DataFrame:
        """The price list, with the derivative of revenue by each price, the others held fixed."""
        slopes = self._evaluator.slopes(self._prices)
        return price_table(self._market, self._prices).assign(gradient=slopes.gradient.T.ravel())

    @cached_property
    def bid_prices(self) -> pd.DataFrame:
        """The price list, with what one more seat would earn (for `season`, at all games)."""
        bid_price = self._evaluator.flow(self._prices).bid_prices(self._prices)
        # A seat in the one game that has fewest also makes room for a season ticket.
        is_fewest = self._market.capacity[:-1] == self._market.capacity[-1]
        bid_price[:-1] += (is_fewest & (is_fewest.sum(axis=0) == 1)) * (
            bid_price[-1] - bid_price[:-1].sum(axis=0)
        )
        return price_table(self._market, self._prices).assign(bid_price=bid_price.T.ravel())

    @property
    def seats_sold(self) -> float:
        """The seats filled over all games, counting a season ticket at each."""
        return float(seats_filled(self._sold.sum(axis=(0, 2))).sum())

    @property
    def notes(self) -> list[str]:
        """The reasons, if any, to treat these figures with care."""
        market, evaluator, notes = self._market, self._evaluator, []
        share = (self._sold * self._prices).sum(axis=0)[evaluator.is_box].sum()
        if share > 0 and not evaluator.allows_for_chance:
            notes.append(
                "Seat categories that hold only a few parties are too small a part of this house "
                "for the evaluator to allow for chance in them. Trust the simulator for their own "
                "figures."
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
        return (
            f"Expected revenue {self.revenue:,.2f}, of which season tickets "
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
        A price list, as `load_prices` accepts it. The default is today's prices.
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
    option of not buying, which a season segment has only if it states `utility.season`.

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
    matrix = price_matrix(market, prices)
    evaluator = evaluator_of(market, seed)
    sold = evaluator.sales(matrix)
    takings = sold * matrix
    return Evaluation(
        float(takings.sum()), float(takings[:, -1].sum()), market, evaluator, matrix, sold
    )
