"""One cohort's expected demand for one product, and how it responds to prices.

Most of the work is in the exponentials of the cohort's utilities. A *row* holds one for each lane.
Seat categories and games that differ only by an amount that is the same in every lane share a row,
and that amount becomes a multiplier.
"""

import math
from typing import NamedTuple

import numpy as np

from simstadium.evaluation.cohorts import LANES
from simstadium.evaluation.stock import CLOSED, OWN_ROW, FluidModel, Offer, Stock
from simstadium.numerics import (
    IMPOSSIBLE,
    WIDTH,
    Vector,
    aligned,
    exp,
    fill,
    if_less,
    inlined,
    larger,
    load,
    signed,
    smaller,
    spread,
    store,
    summed,
)


class Workspace(NamedTuple):
    """Scratch space for the rows from which a cohort chooses."""

    rows: np.ndarray  # [row, lane]: one row a category, then the shared ones
    row_tag: np.ndarray  # [row]: what it holds now
    by_row: np.ndarray  # [3, row]: the first sums the multipliers, and is zero between choices
    in_use: np.ndarray  # [category]: the distinct rows of this choice
    row_of: np.ndarray  # [category]
    by_lane: np.ndarray  # [4, lane]: the first is the weight of not buying


def new_workspace(categories: int, shared_rows: int) -> Workspace:
    rows = categories + shared_rows
    return Workspace(
        aligned(rows, LANES),
        np.full(rows, -1),
        np.zeros((3, rows)),
        np.zeros(categories, np.uint32),
        np.zeros(categories, np.uint32),
        aligned(4, LANES),
    )


@inlined
def fill_workspace(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    cohort: int,
    shelf: int,
    product: int,
) -> int:
    """List the rows on offer, computing those not at hand, and return how many there are.

    `shelf` is where this cohort's shared rows start.
    """
    segment = model.cohorts.segment[cohort]
    multipliers = stock.multiplier[segment, product]
    slots, weights = offer.slot[product], workspace.by_row[0]
    categories, count = len(multipliers), signed(0)
    for category in range(categories):
        multiplier = multipliers[category]
        own = multiplier == OWN_ROW
        index = np.uint32(category if own else categories + shelf + slots[category])
        workspace.row_of[category] = index
        if multiplier != CLOSED:
            if weights[index] == 0:
                workspace.in_use[np.uint32(count)] = index
                count += 1
            weights[index] += abs(multiplier)
    for index in workspace.in_use[:count]:
        own = index < categories
        tag = cohort * len(offer.price) + product if own else cohort
        if workspace.row_tag[index] != tag:
            category = signed(0)
            while workspace.row_of[category] != index or multipliers[category] == CLOSED:
                category += 1
            _fill_row(model, offer, stock, cohort, product, category, own, workspace.rows[index])
            # Extreme rows are about to be changed in place.
            workspace.row_tag[index] = -1 if offer.is_extreme[segment, product] else tag
    outside = 1.0 if model.utilities.has_outside_option[segment] else 0.0
    if offer.is_extreme[segment, product]:
        _exponentiate_from_best(workspace, count, outside)
    else:
        fill(workspace.by_lane[0], outside)
    return count


