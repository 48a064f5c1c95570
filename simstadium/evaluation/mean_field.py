"""The mean-field model of the sale, which allows for chance in small categories' inventory.

Each small category has a distribution of seats left, and the categories are taken as independent.
A step is served in three *stages*. The first finds the availability at its start, and the rates at
which customers would then buy. The second finds the availability over the step at those rates, and
better rates from that. The third sells. Steps do not depend on prices, so revenue is smooth.

Inventory is kept in *pools*. There is one for each seat category, and during renewals a second, of
the seats that nobody holds, for holders who move. The gradient retraces the steps backwards.
Each stratum counts as a segment of its own here.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from simstadium.evaluation.cohorts import Cohorts
from simstadium.evaluation.inventory import (
    Chain,
    advance_large,
    advance_small,
    find_cells,
    new_chain,
    retrace_large,
    retrace_small,
)
from simstadium.evaluation.steps import Groups, Steps, group_lanes, plan_steps
from simstadium.evaluation.stock import FluidModel, Levels
from simstadium.evaluation.strata import ROOMY_SEATS, has_visits
from simstadium.evaluation.substitution import Asking, ChoiceSet, choose, new_choice_set
from simstadium.numerics import add_scaled, aligned, fill, kernel, padded_length
from simstadium.scenario.market import Market, Utilities

MOST_SEATS = 250
"""A category with no more seats than this is small."""

_NOTABLE_LOSS = 0.005  # Of a full house's revenue.
_MANY_CATEGORIES = 8
_STAGES = 3


def parties_held(market: Market, model: FluidModel) -> np.ndarray:
    """Count the largest parties that each pool holds, if chance matters there.

    It is infinite for a pool that can reach neither a threshold nor its last seats. Among visits,
    a few large groups do not count for all, and the size is that of the mean ticket's party.
    """
    cohorts, capacity, games = model.cohorts, model.capacity, len(model.blocks.of_game)
    customers = cohorts.weight * cohorts.party.shape[1]
    if has_visits(market):
        customers = customers * cohorts.presence.max(axis=1)
    customers = np.bincount(cohorts.stratum, customers, len(cohorts.turnout))
    customers = customers * (cohorts.turnout + customers @ cohorts.joining)
    party = model.blocks.reach(model.utilities)
    most_sold, largest = np.tensordot(customers, party, 1), party.max(axis=0)
    most_sold[:games] += most_sold[games + model.blocks.of_game]
    if has_visits(market):
        party = np.minimum(party, cohorts.needs[:, -1:, None])
        largest = np.tensordot(customers, party**2, 1) / np.tensordot(customers, party, 1).clip(
            1e-9
        )
    marks = np.append(model.utilities.thresholds, 0)[:, None, None]
    can_change = ((marks <= capacity) & (capacity - most_sold < marks + largest)).any(axis=0)
    matters = can_change & (capacity > 0) & (largest > 0)
    return np.where(matters, np.maximum(capacity / np.maximum(largest, 1), 1), np.inf)


def small_categories(market: Market, model: FluidModel, parties: np.ndarray) -> np.ndarray:
    """Say in which pools the evaluator allows for chance, given the `parties` that they hold.

    There are none unless chance could cost the house enough to be worth the time. It costs most
    where demand just matches the room for n parties, and a share 1 / sqrt(2 pi n) then goes unsold.
    A visit that finds one of many sections full mostly takes another, so it costs far less there.
    """
    games, prices, seats = market.catalog.games, market.prices, model.capacity
    has_substitutes = has_visits(market) and seats.shape[1] >= _MANY_CATEGORIES
    is_small = seats <= min(MOST_SEATS, ROOMY_SEATS if has_substitutes else MOST_SEATS)
    share_of_season = np.bincount(model.blocks.of_game) / market.catalog.game_count
    prices = np.vstack([prices[games], np.outer(share_of_season, prices[-1])])
    value = (
        seats * model.blocks.reach(model.utilities).any(axis=0) * (prices if prices.any() else 1)
    )
    loss = (is_small * value / np.sqrt(2 * np.pi * parties)).sum()
    return is_small & (loss > _NOTABLE_LOSS * value.sum())


def suits_mean_field(market: Market) -> bool:
    """Say whether the mean-field model can describe a market."""
    is_nested = (market.utilities.nest < 1).any()
    return not (market.catalog.has_part_plans or is_nested or has_visits(market))


class Pools(NamedTuple):
    """How one product's inventory lies in a flat array."""

    start: np.ndarray  # [pool + 1]: a large category's seats left are its first number
    is_small: np.ndarray  # [category]
    capacity: np.ndarray  # [category]


