"""`Flow`: the expected sales at one price list, and their derivatives."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simstadium.aliases import with_aliases
from simstadium.evaluation.cohorts import Cohorts
from simstadium.evaluation.fluid import Fluid
from simstadium.evaluation.mean_field import MeanField
from simstadium.evaluation.stock import FluidModel
from simstadium.scenario import Market
from simstadium.scenario.catalog import list_prices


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
    seats_left : ndarray
        Expected unsold seats by game and seat category.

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

    def __init__(
        self,
        prices: np.ndarray,
        market: Market,
        model: FluidModel,
        engine: Fluid | MeanField,
        plans_as_at: np.ndarray | None = None,
        earlier: "Flow | None" = None,
    ) -> None:
        self._curves, self._catalog, self._model = market.curves, market.catalog, model
        self.prices, self._paid = list_prices(prices), market.catalog.by_mix(prices)
        felt, self._holds_plans = market.curves.felt(self._paid), plans_as_at is not None
        if plans_as_at is not None:
            plans, paid = market.catalog.plans, market.catalog.by_mix(plans_as_at)
            self.prices[plans], self._paid[:, plans] = plans_as_at[plans], paid[:, plans]
            felt[:, plans] = market.curves.felt(paid)[:, plans]
        self._run = engine.run(np.ascontiguousarray(felt), self._paid)
        self.tickets = self._run.sold.sum(axis=0)
        self._so_far: np.ndarray = (
            self.tickets if earlier is None else earlier._so_far + self.tickets
        )

    @classmethod
    def in_turn(
        cls,
        stretches: Iterable[tuple[np.ndarray, Cohorts]],
        market: Market,
        model: FluidModel,
        engine: Fluid | MeanField,
    ) -> list["Flow"]:
        """Sell at each stretch's prices to its cohorts, from the seats that are then left."""
        flows: list[Flow] = []
        for prices, cohorts in stretches:
            earlier: Any = flows[-1] if flows else None
            own = engine.for_stretch(cohorts, earlier and earlier._run)
            flows.append(cls(prices, market, model, own, earlier=earlier))
        return flows

    @cached_property
    def lapsed(self) -> np.ndarray:
        return _sums(self._run.lapsed, self._model.cohorts.segment)

    @cached_property
    def sold(self) -> np.ndarray:
        return _sums(self._run.sold, self._model.cohorts.segment)

    @cached_property
    def takings(self) -> np.ndarray:
        cohorts = self._model.cohorts
        return _sums(self._run.sold * self._paid[cohorts.mix], cohorts.segment)

    def takings_at(self, prices: np.ndarray) -> np.ndarray:
        """Return what these same tickets would cost at other prices, laid out as `takings`."""
        cohorts = self._model.cohorts
        return _sums(self._run.sold * self._catalog.by_mix(prices)[cohorts.mix], cohorts.segment)

    @cached_property
    def tickets_by_type(self) -> np.ndarray:
        return self._catalog.of_types(self.tickets_by_mix)

    @cached_property
    def tickets_by_mix(self) -> np.ndarray:
        if len(self._paid) == 1:
            return self.tickets[None]
        return _sums(self._run.sold, self._model.cohorts.mix, len(self._paid))

    @property
    def revenue(self) -> float:
        return float((self.tickets_by_mix * self._paid).sum())

    @property
    def attendance(self) -> np.ndarray:
        """The seats filled at each game, including those of plans."""
        return self._catalog.seats_filled(self.tickets.sum(axis=1))

    @property
    def seats_left(self) -> np.ndarray:
        """The seats that stay unsold, by game and seat category."""
        seats = self._model.capacity[self._catalog.games]
        return np.maximum(seats - self._catalog.seats_filled(self._so_far), 0.0)

    def bid_prices(self, payoff: np.ndarray) -> np.ndarray:
        """Return what one more seat adds to tickets times `payoff`; a plan's is at its games."""
        return self._by_product(self._run.bid_prices(payoff, False))

    def seat_values(self, later: Sequence["Flow"] = ()) -> np.ndarray:
        """Return what one more seat adds to revenue, with the room that it makes for plans.

        Under a calendar of prices, give the flows of the `later` stretches.
        """
        by_pool, seats, games = (
            self._run.bid_prices(0.0, True, _runs(later)),
            self._model.capacity,
            self._catalog.games,
        )
        values, block = self._by_product(by_pool), games.stop + self._model.blocks.of_game
        is_fewest = seats[games] == seats[block]
        is_alone = _sums(1.0 * is_fewest, block)[block] == 1
        values[games] += (is_fewest & is_alone) * by_pool[block]
        return values

    def response(self, payoff: np.ndarray, season_only: bool = False) -> np.ndarray:
        """Differentiate tickets times a fixed `payoff` by each list price.

        With `season_only`, this counts only what prices do through how plans' prices are felt.
        """
        return self._catalog.by_list_price(self._response(payoff, False, season_only))

    def slopes(self, extra: np.ndarray | float = 0.0) -> np.ndarray:
        """Differentiate revenue, plus `extra` for each ticket, by each list price."""
        return self._catalog.by_list_price(self.slopes_by_type(extra))

    def slopes_by_type(self, extra: np.ndarray | float = 0.0) -> np.ndarray:
        """Differentiate revenue, plus `extra` for each ticket, by each price type's prices."""
        return self.tickets_by_type + self._response(extra, True, False)

    def slopes_by_stretch(self, later: Sequence["Flow"]) -> list[np.ndarray]:
        """Differentiate the revenue of this stretch and the `later` by each one's list prices."""
        responses = self._run.responses(0.0, True, False, _runs(later))
        return [
            self._catalog.by_list_price(flow.tickets_by_type + flow._by_price(by_felt))
            for flow, by_felt in zip([self, *later], responses, strict=True)
        ]

    def _response(self, extra: np.ndarray | float, is_paid: bool, season_only: bool) -> np.ndarray:
        return self._by_price(*self._run.responses(extra, is_paid, season_only))

    def _by_price(self, by_felt: np.ndarray) -> np.ndarray:
        if self._holds_plans:
            by_felt[:, self._catalog.plans] = 0
        return self._catalog.of_types(self._curves.by_price(self._paid, by_felt))

    def _by_product(self, by_pool: np.ndarray) -> np.ndarray:
        games, blocks = by_pool[self._catalog.games], by_pool[self._catalog.game_count :]
        plans = self._catalog.covers[self._catalog.plans] @ games
        return np.vstack([games, plans + self._model.blocks.in_plan @ blocks])


def _runs(flows: Sequence[Flow]) -> list[Any]:
    return [flow._run for flow in flows]


def _sums(rows: np.ndarray, labels: np.ndarray, least: int = 0) -> np.ndarray:
    """Add up the rows that have each label, from 0 on."""
    is_own = np.arange(max(labels.max() + 1, least))[:, None] == labels
    return (is_own @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])
