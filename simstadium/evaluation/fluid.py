"""The fluid model of the sale: it lays out the arrays for a price list, and runs the kernels."""

from collections.abc import Sequence
from copy import copy
from functools import cache

import numpy as np

from simstadium.evaluation.cohorts import LANES, Cohorts
from simstadium.evaluation.demand import Workspace, new_workspace
from simstadium.evaluation.draining import run_flow
from simstadium.evaluation.stock import FluidModel, Offer, Stock
from simstadium.evaluation.tape import GAMES, Tape, Totals, compute_bid_prices
from simstadium.numerics import WIDTH, padded_length

_SAFE_UTILITY = 300.0  # Within this, products and quotients of exponentials stay finite.
_MOST_SHELVED_LANES = 8 * LANES  # Of one wave, whose shared rows are kept from game to game.
_FIRST_TAPE = 30_000  # Numbers. A run that needs more is made again.


class Fluid:
    """The fluid model of one market, ready to be run at any prices."""

    def __init__(self, model: FluidModel) -> None:
        self.model, utilities, levels, cohorts = model, *model[:3]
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
        self._widest, self._steepest = self._widest_utility.max(), np.max(self._slopes)

        (plans, blocks), categories = model.blocks.in_plan.shape, model.capacity.shape[1]
        self._choice = plans * categories  # The most options in one choice.
        self._outcomes = (
            padded_length(self._choice) + 1 + blocks * categories + len(cohorts.turnout)
        )
        needs = max(len(levels.game_needs), len(levels.plan_needs), model.tapers.floor.shape[1])
        self._crossings = (model.capacity.size + blocks * categories) * (len(levels.floor) + needs)
        self._joining = len(cohorts.turnout) if cohorts.joining.any() else 0
        self._taken = np.zeros(cohorts.reserved.shape)

    def for_stretch(self, cohorts: Cohorts, earlier: "FluidRun | None") -> "Fluid":
        """Return the model for a part of the same cohorts, who come after an `earlier` run."""
        part = copy(self)
        if earlier is not None:
            before = earlier.fluid
            part._taken = before._taken + _covers(self.model).T @ earlier.sold.sum(axis=0)
            turnout = before.model.cohorts.turnout + earlier.lapsed @ cohorts.joining
            cohorts = cohorts._replace(turnout=turnout)
        part.model = self.model._replace(cohorts=cohorts)
        return part

    def run(self, felt: np.ndarray, paid: np.ndarray) -> "FluidRun":
        """Sell at prices by mix, product and seat category."""
        offer, strata = self._offer(felt, paid), len(self.model.cohorts.turnout)
        while True:
            stage_end, pool, start = (
                np.empty(n, np.int64) for n in (3, self._crossings, self._crossings + 1)
            )
            tape = Tape(stage_end, pool, start, np.empty(max(self._tape_size, self._outcomes)))
            sold, lapsed = np.zeros((strata, offer.paid.shape[1])), np.zeros(strata)
            totals = self.totals(offer, sold, lapsed)
            length = run_flow(self.model, offer, *self.scratch(offer), tape, totals, False, False)
            if length <= len(tape.records):
                break
            self._tape_size = length + length // 4
        # A search keeps hundreds of runs. Fresh memory is slow, so each keeps only what it needs.
        count = stage_end[GAMES]
        kept = Tape(
            stage_end, pool[:count].copy(), start[: count + 1].copy(), tape.records[:length].copy()
        )
        return FluidRun(self, offer, kept, sold, lapsed)

    def _offer(self, felt: np.ndarray, paid: np.ndarray) -> Offer:
        games, mixes = len(self.model.blocks.of_game), len(felt)
        key = self._kind + 1j * _fingerprints(felt.reshape(mixes, -1))
        distinct = np.sort(key)
        distinct = distinct[np.append(True, distinct[1:] != distinct[:-1])]
        is_extreme = np.zeros(self._widest_utility.shape, bool)
        if self._widest + self._steepest * np.abs(felt).max() > _SAFE_UTILITY:
            highest, lowest = felt.max(axis=(0, 2)), felt.min(axis=(0, 2))
            of_price = np.maximum(self._slopes[0] * highest, self._slopes[1] * -lowest)
            is_extreme = self._widest_utility + of_price > _SAFE_UTILITY
            is_extreme[:, games:] = is_extreme[:, games:].any(axis=1, keepdims=True)
        padded = np.zeros((mixes, len(key) + WIDTH))
        padded[:, :-WIDTH] = paid.reshape(mixes, -1)
        return Offer(
            felt, padded, distinct.searchsorted(key), len(distinct), self._shelf, is_extreme
        )

    def scratch(self, offer: Offer) -> tuple[Stock, Workspace]:
        pools, cohorts = self.model.capacity.size, self.model.cohorts
        stock = Stock(
            left=np.empty(pools),
            level=np.empty(pools, np.int64),
            room=np.empty(pools),
            availability=np.empty(pools),
            floor=np.empty(pools),
            multiplier=np.empty((len(cohorts.turnout), len(offer.slot))),
            turnout=np.empty(len(cohorts.turnout)),
            is_stale=np.empty(len(cohorts.turnout), bool),
        )
        return stock, new_workspace(
            self._choice, offer.slots * self._shelves, cohorts.party.shape[1]
        )

    def totals(self, offer: Offer, sold: np.ndarray, lapsed: np.ndarray) -> Totals:
        by_cohort = self._widest_wave, padded_length(self._choice)
        return Totals(
            sold=sold,
            lapsed=lapsed,
            taken=self._taken,
            counts_takings=np.zeros(1),
            worth=np.zeros((3, offer.paid.shape[1])),
            bid_price=np.empty((3, self.model.capacity.size + WIDTH)),
            bid_price_after=np.empty(self._crossings),
            lapse_worth=np.zeros(len(lapsed)),
            gradient=np.empty(offer.paid.shape),
            earned=np.empty(self._joining),
            demand=np.empty(by_cohort),
            response=np.empty(by_cohort),
            lapses=np.empty(self._widest_wave),
            sums=np.zeros((4, self._outcomes)),
        )


