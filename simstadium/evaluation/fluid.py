"""The fluid model of the sale, in which waves of customers drain fractional stock.

A wave is split at the moment when a pool changes level or room, which keeps revenue continuous in
prices. Those *crossings* are all that links one customer to the next, so a tape of them is enough
to work out, backwards, a seat's bid price at every moment.

The sale has three *stages*: holders, other plan buyers, and single games. Holders who move drain
the seats that nobody holds. Renewals and lapses change nothing until the holders are through. Each
stage opens with the stock that the earlier ones leave, so a ticket's *worth* is its payoff less the
later stages' bid prices, and its *margin* is its worth less those of its own stage.

A wave's *outcomes* are the tickets of each option, and the takings. For plans there follow the
seats drained from each pool, and each stratum's lapses.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from simstadium.evaluation.cohorts import LANES
from simstadium.evaluation.demand import Workspace, cohort_demand, new_workspace
from simstadium.evaluation.stock import CLOSED, FluidModel, Offer, Stock, restock, review
from simstadium.numerics import WIDTH, add_scaled, dot, fill, inlined, kernel, padded_length, signed

_SAFE_UTILITY = 300.0  # Within this, products and quotients of exponentials stay finite.
_MOST_SHELVED_LANES = 8 * LANES  # Of one wave, whose shared rows are kept from game to game.
_FIRST_TAPE = 30_000  # Numbers. A run that needs more is made again.
_RENEWALS, _PLANS, _GAMES = range(3)


class Tape(NamedTuple):
    """The record of every crossing, from which bid prices are computed backwards."""

    stage_end: np.ndarray  # [stage]: the crossings up to its end
    pool: np.ndarray  # [crossing]
    start: np.ndarray  # [crossing + 1]: of its record
    # A record has the outcomes gained for each seat that delays the crossing. Where lapsed holders
    # buy single games, a game's goes on with the tickets that each stratum has from the pool.
    records: np.ndarray
    bid_price_after: np.ndarray  # [crossing]: of a seat in the pool, once it has crossed


class Totals(NamedTuple):
    """The results of a run of the fluid model, and its scratch space."""

    sold: np.ndarray  # [stratum, option]: padded by a vector, as are all arrays by option
    lapsed: np.ndarray  # [stratum]: holders
    counts_takings: np.ndarray  # [1]: 1 if the price paid is part of a ticket's payoff, or 0
    worth: np.ndarray  # [stage, option]: without the price paid
    bid_price: np.ndarray  # [stage, pool]: of one more seat
    lapse_worth: np.ndarray  # [stratum]
    gradient: np.ndarray  # [mix, option]: of tickets times payoff, by each felt price
    earned: np.ndarray  # [stratum], or empty if no lapsed holder buys single games
    demand: np.ndarray  # scratch: [cohort of a wave, option]
    response: np.ndarray  # scratch: [cohort of a wave, option]
    by_cohort: np.ndarray  # scratch: [2, cohort of a wave]: takings and lapses
    sums: np.ndarray  # scratch: [4, outcome]


class Fluid:
    """The fluid model of one market, ready to be run at any prices."""

    def __init__(self, model: FluidModel) -> None:
        self._model, utilities, levels, cohorts = model, *model[:3]
        waves = np.diff(cohorts.wave_start)
        self._widest_wave, self._tape_size = int(waves.max(initial=1)), _FIRST_TAPE
        self._kind = _kinds(model)
        wave = np.arange(len(waves)).repeat(waves)
        rank = np.unique(wave * len(cohorts.party) + cohorts.sample, return_inverse=True)[1]
        most_shelves = _MOST_SHELVED_LANES // cohorts.party.shape[1]
        self._shelf = np.minimum(rank - rank[cohorts.wave_start[wave]], most_shelves - 1)
        self._shelves = int(self._shelf.max(initial=0)) + 1

        highest, lowest = np.zeros((2, len(cohorts.turnout), cohorts.tastes.shape[1]))
        np.maximum.at(highest, cohorts.stratum, cohorts.tastes.max(axis=2)[cohorts.sample])
        np.minimum.at(lowest, cohorts.stratum, cohorts.tastes.min(axis=2)[cohorts.sample])
        per_ticket = np.abs(utilities.per_ticket).max(axis=1) + np.abs(
            levels.scarcity_per_ticket
        ).max(axis=1)
        random = np.maximum(highest, -lowest)[:, 1:] @ np.abs(utilities.random_value).max(axis=2)
        tickets = utilities.party_limit if utilities.random_is_per_ticket.any() else 1
        # For one who may stay at home, a weight that underflows is rightly no purchase.
        steepest, may_leave = np.maximum(highest, -lowest)[:, :1], utilities.has_outside_option
        self._slopes = [
            np.where(may_leave[:, None], own[:, :1], steepest) for own in (highest, -lowest)
        ]
        self._widest_utility = (
            np.abs(utilities.base_utility).max(axis=2)
            + np.abs(levels.scarcity).max(axis=1, keepdims=True)
            + per_ticket[:, None] * utilities.party_limit
            + random * tickets
            + np.maximum(np.abs(utilities.held), np.abs(utilities.same_seats))[:, None]
        )

    def run(self, felt: np.ndarray, paid: np.ndarray) -> "FluidRun":
        """Sell at prices by mix, product and seat category."""
        while True:
            parts = self._prepare(felt, paid)
            needed = run_flow(self._model, *parts, False, False)
            if needed <= len(parts[3].records):
                return FluidRun(self._model, *parts)
            self._tape_size = needed + needed // 4

    def _prepare(
        self, felt: np.ndarray, paid: np.ndarray
    ) -> tuple[Offer, Stock, Workspace, Tape, Totals]:
        model, levels, (mixes, products, categories) = self._model, self._model.levels, felt.shape
        games, strata = len(model.blocks.of_game), len(model.cohorts.turnout)
        options, pools = products * categories, model.capacity.size
        choice = (products - games) * categories
        outcomes = padded_length(choice) + 1 + pools - games * categories + strata
        key = self._kind + 1j * _fingerprints(felt.reshape(mixes, -1))
        distinct, slot = np.unique(key, return_inverse=True)
        widest = self._widest_utility + np.maximum(
            self._slopes[0] * felt.max(axis=(0, 2)), self._slopes[1] * -felt.min(axis=(0, 2))
        )
        is_extreme = widest > _SAFE_UTILITY
        is_extreme[:, games:] = is_extreme[:, games:].any(axis=1, keepdims=True)
        padded = np.zeros((mixes, options + WIDTH))
        padded[:, :options] = paid.reshape(mixes, -1)
        needs = max(len(levels.game_needs), len(levels.plan_needs), model.tapers.floor.shape[1])
        crossings = (2 * pools - games * categories) * (len(levels.floor) + needs)
        return (
            Offer(felt, padded, slot, choice + self._shelf * len(distinct), is_extreme),
            Stock(
                left=np.empty(pools),
                level=np.empty(pools, np.int64),
                room=np.empty(pools),
                availability=np.empty(pools),
                floor=np.empty(pools),
                multiplier=np.empty((strata, options)),
                turnout=np.empty(strata),
                is_stale=np.empty(strata, bool),
            ),
            new_workspace(choice, len(distinct) * self._shelves, model.cohorts.party.shape[1]),
            Tape(
                stage_end=np.empty(3, np.int64),
                pool=np.empty(crossings, np.int64),
                start=np.empty(crossings + 1, np.int64),
                records=np.empty(max(self._tape_size, outcomes)),
                bid_price_after=np.empty(crossings),
            ),
            Totals(
                sold=np.zeros((strata, options + WIDTH)),
                lapsed=np.empty(strata),
                counts_takings=np.empty(1),
                worth=np.empty((3, options + WIDTH)),
                bid_price=np.empty((3, pools)),
                lapse_worth=np.empty(strata),
                gradient=np.empty((mixes, options + WIDTH)),
                earned=np.empty(strata if model.cohorts.joining.any() else 0),
                demand=np.empty((self._widest_wave, padded_length(choice))),
                response=np.empty((self._widest_wave, padded_length(choice))),
                by_cohort=np.empty((2, self._widest_wave)),
                sums=np.empty((4, outcomes)),
            ),
        )


def _kinds(model: FluidModel) -> np.ndarray:
    """Give the options numbers that are equal where their personal utility is."""
    utilities = model.utilities
    values = utilities.random_value
    by_category, by_product = _fingerprints(utilities.per_ticket), utilities.party_limit
    kinds = np.add.outer(np.pi * _fingerprints(by_product), np.e * by_category).ravel()
    return kinds + _fingerprints(values.reshape(len(values), kinds.size))


def _fingerprints(traits: np.ndarray) -> np.ndarray:
    """Sum each column with random weights, which tells columns apart far faster than sorting."""
    return (_random_weights(len(traits)) * traits).sum(axis=0)


@cache
def _random_weights(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 2, (count, 1))


class FluidRun:
    """The sale at one set of prices. A ticket's payoff is `extra`, plus the price if `is_paid`."""

    def __init__(
        self,
        model: FluidModel,
        offer: Offer,
        stock: Stock,
        workspace: Workspace,
        tape: Tape,
        totals: Totals,
    ) -> None:
        self._parts = model, offer, stock, workspace, tape, totals
        self._totals, self._shape = totals, offer.felt.shape[1:]
        self.sold, self.lapsed = self._unpadded(totals.sold), totals.lapsed.copy()

    def bid_prices(self, extra: np.ndarray | float, is_paid: bool) -> np.ndarray:
        """Return what one more seat adds in each pool, with the others as they are."""
        model, offer, _, _, tape, totals = self._parts
        totals.worth[_GAMES, :-WIDTH].reshape(self._shape)[:] = extra
        totals.counts_takings[0] = is_paid
        compute_bid_prices(model, offer, tape, totals)
        return totals.bid_price.sum(axis=0).reshape(model.capacity.shape)

    def response(self, extra: np.ndarray | float, is_paid: bool, season_only: bool) -> np.ndarray:
        """Differentiate tickets times a fixed payoff by each mix's felt prices."""
        self.bid_prices(extra, is_paid)
        self._totals.gradient[:] = 0.0
        run_flow(*self._parts, True, season_only)
        return self._unpadded(self._totals.gradient)

    def _unpadded(self, by_option: np.ndarray) -> np.ndarray:
        return by_option[:, :-WIDTH].copy().reshape(-1, *self._shape)


