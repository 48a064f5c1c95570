"""Searching for the grouping of games, as well as for its prices."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, stirling2

from simstadium.scenario import Market
from simstadium.search.problem import Candidate, Problem

Parts = tuple[tuple[int, ...], ...]
"""The games of each group, from the highest group down."""

_MOST_ENUMERATED = 100
_MOST_WORK = 2e9  # Groupings times customers times games times seat categories.
_MOVES_TRIED, _MOST_ROUNDS = 6, 20


class PricedGrouping(NamedTuple):
    problem: Problem
    local_optimum: Candidate

    @property
    def prices(self) -> np.ndarray:
        return self.problem.prices(self.local_optimum.cents)


def demand_for_games(market: Market) -> np.ndarray:
    """Return each game's tickets wanted per seat, at common prices and mean tastes."""
    utilities, games = market.utilities, market.catalog.games
    prices, wanted = market.prices[games].mean(axis=0), 0.0
    for number, (segment, distribution) in enumerate(
        zip(market.scenario.segments, market.distributions, strict=True)
    ):
        utility = utilities.base_utility[number, games] + distribution.price_slope * prices
        utility = np.where(utilities.allowed[number, games], utility, -1e9)
        buys = expit(segment.nest * logsumexp(utility / segment.nest, axis=1))
        party = np.minimum.outer(utilities.party_limit[number, games], distribution.party_sizes)
        wanted += segment.size * buys * (party @ np.diff(distribution.party_cumulative, prepend=0))
    return wanted / np.maximum(market.capacity[games].sum(axis=1), 1)


class Regrouping:
    """A search over the ways to group the games.

    `attempt` prices a grouping quickly, from a hint if there is one, and returns None if no prices
    are feasible.
    """

    def __init__(
        self,
        market: Market,
        count: int,
        attempt: Callable[[Parts, np.ndarray | None], PricedGrouping | None],
    ) -> None:
        self._market, self._attempt = market, attempt
        self._demand = demand_for_games(market)
        self._ranked = np.argsort(-self._demand, kind="stable").tolist()
        self._count = min(count, len(self._ranked))
        self._trials: dict[Parts, PricedGrouping | None] = {}

    @property
    def is_exhaustive(self) -> bool:
        groupings = stirling2(len(self._ranked), self._count, exact=True)
        market = self._market
        size = market.scenario.customers * market.capacity[market.catalog.games].size
        return groupings <= _MOST_ENUMERATED and groupings * size <= _MOST_WORK

    @property
    def tried(self) -> list[Parts]:
        return list(self._trials)

    def run(self, firsts: list[Parts]) -> list[Parts]:
        """Search, and return the groupings that have feasible prices, best first."""
        for parts in [*firsts, *map(self._split, self._first_cuts())]:
            self._try(parts, None)
        if self.is_exhaustive:
            for parts in _partitions(self._ranked, self._count):
                self._try(
                    tuple(sorted(parts, key=lambda part: -self._demand[list(part)].mean())), None
                )
        else:
            self._shift_cuts()
            for _ in range(_MOST_ROUNDS):
                if not any(self._improves(parts) for parts in self._moves()):
                    break
        return self._best_first()

    def prices_of(self, parts: Parts) -> np.ndarray:
        return self._trial(parts).prices

    def _trial(self, parts: Parts) -> PricedGrouping:
        trial = self._trials[parts]
        assert trial is not None
        return trial

    def _best_first(self) -> list[Parts]:
        priced = [parts for parts, trial in self._trials.items() if trial]
        return sorted(
            priced, key=lambda parts: self._trial(parts).local_optimum.merit, reverse=True
        )

    def _try(self, parts: Parts, hint: np.ndarray | None) -> Parts:
        parts = tuple(tuple(sorted(part)) for part in parts)
        if all(parts) and parts not in self._trials:
            self._trials[parts] = self._attempt(parts, hint)
        return parts

    def _improves(self, parts: Parts) -> bool:
        """Try a grouping from the best one's prices, and say whether it becomes the best."""
        before, hint = self._best_first()[:1], None
        if before and len(before[0]) == len(parts):
            hint = self.prices_of(before[0])
            rows = hint[[part[0] for part in before[0]]]
            for part, row in zip(parts, rows, strict=True):
                hint[list(part)] = row
        self._try(parts, hint)
        return self._best_first()[:1] != before

    def _split(self, cuts: list[int]) -> Parts:
        return tuple(tuple(self._ranked[a:b]) for a, b in pairwise([0, *cuts, len(self._ranked)]))

    def _first_cuts(self) -> Iterator[list[int]]:
        """Yield cuts for groups of equal size, for a small top group, and for a very small one."""
        games, count = len(self._ranked), self._count
        for power in (1, 1.7, 3):
            yield [n + round((games - count) * (n / count) ** power) for n in range(1, count)]

    def _shift_cuts(self) -> None:
        """Move each cut between groups while that pays, in ever shorter steps."""
        step = max(len(self._ranked) // (2 * self._count), 1)
        while step and (best := self._best_first()):
            cuts = np.cumsum([len(part) for part in best[0]])[:-1]
            shifted = (
                cuts + way * step * own for own in np.eye(len(cuts), dtype=int) for way in (-1, 1)
            )
            rising = (
                c.tolist() for c in shifted if (np.diff([0, *c, len(self._ranked)]) > 0).all()
            )
            if not any(self._improves(self._split(each)) for each in rising):
                step //= 2

    def _moves(self) -> Iterator[Parts]:
        """Yield the most promising moves of one game to another group, at present prices."""
        if not (best := self._best_first()):
            return
        parts, trial = best[0], self._trial(best[0])
        objective, prices = trial.problem.objective, trial.prices
        own, slopes = objective.by_game(prices, prices)
        # At a local optimum, what one more cent would earn in a game is what it costs elsewhere.
        cost, promises = slopes.mean(axis=0), []
        for number, part in enumerate(parts):
            there = np.vstack([np.tile(prices[part[0]], (len(own), 1)), prices[len(own) :]])
            gains = objective.by_game(there, prices)[0] - own - (there - prices)[: len(own)] @ cost
            promises += [
                (-gain, game, number) for game, gain in enumerate(gains) if game not in part
            ]
        for _, game, to in sorted(promises)[:_MOVES_TRIED]:
            yield tuple(
                (*p, game) if n == to else tuple(g for g in p if g != game)
                for n, p in enumerate(parts)
            )


def _partitions(games: list[int], count: int) -> Iterator[Parts]:
    if count == 1 or count == len(games):
        yield (tuple(games),) if count == 1 else tuple((game,) for game in games)
        return
    *others, last = games
    yield from ((*parts, (last,)) for parts in _partitions(others, count - 1))
    for parts in _partitions(others, count):
        yield from ((*parts[:n], (*part, last), *parts[n + 1 :]) for n, part in enumerate(parts))
