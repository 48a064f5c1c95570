"""The fluid model of the sale, in which waves of customers drain fractional stock.

A wave is split at the moment when a category changes level or room, which keeps revenue
continuous in prices. Those *crossings* are all that links one customer to the next, so a tape of
them is enough to work out, backwards, a seat's bid price at every moment.

Holders come first. Those who move drain the seats that nobody holds. Renewals and lapses change
nothing until the holders are through: they then settle the stock, and the turnout for single games.
So a holders' wave has more *outcomes* than the seat categories: after those come the renewals in
each category, and the lapses in each segment.
"""

from typing import NamedTuple

import numpy as np

from simstadium.evaluation.demand import Workspace, cohort_demand, new_workspace
from simstadium.evaluation.stock import FluidModel, Offer, Stock, restock
from simstadium.numerics import inlined, kernel, signed

_SAFE_UTILITY = 300.0  # Within this, products and quotients of exponentials stay finite.
_MOST_SHELVES = 8  # Cohorts of one wave whose shared rows are kept from game to game.


class Tape(NamedTuple):
    """The record of every crossing, from which bid prices are computed backwards."""

    product: np.ndarray  # [crossing]
    category: np.ndarray  # [crossing]
    outcomes: np.ndarray  # [crossing]: how many its wave has
    diversion: np.ndarray  # [crossing, outcome]: gained for each seat that delays it
    sold_before: np.ndarray  # [crossing, segment]: in its product and category
    bid_price_after: np.ndarray  # [crossing]: of a seat in the category, once it has crossed


class Totals(NamedTuple):
    """The results of a run of the fluid model, and its scratch space."""

    sold: np.ndarray  # [segment, product, category]
    lapsed: np.ndarray  # [segment]: holders
    payoff: np.ndarray  # [product, category]: what a ticket counts for
    bid_price: np.ndarray  # [product, category]: of one more seat
    settled: np.ndarray  # [outcome]: what a renewal or a lapse counts for in the end
    gradient: np.ndarray  # [product, category]: of `sold` times `payoff`, by each felt price
    demand: np.ndarray  # scratch: [cohort of a wave, category]
    lapses: np.ndarray  # scratch: [cohort of a wave]
    sums: np.ndarray  # scratch: [3, outcome]
    by_segment: np.ndarray  # scratch: [segment]


class Fluid:
    """The fluid model of one market, ready to be run at any prices."""

    def __init__(self, model: FluidModel) -> None:
        self._model, utilities, levels, cohorts = model, *model[:3]
        self._widest_wave = int(np.diff(cohorts.wave_start).max(initial=1))
        self._kind = _kinds(model)

        widest_taste = np.zeros((len(cohorts.turnout), cohorts.tastes.shape[1]))
        np.maximum.at(widest_taste, cohorts.segment, np.abs(cohorts.tastes).max(axis=2))
        per_ticket = np.abs(utilities.per_ticket).max(axis=1) + np.abs(
            levels.scarcity_per_ticket
        ).max(axis=1)
        random = widest_taste[:, 1:] @ np.abs(utilities.random_value).max(axis=2)
        tickets = utilities.party_limit if utilities.random_is_per_ticket.any() else 1
        self._steepest_slope = widest_taste[:, :1]
        self._widest_utility = (
            np.abs(utilities.base_utility).max(axis=2)
            + np.abs(levels.scarcity).max(axis=1, keepdims=True)
            + per_ticket[:, None] * utilities.party_limit
            + random * tickets
            + np.abs(utilities.held)[:, None]
        )

    def run(self, prices: np.ndarray) -> "FluidRun":
        return FluidRun(self._model, *self._prepare(prices))

    def _prepare(self, prices: np.ndarray) -> tuple[Offer, Stock, Workspace, Tape, Totals]:
        shape, by_segment = prices.shape, self._model.utilities.base_utility.shape
        (segments, _, categories), levels = by_segment, self._model.levels
        outcomes = 2 * categories + segments if self._model.cohorts.renewal_waves else categories
        distinct, slot = np.unique((self._kind + 1j * prices).ravel(), return_inverse=True)
        widest = self._widest_utility + self._steepest_slope * np.abs(prices).max(axis=1)
        marks = len(levels.floor) + max(len(levels.parties), self._model.tapers.floor.shape[1])
        most_crossings = (prices.size + categories) * marks
        return (
            Offer(prices, slot.reshape(shape), len(distinct), widest > _SAFE_UTILITY),
            Stock(
                np.empty(shape),
                np.empty(shape, np.int64),
                np.empty(shape),
                np.empty(shape),
                np.empty(shape),
                np.empty(by_segment),
                np.empty(segments),
            ),
            new_workspace(categories, len(distinct) * min(self._widest_wave, _MOST_SHELVES)),
            Tape(
                product=np.empty(most_crossings, np.int64),
                category=np.empty(most_crossings, np.int64),
                outcomes=np.empty(most_crossings, np.int64),
                diversion=np.empty((most_crossings, outcomes)),
                sold_before=np.empty((most_crossings, segments)),
                bid_price_after=np.empty(most_crossings),
            ),
            Totals(
                sold=np.empty(by_segment),
                lapsed=np.empty(segments),
                payoff=np.empty(shape),
                bid_price=np.empty(shape),
                settled=np.empty(outcomes),
                gradient=np.empty(shape),
                demand=np.empty((self._widest_wave, categories)),
                lapses=np.empty(self._widest_wave),
                sums=np.empty((3, outcomes)),
                by_segment=np.empty(segments),
            ),
        )


