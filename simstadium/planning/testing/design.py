"""Which game takes which arm of a price test in which week.

It is a switchback design, chosen by random starts and coordinate exchange (Meyer and Nachtsheim,
1995). The aim is the information on the response to price that is left once everything else that
moves orders is allowed for, as `fit` and `review` allow for it. That is greatest where each game
and each week has as many orders in one arm as in the other.
"""

from typing import NamedTuple

import numpy as np

from simstadium.learning.pace import Pace
from simstadium.scenario.sale_state import SaleState

LIST, HIGH, LOW, APART, APART_REVERSED = range(5)
ARMS = ("list", "high", "low", "apart", "apart, reversed")

# All of these are assumed deviations of log orders. They are wide, so that balance comes first.
_OF_A_GAME, _OF_A_WEEK, _OF_THE_LEVEL, _OF_A_STAGE, _OF_A_TILT = 1.0, 0.2, 0.3, 0.1, 0.03
_OF_A_CELL = 0.02  # Of one game in one week.
_MEMORY = 13  # The weeks in which the level of demand fades to 1/e.
_STAGES = np.array([0, 1, 3, 7, 14, 28, 56])  # Of the days to go.

_OF_A_CHANGE = 4e-4  # A change must add this share of the information, to repay the office's work.
_FEWEST_ORDERS = 1e-3  # In a game's week. With fewer its price is not worth setting.
_MOST_PASSES = 30


class Weeks(NamedTuple):
    """The orders to expect by game and week. Week 0 is whatever comes before the first change."""

    days: np.ndarray  # [week]: its first day
    orders: np.ndarray  # [game, week]
    early: np.ndarray  # [game, week]: the mean over its orders of the log of 1 plus the days to go
    stages: np.ndarray  # [game, week, stage]: the share of its orders


def daily_orders(pace: Pace, state: SaleState) -> np.ndarray:
    """Return the orders to come by game and day, until each game's seats run out."""
    edges = np.arange(np.ceil(pace.last_days.max()) + 1).clip(state.day)
    found = np.zeros((len(state.left), len(edges) - 1))
    for game, seats in enumerate(state.left.sum(axis=1)):
        wanted = pace.wanted(game, edges)
        served = np.diff((wanted - wanted[0]).clip(max=seats)) / (np.diff(wanted) + 1e-100)
        found[game] = served * np.diff(pace.arrived(game, edges) @ pace.chances[game])
    return found


def weeks_from(first: int, daily: np.ndarray, last_days: np.ndarray) -> Weeks:
    """Sum `daily_orders` over the weeks that start on the `first` day."""
    every = np.arange(daily.shape[1])
    days = np.append(0, every[first::7])
    in_week = np.eye(len(days))[np.searchsorted(days, every, "right") - 1]  # [day, week]
    to_go = (np.ceil(last_days)[:, None] - 1 - every).clip(0)
    stage = np.eye(len(_STAGES))[np.searchsorted(_STAGES, to_go, "right") - 1]
    orders = daily @ in_week
    shares = daily[:, :, None] * in_week / (orders[:, None] + 1e-100)  # [game, day, week]
    return Weeks(days, orders, np.einsum("gdw,gd->gw", shares, np.log1p(to_go)), shares.mT @ stage)