def _covers(model: FluidModel) -> np.ndarray:
    blocks = model.blocks
    return np.vstack([np.eye(len(blocks.of_game)), blocks.in_plan[:, blocks.of_game]])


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
        self, fluid: Fluid, offer: Offer, tape: Tape, sold: np.ndarray, lapsed: np.ndarray
    ) -> None:
        self.fluid, self._offer, self._tape, self._padded = fluid, offer, tape, sold
        self.sold, self.lapsed = self._unpadded(sold), lapsed

    def bid_prices(
        self, extra: np.ndarray | float, is_paid: bool, later: Sequence["FluidRun"] = ()
    ) -> np.ndarray:
        """Return what one more seat adds in each pool, in this run and in the `later` stretches."""
        return sum(map(self._by_pool, self._worked_back(extra, is_paid, later)), np.zeros(()))

    def responses(
        self,
        extra: np.ndarray | float,
        is_paid: bool,
        season_only: bool,
        later: Sequence["FluidRun"] = (),
    ) -> list[np.ndarray]:
        """Differentiate all stretches' tickets times a fixed payoff by each one's felt prices."""
        found = self._worked_back(extra, is_paid, later)
        for run, totals in zip([self, *later], found, strict=True):
            fluid, offer, totals.gradient[:] = run.fluid, run._offer, 0.0
            run_flow(
                fluid.model, offer, *fluid.scratch(offer), run._tape, totals, True, season_only
            )
        return [self._unpadded(totals.gradient) for totals in found]

    def _worked_back(
        self, extra: np.ndarray | float, is_paid: bool, later: Sequence["FluidRun"]
    ) -> list[Totals]:
        """Find each stretch's bid prices. A ticket also costs what its seats would earn later."""
        found: list[Totals] = []
        for run in reversed([self, *later]):
            totals = run.fluid.totals(run._offer, run._padded, run.lapsed)
            if found:
                covers = _covers(run.fluid.model)
                extra = extra - covers @ self._by_pool(found[0])[: covers.shape[1]]
                totals.lapse_worth[:] = found[0].lapse_worth
            self._unpadded(totals.worth)[GAMES], totals.counts_takings[0] = extra, is_paid
            compute_bid_prices(run.fluid.model, run._offer, run._tape, totals)
            found.insert(0, totals)
        return found

    def _by_pool(self, totals: Totals) -> np.ndarray:
        return totals.bid_price[:, :-WIDTH].sum(axis=0).reshape(self.fluid.model.capacity.shape)

    def _unpadded(self, by_option: np.ndarray) -> np.ndarray:
        return by_option[:, :-WIDTH].reshape(-1, *self._offer.felt.shape[1:])
