"""Who comes when, and each customer's draws for the process.

As in the plain sale, no draw depends on prices or on what others do, so cases share them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simstadium.scenario.checks import growth_of
from simstadium.scenario.population import Population, blocks_of, draw_population, stream
from simstadium.scenario.sale import MINUTE
from simstadium.scenario.values import VISIT
from simstadium.simulation.process.outcomes import ABSENT, MISSED_SLOT, STAYED_AWAY, UNDECIDED
from simstadium.simulation.process.staging import Stage, slot_start

_TIMING, _CHANCES, _BROWSING, _PAYING = range(10, 14)


class Arrivals(NamedTuple):
    people: Population  # With the times at which they really come, and in that order.
    priority: np.ndarray  # From 0, the first, towards 1, among single-game customers.
    outcome: np.ndarray  # UNDECIDED for those who come.


class Attempt(NamedTuple):
    """One customer's draws for one attempt to buy, with times in days."""

    patience: float
    browsing: float
    paying: float
    lottery: float
    seat_draw: float
    abandons: float
    payment_fails: float
    back_after: float  # Infinite if they would not try again.


class CustomerDraws:
    """Every customer's arrival, and their draws for each attempt, in one replication."""

    def __init__(self, stage: Stage, seed: int, run: int) -> None:
        self._stage, self._seed, self._run = stage, seed, run
        self._growth = growth_of(stage.sale)
        self.arrivals = self._arrivals()
        self._attempts: list[np.ndarray] = []

    def attempt(self, customer: int, number: int) -> Attempt:
        if number == len(self._attempts):
            self._attempts.append(self._draw_attempts(number))
        return Attempt._make(self._attempts[number][customer].tolist())

    def _each(
        self, draw: Callable[[np.random.Generator, int], np.ndarray], *key: int
    ) -> np.ndarray:
        return np.concatenate(
            [
                draw(stream(self._seed, self._run, block.key, extra, *key), block.size)
                for extra in range(self._growth)
                for block in blocks_of(self._stage.market)
            ]
        )

    def _arrivals(self) -> Arrivals:
        market = self._stage.market
        chances = np.split(self._each(lambda rng, n: rng.random((n, 7)), _TIMING), self._growth)
        parts = [
            _timed(self._stage, draw_population(market, self._seed, self._run, extra), extra, own)
            for extra, own in enumerate(chances)
        ]
        people = Population(*map(np.concatenate, zip(*(p.people for p in parts), strict=True)))
        people = people.with_visits(people.game_time)
        size = len(parts[0].outcome)
        order = people.order + np.arange(self._growth).repeat(size) * size
        return Arrivals(
            people._replace(order=order[np.argsort(people.time[order], kind="stable")]),
            np.concatenate([part.priority for part in parts]),
            np.concatenate([part.outcome for part in parts]),
        )

    def _draw_attempts(self, number: int) -> np.ndarray:
        stage, segment = self._stage, self.arrivals.people.segment
        office, carts = stage.sale.box_office, stage.sale.carts
        chances = self._each(lambda rng, n: rng.random((n, 7)), _CHANCES, number).T
        is_fan = segment < stage.fan_segments
        speed = np.array([1.0] * stage.fan_segments + [b.speed for b in stage.sale.brokers])[
            segment
        ]

        def lasting(minutes: float, purpose: int) -> np.ndarray:
            if not minutes or (spread := office.variation**2) < 1e-12:
                return minutes * MINUTE / speed
            lengths = self._each(lambda rng, n: rng.gamma(1 / spread, spread, n), purpose, number)
            return lengths * minutes * MINUTE / speed

        patience = _exponential(chances[0], office.patience_minutes or 0)
        retries = ((chances[5] < office.retry) | ~is_fan) & (number < office.most_retries)
        draws = (
            np.where(is_fan & (office.patience_minutes is not None), patience, math.inf),
            lasting(office.browse_minutes, _BROWSING),
            lasting(office.payment_minutes, _PAYING),
            chances[1],
            chances[2],
            is_fan & (chances[3] < carts.abandon),
            chances[4] < carts.payment_failure,
            np.where(retries, _exponential(chances[6], office.retry_minutes) / speed, math.inf),
        )
        return np.column_stack(draws)


