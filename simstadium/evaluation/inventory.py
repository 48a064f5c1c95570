"""How one seat category's inventory changes over a step, and the derivatives of that change.

A small category's inventory is a probability for each number of seats left. A large one's is a
single fractional number, as in the fluid model. Both take *rates*: the chance that a customer is of
some party size and buys here, if they find room at some level. Both give *availability*: the share
of the step's customers who would find room for such a party at that level, or in a last row none.

A name that starts with `by_` is the objective's derivative by the array of that name.
"""

import math
from typing import NamedTuple

import numpy as np

from simstadium.evaluation.stock import Levels, standing
from simstadium.numerics import (
    WIDTH,
    add_scaled,
    aligned,
    dot,
    fill,
    if_less,
    inlined,
    larger,
    load,
    padded_length,
    spread,
    store,
)

_NEGLIGIBLE = 1e-14  # Less probability than this is dropped, so that a category can close for good.
_LAST_TAIL = 1e-11  # Of the number of buyers in a step.


class Chain(NamedTuple):
    """The Markov chain on a small category's seats left, with its scratch space.

    Rows with a `margin` have that many zeros before the first state, and room after the last.
    """

    cells: np.ndarray  # [level + 1, party, seats left]: 1 where it counts to that availability
    margin: int
    moves: np.ndarray  # [party, seats left, with a margin]: the chance that a jump sells to them
    by_moves: np.ndarray  # [party, seats left]
    active: np.ndarray  # [party]: those that buy
    powers: np.ndarray  # [jump, seats left, with a margin]: the distribution after so many
    weights: np.ndarray  # [jump, 2]: its weight at the end of the step, and over the step
    rows: np.ndarray  # [2, seats left]: the chance that a jump sells nothing; the mean distribution
    later: np.ndarray  # [2, seats left, with a margin]: what each state is worth after a jump
    pieces: np.ndarray  # [piece, 4]: a large category's level, first party with room, speed, time


def find_cells(levels: Levels, states: int) -> np.ndarray:
    left = np.arange(padded_length(states))
    level = (left <= levels.floor[:, None]).sum(axis=0)
    rows = np.where(left >= levels.parties[:, None], level, len(levels.floor))
    cells = aligned(len(levels.floor) + 1, *rows.shape)
    cells[:] = rows == np.arange(len(cells))[:, None, None]
    return cells


def new_chain(cells: np.ndarray, levels: Levels, customers: int) -> Chain:
    _, parties, states = cells.shape
    margin = padded_length(min(int(levels.parties[0]), states))
    moves, later = aligned(parties, states + 2 * margin), aligned(2, states + 2 * margin)
    later[:] = 0.0
    return Chain(
        cells,
        margin,
        moves,
        aligned(parties, states),
        np.empty(parties, np.int64),
        aligned(customers + 1, states + 2 * margin),
        np.empty((customers + 1, 2)),
        aligned(2, states),
        later,
        np.empty((len(levels.floor) + parties + 1, 4)),
    )


@inlined
def advance_small(
    chain: Chain,
    parties: np.ndarray,
    before: np.ndarray,
    rates: np.ndarray,
    customers: int,
    after: np.ndarray,
    availability: np.ndarray,
) -> tuple[int, int, float]:
    """Serve the customers one by one, and return what `retrace_small` needs to know.

    By uniformisation, each customer is a *jump* with the highest chance of any state, and a jump
    may sell nothing. The number of jumps is then binomial, and mostly far below the customers.
    """
    size, margin, cells = len(before), chain.margin, chain.cells
    stays, mean, chance, active = chain.rows[0, :size], chain.rows[1, :size], 0.0, 0
    for level in range(len(rates)):
        total = 0.0
        for party in range(len(parties)):
            total += rates[level, party]
        chance = max(chance, total)
    if chance > 0:
        chance = 1.0 if chance > 0.4 else max(chance, 1e-3 / customers)
    fill(stays, 1.0)
    for party in range(len(parties) if chance > 0 else 0):
        moves, buys = chain.moves[party, margin : size + 2 * margin], False
        fill(moves, 0.0)
        for level in range(len(rates) if parties[party] < size else 0):
            add_scaled(moves[:size], rates[level, party] / chance, cells[level, party])
            buys |= rates[level, party] > 0
        if buys:
            add_scaled(stays, -1.0, moves)
            chain.active[active] = party
            active += 1
    for at in range(0, size, WIDTH):
        store(chain.powers[0], margin + at, load(before, at))
    fill(after, 0.0)
    fill(mean, 0.0)
    jumps, tail = 0, 1.0
    exactly = 0.0 if chance == 1 else math.exp(customers * math.log1p(-chance))
    while True:
        power = chain.powers[jumps, margin:]
        is_last = jumps == customers or tail - exactly <= _LAST_TAIL * min(customers * chance, 1.0)
        exactly = tail if is_last else exactly
        tail -= exactly
        during = tail / (customers * chance) if chance > 0 else 1.0
        chain.weights[jumps, 0], chain.weights[jumps, 1] = exactly, during
        add_scaled(after, exactly, power)
        add_scaled(mean, during, power)
        if is_last:
            break
        if chance < 1:
            exactly *= (customers - jumps) / (jumps + 1) * chance / (1 - chance)
        jumps += 1
        fill(power[size : size + margin], 0.0)
        for at in range(0, size, WIDTH):
            reached = larger(load(stays, at), 0.0) * load(power, at)
            for party in chain.active[:active]:
                source = at + int(parties[party])
                reached += load(chain.moves[party], margin + source) * load(power, source)
            store(chain.powers[jumps], margin + at, if_less(reached, 1e-100, 0.0, reached))
    for at in range(0, size, WIDTH):
        store(after, at, if_less(load(after, at), _NEGLIGIBLE, 0.0, load(after, at)))
    for level in range(len(availability)):
        for party in range(len(parties)):
            availability[level, party] = dot(mean, cells[level, party])
    return jumps, active, chance


