"""The stock of seats as it drains, and the amounts at which customers' view of it changes.

A *pool* is a seat category's stock at one game, or at one *block*: the games that the same plans
cover, of which the one with fewest seats counts. Arrays by pool have a row for each game and then
for each block. An *option* is a product in a seat category, and a plan's uses several pools.

A pool's *level* is how many `seats_left` thresholds it has passed, and its *room* is the largest
party that still fits. One with a *taper* has an availability in place of a room.
"""

import math
from typing import NamedTuple

import numpy as np

from simstadium.evaluation.cohorts import Cohorts
from simstadium.numerics import inlined, signed
from simstadium.scenario import Market
from simstadium.scenario.catalog import Catalog
from simstadium.scenario.market import Utilities

CLOSED, OWN_ROW = 0.0, -1.0

_SCALED = ("base_utility", "per_ticket", "scarcity", "scarcity_per_ticket", "held", "same_seats")
_UNSCALED = ("allowed", "party_limit", "has_outside_option", "held_plan", "nest")


class Blocks(NamedTuple):
    """The games that the same plans cover."""

    of_game: np.ndarray  # [game]
    in_plan: np.ndarray  # [plan, block]

    @classmethod
    def of(cls, catalog: Catalog) -> "Blocks":
        plans = list(map(tuple, catalog.covers[catalog.plans].T.tolist()))
        distinct = list(dict.fromkeys(plans))
        return cls(np.array([distinct.index(own) for own in plans]), np.array(distinct).T.copy())

    def least(self, by_game: np.ndarray) -> np.ndarray:
        """Turn seats by game into seats by pool."""
        blocks = range(self.in_plan.shape[1])
        return np.vstack([by_game, *(by_game[self.of_game == b].min(axis=0) for b in blocks)])

    def reach(self, utilities: Utilities) -> np.ndarray:
        """Return the most tickets that each segment or stratum asks of each pool, or 0."""
        games, asked = len(self.of_game), utilities.party_limit[:, :, None] * utilities.allowed
        plans = [asked[:, games:][:, own].max(axis=1, keepdims=True) for own in self.in_plan.T]
        return np.concatenate([asked[:, :games], *plans], axis=1)


class Levels(NamedTuple):
    """The stock levels at which utilities change, and the party sizes that matter."""

    floor: np.ndarray  # [level]: the seats left at which it ends; the last level never does
    scarcity: np.ndarray  # [stratum, level]
    scarcity_per_ticket: np.ndarray  # [stratum, level]
    random_applies: np.ndarray  # [random term, level]
    is_uniform: np.ndarray  # [stratum, level]: whether it shifts everyone's utility alike
    parties: np.ndarray  # every number of tickets that anyone asks for, falling
    game_needs: np.ndarray  # every number of seats that anyone looks for at a game, falling
    plan_needs: np.ndarray  # the same for plans
    least_need: np.ndarray  # [stratum, product]
    most_need: np.ndarray  # [stratum, product]
    stranded: np.ndarray  # [row, category] by pool: parties of q stop at this plus q / 2 seats


def of_segments(utilities: Utilities, segments: np.ndarray) -> Utilities:
    """Return a copy of these segments' utilities, in this order."""
    return utilities._replace(**{n: getattr(utilities, n)[segments] for n in _SCALED + _UNSCALED})


def by_stratum(utilities: Utilities, segment: np.ndarray) -> Utilities:
    """Give each stratum its segment's utilities, divided by the nest."""
    own = of_segments(utilities, segment)
    for values in (getattr(own, name).T for name in _SCALED):
        values /= own.nest
    return own