@inlined
def _fill_row(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    cohort: int,
    product: int,
    category: int,
    own: bool,
    row: np.ndarray,
) -> None:
    """Fill a row with the exponential of each lane's utility.

    A shared row leaves out what all lanes have in common, and an extreme row is left as utilities.
    """
    utilities, levels, segment = model.utilities, model.levels, model.cohorts.segment[cohort]
    party, tastes = model.cohorts.party[cohort], model.cohorts.tastes[cohort]
    level, room = stock.level[product, category], stock.room[product, category]
    limit, price = utilities.party_limit[segment, product], offer.price[product, category]
    per_ticket = (
        utilities.per_ticket[segment, category] + levels.scarcity_per_ticket[segment, level]
    )
    common = (
        utilities.base_utility[segment, product, category] + levels.scarcity[segment, level]
        if own
        else 0.0
    )
    if category == model.cohorts.held[cohort]:
        common, room = common + utilities.held[segment], np.inf
    elif own and stock.availability[product, category] != 1:
        common += math.log(stock.availability[product, category])
    # One random term is added in the same pass as the rest, and any others beforehand.
    last, last_value, last_counted, has_others = 0, 0.0, 1.0, False
    for term in range(len(utilities.random_value)):
        value = utilities.random_value[term, product, category]
        if value == 0 or not levels.random_applies[term, level]:
            continue
        for lane in range(0, LANES if last else 0, WIDTH):
            shift = load(tastes[last], lane) * smaller(load(party, lane), last_counted) * last_value
            store(row, lane, shift + load(row, lane) if has_others else shift)
        last, last_value, has_others = 1 + term, value, last > 0
        last_counted = limit if utilities.random_is_per_ticket[term] else 1.0
    is_extreme, slope, taste = offer.is_extreme[segment, product], tastes[0], tastes[last]
    for lane in range(0, LANES, WIDTH):
        tickets = smaller(load(party, lane), limit)
        utility = common + load(slope, lane) * price + tickets * per_ticket
        utility += load(taste, lane) * smaller(tickets, last_counted) * last_value
        if has_others:
            utility += load(row, lane)
        store(row, lane, if_less(room, tickets, IMPOSSIBLE, utility))
    for lane in range(0, 0 if is_extreme else LANES, 4 * WIDTH):
        first, second, third, fourth = _four(row, lane)
        for part, vector in enumerate((exp(first), exp(second), exp(third), exp(fourth))):
            store(row, lane + part * WIDTH, vector)


@inlined
def _exponentiate_from_best(workspace: Workspace, count: int, outside: float) -> None:
    """Exponentiate each lane's utilities relative to its best, so that none can overflow."""
    for lane in range(0, LANES, WIDTH):
        best = spread(0.0 if outside else IMPOSSIBLE / 2)
        for index in workspace.in_use[:count]:
            best = larger(best, load(workspace.rows[index], lane))
        for index in workspace.in_use[:count]:
            store(workspace.rows[index], lane, exp(load(workspace.rows[index], lane) - best))
        store(workspace.by_lane[0], lane, outside * exp(0.0 - best))


@inlined
def cohort_demand(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    cohort: int,
    shelf: int,
    product: int,
    demand: np.ndarray,
    margin: np.ndarray,
    lapse_margin: float,
    response: np.ndarray,
) -> float:
    """Fill `demand` with expected tickets at the current stock, and return the holders who lapse.

    If `margin` is not empty, add to `response` the derivative by each price of `demand @ margin`,
    plus `lapse_margin` for each holder who lapses.
    """
    segment, party = model.cohorts.segment[cohort], model.cohorts.party[cohort]
    multipliers, held = stock.multiplier[segment, product], model.cohorts.held[cohort]
    for_others = multipliers[held]
    if held >= 0:  # Their own seats are there for them, whatever is left for others.
        multipliers[held] = OWN_ROW
    total, tickets, row_sum = workspace.by_lane[0], workspace.by_lane[1], workspace.by_row[1]
    count = fill_workspace(model, offer, stock, workspace, cohort, shelf, product)
    in_use = workspace.in_use[:count]
    if len(in_use) == 0:
        demand[:] = 0.0
        return 0.0
    limit = model.utilities.party_limit[segment, product]
    customers = model.cohorts.weight[cohort] * stock.turnout[segment]
    customers *= model.cohorts.presence[cohort, product]
    lapsing = workspace.by_lane[3, : LANES if held >= 0 else 0]
    for lane in range(0, len(lapsing), WIDTH):
        # A lane that wants no tickets stands for nobody.
        store(lapsing, lane, customers * smaller(load(party, lane), 1.0) * load(total, lane))
    _add_rows(workspace, in_use, total)
    for lane in range(0, LANES, WIDTH):
        # The total is zero only for a season customer with nowhere to sit, whose rows are too.
        inverse = 1.0 / larger(load(total, lane), 1e-140)
        store(total, lane, inverse)
        store(tickets, lane, customers * smaller(load(party, lane), limit) * inverse)
    for index in in_use:
        row_sum[index] = _dot(workspace.rows[index], tickets)
    for category in range(len(demand)):
        demand[category] = abs(multipliers[category]) * row_sum[workspace.row_of[category]]
    if len(margin):
        slope = model.cohorts.tastes[cohort, 0]
        _add_response(
            workspace, in_use, slope, multipliers, margin, lapsing, lapse_margin, response
        )
    if held < 0:
        return 0.0
    multipliers[held] = for_others
    return _dot(lapsing, total)