def _kinds(model: FluidModel) -> np.ndarray:
    """Number the products and categories so that equal numbers mean equal personal utility."""
    utilities, shape = model.utilities, model.capacity.shape
    traits = [
        *utilities.random_value,
        *(np.broadcast_to(row, shape) for row in utilities.per_ticket),
        *(np.broadcast_to(row[:, None], shape) for row in utilities.party_limit),
    ]
    _, kinds = np.unique(np.reshape(traits, (len(traits), -1)), axis=1, return_inverse=True)
    return kinds.reshape(shape)


class FluidRun:
    """The sale at one matrix of felt prices."""

    def __init__(
        self,
        model: FluidModel,
        offer: Offer,
        stock: Stock,
        workspace: Workspace,
        tape: Tape,
        totals: Totals,
    ) -> None:
        self._parts = model, offer, stock, workspace, tape, totals
        self._tape, self._totals = tape, totals
        self._crossings = run_flow(*self._parts, False, False)
        self._turnout = stock.turnout.copy(), model.cohorts.joining
        self.sold, self.lapsed = totals.sold.copy(), totals.lapsed.copy()

    def bid_prices(self, payoff: np.ndarray) -> np.ndarray:
        self._totals.payoff[:] = payoff
        compute_bid_prices(self._totals, self._tape, self._crossings, self.sold, *self._turnout)
        return self._totals.bid_price.copy()

    def response(self, payoff: np.ndarray, season_only: bool) -> np.ndarray:
        """Differentiate tickets times `payoff` by each felt price."""
        self.bid_prices(payoff)
        self._totals.gradient[:] = 0.0
        run_flow(*self._parts, True, season_only)
        return self._totals.gradient


@kernel
def run_flow(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    tape: Tape,
    totals: Totals,
    differentiate: bool,
    season_only: bool,
) -> int:
    """Sell the season and return the number of crossings.

    A first run writes the tape. After `compute_bid_prices`, a second can `differentiate`.
    """
    cohorts, season = model.cohorts, len(offer.price) - 1
    totals.sold[:] = 0.0
    totals.lapsed[:] = 0.0
    workspace.row_tag[:] = -1
    crossings = signed(0)
    for first_product, end_product, first_wave, end_wave in (
        (season, season + 1, 0, cohorts.renewal_waves),
        (season, season + 1, cohorts.renewal_waves, cohorts.season_waves),
        (0, season, cohorts.season_waves, len(cohorts.wave_start) - 1),
    ):
        if season_only and first_product != season:
            break
        renewing = first_wave < cohorts.renewal_waves
        _open_products(model, offer, stock, totals, first_product, end_product, renewing)
        for wave in range(first_wave, end_wave):
            for product in range(first_product, end_product):
                if cohorts.is_open[wave, product]:
                    crossings = _sell_to_wave(
                        model,
                        offer,
                        stock,
                        workspace,
                        tape,
                        totals,
                        wave,
                        product,
                        crossings,
                        differentiate,
                    )
    return crossings


@inlined
def _open_products(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    totals: Totals,
    first: int,
    end: int,
    renewing: bool,
) -> None:
    cohorts, season, segments = model.cohorts, len(offer.price) - 1, len(stock.turnout)
    for segment in range(segments):
        stock.turnout[segment] = cohorts.turnout[segment]
        for holders in range(segments):
            stock.turnout[segment] += totals.lapsed[holders] * cohorts.joining[holders, segment]
    for product in range(first, end):
        for category in range(offer.price.shape[1]):
            left = model.capacity[product, category]
            if product != season:
                left = stock.left[season, category] + (left - model.capacity[season, category])
            elif renewing:
                left -= cohorts.reserved[category]
            else:
                for segment in range(segments):
                    left -= totals.sold[segment, season, category]
            restock(model, offer, stock, product, category, left)


