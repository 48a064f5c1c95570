"""One cohort's expected demand in one sale, and how it answers to prices.

Nearly all the work is `exp`, once for each lane and *row*. Seat categories and games that differ
only by an amount that is the same in every lane share a row, and that amount is a multiplier.
"""

from typing import NamedTuple

import numpy as np

from simstadium.evaluation.cohorts import Cohorts
from simstadium.evaluation.levels import Levels
from simstadium.numerics import IMPOSSIBLE, LANES, exp, inlined
from simstadium.scenario.market import Utilities


class Model(NamedTuple):
    utilities: Utilities
    levels: Levels
    cohorts: Cohorts
    capacity: np.ndarray  # [sale, category]


class Offer(NamedTuple):
    """What follows from one price list."""

    price: np.ndarray  # [sale, category]
    slot: np.ndarray  # [sale, category]: those with the same slot can share a row
    slots: int
    is_extreme: np.ndarray  # [segment, sale]: whether a product of exponentials could overflow


class Stock(NamedTuple):
    left: np.ndarray  # [sale, category]
    level: np.ndarray  # [sale, category]
    multiplier: np.ndarray  # [segment, sale, category]: of a shared row, or CLOSED or OWN_ROW


CLOSED, OWN_ROW = 0.0, -1.0


class Menu(NamedTuple):
    """Scratch space: the rows from which a cohort chooses."""

    rows: np.ndarray  # [row, lane]: one row a category, then the shared ones
    row_cohort: np.ndarray  # [row]: whose lanes a shared row holds
    row_weight: np.ndarray  # [row]: the sum of its categories' multipliers
    row_margin: np.ndarray  # [row]
    row_sum: np.ndarray  # [row]
    in_use: np.ndarray  # [category]: the distinct rows of this choice
    row_of: np.ndarray  # [category]
    lanes: np.ndarray  # [4, lane]


_TOTAL, _TICKETS, _SHIFT, _MEAN_MARGIN = range(4)


def new_menu(categories: int, shared_rows: int) -> Menu:
    rows = categories + shared_rows
    return Menu(
        _aligned(rows),
        np.full(rows, -1),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(categories, np.uint32),
        np.zeros(categories, np.uint32),
        _aligned(4),
    )


def _aligned(rows: int) -> np.ndarray:
    """Rows that start on a cache line, so that no vector straddles two."""
    spare = np.empty(rows * LANES + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + rows * LANES].reshape(rows, LANES)


@inlined
def set_level(
    model: Model, offer: Offer, stock: Stock, sale: int, category: int, level: int
) -> None:
    utilities, levels = model.utilities, model.levels
    stock.level[sale, category] = level
    room = min(levels.largest_party[level], model.capacity[sale, category])
    for segment in range(len(utilities.allowed)):
        if room == 0 or not utilities.allowed[segment, sale, category]:
            multiplier = CLOSED
        elif (
            room < utilities.party_limit[segment, sale]
            or offer.is_extreme[segment, sale]
            or not levels.is_uniform[segment, level]
        ):
            multiplier = OWN_ROW
        else:
            multiplier = exp(
                utilities.appeal[segment, sale, category] + levels.scarcity[segment, level]
            )
        stock.multiplier[segment, sale, category] = multiplier


@inlined
def _personal_utility(
    model: Model, offer: Offer, cohort: int, sale: int, category: int, level: int, row: np.ndarray
) -> None:
    """The part of utility that differs between lanes."""
    utilities, segment = model.utilities, model.cohorts.segment[cohort]
    party, tastes = model.cohorts.party[cohort], model.cohorts.tastes[cohort]
    limit, price = utilities.party_limit[segment, sale], offer.price[sale, category]
    per_ticket = (
        utilities.per_ticket[segment, category] + model.levels.scarcity_per_ticket[segment, level]
    )
    for lane in range(LANES):
        row[lane] = tastes[0, lane] * price + min(party[lane], limit) * per_ticket
    for term in range(len(utilities.random_value)):
        value = utilities.random_value[term, sale, category]
        if value != 0 and model.levels.seats_seen[level] < utilities.random_below[term]:
            taste = tastes[1 + term]
            most = limit if utilities.random_is_per_ticket[term] else 1.0
            for lane in range(LANES):
                row[lane] += taste[lane] * value * min(party[lane], most)


