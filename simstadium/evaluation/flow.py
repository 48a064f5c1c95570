"""The sale as a flow: waves of customers drain fractional stock.

A wave is split at the moment when a category changes level or room, which keeps revenue
continuous in prices. Those *crossings* are all that links one customer to the next, so a tape of
them is enough to work out, backwards, what a seat is worth at every moment.
"""

from typing import NamedTuple

import numpy as np

from simstadium.evaluation.demand import cohort_demand
from simstadium.evaluation.menu import Menu
from simstadium.evaluation.stock import Model, Offer, Stock, open_sale, restock
from simstadium.numerics import inlined, kernel


class Tape(NamedTuple):
    sale: np.ndarray  # [crossing]
    category: np.ndarray  # [crossing]
    diversion: np.ndarray  # [crossing, category]: sales gained for each seat that delays it
    worth_after: np.ndarray  # [crossing]: of a seat in the category, once it has crossed


class Ledger(NamedTuple):
    sold: np.ndarray  # [segment, sale, category]
    payoff: np.ndarray  # [sale, category]: what a ticket counts for
    worth: np.ndarray  # [sale, category]: of one more seat
    gradient: np.ndarray  # [sale, category]: of `sold` times `payoff`, by each price
    demand: np.ndarray  # scratch: [cohort of a wave, category]
    sums: np.ndarray  # scratch: [3, category]


@kernel
def run_flow(
    model: Model,
    offer: Offer,
    stock: Stock,
    menu: Menu,
    tape: Tape,
    ledger: Ledger,
    differentiate: bool,
    season_only: bool,
) -> int:
    """Sell the season and return the number of crossings.

    A first run writes the tape. After `value_seats`, a second can `differentiate`.
    """
    cohorts, season = model.cohorts, len(offer.price) - 1
    ledger.sold[:] = 0.0
    menu.row_tag[:] = -1
    crossings = 0
    for first_sale, end_sale, first_wave, end_wave in (
        (season, season + 1, 0, cohorts.season_waves),
        (0, season, cohorts.season_waves, len(cohorts.wave_start) - 1),
    ):
        for sale in range(first_sale, end_sale):
            open_sale(model, offer, stock, sale)
        for wave in range(first_wave, end_wave):
            for sale in range(first_sale, end_sale):
                crossings = _sell_to_wave(
                    model, offer, stock, menu, tape, ledger, wave, sale, crossings, differentiate
                )
        if season_only:
            break
    return crossings


@inlined
def _sell_to_wave(
    model: Model,
    offer: Offer,
    stock: Stock,
    menu: Menu,
    tape: Tape,
    ledger: Ledger,
    wave: int,
    sale: int,
    crossings: int,
    differentiate: bool,
) -> int:
    first, end = model.cohorts.wave_start[wave], model.cohorts.wave_start[wave + 1]
    left, floor = stock.left[sale], stock.floor[sale]
    rate, response, categories = ledger.sums[0], ledger.sums[1], len(left)
    margin = ledger.sums[2, : categories if differentiate else 0]
    shelves = (len(menu.rows) - categories) // offer.slots
    remaining, crossed, crossed_rate = 1.0, -1, 0.0
    while True:
        for category in range(len(margin)):
            margin[category] = ledger.payoff[sale, category] - ledger.worth[sale, category]
            response[category] = 0.0
        rate[:] = 0.0
        for position in range(end - first):
            demand, shelf = ledger.demand[position], min(position, shelves - 1) * offer.slots
            cohort_demand(
                model, offer, stock, menu, first + position, shelf, sale, demand, margin, response
            )
            for category in range(categories):
                rate[category] += demand[category]
        if crossed >= 0:
            diversion = tape.diversion[crossings - 1]
            for category in range(categories):
                diversion[category] = (diversion[category] - rate[category]) / crossed_rate

        share, crossed = remaining, -1
        for category in range(categories):
            above = max(left[category] - floor[category], 0.0)
            if rate[category] * share > above:
                share, crossed = min(above / rate[category], share), category
        for position in range(end - first):
            sold = ledger.sold[model.cohorts.segment[first + position], sale]
            for category in range(categories):
                sold[category] += share * ledger.demand[position, category]
        for category in range(categories):
            left[category] -= share * rate[category]
        for category in range(len(margin)):
            ledger.gradient[sale, category] += share * response[category]
        if crossed < 0:
            return crossings

        remaining, crossed_rate = remaining - share, rate[crossed]
        restock(model, offer, stock, sale, crossed, floor[crossed])
        menu.row_tag[crossed] = -1
        tape.sale[crossings], tape.category[crossings] = sale, crossed
        for category in range(categories):
            tape.diversion[crossings, category] = rate[category]
        if differentiate:
            ledger.worth[sale, crossed] = tape.worth_after[crossings]
        crossings += 1


@kernel
def value_seats(payoff: np.ndarray, tape: Tape, crossings: int, worth: np.ndarray) -> None:
    """Work back to the worth of one more seat as each sale opens. `worth` comes in as zeros."""
    season, end = len(payoff) - 1, crossings
    while end > 0 and tape.sale[end - 1] != season:
        end -= 1
        _undo_crossing(payoff, tape, end, worth)
    for game in range(season):
        for category in range(payoff.shape[1]):
            worth[season, category] += worth[game, category]
    for crossing in range(end - 1, -1, -1):
        _undo_crossing(payoff, tape, crossing, worth)


@inlined
def _undo_crossing(payoff: np.ndarray, tape: Tape, crossing: int, worth: np.ndarray) -> None:
    sale, crossed = tape.sale[crossing], tape.category[crossing]
    tape.worth_after[crossing] = worth[sale, crossed]
    gain = 0.0
    for category in range(payoff.shape[1]):
        gain += tape.diversion[crossing, category] * (
            payoff[sale, category] - worth[sale, category]
        )
    worth[sale, crossed] += gain