@kernel
def run_flow(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    tape: Tape,
    totals: Totals,
    differentiate: bool,
    season_only: bool,
) -> int:
    """Sell the season, and return the length of tape that it needs.

    A first run writes the tape and the sales. After `compute_bid_prices`, a second can
    `differentiate`.
    """
    cohorts, games = model.cohorts, len(model.blocks.of_game)
    workspace.row_tag[:] = -1
    crossings = signed(0)
    if not differentiate:
        totals.lapsed[:], tape.start[0] = 0.0, 0
    totals.sold[:, games * model.capacity.shape[1] :] = 0.0
    for stage, first_product, end_product, first_wave, end_wave in (
        (_RENEWALS, games, games + 1, 0, cohorts.renewal_waves),
        (_PLANS, games, games + 1, cohorts.renewal_waves, cohorts.season_waves),
        (_GAMES, 0, games, cohorts.season_waves, len(cohorts.wave_start) - 1),
    ):
        if season_only and stage == _GAMES:
            break
        _open_stage(model, offer, stock, totals, stage)
        for wave in range(first_wave, end_wave):
            for product in range(first_product, end_product):
                if cohorts.is_open[wave, product]:
                    crossings = _sell_to_wave(
                        model,
                        offer,
                        stock,
                        workspace,
                        tape,
                        totals,
                        stage,
                        wave,
                        product,
                        crossings,
                        differentiate,
                    )
        tape.stage_end[stage] = crossings
    return tape.start[crossings]


