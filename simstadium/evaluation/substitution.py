"""A group's choices among seat categories that may or may not be open, and their derivatives.

A category's *attraction* is the exponential of its utility. One that may be closed competes with
the others as if it were surely open with a smaller, *effective* attraction: that which wins it the
same share against its *rivals*, who are the other categories and not buying. This is the coherent
potential approximation. It is exact while only one category is in doubt. The mean attraction would
not do: a much-loved box that is half sure to be gone would still keep everyone from other seats.

A name that starts with `by_` is the objective's derivative by the array of that name.
"""

from typing import NamedTuple

import numpy as np

from simstadium.evaluation.steps import Groups
from simstadium.evaluation.stock import Levels
from simstadium.numerics import (
    IMPOSSIBLE,
    WIDTH,
    Vector,
    aligned,
    exp,
    fill,
    inlined,
    larger,
    load,
    smaller,
    spread,
    store,
    summed,
)
from simstadium.scenario.market import Utilities

_ROUNDS = 2  # Of solving for the effective attractions. More come no nearer to exact revenues.
_LEAST_OUTSIDE = 1e-100  # Of the best attraction, so that nothing is divided by zero.


class ChoiceSet(NamedTuple):
    """Scratch space for the categories open to a group, with those in doubt first.

    Each *option* is one of them, and has a *row* for every level at which it may be found.
    """

    category: np.ndarray  # [option]
    first_row: np.ndarray  # [option + 1]
    closed: np.ndarray  # [option]: the chance that it has no room
    level: np.ndarray  # [row]
    chance: np.ndarray  # [row]
    by_rate: np.ndarray  # [row]
    scarcity: np.ndarray  # [level, lane]: what it multiplies attraction by
    attraction: np.ndarray  # [row, lane]
    effective: np.ndarray  # [round, option, lane]
    rivals: np.ndarray  # [round, option, lane]
    sums: np.ndarray  # [row, lane]: the rate, or the derivative by `chance`
    by_option: np.ndarray  # [5, option, lane], as named in `_retrace`


def new_choice_set(categories: int, levels: int) -> ChoiceSet:
    rows = categories * levels
    return ChoiceSet(
        np.empty(categories, np.int64),
        np.zeros(categories + 1, np.int64),
        np.empty(categories),
        np.empty(rows, np.int64),
        np.empty(rows),
        np.empty(rows),
        aligned(levels, WIDTH),
        aligned(rows, WIDTH),
        aligned(_ROUNDS + 1, categories, WIDTH),
        aligned(_ROUNDS + 1, categories, WIDTH),
        aligned(rows, WIDTH),
        aligned(5, categories, WIDTH),
    )


class Asking(NamedTuple):
    """Who is asking for what."""

    segment: int
    held: int
    product: int
    group: int
    party: int  # Its place in `Levels.parties`, after any ticket limit.
    weight: float  # The chance that a customer of the step is of the group's cohort.


@inlined
def choose(
    utilities: Utilities,
    levels: Levels,
    groups: Groups,
    options: ChoiceSet,
    asking: Asking,
    price: np.ndarray,
    deepest: np.ndarray,
    availability: np.ndarray,
    rates: np.ndarray,
    by_availability: np.ndarray,
    by_price: np.ndarray,
    backwards: bool,
) -> None:
    """Add a group's part to `rates`, at each category's levels down to its `deepest`.

    Going `backwards`, `rates` holds the derivatives by them, and this adds to the other two.
    """
    party, first_row = asking.party, options.first_row
    count, doubtful = _list_options(options, party, deepest, availability)
    for option in range(count if backwards else 0):
        for row in range(first_row[option], first_row[option + 1]):
            options.by_rate[row] = rates[options.category[option], options.level[row], party]
    fill(options.sums[: first_row[count]], 0.0)
    if backwards:
        fill(options.by_option, 0.0)
    for lane in range(groups.start[asking.group], groups.start[asking.group + 1], WIDTH):
        outside = _attract(utilities, levels, groups, options, asking, price, count, lane)
        _find_rivals(options, count, doubtful, outside)
        weight = asking.weight * load(groups.share, lane)
        if backwards:
            _retrace(options, count, doubtful, weight, load(groups.tastes, lane))
            continue
        for option in range(count):
            rivals = load(options.rivals[_ROUNDS], option * WIDTH)
            for at in range(first_row[option] * WIDTH, first_row[option + 1] * WIDTH, WIDTH):
                attraction = load(options.attraction, at)
                _add(options.sums, at, weight * attraction / (attraction + rivals))
    target = by_availability if backwards else rates
    for option in range(count):
        category = options.category[option]
        for row in range(first_row[option], first_row[option + 1]):
            target[category, options.level[row], party] += summed(load(options.sums, row * WIDTH))
        if backwards:
            by_availability[category, -1, party] += summed(load(options.by_option[3, option], 0))
            by_price[category] += summed(load(options.by_option[4, option], 0))


