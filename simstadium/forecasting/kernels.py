"""One game's expected sales in compiled code: over the rest of its sale, and in its past periods.

Each segment is a fixed sample of customers, who fill the processor's vector lanes. Once the plans
are sold, no game's sale depends on another's.
"""

import math
from typing import NamedTuple

import numpy as np

from simstadium.numerics import (
    WIDTH,
    Vector,
    add_scaled,
    aligned,
    dot,
    exp,
    fill,
    if_less,
    inlined,
    kernel,
    larger,
    load,
    log,
    multiply,
    smaller,
    spread,
    store,
    summed,
)

APPEAL, SENSITIVITY, FIRST_SIZE = 0, 1, 2
"""The places of one game's parameters. The segments' sizes are followed by the seats' appeal."""

_HIGHEST_UTILITY, _LEAST_ODDS = 300.0, 1e-250
_TAIL = 4.0  # In standard deviations.
_IN_A_TAIL = math.erfc(_TAIL / math.sqrt(2)) / 2
_MANY_PARTIES = 20.0  # From here on, the rough gamma function is within 0.0003.


class GameDemand(NamedTuple):
    """The customers for one game, as the scenario has them.

    Utilities are divided by the segment's nest n. With S as the sum of the open seats' odds, not
    buying then has the weight S ** (1 - n).
    """

    utility: np.ndarray  # [segment, category, lane]: at list prices, with seats to spare
    slope: np.ndarray  # [segment, category, lane]: the utility of one unit of felt list price
    tickets: np.ndarray  # [segment, lane]
    weight: np.ndarray  # [segment, lane]: a lane's part of the tickets that one customer wants
    scarcity: np.ndarray  # [segment, level, lane]: what a level multiplies the odds by
    least_left: np.ndarray  # [level]: the fewest seats left at each level; the last is 1
    dispersion: np.ndarray  # [largest party that fits]: the variance of tickets over their mean
    nest: np.ndarray  # [segment]
    # A party's mean price is this share of the list price, plus its own. They are by segment,
    # category and lane, and have no rows if everyone pays the list price.
    share_of_list: np.ndarray
    own_price: np.ndarray


class Workspace(NamedTuple):
    odds: np.ndarray  # [segment, category, lane]: against not buying
    shown: np.ndarray  # [category, lane]: the same at the category's level
    by_lane: np.ndarray  # [4, lane]
    level_chances: np.ndarray  # [category, level]: given that it is open
    open_chances: np.ndarray  # [category]
    demand: np.ndarray  # [category]: the tickets asked for so far, had it never closed
    rates: np.ndarray  # [segment, category]: tickets for each customer who finds it open
    slopes: np.ndarray  # [segment, category, parameter]: the derivatives of `rates`
    row: np.ndarray  # [parameter]
    payments: np.ndarray  # [segment, category]: what is paid for `rates`
    while_open: np.ndarray  # [2, category]: the tickets asked for, and what they would pay


def new_workspace(game: GameDemand) -> Workspace:
    segments, categories, lanes = game.utility.shape
    parameters = FIRST_SIZE + segments + categories
    return Workspace(
        aligned(segments, categories, lanes),
        aligned(categories, lanes),
        aligned(4, lanes),
        np.zeros((categories, len(game.least_left))),
        np.zeros(categories),
        np.zeros(categories),
        np.zeros((segments, categories)),
        np.zeros((segments, categories, parameters)),
        np.zeros(parameters),
        np.zeros((segments, categories)),
        np.zeros((2, categories)),
    )