@inlined
def _open_stage(model: FluidModel, offer: Offer, stock: Stock, totals: Totals, stage: int) -> None:
    cohorts, blocks, strata = model.cohorts, model.blocks, len(stock.turnout)
    games, (rows, categories), plans = (
        len(blocks.of_game),
        model.capacity.shape,
        len(blocks.in_plan),
    )
    totals.demand[:], totals.response[:] = 0.0, 0.0  # Their padding must be zero.
    for stratum in range(strata):
        stock.turnout[stratum] = cohorts.turnout[stratum]
        for holders in range(strata):
            stock.turnout[stratum] += totals.lapsed[holders] * cohorts.joining[holders, stratum]
    for row in range(0 if stage == _GAMES else games, games if stage == _GAMES else rows):
        for category in range(categories):
            left = model.capacity[row, category]
            if stage == _GAMES:
                block = games + blocks.of_game[row]
                left -= model.capacity[block, category]
                left += stock.left[block * categories + category]
            elif stage == _RENEWALS:
                left -= model.reserved[row, category]
            for plan in range(plans if stage == _PLANS else 0):
                for stratum in range(strata if blocks.in_plan[plan, row - games] else 0):
                    left -= totals.sold[stratum, (games + plan) * categories + category]
            restock(model, stock, row, category, left)
    for product in range(0 if stage == _GAMES else games, games + plans * (stage != _GAMES)):
        for category in range(categories):
            review(model, offer, stock, product, category)