def find_levels(
    market: Market, utilities: Utilities, cohorts: Cohorts, capacity: np.ndarray
) -> Levels:
    """Find the levels from the strata's `utilities`, and the `capacity` of each pool."""
    seats_left = np.append(utilities.thresholds, 0)  # A number of seats that is at each level.
    applies = seats_left < utilities.thresholds[:, None]
    random_applies = seats_left < utilities.random_below[:, None]
    by_stock = random_applies[np.isfinite(utilities.random_below)].any(axis=0)
    scarcity_per_ticket = utilities.scarcity_per_ticket @ applies
    asked = [
        np.minimum.outer(limits, each.party_sizes).astype(np.int64)  # [product, party size]
        for each, limits in zip(market.distributions, market.utilities.party_limit, strict=True)
    ]
    needs = np.minimum(utilities.party_limit[:, :, None], cohorts.needs[:, None])
    may_buy = utilities.allowed.max(axis=2)
    game_needs, plan_needs = (
        np.unique(needs[:, rows][may_buy[:, rows]])[::-1].copy()
        for rows in (market.catalog.games, market.catalog.plans)
    )
    return Levels(
        # Fractional stock counts as fewer than n seats once it rounds to fewer.
        floor=np.append(utilities.thresholds - 0.5, -np.inf),
        scarcity=utilities.scarcity @ applies,
        scarcity_per_ticket=scarcity_per_ticket,
        random_applies=random_applies,
        is_uniform=(scarcity_per_ticket == 0) & ~by_stock,
        parties=np.unique(np.concatenate(asked, axis=None))[::-1].astype(float),
        game_needs=game_needs,
        plan_needs=plan_needs,
        least_need=needs.min(axis=2),
        most_need=needs.max(axis=2),
        stranded=_stranded(market, asked, capacity),
    )


def _stranded(market: Market, asked: list[np.ndarray], capacity: np.ndarray) -> np.ndarray:
    """Return the offset that makes fluid stock strand as many seats as whole parties would.

    If seats sell in multiples of d, parties of q leave r, r + d, ... or r + q - d of them, where r
    is the capacity modulo d. The mean of those is r - d / 2 + q / 2.
    """
    steps, games = np.array([np.gcd.reduce(sizes, axis=1) for sizes in asked]), market.catalog.games
    by_product = np.gcd.reduce(steps[:, :, None] * market.utilities.allowed, axis=0)
    step = np.tile(np.gcd.reduce(by_product[market.catalog.plans]), (len(capacity), 1))
    step[games] = np.gcd(step[games], by_product[games])  # Plans take seats of the games too.
    step = np.maximum(step, 1)
    # The expected seats left in a running sale are not whole, and tell nothing of odd ones.
    return np.where(capacity % 1 == 0, capacity % step, 0.0) - step / 2


class Tapers(NamedTuple):
    """How small seat categories close little by little, as `find_tapers` works it out."""

    row: np.ndarray  # [row, category] by pool: its taper, or -1 if it closes at one moment
    floor: np.ndarray  # [taper, step]: the seats left at which the step ends
    availability: np.ndarray  # [taper, step, level]: it scales attraction; 1 at first, 0 at last


class FluidModel(NamedTuple):
    """The inputs of the fluid model that do not depend on prices."""

    utilities: Utilities  # by stratum
    levels: Levels
    cohorts: Cohorts
    blocks: Blocks
    capacity: np.ndarray  # [row, category] by pool
    reserved: np.ndarray  # [row, category] by pool: the seats that holders have
    tapers: Tapers


def fluid_model(market: Market, cohorts: Cohorts) -> FluidModel:
    """Build the model in which every pool closes at one moment."""
    blocks, utilities = Blocks.of(market.catalog), by_stratum(market.utilities, cohorts.segment)
    capacity = blocks.least(market.capacity[market.catalog.games])
    levels = find_levels(market, utilities, cohorts, capacity)
    tapers = Tapers(np.full(capacity.shape, -1), np.empty((0, 0)), np.empty((0, 0, 0)))
    reserved = blocks.least(cohorts.reserved)
    return FluidModel(utilities, levels, cohorts, blocks, capacity, reserved, tapers)


class Offer(NamedTuple):
    """The inputs of the fluid model that depend on the price list."""

    felt: np.ndarray  # [mix, product, category]: the price as it is felt
    paid: np.ndarray  # [mix, option]: padded by a vector
    slot: np.ndarray  # [option]: those with the same slot can share a row
    slots: int
    shelf: np.ndarray  # [cohort]: which set of shared rows it uses
    is_extreme: np.ndarray  # [stratum, product]: whether a product of exponentials could overflow