@kernel
def sell_game(
    game: GameDemand,
    work: Workspace,
    arrivals: np.ndarray,
    left: np.ndarray,
    prices: np.ndarray,
    felt_change: np.ndarray,
    draws: np.ndarray,
    sold: np.ndarray,
    paid: np.ndarray,
    paths: np.ndarray,
) -> None:
    """Fill `sold`, by case, draw and category, with the tickets that the `arrivals` buy.

    A case is a row of seats `left`, of list `prices` and of their `felt_change` from today's.
    Demand is compound Poisson, so a category is open with some chance, and the others are judged
    against that chance. If there are price types, `paid` gets the mean price of what is sold.
    `paths`, by draw and step, gets the last case's running total unless it is empty.
    """
    segments, categories = work.rates.shape
    for case in range(len(left)):
        seats = left[case]
        for number in range(len(draws)):
            draw = draws[number]
            _open_game(game, work, seats, felt_change[case], draw)
            _update_rates(game, work, prices[case], draw)
            for step in range(len(arrivals)):
                if _update_chances(game, work, seats, arrivals[step]):
                    _update_rates(game, work, prices[case], draw)
                for segment in range(segments):
                    for category in range(categories):
                        rate = work.rates[segment, category]
                        work.demand[category] += arrivals[step, segment] * rate
                if len(game.share_of_list):
                    _add_payments(work, arrivals[step])
                if len(paths):
                    paths[number, step] = 0.0
                    for category in range(categories):
                        paths[number, step] += _sales(game, seats[category], work.demand[category])
            for category in range(categories):
                sold[case, number, category] = _sales(game, seats[category], work.demand[category])
                if len(game.share_of_list) and work.while_open[0, category] > 0:
                    mean = work.while_open[1, category] / work.while_open[0, category]
                    paid[case, number, category] = mean


@kernel
def score_periods(
    game: GameDemand,
    work: Workspace,
    arrivals: np.ndarray,
    left: np.ndarray,
    felt_change: np.ndarray,
    is_new: np.ndarray,
    sold: np.ndarray,
    weights: np.ndarray,
    draw: np.ndarray,
    totals: np.ndarray,
    score: np.ndarray,
    information: np.ndarray,
) -> None:
    """Add the score and Fisher information of a Poisson likelihood of the tickets `sold`.

    The arrays are by period, in which prices and choice sets stay as they are. A period `is_new`
    if they differ from the last one's. `totals` gets the derivatives of each period's expected
    tickets, of which those by the sizes add up to the tickets themselves.
    """
    segments, categories = work.rates.shape
    row = work.row
    for period in range(len(arrivals)):
        if is_new[period]:
            _open_game(game, work, left[period], felt_change[period], draw)
            for segment in range(segments):
                _differentiate(game, work, segment, felt_change[period], draw)
        totals[period, :] = 0.0
        for category in range(categories):
            row[:] = 0.0
            for segment in range(segments):
                for place in range(len(row)):
                    row[place] += arrivals[period, segment] * work.slopes[segment, category, place]
            mean = 0.0
            for segment in range(segments):
                mean += row[FIRST_SIZE + segment]
            if mean < 1e-100:
                continue
            weight = weights[period] / mean
            for place in range(len(row)):
                totals[period, place] += row[place]
                score[place] += weight * (sold[period, category] - mean) * row[place]
                for other in range(len(row)):
                    information[place, other] += weight * row[place] * row[other]


@inlined
def _open_game(
    game: GameDemand, work: Workspace, left: np.ndarray, felt_change: np.ndarray, draw: np.ndarray
) -> None:
    """Work out every lane's odds, and start each category at the level that it has now."""
    segments, categories = work.rates.shape
    sensitivity = math.exp(draw[SENSITIVITY])
    for category in range(categories):
        appeal = draw[APPEAL] + draw[FIRST_SIZE + segments + category]
        change = sensitivity * felt_change[category]
        for segment in range(segments):
            listed, odds = game.utility[segment, category], work.odds[segment, category]
            shift, slope = appeal / game.nest[segment], game.slope[segment, category]
            for lane in range(0, len(odds), WIDTH):
                utility = load(listed, lane) + shift + load(slope, lane) * change
                value = exp(smaller(utility, _HIGHEST_UTILITY))
                tickets = load(game.tickets[segment], lane)
                store(odds, lane, if_less(left[category], tickets, 0.0, value))
        level = 0
        while level < len(game.least_left) - 1 and left[category] < game.least_left[level]:
            level += 1
        work.level_chances[category, :] = 0.0
        work.level_chances[category, level] = 1.0
        work.open_chances[category], work.demand[category] = 1.0, 0.0
        work.while_open[0, category] = work.while_open[1, category] = 0.0