class Record(NamedTuple):
    """What the steps found, kept for each of them if they are to be retraced."""

    stock: np.ndarray  # [step, state]: at its start
    rates: np.ndarray  # [step, stage, category, level, party]: those that the stage starts from
    availability: np.ndarray  # [step, stage, category, level + 1, party]
    deepest: np.ndarray  # [step, category]: the last level that it can reach, or -1 if barred


class Ledger(NamedTuple):
    """One product's results, and the objective's derivatives."""

    turnout: np.ndarray  # [segment]
    sold: np.ndarray  # [segment, category]
    buyers: np.ndarray  # [segment]
    payoff: np.ndarray  # [segment, category]: what a ticket counts for
    by_buyers: np.ndarray  # [segment]
    by_turnout: np.ndarray  # [segment]
    by_price: np.ndarray  # [segment, category]
    by_rates: np.ndarray  # scratch: [category, level, party]
    by_availability: np.ndarray  # scratch: [category, level + 1, party]
    rows: np.ndarray  # scratch: [2, seats left]


@kernel
def serve_steps(
    utilities: Utilities,
    levels: Levels,
    groups: Groups,
    steps: Steps,
    pools: Pools,
    product: int,
    price: np.ndarray,
    stock: np.ndarray,
    record: Record,
    ledger: Ledger,
    chain: Chain,
    options: ChoiceSet,
    backwards: bool,
) -> None:
    """Sell from `stock`, or go `backwards` over a full record with the derivatives by `stock`."""
    parties, categories, count = levels.parties, price.shape[1], len(steps.segment)
    by_rates, by_availability = ledger.by_rates, ledger.by_availability
    for turn in range(count * _STAGES):
        step, stage = divmod(count * _STAGES - 1 - turn if backwards else turn, _STAGES)
        segment, held, customers = steps.segment[step], steps.held[step], steps.customers[step]
        slot, limit = step % len(record.stock), utilities.party_limit[segment, product]
        rates, availability = record.rates[slot, stage], record.availability[slot, stage]
        deepest, sells = record.deepest[slot], stage == _STAGES - 1
        if not backwards and stage == 0:
            for state in range(len(stock)):
                record.stock[slot, state] = stock[state]
            record.rates[slot] = 0.0
        if stage == 0 and customers == 1:  # One customer finds what the step starts with.
            continue
        if backwards:
            by_availability[:] = 0.0

        # A stage's rates come from the stage before, so going back they are retraced first.
        for half in range(2):
            if half != backwards and not sells:
                target = by_rates if backwards else record.rates[slot, stage + 1]
                for part in range(steps.parts[step, 0], steps.parts[step, 1]):
                    weight = steps.chance[part] * ledger.turnout[segment]
                    cohort = steps.cohort[part]
                    for group in range(groups.first[cohort], groups.first[cohort + 1]):
                        party = 0
                        while parties[party] > min(groups.party[group], limit):
                            party += 1
                        choose(
                            utilities,
                            levels,
                            groups,
                            options,
                            Asking(segment, held, product, group, party, weight),
                            price[segment],
                            deepest,
                            availability,
                            target,
                            by_availability,
                            ledger.by_price[segment],
                            backwards,
                        )
            if half != backwards:
                continue
            by_rates[:] = 0.0
            for category in range(categories):
                if not utilities.allowed[segment, product, category]:
                    deepest[category] = -1
                    continue
                pool = category + (categories if 0 <= held != category else 0)
                first, end = pools.start[pool], pools.start[pool + 1]
                before, own = record.stock[slot, first:end], stock[first:end]
                after = own if sells and not backwards else ledger.rows[0, : end - first]
                rate, found = rates[category], availability[category]
                by_rate, by_found = by_rates[category], by_availability[category]
                if backwards:
                    fill(ledger.rows[1, : end - first], 0.0)
                if backwards and sells:
                    add_scaled(ledger.rows[1, : end - first], 1.0, own)
                    fill(own, 0.0)
                    for party in range(len(parties)):
                        worth = parties[party] * ledger.payoff[segment, category]
                        worth += ledger.by_buyers[segment]
                        for level in range(len(rate)):
                            by_rate[level, party] = customers * worth * found[level, party]
                            by_found[level, party] = customers * worth * rate[level, party]
                by_after, least_left = ledger.rows[1], 0.0
                if pools.is_small[category]:
                    advanced = advance_small(chain, parties, before, rate, customers, after, found)
                    if backwards:
                        retrace_small(chain, parties, advanced, by_after, by_found, own, by_rate)
                else:
                    stranded, seats = levels.stranded[product, category], pools.capacity[category]
                    after[0], pieces = advance_large(
                        chain, levels, stranded, seats, before[0], rate, customers, found
                    )
                    least_left = before[0] - customers * limit - 1
                    if backwards:
                        own[0] += retrace_large(
                            chain, parties, pieces, customers, by_after[0], by_found, by_rate
                        )
                deepest[category] = 0
                while least_left <= levels.floor[deepest[category]]:
                    deepest[category] += 1
                for level in range(deepest[category] + 1 if stage > 0 else 0):
                    for party in range(len(parties)):
                        if backwards:
                            ledger.by_turnout[segment] += by_rate[level, party] * rate[level, party]
                        elif sells:
                            buyers = customers * rate[level, party] * found[level, party]
                            ledger.buyers[segment] += buyers
                            ledger.sold[segment, category] += buyers * parties[party]