@inlined
def _add(array: np.ndarray, at: int, vector: Vector) -> None:
    store(array, at, load(array, at) + vector)


@inlined
def _list_options(
    options: ChoiceSet,
    party: int,
    deepest: np.ndarray,
    availability: np.ndarray,
) -> tuple[int, int]:
    """List the categories that may have room, and count them all and those in doubt."""
    count, rows, doubtful = 0, 0, 0
    for turn in range(2):
        doubtful = count
        for category in range(len(deepest)):
            first, found = 0, 0
            for level in range(deepest[category], -1, -1):
                if availability[category, level, party] > 0:
                    first, found = level, found + 1
            closed = availability[category, -1, party]
            if found == 0 or (found == 1 and closed == 0) != turn:
                continue
            for level in range(first, deepest[category] + 1):
                options.level[rows] = level
                options.chance[rows] = availability[category, level, party]
                rows += 1
            options.category[count], options.closed[count] = category, closed
            count += 1
            options.first_row[count] = rows
    return count, doubtful


@inlined
def _attract(
    utilities: Utilities,
    levels: Levels,
    groups: Groups,
    options: ChoiceSet,
    asking: Asking,
    price: np.ndarray,
    count: int,
    lane: int,
) -> Vector:
    """Fill `attraction` and the first `effective`, and return the attraction of not buying."""
    segment, product, tickets = asking.segment, asking.product, levels.parties[asking.party]
    has_outside, mean = utilities.has_outside_option[segment], options.effective[0]
    for option in range(count):
        category = options.category[option]
        common = utilities.base_utility[segment, product, category]
        common += tickets * utilities.per_ticket[segment, category]
        common += utilities.held[segment] if category == asking.held else 0.0
        store(mean, option * WIDTH, common + load(groups.tastes, lane) * price[category])
    for level in range(len(options.scarcity)):
        shift = levels.scarcity[segment, level]
        shift += tickets * levels.scarcity_per_ticket[segment, level]
        store(options.scarcity, level * WIDTH, spread(shift))
    for term in range(len(utilities.random_value)):
        taste, values = load(groups.tastes[1 + term], lane), utilities.random_value[term, product]
        taste *= tickets if utilities.random_is_per_ticket[term] else 1.0
        if utilities.random_below[term] == np.inf:
            for option in range(count):
                _add(mean, option * WIDTH, taste * values[options.category[option]])
        else:  # A term of the stock has no feature, so it is the same in every category.
            for level in range(len(options.scarcity)):
                if levels.random_applies[term, level]:
                    _add(options.scarcity, level * WIDTH, taste * values[0])
    store(options.scarcity, 0, spread(1.0))
    for at in range(WIDTH, options.scarcity.size, WIDTH):
        store(options.scarcity, at, exp(smaller(load(options.scarcity, at), 100.0)))
    best = spread(0.0 if has_outside else IMPOSSIBLE)
    for at in range(0, count * WIDTH, WIDTH):
        best = larger(best, load(mean, at))
    for option in range(count):
        plentiful, total = exp(load(mean, option * WIDTH) - best), spread(0.0)
        for row in range(options.first_row[option], options.first_row[option + 1]):
            attraction = plentiful * load(options.scarcity, options.level[row] * WIDTH)
            store(options.attraction, row * WIDTH, attraction)
            total += options.chance[row] * attraction
        store(mean, option * WIDTH, total)
    return larger(exp(0.0 - best) if has_outside else spread(0.0), _LEAST_OUTSIDE)