@inlined
def _add_response(
    workspace: Workspace,
    in_use: np.ndarray,
    slope: np.ndarray,
    multipliers: np.ndarray,
    margin: np.ndarray,
    lapsing: np.ndarray,
    lapse_margin: float,
    response: np.ndarray,
) -> None:
    """Add the sum over lanes of tickets * slope * probability * (margin - mean margin)."""
    inverse_total, tickets, mean = workspace.by_lane[0], workspace.by_lane[1], workspace.by_lane[2]
    by_row = workspace.by_row
    weights, own_effect, cross_effect = by_row[0], by_row[1], by_row[2]
    for category in range(len(margin)):
        weights[workspace.row_of[category]] += abs(multipliers[category]) * margin[category]
    fill(mean, 0.0)
    _add_rows(workspace, in_use, mean)
    for lane in range(0, LANES, WIDTH):
        sensitive = load(tickets, lane) * load(slope, lane)
        store(tickets, lane, sensitive)
        store(mean, lane, load(mean, lane) * load(inverse_total, lane) * sensitive)
    for lane in range(0, len(lapsing), WIDTH):
        lapses = load(lapsing, lane) * load(inverse_total, lane)
        sensitive = lapses * load(slope, lane) * load(inverse_total, lane)
        store(mean, lane, load(mean, lane) + lapse_margin * sensitive)
    for index in in_use:
        own_effect[index] = _dot(workspace.rows[index], tickets)
        cross_effect[index] = _dot(workspace.rows[index], mean)
    for category in range(len(margin)):
        index = workspace.row_of[category]
        change = margin[category] * own_effect[index] - cross_effect[index]
        response[category] += abs(multipliers[category]) * change


@inlined
def _add_rows(workspace: Workspace, in_use: np.ndarray, total: np.ndarray) -> None:
    """Add the weighted rows to `total`, and clear their weights."""
    weights = workspace.by_row[0]
    for lane in range(0, LANES, 4 * WIDTH):
        first, second, third, fourth = _four(total, lane)
        for index in in_use:
            weight, row = weights[index], _four(workspace.rows[index], lane)
            first, second = first + weight * row[0], second + weight * row[1]
            third, fourth = third + weight * row[2], fourth + weight * row[3]
        for part, vector in enumerate((first, second, third, fourth)):
            store(total, lane + part * WIDTH, vector)
    for index in in_use:
        weights[index] = 0.0


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return the dot product of two rows, in a loop of known length that compiles to no loop."""
    even = odd = spread(0.0)
    for lane in range(0, LANES, 2 * WIDTH):
        even += load(first, lane) * load(second, lane)
        odd += load(first, lane + WIDTH) * load(second, lane + WIDTH)
    return summed(even + odd)


@inlined
def _four(row: np.ndarray, lane: int) -> Vector:
    """Load four vectors, whose sums need not wait for each other."""
    return (
        load(row, lane),
        load(row, lane + WIDTH),
        load(row, lane + 2 * WIDTH),
        load(row, lane + 3 * WIDTH),
    )