@inlined
def _sell_to_wave(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    tape: Tape,
    totals: Totals,
    wave: int,
    product: int,
    crossings: int,
    differentiate: bool,
) -> int:
    cohorts = model.cohorts
    first, end = cohorts.wave_start[wave], cohorts.wave_start[wave + 1]
    left, floor, categories = stock.left[product], stock.floor[product], offer.price.shape[1]
    outcomes = len(totals.settled) if wave < cohorts.renewal_waves else categories
    rate, response = totals.sums[0, :outcomes], totals.sums[1]
    margin = totals.sums[2, : categories if differentiate else 0]
    shelves = (len(workspace.rows) - categories) // offer.slots
    remaining, crossed, crossed_rate = 1.0, signed(-1), 0.0
    while True:
        for category in range(len(margin)):
            margin[category] = (
                totals.payoff[product, category] - totals.bid_price[product, category]
            )
            response[category] = 0.0
        rate[:] = 0.0
        for position in range(end - first):
            cohort, demand = first + position, totals.demand[position]
            held, shelf = cohorts.held[cohort], min(position, shelves - 1) * offer.slots
            renewal, lapse = categories + held, 2 * categories + cohorts.segment[cohort]
            lapse_margin = 0.0
            if held >= 0 and differentiate:
                margin[held], lapse_margin = totals.settled[renewal], totals.settled[lapse]
            totals.lapses[position] = cohort_demand(
                model,
                offer,
                stock,
                workspace,
                cohort,
                shelf,
                product,
                demand,
                margin,
                lapse_margin,
                response,
            )
            if held < 0:
                for category in range(categories):
                    rate[category] += demand[category]
                continue
            for category in range(categories):
                rate[renewal if category == held else category] += demand[category]
            rate[lapse] += totals.lapses[position]
            if differentiate:
                margin[held] = totals.payoff[product, held] - totals.bid_price[product, held]
        if crossed >= 0:
            diversion = tape.diversion[crossings - 1]
            for outcome in range(outcomes):
                diversion[outcome] = (diversion[outcome] - rate[outcome]) / crossed_rate

        share, crossed = remaining, signed(-1)
        for category in range(categories):
            above = max(left[category] - floor[category], 0.0)
            if rate[category] * share > above:
                share, crossed = min(above / rate[category], share), category
        for position in range(end - first):
            segment = cohorts.segment[first + position]
            sold = totals.sold[segment, product]
            for category in range(categories):
                sold[category] += share * totals.demand[position, category]
            totals.lapsed[segment] += share * totals.lapses[position]
        for category in range(categories):
            left[category] -= share * rate[category]
        for category in range(len(margin)):
            totals.gradient[product, category] += share * response[category]
        if crossed < 0:
            return crossings

        remaining, crossed_rate = remaining - share, rate[crossed]
        restock(model, offer, stock, product, crossed, floor[crossed])
        workspace.row_tag[crossed] = -1
        tape.product[crossings], tape.category[crossings] = product, crossed
        tape.outcomes[crossings] = outcomes
        for outcome in range(outcomes):
            tape.diversion[crossings, outcome] = rate[outcome]
        for segment in range(len(totals.sold)):
            tape.sold_before[crossings, segment] = totals.sold[segment, product, crossed]
        if differentiate:
            totals.bid_price[product, crossed] = tape.bid_price_after[crossings]
        crossings += 1


@kernel
def compute_bid_prices(
    totals: Totals,
    tape: Tape,
    crossings: int,
    sold: np.ndarray,
    turnout: np.ndarray,
    joining: np.ndarray,
) -> None:
    """Work back to each product's opening bid prices, and to the value of renewals and lapses.

    `sold` and `turnout` are those at the end of the whole sale.
    """
    payoff, bid_price, earned = totals.payoff, totals.bid_price, totals.by_segment
    season, categories, end = len(payoff) - 1, payoff.shape[1], crossings
    bid_price[:] = 0.0
    earned[:] = 0.0  # By each segment's single tickets, less the bid prices of their seats.
    while end > 0 and tape.product[end - 1] != season:
        end -= 1
        gain = _undo_crossing(totals, tape, end)
        for segment in range(len(earned)):
            earned[segment] -= gain * tape.sold_before[end, segment]
    for game in range(season):
        for category in range(categories):
            bid_price[season, category] += bid_price[game, category]
    while end > 0 and tape.outcomes[end - 1] == categories:
        end -= 1
        _undo_crossing(totals, tape, end)
    if len(totals.settled) == categories:
        return
    totals.settled[:] = 0.0
    for category in range(categories):
        totals.settled[categories + category] = (
            payoff[season, category] - bid_price[season, category]
        )
    for segment in range(len(earned)):
        for game in range(season):
            for category in range(categories):
                earned[segment] += sold[segment, game, category] * payoff[game, category]
        for holders in range(len(earned) if turnout[segment] > 0 else 0):
            share = joining[holders, segment] / turnout[segment]
            totals.settled[2 * categories + holders] += share * earned[segment]
    for crossing in range(end - 1, -1, -1):
        _undo_crossing(totals, tape, crossing)


@inlined
def _undo_crossing(totals: Totals, tape: Tape, crossing: int) -> float:
    """Add the gain from delaying this crossing to the seat's bid price, and return the gain."""
    product, crossed = tape.product[crossing], tape.category[crossing]
    payoff, bid_price = totals.payoff[product], totals.bid_price[product]
    diversion = tape.diversion[crossing]
    tape.bid_price_after[crossing] = bid_price[crossed]
    gain = 0.0
    for category in range(len(payoff)):
        gain += diversion[category] * (payoff[category] - bid_price[category])
    for outcome in range(len(payoff), tape.outcomes[crossing]):
        gain += diversion[outcome] * totals.settled[outcome]
    bid_price[crossed] += gain
    return gain
