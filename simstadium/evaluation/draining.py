"""The kernel of the fluid model, in which waves of customers drain fractional stock.

A wave is split at the moment when a pool changes level or room, which keeps revenue continuous in
prices. Those *crossings* are all that links one customer to the next, so a tape of them is enough
to work out a seat's bid price at every moment.

Holders who move drain the seats that nobody holds. Renewals and lapses change nothing until the
holders are through: they then settle the stock, and the turnout for single games.
"""

import numpy as np

from simstadium.evaluation.demand import Workspace, cohort_demand
from simstadium.evaluation.stock import CLOSED, FluidModel, Offer, Stock, restock, review
from simstadium.evaluation.tape import GAMES, PLANS, RENEWALS, Tape, Totals, sizes_of
from simstadium.numerics import WIDTH, add_scaled, dot, fill, inlined, kernel, load, signed, store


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
    tape.start[0] = 0
    totals.sold[:, games * model.capacity.shape[1] :] = 0.0
    for stage, first_product, end_product, first_wave, end_wave in (
        (RENEWALS, games, games + 1, 0, cohorts.renewal_waves),
        (PLANS, games, games + 1, cohorts.renewal_waves, cohorts.season_waves),
        (GAMES, 0, games, cohorts.season_waves, len(cohorts.wave_start) - 1),
    ):
        if season_only and stage == GAMES:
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
    for row in range(0 if stage == GAMES else games, games if stage == GAMES else rows):
        for category in range(categories):
            left = model.capacity[row, category]
            if stage == GAMES:
                block = games + blocks.of_game[row]
                left -= model.capacity[block, category] + totals.taken[row, category]
                left += stock.left[block * categories + category]
            elif stage == RENEWALS:
                left -= model.reserved[row, category]
            for plan in range(plans if stage == PLANS else 0):
                for stratum in range(strata if blocks.in_plan[plan, row - games] else 0):
                    left -= totals.sold[stratum, (games + plan) * categories + category]
            restock(model, stock, row, category, left)
    for product in range(0 if stage == GAMES else games, games + plans * (stage != GAMES)):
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
    cohorts, categories, is_game = model.cohorts, model.capacity.shape[1], stage == GAMES
    first, end = cohorts.wave_start[wave], cohorts.wave_start[wave + 1]
    options, pools, outcomes = sizes_of(model, stage)
    start, padded = product * categories, -(-options // WIDTH) * WIDTH
    left, floor, rate = stock.left[start:], stock.floor[start:], totals.sums[0]
    drain = rate if is_game else rate[options + 1 :]
    remaining, crossed, crossed_rate, record = 1.0, signed(-1), 0.0, tape.records
    stock.is_stale[:] = True
    while True:
        _find_rates(model, offer, stock, workspace, totals, stage, wave, product, differentiate)
        if crossed >= 0 and not differentiate:
            rate[options] = _takings(model, offer, totals, wave, start, padded)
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
                totals.lapsed[stratum] += share * totals.lapses[position]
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
            totals.bid_price[stage, start + crossed] = totals.bid_price_after[crossings]
            for stratum in range(len(stock.is_stale)):
                stock.is_stale[stratum] |= stock.multiplier[stratum, start + category] != CLOSED
        else:
            tracked, at = len(totals.earned) if is_game else 0, tape.start[crossings]
            tape.pool[crossings], tape.start[crossings + 1] = (
                start + crossed,
                at + outcomes + tracked,
            )
            record = tape.records[at if at + outcomes + tracked <= len(tape.records) else 0 :]
            rate[options] = _takings(model, offer, totals, wave, start, padded)
            for outcome in range(outcomes):
                record[outcome] = rate[outcome]
            for stratum in range(tracked):
                record[outcomes + stratum] = totals.sold[stratum, start + crossed]
        crossings += 1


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
    """Find each cohort's demand at the current stock, and sum all outcomes but the takings."""
    cohorts, categories, in_plan = model.cohorts, model.capacity.shape[1], model.blocks.in_plan
    first, end = cohorts.wave_start[wave], cohorts.wave_start[wave + 1]
    options, pools, outcomes = sizes_of(model, stage)
    start, padded = product * categories, -(-options // WIDTH) * WIDTH
    rate, net = totals.sums[0], totals.sums[1, : padded if differentiate else 0]
    margin, bid_price = totals.sums[2, : len(net)], totals.bid_price[stage, start:]
    for option in range(0, len(net), WIDTH):
        worth = load(totals.worth[stage], start + option)
        store(net, option, worth - load(bid_price, option) if stage == GAMES else worth)
    for plan in range(len(in_plan) if differentiate and stage != GAMES else 0):
        for block in range(in_plan.shape[1]):
            for category in range(categories if in_plan[plan, block] else 0):
                net[plan * categories + category] -= bid_price[block * categories + category]
    fill(rate[:padded], 0.0)
    counts_takings = totals.counts_takings[0]
    for position in range(end - first):
        cohort, demand = first + position, totals.demand[position]
        stratum, held = cohorts.stratum[cohort], cohorts.held[cohort]
        if stock.is_stale[stratum]:
            paid = offer.paid[cohorts.mix[stratum]]
            for option in range(0, len(margin), WIDTH):
                store(
                    margin, option, load(net, option) + counts_takings * load(paid, start + option)
                )
            for plan in range(len(in_plan) if differentiate and held >= 0 else 0):
                theirs = in_plan[model.utilities.held_plan[stratum] - product]
                for block in range(len(theirs)):
                    if theirs[block] and in_plan[plan, block]:
                        margin[plan * categories + held] += bid_price[block * categories + held]
            totals.lapses[position] = cohort_demand(
                model,
                offer,
                stock,
                workspace,
                cohort,
                product,
                demand[:options],
                margin[:options],
                totals.lapse_worth[stratum],
                totals.response[position, :options],
            )
        add_scaled(rate[:padded], 1.0, demand)
    if stage != GAMES:
        _find_drains(model, totals, first, end, rate[options + 1 : outcomes], pools)


@inlined
def _takings(
    model: FluidModel, offer: Offer, totals: Totals, wave: int, start: int, padded: int
) -> float:
    """Sum what a wave pays for its demand, which is for the options from `start` on."""
    cohorts, takings = model.cohorts, 0.0
    first = cohorts.wave_start[wave]
    for cohort in range(first, cohorts.wave_start[wave + 1]):
        paid = offer.paid[cohorts.mix[cohorts.stratum[cohort]], start : start + padded]
        takings += dot(paid, totals.demand[cohort - first])
    return takings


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
        outcomes[pools + stratum] += totals.lapses[position]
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