@inlined
def _gather_rows(
    model: Model, offer: Offer, stock: Stock, menu: Menu, cohort: int, shelf: int, sale: int
) -> int:
    """List the rows on offer, computing those not at hand, and return how many there are."""
    segment, party = model.cohorts.segment[cohort], model.cohorts.party[cohort]
    limit, multipliers = model.utilities.party_limit[segment, sale], stock.multiplier[segment, sale]
    categories, count = len(multipliers), 0
    for category in range(categories):
        multiplier = multipliers[category]
        own = multiplier == OWN_ROW
        index = np.uint32(category if own else categories + shelf + offer.slot[sale, category])
        menu.row_of[category] = index
        if multiplier == CLOSED:
            continue
        if menu.row_weight[index] == 0:
            menu.in_use[count] = index
            count += 1
        menu.row_weight[index] += abs(multiplier)
        if menu.row_cohort[index] == cohort:
            continue
        row, level = menu.rows[index], stock.level[sale, category]
        _personal_utility(model, offer, cohort, sale, category, level, row)
        if own:
            common = (
                model.utilities.appeal[segment, sale, category]
                + model.levels.scarcity[segment, level]
            )
            room = min(model.levels.largest_party[level], model.capacity[sale, category])
            for lane in range(LANES):
                row[lane] = row[lane] + common if min(party[lane], limit) <= room else IMPOSSIBLE
        else:
            menu.row_cohort[index] = cohort
        if not offer.is_extreme[segment, sale]:
            for lane in range(LANES):
                row[lane] = exp(row[lane])
    return count


@inlined
def _exponentiate_from_best(menu: Menu, count: int, outside: float) -> None:
    """Measure each lane's utilities from its best, which no size of utility can overflow."""
    shift, total = menu.lanes[_SHIFT], menu.lanes[_TOTAL]
    shift[:] = 0.0 if outside else IMPOSSIBLE / 2
    for position in range(count):
        row = menu.rows[menu.in_use[position]]
        for lane in range(LANES):
            shift[lane] = max(shift[lane], row[lane])
    for position in range(count):
        row = menu.rows[menu.in_use[position]]
        for lane in range(LANES):
            row[lane] = exp(row[lane] - shift[lane])
    for lane in range(LANES):
        total[lane] = outside * exp(-shift[lane])


@inlined
def cohort_demand(
    model: Model,
    offer: Offer,
    stock: Stock,
    menu: Menu,
    cohort: int,
    shelf: int,
    sale: int,
    demand: np.ndarray,
    margin: np.ndarray,
    response: np.ndarray,
) -> None:
    """Fill `demand` with the expected tickets by category, were stock to stay at its levels.

    If `margin` is not empty, add to `response` the derivative of `demand @ margin` by each price.
    `shelf` is where this cohort's shared rows start.
    """
    segment, party = model.cohorts.segment[cohort], model.cohorts.party[cohort]
    total, tickets = menu.lanes[_TOTAL], menu.lanes[_TICKETS]
    outside = 1.0 if sale < len(offer.price) - 1 else 0.0
    count = _gather_rows(model, offer, stock, menu, cohort, shelf, sale)
    if offer.is_extreme[segment, sale]:
        _exponentiate_from_best(menu, count, outside)
    else:
        for lane in range(LANES):
            total[lane] = outside
    for position in range(count):
        index = menu.in_use[position]
        row, weight = menu.rows[index], menu.row_weight[index]
        menu.row_weight[index] = 0.0
        for lane in range(LANES):
            total[lane] += weight * row[lane]
    limit, customers = model.utilities.party_limit[segment, sale], model.cohorts.weight[cohort]
    for lane in range(LANES):
        total[lane] = 1 / total[lane] if total[lane] > 0 else 0.0
        tickets[lane] = customers * min(party[lane], limit) * total[lane]
    for position in range(count):
        index = menu.in_use[position]
        menu.row_sum[index] = _dot(menu.rows[index], tickets)
    multipliers = stock.multiplier[segment, sale]
    for category in range(len(demand)):
        demand[category] = abs(multipliers[category]) * menu.row_sum[menu.row_of[category]]
    if len(margin):
        _add_response(menu, count, model.cohorts.tastes[cohort, 0], multipliers, margin, response)


@inlined
def _add_response(
    menu: Menu,
    count: int,
    slope: np.ndarray,
    multipliers: np.ndarray,
    margin: np.ndarray,
    response: np.ndarray,
) -> None:
    """Sum over lanes: tickets × slope × probability × (margin − the lane's mean margin)."""
    inverse_total, tickets, mean = (
        menu.lanes[_TOTAL],
        menu.lanes[_TICKETS],
        menu.lanes[_MEAN_MARGIN],
    )
    for position in range(count):
        menu.row_margin[menu.in_use[position]] = 0.0
    for category in range(len(margin)):
        menu.row_margin[menu.row_of[category]] += abs(multipliers[category]) * margin[category]
    for lane in range(LANES):
        mean[lane] = 0.0
    for position in range(count):
        index = menu.in_use[position]
        row, weight = menu.rows[index], menu.row_margin[index]
        for lane in range(LANES):
            mean[lane] += weight * row[lane]
    for lane in range(LANES):
        tickets[lane] *= slope[lane]
        mean[lane] *= inverse_total[lane] * tickets[lane]
    for position in range(count):
        index = menu.in_use[position]
        menu.row_sum[index] = _dot(menu.rows[index], tickets)
        menu.row_margin[index] = _dot(menu.rows[index], mean)
    for category in range(len(margin)):
        index = menu.row_of[category]
        change = margin[category] * menu.row_sum[index] - menu.row_margin[index]
        response[category] += abs(multipliers[category]) * change


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for lane in range(LANES):
        total += first[lane] * second[lane]
    return total
