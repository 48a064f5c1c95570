"""The stock of seats as it drains, and the amounts at which customers' view of it changes.

A seat category's *level* is how many `seats_left` thresholds it has passed, and its *room* is the
largest party that still fits. One with a *taper* has an availability in place of a room.
"""

import math
from typing import NamedTuple

import numpy as np

from simstadium.evaluation.cohorts import Cohorts
from simstadium.numerics import inlined
from simstadium.scenario import Market
from simstadium.scenario.market import Utilities

CLOSED, OWN_ROW = 0.0, -1.0


class Levels(NamedTuple):
    """The stock levels at which utilities change, and the party sizes that matter."""

    floor: np.ndarray  # [level]: the seats left at which it ends; the last level never does
    scarcity: np.ndarray  # [segment, level]
    scarcity_per_ticket: np.ndarray  # [segment, level]
    random_applies: np.ndarray  # [random term, level]
    is_uniform: np.ndarray  # [segment, level]: whether it shifts everyone's utility alike
    parties: np.ndarray  # every number of tickets that anyone asks for, falling
    stranded: np.ndarray  # [product, category]: parties of q stop buying at this plus q / 2 seats


def find_levels(market: Market) -> Levels:
    utilities = market.utilities
    seats_left = np.append(utilities.thresholds, 0)  # A number of seats that is at each level.
    applies = seats_left < utilities.thresholds[:, None]
    random_applies = seats_left < utilities.random_below[:, None]
    by_stock = random_applies[np.isfinite(utilities.random_below)].any(axis=0)
    scarcity_per_ticket = utilities.scarcity_per_ticket @ applies
    asked = [
        np.minimum.outer(limits, distribution.party_sizes).astype(np.int64)  # [product, party size]
        for distribution, limits in zip(market.distributions, utilities.party_limit, strict=True)
    ]
    return Levels(
        # Fractional stock counts as fewer than n seats once it rounds to fewer.
        floor=np.append(utilities.thresholds - 0.5, -np.inf),
        scarcity=utilities.scarcity @ applies,
        scarcity_per_ticket=scarcity_per_ticket,
        random_applies=random_applies,
        is_uniform=(scarcity_per_ticket == 0) & ~by_stock,
        parties=np.unique(np.concatenate(asked, axis=None))[::-1].astype(float),
        stranded=_stranded(market, asked),
    )


def _stranded(market: Market, asked: list[np.ndarray]) -> np.ndarray:
    """Return the offset that makes fluid stock strand as many seats as whole parties would.

    If seats sell in multiples of d, parties of q leave r, r + d, ... or r + q - d of them, where r
    is the capacity modulo d. The mean of those is r - d / 2 + q / 2.
    """
    steps = np.array([np.gcd.reduce(sizes, axis=1) for sizes in asked])
    step = np.gcd.reduce(steps[:, :, None] * market.utilities.allowed, axis=0)
    step = np.maximum(np.gcd(step, step[-1]), 1)  # Season tickets take seats of every game.
    return market.capacity % step - step / 2


class Tapers(NamedTuple):
    """How small seat categories close little by little, as `find_tapers` works it out."""

    row: np.ndarray  # [product, category]: its taper, or -1 if it closes at one moment
    floor: np.ndarray  # [taper, step]: the seats left at which the step ends
    availability: np.ndarray  # [taper, step, level]: it scales attraction; 1 at first, 0 at last


class FluidModel(NamedTuple):
    """The inputs of the fluid model that do not depend on prices."""

    utilities: Utilities
    levels: Levels
    cohorts: Cohorts
    capacity: np.ndarray  # [product, category]
    tapers: Tapers


class Offer(NamedTuple):
    """The inputs of the fluid model that depend on the price list."""

    price: np.ndarray  # [product, category]: as it is felt
    slot: np.ndarray  # [product, category]: those with the same slot can share a row
    slots: int
    is_extreme: np.ndarray  # [segment, product]: whether a product of exponentials could overflow


class Stock(NamedTuple):
    """The seats left during a run of the fluid model, and what follows from them."""

    left: np.ndarray  # [product, category]
    level: np.ndarray  # [product, category]
    room: np.ndarray  # [product, category]
    availability: np.ndarray  # [product, category]: 1 unless it has a taper
    floor: np.ndarray  # [product, category]: the seats left at which any of those next changes
    multiplier: np.ndarray  # [segment, product, category]: of a shared row, or CLOSED or OWN_ROW
    turnout: np.ndarray  # [segment]: the multiple of its weights that comes, with lapsed holders


@inlined
def standing(
    levels: Levels, stranded: float, capacity: float, left: float
) -> tuple[int, float, float]:
    """Return a category's level and room, and the seats left at which either next changes."""
    level, room, floor, surely_left = 0, 0.0, -np.inf, left - 1e-6
    while surely_left <= levels.floor[level]:
        level += 1
    for party in levels.parties:
        stop = stranded + party / 2
        if surely_left > stop and party <= capacity:
            room, floor = party, stop
            break
    return level, room, max(floor, levels.floor[level])


@inlined
def restock(
    model: FluidModel, offer: Offer, stock: Stock, product: int, category: int, left: float
) -> None:
    """Set the seats left, and all that follows from them."""
    utilities, levels, place = model.utilities, model.levels, (product, category)
    level, room, floor = standing(levels, levels.stranded[place], model.capacity[place], left)
    availability, taper = 1.0, model.tapers.row[place]
    if taper >= 0:  # Its taper allows for the parties that do not fit.
        step = 0
        while left - 1e-6 <= model.tapers.floor[taper, step]:
            step += 1
        availability = model.tapers.availability[taper, step, level]
        floor = max(model.tapers.floor[taper, step], levels.floor[level])
        room = model.capacity[place] if availability > 0 else 0.0
    stock.left[place], stock.floor[place], stock.availability[place] = left, floor, availability
    stock.level[place], stock.room[place] = level, room
    for segment in range(len(utilities.allowed)):
        if room == 0 or not utilities.allowed[segment, product, category]:
            multiplier = CLOSED
        elif (
            room < utilities.party_limit[segment, product]
            or offer.is_extreme[segment, product]
            or not levels.is_uniform[segment, level]
        ):
            multiplier = OWN_ROW
        else:
            multiplier = availability * math.exp(
                utilities.base_utility[segment, product, category] + levels.scarcity[segment, level]
            )
        stock.multiplier[segment, product, category] = multiplier