class MeanField:
    """The inputs of the mean-field model that do not depend on prices."""

    def __init__(self, model: FluidModel, is_small: np.ndarray) -> None:
        self.is_small, self.groups = is_small, group_lanes(model.cohorts)
        self.earlier: MeanFieldRun | None = None  # The stretch of the sale that comes before.
        self._plan(model)
        self._lay_out(model)

    def _plan(self, model: FluidModel) -> None:
        """Cut the customers into steps, and count the holders."""
        cohorts, is_small = model.cohorts, self.is_small
        is_open = cohorts.is_open.repeat(np.diff(cohorts.wave_start), axis=0)
        presence = cohorts.presence * is_open * model.utilities.allowed[cohorts.stratum].any(axis=2)
        holds: np.ndarray = np.greater_equal(cohorts.held, 0)
        columns = [*(presence * ~holds[:, None]).T, presence[:, -1] * holds]
        distinct = {column.tobytes(): column for column in columns}
        plans = {key: plan_steps(cohorts, column) for key, column in distinct.items()}
        *self.steps, self.renewals = (plans[column.tobytes()] for column in columns)
        self.most_customers = max(int(plan.customers.max(initial=1)) for plan in plans.values())
        people = cohorts.weight * np.count_nonzero(cohorts.party, axis=1) * holds
        self.holders = np.bincount(cohorts.stratum, people, len(cohorts.turnout))
        self.owners = np.zeros((len(self.holders), is_small.shape[1]))  # Shares of the holders.
        np.add.at(self.owners, (cohorts.stratum[holds], cohorts.held[holds]), people[holds])
        self.owners /= np.maximum(self.owners.sum(axis=0), 1e-300)

    def _lay_out(self, model: FluidModel) -> None:
        """Place the pools, and find how each game's opening stock follows from the season's."""
        self.model, capacity, is_small = model, model.capacity, self.is_small
        sizes = [padded_length(int(most) + 1) for most in (capacity * is_small).max(axis=0)]
        self.cells, start = find_cells(model.levels, max(sizes)), np.cumsum([0, *sizes, *sizes])
        self.pools = [Pools(start, *own) for own in zip(is_small, capacity, strict=True)]
        unheld = capacity[-1] - model.reserved[-1]
        self.unheld = np.where(is_small[-1], unheld.round(), unheld)
        category = np.repeat(np.arange(len(sizes)), sizes)
        first, extra = start[category], (capacity[:-1] - capacity[-1])[:, category]
        state = np.arange(len(category)) - first
        is_used = state <= (capacity[-1] * is_small[-1])[category]
        stays_small = is_small[:-1, category]
        self.target = (first + (state + extra) * (stays_small & is_used)).astype(np.int64)
        self.factor = np.where(is_small[-1, category] & ~stays_small, state, 1.0) * is_used
        self.offset = extra * (~stays_small & (state == 0))

    def run(self, felt: np.ndarray, paid: np.ndarray) -> "MeanFieldRun":
        """Sell at prices by mix, product and seat category."""
        return MeanFieldRun(self, felt, paid)

    def for_stretch(self, cohorts: Cohorts, earlier: "MeanFieldRun | None") -> "MeanField":
        """Return the model for a part of the same cohorts, who come after an `earlier` run."""
        part = copy(self)
        part.model, part.earlier = self.model._replace(cohorts=cohorts), earlier
        part._plan(part.model)
        return part

    def with_more_seats(self, seats: np.ndarray, earlier: "MeanFieldRun | None") -> "MeanField":
        larger = copy(self)
        larger.earlier = earlier
        larger._lay_out(self.model._replace(capacity=self.model.capacity + seats))
        return larger

    def full_stock(self) -> np.ndarray:
        """Return all the pools, before anything is sold."""
        start, is_small = self.pools[-1].start, np.tile(self.is_small[-1], 2)
        seats, stock = np.append(self.model.capacity[-1], self.unheld), np.zeros(start[-1])
        stock[start[:-1] + (seats * is_small).astype(np.int64)] = np.where(is_small, 1.0, seats)
        return stock


