"""One cohort's expected demand for one game or for the plans, and how it responds to prices.

Most of the work is in the exponentials of the cohort's utilities. A *row* holds one for each lane.
Options that differ only by an amount that is the same in every lane share a row,
and that amount becomes a multiplier.

Utilities are already divided by the nest n. If the options' weights sum to S, a nested logit is
then a plain one in which not buying has the weight S ** (1 - n).
"""

import math
from typing import NamedTuple

import numpy as np

from simstadium.evaluation.cohorts import FEWEST_LANES, LANES
from simstadium.evaluation.stock import CLOSED, OWN_ROW, FluidModel, Offer, Stock, access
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
    log,
    multiply,
    signed,
    smaller,
    spread,
    store,
    summed,
)

_TINY = 1e-300
_LEAST_TOTAL = 1e-140  # A smaller total is that of one who buys nothing, and whose rows are zero.


class Workspace(NamedTuple):
    """Scratch space for the rows from which a cohort chooses."""

    rows: np.ndarray  # [row, lane]: one row an option of the choice, then the shared ones
    row_tag: np.ndarray  # [row]: what it holds now
    by_row: np.ndarray  # [3, row]: the first sums the multipliers, and is zero between choices
    in_use: np.ndarray  # [option]: the distinct rows of this choice
    row_of: np.ndarray  # [option]
    by_lane: np.ndarray  # [6, lane]: the first is the weight of not buying
    for_holders: np.ndarray  # [option]: the multipliers as a cohort of holders has them


def new_workspace(options: int, shared_rows: int, lanes: int) -> Workspace:
    rows = options + shared_rows
    by_lane = aligned(rows + 6, lanes)
    return Workspace(
        by_lane[:rows],
        np.full(rows, -1),
        np.zeros((3, rows)),
        np.zeros(options, np.uint32),
        np.zeros(options, np.uint32),
        by_lane[rows:],
        np.empty(options),
    )


@inlined
def _offer_to_holders(
    model: FluidModel,
    stock: Stock,
    cohort: int,
    product: int,
    for_others: np.ndarray,
    multipliers: np.ndarray,
) -> None:
    """Fill in a cohort of holders' `multipliers` for all plans, of which `product` is the first."""
    stratum, held = model.cohorts.stratum[cohort], model.cohorts.held[cohort]
    categories, held_plan = model.capacity.shape[1], model.utilities.held_plan[stratum]
    for option in range(len(multipliers)):
        multipliers[option] = for_others[option]
    for plan in range(product, model.utilities.allowed.shape[1]):
        # Their own seats are there for them, whatever is left for others.
        room = access(model, stock, plan, held, held_plan)[1]
        is_open = plan == held_plan or (
            model.utilities.allowed[stratum, plan, held]
            and room >= model.levels.least_need[stratum, plan]
        )
        multipliers[(plan - product) * categories + held] = OWN_ROW if is_open else CLOSED