@inlined
def _show(game: GameDemand, work: Workspace, segment: int) -> None:
    """Put one segment's odds at each category's level in `shown`, and their sum in `by_lane`.

    The sum's first row counts not buying too. In a nest, the last row is that of the seats alone.
    """
    nest = game.nest[segment]
    total = work.by_lane[0 if nest == 1 else 3]
    fill(total, 1.0 if nest == 1 else 0.0)
    for category in range(len(work.shown)):
        shown = work.shown[category]
        fill(shown, 0.0)
        for level in range(len(game.least_left)):
            if work.level_chances[category, level]:
                add_scaled(
                    shown, work.level_chances[category, level], game.scarcity[segment, level]
                )
        multiply(shown, shown, work.odds[segment, category])
        add_scaled(total, work.open_chances[category], shown)
    if nest < 1:
        for lane in range(0, len(total), WIDTH):
            store(work.by_lane[0], lane, _with_not_buying(load(total, lane), nest))


@inlined
def _with_not_buying(odds: Vector, nest: float) -> Vector:
    return odds + exp((1.0 - nest) * log(larger(odds, _LEAST_ODDS)))


@inlined
def _update_rates(game: GameDemand, work: Workspace, prices: np.ndarray, draw: np.ndarray) -> None:
    total, of_seats, has_types = work.by_lane[0], work.by_lane[3], len(game.share_of_list) > 0
    for segment in range(len(work.rates)):
        _show(game, work, segment)
        size, nest = math.exp(draw[FIRST_SIZE + segment]), game.nest[segment]
        for category in range(len(work.shown)):
            closed, tickets, paid = 1.0 - work.open_chances[category], spread(0.0), spread(0.0)
            for lane in range(0, len(total), WIDTH):
                odds = load(work.shown[category], lane)
                if nest < 1 and closed > 0:
                    chance = odds / _with_not_buying(load(of_seats, lane) + closed * odds, nest)
                else:
                    chance = odds / (load(total, lane) + closed * odds)
                tickets += load(game.weight[segment], lane) * chance
                if has_types:
                    price = load(game.share_of_list[segment, category], lane) * prices[category]
                    price += load(game.own_price[segment, category], lane)
                    paid += load(game.weight[segment], lane) * chance * price
            work.rates[segment, category] = size * summed(tickets)
            if has_types:
                work.payments[segment, category] = size * summed(paid)


@inlined
def _add_payments(work: Workspace, arrivals: np.ndarray) -> None:
    """Count a step towards each category's mean price, as far as the category is still open."""
    for segment in range(len(arrivals)):
        for category in range(len(work.demand)):
            served = arrivals[segment] * (work.open_chances[category] + 1e-12)
            work.while_open[0, category] += served * work.rates[segment, category]
            work.while_open[1, category] += served * work.payments[segment, category]


@inlined
def _update_chances(
    game: GameDemand, work: Workspace, left: np.ndarray, arrivals: np.ndarray
) -> bool:
    """Set each category's chances for the middle of a step, and return whether any changed."""
    has_changed = False
    for category in range(len(left)):
        if left[category] < 1:
            continue
        coming = 0.0
        for segment in range(len(arrivals)):
            coming += arrivals[segment] * work.rates[segment, category]
        demand, chances = work.demand[category] + coming / 2, work.level_chances[category]
        dispersion, above = _dispersion(game, left[category]), 0.0
        for level in range(len(chances)):
            seats, below = left[category] - game.least_left[level] + 1, above
            if seats > 0:
                # The step's own width blurs the moment of crossing, which keeps sales smooth.
                scale = dispersion + coming**2 / (12 * seats)
                above = max(_rough_upper_gamma(seats / scale, demand / scale), below)
            chance = above - below + 1e-200 * (level == len(chances) - 1)
            has_changed |= abs(chance - chances[level] * work.open_chances[category]) > 1e-14
            chances[level] = chance
        for level in range(len(chances)):
            chances[level] /= above + 1e-200
        work.open_chances[category] = above
    return has_changed