class Designer:
    """The search for one test's arms. `high` and `low` are each game's changes in log price."""

    def __init__(self, weeks: Weeks, high: np.ndarray, low: np.ndarray, only_upwards: bool) -> None:
        self.weeks, self._only_upwards = weeks, only_upwards
        self._middle, self._half = (high + low)[:, None] / 2, (high - low)[:, None] / 2
        # A game stays in the test from the first change until its last orders.
        to_come = weeks.orders[:, ::-1].cumsum(axis=1)[:, ::-1]
        self._is_tested = (to_come > _FEWEST_ORDERS) & (self._half > 0) & (weeks.days > 0)
        self._weights = weeks.orders / (1 + _OF_A_CELL**2 * weeks.orders)
        self._explained = _explained(weeks, self._weights)
        self._of_a_change = _OF_A_CHANGE * (self._weights * self._half**2 * self._is_tested).sum()

    def best(self, rng: np.random.Generator, starts: int, apart: float = 0) -> np.ndarray:
        """Return the arms by game and week, with about a share `apart` of orders in those arms."""
        is_apart = self._far_from_the_game(apart)
        is_free = self._is_tested & ~is_apart
        signs = max((self._climbed(rng, is_free) for _ in range(starts)), key=self._merit)
        # The others' zones part one way and then the other, in halves of their orders.
        orders = self.weeks.orders * is_apart
        is_later = orders.cumsum(axis=1) - orders / 2 > orders.sum(axis=1, keepdims=True) / 2
        is_reversed = is_later ^ (rng.permutation(len(orders))[:, None] % 2 == 1)
        choices = [is_apart & is_reversed, is_apart, signs > 0, signs < 0]
        return np.select(choices, [APART_REVERSED, APART, HIGH, LOW], LIST)

    def merit(self, arms: np.ndarray) -> float:
        return self._merit(1.0 * (arms == HIGH) - (arms == LOW))

    def _far_from_the_game(self, share: float) -> np.ndarray:
        """Mark each game's first weeks, which have about this share of its orders in the test."""
        orders = self.weeks.orders * self._is_tested
        is_early = orders.cumsum(axis=1) - orders / 2 < share * orders.sum(axis=1, keepdims=True)
        return is_early & self._is_tested & (share > 0)

    def _changes(self, signs: np.ndarray) -> np.ndarray:
        return np.abs(signs) * self._middle + signs * self._half

    def _merit(self, signs: np.ndarray) -> float:
        """Return the information that these signs leave, less a little for each change."""
        changes = self._changes(signs)
        explained = np.tensordot(changes, self._explained, 2)
        information = np.vdot(self._weights, changes**2) - explained @ explained
        return float(information - self._of_a_change * (signs[:, 1:] * signs[:, :-1] < 0).sum())

    def _climbed(self, rng: np.random.Generator, is_free: np.ndarray) -> np.ndarray:
        """Start from random signs, and reverse a run of one game's weeks while that pays."""
        signs = rng.choice([-1.0, 1.0], is_free.shape)
        if self._only_upwards:  # A price that has risen stays up, so a game has one step.
            steps = rng.integers(0, is_free.sum(axis=1) + 1)[:, None]
            signs = np.where(is_free.cumsum(axis=1) > steps, 1.0, -1.0)
        signs *= is_free
        explained = np.tensordot(self._changes(signs), self._explained, 2)
        for _ in range(_MOST_PASSES):
            before = signs.copy()
            for game in rng.permutation(np.flatnonzero(is_free.any(axis=1))):
                own = np.flatnonzero(is_free[game])
                run = own[self._best_run(game, own, signs[game, own], explained)]
                explained -= 2 * self._half[game] * signs[game, run] @ self._explained[game, run]
                signs[game, run] *= -1
            if (signs == before).all():
                break
        return signs

    def _best_run(
        self, game: int, own: np.ndarray, signs: np.ndarray, explained: np.ndarray
    ) -> slice:
        """Find the run of a game's `own` weeks that gains most if reversed. It may be empty."""
        moves = -2 * self._half[game] * signs
        direct = 2 * self._middle[game] * moves * self._weights[game, own]
        sums = np.pad(
            (moves[:, None] * self._explained[game, own]).cumsum(axis=0), ((1, 0), (0, 0))
        )
        linear = np.append(0, direct.cumsum()) - 2 * sums @ explained
        products = sums @ sums.T
        # At [i, j] is the gain of the run from week i to the week before j.
        gains = linear - linear[:, None] + 2 * products
        added = self._of_a_change * np.pad(signs[1:] * signs[:-1], 1)
        gains -= np.add.outer(*[products.diagonal() + added] * 2)
        if self._only_upwards:
            is_step = np.arange(len(own) + 1) == (signs < 0).sum()
            gains *= is_step | is_step[:, None]
        gains = np.triu(gains, 1)
        first, last = np.unravel_index(gains.argmax(), gains.shape)
        return slice(first, last) if gains.max() > 1e-6 * self._of_a_change else slice(0)


def _explained(weeks: Weeks, weights: np.ndarray) -> np.ndarray:
    """Return U, by game, week and effect, for which diag(weights) - UU' is the orders' precision.

    That is Woodbury's identity, with normal effects of games, weeks, stages and each game's tilt.
    """
    games, count = weights.shape
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    by_week = _OF_A_WEEK**2 * np.eye(count) + _OF_THE_LEVEL**2 * np.exp(-apart / _MEMORY)
    of_game = np.eye(games)[:, None].repeat(count, axis=1)
    effects = np.dstack(
        [
            _OF_A_GAME * of_game,
            _OF_A_TILT * of_game * weeks.early[:, :, None],
            np.linalg.cholesky(by_week)[None].repeat(games, axis=0),
            _OF_A_STAGE * weeks.stages,
        ]
    )
    weighted = weights[:, :, None] * effects
    precision = np.tensordot(effects, weighted, ((0, 1), (0, 1))) + np.eye(effects.shape[2])
    return weighted @ np.linalg.inv(np.linalg.cholesky(precision)).T