@inlined
def _fill_workspace(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    cohort: int,
    product: int,
    multipliers: np.ndarray,
) -> int:
    """List the rows on offer, computing those not at hand, and return how many there are."""
    stratum, categories = model.cohorts.stratum[cohort], model.capacity.shape[1]
    slots, weights = offer.slot[product * categories :], workspace.by_row[0]
    own_rows, count = len(workspace.row_of), signed(0)
    shelf = own_rows + offer.shelf[cohort] * offer.slots
    for option in range(len(multipliers)):
        multiplier = multipliers[option]
        index = np.uint32(option if multiplier == OWN_ROW else shelf + slots[option])
        workspace.row_of[option] = index
        if multiplier != CLOSED:
            if weights[index] == 0:
                workspace.in_use[np.uint32(count)] = index
                count += 1
            weights[index] += abs(multiplier)
    is_extreme = offer.is_extreme[stratum, product]
    for index in workspace.in_use[:count]:
        own = index < own_rows
        tag = cohort * offer.felt.shape[1] + product if own else model.cohorts.sample[cohort]
        if workspace.row_tag[index] != tag:
            option = signed(index if own else 0)
            while workspace.row_of[option] != index or multipliers[option] == CLOSED:
                option += 1
            further, category = (0, option) if option < categories else divmod(option, categories)
            row = workspace.rows[index]
            _fill_row(model, offer, stock, cohort, product + further, category, own, row)
            # Extreme rows are about to be changed in place.
            workspace.row_tag[index] = -1 if is_extreme else tag
    outside = 1.0 if model.utilities.has_outside_option[stratum] else 0.0
    if is_extreme:
        _exponentiate_from_best(workspace, count, outside, model.utilities.nest[stratum])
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
    utilities, levels, cohorts, lanes = model.utilities, model.levels, model.cohorts, len(row)
    stratum, sample = cohorts.stratum[cohort], cohorts.sample[cohort]
    party, tastes = cohorts.party[sample], cohorts.tastes[sample]
    held_plan = utilities.held_plan[stratum] if category == cohorts.held[cohort] else -1
    level, room, availability = access(model, stock, product, category, held_plan)
    room = room if room < levels.most_need[stratum, product] else np.inf
    limit = utilities.party_limit[stratum, product]
    price = offer.felt[cohorts.mix[stratum], product, category]
    per_ticket = (
        utilities.per_ticket[stratum, category] + levels.scarcity_per_ticket[stratum, level]
    )
    common = (
        utilities.base_utility[stratum, product, category] + levels.scarcity[stratum, level]
        if own
        else 0.0
    )
    if held_plan >= 0:
        common += utilities.held[stratum] if product == held_plan else utilities.same_seats[stratum]
    if own and availability != 1:
        common += math.log(availability)
    # One random term is added in the same pass as the rest, and any others beforehand.
    last, last_value, last_counted, has_others = 0, 0.0, 1.0, False
    for term in range(len(utilities.random_value)):
        value = utilities.random_value[term, product, category]
        if value == 0 or not levels.random_applies[term, level]:
            continue
        for lane in range(0, lanes if last else 0, WIDTH):
            shift = load(tastes[last], lane) * smaller(load(party, lane), last_counted) * last_value
            store(row, lane, shift + load(row, lane) if has_others else shift)
        last, last_value, has_others = 1 + term, value, last > 0
        last_counted = limit if utilities.random_is_per_ticket[term] else 1.0
    is_extreme, slope, taste = offer.is_extreme[stratum, product], tastes[0], tastes[last]
    for lane in range(0, lanes, WIDTH):
        tickets = smaller(load(party, lane), limit)
        utility = common + load(slope, lane) * price + tickets * per_ticket
        utility += load(taste, lane) * smaller(tickets, last_counted) * last_value
        if has_others:
            utility += load(row, lane)
        store(row, lane, if_less(room, tickets, IMPOSSIBLE, utility))
    for lane in range(0, 0 if is_extreme else lanes, FEWEST_LANES):
        first, second, third, fourth = _four(row, lane)
        for part, vector in enumerate((exp(first), exp(second), exp(third), exp(fourth))):
            store(row, lane + part * WIDTH, vector)


@inlined
def _exponentiate_from_best(workspace: Workspace, count: int, outside: float, nest: float) -> None:
    """Exponentiate each lane's utilities relative to its best, so that none can overflow."""
    for lane in range(0, workspace.rows.shape[1], WIDTH):
        best = spread(0.0 if outside and nest == 1 else IMPOSSIBLE / 2)
        for index in workspace.in_use[:count]:
            best = larger(best, load(workspace.rows[index], lane))
        for index in workspace.in_use[:count]:
            store(workspace.rows[index], lane, exp(load(workspace.rows[index], lane) - best))
        store(workspace.by_lane[0], lane, outside * exp(smaller(0.0 - nest * best, 300.0)))