class MeanFieldRun:
    """The sale at one set of prices, with the same methods as `FluidRun`."""

    def __init__(self, field: MeanField, felt: np.ndarray, paid: np.ndarray) -> None:
        cohorts, levels = field.model.cohorts, field.model.levels
        self._field, self._felt, self._paid = field, felt, paid
        self._prices = felt[cohorts.mix].swapaxes(0, 1).copy()  # [product, segment, category]
        segments, products, categories = field.model.utilities.base_utility.shape
        self._chain = new_chain(field.cells, levels, field.most_customers)
        self._options = new_choice_set(categories, len(levels.floor))
        self._ledger = ledger = Ledger(
            cohorts.turnout.astype(float),
            np.zeros((segments, categories)),
            np.zeros(segments),
            np.zeros((segments, categories)),
            np.zeros(segments),
            np.zeros(segments),
            np.zeros((segments, categories)),
            np.zeros((categories, len(levels.floor), len(levels.parties))),
            np.zeros((categories, len(levels.floor) + 1, len(levels.parties))),
            aligned(2, field.cells.shape[2]),
        )
        self.sold, season = np.zeros((segments, products, categories)), products - 1
        self._renewed = stock = field.full_stock()
        self.lapsed, self._settled = np.zeros(segments), stock[: len(stock) // 2]
        if field.earlier is not None:
            ledger.turnout[:] = field.earlier._ledger.turnout
        elif cohorts.renewal_waves:
            self.sold[:, season] = self._sell(field.renewals, season, stock, self._record(1))
            self.lapsed = np.maximum(field.holders - ledger.buyers, 0.0)
            self._settled, refused = self._settle()
            self.sold[:, season] -= field.owners * refused
            ledger.turnout[:] += self.lapsed @ cohorts.joining
        self._left, record = self._settled.copy(), self._record(1)
        self.sold[:, season] += self._sell(field.steps[season], season, self._left, record)
        self._closing = [self._opening(game) for game in range(season)]
        for game, stock in enumerate(self._closing):
            self.sold[:, game] = self._sell(field.steps[game], game, stock, record)

    def bid_prices(
        self, extra: np.ndarray | float, is_paid: bool, later: Sequence["MeanFieldRun"] = ()
    ) -> np.ndarray:
        """Sell again with one more seat, since whole parties make its worth no derivative."""
        gains = np.empty(self._felt.shape[1:])
        for category, with_season in np.ndindex(len(gains[0]), 2):
            seats = np.zeros(gains.shape)
            seats[:-1, category], seats[-1, category] = 1, with_season
            gain, again = np.zeros(len(gains)), None
            for run in (*self._stretches_before(), self, *later):
                again = run._field.with_more_seats(seats, again).run(run._felt, run._paid)
                gain += ((again.sold - run.sold) * run._payoff(extra, is_paid)).sum(axis=(0, 2))
            if with_season:
                gains[-1, category] = gain.sum()
            else:
                gains[:-1, category] = gain[:-1]
        gains[-1] -= gains[:-1].sum(axis=0)
        return gains

    def _stretches_before(self) -> list["MeanFieldRun"]:
        earlier = self._field.earlier
        return [] if earlier is None else [*earlier._stretches_before(), earlier]

    def responses(
        self,
        extra: np.ndarray | float,
        is_paid: bool,
        season_only: bool,
        later: Sequence["MeanFieldRun"] = (),
    ) -> list[np.ndarray]:
        """Differentiate all stretches' tickets times a fixed payoff by each one's felt prices."""
        by_stock, found = np.zeros((len(self._closing), len(self._left))), []
        by_turnout = np.zeros(len(self.lapsed))
        for run in reversed([self, *later]):
            run._ledger.by_turnout[:] = by_turnout
            found.append(run._retrace(run._payoff(extra, is_paid).swapaxes(0, 1), by_stock))
            found[-1][:, :-1] *= not season_only
            by_turnout = run._ledger.by_turnout
        return found[::-1]

    def _retrace(self, payoff: np.ndarray, by_stock: np.ndarray) -> np.ndarray:
        """Return the gradient, and turn `by_stock` from each game's close to its opening."""
        field, ledger, season = self._field, self._ledger, len(payoff) - 1
        cohorts, gradient = field.model.cohorts, np.zeros(self._felt.shape)
        record = self._record(max(len(each.segment) for each in [*field.steps, field.renewals]))
        worth, ledger.by_buyers[:] = np.zeros(len(self._left)), 0.0

        def retrace(steps: Steps, product: int, stock: np.ndarray, worth: np.ndarray) -> None:
            self._sell(steps, product, stock, record)
            ledger.payoff[:], ledger.by_price[:] = payoff[product], 0.0
            self._sell(steps, product, worth, record, backwards=True)
            np.add.at(gradient[:, product], cohorts.mix, ledger.by_price)

        for game in np.flatnonzero(payoff[:-1].any(axis=(1, 2)) | by_stock.any(axis=1)).tolist():
            retrace(field.steps[game], game, self._opening(game), own := by_stock[game])
            worth += own[field.target[game]] * field.factor[game]
        if field.earlier is not None:
            return gradient
        retrace(field.steps[season], season, self._settled.copy(), worth)
        if cohorts.renewal_waves:
            by_turnout = ledger.by_turnout / np.maximum(ledger.turnout, 1e-300)
            ledger.by_buyers[:] = -(cohorts.joining @ by_turnout) * (self.lapsed > 0)
            of_refused = (field.owners * payoff[-1]).sum(axis=0)
            retrace(field.renewals, season, field.full_stock(), self._unsettle(worth, of_refused))
        return gradient

    def _payoff(self, extra: np.ndarray | float, is_paid: bool) -> np.ndarray:
        return extra + is_paid * self._paid[self._field.model.cohorts.mix]

    def _record(self, steps: int) -> Record:
        steps, ledger = max(steps, 1), self._ledger
        return Record(
            aligned(steps, len(self._renewed)),
            np.empty((steps, _STAGES, *ledger.by_rates.shape)),
            np.empty((steps, _STAGES, *ledger.by_availability.shape)),
            np.empty((steps, ledger.payoff.shape[1]), np.int64),
        )

    def _sell(
        self, steps: Steps, product: int, stock: np.ndarray, record: Record, backwards: bool = False
    ) -> np.ndarray:
        field, self._ledger.sold[:] = self._field, 0.0
        if len(steps.segment):
            serve_steps(
                field.model.utilities,
                field.model.levels,
                field.groups,
                steps,
                field.pools[product],
                product,
                self._prices[product],
                stock,
                record,
                self._ledger,
                self._chain,
                self._options,
                backwards,
            )
        return self._ledger.sold

    def _opening(self, game: int) -> np.ndarray:
        field = self._field
        if field.earlier is not None:
            return field.earlier._closing[game].copy()
        moved = np.bincount(field.target[game], self._left * field.factor[game], len(self._left))
        return moved + field.offset[game]

    def _both_pools(self, category: int, stock: np.ndarray) -> np.ndarray:
        start = self._field.pools[-1].start
        return stock.reshape(2, -1)[:, start[category] : start[category + 1]]

    def _settle(self) -> tuple[np.ndarray, np.ndarray]:
        """Take the movers' seats from what the renewals leave, and count those that do not fit."""
        field, (settled, unheld) = self._field, self._renewed.reshape(2, -1)
        settled, refused = settled + unheld, np.zeros(len(field.unheld))
        start = field.pools[-1].start[: len(refused)]
        settled[start] -= field.unheld
        for category in np.flatnonzero(field.is_small[-1]).tolist():
            chances = np.convolve(*self._both_pools(category, self._renewed))
            left, size = (
                np.arange(len(chances)) - int(field.unheld[category]),
                len(chances) // 2 + 1,
            )
            settled[start[category] :][:size] = np.bincount(left.clip(0, size - 1), chances, size)
            refused[category] = chances @ np.maximum(-left, 0)
        return settled, refused

    def _unsettle(self, worth: np.ndarray, payoff: np.ndarray) -> np.ndarray:
        """Turn the derivatives by the settled stock into those by both pools."""
        field, by_pools = self._field, np.tile(worth, 2)
        for category in np.flatnonzero(field.is_small[-1]).tolist():
            pools, own = (self._both_pools(category, each) for each in (self._renewed, by_pools))
            size = own.shape[1]
            left = np.arange(2 * size - 1) - int(field.unheld[category])
            by_chances = own[0, left.clip(0, size - 1)] - payoff[category] * np.maximum(-left, 0)
            own[:] = [np.correlate(by_chances, other) for other in pools[::-1]]
        return by_pools
