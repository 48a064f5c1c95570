"""One cohort's expected demand in one sale, and how it answers to prices."""

import numpy as np

from simstadium.evaluation.cohorts import LANES
from simstadium.evaluation.menu import Menu, fill_menu
from simstadium.evaluation.stock import Model, Offer, Stock
from simstadium.numerics import WIDTH, add_scaled, dot, fill, inlined, larger, load, smaller, store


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
    """
    segment, party = model.cohorts.segment[cohort], model.cohorts.party[cohort]
    total, tickets, row_sum = menu.by_lane[0], menu.by_lane[1], menu.by_row[1]
    in_use = menu.in_use[: fill_menu(model, offer, stock, menu, cohort, shelf, sale)]
    if len(in_use) == 0:
        demand[:] = 0.0
        return
    _add_rows(menu, in_use, total)
    limit, customers = model.utilities.party_limit[segment, sale], model.cohorts.weight[cohort]
    for lane in range(0, LANES, WIDTH):
        # The total is zero only for a season customer with nowhere to sit, whose rows are too.
        inverse = 1.0 / larger(load(total, lane), 1e-140)
        store(total, lane, inverse)
        store(tickets, lane, customers * smaller(load(party, lane), limit) * inverse)
    for index in in_use:
        row_sum[index] = dot(menu.rows[index], tickets)
    multipliers = stock.multiplier[segment, sale]
    for category in range(len(demand)):
        demand[category] = abs(multipliers[category]) * row_sum[menu.row_of[category]]
    if len(margin):
        _add_response(menu, in_use, model.cohorts.tastes[cohort, 0], multipliers, margin, response)


@inlined
def _add_response(
    menu: Menu,
    in_use: np.ndarray,
    slope: np.ndarray,
    multipliers: np.ndarray,
    margin: np.ndarray,
    response: np.ndarray,
) -> None:
    """Sum over lanes: tickets * slope * probability * (margin - the lane's mean margin)."""
    inverse_total, tickets, mean = menu.by_lane[0], menu.by_lane[1], menu.by_lane[2]
    weights, own_effect, cross_effect = menu.by_row[0], menu.by_row[1], menu.by_row[2]
    for category in range(len(margin)):
        weights[menu.row_of[category]] += abs(multipliers[category]) * margin[category]
    fill(mean, 0.0)
    _add_rows(menu, in_use, mean)
    for lane in range(0, LANES, WIDTH):
        sensitive = load(tickets, lane) * load(slope, lane)
        store(tickets, lane, sensitive)
        store(mean, lane, load(mean, lane) * load(inverse_total, lane) * sensitive)
    for index in in_use:
        own_effect[index] = dot(menu.rows[index], tickets)
        cross_effect[index] = dot(menu.rows[index], mean)
    for category in range(len(margin)):
        index = menu.row_of[category]
        change = margin[category] * own_effect[index] - cross_effect[index]
        response[category] += abs(multipliers[category]) * change


@inlined
def _add_rows(menu: Menu, in_use: np.ndarray, total: np.ndarray) -> None:
    """Add the weighted rows to `total`, and clear their weights."""
    weights = menu.by_row[0]
    for index in in_use:
        add_scaled(total, weights[index], menu.rows[index])
        weights[index] = 0.0