@inlined
def cohort_demand(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    cohort: int,
    product: int,
    demand: np.ndarray,
    margin: np.ndarray,
    lapse_margin: float,
    response: np.ndarray,
) -> float:
    """Fill `demand` with expected tickets at the current stock, and return the holders who lapse.

    The options are those of one game, or of all plans if `product` is the first of them. If
    `margin` is not empty, fill `response` with the derivative by each felt price of
    `demand @ margin`, plus `lapse_margin` for each holder who lapses.
    """
    cohorts, by_lane, lanes = model.cohorts, workspace.by_lane, workspace.rows.shape[1]
    stratum, sample = cohorts.stratum[cohort], cohorts.sample[cohort]
    customers = cohorts.weight[cohort] * stock.turnout[stratum] * cohorts.presence[cohort, product]
    start = product * model.capacity.shape[1]
    multipliers = stock.multiplier[stratum, start : start + len(demand)]
    if cohorts.held[cohort] >= 0:
        _offer_to_holders(model, stock, cohort, product, multipliers, workspace.for_holders)
        multipliers = workspace.for_holders
    count = signed(0)
    if customers > 0:
        count = _fill_workspace(model, offer, stock, workspace, cohort, product, multipliers)
    if count == 0:
        demand[:] = 0.0
        response[:] = 0.0
        return 0.0
    in_use, party, nest = (
        workspace.in_use[:count],
        cohorts.party[sample],
        model.utilities.nest[stratum],
    )
    total, tickets, crowding, inside = by_lane[0], by_lane[1], by_lane[4], by_lane[5]
    if nest < 1:
        fill(inside, _TINY)
        _add_rows(workspace, in_use, inside)
        for lane in range(0, lanes, WIDTH):
            store(total, lane, load(total, lane) * exp((1 - nest) * log(load(inside, lane))))
    lapsing = by_lane[3, : lanes if cohorts.held[cohort] >= 0 else 0]
    for lane in range(0, len(lapsing), WIDTH):
        # A lane that wants no tickets stands for nobody.
        store(lapsing, lane, customers * smaller(load(party, lane), 1.0) * load(total, lane))
    limit = model.utilities.party_limit[stratum, product]
    if nest < 1:
        for lane in range(0, lanes, WIDTH):
            outside, seats = load(total, lane), load(inside, lane)
            inverse = 1.0 / larger(outside + seats, _LEAST_TOTAL)
            store(total, lane, inverse)
            store(tickets, lane, customers * smaller(load(party, lane), limit) * inverse)
            if len(margin):
                store(crowding, lane, inverse + (1 - nest) * outside * inverse / seats)
    else:
        _add_rows(workspace, in_use, total)
        crowding = total
        for lane in range(0, lanes, WIDTH):
            inverse = 1.0 / larger(load(total, lane), _LEAST_TOTAL)
            store(total, lane, inverse)
            store(tickets, lane, customers * smaller(load(party, lane), limit) * inverse)
    if len(cohorts.share):
        multiply(tickets, tickets, cohorts.share[sample])
        multiply(lapsing, lapsing, cohorts.share[sample])
    row_sum = workspace.by_row[1]
    for index in in_use:
        row_sum[index] = _dot(workspace.rows[index], tickets)
    for option in range(len(demand)):
        demand[option] = abs(multipliers[option]) * row_sum[workspace.row_of[option]]
    if len(margin):
        slope, by_lapse = cohorts.tastes[sample, 0], nest * lapse_margin
        _add_margins(workspace, in_use, slope, multipliers, margin, crowding, lapsing, by_lapse)
        own_effect, cross_effect = workspace.by_row[1], workspace.by_row[2]
        for option in range(len(margin)):
            index = workspace.row_of[option]
            change = margin[option] * own_effect[index] - cross_effect[index]
            response[option] = abs(multipliers[option]) * change
    return _dot(lapsing, total) if len(lapsing) else 0.0


@inlined
def _add_margins(
    workspace: Workspace,
    in_use: np.ndarray,
    slope: np.ndarray,
    multipliers: np.ndarray,
    margin: np.ndarray,
    crowding: np.ndarray,
    lapsing: np.ndarray,
    lapse_margin: float,
) -> None:
    """Sum tickets * slope * probability over each row's lanes, alone and times the mean margin.

    `crowding` is the derivative of the log of a lane's total weight by that of its options.
    """
    inverse_total, tickets, mean = workspace.by_lane[0], workspace.by_lane[1], workspace.by_lane[2]
    by_row = workspace.by_row
    weights, own_effect, cross_effect = by_row[0], by_row[1], by_row[2]
    for option in range(len(margin)):
        weights[workspace.row_of[option]] += abs(multipliers[option]) * margin[option]
    fill(mean, 0.0)
    _add_rows(workspace, in_use, mean)
    for lane in range(0, len(mean), WIDTH):
        sensitive = load(tickets, lane) * load(slope, lane)
        store(tickets, lane, sensitive)
        store(mean, lane, load(mean, lane) * load(crowding, lane) * sensitive)
    for lane in range(0, len(lapsing), WIDTH):
        lapses = load(lapsing, lane) * load(inverse_total, lane)
        sensitive = lapses * load(slope, lane) * load(inverse_total, lane)
        store(mean, lane, load(mean, lane) + lapse_margin * sensitive)
    for index in in_use:
        own_effect[index] = _dot(workspace.rows[index], tickets)
        cross_effect[index] = _dot(workspace.rows[index], mean)


@inlined
def _add_rows(workspace: Workspace, in_use: np.ndarray, total: np.ndarray) -> None:
    """Add the weighted rows to `total`, and clear their weights."""
    weights = workspace.by_row[0]
    for lane in range(0, len(total), FEWEST_LANES):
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
    """Return the dot product of two rows, in loops of known length that compile to no loop."""
    even = odd = spread(0.0)
    for lane in range(0, FEWEST_LANES, 2 * WIDTH):
        even += load(first, lane) * load(second, lane)
        odd += load(first, lane + WIDTH) * load(second, lane + WIDTH)
    if len(second) == LANES:
        for lane in range(FEWEST_LANES, LANES, 2 * WIDTH):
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