@inlined
def _sell_to_wave(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    tape: Tape,
    totals: Totals,
    stage: int,
    wave: int,
    product: int,
    crossings: int,
    differentiate: bool,
) -> int:
    """Sell one game, or all plans if `product` is the first of them, and count the crossings."""
    cohorts, categories, is_game = model.cohorts, model.capacity.shape[1], stage == _GAMES
    first, end = cohorts.wave_start[wave], cohorts.wave_start[wave + 1]
    options, pools, outcomes = _sizes(model, stage)
    start, padded = product * categories, -(-options // WIDTH) * WIDTH
    left, floor, rate = stock.left[start:], stock.floor[start:], totals.sums[0]
    drain = rate if is_game else rate[options + 1 :]
    remaining, crossed, crossed_rate, record = 1.0, signed(-1), 0.0, tape.records
    stock.is_stale[:] = True
    while True:
        _find_rates(model, offer, stock, workspace, totals, stage, wave, product, differentiate)
        if crossed >= 0 and not differentiate:
            for outcome in range(outcomes):
                record[outcome] = (record[outcome] - rate[outcome]) / crossed_rate

        share, crossed = remaining, signed(-1)
        for pool in range(pools):
            above = max(left[pool] - floor[pool], 0.0)
            if drain[pool] * share > above:
                share, crossed = min(above / drain[pool], share), pool
        for pool in range(pools):
            left[pool] -= share * drain[pool]
        for position in range(end - first):
            stratum = cohorts.stratum[first + position]
            if differentiate:
                gradient = totals.gradient[cohorts.mix[stratum], start : start + padded]
                add_scaled(gradient, share, totals.response[position])
            else:
                totals.lapsed[stratum] += share * totals.by_cohort[1, position]
            if not (differentiate and is_game):
                sold = totals.sold[stratum, start : start + padded]
                add_scaled(sold, share, totals.demand[position])
        if crossed < 0:
            return crossings

        remaining, crossed_rate = remaining - share, drain[crossed]
        further, category = (0, crossed) if is_game else divmod(crossed, categories)
        restock(model, stock, product + further, category, floor[crossed])
        stock.is_stale[:] = not is_game
        for further in range(1 if is_game else len(model.blocks.in_plan)):
            review(model, offer, stock, product + further, category)
            workspace.row_tag[further * categories + category] = -1
        if differentiate:
            totals.bid_price[stage, start + crossed] = tape.bid_price_after[crossings]
            for stratum in range(len(stock.is_stale)):
                stock.is_stale[stratum] |= stock.multiplier[stratum, start + category] != CLOSED
        else:
            tracked, at = len(totals.earned) if is_game else 0, tape.start[crossings]
            tape.pool[crossings], tape.start[crossings + 1] = (
                start + crossed,
                at + outcomes + tracked,
            )
            record = tape.records[at if at + outcomes + tracked <= len(tape.records) else 0 :]
            for outcome in range(outcomes):
                record[outcome] = rate[outcome]
            for stratum in range(tracked):
                record[outcomes + stratum] = totals.sold[stratum, start + crossed]
        crossings += 1


@inlined
def _sizes(model: FluidModel, stage: int) -> tuple[int, int, int]:
    """Count the options, the pools and the outcomes of one wave's choice."""
    categories, (plans, blocks) = model.capacity.shape[1], model.blocks.in_plan.shape
    if stage == _GAMES:
        return categories, categories, categories + 1
    options, pools = plans * categories, blocks * categories
    return options, pools, options + 1 + pools + len(model.cohorts.turnout)


@inlined
def _find_rates(
    model: FluidModel,
    offer: Offer,
    stock: Stock,
    workspace: Workspace,
    totals: Totals,
    stage: int,
    wave: int,
    product: int,
    differentiate: bool,
) -> None:
    """Find each cohort's demand at the current stock, and sum the outcomes in the first `sums`."""
    cohorts, categories, in_plan = model.cohorts, model.capacity.shape[1], model.blocks.in_plan
    first, end = cohorts.wave_start[wave], cohorts.wave_start[wave + 1]
    options, pools, outcomes = _sizes(model, stage)
    start, padded = product * categories, -(-options // WIDTH) * WIDTH
    rate, net = totals.sums[0], totals.sums[1, : options if differentiate else 0]
    margin, bid_price = totals.sums[2, : len(net)], totals.bid_price[stage, start:]
    for option in range(len(net)):
        net[option] = totals.worth[stage, start + option]
        net[option] -= bid_price[option] if stage == _GAMES else 0.0
    for plan in range(len(in_plan) if differentiate and stage != _GAMES else 0):
        for block in range(in_plan.shape[1]):
            for category in range(categories if in_plan[plan, block] else 0):
                net[plan * categories + category] -= bid_price[block * categories + category]
    fill(rate[:padded], 0.0)
    takings, counts_takings = 0.0, totals.counts_takings[0]
    for position in range(end - first):
        cohort, demand = first + position, totals.demand[position]
        stratum, held = cohorts.stratum[cohort], cohorts.held[cohort]
        if stock.is_stale[stratum]:
            paid = offer.paid[cohorts.mix[stratum], start : start + padded]
            for option in range(len(margin)):
                margin[option] = net[option] + counts_takings * paid[option]
            for plan in range(len(in_plan) if differentiate and held >= 0 else 0):
                theirs = in_plan[model.utilities.held_plan[stratum] - product]
                for block in range(len(theirs)):
                    if theirs[block] and in_plan[plan, block]:
                        margin[plan * categories + held] += bid_price[block * categories + held]
            totals.by_cohort[1, position] = cohort_demand(
                model,
                offer,
                stock,
                workspace,
                cohort,
                product,
                demand[:options],
                margin,
                totals.lapse_worth[stratum],
                totals.response[position, : len(margin)],
            )
            totals.by_cohort[0, position] = dot(paid, demand)
        add_scaled(rate[:padded], 1.0, demand)
        takings += totals.by_cohort[0, position]
    rate[options] = takings
    if stage != _GAMES:
        _find_drains(model, totals, first, end, rate[options + 1 : outcomes], pools)


@inlined
def _find_drains(
    model: FluidModel, totals: Totals, first: int, end: int, outcomes: np.ndarray, pools: int
) -> None:
    """Sum the seats that these cohorts' plans take from each pool, and then their lapses."""
    cohorts, categories, in_plan = model.cohorts, model.capacity.shape[1], model.blocks.in_plan
    taken = totals.sums[3, : len(in_plan) * categories]  # Leaving out holders in their own seats.
    outcomes[:], taken[:] = 0.0, 0.0
    for position in range(end - first):
        stratum, held = cohorts.stratum[first + position], cohorts.held[first + position]
        demand = totals.demand[position]
        theirs = in_plan[model.utilities.held_plan[stratum] - len(model.blocks.of_game)]
        outcomes[pools + stratum] += totals.by_cohort[1, position]
        for plan in range(len(in_plan)):
            wanted, total = demand[plan * categories :], taken[plan * categories :]
            for category in range(categories):
                total[category] += wanted[category] if category != held else 0.0
            for block in range(len(theirs) if held >= 0 else 0):
                if in_plan[plan, block] and not theirs[block]:
                    outcomes[block * categories + held] += wanted[held]
    for plan in range(len(in_plan)):
        for block in range(in_plan.shape[1]):
            for category in range(categories if in_plan[plan, block] else 0):
                outcomes[block * categories + category] += taken[plan * categories + category]


@kernel
def compute_bid_prices(model: FluidModel, offer: Offer, tape: Tape, totals: Totals) -> None:
    """Work back from the last stage's `worth` to each stage's, and to its opening bid prices."""
    cohorts, blocks, categories = model.cohorts, model.blocks, model.capacity.shape[1]
    worth, bid_price, earned = totals.worth, totals.bid_price, totals.earned
    games, (plans, block_count) = len(blocks.of_game), blocks.in_plan.shape
    bid_price[:], totals.lapse_worth[:] = 0.0, 0.0
    earned[:] = 0.0  # By each stratum's single tickets, less the bid prices of their seats.
    for stage in range(_GAMES, -1, -1):
        for crossing in range(
            tape.stage_end[stage] - 1, tape.stage_end[stage - 1] - 1 if stage else -1, -1
        ):
            gain = _undo_crossing(model, tape, totals, stage, crossing)
            for stratum in range(len(earned) if stage == _GAMES else 0):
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
        for stratum in range(len(earned) if stage == _GAMES else 0):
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
    options, pools, outcomes = _sizes(model, stage)
    start = (crossed // categories if stage == _GAMES else len(model.blocks.of_game)) * categories
    worth, bid_price = totals.worth[stage, start:], totals.bid_price[stage, start:]
    record = tape.records[tape.start[crossing] :]
    drains = record if stage == _GAMES else record[options + 1 :]
    gain = totals.counts_takings[0] * record[options]
    for option in range(options):
        gain += record[option] * worth[option]
    for pool in range(pools):
        gain -= drains[pool] * bid_price[pool]
    for stratum in range(0 if stage == _GAMES else outcomes - options - 1 - pools):
        gain += drains[pools + stratum] * totals.lapse_worth[stratum]
    tape.bid_price_after[crossing] = totals.bid_price[stage, crossed]
    totals.bid_price[stage, crossed] += gain
    return gain