def _exponential(uniforms: np.ndarray, minutes: float) -> np.ndarray:
    return -np.log1p(-uniforms) * minutes * MINUTE


def _timed(stage: Stage, people: Population, extra: int, chances: np.ndarray) -> Arrivals:
    sale, segments, order = stage.sale, stage.market.scenario.segments, people.order
    late, miss, come_back, away, rushes, rush_place, comes = chances.T
    is_fan = people.segment < stage.fan_segments
    presale, public, by_game = (
        is_fan & np.array([each.channel == channel for each in segments])[people.segment]
        for channel in ("presale", "public", VISIT)
    )
    is_sure = people.if_lapsed < 0  # Lapsed holders share the slots and ranks of the others.
    is_late = people.is_late
    time, outcome = people.time.copy(), np.full(len(order), UNDECIDED)
    time[public] = np.maximum(time[public] + stage.public_delay, stage.public_opens)
    # Visits keep to their games' dates, and wait only for an opening that the sale states.
    opens = np.array([each.opens for each in stage.market.distributions])[people.segment]
    opens = np.where(by_game, np.maximum(opens, sale.public_opens or 0), stage.public_opens)
    time[by_game] = np.maximum(time, opens)[by_game]
    public |= by_game
    if slots := sale.slots:
        missed = presale & (miss < slots.miss)
        delay = np.where(
            missed,
            slots.minutes * MINUTE + _exponential(away, slots.come_back_minutes),
            _exponential(late, slots.late_minutes),
        )
        time = np.where(
            presale, slot_start(slots, _ranks(presale & is_sure & ~is_late, order)) + delay, time
        )
        outcome[missed & (come_back >= slots.come_back)] = MISSED_SLOT
    if rush := sale.rush:
        own, start = (public, opens) if rush.channel == "public" else (presale, 0.0)
        time = np.where(
            own & (rushes < rush.share), start + rush_place * rush.minutes * MINUTE, time
        )
    market = np.ones(len(order))
    for shock in (shock for shock in sale.shocks if shock.market is not None):
        touched = np.array([each.name in (shock.segments or [each.name]) for each in segments])
        market[(presale | public) & touched[people.segment] & (time >= shock.start)] *= shock.market
    outcome[extra + comes >= market] = ABSENT if extra else STAYED_AWAY
    if extra:
        outcome[~is_sure] = ABSENT
    outcome[by_game & ~is_sure] = ABSENT  # These are the spare places.
    if is_late.any():
        outcome[is_late] = ABSENT  # They never queue, so they have no outcome in the process.
        people = people._replace(game_time=_late_times(stage, people, extra, extra + comes))
    ranked = (presale | public) & is_sure & ~is_late
    priority = np.minimum(_ranks(ranked, order), max(ranked.sum() - 1, 0)) / max(ranked.sum(), 1)
    return Arrivals(people._replace(time=time), priority, outcome)


def _late_times(stage: Stage, people: Population, extra: int, places: np.ndarray) -> np.ndarray:
    """Return late buyers' times, made infinite for a visit that the sale or a shock rules out."""
    sale, segments = stage.sale, stage.market.scenario.segments
    opens = np.array([stage.public_opens * (each.channel == "public") for each in segments])
    times = np.maximum(people.game_time, opens[people.segment, None])
    market = np.ones(times.shape)
    for shock in (shock for shock in sale.shocks if shock.market is not None):
        touched = np.array([each.name in (shock.segments or [each.name]) for each in segments])
        market[touched[people.segment, None] & (times >= shock.start)] *= shock.market
    is_out = (places[:, None] >= market) | (times >= (sale.closes or np.inf))
    is_out |= (extra > 0) & (people.if_lapsed >= 0)[:, None]
    return np.where(is_out & ~np.isnan(times), np.inf, times)


def _ranks(among: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Count, for each customer, how many of `among` come before them."""
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.cumsum(among[order]) - among[order]
    return ranks