@inlined
def _sum_others(values: np.ndarray, count: int, start: Vector, sums: np.ndarray) -> Vector:
    """Give each option `start` plus the others' values, and return `start` plus all of them.

    Taking each from the total would lose small rivals beside a very attractive option.
    """
    before, after = start, spread(0.0)
    for at in range(0, count * WIDTH, WIDTH):
        store(sums, at, before)
        before += load(values, at)
    for at in range((count - 1) * WIDTH, -1, -WIDTH):
        _add(sums, at, after)
        after += load(values, at)
    return before


@inlined
def _shares(options: ChoiceSet, option: int, rivals: Vector) -> tuple[Vector, Vector]:
    """Return the chances that an option is taken and that it is not."""
    taken, passed = spread(0.0), spread(options.closed[option])
    for row in range(options.first_row[option], options.first_row[option + 1]):
        if options.chance[row] > 0:
            attraction = load(options.attraction, row * WIDTH)
            share = options.chance[row] / (attraction + rivals)
            taken, passed = taken + share * attraction, passed + share * rivals
    return taken, passed


@inlined
def _find_rivals(options: ChoiceSet, count: int, doubtful: int, outside: Vector) -> None:
    effective, sure = options.effective, outside
    for at in range(doubtful * WIDTH, count * WIDTH, WIDTH):
        sure += load(effective[0], at)
        store(effective[_ROUNDS], at, load(effective[0], at))
    for turn in range(_ROUNDS):
        _sum_others(effective[turn], doubtful, sure, options.rivals[turn])
        for option in range(doubtful):
            rivals = load(options.rivals[turn], option * WIDTH)
            taken, passed = _shares(options, option, rivals)
            store(effective[turn + 1], option * WIDTH, rivals / passed * taken)
    _sum_others(effective[_ROUNDS], count, outside, options.rivals[_ROUNDS])


@inlined
def _retrace(options: ChoiceSet, count: int, doubtful: int, weight: Vector, slope: Vector) -> None:
    """Go back through `_find_rivals` and `_attract`, adding to the derivatives that are summed."""
    by_option, first_row, zero = options.by_option, options.first_row, spread(0.0)
    by_rivals, by_effective, by_utility = by_option[0], by_option[1], by_option[2]
    by_closed, by_price, by_chance = by_option[3], by_option[4], options.sums
    for option in range(count):
        rivals, pull = load(options.rivals[_ROUNDS], option * WIDTH), zero
        for row in range(first_row[option], first_row[option + 1]):
            attraction = load(options.attraction, row * WIDTH)
            inverse = 1.0 / (attraction + rivals)
            pull += attraction * inverse * inverse * options.by_rate[row]
        store(by_utility, option * WIDTH, weight * pull * rivals)
        store(by_rivals, option * WIDTH, zero - weight * pull)
    _sum_others(by_rivals, count, zero, by_effective)
    by_sure = zero
    for turn in range(_ROUNDS - 1, -1, -1):
        for option in range(doubtful):
            at = option * WIDTH
            rivals = load(options.rivals[turn], at)
            taken, passed = _shares(options, option, rivals)
            scale, pull = load(by_effective, at) / passed, zero
            by_taken = scale * rivals
            by_passed = zero - by_taken * taken / passed
            for row in range(first_row[option], first_row[option + 1]):
                attraction = load(options.attraction, row * WIDTH)
                inverse = 1.0 / (attraction + rivals)
                won = attraction * inverse
                _add(by_chance, row * WIDTH, by_taken * won + by_passed * (rivals * inverse))
                pull += won * inverse * options.chance[row]
            pull *= by_taken - by_passed
            _add(by_closed, at, by_passed)
            _add(by_utility, at, pull * rivals)
            store(by_rivals, at, scale * taken - pull)
        by_sure += _sum_others(by_rivals, doubtful, zero, by_effective)
    for option in range(count):
        at = option * WIDTH
        by_mean = load(by_effective, at) + (zero if option < doubtful else by_sure)
        for row in range(first_row[option], first_row[option + 1] if option < doubtful else 0):
            _add(by_chance, row * WIDTH, by_mean * load(options.attraction, row * WIDTH))
        _add(by_price, at, slope * (load(by_utility, at) + by_mean * load(options.effective, at)))
