"""The tape of a fluid sale's crossings, and the bid prices that are worked out from it backwards.

The sale has three *stages*: holders, other plan buyers, and single games. Each opens with the stock
that the earlier ones leave, so a ticket's *worth* is its payoff less the later stages' bid prices,
and its *margin* is its worth less those of its own stage.

A wave's *outcomes* are the tickets of each option, and the takings. For plans there follow the
seats drained from each pool, and each stratum's lapses.
"""

from typing import NamedTuple

import numpy as np

from simstadium.evaluation.stock import FluidModel, Offer
from simstadium.numerics import inlined, kernel

RENEWALS, PLANS, GAMES = range(3)


class Tape(NamedTuple):
    """The record of every crossing, from which bid prices are computed backwards."""

    stage_end: np.ndarray  # [stage]: the crossings up to its end
    pool: np.ndarray  # [crossing]
    start: np.ndarray  # [crossing + 1]: of its record
    # A record has the outcomes gained for each seat that delays the crossing. Where lapsed holders
    # buy single games, a game's goes on with the tickets that each stratum has from the pool.
    records: np.ndarray


class Totals(NamedTuple):
    """The results of a run of the fluid model, and its scratch space."""

    sold: np.ndarray  # [stratum, option]: padded by a vector, as are all arrays by option
    lapsed: np.ndarray  # [stratum]: holders
    taken: np.ndarray  # [game, category]: the seats that earlier stretches of the sale took
    counts_takings: np.ndarray  # [1]: 1 if the price paid is part of a ticket's payoff, or 0
    worth: np.ndarray  # [stage, option]: without the price paid
    bid_price: np.ndarray  # [stage, pool]: of one more seat; padded too
    bid_price_after: np.ndarray  # [crossing]: of a seat in the pool, once it has crossed
    lapse_worth: np.ndarray  # [stratum]: it starts at what later stretches of the sale add
    gradient: np.ndarray  # [mix, option]: of tickets times payoff, by each felt price
    earned: np.ndarray  # [stratum], or empty if no lapsed holder buys single games
    demand: np.ndarray  # scratch: [cohort of a wave, option]
    response: np.ndarray  # scratch: [cohort of a wave, option]
    lapses: np.ndarray  # scratch: [cohort of a wave]
    sums: np.ndarray  # scratch: [4, outcome]


@inlined
def sizes_of(model: FluidModel, stage: int) -> tuple[int, int, int]:
    """Count the options, the pools and the outcomes of one wave's choice."""
    categories, (plans, blocks) = model.capacity.shape[1], model.blocks.in_plan.shape
    if stage == GAMES:
        return categories, categories, categories + 1
    options, pools = plans * categories, blocks * categories
    return options, pools, options + 1 + pools + len(model.cohorts.turnout)


@kernel
def compute_bid_prices(model: FluidModel, offer: Offer, tape: Tape, totals: Totals) -> None:
    """Work back from the last stage's `worth` to each stage's, and to its opening bid prices."""
    cohorts, blocks, categories = model.cohorts, model.blocks, model.capacity.shape[1]
    worth, bid_price, earned = totals.worth, totals.bid_price, totals.earned
    games, (plans, block_count) = len(blocks.of_game), blocks.in_plan.shape
    bid_price[:] = 0.0
    earned[:] = 0.0  # By each stratum's single tickets, less the bid prices of their seats.
    for stage in range(GAMES, -1, -1):
        for crossing in range(
            tape.stage_end[stage] - 1, tape.stage_end[stage - 1] - 1 if stage else -1, -1
        ):
            gain = _undo_crossing(model, tape, totals, stage, crossing)
            for stratum in range(len(earned) if stage == GAMES else 0):
                sold_before = tape.records[tape.start[crossing] + categories + 1 + stratum]
                earned[stratum] -= gain * sold_before
        for plan in range(plans if stage else 0):
            for category in range(categories):
                option = (games + plan) * categories + category
                value = worth[stage, option]
                for row in range(games + block_count):
                    if blocks.in_plan[plan, blocks.of_game[row] if row < games else row - games]:
                        value -= bid_price[stage, row * categories + category]
                worth[stage - 1, option] = value
        for stratum in range(len(earned) if stage == GAMES else 0):
            paid, turnout = offer.paid[cohorts.mix[stratum]], cohorts.turnout[stratum]
            for option in range(games * categories):
                payoff = worth[stage, option] + totals.counts_takings[0] * paid[option]
                earned[stratum] += totals.sold[stratum, option] * payoff
            for holders in range(len(earned)):
                turnout += totals.lapsed[holders] * cohorts.joining[holders, stratum]
            for holders in range(len(earned) if turnout > 0 else 0):
                share = cohorts.joining[holders, stratum] / turnout
                totals.lapse_worth[holders] += share * earned[stratum]


@inlined
def _undo_crossing(
    model: FluidModel, tape: Tape, totals: Totals, stage: int, crossing: int
) -> float:
    """Add the gain from delaying this crossing to the seat's bid price, and return the gain."""
    categories, crossed = model.capacity.shape[1], tape.pool[crossing]
    options, pools, outcomes = sizes_of(model, stage)
    start = (crossed // categories if stage == GAMES else len(model.blocks.of_game)) * categories
    worth, bid_price = totals.worth[stage, start:], totals.bid_price[stage, start:]
    record = tape.records[tape.start[crossing] :]
    drains = record if stage == GAMES else record[options + 1 :]
    gain = totals.counts_takings[0] * record[options]
    for option in range(options):
        gain += record[option] * worth[option]
    for pool in range(pools):
        gain -= drains[pool] * bid_price[pool]
    for stratum in range(0 if stage == GAMES else outcomes - options - 1 - pools):
        gain += drains[pools + stratum] * totals.lapse_worth[stratum]
    totals.bid_price_after[crossing] = totals.bid_price[stage, crossed]
    totals.bid_price[stage, crossed] += gain
    return gain