class Stock(NamedTuple):
    """The seats left during a run of the fluid model, and what follows from them."""

    left: np.ndarray  # [pool]
    level: np.ndarray  # [pool]
    room: np.ndarray  # [pool]
    availability: np.ndarray  # [pool]: 1 unless it has a taper
    floor: np.ndarray  # [pool]: the seats left at which any of those next changes
    multiplier: np.ndarray  # [stratum, option]: of a shared row, or CLOSED or OWN_ROW
    turnout: np.ndarray  # [stratum]: the multiple of its weights that comes, with lapsed holders
    is_stale: np.ndarray  # [stratum]: whether its demand must be worked out again


@inlined
def standing(
    levels: Levels, parties: np.ndarray, stranded: float, capacity: float, left: float
) -> tuple[int, float, float]:
    """Return a pool's level and room, and the seats left at which either next changes."""
    level, room, floor, surely_left = 0, 0.0, -np.inf, left - 1e-6
    while surely_left <= levels.floor[level]:
        level += 1
    for party in parties:
        stop = stranded + party / 2
        if surely_left > stop and party <= capacity:
            room, floor = party, stop
            break
    return level, room, max(floor, levels.floor[level])


@inlined
def restock(model: FluidModel, stock: Stock, row: int, category: int, left: float) -> None:
    """Set a pool's seats left, and its standing."""
    levels, place = model.levels, (row, category)
    needs = levels.game_needs if row < len(model.blocks.of_game) else levels.plan_needs
    level, room, floor = standing(
        levels, needs, levels.stranded[place], model.capacity[place], left
    )
    availability, taper = 1.0, model.tapers.row[place]
    if taper >= 0:  # Its taper allows for the parties that do not fit.
        step = 0
        while left - 1e-6 <= model.tapers.floor[taper, step]:
            step += 1
        availability = model.tapers.availability[taper, step, level]
        floor = max(model.tapers.floor[taper, step], levels.floor[level])
        room = model.capacity[place] if availability > 0 else 0.0
    pool = row * model.capacity.shape[1] + category
    stock.left[pool], stock.floor[pool], stock.availability[pool] = left, floor, availability
    stock.level[pool], stock.room[pool] = level, room


@inlined
def access(
    model: FluidModel, stock: Stock, product: int, category: int, held_plan: int
) -> tuple[int, float, float]:
    """Return an option's level, room and availability, which are those of its scarcest pool.

    One who has these seats under a `held_plan` needs no pool at its games. Others pass -1.
    """
    games, categories = len(model.blocks.of_game), model.capacity.shape[1]
    if product < games:
        pool = product * categories + category
        return stock.level[pool], stock.room[pool], stock.availability[pool]
    in_plan, level, room, availability = model.blocks.in_plan, signed(0), np.inf, np.inf
    for block in range(in_plan.shape[1]):
        is_theirs = held_plan >= 0 and in_plan[held_plan - games, block]
        if in_plan[product - games, block] and not is_theirs:
            pool = (games + block) * categories + category
            level, room = max(level, stock.level[pool]), min(room, stock.room[pool])
            availability = min(availability, stock.availability[pool])
    return level, room, availability if availability < np.inf else 1.0


@inlined
def review(model: FluidModel, offer: Offer, stock: Stock, product: int, category: int) -> None:
    """Set an option's multipliers from its pools, and mark the strata that see a change."""
    utilities, levels = model.utilities, model.levels
    level, room, availability = access(model, stock, product, category, signed(-1))
    option = product * model.capacity.shape[1] + category
    for stratum in range(len(utilities.allowed)):
        if not utilities.allowed[stratum, product, category] or (
            room < levels.least_need[stratum, product]
        ):
            multiplier = CLOSED
        elif (
            room < levels.most_need[stratum, product]
            or offer.is_extreme[stratum, product]
            or not levels.is_uniform[stratum, level]
        ):
            multiplier = OWN_ROW
        else:
            multiplier = availability * math.exp(
                utilities.base_utility[stratum, product, category] + levels.scarcity[stratum, level]
            )
        if multiplier == OWN_ROW or multiplier != stock.multiplier[stratum, option]:
            stock.is_stale[stratum] = True
        stock.multiplier[stratum, option] = multiplier