@inlined
def _differentiate(
    game: GameDemand, work: Workspace, segment: int, felt_change: np.ndarray, draw: np.ndarray
) -> None:
    """Fill one segment's `slopes`. That by its size is the rate itself.

    With chances P that add up to B, dP(j) / du(k) is P(j) * ([j is k] / n - P(k) * pull), where
    the pull is 1 + (1 / n - 1) / B.
    """
    _show(game, work, segment)
    outside, tickets, sensitive = work.by_lane[0], work.by_lane[1], work.by_lane[2]
    chances, first_seat, pull = work.shown, FIRST_SIZE + len(work.rates), work.by_lane[3]
    size, sensitivity = math.exp(draw[FIRST_SIZE + segment]), math.exp(draw[SENSITIVITY])
    nest, slope = game.nest[segment], game.slope[segment]
    for lane in range(0, len(outside), WIDTH):
        inverse, mean = 1.0 / load(outside, lane), spread(0.0)
        for category in range(len(chances)):
            chance = load(chances[category], lane) * inverse
            store(chances[category], lane, chance)
            mean += chance * load(slope[category], lane) * felt_change[category]
        if nest < 1:
            buying = load(pull, lane) * inverse
            store(outside, lane, 1.0 - buying)
            store(pull, lane, 1.0 + (1.0 / nest - 1.0) / larger(buying, _LEAST_ODDS))
        else:
            store(outside, lane, inverse)
            store(pull, lane, spread(1.0))
        store(sensitive, lane, mean * nest)
    for category in range(len(chances)):
        slopes = work.slopes[segment, category]
        multiply(tickets, game.weight[segment], chances[category])
        lanes = spread(0.0)
        for lane in range(0, len(tickets), WIDTH):
            lanes += load(tickets, lane)
        slopes[FIRST_SIZE + segment] = size * summed(lanes)
        slopes[APPEAL] = size * dot(tickets, outside)
        own = felt_change[category] * dot(tickets, slope[category])
        multiply(tickets, tickets, pull)
        slopes[SENSITIVITY] = size * sensitivity * (own - dot(tickets, sensitive))
        for other in range(len(chances)):
            slopes[first_seat + other] = -size * dot(tickets, chances[other])
        slopes[first_seat + category] += slopes[FIRST_SIZE + segment] / nest


@inlined
def _dispersion(game: GameDemand, left: float) -> float:
    return game.dispersion[int(min(left, len(game.dispersion) - 1))]


@inlined
def _sales(game: GameDemand, left: float, demand: float) -> float:
    """Return the mean of the lesser of the seats left and the tickets asked for."""
    if left < 1 or demand <= 0:
        return 0.0
    scale = _dispersion(game, left)
    shape, x = left / scale, demand / scale
    is_open = _upper_gamma(shape, x)
    if is_open == 1.0:
        return demand
    return demand * is_open + left * (1 - is_open - _poisson_term(shape, x))


@inlined
def _poisson_term(shape: float, x: float) -> float:
    return math.exp(shape * math.log(x) - x - math.lgamma(shape + 1))


@inlined
def _rough_upper_gamma(shape: float, x: float) -> float:
    """Return `_upper_gamma` by Wilson and Hilferty's cube root, within 0.015 for one party."""
    root = math.sqrt(shape)
    if x <= 0 or shape - x > _TAIL * root:
        return 1.0
    z = 3 * root * (np.cbrt(x / shape) - 1 + 1 / (9 * shape))
    # With its tails cut off, a chance stays put for most of the sale and saves working out rates.
    return min(max((math.erfc(z / math.sqrt(2)) / 2 - _IN_A_TAIL) / (1 - 2 * _IN_A_TAIL), 0.0), 1.0)


@inlined
def _upper_gamma(shape: float, x: float) -> float:
    """Return the chance that fewer than `shape` parties come where `x` are expected."""
    if x <= 0 or shape >= _MANY_PARTIES:
        return _rough_upper_gamma(shape, x)
    if x > 2 * shape + 30:
        return 0.0
    term, total, count = 1.0, 1.0, shape
    while term > 1e-13 * total:
        count += 1
        term *= x / count
        total += term
    return max(1 - total * _poisson_term(shape, x), 0.0)