@inlined
def retrace_small(
    chain: Chain,
    parties: np.ndarray,
    advanced: tuple[int, int, float],
    by_after: np.ndarray,
    by_availability: np.ndarray,
    by_before: np.ndarray,
    by_rates: np.ndarray,
) -> None:
    """Add to `by_before` and `by_rates`, straight after `advance_small`."""
    size, margin, cells = len(by_before), chain.margin, chain.cells
    jumps, active, chance = advanced
    by_mean = chain.rows[1, :size]
    fill(by_mean, 0.0)
    for level in range(len(by_availability)):
        for party in range(len(parties)):
            add_scaled(by_mean, by_availability[level, party], cells[level, party])
    for party in chain.active[:active]:
        fill(chain.by_moves[party, :size], 0.0)
    for jump in range(jumps, -1, -1):
        now, later = chain.later[jump % 2], chain.later[1 - jump % 2]
        exactly, during = chain.weights[jump, 0], chain.weights[jump, 1]
        for at in range(0, size, WIDTH):
            unsold = load(later, margin + at) if jump < jumps else spread(0.0)
            worth = unsold + exactly * load(by_after, at) + during * load(by_mean, at)
            for party in chain.active[: active if jump < jumps else 0]:
                change = load(later, margin + at - int(parties[party])) - unsold
                worth += load(chain.moves[party], margin + at) * change
                change *= load(chain.powers[jump], margin + at)
                store(chain.by_moves[party], at, load(chain.by_moves[party], at) + change)
            store(now, margin + at, worth)
    add_scaled(by_before, 1.0, chain.later[0, margin:])
    for party in chain.active[:active]:
        for level in range(len(by_rates)):
            moved = dot(chain.by_moves[party, :size], cells[level, party])
            by_rates[level, party] += moved / chance


@inlined
def advance_large(
    chain: Chain,
    levels: Levels,
    stranded: float,
    capacity: float,
    left: float,
    rates: np.ndarray,
    customers: int,
    availability: np.ndarray,
) -> tuple[float, int]:
    """Drain the seats, in a piece for each level and room, and return those left and the pieces."""
    parties, remaining, pieces = levels.parties, 1.0, 0
    availability[:] = 0.0
    while remaining > 0:
        level, room, floor = standing(levels, levels.parties, stranded, capacity, left)
        fitting, speed, time = 0, 0.0, remaining
        for party in range(len(parties)):
            if parties[party] > room:
                fitting += 1
            else:
                speed += customers * parties[party] * rates[level, party]
        if speed * remaining > left - floor:
            time = min((left - floor) / speed, remaining)
        for party in range(len(parties)):
            availability[level if party >= fitting else len(rates), party] += time
        piece = chain.pieces[pieces]
        piece[0], piece[1], piece[2], piece[3] = level, fitting, speed, time
        left, remaining, pieces = left - speed * time, remaining - time, pieces + 1
    return left, pieces


@inlined
def retrace_large(
    chain: Chain,
    parties: np.ndarray,
    pieces: int,
    customers: int,
    by_after: float,
    by_availability: np.ndarray,
    by_rates: np.ndarray,
) -> float:
    """Add to `by_rates`, straight after `advance_large`, and return the worth of a seat before."""
    by_left, by_remaining = by_after, 0.0
    for number in range(pieces - 1, -1, -1):
        piece = chain.pieces[number]
        level, fitting, speed, time = int(piece[0]), int(piece[1]), piece[2], piece[3]
        by_time = 0.0
        for party in range(len(parties)):
            by_time += by_availability[level if party >= fitting else len(by_rates), party]
        if number == pieces - 1:
            by_remaining = by_time - by_left * speed
        else:  # It ends at a floor, so one more seat only makes it last longer.
            by_left = (by_time - by_remaining) / speed
        for party in range(fitting, len(parties)):
            by_rates[level, party] -= by_left * time * customers * parties[party]
    return by_left
